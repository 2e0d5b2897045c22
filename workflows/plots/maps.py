"""Fields over the domain in its true shape, with the exits marked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from escape_core import Channel
from escape_core.geometry import sketch
from escape_core.geometry.base import Geometry
from escape_core.geometry.sketch import walls
from escape_core.numerics.arrays import Array
from sweeps.grid.scaling import Scaling
from workflows.cells.single import geometry_of
from workflows.plots import style


@dataclass(frozen=True)
class Shape:
    """It takes r and θ in the solver's units, and draws them times ``length``."""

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

    @property
    def flat(self) -> bool:
        return not self.geometry.is_round

    def xy(self, r: Array | float, theta: Array | float) -> tuple[Array, Array]:
        x, y = sketch.to_plane(self.geometry, r, theta)
        return x * self.length, y * self.length

    def radii(self, fractions: Array) -> Array:
        far, wall, _ = walls(self.geometry)
        return wall * fractions + far * (1 - fractions)

    def grid(self, radii: int = 41, angles: int = 121) -> tuple[Array, Array]:
        """Starts that are closer together near the exit's wall."""
        fractions = np.sin(np.linspace(0, np.pi / 2, radii))
        return self.radii(fractions), np.linspace(0, 2 * walls(self.geometry)[2], angles)

    def outline(self, axes: Axes) -> None:
        (far, wall, _), named, number = walls(self.geometry), {sketch.WALL}, 0
        is_channel = isinstance(self.geometry, Channel)
        names = {sketch.EXIT: "no-slip strip", sketch.FAR: "no-slip lid"} if is_channel else {}
        for kind, r, theta in sketch.strokes(self.geometry, half=self.half):
            look: dict[str, Any] = {"color": sketch.COLOURS[kind], "clip_on": False}
            name = None if kind in named else names.get(kind, kind)
            width = {sketch.WALL: 0.9, sketch.FAR: 2}.get(kind, 3.5)
            axes.plot(*self.xy(r, theta), lw=width, label=name, solid_capstyle="butt", **look)
            named.add(kind)
            if kind not in (sketch.EXIT, sketch.LEAKY):
                continue
            centre, number = theta.mean(), number + 1
            if np.ptp(theta) < 0.04 * max(wall, far, np.pi * self.flat):  # too short to see
                axes.plot(*self.xy(wall, centre), "o", markersize=4, **look)
            if 0 < len(self.geometry.more_exits) < 16:
                x, y = self.xy(wall * (1.11 if far <= wall else 0.8), centre)
                axes.text(float(x), float(y), str(number), ha="center", va="center", size=8)
        axes.set_aspect("equal" if not self.flat or 0.6 < wall < 20 else "auto")
        sides = "θr" if self.flat else "xy"
        cut = ("along the axis", "across the axis") if self.geometry.dimension == 3 else sides
        across, up = (f"{side} ({style.as_text(self.unit)})" if self.unit else side for side in cut)
        axes.set(xlabel=across, ylabel=up)
        axes.locator_params(nbins=5)
        if self.flat and 0.6 < wall < 2:
            axes.locator_params("y", nbins=2)
        axes.spines[:].set_visible(False)
        if self.geometry.more_exits:  # room for their numbers
            axes.use_sticky_edges = False
            axes.margins(0.09)

    def paint(self, axes: Axes, r: Array, theta: Array, values: Array, **look: Any) -> QuadMesh:
        """``values`` is indexed [r, theta]. With one exit, a missing half mirrors the other."""
        phi, mirrors = walls(self.geometry)[2], not (self.half or self.geometry.more_exits)
        if mirrors and theta.max() <= phi * (1 + 1e-12) and np.isclose(theta.max(), phi):
            theta = np.append(theta, 2 * phi - theta[::-1])
            values = np.hstack([values, values[:, ::-1]])
        if not self.flat and theta.size < 90:  # follow the arcs between coarse angles
            fine = np.union1d(theta, np.linspace(theta.min(), theta.max(), 181))
            theta, values = fine, np.array([np.interp(fine, theta, row) for row in values])
        shown = np.ma.masked_invalid(values)
        mesh = axes.pcolormesh(
            *self.xy(r[:, None], theta), shown, shading="gouraud", rasterized=True, **look
        )
        self.outline(axes)
        return mesh
