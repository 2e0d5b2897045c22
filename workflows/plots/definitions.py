"""The manual's figure of the shapes and their symbols. `make figures` draws it."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from escape_core import Annulus, Disk, Exit, Rectangle, Sector, Shell
from escape_core.geometry.base import Geometry
from workflows.plots import style
from workflows.plots.maps import Shape

Place = tuple[float, float]  # r and θ


def _shape(axes: Axes, geometry: Geometry, title: str) -> Shape:
    shape = Shape(geometry)
    r, theta = shape.grid(2, 200)
    edge = np.hstack([shape.xy(r[1], theta), shape.xy(r[0], theta[::-1])])
    axes.fill(*edge, color="#DCEBF5", linewidth=0)
    shape.outline(axes)
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="", title=title)
    return shape


def _measure(axes: Axes, shape: Shape, start: Place, end: Place, name: str, at: Place) -> None:
    """A line or an arc from ``start`` to ``end``, with an arrow's head."""
    path = np.stack(shape.xy(*np.linspace(start, end, 40).T), axis=1)
    axes.plot(*path[:-1].T, color="0.25", linewidth=0.8, clip_on=False)
    head = {"arrowstyle": "-|>", "color": "0.25", "shrinkA": 0, "shrinkB": 0, "lw": 0.8}
    axes.annotate("", tuple(path[-1]), tuple(path[-3]), arrowprops=head, annotation_clip=False)
    x, y = shape.xy(*at)
    axes.text(float(x), float(y), name, ha="center", va="center", size=11)


def draw(folder: Path) -> None:
    figure, (a, b, c, d, e, f) = style.panels(2, 3, (3.1, 2.9))
    pi = np.pi
    disk = _shape(a, Disk(0.45), "disk")
    _measure(a, disk, (0, 0), (1, 0), "R = 1", (0.6, -0.22))
    _measure(a, disk, (0, 1), (0.7, 1), "r", (0.48, 1.25))
    _measure(a, disk, (0.35, 0), (0.35, 1), "θ", (0.47, 0.45))
    _measure(a, disk, (0.88, pi), (0.88, pi - 0.45), "ε", (0.76, pi - 0.22))
    a.plot(*disk.xy(0.7, 1), "o", color=style.COLOURS[0])
    annulus = _shape(
        b, Annulus(0.3, 0.5, more_exits=[Exit(1.1, 0.15, kappa=1)]), "annulus, with a second exit"
    )
    _measure(b, annulus, (0, 0), (0.5, 0), "$r_c$", (0.28, -0.5))
    _measure(b, annulus, (0.87, pi - 0.3), (0.87, pi + 0.3), "w", (0.73, pi))
    _measure(b, annulus, (0.75, 0), (0.75, 1.1), "at", (0.62, 0.55))
    outside = _shape(c, Annulus(0.45, 2), "annulus, $r_c$ > 1")
    _measure(c, outside, (0, 0.6), (2, 0.6), "$r_c$", (1.5, 0.4))
    sector = _shape(d, Sector(0.2, 0.9), "sector")
    _measure(d, sector, (0.4, 0), (0.4, 0.9), "φ", (0.5, 0.45))
    flat = _shape(e, Rectangle(0.9, 4.5), "rectangle or channel")
    _measure(e, flat, (0, 0.6), (4.5, 0.6), "depth", (2.3, 1.45))
    _measure(e, flat, (0.5, 0), (0.5, 2 * pi), "θ, up to 2π", (1, 4))
    _measure(e, flat, (4.1, pi), (4.1, pi + 0.9), "ε", (3.7, pi + 0.4))
    shell = _shape(f, Shell(0.6, 0.45), "shell or ball, cut through its axis")
    f.plot([0, 0], [-1, 1], "-.", color="0.4", linewidth=0.7)
    _measure(f, shell, (0.88, pi), (0.88, pi - 0.6), "ε", (0.75, pi - 0.3))
    _measure(f, shell, (0.65, 0), (0.65, 1), "θ", (0.78, 0.5))
    style.caption(
        figure,
        "Red: a perfect exit, of half-width ε and width w = 2εR. Orange: a partly reactive one. "
        "Black: a reflecting wall. Blue dot: a start.",
        "A bare length counts in R (length), and a bare time in R²/D (D: diffusivity).",
    )
    style.save(figure, folder, "shapes", ["png"])


if __name__ == "__main__":
    with style.styled():
        draw(Path(sys.argv[1]))
