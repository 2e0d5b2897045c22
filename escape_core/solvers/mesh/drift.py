"""A drift μ/r on a mesh, and the origin, where it is singular.

With the weight r^μ the problem is symmetric. But that weight lets errors grow where it is small,
so a strong outward drift is a convection term instead. Both are rounded off within a tiny core.
What that changes falls with a power of the core's radius, and is added to the error.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from escape_core.geometry.boundary import Boundary
from escape_core.numerics.arrays import Array

_STRONGEST_WEIGHT = 4.0  # μ


@dataclass(frozen=True)
class Drift:
    mu: float
    dimension: int
    least_order: float  # of the angular modes about the origin, but for the constant one

    @classmethod
    def within(cls, boundary: Boundary, mu: float) -> "Drift":
        if boundary.is_revolved:
            return cls(mu, 3, np.sqrt(2))
        return cls(mu, 2, np.pi / boundary.sector if boundary.sector else 1.0)

    def __bool__(self) -> bool:
        return bool(self.mu)

    @property
    def core(self) -> float:
        """Under an inward drift, a smaller one would have a weight that swamps the rest."""
        return float(10 ** (-8 / (1 - min(self.mu, 0) / 2)))

    @property
    def is_convective(self) -> bool:
        return self.mu > _STRONGEST_WEIGHT

    def velocity_over_r(self, r_squared: Any) -> Any:
        return self.mu / (r_squared + self.core**2)

    def weight(self, r_squared: Any) -> Any:
        """Its integral over the core is that of r^μ."""
        rounded = r_squared + self.core**2
        d = self.dimension
        return rounded ** (self.mu / 2) * (d + self.mu * r_squared / rounded) / (d + self.mu)

    @property
    def _exponent(self) -> float:
        """Near the origin, the solution's slowest term is r to this power."""
        half = (self.mu + self.dimension - 2) / 2
        return float(np.hypot(half, self.least_order) - half)

    @property
    def relative_error(self) -> float:
        """Of any result, from the core."""
        energy = 2 * self._exponent + self.mu + self.dimension - 2
        return (1 + abs(self.mu)) * 10 * self.core**2 + 0.1 * self.core**energy if self else 0.0

    def relative_error_at(self, points: Array) -> Array:
        """More, for starts [i, (x, y)] beside the origin. The origin itself has none."""
        r = np.hypot(*points.T)
        return abs(self.mu) * r**self._exponent / (1 + (r / self.core) ** 2)
