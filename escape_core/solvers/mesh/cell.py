"""One cell on its mesh: what it has computed so far, and the trials that show each error.

An order is compared with the one before it, which also has fewer layers and a rougher wall.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from escape_core.geometry.boundary import Boundary
from escape_core.geometry.regions import region_of
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING
from escape_core.problem import KnownTransform
from escape_core.solvers.mesh.drift import Drift
from escape_core.solvers.mesh.mesher import MeshError
from escape_core.solvers.mesh.reduction import Reduction, Round
from escape_core.solvers.mesh.system import System
from escape_core.solvers.mesh.triangulation import triangulation_of

ORDER_STEP = 2
_HIGHEST_ORDER = 16
_MOST_ENTRIES = 2.5e7  # of the elements' matrices
_MOST_BASIS_ENTRIES = 2e7
_KEPT_REDUCTIONS = 3
_MOST_VECTORS = 260
_UNSHIFTED = 60  # vectors from K's own factorisation, before others join
# `refine` doubles a difference. Each step of the order gains a factor of ten or more, so half
# the change bounds a mean's error. A point's converges less evenly, and takes all of it.
_MEAN_SHARE = 0.25
_POINT_SHARE = 0.5
_SATELLITES = (0.3, 0.7)  # shares of the way to the element's centre


@dataclass
class _Order:
    system: System
    shares: dict[int, Array] = field(default_factory=dict)
    reductions: dict[int | None, Reduction] = field(default_factory=dict)

    def share(self, way_out: int) -> Array:
        if way_out not in self.shares:
            self.shares[way_out] = self.system.shares(way_out)
        return self.shares[way_out]

    def reduction(self, through: int | None, rounds: list[Round]) -> Reduction:
        """For the survival or, with ``through``, for that of the particles that leave that way."""
        if through not in self.reductions:
            system = self.system
            start = system.mean_times
            if through is not None:
                start = system.solve(system.weighted(self.share(through)))
            if len(self.reductions) >= _KEPT_REDUCTIONS:
                self.reductions.popitem()
            self.reductions[through] = Reduction(system, start)
        self.reductions[through].catch_up(rounds)
        return self.reductions[through]


@dataclass(frozen=True)
class _Sampled:
    """Transforms as [p, point], with the size of the survival's terms."""

    survival: Array
    leaving: Array
    terms: Array


