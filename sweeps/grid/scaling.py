"""From values as they were typed to the solver's, in which length and diffusivity are 1."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from escape_core.geometry.small_holes import with_small_holes_filled
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING
from sweeps.grid.axes import AXES, QUESTION_AXES, parameter_of
from sweeps.grid.units import SCALES, UnitSystem
from sweeps.reading.centres import Layouts
from sweeps.reading.outlines.collection import Outlines, unusable
from sweeps.reading.unit_names import powers

# Some sets: for each axis an array over them, as [set], or [set, i] for a question axis. A
# single row stands for all.
Values = Mapping[str, Array]


@dataclass(frozen=True)
class Scaling:
    """``typed`` has the unit of each axis that was given one."""

    system: UnitSystem | None
    typed: Mapping[str, str]
    outlines: Outlines | None = None  # what the names on the axis `outline` stand for
    layouts: Layouts | None = None  # and those on `centres`

    def time_scale(self, values: Values) -> Array:
        """The solver's unit of time, as [set]."""
        if self.system is None:
            return np.ones(1)
        return np.asarray(self.system.time_scale(values["length"], values["diffusivity"]))

    def _is_in_time_unit(self, axis: str) -> bool:
        """A bare time or rate is in the results' unit. Other bare numbers are the solver's."""
        return axis in QUESTION_AXES and bool(AXES[axis].time_power)

    def unit(self, axis: str) -> str:
        if axis in self.typed:
            return self.typed[axis]
        return (
            self.time_units(AXES[axis].time_power)
            if self._is_in_time_unit(axis)
            else AXES[axis].units
        )

    def plain_units(self) -> dict[str, Any]:
        """The same however they were spelt."""
        return {
            axis: sorted((powers(unit) or {unit: 1}).items()) for axis, unit in self.typed.items()
        }

    def time_units(self, power: int, otherwise: str = "1") -> str:
        if self.system is None or not power:
            return otherwise
        return self.system.time_name + (f"^{power}" if power != 1 else "")

    def units(self, time_power: int, length_power: int, otherwise: str = "1") -> str:
        """Of a quantity. One that has both powers is a flow."""
        if self.system is None or not length_power:
            return self.time_units(time_power, otherwise)
        size = self.system.length_unit + (f"^{length_power}" if length_power != 1 else "")
        return f"{size}/{self.time_units(-time_power)}" if time_power else size

    def _tracings(self, values: Values, smoothing: Array | float) -> Array:
        """As [set], scaled, and without the holes that its ``smoothing`` cannot hold."""
        assert self.outlines is not None
        sizes = np.nan_to_num(self.size("outline", values), nan=1.0)
        has_holes = any(each.holes for each in self.outlines.tracings.values())
        columns = np.broadcast_arrays(
            values["outline"], sizes, np.nan_to_num(smoothing * has_holes)
        )
        rows = list(zip(*(column.tolist() for column in columns), strict=True))
        scaled = {}
        for name, size, width in set(rows):
            tracing = self.outlines.tracings.get(name) or unusable("outline is missing")
            tracing = tracing if size in (0, 1) else tracing.scaled(1 / size)
            scaled[name, size, width] = (
                with_small_holes_filled(tracing, width) if width else tracing
            )
        return np.array([scaled[row] for row in rows], object)

    def size(self, axis: str, values: Values) -> Any:
        """The typed value of an axis that is 1 to the solver, as [set] or one number."""
        size = 2.0 if axis.startswith("width") else 1.0
        parameter = AXES[axis]
        if self.system is None or axis in SCALES:
            return size
        if axis in self.typed:
            size = (
                size
                * values["length"] ** parameter.length_power
                / self.system.factor(axis, self.typed[axis])
            )
        elif not self._is_in_time_unit(axis):
            return size
        return (
            size * self.time_scale(values) ** parameter.time_power if parameter.time_power else size
        )

    @np.errstate(all="ignore")  # rows with missing values are invalid already
    def solver_values(self, values: Values) -> dict[str, Array]:
        """Under the core's names."""
        scaled = {}
        for axis, given in values.items():
            size = self.size(axis, values) if given.dtype.kind == "f" else 1.0
            if np.ndim(size) or size != 1:
                given = given / (np.reshape(size, (-1, 1)) if axis in QUESTION_AXES else size)
                if axis in ("r_c", "r"):  # the wall itself, though typed in another unit
                    given = np.where(np.abs(given - 1) < 4 * ROUNDING, 1.0, given)
            scaled[parameter_of(axis)] = given
        if self.outlines and "outline" in values:
            scaled["outline"] = self._tracings(values, scaled.get("smoothing", 0.0))
        if self.layouts and "centres" in values:
            known = self.layouts.centres
            spare = next(iter(known.values()))  # for rows that are invalid already
            scaled["centres"] = np.array([known.get(n, spare) for n in values["centres"]], object)
        return scaled
