"""Physical units: the solver's unit of length is ``length``, and of time length²/diffusivity."""

import math
import re
from dataclasses import InitVar, dataclass, field
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, read_axis
from sweeps.reading import unit_names
from sweeps.reading.amounts import wrong_dimension
from sweeps.reading.errors import InputError
from sweeps.reading.uncertain import without_deviation
from sweeps.reading.unit_names import conversion, is_sizeless, plain, size_of

SCALES = ("length", "diffusivity")


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class UnitSystem:
    """The units of a sweep's length, its diffusivity and its times, checked against each other."""

    length_unit: str
    diffusivity_unit: str
    time_unit: str = ""
    is_stored: bool = field(default=False, compare=False)  # a store opens whatever its units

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
        powers = unit_names.powers(self.diffusivity_unit) or {}
        if sorted(powers.values()) != [-1, 2]:
            raise wrong_dimension(AXES["diffusivity"], self.diffusivity_unit)
        by_power = {power: name for name, power in powers.items()}
        return by_power[2], by_power[-1]

    @property
    def time_name(self) -> str:
        return plain(self.time_unit) or self._diffusivity_parts[1]

    def _conversion(self, unit: str, target: str) -> Fraction | None:
        return conversion(unit, target, as_printed=self.is_stored)

    def _area_factor(self) -> float:
        length = plain(self.length_unit)
        in_diffusivity = self._diffusivity_parts[0]
        # Unknown names are the user's own.
        if (size := size_of(length)) and size.time_power:
            raise wrong_dimension(AXES["length"], self.length_unit)
        if length == in_diffusivity:
            return 1.0
        if (ratio := self._conversion(length, in_diffusivity)) is None:
            raise _unrelated(f"the length's {length!r}", f"the diffusivity's {in_diffusivity!r}")
        decades = round(math.log10(ratio))
        return 100.0**decades if math.isclose(ratio, 10.0**decades) else float(ratio**2)

    def _time_factor(self) -> float:
        time = self._diffusivity_parts[1]
        if (size := size_of(time)) and (size.length_power, size.time_power) == (1, 0):
            raise wrong_dimension(AXES["diffusivity"], self.diffusivity_unit)
        if time == self.time_name or conversion(time, self.time_name) == 1:
            return 1.0
        seconds = conversion(time, "s")
        result_seconds = conversion(self.time_name, "s")
        if seconds is None or result_seconds is None:
            raise _unrelated(repr(time), f"the time_unit {self.time_name!r}")
        return float(seconds) / float(result_seconds)

    @cached_property
    def _factors(self) -> tuple[float, float]:
        """Fingerprints hold their product, to the last bit."""
        return self._area_factor(), self._time_factor()

    def time_scale(self, length: Any, diffusivity: Any) -> Any:
        """The solver's unit of time, in `time_name`."""
        return length * length / diffusivity * self._factors[0] * self._factors[1]

    def factor(self, name: str, unit: str) -> float:
        """From ``unit`` to the system's for an axis of that dimension."""
        axis = AXES[name]
        target = unit_names.product(
            (plain(self.length_unit), axis.length_power), (self.time_name, axis.time_power)
        )
        if (factor := self._conversion(unit, target)) is not None:
            return float(factor)
        if unit_names.has_dimension(unit, *axis.dimension):
            raise _unrelated(f"{name}'s {unit!r}", repr(target.replace("^1", "")))
        raise wrong_dimension(axis, unit)


def _unrelated(unit: str, target: str) -> InputError:
    message = f"units: cannot convert {unit} to {target}"
    if any(map(is_sizeless, re.findall(r"[a-z]+", message.lower()))):
        message += ". A pixel or a frame has no size: use it for all values, or for none."
    return InputError(message)


@dataclass(frozen=True)
class Units:
    """The physical size of the unit of length, and the diffusivity.

    Parameters
    ----------
    length
        The radius of the exit's wall, or a rectangle's width over 2π. Like ``diffusivity``, it
        may be text such as "5 µm" or "5 ± 0.5 µm", a list, a range, or left to a column of the
        cases.
    diffusivity
        For a flow, the kinematic viscosity.
    length_unit, diffusivity_unit
        For bare numbers.
    time_unit
        Of the results; by default the one in the diffusivity's unit.
    radius
        Another name for ``length``.

    Examples
    --------
    >>> from sweeps import Sweep, Units, run_sweep
    >>> units = Units(radius="5 µm", diffusivity="2 µm²/s")
    >>> data = run_sweep(Sweep({"geometry": "disk", "width": "100 nm"}, units=units))
    >>> print(f"{data.gmfpt:.2f} {data.gmfpt.units}")
    67.79 s
    """

    length: Any = None
    diffusivity: Any = None
    length_unit: str = ""
    diffusivity_unit: str = ""
    time_unit: str = ""
    radius: InitVar[Any] = field(default=None, kw_only=True)
    _deviations: tuple[tuple[str, float], ...] = field(default=(), init=False, repr=False)

    def __post_init__(self, radius: Any) -> None:
        if radius is not None:
            if self.length is not None:
                raise InputError("units: radius is another name for length, so give only one")
            object.__setattr__(self, "length", radius)
        for name in SCALES:
            if (given := getattr(self, name)) is None:
                continue
            given, deviation = without_deviation(AXES[name], given)
            if deviation:
                object.__setattr__(self, "_deviations", (*self._deviations, (name, deviation)))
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
    """The temperatures of a room with an open window, for the quantity ``temperature``.

    Parameters
    ----------
    inner
        The room's, before the window opens.
    outer
        That outside.
    unit
        Of both, and of the result.

    Examples
    --------
    >>> from sweeps import Heat, Sweep, run_sweep
    >>> grid = {"geometry": "disk", "eps": 0.1, "t": 1}
    >>> data = run_sweep(Sweep(grid, ["global_temperature"], heat=Heat(inner=20, outer=0)))
    >>> print(f"{data.global_temperature:.2f}")
    14.17
    """

    inner: float
    outer: float
    unit: str = "degC"

    def __post_init__(self) -> None:
        for name in ("inner", "outer"):
            value = getattr(self, name)
            if not _is_finite(value):
                raise InputError(f"heat: {name} must be a finite number, not {value!r}")
