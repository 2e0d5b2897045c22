"""Mean exit times and splitting probabilities: the transform at p = 0."""

from dataclasses import replace

import numpy as np

from escape_core.geometry.boundary import FAR_WALL
from escape_core.geometry.starts import Start
from escape_core.interfaces.transform import Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate, Refinement
from escape_core.problem import Problem
from escape_core.quantities.boundary_values import boundary_values


def has_one_way_out(problem: Problem) -> bool:
    return problem.exit_count == 1 and not problem.is_open(FAR_WALL).any()


@boundary_values(on_exit=1.0)
def presence(problem: Problem, start: Start) -> Estimate:
    """1 for a start in the domain."""
    return Estimate.certain(1.0)


@boundary_values()
def mean_time(problem: Problem, start: Start) -> Estimate:
    return problem.mean_time(start)


@boundary_values(on_exit=1.0, on_other_exit=0.0)
def splitting(problem: Problem, start: Start, *, through: int) -> Estimate:
    """The probability of leaving by one way."""
    if has_one_way_out(problem):
        return Estimate.certain(float(through == 1))

    def derive(solved: Transform, *_: Array) -> Refinement:
        return *solved.density(), np.array(problem.rtol)

    share = problem.converge(Query(start, through=through), derive)
    share.put(~problem.is_open(through), Estimate.certain(0.0))
    return replace(share, value=np.clip(share.value, 0, 1))
