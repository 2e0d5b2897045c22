"""Exit times by Brownian dynamics in any shape.

Steps are Gaussian, and bounce off the walls like a billiard ball. Beside a wall that absorbs,
the extreme of the Brownian bridge decides, as if that wall were straight. A body of revolution is
walked in 3D, and turned back into its profile's plane after each step.

At an interface the distance from it, in units of √D, is a reflected Brownian motion on either side.
The side is a Markov chain whose clock is the reflection's push, which the bridge gives.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from escape_core.checks.segments import REACH, Segments
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.curves import Point
from escape_core.geometry.enclosure import enclosure_of, require_shapes
from escape_core.geometry.media import Media
from escape_core.geometry.regions import Region
from escape_core.geometry.spots import Spot, centre_of, weights_of
from escape_core.geometry.spread_starts import Equilibrium
from escape_core.geometry.starts import UNIFORM, Start
from escape_core.numerics.arrays import Array
from escape_core.numerics.compiled import compiled, helper

MOST_STEPS = 500_000  # for the average walker
_MOST_BOUNCES = 1000
_INSIDE = 1e-7  # of a step: how far a walker is kept from a wall

Walls = tuple[Array, Array, Array, Array]  # the segments' ends, boxes, sides and reactivities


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
def _nearest(ends: Array, boxes: Array, sides: Array, x: float, y: float, guess: int) -> int:
    """Among those of the guess's medium."""
    leaves = len(boxes) // 2
    best = guess
    least = _to_segment(ends[guess], x, y)[0]
    node = 1
    while node:
        is_near = _to_box(boxes[node], x, y) < least
        if is_near and node >= leaves and sides[node - leaves, 0] == sides[guess, 0]:
            squared = _to_segment(ends[node - leaves], x, y)[0]
            if squared < least:
                best = node - leaves
                least = squared
        node = 2 * node if is_near and node < leaves else _after(node)
    return best


@helper
def _first_hit(
    ends: Array, boxes: Array, sides: Array, medium: int, x: float, y: float, dx: float, dy: float
) -> tuple[int, float]:
    """The segment that a step crosses outwards, or -1; and the share of the step before that."""
    leaves = len(boxes) // 2
    hit = -1
    earliest = 1.0
    node = 1
    while node:
        is_near = _to_box(boxes[node], x + dx / 2, y + dy / 2) <= 0.26 * (dx * dx + dy * dy)
        if is_near and node >= leaves and sides[node - leaves, 0] == medium:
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
    walls: Walls, medium: int, x: float, y: float, dx: float, dy: float
) -> tuple[float, float, int]:
    """Where a step ends, and the perfect exit's segment that has stopped it, or -1."""
    ends, boxes, sides, kappas = walls
    for _ in range(_MOST_BOUNCES):
        hit, share = _first_hit(ends, boxes, sides, medium, x, y, dx, dy)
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


@helper
def _crossing_chance(media: Array, own: int, other: int, push: float) -> float:
    """``media`` has each one's D, partition and permeability, and the medium around it."""
    here = media[own, 1] * math.sqrt(media[own, 0])
    there = media[other, 1] * math.sqrt(media[other, 0])
    permeability = media[own if media[own, 3] == other else other, 2]
    rate = permeability * (1 / here + 1 / there)
    return there / (here + there) * -math.expm1(-rate * push / math.sqrt(media[own, 0]))


