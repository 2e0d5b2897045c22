"""The axis `region`: a traced first region, such as the nucleus, for each outline."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from escape_core.geometry.tracing import Tracing
from escape_core.numerics.arrays import Array
from sweeps.grid.data_axes.base import Column, DataAxis
from sweeps.grid.data_axes.outlines import OutlineAxis
from sweeps.reading.outlines.collection import Outlines, unusable
from sweeps.reading.outlines.regions import Matches, Regions, joined, matched, read_regions
from sweeps.reading.tables import TEXT

_OUTLINES = OutlineAxis()


class RegionAxis(DataAxis[Regions]):
    name = "region"
    group = "regions"
    help = "Outlines as for --outline, of which each cell gets the one inside it as a region."
    rows_pick_by_name = False

    read = staticmethod(read_regions)
    joined = staticmethod(joined)

    def beside(
        self, data: Regions, as_read: Mapping[str, Any], others: Mapping[str, Any]
    ) -> Regions:
        return (
            matched(data, as_read.get("outline"), others.get("outline")) if data.sources else data
        )

    def scaled(self, data: Regions, names: Array, size: Any, others: Mapping[str, Array]) -> Array:
        outlines = others.get("outline", np.array([None]))
        columns = np.broadcast_arrays(names, outlines, np.nan_to_num(size, nan=1.0))
        rows = list(zip(*(column.tolist() for column in columns), strict=True))

        def tracing(name: str, outline: Tracing | None, unit: float) -> Tracing:
            inside = data.by_name.get(name, Matches({})).by_outline
            read = inside.get(outline.digest if outline else "") or unusable("it is missing")
            return read if unit in (0, 1) else read.scaled(1 / unit)

        distinct = {row: tracing(*row) for row in set(rows)}
        return np.array([distinct[row] for row in rows], object)

    def columns(self, data: Regions) -> dict[str, Column]:
        """As the outlines' are, with an entry for each pair of a name and an outline."""
        pairs = [(name, *x) for name, each in data.by_name.items() for x in each.by_outline.items()]
        names, digests, tracings = zip(*pairs, strict=True)
        numbered = Outlines({str(i): each for i, each in enumerate(tracings)}, data.unit)
        return _OUTLINES.columns(numbered) | {
            "region": Column("outline", np.array(names, TEXT), "its name on the axis region"),
            "within": Column("outline", np.array(digests, TEXT), "digest of the outline around it"),
        }

    def definition(self, data: Regions) -> dict[str, Any]:
        return {"region_unit": data.unit}

    def from_columns(self, read: Callable[[str], Array], definition: Mapping[str, Any]) -> Regions:
        numbered = _OUTLINES.from_columns(read, {"outline_unit": definition["region_unit"]})
        by_name: dict[str, dict[str, Tracing]] = {}
        rows = zip(
            read("region").tolist(), read("within").tolist(), numbered.by_name.values(), strict=True
        )
        for name, digest, tracing in rows:
            by_name.setdefault(name, {})[digest] = tracing
        return Regions({name: Matches(each) for name, each in by_name.items()}, numbered.unit)

    def units(self, data: Regions, length_unit: str, given: Collection[str]) -> dict[str, str]:
        as_outlines = _OUTLINES.units(Outlines({}, data.unit), length_unit, given)
        return dict.fromkeys([self.name] * bool(as_outlines), data.unit)
