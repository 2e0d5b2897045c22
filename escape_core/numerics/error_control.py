"""A posteriori error control: values with error estimates, and the loop that refines them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array

ROUNDING = float(np.finfo(float).eps)
_MODEL_SHARE = 0.1  # of the tolerance

# One step of `refine`: values at some refinement levels, the finest first; their noise, which
# bounds the error that further refinement would not remove; and their tolerance.
Refinement = tuple[Array, Array, Array]


class ConvergenceWarning(UserWarning):
    """A returned value may be less accurate than ``rtol``. `Solution.error` says by how much."""


@dataclass(frozen=True)
class Estimate:
    """Values, their estimated absolute errors, and whether each meets its tolerance."""

    value: Array
    error: Array
    converged: Array

    @classmethod
    def judged(cls, value: Array, error: Array, tolerance: Array | float) -> "Estimate":
        """Accept what is finite and within ``tolerance``."""
        finite = np.isfinite(value)
        error = np.where(finite & ~np.isnan(error), error, np.inf)
        return cls(np.asarray(value), error, finite & (error <= tolerance))

    @classmethod
    def absent(cls, shape: tuple[int, ...], dtype: Any = float) -> "Estimate":
        """NaN everywhere, for questions that have no answer, to be filled in by `put`."""
        return cls(np.full(shape, np.nan, dtype), np.full(shape, np.nan), np.ones(shape, bool))

    @classmethod
    def certain(cls, value: Array | float) -> "Estimate":
        """Values that hold by definition."""
        return cls(np.asarray(value), np.zeros(np.shape(value)), np.ones(np.shape(value), bool))

    @classmethod
    def failed(cls) -> "Estimate":
        """No value, where there should be one."""
        return cls(np.array(np.nan), np.array(np.inf), np.array(False))

    @classmethod
    def stacked(cls, parts: Sequence["Estimate"], axis: int = 0) -> "Estimate":
        by_field = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.stack(arrays, axis) for arrays in by_field))

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(self.value[index], self.error[index], self.converged[index])

    def put(self, index: Any, part: "Estimate") -> None:
        self.value[index] = part.value
        self.error[index] = part.error
        self.converged[index] = part.converged

    def improve(self, index: Any, alternative: "Estimate") -> None:
        """Take the entries of ``alternative`` that have the smaller error."""
        current = self[index]
        better = alternative.error < current.error
        current.put(better, alternative[better])
        self.put(index, current)

    def reshape(self, shape: tuple[int, ...]) -> "Estimate":
        return Estimate(*(np.reshape(a, shape) for a in (self.value, self.error, self.converged)))

    def transposed(self, *axes: int) -> "Estimate":
        return Estimate(*(a.transpose(axes) for a in (self.value, self.error, self.converged)))

    def scaled(self, factor: Array | float) -> "Estimate":
        value = np.where(self.value == 0, 0, self.value * factor)
        error = np.where(self.error == 0, 0, self.error * np.abs(factor))
        overflowed = np.isinf(value) & np.isfinite(self.value)
        return Estimate(value, error, self.converged & ~overflowed)


def truncations(size: int) -> tuple[int, int, int]:
    """The basis sizes whose results `refine` compares, the full one first.

    The middle one is odd: at an exit's centre the series alternates, and even ones all err alike.
    """
    return size, (size * 5 // 6 - 1) | 1 if size else 0, size * 2 // 3


def needs_larger_model(refinement: Refinement, wanted: Array) -> bool:
    """For levels that differ only in the size of a reduced model."""
    by_level, noise, tolerance = refinement
    change = np.abs(by_level - by_level[0]).max(axis=0)
    return bool(np.any(wanted & ~(change <= np.maximum(_MODEL_SHARE * tolerance, noise))))


def refine(
    sizes: Iterable[int], wanted: Array, compute: Callable[[int, Array, Array], Refinement]
) -> Estimate:
    """Enlarge the basis until each ``wanted`` [row, i, column] meets its tolerance.

    ``compute(size, rows, columns)`` solves for some of them. The error estimate is a posteriori:
    twice the largest change between the refinement levels, plus the noise.
    """
    result = Estimate.absent(wanted.shape)
    is_pending = wanted.copy()
    for size in sizes:
        if not (rows := np.flatnonzero(is_pending.any(axis=(1, 2)))).size:
            break
        columns = np.flatnonzero(is_pending[rows].any(axis=(0, 1)))
        window: Any = rows
        if columns.size < wanted.shape[2]:
            window = np.ix_(rows, np.arange(wanted.shape[1]), columns)
        by_level, noise, tolerance = compute(size, rows, columns)
        # The slowest convergence is 1/size², where the last third is 1.25 times the remainder.
        truncation = 2 * np.abs(by_level - by_level[0]).max(axis=0)
        fresh = Estimate.judged(by_level[0], truncation + noise, tolerance)
        if np.iscomplexobj(fresh.value):
            result = replace(result, value=result.value.astype(complex, copy=False))
        kept = result[window]
        is_open = is_pending[window]
        # Rounding grows with the basis. An earlier value stays, unless this one contradicts it.
        better = (kept.error < fresh.error) & ~(
            np.abs(kept.value - fresh.value) > kept.error + noise
        )
        for target, new in zip(vars(kept).values(), vars(fresh).values(), strict=True):
            np.copyto(target, new, where=is_open & ~better)
        result.put(window, kept)
        is_pending[window] = is_open & ~fresh.converged & (truncation > noise)
    return result
