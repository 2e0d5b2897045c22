"""What the methods share: the Laplace transform in terms of one coupling at the wall.

    S = P + flux × R,    R = (C f_0 + Σ_n u_n f_n Y_n(θ)) / (1 + C Λ_0)

P is the solution for a wall that is all perfect exit. A method only has to supply C and the sum.

The density of leaving has the transform 1 - pS, which cancels where few particles leave. So it is
the sum of two parts: h + far_flux × R through the far wall, and through the exits

    f_0 - Λ_0 R = (f_0 - Λ_0 Σ_n u_n f_n Y_n) / (1 + C Λ_0).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from escape_core.geometry.starts import UNIFORM, Start
from escape_core.interfaces.transform import NOISE, Levels
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.mode_nodes import GENTLE, Nodes, is_gentle, nodes_in, resonant_modes
from escape_core.solvers.modes.radial.domain import Axial, Domain, Modes
from escape_core.solvers.modes.starts import SeparableStarts


@dataclass(frozen=True)
class Request:
    """A `Query`, with the walls and exits that it is for."""

    domain: Domain
    exits: ExitArcs
    start: Start = UNIFORM
    p: Array | None = None
    through: int | None = None  # the one way out that the density is for; 0 is the far wall
    near_poles: bool = False  # whether p itself may lie close to the negative real axis
    rank: int = 0  # if p is real and negative: count the decay rates below -p, up to this many
    # Whether it is likely to be a step of a search, which needs values that are smooth to the last
    # digits. Neighbouring problems then share one discretisation.
    is_search: bool = False
    growth: Callable[[Domain, Array], Array] | None = None  # to add to Λ_n, for n > 0

    def take(self, rows: Array | slice) -> "Request":
        return replace(
            self,
            domain=self.domain.take(rows),
            exits=self.exits.take(rows),
            start=self.start.in_sets(rows),
            p=None if self.p is None else self.p[rows],
        )

    @property
    def starts(self) -> SeparableStarts:
        """The points, as `place` has made them."""
        return cast(SeparableStarts, self.start.as_points())

    @property
    def radii(self) -> Array | None:
        """Where the radial functions are needed, unless it is their volume mean."""
        return None if self.start.is_uniform else self.starts.r

    def modes(self, n: Array) -> Modes:
        radii = np.empty((len(self.domain), 0)) if self.radii is None else self.radii
        modes = self.domain.modes(n, radii, self.p)
        if self.growth is None:
            return modes
        return replace(modes, slope=modes.slope + self.growth(self.domain, n))

    @cached_property
    def p_size(self) -> Array:
        return np.zeros(len(self.domain)) if self.p is None else np.abs(self.p).max(axis=1)

    @cached_property
    def resonant(self) -> Array:
        """For each set, the mode number below which the symbol may have poles near the axis."""
        if (
            self.p is None
            or self.exits.whole
            or (self.exits.wide and not (self.near_poles or self.rank))
        ):
            return np.zeros(len(self.domain))
        resonant = resonant_modes(self.domain, self.p, near_poles=self.near_poles)
        if self.exits.wide and self.rank and resonant.max() > GENTLE:
            # The symbol is Λ_n, whose poles all lie beyond the first one of Λ_0.
            resonant = resonant * np.any(self.domain.axial(None, self.p).zeros, axis=1)
        return resonant

    @cached_property
    def is_gentle(self) -> bool:
        return is_gentle(self.domain, self.p_size)

    @cached_property
    def nodes(self) -> Nodes:
        resonant = self.resonant.max()
        return nodes_in(self.domain, self.radii, self.p_size, resonant, roomy=self.is_search)


@dataclass(frozen=True)
class Coupling:
    """C as [level, set, p] and the sum over modes as [level, set, p, point]."""

    constant: Array
    series: Array | float = 0.0
    magnitude: Array | float = 0.0  # of the sum's terms
    from_wall: Array | bool = False  # points whose sum is taken relative to the exit below them
    conditioning: float = 1.0  # how much the solve amplifies rounding
    rates_below: Array | None = None  # as [set, p], if the request has a rank


@dataclass(frozen=True)
class Field:
    """A solved transform, indexed [set, p, point], with the levels first in ``response``."""

    particular: Array
    flux: Array
    response: Array
    noise: Array  # of the response
    leaving: Callable[[], Levels]  # the density's transform, worked out when asked for
    rates_below: Array | None = None

    def value(self) -> Levels:
        """The transform of the survival."""
        noise = np.abs(self.flux) * self.noise + NOISE * np.abs(self.particular)
        return self.particular + self.flux * self.response, noise

    def density(self) -> Levels:
        return self.leaving()

    def slow_part(self) -> "Field":
        """Without P."""
        return replace(self, particular=0 * self.particular)

    def part(self, rows: Array, points: Array) -> "Field":
        def cut(values: Array) -> Array:
            of_rows = values[..., rows, :, :]
            return of_rows if of_rows.shape[-1] == 1 else of_rows[..., points]

        def density() -> Levels:
            values, noise = self.density()
            return cut(values), cut(noise)

        return Field(
            cut(self.particular), cut(self.flux), cut(self.response), cut(self.noise), density
        )


@dataclass(frozen=True)
class Scheme(ABC):
    """A method, set up for one request. It keeps the radial functions for every basis size."""

    request: Request
    # Work that holds for every way out, and goes on to the scheme for the next.
    shared: Cache = field(default_factory=Cache, kw_only=True)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The basis sizes to try, in order."""
        return (0,)

    @cached_property
    def axial(self) -> Axial:
        request = self.request
        return request.domain.axial(request.radii, request.p)

    @abstractmethod
    def coupling(self, size: int, rows: Any, points: Array) -> Coupling:
        """For some parameter sets, given as numbers or a slice, and some of their points."""

    def field(self, size: int, rows: Any = slice(None), points: Any = slice(None)) -> Field:
        axial = self.axial.take(rows)
        coupling = self.coupling(size, rows, points)
        radius = self.radius(points)
        profile = axial.profile[..., radius]
        if np.any(coupling.from_wall):
            profile = np.where(coupling.from_wall, -axial.deficit[..., radius], profile)
        constant = coupling.constant[..., None]
        load = constant * axial.slope[..., None]
        response = (constant * profile + coupling.series) / (1 + load)
        terms = np.abs(constant[0] * profile) + coupling.magnitude
        solve = np.abs(response[0]) * (1 + np.abs(load[0])) * coupling.conditioning
        noise = NOISE * (terms + solve) / np.abs(1 + load[0])

        def density() -> Levels:
            slope = axial.slope[..., None]
            # A sum taken from the wall goes with f_0 - 1.
            direct = axial.profile[..., radius] + load * coupling.from_wall
            arrival = (direct - slope * coupling.series) / (1 + load)
            terms = np.abs(direct[0]) + np.abs(slope) * coupling.magnitude * coupling.conditioning
            solve = np.abs(arrival[0]) * (1 + np.abs(load[0])) * coupling.conditioning
            error_bound = NOISE * (terms + solve) / np.abs(1 + load[0])
            return self.leaving(axial, radius, (response, noise), (arrival, error_bound))

        particular = axial.particular[..., radius]
        flux = axial.flux[..., None]
        return Field(particular, flux, response, noise, density, coupling.rates_below)

    def leaving(self, axial: Axial, radius: Any, response: Levels, arrival: Levels) -> Levels:
        """By the way that is asked for, given R and the part through the exits."""
        through = self.request.through
        if through or (through is None and not self.request.domain.kappa_far.any()):
            return arrival
        share = axial.far_share[..., radius]
        flux = axial.far_flux[..., None]
        far = share + flux * response[0], NOISE * np.abs(share) + np.abs(flux) * response[1]
        return far if through == 0 else (far[0] + arrival[0], far[1] + arrival[1])

    def radius(self, points: Any) -> Any:
        return slice(None) if self.request.start.is_uniform else self.request.starts.radius[points]


def pair_sums(radial: Array, angular: Array, radius: Array, angle: Array) -> Array:
    """Σ_j radial[set, p, radius, j] angular[..., set, p, angle, j] at each point."""
    if radial.shape[-2] * angular.shape[-2] <= 16 * radius.size:
        return np.asarray((radial @ np.swapaxes(angular, -1, -2))[..., radius, angle])
    return np.asarray(
        np.einsum("cpij,...cpij->...cpi", radial[..., radius, :], angular[..., angle, :])
    )
