"""What helps a search or a fit to keep to valid shapes. A shape that has no hints still works.

Here ``sets`` may hold a start's coordinates too, and a single row may stand for all.
"""

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.caps import has_many_caps, room_for
from escape_core.geometry.exits import half_wall
from escape_core.geometry.general import Plane, Walled
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.round import Hollow
from escape_core.geometry.spheres import Sphere
from escape_core.numerics.arrays import Array


def _largest(geometry: type[Geometry], name: str, sets: ParameterSets) -> Array | float:
    """The largest "eps", or number of "pores", that fits beside the other."""
    if issubclass(geometry, Sphere) and (name == "pores" or has_many_caps(sets).any()):
        return room_for(name, sets)
    if issubclass(geometry, Plane) and "pores" in sets:
        half = geometry.half_lengths(sets)
    elif issubclass(geometry, Walled) or (name == "pores" and not geometry.takes(name)):
        return np.inf
    else:
        half = half_wall(sets) if name == "eps" else np.array(np.pi)
    return half / sets.get("pores", 1) if name == "eps" else np.floor(half / sets["eps"])


def allowed_range(
    geometry: type[Geometry], name: str, sets: ParameterSets
) -> tuple[Array | float, Array | float]:
    """The bounds that the other parameters set on one."""
    if name in ("eps", "pores"):
        return -np.inf, _largest(geometry, name, sets)
    if name == "phi" and "phi" in sets:
        return np.where(np.isinf(sets["eps"]), 0, sets["eps"]), np.pi
    if name != geometry.thickness_axis or "r" not in sets:
        return -np.inf, np.inf
    r = sets["r"]  # the far wall must not pass the start
    if name == "depth":
        return r, np.inf
    return np.where(r > 1, r, -np.inf), np.where(r < 1, r, np.inf)


def finest_feature(geometry: type[Geometry], sets: ParameterSets) -> Array:
    """The thickness below which the domain acts as if it had none."""
    if not issubclass(geometry, Hollow):
        return sets.column("eps", np.inf)
    phi = half_wall(sets)
    eps = np.minimum(sets["eps"], phi)
    feature = np.minimum(np.minimum(eps, np.abs(phi - eps)), 1 / (1e-9 + np.abs(sets["mu"])))
    if "theta" not in sets:
        return feature
    from_edge = np.abs(np.abs(sets["theta"] % (2 * phi) - phi) - eps)
    return np.minimum(feature, np.maximum(from_edge, 1e-3))
