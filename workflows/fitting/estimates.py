"""Maximum-likelihood values, with 95 % intervals from the profile likelihood."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize, stats

from escape_core.numerics.arrays import Array
from sweeps.reading.errors import InputError
from workflows.fitting.likelihood import IMPOSSIBLE, Likelihood

_DROP = float(stats.chi2.ppf(0.95, 1)) / 2
_GRID = {0: 1, 1: 17, 2: 9, 3: 6}  # points along each side, by the number of sides
_DIFFERENCE = 1e-4  # of a side: far above the solver's noise, and below any interval
_SIMPLEX = 0.02  # of a side
_ON_BOUND = 1e-3
_LOOKS = 4  # places between an estimate and its bound at which a second mode is looked for


@dataclass(frozen=True)
class Peak:
    place: Array
    value: float
    is_converged: bool = True


def _slopes(likelihood: Likelihood, place: Array, sides: list[int]) -> tuple[float, Array]:
    """The value, and its gradient along some sides: one batch for the solver."""
    steps = _DIFFERENCE * np.eye(place.size)[sides]
    places = np.clip(place + np.vstack([np.zeros(place.size), steps, -steps]), 0, 1)
    values = likelihood(places)
    # One-sided beside a problem that does not exist.
    is_impossible = values == IMPOSSIBLE
    places[is_impossible] = place
    values[is_impossible] = values[0]
    ahead, behind = np.split(places[1:], 2)
    spans = (ahead - behind)[:, sides].diagonal()
    rises = np.subtract(*np.split(values[1:], 2))
    return values[0], rises / np.maximum(spans, 1e-300)


def _climb(likelihood: Likelihood, start: Array, sides: list[int]) -> Peak:
    """To the nearest peak along some sides of the cube."""
    scale = likelihood.data.times.size * 10.0  # so that the first step stays near
    bounds = [(0, 1)] * len(sides)
    values_met = []

    def place_of(x: Array) -> Array:
        place = start.copy()
        place[sides] = np.clip(x, 0, 1)
        return place

    def descent(x: Array) -> tuple[float, Array]:
        value, gradient = _slopes(likelihood, place_of(x), sides)
        values_met.append(value)
        return -value / scale, -gradient / scale

    options = {"ftol": 1e-7 / scale}
    result = optimize.minimize(
        descent, start[sides], jac=True, method="SLSQP", bounds=bounds, options=options
    )
    peak = Peak(place_of(result.x), -float(result.fun) * scale)
    if result.success and IMPOSSIBLE not in values_met:
        return peak
    # Gradients stall against the edge of the valid problems, where a simplex slides along it.
    x = start[sides] if peak.value < values_met[0] else peak.place[sides]
    inward = np.where(x < 0.5, _SIMPLEX, -_SIMPLEX)
    result = optimize.minimize(
        lambda x: -likelihood(place_of(x)[None])[0],
        x,
        method="Nelder-Mead",
        bounds=bounds,
        options={"initial_simplex": [x, *(x + np.diag(inward))], "xatol": 1e-4, "fatol": 1e-3},
    )
    return Peak(place_of(result.x), -float(result.fun), bool(result.success))


def highest(likelihood: Likelihood, near: Array, sides: list[int], *, search: bool) -> Peak:
    """The best over some sides, from ``near`` or, with ``search``, from the best of a grid."""
    places = near[None]
    if search and sides:
        grid = np.array(list(product(np.linspace(0, 1, _GRID[len(sides)]), repeat=len(sides))))
        places = np.tile(near, (len(grid) + 1, 1))
        places[1:, sides] = grid
    values = likelihood(places)
    start = Peak(places[np.argmax(values)], float(values.max()))
    if not sides:
        return start
    if start.value == IMPOSSIBLE:
        return start if search else highest(likelihood, near, sides, search=True)
    peak = _climb(likelihood, start.place, sides)
    return peak if peak.value >= start.value else replace(start, is_converged=peak.is_converged)


class _Higher(Exception):
    """A profile has found a better peak than the one that it was drawn around."""


def _interval_end(likelihood: Likelihood, best: Peak, side: int, bound: float) -> Peak:
    """The furthest place towards ``bound`` at which the profile is within the drop of the peak."""
    others = [i for i in range(best.place.size) if i != side]
    seen = {float(best.place[side]): best}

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


def _estimate_of(
    likelihood: Likelihood, side: int, best: Peak, ends: list[Peak]
) -> tuple[dict[str, Any], list[str]]:
    name = likelihood.free[side]
    is_stuck = _at_edge(likelihood, best.place)[side]
    at_edge = np.array([_at_edge(likelihood, end.place) for end in ends])  # [end, axis]
    # An end that another axis's range has set would look like knowledge, and is none.
    others = [each for i, each in enumerate(likelihood.free) if at_edge[:, i].any() and i != side]
    interval = likelihood.bounds[side].tolist()
    warnings = []
    if is_stuck:
        warnings.append(
            f"{name} sits on an end of its range, so the data do not determine it: "
            "widen the range, if it has room."
        )
    if others:
        warnings.append(
            f"The data cannot separate {name} from {' and '.join(others)} within these ranges: "
            "fix one of them, or measure more short times."
        )
    if not all(peak.is_converged for peak in (best, *ends)):
        warnings.append(f"The optimiser did not converge, so {name} is unsure: narrow the ranges.")
    if not warnings:
        interval = [float(likelihood.typed(end.place)[side]) for end in ends]
        for word, is_open in zip(("lower", "upper"), at_edge[:, side], strict=True):
            if is_open:
                warnings.append(f"The data give no {word} limit for {name} within its range.")
    value = float(likelihood.typed(best.place)[side])
    if side == likelihood.count_side:
        value = round(value)
        interval = [min(math.ceil(interval[0]), value), max(math.floor(interval[1]), value)]
    report = {
        "value": value,
        "low": interval[0],
        "high": interval[1],
        "units": likelihood.sweep.scaling.unit(name),
        "determined": not warnings,
    }
    return report, warnings


def _at_whole_count(likelihood: Likelihood, best: Peak, side: int) -> Peak:
    others = [i for i in range(best.place.size) if i != side]
    count = likelihood.typed(best.place)[side]
    peaks = []
    for whole in np.unique([np.floor(count), np.ceil(count)]):
        place = best.place.copy()
        place[side] = likelihood.place_of_count(whole)
        peaks.append(highest(likelihood, place, others, search=False))
    return max(peaks, key=lambda peak: peak.value)


def estimate(likelihood: Likelihood) -> tuple[Array, dict[str, dict[str, Any]], list[str]]:
    """The best place, the estimates by axis, and what must be said about them."""
    best, ends = _peak_and_ends(likelihood)
    if likelihood.count_side is not None:
        best = _at_whole_count(likelihood, best, likelihood.count_side)
    estimates = {}
    warnings = []
    for side, name in enumerate(likelihood.free):
        estimates[name], doubts = _estimate_of(likelihood, side, best, ends[side])
        warnings += doubts
    return best.place, estimates, warnings
