"""Solving cells into `Results`. One that is invalid or fails stops no other."""

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.grid.axes import CASE
from sweeps.grid.batches import SharedBatch, batches
from sweeps.grid.scaling import Values
from sweeps.grid.sweep import Sweep
from sweeps.reading.tables import TEXT
from sweeps.storage.results import Results, Status, number_names


def solve_block(sweep: Sweep, results: Results) -> None:
    """Fill in the unfinished cells. One that is invalid or fails stops no other."""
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
        _solve(sweep, sweep.cell_values(along), flat, wanted)


def solve_cells(sweep: Sweep, values: Values, count: int) -> Results:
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
        valid = _without(shared, shared.faults(sweep), results, targets)
        count = len(valid.batch)
        if count > 1 and sweep.is_slow and valid.batch.goes_by_cell(means_only=sweep.means_only):
            for cell in range(count):
                _solve_valid(sweep, valid.take(np.array([cell])), results, targets)
        elif count:
            _solve_valid(sweep, valid, results, targets)


def _solve_valid(sweep: Sweep, shared: SharedBatch, results: Results, targets: Array) -> None:
    rows_have_starts = bool(sweep.cases and {*sweep.start_axes} & sweep.cases.axes.keys())
    if rows_have_starts and shared.starts is not None:
        is_outside = np.isnan(shared.batch.moment(shared.starts, 0).value).all(axis=(1, 2))
        fault = np.asarray(is_outside), "the start lies outside the domain"
        shared = _without(shared, [fault], results, targets)
    results.status[targets[shared.members]] = Status.OK
    for name in sweep.quantities if len(shared.batch) else ():
        _record(sweep, name, shared, results, targets)


def _without(
    shared: SharedBatch, faults: list[tuple[Array, str]], results: Results, targets: Array
) -> SharedBatch:
    for broken, message in faults:
        results.mark(targets[shared.members[broken[shared.cell_of]]], Status.INVALID, message)
    return (
        shared.take(np.flatnonzero(~np.any([broken for broken, _ in faults], axis=0)))
        if faults
        else shared
    )


def _record(sweep: Sweep, name: str, shared: SharedBatch, results: Results, targets: Array) -> None:
    """A failure blanks only this quantity, and only in the cell at fault, found by halving."""
    rows = targets[shared.members]
    try:
        estimate = shared.answer(sweep, name).reshape((rows.size, -1))
    except Exception as error:
        if len(shared.batch) > 1:
            for half in np.array_split(np.arange(len(shared.batch)), 2):
                _record(sweep, name, shared.take(half), results, targets)
        else:
            results.mark(rows, Status.FAILED, f"{name}: {type(error).__name__}: {error}"[:200])
            results.numbers[name][rows] = results.numbers[f"{name}_error"][rows] = np.nan
        return
    results.numbers[name][rows] = estimate.value
    results.numbers[f"{name}_error"][rows] = estimate.error
    missed = rows[~estimate.converged.all(axis=1)]
    results.mark(
        missed[results.status[missed] == Status.OK],
        Status.UNCONVERGED,
        f"{name} misses rtol; see {name}_error",
    )
