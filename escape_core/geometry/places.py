"""One start point, in whichever coordinates it is needed."""

import math
from collections.abc import Mapping

import numpy as np

from escape_core.geometry import caps
from escape_core.geometry.base import Geometry
from escape_core.geometry.curves import Point
from escape_core.geometry.frames import Frame
from escape_core.geometry.space.level_sets import unit
from escape_core.geometry.spheres import Sphere

Coordinates = Mapping[str, float]


def plain_frame(geometry: Geometry) -> Frame | None:
    """If it is separable and has no traps or regions."""
    if any(trap.radius for trap in geometry.traps) or any(geometry.regions):
        return None
    return geometry.frame(geometry.parameter_sets())


def has_many_caps(geometry: Geometry) -> bool:
    return isinstance(geometry, Sphere) and bool(caps.has_many_caps(geometry.parameter_sets())[0])


def is_solid(geometry: Geometry) -> bool:
    return bool(geometry.needs_solid(geometry.parameter_sets())[0])


def caps_of(geometry: Geometry) -> caps.Caps | None:
    """Its pores as a map of the sphere shows them, by their directions; None if it has only one."""
    if not (geometry.dimension == 3 and caps.has_many_caps(geometry.parameter_sets())[0]):
        return None
    if isinstance(geometry, Sphere):
        return geometry.caps()
    solid = geometry.solid()
    directions = unit(solid.centres - solid.wall.centre)
    return caps.Caps(
        directions, solid.radii * math.sqrt(4 * math.pi / solid.wall.area), solid.kappas
    )


def in_r_and_theta(frame: Frame, start: Coordinates) -> Point:
    if "theta" not in start:
        r, theta = frame.from_space(np.array(start["x"]), np.array(start["y"]), start.get("z", 0.0))
        return float(r), float(theta)
    return start["r"] if "r" in start else float(frame.radii(start["r_frac"])), start["theta"]


def azimuth_of(start: Coordinates) -> float:
    return math.atan2(start["y"], start["x"]) if "x" in start else start.get("azimuth", 0.0)


def in_plane(geometry: Geometry, start: Coordinates) -> Point:
    """That of the boundary."""
    frame = geometry.frame(geometry.parameter_sets())
    if "theta" in start and frame is not None:
        x, y = frame.to_plane(*in_r_and_theta(frame, start))
        return float(x), float(y)
    if is_solid(geometry):
        return start["x"], start.get("z", 0.0)
    if geometry.dimension == 3:
        return math.hypot(start["x"], start["y"]), start.get("z", 0.0)
    return start["x"], start["y"]
