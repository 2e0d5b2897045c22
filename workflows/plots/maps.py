"""Fields over the domain in its true shape, with the exits marked."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from escape_core.geometry import sketch
from escape_core.geometry.base import Geometry
from escape_core.geometry.boundary import Kind, Piece
from escape_core.geometry.frames import Frame
from escape_core.numerics.arrays import Array
from sweeps.grid.scaling import Scaling
from workflows.cells.single import geometry_of
from workflows.plots import style

_WIDTHS = {Kind.WALL: 0.9, Kind.FAR: 2.0, Kind.EXIT: 3.5, Kind.LEAKY: 3.5}
_FLOW_NAMES = {Kind.EXIT: "no-slip strip", Kind.FAR: "no-slip lid"}
_MOST_NUMBERED = 16


@dataclass(frozen=True)
class Shape:
    """It takes places in the solver's units, and draws them times ``length``."""

    geometry: Geometry
    half: bool = False  # only θ <= φ, so that the exit lies in a corner
    length: float = 1.0
    unit: str = ""

    @classmethod
    def of(cls, cell: Any, scaling: Scaling) -> "Shape":
        """From a dataset's scalar coordinates."""
        if scaling.system is None:
            return cls(geometry_of(cell))
        return cls(geometry_of(cell, scaling), False, float(cell["length"]), scaling.unit("length"))

    @cached_property
    def frame(self) -> Frame:
        """Of a separable shape."""
        frame = self.geometry.frame(self.geometry.as_cells())
        assert frame is not None
        return frame

    @cached_property
    def _strokes(self) -> list[tuple[Piece, Array]]:
        boundary = (
            self.frame.half_boundary(self.geometry.eps) if self.half else self.geometry.boundary()
        )
        return [(piece, points * self.length) for piece, points in boundary.strokes()]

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

    def _mark_exits(self, axes: Axes) -> None:
        """A dot on each that is too short to see, and their numbers if there are several."""
        by_number: dict[int, list[tuple[Piece, Array]]] = {}
        for piece, points in self._strokes:
            if piece.way_out and piece.kappa:
                by_number.setdefault(piece.way_out, []).append((piece, points))
        centre = np.vstack([points for _, points in self._strokes]).mean(axis=0)
        for number, parts in by_number.items():
            piece = max((piece for piece, _ in parts), key=lambda piece: piece.length)
            middle = piece.curve.at(np.array([piece.start + piece.length / 2]))[0] * self.length
            if sum(piece.length for piece, _ in parts) * self.length < 0.02 * self.extent.max():
                axes.plot(*middle, "o", ms=4, color=sketch.COLOURS[piece.kind], clip_on=False)
            if 1 < len(by_number) <= _MOST_NUMBERED:
                outward = (middle - centre) / (np.hypot(*(middle - centre)) or 1)
                look: Any = {"textcoords": "offset points", "ha": "center", "va": "center"}
                axes.annotate(str(number), tuple(middle), tuple(9 * outward), size=8, **look)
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
        across, up = self.geometry.plane_names()
        axes.set(xlabel=across + unit, ylabel=up + unit)
        axes.locator_params(nbins=5)
        if 0.095 * width < height < 0.32 * width:
            axes.locator_params("y", nbins=2)
        axes.spines[:].set_visible(False)

    def paint(self, axes: Axes, r: Array, theta: Array, values: Array, **look: Any) -> QuadMesh:
        """``values`` is indexed [r, theta]. With one exit, a missing half mirrors the other."""
        phi = self.frame.phi[0]
        mirrors = not (self.half or self.geometry.more_exits)
        if mirrors and theta.max() <= phi * (1 + 1e-12) and np.isclose(theta.max(), phi):
            theta = np.append(theta, 2 * phi - theta[::-1])
            values = np.hstack([values, values[:, ::-1]])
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
