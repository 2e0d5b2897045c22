"""Start points, stored by distinct radius and angle because the work separates that way."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from escape_core.geometry.domain import Domain
from escape_core.geometry.exits import Exits
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING

_SLACK = 8 * ROUNDING  # a start that misses a wall by this much counts as on it
_MOST_DISTINCT = 256
_MOST_POINTS = 2**15


@dataclass(frozen=True)
class Starts:
    """Point i of a cell is at ``r[cell, radius[i]]``, ``theta[cell, angle[i]]``.

    Until they are `placed`, one row may stand for all cells, and r may be ``fractional``: 0 on
    the far wall and 1 on the exit's.
    """

    r: Array
    theta: Array
    radius: Array
    angle: Array
    fractional: bool = False
    live: Array | None = None  # which [cell, point] are inside and do not leave at once

    def __len__(self) -> int:
        return self.radius.size

    @classmethod
    def of(cls, r: Array, theta: Array) -> "Starts":
        """From the coordinates of each point."""
        radii, radius = np.unique(r, return_inverse=True)
        angles, angle = np.unique(theta, return_inverse=True)
        return cls(radii[None], angles[None], radius, angle)

    @classmethod
    def grid(cls, r: Array, theta: Array, *, fractional: bool = False) -> "Starts":
        """Every pair of ``r[cell]`` and ``theta[cell]``, the angle varying fastest."""
        radius, angle = np.divmod(np.arange(r.shape[1] * theta.shape[1]), theta.shape[1])
        return cls(r, theta, radius, angle, fractional)

    def take(self, points: Array) -> "Starts":
        radii, radius = np.unique(self.radius[points], return_inverse=True)
        angles, angle = np.unique(self.angle[points], return_inverse=True)
        live = None if self.live is None else self.live[:, points]
        return Starts(self.r[:, radii], self.theta[:, angles], radius, angle, self.fractional, live)

    def in_cells(self, rows: Array | slice) -> "Starts":
        r, theta = (each if len(each) == 1 else each[rows] for each in (self.r, self.theta))
        live = None if self.live is None else self.live[rows]
        return Starts(r, theta, self.radius, self.angle, self.fractional, live)

    def pieces(self) -> Iterator[tuple[Array, "Starts"]]:
        """Split into parts of bounded memory, with the numbers of their points."""
        radii, angles = self.r.shape[1], self.theta.shape[1]
        if max(radii, angles) <= _MOST_DISTINCT and len(self) <= _MOST_POINTS:
            yield np.arange(len(self)), self
            return
        first = self.radius < radii // 2 if radii > angles else self.angle < angles // 2
        if first.all() or not first.any():
            first = np.arange(len(self)) < len(self) // 2
        for half in (np.flatnonzero(first), np.flatnonzero(~first)):
            for points, piece in self.take(half).pieces():
                yield half[points], piece

    def placed(self, domain: Domain, exits: Exits, *, periodic: bool) -> tuple["Starts", Array]:
        """Held within each cell's walls, and which [cell, point] lay there."""
        wall, far, r = domain.wall[:, None], domain.far[:, None], self.r
        if self.fractional:
            r = np.where(
                (r >= 0) & (r <= 1), np.where(wall == far, wall, wall * r + far * (1 - r)), -1
            )
        low, high = np.minimum(wall, far), np.maximum(wall, far)
        radial = (r >= low * (1 - _SLACK)) & (r <= high * (1 + _SLACK))
        theta, width = self.theta, 2 * exits.phi[:, None]
        wraps = periodic & (width >= 2 * np.pi * (1 - _SLACK)) & ((theta < 0) | (theta > width))
        theta = np.where(wraps, theta % width, theta)
        angular = (theta >= -_SLACK * width) & (theta <= width * (1 + _SLACK))
        r, theta = (
            np.where(radial, np.clip(r, low, high), far),
            np.where(angular, np.clip(theta, 0, width), 0),
        )
        inside = radial[:, self.radius] & angular[:, self.angle]
        staying = Starts(r, theta, self.radius, self.angle).way_out(domain, exits) < 0
        return Starts(r, theta, self.radius, self.angle, live=inside & staying), inside

    def way_out(self, domain: Domain, exits: Exits) -> Array:
        """The exit on which each [cell, point] starts: 0 is the far wall, and -1 none."""
        # The edge belongs to the exit, to within rounding.
        slack = np.minimum(2 * np.pi * ROUNDING, 1e-3 * np.pi * exits.eps / exits.phi[:, None])
        faces = (exits.margins(self.theta) >= -slack[:, :, None]) & np.isinf(exits.kappa)[
            :, :, None
        ]
        number = np.where(faces.any(axis=1), faces.argmax(axis=1) + 1, -1)[:, self.angle]
        on_wall = (self.r == domain.wall[:, None])[:, self.radius]
        return np.where(domain.absorbs_at(self.r)[:, self.radius], 0, np.where(on_wall, number, -1))


def count_points(starts: Starts | None) -> int:
    """A uniform start counts as one."""
    return 1 if starts is None else len(starts)
