"""Exit times by Brownian dynamics in any shape.

Steps are Gaussian, and bounce off the walls like a billiard ball. Beside a wall that absorbs,
the extreme of the Brownian bridge decides, as if that wall were straight. A body of revolution is
walked in 3D, and turned back into its profile's plane after each step.
"""

import math
from functools import lru_cache

import numpy as np

from escape_core.checks.segments import REACH, Segments
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.curves import Point
from escape_core.geometry.regions import region_of, require_shapes
from escape_core.numerics.arrays import Array
from escape_core.numerics.compiled import compiled, helper

MOST_STEPS = 500_000  # for the average walker
_MOST_BOUNCES = 1000
_INSIDE = 1e-7  # of a step: how far a walker is kept from a wall


@helper
def _to_box(box: Array, x: float, y: float) -> float:
    """The squared distance."""
    across = max(box[0] - x, x - box[2], 0.0)
    up = max(box[1] - y, y - box[3], 0.0)
    return across * across + up * up


@helper
def _to_segment(ends: Array, x: float, y: float) -> tuple[float, float]:
    """The squared distance, and the share of the segment at which it is nearest."""
    dx = ends[2] - ends[0]
    dy = ends[3] - ends[1]
    share = min(max(((x - ends[0]) * dx + (y - ends[1]) * dy) / (dx * dx + dy * dy), 0.0), 1.0)
    return (x - ends[0] - share * dx) ** 2 + (y - ends[1] - share * dy) ** 2, share


@helper
def _inward(ends: Array) -> tuple[float, float]:
    length = math.hypot(ends[2] - ends[0], ends[3] - ends[1])
    return (ends[1] - ends[3]) / length, (ends[2] - ends[0]) / length


@helper
def _after(node: int) -> int:
    """The next one in the tree that is not below it; 0 at the end."""
    while node & 1:
        node >>= 1
    return node + 1 if node else 0


@helper
def _nearest(ends: Array, boxes: Array, x: float, y: float, guess: int) -> int:
    leaves = len(boxes) // 2
    best = guess
    least = _to_segment(ends[guess], x, y)[0]
    node = 1
    while node:
        is_near = _to_box(boxes[node], x, y) < least
        if is_near and node >= leaves:
            squared = _to_segment(ends[node - leaves], x, y)[0]
            if squared < least:
                best = node - leaves
                least = squared
        node = 2 * node if is_near and node < leaves else _after(node)
    return best


@helper
def _first_hit(
    ends: Array, boxes: Array, x: float, y: float, dx: float, dy: float
) -> tuple[int, float]:
    """The segment that a step crosses outwards, or -1; and the share of the step before that."""
    leaves = len(boxes) // 2
    hit = -1
    earliest = 1.0
    node = 1
    while node:
        is_near = _to_box(boxes[node], x + dx / 2, y + dy / 2) <= 0.26 * (dx * dx + dy * dy)
        if is_near and node >= leaves:
            ax, ay, bx, by = ends[node - leaves]
            outwards = (by - ay) * dx - (bx - ax) * dy
            if outwards > 0:
                share = ((by - ay) * (ax - x) - (bx - ax) * (ay - y)) / outwards
                along = (dy * (ax - x) - dx * (ay - y)) / outwards
                if -1e-9 <= share < earliest and -1e-9 <= along <= 1 + 1e-9:
                    hit = node - leaves
                    earliest = share
        node = 2 * node if is_near and node < leaves else _after(node)
    return hit, earliest


@helper
def _bounced(
    ends: Array, boxes: Array, kappas: Array, x: float, y: float, dx: float, dy: float
) -> tuple[float, float, int]:
    """Where a step ends, and the perfect exit's segment that has stopped it, or -1."""
    for _ in range(_MOST_BOUNCES):
        hit, share = _first_hit(ends, boxes, x, y, dx, dy)
        if hit < 0:
            return x + dx, y + dy, -1
        x += share * dx
        y += share * dy
        if kappas[hit] == np.inf:
            return x, y, hit
        nx, ny = _inward(ends[hit])
        into = 2 * (dx * nx + dy * ny)
        dx = (1 - share) * (dx - into * nx)
        dy = (1 - share) * (dy - into * ny)
    return x, y, -1


@helper
def _step(rng: np.random.Generator, x: float, spread: float, is_revolved: bool) -> Point:
    dx = rng.standard_normal()
    dy = rng.standard_normal()
    aside = rng.standard_normal() if is_revolved else 0.0
    size = spread * min(1.0, REACH / math.sqrt(dx * dx + dy * dy + 1e-300))
    if is_revolved:
        return math.hypot(x + size * dx, size * aside) - x, size * dy
    return size * dx, size * dy


