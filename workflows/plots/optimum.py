"""Figures of a store's optimum."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from escape_core.numerics.error_control import Array
from sweeps.grid.axes import AXES
from sweeps.storage.block import Status
from workflows.optimize.minimum import Regime
from workflows.plots import style

_CURVES = 7
_MOST_LINES = 6


def one_line(optimum: xr.Dataset) -> tuple[str | None, dict[str, int]]:
    """The dimension to draw the optimum along, and a place on each of the others."""
    dims = [str(dim) for dim in optimum.gain.dims]
    numeric = [dim for dim in dims if optimum[dim].dtype.kind == "f"]
    along = "eps" if "eps" in dims else max(numeric, key=optimum.sizes.__getitem__, default=None)
    others = [dim for dim in dims if dim != along]
    if not others:
        return along, {}
    interest = (optimum.regime == Regime.INSIDE).sum(along or ()).transpose(*others).values
    place = np.unravel_index(np.argmax(interest), interest.shape)
    return along, dict(zip(others, map(int, place), strict=True))


def draw_valleys(axes: Axes, values: xr.DataArray, optimum: xr.Dataset, along: str | None) -> None:
    """The objective against its axis for a few cells, and all minima coloured by gain."""
    over, of = optimum.attrs["over"], optimum.attrs["of"]
    values = values.sortby(over).isel({over: style.spread_out(values.sizes[over], 600)})
    curves = [values]
    if along is not None:
        # Spread evenly in the height of the minimum, so that the curves stand apart.
        heights = optimum[f"{of}_opt"].values
        levels = np.linspace(np.nanmax(heights), np.nanmin(heights), _CURVES + 2)[1:-1]
        picks = np.nanargmin(np.abs(heights[:, None] - levels), axis=0)
        few = heights.size <= _CURVES
        curves = [
            values.isel({along: i}) for i in (range(heights.size) if few else np.unique(picks))
        ]
    for curve in curves:
        name = style.setting(curve.coords, [along] if along else [])
        axes.plot(curve[over], curve.compute(scheduler="synchronous"), linewidth=1.1, label=name)
    dots = axes.scatter(
        optimum[f"{over}_opt"],
        optimum[f"{of}_opt"],
        c=100 * optimum.gain,
        s=13,
        cmap="viridis",
        vmin=0,
        zorder=3,
        clip_on=False,
    )
    axes.figure.colorbar(dots, ax=axes, label="gain at the minimum (%)")
    highest = float(optimum[f"{of}_opt"].max())
    if 0 < 1.6 * highest < axes.get_ylim()[1]:
        axes.set_ylim(0, 1.6 * highest)
    axes.set(xlabel=style.label(values[over]), ylabel=style.label(values))
    if style.spaced_by_ratio(values[over].values):
        axes.set_xscale("log")
    if along:
        axes.legend(
            ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1, handlelength=1.2
        )


def _jumps(line: xr.Dataset, along: str) -> Array:
    """Rows of ε, and the best value before and after it."""
    if along != "eps" or "eps_jump" not in line:
        return np.empty((0, 3))
    over = line.attrs["over"]
    rows = np.stack([line.eps_jump, line[f"jump_from_{over}"], line[f"jump_to_{over}"]], axis=1)
    return rows[np.isfinite(rows[:, 0])]


def _with_landmarks(line: xr.Dataset, along: str) -> tuple[Array, Array]:
    """The curves of the best value, broken at its jumps, and of the gain, through its peaks."""
    over = line.attrs["over"]
    points = np.stack([line[along], line[f"{over}_opt"], 100 * line.gain], axis=1)
    if along == "eps":
        peaks = np.stack([line.gain_peak_eps, line[f"gain_peak_{over}"], 100 * line.gain_peak], 1)
        points = np.vstack([points, peaks[np.isfinite(peaks[:, 0])]])
    breaks = [
        (eps, x) for eps, before, after in _jumps(line, along) for x in (before, np.nan, after)
    ]
    curves = np.vstack([points[:, :2], np.reshape(breaks, (-1, 2))]), points[:, ::2]
    best, gain = (curve[np.argsort(curve[:, 0], kind="stable")].T for curve in curves)
    return best, gain


def draw_diagram(upper: Axes, lower: Axes, lines: dict[str, xr.Dataset], along: str) -> None:
    """The best value and its gain along one axis, with thresholds and peaks marked."""
    jumped = False
    for (name, line), colour in zip(lines.items(), style.COLOURS, strict=False):
        over = line.attrs["over"]
        best, gain = _with_landmarks(line, along)
        mark = "o-" if gain.shape[1] < 16 else "-"
        for eps, *ends in _jumps(line, along):
            upper.plot(
                [eps, eps],
                ends,
                "o--",
                color=colour,
                linewidth=0.8,
                markersize=4,
                mfc="white",
                zorder=3,
            )
            jumped = True
        upper.plot(*best, mark, color=colour, label=name, markersize=3)
        lower.plot(*gain, mark, color=colour, markersize=3)
        upper.plot(line[along], line[f"{over}_opt"].where(line.status == Status.UNCONVERGED), "rx")
        if along != "eps":
            continue
        alone = len(lines) == 1
        for eps in line.eps_threshold.dropna("threshold").values:
            for axes in (upper, lower):
                axes.axvline(eps, color="0.45" if alone else colour, linestyle=":", linewidth=0.9)
            if alone:
                where = upper.get_xaxis_transform()
                upper.text(
                    eps,
                    1.01,
                    f"{eps:.4f}",
                    transform=where,
                    rotation=50,
                    rotation_mode="anchor",
                    size=8,
                )
        lower.plot(line.gain_peak_eps, 100 * line.gain_peak, "o", color=colour, markersize=4)
        for eps, peak in zip(line.gain_peak_eps.values, line.gain_peak.values, strict=True):
            if alone and np.isfinite(eps):
                text = f"{100 * peak:.2f} % at ε = {eps:.4f}"
                box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
                lower.annotate(
                    text,
                    (eps, 100 * peak),
                    (0, 6),
                    textcoords="offset points",
                    ha="center",
                    size=8,
                    bbox=box,
                )
    scale = "log" if style.spaced_by_ratio(line[along].values) else "linear"
    upper.set(xscale=scale, ylabel=f"optimal {AXES[over].symbol}", xlabel=style.label(line[along]))
    lower.set(xscale=scale, ylabel="gain (%)", xlabel=style.label(line[along]))
    lower.margins(y=0.12)
    if jumped:
        upper.plot(
            [], [], "o--", color="0.3", linewidth=0.8, markersize=4, mfc="white", label="jump"
        )
    if len(lines) > 1 or jumped:
        upper.legend()


def lines_of(optimum: xr.Dataset, along: str, place: dict[str, int]) -> dict[str, xr.Dataset]:
    """A few lines that differ on the longest of the other dimensions."""
    if not place:
        return {"": optimum}
    varied = max(place, key=optimum.sizes.__getitem__)
    cuts = [
        optimum.isel(place | {varied: i})
        for i in style.spread_out(optimum.sizes[varied], _MOST_LINES)
    ]
    return {style.setting(cut.coords, [varied]): cut for cut in cuts}


def draw_optimum(dataset: xr.Dataset, optimum: xr.Dataset) -> dict[str, Figure]:
    over, of, title = optimum.attrs["over"], optimum.attrs["of"], dataset.attrs["title"]
    along, place = one_line(optimum)
    line, figures = optimum.isel(place), {}
    if line.gain.notnull().any():
        figure, (axes,) = style.panels(size=(5.8, 4.4), title=title)
        draw_valleys(axes, dataset[of].isel(place), line, along)
        figure.supxlabel(style.fixed_setting(line), fontsize=8.5, color="0.3")
        figures[f"{of}_minima"] = figure
    if along is not None:
        figure, (upper, lower) = style.panels(2, 1, (5.8, 2.3), title)
        lines = lines_of(optimum, along, place)
        draw_diagram(upper, lower, lines, along)
        upper.sharex(lower)
        upper.set_xlabel("")
        varied = [max(place, key=optimum.sizes.__getitem__)] if place else []
        figure.supxlabel(style.fixed_setting(line, varied), fontsize=8.5, color="0.3")
        figures[f"optimal_{over}"] = figure
    return figures
