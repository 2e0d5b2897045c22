"""Quantiles, by inverting a fine table of the cumulative hazard -ln(survival) in ln t."""

from dataclasses import dataclass

import numpy as np

from escape_core.geometry.starts import Starts, at_points, count_points, in_cells, only_live
from escape_core.numerics.arrays import Array
from escape_core.numerics.contour import Contour
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import pieces
from escape_core.problem import Problem, Query, Transform
from escape_core.quantities.distribution import EARLIEST, by_transport, carried_until
from escape_core.quantities.rates import first_rate
from escape_core.quantities.settling import settled

# A table has 384 rows a decade, for which a cubic errs by 1e-11. It spans two decades and a
# little more, so that neighbours overlap. Errors vary slowly, and are taken on every 16th row.
_STEP = np.log(10) / 384
_ROWS = 785
_COARSE = 16
_SHARES = np.exp(_STEP * np.arange(1 - _ROWS, 1))[None]
_FIRST_WINDOW = 5.0  # rate × its last time; it then holds most of an exponential
_POINTS_AT_ONCE = 256  # a table is large for each start


@dataclass(frozen=True)
class _Table:
    """The survival and t × density as [cell, row, point], both times exp(shift × t)."""

    survival: Array
    slope: Array
    decay: Array  # shift × t, as [cell, row]

    def hazard(self, cell: Array, row: Array, point: Array) -> Array:
        return np.asarray(
            self.decay[cell, row] - np.log(np.maximum(self.survival[cell, row, point], 1e-300))
        )

    def invert(self, cell: Array, point: Array, target: Array) -> tuple[Array, Array, Array, Array]:
        """The row and the share of a step at which the hazard is ``target``.

        Also the hazard's rise over that step, and how much of it the cubic leaves in doubt.
        """
        row = np.zeros(target.size, int)
        for stride in 2 ** np.arange(9, -1, -1):
            ahead = np.minimum(row + stride, _ROWS - 2)
            row = np.where(self.hazard(cell, ahead, point) < target, ahead, row)
        start = self.hazard(cell, row, point)
        rise = self.hazard(cell, row + 1, point) - start + 1e-300
        wanted = target - start
        left, right = (
            _STEP * self.slope[cell, i, point] / self.survival[cell, i, point]
            for i in (row, row + 1)
        )
        square = 3 * rise - 2 * left - right
        cube = left + right - 2 * rise
        x = np.clip(wanted / rise, 0, 1)
        for _ in range(3):
            miss = x * (left + x * (square + x * cube)) - wanted
            x = np.clip(
                x - miss / np.maximum(left + x * (2 * square + 3 * x * cube), rise / 4), 0, 1
            )
        miss = x * (left + x * (square + x * cube)) - wanted
        # The cubic errs by a 384th of the fourth difference.
        first = np.clip(row - 2, 0, _ROWS - 5)
        fourth = sum(
            c * self.hazard(cell, first + i, point) for i, c in enumerate((1, -4, 6, -4, 1))
        )
        return row + x, rise, miss, np.abs(fourth) / 100


