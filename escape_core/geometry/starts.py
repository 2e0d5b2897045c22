"""Where particles begin: spread uniformly, or at given points.

A result has one column for each point. A start that is spread out counts as one point. So another
kind, such as an `Equilibrium`, subclasses `Start`, and only solvers need to learn about it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import in_rows

_MOST_DISTINCT = 256
_MOST_POINTS = 2**15


class Start:
    """All that a quantity needs of a start. The defaults suit one that is spread out."""

    is_uniform: ClassVar[bool] = False

    def __len__(self) -> int:
        return 1

    def take(self, points: Array) -> Self:
        return self

    def in_sets(self, rows: Array | slice) -> Self:
        """For some of the parameter sets."""
        return self

    def pieces(self) -> Iterator[tuple[Array, Self]]:
        """Split into parts of bounded memory, with the numbers of their points."""
        yield np.arange(len(self)), self

    def with_live(self, live: Array) -> Self:
        """With a mask [set, point] of those that need solving."""
        return self

    def only_live(self, wanted: Array) -> Array:
        """A mask [set, i, point], less the points that need no solving."""
        return wanted

    def as_points(self) -> "PointStarts":
        """For a solver that knows only uniform starts and points: it refuses any other kind."""
        raise UnsupportedError(f"this solver takes no start of the kind {type(self).__name__}")


class UniformStart(Start):
    """Spread evenly over the area or volume."""

    is_uniform: ClassVar[bool] = True


UNIFORM = UniformStart()


@dataclass(frozen=True)
class PointStarts(Start):
    """Point i of a parameter set has the coordinates ``values[name][set, indices[name][i]]``.

    Only the distinct values of each coordinate are stored, since much work separates so. One row
    of values may stand for all parameter sets.
    """

    values: Mapping[str, Array]
    indices: Mapping[str, Array]
    live: Array | None = None  # once placed: which [set, point] are inside, and on no exit

    def __len__(self) -> int:
        return next(iter(self.indices.values())).size

    def __getitem__(self, name: str) -> Array:
        """A coordinate, as [set, point]."""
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
        """Every combination of values[set, i], with the last coordinate varying fastest."""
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

    def in_sets(self, rows: Array | slice) -> Self:
        values = {name: in_rows(each, rows) for name, each in self.values.items()}
        return replace(self, values=values, live=None if self.live is None else self.live[rows])

    def with_live(self, live: Array) -> Self:
        return replace(self, live=live)

    def only_live(self, wanted: Array) -> Array:
        return wanted if self.live is None else wanted & self.live[:, None]

    def as_points(self) -> Self:
        return self

    def pieces(self) -> Iterator[tuple[Array, Self]]:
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
