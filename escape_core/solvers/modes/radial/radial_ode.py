"""The round domains' radial functions at p != 0, from their differential equation.

They are combinations of I_ν and K_ν, which overflow, underflow or cancel over much of the
range that the solver needs. Taylor steps from the far wall to the exit's wall follow the
growing solution, so they are stable, and they carry only ratios, so nothing overflows.
In s = ln r the equation is f'' + μ f' = (k² + p exp(2s)) f, where μ is raised by 1 in 3D.

Eight neighbouring modes, or eight values of p for mode 0, take their steps together.
"""

import math

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.compiled import compiled, helper
from escape_core.numerics.lanes import (
    WIDTH,
    Lanes,
    fetch,
    imag,
    keep,
    largest,
    negative,
    norm,
    real,
    root,
    size,
    smallest,
    spread,
)

_NEGLIGIBLE = 36.0  # e-foldings: exp(-36) is one unit of rounding
_LONGEST_STEP = 0.22  # in s; the series converges as this power, for the singularity at r = 0
_WAVE_STEP = 3.0  # radians: under half a wave, so no zero is missed, and exp(3) is lost at most
_GROWTH_STEP = 18.0  # e-foldings of plain growth, whose terms do not cancel
_MOST_TERMS = 96
_MOST_STEPS = 200_000
_RECIPROCALS = 1 / np.arange(1.0, _MOST_TERMS + 8)

# What holds where the march begins.
_FAR_WALL, _CENTRE_SERIES, _REGULAR, _GROWING = range(4)
# Slots of the scratch array. Each start point adds two.
_K_SQUARED, _P, _SLOPE, _ZEROS, _MEAN, _MEAN_DEFICIT, _FAR_FLUX, _POINTS = range(8)


@helper
def _step(
    value: float, gain: Lanes, k2: Lanes, q: Lanes, u: float, mu: float, dimension: int
) -> tuple[Lanes, Lanes, Lanes]:
    """From f = value, df/ds = gain at r, go to r(1 + u). q is p r².

    Returns the change in f, u df/du, and, unless ``dimension`` is 0, the integral of that
    change over the volume passed, divided by u rᵈ.
    """
    zero = spread(0j)
    q = q * (u * u)
    k2 = k2 * (u * u)
    older = zero
    old = zero
    current = zero + value
    latest = gain * u
    linear = (dimension - 1) * u
    square = (dimension - 2) * u * u  # of (1 + u)ᵈ⁻¹
    change = latest
    slope = latest
    bulge = latest * (0.5 + linear / 3 + square / 4)
    for i in range(_MOST_TERMS):
        term = (k2 - i * (i + mu) * u * u) * current + q * (
            current + old * (2 * u) + older * (u * u)
        )
        term *= _RECIPROCALS[i] * _RECIPROCALS[i + 1]
        term -= latest * (u * (2 * i + 1 + mu) * _RECIPROCALS[i + 1])
        older = old
        old = current
        current = latest
        latest = term
        change += term
        slope += term * (i + 2.0)
        if dimension:
            share = _RECIPROCALS[i + 2] + linear * _RECIPROCALS[i + 3]
            bulge += term * (share + square * _RECIPROCALS[i + 4])
        if i % 4 == 3 and largest(size(latest) + size(current) - size(slope) * 5e-17) <= 0:
            break
    return change, slope, bulge


@helper
def _centre_series(order: float, q: Lanes, dimension: int) -> tuple[Lanes, Lanes, Lanes]:
    """For F = 0F1(; order + 1; q/4): F - 1, dF/ds, and the mean of F - 1 over the volume."""
    term = spread(1 + 0j)
    change = spread(0j)
    slope = change
    mean = change
    for i in range(1, 17):  # |q| <= 2 (order + 1), so the terms fall as 1/(2ⁱ i!)
        term *= q * (0.25 / (i * (order + i)))
        change += term
        slope += term * (2.0 * i)
        mean += term * (dimension / (dimension + 2.0 * i))
    return change, slope, mean


