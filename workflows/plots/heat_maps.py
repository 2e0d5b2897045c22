"""A quantity in colour, over two axes."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweeps.grid.axes import AXES
from sweeps.storage.results import Status
from workflows.plots import colours, style
from workflows.plots.slices import (
    MOST_PANELS,
    doubts_in,
    framed,
    reduced,
    share_out,
)


def heat_maps(data: xr.Dataset, name: str, dims: list[str], title: str, note: str) -> Figure:
    x, y = sorted(dims[:2], key=list(AXES).index)
    data = data.isel({dim: np.isfinite(data[dim].values) for dim in (x, y)})
    across = share_out(data, dims[:1:-1], MOST_PANELS)
    data = reduced(data, [x, y], across)
    figure, frames = framed(data, across, title, (4.4 if across else 5.6, 3.5))
    norms = colours.scales_for([cut[name].values for _, cut in frames])
    drawn = []
    contours = ""
    for (axes, cut), norm in zip(frames, norms, strict=True):
        values = np.ma.masked_invalid(cut[name].transpose(y, x).values)
        mesh = axes.pcolormesh(
            cut[x], cut[y], values, norm=norm, shading="gouraud", rasterized=True
        )
        drawn.append((axes, mesh, cut[name].values))
        if values.count() and np.ptp(values) > 1e-6 * np.abs(values).max():
            levels = norm.inverse(np.linspace(0, 1, 11)[1:-1])
            axes.contour(cut[x], cut[y], values, levels, colors="white", linewidths=0.4)
            contours = "White contours: ten equal steps of the colour bar."
        doubtful = (cut.status == Status.UNCONVERGED).broadcast_like(cut[name]).transpose(y, x)
        rows, columns = np.nonzero(doubtful.values)
        axes.plot(cut[x].values[columns], cut[y].values[rows], "x", color="red", markersize=3)
        for side, dim in (("x", x), ("y", y)):
            scale = style.scale_of(cut[dim].values)
            axes.set(**{f"{side}label": style.label(cut[dim]), f"{side}scale": scale})
        if (
            x == "eps"
            and np.all(cut.geometry == "channel")
            and axes.get_xscale() == "linear"
            and not style.unit_of(cut.eps)
        ):
            top = axes.secondary_xaxis(
                "top", (lambda e: np.divide(e, np.pi), lambda f: np.multiply(f, np.pi))
            )
            top.set_xlabel("no-slip fraction ε/π")
            axes.set_xlabel("half-width of the no-slip strip ε")
    colours.add_bars(drawn, style.label(data[name]))
    style.caption(
        figure, style.fixed_setting(data), f"{note} {contours} {doubts_in(data, name)}".strip()
    )
    return figure