def _in_window(
    problem: Problem,
    starts: Starts | None,
    contour: Contour,
    q: Array,
    wanted: Array,
    sampling: bool,
) -> Estimate:
    """Times for the ``wanted`` q[cell, i, point]. One outside the table is put far beyond it."""
    p = contour.p
    kernel = contour.kernel(_SHARES)

    def derive(solved: Transform, cells: Array, points: Array) -> tuple[Array, Array, Array]:
        cell_contour = contour.take(cells)
        (values, noise) = solved.value()
        t = contour.last[cells, None] * _SHARES
        slope = cell_contour.sums(kernel, solved.density()[0][0]) * t[:, :, None]
        table = _Table(cell_contour.sums(kernel, values[0]), slope, cell_contour.shift[:, None] * t)
        coarse, noise = cell_contour.invert(kernel[:, ::_COARSE], values, noise)
        doubts = np.stack([np.abs(coarse - coarse[0]).max(axis=0), noise]) / np.abs(coarse[0])
        doubts = np.maximum(doubts[:, :, 1:], doubts[:, :, :-1])

        cell, i, point = np.nonzero(mask := wanted[cells][..., points])
        levels = q[cells[cell], i, points[point]]
        place, rise, miss, rough = table.invert(cell, point, target := -np.log1p(-levels))
        truncation, noise = doubts[
            :, cell, np.clip(place.astype(int) // _COARSE, 0, doubts.shape[2] - 1), point
        ]
        outside = ((place == 0) & (miss > 0)) | ((place == _ROWS - 1) & (miss < 0))
        noise = noise + rough + np.abs(miss) * ~outside
        times = t[cell, 0] * np.exp(_STEP * place - outside * np.sign(miss))
        per_hazard = times * _STEP / np.abs(rise)
        tolerance = problem.rtol * (per_hazard / (1 - levels) if sampling else times)
        tolerance = np.where(
            outside, np.maximum(tolerance, per_hazard * np.abs(miss) / 2), tolerance
        )
        # Near the level of the errors themselves, the hazard's slope says nothing of the time.
        lost = (noise + 2 * truncation > 0.1 * target) & ~outside & (not sampling)
        parts = np.zeros((4, *mask.shape))
        parts[:, mask] = (
            times,
            times + truncation * per_hazard,
            noise * per_hazard,
            tolerance * ~lost,
        )
        return parts[:2], parts[2], parts[3]

    extra = 6 * _ROWS * wanted.shape[2]
    return problem.converge(Query(starts, p), derive, wanted, extra=extra)


def _search(
    problem: Problem, starts: Starts | None, q: Array, wanted: Array, sampling: bool
) -> Estimate:
    """From the window around the mean, outwards."""
    result = Estimate.absent(q.shape)
    rate = first_rate(problem)
    carried = carried_until(problem)
    middle = np.where(carried > 0, carried, _FIRST_WINDOW / rate)
    queue = [(0, wanted)]
    while queue:
        step, left = queue.pop()
        last = middle * 100.0**step
        result.put(left, Estimate.failed())
        left = left & ((last > EARLIEST) & (last < 1e300))[:, None, None]
        for group, transport in by_transport(problem):
            if (rows := group[left[group].any(axis=(1, 2))]).size:
                shift = rate[rows] * ((carried[rows] == 0) | (step > 0))
                contour = Contour(last[rows], 2.05, shift, transport)
                times = _in_window(
                    problem.take(rows),
                    in_cells(starts, rows),
                    contour,
                    q[rows],
                    left[rows],
                    sampling,
                )
                kept = result[rows]
                kept.put(left[rows], times[left[rows]])
                result.put(rows, kept)
        shares = result.value / last[:, None, None]
        for direction, beyond in ((-1, shares < 0.5 * _SHARES[0, 0]), (1, shares > 2)):
            if (moving := left & beyond).any():
                result.put(moving, Estimate.failed())
                if direction * step >= 0:  # otherwise two windows disagree
                    queue.append((step + direction, moving))
    return result


@settled(rate=first_rate)
def quantiles(
    problem: Problem, starts: Starts | None, q: Array, *, sampling: bool = False
) -> Estimate:
    """The time for each q, as [cell, i] or [cell, i, point]. NaN asks for nothing.

    A quantile must meet rtol in time. A sample must meet it in probability, which is all that
    its distribution depends on.
    """
    q = np.broadcast_to(np.atleast_3d(q), (len(problem), q.shape[1], count_points(starts)))
    result = Estimate.certain(np.where(q == 1, np.inf, 0.0))
    instant = problem.instant_share() * (starts is None)
    wanted = (q > instant[:, None, None]) & (q < 1)
    for piece in pieces(q.shape[2], _POINTS_AT_ONCE):
        some = at_points(starts, np.arange(q.shape[2])[piece])
        mask = only_live(wanted[..., piece], some)
        result[..., piece].put(mask, _search(problem, some, q[..., piece], mask, sampling)[mask])
    return result
