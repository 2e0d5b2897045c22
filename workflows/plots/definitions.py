"""The manual's figure of the shapes and their symbols. `make figures` draws it."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch

from escape_core import (
    Annulus,
    Ball,
    Cylinder,
    Disk,
    Ellipse,
    Exit,
    Outline,
    Rectangle,
    Revolved,
    Sector,
    Shell,
    Spheroid,
    Trap,
)
from escape_core.geometry.base import Geometry
from escape_core.geometry.boundary import Kind
from escape_core.geometry.sketch import COLOURS
from escape_core.numerics.arrays import Array
from workflows.plots import style
from workflows.plots.maps import Shape

Place = tuple[float, float]  # r and θ


_FILL = "#DCEBF5"
_SPINE = [(0, 2), (0.7, 1.8), (0.7, 1.1), (0.18, 0.9), (0.18, 0), (0, 0)]


def _frame(axes: Axes, title: str) -> None:
    """Boxes of one size keep the letters and the titles in line."""
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="", title=title)
    axes.set_aspect("equal", adjustable="datalim")
    axes.use_sticky_edges = False
    axes.margins(0.08)


def _shape(axes: Axes, geometry: Geometry, title: str) -> Shape:
    shape = Shape(geometry)
    axes.add_patch(PathPatch(shape.inside(), facecolor=_FILL, linewidth=0))
    shape.outline(axes)
    _frame(axes, title)
    return shape


def _arrow(axes: Axes, path: Array, name: str, at: Any) -> None:
    axes.plot(*path[:-1].T, color="0.25", linewidth=0.8, clip_on=False)
    head = {"arrowstyle": "-|>", "color": "0.25", "shrinkA": 0, "shrinkB": 0, "lw": 0.8}
    axes.annotate("", tuple(path[-1]), tuple(path[-3]), arrowprops=head, annotation_clip=False)
    axes.text(float(at[0]), float(at[1]), name, ha="center", va="center", size=11)


def _straight(axes: Axes, start: Place, end: Place, name: str, at: Place) -> None:
    """In the plane's own coordinates."""
    _arrow(axes, np.linspace(start, end, 40), name, at)


def _measure(axes: Axes, shape: Shape, start: Place, end: Place, name: str, at: Place) -> None:
    """A line or an arc from ``start`` to ``end``, with an arrow's head."""
    path = np.stack(shape.xy(*np.linspace(start, end, 40).T), axis=1)
    _arrow(axes, path, name, shape.xy(*at))


def _traced() -> Outline:
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    radii = 1 + 0.2 * np.cos(3 * angles + 1) + 0.1 * np.sin(5 * angles)
    hole = 0.3 * directions + (0.2, 0)
    return Outline(0.25, radii[:, None] * directions, holes=[hole], smoothing=0.05)


def _draw_other_plane(ellipse: Axes, outline: Axes) -> None:
    _shape(ellipse, Ellipse(0.3, 0.65, traps=[Trap(x=-0.4, radius=0.15)]), "ellipse, with a trap")
    _straight(ellipse, (0, 0), (1, 0), "R", (0.55, -0.12))
    _straight(ellipse, (0, 0), (0, 0.65), "aspect × R", (0.44, 0.25))
    _shape(outline, _traced(), "outline, with a hole")


def _draw_solids(shell: Axes, pores: Axes, spheroid: Axes, cylinder: Axes, revolved: Axes) -> None:
    pi = np.pi
    cut = _shape(shell, Shell(0.6, 0.45), "3D: ball or shell")
    _measure(shell, cut, (0.88, pi), (0.88, pi - 0.6), "ε", (0.75, pi - 0.3))
    _measure(shell, cut, (0.65, 0), (0.65, 1), "θ", (0.78, 0.5))
    _draw_pores(pores)
    _shape(spheroid, Spheroid(0.45, 1.4), "3D: spheroid")
    _straight(spheroid, (0, 0), (1, 0), "R", (0.5, -0.18))
    _straight(spheroid, (-0.06, 0), (-0.06, 1.4), "aspect\n× R", (-0.48, 0.55))
    _shape(cylinder, Cylinder(0.45, 2.2), "3D: cylinder")
    _straight(cylinder, (0, 1.7), (1, 1.7), "R", (0.5, 1.85))
    _straight(cylinder, (-0.8, 0), (-0.8, 2.2), "h", (-0.65, 1.1))
    _shape(revolved, Revolved(0.18, _SPINE), "3D: revolved")
    for axes in (shell, spheroid, cylinder, revolved):
        axes.axvline(0, linestyle="-.", color="0.4", linewidth=0.7)


