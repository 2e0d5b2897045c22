"""The view on which a page opens: the one that answers its workflow's question."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from sweeps.grid.axes import CASE
from sweeps.grid.sweep import Sweep
from sweeps.storage.store import Store
from workflows.plots.fields import has_pore_maps
from workflows.plots.lines import explaining_column
from workflows.plots.maps import map_axes
from workflows.plots.slices import MOST_LINES

SHARES = ("global_splitting", "splitting")


def opening_quantity(store: Store, searches: Sequence[dict[str, Any]]) -> str:
    sweep = store.sweep
    for search in searches:
        if len(search["places"]) <= 2 and not store.has_only_ranges():
            return str(search["of"])
        is_optimum = search["target"] is None
        return f"{search['of']}_opt" if is_optimum else next(iter(search["places"].values()))
    has_few_exits = 1 < sweep.sizes.get("exit", 0) <= MOST_LINES
    shares = [name for name in SHARES if name in sweep.quantities and has_few_exits]
    return (*shares, *sweep.main_quantities)[0]


def map_of(sweep: Sweep, name: str) -> tuple[str, str] | None:
    """The two axes that draw a quantity on its shape. For a map of pores, the second is empty."""
    dims = sweep.dims(name)
    if (plane := map_axes(sweep)) and {*plane} <= {*dims}:
        return (plane[1], plane[0]) if "theta" in plane else plane
    return ("exit", "") if "exit" in dims and has_pore_maps(sweep) else None


def opening_axes(
    sweep: Sweep, data: xr.Dataset, name: str, searches: Sequence[dict[str, Any]]
) -> tuple[str | None, str | None]:
    """Across, and the second; None leaves one to the page."""
    sizes = {str(dim): size for dim, size in data[name].sizes.items() if size > 1}
    for search in (each for each in searches if each["of"] == name):
        across, *second = search["places"]
        return across, second[0] if second else None
    if (plane := map_of(sweep, name)) and (plane[1] or sizes.get("exit", 0) > MOST_LINES):
        return plane
    across = None
    if sizes.get(CASE, 0) > 2 and not sizes.keys() & {"t", "theta", "x"}:
        across = explaining_column(data, name)
    is_by_exit = 1 < sizes.get("exit", 0) <= MOST_LINES and len(sizes) > 1
    if is_by_exit and not sizes.keys() & {"theta", "x"}:
        others = (dim for dim in sizes if dim != "exit")
        return across or max(others, key=lambda dim: (dim == "t", sizes[dim])), "exit"
    return across, None
