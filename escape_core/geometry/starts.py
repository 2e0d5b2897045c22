"""Start points, stored by the distinct values of each coordinate, since much work separates so."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import in_rows

_MOST_DISTINCT = 256
_MOST_POINTS = 2**15


@dataclass(frozen=True)
class Starts:
    """Point i of a cell has the coordinates ``values[name][cell, indices[name][i]]``.

    One row of values may stand for all cells.
    """

    values: Mapping[str, Array]
    indices: Mapping[str, Array]
    live: Array | None = None  # once placed: which [cell, point] are inside, and on no exit

    def __len__(self) -> int:
        return next(iter(self.indices.values())).size

    def __getitem__(self, name: str) -> Array:
        """A coordinate, as [cell, point]."""
        return self.values[name][:, self.indices[name]]

    @classmethod
    def of(cls, **coordinates: Array) -> Self:
        """From the coordinates of each point."""
        values = {}
        indices = {}
        for name, each in coordinates.items():
            distinct, indices[name] = np.unique(each, return_inverse=True)
            values[name] = distinct[None]
        return cls(values, indices)

    @classmethod
    def grid(cls, **values: Array) -> Self:
        """Every combination of values[cell, i], with the last coordinate varying fastest."""
        shape = [each.shape[1] for each in values.values()]
        return cls(
            values, dict(zip(values, np.indices(shape).reshape(len(shape), -1), strict=True))
        )

    def take(self, points: Array) -> Self:
        values = {}
        indices = {}
        for name, index in self.indices.items():
            kept, indices[name] = np.unique(index[points], return_inverse=True)
            values[name] = self.values[name][:, kept]
        return type(self)(values, indices, None if self.live is None else self.live[:, points])

    def renamed(self, old: str, new: str) -> Self:
        values, indices = (
            {new if name == old else name: x for name, x in each.items()}
            for each in (self.values, self.indices)
        )
        return replace(self, values=values, indices=indices)

    def in_cells(self, rows: Array | slice) -> Self:
        values = {name: in_rows(each, rows) for name, each in self.values.items()}
        return replace(self, values=values, live=None if self.live is None else self.live[rows])

    def pieces(self) -> Iterator[tuple[Array, Self]]:
        """Split into parts of bounded memory, with the numbers of their points."""
        counts = {name: each.shape[1] for name, each in self.values.items()}
        longest = max(reversed(counts), key=counts.__getitem__)
        if counts[longest] <= _MOST_DISTINCT and len(self) <= _MOST_POINTS:
            yield np.arange(len(self)), self
            return
        in_first_half = self.indices[longest] < counts[longest] // 2
        if in_first_half.all() or not in_first_half.any():
            in_first_half = np.arange(len(self)) < len(self) // 2
        for half in (np.flatnonzero(in_first_half), np.flatnonzero(~in_first_half)):
            for points, piece in self.take(half).pieces():
                yield half[points], piece


# Where starts are optional, None is a uniform start. It counts as one point.


def count_points(starts: Starts | None) -> int:
    return 1 if starts is None else len(starts)


def in_cells(starts: Starts | None, rows: Array | slice) -> Starts | None:
    return None if starts is None else starts.in_cells(rows)


def at_points(starts: Starts | None, points: Array) -> Starts | None:
    return None if starts is None else starts.take(points)


def only_live(wanted: Array, starts: Starts | None) -> Array:
    """A mask [cell, i, point], less the starts that need no solving."""
    if starts is None or starts.live is None:
        return wanted
    return wanted & starts.live[:, None]