def _draw_pores(axes: Axes) -> None:
    """The half that faces the reader."""
    caps = Ball(0.09, pores=60).caps()
    turn = np.linspace(0, 2 * np.pi, 100)[:, None]
    axes.fill(np.cos(turn), np.sin(turn), facecolor=_FILL, edgecolor="black", linewidth=0.9)
    for centre, eps in zip(caps.centres, caps.eps, strict=True):
        first, second = np.linalg.svd(centre[None])[2][1:]
        rim = np.cos(eps) * centre + np.sin(eps) * (np.cos(turn) * first + np.sin(turn) * second)
        if rim[:, 1].min() > 0:
            axes.fill(rim[:, 0], rim[:, 2], color=COLOURS[Kind.EXIT], linewidth=0)
    axes.spines[:].set_visible(False)
    _frame(axes, "3D: ball, with N pores")


def _draw_separable(a: Axes, b: Axes, c: Axes, d: Axes, e: Axes) -> None:
    pi = np.pi
    disk = _shape(a, Disk(0.45), "disk")
    _measure(a, disk, (0, 0), (1, 0), "R", (0.6, -0.22))
    _measure(a, disk, (0, 1), (0.7, 1), "r", (0.48, 1.25))
    _measure(a, disk, (0.35, 0), (0.35, 1), "θ", (0.47, 0.45))
    _measure(a, disk, (0.88, pi), (0.88, pi - 0.45), "ε", (0.76, pi - 0.22))
    a.plot(*disk.xy(0.7, 1), "o", color=style.COLOURS[0])
    annulus = _shape(
        b, Annulus(0.3, 0.5, more_exits=[Exit(1.1, 0.15, kappa=1)]), "annulus, with two exits"
    )
    _measure(b, annulus, (0, 0), (0.5, 0), "$r_c$", (0.28, -0.5))
    _measure(b, annulus, (0.87, pi - 0.3), (0.87, pi + 0.3), "w", (0.73, pi))
    _measure(b, annulus, (0.75, 0), (0.75, 1.1), "$θ_2$", (0.62, 0.55))
    outside = _shape(c, Annulus(0.45, 2), "annulus, $r_c$ > 1")
    _measure(c, outside, (0, 0.6), (2, 0.6), "$r_c$", (1.5, 0.4))
    sector = _shape(d, Sector(0.2, 0.9), "sector")
    _measure(d, sector, (0.4, 0), (0.4, 0.9), "φ", (0.5, 0.45))
    flat = _shape(e, Rectangle(0.9, 4.5), "rectangle or channel")
    _measure(e, flat, (0, 0.6), (4.5, 0.6), "h", (2.3, 1))
    _measure(e, flat, (0.5, 0), (0.5, 2 * pi), "θ, up to 2π", (1, 4))
    _measure(e, flat, (4.1, pi), (4.1, pi + 0.9), "ε", (3.7, pi + 0.4))


def draw(folder: Path) -> None:
    figure, axes = style.panels(3, 4, (2.6, 2.5))
    _draw_separable(*axes[:5])
    _draw_other_plane(*axes[5:7])
    _draw_solids(*axes[7:])
    style.caption(
        figure,
        "Red: a perfect exit, of half-width ε and width w = 2εR. Orange: a partly reactive one. "
        "Black: a reflecting wall. Blue dot: a start.",
        "R: radius, or length. h: depth. $θ_2$: at_2. Dash-dotted: the axis of a 3D shape, which "
        "is cut through it. A bare length counts in R, and a bare time in R²/D.",
    )
    style.save(figure, folder, "shapes", ["png"])


if __name__ == "__main__":
    with style.styled():
        draw(Path(sys.argv[1]))
