"""Decay rates: the poles of the transform on the negative real axis.

Rates are bracketed by counting those below a trial value, so none is skipped, and a pole of
the coupling is never taken for one.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from escape_core.geometry.domain import disk_constant
from escape_core.numerics.error_control import ROUNDING, Estimate
from escape_core.quantities.means import mean_time
from escape_core.schemes.method_choice import Problem
from escape_core.schemes.transform import Inertia

MOST_RATES = 200
_FLOOR = 2e-13


def _find(inertia: Callable[[float], Inertia], rank: int, guess: float, rtol: float) -> float:
    """The rate at which the count reaches ``rank``."""
    from scipy.optimize import brentq  # slow to import, and not needed for mean times

    low, high, stride = guess / 1.0123, guess * 1.0123, 1.3
    while inertia(low).count >= rank:
        low, high, stride = low / stride, low, min(stride**2, 1e10)
        if low < 1e-305:
            return np.nan
    while inertia(high).count < rank:
        # Long strides are for leaving an exponentially small first rate behind.
        low, high = high, high * stride
        stride = min(stride**2, max(4, high**-0.25))
    while high - low > rtol * high:
        below, above = inertia(low), inertia(high)
        if below.poles == above.poles and high < 4 * low:
            index = rank - 1 - below.poles
            crossing = partial(_eigenvalue, inertia, index, low)
            if crossing(1.0) * crossing(high / low) < 0:
                return low * float(brentq(crossing, 1.0, high / low, xtol=rtol, rtol=4 * ROUNDING))
        middle = float(np.sqrt(low) * np.sqrt(high))
        low, high = (low, middle) if inertia(middle).count >= rank else (middle, high)
    return (low + high) / 2


def _eigenvalue(inertia: Callable[[float], Inertia], index: int, unit: float, x: float) -> float:
    return float(inertia(x * unit).eigenvalues[index])


def decay_rates(problem: Problem, count: int) -> Estimate:
    """The ``count`` smallest rates of the modes that are even about the exit's centre."""
    if problem.leaves_at_once:
        return Estimate.certain(np.full(count, np.inf))
    scheme = problem.scheme()
    sizes = scheme.sizes(uniform=True, steady=True)[:7]
    counters = [cache(partial(scheme.inertia, problem.domain, size=size)) for size in sizes]
    rates, errors = np.full(count, np.nan), np.full(count, np.inf)
    guess = 1 / float(mean_time(problem.with_rtol(0.1), None).value[0, 0])
    precision = max(1e-3 * problem.rtol, 8 * ROUNDING)
    for index in range(count):
        if not 1e-300 < guess < np.inf:
            break
        previous = np.inf
        for size, inertia in zip(sizes, counters, strict=True):
            if 0 < size < min(2 * index, sizes[-2]):
                continue  # too few functions to tell this mode's shape
            guess = _find(inertia, index + 1, guess, precision)
            if np.isnan(guess):
                break
            change = abs(guess - previous) if size else 0.0
            floor = (_FLOOR * (1 + size / 48) + 2 * precision) * guess
            rates[index], errors[index], previous = guess, change + floor, guess
            if errors[index] <= problem.rtol * guess or change < floor:
                break
    return Estimate.judged(rates, errors, problem.rtol * rates)


def narrow_exit_rate(problem: Problem) -> Estimate:
    """The first rate to leading order in a narrow exit: 2π/(α_0 × area) without drift."""
    axial = problem.domain.axial(None, None)
    constant = disk_constant(problem.exit.eps, problem.exit.phi)
    if problem.is_ring or constant == 0:
        return Estimate.certain(np.inf)
    rate = (1 / constant + axial.slope[0]) / (axial.flux[0] * axial.profile[0, 0])
    return Estimate.judged(rate, _FLOOR * rate, np.inf)


def simplified_rate(problem: Problem) -> Estimate:
    """The first rate with C held at α_0: the first root of 1 + α_0 Λ_0."""
    if problem.is_ring:
        return Estimate.certain(np.inf)
    constant = float(disk_constant(problem.exit.eps, problem.exit.phi))

    def inertia(rate: float) -> Inertia:
        axial = problem.domain.axial(None, np.array([-rate]))
        assert axial.zeros is not None
        return Inertia(int(axial.zeros[0]), np.arctan(1 + constant * axial.slope.real))

    axial = problem.domain.axial(None, None)
    guess = 1 / float(axial.particular[0, 0] + constant * axial.flux[0])
    rate = _find(cache(inertia), 1, guess, 8 * ROUNDING) if 1e-300 < guess < np.inf else np.nan
    return Estimate.judged(np.array(rate), np.array(_FLOOR * rate), np.inf)
