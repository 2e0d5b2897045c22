"""Mean exit times and splitting probabilities: the transform at p = 0."""

from dataclasses import replace

import numpy as np

from escape_core.geometry.boundary import FAR_WALL
from escape_core.geometry.starts import Starts
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import Problem, Query, Transform
from escape_core.quantities.settling import settled


def has_one_way_out(problem: Problem) -> bool:
    return problem.exit_count == 1 and not problem.is_open(FAR_WALL).any()


@settled(on_exit=1.0)
def presence(problem: Problem, starts: Starts | None) -> Estimate:
    """1 for a start in the domain."""
    return Estimate.certain(1.0)


@settled()
def mean_time(problem: Problem, starts: Starts | None) -> Estimate:
    return problem.mean_time(starts)


@settled(on_exit=1.0, on_other_exit=0.0)
def splitting(problem: Problem, starts: Starts | None, *, through: int) -> Estimate:
    """The probability of leaving by one way."""
    if has_one_way_out(problem):
        return Estimate.certain(float(through == 1))

    def derive(solved: Transform, *_: Array) -> tuple[Array, Array, Array]:
        return *solved.density(), np.array(problem.rtol)

    share = problem.converge(Query(starts, through=through), derive)
    share.put(~problem.is_open(through), Estimate.certain(0.0))
    return replace(share, value=np.clip(share.value, 0, 1))
