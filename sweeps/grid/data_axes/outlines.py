"""The axis `outline`: traced walls, perhaps in the pixels of a calibrated image."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.small_holes import with_small_holes_filled
from escape_core.geometry.tracing import Polygon, Tracing
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES
from sweeps.grid.cases import Cases
from sweeps.grid.data_axes.base import Column, DataAxis, Typed, geometries_in
from sweeps.reading.errors import InputError
from sweeps.reading.outlines.collection import PIXEL, Outlines, unusable
from sweeps.reading.outlines.files import joined, read_outlines
from sweeps.reading.tables import TEXT
from sweeps.reading.unit_names import conversion

_LARGEST_USUAL_PIXEL = 20.0  # µm


class OutlineAxis(DataAxis[Outlines]):
    name = "outline"
    group = "outlines"
    help = "A mask, a table of points, or outlines from ImageJ, Cellpose, napari or QuPath."
    measures = ("area", "perimeter")

    read = staticmethod(read_outlines)
    joined = staticmethod(joined)

    def scaled(self, data: Outlines, names: Array, size: Any, others: Mapping[str, Array]) -> Array:
        """Also without the holes that the smoothing cannot hold."""
        has_holes = any(each.holes for each in data.by_name.values())
        smoothing = np.nan_to_num(others.get("smoothing", 0.0) * has_holes)
        columns = np.broadcast_arrays(names, np.nan_to_num(size, nan=1.0), smoothing)
        rows = list(zip(*(column.tolist() for column in columns), strict=True))

        def tracing(name: str, unit: float, width: float) -> Tracing:
            read = data.by_name.get(name) or unusable("outline is missing")
            scaled = read if unit in (0, 1) else read.scaled(1 / unit)
            return with_small_holes_filled(scaled, width) if width else scaled

        distinct = {row: tracing(*row) for row in set(rows)}
        return np.array([distinct[row] for row in rows], object)

    def columns(self, data: Outlines) -> dict[str, Column]:
        tracings = list(data.by_name.values())
        rings = [
            (index, number, ring)
            for index, tracing in enumerate(tracings)
            for number, ring in enumerate((tracing.points, *tracing.holes))
        ]
        points = np.vstack([np.reshape(ring, (-1, 2)) for *_, ring in rings])
        owners, numbers, sizes = np.array([(i, n, len(ring)) for i, n, ring in rings]).T
        problems = np.array([tracing.problem for tracing in tracings], TEXT)
        return {
            "name": Column("outline", np.array(list(data.by_name), TEXT), "name of the outline"),
            "problem": Column("outline", problems, "why it could not be read"),
            "ring_outline": Column("ring", owners, "index of the ring's outline"),
            "ring_hole": Column("ring", numbers, "0 for the wall, or the hole's number"),
            "ring_points": Column("ring", sizes, "number of the ring's points"),
            "x": Column("point", points[:, 0], "x, ring after ring", data.unit or "1"),
            "y": Column("point", points[:, 1], "y, ring after ring", data.unit or "1"),
        }

    def definition(self, data: Outlines) -> dict[str, Any]:
        return {"outline_unit": data.unit}

    def from_columns(self, read: Callable[[str], Array], definition: Mapping[str, Any]) -> Outlines:
        points = list(zip(read("x").tolist(), read("y").tolist(), strict=True))
        ends = np.cumsum([0, *read("ring_points")])
        names = read("name").tolist()
        rings: list[list[Polygon]] = [[] for _ in names]
        for owner, (first, last) in zip(read("ring_outline"), pairwise(ends), strict=True):
            rings[owner].append(tuple(points[first:last]))
        rows = zip(names, rings, read("problem").tolist(), strict=True)
        tracings = {name: Tracing(wall, tuple(holes), why) for name, (wall, *holes), why in rows}
        return Outlines(tracings, definition["outline_unit"])

    def own_length(self, data: Outlines, typed: Typed, cases: Cases | None) -> tuple[Outlines, str]:
        """A calibrated image's pixel, if the user gives a diffusivity in units and no length."""
        axes = {name: values for name, (values, _) in typed.items()} | (cases.axes if cases else {})
        units = {name: unit for name, (_, unit) in typed.items()}
        units |= {name: cases.units.get(name, "") for name in cases.axes} if cases else {}
        # Beside another shape, a pixel's size would become that shape's radius.
        are_traced = all(GEOMETRIES[name].takes(self.name) for name in geometries_in(typed, cases))
        is_wanted = "length" not in axes and conversion(units.get("diffusivity", ""), "µm^2/s")
        if not (data.pixel_size.unit and are_traced and is_wanted):
            return data, ""
        bare = [name for name, unit in units.items() if not unit and AXES[name].dimension == (1, 0)]
        bare = [name for name in bare if np.any(np.isfinite(axes[name]) & (axes[name] != 0))]
        if data.pixel_widths and bare:
            raise InputError(
                f"the images' pixels differ, so {bare[0]} cannot count in pixels: give it a unit"
            )
        length = data.pixel_size.length
        if data.pixel_size.width > _LARGEST_USUAL_PIXEL:
            warning = (
                f"the image's pixel of {length} is taken as length. That is large for "
                "a microscope: if it is only a print setting, give the true length."
            )
            data = replace(data, warnings=(*data.warnings, warning))
        return data.in_one_pixel(), length

    def defaults(self, data: Outlines) -> dict[str, float]:
        return {"smoothing": data.smoothing} if data.smoothing else {}

    def units(self, data: Outlines, length_unit: str, given: Collection[str]) -> dict[str, str]:
        """A pixel is one `length`, unless that is itself counted in pixels."""
        is_in_pixels = conversion(data.unit, PIXEL) == 1
        if not data.unit or (is_in_pixels and conversion(length_unit, PIXEL) != 1):
            return {}
        return dict.fromkeys([self.name, *(self.defaults(data).keys() - {*given})], data.unit)
