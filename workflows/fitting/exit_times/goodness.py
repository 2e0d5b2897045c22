"""A chi-squared test of the fitted model that holds for censored times.

In each bin of time, the exits seen are set against those expected of the particles still inside.
The directions in which the fitted axes can move those expectations are projected out, so the
statistic is chi-squared however they were estimated (Dzhaparidze and Nikulin's form).
"""

from typing import Any

import numpy as np
from scipy import special

from escape_core.numerics.arrays import Array
from workflows.fitting.exit_times.likelihood import ExitTimeLikelihood

_FEWEST_IN_BIN = 8
_MOST_BINS = 20
_MOST_EDGES = 100  # that a bin may end on
_DIFFERENCE = 1e-3


def _exposures(likelihood: ExitTimeLikelihood, candidates: Array, edges: Array) -> Array:
    """The exits that are expected up to each edge, as [candidate, edge]."""
    data = likelihood.data
    sets, index = np.unique(likelihood.sets, return_inverse=True)
    own = np.concatenate([data.entries, likelihood.stayed, likelihood.left])
    hazards = likelihood.hazards(candidates, np.tile(likelihood.sets, 3), own)
    entered, stayed, left = np.split(hazards, 3, axis=1)
    # An exit within a frame has been exposed for the part of it that is to be expected.
    step = np.clip(left - stayed, 1e-12, 50)
    ended = stayed + 1 - step / np.expm1(step)
    at_edges = likelihood.hazards(
        candidates, np.repeat(sets, edges.size), np.tile(edges, sets.size)
    )
    by_edge = np.moveaxis(at_edges.reshape(len(candidates), sets.size, edges.size), 2, 0)
    return np.transpose(
        [np.maximum(np.minimum(x[:, index], ended) - entered, 0) @ data.counts for x in by_edge]
    )


def goodness_of_fit(likelihood: ExitTimeLikelihood, best: Array) -> dict[str, Any] | None:
    """None if there are too few exits for a test."""
    data = likelihood.data
    exits = data.counts * ~data.censored
    wanted = max(exits.sum() ** 0.4, best.size + 2)
    count = int(min(exits.sum() // _FEWEST_IN_BIN, wanted, _MOST_BINS))
    levels = np.linspace(0, 1, _MOST_EDGES + 1)[1:]
    edges = np.quantile(likelihood.left, levels, weights=exits, method="inverted_cdf")
    edges = np.union1d(edges, likelihood.left.max())
    nudged = best + np.diag(np.where(best < 0.5, 1, -1) * _DIFFERENCE)
    exposure = _exposures(likelihood, np.vstack([best, nudged]), edges)
    # Bins of about equal expectation.
    ends = np.searchsorted(exposure[0], exposure[0, -1] * np.arange(1, count) / max(count, 1))
    ends = np.union1d(np.minimum(ends, edges.size - 1), edges.size - 1)
    expected = np.diff(exposure[:, ends], prepend=0)
    seen = np.bincount(np.searchsorted(edges[ends], likelihood.left), exits, ends.size)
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
        "p_value": float(special.chdtrc(freedom, statistic)),
    }
