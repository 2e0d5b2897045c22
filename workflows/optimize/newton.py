"""Finite differences in the unit cube, each in one batch; and Newton's method for a maximum."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from escape_core.numerics.arrays import Array

_MOST_STEPS = 12
_LONGEST_STEP = 0.3
_RETREAT = 4.0  # by which a step shrinks if it has led downhill


def value_and_gradient(
    function: Callable[[Array], Array], x: Array, spacing: float
) -> tuple[float, Array, bool]:
    """Also whether all values were finite. Beside one that is not, a difference is one-sided."""
    points = np.clip(x + spacing * _stencil(x.size)[: 1 + 2 * x.size], 0, 1)
    values = function(points)
    is_finite = np.isfinite(values)
    if not is_finite[0]:
        return values[0], np.zeros(x.size), False
    points[~is_finite], values[~is_finite] = x, values[0]
    spans = np.subtract(*np.split(points[1:], 2)).diagonal()
    rises = np.subtract(*np.split(values[1:], 2))
    return values[0], rises / np.maximum(spans, 1e-300), bool(is_finite.all())


def _stencil(count: int) -> Array:
    axes = np.eye(count)
    corners = [axes[i] + axes[j] for i, j in combinations(range(count), 2)]
    return np.vstack([np.zeros(count), axes, -axes, *corners])


def _derivatives(values: Array, count: int, spacing: float) -> tuple[Array, Array]:
    middle, ahead, behind, corners = np.split(values, [1, 1 + count, 1 + 2 * count])
    hessian = np.diag(ahead + behind - 2 * middle)
    for corner, (i, j) in zip(corners, combinations(range(count), 2), strict=True):
        hessian[i, j] = hessian[j, i] = corner - ahead[i] - ahead[j] + middle[0]
    return (ahead - behind) / (2 * spacing), hessian / spacing**2


def climb(
    function: Callable[[Array], Array], x: Array, spacing: float, tolerance: float
) -> tuple[Array, bool]:
    """The best point that it meets; and whether that is within ``tolerance`` of a maximum.

    ``function`` takes [point, axis]. It gives up where a value is not finite.
    """
    best, highest = x, -np.inf
    for _ in range(_MOST_STEPS):
        centre = np.clip(x, spacing, 1 - spacing)
        value, *around = function(np.vstack([x, centre + spacing * _stencil(x.size)]))
        if not value > highest:
            x = best + (x - best) / _RETREAT
            continue
        best, highest = x, value
        if not np.isfinite(around).all():
            break
        gradient, hessian = _derivatives(np.array(around), x.size, spacing)
        gradient += hessian @ (x - centre)
        is_free = ~(((x == 0) & (gradient < 0)) | ((x == 1) & (gradient > 0)))
        curvatures, axes = np.linalg.eigh(-hessian[np.ix_(is_free, is_free)])
        step = np.zeros(x.size)
        step[is_free] = axes @ (gradient[is_free] @ axes / (np.abs(curvatures) + 1e-12))
        if gradient @ step < tolerance:
            return best, bool(np.all(curvatures > 0))
        x = np.clip(x + step / max(np.abs(step).max() / _LONGEST_STEP, 1), 0, 1)
    return best, False
