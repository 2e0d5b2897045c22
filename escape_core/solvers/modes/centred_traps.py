"""Which cells stay separable: a trap may be absent, or be the core of a round shape."""

from collections.abc import Iterator

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import Cells, count_exits
from escape_core.geometry.traps import count_traps, trap_columns
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows

# Some rows; their geometry and cells without traps; and which of the traps is the core.
Separated = tuple[Array, type[Geometry], Cells, tuple[bool, ...]]


def _with_closed_exit(cells: Cells) -> Cells:
    """An exit of no width is a wall, like a closed one of any width."""
    is_shut = cells["eps"] == 0
    if not is_shut.any():
        return cells
    eps = np.where(is_shut, cells.get("phi", np.pi), cells["eps"])
    return {**cells, "eps": eps, "kappa": np.where(is_shut, 0.0, cells.get("kappa", np.inf))}


def separable_cells(geometry: type[Geometry], cells: Cells) -> Iterator[Separated]:
    if not geometry.is_separable:
        return
    everyone = np.arange(cells["eps"].size)
    if not count_traps(cells) and cells["eps"].all():
        yield everyone, geometry, cells, ()
        return
    radius = trap_columns(cells, "radius")
    is_present = radius > 0
    is_core = is_present & ~np.any([trap_columns(cells, axis) != 0 for axis in "xyz"], axis=0)
    is_core &= np.reshape(geometry.is_round & (cells.get("r_c", 0 * everyone) == 0), (-1, 1))
    can_separate = np.all(is_present == is_core, axis=1)
    can_separate &= (cells["eps"] > 0) | (count_exits(cells) == 1)
    rows = np.flatnonzero(can_separate)
    for group in equal_rows(np.column_stack([0 * rows, is_core[rows]])):
        members = rows[group]
        plain = _with_closed_exit({name: values[members] for name, values in cells.items()})
        cores = tuple(is_core[members[0]].tolist())
        if not any(cores):
            yield members, geometry, plain, cores
            continue
        core = cores.index(True)
        walls = {"r_c": radius[members, core], "kappa_far": trap_columns(plain, "kappa")[:, core]}
        yield members, geometry.general_form()[0], {**plain, **walls}, cores
