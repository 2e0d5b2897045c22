"""`escape plot`: every figure that a store gives."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from sweeps.execution.runner import Progress
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import PLACES
from sweeps.reading.errors import DamageError, InputError
from sweeps.storage.layout import FOUND, OPTIMUM
from sweeps.storage.location import Address
from sweeps.storage.spreads import stored_spreads, with_spreads
from sweeps.storage.store import Store
from sweeps.storage.verify import verify
from workflows.plots.choices import chosen_view
from workflows.plots.fields import has_pore_maps
from workflows.plots.finish import Finish, Size
from workflows.plots.found import draw_found
from workflows.plots.maps import map_axes
from workflows.plots.marks import Mark
from workflows.plots.one_point import (
    draw_concentration_map,
    draw_mfpt_map,
    draw_point,
    draw_pore_map,
)
from workflows.plots.optimum import optimum_figures
from workflows.plots.quantities import draw_quantity
from workflows.plots.slices import View


def _figures(store: Store, view: View) -> Iterator[tuple[str, Callable[[], Figure | None]]]:
    sweep = store.sweep
    dataset = with_spreads(store.dataset(), stored_spreads(store))
    optimum, roots = (
        None if store.group_attrs(name) is None else store.dataset(name).load()
        for name in (OPTIMUM, FOUND)
    )
    marked = dataset
    for search in (each for each in (optimum, roots) if each is not None):
        mark = Mark.of_search(search)
        marked = mark.added_to(marked, search)
        view = replace(view, marks=[*view.marks, mark])
    held = marked.isel(view.at)
    # The grid of a search over many axes gives its ranges, and would fill hundreds of panels.
    has_only_corners = store.has_only_ranges() or (
        optimum is not None and "restarts" in optimum.attrs and not (view.x or view.at)
    )
    for name in sweep.main_quantities:
        if dataset[name].size == 1:
            yield name, partial(draw_point, dataset, name, sweep)
        elif held[name].size > 1 and not has_only_corners and name != view.x:
            yield name, partial(draw_quantity, held, name, sweep, view)
    if optimum is not None:
        yield from optimum_figures(dataset, optimum, sweep)
    if roots is not None:
        yield f"found_{roots.attrs['over']}", partial(draw_found, dataset, roots, sweep)
    if has_pore_maps(sweep) and "exit" not in sweep.sizes:
        yield "pore_map", partial(draw_pore_map, dataset, optimum, sweep)
    has_mfpt = "mfpt" in sweep.quantities
    has_map = has_mfpt and map_axes(sweep)
    if (has_mfpt or "gmfpt" in sweep.quantities) and not has_map:
        yield "mfpt_map", partial(draw_mfpt_map, dataset, optimum, sweep)
    has_map = "concentration" in sweep.quantities and map_axes(sweep)
    if any(QUANTITIES[name].group == PLACES for name in sweep.quantities) and not has_map:
        yield "concentration_map", partial(draw_concentration_map, dataset, sweep)


def draw_store(
    store: Store, finish: Finish, view: View, progress: Progress = None
) -> Iterator[tuple[str, Figure]]:
    if damage := verify(store, in_progress=True).damage:
        raise DamageError(f"{damage[0]} Nothing was drawn: see `escape verify --repair`.")
    figures = list(_figures(store, view))
    if progress is not None:
        progress.reset(len(figures))
    for name, draw in figures:
        if (figure := finish.drawn(name, draw)) is not None:
            yield name, figure
        if progress is not None:
            progress.update()


def plot(
    store: Address,
    *,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, Any] | None = None,
    size: Size = None,
    dpi: float | None = None,
    title: bool = True,
    caption: bool = True,
) -> dict[str, Figure]:
    """Draw a store as ``escape plot`` does, and return the Matplotlib figures by name.

    Nothing is written: change a figure as you like, and call its ``savefig``.

    Parameters
    ----------
    store
        Its path or URL.
    x
        The axis, or the column of the cases, to draw the quantities against. A result, such as
        "area", gives a scatter plot.
    y
        A second one. It runs up a heat map if both have ten numbers or more, and otherwise gives
        a colour to each of its values.
    at
        Holds other axes at one of their values, such as ``{"mu": 2}``, in place of panels.
    size
        The width, or the width and the height: in inches, or as text such as "85x60mm".
    dpi
        The resolution; 160 by default.
    title, caption
        Whether to keep the workflow's title above a figure, and the setting and key below it.

    Returns
    -------
    dict
        A Matplotlib figure under each name.

    Examples
    --------
    >>> import sweeps, workflows
    >>> sweep = sweeps.Sweep({"geometry": "disk", "eps": [0.1, 0.2, 0.4]})
    >>> data = sweeps.run_sweep(sweep, "disks.zarr")
    >>> list(workflows.plot("disks.zarr"))
    ['gmfpt', 'mfpt_map']
    """
    if not isinstance(store, str | os.PathLike):
        raise InputError("plot takes the path of a store: run the sweep with out=, and give that")
    finish = Finish.checked(size, dpi, title, caption)
    opened = Store.open(store)
    return dict(draw_store(opened, finish, chosen_view(opened.sweep, x, y, at or {})))
