"""Pressure-driven flow along a grooved channel: ∂v/∂t = Δv + 1."""

import numpy as np

from escape_core.geometry.starts import Start
from escape_core.interfaces.capabilities import GivesInitialState, Profile
from escape_core.interfaces.transform import Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import Problem
from escape_core.quantities.boundary_values import boundary_values
from escape_core.quantities.distribution import Inversion
from escape_core.quantities.rates import first_rate

_STEADY = 60.0  # rate × t at which the flow is steady to the last digit, and stays so


@boundary_values(rate=first_rate)
def startup_velocity(
    problem: Problem, start: Start, t: Array, *, initial: Profile | None = None
) -> Estimate:
    """From rest or, in a single set, from the profile ``initial(r)``; as [set, t, point]."""
    steady_from = _STEADY / first_rate(problem)[:, None]
    t = t if (t <= steady_from).all() else np.minimum(t, steady_from)
    wanted = np.broadcast_to((t > 0)[:, :, None], (len(problem), t.shape[1], len(start)))
    goal = np.full(wanted.shape[:2], problem.rtol / 2)
    result = Inversion(problem, start, _from_rest).at(t, goal, wanted, shifted=False)
    if initial is not None:
        assert isinstance(problem, GivesInitialState)
        source = problem.initial_state(initial, start)
        left = Inversion(problem, start, source.transform).at(t, goal, wanted, shifted=False)
        result.value[:] += np.where(wanted, left.value, source.at_start())
        result.error[:] += left.error + source.roughness
    return Estimate.judged(
        result.value, result.error, problem.rtol * np.fmax(np.abs(result.value), 1)
    )


def _from_rest(solved: Transform, p: Array, _: Array) -> tuple[Array, Array]:
    values, noise = solved.value()
    return values / p[:, :, None], noise / np.abs(p[:, :, None])
