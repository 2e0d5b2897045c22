"""Solving parameter sets into `Results`. One that is invalid or fails stops no other."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.geometry.validation import invalid_mask
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import CASE
from sweeps.grid.batches import SharedBatch, batches
from sweeps.grid.scaling import Values
from sweeps.grid.sweep import Sweep
from sweeps.reading.tables import TEXT
from sweeps.storage.results import Results, Status, number_names


def solve_block(sweep: Sweep, results: Results) -> None:
    """Fill in the unfinished parameter sets. One that is invalid or fails stops no other."""
    flat = results.flat()
    flat.mark(flat.status == Status.FAILED, Status.PENDING)
    wanted = np.flatnonzero(flat.unfinished)
    along = sweep.indices(wanted)
    if sweep.cases:
        problems = sweep.cases.problems[along[CASE]]
        usable = problems == ""
        flat.mark(wanted[~usable], Status.INVALID, problems[~usable])
        wanted = wanted[usable]
        along = {dim: index[usable] for dim, index in along.items()}
    if wanted.size:
        _solve(sweep, sweep.parameter_values(along), flat, wanted)


def solve_sets(sweep: Sweep, values: Values, count: int) -> Results:
    """The sweep's quantities for any typed values of its axes, valid or not, as `Results.flat`."""
    widths = {
        of: np.prod([values[axis].shape[1] for axis in sweep.own_axes(of)], dtype=int)
        for of in sweep.quantities
    }
    numbers = {
        name: np.full((count, widths[of]), np.nan) for name, of in number_names(sweep).items()
    }
    results = Results(numbers, np.zeros(count, np.int8), np.zeros(count, TEXT))
    if count:
        _solve(sweep, values, results, np.arange(count))
    return results


def _solve(sweep: Sweep, values: Values, results: Results, targets: Array) -> None:
    for shared in batches(sweep, values, targets.size):
        chosen = shared.select(sweep)
        for broken, reason in chosen.invalid:
            results.mark(targets[shared.members[broken[shared.set_of]]], Status.INVALID, reason)
        for sets in chosen.groups():
            group = _with_valid_questions(sweep, shared.take(sets), results, targets)
            results.status[targets[group.members]] = Status.OK
            numbers = shared.set_of[np.searchsorted(shared.members, group.members)]
            for name in sweep.quantities:
                refusals = [(broken[numbers], why) for broken, why in chosen.unanswered[name]]
                answered = group.with_members(~invalid_mask(refusals, numbers.size))
                _record(sweep, name, answered, results, targets)
                for is_refused, why in refusals:
                    refused = group.with_members(is_refused)
                    _record_refusal(sweep, name, refused, why, results, targets)


def _with_valid_questions(
    sweep: Sweep, shared: SharedBatch, results: Results, targets: Array
) -> SharedBatch:
    for is_wrong, reason in shared.missing_exits(sweep):
        shared = _without(shared, is_wrong, reason, results, targets)
    rows_have_starts = bool(sweep.cases and {*sweep.start_axes} & sweep.cases.axes.keys())
    if rows_have_starts and not shared.start.is_uniform and len(shared.batch):
        with suppress(UnsupportedError):  # which each quantity then reports
            presence = shared.batch.moment(shared.start, 0).value
            is_outside = np.asarray(np.isnan(presence).all(axis=(1, 2)))
            reason = "the start lies outside the domain"
            shared = _without(shared, is_outside[shared.set_of], reason, results, targets)
    return shared


def _without(
    shared: SharedBatch, is_invalid: Array, reason: str, results: Results, targets: Array
) -> SharedBatch:
    results.mark(targets[shared.members[is_invalid]], Status.INVALID, reason)
    return shared.with_members(~is_invalid)


def _refuse(rows: Array, reason: str, results: Results) -> None:
    """The other quantities keep their values. A failure stays, so that it is tried again."""
    _add_reason(rows[results.status[rows] == Status.UNCONVERGED], reason, results)
    results.mark(rows[results.status[rows] == Status.OK], Status.INVALID, reason)


def _add_reason(rows: Array, reason: str, results: Results) -> None:
    """An invalid point must still say which of its other values miss the tolerance."""
    if rows.size:
        results.mark(rows, Status.INVALID, results.reason[rows] + f". Also, {reason}")


def _record_refusal(
    sweep: Sweep, name: str, shared: SharedBatch, reason: str, results: Results, targets: Array
) -> None:
    rows = targets[shared.members]
    if "mode" in sweep.own_axes(name):  # the first decay rate may be known all the same
        modes = shared.along["mode"]
        first = replace(shared, along={**shared.along, "mode": np.ones(modes.shape)})
        _record(sweep, name, first, results, targets)
        is_higher = np.broadcast_to(modes > 1, (rows.size, modes.shape[1]))
        for numbers in (results.numbers[name], results.numbers[f"{name}_error"]):
            numbers[rows] = np.where(is_higher, np.nan, numbers[rows])
        rows = rows[is_higher.any(axis=1)]
    _refuse(rows, reason, results)


def _record(sweep: Sweep, name: str, shared: SharedBatch, results: Results, targets: Array) -> None:
    """A failure blanks only this quantity, and only in the set at fault, found by halving."""
    if not (rows := targets[shared.members]).size:
        return
    try:
        estimate = shared.answer(sweep, name).reshape((rows.size, -1))
    except Exception as error:
        if len(shared.batch) > 1:
            for half in np.array_split(np.arange(len(shared.batch)), 2):
                _record(sweep, name, shared.take(half), results, targets)
            return
        results.numbers[name][rows] = results.numbers[f"{name}_error"][rows] = np.nan
        if isinstance(error, UnsupportedError):
            _refuse(rows, f"{name}: {error}", results)
        else:
            results.mark(rows, Status.FAILED, f"{name}: {type(error).__name__}: {error}"[:200])
        return
    results.numbers[name][rows] = estimate.value
    results.numbers[f"{name}_error"][rows] = estimate.error
    if name in results.solvers:
        results.solvers[name][rows] = shared.answered_by(name)
    missed = rows[~estimate.converged.all(axis=1)]
    reason = f"{name} misses rtol; see {name}_error"
    _add_reason(missed[results.status[missed] == Status.INVALID], reason, results)
    results.mark(missed[results.status[missed] == Status.OK], Status.UNCONVERGED, reason)
