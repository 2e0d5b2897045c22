"""The transform at one resolution.

Let y be the amplitudes that hold every cap at 1 without the mode n = 0, q their flow per area of
the sphere, and v their field at the start. With R = (f_0 - v)/(Λ_0 + q),

    S = P + flux × R,    leaving by the caps: qR + v,    by the far wall: h + far_flux × R.

One cap's part has its own flow in place of q, and in place of v the field that holds it alone at 1.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from escape_core.geometry.caps import direction
from escape_core.geometry.starts import count_points
from escape_core.numerics.arrays import Array
from escape_core.problem import NOISE, Query
from escape_core.solver import UnsupportedError
from escape_core.solvers.caps.basis import left_out
from escape_core.solvers.caps.kernel import Symbol
from escape_core.solvers.caps.start_loads import LAST_TERMS, start_load
from escape_core.solvers.caps.system import System, Unknowns
from escape_core.solvers.modes.mode_nodes import MOST_RESONANT, Nodes, nodes_in, resonant_modes
from escape_core.solvers.modes.radial.domain import Axial, Domain, Modes

_SPHERE = 4 * np.pi
_STEADY_RESIDUAL = 1e-3  # of rtol
_RESIDUAL = 3e-5  # which contours and circles amplify
_LEAST_RESIDUAL = 1e-14
_EXTRAPOLATED_FROM = 8
_FEW_STARTS = 8  # for so many, one solve each gives every cap's part


@dataclass(frozen=True)
class Radial:
    """The radial functions of one cell, for one query."""

    domain: Domain
    query: Query

    @cached_property
    def radii(self) -> Array | None:
        return None if self.query.starts is None else self.query.starts.values["r"]

    @property
    def radius(self) -> Array:
        """The index of each point's."""
        return np.zeros(1, int) if self.query.starts is None else self.query.starts.indices["r"]

    @cached_property
    def nodes(self) -> Nodes:
        p = self.query.p
        resonant = resonant_modes(self.domain, p, near_poles=self.query.near_poles)[0]
        if resonant > MOST_RESONANT:
            raise UnsupportedError(f"at this p more than {MOST_RESONANT} modes oscillate")
        p_size = np.zeros(1) if p is None else np.abs(p).max(axis=1)
        return nodes_in(self.domain, self.radii, p_size, resonant)

    @cached_property
    def axial(self) -> Axial:
        return self.domain.axial(self.radii, self.query.p)

    @cached_property
    def modes(self) -> Modes:
        radii = np.empty((1, 0)) if self.radii is None else self.radii
        return self.domain.modes(self.nodes.n, radii, self.query.p)


@dataclass(frozen=True)
class Coupling:
    """Indexed [p, point]; with the caps last, where each has a value."""

    flows: Array  # [p, 1, cap], per area of the sphere
    flow: Array  # q, which is more accurate than their sum
    flow_noise: Array
    field: Array  # v
    field_noise: Array
    last_terms: Array  # [term, p, point], of v
    fields: dict[int, Array]  # of the caps that were asked for, or of all


def _largest(residual: Array, load: Array) -> float:
    """A bound on the relative error that a residual leaves in the caps' values."""
    return 2 * float(np.abs(residual).max() / np.abs(load).max())


def _next_of(earlier: deque[Array]) -> Array | None:
    """Along a contour the amplitudes vary smoothly: add their differences while those fall."""
    if not earlier:
        return None
    differences = np.array(earlier)
    guess = differences[-1].copy()
    for _ in range(len(earlier) - 1):
        size = np.linalg.norm(differences[-1])
        differences = np.diff(differences, axis=0)
        if np.linalg.norm(differences[-1]) > size / 1.5:
            break
        guess += differences[-1]
    return guess


def _start_loads(system: System, radial: Radial, i: int) -> tuple[Array, Array]:
    """Of the i-th p, as [row, point, unknown]; and the error of each point's table."""
    starts = radial.query.starts
    assert starts is not None
    directions = direction(starts["theta"][0], starts["azimuth"][0])
    depths = radial.domain.depth(starts["r"])[0]
    symbols = radial.modes.profile[0, i] / radial.modes.slope[0, i]
    loads = np.empty((1 + LAST_TERMS, len(starts), system.unknowns.firsts[-1]), system.dtype)
    roughness = np.empty(len(starts))
    for point, radius in enumerate(radial.radius):
        symbol = Symbol(radial.nodes, symbols[radius])
        loads[:, point], roughness[point] = start_load(
            system, symbol, directions[point], depths[point]
        )
    return loads, roughness


