"""The pass for the group ``uncertainty``: each value's spread over draws of the uncertain inputs.

A value that the inputs only rescale has its spread in closed form. A cheap parameter set is solved
at every draw. A costly one is solved at a few nodes, which are doubled until its surrogate is good.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows
from escape_core.numerics.sobol import log_variance, power_law_spread
from escape_core.numerics.surrogate import GOOD_FIT
from sweeps.execution.dispatch import Dispatcher, Task, key_of
from sweeps.execution.draws import Surrogate, sampled_spread
from sweeps.execution.forecast import Stopwatch
from sweeps.execution.passes import Pass
from sweeps.execution.shared_sets import SharedSets
from sweeps.grid.axes import CASE
from sweeps.grid.draws import UncertainSets, count_draws, sample_size
from sweeps.grid.problems import TASK_SECONDS, equal_sets
from sweeps.storage.checkpoints import Columns
from sweeps.storage.layout import UNCERTAINTY
from sweeps.storage.matching import equal_rows_in
from sweeps.storage.results import Results
from sweeps.storage.spreads import (
    DRAWS_VERSION,
    blank_columns,
    has_few_draws,
    spreads_group,
    stored_columns,
)
from sweeps.storage.store import Store
from sweeps.storage.variables import Group

_MOST_DOUBLINGS = 2
_USUAL_GROWTH = 1.4  # of the number of nodes, by doubling
_NODE_RTOL = 1e-6  # far below the error of any spread
# In seconds.
_STATISTICS = 0.01  # of one quantity in one set
_DRAW = 1e-7  # for each value of each draw
_SURROGATE = 0.15


def _stacked(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _sampled(sets: UncertainSets, size: int) -> Columns:
    return _stacked([sampled_spread(sets.take(row), size) for row in np.arange(len(sets))[:, None]])


def _put(whole: Columns, rows: Array, part: Columns) -> None:
    for name, values in part.items():
        whole[name][rows] = values


@dataclass(frozen=True)
class _Work:
    """Which rows of the usable sets need what."""

    cheap: list[Array]  # the rows of each task
    costly: dict[int, Surrogate]
    reused: list[tuple[Array, Columns]]


@dataclass
class Uncertainty(Pass):
    group: ClassVar[str] = UNCERTAINTY
    label: ClassVar[str] = "uncertain inputs"

    @cached_property
    def _usable(self) -> Array:
        sweep = self.sweep
        sets = np.arange(sweep.set_count)
        return sets[sweep.cases.problems[sweep.indices(sets)[CASE]] == ""] if sweep.cases else sets

    @cached_property
    def _sets(self) -> UncertainSets:
        return UncertainSets.of(self.sweep, self._usable)

    @cached_property
    def _first_alike(self) -> Array:
        sets = self._sets
        firsts, kinds = equal_sets(self.sweep, sets.centres, len(sets), list(sets.deviations.T))
        return np.asarray(firsts[kinds])

    @cached_property
    def _costs(self) -> tuple[Array, Array]:
        """For each set: the seconds for all draws, or 0 if it needs none; and if it is costly."""
        sweep = self.sweep
        rows = np.unique(self._first_alike[self._sets.active.any(axis=1)])
        seconds = np.zeros(len(self._sets))
        is_costly = np.zeros(len(self._sets), bool)
        if rows.size:
            each, is_costly[rows] = self._sets.take(rows).costs()
            values = sum(map(sweep.values_per_set, sweep.quantities))
            draws = count_draws(sweep) * (each + _DRAW * values)
            seconds[rows] = (each > 0) * (draws + _STATISTICS * len(sweep.quantities))
        return seconds, is_costly

    def _work(self, reuse: Sequence[Store] = ()) -> _Work:
        seconds, is_costly = self._costs
        is_left = seconds > 0
        reused = []
        for old in reuse:
            if (columns := stored_columns(old, self.sweep)) is not None:
                dims = self.sweep.parameter_dims, old.sweep.parameter_dims
                theirs = equal_rows_in(self.sweep, old.sweep, *dims, with_deviations=True)
                if {*old.sweep.quantities} != {*self.sweep.quantities}:
                    # Another quantity may have cost it these draws.
                    theirs[(columns["lost"] + columns["unconverged"])[theirs] > 0] = -1
                rows = np.flatnonzero(is_left & (theirs[self._usable] >= 0))
                taken = theirs[self._usable[rows]]
                reused.append((rows, {name: values[taken] for name, values in columns.items()}))
                is_left[rows] = False
        rows = np.flatnonzero(is_left & ~is_costly)
        task_of = (np.cumsum(seconds[rows]) - seconds[rows]) // TASK_SECONDS
        size = sample_size(self.sweep)
        costly = np.flatnonzero(is_left & is_costly)[:, None]
        return _Work(
            [rows[members] for members in equal_rows(task_of[:, None])],
            {row.item(): Surrogate(self._sets.take(row), size) for row in costly},
            reused,
        )

    def _along(self, rows: Array) -> dict[str, Array]:
        return self.sweep.indices(self._usable[rows])

    def _key(self, *question: object) -> str:
        return key_of(self.group, self.sweep, DRAWS_VERSION, sample_size(self.sweep), question)

    def _cheap_task(self, rows: Array) -> Task:
        compute = partial(_sampled, self._sets.take(rows), sample_size(self.sweep))
        return Task(
            self._key(rows), compute, self._costs[0][rows].sum(), partial(self._along, rows)
        )

    def _nodes(self, costly: dict[int, Surrogate]) -> tuple[SharedSets, list[Task]]:
        """All sets' nodes together, since those of several may be one problem."""
        parts = [each.new_nodes for each in costly.values()]
        looser = self.sweep.asking(self.sweep.quantities, max(self.sweep.rtol, _NODE_RTOL))
        nodes = SharedSets.joined(looser, parts)
        owners = np.repeat(np.array(list(costly), int), [count for _, count in parts])
        tasks = [
            Task(self._key(values), compute, seconds, partial(self._along, owners[rows]))
            for rows, values, compute, seconds in nodes.pieces()
        ]
        return nodes, tasks

    def first_tasks(self, reuse: Sequence[Store] = ()) -> list[Task]:
        work = self._work(reuse)
        return [*map(self._cheap_task, work.cheap), *self._nodes(work.costly)[1]]

    def _interpolated(
        self, dispatcher: Dispatcher, costly: dict[int, Surrogate], centres: Results
    ) -> Iterator[tuple[Array, Columns]]:
        solved: dict[int, list[Columns]] = {row: [] for row in costly}
        while costly:
            nodes, tasks = self._nodes(costly)
            results = nodes.gathered(dispatcher.map(tasks))
            ends = np.cumsum([each.new_nodes[1] for each in costly.values()])
            tasks = []
            for (row, each), end in zip(costly.items(), ends, strict=True):
                solved[row].append(results.take(slice(end - each.new_nodes[1], end)).columns)
                rows = np.array([row])
                centre = centres.take(self._usable[rows])
                compute = partial(each.spread, Results.from_columns(_stacked(solved[row])), centre)
                key = self._key(row, each.doublings, centre.columns)
                tasks.append(Task(key, compute, _SURROGATE, partial(self._along, rows)))
            rough = {}
            for (row, each), columns in zip(costly.items(), dispatcher.map(tasks), strict=True):
                yield np.array([row]), columns
                if columns["misfit"] > GOOD_FIT and each.doublings < _MOST_DOUBLINGS:
                    rough[row] = replace(each, doublings=each.doublings + 1)
            costly = rough

    def _put_closed_forms(self, columns: Columns, centres: Results) -> None:
        sets = self._sets
        for name, changes in sets.changes.items():
            rows = np.flatnonzero(~changes.any(axis=1))
            powers = sets.powers(name)
            variances = np.zeros(sets.deviations.shape)
            for index, axis in enumerate(self.sweep.deviations):
                if powers[index]:
                    variances[:, index] = log_variance(
                        sets.centres[axis], sets.deviations[:, index]
                    )
            value, error = (centres.numbers[name + ending][rows] for ending in ("", "_error"))
            exact = power_law_spread(value, error, variances[rows], powers)
            parts = {f"{name} statistics": exact.statistics, f"{name} shares": exact.shares}
            _put(columns, rows, parts)

    def propagated(self, dispatcher: Dispatcher, central: Results) -> Group:
        """All parameter sets take the same draws, so that their differences are smooth."""
        centres = central.flat()
        work = self._work(dispatcher.reuse)
        columns = blank_columns(self.sweep, len(self._sets))
        cheap = dispatcher.map([*map(self._cheap_task, work.cheap)])
        interpolated = self._interpolated(dispatcher, work.costly, centres)
        for rows, part in (*work.reused, *zip(work.cheap, cheap, strict=True), *interpolated):
            _put(columns, rows, part)
        columns = {name: values[self._first_alike] for name, values in columns.items()}
        self._put_closed_forms(columns, centres.take(self._usable))
        _put(whole := blank_columns(self.sweep, self.sweep.set_count), self._usable, columns)
        return spreads_group(self.sweep, whole, complete=not centres.unfinished.any())

    def result(self, dispatcher: Dispatcher) -> Group:
        assert dispatcher.store is not None
        return self.propagated(dispatcher, dispatcher.store.results())

    def is_outdated(self, attrs: dict[str, object]) -> bool:
        return has_few_draws(attrs, len(self.sweep.deviations))

    def seconds(self) -> float:
        seconds, is_costly = self._costs
        nodes = 32 * len(self.sweep.deviations) / count_draws(self.sweep)
        return float(np.sum(seconds * np.where(is_costly, nodes, 0.5)))

    def most_tasks(self) -> int:
        return max(round(self.seconds() / TASK_SECONDS), 1)

    def forecast(self, stopwatch: Stopwatch) -> float:
        work = self._work()
        total = 0.0
        if work.cheap:
            singles = np.concatenate(work.cheap)[:, None]
            declared = self._costs[0][singles].sum()
            total += declared * stopwatch.ratio(
                len(singles), lambda i: self._cheap_task(singles[i])
            )
        if work.costly:
            some = dict(list(work.costly.items())[:: -(-len(work.costly) // 16)])
            nodes = self._nodes(some)[0]
            each = stopwatch.of_problems(nodes.sweep, nodes.values, nodes.problems) / len(some)
            total += (each + _SURROGATE) * len(work.costly) * _USUAL_GROWTH
        return total
