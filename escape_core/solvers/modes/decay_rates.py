"""Decay rates, the poles of the transform, by eigenvalue counting and safeguarded root finding.

A rate is bracketed by counting those below a trial value, so none is skipped, and a pole of the
coupling is never taken for one. The trial values come from the transform itself, which near a
rate λ is A/(λ + p) + B.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from escape_core.geometry.starts import UNIFORM
from escape_core.interfaces.transform import Query
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING, Estimate
from escape_core.solvers.modes.convergence import set_groups
from escape_core.solvers.modes.mode_nodes import MOST_RESONANT
from escape_core.solvers.modes.separable import Separable

RATE_FLOOR = 2e-13  # the relative error of the radial functions, as it shows in a rate
_MOST_ITERATIONS = 400  # enough to cross all of double precision, and to bisect to its last digit

# For some rows and a trial rate of each: how many rates lie below it, and 1/transform as
# [level, row].
Probe = Callable[[Array, Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Search:
    """Where each set's search for a rate begins or has ended. All are arrays over the sets."""

    rate: Array
    slope: Array  # of 1/transform there, or NaN
    at_rest: Array  # 1/transform at p = 0, if that says anything about this rate; or NaN
    # Whether the residues are positive and add up to 1. Some rate then lies within |1/transform|.
    is_bounded: Array

    @classmethod
    def from_mean(cls, mean: Array, is_bounded: Array) -> "Search":
        return cls(1 / mean, np.full(mean.size, -1.0), 1 / mean, is_bounded)

    def take(self, rows: Array) -> "Search":
        return Search(*(each[rows] for each in vars(self).values()))


def _zero(x: Array, h: Array) -> Array:
    """Where h vanishes, from its last three samples: a Möbius function, or else a secant."""
    first = (h[2] - h[1]) / (x[2] - x[1])
    second = (h[2] - h[0]) / (x[2] - x[0])
    slope = (h[0] * first - h[1] * second) / (h[0] - h[1])
    return np.asarray(x[2] - h[2] / np.where(np.isfinite(slope), slope, first))


def find_rate(probe: Probe, rank: int, start: Search, precision: float) -> tuple[Search, Array]:
    """The rate at which the count reaches ``rank``, and how far a coarser level's may be off."""
    count = start.rate.size
    low = np.zeros(count)
    high = np.full(count, np.inf)
    stride = np.full(count, 1.3)
    x = np.full((3, count), np.nan)
    h = np.full((3, count), np.nan)
    x[2] = 0 * start.at_rest
    h[2] = start.at_rest
    trial = start.rate.copy()
    slope = start.slope.copy()
    moved = np.full((2, count), np.inf)
    rates = np.full(count, np.nan)
    scatter = np.full(count, np.inf)
    rows = np.flatnonzero((trial > 1e-300) & (trial < np.inf))
    for _ in range(_MOST_ITERATIONS):
        if not rows.size:
            break
        now = trial[rows]
        below, values = probe(rows, now)
        value = values[0]
        # Where too many modes oscillate to count, the rate may still lie lower.
        above = ~(below < rank)
        is_bounded = start.is_bounded[rows]
        is_next = is_bounded & (below == rank - 1) & (value >= 0)
        is_last = is_bounded & (below == rank) & (value <= 0)
        hi = np.minimum(high[rows], np.where(above, now, np.where(is_next, now + value, np.inf)))
        lo = np.maximum(low[rows], np.where(above, np.where(is_last, now + value, 0), now))
        high[rows] = hi
        low[rows] = lo
        scatter[rows] = np.where(is_bounded, np.abs(values).max(axis=0), np.inf)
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
        is_inside = (beyond > bounds[0]) & (beyond < bounds[1])
        # Where one residue is nearly all, the rate lies right at the bound.
        is_at_bound = (is_next | is_last) & (np.abs(beyond - now - value) < 0.01 * np.abs(value))
        beyond = np.where(is_at_bound & ~is_inside, now + value, beyond)
        trusted = (is_inside | is_at_bound) & (step < moved[0, rows] / 2)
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
    return Search(rates, slope, np.full(count, np.nan), start.is_bounded), scatter