@helper
def _beside_interface(
    rng: np.random.Generator,
    walls: Walls,
    media: Array,
    wall: int,
    place: tuple[float, float, float, float, float],
    spread: float,
    is_revolved: bool,
) -> tuple[float, float, int]:
    """A step across it and then one along it, and the side that it is then on.

    ``place`` is x and y, and their distance and direction from the interface.
    """
    sides = walls[2]
    x, y, gap, nx, ny = place
    own = sides[wall, 0]
    other = sides[sides[wall, 1], 0]
    away = spread * rng.standard_normal()
    reach = math.sqrt(away * away + 2 * spread * spread * rng.standard_exponential())
    push = max((reach - away) / 2 - gap, 0.0)
    move = away + push
    variance = 1.0  # along the interface, relative to that in its own medium
    if push > 0:
        ratio = media[other, 0] / media[own, 0]
        chance = _crossing_chance(media, own, other, push)
        crosses = rng.random() < chance
        # After the first touch, it spends about half of its time on the side where it ends.
        later = (ratio if crosses else 1.0) / 2 + (1 + chance * (ratio - 1)) / 2
        variance = later + (1 - later) * _share_until(rng, gap, away, spread)
        if crosses:
            beyond = _INSIDE * spread
            x, y = x - (gap + beyond) * nx, y - (gap + beyond) * ny
            move = -(gap + move) * math.sqrt(ratio)
            wall = sides[wall, 1]
    x, y, _ = _bounced(walls, sides[wall, 0], x, y, move * nx, move * ny)
    spread *= math.sqrt(variance)
    along = spread * rng.standard_normal()
    dx = along * ny
    if is_revolved:
        dx = math.hypot(x + dx, spread * rng.standard_normal()) - x
    x, y, _ = _bounced(walls, sides[wall, 0], x, y, dx, -along * nx)
    return x, y, wall


@compiled
def _walk(
    rng: np.random.Generator,
    starts: Array,
    first_walls: Array,
    walls: Walls,
    media: Array,
    steps: Array,
    is_revolved: bool,
    period: float,
) -> Array:
    """Each walker's time, and the segment by which it leaves."""
    outcomes = np.full((2, len(starts)), np.nan)
    budget = 100 * MOST_STEPS
    ends, boxes, sides, kappas = walls
    for walker in range(len(starts)):
        wall = first_walls[walker]
        x, y = starts[walker]
        t = 0.0
        exit_ = -1
        budget += MOST_STEPS
        while exit_ < 0:
            budget -= 1
            if budget < 0:
                return outcomes
            wall = _nearest(ends, boxes, sides, x, y, wall)
            medium = sides[wall, 0]
            diffusivity = media[medium, 0]
            squared, share = _to_segment(ends[wall], x, y)
            nx, ny = _inward(ends[wall])
            gap = (x - ends[wall, 0]) * nx + (y - ends[wall, 1]) * ny
            if gap < 0 and 0 < share < 1:  # between a curve and its chord
                x += (_INSIDE * steps[wall] - gap) * nx
                y += (_INSIDE * steps[wall] - gap) * ny
                gap = 0.0
            distance = math.sqrt(squared)
            is_interface = sides[wall, 1] >= 0
            least = steps[wall]
            if is_interface:  # the step must suit the faster side too
                least /= math.sqrt(max(media[sides[sides[wall, 1], 0], 0] / diffusivity, 1.0))
            spread = max(distance / REACH, least)
            spread = min(spread, period / REACH) if period else spread
            lasts = spread * spread / 2 / diffusivity
            is_close = spread * REACH > distance * (1 + 1e-9)
            if is_close and is_interface:
                if not 0 < share < 1 and distance > _INSIDE * spread:  # beside a vertex
                    end = 2 * int(share)
                    nx, ny = (x - ends[wall, end]) / distance, (y - ends[wall, end + 1]) / distance
                    gap = distance
                place = x, y, max(gap, 0.0), nx, ny
                x, y, wall = _beside_interface(rng, walls, media, wall, place, spread, is_revolved)
                x = abs(x) if is_revolved else x
                t += lasts
                continue
            dx, dy = _step(rng, x, spread, is_revolved)
            if is_close and kappas[wall] and gap >= 0:
                away = dx * nx + dy * ny
                reach = math.sqrt(away * away + 2 * spread * spread * rng.standard_exponential())
                push = max((reach - away) / 2 - gap, 0.0)
                bearable = rng.standard_exponential() * diffusivity / kappas[wall]
                if push > bearable:
                    t += lasts * _share_until(rng, gap + bearable, away, spread)
                    exit_ = wall
                    break
                dx += push * nx
                dy += push * ny
            if is_close or is_revolved:
                x, y, exit_ = _bounced(walls, medium, x, y, dx, dy)
            else:
                x += dx
                y += dy
            x = abs(x) if is_revolved else x
            x = x % period if period else x
            t += lasts
        outcomes[0, walker] = t
        outcomes[1, walker] = exit_
    return outcomes


