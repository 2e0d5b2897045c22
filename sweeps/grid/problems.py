"""The distinct problems among some parameter sets, their cost, and how to cut them into tasks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from escape_core.geometry.validation import invalid_mask
from escape_core.interfaces.solver import Cost, Solver
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows, numbered
from sweeps.grid.axes import QUESTION_AXES, parameter_of
from sweeps.grid.batches import SharedBatch, distinct, shaping_axes
from sweeps.grid.grid import Grid
from sweeps.grid.scaling import Values
from sweeps.grid.units import SCALES

TASK_SECONDS = 2.0
_COSTLY_SECONDS = 0.02
_SOLVES_PER_SET_UP = 3  # in seconds: a set-up is repeated only for a task that is so much longer
_MANY_SET_UPS = 200
_LEAST_SECONDS = 1e-6  # even without a solver, as for an area


def is_costly(solver: type[Solver], cost: Cost) -> Array:
    """Whether it pays to look at parameter sets one by one, so that none is solved twice."""
    return np.asarray((np.asarray(cost.solve) >= _COSTLY_SECONDS) | (not solver.is_vectorised))


def set_up_seconds(cost: Cost, set_ups: float) -> float:
    return cost.set_up_among_many or cost.set_up if set_ups > _MANY_SET_UPS else cost.set_up


def longest_task(set_up: Array | float, usual: float = TASK_SECONDS) -> Array:
    return np.asarray(np.maximum(usual, _SOLVES_PER_SET_UP * np.asarray(set_up)))


@dataclass(frozen=True)
class Problems:
    """Rows that differ only in scale, or in an axis that their geometry ignores, pose one."""

    of_row: Array  # -1 for a row that is in no batch
    # The rest are [problem].
    seconds: Array  # to solve it, after its set-up; 0 if it is invalid
    is_costly: Array
    set_up: Array  # a number that is equal where problems share their set-up
    set_up_seconds: Array

    @classmethod
    def of(cls, sweep: Grid, batches: Iterable[SharedBatch], count: int) -> "Problems":
        of_row = np.full(count, -1)
        parts = [(np.zeros(0), np.zeros(0, bool), np.zeros(0, int), np.zeros(0))]
        first = 0
        for shared in batches:
            of_row[shared.members] = first + shared.set_of
            parts.append(_costs(sweep, shared, first))
            first += len(shared.batch)
        return cls(of_row, *map(np.concatenate, zip(*parts, strict=True)))

    @property
    def costly_rows(self) -> Array:
        return np.asarray(np.append(self.is_costly, False)[self.of_row])

    def total_seconds(self, rows: Array | slice = slice(None)) -> float:
        problems = np.setdiff1d(self.of_row[rows], [-1])
        firsts = problems[np.unique(self.set_up[problems], return_index=True)[1]]
        return float(self.seconds[problems].sum() + self.set_up_seconds[firsts].sum())

    def cut(self, rows: Array, seconds: float = TASK_SECONDS) -> list[Array]:
        """These rows, in tasks of about so many seconds. No problem is in two of them."""
        problems, member_of = np.unique(self.of_row[rows], return_inverse=True)
        order = np.argsort(self.set_up[problems], kind="stable")
        problems = problems[order]
        solve = self.seconds[problems]
        set_up = self.set_up_seconds[problems]
        # First each set-up's problems are cut into pieces, and then the pieces are packed.
        is_first = np.diff(self.set_up[problems], prepend=-1) != 0
        before = np.cumsum(solve) - solve
        within = before - np.maximum.accumulate(np.where(is_first, before, 0))
        begins = is_first | (np.diff(within // longest_task(set_up, seconds), prepend=0) != 0)
        piece = np.cumsum(begins) - 1
        lengths = np.bincount(piece, solve + begins * set_up)
        task_of_piece = np.zeros(lengths.size, int)
        task, filled = 0, 0.0
        for index, length in enumerate(lengths.tolist()):
            if filled and filled + length > 1.25 * seconds:
                task, filled = task + 1, 0.0
            task_of_piece[index] = task
            filled += length
        task_of_row = task_of_piece[piece][np.argsort(order)][member_of]
        return [rows[members] for members in equal_rows(task_of_row[:, None])]


def _costs(sweep: Grid, shared: SharedBatch, first: int) -> tuple[Array, Array, Array, Array]:
    """The columns of `Problems` for one batch, whose problems are numbered from ``first``."""
    chosen = shared.select(sweep, checks_walls=False)
    if "mode" in shared.along and any(chosen.unanswered.values()):
        chosen = shared.first_mode().select(sweep, checks_walls=False)
    seconds = np.where(invalid_mask(chosen.invalid, len(chosen)), 0, _LEAST_SECONDS)
    costly = np.zeros(len(chosen), bool)
    set_up = np.arange(len(chosen))
    own_seconds = np.zeros(len(chosen))
    for solver, rows, cost in chosen.costs():
        seconds[rows] += cost.solve
        costly[rows] |= is_costly(solver, cost)
        apart = [
            values[rows]
            for name, values in chosen.sets.items()
            if solver.keeps_last_set or not solver.keeps_set_up(name)
        ]
        firsts, kinds = distinct(apart, rows.size)
        each = set_up_seconds(cost, firsts.size)
        is_longest = each >= own_seconds[rows]
        set_up[rows[is_longest]] = rows[firsts[kinds]][is_longest]
        own_seconds[rows[is_longest]] = each
    return seconds, costly, first + set_up, own_seconds


def equal_sets(
    sweep: Grid, values: Values, count: int, more: Sequence[Array] = (), *, to_scale: bool = False
) -> tuple[Array, Array]:
    """One set of each kind, and every set's kind. Sets of a kind have the same results.

    They also agree in the ``more`` columns. With ``to_scale``, results may differ by a factor.
    """
    given = sweep.scaling.solver_values(values) if to_scale else values
    columns = [given["geometry"], given["method"], *more]
    columns += [given[name] for name in SCALES if name in given and not to_scale]
    shaping = {name: shaping_axes(sweep, name) for name in sweep.geometries}
    asked = {axis for name in sweep.quantities for axis in sweep.own_axes(name)}
    for axis in values:
        column = given[parameter_of(axis) if to_scale else axis]
        if axis in asked and len(column) > 1:
            columns += list(column.T)
        elif axis not in QUESTION_AXES and len(column) > 1:
            users = [name for name, axes in shaping.items() if axis in axes]
            is_used = np.isin(given["geometry"].astype(object), users)
            columns.append(np.where(is_used, numbered(column), 0).astype(float))
    return distinct(columns, count)
