"""The ``optimum`` group of a store: its Dask tasks, and its variables."""

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from escape_core.numerics.error_control import Array
from sweeps.execution.runner import Progress, Runner
from sweeps.storage.block import Status
from sweeps.storage.store import Store
from sweeps.storage.variables import STATUS_ATTRS, Group, error_attrs, quantity_attrs
from workflows.files.goal import MEAN_TIMES, Goal
from workflows.optimize.landmark_tasks import SIZE_AXES, find_landmarks
from workflows.optimize.minimum import Minimum, Regime, minimise
from workflows.optimize.objective import Objective, valid_span
from workflows.optimize.rows import Rows

SEARCH_VERSION = 2  # a run searches again if the stored optimum is from an earlier one


@dataclass(frozen=True)
class _BestOfInner(Objective):
    """The minimum over a second axis, as a function of the first. Both searches are global."""

    inner: Objective | None = None

    def inner_minimum(self, rows: Array, x: Array, *, probing: bool = False) -> Minimum:
        assert self.inner is not None
        return minimise(self.inner.with_axis(rows, self.over, x * self.unit), probing=probing)

    def solved(self, rows: Array, x: Array) -> tuple[Array, Array, Array]:
        found = self.inner_minimum(rows, x, probing=True)
        return found.value, found.error, found.status


def _search(*objectives: Objective) -> list[Minimum]:
    """The minimum along each axis, in typed units. With two, the last has the value."""
    if len(objectives) == 1:
        found = [minimise(objectives[0])]
    else:
        inner, rows = objectives[1], np.arange(len(objectives[0]))
        outer = _BestOfInner(**vars(objectives[0]), inner=inner)
        first = minimise(outer)
        last = outer.inner_minimum(rows, np.nan_to_num(first.x, nan=outer.span[0]))
        status = np.where(first.status == Status.OK, last.status, first.status)
        known = np.where(np.isnan(first.x), np.nan, 1)
        # The gain is over the best corner of the two ranges.
        corners = [
            inner.with_axis(rows, outer.over, np.full(rows.size, end * outer.unit))(
                rows[:, None], np.array(inner.span)
            )[0]
            for end in outer.span
        ]
        corner = np.min(corners, axis=(0, 2))
        with np.errstate(invalid="ignore", divide="ignore"):
            gain = np.where(
                last.value < corner, np.nan_to_num((corner - last.value) / np.abs(corner), nan=1), 0
            )
        found = [
            first,
            replace(
                last, x=last.x * known, value=last.value * known, gain=gain * known, status=status
            ),
        ]
    return [replace(each, x=each.x * own.unit) for each, own in zip(found, objectives, strict=True)]


def _minima(
    rows: Rows, sign: float, gaps: Array, runner: Runner, progress: Progress
) -> list[Minimum]:
    minima = []
    for _ in rows.over:
        columns = {field.name: np.full(gaps.size, np.nan) for field in fields(Minimum)}
        columns |= {
            name: np.full(gaps.size, Regime.UNKNOWN, np.int8)
            for name in ("regime", "regime_by_slope")
        }
        minima.append(Minimum(**columns | {"status": gaps.copy()}))
    quick = rows.of in MEAN_TIMES
    batches = list(
        rows.batches(gaps == Status.OK, (256 if quick else 16) if len(rows.over) == 1 else 1)
    )
    tasks = [partial(_search, *rows.objectives(batch, sign=sign)) for batch in batches]
    for batch, parts in zip(batches, runner.map(tasks, progress), strict=True):
        for whole, part in zip(minima, parts, strict=True):
            for name, column in vars(whole).items():
                column[batch] = getattr(part, name)
    return minima


def find_optimum(store: Store, goal: Goal, runner: Runner, progress: Progress = None) -> Group:
    sweep, sign = store.sweep, 1.0 if goal.goal == "min" else -1.0
    # r_c is searched innermost: its cells share the most work.
    rows = Rows(sweep, tuple(sorted(goal.over, key=lambda axis: axis == "r_c")), goal.of)
    gaps = rows.gaps(store)
    minima = _minima(rows, sign, gaps, runner, progress)
    best, extreme = minima[-1], quantity_attrs(sweep, goal.of)
    extreme["long_name"] = f"{'least' if sign > 0 else 'greatest'} {extreme['long_name']}"
    regimes = {
        "flag_values": [int(regime) for regime in Regime],
        "flag_meanings": " ".join(regime.name.lower() for regime in Regime),
    }
    variables, place = {}, "end of the range" if len(rows.over) == 1 else "corner of the ranges"
    for axis, own in zip(rows.over, minima, strict=True):
        variables[f"{axis}_opt"] = rows.variable(own.x, rows.axis_attrs(axis, "optimal"))
        where = {"long_name": f"where in the range of {axis} the optimum lies", **regimes}
        variables["regime" if len(rows.over) == 1 else f"regime_{axis}"] = rows.variable(
            own.regime, where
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
    if classic and rows.sizes.keys() & {*SIZE_AXES}:
        variables |= find_landmarks(rows, best, runner, progress)
    attrs = goal.attrs | {
        "range": [float(end[0]) for axis in goal.over for end in valid_span(sweep, axis)],
        "complete": int(np.isin(gaps, (Status.OK, Status.INVALID)).all()),
        "search_version": SEARCH_VERSION,
    }
    return Group(
        rows.coordinates(),
        variables,
        attrs,
        not (classic and goal.over[0] in ("r_c", "mu", "depth")),
    )
