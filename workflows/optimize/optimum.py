"""The ``optimum`` group of a store: its Dask tasks, and its variables."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import partial
from itertools import pairwise, product
from operator import attrgetter
from typing import Any

import numpy as np

from escape_core.numerics.error_control import Array
from sweeps.execution.runner import Runner
from sweeps.grid.axes import AXES
from sweeps.grid.errors import InputError
from sweeps.grid.sweep import Sweep, parameters
from sweeps.storage.block import Status
from sweeps.storage.layout import (
    STATUS_ATTRS,
    Group,
    Variable,
    coordinate,
    error_attrs,
    quantity_attrs,
)
from sweeps.storage.store import DamageError, Store
from workflows.files.goal import Goal
from workflows.optimize import landmarks
from workflows.optimize.landmarks import Sample
from workflows.optimize.minimum import Minimum, Regime, minimise
from workflows.optimize.objective import Objective

MOST_MINIMA = 2 * 10**6
SEARCH_VERSION = 2  # a run searches again if the stored optimum is from an earlier one
_SHARED_BY_TASK = ("geometry", "method", "r", "r_frac", "theta")

Tick = Callable[[], None]


@dataclass(frozen=True)
class _Rows:
    """The cells that remain without the axis to optimise over, numbered in C order."""

    sweep: Sweep
    goal: Goal

    @property
    def sizes(self) -> dict[str, int]:
        dims = self.sweep.dims(self.goal.of)
        return {dim: self.sweep.sizes[dim] for dim in dims if dim != self.goal.over}

    @property
    def numbers(self) -> Array:
        return np.arange(math.prod(self.sizes.values())).reshape(tuple(self.sizes.values()))

    def objective(self, rows: Array) -> Objective:
        """For rows that share their geometry, method and start."""
        indices = np.unravel_index(rows, (1, *self.sizes.values()))[1:]
        along = dict(zip(self.sizes, indices, strict=True))
        shared = {dim: int(along[dim][0]) for dim in _SHARED_BY_TASK if dim in along}
        geometry = self.sweep.values("geometry")[shared.get("geometry", 0)]
        cells = {a: self.sweep.values(a)[along.get(a, 0 * rows)] for a in parameters(geometry)}
        return Objective.of(self.sweep, self.goal, shared, cells)

    def batches(self, wanted: Array) -> Iterator[Array]:
        size = int(np.clip(wanted.size // 64, 8, 256))
        picks: list[Any] = [
            range(n) if dim in _SHARED_BY_TASK else [slice(None)] for dim, n in self.sizes.items()
        ]
        numbers = self.numbers
        for pick in product(*picks):
            rows = np.ravel(numbers[pick])
            rows = rows[wanted[rows]]
            yield from (rows[first : first + size] for first in range(0, rows.size, size))


def check_size(sweep: Sweep, goal: Goal) -> None:
    if (count := math.prod(_Rows(sweep, goal).sizes.values())) > MOST_MINIMA:
        raise InputError(
            f"optimizing over {goal.over} leaves {count:,} minima to find, and the limit is "
            f"{MOST_MINIMA:,}: use fewer values on the other axes"
        )


def _gaps(store: Store, rows: _Rows) -> Array:
    """For each row: pending or failed if any of its cells is, and otherwise ok."""
    over, dims = rows.goal.over, store.sweep.cell_dims
    shape = [size for dim, size in store.plan.sizes.items() if dim != over]
    pending, failed = np.zeros(shape, bool), np.zeros(shape, bool)
    for block in range(len(store.plan)):
        region = tuple(cut for dim, cut in store.plan.region(block).items() if dim != over)
        try:
            results = store.read(block)
        except DamageError:
            results = None
        if results is None:
            pending[region] = True
        else:
            pending[region] |= (results.status == Status.PENDING).any(axis=dims.index(over))
            failed[region] |= (results.status == Status.FAILED).any(axis=dims.index(over))
    status = np.where(pending, Status.PENDING, np.where(failed, Status.FAILED, Status.OK))
    return np.repeat(status.ravel(), rows.numbers.size // status.size).astype(np.int8)


def _minima(rows: _Rows, gaps: Array, runner: Runner, tick: Tick) -> Minimum:
    columns = {field.name: np.full(gaps.size, np.nan) for field in fields(Minimum)}
    columns |= {
        n: np.full(gaps.size, Regime.UNKNOWN, np.int8) for n in ("regime", "regime_by_slope")
    }
    columns["status"] = gaps.copy()
    batches = list(rows.batches(gaps == Status.OK))
    found = runner.map((partial(minimise, rows.objective(batch)) for batch in batches), tick)
    for batch, part in zip(batches, found, strict=True):
        for name, column in columns.items():
            column[batch] = getattr(part, name)
    return Minimum(**columns)


def _padded(lists: list[list[float]]) -> Array:
    table = np.full((len(lists), max(1, *map(len, lists))), np.nan)
    for row, values in zip(table, lists, strict=True):
        row[: len(values)] = values
    return table


def _landmarks(rows: _Rows, minima: Minimum, runner: Runner, tick: Tick) -> dict[str, Variable]:
    eps, over = rows.sweep.grid["eps"], rows.goal.over
    lines = np.moveaxis(rows.numbers, list(rows.sizes).index("eps"), -1)
    shape, lines = lines.shape[:-1], lines.reshape(-1, eps.size)
    status = np.full(len(lines), Status.OK, np.int8)
    for worse in (Status.FAILED, Status.PENDING):
        status[(minima.status[lines] == worse).any(axis=1)] = worse
    status[(minima.status[lines] == Status.INVALID).all(axis=1)] = Status.INVALID
    objectives = {int(i): rows.objective(lines[i, :1]) for i in np.flatnonzero(status == Status.OK)}
    seen: dict[int, list[Sample]] = {}
    scans, spans = [], {}
    for i, objective in objectives.items():
        seen[i] = landmarks.samples(eps, minima[lines[i]])
        low = float(eps[eps > 0].min())
        high = min(float(eps.max()), float(objective.cells.get("phi", [np.pi])[0]))
        spans[i] = low, high
        if low < high:
            scans += [(i, part) for part in np.array_split(landmarks.scan_points(low, high), 6)]

    def ordered(i: int) -> list[Sample]:
        """By ε, without samples so close together that rounding orders their gains."""
        line = sorted(seen[i], key=lambda sample: sample.eps)
        return line[:1] + [b for a, b in pairwise(line) if b.eps > a.eps * (1 + 1e-7)]

    tasks = (partial(landmarks.sample_at, objectives[i], part) for i, part in scans)
    for (i, _), more in zip(scans, runner.map(tasks, tick), strict=True):
        seen[i] += more

    crossings: list[list[landmarks.Change]] = [[] for _ in lines]
    brackets = [(i, pair) for i in seen for pair in landmarks.brackets_of_change(ordered(i))]
    searches = (
        partial(landmarks.locate_changes, objectives[i], spans[i], *pair) for i, pair in brackets
    )
    for (i, _), (located, more) in zip(brackets, runner.map(searches, tick), strict=True):
        crossings[i] += located
        seen[i] += more

    peaks: list[list[Sample]] = [[] for _ in lines]
    brackets = [(i, pair) for i in seen for pair in landmarks.summits(ordered(i))]
    climbs = (partial(landmarks.peak, objectives[i], *pair) for i, pair in brackets)
    for (i, _), (top, more) in zip(brackets, runner.map(climbs, tick), strict=True):
        peaks[i].append(top)
        seen[i] += more
    for i, line in seen.items():
        if not all(sample.sound for sample in line):
            status[i] = Status.UNCONVERGED

    dims = tuple(dim for dim in rows.sizes if dim != "eps")

    def listed(dim: str, found: list[list[object]], field: str, long_name: str) -> Variable:
        table = _padded([[attrgetter(field)(each) for each in line] for line in found])
        return Variable((*dims, dim), table.reshape(*shape, -1), _plain(long_name))

    by_threshold = partial(
        listed, "threshold", [[c for c in line if c.is_threshold] for line in crossings]
    )
    by_jump = partial(listed, "jump", [[c for c in line if c.is_jump] for line in crossings])
    by_peak = partial(listed, "peak", [list(line) for line in peaks])
    every = by_threshold("eps", "exit sizes at which the regime changes")
    return {
        "eps_threshold": every,
        "eps_threshold_error": by_threshold("error", "estimated absolute error of eps_threshold"),
        "eps_c": Variable(dims, every.values[..., 0], _plain("first change of regime")),
        "eps_jump": by_jump("eps", "exit sizes at which the minimum jumps to another valley"),
        "eps_jump_error": by_jump("error", "estimated absolute error of eps_jump"),
        f"jump_from_{over}": by_jump("before.x", f"optimal {over} just below each jump"),
        f"jump_to_{over}": by_jump("after.x", f"optimal {over} just above each jump"),
        "gain_peak": by_peak("gain", "local maxima of the gain"),
        "gain_peak_eps": by_peak("eps", "exit size at each peak of the gain"),
        f"gain_peak_{over}": by_peak("x", f"optimal {over} at each peak"),
        "threshold_status": Variable(
            dims,
            status.reshape(shape),
            STATUS_ATTRS | _plain("status of thresholds, jumps and peaks"),
        ),
    }


def _plain(long_name: str) -> dict[str, object]:
    return {"long_name": long_name, "units": "1"}


def find_optimum(store: Store, goal: Goal, runner: Runner, tick: Tick = lambda: None) -> Group:
    sweep = store.sweep
    check_size(sweep, goal)
    rows = _Rows(sweep, goal)
    gaps = _gaps(store, rows)
    minima = _minima(rows, gaps, runner, tick)
    least = quantity_attrs(sweep, goal.of)
    least["long_name"] = f"least {least['long_name']}"
    regimes = {
        "flag_values": [int(regime) for regime in Regime],
        "flag_meanings": " ".join(regime.name.lower() for regime in Regime),
    }
    columns: Mapping[str, tuple[Array, Mapping[str, object]]] = {
        f"{goal.over}_opt": (minima.x, _plain(f"optimal {AXES[goal.over].long_name}")),
        f"{goal.of}_opt": (minima.value, least),
        f"{goal.of}_opt_error": (minima.error, error_attrs(least)),
        "gain": (minima.gain, _plain("time saved, relative to the better end of the range")),
        "regime": (minima.regime, _plain("where in the range the minimum lies") | regimes),
        "status": (minima.status, STATUS_ATTRS),
    }
    own = {*sweep.own_axes(goal.of), *(axis for axis in sweep.grid if AXES[axis].of_cell)}
    variables = {a: coordinate(sweep, a) for a in sweep.grid if a in own - {goal.over}}
    for name, (values, attrs) in columns.items():
        variables[name] = Variable(tuple(rows.sizes), values.reshape(rows.numbers.shape), attrs)
    if "eps" in rows.sizes:
        variables |= _landmarks(rows, minima, runner, tick)
    span = list(goal.span(sweep))
    complete = int(np.all(gaps == Status.OK))
    attrs = {"over": goal.over, "of": goal.of, "range": span, "complete": complete}
    return Group(variables, attrs | {"search_version": SEARCH_VERSION})
