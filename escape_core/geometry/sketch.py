"""A shape's walls and exits as lines, for plots and for notebooks."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from escape_core.geometry.exits import Exits
from escape_core.numerics.arrays import Array

if TYPE_CHECKING:
    from escape_core.geometry.base import Geometry

WALL, EXIT, LEAKY, FAR = "wall", "exit", "partly reactive exit", "reactive far wall"
COLOURS = {WALL: "#000000", EXIT: "#E8002D", LEAKY: "#F28E00", FAR: "#B040D0"}


def walls(geometry: "Geometry") -> tuple[float, float, float]:
    """r on the far wall, r on the exits' wall, and φ."""
    ((_, domain),) = geometry.domains(geometry.as_cells())
    return float(domain.far[0]), float(domain.wall[0]), float(domain.phi[0])


def to_plane(geometry: "Geometry", r: Array | float, theta: Array | float) -> tuple[Array, Array]:
    """A round shape has θ = 0 to the right, and a flat one θ across and r up."""
    r, theta = np.broadcast_arrays(r, theta)
    return (r * np.cos(theta), r * np.sin(theta)) if geometry.is_round else (theta, r)


def strokes(geometry: "Geometry", *, half: bool = False) -> Iterator[tuple[str, Array, Array]]:
    """Each line's kind, r and θ. In 3D this is a cut through the axis."""
    (far, wall, phi), cells = walls(geometry), geometry.as_cells()
    ((_, domain),) = geometry.domains(cells)
    around = np.linspace(0, phi if half else 2 * phi, 361)
    yield WALL, np.full(361, wall), around
    if far or not geometry.is_round:
        yield FAR if domain.kappa_far[0] else WALL, np.full(361, far), around
    if around[-1] < 2 * np.pi or not geometry.is_round:
        yield from ((WALL, np.array([far, wall]), np.full(2, side)) for side in around[[0, -1]])
    exits = Exits.of(cells, domain.phi)
    for at, eps, kappa in zip(exits.at[0], exits.eps[0], exits.kappa[0], strict=True):
        angles = at + eps * np.linspace(-1, 1 - half, 91)
        yield EXIT if np.isinf(kappa) else LEAKY, np.full(91, wall), angles


def svg(geometry: "Geometry") -> str:
    lines = [(kind, np.stack(to_plane(geometry, r, a), 1)) for kind, r, a in strokes(geometry)]
    every = np.vstack([points for _, points in lines])
    corner, size = [every[:, 0].min(), every[:, 1].max()], np.ptp(every, axis=0)
    scale = 180 / size.max()
    paths = [
        '<polyline points="{}" stroke="{}" stroke-width="{}"/>'.format(
            " ".join(f"{x:.2f},{-y:.2f}" for x, y in (points - corner) * scale),
            COLOURS[kind],
            1.2 if kind == WALL else 4,
        )
        for kind, points in lines
    ]
    width, height = np.ceil(size * scale + 16).astype(int)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="-8 -8 {width} {height}" fill="none" stroke-linecap="round" '
        f'style="background:white">{"".join(paths)}</svg>'
    )
