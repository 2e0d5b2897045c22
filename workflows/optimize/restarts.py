"""The best of several local searches over three axes or more, from seeded random starts."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.storage.results import Status
from workflows.optimize.bounds import Bounds
from workflows.optimize.minimum import Minimum, Regime
from workflows.optimize.newton import value_and_gradient
from workflows.optimize.objective import Objective

STEPS = 20  # of one local search, about
_DRAWS = 8  # valid random points for each start, of which the best is taken
_MOST_ROUNDS = 100  # of draws, where few are valid
_MOST_STEPS = 200
_WALL = 1e3  # what an invalid point counts as, in units of the start's value
_PROBES = 3e-3 / 2.0 ** np.arange(9)  # steps downhill, which must stay among valid points
_ON_BOUND = 1e-9
_SAME = 1e-5  # relative: searches that end this close have found the same optimum


class _PressedError(Exception):
    """Downhill lie invalid points, beside which solves are slow. It holds the place."""


@dataclass(frozen=True)
class _End:
    """Of a local search."""

    x: Array
    value: float
    error: float
    status: int


def _downhill(x: Array, slopes: Array, steps: Array) -> Array:
    """As [step, axis]. An axis that presses against its bound stays there."""
    slopes = np.where(((x == 0) & (slopes > 0)) | ((x == 1) & (slopes < 0)), 0, slopes)
    return np.asarray(x - np.outer(steps, slopes) / (np.abs(slopes).max() or 1))


@dataclass(frozen=True)
class _Landscape:
    """One row's objective over the unit cube."""

    objective: Objective
    bounds: Bounds

    def solved(self, points: Array) -> tuple[Array, Array, Array]:
        objective, rows = self.objective, np.zeros(len(points), int)
        typed = dict(zip(self.bounds.free, self.bounds.typed(np.clip(points, 0, 1)).T, strict=True))
        for axis, column in typed.items():
            objective, rows = objective.with_axis(rows, axis, column), np.arange(len(points))
        return objective(rows, typed[objective.over] / objective.unit)

    def at(self, x: Array) -> _End:
        value, error, status = (each.item() for each in self.solved(x[None]))
        return _End(x, value, error, status)

    def starts(self, count: int, seed: int) -> list[_End]:
        rng = np.random.default_rng(seed)
        valid: list[_End] = []
        for _ in range(_MOST_ROUNDS):
            points = rng.random((count * _DRAWS, len(self.bounds.free)))
            ends = map(_End, points, *self.solved(points))
            valid += [each for each in ends if np.isfinite(each.value)]
            if len(valid) >= count * _DRAWS / 2:
                break
        groups = (valid[first::count] for first in range(min(count, len(valid))))
        return [min(group, key=lambda each: each.value) for group in groups]

    def descended(self, start: _End) -> _End:
        """By SLSQP. It is unconverged unless it ends among valid points, at its tolerance."""
        from scipy.optimize import minimize

        scale = abs(start.value) or 1.0
        noise = float(self.objective.noise(np.array(start.error))) / scale
        spacing = float(np.clip(np.cbrt(noise) / 3, 1e-5, 0.02))

        def values(points: Array) -> Array:
            return np.asarray(self.solved(points)[0] / scale)

        differences = partial(value_and_gradient, values, spacing=spacing)

        def gradient(x: Array) -> Array:
            slopes = differences(x := np.clip(x, 0, 1))[1]
            if np.isinf(values(_downhill(x, slopes, _PROBES[:1]))[0]):
                raise _PressedError(x)
            return slopes

        try:
            result = minimize(
                lambda x: min(values(x[None])[0], _WALL),
                start.x,
                jac=gradient,
                method="SLSQP",
                bounds=[(0, 1)] * start.x.size,
                options={"ftol": max(noise, 1e-12) / 10, "maxiter": _MOST_STEPS},
            )
        except _PressedError as pressed:
            end = min(self.at(*pressed.args), start, key=lambda each: each.value)
            return replace(end, status=Status.UNCONVERGED)
        x = np.where(np.abs(result.x - 0.5) > 0.5 - _ON_BOUND, result.x.round(), result.x)
        end = min(self.at(x), start, key=lambda each: each.value)
        # SLSQP also reports success where invalid points have only cut its steps short.
        _, slopes, is_clear = differences(end.x)
        below = values(_downhill(end.x, slopes, _PROBES))
        is_lowest = np.all(np.isfinite(below) & (below > end.value / scale - _SAME - 2 * noise))
        is_settled = result.success and is_clear and is_lowest
        return end if is_settled else replace(end, status=Status.UNCONVERGED)


def best_found(
    objective: Objective, bounds: Bounds, restarts: int, seed: int
) -> tuple[list[Minimum], Array]:
    """For one row: its minimum along each axis, in typed units; and how many searches reach it."""
    landscape = _Landscape(objective, bounds)
    if not (starts := landscape.starts(restarts, seed)):
        invalid = Minimum.unknown(np.array([Status.INVALID], np.int8))
        return [invalid] * len(bounds.free), np.zeros(1, int)
    ends = list(map(landscape.descended, starts))
    best = min(ends, key=lambda each: each.value)
    # A search may stall on a poor model of the curvature. A fresh one from there must confirm it.
    again = landscape.descended(best)
    close = _SAME * abs(again.value) + best.error + again.error
    if again.value < best.value - close:
        again = landscape.descended(best := again)
    status = again.status if again.value >= best.value - close else Status.UNCONVERGED
    reached = max(sum(each.value <= again.value + close for each in ends), 1)
    shared = replace(
        Minimum.unknown(np.array([status], np.int8)),
        value=np.array([again.value]),
        error=np.array([again.error]),
    )
    ends_at = [again.x == 0, again.x == 1]
    regimes = np.select(ends_at, [Regime.LOWER_END, Regime.UPPER_END], Regime.INSIDE)
    places = zip(bounds.typed(again.x)[:, None], regimes[:, None].astype(np.int8), strict=True)
    return [replace(shared, x=x, regime=regime) for x, regime in places], np.array([reached])
