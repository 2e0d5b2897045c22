"""The Galerkin solve for the flux through all caps, by GMRES, at each p of a query.

It finds the amplitudes y that hold every cap at the value 1, without the mode n = 0. From those
come q, their flow per area of the sphere, and v, their field at the start.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.caps import direction
from escape_core.interfaces.transform import NOISE
from escape_core.numerics.arrays import Array
from escape_core.solvers.caps.basis import left_out
from escape_core.solvers.caps.kernel import Symbol
from escape_core.solvers.caps.radial import Radial
from escape_core.solvers.caps.start_loads import LAST_TERMS, start_load
from escape_core.solvers.caps.system import System, Unknowns

SPHERE_AREA = 4 * np.pi
# GMRES's tolerance, as a share of rtol: at p = 0, and at other p, whose inversion amplifies errors.
_STEADY_RESIDUAL = 1e-3
_RESIDUAL = 3e-5
_LEAST_RESIDUAL = 1e-14
_EXTRAPOLATED_FROM = 8
_FEW_STARTS = 8  # for so many, one solve each gives every cap's part


@dataclass(frozen=True)
class CapFlow:
    """q, as [p, 1]."""

    total: Array  # which is more accurate than the sum of the caps'
    noise: Array
    by_cap: Array  # [p, 1, cap]
    amplitudes: Array | None = None  # if there is just one p: a guess for the next level


@dataclass(frozen=True)
class StartField:
    """v, as [p, point]. It is 0 for a uniform start."""

    total: Array
    noise: Array
    last_terms: Array  # [term, p, point]: the last radial terms of the sum, which show its error
    by_cap: dict[int, Array]  # with the value 1 on that cap alone


def solve_caps(
    unknowns: Unknowns,
    radial: Radial,
    cap: int | None,
    on_step: Callable[[], object],
    guess: Array | None = None,
    only: int | None = None,
) -> tuple[CapFlow, StartField]:
    """``cap`` is one whose own part is wanted too. The ``guess`` is of the first amplitudes.

    With ``only``, it solves just at that one of the query's p.
    """
    query = radial.query
    p = np.zeros(1) if query.p is None else query.p[0]
    chosen = range(p.size) if only is None else [only]
    flow, field = blank(unknowns, radial, cap, len(chosen))
    share = _STEADY_RESIDUAL if query.p is None else _RESIDUAL
    tolerance = max(share * unknowns.resolution.rtol, _LEAST_RESIDUAL)
    # The total flow is a variational quantity, so that it errs by the square of the residual.
    needs_only_flow = query.start.is_uniform and cap is None
    aim = math.sqrt(tolerance) / 3 if needs_only_flow else tolerance
    earlier: deque[Array] = deque(maxlen=_EXTRAPOLATED_FROM)
    for row, i in enumerate(chosen):
        system = System(unknowns, Symbol(radial.nodes, 1 / radial.modes.slope[0, i]), p[i], on_step)
        solved = _Solved(
            system, *system.solve(unknowns.integrals, aim, _extrapolated(earlier) if row else guess)
        )
        earlier.append(solved.amplitudes)
        solved.put_flow(flow, row, is_variational=needs_only_flow)
        if not query.start.is_uniform:
            solved.put_field(field, i, radial, tolerance)
        del system, solved  # before the next one takes as much memory
    return replace(flow, amplitudes=earlier[0] if len(chosen) == 1 else None), field


def blank(
    unknowns: Unknowns, radial: Radial, cap: int | None, count: int
) -> tuple[CapFlow, StartField]:
    dtype = radial.modes.slope.dtype
    caps = len(unknowns.caps)
    shape = (count, len(radial.query.start))
    wanted: Sequence[int] = ()
    if cap is not None:
        wanted = range(caps) if shape[1] <= min(_FEW_STARTS, caps) else (cap,)
    by_cap = dict(zip(wanted, np.zeros((len(wanted), *shape), dtype), strict=True))
    last_terms = np.zeros((LAST_TERMS, *shape), dtype)
    return (
        CapFlow(
            np.empty((count, 1), dtype), np.empty((count, 1)), np.empty((count, 1, caps), dtype)
        ),
        StartField(np.zeros(shape, dtype), np.zeros(shape), last_terms, by_cap),
    )


def _extrapolated(earlier: deque[Array]) -> Array:
    """A first guess along a contour: Newton's backward differences, for as long as they fall."""
    differences = np.array(earlier)
    guess = differences[-1].copy()
    for _ in range(len(earlier) - 1):
        size = np.linalg.norm(differences[-1])
        differences = np.diff(differences, axis=0)
        if np.linalg.norm(differences[-1]) > size / 1.5:
            break
        guess += differences[-1]
    return guess


