"""A quantity as a function of one axis, for a batch of rows that fix all the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.search_hints import allowed_range, finest_feature
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows, in_rows
from sweeps.execution.solving import solve_sets
from sweeps.grid.axes import AXES, QUESTION_AXES, parameter_of
from sweeps.grid.scaling import Values
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES
from sweeps.storage.results import Status
from workflows.files.goal import MEAN_TIMES

# The position of a flat minimum needs more digits than its value. Mean times can afford them.
# At a reactive exit each further digit triples the cost.
_SEARCH_RTOL = 1e-11
_REACTIVE_RTOL = 1e-9
_MOST_CORNER_AXES = 2  # more have too many corners to look at
_NEARLY_ZERO = 1e-4  # of a range


def whole_span(sweep: Sweep, axis: str) -> tuple[float, float]:
    """The valid part of an axis's range, as typed. An invalid end would fake a minimum."""
    listed = sweep.grid[axis][np.isfinite(sweep.grid[axis])]
    low, high = np.clip([listed.min(), listed.max()], *AXES[axis].limits).tolist()
    parameter = AXES[axis]
    if parameter.positive or parameter.closes_at_zero:
        low = float(np.min(listed, where=listed > 0, initial=np.inf))  # 0 is invalid, and no bound
        # A thin domain is slow to solve, so a thickness goes no further than it must.
        is_thickness = any(GEOMETRIES[name].thickness_axis == axis for name in sweep.geometries)
        if listed.min() <= 0 < listed.max() and (not is_thickness or low == high):
            low = min(low, _NEARLY_ZERO * high)
    return low, high


def _shape_and_start(sweep: Sweep, values: Values, geometry: str, of: str | None) -> ParameterSets:
    """In the solver's units, as [row]. The start is among them if the quantity has one."""
    solver = sweep.scaling.solver_values(values)
    start = [axis for axis in sweep.start_axes if of and axis in sweep.own_axes(of)]
    sets = {name: solver[name] for name in map(parameter_of, sweep.parameters(geometry))}
    return ParameterSets(sets | {axis: solver[axis][:, 0] for axis in start})


def _allowed(sweep: Sweep, axis: str, values: Values, of: str | None) -> tuple[Array, Array]:
    """The part of the whole span that the other axes of some rows allow."""
    low, high = np.array(whole_span(sweep, axis))[:, None]
    size = sweep.scaling.size(axis, values)
    for geometry in sweep.geometries:
        sets = _shape_and_start(sweep, values, geometry, of)
        least, most = allowed_range(GEOMETRIES[geometry], parameter_of(axis), sets)
        is_this = values["geometry"] == geometry
        low = np.where(is_this, np.maximum(low, least * size), low)
        high = np.where(is_this, np.minimum(high, most * size), high)
    return low, high


def _as_values(axis: str, typed: Array) -> Array:
    return typed[:, None] if axis in QUESTION_AXES else typed


def valid_span(
    sweep: Sweep, axis: str, values: Values, of: str | None = None, free: Sequence[str] = ()
) -> tuple[Array, Array]:
    """For each row, the part of the range that is allowed at some value of the ``free`` axes."""
    others = [name for name in free if name != axis]
    if len(others) > _MOST_CORNER_AXES:
        least, most = np.array(whole_span(sweep, axis))[:, None]
        return least, most
    lows = []
    highs = []
    for corner in product(*(whole_span(sweep, name) for name in others)):
        ends = {n: _as_values(n, np.array([end])) for n, end in zip(others, corner, strict=True)}
        low, high = _allowed(sweep, axis, {**values, **ends}, of)
        lows.append(low)
        highs.append(high)
    return reduce(np.minimum, lows), reduce(np.maximum, highs)


