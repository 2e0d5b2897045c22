"""Symmetric linear systems and their leading blocks, solved together by LDLᵀ or Schur complements.

Matrices come packed: the lower triangle row by row, so that a leading block is a prefix.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from escape_core.numerics.arrays import Array

_LARGEST_FOR_LDL = 128  # beyond it LAPACK wins


@dataclass(frozen=True)
class Nested:
    forms: Array  # b_0ᵀ G⁻¹ b_r as [cut, problem, r]
    solutions: Array  # G⁻¹ b_r as [cut, problem, r, k], padded with zeros; empty if not wanted
    negatives: Array  # how many eigenvalues of each whole matrix are negative, if wanted


@lru_cache(maxsize=8)
def _lower(size: int) -> Array:
    return np.flatnonzero(np.tri(size, dtype=bool))


@lru_cache(maxsize=8)
def lower_triangle(size: int) -> tuple[Array, Array]:
    """The row and the column of each packed entry."""
    return np.divmod(_lower(size), size)


def pack(matrices: Array) -> Array:
    size = matrices.shape[-1]
    return np.take(matrices.reshape(*matrices.shape[:-2], -1), _lower(size), axis=-1)


@lru_cache(maxsize=8)
def packed_index(size: int) -> Array:
    i, j = np.ogrid[:size, :size]
    high = np.maximum(i, j)
    return (high * (high + 1) // 2 + np.minimum(i, j)).astype(np.int32)


def _joined(packed: Array) -> Array:
    if packed.shape[1] == 1:
        return packed[:, 0]
    joined = np.empty(packed[:, 0].shape, complex)
    joined.real, joined.imag = packed[:, 0], packed[:, 1]
    return joined


def unpack(packed: Array, size: int) -> Array:
    """From [problem, real or imaginary part, entry] to whole matrices."""
    return np.take(_joined(packed), packed_index(size), axis=-1)


def suits_ldl(count: int, size: int) -> bool:
    return size <= _LARGEST_FOR_LDL and (count >= 3 or size <= 48)


def by_ldl(packed: Array, sides: Array, cuts: tuple[int, ...], *, vectors: bool) -> Nested:
    """Without pivoting, which is safe while p keeps off the negative axis.

    On that axis a small pivot spoils only a narrow range of p, which root finding steps over.
    """
    from escape_core.numerics.nested_kernel import factorise

    entries = np.ascontiguousarray(_joined(packed))
    forms = np.zeros((len(cuts), *sides.shape[:2]), entries.dtype)
    solutions = np.zeros((*forms.shape, sides.shape[2] * vectors), entries.dtype)
    negatives = factorise(entries, np.array(sides, order="C"), np.array(cuts), forms, solutions)
    return Nested(forms, solutions, negatives)


def by_lapack(packed: Array, sides: Array, cuts: tuple[int, ...], *, counting: bool) -> Nested:
    """The smallest block is eliminated once; the others need only its Schur complement."""
    size = cuts[0]
    least = cuts[-1]
    count = sides.shape[1]
    matrices = unpack(packed, size)
    right = sides.transpose(0, 2, 1)
    broken = ~np.isfinite(packed).all(axis=(1, 2))
    matrices[broken] = np.eye(size)
    below = matrices[:, least:, :least]
    border = np.concatenate([right[:, :least], matrices[:, :least, least:]], axis=2)
    eliminated = np.linalg.solve(matrices[:, :least, :least], border)
    rest = np.concatenate([right[:, least:], matrices[:, least:, least:]], axis=2)
    rest -= below @ eliminated
    solutions = np.zeros((len(cuts), len(matrices), size, count), matrices.dtype)
    solutions[:, :, :least] = eliminated[:, :, :count]
    for solution, cut in zip(solutions, cuts[:-1], strict=False):
        block = slice(count, count + cut - least)
        extra = np.linalg.solve(rest[:, : cut - least, block], rest[:, : cut - least, :count])
        solution[:, least:cut] = extra
        solution[:, :least] -= eliminated[:, :, block] @ extra
    solutions[:, broken] = np.nan
    negatives = np.zeros(len(matrices))
    if counting:
        scale = 1 / np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)) + 1e-300)
        balanced = matrices * scale[:, :, None] * scale[:, None]
        negatives = np.sum(np.linalg.eigvalsh(balanced) < 0, axis=1)
    return Nested((sides[:, :1] @ solutions)[:, :, 0], solutions.transpose(0, 1, 3, 2), negatives)
