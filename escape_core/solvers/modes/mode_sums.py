"""Sums over all modes of two `Wave`s times a smooth function, as quadrature rules.

    Σ_n g(n) left_k(ν) right_l(ν) / ν

The sum fades into an integral, which Poisson's formula makes exact as long as the summand's
frequencies keep clear of 2π. The integral's oscillating part is taken by Filon's rule. Since g is
known at a few `Nodes`, a rule folds into one small matrix for each of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.mode_nodes import Nodes

# A fade's slope is a Kaiser window, which leaves exp(-41) at both ends. It stops a wave of
# frequency ω to that degree if its length is over 82/ω. The frequency that must not pass
# is 2π less the summand's: π for an arc with itself, and π/2 otherwise.
_FADE_FOLDS = 41.0
FADE_PHASE = 85.0
FADE_PACE = 56.0  # the frequency that panels must allow for a fade, times its length
PANEL_PHASE = 18.0  # radians that one 32-point panel interpolates to rounding


@dataclass(frozen=True)
class Rule:
    """The sum as Σ_q g(n_q) left_qk right_ql. Odd k take ``odd_right``, if there is one."""

    n: Array  # ascending
    left: Array  # [q, k]
    right: Array  # [q, l]
    odd_right: Array | None = None

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in vars(self).values() if each is not None)

    def _by_parity(self, count: int) -> tuple[Array, list[tuple[Array, Array, Array]]]:
        total = np.zeros((count, self.left.shape[1], self.right.shape[1]))
        if self.odd_right is None:
            return total, [(total, self.left, self.right)]
        rights = (self.right, self.odd_right)
        return total, [(total[:, k::2], self.left[:, k::2], rights[k]) for k in (0, 1)]

    def folded(self, nodes: Nodes) -> Array:
        """The weight of g at each node, as [node, k, l]."""
        total, parts = self._by_parity(nodes.n.size)
        for points, columns, matrix in nodes.blocks(self.n):
            for target, left, right in parts:
                rows = left[points]
                weighted = matrix[:, None] * np.ascontiguousarray(right[points].T)
                product = weighted.reshape(-1, len(rows)) @ rows
                target[columns] = product.reshape(len(matrix), -1, rows.shape[1]).transpose(0, 2, 1)
        return total

    def applied(self, samples: Array) -> Array:
        """The sum for each row of g at the rule's own points, as [row, k, l]."""
        total, parts = self._by_parity(len(samples))
        for target, left, right in parts:
            for row, g in zip(target, samples, strict=True):
                row[:] = left.T @ (g[:, None] * right)
        return total


def fade(n: Array, start: Array | float, length: Array | float) -> Array:
    """From 1 at ``start`` to 0."""
    share = np.clip((n - start) / length, 0, 1)
    return np.asarray(erfc(np.sqrt(_FADE_FOLDS) * (np.sqrt(share) - np.sqrt(1 - share))) / 2)


def longest_panel(start: float, short_until: float) -> float:
    return start if start < short_until else 3 * start


def interleaved(first: Array, second: Array) -> Array:
    """Row by row: an envelope point stands twice, for its real and its imaginary part."""
    return np.stack([first, second], axis=1).reshape(-1, *first.shape[1:])
