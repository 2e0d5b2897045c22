"""Start points, stored by distinct radius and angle because the work separates that way."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.domain import Domain, Exit
from escape_core.numerics.error_control import ROUNDING, Array

_SLACK = 8 * ROUNDING
_MOST_DISTINCT = 256
_MOST_POINTS = 2**15


@dataclass(frozen=True)
class Starts:
    """Point i is at ``r[cell, radius[i]]``, ``theta[angle[i]]``."""

    r: Array
    theta: Array
    radius: Array
    angle: Array

    def __len__(self) -> int:
        return self.radius.size

    @classmethod
    def of(cls, r: Array, theta: Array) -> "Starts":
        """From the coordinates of points in one cell."""
        radii, radius = np.unique(r, return_inverse=True)
        angles, angle = np.unique(theta, return_inverse=True)
        return cls(radii[None], angles, radius, angle)

    @classmethod
    def grid(cls, r: Array, theta: Array) -> "Starts":
        """Every pair of ``r[cell]`` and ``theta``, the angle varying fastest."""
        radius, angle = np.divmod(np.arange(r.shape[1] * theta.size), theta.size)
        return cls(r, theta, radius, angle)

    def take(self, points: Array) -> "Starts":
        radii, radius = np.unique(self.radius[points], return_inverse=True)
        angles, angle = np.unique(self.angle[points], return_inverse=True)
        return Starts(self.r[:, radii], self.theta[angles], radius, angle)

    def in_cells(self, rows: Array | slice) -> "Starts":
        return replace(self, r=self.r[rows])

    def pieces(self) -> Iterator[tuple[Array, "Starts"]]:
        """Split into parts of bounded memory, with the numbers of their points."""
        radii, angles = self.r.shape[1], self.theta.size
        if max(radii, angles) <= _MOST_DISTINCT and len(self) <= _MOST_POINTS:
            yield np.arange(len(self)), self
            return
        first = self.radius < radii // 2 if radii > angles else self.angle < angles // 2
        if first.all() or not first.any():
            first = np.arange(len(self)) < len(self) // 2
        for half in (np.flatnonzero(first), np.flatnonzero(~first)):
            for points, piece in self.take(half).pieces():
                yield half[points], piece


def place_radii(domain: Domain, r: Array) -> tuple[Array, Array]:
    """Radii [cell, radius] held within the walls, and which of them lay there.

    A radius that misses a wall by rounding counts as on it.
    """
    low = np.minimum(domain.wall, domain.far)[:, None]
    high = np.maximum(domain.wall, domain.far)[:, None]
    inside = (r >= low * (1 - _SLACK)) & (r <= high * (1 + _SLACK))
    return np.where(inside, np.clip(r, low, high), domain.far[:, None]), inside


def place_angles(exit_: Exit, theta: Array, *, periodic: bool) -> tuple[Array, Array]:
    """Angles held within [0, 2φ], and which of them lay there."""
    width = 2 * exit_.phi
    if periodic and exit_.phi >= np.pi * (1 - _SLACK):
        theta = np.where((theta < 0) | (theta > width), theta % width, theta)
    inside = (theta >= -_SLACK * width) & (theta <= width * (1 + _SLACK))
    return np.where(inside, np.clip(theta, 0, width), 0), inside


def faces_exit(exit_: Exit, theta: Array) -> Array:
    """Which angles are those of the exit; its edge, to within rounding, is."""
    return exit_.margin(theta) >= -min(2 * np.pi * ROUNDING, 1e-3 * np.pi * exit_.eps / exit_.phi)


def on_exit(domain: Domain, exit_: Exit, starts: Starts) -> Array:
    """Which [cell, point] start on the exit, and so leave at once."""
    on_wall: Array = starts.r == domain.wall[:, None]
    absorbed = on_wall[:, starts.radius] & faces_exit(exit_, starts.theta)[starts.angle]
    return absorbed | domain.absorbs_at(starts.r)[:, starts.radius]
