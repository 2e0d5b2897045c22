"""Maximum-likelihood values, with 95 % intervals from the profile likelihood."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize, stats

from escape_core.numerics.arrays import Array
from sweeps.reading.errors import InputError
from workflows.fitting.groups import Contrast
from workflows.fitting.likelihood import IMPOSSIBLE, Surface

_DROP = float(stats.chi2.ppf(0.95, 1)) / 2
_GRID = {1: 17, 2: 9, 3: 6}  # points along each side, by the number of sides
_DIFFERENCE = 1e-4  # of a side: far above the solver's noise, and below any interval
_SIMPLEX = 0.02  # of a side
_ON_BOUND = 1e-3
_BETTER = 0.01  # in log-likelihood
# Tolerances of the log-likelihood: at the peak, whose place is reported; and on a profile.
_FINE = 1e-7
_ROUGH = 1e-4
# For a noisy likelihood, whose jumps the optimiser must not chase. This tolerance moves an
# estimate by about a twentieth of its standard error.
_NOISY = 1e-3
_NOISY_DIFFERENCE = 2e-3
_DOUBLINGS = 5
_LOOKS = 4  # places between an estimate and its bound at which a second mode is looked for


@dataclass(frozen=True)
class Peak:
    place: Array
    value: float
    is_converged: bool = True


def _slopes(likelihood: Surface, place: Array, sides: list[int]) -> tuple[float, Array]:
    """The value, and its gradient along some sides: one batch for the solver."""
    step = _NOISY_DIFFERENCE if likelihood.is_noisy else _DIFFERENCE
    steps = step * np.eye(place.size)[sides]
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


def _climb(likelihood: Surface, start: Array, sides: list[int], tolerance: float) -> Peak:
    """To the nearest peak along some sides of the cube, until the value rises by less than this."""
    scale = likelihood.size * 10.0  # so that the first step stays near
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

    options = {"ftol": (_NOISY if likelihood.is_noisy else tolerance) / scale}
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


def highest(likelihood: Surface, near: Array, sides: list[int], *, search: bool) -> Peak:
    """The best over some sides, from ``near`` or, with ``search``, from the best of a grid."""
    places = near[None]
    if search and 0 < len(sides) <= max(_GRID):
        grid = np.array(list(product(np.linspace(0, 1, _GRID[len(sides)]), repeat=len(sides))))
        places = np.tile(near, (len(grid) + 1, 1))
        places[1:, sides] = grid
    values = likelihood(places)
    start = Peak(places[np.argmax(values)], float(values.max()))
    if not sides:
        return start
    if start.value == IMPOSSIBLE:
        return start if search else highest(likelihood, near, sides, search=True)
    peak = _climb(likelihood, start.place, sides, _FINE if len(sides) == near.size else _ROUGH)
    return peak if peak.value >= start.value else replace(start, is_converged=peak.is_converged)


def first_peak(likelihood: Surface) -> Peak:
    sides = list(range(len(likelihood.cube.free)))
    best = highest(likelihood, np.full(len(sides), 0.5), sides, search=True)
    if best.value == IMPOSSIBLE:
        raise InputError("no values within the ranges of the free axes give a valid problem")
    return best


class HigherPeakError(Exception):
    """A profile has found a better place than the one that it was drawn around."""

    def __init__(self, place: Array) -> None:
        self.place = place


class _Profile:
    """The best over all other sides, along one."""

    def __init__(self, likelihood: Surface, best: Array, side: int) -> None:
        self._likelihood = likelihood
        self._side = side
        self._others = [i for i in range(best.size) if i != side]
        self.best = highest(likelihood, best, list(range(best.size)), search=False)
        if self.best.value > likelihood(best[None])[0] + _BETTER:
            raise HigherPeakError(self.best.place)
        self._seen = {float(self.best.place[side]): self.best}

    def _on_ridge(self, x: float) -> Array:
        """A guess of the best place with this side at x, from the neighbours that are known."""
        known = sorted(self._seen)
        ridge = np.array([self._seen[each].place for each in known])
        near = np.array([np.interp(x, known, column) for column in ridge.T])
        near[self._side] = x
        return near

    def _excess(self, x: float, search: bool = False) -> float:
        if x not in self._seen:
            near = self._on_ridge(x)
            self._seen[x] = highest(self._likelihood, near, self._others, search=search)
            if self._seen[x].value > self.best.value + _BETTER:
                raise HigherPeakError(self._seen[x].place)
        # The root of the drop is nearly linear in x.
        return float(np.sqrt(max(self.best.value - self._seen[x].value, 0)) - np.sqrt(_DROP))

    def _between(self, inside: float, outside: float) -> Peak:
        def excess(x: float) -> float:
            value = self._excess(x)
            return 0.0 if abs(value) < enough else value  # which ends the search

        enough = _NOISY if self._likelihood.is_noisy else _ROUGH
        end = optimize.brentq(excess, inside, outside, xtol=1e-6)
        self._excess(end)
        return self._seen[end]

    def furthest_end(self, bound: float) -> Peak:
        """The last place towards ``bound`` at which it is within the drop of the peak."""
        looks = np.linspace(self.best.place[self._side], bound, _LOOKS + 1).tolist()
        last = max(i for i, x in enumerate(looks) if self._excess(x, search=True) < 0)
        return self._seen[bound] if last == _LOOKS else self._between(looks[last], looks[last + 1])

    def nearest_end(self, bound: float) -> Peak:
        """The first one. Small steps keep the other sides near their ridge."""
        inside = float(self.best.place[self._side])
        for share in 2.0 ** np.arange(-_DOUBLINGS, 1):
            x = float(self.best.place[self._side] * (1 - share) + bound * share)
            if self._excess(x) >= 0:
                return self._between(inside, x)
            inside = x
        return self._seen[inside]

    def ends(self, *, thoroughly: bool) -> list[Peak]:
        return [(self.furthest_end if thoroughly else self.nearest_end)(end) for end in (0.0, 1.0)]


def _on_bound(place: Array) -> Array:
    return np.asarray((place < _ON_BOUND) | (place > 1 - _ON_BOUND))


def _at_edge(likelihood: Surface, place: Array) -> Array:
    """Which sides end at this place, at their range or where the problem stops being one."""
    steps = _ON_BOUND * np.eye(place.size)
    beside = likelihood(np.clip(np.vstack([place + steps, place - steps]), 0, 1))
    return np.asarray(_on_bound(place) | (beside == IMPOSSIBLE).reshape(2, -1).any(axis=0))


def estimate_of(likelihood: Surface, best: Array, side: int) -> tuple[dict[str, Any], list[str]]:
    """One axis's value and interval, and what must be said about them."""
    cube = likelihood.cube
    name = cube.free[side]
    profile = _Profile(likelihood, best, side)
    # Each group of several has been searched on its own.
    ends = profile.ends(thoroughly=len(cube.free) == len({*cube.free}))
    at_edge = np.array([_at_edge(likelihood, end.place) for end in ends])  # [end, axis]
    # An end that another axis's range has set would look like knowledge, and is none.
    others = [each for i, each in enumerate(cube.free) if at_edge[:, i].any() and i != side]
    interval = cube.bounds[side].tolist()
    warnings = []
    if _at_edge(likelihood, best)[side]:
        warnings.append(
            f"{name} sits on an end of its range, so the data do not determine it: "
            "widen the range, if it has room."
        )
    if others:
        warnings.append(
            f"The data cannot separate {name} from {' and '.join(dict.fromkeys(others))} within "
            "these ranges: fix one of them, or measure more short times."
        )
    if not all(peak.is_converged for peak in (profile.best, *ends)):
        warnings.append(f"The optimiser did not converge, so {name} is unsure: narrow the ranges.")
    if not warnings:
        interval = [float(cube.typed(end.place)[side]) for end in ends]
        for word, is_open in zip(("lower", "upper"), at_edge[:, side], strict=True):
            if is_open:
                warnings.append(f"The data give no {word} limit for {name} within its range.")
    value = float(cube.typed(best)[side])
    if cube.is_count[side]:
        value = round(value)
        interval = [math.ceil(interval[0]), math.floor(interval[1])]
    report = {"value": value, "low": interval[0], "high": interval[1], "determined": not warnings}
    return report, warnings