def _probe(
    problem: Separable, rank: int, size: int, rows: Array, rates: Array
) -> tuple[Array, Array]:
    part = problem if rows.size == len(problem) else problem.take(rows)
    request = part.request(Query(p=-rates[:, None]), rank=rank)
    below = np.full(rows.size, np.nan)
    inverse = np.full((3, rows.size), np.nan)
    for sets in set_groups(request):
        field = part.scheme(request if sets.size == rows.size else request.take(sets)).field(size)
        assert field.rates_below is not None
        value = field.particular + field.flux * field.response
        below[sets] = field.rates_below[:, 0]
        inverse[:, sets] = 1 / value[:, :, 0, 0].real
    return below, inverse


def _sizes(problem: Separable) -> list[int]:
    """Each twice the last, so that the change between two exceeds the later one's error."""
    sizes = problem.scheme(problem.request(Query(p=np.zeros((len(problem), 1))), rank=1)).sizes
    return [size for size in sizes if size % 3 == 0]


def _first_guess(problem: Separable) -> Search:
    mean = problem.with_rtol(0.1).mean_time(UNIFORM).value[:, 0, 0]
    return Search.from_mean(mean, problem.is_self_adjoint())


def rough_rate(problem: Separable) -> Array:
    """The first rate to within a quarter at worst, from a small basis."""
    probe = partial(_probe, problem, 1, _sizes(problem)[:2][-1])
    return find_rate(probe, 1, _first_guess(problem), 0.25)[0].rate


def _converged_rate(problem: Separable, rank: int, start: Search) -> tuple[Array, Array]:
    """With a basis that grows; and its error."""
    # A later mode may not show in the mean, and is then only bisected.
    precision = max(problem.rtol / (20 if rank == 1 else 400), 8 * ROUNDING)
    sizes = _sizes(problem)
    # Fewer functions could not tell this mode's shape, or would rarely be enough on their own.
    fewest = max(2 * (rank - 1) / problem.exits.count, 12 * bool(start.is_bounded.all()))
    rates = np.full(len(problem), np.inf)
    errors = np.full(len(problem), np.inf)
    rows = np.arange(len(problem))
    for size in (size for size in sizes if size >= min(fewest, sizes[-2:][0])):
        part = problem.take(rows)
        found, scatter = find_rate(partial(_probe, part, rank, size), rank, start, precision)
        # A search that has ended against the limit of the count has found nothing.
        beyond = part.request(Query(p=-found.rate[:, None] * (1 + 2 * precision)), rank=1)
        found.rate[beyond.resonant > MOST_RESONANT] = np.nan
        change = np.fmin(np.abs(found.rate - rates[rows]), 2 * scatter) if size else 0
        floor = (RATE_FLOOR * (1 + size / 48) + precision) * found.rate
        rates[rows] = found.rate
        errors[rows] = change + floor
        is_open = (change + floor > problem.rtol * found.rate) & (change >= floor)
        rows = rows[is_open]
        start = found.take(is_open)
        if not rows.size:
            break
    return rates, errors


def decay_rates(problem: Separable, count: int) -> Estimate:
    """The ``count`` smallest rates, as [set, rank]. With one exit, those of the even modes."""
    if np.all(problem.instant_share() >= 1):
        return Estimate.certain(np.full((len(problem), count), np.inf))
    rates = np.empty((len(problem), count))
    errors = np.empty((len(problem), count))
    unknown = np.full(len(problem), np.nan)
    start = _first_guess(problem)
    for index in range(count):
        rates[:, index], errors[:, index] = _converged_rate(problem, index + 1, start)
        # Off the last rate, and off any simple multiple of it.
        start = Search(1.0123 * rates[:, index], unknown, unknown, start.is_bounded)
    return Estimate.judged(rates, errors, problem.rtol * rates)
