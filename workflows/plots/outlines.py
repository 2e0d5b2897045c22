"""A sweep's outlines, each filled with the colour of its value."""

import numpy as np
import xarray as xr
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from escape_core.geometry.enclosure import signed_area
from escape_core.numerics.arrays import Array
from sweeps.grid.sweep import Sweep
from sweeps.reading.outlines.collection import PIXEL
from sweeps.storage.results import Status
from workflows.plots import captions, colours, style
from workflows.plots.maps import path_around

_MOST_NAMED = 30
Rings = list[Array]  # the wall, then the holes


def _overlap(shapes: list[Rings]) -> bool:
    """As they do if each comes from an image of its own."""
    import shapely

    polygons = shapely.make_valid([shapely.Polygon(rings[0]) for rings in shapes])
    return bool(shapely.union_all(polygons).area < 0.9 * shapely.area(polygons).sum())


def _tiled(shapes: list[Rings]) -> list[Rings]:
    """Row by row, all on one scale."""
    pitch = 1.15 * np.quantile([np.ptp(rings[0], axis=0).max() for rings in shapes], 0.95)
    across = int(np.ceil(np.sqrt(1.3 * len(shapes))))
    moved = []
    for index, rings in enumerate(shapes):
        row, column = divmod(index, across)
        middle = (rings[0].min(axis=0) + rings[0].max(axis=0)) / 2
        moved.append([ring - middle + pitch * np.array([column, -row]) for ring in rings])
    return moved


def draw_outlines(data: xr.Dataset, name: str, sweep: Sweep, note: str) -> Figure:
    """``data`` has the one dimension `outline`."""
    outlines = sweep.scaling.outlines
    assert outlines is not None
    tracings = [outlines.by_name[each] for each in data.outline.values.tolist()]
    is_drawn = [len(t.points) > 2 and signed_area(np.array(t.points)) != 0 for t in tracings]
    data = data.isel(outline=np.flatnonzero(is_drawn)).load()
    tracings = [tracing for tracing, drawn in zip(tracings, is_drawn, strict=True) if drawn]
    shapes = [[np.array(ring) for ring in (t.points, *t.holes) if len(ring)] for t in tracings]
    unit = outlines.unit
    if sweep.scaling.system and "outline" not in sweep.scaling.typed:
        shapes = [[float(data["length"]) * ring for ring in rings] for rings in shapes]
        unit = sweep.scaling.unit("length")
    is_tiled = _overlap(shapes)
    shapes = _tiled(shapes) if is_tiled else shapes
    figure, (axes,) = style.panels(size=(6.4, 5.4), title=sweep.title)
    values = data[name].values
    is_uncertain = data.status.values == Status.UNCONVERGED
    fills = PathCollection(
        [path_around(rings) for rings in shapes],
        norm=colours.scales_for([values])[0],
        edgecolors=np.where(is_uncertain, "red", "0.3").tolist(),
        linewidths=np.where(is_uncertain, 1.5, 0.4).tolist(),
    )
    fills.set_array(np.ma.masked_invalid(values))
    axes.add_collection(fills, autolim=False)
    axes.update_datalim(np.vstack([rings[0] for rings in shapes]))
    axes.autoscale_view()
    for label, rings in zip(
        data.outline.values, shapes if len(shapes) <= _MOST_NAMED else (), strict=False
    ):
        box = {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0}
        x, y = rings[0].mean(axis=0)
        axes.text(
            x, y, style.shortened(label, 16), size="x-small", ha="center", va="center", bbox=box
        )
    unit = f" ({style.as_text(unit)})" if unit else ""
    axes.set(aspect="equal", xlabel=f"x{unit}", ylabel=f"y{unit}")
    if outlines.unit == PIXEL and not is_tiled:
        axes.invert_yaxis()
    colours.add_bars([(axes, fills, values)], style.label(data[name]), shrink=0.85)
    moved = "The outlines are moved apart, in their order." if is_tiled else ""
    style.caption(figure, captions.fixed_setting(data), f"{moved} {note}".strip())
    return figure
