"""The results of some cells, and how they are solved."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import product

import numpy as np

from escape_core.batch import Batch, Points, first_faults
from escape_core.geometry.base import GEOMETRIES
from escape_core.numerics.error_control import Array, Estimate
from escape_core.quantities.estimator import Estimator, assess
from escape_core.schemes.method_choice import Settings
from sweeps.grid.axes import AXES
from sweeps.grid.quantities import QUANTITIES, START, Question
from sweeps.grid.sweep import Sweep, parameters

TEXT = np.dtypes.StringDType()


class Status(IntEnum):
    PENDING = 0
    OK = 1
    INVALID = 2
    UNCONVERGED = 3
    FAILED = 4


def number_names(sweep: Sweep) -> dict[str, str]:
    """The float variables of a sweep, each with the quantity that it belongs to."""
    return {f"{name}{suffix}": name for name in sweep.quantities for suffix in ("", "_error")}


@dataclass(frozen=True)
class Results:
    """Every variable over some cells, with the cells' dimensions first."""

    numbers: dict[str, Array]
    status: Array
    reason: Array

    @classmethod
    def pending(cls, sweep: Sweep, shape: tuple[int, ...] | None = None) -> "Results":
        shape = sweep.cell_shape if shape is None else shape
        cell_dims = len(sweep.cell_dims)
        numbers = {
            name: np.full(shape + tuple(sweep.sizes[d] for d in sweep.dims(of)[cell_dims:]), np.nan)
            for name, of in number_names(sweep).items()
        }
        return cls(numbers, np.zeros(shape, np.int8), np.zeros(shape, TEXT))

    @property
    def unfinished(self) -> Array:
        """Failed cells are tried again: the cause may have been the machine."""
        return np.asarray((self.status == Status.PENDING) | (self.status == Status.FAILED))

    def mark(self, cells: Array | slice, status: Status, reason: str = "") -> None:
        self.status[cells], self.reason[cells] = status, reason


def solve_block(sweep: Sweep, results: Results) -> None:
    """Fill in the unfinished cells. One that is invalid or fails stops no other."""
    wanted = np.flatnonzero(results.unfinished)
    indices = np.unravel_index(wanted, sweep.cell_shape) if sweep.cell_dims else ()
    along = dict(zip(sweep.cell_dims, indices, strict=True))
    fixed = np.zeros(wanted.size, int)
    kinds = product(enumerate(sweep.values("geometry")), enumerate(sweep.values("method")))
    for (g, geometry), (m, method) in kinds:
        chosen = (along.get("geometry", fixed) == g) & (along.get("method", fixed) == m)
        if not chosen.any():
            continue
        names = parameters(geometry)
        shape = [sweep.grid[name].size for name in names]
        # Cells that differ only on an axis that the geometry ignores are solved once.
        flat = np.ravel_multi_index([along.get(name, fixed)[chosen] for name in names], shape)
        distinct, back = np.unique(flat, return_inverse=True)
        where = zip(names, np.unravel_index(distinct, shape), strict=True)
        cells = {name: sweep.values(name)[index] for name, index in where}
        settings = Settings(str(method), sweep.rtol, sweep.n_modes)
        solved = solve_cells(sweep, Batch(GEOMETRIES[geometry], cells, settings))
        targets = wanted[chosen]
        for name, values in solved.numbers.items():
            results.numbers[name].reshape(-1, *values.shape[1:])[targets] = values[back]
        status = results.status.reshape(-1)
        noted = (solved.status[back] != Status.OK) | (status[targets] == Status.FAILED)
        status[targets] = solved.status[back]
        results.reason.reshape(-1)[targets[noted]] = solved.reason[back[noted]]


def solve_cells(sweep: Sweep, batch: Batch) -> Results:
    """The sweep's quantities for any flat batch of cells, valid or not."""
    results = Results.pending(sweep, (len(batch),))
    for broken, message in first_faults(batch.geometry, batch.cells):
        results.mark(broken, Status.INVALID, message)
    queue = [np.flatnonzero(results.status == Status.PENDING)]
    while queue:
        rows = queue.pop()
        if not rows.size:
            continue
        try:
            results.status[rows] = Status.OK
            for name, members, estimate in _estimates(sweep, batch.take(rows)):
                _record(sweep, results, name, rows[members], estimate)
        except Exception as error:
            if rows.size > 1:  # halve, to find the cell at fault
                results.mark(rows, Status.PENDING)
                queue += np.array_split(rows, 2)
            else:
                results.mark(rows, Status.FAILED, f"{type(error).__name__}: {error}"[:200])
            for values in results.numbers.values():
                values[rows] = np.nan
    return results


def _record(sweep: Sweep, results: Results, name: str, rows: Array, estimate: Estimate) -> None:
    with np.errstate(all="ignore"):
        estimate = estimate.scaled(np.float64(sweep.time_scale) ** QUANTITIES[name].time_power)
    estimate = estimate.reshape((rows.size, *results.numbers[name].shape[1:]))
    results.numbers[name][rows] = estimate.value
    results.numbers[f"{name}_error"][rows] = estimate.error
    missed = ~estimate.converged.reshape(rows.size, -1).all(axis=1)
    first = rows[missed & (results.status[rows] == Status.OK)]
    results.mark(first, Status.UNCONVERGED, f"{name} misses rtol; see {name}_error")


def _estimates(sweep: Sweep, batch: Batch) -> Iterator[tuple[str, slice, Estimate]]:
    fractional = "r_frac" in sweep.grid
    r = sweep.grid.get("r_frac" if fractional else "r", np.empty(0)).ravel()
    points = Points(r, sweep.grid.get("theta", np.empty(0)).ravel(), fractional)
    by_cell = []
    for name in sweep.quantities:
        if of_batch := QUANTITIES[name].of_batch:
            yield name, slice(None), batch.assessed(of_batch, points)
        else:
            by_cell.append(name)
    for row, estimator in enumerate(batch.estimators() if by_cell else ()):
        for name in by_cell:
            yield name, slice(row, row + 1), _of_cell(sweep, name, estimator, points)


def _of_cell(sweep: Sweep, name: str, estimator: Estimator, points: Points) -> Estimate:
    quantity = QUANTITIES[name]
    along = {
        axis: sweep.values(axis) / sweep.time_scale ** AXES[axis].time_power
        for axis in quantity.axes
        if axis != START
    }
    r = theta = None
    if START in quantity.axes:
        trailing = (1,) * len(along)
        r = points.radii(estimator.problem.domain).reshape(-1, 1, *trailing)
        theta = points.theta.reshape(-1, *trailing)
    of_cell, question = quantity.of_cell, Question(r, theta, along, sweep.heat)
    assert of_cell is not None
    return assess(estimator, lambda cell: of_cell(cell, question))