@helper
def _regular_gain(order: Lanes, q: Lanes) -> Lanes:
    """z I_(ν+1)(z) / I_ν(z) at z² = q, from Gauss's continued fraction."""
    unit = 2 / (largest(size(order)) + math.sqrt(largest(size(q))) + 8)  # keeps the terms near 1
    a = q * (0.25 * unit * unit)
    b = (order + 1.0) * unit
    top_before = spread(0j)
    top = spread(1 + 0j)
    bottom_before = spread(1 + 0j)
    bottom = b
    gap = spread(1.0)  # between two convergents, times their denominators
    modulus = real(root(spread(0j) + norm(a)))
    for i in range(2000):
        b += unit
        top_before, top = top, b * top + a * top_before
        bottom_before, bottom = bottom, b * bottom + a * bottom_before
        gap *= modulus
        if i % 2 and largest(gap - size(top) * size(bottom_before) * 3e-17) <= 0:
            break
    return q * top / bottom * (0.5 * unit)


@helper
def _start(
    k2: Lanes, p: Lanes, mu: float, far: float, points: Array, axial: bool, faintest: float
) -> tuple[float, int, int]:
    """Where to begin, how many points lie within reach, and what holds there.

    Where f falls off fast, the far wall is not felt. The march then begins from the solution
    that is regular at the centre or, failing that, from the growing solution's local slope,
    far enough in for that guess's error to have died out at every point.
    """
    inward = -1.0 if far < 0 else 1.0
    order2 = k2 + mu * mu / 4
    p_size = math.sqrt(largest(norm(p)))
    order_size = largest(size(order2))
    least = smallest(order2)
    counting = largest(size(imag(p)) + size(imag(k2))) == 0 and smallest(p) < 0
    if far > 0 and counting and smallest(k2 + p * math.exp(2 * far)) < 0:
        return far, points.size, _FAR_WALL  # a mode trapped by the outer wall has zeros to count
    if (math.sqrt(order_size + p_size) * abs(far) < _NEGLIGIBLE / 2) and far < 0:
        return far, points.size, _FAR_WALL
    # The fraction is slow for larger |p| r², and would skip zeros, which lie beyond z = ν.
    widest = (
        0.0 if axial or far > 0 else max(least if counting or least <= 0 else 8 * least + 1e5, 1)
    )
    finite = points.size - (1 if points.size and points[-1] == -np.inf else 0)
    felt = points.size if axial else finite  # only mode 0 reaches the centre
    s = 0.0
    decay = 0.0
    reached = 0
    deepest = 0.0
    needed = _NEGLIGIBLE if axial else _NEGLIGIBLE / 2  # the echo goes there and back
    if 4 * p_size < min(least, widest):  # then Re √(ν² + p r²) > 0.86 ν
        rate = 0.86 * math.sqrt(least) - abs(mu) / 2
        if rate * abs(far) >= needed and (not finite or rate * abs(points[0]) >= faintest):
            return 0.0, 0, _REGULAR
    begin = 0.0
    settled = False
    squared = 1.0
    for _ in range(_MOST_STEPS):
        while reached < finite and abs(points[reached]) <= abs(s):
            deepest = points[reached]
            reached = reached + 1
            # The echo must be too faint to count, or below the rounding of f at the point.
            needed = max(needed, min((faintest + decay) / 2, decay + _NEGLIGIBLE / 2))
            settled = False
        if decay >= needed and not settled:
            begin = s
            settled = True
        done = settled and (decay >= faintest or reached == felt or s == far)
        if done or (far == -np.inf and reached == finite):
            if p_size * math.exp(2 * deepest) < widest:
                return deepest, reached, _REGULAR
            if far == -np.inf and reached == finite:
                if p_size * squared < widest:
                    return s, reached, _REGULAR
                if axial and p_size * squared <= mu + 2:
                    return s, reached, _CENTRE_SERIES
            if done:
                return begin, reached, _GROWING
        if s == far:
            return s, points.size, _FAR_WALL
        length = min(0.25, 6 / math.sqrt(order_size + p_size * squared + 1e-300), abs(far - s))
        stretch = math.exp(inward * length)
        decay += (smallest(root(order2 + p * (squared * stretch))) - abs(mu) / 2) * length
        s = far if length == abs(far - s) else s + inward * length
        squared *= stretch * stretch
    return np.nan, 0, _GROWING


