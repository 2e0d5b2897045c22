"""The rough rates by which moments and distributions place their contours, found once a cell."""

from collections.abc import Callable

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.quantities.decay_rates import decay_rates, rough_rate
from escape_core.schemes.method_choice import Problem

# A contour shifted by a rate this close keeps its relative accuracy until the tail underflows.
_ROUGH = 1e-3


def _just_below_first_rate(problem: Problem) -> Array:
    rate = decay_rates(problem.with_rtol(_ROUGH), 1)[:, 0]
    return np.asarray(rate.value * (1 - 1e-4) - np.minimum(rate.error, rate.value / 2))


def _remembered(problem: Problem, name: str, find: Callable[[Problem], Array]) -> Array:
    known = problem.memo.get(name, np.empty(0))
    known = np.append(known, np.full(max(problem.numbers.max() + 1 - known.size, 0), -1.0))
    if (missing := known[problem.numbers] < 0).any():
        known[problem.numbers[missing]] = find(problem.take(missing))
    problem.memo[name] = known
    return known[problem.numbers]


def first_rate(problem: Problem) -> Array:
    """Slightly less than the first decay rate; NaN if that is beyond double precision."""
    return _remembered(problem, "first rate", _just_below_first_rate)


def circle_rate(problem: Problem) -> Array:
    """Roughly the same, rounded down to a power of √2, so that cells share their p."""
    return _remembered(
        problem, "circle rate", lambda own: 2 ** (np.floor(2 * np.log2(rough_rate(own))) / 2)
    )


def open_rate(problem: Problem) -> Array:
    """That for a wall that is all exit."""
    if problem.is_ring:
        return circle_rate(problem)
    return _remembered(problem, "open rate", lambda own: circle_rate(own.fully_open()))
