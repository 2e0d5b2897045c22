"""The solver's densities and survivals, as functions of the free axes."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import distinct_rows, in_rows
from sweeps.execution.solving import solve_sets
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import is_vectorised, sampled
from sweeps.reading.errors import InputError
from workflows.fitting.counts import CountLattice
from workflows.fitting.readings import Readings
from workflows.optimize.objective import valid_span


class Cube:
    """Places are in the unit cube, whose sides are some axes' ranges, logarithmic if positive."""

    def __init__(self, free: Sequence[str], bounds: Array) -> None:
        self.free = tuple(free)
        self.bounds = bounds  # [side, end]
        self.is_count = np.array([AXES[axis].whole for axis in free])

    def typed(self, places: Array) -> Array:
        """The axes' values at places[..., side]."""
        low, high = self.bounds.T
        is_positive = low > 0
        ratio = np.divide(high, low, out=np.ones(low.size), where=is_positive)
        inner = np.where(is_positive, low * ratio**places, low + places * (high - low))
        values = np.where(places >= 1, high, inner)
        is_whole = np.abs(values - np.round(values)) < 1e-9
        return np.where(is_whole & self.is_count, np.round(values), values)

    def place_of_count(self, side: int, count: float) -> float:
        low, high = self.bounds[side]
        return float(np.log(count / low) / np.log(high / low))


def _check_supported(sweep: Sweep) -> None:
    """A fit may ask for more than the workflow's own quantities do, such as a start."""
    reasons = np.concatenate([[], *(chosen.reason for _, chosen in sampled(sweep))])
    if reasons.size and all(reasons):
        raise InputError(f"this model cannot be solved: {reasons[0]}")


class Model:
    """Its sets are the distinct rows of the sweep's cases, or else the sweep's one set."""

    def __init__(self, sweep: Sweep, free: Sequence[str]) -> None:
        self._prefix = "" if sweep.has_start else "global_"
        along = {dim: np.zeros(1, int) for dim in sweep.sizes}
        self._set_of_row = None
        if sweep.cases:
            table = np.column_stack(list(sweep.cases.axes.values()))
            along[CASE], self._set_of_row = distinct_rows(table)
        self._values = sweep.parameter_values(along)
        self.sweep = sweep.asking([f"{self._prefix}density", f"{self._prefix}survival"])
        self.is_vectorised = is_vectorised(self.sweep)
        _check_supported(self.sweep)
        spans = [
            valid_span(sweep, axis, self._values, f"{self._prefix}density", free) for axis in free
        ]
        self.cube = Cube(free, np.array([(low.max(), high.min()) for low, high in spans]))
        for axis, (low, high) in zip(free, self.cube.bounds, strict=True):
            if low >= high:
                raise InputError(f"the range of {axis} has no valid part")
        self._lattice = None
        for side in np.flatnonzero(self.cube.is_count):
            self._lattice = CountLattice(int(side), *self.cube.bounds[side])

    def sets_of(self, rows: Array) -> Array:
        return np.zeros(rows.size, int) if self._set_of_row is None else self._set_of_row[rows]

    def pin(self, place: Array) -> None:
        """Do not interpolate a count at this place."""
        if self._lattice is not None:
            self._lattice.add(self.cube.typed(place)[self.cube.is_count].item())

    def solved(self, places: Array, quantity: str, readings: Readings, rtol: float) -> Array:
        """The "density" or "survival", as [value or error, place, set, node]."""
        solve = partial(self._solved_at, name=self._prefix + quantity, readings=readings, rtol=rtol)
        typed = self.cube.typed(places)
        if self._lattice is None:
            return solve(typed)
        question = (quantity, rtol, readings.sets.tobytes(), readings.nodes.tobytes())
        return self._lattice.solved(typed, question, solve)

    def _solved_at(self, typed: Array, name: str, readings: Readings, rtol: float) -> Array:
        place, row = np.divmod(np.arange(len(typed) * readings.sets.size), readings.sets.size)
        values = {axis: in_rows(x, readings.sets[row]) for axis, x in self._values.items()}
        for axis, column in zip(self.cube.free, typed[place].T, strict=True):
            values[axis] = column[:, None] if axis in QUESTION_AXES else column
        values["t"] = in_rows(readings.nodes, row)
        question = self.sweep.asking([name], max(self.sweep.rtol, rtol))
        numbers = solve_sets(question, values, place.size).numbers
        pair = np.array([numbers[name], numbers[f"{name}_error"]])
        return pair.reshape(2, len(typed), *readings.nodes.shape)
