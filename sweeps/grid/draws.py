"""How many draws a sweep's uncertain inputs get, their values, and what they change."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import in_rows
from escape_core.numerics.sobol import as_normal, with_moments
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES, axis_errors, parameter_of
from sweeps.grid.batches import batches, shaping_axes
from sweeps.grid.grid import Grid
from sweeps.grid.problems import Problems
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.scaling import Values
from sweeps.grid.units import SCALES
from sweeps.grid.workload import is_vectorised, uses
from sweeps.reading.errors import InputError
from sweeps.reading.tables import TEXT

_MOST_SOLVES = 10**9
_MOST_VALUES = 5 * 10**6  # of all quantities, which the results hold at once
_MOST_PER_SET = 3 * 10**7  # values × draws
_FEWEST = 32
_MANY_SETS = 100
_COSTLY_QUANTITIES = 5e-3  # seconds


def _matrices(sweep: Grid) -> int:
    inputs = len(sweep.deviations)
    return 2 + inputs if inputs > 1 else 2


def _request_seconds(sweep: Grid) -> float:
    return sum(QUANTITIES[name].request.seconds for name in sweep.quantities)


def _are_all_costly(sweep: Grid) -> bool:
    return _request_seconds(sweep) > _COSTLY_QUANTITIES or all(x.is_costly for x in uses(sweep))


def sample_size(sweep: Grid) -> int:
    """The rows of each of Saltelli's matrices. It depends on the sweep alone."""
    is_quick = _request_seconds(sweep) <= 1e-4 and sweep.set_count <= _MANY_SETS
    size = 2048 if is_quick or _are_all_costly(sweep) else 512
    values = sum(map(sweep.values_per_set, sweep.quantities))
    while size > _FEWEST and size * _matrices(sweep) * values > _MOST_PER_SET:
        size //= 2
    return size


def count_draws(sweep: Grid) -> int:
    """For one parameter set."""
    return sample_size(sweep) * _matrices(sweep)


def renumbers_traps(sweep: Grid) -> bool:
    """Whether one number on the axis `exit` is a trap at some points, and a pore at others."""
    varies = "pores" in sweep.deviations or np.unique(sweep.axes.get("pores", 1)).size > 1
    radii = (values for name, values in sweep.axes.items() if name.startswith("trap_radius"))
    is_by_exit = any("exit" in QUANTITIES[name].axes for name in sweep.quantities)
    return varies and is_by_exit and any(np.any(each > 0) for each in radii)


def check_draws(sweep: Grid) -> None:
    if not sweep.deviations:
        return
    if "pores" in sweep.deviations and renumbers_traps(sweep):
        raise InputError(
            "traps are numbered after the pores, so results for each exit have no meaning under an "
            "uncertain number of pores: list the numbers instead"
        )
    values = sum(map(sweep.values_per_set, sweep.quantities))
    draws = count_draws(sweep)
    is_cheap = _request_seconds(sweep) <= _COSTLY_QUANTITIES
    if (
        (draws * sweep.set_count > _MOST_SOLVES and is_cheap and is_vectorised(sweep))
        or values * sweep.set_count > _MOST_VALUES
        or draws * values > _MOST_PER_SET
    ):
        raise InputError(
            f"uncertain inputs need {draws:,} solves for each of {sweep.set_count:,} points with "
            f"{values:,} values. The limits are {_MOST_SOLVES:,} solves, {_MOST_VALUES:,} values, "
            f"and {_MOST_PER_SET // draws:,} in a point: use a smaller grid"
        )


