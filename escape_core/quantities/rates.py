"""Decay rates; and the rough ones by which other quantities place their contours, found once."""

from collections.abc import Callable

import numpy as np

from escape_core.geometry.starts import Start
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import Problem

# A contour shifted by a rate this close keeps its relative accuracy until the tail underflows.
_ROUGH = 1e-3


def decay_rates(problem: Problem, _: Start, *, count: int) -> Estimate:
    """As [set, rank, 1]."""
    return problem.decay_rates(count)[:, :, None]


def _just_below_first_rate(problem: Problem) -> Array:
    rate = problem.with_rtol(_ROUGH).decay_rates(1)[:, 0]
    return rate.value * (1 - 1e-4) - np.minimum(rate.error, rate.value / 2)


def _rounded_rate(problem: Problem) -> Array:
    if (rate := problem.rough_rate()) is None:
        rate = problem.with_rtol(0.1).decay_rates(1).value[:, 0]
    return 2 ** (np.floor(2 * np.log2(rate)) / 2)


def _remembered(problem: Problem, find: Callable[[Problem], Array], name: str) -> Array:
    known = problem.cache.get(name, lambda: np.empty(0))
    known = np.append(known, np.full(max(problem.numbers.max() + 1 - known.size, 0), -1.0))
    if (missing := known[problem.numbers] < 0).any():
        known[problem.numbers[missing]] = find(problem.take(missing))
    problem.cache[name] = known
    return known[problem.numbers]


def first_rate(problem: Problem) -> Array:
    """Slightly less than the first decay rate; NaN if that is beyond double precision."""
    return _remembered(problem, _just_below_first_rate, "first rate")


def circle_rate(problem: Problem) -> Array:
    """Roughly the same, rounded down to a power of √2, so that parameter sets share their p."""
    return _remembered(problem, _rounded_rate, "circle rate")
