"""Where pores lie on any wall: evenly, or at random."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from escape_core.geometry.caps import direction, scattered, tree_of
from escape_core.geometry.space.level_sets import Quadric, Wall, dots, lengths
from escape_core.numerics.arrays import Array

_TABLE = 256  # steps in height and in azimuth
_SAMPLES_A_PORE = 20
_RELAXATIONS = 14


def _equal_area_map(axes: Array) -> Callable[[Array, Array], Array]:
    """From shares of the area, upwards and then around, to points. A ball's is Lambert's."""
    from scipy.integrate import cumulative_trapezoid
    from scipy.interpolate import RegularGridInterpolator

    shares = np.linspace(0, 1, _TABLE + 1)
    density = lengths(direction(np.arccos(2 * shares - 1)[:, None], 2 * np.pi * shares) / axes)
    around = cumulative_trapezoid(density, initial=0)
    upwards = cumulative_trapezoid(around[:, -1], initial=0)
    turns = np.array([np.interp(shares * row[-1], row, shares) for row in around])
    turn_at = RegularGridInterpolator((shares, shares), turns)

    def place(up: Array, turn: Array) -> Array:
        height = np.interp(up * upwards[-1], upwards, shares)
        return np.asarray(
            axes * direction(np.arccos(2 * height - 1), 2 * np.pi * turn_at((height, turn)))
        )

    return place


def _bisected(points: Array, weights: Array, count: int, leaning: Array) -> Array:
    """The centres of ``count`` parts of equal weight, by halving along the longest direction."""
    centres = []
    pending = [(np.arange(len(points)), count)]
    while pending:
        rows, share = pending.pop()
        centre = weights[rows] @ points[rows] / weights[rows].sum()
        if share == 1:
            centres.append(centre)
            continue
        apart = points[rows] - centre
        longest = np.linalg.eigh((apart.T * weights[rows]) @ apart)[1][:, -1]
        rows = rows[np.argsort(apart @ longest * np.copysign(1, longest[:3] @ leaning))]
        totals = np.cumsum(weights[rows])
        half = share // 2
        cut = np.clip(
            np.searchsorted(totals, totals[-1] * half / share), half, rows.size - share + half
        )
        pending += [(rows[:cut], half), (rows[cut:], share - half)]
    return np.array(centres)


def _relaxed(wall: Wall, count: int) -> Array:
    """By Lloyd's method, in a power diagram whose weights make the areas equal."""
    samples = wall.samples(max(_SAMPLES_A_PORE * count, 10_000))
    area = wall.area / count
    # With the normals, the two faces of a flat body lie apart.
    points = np.column_stack([samples.points, 0.3 * wall.radius * samples.normals])
    centres = _bisected(points, samples.weights, count, np.array([1, 2, 4]) @ wall.steps)[:, :3]
    lifts = np.zeros(count)
    lifted = np.pad(samples.points, ((0, 0), (0, 1)))
    for _ in range(_RELAXATIONS):
        centres = samples.points[samples.tree.query(centres)[1]] if not lifts.any() else centres
        owners = tree_of(np.column_stack([centres, np.sqrt(lifts - lifts.min())])).query(lifted)[1]
        areas = np.bincount(owners, samples.weights, count)
        sums = [np.bincount(owners, samples.weights * each, count) for each in samples.points.T]
        is_kept = areas > 0
        centres[is_kept] = np.transpose(sums)[is_kept] / areas[is_kept, None]
        near = samples.tree.query(centres)[1]
        normals = samples.normals[near]
        centres -= normals * dots(centres - samples.points[near], normals)[:, None]
        lifts += 0.25 * (areas - area)
    return wall.nearest(centres)


@lru_cache(maxsize=4)
def even_pores(wall: Wall, count: int) -> Array:
    """Each has the same area of the wall around it. On an ellipsoid, that is the ball's spiral."""
    if not isinstance(wall, Quadric):
        return _relaxed(wall, count)
    j = np.arange(count)
    return _equal_area_map(wall.axes)((j + 0.5) / count, j * (3 - np.sqrt(5)) / 2 % 1)


@lru_cache(maxsize=4)
def random_pores(wall: Wall, count: int, apart: float, seed: int) -> Array:
    """They may be too few, if there is no room."""
    if isinstance(wall, Quadric):
        place = _equal_area_map(wall.axes)
        return scattered(lambda rng: place(*rng.random((count, 2)).T), count, apart, seed)
    samples = wall.samples()
    totals = np.cumsum(samples.weights)
    spacing = np.sqrt(wall.area / totals.size)

    def draw(rng: np.random.Generator) -> Array:
        share, *offsets = rng.random((count, 4)).T
        near = np.searchsorted(totals, share * totals[-1])
        axes = wall.steps / lengths(wall.steps)[:, None]
        shifts = 2 * spacing * (np.transpose(offsets) - 0.5) @ axes
        shifts -= samples.normals[near] * dots(shifts, samples.normals[near])[:, None]
        return wall.projected(samples.points[near] + shifts)

    return scattered(draw, count, apart, seed)
