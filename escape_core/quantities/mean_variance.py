"""The mean of the variance over a start: its second moment, less its mean squared MFPT."""

import numpy as np

from escape_core.binding import WithBinding, free_start
from escape_core.geometry.spread_starts import Equilibrium
from escape_core.geometry.starts import Start
from escape_core.interfaces.capabilities import GivesMeanSquare
from escape_core.numerics.error_control import Estimate
from escape_core.problem import Problem
from escape_core.quantities import moments
from escape_core.quantities.boundary_values import boundary_values
from escape_core.quantities.rates import circle_rate


def _with_binding(problem: WithBinding, start: Start) -> Estimate:
    """The rests are a Poisson number of exponential times, and perhaps one more at first."""
    free = mean_variance(problem.free, free_start(start))
    mean = problem.free.mean_time(free_start(start))
    k_on, k_off, bound = (
        x[:, None, None] for x in (problem.k_on, problem.k_off, problem.bound_share(start))
    )
    moving, resting = free.scaled((1 + k_on / k_off) ** 2), mean.scaled(2 * k_on / k_off**2)
    value = moving.value + resting.value + bound * (2 - bound) / k_off**2
    return Estimate.judged(value, moving.error + resting.error, problem.rtol * value)


@boundary_values(rate=circle_rate)
def mean_variance(problem: Problem, start: Start) -> Estimate:
    """As [set, 1, 1]."""
    if isinstance(problem, WithBinding):
        return _with_binding(problem, start)
    rate = circle_rate(problem)
    tight = problem.with_rtol(problem.rtol / 100)
    second = moments.scaled_moment(tight, start, 2)
    # At equilibrium, Green's identity makes the mean square half the second moment.
    square = second.scaled(0.5)
    gap = Estimate(square.value.copy(), square.error.copy(), square.converged)
    is_at_rest = (problem.is_self_adjoint() & start.is_uniform) | (start == Equilibrium())
    if (rows := np.flatnonzero(~is_at_rest)).size:
        part = tight.take(rows)
        assert isinstance(part, GivesMeanSquare)
        unit = 1 / rate[rows]
        # A user's solver that knows no other start need not have that argument.
        mean_square = part.mean_square_time(unit, *([] if start.is_uniform else [start]))
        gap.value[rows] = second.value[rows] - mean_square.value
        gap.error[rows] = second.error[rows] + mean_square.error
    return Estimate.judged(gap.value, gap.error, problem.rtol * gap.value).scaled(
        rate[:, None, None] ** -2
    )
