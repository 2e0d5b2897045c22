"""One problem's hp finite elements: a mesh, its systems of rising order, and their reduced models.

All quantities of the problem share this work. `levels` reads the transforms from it.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial

import numpy as np

from escape_core.geometry.boundary import Boundary
from escape_core.geometry.enclosure import enclosure_of
from escape_core.geometry.starts import UNIFORM, Start
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.solvers.mesh.drift import Drift
from escape_core.solvers.mesh.grading import graded_mesh
from escape_core.solvers.mesh.layout import Layout
from escape_core.solvers.mesh.mesher import MeshError, MeshTimeoutError
from escape_core.solvers.mesh.readings import Readings
from escape_core.solvers.mesh.reduction import Reduction, Round
from escape_core.solvers.mesh.system import System
from escape_core.solvers.mesh.triangulation import Triangulation, triangulation_of

ORDER_STEP = 2
_LOWEST_ORDER = 4
_HIGHEST_ORDER = 16
_MOST_ENTRIES = 2.5e7  # of the elements' matrices
_MOST_BASIS_ENTRIES = 2e7
_KEPT_REDUCTIONS = 3
_MOST_VECTORS = 260
_FIRST_ROUNDS: list[Round] = [[(0.0, 8)], [(0.0, 4)]]  # 8 vectors with no shift, and then 4
_SHIFT = 100.0
_UNSHIFTED = 60  # vectors from K's own factorisation, before others join
_UNSHIFTED_OF_A_SOURCE = 18  # whose sharp edge needs fast modes sooner


# What a reduced model is for: the survival, that of the particles that leave one way, or a source.
Load = int | Start | None


@dataclass(frozen=True)
class Order:
    """The system of one polynomial order, and what has been solved with it."""

    system: System
    cache: Cache = field(default_factory=Cache)

    @cached_property
    def readings(self) -> Readings:
        return Readings(self.system)

    def splitting(self, way_out: int) -> Array:
        """The probability of leaving that way, as a vector of the system."""
        return self.cache.get(way_out, lambda: self.system.splitting(way_out))

    def reduction(self, load: Load, rounds: list[Round]) -> Reduction:
        system = self.system
        reduce = partial(Reduction, system, self.readings)

        def begin() -> Reduction:
            if load is None:
                return reduce(system.mean_times)
            if isinstance(load, Start):
                shift = shift_for(system.layout)
                return reduce(system.solve(self.readings.load(load), shift), shift)
            return reduce(system.solve(system.weighted(self.splitting(load))))

        reduction = self.cache.section("reductions", _KEPT_REDUCTIONS).get(load, begin)
        reduction.catch_up(rounds)
        return reduction


def shift_for(layout: Layout) -> float:
    """For a source: a rate between those of crossing the domain, and of crossing its least part."""
    sizes = [2 * spot.radius for spot in layout.other_spots]
    sizes += [inside.extent for inside in layout.media.insides.values()]
    extent = enclosure_of(layout.boundary).extent
    return _SHIFT / (extent * min([extent, *sizes]))


@lru_cache(maxsize=1)
def _triangulation(
    boundary: Boundary, mu: float, finer: tuple[tuple[float, ...], ...], fineness: int
) -> Triangulation:
    """The last one is kept for other media."""
    drift = Drift.within(boundary, mu)
    return triangulation_of(enclosure_of(boundary), drift, fineness, np.reshape(finer, (-1, 3)))


class Discretisation:
    """Each order is compared with the one before, which has fewer layers and a rougher wall too."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._orders = Cache(2)
        self._rounds: dict[Load, list[Round]] = {}
        self.reached = 0  # the highest order that a quantity has needed
        triangles = partial(_triangulation, layout.boundary, layout.mu, layout.finer)
        try:
            self._triangulation = triangles(0)
            graded_mesh(self._triangulation, _LOWEST_ORDER).mesh.UnsetDeformation()  # may fail too
        except MeshTimeoutError:
            raise
        except MeshError:
            self._triangulation = triangles(1)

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
            return self._orders.get(n, lambda: Order(System(self._triangulation, self.layout, n)))

        coarse = at(order - ORDER_STEP)
        fine = at(order)
        self.reached = max(self.reached, order)
        return fine, coarse

    def rounds(self, load: Load) -> list[Round]:
        """How the Krylov spaces are built. All orders follow it, so that they can be compared."""
        return self._rounds.setdefault(load, list(_FIRST_ROUNDS))

    def enlarge(self, order: int, load: Load, largest_p: float) -> bool:
        """Let the Krylov spaces grow by half, unless they are as large as they may be."""
        rounds = self.rounds(load)
        fine, _ = self.pair(order)
        size = sum(count for steps in rounds for _, count in steps)
        if size >= min(_MOST_VECTORS, max(_MOST_BASIS_ENTRIES / fine.system.size, _UNSHIFTED)):
            return False
        shifts = [0.0]
        if size >= (_UNSHIFTED_OF_A_SOURCE if isinstance(load, Start) else _UNSHIFTED):
            # Early times need modes so fast that K⁻¹ alone would take too long to reach them.
            # So add rational Krylov shifts: a power of 16 below |p|, so that its factorisation
            # is used again, and two smaller ones. Those near the slowest rate would add nothing.
            rate = 1 / fine.reduction(load, rounds).modes(UNIFORM).slowest
            least = 30 if isinstance(load, Start) else 1000  # a source's rate is its own shift
            top = 16.0 ** np.floor(np.log(largest_p + rate) / np.log(16) - 0.5)
            shifts += [shift for shift in top / 64.0 ** np.arange(3) if shift > least * rate]
        rounds.append([(shift, -(-size // (2 * len(shifts)))) for shift in shifts])
        return True


@lru_cache(maxsize=1)
def discretisation_of(layout: Layout) -> Discretisation:
    """The last one is kept for its next quantity."""
    return Discretisation(layout)
