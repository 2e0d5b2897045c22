"""Every place at which an objective is 0.

The range is scanned, and every local minimum and maximum refined, so that two roots close together
are not taken for none. Chandrupatla's method then narrows each bracket. A change of sign counts
only within a stretch of valid problems, and only if the value there is 0 indeed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.storage.results import Status
from workflows.optimize.local_minima import find_local_minima
from workflows.optimize.objective import Objective
from workflows.optimize.segments import segments_of
from workflows.optimize.survey import Points, Survey, with_edges

_SHARP = 1e-4  # relative; a root that the values' errors blur by more is flagged
_RESIDUAL = 1e-5  # of the values around a root; a jump leaves a share near 1
_MOST_ROUNDS = 4  # of meeting invalid stretches that the samples had missed


@dataclass(frozen=True)
class Bracket:
    row: int
    low: float
    high: float
    only_touches: bool  # the same sign on both sides, and too near 0 to tell in between


@dataclass(frozen=True)
class Crossing:
    bracket: Bracket
    x: float
    error: float
    is_root: bool  # or else a jump
    is_sharp: bool


def _negated(points: Points) -> Points:
    return replace(points, value=np.where(points.is_valid, -points.value, np.inf))


def _samples(objective: Objective) -> Points:
    rows = np.arange(len(objective))
    parts = [Points.solved(objective, rows[:, None], np.array(objective.span))]
    for segment in segments_of(objective):
        survey = Survey.of(objective, segment)
        upturned = replace(
            survey, scanned=_negated(survey.scanned), samples=_negated(survey.samples)
        )
        maxima = find_local_minima(replace(objective, sign=-1.0), segment, upturned).points
        parts += [
            survey.samples,
            find_local_minima(objective, segment, survey).points,
            _negated(maxima),
        ]
    return Points.joined(parts).ordered()


def _stretches(samples: Points) -> Iterator[Points]:
    """Runs of valid samples in one row."""
    breaks = np.flatnonzero((np.diff(samples.rows) != 0) | np.diff(samples.is_valid)) + 1
    is_valid = samples.is_valid
    for start, stop in pairwise([0, *breaks, samples.x.size]):
        if is_valid[start]:
            yield samples[start:stop]


def _brackets(objective: Objective, stretch: Points) -> Iterator[Bracket]:
    """Samples too close to 0 to tell belong to the root between their neighbours."""
    is_sure = np.abs(stretch.value) > objective.noise(stretch.error)
    # With one more sample of no sign beyond each end.
    x = np.pad(stretch.x, 1, "edge")
    signs = np.pad(np.sign(stretch.value), 1)
    for before, after in pairwise(np.flatnonzero(np.pad(is_sure, 1, constant_values=True))):
        agreement = signs[before] * signs[after]
        if agreement < 0 or after > before + 1:
            yield Bracket(int(stretch.rows[0]), x[before], x[after], bool(agreement > 0))


def _narrowed(objective: Objective, brackets: list[Bracket]) -> tuple[list[Crossing], Points]:
    """Also the invalid points that were met on the way."""
    from scipy.optimize.elementwise import find_root

    rows = np.array([each.row for each in brackets])
    low = np.array([each.low for each in brackets])
    high = np.array([each.high for each in brackets])
    visited = []

    def value_at(x: Array, rows: Array) -> Array:
        visited.append(Points.solved(objective, rows.astype(int), x))
        return np.where(visited[-1].is_valid, visited[-1].value, np.nan).reshape(x.shape)

    finest = max(objective.sweep.loosest_rtol / 10, 1e-12) if objective.is_noisy else 1e-12
    search = find_root(value_at, (low, high), args=(rows,), tolerances={"xrtol": finest})
    # A root on an end of the range has no sign change around it.
    is_low_nearer = np.abs(search.f_bracket[0]) < np.abs(search.f_bracket[1])
    x = np.where(search.success, search.x, np.where(is_low_nearer, *search.bracket))
    step = 1e-3 * (high - low)
    around = np.column_stack([x, np.maximum(x - step, low), np.minimum(x + step, high), low, high])
    values, errors, statuses = objective(rows[:, None], around)
    residual = np.abs(values[:, 0])
    slope = np.abs((values[:, 2] - values[:, 1]) / (around[:, 2] - around[:, 1]))
    error = 2 * (errors[:, 0] + residual) / slope + 1e-12 * np.abs(x)
    noise = objective.noise(errors.max(axis=1))
    is_root = ~(residual > 10 * noise + _RESIDUAL * np.abs(values[:, 3:]).max(axis=1))
    sharp = max(_SHARP, 2 * objective.sweep.loosest_rtol)
    is_sharp = (error <= sharp * np.maximum(np.abs(x), high - low)) | (not objective.is_exact)
    is_sharp &= statuses[:, 0] == Status.OK
    crossings = [
        Crossing(bracket, x[i], error[i], is_root[i] or bracket.only_touches, is_sharp[i])
        for i, bracket in enumerate(brackets)
    ]
    points = Points.joined(visited)
    return crossings, points[~points.is_valid]


@np.errstate(all="ignore")
def find_crossings(objective: Objective) -> tuple[list[Crossing], Points]:
    """Of all rows; and the samples, in order."""
    samples = _samples(objective)
    for _ in range(_MOST_ROUNDS):
        brackets = [each for part in _stretches(samples) for each in _brackets(objective, part)]
        if not brackets:
            return [], samples
        crossings, invalid = _narrowed(objective, brackets)
        if not invalid.x.size:
            break
        samples = with_edges(objective, Points.joined([samples, invalid]))[0]
    return crossings, samples
