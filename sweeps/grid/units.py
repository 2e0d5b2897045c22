"""Physical units: the solver's unit of length is ``length``, and of time length²/diffusivity."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from escape_core.numerics.error_control import Array
from sweeps.grid import unit_names
from sweeps.grid.axes import AXES
from sweeps.grid.errors import InputError
from sweeps.grid.typed_values import read_axis, wrong_dimension
from sweeps.grid.unit_names import conversion, in_si, plain

SCALES = ("length", "diffusivity")


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class UnitSystem:
    """The units of a sweep's length, its diffusivity and its times, checked against each other."""

    length_unit: str
    diffusivity_unit: str
    time_unit: str = ""

    def __post_init__(self) -> None:
        self._factors  # noqa: B018  (so that a wrong unit is refused now)

    @cached_property
    def _diffusivity_parts(self) -> tuple[str, str]:
        if not self.length_unit or not (self.diffusivity_unit or self.time_unit):
            raise InputError(
                'units: name both units, as in length = "5 µm" and diffusivity = "2 µm²/s"'
            )
        if not self.diffusivity_unit:
            return plain(self.length_unit), plain(self.time_unit)
        by_power = {
            power: name for name, power in (unit_names.powers(self.diffusivity_unit) or {}).items()
        }
        if sorted((unit_names.powers(self.diffusivity_unit) or {}).values()) != [-1, 2]:
            raise wrong_dimension(AXES["diffusivity"], self.diffusivity_unit)
        return by_power[2], by_power[-1]

    @property
    def time_name(self) -> str:
        return plain(self.time_unit) or self._diffusivity_parts[1]

    @cached_property
    def _factors(self) -> tuple[float, float]:
        """For the area and for the time. Fingerprints hold their product, to the last bit."""
        (length, time), own = self._diffusivity_parts, plain(self.length_unit)
        # Unknown names are the user's own, such as "px" and "frame".
        if (known := in_si(own)) and known[2]:
            raise wrong_dimension(AXES["length"], self.length_unit)
        if (known := in_si(time)) and known[1:] == (1, 0):
            raise wrong_dimension(AXES["diffusivity"], self.diffusivity_unit)
        area, duration = 1.0, 1.0
        if own != length:
            if (ratio := conversion(own, length)) is None:
                raise InputError(
                    f"units: cannot convert the length's {own!r} to the diffusivity's {length!r}"
                )
            decades = round(math.log10(ratio))
            area = 100.0**decades if math.isclose(ratio, 10.0**decades) else float(ratio**2)
        if self.time_name != time:
            sizes = [conversion(name, "s") for name in (time, self.time_name)]
            if sizes[0] is None or sizes[1] is None:
                raise InputError(
                    f"units: cannot convert {time!r} to the time_unit {self.time_name!r}"
                )
            duration = float(sizes[0]) / float(sizes[1])
        return area, duration

    def time_scale(self, length: Any, diffusivity: Any) -> Any:
        """The solver's unit of time, in `time_name`."""
        return length * length / diffusivity * self._factors[0] * self._factors[1]

    def factor(self, axis: str, unit: str) -> float:
        """From ``unit`` to the system's own for an axis of that dimension."""
        own = AXES[axis]
        target = unit_names.product(
            (plain(self.length_unit), own.length_power), (self.time_name, own.time_power)
        )
        if (factor := conversion(unit, target)) is None:
            raise wrong_dimension(own, unit)
        return float(factor)


@dataclass(frozen=True)
class Units:
    """The physical size of the unit of length, and the diffusivity.

    Parameters
    ----------
    length
        The radius of the exit's wall, or a rectangle's width over 2π. Like ``diffusivity``, it
        may be text such as "5 µm", a list, a range, or left to a column of the cases.
    diffusivity
        For a flow, the kinematic viscosity.
    length_unit, diffusivity_unit
        For bare numbers.
    time_unit
        Of the results; by default the one in the diffusivity's unit.
    """

    length: Any = None
    diffusivity: Any = None
    length_unit: str = ""
    diffusivity_unit: str = ""
    time_unit: str = ""

    def __post_init__(self) -> None:
        for name in SCALES:
            if (given := getattr(self, name)) is None:
                continue
            values, unit = read_axis(name, given)
            named = getattr(self, f"{name}_unit")
            if unit and named and conversion(unit, named) != 1:
                raise InputError(f"[units] gives {name} two different units: keep one")
            object.__setattr__(self, name, tuple(values.tolist()) if values.ndim else values.item())
            object.__setattr__(self, f"{name}_unit", named or unit)
        if self.length is not None and self.diffusivity is not None:
            check_time_scale(self._system, np.array(self.length), np.array(self.diffusivity))

    @property
    def _system(self) -> UnitSystem:
        return UnitSystem(self.length_unit, self.diffusivity_unit, self.time_unit)

    @property
    def time_name(self) -> str:
        return self._system.time_name

    @property
    def time_scale(self) -> float:
        """The solver's unit of time, in `time_name`, for one length and one diffusivity."""
        return float(self._system.time_scale(self.length, self.diffusivity))


def check_time_scale(system: UnitSystem, length: Array, diffusivity: Array) -> None:
    least = system.time_scale(float(length.min()), float(diffusivity.max()))
    most = system.time_scale(float(length.max()), float(diffusivity.min()))
    if not 1e-100 < least <= most < 1e100:
        raise InputError("units: length²/diffusivity must lie between 1e-100 and 1e100")


@dataclass(frozen=True)
class Heat:
    """The room's temperature before the window opens, and the temperature outside."""

    inner: float
    outer: float
    unit: str = "degC"

    def __post_init__(self) -> None:
        for name in ("inner", "outer"):
            value = getattr(self, name)
            if not _is_finite(value):
                raise InputError(f"heat: {name} must be a finite number, not {value!r}")
