"""A quantity as a function of one axis, for a batch of rows that fix all the others."""

from dataclasses import dataclass, replace

import numpy as np

from escape_core.numerics.error_control import Array
from escape_core.numerics.rows import in_rows
from sweeps.grid.axes import AXES, QUESTION_AXES, parameter_of
from sweeps.grid.scaling import Values
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES
from sweeps.storage.block import Status, solve_cells
from workflows.files.goal import MEAN_TIMES

# The position of a flat minimum needs more digits than its value. Mean times can afford them.
# At a reactive exit each further digit triples the cost.
_SEARCH_RTOL, _REACTIVE_RTOL = 1e-11, 1e-9
_NEARLY_ZERO = 1e-4  # of a range


def valid_span(
    sweep: Sweep, axis: str, values: Values | None = None, of: str | None = None
) -> tuple[Array, Array]:
    """The valid part of an axis's range, as typed. An invalid end would fake a valley beside it.

    With the ``values`` of some rows, it is also held to what each of those allows.
    """
    given, own = sweep.grid[axis][np.isfinite(sweep.grid[axis])], AXES[axis]
    low, high = np.clip([given.min(), given.max()], *own.limits)[:, None]
    if own.positive or axis == "kappa":
        low = np.min(given, where=given > 0, initial=np.inf)[None]  # 0 is invalid, and no bound
        # A thin domain is slow to solve, so depth goes no further than it must.
        if given.min() <= 0 < given.max() and (axis != "depth" or low == high):
            low = np.minimum(low, _NEARLY_ZERO * high)
    if values is None:
        return low, high
    solver, size = sweep.scaling.solver_values(values), sweep.scaling.size(axis, values)
    if parameter_of(axis) == "eps":
        has_phi = [g for g in sweep.geometries if "phi" in sweep.parameters(g)]
        high = np.minimum(
            high,
            size * np.where(np.isin(values["geometry"], has_phi), solver.get("phi", np.pi), np.pi),
        )
    if axis == "phi":
        low, high = np.maximum(low, solver["eps"]), np.minimum(high, np.pi)
    if (
        axis in ("r_c", "depth") and of and "r" in sweep.own_axes(of)
    ):  # the wall must not pass the start
        r = solver["r"][:, 0]
        low = np.where((r > 1) | (axis == "depth"), np.maximum(low, r * size), low)
        high = np.where((r < 1) & (axis == "r_c"), np.minimum(high, r * size), high)
    return low, high


@dataclass(frozen=True)
class Objective:
    """``sign`` × (quantity - ``level``). x is the axis over ``unit``: 1 is the ring for r_c."""

    sweep: Sweep
    of: str
    over: str
    values: Values  # as typed
    count: int
    span: tuple[float, float]
    unit: float = 1.0
    sign: float = 1.0
    level: float = 0.0

    def __len__(self) -> int:
        return self.count

    @property
    def method(self) -> str:
        return str(self.values["method"][0])

    @property
    def is_exact(self) -> bool:
        """Otherwise the errors are a smooth bias, which hides no minimum."""
        return self.method == "exact"

    @property
    def varies(self) -> bool:
        shaping = self.sweep.parameters(str(self.values["geometry"][0]))
        return self.over in (*shaping, *SCALES, *QUESTION_AXES)

    def finest_feature(self) -> Array:
        """For each row, the thickness below which a round domain acts as a ring."""
        cells = self.sweep.scaling.solver_values(self.values)
        eps, phi, mu = cells["eps"], cells.get("phi", np.pi), cells.get("mu", 0)
        feature = np.minimum(np.minimum(eps, np.abs(phi - eps)), 1 / (1e-9 + np.abs(mu)))
        if "theta" in self.sweep.own_axes(self.of):
            from_edge = np.abs(np.abs(cells["theta"][:, 0] % (2 * phi) - phi) - eps)
            feature = np.minimum(feature, np.maximum(from_edge, 1e-3))
        return np.broadcast_to(feature, self.count)

    def with_axis(self, rows: Array, axis: str, typed: Array) -> "Objective":
        """Some rows, perhaps repeated, each at a value of one axis."""
        values = {name: in_rows(each, rows) for name, each in self.values.items()}
        return replace(
            self,
            values=values | {axis: typed[:, None] if axis in QUESTION_AXES else typed},
            count=rows.size,
        )

    def solved(self, rows: Array, x: Array) -> tuple[Array, Array, Array]:
        rtol = self.sweep.rtol
        reactive = np.isfinite(self.values.get("kappa", np.inf)).any()
        tighter = min(rtol, _REACTIVE_RTOL if reactive else _SEARCH_RTOL)
        asked = self.sweep.asking([self.of], tighter if self.of in MEAN_TIMES else rtol)
        found = solve_cells(asked, self.with_axis(rows, self.over, x * self.unit).values, rows.size)
        value, error = (found.numbers[self.of + suffix][:, 0] for suffix in ("", "_error"))
        good_enough = (
            (found.status == Status.UNCONVERGED)
            & (error <= rtol * np.abs(value))
            & np.isfinite(value)
        )
        status = np.where(good_enough, Status.OK, found.status)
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
