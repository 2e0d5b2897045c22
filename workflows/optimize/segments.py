"""The parts of a range on which the objective is smooth, and where to scan them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES
from workflows.optimize.objective import Objective

CENTRE_PROBE = 5e-4  # r_c at which the term in r_c² stands clear of rounding
_EVEN_STEPS = 28
_SLOW_STEPS = 16
_SLOW_RUNGS = 2  # towards each end


@dataclass(frozen=True)
class Segment:
    """Places are offsets from the low end, in a coordinate that evens the objective out."""

    low: float
    high: float
    warp: Callable[[Array], Array]
    unwarp: Callable[[Array], Array]
    is_core_radius: bool = False  # r_c below 1, whose powers at 0 no polynomial follows

    def offset(self, x: Array | float) -> Array:
        return self.warp(np.clip(x, self.low, self.high)) - self.warp(np.array(self.low))

    @property
    def length(self) -> float:
        return float(self.offset(self.high))

    def x(self, offset: Array) -> Array:
        inner = np.clip(self.unwarp(self.warp(np.array(self.low)) + offset), self.low, self.high)
        return np.where(offset <= 0, self.low, np.where(offset >= self.length, self.high, inner))

    @property
    def centre_probe(self) -> float:
        """Where to read the slope at a low end that is as good as r_c = 0; otherwise 0."""
        probe = min(CENTRE_PROBE, self.length / 60)
        return probe if self.is_core_radius and self.low < 0.4 * probe else 0.0


def segments_of(objective: Objective) -> list[Segment]:
    low, high = objective.span
    if not objective.varies or low >= high:
        return []
    spacing = AXES[objective.over].spacing
    if spacing == "asinh":
        return [Segment(low, high, np.arcsinh, np.sinh)]
    if spacing == "even":
        return [Segment(low, high, np.positive, np.positive)]
    if spacing == "log" and low > 0:
        return [Segment(low, high, np.log, np.exp)]
    if spacing == "log":  # a rate from 0: logarithmic over four decades, and even below
        knee = 1e-4 * high
        return [Segment(low, high, lambda x: np.arcsinh(x / knee), lambda s: knee * np.sinh(s))]
    below = Segment(low, min(high, 1), np.positive, np.positive, is_core_radius=True)
    above = Segment(max(low, 1), high, np.log, np.exp)
    return [segment for segment in (below, above) if segment.low < segment.high]


def _closest(objective: Objective, segment: Segment, end: float) -> Array:
    """For each row, how near to an end the scan must go to see every feature."""
    closest = np.full(len(objective), min(0.01, segment.length / 60))
    if end == segment.low and segment.centre_probe:
        return np.minimum(closest, segment.centre_probe)
    if AXES[objective.over].spacing == "radius" and end > 0.9:
        feature = np.maximum(objective.finest_feature() + abs(end - 1), 1e-6)
        return np.minimum(closest, feature / 10)
    return np.minimum(closest, end / 2) if segment.is_core_radius else closest


def scan(objective: Objective, segment: Segment) -> Array:
    """Offsets [row, i]: even steps, which shrink geometrically towards both ends."""
    steps = _SLOW_STEPS if objective.is_noisy else _EVEN_STEPS
    step = segment.length / steps

    def ladder(end: float) -> Array:
        closest = _closest(objective, segment, end)
        count = int(np.ceil(np.log2(step / closest.min())))
        if objective.is_noisy:
            count = min(count, _SLOW_RUNGS)
        return np.geomspace(closest, step, count + 1, axis=1)[:, :-1]

    even = np.tile(np.linspace(0, segment.length, steps + 1), (len(objective), 1))
    return np.sort(np.hstack([even, ladder(segment.low), segment.length - ladder(segment.high)]))
