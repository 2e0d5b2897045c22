"""P in a round domain whose far wall reacts, for small p.

There P = (1 - f - h)/p cancels. So P'' + μP' = (pP - 1) exp(2s) is swept from the far wall
instead. This is invariant imbedding, or Riccati's sweep: it carries the relation
dP/ds = log_derivative × P - load that the part behind imposes.
"""

import math

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.compiled import compiled, helper

_TERMS = 40  # enough for steps of 0.2 in s and of 2 e-foldings


@helper
def _step(
    value: complex, first: complex, q: complex, source: float, u: float, mu: float, dimension: int
) -> tuple[complex, complex, complex]:
    """The value and the slope in s at r(1 + u), and the volume integral over rᵈ."""
    older = 0j
    old = 0j
    current = value
    latest = first * u
    total = value
    slope = 0j
    integral = 0j
    for i in range(_TERMS):
        total = total + latest
        slope = slope + (i + 1) * latest
        share = 1 / (i + 1) + (dimension - 1) * u / (i + 2) + (dimension - 2) * u * u / (i + 3)
        integral += current * share * u
        forcing = source * (1.0, 2 * u, u * u)[i] if i < 3 else 0.0  # of (1 + u)²
        term = (
            (q * (current + 2 * u * old + u * u * older) - i * (i + mu) * current - forcing) * u * u
        )
        term = term * (1 / ((i + 1) * (i + 2))) - latest * (u * (2 * i + 1 + mu) / (i + 2))
        older = old
        old = current
        current = latest
        latest = term
    return total, slope * ((1 + u) / u), integral


@compiled
def sweep_source(
    ps: Array, mu: Array, far: Array, kappa: Array, points: Array, dimension: int
) -> tuple[Array, Array, Array]:
    """For flat lists of problems: P at the points (ln r, nearest first), its flux, its mean."""
    count, depths = points.shape
    values = np.zeros((count, depths), np.complex128)
    fluxes = np.zeros(count, np.complex128)
    means = np.zeros(count, np.complex128)
    ratios = np.zeros(depths, np.complex128)
    for i in range(count):
        p = ps[i]
        s = far[i]
        outward = 1.0 if far[i] < 0 else -1.0
        start = 0j if kappa[i] == np.inf else 1 + 0j
        log_derivative = outward * (1.0 if kappa[i] == np.inf else kappa[i] * math.exp(s)) + 0j
        load = 0j
        weight = 0j
        rest = 0j  # the integral behind is weight × P + rest
        for stop in range(depths, -1, -1):
            target = points[i, stop - 1] if stop else 0.0
            ratio = 1 + 0j
            offset = 0j
            while outward * (target - s) > 0:
                radius = math.exp(s)
                length = min(0.2, 2 / (math.sqrt(1.5 * abs(p)) * radius + abs(mu[i]) + 1e-300))
                reach = target if length >= abs(target - s) else s + outward * length
                u = math.expm1(reach - s)
                q = p * radius**2
                scale = radius**dimension
                f, f_slope, f_integral = _step(start, log_derivative, q, 0.0, u, mu[i], dimension)
                y, y_slope, y_integral = _step(0j, -load, q, radius**2, u, mu[i], dimension)
                log_derivative = f_slope / f
                load = log_derivative * y - y_slope
                weight = (weight * start + f_integral * scale) / f
                rest += y_integral * scale - weight * y
                ratio *= start / f
                offset -= ratio * y
                s = reach
                start = 1 + 0j
            if stop < depths:
                ratios[stop] = ratio
                values[i, stop] = offset
        for point in range(1, depths):
            values[i, point] += ratios[point] * values[i, point - 1]
        fluxes[i] = outward * load
        means[i] = rest * (dimension / -math.expm1(dimension * far[i]))
    return values, fluxes, means
