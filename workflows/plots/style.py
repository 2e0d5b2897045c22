"""The look that all figures share, and their labels."""

import textwrap
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from fractions import Fraction
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from escape_core.numerics.error_control import Array
from sweeps.grid.axes import AXES
from sweeps.grid.errors import StoreError

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
EXIT_COLOUR = "#E8002D"

_SETTINGS = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9.5,
    "font.size": 9.5,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}


def styled() -> AbstractContextManager[None]:
    return mpl.rc_context(_SETTINGS)  # type: ignore[arg-type]


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.4, 3.3), title: str = ""
) -> tuple[Figure, list[Axes]]:
    figure = Figure(
        figsize=(size[0] * columns, size[1] * rows + 0.3 * bool(title)), layout="constrained"
    )
    if title:
        # The user's own words: a dollar sign is not mathematics. Wrapping would parse it.
        figure.suptitle(_wrapped(title, figure), parse_math=False, fontsize=11)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _wrapped(text: str, figure: Figure) -> str:
    return textwrap.fill(text, int(11 * figure.get_figwidth()), max_lines=3)


def save(figure: Figure, folder: Path, name: str, formats: Sequence[str]) -> list[Path]:
    paths = [folder / f"{name}.{ending}" for ending in formats]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            figure.savefig(path)
    except OSError as error:
        raise StoreError(f"cannot write to {folder}: {error.strerror}") from error
    return paths


def label(variable: xr.DataArray) -> str:
    axis = AXES.get(str(variable.name))
    text = f"{variable.attrs['long_name']} {axis.symbol if axis else ''}".strip()
    units = str(variable.attrs.get("units", "1")).replace("$", r"\$").replace("degC", "°C")
    return text if units == "1" else f"{text} ({units})"


def number(value: float) -> str:
    """Short, and as a fraction of π if it is one."""
    share = Fraction(value / np.pi).limit_denominator(200)
    if share and abs(share * np.pi - value) < 1e-12 * abs(value) and abs(share.numerator) < 20:
        top = {1: "", -1: "-"}.get(share.numerator, str(share.numerator))
        return f"{top}π" + (f"/{share.denominator}" if share.denominator > 1 else "")
    return f"{value:.3g}"


def setting(coordinates: Mapping[Any, xr.DataArray], names: Sequence[Any]) -> str:
    """Such as "annulus, ε = π/24"."""
    parts = []
    for name in names:
        value, units = coordinates[name].item(), coordinates[name].attrs.get("units", "1")
        if isinstance(value, str):
            parts.append(value.replace("_", "-") + " lid" * (name == "lid"))
        else:
            unit = f" {units}".replace("$", r"\$") if AXES[name].time_power and units != "1" else ""
            parts.append(f"{AXES[name].symbol or name} = {number(value)}{unit}")
    return ", ".join(parts)


def fixed_setting(data: xr.DataArray | xr.Dataset, without: Sequence[str] = ()) -> str:
    """The scalar coordinates, leaving out those at their usual values."""
    usual = {"method": "exact", "mu": 0.0, "phi": np.pi}
    scalars = [name for name in AXES if name in data.coords and not data.coords[name].ndim]
    shown = [n for n in scalars if n not in without and data.coords[n].item() != usual.get(n)]
    return setting(data.coords, shown)


def spaced_by_ratio(values: Array) -> bool:
    """Whether an axis is better shown on a logarithmic scale."""
    if values.dtype.kind != "f" or values.size < 3 or values.min() <= 0:
        return False
    ordered = np.sort(values)
    return bool(ordered[-1] > 20 * ordered[0] and np.median(ordered) < 0.3 * ordered[-1])


def colour_scale(values: Array) -> Normalize:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return Normalize(0, 1)
    low, high = float(finite.min()), float(finite.max())
    if low > 0 and high > 200 * low and np.median(finite) < 0.1 * high:
        return LogNorm(max(low, 1e-8 * high), high)
    return Normalize(low, high)


def spread_out(size: int, most: int) -> Array:
    """At most ``most`` indices, from the first to the last."""
    return np.unique(np.linspace(0, size - 1, most).round().astype(int))
