"""Some cells of a sweep, as batches for the core, in which no problem stands twice."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from escape_core.batch import Batch, first_faults
from escape_core.geometry.base import GEOMETRIES, Fault
from escape_core.geometry.starts import Starts
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import distinct_rows, in_rows
from escape_core.schemes.method_choice import Settings, beyond_the_paper
from sweeps.grid.axes import QUESTION_AXES, parameter_of
from sweeps.grid.grid import Grid
from sweeps.grid.quantities import QUANTITIES, START, Question
from sweeps.grid.scaling import Values

_START_AXES = ("r", "r_frac", "theta")


@dataclass(frozen=True)
class Posed:
    """Member i is the caller's row ``members[i]``, and poses cell ``kinds[i]`` of the batch."""

    batch: Batch
    starts: Starts | None
    members: Array
    kinds: Array
    along: Values  # the other question axes, by member
    time_scale: Array

    def take(self, cells: Array) -> "Posed":
        renumbered = np.full(len(self.batch), -1)
        renumbered[cells] = np.arange(cells.size)
        kept = np.flatnonzero(renumbered[self.kinds] >= 0)
        along = {axis: in_rows(values, kept) for axis, values in self.along.items()}
        starts = self.starts and self.starts.in_cells(cells)
        return Posed(
            self.batch.take(cells),
            starts,
            self.members[kept],
            renumbered[self.kinds[kept]],
            along,
            in_rows(self.time_scale, kept),
        )

    def _rules(self, sweep: Grid) -> Iterator[Fault]:
        batch, none = self.batch, np.zeros(len(self.batch), bool)
        for name in sweep.quantities:
            if QUANTITIES[name].papers_own:
                yield from beyond_the_paper(name, batch.geometry, batch.cells)
        if "exit" in self.along:
            none[
                self.kinds[
                    np.broadcast_to(
                        self.along["exit"].max(axis=1) > batch.exit_count, self.kinds.shape
                    )
                ]
            ] = True
            yield none, f"exit cannot exceed the number of exits, {batch.exit_count}"

    def faults(self, sweep: Grid) -> list[Fault]:
        return list(first_faults(chain(self.batch.faults(), self._rules(sweep))))

    def answer(self, sweep: Grid, name: str) -> Estimate:
        """As [member, point, the other axes flattened], in the sweep's units."""
        quantity, batch, starts = QUANTITIES[name], self.batch, self.starts
        along = {axis: self.along[axis] for axis in quantity.axes if axis != START}
        starts, index = starts if START in quantity.axes else None, (self.kinds,)
        if any(len(values) > 1 for values in along.values()):
            # Members that differ only in scale ask for different times of one problem.
            counts, order = np.bincount(self.kinds), np.argsort(self.kinds, kind="stable")
            firsts = np.cumsum(counts) - counts
            if len(along) == 1 and counts.max() * counts.size <= 2 * order.size:
                ((axis, values),) = along.items()
                listed = order[
                    firsts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
                ]
                along, place = (
                    {axis: values[listed].reshape(counts.size, -1)},
                    np.argsort(order) - firsts[self.kinds],
                )
                index = (
                    self.kinds[:, None],
                    place[:, None] * values.shape[1] + np.arange(values.shape[1]),
                )  # type: ignore[assignment]
            else:
                batch, starts, index = (
                    batch.take(self.kinds),
                    starts and starts.in_cells(self.kinds),
                    (np.arange(order.size),),
                )
        question = Question(starts, along, sweep.heat)
        found = batch.assessed(lambda own: quantity.compute(own, question))[index].transposed(
            0, 2, 1
        )
        if sweep.scaling.system is None:
            return found
        with np.errstate(all="ignore"):
            return found.scaled(self.time_scale[:, None, None] ** quantity.time_power)


def _by_name(values: Array, count: int) -> Iterator[tuple[str, Array]]:
    for name in dict.fromkeys(values.tolist()):
        yield name, np.broadcast_to(values == name, count)


def _posed(
    sweep: Grid, values: Values, members: Array, geometry: str, method: str, time_scale: Array
) -> Posed:
    asked = {axis for name in sweep.quantities for axis in sweep.own_axes(name)}
    cells = {
        parameter_of(axis): in_rows(values[parameter_of(axis)], members)
        for axis in sweep.parameters(geometry)
    }
    start = {axis: in_rows(values[axis], members) for axis in _START_AXES if axis in asked}
    varying = [each for each in (*cells.values(), *start.values()) if len(each) > 1]
    first = kinds = np.arange(members.size)
    if (
        sweep.cases
        or len(time_scale) > 1
        or any(dim not in sweep.parameters(geometry) for dim in sweep.cell_dims)
    ):
        numeric = [
            x if x.dtype.kind == "f" else np.unique(x, return_inverse=True)[1] for x in varying
        ]
        first, kinds = distinct_rows(np.column_stack([np.zeros(members.size), *numeric]))
    cells = {
        name: x[first] if len(x) > 1 else np.repeat(x, first.size) for name, x in cells.items()
    }
    batch, starts = (
        Batch(GEOMETRIES[geometry], cells, Settings(method, sweep.rtol, sweep.n_modes)),
        None,
    )
    if start:
        r, theta = (in_rows(each, first) for each in start.values())
        starts = Starts.grid(r, theta, fractional="r_frac" in start)
    along = {
        axis: in_rows(values[axis], members) for axis in QUESTION_AXES if axis in asked - {*start}
    }
    return Posed(batch, starts, members, kinds, along, in_rows(time_scale, members))


def batches(sweep: Grid, typed: Values, count: int) -> Iterator[Posed]:
    """One for each geometry and method among ``count`` cells."""
    values, time_scale = sweep.scaling.solver_values(typed), sweep.scaling.time_scale(typed)
    for geometry, of_geometry in _by_name(values["geometry"], count):
        for method, of_method in _by_name(values["method"], count):
            if (members := np.flatnonzero(of_geometry & of_method)).size:
                yield _posed(sweep, values, members, geometry, method, time_scale)
