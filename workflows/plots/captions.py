"""A point's inputs in words, for captions, legends and the titles of panels."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.exits import exit_number
from escape_core.geometry.parameters import EVEN, region_number, trap_number
from sweeps.grid.axes import AXES, CASE
from workflows.plots.style import FILE_AXES, number, shortened, unit_of

Coordinates = Mapping[Any, xr.DataArray]

_USUAL = {"method": "exact", "mu": 0.0, "phi": np.pi, "smoothing": 0.0, "seed": EVEN}
_MOST_LISTED = 3  # exits, traps or regions
_NUMBERED: dict[str, tuple[Callable[[str], int], tuple[str, ...]]] = {  # with their sizes' axes
    "further exits": (lambda name: exit_number(name) * (exit_number(name) > 1), ("eps", "width")),
    "traps": (trap_number, ("trap_radius",)),
    "regions": (region_number, ("region_radius",)),
}
_SIZES = {"eps": "half-width", "width": "width"}


def _amount(coordinate: xr.DataArray) -> str:
    value = coordinate.item()
    unit = unit_of(coordinate).removesuffix(" rad")
    return (f"{value:.4g}" if unit and np.isfinite(value) else number(value)) + unit


def _one(coordinates: Coordinates, name: str) -> str:
    value = coordinates[name].item()
    if name == CASE:
        return case_name(coordinates)
    if name == "geometry":
        return f"{GEOMETRIES[value].dimension}D {value}" if value else ""
    if AXES[name].is_name:
        return f"{name} “{shortened(value)}”"
    if name == "length" and coordinates.keys() & FILE_AXES:  # which is no radius
        return f"the file's unit = {_amount(coordinates[name])}" * (value != 1)
    if name in ("eps", "width") and value == 0:
        return "closed wall" if "at_2" not in coordinates else "exit 1 closed"
    if name == "smoothing" and not unit_of(coordinates[name]):
        return f"smoothing = {number(value)} of the file's units"
    if name == "seed":
        return "even pores" if value == EVEN else f"random pores (seed {value:.0f})"
    if AXES[name].whole:
        return f"{AXES[name].symbol or name} = {value:.0f}"
    if isinstance(value, str):
        return f"{name.replace('_', ' ')}: {value.replace('_', '-')}"
    return f"{AXES[name].symbol or name} = {_amount(coordinates[name])}"


def setting(coordinates: Coordinates, names: Sequence[Any]) -> str:
    """Such as "2D annulus, ε = π/24"."""
    return ", ".join(filter(None, (_one(coordinates, name) for name in names)))


def case_name(coordinates: Coordinates) -> str:
    """Its first label, or else its number."""
    labels = (each.item() for name, each in coordinates.items() if name not in AXES)
    first = next((each for each in labels if isinstance(each, str) and each), "")
    number = f"case {coordinates[CASE].item()}"
    name = shortened(first)
    return f"{name} ({number})" if "…" in name else name or number


def _summarised(coordinates: Coordinates, names: list[str]) -> str:
    """Many exits, traps or regions take one phrase, such as "8 traps of radius 0.1 to 0.2"."""
    phrases = []
    for things, (number_of, size_axes) in _NUMBERED.items():
        own = [name for name in names if number_of(name)]
        if (count := len({*map(number_of, own)})) <= _MOST_LISTED - (things == "further exits"):
            continue
        names = [name for name in names if name not in own]
        phrase = f"{count} {things}"
        sizes = [coordinates[name] for name in own if name.startswith(size_axes)]
        kinds = {(str(each.name).rstrip("_0123456789"), unit_of(each)) for each in sizes}
        if len(sizes) == count and len(kinds) == 1:
            ends = (_amount(pick(sizes, key=float)) for pick in (min, max))
            phrase += (
                f" of {_SIZES.get(min(kinds)[0], 'radius')} {' to '.join(dict.fromkeys(ends))}"
            )
        phrases.append(phrase)
    return ", ".join(filter(None, [setting(coordinates, names), *phrases]))


def fixed_setting(data: xr.DataArray | xr.Dataset, without: Sequence[str] = ()) -> str:
    """The scalar coordinates, leaving out those at their usual values, and the scale."""
    scalars = [name for name in AXES if name in data.coords and not data.coords[name].ndim]
    shown = [n for n in scalars if n not in without and data.coords[n].item() != _USUAL.get(n)]
    if any(data.coords[name] == 0 for name in shown if name in ("eps", "width")):
        shown = [name for name in shown if name != "at"]
    parts = [_summarised(data.coords, shown)]
    geometry = data.coords.get("geometry")
    names = [] if geometry is None else np.ravel(geometry).tolist()
    names = [name for name in dict.fromkeys(names) if name]  # an invalid case may have none
    kinds = [GEOMETRIES[name] for name in names]
    if geometry is not None and geometry.dims == (CASE,):
        parts.insert(0, " or ".join(f"{GEOMETRIES[name].dimension}D {name}" for name in names))
    if "length" not in data.coords and data.coords.keys() & FILE_AXES:
        parts.append("lengths in L, the file's unit, such as a pixel")
    elif "length" not in data.coords and kinds:
        sizes = {
            "width over 2π" if kind.is_separable and not kind.is_round else kind.unit_length
            for kind in kinds
        }
        parts.append(f"lengths in R, the {' or the '.join(sorted(sizes))}")
    return "; ".join(filter(None, parts))
