"""The global minimum over a range, for many rows at once.

A scan of its own, which does not depend on the sweep's grid, finds every local minimum. The lowest
one then competes with the better end of the range.
"""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.storage.results import Status
from workflows.optimize.local_minima import JITTER, find_local_minima
from workflows.optimize.objective import Objective
from workflows.optimize.segments import Segment, segments_of
from workflows.optimize.survey import Points, Survey

_PROBING_MARGIN = 0.2


class Regime(IntEnum):
    UNKNOWN = -1
    LOWER_END = 0
    INSIDE = 1
    UPPER_END = 2


@dataclass(frozen=True)
class Minimum:
    """One entry for each row."""

    x: Array
    value: Array
    error: Array
    gain: Array
    regime: Array
    status: Array
    # The rest serves the search along ε. The gain vanishes quadratically as a minimum merges
    # with an end, so the slope there tells the regime long after the values can.
    regime_by_slope: Array
    firm: Array  # whether an inner minimum stands well clear of the errors
    place: Array  # from 0 to 1 along the range
    end_gap: Array  # the value at the lower end less that at the upper

    @classmethod
    def unknown(cls, status: Array) -> "Minimum":
        columns = {field.name: np.full(status.size, np.nan) for field in fields(cls)}
        for name in ("regime", "regime_by_slope"):
            columns[name] = np.full(status.size, Regime.UNKNOWN, np.int8)
        return cls(**columns | {"status": status.copy()})

    def __getitem__(self, rows: Array) -> "Minimum":
        return Minimum(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: Array, part: "Minimum") -> None:
        for name, column in vars(self).items():
            column[rows] = getattr(part, name)


def _inner_candidates(
    objective: Objective, segments: list[Segment], margin: float
) -> tuple[Points, Array]:
    """Whatever may beat the ends; and the slope at each [row, end] of the whole range."""
    joints = np.array([segment.low for segment in segments[1:]])
    parts = [Points.solved(objective, np.arange(len(objective)), joints[:, None])]
    end_slopes = np.zeros((len(objective), 2))
    for segment in segments:
        survey = Survey.of(objective, segment)
        minima = find_local_minima(objective, segment, survey, margin)
        # A flagged sample may hide a minimum, so it stays a candidate.
        samples = survey.samples
        is_uncertain = (samples.status == Status.UNCONVERGED) & samples.is_valid
        parts += [minima.points, survey.edges]
        parts.append(samples[is_uncertain | (samples.status == Status.FAILED)])
        end_slopes[:, 1] = minima.end_slopes[:, 1]
        if segment is segments[0]:
            end_slopes[:, 0] = minima.end_slopes[:, 0]
    return Points.joined(parts), end_slopes


def _noise(objective: Objective, points: Points) -> Array:
    noise = JITTER * np.abs(points.value) + objective.noise(np.nan_to_num(points.error))
    return np.where(points.is_valid, noise, 0)


def _winners(
    objective: Objective, end: Points, end_slope: Array, inner: Points
) -> tuple[Points, Array]:
    """Each row's best point, and whether that is an inner one."""
    # Below an end that falls there is a minimum, however shallow. Elsewhere it may be noise.
    margin = _noise(objective, inner) + _noise(objective, end)[inner.rows]
    margin[end_slope[inner.rows] > 1] = 0
    better = inner[inner.value < end.value[inner.rows] - margin]
    field = Points.joined([end, better])
    by_row_then_value = np.lexsort([field.value, field.rows])
    firsts = np.searchsorted(field.rows[by_row_then_value], end.rows)
    chosen = by_row_then_value[firsts]
    return field[chosen], chosen >= end.rows.size


def _status(objective: Objective, best: Points, everything: Points, is_uncertain: Array) -> Array:
    is_uncertain = is_uncertain | ~best.is_valid
    if objective.method == "matrix":  # its truncation makes false minima in thin domains
        is_uncertain |= best.error > 1e-5 * np.abs(best.value)
    # A candidate whose error reaches below the winner may be the true minimum.
    is_beaten = everything.value > best.value[everything.rows] + everything.error
    is_uncertain[everything.rows[(everything.status == Status.UNCONVERGED) & ~is_beaten]] = True
    status = best.status.astype(np.int8)
    status[(status == Status.OK) & is_uncertain] = Status.UNCONVERGED
    status[everything.rows[everything.status == Status.FAILED]] = Status.FAILED
    return status


@np.errstate(all="ignore")
def gain_over(baseline: Array, exists: Array, best: Array) -> Array:
    """The fraction saved; NaN against a baseline that is no valid problem."""
    gain = np.where(np.isinf(baseline), 1, (baseline - best) / np.abs(baseline))
    return np.where(exists, np.where(best < baseline, gain, 0.0), np.nan)


@np.errstate(all="ignore")  # values are infinite where there is no such problem
def minimise(objective: Objective, *, probing: bool = False) -> Minimum:
    """``probing`` leaves out minima next to an end, which are slow to solve beside the ring."""
    count = len(objective)
    rows = np.arange(count)
    if objective.span[0] > objective.span[1] and objective.varies:
        return Minimum.unknown(np.full(count, Status.INVALID, np.int8))
    segments = segments_of(objective)
    inner, end_slopes = _inner_candidates(objective, segments, _PROBING_MARGIN if probing else 0)

    ends = Points.solved(objective, rows, np.array(objective.span)[:, None])
    at_lower, at_upper = ends.value.reshape(2, count)
    has_an_end = (ends.status != Status.INVALID).reshape(2, count).any(axis=0)
    is_upper = at_upper < at_lower
    end = ends[np.where(is_upper, count + rows, rows)]
    end_slope = np.where(is_upper, end_slopes[:, 1], end_slopes[:, 0])
    best, is_inside = _winners(objective, end, end_slope, inner)

    has_lost_its_minimum = (end_slope == np.inf) & ~is_inside
    is_uncertain = (end.status == Status.UNCONVERGED) | has_lost_its_minimum
    status = _status(objective, best, Points.joined([ends, inner]), is_uncertain)

    end_regime = np.where(is_upper, Regime.UPPER_END, Regime.LOWER_END)
    noise = _noise(objective, best) + _noise(objective, end)
    offset = sum((segment.offset(best.x) for segment in segments), np.zeros(count))
    located = Minimum(
        x=np.where(np.isinf(best.x), np.nan, best.x),  # the range is empty, and does not matter
        value=best.value,
        error=best.error,
        gain=gain_over(end.value, has_an_end, best.value),
        regime=np.where(is_inside, Regime.INSIDE, end_regime),
        status=status,
        regime_by_slope=np.where(is_inside | (end_slope > 1), Regime.INSIDE, end_regime),
        firm=(end_slope > 2) | (end.value - best.value > 2 * noise),
        place=offset / (sum(segment.length for segment in segments) or 1),
        end_gap=at_lower - at_upper,
    )
    is_known = best.is_valid & np.isin(status, (Status.OK, Status.UNCONVERGED))
    minimum = Minimum.unknown(status)
    minimum[is_known] = located[is_known]
    return minimum
