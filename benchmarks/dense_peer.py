"""The paper's dense scheme for the annulus GMFPT, as a user would sweep it with xyzpy."""

from functools import cache

import numpy as np
import xarray as xr
import xyzpy
from numpy.polynomial import legendre
from scipy.linalg.lapack import dgesv

MODES = 100
N = np.arange(1, MODES + 1)
IDENTITY = np.eye(MODES)
NODES, WEIGHTS = legendre.leggauss(MODES + 1)


@cache
def matrices(eps: float) -> tuple[np.ndarray, np.ndarray, float]:
    """M, α_n and α_0."""
    half = (1 + np.cos(eps)) / 2
    x = np.append(1 - half * (1 - NODES), np.cos(eps))
    table = legendre.legvander(x, MODES)
    sums = table[:, 1:] + table[:, :-1]
    m = np.einsum("q,qn,qm->nm", half * WEIGHTS / (1 + x[:-1]), sums[:-1], sums[:-1], optimize=True)
    return m * N / 2, (-1.0) ** (N - 1) * sums[-1] / (2 * N), -2 * np.log(np.sin(eps / 2))


def gmfpt(eps: float, r_c: float) -> float:
    m, alpha, alpha_0 = matrices(eps)
    # Powers that would underflow are dropped: subnormal numbers would slow the solve.
    power = np.exp(np.maximum(2 * N * np.log(max(r_c, 1e-300)), -80))
    gamma = 2 * power / (1 + power)
    amplitudes = dgesv(IDENTITY - m * gamma, alpha, overwrite_a=True)[2]
    constant = alpha_0 + 2 * np.sum(N * alpha * amplitudes * gamma)
    inner = r_c**4 * np.log(r_c) / (2 * (r_c**2 - 1)) if r_c else 0.0
    return float((1 - r_c**2) / 2 * constant + (1 - 3 * r_c**2) / 8 + inner)


def sweep(eps: np.ndarray, r_c: np.ndarray) -> xr.Dataset:
    matrices.cache_clear()
    return xyzpy.Runner(gmfpt, var_names="gmfpt").run_combos({"eps": eps, "r_c": r_c}, verbosity=0)
