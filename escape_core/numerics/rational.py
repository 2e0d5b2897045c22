"""Rational interpolation of a function that is real on the real axis, by a Loewner matrix."""

import numpy as np

from escape_core.numerics.arrays import Array


def interpolated(samples: Array, values: Array, targets: Array) -> Array:
    """From some complex points, each of which stands for its conjugate too."""
    is_complex = samples.imag != 0
    points = np.append(samples, samples[is_complex].conj())
    known = np.append(values, values[is_complex].conj())
    # The barycentric form passes through the samples, and its weights fit the conjugates.
    count = samples.size
    loewner = (known[count:, None] - values) / (points[count:, None] - samples)
    loewner *= np.sqrt(np.abs(points[count:, None] * samples))
    weights = np.linalg.svd(loewner)[2][-1].conj() if loewner.size else np.ones(count)
    offsets = targets[:, None] - samples
    terms = weights * np.sqrt(np.abs(samples)) / np.where(offsets == 0, 1, offsets)
    result = terms @ values / terms.sum(axis=1)
    target, sample = np.nonzero(offsets == 0)
    result[target] = values[sample]
    return np.asarray(result)
