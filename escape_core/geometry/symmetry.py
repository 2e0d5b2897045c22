"""What follows from a shape's symmetries, and from its being a special case of another."""

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import count_exits, is_full
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.places import has_many_caps
from escape_core.geometry.regions import has_only_centred_regions, has_regions
from escape_core.geometry.round import Annulus, Round
from escape_core.geometry.spheres import Shell, Sphere
from escape_core.geometry.spread_starts import has_spot, spot_fields
from escape_core.geometry.traps import has_traps, is_centred, trap_columns
from escape_core.numerics.arrays import Array


def general_form(geometry: type[Geometry]) -> tuple[type[Geometry], dict[str, float]]:
    """The geometry of which this is a special case, and the parameters that it lacks."""
    if not issubclass(geometry, Round):
        return geometry, {}
    return Shell if issubclass(geometry, Sphere) else Annulus, {"r_c": 0.0, "phi": np.pi}


def is_alike_along_wall(geometry: type[Geometry], sets: ParameterSets) -> Array:
    """Whether moving the first exit along its wall only turns or shifts the problem."""
    if issubclass(geometry, Round):
        has_only_core = np.all(is_centred(sets) == (trap_columns(sets, "radius") > 0), axis=1)
        is_alike = is_full(sets) & has_only_core & has_only_centred_regions(sets)
        for spot in (spot_fields(sets, role) for role in ("start", "watch") if role in sets):
            is_alike &= (spot["radius"] == 0) | np.all([spot[axis] == 0 for axis in "xyz"], axis=0)
            is_alike &= (spot["radius"] == 0) | ~spot["column"] | (geometry.dimension == 2)
        return is_alike & (count_exits(sets) == 1)
    return ~(has_traps(sets) | has_regions(sets) | has_spot(sets)) & geometry.periodic_in_theta


def counts_even_modes(geometry: type[Geometry], sets: ParameterSets) -> Array:
    """Whether the decay rates are only those of the modes that are even about each exit."""
    is_plain = geometry.is_separable and geometry.dimension == 2 and count_exits(sets) == 1
    return ~has_traps(sets) & ~has_regions(sets) & is_plain


def mirror_exits(shape: Geometry) -> Array | None:
    """If it is its own mirror image about θ = φ: the image of each way out, from 0 on."""
    has_others = shape.more_exits or any(trap.radius for trap in shape.traps) or any(shape.regions)
    if not shape.is_separable or has_others or has_many_caps(shape):
        return None
    return np.array([0, 1, *range(shape.wall_exits, 1, -1)])
