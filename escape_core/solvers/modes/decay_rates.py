"""Decay rates: the poles of the transform on the negative real axis.

A rate is bracketed by counting those below a trial value, so none is skipped, and a pole of the
coupling is never taken for one. The trial values come from the transform itself, which near a
rate λ is A/(λ + p) + B.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING, Estimate
from escape_core.problem import Query
from escape_core.solvers.modes.convergence import cell_groups
from escape_core.solvers.modes.mode_nodes import MOST_RESONANT
from escape_core.solvers.modes.separable import Separable

RATE_FLOOR = 2e-13  # the relative error of the radial functions, as it shows in a rate
_MOST_TRIALS = 400  # enough to cross all of double precision, and to bisect to its last digit

# For some rows and a trial rate of each: how many rates lie below it, and 1/transform.
Probe = Callable[[Array, Array], tuple[Array, Array]]


def _zero(x: Array, h: Array) -> Array:
    """Where h vanishes, from its last three samples: a Möbius function, or else a secant."""
    first = (h[2] - h[1]) / (x[2] - x[1])
    second = (h[2] - h[0]) / (x[2] - x[0])
    slope = (h[0] * first - h[1] * second) / (h[0] - h[1])
    return np.asarray(x[2] - h[2] / np.where(np.isfinite(slope), slope, first))


def find_rate(
    probe: Probe, rank: int, guess: Array, anchor: Array, precision: float
) -> tuple[Array, Array]:
    """The rate at which the count reaches ``rank``, and the slope of 1/transform there.

    ``anchor`` is a guess of that slope, or NaN.
    """
    count = guess.size
    low = np.zeros(count)
    high = np.full(count, np.inf)
    stride = np.full(count, 1.3)
    x = np.full((3, count), np.nan)
    h = np.full((3, count), np.nan)
    trial = guess.copy()
    slope = anchor.copy()
    moved = np.full((2, count), np.inf)
    rates = np.full(count, np.nan)
    rows = np.flatnonzero((guess > 1e-300) & (guess < np.inf))
    for _ in range(_MOST_TRIALS):
        if not rows.size:
            break
        now = trial[rows]
        below, value = probe(rows, now)
        above = below >= rank
        # Where too many modes oscillate to count, the rate may still lie lower.
        unknown = np.isnan(below)
        high[rows] = hi = np.where(above | unknown, now, high[rows])
        low[rows] = lo = np.where(above | unknown, low[rows], now)
        x[:, rows] = np.vstack([x[1:, rows], now])
        h[:, rows] = np.vstack([h[1:, rows], value])
        secant = (h[2, rows] - h[1, rows]) / (x[2, rows] - x[1, rows])
        slope[rows] = np.where(np.abs(x[2, rows] / x[1, rows] - 1) > 1e-9, secant, slope[rows])
        aim = _zero(x[:, rows], h[:, rows])
        aim = np.where(np.isfinite(aim), aim, now - value / slope[rows])
        # Step just past the zero, so that the other side of the bracket closes in too.
        beyond = aim * (1 + np.where(above, -0.45, 0.45) * precision)
        reach = stride[rows]
        bounds = np.where(lo > 0, lo, hi / reach), np.where(hi < np.inf, hi, lo * reach)
        step = np.abs(beyond - now)
        trusted = (beyond > bounds[0]) & (beyond < bounds[1]) & (step < moved[0, rows] / 2)
        closed = (lo > 0) & (hi < np.inf)
        halved = np.where(closed, np.sqrt(lo) * np.sqrt(hi), np.where(lo > 0, bounds[1], bounds[0]))
        trial[rows] = np.where(trusted, beyond, halved)
        moved[:, rows] = moved[1, rows], np.abs(trial[rows] - now)
        # Long strides are for leaving an exponentially small first rate behind.
        longest = np.where(lo > 0, np.maximum(4, now**-0.25), 1e10)
        stride[rows] = np.where(trusted, reach, np.minimum(reach**2, longest))
        done = hi - lo <= precision * lo
        rates[rows[done]] = np.clip(np.where(np.isfinite(aim), aim, now), lo, hi)[done]
        rows = rows[~done & (trial[rows] > 1e-305) & (trial[rows] < 1e300)]
    return rates, slope


def _probe(
    problem: Separable, rank: int, size: int, rows: Array, rates: Array
) -> tuple[Array, Array]:
    part = problem if rows.size == len(problem) else problem.take(rows)
    request = part.request(Query(p=-rates[:, None]), rank=rank)
    below = np.full(rows.size, np.nan)
    inverse = np.full(rows.size, np.nan)
    for cells in cell_groups(request):
        field = part.scheme(request if cells.size == rows.size else request.take(cells)).field(size)
        assert field.rates_below is not None
        value = field.particular + field.flux * field.response[0]
        below[cells] = field.rates_below[:, 0]
        inverse[cells] = 1 / value[:, 0, 0].real
    return below, inverse


def _sizes(problem: Separable) -> list[int]:
    """Each twice the last, so that the change between two exceeds the later one's error."""
    sizes = problem.scheme(problem.request(Query(p=np.zeros((len(problem), 1))), rank=1)).sizes
    return [size for size in sizes if size % 3 == 0]


def _guess(problem: Separable) -> Array:
    return np.asarray(1 / problem.with_rtol(0.1).mean_time(None).value[:, 0, 0])


def rough_rate(problem: Separable) -> Array:
    """The first rate to within some per cent, from a small basis."""
    probe = partial(_probe, problem, 1, _sizes(problem)[:2][-1])
    return find_rate(probe, 1, _guess(problem), np.full(len(problem), -1.0), 0.1)[0]


def decay_rates(problem: Separable, count: int) -> Estimate:
    """The ``count`` smallest rates, as [cell, rank]. With one exit, those of the even modes."""
    if np.all(problem.instant_share() >= 1):
        return Estimate.certain(np.full((len(problem), count), np.inf))
    sizes = _sizes(problem)
    rates = np.full((len(problem), count), np.nan)
    errors = np.full((len(problem), count), np.inf)
    guess = _guess(problem)
    for index in range(count):
        # A later mode may not show in the mean, and is then only bisected.
        precision = max(problem.rtol / (400 if index else 20), 8 * ROUNDING)
        rows = np.arange(len(problem))
        slope = np.full(len(problem), np.nan if index else -1.0)
        previous = np.full(len(problem), np.inf)
        for size in sizes:
            if 0 < size * problem.exits.count < min(2 * index, sizes[-2:][0] * problem.exits.count):
                continue  # too few functions to tell this mode's shape
            part = problem.take(rows)
            probe = partial(_probe, part, index + 1, size)
            located, slope[rows] = find_rate(probe, index + 1, guess[rows], slope[rows], precision)
            # A search that has ended against the limit of the count has found nothing.
            beyond = part.request(Query(p=-located[:, None] * (1 + 2 * precision)), rank=1).resonant
            located[(beyond > MOST_RESONANT)] = np.nan
            change = np.abs(located - previous[rows]) if size else 0 * located
            floor = (RATE_FLOOR * (1 + size / 48) + precision) * located
            rates[rows, index] = guess[rows] = previous[rows] = located
            errors[rows, index] = change + floor
            if not (
                rows := rows[(change + floor > problem.rtol * located) & (change >= floor)]
            ).size:
                break
        guess = guess * 1.0123  # off the last rate, and off any simple multiple of it
    return Estimate.judged(rates, errors, problem.rtol * rates)
