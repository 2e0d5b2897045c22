"""Where the caps on a sphere lie: evenly, at random, at measured centres, or one by one."""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from escape_core.geometry.exits import count_exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import EVEN, MOST_PORES, NARROWEST
from escape_core.numerics.arguments import numbers
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING

NARROWEST_CAP = 1e-7  # a direction's rounding is 1e-9 of this
WIDEST_CAP = 3.0
_DENSEST_RANDOM = 0.45  # of the sphere; random placing jams at 0.547
_DENSEST_EVEN = 0.59  # the spiral is tightest at its poles
_DRAWS_A_PORE = 400
_TOUCHING = 8 * np.pi * ROUNDING  # caps that touch may overlap by the rounding of their angles
_ONE_SIDED = 0.5  # the length of the mean direction over a hemisphere


def direction(theta: Array | float, azimuth: Array | float) -> Array:
    """Unit vectors, as [..., 3]."""
    theta, azimuth = np.broadcast_arrays(theta, azimuth)
    across = np.sin(theta)
    return np.stack([across * np.cos(azimuth), across * np.sin(azimuth), np.cos(theta)], axis=-1)


def angle_between(first: Array, second: Array) -> Array:
    """Of unit vectors; accurate near 0 and near π."""
    apart = np.linalg.norm(first - second, axis=-1)
    return np.asarray(2 * np.arctan2(apart, np.linalg.norm(first + second, axis=-1)))


def chord(angle: Array | float) -> Array:
    return np.asarray(2 * np.sin(np.minimum(angle, np.pi) / 2))


def tree_of(points: Array) -> Any:
    from scipy.spatial import KDTree  # slow to import, and rarely needed

    return KDTree(points)


@dataclass(frozen=True)
class Centres:
    """Measured points. On a sphere, only their directions from the origin count."""

    points: tuple[tuple[float, float, float], ...]

    @classmethod
    def of(cls, given: Any) -> "Centres":
        if isinstance(given, Centres):
            return given
        if isinstance(given, str) or not hasattr(given, "__len__"):
            raise ValueError(f"centres must be an array [n, 3], not {given!r:.40}")
        if len(given) > MOST_PORES:
            raise ValueError(f"a wall may have {MOST_PORES:,} pores, not {len(given):,}")
        points = numbers("centres", given)
        if points.shape[1:] != (3,) or not points.size or not np.isfinite(points).all():
            raise ValueError("centres must be finite rows of x, y and z, as an array [n, 3]")
        return cls(tuple(map(tuple, points.tolist())))

    def scaled(self, factor: float) -> "Centres":
        return Centres.of(np.multiply(self.points, factor))

    def __repr__(self) -> str:
        return f"<{len(self.points)}>"

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr(self.points).encode()).hexdigest()

    @cached_property
    def directions(self) -> Array:
        points = np.array(self.points)
        if (at_origin := np.flatnonzero(~points.any(axis=1))).size:
            raise ValueError(f"centre {at_origin[0] + 1} is the origin, which has no direction")
        points /= np.abs(points).max(axis=1, keepdims=True)
        return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))

    def warning(self) -> str:
        """Why the origin may not be the sphere's centre; empty if nothing suggests that."""
        if len(self.points) < 4 or (0, 0, 0) in self.points:
            return ""
        radii = np.linalg.norm(self.points, axis=1)
        advice = "Only their directions from it count: subtract the sphere's centre"
        if np.linalg.norm(self.directions.mean(axis=0)) > _ONE_SIDED + radii.size**-0.5 / 2:
            return f"the centres do not surround the origin. {advice}"
        low, high = np.quantile(radii, [0.05, 0.95])
        if high > 2.2 * low:
            return f"the centres lie from {low:.3g} to {high:.3g} away from the origin. {advice}"
        return self._warning_on_shape() if radii.size >= 6 and high > 1.2 * low else ""

    def _warning_on_shape(self) -> str:
        """From the ellipsoid that fits best. Voxels make z differ from both x and y."""
        points = np.array(self.points)
        weights = np.linalg.lstsq((points / np.abs(points).max()) ** 2, np.ones(len(points)))[0]
        if weights.min() <= 0:
            return ""
        x, y, z = axes = np.abs(points).max() / np.sqrt(weights)
        if max(min(x, y) / z, z / max(x, y)) < 1.25 and axes.max() < 1.8 * axes.min():
            return ""
        return (
            f"the centres lie on no sphere, but on an ellipsoid with the semi-axes {x:.3g}, "
            f"{y:.3g} and {z:.3g}. If they count in voxels, scale each column to µm"
        )


