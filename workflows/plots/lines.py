"""A quantity along one axis, as lines or dots."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, CASE
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError
from sweeps.storage.results import Status
from workflows.plots import captions, style
from workflows.plots.slices import (
    MOST_LINES,
    MOST_PANELS,
    View,
    cuts_of,
    flagged_note,
    framed,
    is_numeric,
    off_the_axis,
    reduced,
    share_out,
)
from workflows.plots.small_exits import berg_purcell, small_exit_formula

_ACROSS = "drawn across"  # a variable's name that no column can have
_LONGEST_NAMES = 40  # characters that fit along an axis
_LETTER = 0.075  # inches, of a name that stands upright
_MOST_NAMES = 24  # of cases, along an axis
_METHOD_LINES: dict[str, Any] = {"exact": "-", "approximate": "-.", "matrix": (0, (1, 1))}


def explaining_column(data: xr.Dataset, name: str) -> str | None:
    """Of the cases' numeric axes, the one whose ranks follow the quantity's most closely."""
    values = data[name].transpose(CASE, ...).values.reshape(data.sizes[CASE], -1)
    ranks = pd.DataFrame(values[:, style.spread_out(values.shape[1], 20)]).rank()
    scores = {}
    for axis in (axis for axis in AXES if axis in data.coords and axis != CASE):
        column = data[axis]
        if column.dims == (CASE,) and column.dtype.kind == "f" and column.min() < column.max():
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                likeness = ranks.corrwith(pd.Series(column.values).rank()).abs().mean()
            scores[axis] = np.nan_to_num(likeness)
    return max(scores, key=scores.__getitem__, default=None)


def _as_names(coordinate: xr.DataArray) -> xr.DataArray:
    values = coordinate.values.tolist()
    if coordinate.dtype.kind in "fi":
        return coordinate.copy(data=list(map(style.number, values)))
    return coordinate.copy(data=style.short_names(values))


def _side_by_side(names: Array) -> Array:
    """Places near 0, 1, 2 and so on, in the table's order. Equal names share one, in a row."""
    codes = pd.Series(pd.factorize(names)[0])
    alike = codes.groupby(codes)
    return np.asarray(codes + 0.6 * ((alike.cumcount() + 0.5) / alike.transform("size") - 0.5))


def _abscissa(
    data: xr.Dataset, dim: str, name: str, wanted: str | None
) -> tuple[xr.DataArray, bool]:
    """What to draw a dimension against, and whether lines may join its points."""
    coordinate = data[dim]
    if wanted in data.data_vars:
        return data[wanted].broadcast_like(data[name]), False
    if dim == CASE and wanted in data.coords and data[wanted].dims == (CASE,):
        column = data[wanted]
        return column if column.dtype.kind in "fi" else _as_names(column), False
    if dim == CASE:
        cases = [data.isel(case=i).coords for i in range(min(coordinate.size, _MOST_NAMES + 1))]
        names = [captions.case_name(each) for each in cases]
        if len({*names}) == coordinate.size <= _MOST_NAMES:
            return coordinate.copy(data=names).assign_attrs(long_name=""), False
        return data[explaining_column(data, name) or CASE], False
    if is_numeric(data, dim) and (np.isfinite(coordinate).all() or coordinate.size > MOST_LINES):
        return coordinate, True
    return _as_names(coordinate), False


def _series(
    cut: xr.Dataset, dims: list[str], column: str | None, sweep: Sweep
) -> list[tuple[str, xr.Dataset]]:
    """Each with its legend. A ``column`` of the cases divides them by its values."""
    if column is None:
        cuts = cuts_of(cut, dims)
        legends = style.told_apart([captions.setting(line.coords, dims) for line in cuts])
        return list(zip(legends, cuts, strict=True))
    names = _as_names(cut[column]).values
    if len(groups := list(dict.fromkeys(names))) > len(style.COLOURS):
        raise InputError(
            f"y = {column} has {len(groups):,} values, and there are {len(style.COLOURS)} colours"
        )
    # A legend leaves out a label that begins with "_".
    name = style.shortened(sweep.name_of(column) if column in AXES else cut[column].long_name)
    unit = style.unit_of(cut[column]) if column in AXES else ""
    return [(f" {name} = {group}{unit}", cut.isel(case=names == group)) for group in groups]


def _draw_band(
    axes: Axes, where: list[Any], line: xr.Dataset, name: str, colour: Any, *, joined: bool
) -> None:
    band = line[f"{name}_low"], line[f"{name}_high"]
    if joined:
        axes.fill_between(where, *band, color=colour, alpha=0.2, linewidth=0)
    else:
        # One broken line, since a legend keeps clear of lines, but not of collections.
        across = np.repeat(where, 3)
        up = np.column_stack([*band, np.full(len(where), np.nan)]).ravel()
        axes.plot(across, up, color=colour, linewidth=1)


