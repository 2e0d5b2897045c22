"""Traps too small for a mesh, each replaced by a larger and less reactive one that acts alike.

Around a tiny trap the solution is radial: a constant, plus ln r or 1/r. A circle of radius b with
the right reactivity sets the same ratio of the two. What differs is of the order b².
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.enclosure import enclosure_of
from escape_core.geometry.traps import Trap, with_traps
from escape_core.numerics.arrays import Array

_SMALLEST = 5e-7  # of the extent


def _enlarged(trap: Trap, radius: float, dimension: int) -> Trap:
    if not 0 < trap.radius < radius:
        return trap
    if dimension == 2:
        resistance = math.log(radius) - math.log(trap.radius)
    else:
        resistance = 1 / trap.radius - 1 / radius
    conductance = (
        trap.kappa * trap.radius if dimension == 2 else trap.kappa * trap.radius * trap.radius
    )
    resistance += 1 / conductance if conductance else math.inf
    return replace(trap, radius=radius, kappa=1 / (resistance * radius ** (dimension - 1)))


@dataclass(frozen=True)
class Meshable:
    """A shape's boundary with its tiny traps replaced."""

    boundary: Boundary
    centres: Array  # [replaced trap, (x, y)]
    radius: float  # that they have now
    extent: float

    @classmethod
    def of(cls, shape: Geometry) -> "Meshable":
        walls = shape.walls()
        extent = enclosure_of(walls).extent
        radius = _SMALLEST * extent
        traps = [_enlarged(trap, radius, shape.dimension) for trap in shape.traps]
        tiny = [trap for trap in shape.traps if 0 < trap.radius < radius]
        centres = np.reshape([(t.x, t.z if walls.is_revolved else t.y) for t in tiny], (-1, 2))
        return cls(
            shape.with_regions(with_traps(walls, traps, shape.wall_exits + 1)),
            centres,
            radius,
            extent,
        )

    def _distances(self, points: Array) -> Array:
        return np.hypot(*(points[:, None] - self.centres).transpose(2, 0, 1))

    def relative_error_at(self, points: Array) -> Array:
        """For starts [i, (x, y)]. Within a replacement nothing is known."""
        distance = self._distances(points).min(axis=1, initial=np.inf)
        error = 10 * self.radius**2 / (np.maximum(distance, self.radius) * self.extent)
        return np.where(distance < self.radius, np.inf, error)

    def held(self, points: Array) -> Array:
        """With those inside a replacement moved onto it."""
        point, trap = np.nonzero(self._distances(points) < self.radius)
        points = points.copy()
        points[point] = self.centres[trap] + [self.radius, 0]
        return points
