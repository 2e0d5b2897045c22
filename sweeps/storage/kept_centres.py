"""A sweep's measured pores as arrays, in the store's group `pore_centres`."""

from collections.abc import Callable

import numpy as np

from escape_core.geometry.caps import Centres
from escape_core.numerics.arrays import Array
from sweeps.reading.centres import Layouts
from sweeps.reading.tables import TEXT
from sweeps.storage.variables import Variable

GROUP = "pore_centres"


def as_variables(layouts: Layouts) -> dict[str, Variable]:
    sets = [each.points for each in layouts.centres.values()]
    variables = {
        "name": ("layout", np.array(list(layouts.centres), TEXT), "name of the layout"),
        "count": ("layout", np.array([len(each) for each in sets]), "number of its pores"),
    }
    for name, values in zip("xyz", np.vstack(sets).T, strict=True):
        variables[name] = ("pore", values, f"{name}, layout after layout")
    return {
        f"{GROUP}/{name}": Variable((dim,), values, {"long_name": long_name})
        for name, (dim, values, long_name) in variables.items()
    }


def from_arrays(read: Callable[[str], Array], *, is_one: bool) -> Layouts:
    points = np.column_stack([read(f"{GROUP}/{name}") for name in "xyz"])
    sets = np.split(points, np.cumsum(read(f"{GROUP}/count"))[:-1])
    names = read(f"{GROUP}/name").tolist()
    return Layouts(dict(zip(names, map(Centres.of, sets), strict=True)), is_one)
