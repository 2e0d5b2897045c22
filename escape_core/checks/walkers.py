"""Exit times by random walks.

In s = ln r a polar domain is a strip with straight walls and a constant drift, and only the
clock runs unevenly, as exp(2s). A step of any length can then be reflected or absorbed
exactly, by drawing the extreme of the Brownian bridge. Steps shrink only near the exit's edge,
where it matters which part of the wall was touched.
"""

import math

import numpy as np

from escape_core.checks.outline import Array, Outline
from escape_core.geometry.base import Geometry
from escape_core.numerics.compiled import compiled, helper

MOST_STEPS = 50_000  # for the average walker
_SAFE = 5.0  # standard deviations of a step that count as out of reach
_CORE, _CORE_EXIT = 3.0, 1.6  # -ln r


@helper
def _fold(x: float, limit: float) -> float:
    """Reflected into [0, limit]."""
    return x if 0 <= x <= limit else abs((x + limit) % (2 * limit) - limit)


@helper
def _leave_core(rng: np.random.Generator, y: float, mu: float) -> tuple[float, float]:
    """The turn and the time in going from near a disk's centre out to `_CORE_EXIT`.

    The turn has the right first harmonic, and the time the right mean and nearly the right
    variance. What is left is of order r².
    """
    memory = (math.sqrt(1 + mu * mu / 4) - mu / 2) * (y - _CORE_EXIT)
    mean = (math.exp(-2 * _CORE_EXIT) - math.exp(-2 * y)) / (4 + 2 * mu)
    return memory * rng.standard_cauchy(), rng.gamma(2 + mu / 2, mean / (2 + mu / 2))


@compiled
def _walk(
    rng: np.random.Generator,
    depths: Array,
    angles: Array,
    eps: float,
    phi: float,
    width: float,
    drift: float,
    clock: float,
    far_absorbs: bool,
    jumps: bool,
) -> Array:
    """y runs from the exit's wall to ``width``, and time as exp(clock × y)."""
    times = np.full(depths.size, np.nan)
    budget = 500 * MOST_STEPS
    finest = 1e-4 * min(eps, width, phi - eps if eps < phi else 1.0)
    can_fold = drift == 0 and not far_absorbs
    for walker in range(depths.size):
        y, x, t = depths[walker], angles[walker], 0.0
        pace = math.exp(clock * y)
        budget += MOST_STEPS
        while True:
            budget -= 1
            if budget < 0:
                return times
            if jumps and y > _CORE:
                turn, duration = _leave_core(rng, y, -drift)
                x, y, t = _fold(x + turn, phi), _CORE_EXIT, t + duration
                pace = math.exp(clock * y)
            beside = x - eps if eps < phi else -np.inf
            spread = max(math.hypot(y, beside) / _SAFE, finest)
            if clock:  # the trapezoidal rule must follow the clock, wherever that still runs
                spread = min(spread, max(0.12, -0.06 * clock * y) / math.sqrt(1 + abs(drift) / 4))
                spread = min(spread, 0.004 + 0.2 * math.sqrt(t / pace))  # and early exits
            folds = can_fold and beside > _SAFE * spread * 0.7 and spread > width / _SAFE
            if folds:
                spread = min(spread, beside / _SAFE)
            else:
                spread = min(spread, max(y, width - y) / _SAFE, 1 / (abs(drift) + 1e-300))
            duration = spread * spread / 2
            step = drift * duration + spread * rng.standard_normal()
            if folds:  # the exit is out of reach, so any number of reflections may happen
                after = _fold(y + step, width)
            else:
                near_exit_wall = y < width / 2
                gap, away = (y, step) if near_exit_wall else (width - y, -step)
                push = 0.0
                if 2 * gap * (gap + away) < 30 * spread * spread:
                    bridge = math.sqrt(
                        away * away + 2 * spread * spread * rng.standard_exponential()
                    )
                    push = max((bridge - away) / 2 - gap, 0.0)
                if push > 0 and (beside <= 0 if near_exit_wall else far_absorbs):
                    if gap > 0:  # when, within the step, the bridge first touched the wall
                        odds = rng.wald(gap / max(abs(gap + away), 1e-6 * gap), (gap / spread) ** 2)
                        t += duration * odds / (1 + odds) * (pace + 1) / 2
                    times[walker] = t
                    break
                after = min(max(y + step + (push if near_exit_wall else -push), 0.0), width)
            x = _fold(x + spread * rng.standard_normal(), phi)
            later = math.exp(clock * after)
            t += duration * (pace + later) / 2
            y, pace = after, later
    return times


def exit_times(
    geometry: Geometry, start: tuple[float, float] | None, count: int, seed: np.random.SeedSequence
) -> Array:
    """``count`` exit times, from (r, theta) or from starts spread evenly over the area."""
    shape, rng = Outline.of(geometry), np.random.default_rng(seed)
    if start is None:
        power = 2 if shape.polar else 1
        share = rng.random(count)
        r = (shape.far**power * share + shape.wall**power * (1 - share)) ** (1 / power)
        x = shape.phi * rng.random(count)
    else:
        r = np.full(count, float(start[0]))
        x = np.full(count, abs(start[1] % (2 * shape.phi) - shape.phi))
    if shape.is_ring:  # a strip whose whole wall is the exit
        length = shape.phi - shape.eps
        y = np.maximum(x - shape.eps, 0)
        return _walk(rng, y, x, 1.0, 1.0, length, 0.0, 0.0, False, False) if length else 0 * y
    y, width, drift, clock = shape.wall - r, shape.wall, 0.0, 0.0
    if shape.polar:
        side = 1.0 if shape.far > 1 else -1.0
        width = abs(math.log(shape.far)) if shape.far else 1000.0
        # The centre lies at infinity. A start there only has to forget its angle.
        x = np.where(r == 0, shape.phi * rng.random(count), x)
        y = np.minimum(np.abs(np.log(np.where(r == 0, 1e-3, r))), width)
        drift, clock = side * shape.mu, 2 * side
    # Without an outward drift to bring them back, walkers would linger near the centre.
    jumps = shape.is_disk and shape.mu <= 0.5
    times = _walk(rng, y, x, shape.eps, shape.phi, width, drift, clock, shape.far_absorbs, jumps)
    if np.isnan(times).any():
        raise ValueError(
            f"walkers need more than {MOST_STEPS:,} steps each in {geometry!r}: "
            "check it by finite elements instead"
        )
    return times
