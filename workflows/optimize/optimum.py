"""The pass for the group ``optimum``: its tasks, and its variables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.execution.dispatch import Dispatcher
from sweeps.execution.forecast import Stopwatch
from sweeps.grid.axes import AXES
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import seconds_per_set
from sweeps.storage.checkpoints import Columns
from sweeps.storage.layout import OPTIMUM
from sweeps.storage.results import Status
from sweeps.storage.store import Store
from sweeps.storage.variables import (
    STATUS_ATTRS,
    Group,
    Variable,
    error_attrs,
    flag_attrs,
    quantity_attrs,
)
from workflows.files.goal import MEAN_TIMES, Goal
from workflows.optimize.bounds import Bounds
from workflows.optimize.landmark_tasks import SIZE_AXES, find_landmarks, landmark_seconds
from workflows.optimize.minimum import Minimum, Regime, gain_over, minimise
from workflows.optimize.objective import Objective
from workflows.optimize.restarts import STEPS, best_found
from workflows.optimize.rows import Rows
from workflows.optimize.search import SearchPass

_LEAST_SECONDS = 1e-3  # of one solve, in the small batches of a local search


@dataclass(frozen=True)
class _BestOfInner(Objective):
    """The minimum over a second axis, as a function of the first. Both searches are global."""

    inner: Objective | None = None

    def _inner_at(self, rows: Array, x: Array) -> Iterator[tuple[Array, Objective]]:
        assert self.inner is not None
        return self.inner.with_axis(rows, self.over, x * self.unit).by_span()

    def inner_minimum(self, rows: Array, x: Array, *, probing: bool = False) -> Minimum:
        minimum = Minimum.unknown(np.full(rows.size, Status.PENDING, np.int8))
        for group, inner in self._inner_at(rows, x):
            minimum[group] = minimise(inner, probing=probing)
        return minimum

    def best_corner(self) -> tuple[Array, Array]:
        """The least value at the ends of both ranges, and whether any of those is valid."""
        rows = np.arange(len(self))
        best = np.full(rows.size, np.inf)
        exists = np.zeros(rows.size, bool)
        for end in self.span:
            for group, inner in self._inner_at(rows, np.full(rows.size, end)):
                values, _, status = inner(np.arange(group.size)[:, None], np.array(inner.span))
                best[group] = np.minimum(best[group], values.min(axis=1))
                exists[group] |= (status != Status.INVALID).any(axis=1)
        return best, exists

    def solved(self, rows: Array, x: Array) -> tuple[Array, Array, Array]:
        minimum = self.inner_minimum(rows, x, probing=True)
        return minimum.value, minimum.error, minimum.status


def _nested_minima(first: Objective, second: Objective) -> list[Minimum]:
    objective = _BestOfInner(**vars(first), inner=second)
    outer = minimise(objective)
    inner = objective.inner_minimum(
        np.arange(len(first)), np.nan_to_num(outer.x, nan=first.span[0])
    )
    gain = np.where(np.isnan(inner.value), np.nan, gain_over(*objective.best_corner(), inner.value))
    status = np.where(outer.status == Status.OK, inner.status, outer.status)
    inner = replace(inner, gain=gain, status=status, error=np.fmax(inner.error, outer.error))
    is_unknown = np.isnan(outer.value)
    inner[is_unknown] = Minimum.unknown(status[is_unknown])
    return [outer, inner]


def _search(*objectives: Objective) -> Columns:
    """The minimum along each axis, in typed units. With two, the last has the value."""
    minima = [minimise(*objectives)] if len(objectives) == 1 else _nested_minima(*objectives)
    pairs = zip(minima, objectives, strict=True)
    return _as_columns([replace(each, x=each.x * objective.unit) for each, objective in pairs])


def _as_columns(minima: list[Minimum]) -> Columns:
    return {f"{name} {i}": x for i, each in enumerate(minima) for name, x in vars(each).items()}


def _regime_name(rows: Rows, axis: str) -> str:
    return "regime" if len(rows.over) == 1 else f"regime_{axis}"


@dataclass
class Optimum(SearchPass):
    question: Goal

    group: ClassVar[str] = OPTIMUM
    label: ClassVar[str] = "optimum"

    @cached_property
    def rows(self) -> Rows:
        # A radius is searched innermost: its parameter sets share the most work.
        over = sorted(self.question.over, key=lambda axis: AXES[axis].spacing == "radius")
        return Rows(self.sweep, tuple(over), self.question.of)

    @property
    def _sign(self) -> float:
        return 1.0 if self.question.goal == "min" else -1.0

    @property
    def _batch_size(self) -> int:
        return 1 if len(self.rows.over) > 1 else 256 if self.rows.of in MEAN_TIMES else 16

    @cached_property
    def _is_classic(self) -> bool:
        """Whether it is the paper's question: the least mean time along one axis."""
        rows = self.rows
        is_least_mean = len(rows.over) == 1 and rows.of in MEAN_TIMES and self._sign > 0
        return is_least_mean and not rows.are_noisy(np.arange(rows.count)).all()

    @property
    def _has_landmarks(self) -> bool:
        return self._is_classic and not self.rows.sizes.keys().isdisjoint(SIZE_AXES)

    def _search(self, batch: Array) -> Callable[[], Columns]:
        return partial(_search, *self.rows.objectives(batch, sign=self._sign))

    def _unknown(self, status: Array) -> Columns:
        return _as_columns([Minimum.unknown(status) for _ in self.rows.over])

    def _stored(self, read: Callable[[str], Array]) -> Columns:
        of = self.rows.of
        shared = {"value": self._sign * read(f"{of}_opt"), "error": read(f"{of}_opt_error")}
        shared |= {"gain": read("gain"), "status": read("status")}
        return _as_columns(
            [
                replace(
                    Minimum.unknown(shared["status"]),
                    x=read(f"{axis}_opt"),
                    regime=read(_regime_name(self.rows, axis)),
                    **shared,
                )
                for axis in self.rows.over
            ]
        )

    def _reused(self, old: Store, wanted: Array) -> tuple[Array, Columns]:
        """Landmarks need slopes that a store does not keep. Such rows are quick to search again."""
        rows, columns = super()._reused(old, wanted)
        if not (rows.size and self._has_landmarks):
            return rows, columns
        is_noisy = self.rows.are_noisy(rows)
        return rows[is_noisy], {name: values[is_noisy] for name, values in columns.items()}

    def _minima(self, columns: Columns) -> list[Minimum]:
        return [
            Minimum(*(columns[f"{field.name} {i}"] for field in fields(Minimum)))
            for i in range(len(self.rows.over))
        ]

    def result(self, dispatcher: Dispatcher) -> Group:
        columns, attrs = self.searched(dispatcher)
        minima = self._minima(columns)
        variables = _variables(self.rows, self._sign, minima)
        if self._has_landmarks:
            variables |= find_landmarks(self.rows, minima[-1], dispatcher, self.key)
        is_in_version_1 = self._is_classic and self.rows.over[0] in ("r_c", "mu", "depth")
        return Group(self.rows.coordinates(), variables, attrs, 1 if is_in_version_1 else 2)

    def seconds(self) -> float:
        return super().seconds() + (landmark_seconds(self.rows) if self._has_landmarks else 0)

    def forecast(self, stopwatch: Stopwatch) -> float:
        rows = super().forecast(stopwatch)
        return rows + (landmark_seconds(self.rows, stopwatch) if self._has_landmarks else 0)


