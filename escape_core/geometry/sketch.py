"""A boundary's colours, and its picture for notebooks."""

import numpy as np

from escape_core.geometry.boundary import Boundary, Kind

COLOURS = {
    Kind.WALL: "#000000",
    Kind.EXIT: "#E8002D",
    Kind.LEAKY: "#F28E00",
    Kind.FAR: "#B040D0",
    Kind.INTERFACE: "#1A9850",
    Kind.SPOT: "#00B4E6",
}


def svg(boundary: Boundary) -> str | None:
    strokes = list(boundary.strokes())
    if not strokes:
        return None
    every = np.vstack([points for _, points in strokes])
    corner = [every[:, 0].min(), every[:, 1].max()]
    size = np.ptp(every, axis=0)
    scale = 180 / size.max()
    paths = [
        '<polyline points="{}" stroke="{}" stroke-width="{}"/>'.format(
            " ".join(f"{x:.2f},{-y:.2f}" for x, y in (points - corner) * scale),
            COLOURS[piece.kind],
            4 if piece.kappa else 1.2,
        )
        for piece, points in strokes
    ]
    width, height = np.ceil(size * scale + 16).astype(int)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="-8 -8 {width} {height}" fill="none" stroke-linecap="round" '
        f'style="background:white">{"".join(paths)}</svg>'
    )
