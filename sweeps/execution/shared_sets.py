"""Any list of parameter sets, cut into tasks by cost, in which each problem is solved once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import in_rows
from sweeps.execution.runner import Runner
from sweeps.execution.solving import solve_sets
from sweeps.grid.batches import batches
from sweeps.grid.problems import TASK_SECONDS, Problems
from sweeps.grid.scaling import Values
from sweeps.grid.sweep import Sweep
from sweeps.storage.checkpoints import Columns
from sweeps.storage.results import Results

_TASKS_A_THREAD = 2


def _solved(sweep: Sweep, values: Values, count: int) -> Columns:
    return solve_sets(sweep, values, count).columns


@dataclass(frozen=True)
class SharedSets:
    sweep: Sweep
    values: Values  # as typed
    count: int
    task_seconds: float = TASK_SECONDS

    @classmethod
    def joined(cls, sweep: Sweep, parts: Sequence[tuple[Values, int]]) -> "SharedSets":
        values = {}
        for axis in parts[0][0] if parts else ():
            rows = [np.broadcast_to(x[axis], (count, *x[axis].shape[1:])) for x, count in parts]
            joined = np.concatenate(rows)
            values[axis] = joined[:1] if np.all(joined == joined[:1]) else joined
        return cls(sweep, values, sum(count for _, count in parts))

    @cached_property
    def problems(self) -> Problems:
        found = batches(self.sweep, self.values, self.count) if self.count else ()
        return Problems.of(self.sweep, found, self.count)

    @cached_property
    def _rows(self) -> list[Array]:
        return self.problems.cut(np.arange(self.count), self.task_seconds)

    def pieces(self) -> Iterator[tuple[Array, Values, Callable[[], Columns], float]]:
        """For each task: its rows, their values, what it calls, and its rough seconds."""
        slim = self.sweep.slim()
        for rows in self._rows:
            values = {axis: in_rows(each, rows) for axis, each in self.values.items()}
            solve = partial(_solved, slim, values, rows.size)
            yield rows, values, solve, self.problems.total_seconds(rows)

    def gathered(self, parts: Sequence[Columns]) -> Results:
        """From the results of the `pieces`."""
        if not parts:
            return Results.pending_rows(self.sweep, 0)
        order = np.argsort(np.concatenate(self._rows))
        return Results.from_columns(
            {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
        )


def solve_on(runner: Runner, sweep: Sweep, values: Values, count: int) -> Results:
    """As `solve_sets`, for a caller that waits: every thread of the runner gets some."""
    whole = SharedSets(sweep, values, count).problems.total_seconds()
    seconds = min(TASK_SECONDS, whole / (_TASKS_A_THREAD * runner.threads())) or TASK_SECONDS
    sets = SharedSets(sweep, values, count, seconds)
    return sets.gathered(runner.map([solve for _, _, solve, _ in sets.pieces()]))
