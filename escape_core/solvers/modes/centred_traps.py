"""Which cells stay separable: a trap may be absent, or be the core of a round shape."""

from collections.abc import Iterator

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import Cells, count_exits
from escape_core.geometry.traps import count_traps, is_centred, trap_columns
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


def is_separable(geometry: type[Geometry], cells: Cells) -> Array:
    """Whether each cell's traps, if it has any, leave it so."""
    count = cells["eps"].size
    if not geometry.is_separable or not (hasattr(geometry, "domains") or geometry.frame(cells)):
        return np.zeros(count, bool)
    result = (cells["eps"] > 0) | (count_exits(cells) == 1)
    if count_traps(cells):
        may_be_core = geometry.is_round & (cells.get("r_c", np.zeros(count)) == 0)
        is_core = is_centred(cells) & may_be_core[:, None]
        result &= np.all((trap_columns(cells, "radius") > 0) == is_core, axis=1)
    return result


def separable_cells(geometry: type[Geometry], cells: Cells) -> Iterator[Separated]:
    """Of cells that are all separable."""
    rows = np.arange(cells["eps"].size)
    if not count_traps(cells) and cells["eps"].all():
        yield rows, geometry, cells, ()
        return
    radius = trap_columns(cells, "radius")
    is_core = radius > 0
    for members in equal_rows(np.column_stack([0 * rows, is_core])):
        plain = _with_closed_exit({name: values[members] for name, values in cells.items()})
        cores = tuple(is_core[members[0]].tolist())
        if not any(cores):
            yield members, geometry, plain, cores
            continue
        core = cores.index(True)
        walls = {"r_c": radius[members, core], "kappa_far": trap_columns(plain, "kappa")[:, core]}
        yield members, geometry.general_form()[0], {**plain, **walls}, cores
