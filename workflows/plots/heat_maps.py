"""A quantity in colour, over two axes."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogLocator, MaxNLocator

from escape_core.numerics.arrays import Array
from sweeps.storage.results import Status
from workflows.plots import captions, colours, style
from workflows.plots.slices import (
    MOST_PANELS,
    View,
    flagged_note,
    framed,
    off_the_axis,
    reduced,
    share_out,
)


def _draw_contours(axes: Axes, x: Array, y: Array, values: Array, norm: Normalize) -> None:
    """At round values within this panel's own range, each with its number."""
    finite = values[np.isfinite(values)]
    if not finite.size or np.ptp(finite) <= 1e-6 * np.abs(finite).max():
        return
    low, high = np.quantile(finite, [0.02, 0.98])
    locator: Locator = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
    if isinstance(norm, LogNorm) and 0 < 10 * low < high:
        locator = LogLocator(subs=(1, 2, 5) if high < 1e3 * low else (1,), numticks=12)
    levels = [level for level in locator.tick_values(low, high) if low < level < high]
    if not levels:
        return
    # Dark on the colour map's bright end.
    shades = ["black" if norm(level) > 0.7 else "white" for level in levels]
    shown = np.ma.masked_invalid(values)
    contours = axes.contour(x, y, shown, levels, colors=shades, linewidths=0.5, linestyles="-")
    axes.clabel(contours, fmt="%g", fontsize="x-small", inline_spacing=3)


def _add_slip_fraction(axes: Axes) -> None:
    top = axes.secondary_xaxis(
        "top", (lambda e: np.divide(e, np.pi), lambda f: np.multiply(f, np.pi))
    )
    top.set_xlabel("no-slip fraction ε/π")
    axes.set_xlabel("half-width of the no-slip strip ε")


def heat_maps(data: xr.Dataset, name: str, dims: list[str], title: str, view: View) -> Figure:
    """The first two of ``dims`` go across and up."""
    x, y = dims[:2]
    keys = [view.note, off_the_axis(data[x]), off_the_axis(data[y])]
    data = data.isel({dim: np.isfinite(data[dim].values) for dim in (x, y)})
    across = share_out(data, dims[:1:-1], MOST_PANELS)
    data = reduced(data, [x, y], across)
    figure, frames = framed(data, across, title, (4.4 if across else 5.6, 3.5))
    norms = colours.scales_for([cut[name].values for _, cut in frames])
    drawn = []
    for (axes, cut), norm in zip(frames, norms, strict=True):
        values = cut[name].transpose(y, x).values
        shown = np.ma.masked_invalid(values)
        mesh = axes.pcolormesh(cut[x], cut[y], shown, norm=norm, shading="gouraud", rasterized=True)
        drawn.append((axes, mesh, cut[name].values))
        for side, dim in (("x", x), ("y", y)):
            scale = style.scale_of(cut[dim].values)
            axes.set(**{f"{side}label": style.label(cut[dim]), f"{side}scale": scale})
        axes.autoscale_view()
        axes.set_autoscale_on(False)
        _draw_contours(axes, cut[x].values, cut[y].values, values, norm)
        flagged = (cut.status == Status.UNCONVERGED).broadcast_like(cut[name]).transpose(y, x)
        rows, columns = np.nonzero(flagged.values)
        axes.plot(cut[x].values[columns], cut[y].values[rows], "x", color="red", markersize=3)
        keys += [mark.on_plane(axes, cut, (x, y)) for mark in view.marks]
        is_bare_eps = x == "eps" and axes.get_xscale() == "linear" and not style.unit_of(cut.eps)
        if is_bare_eps and np.all(cut.geometry == "channel"):
            _add_slip_fraction(axes)
    colours.add_bars(drawn, style.label(data[name]))
    style.caption(
        figure, captions.fixed_setting(data), style.joined(*keys, flagged_note(data, name))
    )
    return figure
