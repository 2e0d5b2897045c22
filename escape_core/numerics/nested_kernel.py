"""The LDLᵀ factorisation of many small symmetric matrices. See `nested_solve`."""

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.compiled import compiled


@compiled
def factorise(packed: Array, sides: Array, cuts: Array, forms: Array, solutions: Array) -> Array:
    """Fills ``forms`` and any ``solutions``, and counts each matrix's negative pivots."""
    count, width, size = sides.shape
    work = np.zeros((size, size + width), packed.dtype)  # the upper triangle, and then the sides
    inverses = np.zeros(size, packed.dtype)  # of the pivots
    negatives = np.zeros(count)
    for problem in range(count):
        entry = 0
        for i in range(size):
            for j in range(i + 1):
                work[j, i] = packed[problem, entry]
                entry += 1
            for side in range(width):
                work[i, size + side] = sides[problem, side, i]
        for j in range(size):
            negatives[problem] += work[j, j].real < 0
            inverses[j] = 1 / work[j, j] if work[j, j] else np.inf
            for i in range(j + 1, size):
                factor = work[j, i] * inverses[j]
                for k in range(np.uintp(i), np.uintp(size + width)):  # unsigned, so it vectorises
                    work[i, k] -= factor * work[j, k]
        for level, cut in enumerate(cuts):
            for side in range(width):
                for k in range(cut):
                    forms[level, problem, side] += (
                        work[k, size + side] * inverses[k] * work[k, size]
                    )
                for i in range(cut - 1, -1 if solutions.size else size, -1):
                    rest = work[i, size + side]
                    for k in range(i + 1, cut):
                        rest -= work[i, k] * solutions[level, problem, side, k]
                    solutions[level, problem, side, i] = rest * inverses[i]
    return negatives
