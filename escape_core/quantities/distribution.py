"""The survival and the density, by numerical inversion of their Laplace transforms.

The Bromwich integral is taken on the hyperbolas of `Contour`, shifted by the first decay rate.
Times are [set, t], and one row may stand for all.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.starts import PointStarts, Start
from escape_core.interfaces.transform import Levels, Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.contour import Contour, windows
from escape_core.numerics.error_control import Estimate, Refinement
from escape_core.numerics.rows import equal_rows, in_rows, pieces
from escape_core.problem import Problem
from escape_core.quantities.boundary_values import boundary_values
from escape_core.quantities.rates import first_rate

EARLIEST = 1e-30
_UNDERFLOW = 900.0  # rate × t past which nothing is left, whatever the prefactor
OUT_OF_REACH = 52.0  # distance²/4t at which fewer than 1e-20 of the particles have come so far
_TAIL_SLACK = 30.0  # the tail aims at this many times rtol, relative to its own size
_TIMES_AT_ONCE = 4096

# From a solution, its p[set, i] and the numbers of its points, to the transform to invert.
Invertible = Callable[[Transform, Array, Array], Levels]


def survival_transform(solved: Transform, *_: Array) -> tuple[Array, Array]:
    return solved.value()


def _density_transform(solved: Transform, *_: Array) -> tuple[Array, Array]:
    return solved.density()


def by_transport(problem: Problem) -> Iterator[tuple[Array, tuple[float, float]]]:
    """Parameter sets whose drift, rounded up, lets them share the shape of a contour."""
    drift, distance, _ = problem.transport()
    # Beyond a distance of 4 the contour's own angle is the limit.
    rounded = 2 ** np.ceil(np.log2([np.maximum(drift, 0.5) ** 2, np.clip(distance, 1 / 64, 4)]))
    table = np.where(drift > 0, [np.sqrt(rounded[0]), np.where(drift > 2, rounded[1], 4)], 0).T
    for rows in equal_rows(table):
        yield rows, (float(table[rows[0], 0]), float(table[rows[0], 1]))


def carried_until(problem: Problem) -> Array:
    """Until a strong drift has done its carrying, the shifted transform is too large."""
    delay = problem.transport()[2]
    return np.where(first_rate(problem) * delay < 3, 0, 1.7 * delay)


@dataclass(frozen=True)
class Inversion:
    """How to turn one transform into a function of time."""

    problem: Problem
    start: Start
    transform: Invertible
    through: int | None = None
    source: Start | None = None

    def at(self, t: Array, goal: Array, wanted: Array, *, shifted: bool) -> Estimate:
        """At the ``wanted`` [set, t, point], aiming at an error of ``goal[set, t]``; else 0."""
        result = Estimate.certain(np.zeros(wanted.shape))
        problem = self.problem
        result.put(wanted & (t < EARLIEST)[:, :, None], Estimate.failed())
        wanted = wanted & (t >= EARLIEST)[:, :, None]
        late = np.zeros(wanted.shape[:2], bool)
        if shifted:
            late |= t > carried_until(problem)[:, None]
        for shift in (True, False):
            chosen = wanted.any(axis=2) & (late == shift)
            rate = first_rate(problem) * shift if shifted else np.zeros(len(problem))
            for group, transport in by_transport(problem) if chosen.any() else ():
                group_times = in_rows(t, group)
                covered = chosen[group] if len(group_times) > 1 else chosen[group].any(axis=0)[None]
                for last, decades, within in windows(group_times, covered):
                    within = within & chosen[group]
                    rows = np.flatnonzero(within.any(axis=1))
                    contour = Contour(last, decades, rate[group], transport).take(rows)
                    times = np.flatnonzero(within.any(axis=0))
                    for part in (times[piece] for piece in pieces(times.size, _TIMES_AT_ONCE)):
                        index = np.ix_(group[rows], part)
                        mask = wanted[index] & within[np.ix_(rows, part)][:, :, None]
                        inverted = self._on_contour(
                            group[rows],
                            contour,
                            in_rows(group_times, rows)[:, part],
                            goal[index],
                            mask,
                        )
                        kept = result[index]
                        kept.put(mask, inverted[mask])
                        result.put(index, kept)
        return result

    def _on_contour(
        self, rows: Array, contour: Contour, t: Array, goal: Array, wanted: Array
    ) -> Estimate:
        problem = self.problem.take(rows)
        p = contour.p
        share = np.clip(t / contour.last[:, None], 10.0**-contour.decades / 1.01, 1)
        kernel = contour.kernel(share) if len(share) == 1 else None

        def derive(solved: Transform, sets: Array, points: Array) -> Refinement:
            own_contour = contour.take(sets)
            weights = own_contour.kernel(share[sets]) if kernel is None else kernel
            by_level, noise = own_contour.invert(weights, *self.transform(solved, p[sets], points))
            decay = np.exp(-own_contour.shift[:, None] * in_rows(t, sets))[:, :, None]
            # The goal, unless a large value, or a tail with a large prefactor, asks for less.
            size = np.abs(by_level[0]) * decay
            in_tail = np.minimum(_TAIL_SLACK * size, 1) if self.source is None else 0
            slack = problem.rtol * np.maximum(size, in_tail)
            return by_level * decay, noise * decay, np.maximum(goal[sets, :, None], slack)

        query = Query(self.start.in_sets(rows), p, self.through, source=self.source)
        extra = 0 if kernel is not None else 6 * p[0].size * t.shape[1]
        return problem.converge(query, derive, wanted, extra=extra)

    def decaying(self, t: Array, goal: Array, at_first: float) -> Estimate:
        """For a function that is ``at_first`` until a particle can have left, and then dies out."""
        problem = self.problem
        start = self.start
        shape = (len(problem), t.shape[1], len(start))
        early = np.broadcast_to((t == 0)[:, :, None], shape)
        if isinstance(start, PointStarts) and problem.is_exact:
            reach = problem.distance_to_exit(start, t) ** 2 / (4 * t[:, :, None])
            early = early | ((reach >= OUT_OF_REACH) & np.isfinite(t)[:, :, None])
        wanted = ~early & (first_rate(problem)[:, None] * t < _UNDERFLOW)[:, :, None]
        inverted = self.at(t, goal, start.only_live(wanted), shifted=True)
        value = np.where(early, at_first, inverted.value)
        if problem.is_exact:
            value = np.clip(value, 0, at_first or np.inf)
        return Estimate.judged(value, inverted.error, problem.rtol * np.maximum(np.abs(value), 1))


def _goal(problem: Problem, t: Array) -> Array:
    """rtol, and less where an absolute goal would lose the tail."""
    return np.asarray(
        problem.rtol * np.minimum(_TAIL_SLACK * np.exp(-first_rate(problem)[:, None] * t), 1)
    )


@boundary_values(rate=first_rate)
def survival(problem: Problem, start: Start, t: Array) -> Estimate:
    return Inversion(problem, start, survival_transform).decaying(t, _goal(problem, t), 1.0)


@boundary_values(rate=first_rate)
def density(problem: Problem, start: Start, t: Array, *, through: int | None = None) -> Estimate:
    """Of leaving at all, or ``through`` one exit."""
    if through is not None and not problem.is_open(through).any():
        return Estimate.certain(0.0)
    goal = np.fmin(
        _goal(problem, t) * np.maximum(first_rate(problem)[:, None], 1 / t), problem.rtol
    )
    inversion = Inversion(problem, start, _density_transform, through)
    inverted = inversion.decaying(t, goal, 0.0)
    if np.any(t == 0):
        at_first = problem.first_density(start, through)[:, None]
        inverted = replace(inverted, value=np.where((t == 0)[:, :, None], at_first, inverted.value))
    if through is not None:
        inverted.put(~problem.is_open(through), Estimate.certain(0.0))
    return inverted
