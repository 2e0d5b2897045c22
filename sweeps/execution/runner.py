"""Running tasks on Dask, a bounded number at a time, whatever the size of the sweep."""

import ctypes
import os
import queue
import re
import sys
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import count, islice, repeat
from typing import TYPE_CHECKING, Any, TypeVar

from sweeps.execution.threads import one_thread
from sweeps.reading.errors import InputError, StoreError

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")

Progress = Any  # a tqdm bar, or None
Tasks = Iterable[Callable[[], Result]]
Done = Callable[[Result], Tasks[Result] | None]
Lost = Callable[[Any], None]

_WINDOW = 256
# In seconds.
_WATCH_EVERY = 0.5
_REMINDER = 300.0
_FETCH_TIMEOUT = 20.0
_SCHEDULER_TIMEOUT = 60.0


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):  # not every site confines a job
        if granted := re.match(r"\s*([1-9]\d{0,5})", os.environ.get(name, "")):
            return min(cores or 1, int(granted[1]))
    return cores or 1


class Notices:
    """What a run says while it works, above any progress bar."""

    def __init__(self) -> None:
        self._reason: str | None = None
        self._said = 0.0

    def say(self, text: str) -> None:
        from tqdm import tqdm

        with suppress(OSError):  # the terminal may be gone
            tqdm.write(text, file=sys.stderr)

    def waiting(self, reason: str | None) -> None:
        """Say why nothing happens when that changes, and now and then while it does not."""
        if reason and (reason != self._reason or time.monotonic() > self._said + _REMINDER):
            self.say(reason)
            self._said = time.monotonic()
        self._reason = reason


def _give_up(task: object) -> None:
    raise StoreError("workers kept dying on one task; they may be short of memory")


class Runner(ABC):
    @abstractmethod
    def run(self, tasks: Tasks[Result], done: Done[Result], lost: Lost = _give_up) -> None:
        """Call ``done`` with each task's result, in any order. The first exception is raised.

        ``done`` may return more tasks, which go first. ``lost`` gets any that keep killing workers.
        """

    def threads(self) -> int:
        return 1

    def check_workers(self, complaint: Callable[[], str | None]) -> None:  # noqa: B027
        """Refuse to start if any worker has a complaint."""

    def map(self, tasks: Iterable[Callable[[], Result]], progress: Progress = None) -> list[Result]:
        """The results in the order of the tasks, which are added to the bar's total."""
        results: dict[int, Result] = {}
        numbered = [_Numbered(*pair) for pair in enumerate(tasks)]

        def keep(pair: tuple[int, Result]) -> None:
            results[pair[0]] = pair[1]
            if progress is not None:
                progress.update()

        if progress is not None:
            progress.total = (progress.total or 0) + len(numbered)
            if getattr(progress, "delay", 0) < 1:  # a bar with patience shows only in time
                progress.refresh()
        self.run(numbered, keep)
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

    def run(self, tasks: Tasks[Result], done: Done[Result], lost: Lost = _give_up) -> None:
        import dask

        def report(task: Callable[[], Result]) -> None:
            for further in done(task()) or ():
                report(further)

        waiting = iter(tasks)
        with one_thread():
            while window := list(islice(waiting, _WINDOW)):
                graph = {f"task-{i:03}": (partial(report, task),) for i, task in enumerate(window)}
                dask.get(graph, list(graph))  # type: ignore[attr-defined]


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each temporary array's pages, only to fault them in again.

    Dask's nanny asks it to do so, which makes small solves two to three times slower. The
    settings are M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
    """
    with suppress(AttributeError, OSError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(-1, 2**26)
        mallopt(-3, 2**25)


def _on_worker(task: Callable[[], Result]) -> Result:
    keep_freed_memory()
    with one_thread():
        return task()


@dataclass
class OnClient(Runner):
    """Any ``distributed`` client.

    ``watch`` is called twice a second with the number of finished tasks, and may raise.
    """

    client: "Client"
    watch: Callable[[int], None] | None = None
    _finished: int = 0
    _notices: Notices = field(default_factory=Notices)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Turn the many ways in which Dask reports a lost scheduler into one."""
        try:
            yield
        except (InputError, StoreError):
            raise
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                cause = " ".join(str(error).split())[:200] or type(error).__name__
                raise StoreError(
                    f"the connection to the Dask scheduler was lost: {cause}"
                ) from None
            raise

    def _look(self) -> int:
        """Check on the cluster, and count its threads."""
        with self._connected():
            if self.client.status != "running":
                raise ConnectionError("it no longer answers")
            threads = self.client.nthreads(callback_timeout=_SCHEDULER_TIMEOUT)
        if self.watch is not None:
            self.watch(self._finished)
        else:
            self._notices.waiting(None if threads else "Waiting: the scheduler has no worker.")
        return sum(threads.values())

    def wait_for_workers(self) -> None:
        while not self._look():
            time.sleep(_WATCH_EVERY)

    def threads(self) -> int:
        return max(self._look(), 1)

    def run(self, tasks: Tasks[Result], done: Done[Result], lost: Lost = _give_up) -> None:
        from distributed import KilledWorker

        waiting = iter(tasks)
        further: list[Callable[[], Result]] = []
        keys = zip(repeat(f"escape-{uuid.uuid4().hex}"), count())
        held: dict[Any, Callable[[], Result]] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        next_look = 0.0
        try:
            while True:
                if time.monotonic() >= next_look:
                    # Workers may join at any time; enough tasks must be waiting for them.
                    window = max(_WINDOW // 4, 4 * self._look())
                    next_look = time.monotonic() + _WATCH_EVERY
                while len(held) < window and (
                    task := further.pop() if further else next(waiting, None)
                ):
                    with self._connected():
                        future = self.client.submit(_on_worker, task, key=next(keys))
                        held[future] = task
                        future.add_done_callback(ended.put)
                if not held:
                    return
                try:
                    future = ended.get(timeout=_WATCH_EVERY)
                except queue.Empty:
                    continue
                if future.status == "error":
                    if not isinstance(future.exception(), KilledWorker):
                        future.result()
                    lost(held.pop(future))  # Dask has retried it
                    continue
                with self._connected():
                    try:
                        result = future.result(timeout=_FETCH_TIMEOUT)
                    except TimeoutError:  # its worker ended with it: wait for the next try
                        future.add_done_callback(ended.put)
                        continue
                del held[future]
                self._finished += 1
                further += done(result) or ()
        finally:
            for future in held:  # unlike cancelling, this waits for no answer
                future.release()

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
        with self._connected():
            answers = self.client.run(ask, on_error="ignore")
        complaints = {worker: text for worker, text in answers.items() if text}
        if complaints:
            lines = "".join(f"\n  {worker} {text}" for worker, text in sorted(complaints.items()))
            raise InputError(
                "every worker needs this release and must reach the store at the same path or "
                f"URL, but:{lines}"
            )
