"""A body with its exits, as the solver and the figures need it; and the rules that it must keep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from escape_core.geometry.caps import Centres, rounded_down, tree_of
from escape_core.geometry.enclosure import LEAST_GAP
from escape_core.geometry.parameters import EVEN
from escape_core.geometry.regions import Region
from escape_core.geometry.space.layouts import even_pores, random_pores
from escape_core.geometry.space.level_sets import Wall, lengths
from escape_core.geometry.spots import OUTSIDE, Spot
from escape_core.geometry.traps import Trap
from escape_core.numerics.arrays import Array

MOST_PORES = 20_000
_DENSEST_RANDOM = 0.45
_SMALLEST = 1e-3  # of the body's extent: a trap, a region or a spot
_LEAST_GAP = 0.01  # of a radius
_FARTHEST_PORE = 0.3  # from the wall, over the radius of a ball of the same area


def centre_of(ball: Trap | Region | Spot) -> Array:
    return np.array([ball.x, ball.y, ball.z], float)


def _whereabouts(wall: Wall) -> str:
    """For a message about a place, if the body lies away from the origin."""
    if lengths(wall.centre) < 0.1 * wall.extent:
        return ""
    centre = ", ".join(f"{each:.3g}" for each in wall.centre)
    return (
        f". The body's centre is at ({centre}), in units of the length; "
        'origin = "centre" counts places from there'
    )


@dataclass(frozen=True, eq=False)
class Solid:
    """An exit is the wall within its radius of its centre, in a straight line."""

    wall: Wall
    centres: Array  # [exit, 3], on the wall
    radii: Array
    kappas: Array

    def __len__(self) -> int:
        return self.radii.size

    @cached_property
    def tree(self) -> Any:
        return tree_of(self.centres)

    @cached_property
    def is_all_exit(self) -> bool:
        farthest = lengths(self.wall.samples().points - self.centres[0]).max()
        return bool(self.radii[0] >= farthest * (1 - 1e-9))

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """For each point, the exit with the nearest edge, and how far beyond that edge it lies."""
        if np.all(self.radii == self.radii[0]):
            number = self.tree.query(points)[1]
        else:
            number = np.argmin(lengths(points[:, None] - self.centres) - self.radii, axis=1)
        return number, lengths(points - self.centres[number]) - self.radii[number]

    @cached_property
    def closest_pair(self) -> tuple[int, int, float]:
        """Of two or more exits; and the distance between those two centres."""
        distances, found = self.tree.query(self.centres, 2)
        first, second = sorted(found[np.argmin(distances[:, 1] - self.radii[found].sum(axis=1))])
        return first, second, float(lengths(self.centres[first] - self.centres[second]))

    def overlap_error(self) -> str:
        if len(self) < 2:
            return ""
        first, second, apart = self.closest_pair
        if apart >= self.radii[first] + self.radii[second]:
            return ""
        return (
            f"pores {first + 1} and {second + 1} overlap: the widest that fit have "
            f"eps = {rounded_down(apart / 2)}, in units of the length"
        )

    def inner_error(self, traps: Sequence[Trap], regions: Sequence[Region]) -> str:
        if any(each.points is not None for each in regions):
            return "off the axis, or among pores, a region must be round: give its radius"
        named: list[tuple[str, Any]] = [(f"trap {n}", x) for n, x in enumerate(traps, 1)]
        named += [(f"region {n}", x) for n, x in enumerate(regions, 1)]
        named = [(name, ball) for name, ball in named if ball.radius]
        for name, ball in named:
            depth = self.wall.depths(centre_of(ball)[None])[0]
            if ball.radius < _SMALLEST * self.wall.extent:
                return f"{name} must have a radius of at least {_SMALLEST:g} of the body's length"
            if depth <= -ball.radius:
                return f"{name} lies outside the domain{_whereabouts(self.wall)}"
            if depth < ball.radius * (1 + _LEAST_GAP):
                return f"{name} crosses or touches a wall"
        for (name, one), (other_name, other) in combinations(named, 2):
            small, large = sorted((one, other), key=lambda each: each.radius)
            apart = math.dist(centre_of(one), centre_of(other))
            is_beside = apart > large.radius + small.radius * (1 + _LEAST_GAP)
            is_within = apart < large.radius - small.radius * (1 + _LEAST_GAP)
            if not (is_beside or (is_within and isinstance(large, Region))):
                return f"{name} and {other_name} cross or touch"
        return ""

    def spot_error(self, spot: Spot, traps: Sequence[Trap]) -> str:
        if spot.radius < _SMALLEST * self.wall.extent:
            return f"the spot's radius must be at least {_SMALLEST:g} of the body's length"
        points = centre_of(spot)[None]
        if spot.column:
            heights = self.wall.centre[2] + self.wall.extent * np.linspace(-0.5, 0.5, 201)
            points = points * [1, 1, 0] + np.outer(heights, [0, 0, 1])
        depths = [
            self.wall.depths(points),
            *(lengths(points - centre_of(x)) - x.radius for x in traps if x.radius),
        ]
        is_outside = np.min(depths, axis=0).max() <= -spot.radius * (1 - LEAST_GAP)
        return OUTSIDE + _whereabouts(self.wall) if is_outside else ""


def _on_the_wall(wall: Wall, measured: Array) -> Array:
    feet = wall.nearest(measured)
    misses = lengths(feet - measured) / np.sqrt(wall.area / (4 * np.pi))
    if misses.max() > _FARTHEST_PORE:
        raise ValueError(
            f"pore {misses.argmax() + 1} lies far from the wall, by {misses.max():.0%} of the "
            f"body's radius: check the centres' unit and origin{_whereabouts(wall)}"
        )
    return feet


def pore_centres(
    wall: Wall, eps: float, count: int, seed: int | None, centres: Centres | None, place: Array
) -> Array:
    """A single one lies nearest to ``place``. Raises a `ValueError` if there is no room."""
    if centres is not None:
        return _on_the_wall(wall, np.array(centres.points))
    if count == 1:
        return wall.nearest(place[None])
    covered = count * np.pi * eps**2 / wall.area
    if covered > 1:
        raise ValueError(
            f"the pores overlap, since they would cover {covered:.0%} of the wall: each is "
            f"{2 * eps:.3g} wide, and the body {wall.extent:.3g} long, in units of the length"
        )
    if seed in (None, EVEN):
        return even_pores(wall, count)
    if (
        covered <= _DENSEST_RANDOM
        and len(x := random_pores(wall, count, 2 * eps, int(seed or 0))) == count
    ):
        return x
    raise ValueError(
        f"there is no room for so many pores at random: they would cover {covered:.0%} "
        f"of the wall, and the limit is about {_DENSEST_RANDOM:.0%}"
    )
