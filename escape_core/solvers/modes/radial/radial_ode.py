"""The radial functions of round domains at p != 0, by a Taylor-series method for their ODE.

In s = ln r, a radial function f solves

    f'' + μ f' = (k² + p exp(2s)) f,

where k is the angular wavenumber, and μ is the drift, plus 1 in 3D. Its solutions are modified
Bessel functions, which overflow, underflow or cancel over much of the range that is needed. So f
is integrated from the far wall to the exit's wall. That follows the growing solution, and is
stable. After each step f is rescaled to 1, so that only its logarithmic derivative f'/f and some
ratios are carried, and nothing overflows.

The file reads from the top: `integrate` packs eight problems into SIMD `Lanes`. `_integrate_lanes`
asks `_starting_point` where to begin and `_initial_values` what holds there, and then `_advance`s
from point to point by `_taylor_step`s. All stay in one file, whose date validates Numba's cache.
"""

import math

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.compiled import compiled, helper
from escape_core.numerics.lanes import (
    WIDTH,
    Lanes,
    abs1,
    abs2,
    broadcast,
    imag,
    largest,
    load,
    negative,
    real,
    root,
    smallest,
    store,
)

_NEGLIGIBLE = 36.0  # e-foldings: exp(-36) is one unit of rounding
_LONGEST_STEP = 0.22  # in s; the series converges as this power, for the singularity at r = 0
_WAVE_STEP = 3.0  # radians: under half a wave, so no zero is missed, and exp(3) is lost at most
_GROWTH_STEP = 18.0  # e-foldings of plain growth, whose terms do not cancel
_MOST_TERMS = 96
_MOST_STEPS = 200_000
_RECIPROCALS = 1 / np.arange(1.0, _MOST_TERMS + 8)

# The initial conditions: the far wall's own; mode 0's power series near the centre; the solution
# that is regular at the centre; and the WKB approximation of the growing solution.
_FAR_WALL, _CENTRE_SERIES, _REGULAR, _WKB = range(4)
# Slots of the work array: two inputs, five results, and then two for each point.
_K_SQUARED, _P, _SLOPE, _ZEROS, _MEAN, _MEAN_DEFICIT, _FAR_FLUX, _POINTS = range(8)

# k², p, μ, and the dimension if volume integrals are wanted, or else 0.
Equation = tuple[Lanes, Lanes, float, int]
# s; f, which is 1 except on an absorbing wall; df/ds; the flux through the far wall; the zeros of
# f so far; and the volume that has been passed, with the integrals of f and of 1 - f over it.
State = tuple[float, float, Lanes, Lanes, Lanes, float, Lanes, Lanes]


@compiled
def integrate(
    k2: Array,
    ps: Array,
    mu: Array,
    far: Array,
    kappa: Array,
    points: Array,
    dimension: int,
    underflow_cutoff: float,
) -> tuple[Array, Array, Array, Array, Array]:
    """Solve for k²[set, n] and p[set, i], with f = 1 on the exit's wall, at s = 0.

    ``far`` is s on the far wall, and ``kappa`` its reactivity. ``points`` are values of s, the
    nearest first. f counts as 0 once it has decayed by ``underflow_cutoff`` e-foldings. Only mode
    0 needs volume integrals: it passes its ``dimension``, and the other modes pass 0.

    Returns five arrays: the outward slope at the wall; f at the points; 1 - f there; the number
    of zeros of a real f; and for mode 0 the volume means of f and of 1 - f, with the flux out
    through the far wall.
    """
    (sets, count) = ps.shape
    modes = k2.shape[1]
    depths = points.shape[1]
    slopes = np.empty((sets, count, modes), np.complex128)
    profiles = np.empty((sets, count, depths, modes), np.complex128)
    deficits = np.empty((sets, count, depths, modes), np.complex128)
    zeros = np.empty((sets, count, modes), np.int32)
    extras = np.empty((3, sets, count), np.complex128)
    work = np.zeros(2 * WIDTH * (_POINTS + 2 * depths))
    # The lanes hold neighbouring modes or, for mode 0, neighbouring values of p.
    p_stride, n_stride = (1, 0) if dimension else (0, 1)
    for row in range(sets):
        own_points = points[row]
        i = 0
        while i < count:
            p_count = _count_similar(ps, row, i) if dimension else 1
            for j in range(0, modes, WIDTH):
                used = p_count if dimension else min(WIDTH, modes - j)
                for lane in range(WIDTH):  # spare lanes repeat the last problem
                    step = min(lane, used - 1)
                    _put_lane(work, _K_SQUARED, lane, k2[row, j + step * n_stride])
                    _put_lane(work, _P, lane, ps[row, i + step * p_stride])
                _integrate_lanes(
                    work, mu[row], far[row], kappa[row], own_points, dimension, underflow_cutoff
                )
                for lane in range(used):
                    a = i + lane * p_stride
                    n = j + lane * n_stride
                    slopes[row, a, n] = _lane(work, _SLOPE, lane)
                    zeros[row, a, n] = _lane(work, _ZEROS, lane).real
                    for point in range(depths):
                        profiles[row, a, point, n] = _lane(work, _POINTS + 2 * point, lane)
                        deficits[row, a, point, n] = _lane(work, _POINTS + 2 * point + 1, lane)
                    for extra in range(3 * p_stride):
                        extras[extra, row, a] = _lane(work, _MEAN + extra, lane)
            i += p_count
    return slopes, profiles, deficits, zeros, extras


