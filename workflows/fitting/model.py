"""The forward model: the solver's functions of time, at any values of the free axes."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import distinct_rows, in_rows
from sweeps.execution.solving import solve_sets
from sweeps.grid.axes import CASE, QUESTION_AXES
from sweeps.grid.scaling import Values
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import is_vectorised, sampled
from sweeps.reading.errors import InputError
from sweeps.storage.results import Results
from workflows.fitting.bounds import Bounds
from workflows.fitting.counts import CountLattice
from workflows.fitting.interpolant import Interpolant
from workflows.optimize.objective import valid_span


def _check_supported(sweep: Sweep) -> None:
    """A fit may ask for more than the workflow's own quantities do, such as a start."""
    reasons = np.concatenate([[], *(chosen.reason for _, chosen in sampled(sweep))])
    if reasons.size and all(reasons):
        raise InputError(f"this model cannot be solved: {reasons[0]}")


class ForwardModel:
    """Its sets are the distinct rows of the sweep's cases, or else the sweep's one set."""

    def __init__(self, sweep: Sweep, free: Sequence[str], quantities: Sequence[str]) -> None:
        self.solve: Callable[[Sweep, Values, int], Results] = solve_sets
        self._prefix = "" if sweep.has_start else "global_"
        along = {dim: np.zeros(1, int) for dim in sweep.sizes}
        self._set_of_row = None
        if sweep.cases:
            table = np.column_stack(list(sweep.cases.axes.values()))
            along[CASE], self._set_of_row = distinct_rows(table)
        self._values = sweep.parameter_values(along)
        self.sweep = sweep.asking([self._prefix + name for name in quantities])
        self.is_vectorised = is_vectorised(self.sweep)
        _check_supported(self.sweep)
        spans = [
            valid_span(sweep, axis, self._values, self.sweep.quantities[0], free) for axis in free
        ]
        self.bounds = Bounds(free, np.array([(low.max(), high.min()) for low, high in spans]))
        for axis, (low, high) in zip(free, self.bounds.ranges, strict=True):
            if low >= high:
                raise InputError(f"the range of {axis} has no valid part")
        self._lattice = None
        for index in np.flatnonzero(self.bounds.is_count):
            self._lattice = CountLattice(int(index), *self.bounds.ranges[index])

    def sets_of(self, rows: Array) -> Array:
        return np.zeros(rows.size, int) if self._set_of_row is None else self._set_of_row[rows]

    def pin(self, parameters: Array) -> None:
        """Do not interpolate a count at this point."""
        if self._lattice is not None:
            self._lattice.add(self.bounds.typed(parameters)[self.bounds.is_count].item())

    def solved(
        self, candidates: Array, quantity: str, interpolant: Interpolant, rtol: float
    ) -> Array:
        """One of its quantities, as [value or error, candidate, set, node]."""
        solve = partial(
            self._solved_at, name=self._prefix + quantity, interpolant=interpolant, rtol=rtol
        )
        typed = self.bounds.typed(candidates)
        if self._lattice is None:
            return solve(typed)
        question = (quantity, rtol, interpolant.sets.tobytes(), interpolant.nodes.tobytes())
        return self._lattice.solved(typed, question, solve)

    def _solved_at(self, typed: Array, name: str, interpolant: Interpolant, rtol: float) -> Array:
        parameters, row = np.divmod(
            np.arange(len(typed) * interpolant.sets.size), interpolant.sets.size
        )
        values = {axis: in_rows(x, interpolant.sets[row]) for axis, x in self._values.items()}
        for axis, column in zip(self.bounds.free, typed[parameters].T, strict=True):
            values[axis] = column[:, None] if axis in QUESTION_AXES else column
        values["t"] = in_rows(interpolant.nodes, row)
        question = self.sweep.asking([name], max(self.sweep.rtol, rtol))
        numbers = self.solve(question, values, parameters.size).numbers
        pair = np.array([numbers[name], numbers[f"{name}_error"]])
        return pair.reshape(2, len(typed), *interpolant.nodes.shape)
