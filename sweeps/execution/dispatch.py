"""The one way in which every pass of a run gets its tasks done: shared, saved and resumed."""

import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.execution.runner import Progress, Runner
from sweeps.execution.tasks import HELD, Job, Report, release
from sweeps.grid.axes import CASE
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import StoreError
from sweeps.storage.checkpoints import Columns, digest_of
from sweeps.storage.results import Status
from sweeps.storage.store import Store

Bars = Callable[[str, str, int], AbstractContextManager[Progress]]  # from label, unit and total

WHOLE = 0, 1
NO_PART = 1, 1  # for a caller that only copies what is there
_MOST_NAMED = 8


class UnfinishedError(StoreError):
    """A pass needs results that this run has not got."""


@dataclass(frozen=True)
class Task:
    """Only ``compute`` goes to a worker."""

    key: str  # from `key_of`
    compute: Callable[[], Columns]
    seconds: float  # a rough cost
    along: Callable[[], Mapping[str, Array]]  # the indices of the points that it is for


def key_of(name: str, sweep: Sweep, *question: object) -> str:
    """For a task of the pass ``name``. With the sweep, the ``question`` must fix its result."""
    return f"{name}-{digest_of(sweep.fingerprint, question)}"


def _points(sweep: Sweep, along: Mapping[str, Array]) -> str:
    """Such as "eps = 0.1 to 0.3, seed = 4"."""
    parts = []
    for dim, index in along.items():
        ends = dict.fromkeys(sweep.grid[dim][[np.min(index), np.max(index)]].tolist())
        shown = " to ".join(f"{each:g}" if isinstance(each, float) else str(each) for each in ends)
        parts.append(f"{dim}{' ' if dim == CASE else ' = '}{shown}")
    return ", ".join(parts) or "the one point"


@dataclass
class Summary:
    """``counts`` has sets (computed, reused, kept) and uses of M (builds, extensions, hits)."""

    counts: Counter[str] = field(default_factory=Counter)
    status: Counter[Status] = field(default_factory=Counter)  # of the blocks in its share
    blocks: Sequence[int] = ()
    solver_seconds: float = 0.0
    task_seconds: float = 0.0
    tasks: Counter[tuple[str, str]] = field(default_factory=Counter)  # by pass; computed or kept


@dataclass
class Dispatcher:
    """One run of a sweep. Without a ``store``, nothing is saved."""

    sweep: Sweep
    runner: Runner
    store: Store | None = None
    reuse: Sequence[Store] = ()
    part: tuple[int, int] = WHOLE  # it does every Nth task, from the Ith on
    bars: Bars = lambda label, unit, total: nullcontext()
    summary: Summary = field(default_factory=Summary)
    bar: Progress = None  # of the pass that is running
    _lost: list[str] = field(default_factory=list)

    @cached_property
    def job(self) -> Job:
        HELD[run := uuid.uuid4().hex] = self.sweep
        url = self.store.location.url if self.store else ""
        old = tuple(each.location.url for each in self.reuse)
        job = Job(run, release(), self.sweep.fingerprint, url, old)
        self.runner.check_workers(job.complaint)
        return job

    def owns(self, index: int) -> bool:
        """Dealing the tasks out in turn evens out the cost."""
        return index % self.part[1] == self.part[0]

    def advance(self, steps: int) -> None:
        if self.bar is not None:
            self.bar.update(steps)

    def saved(self) -> set[str]:
        return set(self.store.checkpoints.keys()) if self.store else set()

    def call(self, task: Task) -> "partial[Report]":
        return partial(self.job.checkpointed, task.key, task.compute)

    def run(
        self,
        calls: Iterable["partial[Report]"],
        done: Callable[[Report], Any],
        along: Callable[[str], Mapping[str, Array]],
    ) -> None:
        """Run calls of the job, whose first argument is their key. ``done`` may return more.

        A task that workers keep dying on stops no other. ``along`` finds its points, from its key.
        """

        def finish(report: Report) -> Any:
            self.summary.counts.update(report.counts)
            self.summary.solver_seconds += report.solver_seconds
            self.summary.task_seconds += report.seconds
            return done(report)

        def lose(call: "partial[Report]") -> None:
            self._lost.append(_points(self.sweep, along(call.args[0])))

        self.runner.run(calls, finish, lose)

    def check_losses(self) -> None:
        if lost := list(dict.fromkeys(self._lost)):
            more = f"\n  and {len(lost) - _MOST_NAMED:,} more" if len(lost) > _MOST_NAMED else ""
            raise UnfinishedError(
                "workers kept dying on these points, most likely for lack of memory:"
                + "".join(f"\n  {each}" for each in lost[:_MOST_NAMED])
                + f"{more}\nGive each worker more memory, for example by using fewer workers. "
                "Or leave these points out, in a new store, with --reuse for this one."
            )

    def compute(self, tasks: Sequence[Task]) -> dict[str, Columns]:
        """The results of this run's share, by key. Those that are saved are not computed again."""
        own = {task.key: task for index, task in enumerate(tasks) if self.owns(index)}
        if self.bar is not None:
            self.bar.total = (self.bar.total or 0) + len(own)
        results: dict[str, Columns] = {}

        def keep(key: str, columns: Columns | None, how: str) -> None:
            if columns is not None:
                results[key] = columns
                self.summary.tasks[key.partition("-")[0], how] += 1
                self.advance(1)

        if self.store is not None and own:
            for key in own.keys() & self.saved():
                keep(key, self.store.checkpoints.read(key), "kept")
        self.run(
            [self.call(task) for key, task in own.items() if key not in results],
            lambda report: keep(report.key, report.columns, "computed"),
            lambda key: own[key].along(),
        )
        return results

    def map(self, tasks: Sequence[Task]) -> list[Columns]:
        """The result of each task, in their order."""
        results = self.compute(tasks)
        if any(task.key not in results for task in tasks):
            self.check_losses()
            raise UnfinishedError("some tasks are not in this run's share")
        return [results[task.key] for task in tasks]
