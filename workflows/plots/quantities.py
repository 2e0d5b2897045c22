"""One figure for any quantity of any sweep: maps, heat maps or lines, as its axes allow."""

import xarray as xr
from matplotlib.figure import Figure

from sweeps.grid.axes import CASE
from sweeps.grid.sweep import Sweep
from workflows.plots import style
from workflows.plots.fields import domain_maps, pore_maps
from workflows.plots.heat_maps import heat_maps
from workflows.plots.lines import lines
from workflows.plots.maps import map_axes
from workflows.plots.outlines import draw_outlines
from workflows.plots.slices import (
    MOST_LINES,
    doubts_in,
    is_numeric,
)

_DENSE = 10  # values, from which an axis can carry a heat map


def draw_variable(data: xr.Dataset, name: str, sweep: Sweep, note: str = "") -> Figure:
    data = data.squeeze()
    sizes = {str(dim): size for dim, size in data[name].sizes.items()}
    if name in sweep.quantities and (plane := map_axes(sweep)) and {*plane} <= sizes.keys():
        return domain_maps(data, name, plane, sweep, note)
    if name in sweep.quantities and sweep.has_many_caps and sizes.get("exit", 0) > MOST_LINES:
        return pore_maps(data, name, sweep, note)
    if list(sizes) == ["outline"] and sweep.geometries == ["outline"]:
        doubts = doubts_in(data, name, "Red walls")
        return draw_outlines(data, name, sweep, f"{note} {doubts}".strip())

    def priority(dim: str) -> tuple[bool, bool, int]:
        leads = dim in ("t", "q") and sizes[dim] > 3
        return not leads, not (is_numeric(data, dim) or dim == CASE), -sizes[dim]

    dims = sorted(sizes, key=priority)
    dense = [d for d in dims[:2] if sizes[d] >= _DENSE and is_numeric(data, d) and d != "t"]
    if len(dense) == 2:
        return heat_maps(data, name, dims, sweep.title, note)
    return lines(data, name, dims, sweep, note)


def draw_quantity(dataset: xr.Dataset, name: str, sweep: Sweep) -> Figure:
    return draw_variable(style.own_part(dataset, name, sweep), name, sweep)
