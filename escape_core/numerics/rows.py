"""Grouping the rows of a table."""

from collections.abc import Iterator

import numpy as np

from escape_core.numerics.arrays import Array


def runs(table: Array) -> Iterator[slice]:
    """Each stretch of equal neighbouring rows."""
    changes = np.flatnonzero((table[1:] != table[:-1]).any(axis=1)) + 1
    bounds = [0, *changes.tolist(), len(table)]
    return map(slice, bounds[:-1], bounds[1:])


def numbered(column: Array) -> Array:
    """A column of any hashable kind as numbers, which are equal where its entries are."""
    if column.dtype.kind == "f":
        return column
    if column.dtype.kind == "O":
        numbers: dict[object, int] = {}
        return np.array([numbers.setdefault(entry, len(numbers)) for entry in column])
    return np.unique(column, return_inverse=True)[1]


def equal_rows(table: Array) -> list[Array]:
    """The numbers of the rows, grouped by their values."""
    if (table == table[:1]).all():
        return [np.arange(len(table))] if len(table) else []
    order = np.lexsort(table.T)
    return [order[run] for run in runs(table[order])]


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """The number of one row of each kind, and for every row its kind."""
    varying = table[:, (table != table[:1]).any(axis=0)]
    if not varying.size:
        return np.zeros(min(len(table), 1), int), np.zeros(len(table), int)
    order = np.lexsort(varying.T) if varying.shape[1] > 1 else np.argsort(varying[:, 0])
    ordered = varying[order]
    new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    kind = np.empty(len(table), int)
    kind[order] = np.cumsum(new) - 1
    return order[new], kind


def pieces(count: int, step: int) -> Iterator[slice]:
    """Even slices of at most ``step``."""
    length = -(-count // max(-(-count // max(step, 1)), 1))
    return (slice(first, first + length) for first in range(0, count, length or 1))


def in_rows(values: Array, rows: Array | slice) -> Array:
    """Some rows of an array in which a single row stands for all."""
    return values if len(values) == 1 else values[rows]