def searches(
    sweep: Sweep, axis: str, values: Values, of: str, count: int, free: Sequence[str] = ()
) -> Array:
    """The two ends of an `Objective`'s x, and its unit, as [row, 3]."""
    unit = sweep.scaling.size(axis, values) if AXES[axis].spacing == "radius" else 1.0
    ends = [end / unit for end in valid_span(sweep, axis, values, of, free)]
    ends = [np.where(np.abs(end - 1) < 1e-15, 1, end) for end in ends]
    return np.column_stack([np.broadcast_to(each, count) for each in (*ends, unit)])


@dataclass(frozen=True)
class Objective:
    """``sign`` × (quantity - ``level``). x is the axis over ``unit``: a radius is 1 at the wall."""

    sweep: Sweep
    of: str
    over: str
    values: Values  # as typed
    count: int
    span: tuple[float, float]
    unit: float = 1.0
    sign: float = 1.0
    level: float = 0.0
    # Whether each value needs a discretisation of its own. It is then costly, and noisy too.
    is_noisy: bool = False

    def __len__(self) -> int:
        return self.count

    @property
    def method(self) -> str:
        return str(self.values["method"][0])

    @property
    def is_exact(self) -> bool:
        """Otherwise the errors are a smooth bias, which hides no minimum."""
        return self.method == "exact"

    def noise(self, error: Array) -> Array:
        return error if self.is_exact else np.zeros_like(error)

    @property
    def varies(self) -> bool:
        shaping = self.sweep.parameters(str(self.values["geometry"][0]))
        return self.over in (*shaping, *SCALES, *QUESTION_AXES)

    def finest_feature(self) -> Array:
        geometry = str(self.values["geometry"][0])
        sets = _shape_and_start(self.sweep, self.values, geometry, self.of)
        return np.broadcast_to(finest_feature(GEOMETRIES[geometry], sets), self.count)

    def with_axis(self, rows: Array, axis: str, typed: Array) -> "Objective":
        """Some rows, perhaps repeated, each at a value of one axis."""
        values = {name: in_rows(each, rows) for name, each in self.values.items()}
        return replace(self, values=values | {axis: _as_values(axis, typed)}, count=rows.size)

    def by_span(self) -> Iterator[tuple[Array, "Objective"]]:
        """Groups of rows, each over the range that its own values allow."""
        spans = searches(self.sweep, self.over, self.values, self.of, self.count)
        for rows in equal_rows(spans):
            low, high, unit = spans[rows[0]].tolist()
            values = {name: in_rows(each, rows) for name, each in self.values.items()}
            yield rows, replace(self, values=values, count=rows.size, span=(low, high), unit=unit)

    def solved(self, rows: Array, x: Array) -> tuple[Array, Array, Array]:
        rtol = self.sweep.loosest_rtol
        reactive = np.isfinite(self.values.get("kappa", np.inf)).any()
        tighter = min(rtol, _REACTIVE_RTOL if reactive else _SEARCH_RTOL)
        is_cheap = self.of in MEAN_TIMES and not self.is_noisy
        question = self.sweep.asking([self.of], tighter if is_cheap else None)
        results = solve_sets(
            question, self.with_axis(rows, self.over, x * self.unit).values, rows.size
        )
        value, error = (results.numbers[self.of + suffix][:, 0] for suffix in ("", "_error"))
        good_enough = (
            (results.status == Status.UNCONVERGED)
            & (error <= rtol * np.abs(value))
            & np.isfinite(value)
        )
        status = np.where(good_enough, Status.OK, results.status)
        status[np.isnan(value) & (status == Status.OK)] = Status.INVALID  # the start is outside
        return self.sign * (value - self.level), error, status

    def __call__(self, rows: Array, x: Array) -> tuple[Array, Array, Array]:
        """Values, errors and statuses. A value is infinite where there is no such problem."""
        rows, x = np.broadcast_arrays(rows, x)
        if not x.size:
            return np.empty(x.shape), np.empty(x.shape), np.empty(x.shape, np.int8)
        value, error, status = (
            each.reshape(x.shape) for each in self.solved(rows.ravel(), x.ravel())
        )
        return np.where(np.isnan(value), np.inf, value), error, status
