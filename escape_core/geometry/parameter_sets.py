"""A table of parameter values, in which each row defines one problem."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array


class ParameterSets(Mapping[str, Array]):
    """A flat array for each parameter of a shape, over ``count`` parameter sets.

    Optional parameters may be missing. Further exits are the columns at_2, eps_2, kappa_2 and so
    on, and traps are trap_x, trap_x_2 and the like. As in any mapping, ``len`` counts the columns.
    """

    def __init__(self, columns: Mapping[str, Array], count: int | None = None) -> None:
        self._columns = dict(columns)
        self.count = max(map(len, columns.values()), default=1) if count is None else count

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __or__(self, columns: Mapping[str, Array]) -> "ParameterSets":
        return ParameterSets({**self._columns, **columns}, self.count)

    def full(self, value: Any) -> Array:
        """An array with this value for each parameter set."""
        return np.full(self.count, value)

    def column(self, name: str, default: Any) -> Array:
        """The values of an optional parameter."""
        return self[name] if name in self._columns else self.full(default)

    def take(self, rows: Array | slice) -> "ParameterSets":
        columns = {name: values[rows] for name, values in self._columns.items()}
        return ParameterSets(columns, None if columns else self.full(0)[rows].size)

    def row(self, index: int) -> dict[str, Any]:
        """One parameter set, as plain values."""
        return {name: values[index : index + 1].item() for name, values in self._columns.items()}
