"""A value's spread over the uncertain inputs, in words or as JSON."""

import math
from collections.abc import Mapping
from typing import Any

from escape_core.geometry.base import GEOMETRIES
from escape_core.numerics.sobol import STATISTICS
from sweeps.grid.sweep import Sweep
from sweeps.storage.variables import Group

Place = Mapping[str, int]

_SAMPLED = 1e-5  # of the deviation: only a closed form has a smaller error


def _at(spreads: Group, name: str, place: Place) -> Any:
    variable = spreads.variables[name]
    return variable.values[tuple(place[dim] for dim in variable.dims if dim != "input")]


def _input_name(sweep: Sweep, axis: str) -> str:
    is_radius = axis == "length" and all(GEOMETRIES[name].is_round for name in sweep.geometries)
    return "the radius" if is_radius else axis


def in_words(sweep: Sweep, spreads: Group, name: str, place: Place, unit: str) -> str:
    """Empty if it has no spread. ``unit`` begins with a space, or is empty."""
    mean, sd, low, high = (float(_at(spreads, f"{name}_{each}", place)) for each in STATISTICS)
    if not sd > 1e-12 * abs(mean):
        return ""
    digits = 1 - math.floor(math.log10(sd))

    def short(value: float) -> str:
        return f"{round(value, digits):.{max(digits, 0)}f}" if -5 < digits < 7 else f"{value:.3g}"

    errors = (float(_at(spreads, f"{name}_{each}_error", place)) for each in ("mean", "sd"))
    error = max(errors)
    kind = "sampling error" if error > _SAMPLED * sd else "error"
    text = f"{short(mean)} ± {short(sd)}{unit} (95 %: {short(low)} to {short(high)}; "
    text += f"{kind} {error:.1g})"
    shares = zip(_at(spreads, f"{name}_share", place), sweep.deviations, strict=True)
    ranked = sorted((pair for pair in shares if math.isfinite(pair[0])), reverse=True)
    if len(ranked) > 1:
        (most, first), *others = ranked
        text += f"; {_input_name(sweep, first)} causes {100 * most:.0f} % of the variance"
        text += "".join(
            f", {_input_name(sweep, axis)} {100 * share:.0f} %" for share, axis in others
        )
    return text


def _number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def as_json(sweep: Sweep, spreads: Group, place: Place) -> dict[str, Any]:
    """Under the names that the store has."""
    row: dict[str, Any] = {"draws": spreads.attrs["draws"]}
    for name, variable in spreads.variables.items():
        value = _at(spreads, name, place)
        if "input" in variable.dims:
            row[name] = dict(zip(sweep.deviations, map(_number, value), strict=True))
        else:
            row[name] = int(value) if name.endswith("_draws") else _number(value)
    return row