def _spread(media: Media, start: Start, count: int, rng: np.random.Generator) -> Array:
    """By rejection, from the box around where the start lies."""
    boundary = media.boundary
    polygon = enclosure_of(boundary).polygon
    within = start.within if isinstance(start, Equilibrium) else 0
    around = media.insides[within].polygon if within and isinstance(within, int) else polygon
    low, high = np.reshape(around.bounds, (2, 2))
    if isinstance(within, Spot) and not boundary.period:
        reach = within.radius * np.array(
            [1, np.inf if within.column and boundary.is_revolved else 1]
        )
        reach *= 1 if within.profile == "flat" else 3
        low = np.maximum(low, np.array(centre_of(within, boundary)) - reach)
        high = np.minimum(high, np.array(centre_of(within, boundary)) + reach)
    starts = np.empty((0, 2))
    while len(starts) < count:
        points = rng.uniform(low, high, (4 * count, 2))
        if boundary.is_revolved:
            points[:, 0] = high[0] * np.sqrt(rng.random(len(points)))
        points = points[require_shapes().contains_xy(polygon, *points.T)]
        if isinstance(start, Equilibrium):
            medium = media.at(points)
            weights = media.partitions[medium]
            if isinstance(within, Spot):
                weights = weights * weights_of(within, boundary, points)
            else:
                weights = weights * media.within(within)[medium]
            points = points[rng.random(len(points)) * weights.max(initial=0) < weights]
        starts = np.vstack([starts, points])
    return starts[:count]


@lru_cache(maxsize=1)
def _tables(media: Media) -> tuple[Segments, Array, Array]:
    segments = Segments.of(media.boundary, media)
    permeabilities = [media.permeability(n) if n else 0.0 for n in range(len(media))]
    parents = [media.parents.get(n, -1) for n in range(len(media))]
    table = np.column_stack([media.diffusivities, media.partitions, permeabilities, parents])
    return segments, segments.boxes(), table


def times_and_exits(
    boundary: Boundary,
    start: Point | Start | None,
    count: int,
    seed: np.random.SeedSequence,
    *,
    regions: Sequence[Region] = (),
) -> Array:
    """Two rows, for walkers from a point of the boundary's plane or from a spread start."""
    rng = np.random.default_rng(seed)
    media = Media(boundary, tuple(regions))
    segments, boxes, table = _tables(media)
    if start is None or isinstance(start, Start):
        starts = _spread(media, start or UNIFORM, count, rng)
    else:
        starts = np.tile(np.array(start, float), (count, 1))
        if boundary.period:
            starts[:, 0] %= boundary.period
        if (piece := enclosure_of(boundary).locate(starts[:1])[1][0]) >= 0:
            on = boundary.pieces[piece]
            if on.kappa == np.inf:
                return np.tile([[0.0], [on.way_out]], count)
    first_walls = np.argmax(segments.sides[:, 0] == np.arange(len(media))[:, None], axis=1)
    times, last = _walk(
        rng,
        starts,
        first_walls[media.at(starts)],
        (segments.ends, boxes, segments.sides, segments.kappas),
        table,
        segments.steps,
        boundary.is_revolved,
        boundary.period,
    )
    if np.isnan(times).any():
        raise ValueError(f"walkers need more than {MOST_STEPS:,} steps each in this shape")
    return np.array([times, segments.ways_out[last.astype(int)]])
