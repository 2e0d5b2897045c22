"""The mean exit time of the first of N independent searchers: the integral of S(t)ᴺ.

For large N it is decided while 1 - S is tiny. So that is inverted, not S, on short contours,
which keeps its digits. The integral is taken a window at a time, from late to early.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.linalg import block_diag

from escape_core.geometry.starts import Starts, count_points, in_cells, only_live
from escape_core.numerics.arrays import Array
from escape_core.numerics.contour import Contour
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.quadrature import Panels
from escape_core.numerics.rows import equal_rows
from escape_core.problem import Problem, Query, Transform
from escape_core.quantities.distribution import EARLIEST, OUT_OF_REACH, by_transport
from escape_core.quantities.rates import first_rate
from escape_core.quantities.settling import settled

MOST_SEARCHERS = 10**6

_FEW = 1000  # searchers, whose mean needs no contour through the saddle
_FARTHEST_SHIFT = 40.0


@cache
def _rule(ratio: float) -> tuple[Array, Array]:
    """Shares of a window's last time, and the weights of a finer and a coarser rule on them.

    Sᴺ falls from 1 to 0 within ln t = 1/ln N, or a few times faster under a drift.
    """
    counts = (math.ceil(each * math.log10(ratio)) for each in (32, 24))
    fine, coarse = (Panels(np.linspace(-np.log(ratio), 0, count + 1), 16) for count in counts)
    shares = np.exp(np.append(fine.points, coarse.points))[None]
    return shares, block_diag(fine.weights, coarse.weights) * shares


def _window(
    problem: Problem,
    starts: Starts | None,
    contour: Contour,
    n: Array,
    goal: Array,
    wanted: Array,
    early: bool,
) -> Estimate:
    """The integral of Sᴺ over one window, or of 1 - Sᴺ if it is ``early``, as [cell, N, point]."""
    shares, weights = _rule(10**contour.decades)
    if starts is not None:
        # 1 - S is about exp(-depth²/4t). Through that saddle, at mid-window, the terms are no
        # larger. Beside an exit 1 - S is smaller still, but only as they cancel.
        last = contour.last[:, None]
        reach = problem.distance_to_wall(starts, last)[:, 0] ** 2 / (4 * last)
        reach = np.min(reach, axis=1, where=wanted.any(axis=1), initial=_FARTHEST_SHIFT)
        contour = replace(contour, shift=-reach * 10**contour.decades / contour.last)
        # The inversion multiplies the transform by exp(-shift × t), and the searchers by N.
        problem = problem.down_to(float(np.max(-contour.shift * contour.last) + np.log(n.max())))
    p = contour.p
    kernel = contour.kernel(shares)

    def derive(solved: Transform, cells: Array, points: Array) -> tuple[Array, Array, Array]:
        cell_contour = contour.take(cells)
        (values, noise) = solved.density()
        last = contour.last[cells, None, None]
        gone, noise = cell_contour.invert(
            kernel, values / p[cells, :, None], noise / np.abs(p[cells, :, None])
        )
        t = last[:, :, 0] * shares
        gone, noise = (
            x * np.exp(-cell_contour.shift[:, None] * t)[:, :, None] for x in (gone, noise)
        )
        if starts is not None and problem.is_exact:
            distance = problem.take(cells).distance_to_exit(starts.in_cells(cells), t)
            reach = distance[..., points] ** 2 / (4 * t[:, :, None])
            gone, noise = (np.where(reach >= OUT_OF_REACH, 0, each) for each in (gone, noise))
        hazard = -np.log1p(-np.minimum(gone, 1 - 1e-16))
        trials = []
        errors = []
        for count in n[cells].T[:, :, None, None]:
            integrand = -np.expm1(-count * hazard) if early else np.exp(-count * hazard)
            fine, coarse = np.moveaxis(weights @ integrand, -2, 0) * last[:, 0]
            sensitivity = count * np.exp((1 - count) * hazard[0])
            trials.append(fine)
            errors.append(
                np.abs(fine - coarse)[0] + weights[0] @ (sensitivity * noise) * last[:, 0]
            )
        by_count = np.stack(trials, axis=2)
        return (
            by_count,
            np.stack(errors, axis=1),
            goal[cells][..., points] + (0 if early else problem.rtol / 20 * np.abs(by_count[0])),
        )

    extra = 16 * shares.size * wanted.shape[2]
    return problem.converge(Query(starts, p), derive, wanted, extra=extra)


@settled(rate=first_rate)
def fastest_mean(problem: Problem, starts: Starts | None, searchers: Array) -> Estimate:
    """As [cell, N, point]."""
    if starts is None or searchers.max() <= _FEW:
        return _integral(problem, starts, searchers)
    # Starts share a contour only if they are about equally deep.
    gaps = problem.distance_to_wall(starts, np.zeros((len(problem), 1)))[:, 0]
    result = Estimate.absent((len(problem), searchers.shape[1], len(starts)))
    for points in equal_rows(
        np.floor(4 * np.log2(np.nan_to_num(gaps).mean(axis=0) + 1e-9))[:, None]
    ):
        result.put((..., points), _integral(problem, starts.take(points), searchers))
    return result


def _lower_bound(
    roughly: Callable[[Array, Array, Array], Estimate], last: Array, ratio: float, live: Array
) -> Array:
    """Sᴺ only falls, so its mean over a window holds at least for all the time before."""
    least = np.zeros(live.shape)
    searching = live
    while (searching := searching & (last >= EARLIEST)[:, None, None]).any():
        start = np.broadcast_to(last[:, None, None] / ratio, live.shape)
        mean = roughly(last, 1e-3 * start, searching).value / (start * (ratio - 1))
        least = np.fmax(least, mean * start * ratio)
        searching = searching & (mean < 0.01) & (start > least)
        last = last / ratio
    return least


def _integral(problem: Problem, starts: Starts | None, searchers: Array) -> Estimate:
    n = np.broadcast_to(searchers, (len(problem), searchers.shape[1]))
    shape = (*n.shape, count_points(starts))
    rate = first_rate(problem)
    live = only_live(np.ones(shape, bool), starts)

    decades = 1.0 if starts is None else 1 / 3
    ratio = 10**decades

    def over(part: Problem, last: Array, goal: Array, wanted: Array, *, early: bool) -> Estimate:
        integral = Estimate.certain(np.zeros(shape))
        for group, transport in by_transport(part):
            if (rows := group[wanted[group].any(axis=(1, 2))]).size:
                contour = Contour(last[rows], decades, np.zeros(rows.size), transport)
                some = in_cells(starts, rows)
                integral.put(
                    rows,
                    _window(
                        part.take(rows), some, contour, n[rows], goal[rows], wanted[rows], early
                    ),
                )
        integral.put(~wanted, Estimate.certain(0.0))
        return integral

    # S(t) is below 1e-11 from this time on, since it is a delay and then an exponential at most.
    last = 32 / rate + 2 * problem.transport()[2]
    least = _lower_bound(partial(over, problem.with_rtol(0.02), early=False), last, ratio, live)
    total = np.zeros(shape)
    error = np.zeros(shape)
    falling = live.copy()
    early = np.zeros(shape, bool)
    while (falling | early).any():
        span = last[:, None, None] * (1 - 1 / ratio)
        start = last[:, None, None] / ratio
        if (last < EARLIEST).any():
            error[(falling | early) & (last < EARLIEST)[:, None, None]] = np.inf
            falling, early = (each & np.isfinite(error) for each in (falling, early))
        # Late windows add next to nothing, and need only the digits that the whole will show.
        goal = problem.rtol / 20 * np.maximum(total, least / 10)
        kept = over(problem, last, goal, falling, early=False)
        lost = over(problem, last, goal, early, early=True)
        total = total + kept.value - lost.value
        error = error + kept.error + lost.error
        # Once most searchers are still inside, count the time before as whole, less what is lost.
        turned = falling & (kept.value > 0.01 * span)
        # What is lost earlier is at most this window's loss times 1/(ratio - 1).
        settled = early & ~(np.abs(lost.value) / (ratio - 1) > problem.rtol / 20 * total)
        error = error + settled * np.abs(lost.value) / (ratio - 1)
        total = total + turned * start
        # Where a share starts on the exits, the searchers may all have left at once,
        # and Sᴺ never comes close to 1.
        spent = falling & ~turned & (start <= problem.rtol / 20 * total)
        error = error + spent * start
        falling = falling & ~turned & ~spent & np.isfinite(kept.value)
        early = (early & ~settled) | turned
        last = last / ratio
    return Estimate.judged(total, error, problem.rtol * total)