@helper
def _march(
    work: Array, mu: float, far: float, kappa: float, points: Array, dimension: int, faintest: float
) -> None:
    """Eight problems. f is rescaled to 1 after each step, and with it all that lies behind."""
    zero = spread(0j)
    one = spread(1 + 0j)
    k2 = fetch(work, _K_SQUARED, zero)
    p = fetch(work, _P, zero)
    s, reached, condition = _start(k2, p, mu, far, points, dimension > 0, faintest)
    outward = 1.0 if far < 0 else -1.0
    radius = math.exp(s)
    value = 1.0
    gain = zero
    far_flux = zero
    held = zero
    zeros = spread(0.0)
    volume = (
        radius**dimension * -math.expm1(dimension * (far - s)) / dimension if dimension else 0.0
    )
    lost = one * volume
    order = root(k2 + mu * mu / 4)
    for point in range(points.size):  # f there, and 1 - f, each relative to the point before
        keep(work, _POINTS + 2 * point, zero)
        keep(work, _POINTS + 2 * point + 1, one)
    if condition == _FAR_WALL:
        value = 0.0 if kappa == np.inf else 1.0
        far_flux = one * (1.0 if kappa == np.inf else kappa * radius)
        gain = far_flux * outward
    elif condition == _GROWING:
        gain = root(k2 + mu * mu / 4 + p * radius**2) * outward - mu / 2
    elif condition == _REGULAR:
        gain = k2 / (order + mu / 2) if mu > 0 else order - mu / 2
        gain += _regular_gain(order, p * radius**2)
    else:
        change, slope, mean = _centre_series(mu / 2, p * radius**2, dimension)
        shrink = 1.0 / (change + 1.0)
        gain = slope * shrink
        held = (mean + 1.0) * shrink * volume
        lost = (change - mean) * shrink * volume
        if reached < points.size:  # the centre itself
            keep(work, _POINTS + 2 * reached, shrink)
            keep(work, _POINTS + 2 * reached + 1, change * shrink)
    fixed_wave = abs(mu) / 2 + largest(size(imag(order)))
    p_wave = math.sqrt(1.3 * math.sqrt(largest(norm(p))))
    growth = largest(size(real(order)))
    for stop in range(reached, -1, -1):
        target = points[stop - 1] if stop else 0.0
        ratio = one
        loss = zero
        if stop == reached and condition == _CENTRE_SERIES and reached < points.size:
            ratio = fetch(work, _POINTS + 2 * stop, zero)
            loss = fetch(work, _POINTS + 2 * stop + 1, zero)
        while outward * (target - s) > 0:
            pace = max((p_wave * radius + fixed_wave) / _WAVE_STEP, growth / _GROWTH_STEP)
            left = abs(target - s)
            steps = math.ceil(left * max(pace, 1 / _LONGEST_STEP))
            reach = target if steps <= 1 else s + outward * left / steps
            if reach == s:  # p is so large that a step is lost in rounding
                gain = one * np.nan
                s = target
                break
            u = math.expm1(reach - s)
            change, slope, bulge = _step(value, gain, k2, p * radius**2, u, mu, dimension)
            zeros += negative(change + value)
            shrink = 1.0 / (change + value)
            gain = slope * shrink * ((1 + u) / u)
            ratio = ratio * shrink * value
            loss = (loss + change) * shrink
            far_flux = far_flux * shrink
            if dimension:
                added = radius**dimension * math.expm1(dimension * (reach - s)) / dimension
                volume += added
                bulge *= radius**dimension * u
                held = (held + bulge + value * added) * shrink
                lost = (lost + change * volume - bulge) * shrink
            s = reach
            radius = math.exp(reach)
            value = 1.0
        if stop < reached or (condition == _CENTRE_SERIES and stop < points.size):
            keep(work, _POINTS + 2 * stop, ratio)
            keep(work, _POINTS + 2 * stop + 1, loss)
    profile = one * (1.0 if s == s else np.nan)
    deficit = zero
    for point in range(points.size):
        deficit += profile * fetch(work, _POINTS + 2 * point + 1, zero)
        profile *= fetch(work, _POINTS + 2 * point, zero)
        keep(work, _POINTS + 2 * point, profile)
        keep(work, _POINTS + 2 * point + 1, deficit)
    keep(work, _SLOPE, gain * outward)
    keep(work, _ZEROS, zero + zeros)
    if dimension:
        keep(work, _MEAN, held / volume)
        keep(work, _MEAN_DEFICIT, lost / volume)
    keep(work, _FAR_FLUX, far_flux)


