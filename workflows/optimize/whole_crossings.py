"""Where an objective passes 0 along an axis of whole numbers: the number that comes nearest."""

import numpy as np

from sweeps.storage.results import Status
from workflows.optimize.crossings import Bracket, Crossing
from workflows.optimize.objective import Objective
from workflows.optimize.survey import Points

_SCANNED = 7


def _next_guess(left: Points, right: Points, level: float, *, halving: bool) -> float:
    """Between two single points. Times and rates go nearly as a power of a count."""
    values = np.array([left.value[0], right.value[0]]) + level
    share = np.log(level / values[0]) / np.log(values[1] / values[0])
    if halving or not 0 < share < 1:
        share = 0.5
    guess = round(left.x[0] * (right.x[0] / left.x[0]) ** share)
    return float(np.clip(guess, left.x[0] + 1, right.x[0] - 1))


def _narrowed(objective: Objective, left: Points, right: Points) -> Crossing:
    bracket = Bracket(int(left.rows[0]), left.x[0], right.x[0], only_touches=False)
    step = 0
    while right.x[0] > left.x[0] + 1:
        step += 1
        guess = _next_guess(left, right, objective.level, halving=step > 4 and step % 2 == 1)
        middle = Points.solved(objective, left.rows, np.array([guess]))
        if not middle.is_valid[0]:
            return Crossing(bracket, guess, np.inf, is_root=False, is_sharp=False)
        if (middle.value[0] > 0) == (left.value[0] > 0):
            left = middle
        else:
            right = middle
    nearer = left if abs(left.value[0]) <= abs(right.value[0]) else right
    rise = abs(right.value[0] - left.value[0])
    # How far the target lies from this number, were the axis continuous.
    error = (abs(nearer.value[0]) + nearer.error[0]) / rise
    is_sharp = nearer.status[0] == Status.OK and nearer.error[0] < rise
    return Crossing(bracket, nearer.x[0], error, is_root=True, is_sharp=is_sharp)


@np.errstate(all="ignore")
def find_whole_crossings(objective: Objective) -> tuple[list[Crossing], Points]:
    """As `find_crossings`."""
    low, high = objective.span
    scanned = np.unique(np.round(np.geomspace(low, max(high, low), _SCANNED)))
    samples = Points.solved(objective, np.arange(len(objective))[:, None], scanned).ordered()
    crossings = []
    left, right = samples.neighbours()
    passes = left.is_valid & right.is_valid & ((left.value > 0) != (right.value > 0))
    for pair in np.flatnonzero(passes)[:, None]:
        crossings.append(_narrowed(objective, left[pair], right[pair]))
    # A target that an end of the range meets has no change of sign around it.
    is_met = np.isin(samples.x, (low, high)) & (np.abs(samples.value) <= samples.error)
    for row, x in zip(samples.rows[is_met].tolist(), samples.x[is_met].tolist(), strict=True):
        if not any(each.bracket.row == row and each.x == x for each in crossings):
            crossings.append(
                Crossing(Bracket(row, x, x, False), x, 0.0, is_root=True, is_sharp=True)
            )
    return crossings, samples
