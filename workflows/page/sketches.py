"""The parameter sets' boundaries for the page, and the walls of their coordinates r and θ."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from escape_core.geometry.base import GEOMETRIES, Geometry
from escape_core.geometry.boundary import Kind, Piece
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.places import caps_of, is_solid
from escape_core.geometry.sketch import COLOURS
from escape_core.geometry.space.solid import Solid
from escape_core.geometry.spots import with_spots
from escape_core.geometry.symmetry import mirror_exits
from escape_core.numerics.arrays import Array
from sweeps.execution.runner import Progress
from sweeps.grid.axes import AXES, CASE, parameter_of
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import any_set
from sweeps.reading.outlines.collection import PIXEL
from workflows.page.packing import packed
from workflows.plots.bodies import front_of
from workflows.plots.maps import Shape
from workflows.plots.pores import drawn_radii, graticule, on_map
from workflows.plots.style import WALL_COLOURS, spread_out
from workflows.single.point import geometry_of, spots_of

_MOST_SKETCHES = 2000
_MOST_SLOW_SKETCHES = 400  # of shapes that take milliseconds each
_MOST_BODIES = 60  # of which each takes a second
_VIEW_PIXELS = 90
_MOST_IN_VIEW = 1500
_MOST_PORES = 300_000  # on all maps together
_TURN = 0.08  # radians at a vertex
_TRACED_TURN = 0.3  # a traced wall turns many times over
_WIDTHS = {
    Kind.WALL: 1,
    Kind.FAR: 2.5,
    Kind.EXIT: 5,
    Kind.LEAKY: 5,
    Kind.INTERFACE: 1.5,
    Kind.SPOT: 1.5,
}


def _look(kind: Kind) -> dict[str, Any]:
    key = f"{WALL_COLOURS[kind]}: {kind.value}." if kind in WALL_COLOURS else ""
    return {"colour": COLOURS[kind], "width": _WIDTHS[kind], "key": key}


def _shaping_dims(sweep: Sweep) -> list[str]:
    shaping = {axis for geometry in sweep.geometries for axis in sweep.parameters(geometry)}
    drawn = {axis for axis in shaping if AXES[axis].shows_in_sketch}
    if drawn & sweep.scaling.typed.keys():
        drawn.add("length")
    return [dim for dim in sweep.parameter_dims if dim in (*drawn, CASE, "geometry")]


def _parameter_values(sweep: Sweep, picks: Mapping[str, Array]) -> dict[str, Array]:
    """As typed, for every combination of these indices; other dimensions stand at their first."""
    mesh = np.meshgrid(*picks.values(), indexing="ij")
    along = dict.fromkeys(sweep.parameter_dims, np.zeros(1, int))
    values = sweep.parameter_values(
        along | {dim: x.ravel() for dim, x in zip(picks, mesh, strict=True)}
    )
    count = math.prod(each.size for each in picks.values())
    return {axis: np.broadcast_to(x, count) for axis, x in values.items() if x.ndim == 1}


@dataclass
class _PoreMaps:
    """For each sketch the number of its map, or -1. Many sketches share a layout."""

    numbers: list[int] = field(default_factory=list)
    known: dict[str, int] = field(default_factory=dict)
    maps: list[Array] = field(default_factory=list)  # each [pore, (x, y, radius)]

    def add(self, geometry: Geometry | None) -> None:
        if geometry is None or (caps := caps_of(geometry)) is None:
            self.numbers.append(-1)
            return
        if caps.digest not in self.known and sum(map(len, self.maps)) + len(caps) <= _MOST_PORES:
            self.known[caps.digest] = len(self.maps)
            self.maps.append(np.column_stack([on_map(caps.centres), drawn_radii(caps)]))
        self.numbers.append(self.known.get(caps.digest, -1))

    def payload(self) -> dict[str, Any]:
        return {
            "numbers": self.numbers,
            "maps": [packed(each.astype(np.float32)) for each in self.maps],
            "graticule": [line.round(3).tolist() for line in graticule()] if self.maps else [],
        }


def _view(solid: Solid) -> dict[str, Any]:
    """A body with no axis, as it is seen along y: its edge, and the pores on the near side."""
    from contourpy import contour_generator
    from scipy.ndimage import gaussian_filter

    is_seen, _, extent = front_of(solid, _VIEW_PIXELS)
    step = (extent[1] - extent[0]) / is_seen.shape[1]
    z, x = (
        extent[i] + step * (np.arange(n + 6) - 2.5)
        for i, n in zip((2, 0), is_seen.shape, strict=True)
    )
    edges = contour_generator(x, z, gaussian_filter(np.pad(1.0 * is_seen, 3), 1)).lines(0.5)
    is_shown = (solid.wall.normals(solid.centres)[:, 1] < 0) | (len(solid) == 1)
    is_shown &= (solid.radii > 0) & (not solid.is_all_exit)
    pores = np.column_stack([solid.centres[:, ::2], solid.radii])[is_shown][:_MOST_IN_VIEW]
    return {
        "edges": [packed(np.asarray(each, np.float32)) for each in edges],
        "pores": packed(pores.astype(np.float32)),
    }


def _at_optima(sweep: Sweep, picks: Mapping[str, Array], optimum: xr.Dataset) -> dict[str, Array]:
    """As typed, for each row. One with no optimum holds NaN, and so gets no sketch."""
    typed = _parameter_values(sweep, {str(dim): picks[str(dim)] for dim in optimum.status.dims})
    shaping = (axis for axis in optimum.attrs["over"].split() if axis in typed)
    return typed | {axis: optimum[f"{axis}_opt"].values.ravel() for axis in shaping}


def _label(sweep: Sweep, geometry: Geometry, piece: Piece) -> str:
    """Traps are numbered on from the exits only where results are given by exit."""
    if not (piece.kappa and piece.way_out):
        return ""
    trap = piece.way_out - geometry.wall_exits if geometry.traps else 0
    return f"trap {trap}" if trap > 0 and "exit" not in sweep.axes else str(piece.way_out)


def _lines(sweep: Sweep, typed: Mapping[str, Array], progress: Progress) -> dict[str, Any]:
    """Each sketch lists the numbers of its lines. Many sketches share a line, such as a core."""
    labels: list[str] = []
    numbers: dict[tuple[Piece, bytes], int] = {}
    lines: list[tuple[Piece, Array]] = []
    sketches: list[list[int]] = []
    mirrors: list[int] = []  # the number of even exits, or 0 for a shape that has no symmetry
    views: list[dict[str, Any] | None] = []
    maps = _PoreMaps()
    turn = _TRACED_TURN if "outline" in typed else _TURN
    if progress is not None:
        progress.reset(typed["geometry"].size)
    for row in range(typed["geometry"].size):
        if progress is not None:
            progress.update()
        try:
            point = {axis: x[row] for axis, x in typed.items()}
            geometry = geometry_of(point, sweep.scaling)
            spots = spots_of(point, sweep.scaling)
        except (ValueError, KeyError):  # an invalid parameter set, or case
            sketches.append([])
            mirrors.append(0)
            views.append(None)
            maps.add(None)
            continue
        maps.add(geometry)
        mirrors.append(0 if mirror_exits(geometry) is None or spots else geometry.wall_exits)
        sketch = []
        views.append(_view(geometry.solid()) if is_solid(geometry) else None)
        boundary = Shape(
            geometry, spots=spots, section=0.0 if {"x", "z"} <= sweep.sizes.keys() else None
        ).boundary
        if not boundary.loops and views[-1]:
            boundary = geometry.boundary()
        for piece, points in with_spots(boundary, spots).strokes(turn):
            if (key := (piece, points[:2].tobytes())) not in numbers:
                numbers[key] = len(lines)
                lines.append((piece, points))
                labels.append(_label(sweep, geometry, piece))
            sketch.append(numbers[key])
        sketches.append(sketch)
    every = np.vstack([np.empty((0, 2)), *(points for _, points in lines)])
    return {
        "lines": sketches,
        "mirrors": mirrors,
        "views": views,
        "kinds": [piece.kind.name for piece, _ in lines],
        "exits": labels,
        "ends": np.cumsum([points.size for _, points in lines]).tolist(),
        "points": packed(every.astype(np.float32)),
        "pores": maps.payload(),
    }


@np.errstate(all="ignore")
def _frames(sweep: Sweep, picks: Mapping[str, Array]) -> dict[str, Any]:
    sets = sweep.scaling.solver_values(_parameter_values(sweep, picks))
    walls = np.full((3, sets["geometry"].size), np.nan)
    systems = {}
    for name in sweep.geometries:
        rows = sets["geometry"] == name
        shaping = {axis: sets[axis][rows] for axis in map(parameter_of, sweep.parameters(name))}
        if frame := GEOMETRIES[name].frame(ParameterSets(shaping)):
            walls[:, rows] = frame.wall, frame.far, frame.phi
        kind = GEOMETRIES[name]
        systems[name] = {
            "isRound": bool(frame and frame.is_round),
            "isAxial": kind.dimension == 3,
            "isImage": name == "outline" and getattr(sweep.scaling.outlines, "unit", "") == PIXEL,
        }
    return {"systems": systems} | dict(zip(("wall", "far", "phi"), map(packed, walls), strict=True))


def sketches(
    sweep: Sweep, picks: Mapping[str, Array], optimum: xr.Dataset | None, progress: Progress
) -> dict[str, Any]:
    """``picks`` are the page's indices along each dimension. With many, the nearest is drawn.

    The optimum's rows follow those of the grid, if they are few enough.
    """
    shown = {dim: picks[dim] for dim in _shaping_dims(sweep)}
    sizes = {dim: index.size for dim, index in shown.items()}
    thinnable = [dim for dim in sizes if sweep.grid[dim].dtype.kind == "f"]
    has_slow_shapes = any_set(sweep, lambda kind, sets: kind.needs_wall_check(sets))
    most = _MOST_SLOW_SKETCHES if has_slow_shapes else _MOST_SKETCHES
    most = _MOST_BODIES if sweep.may_need_3d_mesh else most
    while math.prod(sizes.values()) > most and any(sizes[d] > 1 for d in thinnable):
        longest = max(thinnable, key=sizes.__getitem__)
        sizes[longest] = int(0.95 * sizes[longest])
    if math.prod(sizes.values()) > most and sizes.keys() & {
        CASE,
        "outline",
        "body",
    }:  # none is like another
        drawn = {dim: np.arange(min(size, 5 * most)) for dim, size in sizes.items()}
    else:
        drawn = {dim: spread_out(shown[dim].size, size) for dim, size in sizes.items()}
    typed = _parameter_values(sweep, {dim: shown[dim][index] for dim, index in drawn.items()})
    first_optimum = None
    if optimum is not None and optimum.status.size <= most:
        first_optimum = typed["geometry"].size
        best = _at_optima(sweep, picks, optimum)
        typed = {axis: np.concatenate([values, best[axis]]) for axis, values in typed.items()}
    return {
        "firstOptimum": first_optimum,
        "dims": list(shown),
        "drawn": [index.tolist() for index in drawn.values()],
        "looks": {kind.name: _look(kind) for kind in COLOURS},
        **_lines(sweep, typed, progress),
        **_frames(sweep, shown),
    }
