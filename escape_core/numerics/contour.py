"""The inverse Laplace transform by the trapezoidal rule on a hyperbola.

One contour serves up to four decades of time. Its parameters balance the three errors of the rule
(Weideman and Trefethen, Math. Comp. 76, 2007), with an allowance for drift: a drift towards
the exit acts as a delay, and makes the transform large in the left half-plane.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import in_rows

_MOST_DECADES = 4.0
FULL_FOLDS = 32.0  # e-foldings of accuracy
_VERTEX = 7.0  # the contour's scale times the window's last time; rounding grows as its exponential


@lru_cache(maxsize=256)
def _shape(decades: float, folds: float, drift: float, distance: float) -> tuple[Array, Array]:
    """Nodes and weights on the upper half of the contour, for times up to 1."""

    def growth(angle: Array) -> Array:
        """The logarithm of the transform's size along a ray, under the drift."""
        return np.asarray(drift * np.minimum(-np.log(np.cos(angle)), distance))

    widest = np.geomspace(0.02, 1.52, 60)  # how far the rule's strip may reach to the left
    left = folds + growth(widest)
    angle = widest * (folds + _VERTEX) / (folds + _VERTEX + left)
    step = 2 * np.pi * (widest - angle) / left
    end = np.arccosh((1 + (folds + 3 + growth(angle)) * 10**decades / _VERTEX) / np.sin(angle))
    best = np.argmin(np.where(growth(angle) <= 2, end / step, np.inf))
    turn = 1j * step[best] * np.arange(np.ceil(end[best] / step[best]) + 1) - angle[best]
    weights = _VERTEX * step[best] / np.pi * np.cos(turn)
    weights[0] /= 2
    return _VERTEX * (1 + np.sin(turn)), weights


def _times(kernel: Array, values: Array) -> Array:
    """kernel[set, t, p] @ values[..., set, p, point], as one product if the kernel is shared."""
    if len(kernel) > 1 or values.shape[-1] > 16:
        return np.asarray(kernel @ values)
    return np.swapaxes(np.tensordot(values, kernel[0], (-2, 1)), -1, -2)


@dataclass(frozen=True)
class Contour:
    """For the ``decades`` up to ``last[set]``, where one row may stand for all parameter sets.

    Moving left by ``shift[set]`` keeps a tail relatively accurate.
    """

    last: Array
    decades: float
    shift: Array
    transport: tuple[float, float]
    folds: float = FULL_FOLDS

    def take(self, rows: Array) -> "Contour":
        return replace(self, last=in_rows(self.last, rows), shift=self.shift[rows])

    @property
    def p(self) -> Array:
        nodes = _shape(self.decades, self.folds, *self.transport)[0]
        return np.asarray(nodes / self.last[:, None] - self.shift[:, None])

    def kernel(self, share: Array) -> Array:
        """For times given as a ``share[set, t]`` of the last; one row may stand for all."""
        nodes, weights = _shape(self.decades, self.folds, *self.transport)
        return np.asarray(np.exp(share[:, :, None] * nodes) * weights)

    def sums(self, kernel: Array, transform: Array) -> Array:
        """From [..., set, p, point] to [..., set, t, point], times exp(shift × t)."""
        parts = np.concatenate([transform.real, transform.imag], axis=-2)
        real_kernel = np.concatenate([kernel.real, -kernel.imag], axis=-1)
        return np.asarray(_times(real_kernel, parts) / self.last[:, None, None])

    def invert(self, kernel: Array, transform: Array, noise: Array) -> tuple[Array, Array]:
        """The `sums` of each refinement level, and the error of the rule and of rounding."""
        values = self.sums(kernel, transform)
        sizes = np.abs(kernel)
        last = self.last[:, None, None]
        terms = np.abs(transform[0]) / last
        total = _times(sizes, terms)
        # Halving the step squares the error of the rule, relative to its terms. Where a delay
        # makes those tiny that says too much: by design it gains exp(-folds/2), taken 200-fold.
        coarse = np.abs(2 * self.sums(kernel[:, :, ::2], transform[0, :, ::2]) - values[0])
        gain = np.minimum(coarse / (total + 1e-300), 200 * math.exp(-self.folds / 2))
        rule = coarse * gain + 2e-14 * total
        cut_off = sizes[:, :, -1:] * terms[:, -1:]
        # The nodes' rounding errors are independent, so their squares add.
        largest = noise.max(axis=1, keepdims=True) + 1e-300
        tallest = sizes.max(axis=2, keepdims=True)
        rounding = np.sqrt(_times((sizes / tallest) ** 2, (noise / largest) ** 2))
        return values, rule + cut_off + rounding * tallest * largest / last


def windows(
    t: Array, chosen: Array, longest: float = _MOST_DECADES
) -> Iterator[tuple[Array, float, Array]]:
    """Cover the ``chosen`` positive times [set, t] with few contours.

    Yields each parameter set's last time, the decades spanned, and which times those hold.
    """
    left = chosen.copy()
    while left.any():
        first = np.min(t, axis=1, where=left, initial=np.inf)
        span = float(np.log10(np.max(t, axis=1, where=left, initial=0) / first + 1e-300).max())
        decades = math.ceil(2 * span / max(math.ceil(span / longest - 1e-9), 1) - 1e-9) / 2
        within = left & (t <= first[:, None] * 10.0**decades * (1 + 1e-8))
        yield np.max(t, axis=1, where=within, initial=1e-300), decades, within
        left &= ~within
