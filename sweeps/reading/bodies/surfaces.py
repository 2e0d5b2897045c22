"""A body from a file of triangles."""

import io
from importlib import import_module
from pathlib import Path

import numpy as np

from escape_core.geometry.space.forms import MOST_TRIANGLES, Surface
from sweeps.reading.bodies.collection import Bodies
from sweeps.reading.errors import InputError, missing_extra

KINDS = ("stl", "obj", "ply")
_LARGEST_FILE = 250 * MOST_TRIANGLES  # bytes, as for a text STL


def _count_triangles(data: bytes, kind: str) -> int:
    """At least so many, without reading them."""
    if kind == "obj":
        return data.count(b"\nf ")
    if kind == "stl":
        return data.count(b"endfacet") or (len(data) - 84) // 50
    stated = data[:10_000].partition(b"element face ")[2].split(maxsplit=1)
    return int(stated[0]) if stated and stated[0].isdigit() else 0


def from_surface(file: Path, kind: str) -> Bodies:
    try:
        trimesh = import_module("trimesh")
    except ImportError:
        raise missing_extra("bodies", "reading a surface") from None
    too_many = InputError(f"a surface may have {MOST_TRIANGLES:,} triangles: simplify it")
    if file.stat().st_size > _LARGEST_FILE:
        raise too_many
    data = file.read_bytes().removeprefix(b"\xef\xbb\xbf")
    if _count_triangles(data, kind) > MOST_TRIANGLES:
        raise too_many
    if kind == "obj":
        data = data.decode("utf-8", "replace").encode()
    try:
        mesh = trimesh.load_mesh(io.BytesIO(data), kind, process=False, skip_materials=True)
        vertices, faces = mesh.vertices, mesh.faces
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"this is no sound {kind.upper()} file ({error!s:.60})") from None
    if not len(faces):
        raise InputError(f"it holds no triangles: export the surface as {kind.upper()} again")
    try:
        surface = Surface.of(vertices, faces)
    except ValueError as error:
        raise InputError(str(error)) from None
    box = " × ".join(f"{each:.3g}" for each in np.ptp(surface.vertices, axis=0))
    account = f"Read {file.name}: a surface of {len(faces):,} triangles, which spans {box} units."
    return Bodies({file.stem: surface}, is_single=True, accounts=(account,))
