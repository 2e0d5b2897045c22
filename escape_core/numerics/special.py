"""Special functions that SciPy lacks, or gives only one order at a time."""

import numpy as np
from scipy.special import j0, j1, spherical_jn

from escape_core.numerics.error_control import Array

HANKEL_FROM = 40.0


def _hankel_series(order: int) -> Array:
    """√x times the envelope of H, in powers of 1/x."""
    k = np.arange(1, 16)
    first = np.sqrt(2 / np.pi) * np.exp(-0.25j * np.pi * (2 * order + 1))
    return first * np.cumprod(np.append(1, 0.125j * (4 * order**2 - (2 * k - 1) ** 2) / k))


_HANKEL_SERIES = np.array([_hankel_series(0), _hankel_series(1)])


def _climb(first: Array, second: Array, shift: float, count: int, x: Array) -> Array:
    """Orders ``shift`` to ``shift + count - 1`` of the Bessel recurrence's regular solution.

    Upward recurrence is stable below the turning point, downward ratios above it.
    """
    ratios = np.zeros((count, x.size))
    small = x < count
    near = x[small]
    if near.size:
        ratio = np.zeros_like(near)
        found = np.zeros((count, near.size))
        for order in range(count + 8 + int(7 * count ** (1 / 3)), 0, -1):
            ratio = near / (2 * (order + shift) - near * ratio)
            if order < count:
                found[order] = ratio
        ratios[:, small] = found
    table = np.empty((count, x.size))
    table[0] = first
    table[1] = np.where(x >= 1, second, first * ratios[1])
    # Row m is gain × row m-1 less keep × row m-2, whichever side of the turning point x is.
    orders = np.arange(count)[:, None]
    keep = (x >= orders).astype(float)
    gain = np.where(keep, (orders - 1 + shift) * (2 / np.maximum(x, 1)), ratios)
    for order in range(2, count):
        table[order] = gain[order] * table[order - 1] - keep[order] * table[order - 2]
    return table


def bessel_orders(count: int, x: Array) -> Array:
    """J_0(x) to J_(count-1)(x), one order a row."""
    return _climb(j0(x), j1(x), 0.0, count, x)


def spherical_orders(count: int, x: Array) -> Array:
    """The spherical j_0(x) to j_(count-1)(x), one order a row."""
    if x.size <= 24:  # too few to repay the recurrence's loop
        return spherical_jn(np.arange(count)[:, None], x)
    x = np.maximum(x, 1e-300)
    first = np.sin(x) / x
    return _climb(first, (first - np.cos(x)) / x, 0.5, count, x)


def hankel_envelopes(count: int, x: Array) -> Array:
    """H_m(x) exp(-ix) for m below ``count``, where x is at least `HANKEL_FROM`."""
    table = np.empty((count, x.size), complex)
    table[:2] = (
        _HANKEL_SERIES @ np.vander(1 / x, _HANKEL_SERIES.shape[1], increasing=True).T
    ) / np.sqrt(x)
    two_over_x = 2 / x
    for order in range(2, count):
        table[order] = (order - 1) * two_over_x * table[order - 1] - table[order - 2]
    return table


def mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x, real or complex, which is 1 at 0."""
    safe = np.where(x == 0, 1, x)
    return np.where(x == 0, 1, -np.expm1(-safe) / safe)


_CIRCLE = 2 * np.exp(1j * np.pi * (np.arange(13) + 0.5) / 13)
_CIRCLE_WEIGHTS = np.exp(_CIRCLE) * _CIRCLE / _CIRCLE.size


def exp_difference(*nodes: Array | float) -> Array:
    """The divided difference of exp, accurate however close its nodes are.

    Nested integrals of exponentials take this form, with all their removable singularities.
    """
    x = np.sort(np.stack(np.broadcast_arrays(*nodes)), axis=0)
    table = np.exp(x[1:]) * mean_decay(x[1:] - x[:-1])
    for order in range(2, len(x)):
        spread = x[order:] - x[:-order]
        close = spread < 1
        table = (table[1:] - table[:-1]) / np.where(close, 1, spread)
        if close.any():
            # Cauchy's integral around the cluster has no cancellation.
            centre = (x[order:][close] + x[:-order][close]) / 2
            product = np.ones((centre.size, _CIRCLE.size), complex)
            for k in range(order + 1):
                product *= _CIRCLE - (x[k : len(x) - order + k][close] - centre)[:, None]
            table[close] = np.exp(centre) * (_CIRCLE_WEIGHTS / product).real.sum(axis=1)
    result: Array = table[0]
    return result