class Cell:
    def __init__(self, boundary: Boundary, mu: float) -> None:
        self._drift = Drift.within(boundary, mu)
        self._orders: dict[int, _Order] = {}
        self._rounds: dict[int | None, list[Round]] = {}
        self._located: dict[tuple[int, bytes], tuple[Array, Array, Array]] = {}
        try:
            self._triangulation = triangulation_of(region_of(boundary), self._drift, 0)
            self.at_order(4)
        except MeshError as error:
            if "stopped" in str(error):
                raise
            self._triangulation = triangulation_of(region_of(boundary), self._drift, 1)
        self._orders.clear()

    def orders(self, rtol: float) -> range:
        """Those to try. The first one's predecessor may just meet ``rtol``."""
        triangles = len(self._triangulation.triangles) + 8 * self._triangulation.singular.sizes.size
        affordable = int(np.sqrt(2 * np.sqrt(_MOST_ENTRIES / triangles)) - 1.5)
        highest = int(np.clip(affordable - affordable % ORDER_STEP, 4, _HIGHEST_ORDER))
        first = 2 * round(-np.log10(rtol) / 2) + ORDER_STEP
        return range(int(np.clip(first, 4, highest)), highest + 1, ORDER_STEP)

    def at_order(self, order: int) -> _Order:
        if order not in self._orders:
            self._orders = {
                n: each for n, each in self._orders.items() if abs(n - order) <= ORDER_STEP
            }
            self._located.clear()
            self._orders[order] = _Order(System(self._triangulation, self._drift, order))
        return self._orders[order]

    def pair(self, order: int) -> tuple[_Order, _Order]:
        """This order, and the one that it is compared with."""
        coarse = self.at_order(order - ORDER_STEP)
        return self.at_order(order), coarse

    @property
    def reached(self) -> int:
        return max(self._orders, default=0)

    def rounds(self, through: int | None) -> list[Round]:
        return self._rounds.setdefault(through, [[(0.0, 8)], [(0.0, 4)]])

    def enlarge(self, order: int, through: int | None, largest_p: float) -> bool:
        """Add a round to the reduced models, unless they are as large as they may be."""
        rounds = self.rounds(through)
        fine = self.at_order(order)
        size = sum(count for steps in rounds for _, count in steps)
        if size >= min(_MOST_VECTORS, max(_MOST_BASIS_ENTRIES / fine.system.size, _UNSHIFTED)):
            return False
        shifts = [0.0]
        if size >= _UNSHIFTED:
            # Early times need modes so fast that K⁻¹ alone would take too long to reach them.
            rate = 1 / fine.reduction(through, rounds).modes(None).slowest
            top = 16.0 ** np.floor(np.log(largest_p + rate) / np.log(16) - 0.5)
            shifts += [shift for shift in top / 64.0 ** np.arange(3) if shift > 1000 * rate]
        rounds.append([(shift, -(-size // (2 * len(shifts)))) for shift in shifts])
        return True

    def _locate(self, order: int, points: Array) -> tuple[Array, Array, Array]:
        """The points and their satellites in both meshes; and the satellites' weights.

        At one point two orders may agree by chance, but hardly at others of its element too.
        """
        fine, coarse = (each.system for each in self.pair(order))
        centres = fine.locator.places(points)
        moved = [fine.locator.towards_centres(centres, share) for share in _SATELLITES]
        places = np.concatenate([centres, *moved])
        times = np.abs(fine.read(fine.mean_times, places)).reshape(-1, centres.size)
        weights = np.fmin(times[0] / times, 1)  # beside an exit, the error is small with the value
        return places, coarse.locator.places(fine.locator.points(places)), weights

    def _sampled(
        self, at: _Order, places: Array | None, p: Array | None, through: int | None, earlier: bool
    ) -> _Sampled:
        system = at.system
        whole = 1.0 if through is None else system.read(at.share(through), places)
        if p is None:
            times = system.read(system.mean_times, places)[None]
            return _Sampled(times, whole + np.zeros(times.shape), np.abs(times))
        if through is not None and not at.share(through).any():
            return _Sampled(*np.zeros((3, p.size, np.size(whole)), complex))
        modes = at.reduction(through, self.rounds(through)).modes(places, earlier=earlier)
        survival, terms = modes.transform(p)
        return _Sampled(survival, whole - p[:, None] * survival, terms)

    def transform(
        self,
        order: int,
        points: Array | None,
        p: Array | None,
        through: int | None,
        *,
        reduction_only: bool = False,
    ) -> KnownTransform:
        """For points [i, (x, y)] and p[i]. The trials after the first each show one error."""
        fine, coarse = self.pair(order)
        places: Array | None = None
        coarse_places: Array | None = None
        weights = np.ones((1, 1))
        if points is not None:
            key = order, points.tobytes()
            self._located = {key: self._located.get(key) or self._locate(order, points)}
            places, coarse_places, weights = self._located[key]
        count = weights.shape[1]
        best = self._sampled(fine, places, p, through, False)
        earlier = best if p is None else self._sampled(fine, places, p, through, True)
        doubt = fine.system.relative_doubt

        def trials(name: str, rivals: tuple[_Sampled, _Sampled] | None) -> Iterator[Array]:
            values = getattr(best, name)
            yield values[:, :count]
            yield getattr(earlier, name)[:, :count]
            if rivals is not None:
                lower, slower = (getattr(each, name) for each in rivals)
                yield slower[:, :count] * (1 + doubt)
                changes = (lower - values).reshape(len(values), -1, count) * weights
                for change in np.moveaxis(changes, 1, 0):
                    yield (
                        values[:, :count]
                        + (_MEAN_SHARE if points is None else _POINT_SHARE) * change
                    )

        rivals = None
        if not reduction_only:
            slowed = None if p is None else p * (1 + doubt)
            rivals = (
                self._sampled(coarse, coarse_places, p, through, False),
                self._sampled(fine, places, slowed, through, False),
            )
        noise = 4 * ROUNDING * best.terms[None, :, :count]
        leaving_noise = 4 * ROUNDING + noise * (0 if p is None else np.abs(p)[:, None])
        return KnownTransform(
            (np.array(list(trials("survival", rivals)))[:, None], noise),
            (np.array(list(trials("leaving", rivals)))[:, None], leaving_noise),
        )


@lru_cache(maxsize=1)
def cell_of(boundary: Boundary, mu: float) -> Cell:
    """The last one is kept for its next quantity."""
    return Cell(boundary, mu)
