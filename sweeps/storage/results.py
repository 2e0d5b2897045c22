"""The results of some parameter sets."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.grid.grid import Grid
from sweeps.reading.tables import TEXT


class Status(IntEnum):
    PENDING = 0
    OK = 1
    INVALID = 2
    UNCONVERGED = 3
    FAILED = 4
    # Only a search has these.
    NO_ROOT = 5
    SEVERAL_ROOTS = 6


POINT_STATUSES = tuple(status for status in Status if status <= Status.FAILED)


def number_names(sweep: Grid) -> dict[str, str]:
    """The float variables of a sweep, each with the quantity that it belongs to."""
    return {f"{name}{suffix}": name for name in sweep.quantities for suffix in ("", "_error")}


@dataclass(frozen=True)
class Results:
    """Every variable over some parameter sets, with the sets' dimensions first."""

    numbers: dict[str, Array]
    status: Array
    reason: Array
    # For the quantities that a caller puts here: the solver's name for each set. Not stored.
    solvers: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def pending(cls, sweep: Grid) -> "Results":
        shapes = {
            name: [sweep.sizes[dim] for dim in sweep.dims(of)]
            for name, of in number_names(sweep).items()
        }
        numbers = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
        return cls(
            numbers, np.zeros(sweep.parameter_shape, np.int8), np.zeros(sweep.parameter_shape, TEXT)
        )

    @classmethod
    def pending_rows(cls, sweep: Grid, count: int, widths: Mapping[str, int] = {}) -> "Results":
        """As `flat`. ``widths`` counts a quantity's values in a set, if not as in the sweep."""
        numbers = {
            name: np.full((count, widths.get(of, sweep.values_per_set(of))), np.nan)
            for name, of in number_names(sweep).items()
        }
        return cls(numbers, np.zeros(count, np.int8), np.zeros(count, TEXT))

    def flat(self) -> "Results":
        """A view, as [set] and [set, value]."""
        numbers = {
            name: values.reshape(self.status.size, -1) for name, values in self.numbers.items()
        }
        return Results(numbers, self.status.reshape(-1), self.reason.reshape(-1), self.solvers)

    @classmethod
    def from_columns(cls, columns: Mapping[str, Array]) -> "Results":
        numbers = dict(columns)
        return cls(numbers, numbers.pop("status"), numbers.pop("reason"))

    @property
    def columns(self) -> dict[str, Array]:
        return {**self.numbers, "status": self.status, "reason": self.reason}

    def take(self, sets: Any) -> "Results":
        return self.from_columns({name: values[sets] for name, values in self.columns.items()})

    def put(self, sets: Any, part: "Results") -> None:
        given = part.columns
        for name, values in self.columns.items():
            values[sets] = given[name]

    @property
    def unfinished(self) -> Array:
        """Failed parameter sets are tried again: the cause may have been the machine."""
        return np.asarray((self.status == Status.PENDING) | (self.status == Status.FAILED))

    def mark(self, sets: Array | slice, status: Status, reason: Array | str = "") -> None:
        self.status[sets] = status
        self.reason[sets] = reason