def _draw_line(axes: Axes, line: xr.Dataset, name: str, legend: str, *, joined: bool) -> Any:
    """Returns its colour."""
    where = line[_ACROSS].values.tolist()
    line_mark = "o-" if len(where) < 16 else "-"
    (drawn,) = axes.plot(where, line[name], line_mark if joined else "o", ms=4, label=legend)
    if f"{name}_low" in line:
        _draw_band(axes, where, line, name, drawn.get_color(), joined=joined)
    if joined and legend.startswith("method: "):  # they often coincide
        drawn.set_linestyle(_METHOD_LINES[line["method"].item()])
    return drawn.get_color()


def _draw_other_methods(
    axes: Axes, line: xr.Dataset, name: str, sweep: Sweep, colour: Any
) -> list[str]:
    """Formulas and limits beside a line. Returns their keys."""
    where = line[_ACROSS].values
    keys = []
    if (formula := small_exit_formula(line, name, sweep)) is not None:
        axes.plot(where, formula, "--", color=colour, linewidth=0.9)
        keys.append("Dashed: the formula for small exits.")
    if (formula := berg_purcell(line, name, sweep)) is not None:
        axes.plot(where, formula, "--", color="0.3", linewidth=0.9)
        keys.append("Dashed: Berg and Purcell's formula, 4πDR Nε/(Nε + π).")
    if where[-1] == np.inf:
        axes.axhline(float(line[name][-1]), color=colour, ls=":", lw=0.9)
        keys.append(f"Dotted: {line[_ACROSS].dims[0]} = ∞.")
    return keys


def _scale_upwards(axes: Axes, values: Array) -> None:
    finite = values[np.isfinite(values)]
    top = finite.max(initial=0)
    least = finite.min(initial=np.inf)
    # A tail may dip just below 0, by its error.
    if -1e-3 * top <= least < 1e-2 * top and np.median(finite) < 0.05 * top:
        axes.set(yscale="log", ylim=(max(least, 1e-5 * top) / 1.5, 1.5 * top))


def lines(data: xr.Dataset, name: str, dims: list[str], sweep: Sweep, view: View) -> Figure:
    """The first of ``dims`` goes across. The second gives lines, and the others panels."""
    column = view.y if dims[0] == CASE and view.y in sweep.headers else None
    first_panel = 1 if column else 2
    series = share_out(data, dims[1:first_panel], MOST_LINES)
    across = share_out(data, dims[first_panel:], MOST_PANELS)
    data = reduced(data, dims[:1], series | across)
    x, joined = _abscissa(data, dims[0], name, view.x)
    is_named = x.dtype.kind in "UO"
    data = data.assign({_ACROSS: (x.dims, _side_by_side(x.values) if is_named else x.values)})
    is_crowded = is_named and sum(map(len, {*x.values})) > _LONGEST_NAMES
    height = 3.5 + (_LETTER * max(map(len, x.values)) if is_crowded else 0)
    figure, frames = framed(data, across, sweep.title, (4.2 if across else 5.4, height))
    keys = [view.note, "" if joined or x.name in sweep.quantities else off_the_axis(x)]
    for axes, cut in frames:
        if is_named:
            names = list(dict.fromkeys(x.values))
            axes.set(xticks=range(len(names)), xticklabels=names, xlim=(-0.5, len(names) - 0.5))
        for legend, line in _series(cut, list(series), column, sweep):
            colour = _draw_line(axes, line, name, legend, joined=joined)
            keys += _draw_other_methods(axes, line, name, sweep, colour) if joined else []
            flagged = line[name].where(line.status == Status.UNCONVERGED)
            axes.plot(line[_ACROSS].values.tolist(), flagged, "rx", ms=4)
        keys += [mark.on_lines(axes, cut, dims[0] if joined else "") for mark in view.marks]
        axes.set(xlabel=style.label(x), ylabel=style.label(data[name]))
        if style.scale_of(x.values) == "log" and np.isfinite(cut[name]).any():
            axes.set_xscale("log")
        elif is_crowded:
            axes.tick_params("x", labelrotation=90)
        _scale_upwards(axes, data[name].values)
    if series or column:
        frames[0][0].legend()
    if f"{name}_low" in data:
        keys.append(f"{'Bands' if joined else 'Bars'}: 95 % over the uncertain inputs.")
    style.caption(
        figure, captions.fixed_setting(data), style.joined(*keys, flagged_note(data, name))
    )
    return figure
