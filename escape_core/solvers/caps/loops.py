"""Compiled loops: the Legendre transform on circles of latitude, and the near field's products."""

from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.compiled import compiled, helper

_HUGE = 2.0**600  # scales Legendre functions, which begin far below the smallest number


@compiled
def table_values(squares: Array, table: Array, first: int, shift: int) -> Array:
    """Polynomials [panel, power] in a number's last bits, whose leading bits count the panels.

    Beyond its ends the table is constant.
    """
    values = np.empty(squares.size, table.dtype)
    bits = squares.view(np.int64)
    lowest, highest = first << shift, ((first + len(table)) << shift) - 1
    scale = 2.0 / (1 << shift)
    for i in range(squares.size):
        place = min(max(bits[i], lowest), highest) - lowest
        x = (place & ((1 << shift) - 1)) * scale - 1
        c = table[np.uint64(place >> shift)]
        square = x * x
        high = c[3] + x * c[4] + square * (c[5] + x * c[6])
        values[i] = c[0] + x * c[1] + square * (c[2] + x * high)
    return values


@helper
def _turn(values: Array, first: int, k_of: Array, powers: Array, target: Array) -> None:
    """A cap's amplitudes in a frame that is turned. ``target`` gets the cosines, then the sines."""
    cosine = 0
    sine = _count_cosines(len(powers) - 1)
    function = 0
    while function < target.size:
        k = k_of[function]
        here = values[first + function]
        if k:
            function += 1
            partner = values[first + function]
            target[cosine] = powers[k].real * here + powers[k].imag * partner
            target[sine] = powers[k].real * partner - powers[k].imag * here
            sine += 1
        else:
            target[cosine] = here
        cosine += 1
        function += 1


@helper
def _add_back(total: Array, first: int, k_of: Array, powers: Array, turned: Array) -> None:
    cosine = 0
    sine = _count_cosines(len(powers) - 1)
    function = 0
    while function < turned.size:
        k = k_of[function]
        if k:
            total[first + function] += (
                powers[k].real * turned[cosine] - powers[k].imag * turned[sine]
            )
            function += 1
            total[first + function] += (
                powers[k].imag * turned[cosine] + powers[k].real * turned[sine]
            )
            sine += 1
        else:
            total[first + function] += turned[cosine]
        cosine += 1
        function += 1


@helper
def _count_cosines(order: int) -> int:
    return (order + 2) ** 2 // 4


@helper
def _powers(turn: complex, powers: Array) -> None:
    powers[0] = 1
    for k in range(1, powers.size):
        powers[k] = powers[k - 1] * turn


@helper
def _both_ways(block: Array, given: Array, other: Array, taken: Array, returned: Array) -> None:
    """taken = block × other, and returned = given × block."""
    for column in range(other.size):
        returned[column] = 0
    for row in range(given.size):
        entries = block[row * other.size :]
        total = 0 * given[row]
        for column in range(other.size):
            total += entries[column] * other[column]
            returned[column] += entries[column] * given[row]
        taken[row] = total


@helper
def _add_band(
    x: Array, y: Array, firsts: Array, turns: Array, blocks: Array, k_of: Array, work: Any
) -> None:
    powers, other_powers, given, other, taken, returned = work
    rows = _count_cosines(powers.size - 1)
    columns = _count_cosines(other_powers.size - 1)
    for pair in range(len(firsts)):
        _powers(turns[pair, 0], powers)
        _powers(turns[pair, 1], other_powers)
        _turn(x, firsts[pair, 0], k_of, powers, given)
        _turn(x, firsts[pair, 1], k_of, other_powers, other)
        block = blocks[pair]
        _both_ways(block, given[:rows], other[:columns], taken, returned)
        _both_ways(
            block[rows * columns :], given[rows:], other[columns:], taken[rows:], returned[columns:]
        )
        _add_back(y, firsts[pair, 0], k_of, powers, taken)
        _add_back(y, firsts[pair, 1], k_of, other_powers, returned)


@compiled
def add_pairs(
    x: Array, y: Array, firsts: Array, turns: Array, blocks: Array, bands: Array, k_of: Array
) -> None:
    """Add to y what the two caps of each pair, with the amplitudes x, do to each other.

    ``firsts`` and ``turns`` are [pair, side]. A row of ``bands`` has a number of pairs, and their
    two orders. ``blocks`` holds for each pair the matrix between cosines, then that between sines.
    """
    first = 0
    entry = 0
    for count, order, other in bands:
        size = (order + 1) * (order + 2) // 2
        other_size = (other + 1) * (other + 2) // 2
        rows = _count_cosines(order)
        columns = _count_cosines(other)
        width = rows * columns + (size - rows) * (other_size - columns)
        work = (
            np.empty(order + 1, np.complex128),
            np.empty(other + 1, np.complex128),
            np.empty(size, x.dtype),
            np.empty(other_size, x.dtype),
            np.empty(size, x.dtype),
            np.empty(other_size, x.dtype),
        )
        entries = blocks[entry : entry + count * width].reshape(count, width)
        pairs = slice(first, first + count)
        _add_band(x, y, firsts[pairs], turns[pairs], entries, k_of, work)
        first += count
        entry += count * width


@compiled
def filter_rings(rings: Array, theta: Array, terms: Array) -> Array:
    """Σ_n terms[n] P_n^k (P_n^k · rings), with orthonormal P, on the northern circles ``theta``.

    ``rings`` is [k, even or odd about the equator, column, circle], and real.
    """
    highest = len(rings) - 1
    columns = rings.shape[2]
    z = np.cos(theta)
    result = np.zeros_like(rings)
    table = np.empty((highest + 1, z.size))
    sums = np.empty(columns)
    log_diagonal = np.full(z.size, np.log(0.5) / 2)
    for k in range(highest + 1):
        if k:
            log_diagonal += np.log(np.sin(theta) * np.sqrt(1 + 0.5 / k))
        # Nearer the pole than this, no P_n^k rises above rounding.
        first = np.searchsorted(np.sin(theta) * highest, k - 12 * k ** (1 / 3) - 12)
        table[k, first:] = np.exp(log_diagonal[first:] + np.log(_HUGE))
        previous = 0.0
        for n in range(k, highest + 1):
            row = table[n, first:]
            if n > k:
                step = np.sqrt((4 * n * n - 1) / (n * n - k * k))
                last = table[n - 1, first:]
                before = table[max(n - 2, k), first:]
                heights = z[first:]
                for i in range(row.size):
                    row[i] = step * (heights[i] * last[i] - previous * before[i])
                previous = 1 / step
            parity = (n - k) % 2
            for column in range(columns):
                sums[column] = np.dot(row, rings[k, parity, column, first:]) / _HUGE
            for column in range(columns):
                # Columns pair up as real and imaginary parts.
                value = complex(sums[column & ~1], sums[column | 1]) * terms[n] / _HUGE
                weight = value.imag if column % 2 else value.real
                target = result[k, parity, column, first:]
                for i in range(row.size):
                    target[i] += weight * row[i]
    return result


@compiled
def squared_distances(first: Array, second: Array) -> Array:
    squares = np.empty((len(first), len(second)))
    for i in range(len(first)):
        for j in range(len(second)):
            x = first[i, 0] - second[j, 0]
            y = first[i, 1] - second[j, 1]
            z = first[i, 2] - second[j, 2]
            squares[i, j] = x * x + y * y + z * z
    return squares
