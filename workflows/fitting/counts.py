"""A free axis of whole numbers, made smooth for the optimiser."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from escape_core.numerics.arrays import Array

_EVERY_NUMBER = 12
_RATIO = 1.3  # a cubic in the count's logarithm then follows ln(density) to 1e-4 × rate × t

# From the free axes' values [candidate, axis] to [value or error, candidate, ...].
Solve = Callable[[Array], Array]


class CountLattice:
    """Solves at a few counts, each once, and interpolates between them."""

    def __init__(self, index: int, low: float, high: float) -> None:
        self._index = index
        steps = int(np.ceil(np.log(high / low) / np.log(_RATIO)))
        small = np.arange(low, min(high, _EVERY_NUMBER) + 1)
        self._counts = np.union1d(small, np.round(np.geomspace(low, high, max(steps, 3) + 1)))
        self._known: dict[tuple[object, bytes], Array] = {}

    def add(self, count: float) -> None:
        """Solve at this count too, and do not interpolate."""
        self._counts = np.union1d(self._counts, [count])

    def _around(self, count: float) -> Array:
        first = np.clip(np.searchsorted(self._counts, count) - 2, 0, max(self._counts.size - 4, 0))
        return self._counts[first : first + 4]

    def _at(self, values: Array, count: float, question: object, solve: Solve) -> Array:
        values = values.copy()
        values[self._index] = count
        if (key := (question, values.tobytes())) not in self._known:
            self._known[key] = solve(values[None])[:, 0]
        return self._known[key]

    def solved(self, typed: Array, question: object, solve: Solve) -> Array:
        """What ``solve`` gives at any counts. ``question`` tells one ``solve`` from another."""
        candidates = []
        for values in typed:
            if values[self._index] in self._counts:
                candidates.append(self._at(values, values[self._index], question, solve))
                continue
            counts = self._around(values[self._index])
            nodes = np.array([self._at(values, count, question, solve) for count in counts])
            logs = np.log(np.maximum(nodes[:, 0], np.maximum(nodes[:, 1], 1e-300)))
            weights = BarycentricInterpolator(np.log(counts), np.eye(counts.size))
            value = np.exp(np.tensordot(weights(np.log(values[self._index])), logs, 1))
            candidates.append(np.array([value, nodes[:, 1].max(axis=0)]))
        return np.moveaxis(np.array(candidates), 0, 1)
