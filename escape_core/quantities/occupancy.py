"""Where the particles are at a time: in a watched part of the domain, or at a point.

Each is the survival with another source term. For the concentration, the start and the point
change places, since diffusion is reversible. The cell may be closed, so no contour is shifted.
"""

import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.geometry.starts import Start
from escape_core.interfaces.capabilities import GivesOccupancy
from escape_core.interfaces.transform import NOISE
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import Problem
from escape_core.quantities.boundary_values import boundary_values
from escape_core.quantities.distribution import Inversion, survival_transform


def _inverted(problem: Problem, start: Start, source: Start, t: Array, goal: Array) -> Estimate:
    """Aiming at an error of ``goal[set]``."""
    assert isinstance(problem, GivesOccupancy)
    if np.isinf(t).any():
        raise UnsupportedError("t must be finite")
    first = problem.source_at(start, source)
    is_later = np.broadcast_to((t > 0)[:, :, None], (len(problem), t.shape[1], len(start)))
    inversion = Inversion(problem, start, survival_transform, source=source)
    goals = np.broadcast_to(goal[:, None], is_later.shape[:2])
    later = inversion.at(t, goals, start.only_live(is_later), shifted=False)
    value = np.where(is_later, np.maximum(later.value, 0), first.value)
    return Estimate.judged(value, np.where(is_later, later.error, first.error), np.inf)


def occupancy(problem: Problem, start: Start, t: Array, *, watch: Start) -> Estimate:
    """As [set, t, 1]."""
    result = _inverted(problem, start, watch, t, np.full(len(problem), problem.rtol))
    return Estimate.judged(np.minimum(result.value, 1), result.error, problem.rtol)


def recovery(problem: Problem, start: Start, t: Array, *, watch: Start) -> Estimate:
    """1 - occupancy(t) / occupancy(0)."""
    assert isinstance(problem, GivesOccupancy)
    first = problem.source_at(start, watch)
    if np.any(first.value <= 10 * first.error):
        raise UnsupportedError("no particle starts where it is watched: ask for occupancy")
    goal = problem.rtol / 2 * first.value[:, 0, 0]
    later = _inverted(problem.with_rtol(problem.rtol / 2), start, watch, t, goal)
    ratio = later.value / first.value
    error = ((later.error + ratio * first.error) / first.value + NOISE) * (t > 0)[:, :, None]
    return Estimate.judged(1 - ratio, error, problem.rtol * np.maximum(np.abs(1 - ratio), 1))


@boundary_values()
def concentration(problem: Problem, points: Start, t: Array, *, source: Start) -> Estimate:
    """As [set, t, point]. Where it starts below 1, its tolerance is relative to that."""
    assert isinstance(problem, GivesOccupancy)
    scale = problem.source_scale(points.as_points(), source)
    goal = problem.rtol / 2 * np.minimum(1 / scale.value.max(axis=(1, 2)), 1)
    field = _inverted(problem.with_rtol(problem.rtol / 2), points, source, t, goal)
    value = field.value * scale.value
    error = field.error * scale.value + field.value * scale.error
    floor = np.minimum(scale.value.max(axis=2, keepdims=True), 1)
    return Estimate.judged(value, error, problem.rtol * np.maximum(value, floor))
