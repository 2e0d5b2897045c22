"""What the shapes share that can become a `Solid`."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from escape_core.geometry.caps import count_pores, has_many_caps
from escape_core.geometry.exits import count_exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import EVEN
from escape_core.geometry.regions import is_present, region_columns
from escape_core.geometry.space.level_sets import Quadric, Wall
from escape_core.geometry.space.solid import MOST_PORES, Solid, pore_centres
from escape_core.geometry.spread_starts import spot_fields
from escape_core.geometry.traps import trap_columns
from escape_core.numerics.arrays import Array

_LONGEST = 10.0  # times the shortest semi-axis


@lru_cache(maxsize=4)
def ellipsoid_wall(aspect: float, aspect_z: float) -> Wall:
    axes = np.array([1, aspect, aspect_z], float)
    if axes.max() > _LONGEST * axes.min() * (1 + 1e-9):
        raise ValueError(f"in 3D, no semi-axis may be more than {_LONGEST:g} times another")
    return Quadric(axes)


def solid_of(shape: Any, wall: Wall, place: Array) -> Solid:
    """For a shape with ``pores``, ``seed`` and ``centres``."""
    centres = pore_centres(wall, shape.eps, int(shape.pores), shape.seed, shape.centres, place)
    return Solid(wall, centres, *(np.full(len(centres), x) for x in (shape.eps, shape.kappa)))


def shape_error(shape: Any) -> str:
    """Why its wall and its pores cannot be built; empty if they can."""
    try:
        return str(shape.solid().overlap_error())
    except ValueError as error:
        return str(error)


def leaves_axis(sets: ParameterSets) -> Array:
    """Whether a trap, a region or a spot lies beside the z axis."""
    found = sets.full(False)
    for axis in "xy":
        found |= np.any(
            (trap_columns(sets, axis) != 0) & (trap_columns(sets, "radius") > 0), axis=1
        )
        found |= np.any((region_columns(sets, axis) != 0) & is_present(sets), axis=1)
        for spot in (spot_fields(sets, role) for role in ("start", "watch") if role in sets):
            found |= (spot[axis] != 0) & (spot["radius"] > 0)
    return found


def layout_errors(sets: ParameterSets) -> Iterator[tuple[Array, str]]:
    is_random = sets.column("seed", EVEN) != EVEN
    if "centres" in sets:
        is_placed = is_random | (sets.get("pores", 1) > 1) | (count_exits(sets) > 1)
        yield is_placed, "centres place the pores: leave out pores, seed and further exits"
    yield is_random & (count_exits(sets) > 1), "a seed places pores, not further exits"


def pore_errors(sets: ParameterSets) -> Iterator[tuple[Array, str]]:
    yield from layout_errors(sets)
    counts = sets.column("pores", 1)
    if "centres" in sets and count_pores(sets) > MOST_PORES:
        counts = np.array([len(each.points) for each in sets["centres"]])
    yield has_many_caps(sets) & (counts > MOST_PORES), f"this body may have {MOST_PORES:,} pores"
