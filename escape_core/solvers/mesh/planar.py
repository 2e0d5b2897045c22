"""The discretisation of a domain in the plane, or of a profile."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

import numpy as np

from escape_core.geometry.boundary import Boundary
from escape_core.geometry.enclosure import enclosure_of
from escape_core.numerics.cache import Cache
from escape_core.solvers.mesh.discretisation import Discretisation, Order
from escape_core.solvers.mesh.drift import Drift
from escape_core.solvers.mesh.grading import graded_mesh
from escape_core.solvers.mesh.layout import Layout
from escape_core.solvers.mesh.mesher import MeshError, MeshTimeoutError
from escape_core.solvers.mesh.system import System
from escape_core.solvers.mesh.triangulation import Triangulation, triangulation_of

Built = TypeVar("Built")

ORDER_STEP = 2
_LOWEST_ORDER = 4
_HIGHEST_ORDER = 16
_MOST_ENTRIES = 2.5e7  # of the elements' matrices


@lru_cache(maxsize=1)
def _triangulation(
    boundary: Boundary, mu: float, finer: tuple[tuple[float, ...], ...], fineness: int
) -> Triangulation:
    """The last one is kept for other media."""
    drift = Drift.within(boundary, mu)
    return triangulation_of(enclosure_of(boundary), drift, fineness, np.reshape(finer, (-1, 3)))


class PlanarDiscretisation(Discretisation):
    """Each order is compared with the one before, which has fewer layers and a rougher wall too."""

    layout: Layout

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._orders = Cache(2)
        self._fineness = 0
        self._triangulation = self._with_second_try(self._triangles)

    def _triangles(self) -> Triangulation:
        layout = self.layout
        return _triangulation(layout.boundary, layout.mu, layout.finer, self._fineness)

    def _with_second_try(self, build: Callable[[], Built]) -> Built:
        """If the first mesh fails, the walls are divided more finely."""
        try:
            return build()
        except MeshError as error:
            if self._fineness or self.reached or isinstance(error, MeshTimeoutError):
                raise
        self._fineness = 1
        self._triangulation = self._triangles()
        return build()

    def orders(self, rtol: float) -> range:
        """Those to try. The first one's predecessor may just meet ``rtol``."""
        triangles = len(self._triangulation.triangles) + 8 * self._triangulation.singular.sizes.size
        # An element has about (order + 1.5)²/2 unknowns, and the square of that in entries.
        affordable = int(np.sqrt(2 * np.sqrt(_MOST_ENTRIES / triangles)) - 1.5)
        highest = int(np.clip(affordable - affordable % ORDER_STEP, _LOWEST_ORDER, _HIGHEST_ORDER))
        first = 2 * round(-np.log10(rtol) / 2) + ORDER_STEP
        return range(int(np.clip(first, _LOWEST_ORDER, highest)), highest + 1, ORDER_STEP)

    def _order(self, order: int) -> Order:
        def built() -> Order:
            graded = self._with_second_try(lambda: graded_mesh(self._triangulation, order))
            return Order(System(graded, self.layout, order))

        return self._orders.get(order, built)

    def at(self, order: int) -> Order:
        self._order(order - ORDER_STEP)  # first, or it would be the one to be dropped
        self.reached = max(self.reached, order)
        return self._order(order)

    def coarser(self, order: int) -> list[tuple[Order, float]]:
        return [(self._order(order - ORDER_STEP), 1.0)]


@lru_cache(maxsize=1)
def discretisation_of(layout: Layout) -> PlanarDiscretisation:
    """The last one is kept for its next quantity."""
    return PlanarDiscretisation(layout)
