"""Piecewise cubic interpolation in ln t, so that very many times need few solves."""

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.sparse import csr_array

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows

_PER_DECADE = 64  # a cubic in ln t then follows ln(density) to 1e-7 × rate × t
_STENCIL = np.arange(-1, 3)


def _plan(times: Array, per_decade: int, *, exactly: bool) -> tuple[Array, Array, Array]:
    """For one parameter set: the nodes; and for each time four of them, with their weights."""
    distinct, back = np.unique(times, return_inverse=True)
    step = np.log(10) / per_decade
    first = np.log(distinct[0])
    steps, shares = np.divmod((np.log(times) - first) / step, 1)
    used, neighbours = np.unique(steps[:, None] + _STENCIL, return_inverse=True)
    if exactly or distinct.size <= used.size:
        return distinct, np.repeat(back[:, None], 4, axis=1), np.full((times.size, 4), 0.25)
    weights = BarycentricInterpolator(_STENCIL, np.eye(_STENCIL.size))(shares)
    return np.exp(first + step * used), neighbours.reshape(-1, _STENCIL.size), weights


class Interpolant:
    """Positive times, each of one parameter set. Many are read off nodes that are even in ln t."""

    def __init__(
        self, sets: Array, times: Array, *, exactly: bool = False, per_decade: int = _PER_DECADE
    ) -> None:
        members = equal_rows(sets[:, None])
        plans = [_plan(times[rows], per_decade, exactly=exactly) for rows in members]
        width = max(nodes.size for nodes, _, _ in plans)
        self.sets = np.array([sets[rows[0]] for rows in members])
        # As [set, node]. A parameter set with few repeats its last.
        self.nodes = np.array(
            [np.pad(nodes, (0, width - nodes.size), "edge") for nodes, *_ in plans]
        )
        self._neighbours = np.empty((times.size, _STENCIL.size), int)
        self._weights = np.empty(self._neighbours.shape)
        for index, (rows, (_, neighbours, weights)) in enumerate(zip(members, plans, strict=True)):
            self._neighbours[rows] = neighbours + index * width
            self._weights[rows] = weights

    def matrix(self) -> csr_array:
        """From the nodes of all sets, set after set, to each time."""
        rows = np.repeat(np.arange(len(self._weights)), _STENCIL.size)
        entries = self._weights.ravel(), (rows, self._neighbours.ravel())
        return csr_array(entries, shape=(len(self._weights), self.nodes.size))

    def read(self, logs: Array) -> Array:
        """From [set, node] to each time. At a jump, the cubic must not overshoot."""
        around = logs.ravel()[self._neighbours]
        cubic = np.einsum("di,di->d", around, self._weights)
        nearest = around[:, 1:3]
        return np.clip(cubic, nearest.min(axis=1) - 0.01, nearest.max(axis=1) + 0.01)
