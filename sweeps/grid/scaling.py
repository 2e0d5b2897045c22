"""From values as they were typed to the solver's, in which length and diffusivity are 1."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING
from sweeps.grid.axes import AXES, QUESTION_AXES, parameter_of
from sweeps.grid.data_axes import DATA_AXES
from sweeps.grid.units import SCALES, UnitSystem
from sweeps.reading.named_data import NamedData
from sweeps.reading.outlines.collection import Outlines
from sweeps.reading.unit_names import powers

# Some sets: for each axis an array over them, as [set], or [set, i] for a question axis. A
# single row stands for all.
Values = Mapping[str, Array]


@dataclass(frozen=True)
class Scaling:
    """``typed`` has the unit of each axis that was given one."""

    system: UnitSystem | None
    typed: Mapping[str, str]
    # What the names on each data axis stand for.
    data: Mapping[str, NamedData[Any]] = field(default_factory=dict)

    @property
    def outlines(self) -> Outlines | None:
        return cast(Outlines | None, self.data.get("outline"))

    def time_scale(self, values: Values) -> Array:
        """The solver's unit of time, as [set]."""
        if self.system is None:
            return np.ones(1)
        return np.asarray(self.system.time_scale(values["length"], values["diffusivity"]))

    def _is_in_time_unit(self, axis: str) -> bool:
        """A bare time or rate is in the results' unit. Other bare numbers are the solver's."""
        return bool(AXES[axis].time_power) and not AXES[axis].length_power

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
        """Of a quantity. One that has both powers is a flow or a speed."""
        if self.system is None or not length_power:
            return self.time_units(time_power, otherwise)
        size = self.system.length_unit + (f"^{length_power}" if length_power != 1 else "")
        return f"{size}/{self.time_units(-time_power)}" if time_power else size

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
        others = dict(scaled)
        for name in (name for name in DATA_AXES if name in self.data and name in values):
            data = self.data[name]
            scaled[name] = DATA_AXES[name].scaled(
                data, values[name], self.size(name, values), others
            )
            others[name] = np.array(list(map(data.by_name.get, values[name].tolist())), object)
        return scaled
