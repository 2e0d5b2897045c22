"""The polar radial functions at p != 0, from their differential equation.

They are combinations of I_ν and K_ν, which overflow, underflow or cancel over much of the
range that the solver needs. Taylor steps from the far wall to the exit's wall follow the
growing solution, so they are stable, and they carry only ratios, so nothing overflows.
In s = ln r the equation is f'' + μ f' = (k² + p exp(2s)) f.

Similar values of p take their steps together, in lanes that the compiler vectorises.
"""

import cmath
import math

import numpy as np

from escape_core.numerics.compiled import compiled, helper
from escape_core.numerics.error_control import Array

_NEGLIGIBLE = 36.0  # e-foldings
_MOST_TERMS = 80
_MOST_STEPS = 200_000
_RECIPROCALS = 1 / np.arange(1.0, _MOST_TERMS + 4)

# What holds where the march begins.
_FAR_WALL, _CENTRE_SERIES, _GROWING = range(3)

# The scratch array has a row of lanes for the real part of each of these, then one for the
# imaginary part. Constant offsets let the compiler see that the rows do not overlap.
_LANES = 16
_Q, _OLDER, _OLD, _CURRENT, _LATEST, _CHANGE, _SLOPE, _AREA, _END = range(
    0, 18 * _LANES, 2 * _LANES
)


@helper
def _get(work: Array, at: int) -> complex:
    return complex(work[at], work[at + _LANES])


@helper
def _set(work: Array, at: int, value: complex) -> None:
    work[at], work[at + _LANES] = value.real, value.imag


@helper
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@helper
def _step(
    work: Array, gain: Array, p: Array, radius: float, u: float, k: complex, mu: float
) -> None:
    """From f = 1, df/ds = gain at r, go to r(1 + u).

    Leaves the change in f, u df/du, and the integral of (f - 1) r dr / (u r²) in ``work``.
    """
    for lane in range(_LANES):
        first = _scaled(gain[lane], u)
        _set(work, _Q + lane, _scaled(p[lane], (radius * u) ** 2))
        _set(work, _OLDER + lane, 0j)
        _set(work, _OLD + lane, 0j)
        _set(work, _CURRENT + lane, 1 + 0j)
        _set(work, _LATEST + lane, first)
        _set(work, _CHANGE + lane, first)
        _set(work, _SLOPE + lane, first)
        _set(work, _AREA + lane, _scaled(first, 0.5 + u / 3))
    for i in range(_MOST_TERMS):
        own = _scaled(k * k - i * (i + mu), u * u)
        shrink = _RECIPROCALS[i] * _RECIPROCALS[i + 1]
        lag = u * (2 * i + 1 + mu) * _RECIPROCALS[i + 1]
        share = _RECIPROCALS[i + 2] + u * _RECIPROCALS[i + 3]
        for lane in range(_LANES):
            old, current = _get(work, _OLD + lane), _get(work, _CURRENT + lane)
            latest = _get(work, _LATEST + lane)
            spread = current + _scaled(old, 2 * u) + _scaled(_get(work, _OLDER + lane), u * u)
            term = _scaled(own * current + _get(work, _Q + lane) * spread, shrink)
            term -= _scaled(latest, lag)
            _set(work, _OLDER + lane, old)
            _set(work, _OLD + lane, current)
            _set(work, _CURRENT + lane, latest)
            _set(work, _LATEST + lane, term)
            _set(work, _CHANGE + lane, _get(work, _CHANGE + lane) + term)
            _set(work, _SLOPE + lane, _get(work, _SLOPE + lane) + _scaled(term, i + 2.0))
            _set(work, _AREA + lane, _get(work, _AREA + lane) + _scaled(term, share))
        if i % 3 == 1 and i > 2 and _settled(work):
            return


@helper
def _settled(work: Array) -> bool:
    for lane in range(_LANES - 1, -1, -1):
        tail, slope = 0.0, 0.0
        for at in (lane, lane + _LANES):
            tail += abs(work[_LATEST + at]) + abs(work[_CURRENT + at])
            slope += abs(work[_SLOPE + at])
        if tail > 5e-17 * slope:
            return False
    return True


@helper
def _regular(order: complex, q: complex) -> tuple[complex, complex, complex]:
    """For F = 0F1(; order + 1; q/4): F - 1, dF/ds, and the mean of F - 1 over the disk."""
    term, change, slope, mean = 1 + 0j, 0j, 0j, 0j
    for i in range(1, 17):
        below = i * (order + i)
        term *= q * _scaled(below.conjugate(), 0.25 / (below.real**2 + below.imag**2))
        change += term
        slope += _scaled(term, 2.0 * i)
        mean += _scaled(term, _RECIPROCALS[i])
    return change, slope, mean