@dataclass(frozen=True, eq=False)
class Caps:
    """The exits of one sphere, each array over them."""

    centres: Array  # unit vectors
    eps: Array
    kappa: Array

    def __len__(self) -> int:
        return self.eps.size

    def take(self, rows: Array) -> "Caps":
        return Caps(self.centres[rows], self.eps[rows], self.kappa[rows])

    @property
    def is_open(self) -> Array:
        return np.asarray((self.eps > 0) & (self.kappa >= NARROWEST))

    @cached_property
    def tree(self) -> Any:
        return tree_of(self.centres)

    @cached_property
    def digest(self) -> str:
        """Of the places and sizes."""
        return hashlib.sha256(self.centres.tobytes() + self.eps.tobytes()).hexdigest()

    def nearest(self, directions: Array) -> tuple[Array, Array]:
        """For each direction, the cap with the nearest edge, and the angle to it (< 0 inside)."""
        if np.ptp(self.eps) == 0:
            number = self.tree.query(directions)[1]
        else:
            number = np.argmin(angle_between(directions[:, None], self.centres) - self.eps, axis=1)
        return number, angle_between(directions, self.centres[number]) - self.eps[number]

    def closest_pair(self) -> tuple[int, int, float]:
        """The two with the least wall between them, and the angle between their centres."""
        if np.ptp(self.eps) == 0:
            distances, found = self.tree.query(self.centres, 2)
            pair = found[np.argmin(distances[:, 1])]
        else:
            gaps = angle_between(self.centres[:, None], self.centres) - self.eps - self.eps[:, None]
            gaps[np.diag(self.eps > -1) | (self.eps * self.eps[:, None] == 0)] = np.inf
            pair = np.array(np.unravel_index(np.argmin(gaps), gaps.shape))
        first, second = sorted(pair.tolist())
        return first, second, float(angle_between(self.centres[first], self.centres[second]))

    def validation_error(self) -> str:
        if not self.is_open.any():
            return "with several caps, or centres, one must be open: eps and kappa above 0"
        present = self.eps[self.eps > 0]
        if np.any((present < NARROWEST_CAP) | (present > WIDEST_CAP)):
            return f"with several caps, each eps must be from {NARROWEST_CAP:g} to {WIDEST_CAP:g}"
        if present.size < 2:
            return ""
        first, second, apart = self.closest_pair()
        if apart >= self.eps[first] + self.eps[second] - _TOUCHING:
            return ""
        overlap = f"pores {first + 1} and {second + 1} overlap"
        if np.ptp(self.eps):
            return f"{overlap}: their two eps may add up to {rounded_down(apart)}"
        return (
            f"{overlap}: the widest that fit have eps = {rounded_down(apart / 2)}, "
            f"a width of {rounded_down(apart)} radii"
        )


def rounded_down(value: float) -> str:
    if value <= 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(value)) - 3)
    return f"{math.floor(value / unit) * unit:.4g}"


@lru_cache(maxsize=8)
def _spiral(count: int) -> Array:
    j = np.arange(count)
    return direction(np.arccos((2 * j + 1) / count - 1), j * np.pi * (3 - np.sqrt(5)))


