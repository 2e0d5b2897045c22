"""The polar radial functions at p != 0, from their differential equation.

They are combinations of I_ν and K_ν, which overflow, underflow or cancel over much of the
range that the solver needs. Taylor steps from the far wall to the exit's wall follow the
growing solution, so they are stable, and they carry only ratios, so nothing overflows.
In s = ln r the equation is f'' + μ f' = (k² + p exp(2s)) f.
"""

import cmath
import math

import numpy as np

from escape_core.compiled import compiled
from escape_core.estimate import Array

_NEGLIGIBLE = 36.0  # e-foldings
_MOST_TERMS = 80
_MOST_STEPS = 200_000
_RECIPROCALS = 1 / np.arange(1.0, _MOST_TERMS + 4)


@compiled
def _step(
    gain: complex, u: float, k_squared: complex, q: complex, mu: float, with_area: bool
) -> tuple[complex, complex, complex]:
    """From f = 1, df/ds = gain at r, go to r(1 + u), where q = p r².

    Returns the change in f, the new df/ds, and the integral of (f - 1) r dr / r².
    """
    older, old, current, latest = 0j, 0j, 1 + 0j, gain * u
    change, slope, area = latest, latest, latest * (0.5 + u / 3)
    squared = u * u
    q2 = q * squared
    q3 = q2 * (2 * u)
    q4 = q2 * squared
    for i in range(_MOST_TERMS):
        own = q2 + squared * (k_squared - i * (i + mu))
        rest = (own * current + q3 * old + q4 * older) * (_RECIPROCALS[i] * _RECIPROCALS[i + 1])
        lag = u * (2 * i + 1 + mu) * _RECIPROCALS[i + 1]
        term = complex(rest.real - lag * latest.real, rest.imag - lag * latest.imag)
        older, old, current, latest = old, current, latest, term
        change += term
        slope += complex((i + 2) * term.real, (i + 2) * term.imag)
        if with_area:
            area += term * (_RECIPROCALS[i + 2] + u * _RECIPROCALS[i + 3])
        if i % 2 == 1:
            tail = abs(term.real) + abs(term.imag) + abs(current.real) + abs(current.imag)
            if i > 2 and tail <= 2e-17 * (abs(slope.real) + abs(slope.imag)):
                break
    return change, slope * ((1 + u) / u), area * u


@compiled
def _regular(order: complex, q: complex) -> tuple[complex, complex, complex]:
    """For F = 0F1(; order + 1; q/4): F - 1, dF/ds, and the mean of F - 1 over the disk."""
    term, change, slope, mean = 1 + 0j, 0j, 0j, 0j
    for i in range(1, 20):
        term *= q * (0.25 / (i * (order + i)))
        change += term
        slope += 2 * i * term
        mean += term * _RECIPROCALS[i]
    return change, slope, mean


@compiled
def _start(k: complex, p: complex, mu: float, far: float, points: Array) -> tuple[float, int, int]:
    """Where to begin, how many points lie within reach, and what holds there.

    0: the far wall's condition. 1: the series around the centre. 2: the growing solution's
    local slope, whose error has died out by the time that it matters.
    """
    inward = -1.0 if far < 0 else 1.0
    order_squared = k * k + mu * mu / 4
    order = cmath.sqrt(order_squared) if k != 0 else mu / 2 + 0j
    order_size = abs(order_squared)
    finite = points.size - (1 if points.size and points[-1] == -np.inf else 0)
    s, decay, reached = 0.0, 0.0, 0
    needed = _NEGLIGIBLE / 2 if k != 0 else _NEGLIGIBLE
    begin, settled = 0.0, False
    for _ in range(_MOST_STEPS):
        while reached < finite and abs(points[reached]) <= abs(s):
            reached += 1
            needed = max(needed, (_NEGLIGIBLE + decay) / 2)
            settled = False
        q = p * math.exp(2 * s)
        if far == -np.inf and reached == finite and abs(q) <= 2 * (order.real + 1):
            return s, reached, 1
        if s == far:
            return (begin, reached, 2) if settled else (s, points.size, 0)
        if decay >= needed and not settled:
            begin, settled = s, True
        if settled and (decay >= _NEGLIGIBLE or reached == finite):
            return begin, reached, 2
        length = min(0.25, 4 / math.sqrt(order_size + abs(q) + 1e-300))
        rate = cmath.sqrt(order_squared + q * math.exp(inward * length)).real
        decay += (rate - abs(mu) / 2) * length
        s = far if abs(s) + length >= abs(far) else s + inward * length
    return np.nan, 0, 2