@dataclass(frozen=True)
class UncertainSets:
    """Some parameter sets, with the deviation of each uncertain input."""

    sweep: Grid  # for its names and units: it may have fewer parameter sets
    centres: Values  # as typed
    deviations: Array  # [set, input]

    @classmethod
    def of(cls, sweep: Grid, rows: Array) -> "UncertainSets":
        along = sweep.indices(rows)
        case = along.get(CASE, np.zeros(rows.size, int))
        deviations = [
            x[case] if x.ndim else np.full(rows.size, x) for x in sweep.deviations.values()
        ]
        return cls(sweep.slim(), sweep.parameter_values(along), np.column_stack(deviations))

    def __len__(self) -> int:
        return len(self.deviations)

    def take(self, rows: Array) -> "UncertainSets":
        centres = {axis: in_rows(each, rows) for axis, each in self.centres.items()}
        return UncertainSets(self.sweep, centres, self.deviations[rows])

    def at(self, normal: Array) -> dict[str, Array]:
        """The typed values at standard normal deviates [row, input], for one set or one a set."""
        values = dict(self.centres)
        for index, axis in enumerate(self.sweep.deviations):
            draws = with_moments(
                normal[:, index],
                values[axis].ravel(),
                self.deviations[:, index],
                positive=AXES[axis].limits[0] >= 0,
            )
            draws = np.round(draws) if AXES[axis].whole else draws
            values[axis] = draws[:, None] if axis in QUESTION_AXES else draws
        return values

    def rounded(self, normal: Array) -> Array:
        """For one set: the deviates of the values that are used, where those are whole numbers."""
        values = self.at(normal)
        normal = normal.copy()
        for index, axis in enumerate(self.sweep.deviations):
            if AXES[axis].whole and (sd := self.deviations[:, index]):
                whole = np.maximum(values[axis].ravel(), 0.5)
                normal[:, index] = as_normal(whole, self.centres[axis].ravel(), sd, positive=True)
        return normal

    def refusals(self, values: Values, count: int) -> Array:
        """For draws of one set: why each cannot be posed, or ""."""
        reasons = np.zeros(count, TEXT)
        for axis in self.sweep.deviations:
            for is_wrong, message in axis_errors(axis, values[axis].ravel()):
                reasons[is_wrong] = message
        if "r_c" in values and GEOMETRIES[str(values["geometry"][0])].takes("r_c"):
            # Past the wall, r_c would be a valid problem, but quite another one.
            r_c, centre = (
                self.sweep.scaling.solver_values(x)["r_c"] for x in (values, self.centres)
            )
            has_crossed = np.broadcast_to((r_c - 1) * (centre - 1) < 0, count)
            reasons[has_crossed] = "r_c and the exit's wall have changed places"
        return reasons

    def _stepped(self, inputs: Array) -> dict[str, Array]:
        """With the inputs of a mask one deviation up."""
        values = dict(self.centres)
        for index, axis in enumerate(self.sweep.deviations):
            if inputs[index]:
                step = self.deviations[:, index]
                step = np.ceil(step) if AXES[axis].whole else step
                values[axis] = values[axis] + (step[:, None] if axis in QUESTION_AXES else step)
        return values

    @cached_property
    def changes(self) -> dict[str, Array]:
        """For each quantity, as [set, input]: whether the input does more than rescale it."""
        sweep = self.sweep
        before = sweep.scaling.solver_values(self.centres)
        changes = {name: np.zeros(self.deviations.shape, bool) for name in sweep.quantities}
        for index, only in enumerate(np.eye(self.deviations.shape[1], dtype=bool)):
            after = sweep.scaling.solver_values(self._stepped(only))
            for axis in self.centres.keys() - {*SCALES, "geometry", "method"}:
                moved = after[parameter_of(axis)] != before[parameter_of(axis)]
                moved = moved.reshape(len(moved), -1).any(axis=1)
                shapes = np.zeros(len(self), bool)
                for geometry in filter(None, dict.fromkeys(before["geometry"].tolist())):
                    if axis in shaping_axes(sweep, geometry):
                        shapes |= before["geometry"] == geometry
                for name, table in changes.items():
                    table[:, index] |= moved & (shapes | (axis in sweep.own_axes(name)))
        return changes

    @property
    def active(self) -> Array:
        """As [set, input]: whether the input changes any problem or question."""
        return np.asarray(np.any(list(self.changes.values()), axis=0))

    def powers(self, quantity: str) -> Array:
        """Of each input, in a quantity that the inputs only rescale."""
        of_time = QUANTITIES[quantity].time_power
        powers = {
            "length": 2 * of_time + self.sweep.length_power(quantity),
            "diffusivity": -of_time,
        }
        return np.array([powers.get(axis, 0) for axis in self.sweep.deviations])

    def scale(self, quantity: str, values: Values) -> Array:
        """A quantity's unit at some draws of one set, over that at its centre, as [draw, 1]."""
        factor = np.ones(1)
        for axis, power in zip(self.sweep.deviations, self.powers(quantity).tolist(), strict=True):
            factor = factor * (values[axis] / self.centres[axis]) ** power if power else factor
        return factor[:, None]

    def costs(self) -> tuple[Array, Array]:
        """For each set: the seconds for a draw, or 0 if it is invalid; and whether that is costly.

        A draw may need another solver than its set: an uncertain trap leaves the centre.
        """
        seconds = np.zeros((2, len(self)))
        is_costly = np.full(len(self), _request_seconds(self.sweep) > _COSTLY_QUANTITIES)
        everything = np.ones(self.deviations.shape[1], bool)
        for row, values in enumerate((self.centres, self._stepped(everything))):
            problems = Problems.of(self.sweep, batches(self.sweep, values, len(self)), len(self))
            seconds[row] = problems.seconds[problems.of_row]
            is_costly |= problems.costly_rows
        return np.where(seconds[0] > 0, seconds.max(axis=0), 0), is_costly
