"""A geometry as plain numbers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from escape_core.geometry.base import Geometry
from escape_core.geometry.flat import Rectangle

Array = NDArray[Any]


@dataclass(frozen=True)
class Outline:
    offsets: Array  # of each exit's centre from the first one's, in [0, 2π)
    half_widths: Array
    kappas: Array
    phi: float
    wall: float  # r on the exits' wall
    far: float
    kappa_far: float
    mu: float
    polar: bool
    dimension: int

    @classmethod
    def of(cls, geometry: Geometry) -> "Outline":
        given, more = vars(geometry), geometry.more_exits
        phi, kappa_far = given.get("phi", math.pi), given.get("kappa_far", 0.0)
        offsets = np.array([0.0, *((each.at - phi) % (2 * phi) for each in more)])
        widths = np.array([min(geometry.eps, phi), *(each.eps for each in more)], float)
        kappas = np.array([geometry.kappa, *(each.kappa for each in more)], float)
        if isinstance(geometry, Rectangle):
            kappa_far = math.inf if given.get("lid") == "no_slip" else kappa_far
            return cls(offsets, widths, kappas, phi, geometry.depth, 0.0, kappa_far, 0.0, False, 2)
        far = given.get("r_c", 0.0)
        if far == 1:  # a ring has no width, so that a walker meets its exits without pause
            kappas = np.where(kappas > 0, np.inf, 0.0)
        rest = kappa_far if far else 0.0, given["mu"], True, geometry.dimension
        return cls(offsets, widths, kappas, phi, 1.0, far, *rest)

    @property
    def eps(self) -> float:
        return float(self.half_widths[0])

    @property
    def is_ring(self) -> bool:
        return self.wall == self.far

    @property
    def is_disk(self) -> bool:
        return self.polar and self.far == 0

    @property
    def edges(self) -> Array:
        """Ascending angles past the first exit's edge, once around. Exits that touch share one."""
        starts = self.offsets - self.half_widths + self.eps
        edges = np.sort([*starts, *(starts + 2 * self.half_widths), 2 * self.phi])
        return edges[np.append(True, np.diff(edges) > 1e-13 * edges[1:])]

    @property
    def edge_scale(self) -> float:
        """The size of the smallest feature at an exit's edge."""
        return min(float(np.diff(self.edges).min()) / 2, abs(self.wall - self.far) or 1, 1)
