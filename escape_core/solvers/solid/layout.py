"""What a mesh in three dimensions must follow, and how the exits are put on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from escape_core.geometry.boundary import Boundary
from escape_core.geometry.media import Media
from escape_core.geometry.regions import Region
from escape_core.geometry.space.level_sets import Wall, lengths
from escape_core.geometry.space.solid import Solid, centre_of
from escape_core.geometry.spots import Spot
from escape_core.geometry.traps import Trap
from escape_core.numerics.arrays import Array
from escape_core.solvers.mesh.domain import Domain

MOST_MESHED = 8  # exits whose rims are edges of the mesh
_SMALL = 0.06  # of the body's radius
_SMALLEST_MESHED = 2e-3  # of the body's radius
_LEAST_GAP = 0.1  # of a radius, between two such exits

Ball = tuple[float, float, float, float]  # x, y, z and the radius


def has_meshed_exits(solid: Solid) -> bool:
    """Otherwise its exits are small pores, or it is all one exit, or has none."""
    if len(solid) > MOST_MESHED or solid.is_all_exit or not solid.radii.any():
        return False
    if len(solid) > 1 and solid.radii.max() < _SMALL * solid.wall.radius:
        return bool(np.ptp(solid.radii) > 0.1 * solid.radii.min() or len({*solid.kappas}) > 1)
    if len(solid) > 1:
        first, second, apart = solid.closest_pair
        if apart < (1 + _LEAST_GAP / 2) * (solid.radii[first] + solid.radii[second]):
            return False
    return bool(solid.radii.max() >= _SMALLEST_MESHED * solid.wall.radius)


@dataclass(frozen=True)
class _Inside:
    region: Region

    @property
    def extent(self) -> float:
        return 2 * self.region.radius

    def contains(self, points: Array) -> Array:
        return lengths(points - centre_of(self.region)) <= self.region.radius * (1 + 1e-12)


class RoundMedia(Media):
    @cached_property
    def insides(self) -> dict[int, Any]:
        numbered = sorted(enumerate(self.regions, 1), key=lambda item: -item[1].radius)
        return {number: _Inside(region) for number, region in numbered if region.radius}

    def _point_of(self, number: int) -> Array:
        region = self.regions[number - 1]
        return np.asarray(centre_of(region) + np.array([[region.radius, 0, 0]]))


def round_media(regions: tuple[Region, ...]) -> RoundMedia:
    return RoundMedia(Boundary((), interfaces=((),) * len(regions)), regions)


def squared_distance(spot: Spot, x: Any, y: Any, z: Any) -> Any:
    return (x - spot.x) ** 2 + (y - spot.y) ** 2 + (0.0 if spot.column else 1.0) * (z - spot.z) ** 2


@dataclass(frozen=True)
class Plan:
    """All that decides a mesh, and so the key under which it is kept."""

    wall: Wall
    size: float  # of the wall's triangles
    exits: tuple[Ball, ...]  # those that are meshed
    traps: tuple[Ball, ...]
    regions: tuple[Ball, ...]
    spots: tuple[Spot, ...]
    layers: int  # along the rims
    detail: float = 0.08  # of the body's radius: the least triangles that follow a bend


def ball_of(given: Trap | Region) -> Ball:
    return given.x, given.y, given.z, given.radius


@dataclass(frozen=True)
class SolidDomain(Domain):
    """The mesh numbers its ways out on its own: the whole wall or the meshed exits, then traps."""

    plan: Plan
    regions: tuple[Region, ...]
    reactivities: tuple[float, ...]  # of those ways out, from 1 on

    @cached_property
    def media(self) -> Media:
        return round_media(self.regions)

    @property
    def unmeshed_spots(self) -> tuple[Spot, ...]:
        return self.plan.spots

    @property
    def kappas(self) -> dict[int | None, float]:
        return {way: kappa for way, kappa in enumerate(self.reactivities, 1) if kappa}

    @property
    def extent(self) -> float:
        return self.plan.wall.extent

    @property
    def measure(self) -> float:
        return self.plan.wall.volume / self.extent

    def number_of(self, within: int | Spot) -> int | None:
        return None if isinstance(within, Spot) else within

    def spot_weights(self, spot: Spot, points: Array) -> Array:
        squares = squared_distance(spot, *points.T) / spot.radius**2
        return np.exp(-2 * squares) if spot.profile == "gaussian" else 1.0 * (squares <= 1 + 1e-12)


def plan_for(
    solid: Solid,
    traps: tuple[Trap, ...],
    regions: tuple[Region, ...],
    spots: tuple[Spot, ...],
    rtol: float,
) -> Plan:
    wall = solid.wall
    inner = tuple(map(ball_of, traps)), tuple(map(ball_of, regions)), spots
    is_rough = rtol >= 5e-3
    if has_meshed_exits(solid):
        exits = tuple(map(tuple, np.column_stack([solid.centres, solid.radii]).tolist()))
        layers = 2 if is_rough else 3 if rtol >= 5e-4 else 4
        return Plan(wall, 0.4 * wall.radius, exits, *inner, layers)
    # The pores within reach of each other would grow with the square of their number.
    halvings = math.floor(math.log2(max(len(solid) / 2500, 1)))
    size = max(0.18 * 0.85**halvings * wall.radius, math.sqrt(wall.area / 1200))
    return Plan(wall, size, (), *inner, 0)
