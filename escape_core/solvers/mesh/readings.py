"""What is read of a solution on a mesh, and what is fed in: points, spread starts and sources."""

from functools import partial
from typing import Any

import ngsolve as ng
import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.geometry.spots import Spot, centre_of, squared_distance
from escape_core.geometry.spread_starts import Equilibrium
from escape_core.geometry.starts import Start
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.solvers.mesh.cut_cells import SpotRule
from escape_core.solvers.mesh.system import System

_GAUSSIAN_BONUS = 8  # degrees more, for the rule in each element

Where = Array | Start  # places of the mesh, or a start that is spread out


class Readings:
    def __init__(self, system: System) -> None:
        self._system = system
        self._layout = system.layout
        self._cache = Cache()

    def _gaussian(self, spot: Spot) -> Any:
        boundary = self._layout.media.boundary
        x = ng.x
        if period := boundary.period:
            x -= period * ng.floor((x - centre_of(spot, boundary)[0]) / period + 0.5)
        return ng.exp(-2 * squared_distance(spot, boundary, x, ng.y) / spot.radius**2)

    def _within(self, spot: Spot, coefficient: Any) -> Array:
        """Its integral against each function, over a flat spot whose edge cuts the elements."""
        system = self._system
        rule = partial(SpotRule.of, system.space, system.locator, self._layout.media.boundary, spot)
        return self._cache.get(spot, partial(rule, system.order)).tested(coefficient)

    def _tested(self, *sources: Start, factor: Any = 1.0) -> Array:
        """Their source terms' product, times ``factor``, against each function in M's weight."""
        system = self._system
        media = self._layout.media
        by_medium = np.ones(len(media))
        cuts = set()
        for source in sources:
            if not isinstance(source, Equilibrium):
                by_medium /= media.partitions
            elif (number := self._layout.number_of(source.within)) is not None:
                by_medium *= media.within(number)
            elif source.spot and source.spot.profile == "flat":
                cuts.add(source.spot)
            elif source.spot:
                factor = factor * self._gaussian(source.spot)
        is_plain = len(sources) == 1 and sources[0].is_uniform  # and so without a drift's weight
        weight = system.volume if is_plain else system.weight * system.space.by_medium(by_medium)
        if len(cuts) > 1:
            raise UnsupportedError("two flat spots may not both cross a wall or a region's edge")
        for spot in cuts:
            return self._within(spot, weight * factor)
        bonus = 0 if isinstance(factor, float) else max(_GAUSSIAN_BONUS, system.order)
        return system.tested(weight * factor, bonus)

    def load(self, source: Start) -> Array:
        return self._cache.get(source, lambda: self._tested(source))

    def total(self, source: Start) -> float:
        """Its amount; in a body of revolution, for each radian."""
        return float(self.load(source) @ self._system.space.one)

    def overlap(self, start: Start, source: Start) -> float:
        """The start's mean of the source term."""
        return float(self._tested(start, source) @ self._system.space.one) / self.total(start)

    def mean_square(self, values: Array, start: Start) -> float:
        weighted = self._tested(start, factor=self._system.space.function(values))
        return float(weighted @ values) / self.total(start)

    def read(self, values: Array, where: Where) -> Array:
        """At some places, or as a start's one mean."""
        if isinstance(where, Start):
            return np.array([self.load(where) @ values / self.total(where)])
        return self._system.space.function(values)(where)[:, 0]

    def read_splitting(self, values: Array, way_out: int, where: Where) -> Array:
        """The same for the probability of leaving that way."""
        return self.read(values, where)