def couple(
    unknowns: Unknowns, radial: Radial, cap: int | None, on_step: Callable[[], object]
) -> Coupling:
    """``cap`` is one whose own part is wanted too."""
    query = radial.query
    p = np.zeros(1) if query.p is None else query.p[0]
    dtype = radial.modes.slope.dtype
    shape = (p.size, count_points(query.starts))
    flows = np.empty((p.size, 1, len(unknowns.caps)), dtype)
    flow = np.empty((p.size, 1), dtype)
    flow_noise = np.empty((p.size, 1))
    field = np.zeros(shape, dtype)
    field_noise = np.zeros(shape)
    last_terms = np.zeros((LAST_TERMS, *shape), dtype)
    is_for_all = cap is not None and shape[1] <= min(_FEW_STARTS, len(unknowns.caps))
    wanted: Sequence[int] = () if cap is None else (cap,)
    if is_for_all:
        wanted = range(len(unknowns.caps))
    fields = np.zeros((len(wanted), *shape), dtype)

    share = _STEADY_RESIDUAL if query.p is None else _RESIDUAL
    tolerance = max(share * unknowns.resolution.rtol, _LEAST_RESIDUAL)
    # The flow is stationary, so that it errs by the square of the residual.
    is_flow_enough = query.starts is None and cap is None
    ones = unknowns.integrals
    earlier: deque[Array] = deque(maxlen=_EXTRAPOLATED_FROM)
    for i in range(p.size):
        system = System(unknowns, Symbol(radial.nodes, 1 / radial.modes.slope[0, i]), p[i], on_step)
        aim = math.sqrt(tolerance) / 3 if is_flow_enough else tolerance
        amplitudes, residual = system.solve(ones, aim, _next_of(earlier))
        earlier.append(amplitudes)
        flows[i] = unknowns.flows(amplitudes) / _SPHERE
        flow[i] = flows[i].sum() + amplitudes @ residual / _SPHERE
        total = np.abs(flows[i]).sum()
        imperfection = left_out(unknowns.caps.eps, unknowns.caps.kappa)
        slack = _largest(residual, ones) + imperfection
        squared = 10 * np.abs(residual) @ np.abs(system.alone(residual)) / _SPHERE
        flow_noise[i] = squared if is_flow_enough else slack * total
        flow_noise[i] += total * (NOISE + imperfection + _SPHERE * total * system.roughness)
        if query.starts is not None:
            rows, roughness = _start_loads(system, radial, i)
            loads = rows[0]
            last_terms[:, i] = rows[1:] @ amplitudes
            field[i] = loads @ amplitudes
            if is_for_all:
                for point, load in enumerate(loads):
                    reverse, left = system.solve(load, tolerance)
                    fields[:, i, point] = unknowns.flows(reverse)
                    field_noise[i, point] = np.abs(left) @ np.abs(amplitudes)
            elif cap is not None:
                alone, left = system.solve(unknowns.load_on(cap), tolerance)
                fields[0, i] = loads @ alone
                slack += _largest(left, ones)
            # What errs on the wall reaches a start no more than the modes do.
            reach = np.abs(radial.modes.profile[0, i]).max(axis=1)[radial.radius]
            field_noise[i] += reach * (slack + _SPHERE * total * system.roughness)
            field_noise[i] += NOISE * np.abs(loads) @ np.abs(amplitudes)
            field_noise[i] += _SPHERE * total * roughness
        del system  # before the next one takes as much memory
    return Coupling(
        flows,
        flow,
        flow_noise,
        field,
        field_noise,
        last_terms,
        dict(zip(wanted, fields, strict=True)),
    )


@dataclass(frozen=True)
class Response:
    """Each method gives values [p, point], and their noise."""

    radial: Radial
    coupling: Coupling
    nudge: Array | float = 0.0  # added to the fields at the starts

    def rivals(self) -> list["Response"]:
        """What it might as well be, for all that its last terms can tell."""
        if self.radial.query.starts is None:
            return []
        return [replace(self, nudge=4 * term) for term in self.coupling.last_terms]

    def _of_points(self, values: Array) -> Array:
        return values[0][:, self.radial.radius]

    @cached_property
    def _load(self) -> Array:
        return self.radial.axial.slope.T + self.coupling.flow

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        coupling = self.coupling
        profile = self._of_points(self.radial.axial.profile)
        response = (profile - coupling.field - self.nudge) / self._load
        load_noise = coupling.flow_noise + NOISE * np.abs(self.radial.axial.slope.T)
        noise = NOISE * np.abs(profile) + coupling.field_noise + np.abs(response) * load_noise
        return response, noise / np.abs(self._load)

    def _plus_response(self, first: Array, factor: Array) -> tuple[Array, Array]:
        response, noise = self._response
        return first + factor * response, NOISE * np.abs(first) + np.abs(factor) * noise

    def survival(self) -> tuple[Array, Array]:
        axial = self.radial.axial
        return self._plus_response(self._of_points(axial.particular), axial.flux.T)

    def through_far_wall(self) -> tuple[Array, Array]:
        axial = self.radial.axial
        return self._plus_response(self._of_points(axial.far_share), axial.far_flux.T)

    def through_caps(self, cap: int | None) -> tuple[Array, Array]:
        """One, or all."""
        coupling = self.coupling
        if cap is None:
            values, noise = self._plus_response(coupling.field, coupling.flow)
        else:
            values, noise = self._plus_response(coupling.fields[cap], coupling.flows[..., cap])
        noise = noise + coupling.field_noise + np.abs(self._response[0]) * coupling.flow_noise
        return values + self.nudge, noise

    def leaving(self, way_out: int | None, cap: int | None) -> tuple[Array, Array]:
        """By one way, which may be this ``cap``, or by any."""
        if way_out:
            return self.through_caps(cap)
        values, noise = self.through_far_wall()
        if way_out is None:
            by_caps, more_noise = self.through_caps(None)
            return values + by_caps, noise + more_noise
        return values, noise

    def outflows(self) -> Array:
        """Of S through each cap, as [p, cap]."""
        return self.radial.axial.flux.T / self._load * self.coupling.flows[:, 0]

    def capture_rate(self) -> tuple[Array, Array]:
        slope = self.radial.axial.slope.T
        rate = _SPHERE * slope * self.coupling.flow / self._load
        return rate, np.abs(rate) * (NOISE + self.coupling.flow_noise / np.abs(self.coupling.flow))
