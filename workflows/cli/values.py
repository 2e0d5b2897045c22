"""The values of a small sweep, as labelled lines or as JSON."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sweeps.grid.sweep import Sweep
from sweeps.storage.block import Results, Status, number_names
from sweeps.storage.layout import quantity_attrs
from workflows.cli.messages import doubt, setting, with_unit

Place = dict[str, int]  # an index along each dimension


def places(sweep: Sweep, dims: tuple[str, ...]) -> Iterator[Place]:
    for index in np.ndindex(*(sweep.sizes[dim] for dim in dims)):
        yield dict(zip(dims, index, strict=True))


def label(sweep: Sweep, place: Place) -> str:
    text = ", ".join(setting(sweep, dim, index) for dim, index in place.items())
    return text and f"{text}: "


def _at(place: Place, dims: tuple[str, ...]) -> tuple[int, ...]:
    return tuple(place[dim] for dim in dims)


def value_lines(sweep: Sweep, results: Results) -> Iterator[str]:
    for name in sweep.quantities:
        dims, units = sweep.dims(name), quantity_attrs(sweep, name)["units"]
        for place in places(sweep, dims):
            value, error = (results.numbers[n][_at(place, dims)] for n in (name, f"{name}_error"))
            shown, note = with_unit(f"{value:.12g}", units), f"(error {error:.1e})"
            status = results.status[_at(place, sweep.cell_dims)]
            if status == Status.OK and math.isnan(value):
                note = "(outside the domain, or not defined there)"
            yield f"{label(sweep, place)}{name} = {shown}  {note}{doubt(status) * bool(place)}"


def row_at(sweep: Sweep, results: Results, place: Place) -> dict[str, Any]:
    row: dict[str, Any] = {dim: sweep.grid[dim][index].item() for dim, index in place.items()}
    for name, quantity in number_names(sweep).items():
        value = float(results.numbers[name][_at(place, sweep.dims(quantity))])
        row[name] = value if math.isfinite(value) else None
    cell = _at(place, sweep.cell_dims)
    return row | {
        "status": Status(results.status[cell]).name.lower(),
        "reason": results.reason[cell],
    }
