"""The mean exit time of the first of N independent searchers: the integral of S(t)ᴺ.

For large N it is decided while 1 - S is tiny. So that is inverted, not S, on contours that keep
its digits. The integral is taken a window at a time, from late to early. Sᴺ only falls, so its
value at a window's beginning brackets what is left.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from escape_core.geometry.starts import PointStarts, Start
from escape_core.interfaces.transform import Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.contour import FULL_FOLDS, Contour
from escape_core.numerics.error_control import Estimate, Refinement
from escape_core.numerics.quadrature import Panels
from escape_core.numerics.rows import equal_rows
from escape_core.problem import Problem
from escape_core.quantities.boundary_values import boundary_values
from escape_core.quantities.distribution import EARLIEST, OUT_OF_REACH, by_transport
from escape_core.quantities.rates import first_rate

MOST_SEARCHERS = 10**6

_FEW = 1000  # searchers, whose mean needs no contour through the saddle
_FARTHEST_SHIFT = 40.0
_ROUGH_FOLDS = 16.0
_SPARE_FOLDS = 8.0  # by which a contour's own accuracy exceeds what its window needs


@cache
def _rule(decades: float, *, is_steep: bool) -> tuple[Array, Array]:
    """Shares of a window's last time, and rows of weights on them.

    Those are a finer and a coarser rule, and the first time times the value there. Sᴺ is steep
    from a start, where it falls within ln t = 1/ln N, and under a drift.
    """
    counts = (math.ceil(each * decades) for each in ((32, 24) if is_steep else (3, 2)))
    first = -decades * math.log(10)
    fine, coarse = (Panels(np.linspace(first, 0, count + 1), 16) for count in counts)
    shares = np.exp(np.concatenate([fine.points, coarse.points, [first]]))[None]
    row = np.repeat([0, 1, 2], [fine.points.size, coarse.points.size, 1])
    weights = np.concatenate([fine.weights, coarse.weights, [1]]) * shares
    return shares, np.where(row == np.arange(3)[:, None], weights, 0)


@dataclass(frozen=True)
class _Race:
    problem: Problem
    start: Start
    searchers: Array  # [set, N]
    end: Array  # [set]: the time from which Sᴺ counts as 0

    @property
    def decades(self) -> float:
        """Of a window. From a start, 1 - S changes by too many digits for a long one."""
        return 3.0 if self.start.is_uniform else 1 / 3

    @property
    def folds(self) -> float:
        """Of the contours' accuracy. Many searchers multiply its error."""
        return FULL_FOLDS + (8 if self.searchers.max() > _FEW else 0)

    def take(self, rows: Array) -> "_Race":
        start = self.start.in_sets(rows)
        return _Race(self.problem.take(rows), start, self.searchers[rows], self.end[rows])

    def windows(self, is_open: Array) -> Iterator[tuple[float, Array]]:
        """Each one's last time and its [set, N, point], while the caller finishes some of those.

        They end at round times, so that sets of one shape share their radial functions.
        """
        ratio = 10**self.decades
        unit = min(self.decades, 1)
        step = np.inf
        while is_open.any():
            latest = self.end[is_open.any(axis=(1, 2))].max()
            step = min(step - round(self.decades / unit), np.ceil(np.log10(latest) / unit))
            if (last := 10 ** (step * unit)) < EARLIEST:
                return
            yield last, is_open & (self.end > last / ratio)[:, None, None]

    def over(self, last: float, goal: Array, wanted: Array, folds: float) -> list[Estimate]:
        """The integral over a window, and Sᴺ at its first time times that time; 0 if not wanted."""
        sets, count, points = wanted.shape
        both = Estimate.certain(np.zeros((sets, 2 * count, points)))
        twice = np.tile(wanted, (1, 2, 1))
        for group, transport in by_transport(self.problem):
            if (rows := group[wanted[group].any(axis=(1, 2))]).size:
                contour = Contour(np.array([last]), self.decades, np.zeros(rows.size), transport)
                contour = replace(contour, folds=folds)
                both.put(rows, self.take(rows)._on_contour(contour, goal[rows], twice[rows]))
        both.put(~twice, Estimate.certain(0.0))
        return [both[:, :count], both[:, count:]]

    def _through_saddle(self, contour: Contour, wanted: Array) -> tuple[Problem, Contour]:
        """1 - S is about exp(-depth²/4t). Through that saddle, the terms are no larger.

        Beside an exit 1 - S is smaller still, but only as they cancel.
        """
        if not isinstance(self.start, PointStarts):
            return self.problem, contour
        last = np.full((len(self.problem), 1), contour.last[0])
        reach = self.problem.distance_to_wall(self.start, last)[:, 0] ** 2 / (4 * last)
        reach = np.min(reach, axis=1, where=wanted.any(axis=1), initial=_FARTHEST_SHIFT)
        growth = reach * 10**contour.decades
        # The inversion multiplies the transform by exp(growth), and the searchers by N.
        problem = self.problem.with_underflow_cutoff(
            float(growth.max() + np.log(self.searchers.max()))
        )
        return problem, replace(contour, shift=-growth / contour.last)

    def _on_contour(self, contour: Contour, goal: Array, wanted: Array) -> Estimate:
        start = self.start
        is_steep = not start.is_uniform or contour.transport[0] > 1
        shares, weights = _rule(contour.decades, is_steep=is_steep)
        problem, contour = self._through_saddle(contour, wanted)
        p = contour.p
        t = contour.last[0] * shares
        weights = contour.last[0] * weights
        kernel = contour.kernel(shares)

        def derive(solved: Transform, sets: Array, points: Array) -> Refinement:
            values, noise = solved.density()
            own_p = p[sets, :, None]
            gone, noise = contour.take(sets).invert(kernel, values / own_p, noise / abs(own_p))
            scale = np.exp(-contour.shift[sets, None] * t)[:, :, None]
            if isinstance(start, PointStarts) and problem.is_exact:
                distance = problem.take(sets).distance_to_exit(start.in_sets(sets), t)
                scale = scale * (distance[..., points] ** 2 / (4 * t[:, :, None]) < OUT_OF_REACH)
            hazard = -np.log1p(-np.minimum(np.where(scale > 0, gone * scale, 0), 1 - 1e-16))
            noise = np.where(scale > 0, noise * scale, 0)
            counts = self.searchers[sets, :, None, None]  # [set, N, t, point]
            is_counted = (t < self.end[sets, None])[:, None, :, None]
            sums = weights @ (np.exp(-counts * hazard[:, :, None]) * is_counted)
            fine, coarse, at_first = np.moveaxis(sums, -2, 0)
            sensitivity = counts * np.exp((1 - counts) * hazard[0, :, None]) * is_counted
            error_bounds = weights @ (sensitivity * noise[:, None])
            errors = np.hstack(
                [np.abs(fine - coarse)[0] + error_bounds[:, :, 0], error_bounds[:, :, 2]]
            )
            tolerance = goal[sets][..., points] + problem.rtol / 20 * np.abs(fine[0])
            return np.concatenate([fine, at_first], axis=2), errors, np.tile(tolerance, (1, 2, 1))

        extra = 8 * shares.size * wanted[0].size
        return problem.converge(Query(start, p), derive, wanted, extra=extra)

    def lower_bound(self, live: Array) -> Array:
        """Of the whole integral, from rough windows down to where Sᴺ is no longer tiny."""
        rough = replace(self, problem=self.problem.with_rtol(0.02))
        least = np.zeros(live.shape)
        folds = _ROUGH_FOLDS if self.start.is_uniform else self.folds
        searching = live.copy()
        for last, wanted in self.windows(searching):
            first = last / 10**self.decades
            integral, before = rough.over(last, np.full(live.shape, 1e-3 * first), wanted, folds)
            least = np.fmax(least, integral.value + before.value)
            searching &= ~wanted | (first > 100 * least) & np.isfinite(before.value)
        return least

    def integral(self) -> Estimate:
        rtol = self.problem.rtol
        live = self.start.only_live(np.ones((*self.searchers.shape, len(self.start)), bool))
        least = self.lower_bound(live)
        total = np.zeros(live.shape)
        error = np.zeros(live.shape)
        loss = np.full(live.shape, np.inf)  # how much less than its length all before may add
        is_open = live.copy()
        for last, wanted in self.windows(is_open):
            # Late windows add next to nothing, and need only the digits that the whole will show.
            goal = rtol / 20 * np.maximum(total, least / 10)
            folds = self.folds
            if self.start.is_uniform:  # and so do early ones
                needed = np.log(np.max(loss / goal, where=wanted, initial=10)) + _SPARE_FOLDS
                folds = np.fmin(4 * np.ceil(needed / 4), folds)
            integral, before = self.over(last, goal, wanted, folds)
            total += integral.value
            error += integral.error
            loss = np.where(wanted, np.abs(last / 10**self.decades - before.value), loss)
            is_done = wanted & ~(loss > rtol / 4 * total)
            total += np.where(is_done, before.value + loss / 3, 0)  # exact while 1 - S grows as √t
            error += np.where(is_done, before.error + 2 * loss / 3, 0)
            is_open &= ~is_done
        error[is_open] = np.inf
        return Estimate.judged(total, error, rtol * total)


@boundary_values(rate=first_rate)
def fastest_mean(problem: Problem, start: Start, searchers: Array) -> Estimate:
    """As [set, N, point]."""
    searchers = np.broadcast_to(searchers, (len(problem), searchers.shape[1]))
    # S(t) is below 1e-11 from this time on, since it is a delay and then an exponential at most.
    end = 32 / first_rate(problem) + 2 * problem.transport()[2]
    if start.is_uniform:  # with no delay either, S is below exp(-rate × t) from the beginning
        end = end / np.where(problem.is_self_adjoint(), searchers.min(axis=1), 1)
    if not isinstance(start, PointStarts) or searchers.max() <= _FEW:
        return _Race(problem, start, searchers, end).integral()
    # Starts share a contour only if they are about equally deep.
    gaps = problem.distance_to_wall(start, np.zeros((len(problem), 1)))[:, 0]
    depths = np.floor(4 * np.log2(np.nan_to_num(gaps).mean(axis=0) + 1e-9))
    result = Estimate.absent((*searchers.shape, len(start)))
    for points in equal_rows(depths[:, None]):
        result.put((..., points), _Race(problem, start.take(points), searchers, end).integral())
    return result
