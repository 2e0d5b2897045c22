"""What a sweep will take, before it runs: tasks, files, bytes, and time from a sample."""

import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from types import FrameType

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE
from escape_core.numerics.rows import in_rows
from sweeps.execution.dispatch import Task
from sweeps.execution.solving import solve_block, solve_sets
from sweeps.execution.threads import one_thread
from sweeps.grid.plan import Plan
from sweeps.grid.pools import Slab, slabs
from sweeps.grid.problems import Problems
from sweeps.grid.scaling import Values
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import uses
from sweeps.storage.layout import whole_variables
from sweeps.storage.results import Results, Status, number_names

# In seconds.
_SAMPLE = 0.15
_ENOUGH = 0.7  # for one kind of work
_PATIENCE = 3.0  # for one sample
_BUDGET = 6.0  # for all
_WRITE = 0.003  # one file

_MOST_SAMPLES = 16
_MOST_SETS = 10**5  # that are looked at one by one


class _OutOfTime(BaseException):
    """No Exception, which a solver's caller would take for a failure."""


def _is_loading(frame: FrameType | None) -> bool:
    """Whether Python is importing, or Numba compiling. Neither may be broken off."""
    names = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
    return any(name.startswith(("numba", "llvmlite", "importlib")) for name in names)


@contextmanager
def _deadline(seconds: float) -> Iterator[list[float]]:
    """The list gets the times at which the work was found loading, and was given more time."""
    reprieves: list[float] = []

    def stop(_: int, frame: FrameType | None) -> None:
        if not _is_loading(frame):
            raise _OutOfTime
        reprieves.append(time.perf_counter())
        signal.setitimer(signal.ITIMER_REAL, _ENOUGH, 0.2)

    if not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        yield reprieves
        return
    earlier = signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, seconds, 0.2)  # again, in case a library drops it
    try:
        yield reprieves
    finally:
        if signal.getsignal(signal.SIGALRM) is stop:  # or else Ctrl-C has taken the timer
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, earlier)


def _spread_out(count: int) -> list[int]:
    """Some of so many, which are spread out however early the list is left."""
    if count <= 2:
        return list(range(count))
    golden = (np.arange(1, _MOST_SAMPLES + 1) * 0.6180339887) % 1
    return list(dict.fromkeys((golden * count).astype(int).tolist()))


@dataclass
class Stopwatch:
    """Times samples of the work, within a budget. Past that, the solvers' declared costs stand."""

    start_up: float = 0.0  # imports and compilation, which each process does once
    is_rough: bool = False  # whether some kind of work was too slow to time
    _ends: float = field(default_factory=lambda: time.perf_counter() + _BUDGET)

    def _timed(self, task: Task) -> tuple[float, bool]:
        """Its seconds, and whether it ended."""
        CACHE.clear()
        began = time.perf_counter()
        has_ended = False
        patience = min(_PATIENCE, max(self._ends - began, _ENOUGH))
        with suppress(_OutOfTime), one_thread(), _deadline(patience) as reprieves:
            task.compute()
            has_ended = True
        if not reprieves:
            return time.perf_counter() - began, has_ended
        self._ends += time.perf_counter() - began  # compiled code is kept, so a run is spared this
        return self._timed(task)

    def ratio(self, count: int, task_of: Callable[[int], Task]) -> float:
        """The measured over the declared seconds, for some of so many tasks."""
        pairs: list[tuple[float, float]] = []
        for index in _spread_out(count):
            task = task_of(index)
            seconds, has_ended = (
                (0.0, False) if task.seconds > 10 * _PATIENCE else self._timed(task)
            )
            if not has_ended and not pairs:
                self.is_rough = True
                return max(1.0, 1.5 * seconds / task.seconds)
            if has_ended or seconds / task.seconds > pairs[-1][0] / pairs[-1][1]:
                pairs.append((seconds, task.seconds))
            if sum(each for each, _ in pairs[1:]) > _ENOUGH or time.perf_counter() > self._ends:
                break
        first, *others = pairs
        measured, declared = np.sum(others or pairs, axis=0)
        self.start_up += max(first[0] - first[1] * measured / declared, 0)
        return float(measured / declared)

    def of_problems(
        self, sweep: Sweep, values: Values, problems: Problems, rows: Array | None = None
    ) -> float:
        """The seconds for some rows of these typed values, or for all."""
        rows = np.arange(problems.of_row.size) if rows is None else rows
        if not (declared := problems.total_seconds(rows)):
            return 0.0
        pieces = problems.cut(rows[problems.seconds[problems.of_row[rows]] > 0], _SAMPLE)

        def task(index: int) -> Task:
            some = pieces[index]
            typed = {axis: in_rows(each, some) for axis, each in values.items()}
            solve = partial(solve_sets, sweep, typed, some.size)
            return Task("", lambda: solve().columns, problems.total_seconds(some), dict)

        return declared * self.ratio(len(pieces), task)