@helper
def _count_similar(ps: Array, row: int, first: int) -> int:
    """How many p from this one on are within a factor 12. Below 100, all take the same steps.

    One p much larger than its neighbours would force its small steps on them.
    """
    count = 1
    while count < min(WIDTH, ps.shape[1] - first):
        low = abs(ps[row, first]) + 100
        high = abs(ps[row, first + count]) + 100
        if high > 12 * low or low > 12 * high:
            break
        count += 1
    return count


@helper
def _lane(work: Array, slot: int, lane: int) -> complex:
    return complex(work[2 * WIDTH * slot + lane], work[2 * WIDTH * slot + WIDTH + lane])


@helper
def _put_lane(work: Array, slot: int, lane: int, value: complex) -> None:
    work[2 * WIDTH * slot + lane] = value.real
    work[2 * WIDTH * slot + WIDTH + lane] = value.imag


@helper
def _integrate_lanes(
    work: Array, mu: float, far: float, kappa: float, points: Array, dimension: int, cutoff: float
) -> None:
    """Eight problems, from the input slots of ``work`` to its other ones."""
    zero = broadcast(0j)
    one = broadcast(1 + 0j)
    equation = load(work, _K_SQUARED, zero), load(work, _P, zero), mu, dimension
    s, reached, condition = _starting_point(equation, far, points, cutoff)
    state, at_centre, centre_deficit = _initial_values(equation, condition, s, far, kappa)
    outward = 1.0 if far < 0 else -1.0

    # Each point gets f, and 1 - f, relative to the next one outwards. Those too deep get 0 and 1.
    for point in range(points.size):
        store(work, _POINTS + 2 * point, zero)
        store(work, _POINTS + 2 * point + 1, one)
    has_centre = condition == _CENTRE_SERIES and reached < points.size
    for stop in range(reached, -1, -1):
        is_centre = has_centre and stop == reached
        ratio, deficit = (at_centre, centre_deficit) if is_centre else (one, zero)
        target = points[stop - 1] if stop else 0.0
        state, ratio, deficit = _advance(equation, state, target, outward, ratio, deficit)
        if stop < reached or is_centre:
            store(work, _POINTS + 2 * stop, ratio)
            store(work, _POINTS + 2 * stop + 1, deficit)

    # Multiply those ratios up, from the exit's wall inwards.
    s, _, derivative, far_flux, zeros, volume, integral, deficit_integral = state
    profile = one * (np.nan if math.isnan(s) else 1.0)
    deficit = zero
    for point in range(points.size):
        deficit += profile * load(work, _POINTS + 2 * point + 1, zero)
        profile *= load(work, _POINTS + 2 * point, zero)
        store(work, _POINTS + 2 * point, profile)
        store(work, _POINTS + 2 * point + 1, deficit)
    store(work, _SLOPE, derivative * outward)
    store(work, _ZEROS, zero + zeros)
    if dimension:
        store(work, _MEAN, integral / volume)
        store(work, _MEAN_DEFICIT, deficit_integral / volume)
    store(work, _FAR_FLUX, far_flux)


