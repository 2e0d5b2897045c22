"""A chi-squared test of the fitted model that holds for censored times.

In each bin of time, the exits seen are set against those expected of the particles still inside.
The directions in which the fitted axes can move those expectations are projected out, so the
statistic is chi-squared however they were estimated (Dzhaparidze and Nikulin's form).
"""

from typing import Any

import numpy as np
from scipy import stats

from escape_core.numerics.arrays import Array
from workflows.fitting.likelihood import Likelihood

_FEWEST_IN_BIN = 8
_MOST_BINS = 20
_DIFFERENCE = 1e-3


def goodness_of_fit(likelihood: Likelihood, best: Array) -> dict[str, Any] | None:
    """None if there are too few exits for a test."""
    order = np.argsort(likelihood.data.times, kind="stable")
    times = likelihood.data.times[order]
    left = ~likelihood.data.censored[order]
    count = int(
        min(left.sum() // _FEWEST_IN_BIN, max(left.sum() ** 0.4, best.size + 2), _MOST_BINS)
    )
    hazards = likelihood.hazards(
        np.vstack([best, best + np.diag(np.where(best < 0.5, 1, -1) * _DIFFERENCE)])
    )[:, order]
    exposure = np.cumsum(np.diff(hazards, prepend=0) * np.arange(times.size, 0, -1), axis=1)
    # Bins of about equal expectation, which end on a time with all its ties.
    ends = np.searchsorted(exposure[0], exposure[0, -1] * np.arange(1, count) / max(count, 1))
    ends = (
        np.unique(
            np.append(
                np.searchsorted(times, times[np.minimum(ends, times.size - 1)], "right"), times.size
            )
        )
        - 1
    )
    expected = np.diff(exposure[:, ends], prepend=0)
    seen = np.diff(np.cumsum(left)[ends], prepend=0)
    if ends.size <= best.size or not np.all(expected[0] > 0):
        return None
    residuals = (seen - expected[0]) / np.sqrt(expected[0])
    directions = np.nan_to_num(expected[1:] - expected[0]) / np.sqrt(expected[0])
    weights, _, rank, _ = np.linalg.lstsq(directions.T, residuals, rcond=1e-7)
    statistic = float(np.sum((residuals - weights @ directions) ** 2))
    freedom = int(ends.size - rank)
    return {
        "test": "chi-squared",
        "statistic": statistic,
        "degrees_of_freedom": freedom,
        "p_value": float(stats.chi2.sf(statistic, freedom)),
    }
