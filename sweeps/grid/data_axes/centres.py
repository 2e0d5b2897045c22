"""The axis `centres`: measured places of pores on a sphere."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from escape_core.geometry.caps import Centres
from escape_core.geometry.parameters import MOST_PORES
from escape_core.numerics.arrays import Array
from sweeps.grid.data_axes.base import Column, DataAxis
from sweeps.reading.centres import Layouts, joined, read_centres
from sweeps.reading.tables import TEXT


class CentresAxis(DataAxis[Layouts]):
    name = "centres"
    group = "pore_centres"
    help = "A table of the pores' x, y and z, about the sphere's centre."
    rows_pick_by_name = False

    read = staticmethod(read_centres)
    joined = staticmethod(joined)

    def scaled(self, data: Layouts, names: Array, size: Any, others: Mapping[str, Array]) -> Array:
        """Only their directions count."""
        spare = next(iter(data.by_name.values()))  # for rows that are invalid already
        return np.array([data.by_name.get(name, spare) for name in names], object)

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
        return Layouts(dict(zip(read("name").tolist(), layouts, strict=True)))

    def warnings(self, data: Layouts) -> Iterator[str]:
        yield from data.warnings
        for name, each in data.by_name.items():
            if warning := each.warning():
                yield f"{name}: {warning}."


def most_pores(axes: Mapping[str, Array], layouts: Layouts | None) -> int:
    """That any valid parameter set has."""
    if layouts:
        return max(len(each.points) for each in layouts.by_name.values())
    counts = np.asarray(axes.get("pores", 1))
    return int(np.max(counts, where=counts <= MOST_PORES, initial=1))