@helper
def _starting_point(
    equation: Equation, far: float, points: Array, cutoff: float
) -> tuple[float, int, int]:
    """The s at which to begin, how many points lie outside it, and the initial condition there.

    Where f decays fast, the far wall is not felt, and it saves steps to begin nearer. This walks
    inwards from the exit's wall and adds up the WKB ``decay``, in e-foldings. Once that is as large
    as is ``needed``, a wrong initial condition would die out before it reaches any point. Each
    point that is passed raises ``needed``, and points beyond the ``cutoff`` count as 0.

    The walk ends with the best condition that it can have: `_REGULAR`, which is exact, wherever
    |p| r² is small enough; near the centre, mode 0's series; otherwise `_WKB` at a safe depth; and
    the `_FAR_WALL` if it gets there first.
    """
    k2, p, mu, dimension = equation
    is_mode_0 = dimension > 0
    order2 = k2 + mu * mu / 4  # ν², of the Bessel functions
    p_size = math.sqrt(largest(abs2(p)))
    order_size = largest(abs1(order2))
    least = smallest(order2)
    counts_zeros = largest(abs1(imag(p)) + abs1(imag(k2))) == 0 and smallest(p) < 0
    if far > 0 and counts_zeros and smallest(k2 + p * math.exp(2 * far)) < 0:
        return far, points.size, _FAR_WALL  # a mode trapped by the outer wall has zeros to count
    if far < 0 and math.sqrt(order_size + p_size) * abs(far) < _NEGLIGIBLE / 2:
        return far, points.size, _FAR_WALL  # too thin for any decay

    # `_REGULAR` serves where |p| r² is below this. Beyond, its continued fraction is slow, and
    # would skip zeros, which lie past z = ν. With none to count, 8ν² + 1e5 still takes few terms.
    regular_limit = 0.0
    if not is_mode_0 and far <= 0:
        regular_limit = max(least if counts_zeros or least <= 0 else 8 * least + 1e5, 1)
    off_centre = points.size - (1 if points.size and points[-1] == -np.inf else 0)
    to_reach = points.size if is_mode_0 else off_centre  # the other modes vanish at the centre
    needed = _NEGLIGIBLE if is_mode_0 else _NEGLIGIBLE / 2  # a reflection goes there and back
    if 4 * p_size < min(least, regular_limit):  # then Re √(ν² + p r²) > 0.86 ν
        rate = 0.86 * math.sqrt(least) - abs(mu) / 2
        if rate * abs(far) >= needed and (not off_centre or rate * abs(points[0]) >= cutoff):
            return 0.0, 0, _REGULAR  # nothing inside matters

    inward = -1.0 if far < 0 else 1.0
    s = 0.0
    r_squared = 1.0
    decay = 0.0
    reached = 0
    deepest = 0.0  # of the points that have been reached
    is_deep_enough = False
    begin = 0.0  # where it became so
    for _ in range(_MOST_STEPS):
        while reached < off_centre and abs(points[reached]) <= abs(s):
            deepest = points[reached]
            reached = reached + 1
            # The reflection must be below the cut-off, or below the rounding of f at this point.
            needed = max(needed, min((cutoff + decay) / 2, decay + _NEGLIGIBLE / 2))
            is_deep_enough = False
        if decay >= needed and not is_deep_enough:
            begin = s
            is_deep_enough = True
        is_done = is_deep_enough and (decay >= cutoff or reached == to_reach or s == far)
        only_centre_is_left = far == -np.inf and reached == off_centre
        if (is_done or only_centre_is_left) and p_size * math.exp(2 * deepest) < regular_limit:
            return deepest, reached, _REGULAR
        if only_centre_is_left and p_size * r_squared < regular_limit:
            return s, reached, _REGULAR
        if only_centre_is_left and is_mode_0 and p_size * r_squared <= mu + 2:
            return s, reached, _CENTRE_SERIES
        if is_done:
            return begin, reached, _WKB
        if s == far:
            return s, points.size, _FAR_WALL
        length = min(0.25, 6 / math.sqrt(order_size + p_size * r_squared + 1e-300), abs(far - s))
        stretch = math.exp(inward * length)
        decay += (smallest(root(order2 + p * (r_squared * stretch))) - abs(mu) / 2) * length
        s = far if length == abs(far - s) else s + inward * length
        r_squared *= stretch * stretch
    return np.nan, 0, _WKB


