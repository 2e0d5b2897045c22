"""A section through a body, in x and z, for sketches and maps."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from escape_core.geometry.boundary import Boundary, Loop, Piece
from escape_core.geometry.curves import Arc, Line
from escape_core.geometry.regions import Region
from escape_core.geometry.space.solid import Solid
from escape_core.geometry.spots import Spot
from escape_core.geometry.traps import Trap
from escape_core.numerics.arrays import Array

_LINES = 121


def plane_of(solid: Solid) -> float:
    """The y of the section: through a single exit, and otherwise through the middle."""
    has_one = len(solid) == 1 and solid.radii[0] > 0 and not solid.is_all_exit
    y = solid.centres[0, 1] if has_one else solid.wall.centre[1]
    heights = np.quantile(solid.wall.samples().points[:, 1], [0.15, 0.85])
    return float(np.clip(y, *heights))


def _rings(solid: Solid, y: float) -> list[Array]:
    """As [point, (x, z)], the longest first."""
    from contourpy import contour_generator

    points = solid.wall.samples().points
    x, z = (
        np.mean([each.min(), each.max()]) + np.ptp(each) * np.linspace(-0.52, 0.52, _LINES)
        for each in points.T[::2]
    )
    grid = np.stack(np.broadcast_arrays(x, y, z[:, None]), axis=-1)
    values = solid.wall.values(grid.reshape(-1, 3)).reshape(_LINES, _LINES)
    return sorted(map(np.asarray, contour_generator(x, z, values).lines(0)), key=len, reverse=True)


def _pieces(solid: Solid, ring: Array, y: float) -> Iterator[Piece]:
    number, beyond = solid.nearest(np.insert((ring[1:] + ring[:-1]) / 2, 1, y, axis=1))
    for (first, last), exit_, gap in zip(pairwise(ring.tolist()), number, beyond, strict=True):
        if first != last:
            line = Line(tuple(first), tuple(last))
            is_exit = gap < 0
            yield (
                Piece.whole(line, int(exit_) + 1, solid.kappas[exit_])
                if is_exit
                else Piece.whole(line)
            )


def circle_of(ball: Trap | Region | Spot, y: float) -> Arc | None:
    square = ball.radius**2 - (ball.y - y) ** 2
    return Arc((ball.x, ball.z), square**0.5, 0.0, 2 * np.pi) if square > 0 else None


def section_of(
    solid: Solid, traps: Sequence[Trap], regions: Sequence[Region], y: float | None = None
) -> Boundary:
    y = plane_of(solid) if y is None else y
    loops: list[Loop] = [tuple(_pieces(solid, ring, y)) for ring in _rings(solid, y)]
    for way_out, trap in enumerate(traps, len(solid) + 1):
        if arc := circle_of(trap, y):
            loops.append((Piece.whole(arc, way_out, trap.kappa),))
    arcs = filter(None, (circle_of(each, y) for each in regions))
    interfaces = tuple((Piece(arc, 0.0, arc.length, is_interface=True),) for arc in arcs)
    return Boundary(tuple(loops), interfaces=interfaces, section=y)
