"""The volume mean of the variance: the mean second moment, less the mean squared MFPT."""

import numpy as np

from escape_core.geometry.starts import UNIFORM, Start
from escape_core.interfaces.capabilities import GivesMeanSquare
from escape_core.numerics.error_control import Estimate
from escape_core.problem import Problem
from escape_core.quantities import moments
from escape_core.quantities.boundary_values import boundary_values
from escape_core.quantities.rates import circle_rate


@boundary_values(rate=circle_rate)
def mean_variance(problem: Problem, _: Start) -> Estimate:
    """As [set, 1, 1]."""
    rate = circle_rate(problem)
    tight = problem.with_rtol(problem.rtol / 100)
    second = moments.scaled_moment(tight, UNIFORM, 2)
    # Without drift, Green's identity makes the mean square half the second moment.
    square = second.scaled(0.5)
    gap = Estimate(square.value.copy(), square.error.copy(), square.converged)
    if (rows := np.flatnonzero(~problem.is_self_adjoint())).size:
        part = tight.take(rows)
        assert isinstance(part, GivesMeanSquare)
        mean_square = part.mean_square_time(1 / rate[rows])
        gap.value[rows] = second.value[rows] - mean_square.value
        gap.error[rows] = second.error[rows] + mean_square.error
    return Estimate.judged(gap.value, gap.error, problem.rtol * gap.value).scaled(
        rate[:, None, None] ** -2
    )
