"""A 3D shape's volume and surface area, each with its relative error. Traps do not count."""

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.enclosure import MEASURE_ERROR, enclosure_of
from escape_core.geometry.space.level_sets import Quadric, dots


def _of_solid(shape: Geometry, name: str) -> tuple[float, float]:
    wall = shape.solid().wall
    value = float(getattr(wall, name))
    if isinstance(wall, Quadric):
        return value, MEASURE_ERROR
    finer = wall.samples(4 * wall.samples().weights.size)
    terms = dots(finer.points - wall.centre, finer.normals) / 3 if name == "volume" else 1.0
    return value, 2 * abs(np.sum(finer.weights * terms) / value - 1) + 1e-6


def volume(shape: Geometry) -> tuple[float, float]:
    if shape.is_round:
        return 4 * np.pi / 3 * abs(1 - getattr(shape, "r_c", 0.0) ** 3), MEASURE_ERROR
    if not (walls := shape.walls()).loops:
        return _of_solid(shape, "volume")
    return float(enclosure_of(walls).measures[0]), MEASURE_ERROR


def surface_area(shape: Geometry) -> tuple[float, float]:
    if shape.is_round:
        return 4 * np.pi * max(getattr(shape, "r_c", 0.0), 1) ** 2, MEASURE_ERROR
    if not (walls := shape.walls()).loops:
        return _of_solid(shape, "area")
    return float(enclosure_of(walls).measures[1].sum()), MEASURE_ERROR
