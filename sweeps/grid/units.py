"""Physical units: the solver's unit of time is length²/diffusivity."""

import math
import re
import unicodedata
from dataclasses import dataclass
from numbers import Real

from sweeps.grid.errors import InputError

_METRES = {"km": 3, "m": 0, "dm": -1, "cm": -2, "mm": -3, "um": -6, "nm": -9, "pm": -12}
_SECONDS = {
    "d": 86400,
    "h": 3600,
    "min": 60,
    "s": 1,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "ps": 1e-12,
}
_SPELLINGS = {"micron": "um", "microns": "um", "sec": "s", "hr": "h", "day": "d"}
_DIFFUSIVITY = re.compile(r"(\w+?)(?:\^|\*\*)?2(?:\s*/\s*(\w+)|[\s*.·]+(\w+?)(?:\^|\*\*)?-1)")


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).strip().lower().replace("μ", "u").replace("−", "-")
    return _SPELLINGS.get(text, text)


@dataclass(frozen=True)
class Units:
    """The physical size of the unit of length, and the diffusivity.

    The unit of length is the radius of the exit's wall, or a rectangle's width over 2π.
    Times come in ``time_unit``, by default the one in ``diffusivity_unit``.
    """

    length: float
    diffusivity: float
    length_unit: str = ""
    diffusivity_unit: str = ""
    time_unit: str = ""

    def __post_init__(self) -> None:
        for name in ("length", "diffusivity"):
            value = getattr(self, name)
            if not _is_finite(value) or value <= 0:
                raise InputError(f"units: {name} must be a positive number, not {value!r}")
        if not 1e-100 < self.time_scale < 1e100:
            raise InputError("units: length²/diffusivity must lie between 1e-100 and 1e100")

    def _diffusivity_parts(self) -> tuple[str, str]:
        if not self.diffusivity_unit and self.time_unit:
            return _plain(self.length_unit), _plain(self.time_unit)
        match = _DIFFUSIVITY.fullmatch(_plain(self.diffusivity_unit))
        if not match or not self.length_unit:
            raise InputError(
                'units: name both units, as in length_unit = "µm" and diffusivity_unit = "µm²/s"'
            )
        return _plain(match[1]), _plain(match[2] or match[3])

    @property
    def time_name(self) -> str:
        return _plain(self.time_unit) or self._diffusivity_parts()[1]

    @property
    def time_scale(self) -> float:
        """The solver's unit of time, in `time_name`."""
        length, time = self._diffusivity_parts()
        scale = self.length * self.length / self.diffusivity
        if (own := _plain(self.length_unit)) != length:
            if not {own, length} <= _METRES.keys():
                raise InputError(f"units: cannot convert {own!r} to {length!r}: use one of them")
            scale *= 100.0 ** (_METRES[own] - _METRES[length])
        if self.time_name != time:
            if not {self.time_name, time} <= _SECONDS.keys():
                raise InputError(f"units: cannot convert {time!r} to {self.time_name!r}")
            scale *= _SECONDS[time] / _SECONDS[self.time_name]
        return scale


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