def scattered(
    draw: Callable[[np.random.Generator], Array], count: int, least: float, seed: int
) -> Array:
    """Points in turn, less those within ``least`` of an earlier one. It may end too soon."""
    generator = np.random.default_rng(seed)
    placed = np.empty((0, 3))
    for _ in range(_DRAWS_A_PORE):
        drawn = draw(generator)
        drawn = drawn[tree_of(placed).query(drawn, distance_upper_bound=least)[0] >= least]
        is_kept = np.ones(len(drawn), bool)
        for earlier, later in sorted(tree_of(drawn).query_pairs(least)):
            is_kept[later] &= not is_kept[earlier]
        placed = np.vstack([placed, drawn[is_kept]])
        if len(placed) >= count:
            break
    return placed[:count]


@lru_cache(maxsize=8)
def _scattered(count: int, eps: float, seed: int) -> Array:
    def draw(generator: np.random.Generator) -> Array:
        height, turn = generator.random((count, 2)).T
        return direction(np.arccos(2 * height - 1), 2 * np.pi * turn)

    return scattered(draw, count, float(chord(2 * eps)), seed)


def has_many_caps(sets: ParameterSets) -> Array:
    """For the parameter sets of a ball or shell: whether they need more than one cap at θ = π."""
    is_listed = count_exits(sets) > 1 or "centres" in sets
    return np.asarray((sets.column("pores", 1) > 1) | is_listed)


def count_pores(sets: ParameterSets) -> int:
    """The most that any parameter set has."""
    if "centres" in sets:
        return max(len(each.points) for each in sets["centres"])
    return int(np.max(sets.get("pores", 1)))


def caps_in(parameters: Mapping[str, Any]) -> Caps:
    """Raises a `ValueError` if random ones find no room."""
    eps = min(parameters["eps"], np.pi)
    kappa = parameters.get("kappa", math.inf)
    count = int(parameters.get("pores", 1))
    seed = parameters.get("seed", EVEN)
    if "centres" in parameters:
        centres = parameters["centres"].directions
    elif count == 1:
        others = range(2, count_exits(parameters) + 1)
        theta = np.array([np.pi, *(parameters[f"at_{j}"] for j in others)])
        azimuth = np.array([0.0, *(parameters.get(f"azimuth_{j}", 0.0) for j in others)])
        return Caps(
            direction(theta, azimuth),
            np.array([eps, *(parameters[f"eps_{j}"] for j in others)]),
            np.array([kappa, *(parameters.get(f"kappa_{j}", math.inf) for j in others)]),
        )
    elif seed == EVEN:
        centres = _spiral(count)
    else:
        covered = count * math.sin(eps / 2) ** 2
        centres = _scattered(count, eps, int(seed)) if covered <= _DENSEST_RANDOM else np.empty(0)
        if len(centres) < count:
            raise ValueError(
                f"there is no room for so many pores at random: they would cover {covered:.0%} "
                f"of the sphere, and the limit is about {_DENSEST_RANDOM:.0%}"
            )
    return Caps(centres, np.full(len(centres), eps), np.full(len(centres), kappa))


def room_for(name: str, sets: ParameterSets) -> Array:
    """The largest "eps", or number of "pores", that is sure to fit beside the other."""
    if count_exits(sets) > 1:
        return np.array([WIDEST_CAP])
    if "centres" in sets:
        layouts = [Caps(c.directions, *np.ones((2, len(c.points)))) for c in sets["centres"]]
        return np.array([x.closest_pair()[2] / 2 if len(x) > 1 else WIDEST_CAP for x in layouts])
    is_random = sets.get("seed", EVEN) != EVEN
    covered = np.where(is_random, 0.9 * _DENSEST_RANDOM, _DENSEST_EVEN)
    if name == "pores":
        return np.maximum(np.floor(covered / np.sin(sets["eps"] / 2) ** 2), 1)
    return np.where(sets["pores"] > 1, 2 * np.arcsin(np.sqrt(covered / sets["pores"])), np.pi)
