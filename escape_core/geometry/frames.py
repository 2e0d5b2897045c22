"""The walls of a separable shape, in its coordinates r and θ."""

from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.boundary import FAR_WALL, Boundary, Loop, Opening, Piece, pierced
from escape_core.geometry.curves import Arc, Curve, Line, Point
from escape_core.geometry.exits import Exits
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING


@dataclass(frozen=True)
class Frame:
    """Each array is over the parameter sets. θ runs from 0 to 2φ."""

    wall: Array  # r on the exits' wall
    far: Array  # r on the other wall
    phi: Array
    kappa_far: Array
    is_round: bool
    dimension: int = 2

    def to_plane(self, r: Array | float, theta: Array | float) -> tuple[Array, Array]:
        """θ = 0 lies along x, or in 3D along z. A flat shape has θ across and r up."""
        r, theta = np.broadcast_arrays(r, theta)
        if not self.is_round:
            return theta, r
        if self.dimension == 3:
            return r * np.sin(theta), r * np.cos(theta)
        return r * np.cos(theta), r * np.sin(theta)

    def from_space(self, x: Array, y: Array, z: Array | float) -> tuple[Array, Array]:
        """r and θ."""
        if not self.is_round:
            return y, x
        if self.dimension == 3:
            return np.hypot(np.hypot(x, y), z), np.arctan2(np.hypot(x, y), z)
        theta = np.arctan2(y, x)
        # Just below a sector's first side is on it, to within rounding.
        return np.hypot(x, y), np.where(theta > -4 * ROUNDING, np.abs(theta), theta + 2 * np.pi)

    def radii(self, fractions: Array | float) -> Array:
        """Of a single parameter set: from 0 on the far wall to 1 on the exits'."""
        return self.wall[0] * np.asarray(fractions) + self.far[0] * (1 - np.asarray(fractions))

    def _point(self, r: float, theta: float) -> Point:
        x, y = self.to_plane(r, theta)
        return float(x), float(y)

    def _wall_at(self, r: float, first: float, last: float) -> Curve:
        if not self.is_round:
            return Line(self._point(r, first), self._point(r, last))
        if self.dimension == 3:
            return Arc((0.0, 0.0), r, np.pi / 2 - first, np.pi / 2 - last)
        return Arc((0.0, 0.0), r, first, last)

    def half_boundary(self, eps: float) -> Boundary:
        """Of a single parameter set with one exit, up to its line of symmetry, θ = φ."""
        exits = Exits(np.array([[eps]]), self.phi[:, None], np.array([[np.inf]]), self.phi)
        return replace(self, phi=self.phi / 2).boundary(exits)

    def boundary(self, exits: Exits, *, has_slit: bool = False) -> Boundary:
        """Of a single set. With ``has_slit``, a full circle keeps a sector's two sides."""
        wall = float(self.wall[0])
        far = float(self.far[0])
        is_revolved = self.dimension == 3
        span = np.pi if is_revolved else 2 * min(float(self.phi[0]), np.pi)
        is_closed = self.is_round and span >= 2 * np.pi * (1 - 4 * ROUNDING) and not has_slit
        listed = zip(exits.at[0], exits.eps[0], exits.kappa[0], strict=True)
        openings = [Opening(number, *each) for number, each in enumerate(listed, 1)]
        near = pierced([self._wall_at(wall, 0, span)], openings, is_closed=is_closed)
        back: Loop = ()
        if far != wall and (far > 0 or not self.is_round):
            back = (Piece.whole(self._wall_at(far, span, 0), FAR_WALL, float(self.kappa_far[0])),)
        if is_closed or far == wall:
            loops = (back, near) if far > wall else (near, back)
            return Boundary(tuple(filter(None, loops)), is_revolved)
        if is_revolved and not back:  # one axis, so that a trap may lie across the centre
            axis = Piece.axis(Line((0.0, -wall), (0.0, wall)))
            return Boundary(((*near, axis),), is_revolved)
        side = Piece.axis if is_revolved else Piece.whole
        inward = side(Line(self._point(wall, span), self._point(far, span)))
        outward = side(Line(self._point(far, 0), self._point(wall, 0)))
        sector = span if self.is_round and not is_revolved else 0.0
        return Boundary(((*near, inward, *back, outward),), is_revolved, sector=sector)
