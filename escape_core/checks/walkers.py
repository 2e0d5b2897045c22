"""Exit times by random walks.

In s = ln r a round domain is a strip with straight walls and a constant drift, along which the
direction diffuses on the circle or the sphere, and only the clock runs unevenly, as exp(2s). A
step of any length can then be reflected or absorbed exactly, by drawing the extreme of the
Brownian bridge: a wall of reactivity κ absorbs once it has pushed back by an exponential length
of mean 1/κ. Steps shrink only near an exit's edge, where it matters which part was touched.
"""

import math

import numpy as np

from escape_core.checks.walls import Walls
from escape_core.geometry.base import Geometry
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
def _on_sphere(x: float, ahead: float, aside: float, spread: float) -> float:
    """The angle from the cap's centre after a step along a great circle."""
    length = math.hypot(ahead, aside)
    arc = length * spread * math.exp(-spread * spread / 12)  # so that E cos(arc) = exp(-spread²)
    haversine = (
        math.sin((x - arc) / 2) ** 2 + math.sin(x) * math.sin(arc) * (1 - ahead / length) / 2
    )
    return 2 * math.asin(math.sqrt(min(max(haversine, 0.0), 1.0)))


@compiled
def _walk(
    rng: np.random.Generator,
    starts: Array,
    exits: Array,
    phi: float,
    width: float,
    drift: float,
    clock: float,
    kappa_far: float,
    finest: float,
    sphere: bool,
    jumps: bool,
) -> Array:
    """y runs from the exits' wall to ``width``, and time as exp(clock × y)."""
    outcomes = np.full((2, starts.shape[1]), np.nan)
    offsets = exits[0]
    widths = exits[1]
    kappas = exits[2]
    budget = 500 * MOST_STEPS
    can_fold = drift == 0 and kappa_far == 0
    for walker in range(starts.shape[1]):
        y = starts[0, walker]
        x = starts[1, walker]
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
                    x = math.acos(2 * rng.random() - 1)
                mean = (math.exp(-2 * _CORE_EXIT) - math.exp(-2 * y)) / (4 - 2 * drift)
                y = _CORE_EXIT
                t = t + rng.gamma(2 - drift / 2, mean / (2 - drift / 2))
                pace = math.exp(clock * y)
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
                x = _on_sphere(x, rng.standard_normal(), rng.standard_normal(), spread)
            else:
                x = _wrap(x + spread * rng.standard_normal(), phi)
            later = math.exp(clock * after)
            t += spread * spread * (pace + later) / 4
            y = after
            pace = later
    return outcomes


def times_and_exits(
    geometry: Geometry, start: tuple[float, float] | None, count: int, seed: np.random.SeedSequence
) -> Array:
    """Two rows, for walkers from (r, theta) or spread evenly. Exit 0 is the far wall."""
    shape = Walls.of(geometry)
    rng = np.random.default_rng(seed)
    sphere = shape.dimension == 3
    spread = rng.uniform(-1, 1, count)
    x = np.arccos(spread) if sphere else shape.phi * spread
    if start is None:
        power = shape.dimension if shape.polar else 1
        share = rng.random(count)
        r = (shape.far**power * share + shape.wall**power * (1 - share)) ** (1 / power)
    else:
        r = np.full(count, float(start[0]))
        if start[0] or not shape.polar:  # the centre lies at infinity, and has no angle
            x[:] = start[1] % (2 * shape.phi) - shape.phi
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
    starts = np.stack([y, np.abs(x) if sphere else x])
    exits = np.stack([shape.offsets, shape.half_widths, shape.kappas])
    outcomes = _walk(
        rng, starts, exits, shape.phi, width, drift, clock, kappa_far, finest, sphere, jumps
    )
    if np.isnan(outcomes).any():
        raise ValueError(
            f"walkers need more than {MOST_STEPS:,} steps each in {geometry!r}: "
            "check it by finite elements instead"
        )
    return outcomes


def exit_times(
    geometry: Geometry, start: tuple[float, float] | None, count: int, seed: np.random.SeedSequence
) -> Array:
    return np.asarray(times_and_exits(geometry, start, count, seed)[0])
