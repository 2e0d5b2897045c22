"""Netgen, as a script that answers requests on its standard input. See `mesher`."""

import os
import pickle
import sys
from typing import Any


def triangulate(points: Any, sides: Any, sizes: Any, largest: float, grading: float) -> Any:
    """The domain lies to the left of each of sides[i, end]. Points on no side become vertices."""
    from netgen.geom2d import SplineGeometry

    geometry = SplineGeometry()
    for (x, y), size in zip(points.tolist(), sizes.tolist(), strict=True):
        geometry.AppendPoint(x, y, maxh=size, name="point")
    for first, last in sides.tolist():
        geometry.Append(["line", first, last])
    mesh = geometry.GenerateMesh(maxh=largest, grading=grading, segmentsperedge=0.5)
    segments = mesh.Elements1D().NumPy()["nodes"][:, :2] - 1
    return mesh.Coordinates().copy(), mesh.Elements2D().NumPy()["nodes"][:, :3] - 1, segments


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Netgen prints
    while True:
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            answer = triangulate(*request)
        except Exception as error:
            answer = str(error)
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    main()
