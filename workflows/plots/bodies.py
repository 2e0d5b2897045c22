"""Pictures of bodies in three dimensions, with their pores."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.ndimage import binary_closing, distance_transform_edt, grey_opening

from escape_core.geometry.boundary import Kind
from escape_core.geometry.sketch import COLOURS
from escape_core.geometry.space.level_sets import dots
from escape_core.geometry.space.solid import Solid
from escape_core.numerics.arrays import Array
from sweeps.grid.sweep import Sweep
from sweeps.storage.results import Status
from workflows.plots import captions, colours, style
from workflows.single.point import geometry_of

MOST_BODIES = 36
_WALL = (0.82, 0.84, 0.88)
_LIGHT = np.array([-0.4, -0.75, 0.53])
_LEAST_PORE = 1.3  # pixels
# Along x, y and z: the columns point across the picture, into it, and up.
_VIEWS = np.array(
    [[[0, -1, 0], [1, 0, 0], [0, 0, 1]], np.eye(3), [[1, 0, 0], [0, 0, 1], [0, -1, 0]]]
)


def broadest_view(solid: Solid) -> int:
    """The axis to look along."""
    return int(np.ptp(solid.wall.samples().points, axis=0).argmin())


def view_key(solid: Solid, along: int) -> str:
    return f"Seen along {'xyz'[along]}." + " Small pores are enlarged." * (len(solid) > 1)


def front_of(solid: Solid, pixels: int, along: int = 1) -> tuple[Array, Array, Array]:
    """Which pixels [up, across] show the wall, the points that they show, and their extent."""
    samples = solid.wall.samples(4 * pixels**2)
    turned = samples.points @ _VIEWS[along]
    low, high = turned[:, ::2].min(axis=0), turned[:, ::2].max(axis=0)
    step = np.max(high - low) / (pixels - 1)
    across, up = np.round((turned[:, ::2] - low) / step).astype(int).T
    depths = np.full((up.max() + 1, across.max() + 1), np.inf)
    is_facing = samples.normals @ _VIEWS[along][:, 1] < 0.1
    np.minimum.at(depths, (up, across), np.where(is_facing, turned[:, 1], np.inf))
    # The samples lie further apart along a stack's coarse axis, and miss some pixels. Those are
    # empty, or show a part of the wall that lies behind.
    is_hit = np.isfinite(depths)
    is_seen = binary_closing(np.pad(is_hit, 2), np.ones((5, 5)))[2:-2, 2:-2]
    depths = depths[*distance_transform_edt(~is_hit, return_distances=False, return_indices=True)]
    depths = grey_opening(depths, 3)
    up, across = np.nonzero(is_seen)
    points = np.column_stack([low[0] + step * across, depths[is_seen], low[1] + step * up])
    extent = np.column_stack([low, low + step * (np.array(depths.shape[::-1]) - 1)])
    extent += step * np.array([-0.5, 0.5])
    return is_seen, solid.wall.projected(points @ _VIEWS[along].T), extent.ravel()


def paint_body(
    axes: Axes,
    solid: Solid,
    length: float = 1.0,
    wall: Any = _WALL,
    pixels: int = 260,
    along: int = 1,
) -> None:
    is_seen, points, extent = front_of(solid, pixels, along)
    pixel = (extent[1] - extent[0]) / is_seen.shape[1]
    least = min(_LEAST_PORE * pixel, 0.3 * np.sqrt(solid.wall.area / len(solid)))
    shown = replace(solid, radii=np.maximum(solid.radii, least) * (solid.radii > 0))
    kind = Kind.EXIT if np.isinf(solid.kappas[0]) else Kind.LEAKY
    is_dark = np.dot(wall[:3], (0.3, 0.6, 0.1)) < 0.5
    pore = to_rgb("mistyrose" if is_dark else COLOURS[kind])
    is_pore = np.clip(0.5 - shown.nearest(points)[1] / pixel, 0, 1) * (not solid.is_all_exit)
    paint = np.outer(is_pore, pore) + np.outer(1 - is_pore, wall[:3])
    light = 0.55 + 0.45 * np.maximum(dots(solid.wall.normals(points), _VIEWS[along] @ _LIGHT), 0)
    image = np.zeros((*is_seen.shape, 4))
    image[is_seen] = np.column_stack([np.clip(paint * light[:, None], 0, 1), np.ones(len(light))])
    left, right, bottom, top = (extent * length).tolist()
    axes.imshow(image, origin="lower", extent=(left, right, bottom, top))
    axes.spines[:].set_visible(False)


def draw_bodies(data: xr.Dataset, name: str, sweep: Sweep, note: str) -> Figure | None:
    """``data`` has the one dimension `body`. Each is coloured by its value."""
    data = data.load()
    rows = np.flatnonzero(np.isfinite(data[name].values))
    if not 0 < rows.size <= MOST_BODIES:
        return None
    values = data[name].values[rows]
    scale = ScalarMappable(colours.scales_for([values])[0])
    across = int(np.ceil(np.sqrt(1.5 * rows.size)))
    across = min(across, rows.size)
    down = -(-rows.size // across)
    size = max(1.5, 5.4 / across), max(1.6, 3.6 / down)
    figure, panels = style.panels(down, across, size, sweep.title)
    length = float(data["length"]) if sweep.scaling.system else 1.0
    along = None
    for axes, row, value in zip(panels, rows, values, strict=False):
        own = data.isel(body=row)
        solid = geometry_of(own.coords, sweep.scaling).solid()
        along = broadest_view(solid) if along is None else along
        paint_body(axes, solid, length, scale.to_rgba(value), int(80 * min(size)), along)
        star = " *" * bool(own.status == Status.UNCONVERGED)
        axes.set_title(style.shortened(str(own.body.item()), 16) + star, size="small")
    drawn = panels[: rows.size]
    half = (
        max(np.ptp(limits) for axes in drawn for limits in (axes.get_xlim(), axes.get_ylim())) / 2
    )
    for axes in drawn:
        x, z = np.mean([axes.get_xlim(), axes.get_ylim()], axis=1)
        axes.set(xlim=(x - half, x + half), ylim=(z - half, z + half))
    for axes in panels:
        axes.set_title("", loc="left")
        axes.set_axis_off()
    figure.colorbar(scale, ax=panels, label=style.label(data[name]), shrink=0.85)
    unit = f" {style.as_text(sweep.scaling.unit('length'))}" * bool(sweep.scaling.system)
    key = f"{view_key(solid, along or 0)} All have one scale; the longest is {2 * half:.3g}{unit}."
    note = note.replace("Blank:", "Left out:")
    style.caption(figure, captions.fixed_setting(data), f"{key} {note}".strip())
    return figure