@helper
def _start(
    k: complex, p: Array, p_size: float, mu: float, far: float, points: Array
) -> tuple[float, int, int]:
    """Where to begin, how many points lie within reach, and what holds there.

    Where f falls off fast, the march begins from the growing solution's local slope, far
    enough in for that guess's error to have died out at every point.
    """
    inward = -1.0 if far < 0 else 1.0
    order_squared = k * k + mu * mu / 4
    order = cmath.sqrt(order_squared).real if k != 0 else mu / 2
    order_size = abs(order_squared)
    finite = points.size - (1 if points.size and points[-1] == -np.inf else 0)
    s, decay, reached = 0.0, 0.0, 0
    needed = _NEGLIGIBLE / 2 if k != 0 else _NEGLIGIBLE
    for each in p:
        # A mode may be trapped near an outer wall, and its zeros there must still be counted.
        if (
            far > 0
            and each.imag == 0
            and k.imag == 0
            and (k * k).real + each.real * math.exp(2 * far) < 0
        ):
            return far, points.size, _FAR_WALL
    begin, settled = 0.0, False
    for _ in range(_MOST_STEPS):
        while reached < finite and abs(points[reached]) <= abs(s):
            reached += 1
            needed = max(needed, (_NEGLIGIBLE + decay) / 2)
            settled = False
        squared = math.exp(2 * s)
        if far == -np.inf and reached == finite and p_size * squared <= 2 * (order + 1):
            return s, reached, _CENTRE_SERIES
        if s == far:
            return (begin, reached, _GROWING) if settled else (s, points.size, _FAR_WALL)
        if decay >= needed and not settled:
            begin, settled = s, True
        if settled and (decay >= _NEGLIGIBLE or reached == finite):
            return begin, reached, _GROWING
        length = min(0.25, 4 / math.sqrt(order_size + p_size * squared + 1e-300))
        squared *= math.exp(inward * length)
        slowest = np.inf
        for each in p:
            z = order_squared + _scaled(each, squared)
            slowest = min(slowest, math.sqrt(z.real**2 + z.imag**2) + z.real)
        decay += (math.sqrt(max(slowest, 0.0) / 2) - abs(mu) / 2) * length
        s = far if abs(s) + length >= abs(far) else s + inward * length
    return np.nan, 0, _GROWING


@helper
def _lanes(ps: Array, sizes: Array, first: int, order_size: float, p: Array) -> tuple[int, float]:
    """Fill ``p`` with the next values that need similar steps. Returns their count and size."""
    count, low, high = 1, sizes[first], sizes[first]
    while count < _LANES and first + count < ps.size:
        size = sizes[first + count]
        if max(high, size) > 12 * (min(low, size) + order_size + 10):
            break
        count, low, high = count + 1, min(low, size), max(high, size)
    for lane in range(_LANES):
        p[lane] = ps[first + min(lane, count - 1)]
    return count, high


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
    # f is rescaled to 1 after each step. Rescaled with it are f and 1 - f at the point
    # behind, and their integrals over the area behind.
    ratios = np.empty((points.size + 1, _LANES), np.complex128)
    losses = np.empty((points.size + 1, _LANES), np.complex128)
    state = np.zeros((4, _LANES), np.complex128)
    p, gain, held, lost = state[0], state[1], state[2], state[3]
    work, sizes = np.empty(_END), np.abs(ps)
    outward = 1.0 if far < 0 else -1.0
    for j in range(ks.size):
        k = ks[j]
        order = cmath.sqrt(k * k + mu * mu / 4)
        order_size, first = abs(order) ** 2, 0
        while first < ps.size:
            count, p_size = _lanes(ps, sizes, first, order_size, p)
            s, reached, condition = _start(k, p[:count], p_size, mu, far, points)
            radius = math.exp(s)
            area = 0.0 if condition == _FAR_WALL else radius**2 * -math.expm1(2 * (far - s)) / 2
            for lane in range(_LANES):
                gain[lane], held[lane], lost[lane] = 0, 0, area
                for stop in range(reached + 1):
                    ratios[stop, lane], losses[stop, lane] = 1, 0
            for lane in range(count):
                q = p[lane] * radius**2
                if condition == _GROWING:
                    gain[lane] = outward * cmath.sqrt(order * order + q) - mu / 2
                elif condition == _CENTRE_SERIES:
                    change, slope, mean = _regular(order if k != 0 else mu / 2 + 0j, q)
                    shrink = 1 / (1 + change)
                    gain[lane] = slope * shrink
                    held[lane], lost[lane] = (
                        area * (1 + mean) * shrink,
                        area * (change - mean) * shrink,
                    )
                    if k != 0:
                        gain[lane] += k * k / (order + mu / 2) if mu > 0 else order - mu / 2
                    else:  # the point behind is the centre itself
                        ratios[reached, lane], losses[reached, lane] = shrink, change * shrink
            for stop in range(reached, -1, -1):
                target = points[stop - 1] if stop else 0.0
                while outward * (target - s) > 0:
                    pace = math.sqrt(order_size + 1.5 * p_size * radius**2) + abs(mu) / 2
                    length = min(0.2, 3 / (pace + 1e-300))  # less than half a wave
                    reach = target if length >= abs(target - s) else s + outward * length
                    u = math.expm1(reach - s)
                    _step(work, gain, p, radius, u, k, mu)
                    added = radius**2 * u * (1 + u / 2)
                    area += added
                    for lane in range(count):
                        change = _get(work, _CHANGE + lane)
                        after = 1 + change
                        zeros[first + lane, j] += after.real < 0
                        shrink = _scaled(after.conjugate(), 1 / (after.real**2 + after.imag**2))
                        gain[lane] = _scaled(_get(work, _SLOPE + lane) * shrink, (1 + u) / u)
                        ratios[stop, lane] *= shrink
                        losses[stop, lane] = (losses[stop, lane] + change) * shrink
                        if k == 0:
                            bulge = _scaled(_get(work, _AREA + lane), radius**2 * u)
                            held[lane] = (held[lane] + added + bulge) * shrink
                            lost[lane] = (lost[lane] + change * area - bulge) * shrink
                    s, radius = reach, math.exp(reach)
            if k == 0 and condition == _CENTRE_SERIES:
                reached = points.size
            for lane in range(count):
                b = first + lane
                slopes[b, j] = outward * gain[lane]
                if k == 0:
                    means[0, b, 0], means[1, b, 0] = held[lane] / area, lost[lane] / area
                profile, deficit = 1 + 0j, 0j
                for i in range(reached):
                    deficit += profile * losses[i, lane]
                    profile *= ratios[i, lane]
                    profiles[b, i, j], deficits[b, i, j] = profile, deficit
            first += count
    return slopes, profiles, deficits, zeros, means
