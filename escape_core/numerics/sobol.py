"""Uncertainty propagation by quasi-Monte Carlo, with Sobol's sequences and sensitivity indices."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from escape_core.numerics.arrays import Array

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


def with_moments(normal: Array, mean: Array, sd: Array, *, positive: bool) -> Array:
    """Log-normal or normal draws, from standard normal ones."""
    if not positive:
        return np.asarray(mean + sd * normal)
    variance = np.log1p(np.divide(sd, mean, out=np.zeros(np.shape(sd * mean)), where=sd > 0) ** 2)
    return np.asarray(mean * np.exp(np.sqrt(variance) * normal - variance / 2))


@dataclass(frozen=True)
class Spread:
    """Each array begins with [value or sampling error]."""

    statistics: Array  # [.., statistic, output], in the order of `STATISTICS`
    shares: Array  # [.., output, input]: the first-order indices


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
