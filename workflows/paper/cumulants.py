"""The maps of the first four cumulants."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from escape_core.numerics.arrays import Array
from workflows.paper.evidence import CUMULANTS, Evidence, Plate
from workflows.plots import style
from workflows.plots.maps import Shape
from workflows.single.point import geometry_of

_NAMES = ("mean (R²/D)", "standard\ndeviation (R²/D)", "skewness", "excess kurtosis")
# The last two diverge at the exit, so their colours saturate.
_LIMITS = {"skewness": (1.95, 3.5), "excess_kurtosis": (5.8, 16.0)}


def _paint(
    axes: Axes, data: xr.Dataset, values: Array, label: str, *, half: bool, extend: str, **look: Any
) -> None:
    shape = Shape(geometry_of(data.coords), half)
    mesh = shape.paint(
        axes,
        shape.frame.radii(data.r_frac.values),
        data.theta.values,
        values,
        None if half else values,
        **look,
    )
    axes.figure.colorbar(
        mesh, ax=axes, label=label, extend=extend, shrink=0.85, aspect=14, pad=0.03
    )


def _cumulant(axes: Axes, data: xr.Dataset, index: int, *, half: bool = False) -> None:
    name = CUMULANTS[index]
    values = data[name].values
    limits = _LIMITS.get(name)
    if limits:
        values = np.clip(np.nan_to_num(values, nan=limits[1]), *limits)
    norm = Normalize(*limits) if limits else Normalize(0)
    _paint(
        axes,
        data,
        values,
        _NAMES[index],
        half=half,
        extend="max" if limits else "neither",
        norm=norm,
    )


def relative_gap(values: Array, truth: Array) -> Array:
    """NaN on the exit, where there is nothing to compare."""
    with np.errstate(all="ignore"):
        return np.where(np.abs(truth) > 0, np.abs(values / truth - 1), np.nan)


def _gap(
    axes: Axes, data: xr.Dataset, gap: Array, label: str, span: tuple[float, float], *, half: bool
) -> None:
    values = np.clip(np.where(np.isnan(gap), np.roll(gap, 1, axis=0), gap), *span)
    _paint(axes, data, values, label, half=half, extend="both", norm=LogNorm(*span), cmap="cividis")


def disk_and_sector(evidence: Evidence) -> Plate:
    disk, sector = (evidence.sweeps[f"paper-{name}-cumulants"] for name in ("disk", "sector"))
    figure, axes = style.panels(4, 3, (4.1, 2.7))
    for i, name in enumerate(CUMULANTS):
        _cumulant(axes[3 * i], disk, i)
        gap = relative_gap(evidence.checks["cumulants"][i], disk[name].values)
        _gap(axes[3 * i + 1], disk, gap, "relative difference", (1e-10, 1e-6), half=False)
        _cumulant(axes[3 * i + 2], sector, i, half=True)
    titles = ("disk, ε = π/4", "against finite elements", "half of a sector")
    for each, title in zip(axes, titles, strict=False):
        each.set_title(title)
    caption = (
        "Away from the exit (red) the time is nearly exponential: the standard deviation is close "
        "to the mean, the skewness to 2 and the excess kurtosis to 6. The sector (φ = π/3, "
        "ε = φ/4) is symmetric about its exit, and is drawn only for θ ≤ φ."
    )
    return Plate(
        "fig3_cumulants", "Cumulants in a disk and a sector (the paper's Fig. 5)", caption, figure
    )


def boundary_layer(evidence: Evidence) -> Plate:
    data = evidence.sweeps["paper-boundary-layer"]
    figure, panels = style.panels(2, 2, (4.8, 3.4))
    figure.get_layout_engine().set(wspace=0.14)  # type: ignore[union-attr, call-arg]
    radius = -2 * float(data.eps) * np.log(float(data.eps) / 2)
    turn = np.arccos(radius / 2) * np.linspace(-1, 1, 100)
    for i, axes in enumerate(panels):
        _cumulant(axes, data, i)
        axes.plot(
            radius * np.cos(turn) - 1, radius * np.sin(turn), "--", color="white", linewidth=1
        )
    caption = "A disk with ε = π/60. The dashed arc lies at −2ε ln(ε/2) from the exit."
    return Plate("fig4_boundary_layer", "The boundary layer (the paper's Fig. 6)", caption, figure)


def rectangle(evidence: Evidence) -> Plate:
    data = evidence.sweeps["paper-rectangle"]
    exact = data.sel({"method": "exact"})
    approximate = data.sel({"method": "approximate"})
    figure, axes = style.panels(4, 2, (5.4, 1.9))
    for i, name in enumerate(CUMULANTS):
        _cumulant(axes[2 * i], exact, i, half=True)
        gap = relative_gap(approximate[name].values, exact[name].values)
        _gap(axes[2 * i + 1], exact, gap, "relative error", (1e-4, 1), half=True)
    axes[0].set_title("exact")
    axes[1].set_title("error of the approximate scheme")
    caption = "A rectangle of depth 1 and width π, with an exit π/4 wide in its corner (red)."
    return Plate(
        "figmoment_rectangle", "Cumulants in a rectangle (the paper's Fig. 10)", caption, figure
    )
