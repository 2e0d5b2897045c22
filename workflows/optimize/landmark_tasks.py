"""The thresholds, jumps and peaks of every line along the exit's size: tasks, and variables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, fields
from functools import partial
from itertools import chain, pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import pieces
from sweeps.execution.dispatch import Dispatcher, Task
from sweeps.execution.forecast import Stopwatch
from sweeps.storage.checkpoints import Columns
from sweeps.storage.results import Status
from sweeps.storage.variables import STATUS_ATTRS, Variable
from workflows.optimize import landmarks
from workflows.optimize.landmarks import Bracket, Change, Line, Sample
from workflows.optimize.minimum import Minimum
from workflows.optimize.objective import valid_span
from workflows.optimize.rows import Rows

SIZE_AXES = ("eps", "width")
_BRACKETS_AT_ONCE = 32
_LINE_SECONDS = 2.0
_SEARCHES_A_LINE = 60  # each of a few sizes


def _ordered(samples: list[Sample]) -> list[Sample]:
    """By size, without samples so close together that rounding orders their gains."""
    line = sorted(samples, key=lambda sample: sample.eps)
    return line[:1] + [b for a, b in pairwise(line) if b.eps > a.eps * (1 + 1e-7)]


def _table(items: Sequence[Any]) -> Array:
    """Samples or changes as rows of numbers, which a checkpoint can hold."""
    return np.array([np.hstack(astuple(each)) for each in items], float)


def _sample(row: list[float]) -> Sample:
    return Sample(*(field.type(x) for field, x in zip(fields(Sample), row, strict=True)))  # type: ignore[operator]


def _change(row: list[float]) -> Change:
    eps, error, *sides = row
    return Change(eps, error, _sample(sides[: len(sides) // 2]), _sample(sides[len(sides) // 2 :]))


def _scan(line: Line, sizes: Array) -> Columns:
    return {"located": _table([]), "seen": _table(line.sample(sizes))}


def _located(locate: Callable[..., Any], line: Line, brackets: list[Bracket]) -> Columns:
    located, seen = locate(line, *brackets)
    return {"located": _table(located), "seen": _table(seen)}


def _lines(rows: Rows) -> tuple[str, Array]:
    """The axis of the exit's size, and the rows' numbers with that axis last."""
    axis = next(axis for axis in SIZE_AXES if axis in rows.sizes)
    numbers = np.arange(rows.count).reshape(tuple(rows.sizes.values()))
    return axis, np.moveaxis(numbers, list(rows.sizes).index(axis), -1)


def _line(rows: Rows, axis: str, numbers: Array) -> Line:
    (objective,) = rows.objectives(numbers[:1])
    low, high = valid_span(rows.sweep, axis, objective.values)
    return Line(objective, axis, (low.item(), high.item()))


def landmark_seconds(rows: Rows, stopwatch: Stopwatch | None = None) -> float:
    """Roughly or, with a stopwatch, from a sample."""
    axis, numbers = _lines(rows)
    numbers = numbers.reshape(-1, numbers.shape[-1])
    numbers = numbers[~rows.are_noisy(numbers.ravel()).reshape(numbers.shape).any(axis=1)]
    declared = len(numbers) * _LINE_SECONDS
    if stopwatch is None or not declared:
        return declared

    def task(index: int) -> Task:
        line = _line(rows, axis, numbers[index % len(numbers)])
        size = line.scan_points()[index // len(numbers) :: 7][-3:]
        return Task("", partial(_scan, line, size), _LINE_SECONDS / _SEARCHES_A_LINE, dict)

    return declared * stopwatch.ratio(7 * len(numbers), task)


def find_landmarks(
    rows: Rows, minima: Minimum, dispatcher: Dispatcher, key: Callable[..., str]
) -> dict[str, Variable]:
    """``key`` names a task's checkpoint, from what the task is asked."""
    (over,) = rows.over
    axis, numbers = _lines(rows)
    sizes = rows.sweep.grid[axis]
    shape = numbers.shape[:-1]
    numbers = numbers.reshape(-1, sizes.size)
    status = np.full(len(numbers), Status.OK, np.int8)
    for worse in (Status.FAILED, Status.PENDING):
        status[(minima.status[numbers] == worse).any(axis=1)] = worse
    status[(minima.status[numbers] == Status.INVALID).all(axis=1)] = Status.INVALID
    # Thresholds take hundreds of searches, and more digits than a noisy solver has.
    status[rows.are_noisy(numbers.ravel()).reshape(numbers.shape).any(axis=1)] = Status.INVALID
    lines = {i: _line(rows, axis, numbers[i]) for i in np.flatnonzero(status == Status.OK).tolist()}
    seen = {i: landmarks.samples(sizes, minima[numbers[i]]) for i in lines}

    def run(stage: str, parts: list[tuple[int, Array, Callable[[], Columns]]]) -> list[list[Any]]:
        """Each part has its line, what it is asked, and its call. All their samples are kept."""
        tasks = [
            Task(key(stage, i, asked), call, _LINE_SECONDS / 5, partial(rows.indices, numbers[i]))
            for i, asked, call in parts
        ]
        by_line: list[list[Any]] = [[] for _ in numbers]
        for (i, _, _), columns in zip(parts, dispatcher.map(tasks), strict=True):
            by_line[i] += columns["located"].tolist()
            seen[i] += map(_sample, columns["seen"].tolist())
        return by_line

    def search(
        brackets: Callable[[list[Sample]], Iterator[Any]], locate: Callable[..., Any], at_once: int
    ) -> list[list[Any]]:
        found = {i: list(brackets(_ordered(seen[i]))) for i in seen}
        parts = [(i, found[i][some]) for i in seen for some in pieces(len(found[i]), at_once)]
        return run(
            locate.__name__,
            [(i, _table([*chain(*x)]), partial(_located, locate, lines[i], x)) for i, x in parts],
        )

    thirds = [(i, x) for i, line in lines.items() for x in np.array_split(line.scan_points(), 3)]
    run("scan", [(i, x, partial(_scan, lines[i], x)) for i, x in thirds if x.size])
    located = search(landmarks.brackets_of_change, landmarks.locate_changes, _BRACKETS_AT_ONCE)
    changes = [list(map(_change, line)) for line in located]
    located = search(landmarks.summits, landmarks.locate_peak, 1)
    peaks = [list(map(_sample, line)) for line in located]
    for i, samples in seen.items():
        if not all(sample.sound for sample in samples):
            status[i] = Status.UNCONVERGED
    dims = tuple(dim for dim in rows.sizes if dim != axis)

    def listed(dim: str, by_line: list[list[Any]], field: str, long_name: str) -> Variable:
        table = np.full((len(by_line), max(1, *map(len, by_line))), np.nan)
        for row, line in zip(table, by_line, strict=True):
            row[: len(line)] = [attrgetter(field)(each) for each in line]
        units = (
            "1"
            if field == "gain"
            else rows.sweep.scaling.unit(over if field.endswith("x") else axis)
        )
        return Variable(
            (*dims, dim), table.reshape(*shape, -1), {"long_name": long_name, "units": units}
        )

    by_threshold = partial(
        listed, "threshold", [[c for c in line if c.is_threshold] for line in changes]
    )
    by_jump = partial(listed, "jump", [[c for c in line if c.is_jump] for line in changes])
    by_peak = partial(listed, "peak", peaks)
    every = by_threshold("eps", "exit sizes at which the regime changes")
    return {
        f"{axis}_threshold": every,
        f"{axis}_threshold_error": by_threshold(
            "error", f"estimated absolute error of {axis}_threshold"
        ),
        f"{axis}_c": Variable(
            dims, every.values[..., 0], {**every.attrs, "long_name": "first change of regime"}
        ),
        f"{axis}_jump": by_jump(
            "eps", "exit sizes at which the minimum jumps to another local minimum"
        ),
        f"{axis}_jump_error": by_jump("error", f"estimated absolute error of {axis}_jump"),
        f"jump_from_{over}": by_jump("before.x", f"optimal {over} just below each jump"),
        f"jump_to_{over}": by_jump("after.x", f"optimal {over} just above each jump"),
        "gain_peak": by_peak("gain", "local maxima of the gain"),
        f"gain_peak_{axis}": by_peak("eps", "exit size at each peak of the gain"),
        f"gain_peak_{over}": by_peak("x", f"optimal {over} at each peak"),
        "threshold_status": Variable(
            dims,
            status.reshape(shape),
            STATUS_ATTRS | {"long_name": "status of thresholds, jumps and peaks"},
        ),
    }
