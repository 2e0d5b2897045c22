"""Figures of a single point: its sketch with its numbers, and its maps."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from escape_core.batch import Batch
from escape_core.geometry.base import Geometry
from escape_core.geometry.places import caps_of, has_many_caps, in_plane, is_solid, plain_frame
from escape_core.geometry.spheres import Sphere
from escape_core.geometry.spread_starts import start_columns
from escape_core.geometry.starts import PointStarts
from escape_core.numerics.arrays import Array
from escape_core.numerics.sobol import STATISTICS
from escape_core.settings import Settings
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import START
from sweeps.grid.sweep import Sweep
from sweeps.storage.results import Status
from sweeps.storage.variables import quantity_attrs
from workflows.plots import captions, colours, style
from workflows.plots.maps import Shape
from workflows.plots.optimum import at_optimum
from workflows.plots.pores import draw_shares, outline_pores, size_note
from workflows.single.point import spread_start, start_of

_MAP_RTOL = 1e-4  # finer than a colour shows
_BODY_RTOL = 0.03
_CONCENTRATION_RTOL = 1e-3
_CONCENTRATION_POINTS = 101  # along the longer side
_MOST_TIMES = 4


def draw_point(dataset: xr.Dataset, name: str, sweep: Sweep) -> Figure:
    data = style.own_part(dataset, name, sweep, f"{name}_error").squeeze().load()
    figure, (axes,) = style.panels(size=(5.2, 4.4), title=sweep.title)
    status = Status(int(data.status))
    value = data[name]
    key = ""
    if status in (Status.INVALID, Status.PENDING):
        axes.set_axis_off()
    elif is_solid((shape := Shape.of(data.coords, sweep.scaling)).geometry):
        key = shape.picture(axes)
    elif isinstance(sphere := shape.geometry, Sphere) and has_many_caps(sphere):
        outline_pores(axes, sphere.caps())
        key = size_note(sphere.caps())
    else:
        shape.outline(axes)
        key = style.key_to_walls(axes)
        fixed = sweep.at(dict.fromkeys(sweep.sizes, 0))
        if START in QUANTITIES[name].axes and key and (start := start_of(fixed)):
            place = np.array(in_plane(shape.geometry, start)) * shape.length
            axes.plot(*place, "o", color=style.COLOURS[0], clip_on=False)
            key += " Blue dot: the start."
    unit = style.unit_of(value)
    number = f"{float(value):.6g}{unit}  (error {float(data[f'{name}_error']):.0e})"
    if f"{name}_sd" in data:
        mean, sd, low, high = (float(data[f"{name}_{each}"]) for each in STATISTICS)
        number = number.replace("(error", "(numerical error")
        number += f"\nuncertain: {mean:.3g} ± {sd:.2g}{unit} (95 %: {low:.3g} to {high:.3g})"
    warning = "" if status == Status.OK else f" ({status.name.lower()})"
    axes.set_title(f"{value.attrs['long_name']}\n{number}{warning}", size="large")
    style.caption(figure, captions.fixed_setting(data), key)
    return figure


def _telling_point(dataset: xr.Dataset, optimum: xr.Dataset | None) -> dict[Any, Any] | None:
    """The optimum with the largest gain or with none defined, or else the middle of the grid."""
    if optimum is not None:
        is_found = optimum[f"{optimum.attrs['of']}_opt"].notnull()
        interest = optimum.get("gain", np.nan * is_found).fillna(1e-9).where(is_found, 0)
        if float(interest.max()) > 0:
            return at_optimum(optimum.isel(interest.argmax(...)) if interest.ndim else optimum)
    picks = {dim: style.spread_out(size, 5) for dim, size in dataset.status.sizes.items()}
    status = dataset.status.isel(picks).compute(scheduler="synchronous")
    places = np.argwhere(status.values == Status.OK)
    if not len(places):
        return None
    place = places[np.argmin(np.abs(places - (np.array(status.shape) - 1) / 2).sum(axis=1))]
    return {name: each.variable for name, each in status[tuple(place)].coords.items()}


def _setting_of(point: dict[Any, Any], sweep: Sweep) -> xr.Dataset:
    shaping = {
        *sweep.parameters(str(point["geometry"].values)),
        "geometry",
        "length",
        "diffusivity",
    }
    return xr.Dataset(coords={name: each for name, each in point.items() if name in shaping})


def _can_be_mapped(geometry: Geometry) -> bool:
    if is_solid(geometry):
        return True
    frame = plain_frame(geometry)
    has_no_width = bool(frame and frame.far == frame.wall)
    return bool(geometry.boundary().loops) and not (has_many_caps(geometry) or has_no_width)


def _plane_points(shape: Shape, first: Array, second: Array) -> PointStarts:
    if shape.geometry.dimension == 3:
        return PointStarts.grid(
            x=first[None], y=np.full((1, 1), shape.boundary.section or 0.0), z=second[None]
        )
    return PointStarts.grid(x=first[None], y=second[None])


def _time_scale(point: dict[Any, Any], sweep: Sweep) -> Array:
    return sweep.scaling.time_scale({name: np.asarray(each) for name, each in point.items()})


def draw_mfpt_map(dataset: xr.Dataset, optimum: xr.Dataset | None, sweep: Sweep) -> Figure | None:
    if (point := _telling_point(dataset, optimum)) is None:
        return None
    shape = Shape.of(point, sweep.scaling)
    geometry = shape.geometry
    if not _can_be_mapped(geometry):
        return None
    frame = plain_frame(geometry)
    is_body = is_solid(geometry)
    first, second = shape.grid() if frame else shape.plane_grid(61 if is_body else 121)
    starts = (
        PointStarts.grid(r=first[None], theta=second[None])
        if frame
        else _plane_points(shape, first, second)
    )
    batch = Batch(
        type(geometry),
        geometry.parameter_sets(),
        Settings(rtol=_BODY_RTOL if is_body else _MAP_RTOL),
    )
    values = batch.mfpt(starts).value.reshape(first.size, second.size)
    figure, (*beside, axes) = style.panels(
        1, 1 + is_body, (4.2, 3.9) if is_body else (5.2, 4.4), sweep.title
    )
    key = ""
    for each in beside:
        view = shape.picture(each, along=1)
        y = style.number(round((shape.boundary.section or 0) * shape.length, 9))
        key = f"{view} The slice lies at y = {y} {style.as_text(shape.unit)}".rstrip() + ". "
    paint = shape.paint if frame else shape.paint_plane
    mesh = paint(axes, first, second, values * _time_scale(point, sweep))
    name = style.label(xr.DataArray(0, name="mfpt", attrs=quantity_attrs(sweep, "mfpt")))
    figure.colorbar(mesh, label=name, shrink=0.85)
    style.caption(
        figure, captions.fixed_setting(_setting_of(point, sweep)), key + style.key_to_walls(axes)
    )
    return figure


def draw_concentration_map(dataset: xr.Dataset, sweep: Sweep) -> Figure | None:
    """At up to four of the sweep's times, for one of its points."""
    if (point := _telling_point(dataset, None)) is None:
        return None
    point.pop("t", None)
    shape = Shape.of(point, sweep.scaling)
    geometry = shape.geometry
    if not _can_be_mapped(geometry):
        return None
    times = np.unique(sweep.values("t")) if "t" in sweep.grid else sweep.values("t")[:1]
    if times.size > _MOST_TIMES:  # the first, and then evenly in ln t
        later = times[times > 0]
        wanted = np.geomspace(later[0], later[-1], _MOST_TIMES)[1:]
        times = np.unique([times[0], *(later[np.argmin(np.abs(later - each))] for each in wanted)])
    typed = {name: np.asarray(each) for name, each in point.items()}
    sets = geometry.parameter_sets() | start_columns(spread_start(point, sweep.scaling))
    batch = Batch(
        type(geometry),
        sets,
        Settings(rtol=_BODY_RTOL if type(geometry).needs_solid(sets)[0] else _CONCENTRATION_RTOL),
    )
    x, y = shape.plane_grid(_CONCENTRATION_POINTS)
    t = times[None] / sweep.scaling.size("t", typed)
    maps = batch.concentration(_plane_points(shape, x, y), t).value.reshape(-1, x.size, y.size)
    maps = maps / shape.length**geometry.dimension
    figure, panels = style.panels(
        1, times.size, (2.9, 3.3) if times.size > 1 else (5.2, 4.4), sweep.title
    )
    norm = colours.from_zero(maps)
    for axes, time, values in zip(panels, times, maps, strict=True):
        mesh = shape.paint_plane(axes, x, y, values, norm=norm)
        axes.set_title(f"t = {style.number(time)}{style.unit_of(dataset.t)}")
    attrs = quantity_attrs(sweep, "concentration")
    label = style.label(xr.DataArray(0, name="concentration", attrs=attrs))
    figure.colorbar(mesh, ax=panels, label=textwrap.fill(label, 24), shrink=0.7)
    setting = captions.fixed_setting(_setting_of(point, sweep))
    key = f"{style.key_to_walls(*panels)} The colours follow the square root, to show faint values."
    style.caption(figure, setting, key.strip())
    return figure


def draw_pore_map(dataset: xr.Dataset, optimum: xr.Dataset | None, sweep: Sweep) -> Figure | None:
    if (point := _telling_point(dataset, optimum)) is None:
        return None
    sphere = Shape.of(point, sweep.scaling).geometry
    if caps_of(sphere) is None:
        return None
    return draw_shares(sphere, _setting_of(point, sweep), sweep.title)
