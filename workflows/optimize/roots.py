"""The ``found`` group of a store: the one place on an axis at which a quantity meets a target.

The range is scanned, and every valley and hill refined, so that two roots close together are
not taken for none.
"""

from dataclasses import replace
from enum import IntEnum
from functools import partial

import numpy as np

from escape_core.numerics.error_control import Array
from sweeps.execution.runner import Progress, Runner
from sweeps.reading.tables import TEXT
from sweeps.storage.block import Status
from sweeps.storage.store import Store
from sweeps.storage.variables import Group, error_attrs, quantity_attrs
from workflows.files.goal import Target
from workflows.optimize.minimum import Points, refine_valleys
from workflows.optimize.objective import Objective, valid_span
from workflows.optimize.rows import Rows
from workflows.optimize.segments import scan, segments_of


class Outcome(IntEnum):
    """A cell's `Status`, and two more."""

    PENDING = 0
    OK = 1
    INVALID = 2
    UNCONVERGED = 3
    FAILED = 4
    NO_ROOT = 5
    SEVERAL_ROOTS = 6


_SHARP = 1e-4  # relative; a root that the values' errors blur by more is flagged


def _samples(objective: Objective) -> Points:
    """Sorted by row, then by x."""
    everyone = np.arange(len(objective))
    parts = [
        Points.solved(objective, np.repeat(everyone, 2), np.tile(objective.span, everyone.size))
    ]
    for segment in segments_of(objective):
        offsets = scan(objective, segment)
        parts.append(
            Points.solved(
                objective, np.repeat(everyone, offsets.shape[1]), segment.x(offsets).ravel()
            )
        )
        values = parts[-1].value.reshape(offsets.shape)
        for sign in (1, -1):  # a valley above the target, or a hill below it, may reach across
            own = sign * values
            rows, at = np.nonzero(
                (own[:, 1:-1] < own[:, :-2]) & (own[:, 1:-1] <= own[:, 2:]) & (own[:, 1:-1] > 0)
            )
            places = refine_valleys(
                replace(objective, sign=sign),
                segment,
                rows,
                offsets[rows, at],
                offsets[rows, at + 2],
            )[0]
            parts.append(Points.solved(objective, rows, segment.x(places)))
        rows, at = np.nonzero(np.isfinite(values[:, 1:]) != np.isfinite(values[:, :-1]))
        first_is_valid = np.isfinite(values[rows, at])
        valid, invalid = offsets[rows, at + ~first_is_valid], offsets[rows, at + first_is_valid]
        for _ in range(20 if rows.size else 0):  # up to where the problem stops being one
            parts.append(Points.solved(objective, rows, segment.x(middle := (valid + invalid) / 2)))
            exists = np.isfinite(parts[-1].value)
            valid, invalid = np.where(exists, middle, valid), np.where(exists, invalid, middle)
    points = Points.joined(parts)
    order = np.lexsort([points.x, points.rows])
    order = order[
        np.append(True, (np.diff(points.x[order]) != 0) | (np.diff(points.rows[order]) != 0))
    ]
    return points[order]


def _judge(objective: Objective, own: Points, units: str) -> tuple[int, str, tuple[float, float]]:
    """One row's outcome, its reason, and a bracket if there is exactly one root."""
    nowhere, valid = (np.nan, np.nan), own[np.isfinite(own.value)]
    if (own.status == Status.FAILED).any():
        return Outcome.FAILED, "the solver failed within the range", nowhere
    if not valid.x.size or objective.span[0] > objective.span[1]:
        return Outcome.INVALID, f"no value of {objective.over} gives a valid problem", nowhere
    side = np.sign(valid.value) * (np.abs(valid.value) > valid.error * objective.is_exact)
    # Samples too close to the target to tell belong to the root between their neighbours.
    sure = np.flatnonzero(np.concatenate([[True], side != 0, [True]])) - 1
    signs = np.concatenate([[0], side, [0]])[sure + 1]
    crossings = np.flatnonzero((signs[1:] * signs[:-1] < 0) | (np.diff(sure) > 1))
    brackets = valid.x[np.clip([sure[crossings], sure[crossings + 1]], 0, side.size - 1)].T
    if not crossings.size:
        low, high = (f"{x + objective.level:.6g}" for x in (valid.value.min(), valid.value.max()))
        first, last = valid.x[[0, -1]] * objective.unit
        unit = objective.sweep.scaling.unit(objective.over)
        span = f"{objective.over} from {first:.4g} to {last:.4g} {unit}".removesuffix(" 1")
        reason = f"for {span}, {objective.of} only goes from {low} to {high}{units}"
        return Outcome.NO_ROOT, reason, nowhere
    # Samples that are exactly on the target, such as a time of 0 on the exit, are all roots.
    if crossings.size > 1 or not side.any() or np.sum((valid.value == 0) & (valid.error == 0)) > 1:
        near = ", ".join(f"{x:.3g}" for x in brackets.mean(axis=1)[:4] * objective.unit)
        where = f"near {objective.over} = {near}" if side.any() else "all over the range"
        return Outcome.SEVERAL_ROOTS, f"there are roots {where}: narrow the range", nowhere
    if signs[crossings[0]] * signs[crossings[0] + 1] > 0:
        return (
            Outcome.UNCONVERGED,
            f"{objective.of} only touches the target, within its error",
            nowhere,
        )
    return Outcome.OK, "", (brackets[0, 0], brackets[0, 1])


