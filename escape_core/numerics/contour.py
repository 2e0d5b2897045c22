"""The inverse Laplace transform by the trapezoidal rule on a hyperbola.

One contour serves two decades of time. Its parameters balance the three errors of the rule
(Weideman and Trefethen, Math. Comp. 76, 2007), with an allowance for drift: a drift towards
the exit acts as a delay, and makes the transform large in the left half-plane.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from escape_core.numerics.error_control import Array

DECADES = 2
_DIGITS = 32.0  # e-foldings of accuracy
_VERTEX = 7.0  # the contour's scale times the window's last time


@lru_cache(maxsize=64)
def _shape(drift: float, distance: float) -> tuple[Array, Array]:
    """Nodes and weights on the upper half of the contour, for times up to 1."""

    def growth(angle: Array) -> Array:
        return drift * np.minimum(-np.log(np.cos(angle)), distance)

    widest = np.geomspace(0.02, 1.52, 60)
    left = _DIGITS + growth(widest)
    angle = widest * (_DIGITS + _VERTEX) / (_DIGITS + _VERTEX + left)
    step = 2 * np.pi * (widest - angle) / left
    end = np.arccosh((1 + (_DIGITS + 3 + growth(angle)) * 10**DECADES / _VERTEX) / np.sin(angle))
    best = np.argmin(np.where(growth(angle) <= 2, end / step, np.inf))
    turn = 1j * step[best] * np.arange(np.ceil(end[best] / step[best]) + 1) - angle[best]
    weights = _VERTEX * step[best] / np.pi * np.cos(turn)
    weights[0] /= 2
    return _VERTEX * (1 + np.sin(turn)), weights


@dataclass(frozen=True)
class Contour:
    """For times from 10**decade up. Moving left by ``shift`` keeps a tail relatively accurate."""

    decade: int
    shift: float
    transport: tuple[float, float]

    @property
    def _last_time(self) -> float:
        return 10.0 ** (self.decade + DECADES)

    @property
    def p(self) -> Array:
        return _shape(*self.transport)[0] / self._last_time - self.shift

    def invert(self, t: Array, transform: Array, noise: Array) -> tuple[Array, Array]:
        """From [truncation, p, point] to [truncation, t, point], with the rule's own error."""
        nodes, weights = _shape(*self.transport)
        kernel = np.exp(np.outer(t, nodes / self._last_time)) * (weights / self._last_time)
        values = (kernel @ transform).real
        sizes = np.abs(kernel)
        total = sizes @ np.abs(transform[0])
        # Halving the step squares the error of the rule, relative to its terms.
        coarse = np.abs(2 * (kernel[:, ::2] @ transform[0, ::2]).real - values[0])
        rule = coarse * np.minimum(coarse / (total + 1e-300), 1) + 2e-14 * total
        cut_off = np.outer(sizes[:, -1], np.abs(transform[0, -1]))
        largest = noise.max(axis=0) + 1e-300
        rounding = sizes.max(axis=1)[:, None] * largest
        scaled = sizes / sizes.max(axis=1)[:, None]
        rounding *= np.sqrt(scaled**2 @ (noise / largest) ** 2)
        decay = np.exp(-self.shift * t)[:, None]
        return values * decay, (rule + cut_off + rounding) * decay


def windows(t: Array, chosen: Array) -> Iterator[tuple[int, Array]]:
    """Cover the ``chosen`` positive times with as few contours as whole decades allow."""
    left = np.flatnonzero(chosen)
    while left.size:
        decade = int(np.floor(np.log10(t[left].min()) + 1e-9))
        within = t[left] <= 10.0 ** (decade + DECADES) * (1 + 1e-9)
        yield decade, left[within]
        left = left[~within]
