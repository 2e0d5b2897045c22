"""Bessel and Legendre functions of many orders, by recurrences and asymptotic series.

Also divided differences of exp, and other forms that avoid cancellation.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import j0, j1

from escape_core.numerics.arrays import Array

HANKEL_FROM = 40.0


def _hankel_series(order: float) -> Array:
    """√x times the envelope of H, in powers of 1/x. At x = 40 the last term is below 1e-17."""
    k = np.arange(1, 16)
    first = np.sqrt(2 / np.pi) * np.exp(-0.25j * np.pi * (2 * order + 1))
    return np.asarray(
        first * np.cumprod(np.append(1, 0.125j * (4 * order**2 - (2 * k - 1) ** 2) / k))
    )


_HANKEL_SERIES = {low: np.array([_hankel_series(low), _hankel_series(low + 1)]) for low in (0, 0.5)}


def _climb(first: Array, second: Array, lowest: float, count: int, x: Array) -> Array:
    """Orders ``lowest`` to ``lowest + count - 1`` of the Bessel recurrence's regular solution.

    Upward recurrence is stable below the turning point, downward ratios above it. x ascends, so
    that each of the two is a slice.
    """
    table = np.empty((count, x.size))
    inverse = 2 / x
    cuts = np.searchsorted(x, np.arange(count)).tolist()
    if near := cuts[-1]:
        # Past the turning point J falls by 1e-8 within 7 x^⅓ orders, and the error squares that.
        ratio = np.zeros(near)
        for order in range(count + 8 + int(7 * count ** (1 / 3)), 0, -1):
            cut = cuts[order] if order < count else near
            ratio = np.reciprocal((order + lowest) * inverse[:cut] - ratio[:cut])
            if order < count:
                table[order, :cut] = ratio
    table[0] = first
    for order in range(1, count):
        cut = cuts[order]
        row = table[order]
        row[:cut] *= table[order - 1, :cut]
        if order == 1:
            row[cut:] = second[cut:]
        elif cut < x.size:
            row[cut:] = (order - 1 + lowest) * inverse[cut:] * table[order - 1, cut:]
            row[cut:] -= table[order - 2, cut:]
    return table


def _by_recurrence(lowest: float, count: int, x: Array) -> Array:
    if not lowest:
        return _climb(j0(x), j1(x), 0.0, count, x)
    first = np.sin(x) * np.sqrt(2 / np.pi / x)
    return _climb(first, (first - np.cos(x) * np.sqrt(2 * x / np.pi)) / x, 0.5, count, x)


# A recurrence is a few NumPy calls for each order, and those are what it costs. So for modest
# sizes each function is kept as a polynomial on every stretch of 8, where degree 23 is exact.
_STRETCH = 8.0
_TERMS = 24
_MOST_KEPT = 200
_KEPT_UNTIL = 384
_ANGLES = np.pi * (np.arange(_TERMS, 0, -1) - 0.5) / _TERMS
_BARYCENTRIC = np.sin(_ANGLES) * (-1.0) ** np.arange(_TERMS)


@lru_cache(maxsize=64)
def _kept(alpha: float, count: int, stride: int, stretches: int) -> tuple[Array, Array]:
    """Nodes, and J/x^α there, which is smooth at 0 too, as [stretch, node, order]."""
    x = _STRETCH * (np.arange(stretches)[:, None] + (1 + np.cos(_ANGLES)) / 2)
    values = _picked(_by_recurrence, alpha, count, stride, x.ravel()) / x.reshape(-1, 1) ** alpha
    return x, values.reshape(stretches, _TERMS, count)


def _picked(
    table: Callable[[float, int, Array], Array], alpha: float, count: int, stride: int, x: Array
) -> Array:
    return table(alpha % 1, int(alpha) + stride * (count - 1) + 1, x)[int(alpha) :: stride].T


def bessel_orders(alpha: float, count: int, stride: int, x: Array) -> Array:
    """J of the orders α + stride × i, as [x, i]. 2α is whole, and x is positive and ascends."""
    highest = stride * count
    stretches = int(_KEPT_UNTIL / _STRETCH) if highest <= _MOST_KEPT else 0
    bounds = np.searchsorted(x, _STRETCH * np.arange(stretches + 1)).tolist()
    table = np.empty((x.size, count))
    near = x[: bounds[-1]]
    if near.size:
        nodes, values = _kept(alpha, count, stride, stretches)
        weights = _BARYCENTRIC / (near[:, None] - nodes[(near / _STRETCH).astype(int)] + 1e-300)
        weights *= (near**alpha / weights.sum(axis=1))[:, None]
        for part, low, high in zip(values, bounds, bounds[1:], strict=False):
            if high > low:
                np.matmul(weights[low:high], part, out=table[low:high])
    if near.size < x.size:
        table[near.size :] = _picked(_by_recurrence, alpha, count, stride, x[near.size :])
    return table


def spherical_orders(count: int, x: Array) -> Array:
    """The spherical j_0(x) to j_(count-1)(x), as [x, order], for ascending x."""
    x = np.maximum(x, 1e-200)
    return np.asarray(bessel_orders(0.5, count, 1, x) * np.sqrt(np.pi / 2 / x)[:, None])


def _envelopes(lowest: float, count: int, x: Array) -> Array:
    series = _HANKEL_SERIES[lowest]
    two_over_x = 2 / x
    table = np.empty((max(count, 2), x.size), complex)
    table[:2] = series @ np.vander(1 / x, series.shape[1], increasing=True).T / np.sqrt(x)
    # As pairs of real numbers, on which NumPy is several times as fast.
    parts = table.view(float)
    two_over_x = np.repeat(two_over_x, 2)
    for order in range(2, count):
        row = np.multiply(parts[order - 1], (order - 1 + lowest) * two_over_x, out=parts[order])
        row -= parts[order - 2]
    return table[:count]


def hankel_envelopes(alpha: float, count: int, stride: int, x: Array) -> Array:
    """H(x) exp(-ix) of the same orders as `bessel_orders`, where x is at least `HANKEL_FROM`."""
    return _picked(_envelopes, alpha, count, stride, x) if x.size else np.empty((0, count), complex)


LEGENDRE_ENVELOPE_FROM = 19.0  # in ν sin θ; Stieltjes's series then errs by exp(-38)
_MEHLER = np.sin(np.pi / 2 * (np.arange(24) + 0.5) / 24)


def legendre_near_pole(nu: Array, theta: Array) -> Array:
    """√ν P_(ν-½)(cos θ) for θ <= π/2 and νθ < 55.

    That is the midpoint rule on Mehler's integral or, very near the pole, two Bessel functions.
    """
    values = j0(nu * theta) * (1 + theta**2 / 12) - theta / (24 * nu) * j1(nu * theta)
    is_wide = (theta > 3e-4) | (theta > 1e-6 * nu)
    half_sines = np.sin(theta[is_wide] / 2)[:, None] * _MEHLER
    terms = np.cos(2 * nu[is_wide, None] * np.arcsin(half_sines)) / np.sqrt(1 - half_sines**2)
    values[is_wide] = terms.mean(axis=1)
    return np.asarray(np.sqrt(nu) * values)


def legendre_envelope(nu: Array, theta: Array) -> Array:
    """E with √ν P_(ν-½)(cos θ) = Re(E exp(iνθ)), by Stieltjes's series."""
    ratio = (1 - 1j / np.tan(theta)) / 2
    total = np.ones(nu.size, complex)
    term = np.ones(nu.size, complex)
    left = np.arange(nu.size)
    for k in range(1, 38):
        term = term * ratio[left] * ((k - 0.5) ** 2 / k / (nu[left] + k))
        total[left] += term
        if k % 5 == 0:
            large = np.abs(term) > 1e-17
            term = term[large]
            left = left[large]
    # Stirling's series for ln(√ν Γ(ν + ½)/Γ(ν + 1)).
    gammas = np.polyval([-31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8], nu**-2) / nu
    return np.asarray(total * np.exp(gammas - 0.25j * np.pi) * np.sqrt(2 / (np.pi * np.sin(theta))))


def complex_root(z: Array) -> Array:
    """The principal square root, by real operations, which NumPy vectorises."""
    x = np.ascontiguousarray(z.real)
    y = np.ascontiguousarray(z.imag)
    large = np.sqrt((np.abs(z) + np.abs(x)) / 2)
    small = y / (2 * large + 1e-300)
    root = np.empty(z.shape, complex)
    root.real = np.where(x >= 0, large, np.abs(small))
    root.imag = np.where(x >= 0, small, np.copysign(large, y))
    return root


def mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x, real or complex, which is 1 at 0."""
    safe = np.where(x == 0, -1e-200, -x)
    return np.asarray(np.expm1(safe) / safe)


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
