"""Maximum-likelihood values, with 95 % intervals from the profile likelihood."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize, special

from escape_core.numerics.arrays import Array
from sweeps.reading.errors import InputError
from workflows.fitting.groups import Contrast
from workflows.fitting.observation import IMPOSSIBLE, LogLikelihood
from workflows.optimize.newton import climb, value_and_gradient

_DROP = float(special.chdtri(1, 0.05)) / 2
_LEAST_DROP = 0.5  # however well the cells agree, an interval holds one standard error of the noise
_GRID = {1: 17, 2: 9, 3: 6}  # points along each parameter, by the number of parameters
_DIFFERENCE = 1e-4  # of a parameter: far above the solver's noise, and below any interval
_SIMPLEX = 0.02  # of a parameter
_ON_BOUND = 1e-3
_BETTER = 0.01  # in log-likelihood
# Tolerances of the log-likelihood: at the maximum, whose point is reported; and on a profile.
_FINE = 1e-7
_ROUGH = 1e-4
# For a noisy likelihood, whose jumps the optimiser must not chase. This tolerance moves an
# estimate by about a twentieth of its standard error.
_NOISY = 1e-3
_NOISY_DIFFERENCE = 2e-3
_DOUBLINGS = 5


@dataclass(frozen=True)
class Maximum:
    parameters: Array
    value: float
    is_converged: bool = True


def _difference(likelihood: LogLikelihood) -> float:
    return _NOISY_DIFFERENCE if likelihood.is_noisy else _DIFFERENCE


def _grid(likelihood: LogLikelihood, count: int) -> Array:
    """Along each of so many parameters. Where values are noisy they are costly too."""
    return np.linspace(0, 1, min(_GRID[count], _GRID[2]) if likelihood.is_noisy else _GRID[count])


def _local_maximum(
    likelihood: LogLikelihood, start: Array, indices: list[int], tolerance: float
) -> Maximum:
    """In some of the parameters, until the value rises by less than ``tolerance``.

    Newton's method is the quickest for a few. Where it fails, SLSQP goes on.
    """
    scale = likelihood.size * 10.0  # so that the first step stays near
    limits = [(0, 1)] * len(indices)
    values_met = []

    def with_values(x: Array) -> Array:
        parameters = start.copy()
        parameters[indices] = np.clip(x, 0, 1)
        return parameters

    def descent(x: Array) -> tuple[float, Array]:
        value, gradient, _ = value_and_gradient(
            values_at, np.clip(x, 0, 1), _difference(likelihood)
        )
        values_met.append(value := max(value, IMPOSSIBLE))
        return -value / scale, -gradient / scale

    def values_at(points: Array) -> Array:
        values = likelihood(np.array([with_values(x) for x in points]))
        return np.where(values == IMPOSSIBLE, -np.inf, values)

    tolerance = _NOISY if likelihood.is_noisy else tolerance
    if len(indices) <= max(_GRID):
        x, is_converged = climb(values_at, start[indices], _difference(likelihood), tolerance)
        start = with_values(x)
        if is_converged:
            return Maximum(start, float(values_at(x[None])[0]))
    options = {"ftol": tolerance / scale}
    result = optimize.minimize(
        descent, start[indices], jac=True, method="SLSQP", bounds=limits, options=options
    )
    maximum = Maximum(with_values(result.x), -float(result.fun) * scale)
    if result.success and IMPOSSIBLE not in values_met:
        return maximum
    # Gradients stall against the edge of the valid problems, where a simplex slides along it.
    x = start[indices] if maximum.value < values_met[0] else maximum.parameters[indices]
    inward = np.where(x < 0.5, _SIMPLEX, -_SIMPLEX)
    result = optimize.minimize(
        lambda x: -likelihood(with_values(x)[None])[0],
        x,
        method="Nelder-Mead",
        bounds=limits,
        options={"initial_simplex": [x, *(x + np.diag(inward))], "xatol": 1e-4, "fatol": 1e-3},
    )
    return Maximum(with_values(result.x), -float(result.fun), bool(result.success))


def maximise(
    likelihood: LogLikelihood, near: Array, indices: list[int], *, search: bool
) -> Maximum:
    """The best over some parameters, from ``near`` or, with ``search``, from the best of a grid."""
    candidates = near[None]
    if search and 0 < len(indices) <= max(_GRID):
        # A profile meets the global search's own points, whose values are known.
        along = _grid(likelihood, near.size if near.size in _GRID else len(indices))
        grid = np.array(list(product(along, repeat=len(indices))))
        candidates = np.tile(near, (len(grid) + 1, 1))
        candidates[1:, indices] = grid
    values = likelihood(candidates)
    start = Maximum(candidates[np.argmax(values)], float(values.max()))
    if not indices:
        return start
    if start.value == IMPOSSIBLE:
        return start if search else maximise(likelihood, near, indices, search=True)
    tolerance = _FINE if len(indices) == near.size else _ROUGH
    found = _local_maximum(likelihood, start.parameters, indices, tolerance)
    return found if found.value >= start.value else replace(start, is_converged=found.is_converged)


def global_maximum(likelihood: LogLikelihood) -> Maximum:
    indices = list(range(len(likelihood.bounds.free)))
    best = maximise(likelihood, np.full(len(indices), 0.5), indices, search=True)
    if best.value == IMPOSSIBLE:
        raise InputError("no values within the ranges of the free axes give a valid problem")
    return best


class HigherMaximumError(Exception):
    """A profile has found a better point than the one that it was drawn around."""

    def __init__(self, parameters: Array) -> None:
        self.parameters = parameters


class _Profile:
    """The best over all other parameters, along one."""

    def __init__(self, likelihood: LogLikelihood, best: Array, index: int) -> None:
        self._likelihood = likelihood
        self._index = index
        self._others = [i for i in range(best.size) if i != index]
        self.best = maximise(likelihood, best, list(range(best.size)), search=False)
        if self.best.value > likelihood(best[None])[0] + _BETTER:
            raise HigherMaximumError(self.best.parameters)
        self._seen = {float(self.best.parameters[index]): self.best}

    def _on_ridge(self, x: float) -> Array:
        """A guess of the best point with this axis at x, from the neighbours that are known."""
        known = sorted(self._seen)
        ridge = np.array([self._seen[each].parameters for each in known])
        near = np.array([np.interp(x, known, column) for column in ridge.T])
        near[self._index] = x
        return near

    def _excess(self, x: float, search: bool = False) -> float:
        if x not in self._seen:
            near = self._on_ridge(x)
            self._seen[x] = maximise(self._likelihood, near, self._others, search=search)
            if self._seen[x].value > self.best.value + _BETTER:
                raise HigherMaximumError(self._seen[x].parameters)
        # The root of the drop is nearly linear in x.
        return float(np.sqrt(self._drop_to(self._seen[x])) - np.sqrt(_DROP))

    def _drop_to(self, other: Maximum) -> float:
        """Where cells differ, the drop that a true likelihood would have at the same p-value."""
        drop = max(self.best.value - other.value, 0)
        if other.value == IMPOSSIBLE or not drop:
            return drop
        if (scatter := self._likelihood.scatter(self.best.parameters, other.parameters)) is None:
            return drop
        # Student's t of the cells' own drops. Near the maximum it is Wald's, with a robust error.
        t_squared = 4 * drop**2 / max(scatter.variance, 1e-300)
        return float(
            _DROP
            * min(t_squared / special.stdtrit(scatter.freedom, 0.975) ** 2, drop / _LEAST_DROP)
        )

    def _between(self, inside: float, outside: float) -> Maximum:
        def excess(x: float) -> float:
            value = self._excess(x)
            return 0.0 if abs(value) < enough else value  # which ends the search

        enough = _NOISY if self._likelihood.is_noisy else _ROUGH
        end = optimize.brentq(excess, inside, outside, xtol=1e-6)
        self._excess(end)
        return self._seen[end]

    def furthest_end(self, bound: float) -> Maximum:
        """The last point towards ``bound`` at which it is within the drop of the maximum."""
        best = float(self.best.parameters[self._index])
        grid = _grid(self._likelihood, self.best.parameters.size)[:: 1 if bound else -1]
        looks = [best, *(x for x in grid.tolist() if (x > best if bound else x < best))]
        last = max(i for i, x in enumerate(looks) if self._excess(x, search=True) < 0)
        return self._seen[bound] if looks[last] == bound else self._between(*looks[last : last + 2])

    def nearest_end(self, bound: float) -> Maximum:
        """The first one. Small steps keep the other parameters near their ridge."""
        inside = float(self.best.parameters[self._index])
        for share in 2.0 ** np.arange(-_DOUBLINGS, 1):
            x = float(self.best.parameters[self._index] * (1 - share) + bound * share)
            if self._excess(x) >= 0:
                return self._between(inside, x)
            inside = x
        return self._seen[inside]

    def ends(self, *, thoroughly: bool) -> list[Maximum]:
        return [(self.furthest_end if thoroughly else self.nearest_end)(end) for end in (0.0, 1.0)]


def _on_bound(parameters: Array) -> Array:
    return np.asarray((parameters < _ON_BOUND) | (parameters > 1 - _ON_BOUND))


def _at_edge(likelihood: LogLikelihood, parameters: Array) -> Array:
    """Which parameters lie at an end of their range here, or at the edge of the valid region."""
    steps = _ON_BOUND * np.eye(parameters.size)
    beside = likelihood(np.clip(np.vstack([parameters + steps, parameters - steps]), 0, 1))
    return np.asarray(_on_bound(parameters) | (beside == IMPOSSIBLE).reshape(2, -1).any(axis=0))


def estimate_of(
    likelihood: LogLikelihood, best: Array, index: int
) -> tuple[dict[str, Any], list[str]]:
    """One axis's value and interval, and what must be said about them."""
    bounds = likelihood.bounds
    name = bounds.free[index]
    profile = _Profile(likelihood, best, index)
    # Each group of several has been searched on its own.
    ends = profile.ends(thoroughly=len(bounds.free) == len({*bounds.free}))
    at_edge = np.array([_at_edge(likelihood, end.parameters) for end in ends])  # [end, axis]
    # An end that another axis's range has set would look like knowledge, and is none.
    others = [each for i, each in enumerate(bounds.free) if at_edge[:, i].any() and i != index]
    interval = bounds.ranges[index].tolist()
    warnings = []
    if _at_edge(likelihood, best)[index]:
        warnings.append(
            f"{name} sits on an end of its range, so the data do not determine it: "
            "widen the range, if it has room."
        )
    if others:
        warnings.append(
            f"The data cannot separate {name} from {' and '.join(dict.fromkeys(others))} within "
            "these ranges: fix one of them, or measure more short times."
        )
    if not all(maximum.is_converged for maximum in (profile.best, *ends)):
        warnings.append(f"The optimiser did not converge, so {name} is unsure: narrow the ranges.")
    if not warnings:
        interval = [float(bounds.typed(end.parameters)[index]) for end in ends]
        for word, is_open in zip(("lower", "upper"), at_edge[:, index], strict=True):
            if is_open:
                warnings.append(f"The data give no {word} limit for {name} within its range.")
    value = float(bounds.typed(best)[index])
    if bounds.is_count[index]:
        value = round(value)
        interval = [math.ceil(interval[0]), math.floor(interval[1])]
    report = {"value": value, "low": interval[0], "high": interval[1], "determined": not warnings}
    return report, warnings