def _cheap_seconds(slab: Slab, plan: Plan, stopwatch: Stopwatch) -> float:
    """From blocks, thinned evenly if they would take long, exits first so that M stays shared."""
    part = slab.part
    if not (cheap := [use for use in uses(part) if not use.is_costly]):
        return 0.0
    each = max(use.seconds for use in cheap)
    blocks = Plan(dict(zip(plan.sizes, part.parameter_shape, strict=True)), plan.chunks)

    def task(block: int) -> Task:
        region = blocks.region(block)
        excess = blocks.set_count(block) * each / _SAMPLE
        for name, cut in region.items():
            stride = int(np.clip(excess, 1, cut.stop - cut.start))
            region[name] = slice(cut.start + (stride - 1) // 2, cut.stop, stride)
            excess /= stride
        thinned = part.part(region)
        results = Results.pending(thinned)
        if len(cheap) < len(uses(part)):
            problems = Slab(thinned, {}, ()).problems(np.arange(thinned.set_count))
            results.flat().mark(problems.costly_rows, Status.OK)

        def solve() -> dict[str, Array]:
            solve_block(thinned, results)
            return {}

        return Task("", solve, each * thinned.set_count, dict)

    return each * part.set_count * stopwatch.ratio(len(blocks), task)


def _costly_seconds(slab: Slab, stopwatch: Stopwatch) -> float:
    part = slab.part
    if not any(use.is_costly for use in uses(part)):
        return 0.0
    # A huge grid is thinned, since a random sample of it would share no set-up.
    thinned = part
    while thinned.set_count > _MOST_SETS:
        longest = max(thinned.parameter_dims, key=thinned.sizes.__getitem__)
        thinned = thinned.part({longest: slice(None, None, 2)})
    rows = np.arange(thinned.set_count)
    problems = Slab(thinned, {}, ()).problems(rows)
    values = thinned.parameter_values(thinned.indices(rows))
    seconds = stopwatch.of_problems(thinned, values, problems, rows[problems.costly_rows])
    return seconds * part.set_count / thinned.set_count


@dataclass(frozen=True)
class Forecast:
    set_count: int
    tasks: int
    files: int
    bytes: int  # before compression
    core_seconds: float  # for the points


def forecast(sweep: Sweep, stopwatch: Stopwatch) -> Forecast:
    plan = Plan.of(sweep)
    variables = len(number_names(sweep)) + 2
    seconds = sum(
        _cheap_seconds(slab, plan, stopwatch) + _costly_seconds(slab, stopwatch)
        for slab in slabs(sweep)
    )
    values = sum(map(sweep.values_per_set, sweep.quantities))
    files = 1 + 2 * len(whole_variables(sweep)) + 3 + variables * (1 + len(plan))
    return Forecast(
        sweep.set_count,
        len(plan),
        files,
        sweep.set_count * (16 * values + 1) + sum(axis.nbytes for axis in sweep.grid.values()),
        seconds + _WRITE * files,
    )
