"""Fields over the domain in its true shape, with the exit marked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from escape_core import Channel, Rectangle
from escape_core.geometry.base import Geometry
from escape_core.numerics.error_control import Array
from workflows.plots.style import EXIT_COLOUR
from workflows.single import walls


@dataclass(frozen=True)
class Shape:
    """A round domain is drawn with θ = 0 to the right; a flat one with θ across and r up."""

    geometry: Geometry
    half: bool = False  # only θ <= φ, so that the exit lies in a corner

    @property
    def flat(self) -> bool:
        return isinstance(self.geometry, Rectangle)

    def xy(self, r: Array | float, theta: Array | float) -> tuple[Array, Array]:
        r, theta = np.broadcast_arrays(r, theta)
        return (theta, r) if self.flat else (r * np.cos(theta), r * np.sin(theta))

    def radii(self, fractions: Array) -> Array:
        far, wall, _ = walls(self.geometry)
        return wall * fractions + far * (1 - fractions)

    def grid(self, radii: int = 41, angles: int = 121) -> tuple[Array, Array]:
        """Starts that are closer together near the exit's wall."""
        fractions = np.sin(np.linspace(0, np.pi / 2, radii))
        return self.radii(fractions), np.linspace(0, 2 * walls(self.geometry)[2], angles)

    def outline(self, axes: Axes) -> None:
        far, wall, phi = walls(self.geometry)
        around = np.linspace(0, phi if self.half else 2 * phi, 361)
        lines = [self.xy(wall, around)] + [self.xy(far, around)] * (self.flat or far > 0)
        if self.flat or around[-1] < 2 * np.pi:
            lines += [self.xy(np.array([far, wall]), side) for side in (0, around[-1])]
        for line in lines:
            axes.plot(*line, color="black", linewidth=0.9, clip_on=False)
        opening = self.xy(wall, phi + self.geometry.eps * np.linspace(-1, 1 - self.half, 91))
        name = "no-slip strip" if isinstance(self.geometry, Channel) else "exit"
        axes.plot(
            *opening,
            color=EXIT_COLOUR,
            linewidth=3.5,
            clip_on=False,
            label=name,
            solid_capstyle="butt",
        )
        if self.geometry.eps < 0.02 * max(wall, far, np.pi * self.flat):  # too short to see
            axes.plot(*self.xy(wall, phi), "o", color=EXIT_COLOUR, markersize=4, clip_on=False)
        axes.set_aspect("equal" if not self.flat or 0.6 < wall < 20 else "auto")
        axes.set(xlabel="θ" if self.flat else "x", ylabel="r" if self.flat else "y")
        axes.locator_params(nbins=5)
        axes.spines[:].set_visible(False)

    def paint(self, axes: Axes, r: Array, theta: Array, values: Array, **style: Any) -> QuadMesh:
        """``values`` is indexed [r, theta]. A missing half mirrors the other."""
        phi = walls(self.geometry)[2]
        if not self.half and theta.max() <= phi * (1 + 1e-12) and np.isclose(theta.max(), phi):
            theta, values = (
                np.append(theta, 2 * phi - theta[::-1]),
                np.hstack([values, values[:, ::-1]]),
            )
        if not self.flat and theta.size < 90:  # follow the arcs between coarse angles
            fine = np.union1d(theta, np.linspace(theta.min(), theta.max(), 181))
            theta, values = fine, np.array([np.interp(fine, theta, row) for row in values])
        mesh = axes.pcolormesh(
            *self.xy(r[:, None], theta),
            np.ma.masked_invalid(values),
            shading="gouraud",
            rasterized=True,
            **style,
        )
        self.outline(axes)
        return mesh
