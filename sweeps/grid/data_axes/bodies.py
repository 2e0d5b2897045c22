"""The axis `body`: stacks and surfaces in three dimensions."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.space.forms import Form, Surface, Voxels
from escape_core.numerics.arrays import Array
from sweeps.grid.cases import Cases
from sweeps.grid.data_axes.base import Column, DataAxis, Typed, geometries_in
from sweeps.reading.bodies.collection import VOXEL, Bodies
from sweeps.reading.bodies.files import BODY_KEYS, VOXEL_EXAMPLE, has_keys, joined, read_bodies
from sweeps.reading.errors import InputError, Remedy
from sweeps.reading.names import canonical
from sweeps.reading.sources import InFolder
from sweeps.reading.tables import TEXT


def with_body_keys(grid: Mapping[str, Any]) -> dict[str, Any]:
    """With the `BODY_KEYS` as parts of `body`. The keys are canonical."""
    grid = dict(grid)
    for key in (key for key in BODY_KEYS if key in grid):
        if "body" not in grid:
            raise InputError(f"{key} belongs to a body, so the grid needs body, its file")
        given = grid["body"]
        source = given.given if isinstance(given, InFolder) else given
        source = dict(source) if has_keys(source) else {"file": source}
        if key in map(canonical, source):
            raise InputError(f"{key} is given twice, in the grid and within body: keep one")
        source[key] = grid.pop(key)
        grid["body"] = replace(given, given=source) if isinstance(given, InFolder) else source
    return grid


class BodyAxis(DataAxis[Bodies]):
    name = "body"
    group = "bodies"
    help = "A 3D stack of labels (TIFF or .npy), or a surface (STL, OBJ or PLY)."
    measures = ("volume", "surface_area")

    read = staticmethod(read_bodies)
    joined = staticmethod(joined)

    def scaled(self, data: Bodies, names: Array, size: Any, others: Mapping[str, Array]) -> Array:
        columns = np.broadcast_arrays(names, np.nan_to_num(size, nan=1.0))
        rows = list(zip(*(column.tolist() for column in columns), strict=True))

        def form(name: str, unit: float) -> Form:
            read = data.by_name.get(name) or Surface.unusable("it is missing")
            return read if unit in (0, 1) else read.scaled(1 / unit)

        distinct = {row: form(*row) for row in set(rows)}
        return np.array([distinct[row] for row in rows], object)

    def columns(self, data: Bodies) -> dict[str, Column]:
        """Each body is a row of counts, and a stretch of each flat array. A voxel takes one bit."""
        bodies = list(data.by_name.values())
        counts = np.zeros((len(bodies), 5), np.int64)
        numbers, faces, bits = [np.zeros(1)], [np.zeros(1, np.int32)], [np.zeros(1, np.uint8)]
        for row, body in zip(counts, bodies, strict=True):
            if isinstance(body, Voxels):
                row[2:] = body.mask.shape
                numbers.insert(-1, np.append(body.corner, body.sizes))
                bits.insert(-1, np.packbits(body.mask))
            elif isinstance(body, Surface):
                row[:2] = len(body.vertices), len(body.faces)
                numbers.insert(-1, body.vertices.ravel())
                faces.insert(-1, body.faces.ravel())
        meanings = ("vertices", "triangles", "voxels_x", "voxels_y", "voxels_z")
        return {
            "name": Column("body", np.array(list(data.by_name), TEXT), "name of the body"),
            "problem": Column(
                "body", np.array([x.problem for x in bodies], TEXT), "why it is none"
            ),
            **{
                x: Column("body", counts[:, i], f"its number of {x}")
                for i, x in enumerate(meanings)
            },
            "lengths": Column(
                "length", np.concatenate(numbers), "vertices, or a box's corner and voxel"
            ),
            "corners": Column("corner", np.concatenate(faces), "each triangle's three vertices"),
            "bits": Column("byte", np.concatenate(bits), "each box's voxels, as [x, y, z]"),
        }

    def definition(self, data: Bodies) -> dict[str, Any]:
        return {"body_unit": data.unit}

    def from_columns(self, read: Callable[[str], Array], definition: Mapping[str, Any]) -> Bodies:
        shapes = np.column_stack([read(f"voxels_{axis}") for axis in "xyz"])
        voxels = shapes.prod(axis=1)
        stretches = (
            np.split(read(name), np.cumsum(counts))[:-1]
            for name, counts in {
                "lengths": 3 * read("vertices") + 6 * (voxels > 0),
                "corners": 3 * read("triangles"),
                "bits": -(-voxels // 8),
            }.items()
        )
        bodies: dict[str, Form] = {}
        rows = zip(read("name").tolist(), read("problem").tolist(), shapes, *stretches, strict=True)
        for name, problem, shape, lengths, corners, bits in rows:
            if shape.any():
                mask = np.unpackbits(bits, count=shape.prod()).reshape(shape).astype(bool)
                bodies[name] = Voxels(mask=mask, corner=lengths[:3], sizes=lengths[3:])
            else:
                faces = corners.reshape(-1, 3).astype(np.int32)
                bodies[name] = Surface(
                    vertices=lengths.reshape(-1, 3), faces=faces, problem=problem
                )
        return Bodies(bodies, definition["body_unit"])

    def own_length(self, data: Bodies, typed: Typed, cases: Cases | None) -> tuple[Bodies, str]:
        """Under units, a calibrated stack counts in µm. Otherwise its sizes are plain numbers."""
        names = {*typed, *(cases.axes if cases else ())}
        if not names & {"length", "diffusivity"}:
            return replace(data, unit=""), ""
        if data.unit == VOXEL:
            raise InputError(
                "the stack states no size for its voxels along all of x, y and z",
                remedy=Remedy(
                    f"add {VOXEL_EXAMPLE} to the grid", 'give, say, --voxel "0.1 x 0.1 x 0.3 µm"'
                ),
            )
        # Beside another shape, it would become that shape's radius.
        are_bodies = all(GEOMETRIES[name].takes(self.name) for name in geometries_in(typed, cases))
        return data, f"1 {data.unit}" if data.unit and are_bodies and "length" not in names else ""

    def units(self, data: Bodies, length_unit: str, given: Collection[str]) -> dict[str, str]:
        return {self.name: data.unit} if data.unit else {}
