"""A sphere's pores on Hammer's map, which keeps areas."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from escape_core.batch import Batch
from escape_core.geometry.base import Geometry
from escape_core.geometry.caps import Caps, direction
from escape_core.geometry.places import caps_of
from escape_core.geometry.starts import UNIFORM, PointStarts
from escape_core.numerics.arrays import Array
from escape_core.settings import Settings
from workflows.plots import captions, style

_HALF_WIDTH = 2 * np.sqrt(2)
_PIXELS = 1200
_VISIBLE = 0.035  # radians
_FAR_OUT = 1e6
_MOST_NUMBERED = 16
_MAP_RTOL = 1e-4  # of one pore's share


def on_map(directions: Array) -> Array:
    """As [..., (x, y)]. θ = 0 is at the top, and the azimuth 0 in the middle."""
    x, y, z = np.moveaxis(directions, -1, 0)
    half_turn = np.arctan2(y, x) / 2
    across = np.hypot(x, y)
    scale = np.sqrt(2 / (1 + across * np.cos(half_turn)))
    return np.stack([2 * scale * across * np.sin(half_turn), scale * z], axis=-1)


def _off_map(x: Array, y: Array) -> Array:
    height = np.sqrt(1 - (x / 4) ** 2 - (y / 2) ** 2)
    azimuth = 2 * np.arctan2(height * x, 2 * (2 * height**2 - 1))
    return direction(np.arccos(np.clip(height * y, -1, 1)), azimuth)


def graticule() -> list[Array]:
    """The map's edge, and lines every 30° of θ and 60° of the azimuth."""
    run = np.linspace(0, np.pi, 61)
    edge = np.pi * (1 - 1e-12)
    meridians = [direction(run, azimuth) for azimuth in np.linspace(-edge, edge, 7)]
    circles = [
        direction(theta, (2 * run / np.pi - 1) * edge) for theta in np.arange(1, 6) * np.pi / 6
    ]
    return [on_map(line) for line in (*meridians, *circles)]


def drawn_radii(caps: Caps) -> Array:
    """Small pores are enlarged, until they could touch an even layout's neighbours."""
    return np.where(caps.eps > 0, np.maximum(caps.eps, min(_VISIBLE, 1.4 / np.sqrt(len(caps)))), 0)


def size_note(caps: Caps) -> str:
    enlarged = " Small pores are enlarged." if np.any(drawn_radii(caps) > caps.eps) else ""
    return f"An equal-area map of directions: z is at the top, and x in the middle.{enlarged}"


def paint_pores(axes: Axes, caps: Caps, values: Array, **look: Any) -> AxesImage:
    """``values`` has one for each cap."""
    x = np.linspace(-_HALF_WIDTH, _HALF_WIDTH, _PIXELS)
    x, y = np.meshgrid(x, x[::2] / 2)
    is_inside = np.hypot(x, 2 * y) < _HALF_WIDTH
    rows = np.array_split(_off_map(x[is_inside], y[is_inside]), 40)
    drawn = Caps(caps.centres, drawn_radii(caps), caps.kappa)
    number, outside = np.hstack([drawn.nearest(part) for part in rows])
    image = np.full(x.shape, np.nan)
    image[is_inside] = np.where(outside < 0, values[number.astype(int)], np.nan)
    for line in graticule():
        axes.plot(*line.T, color="0.8", linewidth=0.5, zorder=0)
    for index, place in enumerate(on_map(caps.centres) if len(caps) <= _MOST_NUMBERED else ()):
        box = {"facecolor": "white", "alpha": 0.8, "pad": 1, "linewidth": 0}
        axes.annotate(
            str(index + 1), place, (6, 6), textcoords="offset points", size="small", bbox=box
        )
    extent = (-_HALF_WIDTH, _HALF_WIDTH, -_HALF_WIDTH / 2, _HALF_WIDTH / 2)
    axes.set_axis_off()
    return axes.imshow(image, origin="lower", extent=extent, interpolation="nearest", **look)


def outline_pores(axes: Axes, caps: Caps) -> None:
    paint_pores(axes, caps, np.ones(len(caps)), cmap="Reds", norm=Normalize(0, 1.4))


def draw_shares(sphere: Geometry, setting: xr.Dataset, title: str) -> Figure:
    """Solved afresh, for a store that does not hold them."""
    caps = caps_of(sphere)
    assert caps is not None
    settings = Settings(rtol=_MAP_RTOL / len(caps) ** 0.5, is_rtol_given=False)
    batch = Batch(type(sphere), sphere.parameter_sets(), settings)
    # Far out in open space, a start has lost its direction.
    is_open_space = getattr(sphere, "r_c", 0) == np.inf
    start = PointStarts.of(r=np.array([_FAR_OUT]), theta=np.zeros(1)) if is_open_space else UNIFORM
    shares = np.array(
        [batch.splitting(start, through=j + 1).value.item() for j in range(len(caps))]
    )
    if is_open_space:
        shares /= shares.sum()
    figure, (axes,) = style.panels(size=(6.6, 3.6), title=title)
    image = paint_pores(axes, caps, shares)
    label = "share of the captures" if is_open_space else "share of the exits"
    figure.colorbar(image, label=label, shrink=0.85, format="%.6g")
    style.caption(figure, captions.fixed_setting(setting), size_note(caps))
    return figure