def contrast_of(contrast: Contrast, best: Array) -> tuple[dict[str, Any], list[str]]:
    """The same for a ratio to the first group's axis."""
    index = contrast.index
    profile = _Profile(contrast, best, index)
    ends = profile.ends(thoroughly=False)
    maxima = (profile.best, *ends)
    # A shared axis on its bound may still leave the ratio known, but only within that range.
    at_edge = np.any(
        [_at_edge(contrast.joint, np.clip(contrast.to_joint(x.parameters), 0, 1)) for x in maxima],
        axis=0,
    )
    is_known = not at_edge[[index, contrast.base]].any() and all(x.is_converged for x in maxima)
    kind = "ratio" if contrast.bounds.ranges[index, 0] > 0 else "difference"
    subject = f"The {kind} of {contrast.bounds.free[index]} to the first group's"
    candidates = [end.parameters for end in ends]
    warnings = []
    if not is_known:
        candidates = [np.full(best.size, end) for end in (0.0, 1.0)]
        warnings.append(f"{subject} is not determined within the ranges.")
    elif at_edge.any():
        warnings.append(f"{subject} holds only within the other axes' ranges, which it reaches.")
    low, high = map(contrast.compared, candidates)
    value = contrast.compared(best)
    return {
        "kind": kind,
        "value": value,
        "low": low,
        "high": high,
        "determined": is_known,
    }, warnings


def at_whole_counts(likelihood: LogLikelihood, best: Array) -> Array:
    """Each count at the better of its two neighbours, and the other axes at their best there."""
    bounds = likelihood.bounds
    others = np.flatnonzero(~bounds.is_count).tolist()
    for index in np.flatnonzero(bounds.is_count).tolist():
        count = bounds.typed(best)[index]
        maxima = []
        for whole in np.unique([np.floor(count), np.ceil(count)]):
            parameters = best.copy()
            parameters[index] = bounds.scaled_count(index, whole)
            maxima.append(maximise(likelihood, parameters, others, search=False))
        best = max(maxima, key=lambda maximum: maximum.value).parameters
    return best
