"""One figure for any quantity of any sweep: maps, heat maps or lines, as its axes allow."""

from dataclasses import replace

import xarray as xr
from matplotlib.figure import Figure

from sweeps.grid.axes import AXES, CASE
from sweeps.grid.sweep import Sweep
from workflows.plots import style
from workflows.plots.bodies import draw_bodies
from workflows.plots.fields import domain_maps, has_pore_maps, pore_maps
from workflows.plots.heat_maps import heat_maps
from workflows.plots.lines import lines
from workflows.plots.maps import map_axes
from workflows.plots.outlines import draw_outlines
from workflows.plots.slices import MOST_LINES, View, flagged_note, is_numeric

_USUAL = View()
_DENSE = 10  # values, from which an axis can carry a heat map


def _as_picture(data: xr.Dataset, name: str, sweep: Sweep, note: str) -> Figure | None:
    """On the shapes themselves, if the axes allow that."""
    sizes = data[name].sizes
    if name in sweep.quantities and (plane := map_axes(sweep)) and {*plane} <= sizes.keys():
        return domain_maps(data, name, plane, sweep, note)
    if name in sweep.quantities and sizes.get("exit", 0) > MOST_LINES and has_pore_maps(sweep):
        return pore_maps(data, name, sweep, note)
    if list(sizes) == ["outline"] and sweep.geometries == ["outline"]:
        warnings = flagged_note(data, name, "Red walls")
        return draw_outlines(data, name, sweep, style.joined(note, warnings))
    if list(sizes) == ["body"] and sweep.geometries == ["body"]:
        return draw_bodies(
            data, name, sweep, style.joined(note, flagged_note(data, name, "Starred"))
        )
    return None


def draw_variable(data: xr.Dataset, name: str, sweep: Sweep, view: View) -> Figure:
    data = data.squeeze()
    sizes = {str(dim): size for dim, size in data[name].sizes.items()}
    x, y = (CASE if each in sweep.headers else each for each in (view.x, view.y))
    if not {x, y} & sizes.keys() and (picture := _as_picture(data, name, sweep, view.note)):
        return picture

    def priority(dim: str) -> tuple[bool, bool, int]:
        leads = dim in ("t", "q") and sizes[dim] > 3
        return not leads, not (is_numeric(data, dim) or dim == CASE), -sizes[dim]

    dims = sorted(sizes, key=priority)
    if y in dims and view.y in sweep.headers:  # it colours the cases' own dots
        x = CASE
    elif y in dims and len(dims) > 1:
        dims.remove(y)
        dims.insert(1, y)
    if x in dims:
        others = [dim for dim in dims if dim != x]
        dims = [x, *sorted(others, key=lambda dim: dim != y)]
    dense = [d for d in dims[:2] if sizes[d] >= _DENSE and is_numeric(data, d)]
    if len(dense) == 2 and y in dense:
        return heat_maps(data, name, dims, sweep.title, view)
    if len(dense) == 2 and "t" not in dense and x not in sizes:
        dims[:2] = sorted(dense, key=list(AXES).index)
        return heat_maps(data, name, dims, sweep.title, view)
    return lines(data, name, dims, sweep, view)


def _scatter(dataset: xr.Dataset, name: str, x: str, sweep: Sweep, view: View) -> Figure:
    """Against another result. The dots run along the longest dimension on which that changes."""
    data = style.own_part(dataset, name, sweep).assign({x: dataset[x]}).squeeze()
    pair = (each for each in data.data_vars if each != "status")
    data = data.assign({each: data[each].broadcast_like(data[x]) for each in pair})
    y = CASE if view.y in sweep.headers else view.y
    sizes = {str(dim): size for dim, size in data[name].sizes.items()}
    free = [dim for dim in sizes if dim in data[x].dims and dim != view.y]
    across = data[x].load(scheduler="synchronous")
    changes = {
        dim: bool((across.max(dim) - across.min(dim) > 1e-9 * abs(across).max(dim)).any())
        for dim in free
    }
    along = CASE if y == CASE else max(free, key=lambda d: (changes[d], d == CASE, sizes[d]))
    others = sorted((dim for dim in sizes if dim != along), key=lambda dim: (dim != y, -sizes[dim]))
    return lines(data, name, [along, *others], sweep, replace(view, marks=()))


def draw_quantity(dataset: xr.Dataset, name: str, sweep: Sweep, view: View = _USUAL) -> Figure:
    if view.x is not None and view.x in sweep.quantities:
        return _scatter(dataset, name, view.x, sweep, view)
    marks = [mark for mark in view.marks if mark.of == name]
    data = style.own_part(dataset, name, sweep, *(each for mark in marks for each in mark.names))
    return draw_variable(data, name, sweep, replace(view, marks=marks))
