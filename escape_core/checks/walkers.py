"""Exit times by Brownian dynamics in a separable shape.

In s = ln r a round domain is a strip with straight walls and a constant drift, along which the
direction diffuses on the circle or the sphere, and only the clock runs unevenly, as exp(2s). A
step of any length can then be reflected or absorbed exactly, by drawing the extreme of the
Brownian bridge: a wall of reactivity κ absorbs once it has pushed back by an exponential length
of mean 1/κ. Steps shrink only near an exit's edge, where it matters which part was touched.
"""

import math

import numpy as np
from scipy.spatial import ConvexHull

from escape_core.checks.walls import Walls
from escape_core.geometry.base import Geometry
from escape_core.geometry.caps import Caps, direction
from escape_core.geometry.parameters import MOST_EXITS
from escape_core.numerics.arrays import Array
from escape_core.numerics.compiled import compiled, helper

MOST_STEPS = 50_000  # for the average walker
_SAFE = 5.0  # standard deviations of a step that count as out of reach
_CORE = 3.0
_CORE_EXIT = 1.6  # -ln r


@helper
def _fold(x: float, limit: float) -> float:
    """Reflected into [0, limit]."""
    return x if 0 <= x <= limit else abs((x + limit) % (2 * limit) - limit)


@helper
def _wrap(x: float, phi: float) -> float:
    """Into [-φ, φ]. About a lone exit this is the same as reflecting at the sides."""
    return x if abs(x) <= phi else (x + phi) % (2 * phi) - phi


@helper
def _nearest(x: float, offsets: Array, widths: Array, phi: float) -> tuple[int, float]:
    """The nearest exit, and the angle past its edge."""
    best = 0
    beside = abs(x) - widths[0] if widths[0] < phi else -np.inf
    for j in range(1, offsets.size):
        past = abs(_wrap(x - offsets[j], phi)) - widths[j]
        if past < beside:
            best = j
            beside = past
    return best, beside


@helper
def _past_edge(place: Array, caps: Array, j: int) -> float:
    chord = math.sqrt(
        (place[0] - caps[j, 0]) ** 2 + (place[1] - caps[j, 1]) ** 2 + (place[2] - caps[j, 2]) ** 2
    )
    return 2 * math.asin(min(chord / 2, 1.0)) - caps[j, 3] if caps[j, 3] < np.pi else -np.inf


@helper
def _nearest_cap(place: Array, caps: Array, links: Array, j: int) -> tuple[int, float]:
    """The same on a sphere, by moving from cap j to a nearer neighbour while there is one."""
    beside = _past_edge(place, caps, j)
    last = -1
    while last != j:
        last = j
        for link in range(links[last], links[last + 1]):
            past = _past_edge(place, caps, links[link])
            if past < beside:
                j = links[link]
                beside = past
    return j, beside


@helper
def _turn(place: Array, ahead: float, aside: float, arc: float) -> None:
    """Move a unit vector by ``arc`` along a great circle, in the direction (ahead, aside)."""
    x, y, z = place[0], place[1], place[2]
    # Two tangents, which are well defined at both poles.
    sign = math.copysign(1.0, z)
    shear = (ahead * x + aside * y) / (1 + sign * z)
    step = math.sin(arc) / math.hypot(ahead, aside)
    stay = math.cos(arc) * (3 - x * x - y * y - z * z) / 2  # which also undoes rounding
    place[0] = stay * x + step * (ahead - shear * x)
    place[1] = stay * y + step * (aside - shear * y)
    place[2] = stay * z - step * shear * (sign + z)


