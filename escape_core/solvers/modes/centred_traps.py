"""Which parameter sets stay separable: a trap may be absent, or be the core of a round shape."""

from collections.abc import Iterator

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import count_exits, half_wall
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.symmetry import general_form
from escape_core.geometry.traps import count_traps, is_centred, trap_columns
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows
from escape_core.solvers.modes.concentric import is_concentric

# Some rows; their geometry and parameter sets without traps; and which of the traps is the core.
Separated = tuple[Array, type[Geometry], ParameterSets, tuple[bool, ...]]


def _with_closed_exit(sets: ParameterSets) -> ParameterSets:
    """An exit of no width is a wall, like a closed one of any width."""
    is_shut = sets["eps"] == 0
    if not is_shut.any():
        return sets
    eps = np.where(is_shut, half_wall(sets), sets["eps"])
    return sets | {"eps": eps, "kappa": np.where(is_shut, 0.0, sets.get("kappa", np.inf))}


def is_separable(geometry: type[Geometry], sets: ParameterSets) -> Array:
    """Whether each parameter set's traps, if it has any, leave it so."""
    has_modes = geometry.is_separable and "eps" in sets
    if not has_modes or not (hasattr(geometry, "domains") or geometry.frame(sets)):
        return sets.full(False)
    result = (sets["eps"] > 0) | (count_exits(sets) == 1)
    result &= is_concentric(geometry, sets)
    if count_traps(sets):
        may_be_core = geometry.is_round & (sets.column("r_c", 0) == 0)
        is_core = is_centred(sets) & may_be_core[:, None]
        result &= np.all((trap_columns(sets, "radius") > 0) == is_core, axis=1)
    return result


def separable_sets(geometry: type[Geometry], sets: ParameterSets) -> Iterator[Separated]:
    """Of parameter sets that are all separable."""
    rows = np.arange(sets.count)
    if not count_traps(sets) and sets["eps"].all():
        yield rows, geometry, sets, ()
        return
    radius = trap_columns(sets, "radius")
    is_core = radius > 0
    for members in equal_rows(np.column_stack([0 * rows, is_core])):
        plain = _with_closed_exit(sets.take(members))
        cores = tuple(is_core[members[0]].tolist())
        if not any(cores):
            yield members, geometry, plain, cores
            continue
        core = cores.index(True)
        walls = {"r_c": radius[members, core], "kappa_far": trap_columns(plain, "kappa")[:, core]}
        yield members, general_form(geometry)[0], plain | walls, cores