@helper
def _lane(work: Array, slot: int, lane: int) -> complex:
    return complex(work[2 * WIDTH * slot + lane], work[2 * WIDTH * slot + WIDTH + lane])


@compiled
def march(
    k2: Array,
    ps: Array,
    mu: Array,
    far: Array,
    kappa: Array,
    points: Array,
    dimension: int,
    faintest: float,
) -> tuple[Array, Array, Array, Array, Array]:
    """Solve for k²[cell, n] and p[cell, i]. ``far`` and ``points`` are ln r, nearest first.

    ``dimension`` is 0, except for mode 0. Returns the outward slope at the wall, f and 1 - f
    at the points, the number of zeros of a real f and, for mode 0, three more: the volume means
    of f and of 1 - f, and the flux -df/ds out through the far wall.
    """
    (cells, count) = ps.shape
    modes = k2.shape[1]
    depths = points.shape[1]
    slopes = np.empty((cells, count, modes), np.complex128)
    profiles = np.empty((cells, count, depths, modes), np.complex128)
    deficits = np.empty((cells, count, depths, modes), np.complex128)
    zeros = np.empty((cells, count, modes), np.int32)
    extras = np.empty((3, cells, count), np.complex128)
    work = np.zeros(2 * WIDTH * (_POINTS + 2 * depths))
    across_p, across_n = (1, 0) if dimension else (0, 1)
    for cell in range(cells):
        cell_points = points[cell]
        i = 0
        while i < count:
            lanes = 1
            # One p much larger than its neighbours would force its small steps on them.
            while across_p and lanes < min(WIDTH, count - i):
                low = abs(ps[cell, i]) + 100
                high = abs(ps[cell, i + lanes]) + 100
                if high > 12 * low or low > 12 * high:
                    break
                lanes += 1
            for j in range(0, modes, WIDTH):
                used = lanes if across_p else min(WIDTH, modes - j)
                for lane in range(WIDTH):
                    step = min(lane, used - 1)
                    k = k2[cell, j + step * across_n]
                    p = ps[cell, i + step * across_p]
                    work[lane] = k.real
                    work[WIDTH + lane] = k.imag
                    work[2 * WIDTH + lane] = p.real
                    work[3 * WIDTH + lane] = p.imag
                _march(work, mu[cell], far[cell], kappa[cell], cell_points, dimension, faintest)
                for lane in range(used):
                    a = i + lane * across_p
                    n = j + lane * across_n
                    slopes[cell, a, n] = _lane(work, _SLOPE, lane)
                    zeros[cell, a, n] = work[2 * WIDTH * _ZEROS + lane]
                    for point in range(depths):
                        profiles[cell, a, point, n] = _lane(work, _POINTS + 2 * point, lane)
                        deficits[cell, a, point, n] = _lane(work, _POINTS + 2 * point + 1, lane)
                    for extra in range(3 * across_p):
                        extras[extra, cell, a] = _lane(work, _MEAN + extra, lane)
            i += lanes
    return slopes, profiles, deficits, zeros, extras