@compiled
def _walk(
    rng: np.random.Generator,
    starts: Array,
    exits: Array,
    caps: Array,
    links: Array,
    phi: float,
    width: float,
    drift: float,
    clock: float,
    kappa_far: float,
    finest: float,
    sphere: bool,
    jumps: bool,
) -> Array:
    """y runs from the exits' wall to ``width``, and time as exp(clock × y).

    A start is y, and then its angle x or, on a sphere, its direction.
    """
    outcomes = np.full((2, starts.shape[1]), np.nan)
    offsets = exits[0]
    widths = exits[1]
    kappas = exits[2]
    budget = 500 * MOST_STEPS
    can_fold = drift == 0 and kappa_far == 0
    for walker in range(starts.shape[1]):
        y = starts[0, walker]
        x = starts[1, walker]
        place = starts[1:, walker].copy()
        j = 0
        t = 0.0
        pace = math.exp(clock * y)
        budget += MOST_STEPS
        while True:
            budget -= 1
            if budget < 0:
                return outcomes
            if jumps and y > _CORE:
                # Out of the core in one go. The turn has the right first harmonic, and the time
                # the right mean and nearly the right variance. What is left is of order r².
                memory = (math.sqrt(1 + sphere + drift**2 / 4) + drift / 2) * (y - _CORE_EXIT)
                if not sphere:
                    x = _wrap(x + memory * rng.standard_cauchy(), phi)
                elif rng.standard_exponential() < memory:
                    arc = math.acos(2 * rng.random() - 1)
                    _turn(place, rng.standard_normal(), rng.standard_normal(), arc)
                mean = (math.exp(-2 * _CORE_EXIT) - math.exp(-2 * y)) / (4 - 2 * drift)
                y = _CORE_EXIT
                t = t + rng.gamma(2 - drift / 2, mean / (2 - drift / 2))
                pace = math.exp(clock * y)
            if sphere:
                j, beside = _nearest_cap(place, caps, links, j)
            else:
                j, beside = _nearest(x, offsets, widths, phi)
            open_here = kappas[j] if beside <= 0 else 0.0
            spread = max(math.hypot(y, beside) / _SAFE, finest)
            after = y
            if clock:  # the trapezoidal rule must follow the clock, wherever that still runs
                spread = min(spread, max(0.12, -0.06 * clock * y) / math.sqrt(1 + abs(drift) / 4))
                spread = min(spread, 0.004 + 0.2 * math.sqrt(t / pace))  # and early exits
            if width == 0:
                if open_here:
                    outcomes[0, walker] = t
                    outcomes[1, walker] = j + 1
                    break
            elif can_fold and beside > _SAFE * spread * 0.7 and spread > width / _SAFE:
                spread = min(spread, beside / _SAFE)  # no exit is in reach, so just reflect
                after = _fold(y + spread * rng.standard_normal(), width)
            else:
                spread = min(spread, max(y, width - y) / _SAFE, 1 / (abs(drift) + 1e-300))
                step = drift * spread * spread / 2 + spread * rng.standard_normal()
                near = y < width / 2
                gap, away, kappa = (y, step, open_here) if near else (width - y, -step, kappa_far)
                push = 0.0
                if 2 * gap * (gap + away) < 30 * spread * spread:
                    reach = away * away + 2 * spread * spread * rng.standard_exponential()
                    push = max((math.sqrt(reach) - away) / 2 - gap, 0.0)
                bearable = rng.standard_exponential() / kappa if push > 0 and kappa else np.inf
                if push > bearable:
                    gap += bearable
                    if gap > 0:  # when, within the step, the bridge first got that far
                        odds = rng.wald(gap / max(abs(gap + away), 1e-6 * gap), (gap / spread) ** 2)
                        at_wall = 1.0 if near else math.exp(clock * width)
                        t += spread * spread * odds / (1 + odds) * (pace + at_wall) / 4
                    outcomes[0, walker] = t
                    outcomes[1, walker] = j + 1 if near else 0
                    break
                after = min(max(y + step + (push if near else -push), 0.0), width)
            if sphere:
                ahead = rng.standard_normal()
                aside = rng.standard_normal()
                # The factor makes E cos(arc) = exp(-spread²).
                arc = math.hypot(ahead, aside) * spread * math.exp(-spread * spread / 12)
                _turn(place, ahead, aside, arc)
            else:
                x = _wrap(x + spread * rng.standard_normal(), phi)
            later = math.exp(clock * after)
            t += spread * spread * (pace + later) / 4
            y = after
            pace = later
    return outcomes


def _links(caps: Caps) -> Array:
    """Cap j's neighbours are links[links[j] : links[j + 1]]. Of a few caps, all are."""
    count = len(caps)
    first, second = np.divmod(np.arange(count**2 if count <= MOST_EXITS else 0), count)
    if count > MOST_EXITS:
        triangles = ConvexHull(caps.centres, qhull_options="QJ").simplices
        sides = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=-1).reshape(-1, 2)
        first, second = np.unique(np.vstack([sides, sides[:, ::-1]]), axis=0).T
    return np.append(count + 1 + np.searchsorted(first, np.arange(count + 1)), second)


def times_and_exits(
    geometry: Geometry, start: tuple[float, ...] | None, count: int, seed: np.random.SeedSequence
) -> Array:
    """Two rows, for walkers from (r, theta, perhaps azimuth) or spread evenly.

    Exit 0 is the far wall.
    """
    shape = Walls.of(geometry)
    rng = np.random.default_rng(seed)
    sphere = shape.dimension == 3
    spread = rng.uniform(-1, 1, count)
    x = shape.phi * spread
    places = direction(np.arccos(spread), rng.uniform(0, 2 * np.pi, count) if sphere else 0.0)
    if start is None:
        power = shape.dimension if shape.polar else 1
        share = rng.random(count)
        r = (shape.far**power * share + shape.wall**power * (1 - share)) ** (1 / power)
    else:
        r = np.full(count, float(start[0]))
        if start[0] or not shape.polar:  # the centre lies at infinity, and has no angle
            x[:] = start[1] % (2 * shape.phi) - shape.phi
            places[:] = direction(start[1], start[2] if len(start) > 2 else 0.0)
    y = shape.wall - r
    width = shape.wall
    drift = 0.0
    clock = 0.0
    kappa_far = shape.kappa_far
    if shape.polar:
        side = 1.0 if shape.far > 1 else -1.0
        width = abs(math.log(shape.far)) if shape.far else 1000.0
        y = np.minimum(np.abs(np.log(np.where(r == 0, 1e-3, r))), width)
        drift = 0.0 if shape.is_ring else side * (shape.mu + shape.dimension - 2)
        clock = 2 * side
        kappa_far *= shape.far
    # Without an outward drift to bring them back, walkers would linger near the centre.
    jumps = shape.is_disk and drift >= -0.5
    finest = max(
        1e-4 * shape.edge_scale, min(1e-2 * shape.edge_scale, 1e-2 / shape.kappas.max(initial=1))
    )
    starts = np.stack([y, x])
    exits = np.stack([shape.offsets, shape.half_widths, shape.kappas])
    caps = np.zeros((0, 4))
    links = np.zeros(0, int)
    if shape.caps is not None:
        starts = np.vstack([y, places.T])
        caps = np.column_stack([shape.caps.centres, shape.caps.eps])
        links = _links(shape.caps)
        if len(shape.caps) > 1:
            exits = np.stack([0 * shape.caps.eps, shape.caps.eps, shape.caps.kappa])
    outcomes = _walk(
        rng,
        np.ascontiguousarray(starts),
        exits,
        caps,
        links,
        shape.phi,
        width,
        drift,
        clock,
        kappa_far,
        finest,
        sphere,
        jumps,
    )
    if np.isnan(outcomes).any():
        raise ValueError(
            f"walkers need more than {MOST_STEPS:,} steps each in {geometry!r}: "
            "check it by finite elements instead"
        )
    return outcomes
