"""Figures of a store's optimum."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, CASE
from sweeps.grid.sweep import Sweep
from sweeps.storage.results import Status
from workflows.optimize.landmark_tasks import SIZE_AXES
from workflows.plots import captions, style
from workflows.plots.heat_maps import heat_maps
from workflows.plots.maps import Shape
from workflows.plots.marks import Mark
from workflows.plots.quantities import draw_variable
from workflows.plots.slices import MOST_PANELS, View, framed, reduced, share_out

_CURVES = 7
_MOST_LINES = 6
_JUMP: dict[str, Any] = {"linewidth": 0.8, "markersize": 4, "mfc": "white"}


def one_line(optimum: xr.Dataset) -> tuple[str | None, dict[str, int]]:
    """The dimension to draw the optimum along, and a place on each of the others."""
    dims = [str(dim) for dim in optimum.status.dims]
    numeric = [dim for dim in dims if optimum[dim].dtype.kind == "f" and optimum.sizes[dim] > 1]
    along = max(numeric, key=lambda dim: (dim in SIZE_AXES, optimum.sizes[dim]), default=None)
    others = [dim for dim in dims if dim != along]
    if not others:
        return along, {}
    interest = (
        (optimum.get("gain", optimum.status == Status.OK) > 0)
        .sum(along or ())
        .transpose(*others)
        .values
    )
    place = np.unravel_index(np.argmax(interest), interest.shape)
    return along, dict(zip(others, map(int, place), strict=True))


def _objective_curves(
    values: xr.DataArray, optimum: xr.Dataset, along: str | None, title: str
) -> Figure:
    """The objective against its axis for a few points, each with its optimum."""
    over = optimum.attrs["over"]
    of = optimum.attrs["of"]
    if along is not None:  # in the order, and so the colours, of the quantity's own figure
        values = values.sortby(along)
        optimum = optimum.sortby(along)
    values = values.sortby(over).isel({over: style.spread_out(values.sizes[over], 600)})
    figure, (axes,) = style.panels(size=(5.8, 4.4), title=title)
    heights = optimum[f"{of}_opt"].values
    places = [dict[str, int]()]
    if along is not None:  # spread evenly in height, so that the curves stand apart
        levels = np.linspace(np.nanmax(heights), np.nanmin(heights), _CURVES + 2)[1:-1]
        picks = np.unique(np.nanargmin(np.abs(heights[:, None] - levels), axis=0))
        places = [{along: i} for i in (range(heights.size) if heights.size <= _CURVES else picks)]
    for place, colour in zip(places, style.COLOURS, strict=False):
        curve = values.isel(place).compute(scheduler="synchronous")
        best = optimum.isel(place)
        name = captions.setting(curve.coords, list(place))
        axes.plot(curve[over], curve, color=colour, linewidth=1.1, label=name)
        axes.plot(best[f"{over}_opt"], best[f"{of}_opt"], "o", color=colour, clip_on=False, ms=5)
    highest = float(np.nanmax(heights))
    if 0 < 1.6 * highest < axes.get_ylim()[1]:
        axes.set_ylim(max(axes.dataLim.y0 - 0.08 * highest, 0), 1.6 * highest)
    axes.set(xlabel=style.label(values[over]), ylabel=style.label(values))
    axes.set_xscale(style.scale_of(values[over].values))
    if along:
        where: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
        axes.legend(ncols=4, columnspacing=1, handlelength=1.2, **where)
    style.caption(figure, captions.fixed_setting(optimum), "Dots: the optimum of each curve.")
    return figure


def _landscape(data: xr.Dataset, best: xr.Dataset, title: str) -> Figure:
    """The objective over both of its axes, for one point."""
    mark = Mark.of_search(best)
    plane = sorted(mark.over, key=list(AXES).index)
    return heat_maps(mark.added_to(data, best), mark.of, plane, title, View(marks=[mark]))


def _jumps(line: xr.Dataset, along: str) -> Array:
    """Rows of ε, and the best value before and after it."""
    if f"{along}_jump" not in line:
        return np.empty((0, 3))
    over = line.attrs["over"]
    rows = np.stack(
        [line[f"{along}_jump"], line[f"jump_from_{over}"], line[f"jump_to_{over}"]], axis=1
    )
    return rows[np.isfinite(rows[:, 0])]


def _thresholds(line: xr.Dataset, along: str) -> Array:
    """Rows of ε, the best value there, which is an end of its range, and no gain."""
    if f"{along}_threshold" not in line:
        return np.empty((0, 3))
    places = line[f"{along}_threshold"].dropna("threshold").values
    at_an_end = line.isel({along: line.regime.isin([0, 2]).values})
    if not at_an_end.sizes[along]:
        return np.column_stack([places, np.full(places.size, np.nan), np.zeros(places.size)])
    nearest = np.abs(np.log(places[:, None]) - np.log(at_an_end[along].values)).argmin(axis=1)
    ends = at_an_end[f"{line.attrs['over']}_opt"].values[nearest]
    is_jump = np.isclose(places[:, None], _jumps(line, along)[:, 0], rtol=1e-3).any(axis=1)
    return np.column_stack([places, np.where(is_jump, np.nan, ends), np.zeros(places.size)])


def _with_landmarks(line: xr.Dataset, along: str) -> tuple[Array, Array]:
    """The curves of the best value and of the gain, through their thresholds and peaks.

    The first is broken at its jumps.
    """
    over = line.attrs["over"]
    points = np.stack([line[along], line[f"{over}_opt"], 100 * line.gain], axis=1)
    if f"gain_peak_{along}" in line:
        peaks = np.stack(
            [line[f"gain_peak_{along}"], line[f"gain_peak_{over}"], 100 * line.gain_peak], 1
        )
        points = np.vstack([points, peaks[np.isfinite(peaks[:, 0])]])
    thresholds = _thresholds(line, along)
    breaks = [
        (eps, x) for eps, before, after in _jumps(line, along) for x in (before, np.nan, after)
    ]
    reached = thresholds[np.isfinite(thresholds[:, 1]), :2]
    best = np.vstack([points[:, :2], reached, np.reshape(breaks, (-1, 2))])
    gain = np.vstack([points, thresholds])[:, ::2]
    best, gain = (curve[np.argsort(curve[:, 0], kind="stable")].T for curve in (best, gain))
    return best, gain


def _draw_landmarks(
    upper: Axes, lower: Axes, line: xr.Dataset, along: str, colour: str, *, alone: bool
) -> None:
    """A line that is ``alone`` has room for their numbers."""
    for eps in line[f"{along}_threshold"].dropna("threshold").values:
        for axes in (upper, lower):
            axes.axvline(eps, color="0.45" if alone else colour, linestyle=":", linewidth=0.9)
        if alone:
            slanted: dict[str, Any] = {"rotation": 50, "rotation_mode": "anchor", "size": "small"}
            upper.text(eps, 1.01, f"{eps:.4g}", transform=upper.get_xaxis_transform(), **slanted)
    places = line[f"gain_peak_{along}"].values
    peaks = 100 * line.gain_peak.values
    lower.plot(places, peaks, "o", color=colour, markersize=4)
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    above: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": "small"}
    for eps, peak in zip(places, peaks, strict=True):
        if alone and np.isfinite(eps):
            text = f"{peak:.2f} % at {AXES[along].symbol} = {eps:.4g}"
            lower.annotate(text, (eps, peak), (0, 6), bbox=box, **above)


def draw_diagram(upper: Axes, lower: Axes, lines: dict[str, xr.Dataset], along: str) -> None:
    """The best value and its gain along one axis, with thresholds and peaks marked."""
    jumped = False
    # Lines often coincide at an end of the range, so each is thinner than the one beneath it.
    widths = rcParams["lines.linewidth"] * (0.9 + 0.65 * np.arange(len(lines))[::-1])
    for (name, line), colour, width in zip(lines.items(), style.COLOURS, widths, strict=False):
        over = line.attrs["over"]
        best, gain = _with_landmarks(line, along)
        # Where jumps have not been located, the dots show which steps are only the grid's.
        mark = "o-" if gain.shape[1] < (16 if f"{along}_jump" in line else 60) else "-"
        for eps, *ends in _jumps(line, along):
            upper.plot([eps, eps], ends, "o--", color=colour, zorder=3, **_JUMP)
            jumped = True
        look: dict[str, Any] = {"color": colour, "linewidth": width, "markersize": width + 2}
        upper.plot(*best, mark, label=name, solid_capstyle="butt", **look)
        lower.plot(*gain, mark, solid_capstyle="butt", **look)
        upper.plot(line[along], line[f"{over}_opt"].where(line.status == Status.UNCONVERGED), "rx")
        if f"{along}_threshold" in line:
            _draw_landmarks(upper, lower, line, along, colour, alone=len(lines) == 1)
    scale = style.scale_of(line[along].values)
    unit = style.unit_of(line[f"{over}_opt"]).strip()
    name = f"optimal {AXES[over].symbol or over}" + (f" ({unit})" if unit else "")
    upper.set(xscale=scale, ylabel=name, xlabel=style.label(line[along]))
    lower.set(xscale=scale, ylabel="gain (%)", xlabel=style.label(line[along]))
    gains = np.concatenate([_with_landmarks(each, along)[1][1] for each in lines.values()])
    top = gains[np.isfinite(gains)].max(initial=0)  # over ends that are both 0, it is infinite
    lower.set_ylim(-0.04 * (top or 1.0), 1.18 * (top or 1.0))
    if jumped:
        upper.plot([], [], "o--", color="0.3", label="jump", **_JUMP)
    if len(lines) > 1 or jumped:
        upper.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1.5)


def lines_of(optimum: xr.Dataset, along: str, place: dict[str, int]) -> dict[str, xr.Dataset]:
    """A few lines that differ on the longest of the other dimensions."""
    if not place:
        return {"": optimum}
    varied = max(place, key=optimum.sizes.__getitem__)
    cuts = [
        optimum.isel(place | {varied: i})
        for i in style.spread_out(optimum.sizes[varied], _MOST_LINES)
    ]
    return {captions.setting(cut.coords, [varied]): cut for cut in cuts}


def _diagram(optimum: xr.Dataset, along: str, place: dict[str, int], title: str) -> Figure:
    figure, (upper, lower) = style.panels(2, 1, (5.8, 2.5), title)
    draw_diagram(upper, lower, lines_of(optimum, along, place), along)
    upper.sharex(lower)
    upper.set_xlabel("")
    varied = [max(place, key=optimum.sizes.__getitem__)] if place else []
    key = f"Gain: over the {optimum.gain.long_name.partition('over the ')[2] or 'better end'}."
    if f"{along}_threshold" in optimum and optimum[f"{along}_threshold"].notnull().any():
        key += " Dotted: the optimum leaves or reaches an end. Dots in b: peaks of the gain."
    if not (optimum.gain > 0).any():
        key += " It is zero: the optimum never leaves an end."
    style.caption(figure, captions.fixed_setting(optimum.isel(place), varied), key)
    return figure


def at_optimum(row: xr.Dataset) -> dict[Any, Any]:
    """The coordinates of one row's best point."""
    chosen = {axis: row[f"{axis}_opt"].variable for axis in row.attrs["over"].split()}
    return {name: each.variable for name, each in row.coords.items()} | chosen


