"""A quantity along one axis, as lines or dots."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweeps.grid.axes import AXES, CASE
from sweeps.grid.sweep import Sweep
from sweeps.storage.results import Status
from workflows.plots import style
from workflows.plots.slices import (
    MOST_LINES,
    MOST_PANELS,
    cuts_of,
    doubts_in,
    framed,
    is_numeric,
    reduced,
    share_out,
)
from workflows.plots.small_exits import berg_purcell, small_exit_formula

_MOST_NAMES = 24  # of cases, along an axis
_METHOD_LINES: dict[str, Any] = {"exact": "-", "approximate": "-.", "matrix": (0, (1, 1))}


def _abscissa(data: xr.Dataset, dim: str, name: str) -> tuple[xr.DataArray, bool]:
    """What to draw a dimension against, and whether lines may join its points."""
    coordinate = data[dim]
    if dim == CASE:
        cases = [data.isel(case=i).coords for i in range(min(coordinate.size, _MOST_NAMES + 1))]
        names = [style.case_name(each) for each in cases]
        if len({*names}) == coordinate.size <= _MOST_NAMES:
            return coordinate.copy(data=names), False
        columns = (data[axis] for axis in AXES if axis in data.coords and axis != CASE)
        varying = (
            c for c in columns if c.dims == (CASE,) and c.dtype.kind == "f" and c.min() < c.max()
        )
        # The column that explains most.
        return max(
            varying,
            key=lambda c: float(
                abs(xr.corr(c, data[name].where(np.isfinite(data[name])))).fillna(0)
            ),
            default=coordinate,
        ), False
    if is_numeric(data, dim) and (np.isfinite(coordinate).all() or coordinate.size > MOST_LINES):
        return coordinate, True
    return coordinate.copy(
        data=[
            style.as_text(x) if isinstance(x, str) else style.number(x)
            for x in coordinate.values.tolist()
        ]
    ), False


def _draw_band(
    axes: Axes, where: list[Any], line: xr.Dataset, name: str, colour: Any, *, joined: bool
) -> None:
    band = line[f"{name}_low"], line[f"{name}_high"]
    if joined:
        axes.fill_between(where, *band, color=colour, alpha=0.2, linewidth=0)
    else:
        axes.vlines(where, *band, color=colour, linewidth=1)


def lines(data: xr.Dataset, name: str, dims: list[str], sweep: Sweep, note: str) -> Figure:
    series = share_out(data, dims[1:2], MOST_LINES)
    across = share_out(data, dims[2:], MOST_PANELS)
    data = reduced(data, dims[:1], series | across)
    figure, frames = framed(data, across, sweep.title, (4.2 if across else 5.4, 3.5))
    x, joined = _abscissa(data, dims[0], name)
    where = x.values.tolist()
    finite = data[name].values[np.isfinite(data[name].values)]
    top = finite.max(initial=0)
    least = finite.min(initial=np.inf)
    # A tail may dip just below 0, by its error.
    wide = -1e-3 * top <= least < 1e-2 * top and np.median(finite) < 0.05 * top
    line_mark = "o-" if len(where) < 16 else "-"
    mark = line_mark if joined else "o"
    for axes, cut in frames:
        for line in cuts_of(cut, list(series)):
            legend = style.setting(line.coords, list(series))
            (drawn,) = axes.plot(where, line[name], mark, markersize=4, label=legend)
            if f"{name}_low" in line:
                _draw_band(axes, where, line, name, drawn.get_color(), joined=joined)
            if joined and "method" in series:  # they often coincide
                drawn.set_linestyle(_METHOD_LINES[line.coords["method"].item()])
            if joined and (formula := small_exit_formula(line, name, sweep)) is not None:
                axes.plot(where, formula, "--", color=drawn.get_color(), linewidth=0.9)
                note = "Dashed: the formula for small exits."
            if joined and (formula := berg_purcell(line, name, sweep)) is not None:
                axes.plot(where, formula, "--", color="0.3", linewidth=0.9)
                note = "Dashed: Berg and Purcell's formula, 4πDR Nε/(Nε + π)."
            if joined and where[-1] == np.inf:
                axes.axhline(float(line[name][-1]), color=drawn.get_color(), ls=":", lw=0.9)
            axes.plot(where, line[name].where(line.status == Status.UNCONVERGED), "rx", ms=4)
        axes.set(xlabel=style.label(x), ylabel=style.label(data[name]))
        if style.scale_of(x.values) == "log":
            axes.set_xscale("log")
        elif dims[0] in (CASE, "outline") and x.dtype.kind in "UO":
            axes.tick_params("x", labelrotation=90)
        if wide:
            axes.set(yscale="log", ylim=(max(least, 1e-5 * top) / 1.5, 1.5 * top))
    if series:
        frames[0][0].legend()
    if f"{name}_low" in data:
        note += f" {'Bands' if joined else 'Bars'}: 95 % over the uncertain inputs."
    limit = f"Dotted: {x.name} = ∞." if joined and where[-1] == np.inf else ""
    style.caption(
        figure, style.fixed_setting(data), f"{note} {limit} {doubts_in(data, name)}".strip()
    )
    return figure
