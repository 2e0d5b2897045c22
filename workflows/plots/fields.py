"""A quantity over the starts in its shape, or over the pores of its sphere."""

import textwrap
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.caps import has_many_caps
from escape_core.geometry.places import caps_of
from escape_core.geometry.spheres import Sphere
from escape_core.geometry.symmetry import mirror_exits
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import any_set
from sweeps.storage.results import Status
from workflows.plots import captions, colours, style
from workflows.plots.maps import Shape
from workflows.plots.pores import paint_pores, size_note
from workflows.plots.slices import MOST_PANELS, flagged_note, framed, reduced, share_out


def _typed(data: xr.Dataset) -> dict[str, Array]:
    return {str(axis): each.values for axis, each in data.coords.items() if axis in AXES}


def _mirrored(whole: xr.DataArray, shown: xr.DataArray, shape: Shape) -> Array | None:
    """The values at the mirror images of the starts, if the shape is symmetric and they are known.

    A mirror swaps exits, so for one exit they are another's values.
    """
    if (images := mirror_exits(shape.geometry)) is None or shape.spots:
        return None
    way_out = int(shown.coords.get("exit", 0))
    if way_out >= images.size or images[way_out] == way_out:
        return shown.values
    if "exit" not in whole.dims or images[way_out] not in whole.exit:
        return None
    place = {dim: shown.coords[dim] for dim in whole.dims} | {"exit": images[way_out]}
    return whole.sel(place).transpose(*shown.dims).values


def domain_maps(
    data: xr.Dataset, name: str, plane: tuple[str, str], sweep: Sweep, note: str
) -> Figure:
    others = [str(dim) for dim in data[name].dims if dim not in plane]
    if name == "concentration":  # the times get panels first
        others.sort(key=lambda dim: dim == "t")
    across = share_out(data, others[::-1], MOST_PANELS)
    whole = data[name]
    data = reduced(data, list(plane), across)
    size = (3.9, 3.3) if across else (5.2, 4.2)
    kinds = [GEOMETRIES[each] for each in np.atleast_1d(data.geometry).tolist()]
    if all(kind.is_separable and not kind.is_round for kind in kinds) and "depth" in data.coords:
        corner = _typed(data.isel(dict.fromkeys(across, 0)))
        depth = float(corner["depth"] / sweep.scaling.size("depth", corner))
        size = (6.4, 0.8 * depth + 1.5) if 0.6 < depth < 2 else size
    figure, frames = framed(data, across, sweep.title, size)
    norms = colours.scales_for([cut[name].values for _, cut in frames])
    if name == "concentration":  # its fading is what the panels are to show
        norms = [colours.from_zero(data[name].values)] * len(frames)
    drawn = []
    for (axes, cut), norm in zip(frames, norms, strict=True):
        if cut.status == Status.UNCONVERGED:
            axes.set_title(f"{axes.get_title()} *".strip())
        if cut.status == Status.INVALID:
            axes.text(0.5, 0.5, "invalid", ha="center", transform=axes.transAxes)
        if cut.status in (Status.INVALID, Status.PENDING):
            axes.set_axis_off()
            continue
        shape = Shape.of(cut.coords, sweep.scaling)
        if "x" in plane:
            shape = replace(shape, section=0.0)
        typed = _typed(cut)
        first, second = (typed[axis] / sweep.scaling.size(axis, typed) for axis in plane)
        if "r_frac" in plane:
            first = shape.frame.radii(first)
        values = cut[name].values
        paint: Callable[..., Any] = shape.paint_plane
        if "theta" in plane:
            paint = partial(shape.paint, mirrored=_mirrored(whole, cut[name], shape))
        drawn.append((axes, paint(axes, first, second, values, norm=norm), values))
    colours.add_bars(drawn, style.label(data[name]), shrink=0.85)
    walls = style.key_to_walls(*(axes for axes, _ in frames))
    key = f"{note} {walls} {flagged_note(data, name, 'Starred')}".strip()
    style.caption(figure, captions.fixed_setting(data), key)
    return figure


def has_pore_maps(sweep: Sweep) -> bool:
    return any_set(sweep, lambda kind, sets: has_many_caps(sets) & kind.takes("centres"))


def pore_maps(data: xr.Dataset, name: str, sweep: Sweep, note: str) -> Figure:
    across = share_out(data, [str(dim) for dim in data[name].dims if dim != "exit"][::-1], 4)
    data = reduced(data, [], across | {"exit": data.sizes["exit"]})
    figure, frames = framed(data, across, sweep.title, (4.6, 2.6) if across else (6.6, 3.6))
    panels = []
    for axes, cut in frames:
        axes.set_axis_off()
        if cut.status != Status.OK:
            axes.set_title(f"{axes.get_title()} ({Status(int(cut.status)).name.lower()})".strip())
        sphere = (
            None if cut.status == Status.INVALID else Shape.of(cut.coords, sweep.scaling).geometry
        )
        if sphere and (caps := sphere.caps() if isinstance(sphere, Sphere) else caps_of(sphere)):
            panels.append((axes, caps, cut[name].reindex(exit=np.arange(len(caps)) + 1).values))
    drawn = [
        (axes, paint_pores(axes, caps, values, norm=colours.scale_for(values)), values)
        for axes, caps, values in panels
    ]
    colours.add_bars(
        drawn, "\n".join(textwrap.wrap(style.label(data[name]), 32)), shrink=0.85, format="%.6g"
    )
    key = max((size_note(caps) for _, caps, _ in panels), key=len, default="")
    style.caption(figure, captions.fixed_setting(data), f"{note} {key}".strip())
    return figure
