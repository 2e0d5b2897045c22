"""The figures on the distribution in time."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from scipy.special import j0, j1

from escape_core import solve
from escape_core.geometry.base import Geometry
from escape_core.numerics.arrays import Array
from workflows.paper import evidence as given
from workflows.paper.evidence import Evidence, Plate
from workflows.plots import style
from workflows.plots.maps import Shape

_SHORT = 0.7
_KEYS = {
    "exact": {"linestyle": "-"},
    "approximate": {"linestyle": "", "marker": "+"},
    "finite elements": {"linestyle": "", "marker": "o", "markerfacecolor": "none"},
    "walkers": {"linestyle": "", "marker": ".", "markersize": 4},
    "first mode": {"linestyle": "--", "linewidth": 0.8},
}


def mark(axes: Axes, x: Array, y: Array, key: str, colour: str, label: str | None = None) -> None:
    axes.plot(x, y, color=colour, label=label, **_KEYS[key])  # type: ignore[arg-type]


def legend(axes: Axes, keys: Sequence[str], place: Literal["upper right", "lower right"]) -> None:
    """The curves by colour, then the methods by symbol."""
    symbols = [Line2D([], [], color="0.25", label=key, **_KEYS[key]) for key in keys]  # type: ignore[arg-type]
    axes.legend(handles=[*axes.get_legend_handles_labels()[0], *symbols], loc=place)


def _start_name(start: tuple[float, float]) -> str:
    return f"r = {start[0]:g}, θ = {style.number(start[1])}"


def _curves(
    pair: Sequence[Axes], density: xr.DataArray, fem: Array, colour: str, name: str
) -> None:
    for axes, stride in zip(pair, (7, 50), strict=True):
        sparse = density.sel({"method": "approximate"})[stride // 2 :: stride]
        mark(axes, density.t.values, density.sel({"method": "exact"}).values, "exact", colour, name)
        mark(axes, sparse.t.values, sparse.values, "approximate", colour)
        mark(axes, given.CHECK_TIMES, fem, "finite elements", colour)


def _scales(pair: Sequence[Axes], top: float, last: float, span: tuple[float, float]) -> None:
    names = {"xlabel": "time t (R²/D)", "ylabel": "density of the exit time (D/R²)"}
    pair[0].set(xlim=(0, _SHORT), ylim=(0, top), **names)
    pair[1].set(xlim=(0, last), yscale="log", ylim=span, **names)


def _snapshots(
    place: SubFigure,
    geometry: Geometry,
    rows: dict[tuple[float, float], Array],
    times: Sequence[float],
) -> None:
    shape = Shape(geometry)
    grid = place.subplots(len(rows), len(times), squeeze=False)
    for row, (start, frames) in zip(grid, rows.items(), strict=True):
        for axes, t, frame in zip(row, times, frames, strict=True):
            mesh = shape.paint(
                axes, *shape.grid(), frame / frame.max(), vmin=0, vmax=1, cmap="cividis"
            )
            axes.plot(*shape.xy(*start), "o", color="white", markeredgecolor="black", markersize=4)
            axes.set(xticks=[], yticks=[], xlabel="", ylabel="", title=f"t = {t:g} R²/D")
        row[0].set_ylabel(_start_name(start))
    grid[0, 0].set_title("c", loc="left", fontweight="bold", x=-0.15)
    place.colorbar(mesh, ax=grid, label="propagator /\nits maximum", pad=0.01, aspect=8 * len(rows))


def _two_storeys(lower_height: float) -> tuple[Figure, Sequence[Axes], SubFigure]:
    figure = Figure(figsize=(10, 3.6 + lower_height), layout="constrained")
    upper, lower = np.ravel(figure.subfigures(2, 1, height_ratios=(3.6, lower_height)))  # type: ignore[arg-type]
    return figure, style.lettered(list(upper.subplots(1, 2))), lower


def disk(evidence: Evidence) -> Plate:
    figure, pair, lower = _two_storeys(3.1)
    data = evidence.sweeps["paper-disk-density"]
    solution = solve(given.DISK)
    rate = solution.decay_rates(1)[0]
    for i, (start, colour) in enumerate(zip(given.DISK_STARTS, style.COLOURS, strict=False)):
        density = data.density.sel(r=start[0], theta=start[1])
        _curves(pair, density, evidence.checks["disk"][:, i], colour, _start_name(start))
        for axes, edges in zip(
            pair, (np.linspace(0, _SHORT, 36), np.linspace(0, 6, 41)), strict=True
        ):
            counts = np.histogram(evidence.checks["walkers", start], edges)[0]
            heights = counts / np.diff(edges) / given.WALKERS
            mark(axes, (edges[1:] + edges[:-1]) / 2, heights, "walkers", colour)
        tail = rate * solution.tail_prefactor(*start) * np.exp(-rate * data.t.values)
        mark(pair[1], data.t.values, tail, "first mode", colour)
    _scales(pair, 2.4, 6, (2e-3, 3))
    legend(pair[1], list(_KEYS), "upper right")
    frames = {start: evidence.checks["snapshots", start] for start in given.DISK_STARTS}
    _snapshots(lower, given.DISK, frames, given.DISK_SNAPSHOTS)
    caption = (
        "A disk with ε = π/4, from two starts. In c: where the particles are that have not yet "
        "left, by finite elements. The dot is the start and the red arc the exit."
    )
    return Plate(
        "fig2_disk_density", "Densities for the disk (the paper's Fig. 2)", caption, figure
    )


def narrow_exits(evidence: Evidence) -> Plate:
    figure, pair = style.panels(1, 2, (5, 3.6))
    for eps, colour in zip(given.NARROW_EXITS, style.COLOURS, strict=False):
        density = evidence.sweeps["paper-narrow-density"].density.sel(eps=eps)
        _curves(
            pair, density, evidence.checks["narrow", eps][:, 0], colour, f"ε = {style.number(eps)}"
        )
    _scales(pair, 0.6, 5, (0.03, 0.7))
    legend(pair[1], list(_KEYS)[:3], "upper right")
    caption = "From the centre of a disk. The narrower the exit, the better the approximate scheme."
    return Plate("fig2b_narrow_exits", "Narrow exits (the paper's Fig. 3)", caption, figure)


def annulus(evidence: Evidence) -> Plate:
    figure, pair, lower = _two_storeys(2.0)
    for i, (start, colour) in enumerate(zip(given.ANNULUS_STARTS, style.COLOURS, strict=False)):
        density = evidence.sweeps["paper-annulus-density"].density.sel(theta=start[1])
        _curves(pair, density, evidence.checks["annulus"][:, i], colour, _start_name(start))
    _scales(pair, 1.5, 6, (3e-3, 10))
    legend(pair[1], list(_KEYS)[:3], "upper right")
    frames = {given.ANNULUS_STARTS[0]: evidence.checks["annulus snapshots"]}
    _snapshots(lower, given.ANNULUS, frames, given.ANNULUS_SNAPSHOTS)
    caption = (
        "An annulus with r_c = 0.7 and ε = π/24. The start in front of the exit peaks far above "
        "the frame, before t = 0.01. In c: its propagator, by finite elements."
    )
    return Plate(
        "figpdfann_annulus_density",
        "Densities for the annulus (the paper's Fig. 7)",
        caption,
        figure,
    )


def decay_rate(evidence: Evidence) -> Plate:
    data = evidence.sweeps["paper-decay-rate"]
    exact = data.sel({"method": "exact"})
    approximate = data.sel({"method": "approximate"}).isel(eps=slice(1, None, 3))
    figure, (left, right) = style.panels(1, 2, (5, 3.6))
    # Holding C fixed makes the wall uniformly leaky, and its first mode a plain J_0.
    root = np.sqrt(exact.decay_rate_simplified.values)
    leaky = 2 * root * j1(root) / (j0(root) ** 2 + j1(root) ** 2)
    for part, key, colour in (
        (exact, "exact", style.COLOURS[0]),
        (approximate, "approximate", style.COLOURS[1]),
    ):
        mark(left, part.eps.values, part.decay_rate.values, key, colour, key)
        mark(right, part.eps.values, (part.decay_rate * part.tail_prefactor).values, key, colour)
    for axes, simplified in ((left, root**2), (right, leaky)):
        axes.plot(exact.eps, simplified, "--", color=style.COLOURS[2], label="simplified")
        axes.plot(exact.eps, exact.decay_rate_narrow, ":", color="black", label="narrow exit")
        axes.set(xlabel=style.label(data.eps), xlim=(0, np.pi))
    left.set(ylabel="first decay rate (D/R²)", ylim=(0, 6.5))
    right.set(ylabel="prefactor of the density,\nfrom the centre (D/R²)", ylim=(0, 10))
    left.legend()
    caption = (
        "At long times the density is the prefactor times exp(−rate × t). For wide exits the "
        "approximate scheme keeps a spurious slow mode, of vanishing weight."
    )
    return Plate(
        "fig3a_decay_rate", "Decay rate and prefactor (the paper's Fig. 4)", caption, figure
    )
