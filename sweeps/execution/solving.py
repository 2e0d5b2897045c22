"""Solving parameter sets into `Results`. One that is invalid or fails stops no other."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.geometry.validation import invalid_mask
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.requests import Kind
from escape_core.selection import Selection
from sweeps.execution.journal import JOURNAL, Journal
from sweeps.grid.axes import CASE
from sweeps.grid.batches import SharedBatch, batches
from sweeps.grid.grid import Grid
from sweeps.grid.problems import TASK_SECONDS
from sweeps.grid.scaling import Values
from sweeps.reading.errors import StoreError
from sweeps.reading.stops import STOP_REQUESTED, is_interrupt
from sweeps.storage.checkpoints import digest_of
from sweeps.storage.results import Results, Status


def solve_block(sweep: Grid, results: Results, at: Mapping[str, Array] | None = None) -> None:
    """Fill in the unfinished parameter sets of the whole sweep, or of those ``at`` some indices."""
    flat = results.flat()
    flat.mark(flat.status == Status.FAILED, Status.PENDING)
    wanted = np.flatnonzero(flat.unfinished)
    along = {dim: index[wanted] for dim, index in at.items()} if at else sweep.indices(wanted)
    if sweep.cases:
        problems = sweep.cases.problems[along[CASE]]
        usable = problems == ""
        flat.mark(wanted[~usable], Status.INVALID, problems[~usable])
        wanted = wanted[usable]
        along = {dim: index[usable] for dim, index in along.items()}
    if wanted.size:
        _solve(sweep, sweep.parameter_values(along), flat, wanted)


def solve_sets(sweep: Grid, values: Values, count: int) -> Results:
    """The sweep's quantities for any typed values of its axes, valid or not, as `Results.flat`."""
    widths = {
        of: np.prod([values[axis].shape[1] for axis in sweep.own_axes(of)], dtype=int)
        for of in sweep.quantities
    }
    results = Results.pending_rows(sweep, count, widths)
    if count:
        _solve(sweep, values, results, np.arange(count))
    return results


def _groups(chosen: Selection) -> Iterator[Array]:
    """Under a journal, a group that would take long comes in pieces, which can be saved."""
    for sets in chosen.groups():
        if sets.size == 1 or JOURNAL.get() is None:
            yield sets
            continue
        seconds = np.zeros(len(chosen))
        for _, rows, cost in chosen.costs():
            seconds[rows] += cost.solve
        piece = np.cumsum(seconds[sets]) // (2 * TASK_SECONDS)
        yield from np.split(sets, np.flatnonzero(np.diff(piece)) + 1) if piece[-1] > 1 else [sets]


def _recalled(journal: Journal, sweep: Grid, name: str, shared: SharedBatch) -> Estimate:
    def digest() -> str:
        batch = shared.batch
        problem = batch.geometry.__name__, batch.sets, vars(batch.settings), batch.steps
        members = shared.set_of, shared.along, shared.time_scale, shared.length
        return digest_of(name, problem, vars(shared.start), members)

    return journal.recall(digest, lambda: shared.answer(sweep, name))


def _answer(sweep: Grid, name: str, shared: SharedBatch) -> Estimate:
    if (journal := JOURNAL.get()) is None:
        return shared.answer(sweep, name)
    if (request := shared.request(name)).kind is not Kind.MEAN or shared.batch.steps == "fallback":
        return _recalled(journal, sweep, name, shared)
    # A fallback is far slower than was planned for, so each set's result is saved on its own.
    estimate = _recalled(journal, sweep, name, shared.with_steps("solver"))
    if (missed := np.unique(shared.set_of[~estimate.converged.all(axis=(1, 2))])).size:
        for each in missed[shared.batch.has_fallback(request)[missed], None]:
            alone = shared.take(each).with_steps("fallback")
            estimate.put(shared.set_of == each, _recalled(journal, sweep, name, alone))
    return estimate


def _solve(sweep: Grid, values: Values, results: Results, targets: Array) -> None:
    for shared in batches(sweep, values, targets.size):
        chosen = shared.select(sweep)
        for broken, reason in chosen.invalid:
            results.mark(targets[shared.members[broken[shared.set_of]]], Status.INVALID, reason)
        for sets in _groups(chosen):
            group = _with_valid_questions(sweep, shared.take(sets), results, targets)
            if chosen.needs_fallback[sets].all():
                group = group.with_steps("fallback")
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
    sweep: Grid, shared: SharedBatch, results: Results, targets: Array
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
    sweep: Grid, name: str, shared: SharedBatch, reason: str, results: Results, targets: Array
) -> None:
    rows = targets[shared.members]
    if "mode" in sweep.own_axes(name):  # the first decay rate may be known all the same
        modes = shared.along["mode"]
        _record(sweep, name, shared.first_mode(), results, targets)
        is_higher = np.broadcast_to(modes > 1, (rows.size, modes.shape[1]))
        for numbers in (results.numbers[name], results.numbers[f"{name}_error"]):
            numbers[rows] = np.where(is_higher, np.nan, numbers[rows])
        rows = rows[is_higher.any(axis=1)]
    _refuse(rows, reason, results)


def _record(sweep: Grid, name: str, shared: SharedBatch, results: Results, targets: Array) -> None:
    """A failure blanks only this quantity, and only in the set at fault, found by halving."""
    if not (rows := targets[shared.members]).size:
        return
    try:
        estimate = _answer(sweep, name, shared).reshape((rows.size, -1))
    except StoreError:
        raise
    except Exception as error:
        # An extension that is interrupted while it loads raises an ImportError, and stays broken.
        if STOP_REQUESTED.is_set() or is_interrupt(error):
            raise KeyboardInterrupt from error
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
