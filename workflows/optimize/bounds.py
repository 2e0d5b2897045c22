"""The ranges of some free axes, and the scaled parameters that an optimiser works in."""

from collections.abc import Sequence

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES


class Bounds:
    """A scaled parameter runs from 0 to 1 over its range, logarithmically if that is positive."""

    def __init__(self, free: Sequence[str], ranges: Array) -> None:
        self.free = tuple(free)
        self.ranges = ranges  # [parameter, end]
        self.is_count = np.array([AXES[axis].whole for axis in free])

    def typed(self, candidates: Array) -> Array:
        """The axes' values at candidates[..., parameter]."""
        low, high = self.ranges.T
        is_positive = low > 0
        ratio = np.divide(high, low, out=np.ones(low.size), where=is_positive)
        inner = np.where(is_positive, low * ratio**candidates, low + candidates * (high - low))
        values = np.where(candidates >= 1, high, inner)
        is_whole = np.abs(values - np.round(values)) < 1e-9
        return np.where(is_whole & self.is_count, np.round(values), values)

    def scaled_count(self, index: int, count: float) -> float:
        low, high = self.ranges[index]
        return float(np.log(count / low) / np.log(high / low))
