"""An axis written as { start, stop, num, spacing }."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from escape_core.numerics.error_control import Array
from sweeps.grid.errors import InputError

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
        axis, start, stop, num, log = vars(self).values()
        if math.inf in (start, stop):
            raise InputError(f"{axis}: a range cannot reach inf. List the values instead.")
        if log and (min(start, stop) <= 0 <= max(start, stop)):
            raise InputError(
                f"{axis}: a log range cannot reach or cross 0. Start at a small positive value, "
                'or use spacing = "linear".'
            )
        if (start == stop) != (num == 1):
            raise InputError(
                f"{axis}: {num} values from {start:g} to {stop:g} would "
                f"{'be duplicates' if num > 1 else 'leave out the stop'}. Change num, or the ends."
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
        start, stop, steps = Fraction(repr(self.start)), Fraction(repr(self.stop)), self.num - 1
        scale = math.lcm(start.denominator, stop.denominator)
        if max(abs(start), abs(stop), Fraction(1)) * scale * steps >= 2**53:
            return np.linspace(self.start, self.stop, self.num)
        # Whole numbers up to here, so the one division rounds correctly.
        whole = np.arange(self.num, dtype=np.int64)
        whole *= int((stop - start) * scale)
        whole += int(start * scale) * steps
        return whole / (scale * steps)
