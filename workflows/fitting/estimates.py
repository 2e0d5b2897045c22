"""Maximum-likelihood values, with 95 % intervals from the profile likelihood."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize, stats

from escape_core.numerics.error_control import Array
from sweeps.reading.errors import InputError
from workflows.fitting.likelihood import IMPOSSIBLE, Likelihood

_DROP = float(stats.chi2.ppf(0.95, 1)) / 2
_GRID = {0: 1, 1: 17, 2: 9, 3: 6}  # points along each side, by the number of sides
_DIFFERENCE = 1e-4  # of a side: far above the solver's noise, and below any interval
_ON_BOUND = 1e-3
_LOOKS = 4  # places between an estimate and its bound at which a second mode is looked for


@dataclass(frozen=True)
class Peak:
    place: Array
    value: float


def _climb(likelihood: Likelihood, start: Array, sides: list[int]) -> Peak:
    """To the nearest peak along some sides of the cube. A gradient is one batch for the solver."""
    steps = np.eye(start.size)[sides]

    def negative(x: Array) -> tuple[float, Array]:
        place = start + (x - start[sides]) @ steps
        places = np.clip(place + _DIFFERENCE * np.vstack([0 * place, steps, -steps]), 0, 1)
        values = likelihood(places)
        # One-sided beside a problem that does not exist.
        places[values == IMPOSSIBLE], values = (
            place,
            np.where(values == IMPOSSIBLE, values[0], values),
        )
        spans = np.subtract(*np.split(places[1:], 2))[:, sides].diagonal()
        return -values[0] / scale, -np.subtract(*np.split(values[1:], 2)) / np.maximum(
            spans, 1e-300
        ) / scale

    scale = likelihood.data.times.size * 10.0  # so that the first step stays near
    found = optimize.minimize(
        negative,
        start[sides],
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(sides),
        options={"ftol": 1e-7 / scale},
    )
    return Peak(np.clip(start + (found.x - start[sides]) @ steps, 0, 1), -float(found.fun) * scale)


def highest(likelihood: Likelihood, near: Array, sides: list[int], *, search: bool) -> Peak:
    """The best over some sides, from ``near`` or, with ``search``, from the best of a grid."""
    places = near[None]
    if search and sides:
        grid = np.array(list(product(np.linspace(0, 1, _GRID[len(sides)]), repeat=len(sides))))
        places = np.tile(near, (len(grid) + 1, 1))
        places[1:, sides] = grid
    values = likelihood(places)
    start = Peak(places[np.argmax(values)], float(values.max()))
    if not sides or start.value == IMPOSSIBLE:
        return start
    return max(start, _climb(likelihood, start.place, sides), key=lambda peak: peak.value)


class _Higher(Exception):
    """A profile has found a better peak than the one that it was drawn around."""


def _interval_end(likelihood: Likelihood, best: Peak, side: int, bound: float) -> Peak:
    """The furthest place towards ``bound`` at which the profile is within the drop of the peak."""
    others, seen = [i for i in range(best.place.size) if i != side], {float(best.place[side]): best}

    def profile(x: float, search: bool = False) -> float:
        if x not in seen:
            near = seen[min(seen, key=lambda known: abs(known - x))].place.copy()
            near[side] = x
            seen[x] = highest(likelihood, near, others, search=search)
            if seen[x].value > best.value + 0.01:
                raise _Higher(seen[x])
        # The root of the drop is nearly linear in x.
        return float(np.sqrt(max(best.value - seen[x].value, 0)) - np.sqrt(_DROP))

    looks = np.linspace(best.place[side], bound, _LOOKS + 1).tolist()
    last = max(i for i, x in enumerate(looks) if profile(x, search=True) < 0)
    if last == _LOOKS:
        return seen[bound]
    end = optimize.brentq(profile, looks[last], looks[last + 1], xtol=1e-6)
    profile(end)
    return seen[end]


def _peak_and_ends(likelihood: Likelihood) -> tuple[Peak, list[list[Peak]]]:
    sides = list(range(len(likelihood.free)))
    best = highest(likelihood, np.full(len(sides), 0.5), sides, search=True)
    if best.value == IMPOSSIBLE:
        raise InputError("no values within the ranges of the free axes give a valid problem")
    while True:  # each round raises the likelihood, which is bounded
        try:
            return best, [
                [_interval_end(likelihood, best, side, end) for end in (0.0, 1.0)] for side in sides
            ]
        except _Higher as higher:
            best = highest(likelihood, higher.args[0].place, sides, search=False)


def _on_bound(place: Array) -> Array:
    return np.asarray((place < _ON_BOUND) | (place > 1 - _ON_BOUND))


def _at_edge(likelihood: Likelihood, place: Array) -> Array:
    """Which sides end at this place, at their range or where the problem stops being one."""
    steps = _ON_BOUND * np.eye(place.size)
    beside = likelihood(np.clip(np.vstack([place + steps, place - steps]), 0, 1))
    return np.asarray(_on_bound(place) | (beside == IMPOSSIBLE).reshape(2, -1).any(axis=0))


def estimate(likelihood: Likelihood) -> tuple[Array, dict[str, dict[str, Any]], list[str]]:
    """The best place, the estimates by axis, and what must be said about them."""
    (best, ends), names = _peak_and_ends(likelihood), np.array(likelihood.free)
    estimates, warnings, stuck = {}, [], _at_edge(likelihood, best.place)
    for side, name in enumerate(likelihood.free):
        interval, limits = (
            likelihood.bounds[side].tolist(),
            [_at_edge(likelihood, end.place) for end in ends[side]],
        )
        # An end that another axis's range has set would look like knowledge, and is none.
        others = names[(limits[0] | limits[1]) & (names != name)].tolist()
        if stuck[side]:
            warnings.append(
                f"{name} sits on an end of its range, so the data do not determine it: "
                "widen the range, if it has room."
            )
        if others:
            warnings.append(
                f"The data cannot separate {name} from {' and '.join(others)} within these ranges: "
                "fix one of them, or measure more short times."
            )
        elif not stuck[side]:
            for i, end in enumerate(ends[side]):
                interval[i] = float(likelihood.typed(end.place)[side])
                if limits[i][side]:
                    warnings.append(
                        f"The data give no {('lower', 'upper')[i]} limit for {name} "
                        "within its range."
                    )
        estimates[name] = {
            "value": float(likelihood.typed(best.place)[side]),
            "low": interval[0],
            "high": interval[1],
            "units": likelihood.sweep.scaling.unit(name),
            "determined": not (stuck[side] or limits[0].any() or limits[1].any()),
        }
    return best.place, estimates, warnings