@helper
def _initial_values(
    equation: Equation, condition: int, s: float, far: float, kappa: float
) -> tuple[State, Lanes, Lanes]:
    """The state at s. With `_CENTRE_SERIES`, also f and 1 - f at the centre."""
    k2, p, mu, dimension = equation
    zero = broadcast(0j)
    one = broadcast(1 + 0j)
    outward = 1.0 if far < 0 else -1.0
    radius = math.exp(s)
    volume = 0.0
    if dimension:
        volume = radius**dimension * -math.expm1(dimension * (far - s)) / dimension
    value = 1.0
    far_flux = integral = at_centre = centre_deficit = zero
    deficit_integral = one * volume  # as if f were 0 in all that lies behind
    if condition == _FAR_WALL:
        value = 0.0 if kappa == np.inf else 1.0
        far_flux = one * (1.0 if kappa == np.inf else kappa * radius)
        derivative = far_flux * outward
    elif condition == _WKB:
        derivative = root(k2 + mu * mu / 4 + p * radius**2) * outward - mu / 2
    elif condition == _REGULAR:
        order = root(k2 + mu * mu / 4)
        derivative = k2 / (order + mu / 2) if mu > 0 else order - mu / 2
        derivative += _bessel_ratio(order, p * radius**2)
    else:
        change, slope, mean = _centre_series(mu / 2, p * radius**2, dimension)
        at_centre = 1.0 / (change + 1.0)
        centre_deficit = change * at_centre
        derivative = slope * at_centre
        integral = (mean + 1.0) * at_centre * volume
        deficit_integral = (change - mean) * at_centre * volume
    state = s, value, derivative, far_flux, broadcast(0.0), volume, integral, deficit_integral
    return state, at_centre, centre_deficit


@helper
def _advance(
    equation: Equation, state: State, target: float, outward: float, ratio: Lanes, deficit: Lanes
) -> tuple[State, Lanes, Lanes]:
    """Step to s = ``target``. ``ratio`` and ``deficit`` are f and 1 - f at a point behind."""
    k2, p, mu, dimension = equation
    s, value, derivative, far_flux, zeros, volume, integral, deficit_integral = state
    order = root(k2 + mu * mu / 4)
    fixed_wave = abs(mu) / 2 + largest(abs1(imag(order)))
    p_wave = math.sqrt(1.3 * math.sqrt(largest(abs2(p))))
    growth = largest(abs1(real(order)))
    while outward * (target - s) > 0:
        radius = math.exp(s)
        pace = max((p_wave * radius + fixed_wave) / _WAVE_STEP, growth / _GROWTH_STEP)
        left = abs(target - s)
        steps = math.ceil(left * max(pace, 1 / _LONGEST_STEP))
        next_s = target if steps <= 1 else s + outward * left / steps
        if next_s == s:  # p is so large that a step is lost in rounding
            derivative = broadcast(1 + 0j) * np.nan
            s = target
            break
        u = math.expm1(next_s - s)
        change, slope, step_integral = _taylor_step(equation, value, derivative, radius, u)
        zeros += negative(change + value)
        rescale = 1.0 / (change + value)  # makes f 1 again, and shrinks all that lies behind
        derivative = slope * rescale * ((1 + u) / u)
        ratio = ratio * rescale * value
        deficit = (deficit + change) * rescale
        far_flux = far_flux * rescale
        if dimension:
            added = radius**dimension * math.expm1(dimension * (next_s - s)) / dimension
            volume += added
            step_integral *= radius**dimension * u
            integral = (integral + step_integral + value * added) * rescale
            deficit_integral = (deficit_integral + change * volume - step_integral) * rescale
        s = next_s
        value = 1.0
    state = s, value, derivative, far_flux, zeros, volume, integral, deficit_integral
    return state, ratio, deficit


