"""The forward model: the solver's functions of time, at any values of the free axes."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import in_rows
from sweeps.execution.solving import solve_sets
from sweeps.grid.axes import CASE, QUESTION_AXES
from sweeps.grid.batches import distinct
from sweeps.grid.scaling import Values
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import is_vectorised, sampled
from sweeps.reading.errors import InputError
from sweeps.storage.results import Results
from workflows.fitting.counts import CountLattice
from workflows.optimize.bounds import Bounds
from workflows.optimize.objective import valid_span


def _check_supported(sweep: Sweep) -> None:
    """A fit may ask for more than the workflow's own quantities do, such as a start."""
    reasons = np.concatenate([[], *(chosen.reason for _, chosen in sampled(sweep))])
    if reasons.size and all(reasons):
        raise InputError(f"this model cannot be solved: {reasons[0]}")


def row_dim(sweep: Sweep) -> str | None:
    """The dimension along which the data have problems of their own, if there is one."""
    named = (dim for dim in ("outline", "body") if sweep.sizes.get(dim, 1) > 1)
    return CASE if sweep.cases else next(named, None)


class Times(Protocol):
    sets: Array
    nodes: Array  # [set, node]


class ForwardModel:
    """Its sets are the distinct rows of the sweep's cases, its outlines, or else its one set."""

    def __init__(self, sweep: Sweep, free: Sequence[str], quantities: Sequence[str]) -> None:
        self.solve: Callable[[Sweep, Values, int], Results] = solve_sets
        along = {dim: np.zeros(1, int) for dim in sweep.sizes}
        self._set_of_row = None
        if sweep.cases:
            along[CASE], self._set_of_row = distinct([*sweep.cases.axes.values()], len(sweep.cases))
        elif dim := row_dim(sweep):
            along[dim] = self._set_of_row = np.arange(sweep.sizes[dim])
        self.values = sweep.parameter_values(along)  # as typed, for each set
        self._names = {
            name: name if sweep.has_start or name in ("occupancy", "recovery") else f"global_{name}"
            for name in quantities
        }
        self.sweep = sweep.asking(list(self._names.values()))
        self.is_vectorised = is_vectorised(self.sweep)
        _check_supported(self.sweep)
        spans = [
            valid_span(sweep, axis, self.values, self.sweep.quantities[0], free) for axis in free
        ]
        self.bounds = Bounds(free, np.array([(low.max(), high.min()) for low, high in spans]))
        for axis, (low, high) in zip(free, self.bounds.ranges, strict=True):
            if low >= high:
                raise InputError(f"the range of {axis} has no valid part")
        self.last_reason = ""  # why a row of the latest solve was not ok
        self._lattice = None
        for index in np.flatnonzero(self.bounds.is_count):
            self._lattice = CountLattice(int(index), *self.bounds.ranges[index])

    def sets_of(self, rows: Array) -> Array:
        return np.zeros(rows.size, int) if self._set_of_row is None else self._set_of_row[rows]

    def pin(self, parameters: Array) -> None:
        """Do not interpolate a count at this point."""
        if self._lattice is not None:
            self._lattice.add(self.bounds.typed(parameters)[self.bounds.is_count].item())

    def solved(self, candidates: Array, quantity: str, times: Times, rtol: float) -> Array:
        """One of its quantities, as [value or error, candidate, set, node]."""

        def solve(typed: Array) -> Array:
            values = self.values_at(typed, times.sets)
            nodes = in_rows(times.nodes, np.tile(np.arange(times.sets.size), len(typed)))
            pair = self.solved_for(
                values | {"t": nodes}, len(typed) * times.sets.size, quantity, rtol
            )
            return pair.reshape(2, len(typed), *times.nodes.shape)

        typed = self.bounds.typed(candidates)
        if self._lattice is None:
            return solve(typed)
        question = (quantity, rtol, times.sets.tobytes(), times.nodes.tobytes())
        return self._lattice.solved(typed, question, solve)

    def values_at(self, typed: Array, sets: Array) -> dict[str, Array]:
        """Of all axes, for the free ones' typed[candidate, axis]: each candidate in each set."""
        candidate, row = np.divmod(np.arange(len(typed) * sets.size), sets.size)
        values = {axis: in_rows(x, sets[row]) for axis, x in self.values.items()}
        for axis, column in zip(self.bounds.free, typed[candidate].T, strict=True):
            values[axis] = column[:, None] if axis in QUESTION_AXES else column
        return values

    def solved_for(self, values: Values, count: int, quantity: str, rtol: float) -> Array:
        """As [value or error, row, time]."""
        name = self._names[quantity]
        question = self.sweep.asking([name], max(self.sweep.rtol, rtol))
        results = self.solve(question, values, count)
        self.last_reason = next(filter(None, results.reason.tolist()), "")
        return np.array([results.numbers[name], results.numbers[f"{name}_error"]])
