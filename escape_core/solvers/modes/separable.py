"""What the parts of this solver know of a problem: its walls, and the scheme for its method."""

from dataclasses import dataclass, replace
from typing import Self

from escape_core.geometry.boundary import FAR_WALL
from escape_core.interfaces.transform import Query
from escape_core.numerics.arrays import Array
from escape_core.problem import Problem
from escape_core.solvers.modes.approximate import Approximate
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.concentric import as_radial
from escape_core.solvers.modes.dense import Dense
from escape_core.solvers.modes.exact import Exact
from escape_core.solvers.modes.radial.domain import Domain
from escape_core.solvers.modes.radial.ring import Ring
from escape_core.solvers.modes.sealed import Sealed
from escape_core.solvers.modes.surface import Surface
from escape_core.solvers.modes.transform import Request, Scheme

_SEARCH_RTOL = 1e-11


@dataclass(frozen=True, kw_only=True)
class Separable(Problem):
    domain: Domain
    exits: ExitArcs
    is_periodic: bool  # in θ
    is_round: bool
    # For each trap, whether it is the far wall of these domains. The others are absent.
    traps: tuple[bool, ...] = ()

    def take(self, rows: Array | slice) -> Self:
        return replace(
            self,
            numbers=self.numbers[rows],
            domain=self.domain.take(rows),
            exits=self.exits.take(rows),
        )

    @property
    def is_ring(self) -> bool:
        return isinstance(self.domain, Ring)

    def inner_way(self, way_out: int | None) -> int | None:
        """A way out as the schemes number it: they know a trap as the far wall."""
        return FAR_WALL if way_out is not None and way_out > self.exits.count else way_out

    def request(self, query: Query, rank: int = 0) -> Request:
        domain, query = as_radial(self.domain, query)
        return Request(
            domain,
            self.exits,
            query.start,
            query.p,
            self.inner_way(query.through),
            query.near_poles,
            rank,
            is_search=self.rtol <= _SEARCH_RTOL and query.p is None and query.start.is_uniform,
        )

    def scheme(self, request: Request) -> Scheme:
        if self.exits.sealed:
            return Sealed(request)
        if self.settings.method == "approximate" and not self.exits.whole:
            return Approximate(request)
        # The matrix scheme has no limit as the annulus closes, so it too gets the closed form.
        if self.is_ring:
            return Surface(request)
        if self.settings.method == "matrix" and not self.exits.whole:
            return Dense(request, self.settings.n_modes)
        return Exact(request)
