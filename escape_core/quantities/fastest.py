"""The mean exit time of the first of N independent searchers: the integral of S(t)ᴺ.

For large N it is decided while 1 - S is tiny. So that is inverted, not S, on short contours,
which keeps its digits. The integral is taken a decade at a time, outwards from the mean.
"""

import numpy as np

from escape_core.geometry.starts import Starts, count_points
from escape_core.numerics.contour import Contour
from escape_core.numerics.error_control import Array, Estimate
from escape_core.numerics.quadrature import Panels
from escape_core.quantities.convergence import converge
from escape_core.quantities.distribution import EARLIEST, OUT_OF_REACH, by_transport, gap_to_exit
from escape_core.quantities.time_scales import first_rate
from escape_core.schemes.method_choice import Problem
from escape_core.schemes.transform import Field

MOST_SEARCHERS = 10**6

# Sᴺ falls from 1 to 0 within ln t = 1/ln N, or a few times faster under a drift.
_RULES = [Panels(np.linspace(-np.log(10), 0, panels + 1), 16) for panels in (32, 24)]
_SHARES = np.exp(np.concatenate([rule.points for rule in _RULES]))[None]
_WEIGHTS = np.zeros((2, _SHARES.size))
_WEIGHTS[0, : _RULES[0].points.size], _WEIGHTS[1, _RULES[0].points.size :] = (
    r.weights for r in _RULES
)
_WEIGHTS *= _SHARES


def _decade(
    problem: Problem,
    starts: Starts | None,
    contour: Contour,
    n: Array,
    goal: Array,
    wanted: Array,
    early: bool,
) -> Estimate:
    """The integral of Sᴺ over one decade, or of 1 - Sᴺ if it is ``early``, as [cell, N, point]."""
    p, kernel = contour.p, contour.kernel(_SHARES)

    def derive(field: Field, cells: Array, points: Array) -> tuple[Array, Array, Array]:
        own, (values, noise), last = (
            contour.take(cells),
            field.density(p[cells]),
            contour.last[cells, None, None],
        )
        gone, noise = own.invert(
            kernel, values / p[cells, :, None], noise / np.abs(p[cells, :, None])
        )
        if starts is not None and problem.is_exact:
            t = last[:, :, 0] * _SHARES
            reach = gap_to_exit(problem.take(cells), starts.in_cells(cells), t)[
                ..., points
            ] ** 2 / (4 * t[:, :, None])
            gone, noise = (np.where(reach >= OUT_OF_REACH, 0, each) for each in (gone, noise))
        hazard = -np.log1p(-np.minimum(gone, 1 - 1e-16))
        trials, errors = [], []
        for count in n[cells].T[:, :, None, None]:
            integrand = -np.expm1(-count * hazard) if early else np.exp(-count * hazard)
            fine, coarse = np.moveaxis(_WEIGHTS @ integrand, -2, 0) * last[:, 0]
            sensitivity = count * np.exp((1 - count) * hazard[0])
            trials.append(fine)
            errors.append(
                np.abs(fine - coarse)[0] + _WEIGHTS[0] @ (sensitivity * noise) * last[:, 0]
            )
        found = np.stack(trials, axis=2)
        return (
            found,
            np.stack(errors, axis=1),
            goal[cells][..., points] + problem.rtol / 20 * np.abs(found[0]) * (not early),
        )

    return converge(
        problem,
        problem.request(starts, p),
        derive,
        wanted,
        extra=16 * _SHARES.size * wanted.shape[2],
    )


def fastest_mean(problem: Problem, starts: Starts | None, searchers: Array) -> Estimate:
    """As [cell, N, point]."""
    n = np.broadcast_to(searchers, (len(problem), searchers.shape[1]))
    shape, rate = (*n.shape, count_points(starts)), first_rate(problem)
    live = np.ones(shape, bool) if starts is None else np.broadcast_to(starts.live[:, None], shape)  # type: ignore[index]

    def over(own: Problem, last: Array, goal: Array, wanted: Array, *, early: bool) -> Estimate:
        found = Estimate.certain(np.zeros(shape))
        for group, transport in by_transport(own):
            if (rows := group[wanted[group].any(axis=(1, 2))]).size:
                contour = Contour(last[rows], 1.0, np.zeros(rows.size), transport)
                some = starts and starts.in_cells(rows)
                found.put(
                    rows,
                    _decade(
                        own.take(rows), some, contour, n[rows], goal[rows], wanted[rows], early
                    ),
                )
        found.put(~wanted, Estimate.certain(0.0))
        return found

    # S(t) is below 1e-11 from this time on, since it is a delay and then an exponential at most.
    last = 32 / rate + 2 * problem.domain.transport()[2]
    total, error = np.zeros(shape), np.zeros(shape)
    rough, falling, early = problem.with_rtol(0.02), live.copy(), np.zeros(shape, bool)
    while (falling | early).any():
        span, start = 0.9 * last[:, None, None], 0.1 * last[:, None, None]
        if (last < EARLIEST).any():
            error[(falling | early) & (last < EARLIEST)[:, None, None]] = np.inf
            falling, early = (each & np.isfinite(error) for each in (falling, early))
        # A rough pass gives the scale of the result, which is what the tolerance refers to.
        left = over(rough, last, np.broadcast_to(1e-3 * start, shape), falling, early=False).value
        goal = problem.rtol / 20 * (total + left)
        for wanted, is_early in ((falling, False), (early, True)):
            if wanted.any():
                found = over(problem, last, goal, wanted, early=is_early)
                total, error = total + found.value * (-1 if is_early else 1), error + found.error
        # Once most searchers are still inside, count the time before as whole, less what is lost.
        turned = falling & (left > 0.01 * span)
        # What is lost earlier is at most a ninth of the last decade's loss.
        settled = early & ~(np.abs(found.value) / 9 > problem.rtol / 20 * total)
        error = error + settled * np.abs(found.value) / 9
        total = total + turned * start
        falling, early, last = (
            falling & ~turned & np.isfinite(left),
            (early & ~settled) | turned,
            last / 10,
        )
    return Estimate.judged(total, error, problem.rtol * total)
