"""One problem's hp finite elements: a mesh, its systems of rising order, and their reduced models.

All quantities of the problem share this work. `levels` reads the transforms from it.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from escape_core.geometry.boundary import Boundary
from escape_core.geometry.regions import region_of
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.solvers.mesh.drift import Drift
from escape_core.solvers.mesh.mesher import MeshError, MeshTimeoutError
from escape_core.solvers.mesh.reduction import Reduction, Round
from escape_core.solvers.mesh.system import System
from escape_core.solvers.mesh.triangulation import triangulation_of

ORDER_STEP = 2
_LOWEST_ORDER = 4
_HIGHEST_ORDER = 16
_MOST_ENTRIES = 2.5e7  # of the elements' matrices
_MOST_BASIS_ENTRIES = 2e7
_KEPT_REDUCTIONS = 3
_MOST_VECTORS = 260
_FIRST_ROUNDS: list[Round] = [[(0.0, 8)], [(0.0, 4)]]  # 8 vectors with no shift, and then 4
_UNSHIFTED = 60  # vectors from K's own factorisation, before others join


@dataclass(frozen=True)
class Order:
    """The system of one polynomial order, and what has been solved with it."""

    system: System
    cache: Cache = field(default_factory=Cache)

    def splitting(self, way_out: int) -> Array:
        """The probability of leaving that way, as a vector of the system."""
        return self.cache.get(way_out, lambda: self.system.splitting(way_out))

    def reduction(self, through: int | None, rounds: list[Round]) -> Reduction:
        """For the survival or, with ``through``, for that of the particles that leave that way."""
        system = self.system

        def begin() -> Reduction:
            if through is None:
                return Reduction(system, system.mean_times)
            return Reduction(system, system.solve(system.weighted(self.splitting(through))))

        reduction = self.cache.section("reductions", _KEPT_REDUCTIONS).get(through, begin)
        reduction.catch_up(rounds)
        return reduction


class Discretisation:
    """Each order is compared with the one before, which has fewer layers and a rougher wall too."""

    def __init__(self, boundary: Boundary, mu: float) -> None:
        self._drift = Drift.within(boundary, mu)
        self._orders = Cache(2)
        self._rounds: dict[int | None, list[Round]] = {}
        self.reached = 0  # the highest order that a quantity has needed
        try:
            self._triangulation = triangulation_of(region_of(boundary), self._drift, fineness=0)
            System(self._triangulation, self._drift, _LOWEST_ORDER)  # curving it may fail too
        except MeshTimeoutError:
            raise
        except MeshError:
            self._triangulation = triangulation_of(region_of(boundary), self._drift, fineness=1)

    def orders(self, rtol: float) -> range:
        """Those to try. The first one's predecessor may just meet ``rtol``."""
        triangles = len(self._triangulation.triangles) + 8 * self._triangulation.singular.sizes.size
        # An element has about (order + 1.5)²/2 unknowns, and the square of that in entries.
        affordable = int(np.sqrt(2 * np.sqrt(_MOST_ENTRIES / triangles)) - 1.5)
        highest = int(np.clip(affordable - affordable % ORDER_STEP, _LOWEST_ORDER, _HIGHEST_ORDER))
        first = 2 * round(-np.log10(rtol) / 2) + ORDER_STEP
        return range(int(np.clip(first, _LOWEST_ORDER, highest)), highest + 1, ORDER_STEP)

    def pair(self, order: int) -> tuple[Order, Order]:
        """This order, and the one that it is compared with."""

        def at(n: int) -> Order:
            return self._orders.get(n, lambda: Order(System(self._triangulation, self._drift, n)))

        coarse = at(order - ORDER_STEP)
        fine = at(order)
        self.reached = max(self.reached, order)
        return fine, coarse

    def rounds(self, through: int | None) -> list[Round]:
        """How the Krylov spaces are built. All orders follow it, so that they can be compared."""
        return self._rounds.setdefault(through, list(_FIRST_ROUNDS))

    def enlarge(self, order: int, through: int | None, largest_p: float) -> bool:
        """Let the Krylov spaces grow by half, unless they are as large as they may be."""
        rounds = self.rounds(through)
        fine, _ = self.pair(order)
        size = sum(count for steps in rounds for _, count in steps)
        if size >= min(_MOST_VECTORS, max(_MOST_BASIS_ENTRIES / fine.system.size, _UNSHIFTED)):
            return False
        shifts = [0.0]
        if size >= _UNSHIFTED:
            # Early times need modes so fast that K⁻¹ alone would take too long to reach them.
            # So add rational Krylov shifts: a power of 16 below |p|, so that its factorisation
            # is used again, and two smaller ones. Those near the slowest rate would add nothing.
            rate = 1 / fine.reduction(through, rounds).modes(None).slowest
            top = 16.0 ** np.floor(np.log(largest_p + rate) / np.log(16) - 0.5)
            shifts += [shift for shift in top / 64.0 ** np.arange(3) if shift > 1000 * rate]
        rounds.append([(shift, -(-size // (2 * len(shifts)))) for shift in shifts])
        return True


@lru_cache(maxsize=1)
def discretisation_of(boundary: Boundary, mu: float) -> Discretisation:
    """The last one is kept for its next quantity."""
    return Discretisation(boundary, mu)
