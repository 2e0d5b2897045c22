"""The thresholds, jumps and peaks of every line along the exit's size: tasks, and variables."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from escape_core.numerics.rows import pieces
from sweeps.execution.runner import Progress, Runner
from sweeps.storage.results import Status
from sweeps.storage.variables import STATUS_ATTRS, Variable
from workflows.optimize import landmarks
from workflows.optimize.landmarks import Change, Line, Sample
from workflows.optimize.minimum import Minimum
from workflows.optimize.objective import valid_span
from workflows.optimize.rows import Rows

SIZE_AXES = ("eps", "width")
_BRACKETS_AT_ONCE = 32


def _ordered(samples: list[Sample]) -> list[Sample]:
    """By size, without samples so close together that rounding orders their gains."""
    line = sorted(samples, key=lambda sample: sample.eps)
    return line[:1] + [b for a, b in pairwise(line) if b.eps > a.eps * (1 + 1e-7)]


def find_landmarks(
    rows: Rows, minima: Minimum, runner: Runner, progress: Progress
) -> dict[str, Variable]:
    (over,) = rows.over
    axis = next(axis for axis in SIZE_AXES if axis in rows.sizes)
    sizes = rows.sweep.grid[axis]
    numbers = np.arange(rows.count).reshape(tuple(rows.sizes.values()))
    numbers = np.moveaxis(numbers, list(rows.sizes).index(axis), -1)
    shape = numbers.shape[:-1]
    numbers = numbers.reshape(-1, sizes.size)
    status = np.full(len(numbers), Status.OK, np.int8)
    for worse in (Status.FAILED, Status.PENDING):
        status[(minima.status[numbers] == worse).any(axis=1)] = worse
    status[(minima.status[numbers] == Status.INVALID).all(axis=1)] = Status.INVALID
    # Thresholds take hundreds of searches, and more digits than a noisy solver has.
    status[rows.are_noisy(numbers.ravel()).reshape(numbers.shape).any(axis=1)] = Status.INVALID
    lines = {}
    seen = {}
    for i in np.flatnonzero(status == Status.OK).tolist():
        (objective,) = rows.objectives(numbers[i, :1])
        low, high = valid_span(rows.sweep, axis, objective.values)
        lines[i] = Line(objective, axis, (low.item(), high.item()))
        seen[i] = landmarks.samples(sizes, minima[numbers[i]])

    scans = [
        (i, part)
        for i, line in lines.items()
        for part in np.array_split(line.scan_points(), 3)
        if part.size
    ]
    for (i, _), more in zip(
        scans,
        runner.map([partial(lines[i].sample, part) for i, part in scans], progress),
        strict=True,
    ):
        seen[i] += more

    def search(
        brackets: Callable[[list[Sample]], Iterator[Any]], locate: Callable[..., Any], at_once: int
    ) -> list[list[Any]]:
        by_line: list[list[Any]] = [[] for _ in numbers]
        found = {i: list(brackets(_ordered(seen[i]))) for i in seen}
        parts = [(i, found[i][some]) for i in seen for some in pieces(len(found[i]), at_once)]
        tasks = [partial(locate, lines[i], *part) for i, part in parts]
        for (i, _), (located, more) in zip(parts, runner.map(tasks, progress), strict=True):
            by_line[i] += located
            seen[i] += more
        return by_line

    changes: list[list[Change]] = search(
        landmarks.brackets_of_change, landmarks.locate_changes, _BRACKETS_AT_ONCE
    )
    peaks: list[list[Sample]] = search(landmarks.summits, landmarks.locate_peak, 1)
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