@compiled
def march(
    ks: Array, ps: Array, mu: float, far: float, points: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Solve for every p and k. ``far`` and ``points`` are ln r, the points nearest first.

    Returns the outward slope at the wall, f and 1 - f at the points, the number of zeros of
    a real f, and, for k = 0, the area means of f and of 1 - f.
    """
    slopes = np.empty((ps.size, ks.size), np.complex128)
    profiles = np.zeros((ps.size, points.size, ks.size), np.complex128)
    deficits = np.ones((ps.size, points.size, ks.size), np.complex128)
    zeros = np.zeros((ps.size, ks.size), np.int64)
    means = np.zeros((2, ps.size, 1), np.complex128)
    ratios = np.empty(points.size + 1, np.complex128)
    losses = np.empty(points.size + 1, np.complex128)
    outward = 1.0 if far < 0 else -1.0
    for b in range(ps.size):
        p = ps[b]
        p_size = abs(p)
        for j in range(ks.size):
            k = ks[j]
            order = cmath.sqrt(k * k + mu * mu / 4)
            order_size = abs(order) ** 2
            s, reached, condition = _start(k, p, mu, far, points)
            radius = math.exp(s)
            # f is rescaled to 1 after each step; these follow: f and 1 - f at the last
            # point, and their integrals over the area behind.
            ratio, loss, held, lost, gain = 1 + 0j, 0j, 0j, 0j, 0j
            area = 0.0 if condition == 0 else radius**2 * -math.expm1(2 * (far - s)) / 2
            if condition == 1:
                change, slope, mean = _regular(order if k != 0 else mu / 2 + 0j, p * radius**2)
                gain = slope / (1 + change)
                held, lost = area * (1 + mean) / (1 + change), area * (change - mean) / (1 + change)
                if k != 0:
                    gain += k * k / (order + mu / 2) if mu > 0 else order - mu / 2
                elif reached < points.size:
                    ratio, loss = 1 / (1 + change), change / (1 + change)
            elif condition == 2:
                gain = outward * cmath.sqrt(order * order + p * radius**2) - mu / 2
                lost = area + 0j
            for stop in range(reached, -1, -1):
                target = points[stop - 1] if stop else 0.0
                while outward * (target - s) > 0:
                    pace = math.sqrt(order_size + 1.6 * p_size * radius**2) + abs(mu) / 2
                    length = min(0.2, 3 / (pace + 1e-300))
                    reach = target if length >= abs(target - s) else s + outward * length
                    u = math.expm1(reach - s)
                    change, slope, bulge = _step(gain, u, k * k, p * radius**2, mu, k == 0)
                    if change.real < -1:
                        zeros[b, j] += 1
                    shrink = 1 / (1 + change)
                    if k == 0:
                        added = radius**2 * u * (1 + u / 2)
                        area += added
                        held = (held + added + radius**2 * bulge) * shrink
                        lost = (lost + change * area - radius**2 * bulge) * shrink
                    gain, ratio, loss = slope * shrink, ratio * shrink, (loss + change) * shrink
                    s = reach
                    radius = math.exp(s)
                ratios[stop], losses[stop] = ratio, loss
                ratio, loss = 1 + 0j, 0j
            slopes[b, j] = outward * gain
            if k == 0:
                means[0, b, 0], means[1, b, 0] = held / area, lost / area
                if condition == 1:
                    reached = points.size  # the centre itself
            profile, deficit = 1 + 0j, 0j
            for i in range(reached):
                deficit += profile * losses[i]
                profile *= ratios[i]
                profiles[b, i, j], deficits[b, i, j] = profile, deficit
    return slopes, profiles, deficits, zeros, means
