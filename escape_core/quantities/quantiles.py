"""Quantiles, by inverting a fine table of the cumulative hazard -ln(survival) in ln t."""

import numpy as np

from escape_core.numerics.contour import DECADES
from escape_core.numerics.error_control import Array, Estimate
from escape_core.quantities.distribution import EARLIEST, Distribution

_PER_DECADE = 384
_STEP = np.log(10) / _PER_DECADE


class HazardTable:
    """Covers the probabilities from ``lowest`` to ``highest`` at every start."""

    def __init__(
        self, distribution: Distribution, lowest: float, highest: float, sharpen: float
    ) -> None:
        def window(decade: int) -> Array:
            t = 10 ** (decade + np.arange(DECADES * _PER_DECADE) / _PER_DECADE)
            survival, slope = (
                distribution.survival(t, sharpen),
                distribution.slope(t, 100 * sharpen),
            )
            left = np.maximum(survival.value, 1e-300)
            error = (survival.error + _STEP * slope.error / 4) / left
            log_t = np.broadcast_to(np.log(t)[:, None], left.shape)
            return np.stack([log_t, -np.log(left), slope.value / left, error])

        first = last = int(np.floor(-np.log10(distribution.cell.first_rate))) - 1
        parts = [window(first)]
        while parts[0][1, 0].max() > -np.log1p(-lowest) and 10.0 ** (first - DECADES) >= EARLIEST:
            first -= DECADES
            parts.insert(0, window(first))
        while parts[-1][1, -1].min() < -np.log1p(-highest):
            last += DECADES
            parts.append(window(last))
        self._log_t, hazard, self._slope, error = np.concatenate(parts, axis=1)
        # The cubic between two entries errs by a 384th of the fourth difference.
        error += np.pad(np.abs(np.diff(hazard, 4, axis=0)), ((2, 2), (0, 0)), "edge") / 100
        self._hazard = np.maximum.accumulate(hazard)
        self._error = error + (self._hazard - hazard)

    def invert(self, q: Array, point: int) -> tuple[Array, Array, Array]:
        """The times at which the probability is q, and the errors in ln t and in probability."""
        hazard, target = self._hazard[:, point], -np.log1p(-q)
        i = np.clip(np.searchsorted(hazard, target) - 1, 0, hazard.size - 2)
        rise, wanted = hazard[i + 1] - hazard[i] + 1e-300, target - hazard[i]
        left, right = _STEP * self._slope[i, point], _STEP * self._slope[i + 1, point]
        square, cube = 3 * rise - 2 * left - right, left + right - 2 * rise
        x = np.clip(wanted / rise, 0, 1)
        for _ in range(3):
            miss = x * (left + x * (square + x * cube)) - wanted
            x = np.clip(
                x - miss / np.maximum(left + x * (2 * square + 3 * x * cube), rise / 4), 0, 1
            )
        miss = np.abs(x * (left + x * (square + x * cube)) - wanted)
        error = np.maximum(self._error[i, point], self._error[i + 1, point]) + miss
        log_error = np.where(error < 0.1 * target, error * _STEP / rise, np.inf)
        return np.exp(self._log_t[i, point] + _STEP * x), log_error, error * (1 - q)


def quantiles(distribution: Distribution, q: Array, point: Array, *, sampling: bool) -> Estimate:
    """The time for each pair of probability and start.

    A quantile must meet rtol in time. A sample must meet it in probability, which is all
    that its distribution depends on.
    """
    result = Estimate.certain(np.where(q == 1, np.inf, 0.0))
    wanted = np.flatnonzero((q > distribution.instant) & (q < 1))
    if not wanted.size:
        return result
    rtol, lowest = distribution.cell.problem.rtol, float(q[wanted].min())
    sharpen = 0.5 if sampling else max(0.1 * min(lowest, 0.1), 1e-5)
    table = HazardTable(distribution, lowest, float(q[wanted].max()), sharpen)
    wanted = wanted[np.argsort(point[wanted], kind="stable")]
    for group in np.split(wanted, np.flatnonzero(np.diff(point[wanted])) + 1):
        t, log_error, probability_error = table.invert(q[group], int(point[group[0]]))
        converged = (probability_error if sampling else log_error) <= rtol
        result.put(group, Estimate(t, t * log_error, converged))
    return result