@np.errstate(all="ignore")
def _solve(objective: Objective, units: str) -> tuple[Array, Array, Array, Array]:
    """Roots, their errors, outcomes and reasons."""
    from scipy.optimize.elementwise import find_root

    points, count = _samples(objective), len(objective)
    bounds = np.searchsorted(points.rows, np.arange(count + 1))
    verdicts = [_judge(objective, points[slice(*bounds[i : i + 2])], units) for i in range(count)]
    outcome, reason = (
        np.array([v[0] for v in verdicts], np.int8),
        np.array([v[1] for v in verdicts], TEXT),
    )
    roots, errors, rows = (
        np.full(count, np.nan),
        np.full(count, np.nan),
        np.flatnonzero(outcome == Status.OK),
    )
    if rows.size:
        low, high = np.array([v[2] for v in verdicts])[rows].T
        found = find_root(
            lambda x, own: objective(own.astype(int), x)[0],
            (low, high),
            args=(rows,),
            tolerances={"xrtol": 1e-12},
        )
        # A root on an end of the range has no sign change around it.
        at_end = np.where(np.abs(found.f_bracket[0]) < np.abs(found.f_bracket[1]), *found.bracket)
        x, step = np.where(found.success, found.x, at_end), 1e-3 * (high - low)
        around = np.clip(x[:, None] + np.outer(step, [0, -1, 1]), low[:, None], high[:, None])
        values, doubts, statuses = objective(rows[:, None], around)
        slope = np.abs(np.diff(values[:, 1:]) / np.diff(around[:, 1:]))[:, 0]
        error = 2 * (doubts[:, 0] + np.abs(values[:, 0])) / slope + 1e-12 * np.abs(x)
        blurred = ~(error <= _SHARP * np.maximum(np.abs(x), high - low)) & objective.is_exact
        doubtful = rows[blurred | (statuses[:, 0] != Status.OK)]
        outcome[doubtful], reason[doubtful] = (
            Status.UNCONVERGED,
            f"{objective.of} misses rtol, or hardly changes, at the root",
        )
        roots[rows], errors[rows] = x * objective.unit, error * objective.unit
    return roots, errors, outcome, reason


def find_roots(store: Store, target: Target, runner: Runner, progress: Progress = None) -> Group:
    sweep, rows = store.sweep, Rows(store.sweep, (target.over,), target.of)
    gaps, units = rows.gaps(store), quantity_attrs(sweep, target.of)["units"]
    reasons = {
        Status.PENDING: "cells are pending",
        Status.FAILED: "cells have failed",
        Status.INVALID: "the case is invalid",
    }
    reason = np.array([reasons.get(status, "") for status in Status], TEXT)[gaps]
    columns = np.full(rows.count, np.nan), np.full(rows.count, np.nan), gaps.copy(), reason
    batches, shown = list(rows.batches(gaps == Status.OK, 64)), "" if units == "1" else f" {units}"
    tasks = [
        partial(_solve, rows.objectives(batch, level=target.equals)[0], shown) for batch in batches
    ]
    for batch, parts in zip(batches, runner.map(tasks, progress), strict=True):
        for column, part in zip(columns, parts, strict=True):
            column[batch] = part
    attrs = rows.axis_attrs(target.over, "found")
    flags = {
        "flag_values": [*map(int, Outcome)],
        "flag_meanings": " ".join(each.name.lower() for each in Outcome),
    }
    variables = {
        f"{target.over}_found": rows.variable(columns[0], attrs),
        f"{target.over}_found_error": rows.variable(columns[1], error_attrs(attrs)),
        "status": rows.variable(columns[2], {"long_name": "outcome of the search", **flags}),
    }
    # As a coordinate, since xarray's reductions fail on a text variable.
    why = {"reason": rows.variable(columns[3], {"long_name": "why the search is not ok"})}
    complete = int(np.isin(gaps, (Status.OK, Status.INVALID)).all())
    span = [float(end[0]) for end in valid_span(sweep, target.over)]
    return Group(
        rows.coordinates() | why, variables, target.attrs | {"range": span, "complete": complete}
    )
