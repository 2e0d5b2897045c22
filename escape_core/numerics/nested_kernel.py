"""The LDLᵀ factorisation of many small symmetric matrices, eight at a time in SIMD lanes."""

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.compiled import compiled, helper
from escape_core.numerics.lanes import WIDTH, Lanes, broadcast, load, negative, store

_ROWS = 4  # eliminated together, which hides the latency of each one's chain of additions


@helper
def _eliminate(work: Array, pivots: Array, size: int, rows: int, zero: Lanes) -> Lanes:
    """L in place, and D. Rows past ``size`` become D⁻¹L⁻¹b. Counts the negative pivots."""
    negatives = broadcast(0.0)
    for j in range(size):
        pivot = load(work, j * size + j, zero)
        for k in range(j):  # pivots[size:] holds row j of LD
            entry = load(work, j * size + k, zero)
            scaled = entry * load(pivots, k, zero)
            store(pivots, size + k, scaled)
            pivot -= entry * scaled
        store(pivots, j, pivot)
        negatives += negative(pivot)
        inverse = 1.0 / pivot
        for i in range(j + 1, rows, _ROWS):
            at = i * size
            a = load(work, at + j, zero)
            b = load(work, at + size + j, zero)
            c = load(work, at + 2 * size + j, zero)
            d = load(work, at + 3 * size + j, zero)
            for k in range(j):
                scaled = load(pivots, size + k, zero)
                a -= load(work, at + k, zero) * scaled
                b -= load(work, at + size + k, zero) * scaled
                c -= load(work, at + 2 * size + k, zero) * scaled
                d -= load(work, at + 3 * size + k, zero) * scaled
            store(work, at + j, a * inverse)
            store(work, at + size + j, b * inverse)
            store(work, at + 2 * size + j, c * inverse)
            store(work, at + 3 * size + j, d * inverse)
    return negatives


@compiled
def factorise(
    packed: Array, sides: Array, cuts: Array, forms: Array, solutions: Array, unit: complex
) -> Array:
    """Fills ``forms`` and ``solutions``, whose last axis is the real and imaginary part.

    ``unit`` is 1.0 or 1 + 0j, which makes the arithmetic real or complex.
    """
    count, parts, _ = packed.shape
    size = sides.shape[2]
    rows = sides.shape[2] + sides.shape[1]
    zero = broadcast(0 * unit)
    step = parts * WIDTH
    work = np.zeros((rows + _ROWS) * size * step)
    pivots = np.zeros(2 * size * step)
    spare = np.zeros(2 * WIDTH)
    negatives = np.zeros(count)
    for first in range(0, count, WIDTH):
        lanes = min(WIDTH, count - first)
        for lane in range(WIDTH):
            problem = first + min(lane, lanes - 1)
            for part in range(parts):
                entry = np.uintp(0)
                for i in range(size):
                    at = np.uintp(i * size * step + part * WIDTH + lane)
                    for _ in range(i + 1):
                        work[at] = packed[problem, part, entry]
                        at = at + np.uintp(step)
                        entry = entry + np.uintp(1)
                for i in range(size, rows):
                    for j in range(size):
                        value = 0.0 if part else sides[problem, i - size, j]
                        work[(i * size + j) * step + part * WIDTH + lane] = value
        store(spare, 0, _eliminate(work, pivots, size, rows, zero))
        for lane in range(lanes):
            negatives[first + lane] = spare[lane]
        for trial in range(cuts.size):
            for side in range(rows - size):
                total = zero
                for k in range(cuts[trial]):
                    value_k = load(work, (size + side) * size + k, zero)
                    total += value_k * load(pivots, k, zero) * load(work, size * size + k, zero)
                    store(pivots, size + k, value_k)
                store(spare, 0, total)
                for lane in range(lanes):
                    for part in range(parts):
                        forms[trial, first + lane, side, part] = spare[part * WIDTH + lane]
                for i in range(cuts[trial] - 1, -1 if solutions.size else size, -1):
                    known = load(pivots, size + i, zero)
                    for k in range(i):
                        rest = load(pivots, size + k, zero)
                        store(pivots, size + k, rest - load(work, i * size + k, zero) * known)
                    for lane in range(lanes):
                        for part in range(parts):
                            solved = pivots[(size + i) * step + part * WIDTH + lane]
                            solutions[trial, first + lane, side, i, part] = solved
    return negatives
