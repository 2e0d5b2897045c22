"""Uncertainty propagation by quasi-Monte Carlo, with Sobol's sequences and sensitivity indices."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING

REPLICATES = 8  # scrambled apart, so that their spread gives the sampling error
STATISTICS = ("mean", "sd", "low", "high")
_MOST_LOST = 0.05  # the share of draws past which the inputs are no longer independent enough
_CONSTANT = 1e-12  # relative


@lru_cache(maxsize=4)
def normal_draws(inputs: int, size: int) -> Array:
    """Saltelli's design, as [matrix, draw, input]: A, B, and A with each column from B in turn.

    ``size`` is a power of 2. One input needs only A and B.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    rng = np.random.default_rng(0)
    sequences = [qmc.Sobol(2 * inputs, bits=64, rng=rng) for _ in range(REPLICATES)]
    uniform = np.vstack([each.random(size // REPLICATES) for each in sequences])
    first, second = np.split(ndtri(uniform), 2, axis=1)
    mixed = [np.where(np.arange(inputs) == i, second, first) for i in range(inputs) if inputs > 1]
    return np.array([first, second, *mixed])


def log_variance(mean: Array, sd: Array) -> Array:
    """The variance of the logarithm of a log-normal variable."""
    ratio = np.divide(sd, mean, out=np.zeros(np.shape(sd * mean)), where=sd > 0)
    return np.asarray(np.log1p(ratio**2))


def with_moments(normal: Array, mean: Array, sd: Array, *, positive: bool) -> Array:
    """Log-normal or normal draws, from standard normal ones."""
    if not positive:
        return np.asarray(mean + sd * normal)
    variance = log_variance(mean, sd)
    return np.asarray(mean * np.exp(np.sqrt(variance) * normal - variance / 2))


def as_normal(values: Array, mean: Array, sd: Array, *, positive: bool) -> Array:
    """The reverse of `with_moments`."""
    if not positive:
        return np.asarray((values - mean) / sd)
    variance = log_variance(mean, sd)
    return np.asarray((np.log(values / mean) + variance / 2) / np.sqrt(variance))


@dataclass(frozen=True)
class Spread:
    """Each array begins with [value or sampling error]."""

    statistics: Array  # [.., statistic, output], in the order of `STATISTICS`
    shares: Array  # [.., output, input]: the first-order indices

    def checked_by(self, others: Sequence["Spread"], blur: Array) -> "Spread":
        """With errors that also cover the distance to the farthest of some rougher results.

        Where the values themselves have a ``blur``, the interval grows so as still to cover.
        """
        fields = []
        for name, (value, error) in vars(self).items():
            gap = np.fmax.reduce([np.abs(getattr(each, name)[0] - value) for each in others])
            fields.append(np.array([value, np.hypot(error, np.nan_to_num(gap, posinf=np.inf))]))
        value, error = fields[0]
        error[2:] = np.maximum(error[2:], blur)
        value[2:] += np.where(blur > 0, [[-1], [1]] * error[2:], 0)
        # Not past 0, where a time or a probability ends.
        value[2:] = np.where(value[2:] * self.statistics[0, 2:] <= 0, 0, value[2:])
        return Spread(*fields)


@np.errstate(all="ignore")
def power_law_spread(centres: Array, errors: Array, variances: Array, powers: Array) -> Spread:
    """In closed form, for values that are a product of powers of log-normal inputs.

    ``centres`` and their ``errors`` are [set, output], the inputs' `log_variance` is [set, input],
    and ``powers`` is [input]. The result's arrays begin with [set].
    """
    parts = powers**2 * variances
    variance = parts.sum(axis=1, keepdims=True)
    median = centres * np.exp(-(powers * variances).sum(axis=1, keepdims=True) / 2)
    mean = median * np.exp(variance / 2)
    reach = np.exp(np.sign(centres) * NormalDist().inv_cdf(0.975) * np.sqrt(variance))
    sd = np.abs(mean) * np.sqrt(np.expm1(variance))
    statistics = np.stack([mean, sd, median / reach, median * reach], axis=1)
    shares = np.where(sd[..., None] > 0, (np.expm1(parts) / np.expm1(variance))[:, None], np.nan)
    relative = np.nan_to_num(errors / np.abs(centres))[:, None]
    return Spread(
        np.stack([statistics, np.abs(statistics) * (relative + 4 * ROUNDING)], axis=1),
        np.stack([shares, 4 * ROUNDING * shares], axis=1),
    )


def _statistics(values: Array) -> Array:
    """Of [matrix, draw, output], without the NaN."""
    plain = values[:2].reshape(-1, values.shape[2])
    quantile = np.nanquantile if np.isnan(plain).any() else np.quantile
    limits = quantile(plain, [0.025, 0.975], axis=0, method="hazen")
    return np.array([np.nanmean(plain, axis=0), np.nanstd(plain, axis=0), *limits])


def _shares(values: Array) -> Array:
    from scipy.stats import sobol_indices

    if len(values) == 2:
        return np.ones((values.shape[2], 1))
    first, second, *mixed = values.transpose(0, 2, 1)
    given = {"f_A": first, "f_B": second, "f_AB": np.array(mixed)}
    indices = sobol_indices(func=given, n=values.shape[1]).first_order
    return np.reshape(indices, (values.shape[2], len(mixed)))


def _with_error(whole: Array, parts: list[Array]) -> Array:
    return np.array([whole, np.std(parts, axis=0, ddof=1) / np.sqrt(REPLICATES)])


@np.errstate(all="ignore")
def spread_of(values: Array) -> Spread:
    """From a function's values[matrix, draw, output], which are NaN where it has none."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all NaN
        parts = np.split(values, REPLICATES, axis=1)
        statistics = _with_error(_statistics(values), [_statistics(each) for each in parts])
    mean, sd = statistics[0, :2]
    is_lost = ~np.isfinite(values)
    # A lost draw stands at the mean, where it causes no variance.
    centred = np.nan_to_num(np.where(is_lost, 0, (values - mean) / sd))
    parts = np.split(centred, REPLICATES, axis=1)
    shares = _with_error(np.clip(_shares(centred), 0, 1), [_shares(each) for each in parts])
    has_shares = (sd > _CONSTANT * np.abs(mean)) & (is_lost.mean(axis=(0, 1)) <= _MOST_LOST)
    return Spread(statistics, np.where(has_shares[:, None], shares, np.nan))
