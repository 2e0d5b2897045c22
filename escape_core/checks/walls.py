"""A separable geometry as plain numbers."""

from dataclasses import dataclass

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import Exits
from escape_core.geometry.places import plain_frame
from escape_core.numerics.arrays import Array


@dataclass(frozen=True)
class Walls:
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
    def of(cls, geometry: Geometry) -> "Walls":
        cells = geometry.as_cells()
        frame = plain_frame(geometry)
        if frame is None:
            raise ValueError(f"this check needs a separable shape without traps, not {geometry!r}")
        exits = Exits.of(cells, frame.phi)
        phi = float(frame.phi[0])
        kappas = exits.kappa[0]
        if frame.far == frame.wall:  # a ring has no width: a walker meets its exits without pause
            kappas = np.where(kappas > 0, np.inf, 0.0)
        return cls(
            offsets=(exits.at[0] - phi) % (2 * phi),
            half_widths=exits.eps[0],
            kappas=kappas,
            phi=phi,
            wall=float(frame.wall[0]),
            far=float(frame.far[0]),
            kappa_far=float(frame.kappa_far[0]),
            mu=getattr(geometry, "mu", 0.0),
            polar=frame.is_round,
            dimension=frame.dimension,
        )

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
