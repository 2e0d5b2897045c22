"""Parameters that a shape lacks, and that it cannot ignore without giving a wrong answer."""

from collections.abc import Iterator

import numpy as np

from escape_core.geometry.base import GEOMETRIES, Geometry
from escape_core.geometry.exits import is_full
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import MOVED_EXIT, PARAMETERS
from escape_core.geometry.symmetry import is_alike_along_wall
from escape_core.geometry.validation import ValidationError
from escape_core.numerics.arrays import Array


def _place_of_exit_matters(
    geometry: type[Geometry], sets: ParameterSets, from_point: bool
) -> Array:
    is_alike = is_alike_along_wall(geometry, sets) & (not from_point)
    is_whole = np.isinf(sets.column("eps", 0.0))
    is_there = sets.full(False)
    if geometry.is_round and geometry.dimension == 2 and "exit_x" in sets:
        # The point of a full circle's wall that is nearest to it is the usual one.
        is_there = (sets["exit_x"] < 0) & (sets["exit_y"] == 0) & is_full(sets)
    return ~(is_alike | is_whole | is_there)


def unmet_parameters(
    geometry: type[Geometry], sets: ParameterSets, *, from_point: bool
) -> Iterator[ValidationError]:
    """``sets`` may hold any parameters. ``from_point`` says whether a start point is given."""
    for name, values in sets.items():
        if geometry.takes(name) or not (parameter := PARAMETERS[name]).asks_for:
            continue
        matters = values != parameter.neutral
        if name == "seed":
            matters &= sets.get("pores", 1) > 1
        if parameter.asks_for == MOVED_EXIT:
            matters &= _place_of_exit_matters(geometry, sets, from_point)
        takers = ", ".join(n for n, each in GEOMETRIES.items() if each.takes(name))
        cause = f"{name} asks for {parameter.asks_for}, which the {geometry.__name__.lower()}"
        yield matters, f"{cause} cannot have: leave {name} out, or use one of {takers}"
