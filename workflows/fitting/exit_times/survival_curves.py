"""The data's own survival curve, and the model's for the same particles."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from escape_core.numerics.arrays import Array
from workflows.fitting.exit_times.likelihood import ExitTimeLikelihood
from workflows.fitting.exit_times.table import MeasuredTimes

_MOST_SETS = 300  # that stand for all in the model's curve


@dataclass(frozen=True)
class KaplanMeier:
    """Just after each distinct time, with a 95 % band: Greenwood's, on the scale ln(-ln S)."""

    times: Array
    survival: Array
    low: Array
    high: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, data: MeasuredTimes) -> "KaplanMeier":
        times, index = np.unique(data.times, return_inverse=True)
        exits = np.bincount(index, data.counts * ~data.censored)
        ended = np.bincount(index, data.counts)
        first_at_risk = np.searchsorted(times, data.entries, side="right")
        entered = np.bincount(first_at_risk, data.counts, times.size + 1)[:-1]
        at_risk = np.cumsum(entered - ended) + ended
        survival = np.cumprod(np.where(exits > 0, 1 - exits / at_risk, 1))
        variance = np.cumsum(np.where(exits > 0, exits / (at_risk * (at_risk - exits)), 0))
        spread = np.exp(special.ndtri(0.975) * np.sqrt(variance) / -np.log(survival))
        return cls(times, survival, survival**spread, survival ** (1 / spread))


def fitted_survival(likelihood: ExitTimeLikelihood, best: Array, t: Array) -> Array:
    """Averaged over the rows' sets, of those that were inside when watching first began."""
    levels = (np.arange(_MOST_SETS) + 0.5) / _MOST_SETS
    data = likelihood.data
    some = np.quantile(likelihood.sets, levels, weights=data.counts, method="inverted_cdf")
    sets, weights = np.unique(some, return_counts=True)
    times = np.append(data.entries.min(), t)
    hazards = likelihood.hazards(best[None], np.repeat(sets, times.size), np.tile(times, sets.size))
    survival = weights @ np.exp(-hazards.reshape(sets.size, -1))
    return np.asarray(survival[1:] / survival[0])
