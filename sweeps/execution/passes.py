"""A run: the points, and then the passes that each add a group to the store."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from sweeps.execution.dispatch import WHOLE, Dispatcher, Task
from sweeps.execution.forecast import Stopwatch
from sweeps.execution.points import Points
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import total_seconds
from sweeps.storage.results import Status
from sweeps.storage.store import Store
from sweeps.storage.variables import Group
from sweeps.storage.verify import group_damage


@dataclass
class Pass(ABC):
    """Work beyond the points. Its tasks go through a `Dispatcher`, which shares and saves them."""

    sweep: Sweep

    group: ClassVar[str]
    label: ClassVar[str]  # as users see it

    def answers(self, attrs: dict[str, object]) -> bool:
        """Whether a group with these attributes answers its question."""
        return True

    def is_outdated(self, attrs: dict[str, object]) -> bool:
        """Whether such a group comes from a method that has since been improved."""
        return False

    @abstractmethod
    def first_tasks(self, reuse: Sequence[Store] = ()) -> list[Task]:
        """Those that need no other's result, so that independent parts can share them."""

    @abstractmethod
    def result(self, dispatcher: Dispatcher) -> Group:
        """Once the points are solved. Its attribute "complete" is 0 if some were missing."""

    @abstractmethod
    def seconds(self) -> float:
        """A rough cost, from what the solvers declare."""

    @abstractmethod
    def forecast(self, stopwatch: Stopwatch) -> float:
        """A better one, from a sample."""

    @abstractmethod
    def most_tasks(self) -> int:
        """About how many workers it can keep busy; at least 1."""

    def files(self) -> int:
        """No fewer than its group has: two for each coordinate and each variable."""
        sweep = self.sweep
        return 1 + 2 * (len({*sweep.axes, *sweep.headers}) + 10 * len(sweep.quantities) + 7)

    def is_finished(self, store: Store) -> bool:
        attrs = store.group_attrs(self.group)
        return attrs is not None and bool(attrs.get("complete", 1)) and self.answers(attrs)

    def is_due(self, store: Store) -> bool:
        """Whether a run should compute it."""
        if not self.is_finished(store) or group_damage(store, self.group):
            return True
        return self.is_outdated(store.group_attrs(self.group) or {})

    def write(self, dispatcher: Dispatcher) -> None:
        store = dispatcher.store
        assert store is not None
        with dispatcher.bars(self.label, " tasks", 0) as dispatcher.bar:
            group = self.result(dispatcher)
        store.write_group(self.group, group)
        if group.attrs["complete"]:
            store.checkpoints.clear(self.group)


def _due(store: Store, passes: Sequence[Pass]) -> Iterator[Pass]:
    for each in passes:
        store.reload()  # another run may have finished it meanwhile
        if each.is_due(store):
            yield each


def seconds_left(store: Store, passes: Sequence[Pass], part: tuple[int, int]) -> float:
    """Roughly, for one part. It is 0 only if there is nothing to do."""
    status = store.tally(range(part[0], len(store.plan), part[1]) or None)
    share = (status[Status.PENDING] + status[Status.FAILED]) / status.total()
    later = (each.seconds() + 1e-3 for each in passes if each.is_due(store))
    return (share * total_seconds(store.sweep) + sum(later)) / part[1]


def _do_share(dispatcher: Dispatcher, points: Points, passes: Sequence[Pass]) -> bool:
    """One part's tasks of every pass. The result is whether all other parts have done theirs."""
    assert dispatcher.store is not None
    keys = set[str]()
    for each in _due(dispatcher.store, passes):
        tasks = each.first_tasks(dispatcher.reuse)
        keys.update(task.key for task in tasks)
        with dispatcher.bars(each.label, " tasks", 0) as dispatcher.bar:
            dispatcher.compute(tasks)
    dispatcher.check_losses()
    return keys <= dispatcher.saved() and points.are_ready()


def complete(dispatcher: Dispatcher, passes: Sequence[Pass]) -> bool:
    """Compute what a store lacks, or a part's share of that. The result is whether it was all.

    The part that ends last finds every share done, and does the little that needs them all.
    """
    store = dispatcher.store
    assert store is not None
    points = Points(dispatcher)
    points.fill()
    if dispatcher.part != WHOLE:
        if not _do_share(dispatcher, points, passes):
            return False
        dispatcher.part = WHOLE
        points.finish_pooled()
    for each in _due(store, passes):
        each.write(dispatcher)
    dispatcher.check_losses()
    if not dispatcher.summary.status[Status.PENDING]:
        for each in passes:  # a stop may have come between a group and the clearing
            if each.is_finished(store):
                store.checkpoints.clear(each.group)
    return True