def contrast_of(contrast: Contrast, best: Array) -> tuple[dict[str, Any], list[str]]:
    """The same for a ratio to the first group's axis."""
    side = contrast.side
    profile = _Profile(contrast, best, side)
    ends = profile.ends(thoroughly=False)
    peaks = (profile.best, *ends)
    # A shared axis on its bound may still leave the ratio known, but only within that range.
    at_edge = np.any(
        [_at_edge(contrast.joint, np.clip(contrast.to_joint(x.place), 0, 1)) for x in peaks], axis=0
    )
    is_known = not at_edge[[side, contrast.base]].any() and all(x.is_converged for x in peaks)
    kind = "ratio" if contrast.cube.bounds[side, 0] > 0 else "difference"
    subject = f"The {kind} of {contrast.cube.free[side]} to the first group's"
    places = [end.place for end in ends]
    warnings = []
    if not is_known:
        places = [np.full(best.size, end) for end in (0.0, 1.0)]
        warnings.append(f"{subject} is not determined within the ranges.")
    elif at_edge.any():
        warnings.append(f"{subject} holds only within the other axes' ranges, which it reaches.")
    low, high = map(contrast.compared, places)
    value = contrast.compared(best)
    return {
        "kind": kind,
        "value": value,
        "low": low,
        "high": high,
        "determined": is_known,
    }, warnings


def at_whole_counts(likelihood: Surface, best: Array) -> Array:
    """Each count at the better of its two neighbours, and the other sides at their best there."""
    cube = likelihood.cube
    others = np.flatnonzero(~cube.is_count).tolist()
    for side in np.flatnonzero(cube.is_count).tolist():
        count = cube.typed(best)[side]
        peaks = []
        for whole in np.unique([np.floor(count), np.ceil(count)]):
            place = best.copy()
            place[side] = cube.place_of_count(side, whole)
            peaks.append(highest(likelihood, place, others, search=False))
        best = max(peaks, key=lambda peak: peak.value).place
    return best
