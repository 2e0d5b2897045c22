"""Fields over the domain in its true shape, with the exits marked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.path import Path
from scipy.ndimage import distance_transform_edt

from escape_core.geometry import sketch
from escape_core.geometry.base import GEOMETRIES, Geometry
from escape_core.geometry.boundary import Boundary, Kind, Piece
from escape_core.geometry.enclosure import signed_area
from escape_core.geometry.frames import Frame
from escape_core.geometry.places import caps_of, has_many_caps, is_solid
from escape_core.geometry.space.sections import section_of
from escape_core.geometry.spots import Spot, with_spots
from escape_core.geometry.traced import Outline
from escape_core.numerics.arrays import Array
from sweeps.grid.scaling import Scaling
from sweeps.grid.sweep import Sweep
from sweeps.reading.outlines.collection import PIXEL
from workflows.plots import style
from workflows.plots.bodies import broadest_view, paint_body, view_key
from workflows.single.point import geometry_of, spots_of

_WIDTHS = {
    Kind.WALL: 0.9,
    Kind.FAR: 2.0,
    Kind.EXIT: 3.5,
    Kind.LEAKY: 3.5,
    Kind.INTERFACE: 1.3,
    Kind.SPOT: 1.3,
}
_FLOW_NAMES = {Kind.EXIT: "no-slip strip", Kind.FAR: "no-slip lid"}
_MOST_NUMBERED = 16
_MAP_SIDE = 5  # the fewest values


def map_axes(sweep: Sweep) -> tuple[str, str] | None:
    """The coordinates of its starts, if they cover the plane in which its shapes are drawn."""
    dimensions = {GEOMETRIES[name].dimension for name in sweep.geometries}
    planes = [("r", "theta"), ("r_frac", "theta")]
    if dimensions == {2}:
        planes.append(("x", "y"))
    if dimensions == {3} and not np.any(sweep.axes.get("y", 0)):
        planes.append(("x", "z"))
    return next((p for p in planes if min(sweep.sizes.get(a, 0) for a in p) >= _MAP_SIDE), None)


def path_around(rings: Sequence[Array]) -> Path:
    """The first ring less the others, which Matplotlib needs to run against it."""
    closed = []
    for index, ring in enumerate(rings):
        is_as_needed = (signed_area(ring) > 0) == (index == 0)
        directed = ring if is_as_needed else ring[::-1]
        closed.append(Path([*directed, directed[0]], closed=True))
    return Path.make_compound_path(*closed)


@dataclass(frozen=True)
class Shape:
    """It takes places in the solver's units, and draws them times ``length``."""

    geometry: Geometry
    half: bool = False  # only θ <= φ, so that the exit lies in a corner
    length: float = 1.0
    unit: str = ""
    is_image: bool = False  # whether y runs downwards
    spots: Sequence[Spot] = ()
    section: float | None = None  # the y at which a body with no axis is cut, if not its own choice

    @classmethod
    def of(cls, point: Any, scaling: Scaling) -> "Shape":
        """From a dataset's scalar coordinates."""
        geometry = geometry_of(point, scaling)
        is_image = isinstance(geometry, Outline) and getattr(scaling.outlines, "unit", "") == PIXEL
        shape = cls(geometry, is_image=is_image, spots=spots_of(point, scaling))
        if scaling.system is None:
            return shape
        return replace(shape, length=float(point["length"]), unit=scaling.unit("length"))

    @cached_property
    def frame(self) -> Frame:
        """Of a separable shape."""
        frame = self.geometry.frame(self.geometry.parameter_sets())
        assert frame is not None
        return frame

    @cached_property
    def boundary(self) -> Boundary:
        geometry = self.geometry
        is_off_axis = geometry.dimension == 3 and any(each.x or each.y for each in self.spots)
        if not (is_solid(geometry) or is_off_axis):
            return geometry.boundary()
        y = self.section if self.section is not None or not self.spots else self.spots[0].y
        return section_of(geometry.solid(), geometry.traps, geometry.regions, y)

    def picture(self, axes: Axes, along: int | None = None) -> str:
        """Of a body with no axis, from outside. Returns its key."""
        solid = self.geometry.solid()
        along = broadest_view(solid) if along is None else along
        paint_body(axes, solid, self.length, along=along)
        unit = f" ({style.as_text(self.unit)})" if self.unit else ""
        across, up = (name for axis, name in enumerate("xyz") if axis != along)
        axes.set(xlabel=across + unit, ylabel=up + unit)
        axes.locator_params(nbins=5)
        return view_key(solid, along)

    @cached_property
    def _strokes(self) -> list[tuple[Piece, Array]]:
        boundary = self.frame.half_boundary(self.geometry.eps) if self.half else self.boundary
        return [
            (piece, points * self.length)
            for piece, points in with_spots(boundary, self.spots).strokes()
        ]

    @property
    def extent(self) -> Array:
        """Its width and height."""
        return np.ptp(np.vstack([points for _, points in self._strokes]), axis=0)

    def xy(self, r: Array | float, theta: Array | float) -> tuple[Array, Array]:
        x, y = self.frame.to_plane(r, theta)
        return x * self.length, y * self.length

    def grid(self, radii: int = 41, angles: int = 121) -> tuple[Array, Array]:
        """Starts that are closer together near the exit's wall."""
        fractions = np.sin(np.linspace(0, np.pi / 2, radii))
        return self.frame.radii(fractions), np.linspace(0, 2 * self.frame.phi[0], angles)

    def plane_grid(self, longest: int = 121) -> tuple[Array, Array]:
        """Even starts across and up, over the whole shape."""
        points = np.vstack([points for _, points in self._strokes]) / self.length
        counts = np.maximum(longest * self.extent / self.extent.max(), 25).astype(int)
        x, y = map(np.linspace, points.min(axis=0), points.max(axis=0), counts)
        return x, y

    def _mark_exits(self, axes: Axes) -> None:
        """A dot on each that is too short to see, and their numbers if there are several."""
        by_number: dict[int, list[tuple[Piece, Array]]] = {}
        for piece, points in self._strokes:
            if piece.way_out and piece.kappa:
                by_number.setdefault(piece.way_out, []).append((piece, points))
        centre = np.vstack([points for _, points in self._strokes]).mean(axis=0)
        is_pored = self.boundary.section is not None and caps_of(self.geometry) is not None
        for number, parts in by_number.items():
            if is_pored and (parts[0][0].curve.is_straight):
                continue
            piece = max((piece for piece, _ in parts), key=lambda piece: piece.length)
            middle = piece.curve.at(np.array([piece.start + piece.length / 2]))[0] * self.length
            if sum(piece.length for piece, _ in parts) * self.length < 0.02 * self.extent.max():
                axes.plot(*middle, "o", ms=4, color=sketch.COLOURS[piece.kind], clip_on=False)
            look: Any = {"textcoords": "offset points", "ha": "center", "size": "small"}
            if self.geometry.traps and number > self.geometry.wall_exits:
                rim = np.vstack([points for _, points in parts])
                top = rim[:, 1].min() if self.is_image else rim[:, 1].max()
                name = f"trap {number - self.geometry.wall_exits}"
                axes.annotate(name, (rim[:, 0].mean(), top), (0, 4), va="bottom", **look)
            elif 1 < len(by_number) <= _MOST_NUMBERED:
                outward = (middle - centre) / (np.hypot(*(middle - centre)) or 1)
                axes.annotate(str(number), tuple(middle), tuple(9 * outward), va="center", **look)
        if len(by_number) > 1:
            axes.use_sticky_edges = False
            axes.margins(0.09)

    def outline(self, axes: Axes) -> None:
        if not self._strokes:
            axes.set_axis_off()
            return
        names = _FLOW_NAMES if self.geometry.carries_flow else {}
        named = {Kind.WALL}
        for piece, points in self._strokes:
            kind = piece.kind
            name = None if kind in named else names.get(kind, kind.value)
            named.add(kind)
            look: Any = {"color": sketch.COLOURS[kind], "lw": _WIDTHS[kind], "clip_on": False}
            axes.plot(*points.T, label=name, solid_capstyle="butt", **look)
        self._mark_exits(axes)
        width, height = self.extent
        axes.set_aspect("equal" if 0.095 * width < height < 10 * width else "auto")
        unit = f" ({style.as_text(self.unit)})" if self.unit else ""
        across, up = "x", "z" if self.geometry.dimension == 3 else "y"
        frame = self.geometry.frame(self.geometry.parameter_sets())
        if frame is not None and not frame.is_round:
            across, up = "θ", "r"
        axes.set(xlabel=across + unit, ylabel=up + unit)
        axes.locator_params(nbins=5)
        if 0.095 * width < height < 0.32 * width:
            axes.locator_params("y", nbins=2)
        axes.spines[:].set_visible(False)
        axes.yaxis.set_inverted(self.is_image)

    def inside(self) -> Path:
        boundary = self.boundary
        rings = [np.vstack([piece.points() for piece in loop]) for loop in boundary.loops]
        sides = [[1, 1], [-1, 1]] if boundary.is_revolved else [[1, 1]]
        if boundary.section is not None:  # whose parts may lie side by side
            return Path.make_compound_path(*(path_around([ring * self.length]) for ring in rings))
        halves = (path_around([ring * side * self.length for ring in rings]) for side in sides)
        return Path.make_compound_path(*halves)

    def paint_plane(self, axes: Axes, x: Array, y: Array, values: Array, **look: Any) -> QuadMesh:
        """``values`` is indexed [x, y]. The colours are carried past the walls, and cut there."""
        if self.boundary.is_revolved and x.min() >= 0 and not has_many_caps(self.geometry):
            x = np.append(-x[::-1], x)
            values = np.vstack([values[::-1], values])
        distances, nearest = distance_transform_edt(np.isnan(values), return_indices=True)
        shown = np.ma.masked_where(distances > 3, np.ma.masked_invalid(values[tuple(nearest)]))
        mesh = axes.pcolormesh(
            x * self.length, y * self.length, shown.T, shading="gouraud", rasterized=True, **look
        )
        mesh.set_clip_path(self.inside(), axes.transData)
        self.outline(axes)
        return mesh

    def paint(
        self,
        axes: Axes,
        r: Array,
        theta: Array,
        values: Array,
        mirrored: Array | None = None,
        **look: Any,
    ) -> QuadMesh:
        """``values`` is indexed [r, theta]. Those at 2φ - θ, ``mirrored``, fill a missing half."""
        phi = self.frame.phi[0]
        if (
            mirrored is not None
            and theta.max() <= phi * (1 + 1e-12)
            and np.isclose(theta.max(), phi)
        ):
            theta = np.append(theta, 2 * phi - theta[::-1])
            values = np.hstack([values, mirrored[:, ::-1]])
        if self.frame.is_round and theta.size < 90:  # follow the arcs between coarse angles
            fine = np.union1d(theta, np.linspace(theta.min(), theta.max(), 181))
            values = np.array([np.interp(fine, theta, row) for row in values])
            theta = fine
        shown = np.ma.masked_invalid(values)
        mesh = axes.pcolormesh(
            *self.xy(r[:, None], theta), shown, shading="gouraud", rasterized=True, **look
        )
        self.outline(axes)
        return mesh