def _shapes(optimum: xr.Dataset, sweep: Sweep) -> Figure:
    """A sketch of the best point, for a few rows."""
    across = share_out(optimum, list(map(str, optimum.status.dims)), MOST_PANELS)
    data = reduced(optimum, [], across)
    figure, frames = framed(data, across, sweep.title, (3.4, 3.2))
    for axes, row in frames:
        if row[f"{optimum.attrs['of']}_opt"].isnull():
            axes.set_axis_off()
        else:
            Shape.of(at_optimum(row), sweep.scaling).outline(axes)
    key = style.key_to_walls(*(axes for axes, _ in frames))
    style.caption(figure, captions.fixed_setting(data), f"Each is the best that was found. {key}")
    return figure


def optimum_figures(
    dataset: xr.Dataset, optimum: xr.Dataset, sweep: Sweep
) -> Iterator[tuple[str, Callable[[], Figure]]]:
    axes = optimum.attrs["over"].split()
    of = optimum.attrs["of"]
    name = f"{of}_{'maxima' if optimum.attrs.get('goal') == 'max' else 'minima'}"
    if "gain" not in optimum or optimum.gain.isnull().all():
        if optimum.status.size > 1 and optimum[f"{of}_opt"].notnull().any():
            best = optimum[[f"{of}_opt", "status"]]
            yield name, partial(draw_variable, best, f"{of}_opt", sweep, View())
            yield "optimal_shapes", partial(_shapes, optimum, sweep)
        if len(axes) > 2 or not dataset[of].notnull().any():
            return
    along, place = one_line(optimum)
    line = optimum.isel(place)
    data = style.own_part(dataset, of, sweep).isel(place)
    if line.gain.notnull().any() and len(axes) == 1:
        yield name, partial(_objective_curves, data[of], line, along, sweep.title)
    elif line.gain.notnull().any() and len(axes) == 2:
        best_row = {along: int(np.nanargmax(line.gain.values))} if along else {}
        yield name, partial(_landscape, data.isel(best_row), line.isel(best_row), sweep.title)
    for over in axes:
        if along is not None:
            of_axis = optimum.assign_attrs(over=over)
            yield f"optimal_{over}", partial(_diagram, of_axis, along, place, sweep.title)
        elif optimum.sizes.get(CASE, 1) > 1:
            of_axis = optimum[[f"{over}_opt", "status"]]
            yield f"optimal_{over}", partial(draw_variable, of_axis, f"{over}_opt", sweep, View())
