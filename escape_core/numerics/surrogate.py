"""A cheap stand-in for a costly function of standard normal inputs: a polyharmonic spline.

It passes through the function's values, or their logarithms, at a few nodes. Two more splines,
each through half of the nodes, show its error.
"""

import math
from contextlib import suppress

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows

GOOD_FIT = 0.05  # a `disagreement`, in standard deviations of the output
_FEWEST_NODES = 16
_FEWEST_TO_CHECK = 6
_NODES_PER_TERM = 3  # of the quadratic polynomial that the spline contains
_REACH = 4.0  # in standard deviations
_KERNELS = (("quintic", 2), ("cubic", 1), ("linear", 0))  # each with its polynomial's degree


def first_node_count(inputs: int) -> int:
    terms = math.comb(inputs + 2, 2)
    return max(_FEWEST_NODES, 1 << (_NODES_PER_TERM * terms - 1).bit_length())


def nodes(inputs: int, count: int) -> Array:
    """As [node, input]. A longer list begins with a shorter one. ``count`` is a power of 2.

    They spread wider than the inputs do, so that the ends of an interval lie among them.
    """
    from scipy.stats import qmc, truncnorm

    uniform = qmc.Sobol(inputs, bits=64, rng=np.random.default_rng(1)).random(count)
    width = 1 + 1 / inputs
    return np.asarray(truncnorm.ppf(uniform, -_REACH / width, _REACH / width, scale=width))


def nearest(known: Array, wanted: Array, count: int = 1) -> Array:
    """The indices of the known points that are closest to each wanted one, as [wanted, count]."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(known).query(wanted, range(1, min(count, len(known)) + 1))[1])


def _spline(known: Array, values: Array, wanted: Array) -> Array:
    from scipy.interpolate import RBFInterpolator

    known, first = np.unique(known, axis=0, return_index=True)  # whole numbers may repeat
    levels = min(np.unique(column).size for column in known.T)
    for kernel, degree in _KERNELS:
        if degree < levels and len(known) > math.comb(known.shape[1] + degree, degree):
            with suppress(np.linalg.LinAlgError):
                spline = RBFInterpolator(known, values[first], kernel=kernel, degree=degree)
                return np.asarray(spline(wanted))
    return np.asarray(values[first][nearest(known, wanted)[:, 0]])


def disagreement(fits: Array) -> Array:
    """For each output: the larger root mean square of a half's distance from the whole."""
    is_known = ~np.isnan(fits[0])
    squares = np.where(is_known, fits[1:] - fits[0], 0) ** 2
    return np.asarray(np.sqrt(squares.sum(axis=1).max(axis=0) / is_known.sum(axis=0).clip(1)))


def _fits(known: Array, values: Array, wanted: Array) -> Array:
    if len(known) < _FEWEST_TO_CHECK:  # halves could agree by chance: claim no digit
        return np.asarray(np.reshape([1, 0, 2], (3, 1, 1)) * _spline(known, values, wanted))
    half = -(-len(known) // 2)
    parts = slice(None), slice(half), slice(-half, None)
    signs = np.sign(values[0])
    has_logarithm = np.all(values * signs > 0, axis=0)
    both = np.hstack([values, np.log(np.abs(values[:, has_logarithm]))])
    fits = np.array([_spline(known[part], both[part], wanted) for part in parts])
    plain, logarithms = np.split(fits, [values.shape[1]], axis=2)
    other = signs[has_logarithm] * np.exp(logarithms)
    is_better = disagreement(other) < disagreement(plain[..., has_logarithm])
    plain[..., np.flatnonzero(has_logarithm)[is_better]] = other[..., is_better]
    # A spline overshoots where a time or a probability levels off.
    top = values.max(axis=0)
    low = np.where(values.min(axis=0) >= 0, 0, -np.inf)
    return np.asarray(np.clip(plain, low, np.where((top > 0.99) & (top <= 1), 1, np.inf)))


@np.errstate(all="ignore")
def interpolated(known: Array, values: Array, wanted: Array) -> Array:
    """From values[node, output] at the ``known`` nodes, which are NaN where there is none.

    The result is [all nodes, first half or second half; wanted point; output].
    """
    fits = np.full((3, len(wanted), values.shape[1]), np.nan)
    has_value = np.isfinite(values)
    for outputs in equal_rows(has_value.T):
        if (rows := np.flatnonzero(has_value[:, outputs[0]])).size:
            fits[..., outputs] = _fits(known[rows], values[np.ix_(rows, outputs)], wanted)
    return fits
