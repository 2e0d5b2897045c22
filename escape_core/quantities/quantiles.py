"""Quantiles, by cubic Hermite interpolation of the cumulative hazard -ln(survival) in ln t."""

from dataclasses import dataclass

import numpy as np

from escape_core.geometry.starts import Start
from escape_core.interfaces.transform import Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.contour import Contour
from escape_core.numerics.error_control import Estimate, Refinement
from escape_core.numerics.rows import pieces
from escape_core.problem import Problem
from escape_core.quantities.boundary_values import boundary_values
from escape_core.quantities.distribution import EARLIEST, by_transport, carried_until
from escape_core.quantities.rates import first_rate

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
    """The survival and t × density as [set, row, point], both times exp(shift × t)."""

    survival: Array
    slope: Array
    decay: Array  # shift × t, as [set, row]

    def hazard(self, row: Array, node: Array, point: Array) -> Array:
        return np.asarray(
            self.decay[row, node] - np.log(np.maximum(self.survival[row, node, point], 1e-300))
        )

    def invert(self, row: Array, point: Array, target: Array) -> tuple[Array, Array, Array, Array]:
        """The row and the share of a step at which the hazard is ``target``.

        Also the hazard's rise over that step, and how much of it the cubic may be off by.
        """
        node = np.zeros(target.size, int)
        for stride in 2 ** np.arange(9, -1, -1):
            ahead = np.minimum(node + stride, _ROWS - 2)
            node = np.where(self.hazard(row, ahead, point) < target, ahead, node)
        first_hazard = self.hazard(row, node, point)
        rise = self.hazard(row, node + 1, point) - first_hazard + 1e-300
        wanted = target - first_hazard
        left, right = (
            _STEP * self.slope[row, i, point] / self.survival[row, i, point]
            for i in (node, node + 1)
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
        first = np.clip(node - 2, 0, _ROWS - 5)
        fourth = sum(
            c * self.hazard(row, first + i, point) for i, c in enumerate((1, -4, 6, -4, 1))
        )
        return node + x, rise, miss, np.abs(fourth) / 100


def _in_window(
    problem: Problem, start: Start, contour: Contour, q: Array, wanted: Array, sampling: bool
) -> Estimate:
    """Times for the ``wanted`` q[set, i, point]. One outside the table is put far beyond it."""
    p = contour.p
    kernel = contour.kernel(_SHARES)

    def derive(solved: Transform, sets: Array, points: Array) -> Refinement:
        own_contour = contour.take(sets)
        (values, noise) = solved.value()
        t = contour.last[sets, None] * _SHARES
        slope = own_contour.sums(kernel, solved.density()[0][0]) * t[:, :, None]
        table = _Table(own_contour.sums(kernel, values[0]), slope, own_contour.shift[:, None] * t)
        coarse, noise = own_contour.invert(kernel[:, ::_COARSE], values, noise)
        error_bounds = np.stack([np.abs(coarse - coarse[0]).max(axis=0), noise]) / np.abs(coarse[0])
        error_bounds = np.maximum(error_bounds[:, :, 1:], error_bounds[:, :, :-1])

        node, i, point = np.nonzero(mask := wanted[sets][..., points])
        levels = q[sets[node], i, points[point]]
        place, rise, miss, rough = table.invert(node, point, target := -np.log1p(-levels))
        truncation, noise = error_bounds[
            :, node, np.clip(place.astype(int) // _COARSE, 0, error_bounds.shape[2] - 1), point
        ]
        outside = ((place == 0) & (miss > 0)) | ((place == _ROWS - 1) & (miss < 0))
        noise = noise + rough + np.abs(miss) * ~outside
        times = t[node, 0] * np.exp(_STEP * place - outside * np.sign(miss))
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
    return problem.converge(Query(start, p), derive, wanted, extra=extra)


def _search(problem: Problem, start: Start, q: Array, wanted: Array, sampling: bool) -> Estimate:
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
                    problem.take(rows), start.in_sets(rows), contour, q[rows], left[rows], sampling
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


@boundary_values(rate=first_rate)
def quantiles(problem: Problem, start: Start, q: Array, *, sampling: bool = False) -> Estimate:
    """The time for each q, as [set, i] or [set, i, point]. NaN asks for nothing.

    A quantile must meet rtol in time. A sample must meet it in probability, which is all that
    its distribution depends on.
    """
    q = np.broadcast_to(np.atleast_3d(q), (len(problem), q.shape[1], len(start)))
    result = Estimate.certain(np.where(q == 1, np.inf, 0.0))
    instant = problem.instant_share() * start.is_uniform
    wanted = (q > instant[:, None, None]) & (q < 1)
    for piece in pieces(q.shape[2], _POINTS_AT_ONCE):
        some = start.take(np.arange(q.shape[2])[piece])
        mask = some.only_live(wanted[..., piece])
        result[..., piece].put(mask, _search(problem, some, q[..., piece], mask, sampling)[mask])
    return result
