"""Some cells of a sweep, as batches for the core, in which no problem stands twice."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from escape_core.batch import Batch, first_faults
from escape_core.geometry.base import GEOMETRIES, Fault
from escape_core.geometry.starts import Starts, in_cells
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import distinct_rows, in_rows, numbered
from escape_core.paper_estimates import beyond_the_paper
from escape_core.problem import Settings
from sweeps.grid.axes import QUESTION_AXES, parameter_of
from sweeps.grid.grid import Grid
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import START, Quantity, Question
from sweeps.grid.scaling import Values


def _assessed(batch: Batch, quantity: Quantity, question: Question) -> Estimate:
    return batch.assessed(lambda cells: quantity.compute(cells, question))


@dataclass(frozen=True)
class SharedBatch:
    """A batch whose cells each serve some members: rows of the caller's that pose one problem."""

    batch: Batch
    starts: Starts | None
    members: Array  # [member]: the caller's row
    cell_of: Array  # [member]: its cell in the batch
    along: Values  # the question axes other than the start's, as [member, i]
    time_scale: Array  # [member]
    length: Array  # [member]

    def take(self, cells: Array) -> "SharedBatch":
        renumbered = np.full(len(self.batch), -1)
        renumbered[cells] = np.arange(cells.size)
        kept = np.flatnonzero(renumbered[self.cell_of] >= 0)
        return SharedBatch(
            self.batch.take(cells),
            in_cells(self.starts, cells),
            self.members[kept],
            renumbered[self.cell_of[kept]],
            {axis: in_rows(values, kept) for axis, values in self.along.items()},
            in_rows(self.time_scale, kept),
            in_rows(self.length, kept),
        )

    def _question_faults(self, sweep: Grid) -> Iterator[Fault]:
        batch = self.batch
        for faults in dict.fromkeys(QUANTITIES[name].faults for name in sweep.quantities):
            yield from faults(batch)
        for name in sweep.quantities:
            if QUANTITIES[name].papers_own:
                yield from beyond_the_paper(name, batch.geometry, batch.cells)
        if "exit" in self.along:
            # Where cells differ in their pores, one that a cell lacks takes no share.
            count = max(batch.exit_count, sweep.most_pores)
            is_beyond = self.along["exit"].max(axis=1) > count
            cells = self.cell_of[np.broadcast_to(is_beyond, self.cell_of.shape)]
            message = f"exit cannot exceed the number of exits, {count}"
            yield np.isin(np.arange(len(batch)), cells), message

    def faults(self, sweep: Grid) -> list[Fault]:
        return list(first_faults(chain(self.batch.faults(), self._question_faults(sweep))))

    def _side_by_side(self, quantity: Quantity, question: Question) -> Estimate:
        """Ask each cell once, for the values of all its members in a row."""
        ((axis, values),) = question.along.items()
        counts = np.bincount(self.cell_of)
        firsts = np.cumsum(counts) - counts
        by_cell = np.argsort(self.cell_of, kind="stable")
        # [cell, slot]; a cell with few members repeats its last.
        members = by_cell[
            firsts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        ]
        joined = {axis: values[members].reshape(counts.size, -1)}
        result = _assessed(self.batch, quantity, Question(question.starts, joined, question.heat))
        slot_of = np.argsort(by_cell) - firsts[self.cell_of]
        width = values.shape[1]
        return result[self.cell_of[:, None], slot_of[:, None] * width + np.arange(width)]

    def _by_member(self, quantity: Quantity, question: Question) -> Estimate:
        """Members that differ only in scale ask for different times of one problem."""
        if all(len(values) == 1 for values in question.along.values()):
            return _assessed(self.batch, quantity, question)[self.cell_of]
        counts = np.bincount(self.cell_of)
        is_even = counts.max() * counts.size <= 2 * self.members.size
        if len(question.along) == 1 and is_even:
            return self._side_by_side(quantity, question)
        apart = Question(in_cells(question.starts, self.cell_of), question.along, question.heat)
        return _assessed(self.batch.take(self.cell_of), quantity, apart)

    def answer(self, sweep: Grid, name: str) -> Estimate:
        """As [member, point, the other axes flattened], in the sweep's units."""
        quantity = QUANTITIES[name]
        starts = self.starts if START in quantity.axes else None
        along = {axis: self.along[axis] for axis in quantity.axes if axis != START}
        result = self._by_member(quantity, Question(starts, along, sweep.heat)).transposed(0, 2, 1)
        if sweep.scaling.system is None:
            return result
        with np.errstate(all="ignore"):
            scale = self.time_scale**quantity.time_power * self.length ** sweep.length_power(name)
            return result.scaled(scale[:, None, None])


def _distinct(columns: list[Array], count: int) -> tuple[Array, Array]:
    """As `distinct_rows`, for columns of numbers or text, of which a single row stands for all."""
    numeric = [numbered(each) for each in columns if len(each) > 1]
    return distinct_rows(np.column_stack([np.zeros(count), *numeric]))


def _shared_batch(
    sweep: Grid, values: Values, members: Array, geometry: str, method: str, time_scale: Array
) -> SharedBatch:
    needed = {axis for name in sweep.quantities for axis in sweep.own_axes(name)}
    shaping = sweep.parameters(geometry)
    cells = {name: in_rows(values[name], members) for name in map(parameter_of, shaping)}
    start = {axis: in_rows(values[axis], members) for axis in sweep.start_axes if axis in needed}
    along = {
        axis: in_rows(values[axis], members) for axis in QUESTION_AXES if axis in needed - {*start}
    }
    firsts = np.arange(members.size)
    cell_of = firsts
    if sweep.cases or len(time_scale) > 1 or not {*sweep.cell_dims} <= {*shaping}:
        firsts, cell_of = _distinct([*cells.values(), *start.values()], members.size)
    cells = {name: np.broadcast_to(each, members.size)[firsts] for name, each in cells.items()}
    batch = Batch(GEOMETRIES[geometry], cells, Settings(method, sweep.rtol, sweep.n_modes))
    starts = in_cells(Starts.grid(**start), firsts) if start else None
    length = in_rows(values.get("length", np.ones(1)), members)
    return SharedBatch(batch, starts, members, cell_of, along, in_rows(time_scale, members), length)


def _by_name(values: Array, count: int) -> Iterator[tuple[str, Array]]:
    for name in dict.fromkeys(values.tolist()):
        yield name, np.broadcast_to(values == name, count)


def batches(sweep: Grid, typed: Values, count: int) -> Iterator[SharedBatch]:
    """One for each geometry and method among ``count`` cells."""
    values = sweep.scaling.solver_values(typed)
    time_scale = sweep.scaling.time_scale(typed)
    for geometry, of_geometry in _by_name(values["geometry"], count):
        for method, of_method in _by_name(values["method"], count):
            if (members := np.flatnonzero(of_geometry & of_method)).size:
                yield _shared_batch(sweep, values, members, geometry, method, time_scale)
