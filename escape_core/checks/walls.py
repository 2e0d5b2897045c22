"""A separable geometry as plain numbers."""

from dataclasses import dataclass

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.caps import Caps, count_pores
from escape_core.geometry.exits import Exits, with_even_exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.places import plain_frame
from escape_core.geometry.spheres import Sphere
from escape_core.numerics.arrays import Array

_INFINITY = 1e7  # the radius from which a walker in open space counts as gone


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
    caps: Caps | None = None  # of a sphere; if there are several, the exits above mean nothing

    @classmethod
    def of(cls, geometry: Geometry) -> "Walls":
        sets: ParameterSets = geometry.parameter_sets()
        frame = plain_frame(geometry)
        if frame is None:
            raise ValueError(f"this check needs a separable shape without traps, not {geometry!r}")
        caps = geometry.caps() if isinstance(geometry, Sphere) else None
        if caps is None:
            sets = with_even_exits(sets, count_pores(sets))
        exits = Exits.of(sets, frame.phi)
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
            far=float(frame.far[0]) if frame.far[0] < np.inf else _INFINITY,
            kappa_far=float(frame.kappa_far[0]),
            mu=getattr(geometry, "mu", 0.0),
            polar=frame.is_round,
            dimension=frame.dimension,
            caps=caps,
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
        if self.caps is not None and len(self.caps) > 1:
            return min(float(self.caps.eps[self.caps.is_open].min()), abs(self.wall - self.far))
        return min(float(np.diff(self.edges).min()) / 2, abs(self.wall - self.far) or 1, 1)
