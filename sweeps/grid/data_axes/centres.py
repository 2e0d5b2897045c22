"""The axis `centres`: measured places of pores."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.caps import Centres
from escape_core.geometry.parameters import MOST_PORES
from escape_core.numerics.arrays import Array
from sweeps.grid.cases import Cases
from sweeps.grid.data_axes.base import Column, DataAxis, Typed, geometries_in
from sweeps.reading.centres import MIXED, Layouts, joined, read_centres
from sweeps.reading.errors import InputError
from sweeps.reading.named_data import NamedData
from sweeps.reading.tables import TEXT


class CentresAxis(DataAxis[Layouts]):
    name = "centres"
    group = "pore_centres"
    help = "A table of the pores' x, y and z; on a sphere, about its centre."
    rows_pick_by_name = False

    read = staticmethod(read_centres)
    joined = staticmethod(joined)

    def scaled(self, data: Layouts, names: Array, size: Any, others: Mapping[str, Array]) -> Array:
        spare = next(iter(data.by_name.values()))  # for rows that are invalid already
        columns = np.broadcast_arrays(names, np.nan_to_num(size, nan=1.0))
        rows = list(zip(*(column.tolist() for column in columns), strict=True))
        read = {row: data.by_name.get(row[0], spare) for row in set(rows)}
        distinct = {row: x if row[1] in (0, 1) else x.scaled(1 / row[1]) for row, x in read.items()}
        return np.array([distinct[row] for row in rows], object)

    def own_length(self, data: Layouts, typed: Typed, cases: Cases | None) -> tuple[Layouts, str]:
        """Their unit counts only beside another shape than a sphere, and only under units."""
        kinds = (GEOMETRIES[name] for name in geometries_in(typed, cases))
        if not any(kind.takes(self.name) and not kind.is_round for kind in kinds):
            return replace(data, unit=""), ""
        if data.unit == MIXED:
            raise InputError("the files of centres have units that do not match: use one for all")
        has_units = {*typed, *(cases.axes if cases else ())} & {"length", "diffusivity"}
        return replace(data, unit=data.unit if has_units else "", are_directions=False), ""

    def beside(
        self, data: Layouts, as_read: Mapping[str, Any], others: Mapping[str, Any]
    ) -> Layouts:
        """Bare numbers are in a stack's own coordinates, whatever the sweep's length."""
        return replace(data, unit=data.unit or getattr(others.get("body"), "unit", ""))

    def units(self, data: Layouts, length_unit: str, given: Collection[str]) -> dict[str, str]:
        return {self.name: data.unit} if data.unit else {}

    def definition(self, data: Layouts) -> dict[str, Any]:
        return {"centres_unit": data.unit} if data.unit else {}

    def columns(self, data: Layouts) -> dict[str, Column]:
        layouts = [each.points for each in data.by_name.values()]
        columns = {
            "name": Column("layout", np.array(list(data.by_name), TEXT), "name of the layout"),
            "count": Column("layout", np.array(list(map(len, layouts))), "number of its pores"),
        }
        for name, values in zip("xyz", np.vstack(layouts).T, strict=True):
            columns[name] = Column("pore", values, f"{name}, layout after layout")
        return columns

    def from_columns(self, read: Callable[[str], Array], definition: Mapping[str, Any]) -> Layouts:
        points = np.column_stack([read(name) for name in "xyz"])
        layouts = map(Centres.of, np.split(points, np.cumsum(read("count"))[:-1]))
        by_name = dict(zip(read("name").tolist(), layouts, strict=True))
        return Layouts(by_name, definition.get("centres_unit", ""))

    def warnings(self, data: Layouts) -> Iterator[str]:
        yield from data.warnings
        for name, each in data.by_name.items():
            if data.are_directions and (warning := each.warning()):
                yield f"{name}: {warning}."


def most_pores(axes: Mapping[str, Array], layouts: NamedData[Any] | None) -> int:
    """That any valid parameter set has."""
    if layouts:
        return max(len(each.points) for each in layouts.by_name.values())
    counts = np.asarray(axes.get("pores", 1))
    return int(np.max(counts, where=counts <= MOST_PORES, initial=1))
