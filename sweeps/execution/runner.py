"""Running tasks on Dask, a bounded number at a time, whatever the size of the sweep."""

import ctypes
import os
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import threadpool_limits

from sweeps.grid.errors import InputError, StoreError

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")

_WINDOW = 256


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, int(os.environ.get("SLURM_CPUS_PER_TASK", cores or 1)))


class Runner(ABC):
    @abstractmethod
    def run(self, tasks: Iterable[Callable[[], Result]], done: Callable[[Result], None]) -> None:
        """Call ``done`` with each task's result, in any order. The first exception is raised."""

    def check_workers(self, complaint: Callable[[], str | None]) -> None:  # noqa: B027
        """Refuse to start if any worker has a complaint."""

    def map(self, tasks: Iterable[Callable[[], Result]], tick: Callable[[], None]) -> list[Result]:
        """The results in the order of the tasks."""
        results: dict[int, Result] = {}
        numbered = [_Numbered(*pair) for pair in enumerate(tasks)]

        def keep(pair: tuple[int, Result]) -> None:
            results[pair[0]] = pair[1]
            tick()

        self.run(numbered, keep)
        if len(results) < len(numbered):
            raise StoreError("workers kept dying on one task; they may be short of memory")
        return [results[index] for index in range(len(numbered))]


@dataclass(frozen=True)
class _Numbered:
    index: int
    task: Callable[[], Any]

    def __call__(self) -> tuple[int, Any]:
        return self.index, self.task()


class InProcess(Runner):
    """Dask's local scheduler: nothing to start, which suits small jobs and plain scripts.

    It uses one thread, since a second one measurably gains nothing under the GIL.
    """

    def run(self, tasks: Iterable[Callable[[], Result]], done: Callable[[Result], None]) -> None:
        from dask.local import get_sync

        callbacks = [(None, None, None, lambda _, result, *rest: done(result), None)]
        queue = iter(tasks)
        _keep_freed_memory()
        with threadpool_limits(1):
            while window := list(islice(queue, _WINDOW)):
                graph = {f"task-{index:03}": (task,) for index, task in enumerate(window)}
                get_sync(graph, list(graph), callbacks=callbacks)


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from returning each temporary array's pages, only to fault them in again.

    Dask's nanny makes that worse. The settings are M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
    """
    with suppress(AttributeError, OSError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(-1, 2**26)
        mallopt(-3, 2**25)


@cache
def _prepare_worker() -> None:
    threadpool_limits(1)  # the workers are the parallelism
    _keep_freed_memory()


def _on_worker(task: Callable[[], Result]) -> Result:
    _prepare_worker()
    return task()


@dataclass(frozen=True)
class OnClient(Runner):
    """Any ``distributed`` client."""

    client: "Client"

    def _threads(self) -> int:
        return sum(self.client.nthreads().values())

    def run(self, tasks: Iterable[Callable[[], Result]], done: Callable[[Result], None]) -> None:
        from distributed import KilledWorker, as_completed

        queue, running, prefix = (
            enumerate(tasks),
            as_completed(loop=self.client.loop),
            uuid.uuid4().hex,
        )
        held: set[Any] = set()

        def top_up() -> None:
            # Workers may join at any time; enough tasks must be waiting for them.
            window = max(_WINDOW // 4, 4 * self._threads())
            for index, task in islice(queue, max(window - len(held), 0)):
                future = self.client.submit(_on_worker, task, key=(f"escape-{prefix}", index))
                held.add(future)
                running.add(future)

        try:
            top_up()
            for batch in running.batches():
                for future in batch:
                    held.discard(future)
                    try:
                        result = future.result()
                    except KilledWorker:  # Dask has retried it; it stays pending
                        continue
                    done(result)
                top_up()
        finally:
            if held and self.client.status == "running":
                self.client.cancel(list(held))

    def check_workers(self, complaint: Callable[[], str | None]) -> None:
        import cloudpickle

        payload = cloudpickle.dumps(complaint)

        # Sent by value, so that it also runs where the package is missing.
        def ask() -> str | None:
            import pickle

            try:
                answer: str | None = pickle.loads(payload)()
            except Exception as error:
                return f"cannot run this version of escape-sweeps ({error!r})"
            return answer

        # A worker that dies now is no fault. Each task asks again, for those that join later.
        answers = self.client.run(ask, on_error="ignore")
        found = {worker: text for worker, text in answers.items() if text}
        if found:
            lines = "".join(f"\n  {worker} {text}" for worker, text in sorted(found.items()))
            raise InputError(
                "every worker needs this release and must reach the store at the same path or "
                f"URL, but:{lines}"
            )
