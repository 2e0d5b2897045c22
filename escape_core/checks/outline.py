"""A geometry as plain numbers."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from escape_core.geometry.base import Geometry
from escape_core.geometry.flat import Rectangle

Array = NDArray[Any]


@dataclass(frozen=True)
class Outline:
    eps: float
    phi: float
    wall: float  # r on the exit's wall
    far: float
    mu: float
    polar: bool
    far_absorbs: bool

    @classmethod
    def of(cls, geometry: Geometry) -> "Outline":
        given = vars(geometry)
        phi = given.get("phi", math.pi)
        eps = min(geometry.eps, phi)
        if isinstance(geometry, Rectangle):
            return cls(eps, phi, geometry.depth, 0.0, 0.0, False, given.get("lid") == "no_slip")
        return cls(eps, phi, 1.0, given.get("r_c", 0.0), given["mu"], True, False)

    @property
    def is_ring(self) -> bool:
        return self.wall == self.far

    @property
    def is_disk(self) -> bool:
        return self.polar and self.far == 0

    @property
    def edge_scale(self) -> float:
        """The size of the smallest feature at the exit's edge."""
        return min(self.eps, self.phi - self.eps or 1, abs(self.wall - self.far) or 1)
