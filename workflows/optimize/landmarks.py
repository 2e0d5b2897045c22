"""Where, along ε, the regime changes, the minimum jumps and the gain peaks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.storage.results import Status
from workflows.optimize.minimum import Minimum, Regime, minimise
from workflows.optimize.objective import Objective
from workflows.optimize.segments import segments_of

_RESOLUTION = 2e-8  # relative, in ε
_SHARP = 1e-6  # the least error claimed, relative, in ε
_SMALLEST_PEAK = 1e-9
_SMALLEST_JUMP = 0.02  # of the range
_MOST_PROBES = 400  # in one bracket; only noise changes that often


@dataclass(frozen=True)
class Sample:
    """The minimum at one ε."""

    eps: float
    regime: int
    x: float
    gain: float
    firm: bool
    place: float
    end_gap: float
    sound: bool


Bracket = tuple[Sample, Sample]


def samples(eps: Array, minima: Minimum) -> list[Sample]:
    sound = np.isin(
        minima.status, (Status.OK, Status.INVALID)
    )  # anything else may hide a threshold
    columns = [eps, minima.regime_by_slope, minima.x, minima.gain, minima.firm, minima.place]
    columns += [minima.end_gap, sound]
    return [Sample(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


@dataclass(frozen=True)
class Line:
    """One row's minimum as a function of its exit's size, which is the ``axis`` eps or width."""

    objective: Objective
    axis: str
    span: tuple[float, float]

    def sample(self, sizes: Array) -> list[Sample]:
        objective = self.objective.with_axis(np.zeros(sizes.size, int), self.axis, sizes)
        minima = minimise(objective, probing=True)
        return samples(sizes, replace(minima, x=minima.x * objective.unit))

    def scan_points(self) -> Array:
        """Sizes to look at besides the grid's, so that a coarse grid hides nothing."""
        low, high = self.span
        if low >= high:
            return np.empty(0)
        inner = np.concatenate(
            [np.geomspace(low, high, 24)[1:-1], np.linspace(low, high, 48)[1:-1]]
        )
        nudge = 1e-4 * min(low, high - low)
        return np.unique(np.concatenate([inner, [low, low + nudge, high - nudge, high]]))


@dataclass(frozen=True)
class _Probe:
    """Keeps all its samples, since an unsound one may mislead a search."""

    line: Line
    seen: list[Sample] = field(default_factory=list)

    def at(self, sizes: Array) -> list[Sample]:
        taken = self.line.sample(sizes)
        self.seen.extend(taken)
        return taken

    def __call__(self, eps: float) -> Sample:
        return self.at(np.array([eps]))[0]


@dataclass(frozen=True)
class Change:
    """A threshold if the regime differs on its two sides, and a jump if the place does."""

    eps: float
    error: float
    before: Sample
    after: Sample

    @property
    def is_threshold(self) -> bool:
        return self.before.regime != self.after.regime

    @property
    def is_jump(self) -> bool:
        return abs(self.before.place - self.after.place) > _SMALLEST_JUMP


def brackets_of_change(ordered: list[Sample]) -> Iterator[Bracket]:
    for left, right in pairwise(ordered):
        change = Change(np.nan, np.nan, left, right)
        if Regime.UNKNOWN not in (left.regime, right.regime) and (
            change.is_threshold or change.is_jump
        ):
            yield left, right


def locate_changes(line: Line, *brackets: Bracket) -> tuple[list[Change], list[Sample]]:
    """Every change that bisecting the brackets reveals, and what that sampled.

    A minimum that only moves fast drops out as the halves get short. The brackets are halved
    together, since one search of many sizes costs little more than that of one.
    """
    changes: list[Change] = []
    wide = list(brackets)
    probe = _Probe(line)
    while wide:
        if len(probe.seen) > _MOST_PROBES * len(brackets):
            return changes, [*probe.seen, replace(wide[0][0], sound=False)]
        middles = probe.at(np.array([(low.eps + high.eps) / 2 for low, high in wide]))
        triples = [[low, middle, high] for (low, high), middle in zip(wide, middles, strict=True)]
        wide = []
        for low, high in chain.from_iterable(map(brackets_of_change, triples)):
            if high.eps - low.eps > _RESOLUTION * high.eps:
                wide.append((low, high))
            else:
                middle = (low.eps + high.eps) / 2
                changes.append(Change(middle, _uncertainty(probe, low, high), low, high))
    return sorted(changes, key=lambda change: change.eps), probe.seen


def _uncertainty(probe: _Probe, low: Sample, high: Sample) -> float:
    """How far ε must move before the inner minimum is beyond doubt.

    At a sharp threshold that is next to nothing. With drift, or in a sector, the minimum can
    instead sink towards r_c = 0 so gradually that double precision loses it on the way.
    """
    sharp = _SHARP * high.eps
    span = probe.line.span
    objective = probe.line.objective
    if (low.regime == Regime.INSIDE) == (high.regime == Regime.INSIDE):
        return sharp
    inner, direction = (low, -1) if low.regime == Regime.INSIDE else (high, 1)

    def distance_until(clear: Callable[[Sample], bool], distance: float) -> float:
        while span[0] <= (eps := inner.eps + direction * distance) <= span[1]:
            if (sample := probe(eps)).regime != Regime.INSIDE or clear(sample):
                break
            distance *= 2
        return distance

    blur = distance_until(lambda sample: sample.firm, sharp)
    centre = 10 * segments_of(objective)[0].centre_probe * objective.unit
    if inner.x < centre:
        # A true threshold has r_c growing as the root of the distance, and so soon past this.
        usual = 1e-3 * np.ravel(objective.sweep.scaling.size(probe.line.axis, objective.values))[0]
        reach = min(usual, (span[1] - inner.eps if direction > 0 else inner.eps - span[0]) / 2)
        bar = centre * np.sqrt(reach / usual)
        if reach and (far := distance_until(lambda sample: sample.x > bar, reach)) > reach:
            return max(blur, far)
    return blur


def summits(ordered: list[Sample]) -> Iterator[Bracket]:
    """Brackets around the local maxima of the gain."""
    for left, middle, right in zip(ordered, ordered[1:], ordered[2:], strict=False):
        if left.gain < middle.gain >= right.gain and middle.gain > _SMALLEST_PEAK:
            yield left, right


def locate_peak(line: Line, bracket: Bracket) -> tuple[list[Sample], list[Sample]]:
    """The top of the gain between two samples, and what the search sampled."""
    from scipy.optimize import brentq, minimize_scalar

    left, right = bracket
    probe = _Probe(line)
    if left.end_gap * right.end_gap < 0 and np.isfinite(left.end_gap * right.end_gap):
        # Where the two ends tie, the gain has a corner, which is usually its peak.
        def end_gap(eps: float) -> float:
            return float(np.nan_to_num(probe(eps).end_gap))  # a failure ends the search

        corner = brentq(end_gap, left.eps, right.eps, xtol=1e-300, rtol=1e-13)
        before, at, after = (probe(corner * (1 + step)) for step in (-1e-5, 0, 1e-5))
        if before.gain < at.gain > after.gain:
            return [at], probe.seen
    peak = minimize_scalar(
        lambda eps: -probe(eps).gain,
        bounds=(left.eps, right.eps),
        method="bounded",
        options={"xatol": 1e-8 * right.eps},
    )
    return [probe(float(peak.x))], probe.seen
