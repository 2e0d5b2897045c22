"""Pressure-driven flow along a grooved channel: ∂v/∂t = Δv + 1."""

import numpy as np

from escape_core.geometry.starts import Starts, count_points
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import Problem, Profile, Transform
from escape_core.quantities.distribution import Inversion
from escape_core.quantities.rates import first_rate
from escape_core.quantities.settling import settled

_SETTLED = 60.0  # rate × t at which the flow is steady to the last digit, and stays so


@settled(rate=first_rate)
def startup_velocity(
    problem: Problem, starts: Starts | None, t: Array, *, initial: Profile | None = None
) -> Estimate:
    """From rest or, in a single cell, from the profile ``initial(r)``; as [cell, t, point]."""
    steady_from = _SETTLED / first_rate(problem)[:, None]
    t = t if (t <= steady_from).all() else np.minimum(t, steady_from)
    wanted = np.broadcast_to((t > 0)[:, :, None], (len(problem), t.shape[1], count_points(starts)))
    goal = np.full(wanted.shape[:2], problem.rtol / 2)
    result = Inversion(problem, starts, _from_rest).at(t, goal, wanted, shifted=False)
    if initial is not None:
        source = problem.initial_state(initial, starts)
        left = Inversion(problem, starts, source.transform).at(t, goal, wanted, shifted=False)
        result.value[:] += np.where(wanted, left.value, source.at_start())
        result.error[:] += left.error + source.roughness
    return Estimate.judged(
        result.value, result.error, problem.rtol * np.fmax(np.abs(result.value), 1)
    )


def _from_rest(solved: Transform, p: Array, _: Array) -> tuple[Array, Array]:
    values, noise = solved.value()
    return values / p[:, :, None], noise / np.abs(p[:, :, None])