@helper
def _taylor_step(
    equation: Equation, value: float, derivative: Lanes, radius: float, u: float
) -> tuple[Lanes, Lanes, Lanes]:
    """From f and df/ds at r, go to r(1 + u), by the recurrence for the terms of a series in u.

    With q = p r², the coefficients a_i of f = Σ a_i uⁱ follow from the equation, term by term:

        (i + 1)(i + 2) a_(i+2) = (k² - i(i + μ)) a_i - (i + 1)(2i + 1 + μ) a_(i+1)
                                 + q (a_i + 2 a_(i-1) + a_(i-2)).

    Returns the change in f, u df/du, and the volume integral of that change divided by u rᵈ.
    """
    k2, p, mu, dimension = equation
    zero = broadcast(0j)
    q = p * radius**2 * (u * u)
    k2 = k2 * (u * u)
    older = zero
    old = zero
    current = zero + value
    latest = derivative * u
    linear = (dimension - 1) * u
    square = (dimension - 2) * u * u  # of (1 + u)ᵈ⁻¹
    change = latest
    slope = latest
    integral = latest * (0.5 + linear / 3 + square / 4)
    for i in range(_MOST_TERMS):
        term = (k2 - i * (i + mu) * u * u) * current + q * (
            current + old * (2 * u) + older * (u * u)
        )
        term *= _RECIPROCALS[i] * _RECIPROCALS[i + 1]
        term -= latest * (u * (2 * i + 1 + mu) * _RECIPROCALS[i + 1])
        older, old, current, latest = old, current, latest, term
        change += term
        slope += term * (i + 2.0)
        if dimension:
            weight = _RECIPROCALS[i + 2] + linear * _RECIPROCALS[i + 3]
            integral += term * (weight + square * _RECIPROCALS[i + 4])
        if i % 4 == 3 and largest(abs1(latest) + abs1(current) - abs1(slope) * 5e-17) <= 0:
            break
    return change, slope, integral


@helper
def _centre_series(order: float, q: Lanes, dimension: int) -> tuple[Lanes, Lanes, Lanes]:
    """For F = 0F1(; order + 1; q/4): F - 1, dF/ds, and the mean of F - 1 over the volume."""
    term = broadcast(1 + 0j)
    change = broadcast(0j)
    slope = change
    mean = change
    for i in range(1, 17):  # |q| <= 2 (order + 1), so the terms fall as 1/(2ⁱ i!)
        term *= q * (0.25 / (i * (order + i)))
        change += term
        slope += term * (2.0 * i)
        mean += term * (dimension / (dimension + 2.0 * i))
    return change, slope, mean


@helper
def _bessel_ratio(order: Lanes, q: Lanes) -> Lanes:
    """z I_(ν+1)(z) / I_ν(z) at z² = q, from Gauss's continued fraction."""
    unit = 2 / (largest(abs1(order)) + math.sqrt(largest(abs1(q))) + 8)  # keeps the terms near 1
    a = q * (0.25 * unit * unit)
    b = (order + 1.0) * unit
    numerator_before = broadcast(0j)
    numerator = broadcast(1 + 0j)
    denominator_before = broadcast(1 + 0j)
    denominator = b
    gap = broadcast(1.0)  # between two convergents, times their denominators
    modulus = real(root(broadcast(0j) + abs2(a)))
    for i in range(2000):
        b += unit
        numerator_before, numerator = numerator, b * numerator + a * numerator_before
        denominator_before, denominator = denominator, b * denominator + a * denominator_before
        gap *= modulus
        if i % 2 and largest(gap - abs1(numerator) * abs1(denominator_before) * 3e-17) <= 0:
            break
    return q * numerator / denominator * (0.5 * unit)
