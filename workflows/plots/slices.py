"""Cutting a dataset into the panels and lines that one figure can hold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweeps.grid.axes import CASE
from sweeps.storage.results import Status
from workflows.plots import captions, style
from workflows.plots.marks import Mark

_MOST_POINTS = 600
MOST_PANELS = 6
MOST_LINES = 6


@dataclass(frozen=True)
class View:
    """What the user asks to see, and what a figure adds to its quantity."""

    x: str | None = None  # a dimension, a column of the cases, or a quantity
    y: str | None = None  # one of the first two: up a heat map, or a line for each value
    at: Mapping[str, int] = field(default_factory=dict)  # dimensions that are held, at an index
    note: str = ""
    marks: Sequence[Mark] = ()


def is_numeric(data: xr.Dataset, dim: str) -> bool:
    return data[dim].dtype.kind in "fi" and dim not in (CASE, "exit", "seed")


def reduced(data: xr.Dataset, drawn: list[str], split: dict[str, int]) -> xr.Dataset:
    """Thin the ``drawn`` and ``split`` dimensions, and hold the others at their middle."""
    picks: dict[str, object] = {}
    for dim, size in data.sizes.items():
        order = np.argsort(data[dim].values) if data[dim].dtype.kind == "f" else np.arange(size)
        if dim in drawn or dim in split:
            most = _MOST_POINTS if is_numeric(data, str(dim)) else 10 * _MOST_POINTS
            picks[str(dim)] = order[style.spread_out(size, split.get(str(dim), most))]
        else:
            picks[str(dim)] = order[size // 2 if data[dim].dtype.kind == "f" else 0]
    return data.isel(picks).load(scheduler="synchronous")


def share_out(data: xr.Dataset, dims: list[str], budget: int) -> dict[str, int]:
    """How many values of each dimension fit in ``budget`` panels or lines."""
    shares = {}
    for dim in dims:
        if (count := min(data.sizes[dim], budget)) > 1:
            shares[dim] = count
            budget = budget // count
    return shares


def cuts_of(data: xr.Dataset, dims: list[str]) -> list[xr.Dataset]:
    places = product(*(range(data.sizes[dim]) for dim in dims))
    return [data.isel(dict(zip(dims, place, strict=True))) for place in places]


def framed(
    data: xr.Dataset, across: dict[str, int], title: str, size: tuple[float, float]
) -> tuple[Figure, list[tuple[Axes, xr.Dataset]]]:
    cuts = cuts_of(data, list(across))
    columns = 2 if len(cuts) == 4 else min(len(cuts), 3)
    if size[0] > 2 * size[1]:
        columns = 1
    figure, axes = style.panels(-(-len(cuts) // columns), columns, size, title)
    for spare in axes[len(cuts) :]:
        spare.remove()
    for each, cut in zip(axes, cuts, strict=False):
        each.set_title(captions.setting(cut.coords, list(across)))
    return figure, list(zip(axes, cuts, strict=False))


def flagged_note(data: xr.Dataset, name: str, mark: str = "Red crosses") -> str:
    """What the blanks and the crosses mean."""
    status = data.status
    meanings = dict(zip(status.flag_values, status.flag_meanings.split(), strict=True))
    # A point that is invalid for another quantity has its values.
    is_blank = data[name].isnull().any([dim for dim in data[name].dims if dim not in status.dims])
    status = status.where(is_blank | (status != Status.INVALID), Status.OK)
    counts = {
        meaning.replace("_", " "): int((status == key).sum()) for key, meaning in meanings.items()
    }
    crosses = [f"{mark}: the tolerance was missed."] if counts.pop("unconverged") else []
    blanks = [
        f"{count:,} {meaning}" for meaning, count in counts.items() if count and meaning != "ok"
    ]
    if (data[name].isnull() & (status == Status.OK)).any():
        blanks.append("outside the domain, or undefined")
    return " ".join([*crosses, f"Blank: {', '.join(blanks)}."] if blanks else crosses)


def off_the_axis(coordinate: xr.DataArray) -> str:
    """What an axis cannot show."""
    if coordinate.dtype.kind != "f" or not np.isinf(coordinate).any():
        return ""
    value = '"all"' if coordinate.name in ("eps", "width") else "∞"
    return f"Not shown: {coordinate.name} = {value}."
