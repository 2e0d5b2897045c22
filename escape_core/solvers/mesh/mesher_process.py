"""Netgen, as a script that answers requests on its standard input. See `mesher`."""

import ctypes
import os
import pickle
import signal
import sys
from typing import Any

_SET_PARENT_DEATH_SIGNAL = 1
_LONGEST = 120  # seconds, after which it ends itself; its parent stops it sooner, if alive


def triangulate(
    points: Any,
    sides: Any,
    copies: Any,
    sizes: Any,
    largest: float,
    grading: float,
    is_inner: Any,
    finer: Any,
) -> Any:
    """The domain lies to the left of each of sides[i, end]. Points on no side become vertices.

    A side is divided like the earlier one that ``copies`` names for it, if that is not -1. An
    inner one has the domain on both sides. ``finer`` limits the size at some places [i, (x, y, h)].
    """
    from netgen.geom2d import SplineGeometry
    from netgen.meshing import MeshingParameters

    geometry = SplineGeometry()
    for (x, y), size in zip(points.tolist(), sizes.tolist(), strict=True):
        geometry.AppendPoint(x, y, maxh=size, name="point")
    for (first, last), original, inner in zip(
        sides.tolist(), copies.tolist(), is_inner, strict=True
    ):
        if original < 0:
            geometry.Append(["line", first, last], leftdomain=1, rightdomain=int(inner))
        else:  # a copy must run the same way as its original
            geometry.Append(["line", last, first], leftdomain=0, rightdomain=1, copy=original)
    parameters = MeshingParameters(
        maxh=largest, grading=grading, segmentsperedge=0.5, parallel_meshing=False
    )
    for x, y, size in finer.tolist():
        parameters.RestrictH(x=x, y=y, z=0, h=size)
    mesh = geometry.GenerateMesh(mp=parameters)
    triangles = mesh.Elements2D().NumPy()["nodes"][:, :3] - 1
    segments = mesh.Elements1D().NumPy()["nodes"][:, :2] - 1
    edges = {(each[i - 1], each[i]) for each in triangles.tolist() for i in range(3)}
    is_reversed = [(first, last) not in edges for first, last in segments.tolist()]
    segments[is_reversed] = segments[is_reversed, ::-1]
    return mesh.Coordinates().copy(), triangles, segments


def fill(points: Any, faces: Any, parts: Any, sides: Any, largest: float) -> Any:
    """Points, tetrahedra and their domains. ``sides[part]`` are those behind and before a face."""
    from netgen.meshing import FaceDescriptor, Mesh

    mesh = Mesh(dim=3)
    mesh.AddPoints(points)
    for part, (behind, before) in enumerate(sides.tolist()):
        index = mesh.Add(FaceDescriptor(surfnr=part + 1, domin=behind, domout=before, bc=part + 1))
        mesh.AddElements(2, index, faces[parts == part].astype("int32"), base=0)
    mesh.GenerateVolumeMesh(maxh=largest, grading=0.3, optsteps3d=3)
    cells = mesh.Elements3D().NumPy()
    return mesh.Coordinates().copy(), cells["nodes"][:, :4] - 1, cells["index"].copy()


def _alarm(seconds: int) -> None:
    if hasattr(signal, "alarm"):  # its default action ends even a process that hangs in C++
        signal.alarm(seconds)


def main() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Netgen prints
    while True:
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        _alarm(_LONGEST)
        try:
            answer = (fill if request[0] == "fill" else triangulate)(*request[1:])
        except Exception as error:
            answer = str(error)
        _alarm(0)
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    main()
