"""Values with error estimates, and the loop that refines them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

ROUNDING = float(np.finfo(float).eps)


class ConvergenceWarning(UserWarning):
    """A returned value may be less accurate than ``rtol``."""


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

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(self.value[index], self.error[index], self.converged[index])

    def put(self, index: Any, part: "Estimate") -> None:
        self.value[index] = part.value
        self.error[index] = part.error
        self.converged[index] = part.converged

    def improve(self, index: Any, rival: "Estimate") -> None:
        """Take the entries of ``rival`` that have the smaller error."""
        own = self[index]
        better = rival.error < own.error
        own.put(better, rival[better])
        self.put(index, own)

    def reshape(self, shape: tuple[int, ...]) -> "Estimate":
        return Estimate(*(np.reshape(a, shape) for a in (self.value, self.error, self.converged)))

    def scaled(self, factor: Array | float) -> "Estimate":
        value = np.where(self.value == 0, 0, self.value * factor)
        error = np.where(self.error == 0, 0, self.error * np.abs(factor))
        overflowed = np.isinf(value) & np.isfinite(self.value)
        return Estimate(value, error, self.converged & ~overflowed)


def truncations(size: int) -> tuple[int, int, int]:
    """The basis sizes whose results `refine` compares, the full one first."""
    return size, size * 5 // 6, size * 2 // 3


def refine(
    sizes: Sequence[int],
    shape: tuple[int, int],
    compute: Callable[[int, Array, Array], tuple[Array, Array]],
    tolerance: Callable[[Array, Array], Array],
) -> Estimate:
    """Enlarge the basis until each entry of a table meets its tolerance.

    ``compute(size, rows, columns)`` returns the entries at each of the `truncations`, and a
    bound on the error that a larger basis would not remove. ``tolerance`` takes the values
    and their rows.
    """
    result = None
    unsettled = np.ones(shape, bool)
    for size in sizes:
        rows = np.flatnonzero(unsettled.any(axis=1))
        columns = np.flatnonzero(unsettled.any(axis=0))
        window = np.ix_(rows, columns)
        trials, noise = compute(size, rows, columns)
        # The slowest convergence is 1/size², where the last third is 1.25 times the remainder.
        truncation = 2 * np.abs(trials - trials[0]).max(axis=0)
        fresh = Estimate.judged(trials[0], truncation + noise, tolerance(trials[0], rows))
        if result is None:
            result = fresh
        else:
            wanted = unsettled[window]
            row, column = np.nonzero(wanted)
            result.put((rows[row], columns[column]), fresh[wanted])
        unsettled[window] &= ~fresh.converged & (truncation > noise)
        if not unsettled.any():
            break
    assert result is not None
    return result
