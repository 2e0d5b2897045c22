"""The media into which a boundary's interfaces divide its domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from escape_core.geometry.boundary import Boundary
from escape_core.geometry.enclosure import Enclosure
from escape_core.geometry.regions import Region, inside_of
from escape_core.numerics.arrays import Array


@dataclass(frozen=True)
class Media:
    """Medium 0 is the main one, and medium n lies just inside interface n.

    An interface past the last region is only a line in the mesh: its two sides are alike.
    """

    boundary: Boundary
    regions: Sequence[Region]

    def __len__(self) -> int:
        return len(self.boundary.interfaces) + 1

    @cached_property
    def insides(self) -> dict[int, Enclosure]:
        """By number, the largest first."""
        insides = {
            number: inside_of(interface, is_revolved=self.boundary.is_revolved)
            for number, interface in enumerate(self.boundary.interfaces, 1)
            if interface
        }
        return dict(sorted(insides.items(), key=lambda item: -item[1].polygon.area))

    def _point_of(self, number: int) -> Array:
        """One on an interface, as [1, axis]."""
        return self.insides[number].rings[0][1:2]

    @cached_property
    def parents(self) -> dict[int, int]:
        """The medium around each, the largest first."""
        parents: dict[int, int] = {}
        for number in self.insides:
            point = self._point_of(number)
            around = (each for each in reversed(parents) if self.insides[each].contains(point)[0])
            parents[number] = next(around, 0)
        return parents

    def at(self, points: Array) -> Array:
        """The medium of each point [i, (x, y)]. An interface belongs to its inside."""
        media = np.zeros(len(points), int)
        for number, inside in self.insides.items():
            media[inside.contains(points)] = number
        return media

    def within(self, number: int) -> Array:
        """Which media lie inside an interface. All lie inside 0."""
        is_within = np.arange(len(self)) == number
        for child, parent in self.parents.items():
            is_within[child] |= is_within[parent]
        return is_within

    def _of_regions(self, name: str) -> Array:
        values = np.ones(len(self))
        for number, parent in self.parents.items():
            is_region = number <= len(self.regions)
            values[number] = (
                getattr(self.regions[number - 1], name) if is_region else values[parent]
            )
        return values

    @cached_property
    def diffusivities(self) -> Array:
        return self._of_regions("diffusivity")

    @cached_property
    def partitions(self) -> Array:
        return self._of_regions("partition")

    def permeability(self, number: int) -> float:
        return self.regions[number - 1].permeability if number <= len(self.regions) else np.inf
