"""How a table stands in a workbook: the order of its columns, their headers and their digits."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sweeps.grid.axes import AXES
from sweeps.grid.sweep import Sweep

if TYPE_CHECKING:
    import xarray as xr

_DIGITS = 4
_SPREAD = re.compile(r"(.+)_share_(.+?)(_error)?")
_LISTED = re.compile(r"(.+)_(\d+)")


@dataclass(frozen=True)
class Heading:
    name: str  # the variable's
    text: str
    is_computed: bool  # inputs are shown as they were typed

    def number_format(self, value: float) -> str:
        """Excel has none for significant digits. The stored value keeps all of its own."""
        if "_error" in self.name:
            return "0.0E+00"
        if value == 0:
            return "0"
        decade = math.floor(math.log10(abs(value)))
        if not -3 <= decade < 6:
            return f"0.{'0' * (_DIGITS - 1)}E+00"
        return f"0.{'0' * (_DIGITS - 1 - decade)}".removesuffix(".")


def _described(name: str, data: "xr.Dataset") -> tuple[str, str]:
    """The meaning and the unit of a column, which may be a slice of a variable."""
    variable = name
    suffix = ""
    if name not in data.variables and (share := _SPREAD.fullmatch(name)):
        variable = f"{share[1]}_share{share[3] or ''}"
        suffix = f", {share[2]}"
    elif name not in data.variables and (listed := _LISTED.fullmatch(name)):
        variable = listed[1]
        suffix = f", number {listed[2]}"
    attrs = data[variable].attrs if variable in data.variables else {}
    return attrs.get("long_name", "") + suffix, attrs.get("units", "1")


def _text(name: str, sweep: Sweep, data: "xr.Dataset") -> str:
    if own := sweep.headers.get(name):
        return own
    meaning, unit = _described(name, data)
    text = name if unit == "1" else f"{name} ({unit})"
    if name == "geometry":
        return meaning
    if name == "length" and sweep.name_of(name) != name:
        return f"{sweep.name_of(name)} ({unit})"
    if "_error" in name:
        return f"{'Sampling error' if meaning.startswith('sampling') else 'Error'}: {text}"
    if name in ("status", "reason") or meaning in ("", name):
        return text
    return f"{meaning[0].upper()}{meaning[1:]}: {text}"


def headings(names: Collection[str], sweep: Sweep, data: "xr.Dataset") -> list[Heading]:
    """What tells the rows apart, then the answers, how they were judged, and all the rest."""
    columns = sweep.cases.columns if sweep.cases else {}
    deviations = sweep.cases.deviations.values() if sweep.cases else ()
    labels = [name for name in columns if name not in (*sweep.axes, *deviations)]
    inputs = {*columns, *sweep.grid}
    computed = [name for name in names if name not in (*inputs, "status", "reason")]
    answers = [n for n in computed if n in sweep.quantities or n.endswith(("_opt", "_found"))]
    answers += [name for name in computed if name == "gain"]
    errors = [name for name in computed if "_error" in name]
    others = [name for name in computed if name not in errors]
    varying = [name for name in AXES if name in sweep.sizes]
    order = [*(labels or columns), *varying, *answers, "status", *columns, *others, *errors]
    ordered = (name for name in dict.fromkeys((*order, "reason", *names)) if name in names)
    return [Heading(name, _text(name, sweep, data), name in computed) for name in ordered]
