"""The ``optimum`` group of a store: its Dask tasks, and its variables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.execution.runner import Progress, Runner
from sweeps.grid.axes import AXES
from sweeps.storage.results import Status
from sweeps.storage.store import Store
from sweeps.storage.variables import STATUS_ATTRS, Group, error_attrs, flag_attrs, quantity_attrs
from workflows.files.goal import MEAN_TIMES, Goal
from workflows.optimize.landmark_tasks import SIZE_AXES, find_landmarks
from workflows.optimize.minimum import Minimum, Regime, gain_over, minimise
from workflows.optimize.objective import Objective, whole_span
from workflows.optimize.rows import SEARCH_VERSION, Rows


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

    def best_corner(self) -> Array:
        """The least value at the ends of both ranges."""
        rows = np.arange(len(self))
        best = np.full(rows.size, np.inf)
        for end in self.span:
            for group, inner in self._inner_at(rows, np.full(rows.size, end)):
                values = inner(np.arange(group.size)[:, None], np.array(inner.span))[0]
                best[group] = np.minimum(best[group], values.min(axis=1))
        return best

    def solved(self, rows: Array, x: Array) -> tuple[Array, Array, Array]:
        minimum = self.inner_minimum(rows, x, probing=True)
        return minimum.value, minimum.error, minimum.status


def _nested_minima(first: Objective, second: Objective) -> list[Minimum]:
    objective = _BestOfInner(**vars(first), inner=second)
    outer = minimise(objective)
    inner = objective.inner_minimum(
        np.arange(len(first)), np.nan_to_num(outer.x, nan=first.span[0])
    )
    gain = np.where(np.isnan(inner.value), np.nan, gain_over(objective.best_corner(), inner.value))
    status = np.where(outer.status == Status.OK, inner.status, outer.status)
    inner = replace(inner, gain=gain, status=status, error=np.fmax(inner.error, outer.error))
    is_unknown = np.isnan(outer.value)
    inner[is_unknown] = Minimum.unknown(status[is_unknown])
    return [outer, inner]


def _search(*objectives: Objective) -> list[Minimum]:
    """The minimum along each axis, in typed units. With two, the last has the value."""
    minima = [minimise(*objectives)] if len(objectives) == 1 else _nested_minima(*objectives)
    pairs = zip(minima, objectives, strict=True)
    return [replace(minimum, x=minimum.x * objective.unit) for minimum, objective in pairs]


def _minima(
    rows: Rows, sign: float, gaps: Array, runner: Runner, progress: Progress
) -> list[Minimum]:
    minima = [Minimum.unknown(gaps) for _ in rows.over]
    most_rows = 256 if rows.of in MEAN_TIMES else 16
    batches = list(rows.batches(gaps == Status.OK, most_rows if len(rows.over) == 1 else 1))
    tasks = [partial(_search, *rows.objectives(batch, sign=sign)) for batch in batches]
    for batch, parts in zip(batches, runner.map(tasks, progress), strict=True):
        for whole, part in zip(minima, parts, strict=True):
            whole[batch] = part
    return minima


def find_optimum(store: Store, goal: Goal, runner: Runner, progress: Progress = None) -> Group:
    sweep = store.sweep
    sign = 1.0 if goal.goal == "min" else -1.0
    # A radius is searched innermost: its parameter sets share the most work.
    rows = Rows(
        sweep, tuple(sorted(goal.over, key=lambda axis: AXES[axis].spacing == "radius")), goal.of
    )
    gaps = rows.gaps(store)
    minima = _minima(rows, sign, gaps, runner, progress)
    best = minima[-1]
    extreme = quantity_attrs(sweep, goal.of)
    extreme["long_name"] = f"{'least' if sign > 0 else 'greatest'} {extreme['long_name']}"
    regimes = flag_attrs(Regime)
    variables = {}
    place = "end of the range" if len(rows.over) == 1 else "corner of the ranges"
    for axis, minimum in zip(rows.over, minima, strict=True):
        variables[f"{axis}_opt"] = rows.variable(minimum.x, rows.axis_attrs(axis, "optimal"))
        where = {"long_name": f"where in the range of {axis} the optimum lies", **regimes}
        variables["regime" if len(rows.over) == 1 else f"regime_{axis}"] = rows.variable(
            minimum.regime, where
        )
    variables |= {
        f"{goal.of}_opt": rows.variable(sign * best.value + 0.0, extreme),
        f"{goal.of}_opt_error": rows.variable(best.error, error_attrs(extreme)),
        "gain": rows.variable(
            best.gain, {"long_name": f"gain over the better {place}", "units": "1"}
        ),
        "status": rows.variable(best.status, STATUS_ATTRS),
    }
    classic = len(rows.over) == 1 and goal.of in MEAN_TIMES and sign > 0
    classic = classic and not rows.are_noisy(np.arange(rows.count)).all()
    if classic and rows.sizes.keys() & {*SIZE_AXES}:
        variables |= find_landmarks(rows, best, runner, progress)
    attrs = goal.attrs | {
        "range": [end for axis in goal.over for end in whole_span(sweep, axis)],
        "complete": int(np.isin(gaps, (Status.OK, Status.INVALID)).all()),
        "search_version": SEARCH_VERSION,
    }
    return Group(
        rows.coordinates(),
        variables,
        attrs,
        not (classic and goal.over[0] in ("r_c", "mu", "depth")),
    )
