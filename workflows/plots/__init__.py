"""`escape plot`: every figure that a store gives."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from escape_core.quantities.estimator import Estimator
from escape_core.schemes.method_choice import Settings
from sweeps.storage.block import Status
from sweeps.storage.layout import OPTIMUM, quantity_attrs
from sweeps.storage.store import DamageError, Store
from sweeps.storage.verify import verify
from workflows.plots import style
from workflows.plots.maps import Shape
from workflows.plots.optimum import draw_optimum
from workflows.plots.quantities import draw_quantity
from workflows.single import geometry_of, walls

_MAP_RTOL = 1e-4  # finer than a colour shows


def _telling_cell(dataset: xr.Dataset, optimum: xr.Dataset | None) -> dict[str, Any] | None:
    """The optimum with the largest gain, or else a cell from the middle of the grid."""
    if optimum is not None and float(optimum.gain.fillna(0).max()) > 0:
        best = optimum.isel(optimum.gain.argmax(...)) if optimum.gain.ndim else optimum
        over = optimum.attrs["over"]
        cell = {str(name): best[name].values for name in best.coords}
        return cell | {over: best[f"{over}_opt"].values}
    picks = {dim: style.spread_out(size, 5) for dim, size in dataset.status.sizes.items()}
    status = dataset.status.isel(picks).compute(scheduler="synchronous")
    places = np.argwhere(status.values == Status.OK)
    if not len(places):
        return None
    place = places[np.argmin(np.abs(places - (np.array(status.shape) - 1) / 2).sum(axis=1))]
    return {str(name): each.values for name, each in status[tuple(place)].coords.items()}


def _mfpt_map(store: Store, cell: dict[str, Any]) -> Figure | None:
    geometry = geometry_of(cell)
    far, wall, _ = walls(geometry)
    if far == wall:
        return None
    shape = Shape(geometry)
    r, theta = shape.grid()
    values = Estimator(geometry, Settings(rtol=_MAP_RTOL)).mfpt(r[:, None], theta).value
    figure, (axes,) = style.panels(size=(5.2, 4.2), title=store.sweep.title)
    mesh = shape.paint(axes, r, theta, values * store.sweep.time_scale)
    name = style.label(xr.DataArray(0, attrs=quantity_attrs(store.sweep, "mfpt")))
    figure.colorbar(mesh, label=name, shrink=0.85)
    own = xr.Dataset(coords={"geometry": cell["geometry"], **vars(geometry)})
    axes.set_title(style.fixed_setting(own))
    figure.legend(loc="lower right")
    return figure


def _figures(store: Store) -> Iterator[tuple[str, Figure | None]]:
    sweep, dataset = store.sweep, store.dataset()
    optimum = None if store.optimum_attrs is None else store.dataset(OPTIMUM).load()
    for name in sweep.quantities:
        yield name, draw_quantity(dataset, name, sweep.own_axes(name))
    if optimum is not None:
        yield from draw_optimum(dataset, optimum).items()
    has_map = (
        "mfpt" in sweep.quantities and min(sweep.grid[a].size for a in sweep.own_axes("mfpt")) >= 5
    )
    if {"gmfpt", "mfpt"} & {*sweep.quantities} and not has_map:
        cell = _telling_cell(dataset, optimum)
        yield "mfpt_map", _mfpt_map(store, cell) if cell else None


def draw_store(store: Store, folder: Path, formats: Sequence[str]) -> Iterator[Path]:
    if damage := verify(store, in_progress=True).damage:
        raise DamageError(f"{damage[0]} Nothing was drawn: see `escape verify --repair`.")
    with style.styled():
        for name, figure in _figures(store):
            if figure is not None:
                yield from style.save(figure, folder, name, formats)
