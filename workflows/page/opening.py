"""The view on which a page opens: the one that answers its workflow's question."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from sweeps.grid.axes import CASE
from sweeps.grid.sweep import Sweep
from workflows.plots.lines import explaining_column
from workflows.plots.slices import MOST_LINES

SHARES = ("global_splitting", "splitting")


def opening_quantity(sweep: Sweep, overlays: Sequence[dict[str, Any]]) -> str:
    searched = [each["of"] for each in overlays]
    shares = [name for name in SHARES if name in sweep.quantities and "exit" in sweep.sizes]
    return (*searched, *shares, *sweep.main_quantities)[0]


def opening_axes(
    data: xr.Dataset, name: str, overlays: Sequence[dict[str, Any]]
) -> tuple[str | None, str | None]:
    """Across, and the second; None leaves one to the page."""
    sizes = {str(dim): size for dim, size in data[name].sizes.items() if size > 1}
    for overlay in (each for each in overlays if each["of"] == name):
        across, *second = overlay["places"]
        return across, second[0] if second else None
    across = None
    if sizes.get(CASE, 0) > 2 and not sizes.keys() & {"t", "theta", "x"}:
        across = explaining_column(data, name)
    is_by_exit = 1 < sizes.get("exit", 0) <= MOST_LINES and len(sizes) > 1
    if is_by_exit and not sizes.keys() & {"theta", "x"}:
        others = (dim for dim in sizes if dim != "exit")
        return across or max(others, key=lambda dim: (dim == "t", sizes[dim])), "exit"
    return across, None