def _restarted(objective: Objective, bounds: Bounds, goal: Goal) -> Columns:
    rows = (
        objective.with_axis(np.array([i]), objective.over, np.ones(1))
        for i in range(len(objective))
    )
    found = [best_found(each, bounds, goal.restarts, goal.seed) for each in rows]
    parts = [_as_columns(minima) | {"reached": reached} for minima, reached in found]
    return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}


class BestFound(Optimum):
    """Over too many axes to scan."""

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.sweep, self.question.over, self.question.of)

    def _search(self, batch: Array) -> Callable[[], Columns]:
        bounds = Bounds(self.rows.over, np.reshape(self._range, (-1, 2)))
        objective = self.rows.objectives(batch, sign=self._sign)[0]
        return partial(_restarted, objective, bounds, self.question)

    def _unknown(self, status: Array) -> Columns:
        return super()._unknown(status) | {"reached": np.zeros(status.size, int)}

    def _stored(self, read: Callable[[str], Array]) -> Columns:
        no_gain = np.full(read("status").size, np.nan)
        stored = super()._stored(lambda name: read(name) if name != "gain" else no_gain)
        return stored | {"reached": read("reached")}

    def result(self, dispatcher: Dispatcher) -> Group:
        columns, attrs = self.searched(dispatcher)
        variables = _variables(self.rows, self._sign, self._minima(columns))
        del variables["gain"]  # no corner is solved
        meaning = {"long_name": "number of restarts that reached the optimum", "units": "1"}
        variables["reached"] = self.rows.variable(columns["reached"], meaning)
        return Group(self.rows.coordinates(), variables, attrs, 4)

    def _smooth_seconds(self, batch: Array) -> float:
        solves = (self.question.restarts + 1) * STEPS * 2 * (len(self.rows.over) + 1) * batch.size
        return solves * max(seconds_per_set(self.sweep.asking([self.rows.of])), _LEAST_SECONDS)

    def seconds(self) -> float:
        return sum(map(self._smooth_seconds, self._batches(())[0]))

    def forecast(self, stopwatch: Stopwatch) -> float:
        return self.seconds()


def optimum_pass(sweep: Sweep, goal: Goal) -> Optimum:
    return (BestFound if goal.is_restarted else Optimum)(sweep, goal)


def _variables(rows: Rows, sign: float, minima: list[Minimum]) -> dict[str, Variable]:
    best = minima[-1]
    extreme = quantity_attrs(rows.sweep, rows.of)
    extreme["long_name"] = f"{'least' if sign > 0 else 'greatest'} {extreme['long_name']}"
    extreme["long_name"] += " found" * (len(rows.over) > 2)
    regimes = flag_attrs(Regime)
    variables = {}
    baseline = "better end of the range" if len(rows.over) == 1 else "better corner of the ranges"
    for axis, minimum in zip(rows.over, minima, strict=True):
        variables[f"{axis}_opt"] = rows.variable(minimum.x, rows.axis_attrs(axis, "optimal"))
        where = {"long_name": f"where in the range of {axis} the optimum lies", **regimes}
        variables[_regime_name(rows, axis)] = rows.variable(minimum.regime, where)
    variables |= {
        f"{rows.of}_opt": rows.variable(sign * best.value + 0.0, extreme),
        f"{rows.of}_opt_error": rows.variable(best.error, error_attrs(extreme)),
        "gain": rows.variable(best.gain, {"long_name": f"gain over the {baseline}", "units": "1"}),
        "status": rows.variable(best.status, STATUS_ATTRS),
    }
    return variables