@helper
def _share_until(rng: np.random.Generator, gap: float, away: float, spread: float) -> float:
    """Of a step's time, when its bridge first gets as far as ``gap``."""
    if gap <= 0:
        return 0.0
    odds = rng.wald(gap / max(abs(gap + away), 1e-6 * gap), (gap / spread) ** 2)
    return odds / (1 + odds)


@compiled
def _walk(
    rng: np.random.Generator,
    starts: Array,
    ends: Array,
    boxes: Array,
    kappas: Array,
    steps: Array,
    is_revolved: bool,
    period: float,
) -> Array:
    """Each walker's time, and the segment by which it leaves."""
    outcomes = np.full((2, len(starts)), np.nan)
    budget = 100 * MOST_STEPS
    wall = 0
    for walker in range(len(starts)):
        x, y = starts[walker]
        t = 0.0
        exit_ = -1
        budget += MOST_STEPS
        while exit_ < 0:
            budget -= 1
            if budget < 0:
                return outcomes
            wall = _nearest(ends, boxes, x, y, wall)
            squared, share = _to_segment(ends[wall], x, y)
            nx, ny = _inward(ends[wall])
            gap = (x - ends[wall, 0]) * nx + (y - ends[wall, 1]) * ny
            if gap < 0 and 0 < share < 1:  # between a curve and its chord
                x += (_INSIDE * steps[wall] - gap) * nx
                y += (_INSIDE * steps[wall] - gap) * ny
                gap = 0.0
            distance = math.sqrt(squared)
            spread = max(distance / REACH, steps[wall])
            spread = min(spread, period / REACH) if period else spread
            dx, dy = _step(rng, x, spread, is_revolved)
            lasts = spread * spread / 2
            is_close = spread * REACH > distance * (1 + 1e-9)
            if is_close and kappas[wall] and gap >= 0:
                away = dx * nx + dy * ny
                reach = math.sqrt(away * away + 2 * spread * spread * rng.standard_exponential())
                push = max((reach - away) / 2 - gap, 0.0)
                bearable = rng.standard_exponential() / kappas[wall]
                if push > bearable:
                    t += lasts * _share_until(rng, gap + bearable, away, spread)
                    exit_ = wall
                    break
                dx += push * nx
                dy += push * ny
            if is_close or is_revolved:
                x, y, exit_ = _bounced(ends, boxes, kappas, x, y, dx, dy)
            else:
                x += dx
                y += dy
            x = abs(x) if is_revolved else x
            x = x % period if period else x
            t += lasts
        outcomes[0, walker] = t
        outcomes[1, walker] = exit_
    return outcomes


def _spread_evenly(boundary: Boundary, count: int, rng: np.random.Generator) -> Array:
    polygon = region_of(boundary).polygon
    low, high = np.reshape(polygon.bounds, (2, 2))
    starts = np.empty((0, 2))
    while len(starts) < count:
        points = rng.uniform(low, high, (4 * count, 2))
        if boundary.is_revolved:
            points[:, 0] = high[0] * np.sqrt(rng.random(len(points)))
        starts = np.vstack([starts, points[require_shapes().contains_xy(polygon, *points.T)]])
    return starts[:count]


@lru_cache(maxsize=1)
def _table(boundary: Boundary) -> tuple[Segments, Array]:
    segments = Segments.of(boundary)
    return segments, segments.boxes()


def times_and_exits(
    boundary: Boundary, start: Point | None, count: int, seed: np.random.SeedSequence
) -> Array:
    """Two rows, for walkers from a point of the boundary's plane or spread evenly."""
    rng = np.random.default_rng(seed)
    segments, boxes = _table(boundary)
    if start is None:
        starts = _spread_evenly(boundary, count, rng)
    else:
        starts = np.tile(np.array(start, float), (count, 1))
        if boundary.period:
            starts[:, 0] %= boundary.period
        if (piece := region_of(boundary).locate(starts[:1])[1][0]) >= 0:
            on = boundary.pieces[piece]
            if on.kappa == np.inf:
                return np.tile([[0.0], [on.way_out]], count)
    times, last = _walk(
        rng,
        starts,
        segments.ends,
        boxes,
        segments.kappas,
        segments.steps,
        boundary.is_revolved,
        boundary.period,
    )
    if np.isnan(times).any():
        raise ValueError(f"walkers need more than {MOST_STEPS:,} steps each in this shape")
    return np.array([times, segments.ways_out[last.astype(int)]])
