"""What [optimize] and [find] share as passes of a run: their rows, tasks, reuse and forecast."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.execution.dispatch import Dispatcher, Task, key_of
from sweeps.execution.forecast import Stopwatch
from sweeps.execution.passes import Pass
from sweeps.execution.shared_sets import SharedSets
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.workload import seconds_per_set
from sweeps.storage.checkpoints import Columns
from sweeps.storage.matching import equal_rows_in
from sweeps.storage.results import Status
from sweeps.storage.store import Store
from sweeps.storage.verify import group_damage
from workflows.files.goal import Goal, Target
from workflows.optimize.objective import whole_span
from workflows.optimize.rows import SEARCH_VERSION, Rows

_NOISY_SOLVES = 35  # along each searched axis
_SMOOTH_SOLVES = 100
_BATCH_SECONDS = 0.03  # the fixed cost of the many small calls along one axis
_SAMPLED_ROWS = 8


@dataclass
class SearchPass(Pass):
    """Each task searches a batch of rows, and gives columns that begin with [row]."""

    question: Goal | Target

    @property
    @abstractmethod
    def rows(self) -> Rows:
        """Refuses a search that is too large."""

    @property
    @abstractmethod
    def _batch_size(self) -> int: ...

    @abstractmethod
    def _search(self, batch: Array) -> Callable[[], Columns]: ...

    @abstractmethod
    def _unknown(self, status: Array) -> Columns:
        """For rows that cannot be searched."""

    @abstractmethod
    def _stored(self, read: Callable[[str], Array]) -> Columns:
        """From the flat variables of a store's group."""

    def answers(self, attrs: dict[str, Any]) -> bool:
        return type(self.question).kept_in(attrs) == self.question

    def is_outdated(self, attrs: dict[str, Any]) -> bool:
        return bool(attrs.get("search_version", 1) < SEARCH_VERSION)

    @cached_property
    def _range(self) -> list[float]:
        axes = np.ravel(self.question.over).tolist()
        return [end for axis in axes for end in whole_span(self.sweep, axis)]

    @cached_property
    def _first_alike(self) -> Array:
        return self.rows.first_alike()

    def key(self, *question: object) -> str:
        return key_of(self.group, self.sweep, SEARCH_VERSION, self.question.attrs, question)

    def _reused(self, old: Store, wanted: Array) -> tuple[Array, Columns]:
        """Those of some rows that another store has searched over the same range."""
        attrs = old.group_attrs(self.group)
        is_alike = attrs and self.answers(attrs) and attrs["range"] == self._range
        if (
            not is_alike
            or self.is_outdated(attrs or {})
            or old.warnings()
            or group_damage(old, self.group)
        ):
            return wanted[:0], {}
        rows = self.rows
        ours, other = (each.asking([rows.of]) for each in (self.sweep, old.sweep))
        dims = (list(each.sizes) for each in (rows, Rows(old.sweep, rows.over, rows.of)))
        theirs = equal_rows_in(ours, other, *dims, searched=rows.over)[wanted]

        def read(name: str) -> Array:
            return old.whole(f"{self.group}/{name}").ravel()

        is_sound = ~np.isin(
            read("status")[theirs], (Status.PENDING, Status.FAILED, Status.UNCONVERGED)
        )
        is_taken = (theirs >= 0) & is_sound
        return wanted[is_taken], {n: x[theirs[is_taken]] for n, x in self._stored(read).items()}

    def _batches(self, reuse: Sequence[Store]) -> tuple[list[Array], list[tuple[Array, Columns]]]:
        """They do not depend on which points are solved yet, so parts can search ahead."""
        wanted = np.setdiff1d(self._first_alike, [-1])
        reused = []
        for old in reuse:
            reused.append(self._reused(old, wanted))
            wanted = np.setdiff1d(wanted, reused[-1][0])
        return list(self.rows.batches(wanted, self._batch_size)), reused

    def _smooth_seconds(self, batch: Array) -> float:
        """With a vectorised solver."""
        each = max(QUANTITIES[self.rows.of].request.seconds, 2e-5)
        along_one = _BATCH_SECONDS + _SMOOTH_SOLVES * each * batch.size
        return float(along_one * _NOISY_SOLVES ** (len(self.rows.over) - 1))

    def _noisy_seconds(self) -> float:
        each = seconds_per_set(self.sweep.asking([self.rows.of]))
        return float(each * _NOISY_SOLVES ** len(self.rows.over))

    def _task(self, batch: Array) -> Task:
        seconds = self._smooth_seconds(batch)
        return Task(
            self.key(batch), self._search(batch), seconds, partial(self.rows.indices, batch)
        )

    def first_tasks(self, reuse: Sequence[Store] = ()) -> list[Task]:
        return list(map(self._task, self._batches(reuse)[0]))

    def searched(self, dispatcher: Dispatcher) -> tuple[Columns, dict[str, Any]]:
        """The columns of all rows, and the group's attributes."""
        assert dispatcher.store is not None
        gaps = self.rows.gaps(dispatcher.store)
        is_whole = gaps == Status.OK
        is_needed = np.isin(np.arange(gaps.size), self._first_alike[is_whole])
        batches, reused = self._batches(dispatcher.reuse)
        batches = [batch for batch in batches if is_needed[batch].any()]
        results = dispatcher.map(list(map(self._task, batches)))
        found = self._unknown(gaps)
        for rows, part in (*reused, *zip(batches, results, strict=True)):
            for name, values in part.items():
                found[name][rows] = values
        columns = self._unknown(gaps)
        for name, values in columns.items():
            values[is_whole] = found[name][self._first_alike[is_whole]]
        attrs = {
            "range": self._range,
            "complete": int(np.isin(gaps, (Status.OK, Status.INVALID)).all()),
            "search_version": SEARCH_VERSION,
        }
        return columns, self.question.attrs | attrs

    @cached_property
    def _kinds(self) -> tuple[list[Array], list[Array]]:
        """The batches with smooth values, and those with noisy ones."""
        if not (batches := self._batches(())[0]):
            return [], []
        is_noisy = self.rows.are_noisy(np.array([each[0] for each in batches]))
        pairs = list(zip(batches, is_noisy, strict=True))
        return [x for x, noisy in pairs if not noisy], [x for x, noisy in pairs if noisy]

    def seconds(self) -> float:
        smooth, noisy = self._kinds
        return sum(map(self._smooth_seconds, smooth)) + self._noisy_seconds() * len(noisy)

    def most_tasks(self) -> int:
        return max(sum(map(len, self._kinds)), 1)

    def _noisy_solve(self, noisy: list[Array], stopwatch: Stopwatch) -> float:
        """The seconds for one value, at random places in the ranges."""
        rng = np.random.default_rng(0)
        rows = rng.choice([batch[0] for batch in noisy], _SAMPLED_ROWS)
        values = self.rows.values(rows)
        for axis in self.rows.over:
            listed = np.clip(
                rng.choice(self.sweep.grid[axis], rows.size), *whole_span(self.sweep, axis)
            )
            values[axis] = listed.reshape(-1, *values[axis].shape[1:])
        sets = SharedSets(self.sweep.asking([self.rows.of]), values, rows.size)
        valid = max(int(np.count_nonzero(sets.problems.seconds)), 1)
        return stopwatch.of_problems(sets.sweep, values, sets.problems) / valid

    def forecast(self, stopwatch: Stopwatch) -> float:
        smooth, noisy = self._kinds
        solves = _NOISY_SOLVES ** len(self.rows.over) * len(noisy)
        total = solves * self._noisy_solve(noisy, stopwatch) if noisy else 0.0
        if smooth:
            declared = sum(map(self._smooth_seconds, smooth))
            total += declared * stopwatch.ratio(len(smooth), lambda i: self._task(smooth[i]))
        return float(total)
