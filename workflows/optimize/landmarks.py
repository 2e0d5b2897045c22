"""Where, along ε, the regime changes and the gain peaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from escape_core.estimate import Array
from sweeps.block import Status
from workflows.optimize.minimum import CENTRE_PROBE, Minimum, Regime, minimise
from workflows.optimize.objective import Objective

_RESOLUTION = 2e-8  # relative, in ε
_SMALLEST_PEAK = 1e-9


@dataclass(frozen=True)
class Sample:
    """The minimum at one ε."""

    eps: float
    regime: int
    x: float
    gain: float
    end_gap: float
    sound: bool


def samples(eps: Array, found: Minimum) -> list[Sample]:
    columns = (eps, found.regime, found.x, found.gain, found.end_gap, found.status == Status.OK)
    return [Sample(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def sample_at(objective: Objective, eps: Array) -> list[Sample]:
    return samples(eps, minimise(objective.at_eps(eps)))


def _at(objective: Objective, eps: float) -> Sample:
    return sample_at(objective, np.array([eps]))[0]


def scan_points(low: float, high: float) -> Array:
    """Values of ε to look at besides the grid's, so that a coarse grid hides nothing."""
    inner = np.concatenate([np.geomspace(low, high, 24)[1:-1], np.linspace(low, high, 48)[1:-1]])
    nudge = 1e-4 * min(low, high - low)
    return np.unique(np.concatenate([inner, [low, low + nudge, high - nudge, high]]))


@dataclass(frozen=True)
class Threshold:
    eps: float
    error: float
    seen: tuple[Sample, ...]


def changes(ordered: list[Sample]) -> Iterator[tuple[Sample, Sample]]:
    for left, right in pairwise(ordered):
        if left.regime != right.regime and Regime.UNKNOWN not in (left.regime, right.regime):
            yield left, right


def thresholds(objective: Objective, left: Sample, right: Sample) -> list[Threshold]:
    """Every change of regime that bisection between two samples reveals."""
    found, brackets, seen = [], [(left, right)], []
    while brackets:
        low, high = brackets.pop()
        if high.eps - low.eps > _RESOLUTION * high.eps:
            seen.append(_at(objective, (low.eps + high.eps) / 2))
            brackets += changes([low, seen[-1], high])
        else:
            found.append((low, high))
    return [
        Threshold((low.eps + high.eps) / 2, _blur(objective, low, high), (*seen, low, high))
        for low, high in found
    ]


def _blur(objective: Objective, low: Sample, high: Sample) -> float:
    """The uncertainty of a threshold.

    At a true one, a minimum leaves r_c = 0 abruptly. With drift, or in a sector, it can
    instead sink gradually below what double precision resolves. The uncertainty is then how
    far ε must move for the minimum to stand clear of the centre.
    """
    inner, direction = (low, -1) if low.regime == Regime.INSIDE else (high, 1)
    sharp, distance = 1e-6 * high.eps, 1e-3
    if objective.goal.over != "r_c" or inner.regime != Regime.INSIDE or inner.x > 10 * CENTRE_PROBE:
        return sharp
    while distance < high.eps:
        inner = _at(objective, high.eps + direction * distance)
        if inner.regime != Regime.INSIDE or inner.x > 10 * CENTRE_PROBE:
            break
        distance *= 2
    return sharp if distance == 1e-3 else distance


def summits(ordered: list[Sample]) -> Iterator[tuple[Sample, Sample]]:
    """Brackets around the local maxima of the gain."""
    for left, middle, right in zip(ordered, ordered[1:], ordered[2:], strict=False):
        if left.gain < middle.gain >= right.gain and middle.gain > _SMALLEST_PEAK:
            yield left, right


def peak(objective: Objective, left: Sample, right: Sample) -> Sample:
    from scipy.optimize import brentq, minimize_scalar

    if left.end_gap * right.end_gap < 0 and np.isfinite(left.end_gap * right.end_gap):
        # Where the two ends tie, the gain has a corner, which is usually its peak.
        def end_gap(eps: float) -> float:
            ends = objective.at_eps(np.array([eps]))(np.zeros(2, int), np.array(objective.span))[0]
            return float(ends[0] - ends[1])

        corner = brentq(end_gap, left.eps, right.eps, xtol=1e-300, rtol=1e-13)
        before, at, after = sample_at(objective, corner * np.array([1 - 1e-5, 1, 1 + 1e-5]))
        if before.gain < at.gain > after.gain:
            return at
    found = minimize_scalar(
        lambda eps: -_at(objective, eps).gain,
        bounds=(left.eps, right.eps),
        method="bounded",
        options={"xatol": 1e-8 * right.eps},
    )
    return _at(objective, float(found.x))
