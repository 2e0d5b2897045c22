"""An axis written as { start, stop, num, spacing }."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from escape_core.geometry.parameters import Parameter
from escape_core.numerics.arrays import Array
from sweeps.reading.amounts import amount, in_one_unit
from sweeps.reading.errors import InputError
from sweeps.reading.expressions import whole_number
from sweeps.reading.names import one_of, table

LONGEST_AXIS = 10**7


@dataclass(frozen=True)
class Range:
    """Checked, but not yet allocated."""

    axis: str
    start: float
    stop: float
    num: int
    log: bool

    def __post_init__(self) -> None:
        axis = self.axis
        start = self.start
        stop = self.stop
        if math.inf in (start, stop):
            raise InputError(f"{axis}: a range cannot reach inf. List the values instead.")
        if self.log and (min(start, stop) <= 0 <= max(start, stop)):
            raise InputError(
                f"{axis}: a log range cannot reach or cross 0. Start at a small positive value, "
                'or use spacing = "linear".'
            )
        if (start == stop) != (self.num == 1):
            validation_error = "be duplicates" if self.num > 1 else "leave out the stop"
            raise InputError(
                f"{axis}: {self.num} values from {start:g} to {stop:g} would {validation_error}. "
                "Change num, or the ends."
            )

    def values(self) -> Array:
        """The decimals that a person would type, wherever the range holds such numbers."""
        if self.num > LONGEST_AXIS:
            raise InputError(
                f"{self.axis}.num is past the limit of {LONGEST_AXIS:,} values an axis"
            )
        values = np.array([self.start]) if self.num == 1 else self._spread()
        values.flags.writeable = False
        return values

    def _spread(self) -> Array:
        if self.log:
            values = np.geomspace(self.start, self.stop, self.num)
            for inner in np.array_split(values[1:-1], self.num // 2**18 + 1):
                digits = inner / 10.0 ** np.floor(np.log10(np.abs(inner))) * 1e3
                for index in np.flatnonzero(np.abs(digits / np.round(digits) - 1) < 1e-14):
                    inner[index] = float(f"{inner[index]:.3e}")
            return values
        start = Fraction(repr(self.start))
        stop = Fraction(repr(self.stop))
        steps = self.num - 1
        scale = math.lcm(start.denominator, stop.denominator)
        if max(abs(start), abs(stop), Fraction(1)) * scale * steps >= 2**53:
            return np.linspace(self.start, self.stop, self.num)
        # Whole numbers up to here, so the one division rounds correctly.
        whole = np.arange(self.num, dtype=np.int64)
        whole *= int((stop - start) * scale)
        whole += int(start * scale) * steps
        return whole / (scale * steps)


def read_range(axis: Parameter, given: Mapping[str, Any]) -> tuple[Range, str]:
    """With its unit."""
    name = axis.name
    if axis.choices is not None:
        raise InputError(f"{name} cannot be a range: list its values")
    required = ("start", "stop", "num")
    keys = table(f"the range of {name}", dict(given), (*required, "spacing"), required)
    ends = [amount(axis, keys[end], f"{name}.{end}") for end in ("start", "stop")]
    (start, stop), unit = in_one_unit(axis, ends)
    spacing = one_of(f"{name}.spacing", keys.get("spacing", "linear"), ("linear", "log"))
    count = whole_number(f"{name}.num", keys["num"])
    return Range(name, start, stop, count, spacing == "log"), unit