@dataclass(frozen=True)
class _Solved:
    """The amplitudes at the i-th p, and the residual that GMRES has left."""

    system: System
    amplitudes: Array
    residual: Array

    @property
    def _flows(self) -> Array:
        return self.system.unknowns.flows(self.amplitudes) / SPHERE_AREA

    @property
    def _basis_error(self) -> float:
        caps = self.system.unknowns.caps
        return left_out(caps.eps, caps.kappa)

    def _wall_error(self, residual: Array) -> float:
        """A bound on the relative error that a residual leaves in the caps' values."""
        return 2 * float(np.abs(residual).max() / np.abs(self.system.unknowns.integrals).max())

    def put_flow(self, flow: CapFlow, i: int, *, is_variational: bool) -> None:
        """The noise adds up GMRES's residual, rounding, the basis and the kernel's table."""
        system, residual = self.system, self.residual
        flow.by_cap[i] = flows = self._flows
        flow.total[i] = flows.sum() + self.amplitudes @ residual / SPHERE_AREA
        size = np.abs(flows).sum()
        if is_variational:
            flow.noise[i] = 10 * np.abs(residual) @ np.abs(system.alone(residual)) / SPHERE_AREA
        else:
            flow.noise[i] = (self._wall_error(residual) + self._basis_error) * size
        flow.noise[i] += size * (NOISE + self._basis_error + SPHERE_AREA * size * system.roughness)

    def put_field(self, field: StartField, i: int, radial: Radial, tolerance: float) -> None:
        """Its noise has the same parts, as errors on the wall; and those of the start's table."""
        system, amplitudes = self.system, self.amplitudes
        rows, table_errors = _start_loads(system, radial, i)
        loads = rows[0]
        field.total[i] = loads @ amplitudes
        field.last_terms[:, i] = rows[1:] @ amplitudes
        wall_error = self._wall_error(self.residual) + self._basis_error
        if field.by_cap and len(loads) <= min(_FEW_STARTS, len(system.unknowns.caps)):
            # By reciprocity, a source at the start sends each cap's part through that cap.
            for point, load in enumerate(loads):
                reverse, residual = system.solve(load, tolerance)
                for cap, part in enumerate(system.unknowns.flows(reverse)):
                    field.by_cap[cap][i, point] = part
                field.noise[i, point] = np.abs(residual) @ np.abs(amplitudes)
        else:
            for cap, values in field.by_cap.items():
                alone, residual = system.solve(system.unknowns.load_on(cap), tolerance)
                values[i] = loads @ alone
                wall_error += self._wall_error(residual)
        # What errs on the wall reaches a start no more than the modes do.
        reach = np.abs(radial.modes.profile[0, i]).max(axis=1)[radial.radius]
        size = np.abs(self._flows).sum()
        field.noise[i] += reach * (wall_error + SPHERE_AREA * size * system.roughness)
        field.noise[i] += NOISE * np.abs(loads) @ np.abs(amplitudes)
        field.noise[i] += SPHERE_AREA * size * table_errors


def _start_loads(system: System, radial: Radial, i: int) -> tuple[Array, Array]:
    """Of the i-th p, as [row, point, unknown]; and the error of each point's table."""
    starts = radial.query.start.as_points()
    directions = direction(starts["theta"][0], starts["azimuth"][0])
    depths = radial.domain.depth(starts["r"])[0]
    symbols = radial.modes.profile[0, i] / radial.modes.slope[0, i]
    loads = np.empty((1 + LAST_TERMS, len(starts), system.unknowns.firsts[-1]), system.dtype)
    table_errors = np.empty(len(starts))
    for point, radius in enumerate(radial.radius):
        symbol = Symbol(radial.nodes, symbols[radius])
        loads[:, point], table_errors[point] = start_load(
            system, symbol, directions[point], depths[point]
        )
    return loads, table_errors
