"""Where, along ε, the regime changes and the gain peaks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from escape_core.numerics.error_control import Array
from sweeps.storage.block import Status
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
    sound = np.isin(found.status, (Status.OK, Status.INVALID))  # anything else may hide a threshold
    columns = (eps, found.regime, found.x, found.gain, found.end_gap, sound)
    return [Sample(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def sample_at(objective: Objective, eps: Array) -> list[Sample]:
    return samples(eps, minimise(objective.at_eps(eps)))


@dataclass(frozen=True)
class _Probe:
    """Samples one ε at a time and keeps them all, since an unsound one may mislead a search."""

    objective: Objective
    seen: list[Sample] = field(default_factory=list)

    def __call__(self, eps: float) -> Sample:
        self.seen.extend(sample_at(self.objective, np.array([eps])))
        return self.seen[-1]


def scan_points(low: float, high: float) -> Array:
    """Values of ε to look at besides the grid's, so that a coarse grid hides nothing."""
    inner = np.concatenate([np.geomspace(low, high, 24)[1:-1], np.linspace(low, high, 48)[1:-1]])
    nudge = 1e-4 * min(low, high - low)
    return np.unique(np.concatenate([inner, [low, low + nudge, high - nudge, high]]))


@dataclass(frozen=True)
class Threshold:
    eps: float
    error: float


def changes(ordered: list[Sample]) -> Iterator[tuple[Sample, Sample]]:
    for left, right in pairwise(ordered):
        if left.regime != right.regime and Regime.UNKNOWN not in (left.regime, right.regime):
            yield left, right


def thresholds(
    objective: Objective, left: Sample, right: Sample
) -> tuple[list[Threshold], list[Sample]]:
    """Every change of regime that bisection between two samples reveals, and what it sampled."""
    found, brackets, probe = [], [(left, right)], _Probe(objective)
    while brackets:
        low, high = brackets.pop()
        middle = (low.eps + high.eps) / 2
        if high.eps - low.eps > _RESOLUTION * high.eps:
            brackets += changes([low, probe(middle), high])
        else:
            found.append(Threshold(middle, _blur(probe, low, high)))
    return found, probe.seen


def _blur(probe: _Probe, low: Sample, high: Sample) -> float:
    """The uncertainty of a threshold.

    At a true one, a minimum leaves r_c = 0 abruptly. With drift, or in a sector, it can
    instead sink gradually below what double precision resolves. The uncertainty is then how
    far ε must move for the minimum to stand clear of the centre.
    """
    inner, direction = (low, -1) if low.regime == Regime.INSIDE else (high, 1)
    sharp, distance = 1e-6 * high.eps, 1e-3
    over = probe.objective.goal.over
    if over != "r_c" or inner.regime != Regime.INSIDE or inner.x > 10 * CENTRE_PROBE:
        return sharp
    while distance < high.eps:
        inner = probe(high.eps + direction * distance)
        if inner.regime != Regime.INSIDE or inner.x > 10 * CENTRE_PROBE:
            break
        distance *= 2
    return sharp if distance == 1e-3 else distance


def summits(ordered: list[Sample]) -> Iterator[tuple[Sample, Sample]]:
    """Brackets around the local maxima of the gain."""
    for left, middle, right in zip(ordered, ordered[1:], ordered[2:], strict=False):
        if left.gain < middle.gain >= right.gain and middle.gain > _SMALLEST_PEAK:
            yield left, right


def peak(objective: Objective, left: Sample, right: Sample) -> tuple[Sample, list[Sample]]:
    """The top of the gain between two samples, and what the search sampled."""
    from scipy.optimize import brentq, minimize_scalar

    probe = _Probe(objective)
    if left.end_gap * right.end_gap < 0 and np.isfinite(left.end_gap * right.end_gap):
        # Where the two ends tie, the gain has a corner, which is usually its peak.
        def end_gap(eps: float) -> float:
            return float(np.nan_to_num(probe(eps).end_gap))  # a failure ends the search

        corner = brentq(end_gap, left.eps, right.eps, xtol=1e-300, rtol=1e-13)
        before, at, after = (probe(corner * (1 + step)) for step in (-1e-5, 0, 1e-5))
        if before.gain < at.gain > after.gain:
            return at, probe.seen
    found = minimize_scalar(
        lambda eps: -probe(eps).gain,
        bounds=(left.eps, right.eps),
        method="bounded",
        options={"xatol": 1e-8 * right.eps},
    )
    return probe(float(found.x)), probe.seen
