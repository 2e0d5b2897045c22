"""The values of a small sweep, as labelled lines or as JSON."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from sweeps.grid.axes import CASE
from sweeps.grid.sweep import Sweep
from sweeps.reading.unit_names import conversion
from sweeps.storage.results import Results, Status, number_names
from sweeps.storage.variables import Group, quantity_attrs
from workflows.cli.spreads import in_words

_AVOGADRO = 6.02214076e23
_ACRONYMS = {
    "gmfpt": "global mean first-passage time, the mean exit time from a uniform start",
    "mfpt": "mean first-passage time, the mean exit time from the given start",
}

Place = dict[str, int]  # an index along each dimension


def warning(status: int) -> str:
    return "" if status == Status.OK else f" ({Status(status).name.lower()})"


def with_unit(number: str, units: str) -> str:
    return number if units in ("1", "rad") else f"{number} {units}"


def _setting(sweep: Sweep, dim: str, index: int) -> str:
    """Such as "t = 5 ms". A case goes by its first label."""
    value = sweep.grid[dim][index]
    if dim == CASE and sweep.cases:
        labels = (values for name, values in sweep.cases.columns.items() if name not in sweep.axes)
        return f"case {value}" + "".join(f" ({each[index]!s:.30})" for each in islice(labels, 1))
    shown = value if isinstance(value, str) else with_unit(f"{value:.6g}", sweep.scaling.unit(dim))
    return f"{sweep.name_of(dim)} = {shown}"


def units_of(sweep: Sweep) -> dict[str, Any]:
    """For JSON, if there are any."""
    if sweep.scaling.system is None:
        return {}
    units = {name: quantity_attrs(sweep, name)["units"] for name in sweep.quantities}
    return {"units": units | {dim: sweep.scaling.unit(dim) for dim in sweep.sizes}}


def places(sweep: Sweep, dims: tuple[str, ...]) -> Iterator[Place]:
    for index in np.ndindex(*(sweep.sizes[dim] for dim in dims)):
        yield dict(zip(dims, index, strict=True))


def label(sweep: Sweep, place: Place) -> str:
    text = ", ".join(_setting(sweep, dim, index) for dim, index in place.items())
    return f"{text}: " if text else ""


def _at(place: Place, dims: tuple[str, ...]) -> tuple[int, ...]:
    return tuple(place[dim] for dim in dims)


def _per_molar_second(value: float, units: str) -> float | None:
    """A volume per time, as chemists give a rate constant."""
    factor = conversion(units, "dm^3/s") if "^3/" in units else None
    return value * float(factor) * _AVOGADRO if factor and math.isfinite(value) else None


def spelt_out(sweep: Sweep) -> Iterator[str]:
    for name in (name for name in sweep.quantities if name in _ACRONYMS):
        text = _ACRONYMS[name]
        yield f"{name}: {text.replace('a uniform', 'the given') if 'start' in sweep.axes else text}"


def value_lines(sweep: Sweep, results: Results, spreads: Group | None = None) -> Iterator[str]:
    for name in sweep.quantities:
        dims = sweep.dims(name)
        units = quantity_attrs(sweep, name)["units"]
        for place in places(sweep, dims):
            value, error = (results.numbers[n][_at(place, dims)] for n in (name, f"{name}_error"))
            shown = with_unit(f"{value:.12g}", units)
            note = f"({'numerical ' if spreads else ''}error {error:.1e})"
            status = results.status[_at(place, sweep.parameter_dims)]
            if status == Status.OK and math.isnan(value):
                note = "(outside the domain, or not defined there)"
            reason = results.reason[_at(place, sweep.parameter_dims)]
            if status == Status.INVALID and not math.isnan(value):  # for another quantity's sake
                status = Status.UNCONVERGED if "misses rtol" in reason else Status.OK
            if place:
                note += warning(status)
            if molar := _per_molar_second(value, units):
                shown += f" = {molar:.6g} M⁻¹s⁻¹"
            yield f"{label(sweep, place)}{name} = {shown}  {note}"
            if spreads and (words := in_words(sweep, spreads, name, place, with_unit("", units))):
                yield f"  uncertain: {words}"


def row_at(sweep: Sweep, results: Results, place: Place) -> dict[str, Any]:
    given = {dim: sweep.grid[dim][index].item() for dim, index in place.items()}
    row: dict[str, Any] = {dim: "inf" if x == math.inf else x for dim, x in given.items()}
    for name, quantity in number_names(sweep).items():
        value = float(results.numbers[name][_at(place, sweep.dims(quantity))])
        row[name] = value if math.isfinite(value) else None
    point = _at(place, sweep.parameter_dims)
    geometry = sweep.at(place).geometries[0]
    flat = np.ravel_multi_index((0, *point), (1, *sweep.parameter_shape))
    solvers = {name: each[flat] or None for name, each in results.solvers.items()}
    return row | {
        "solver": ", ".join(filter(None, dict.fromkeys(solvers.values()))) or None,
        "solvers": solvers,
        "geometry": geometry,
        "dimension": GEOMETRIES[geometry].dimension,
        "status": Status(results.status[point]).name.lower(),
        "reason": results.reason[point],
    }
