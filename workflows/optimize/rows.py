"""The parameter sets that remain of a sweep without the axes that a search runs along."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows, pieces
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES
from sweeps.grid.problems import equal_sets
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import vectorised_sets
from sweeps.reading.errors import DamageError, InputError
from sweeps.storage.results import Status
from sweeps.storage.store import Store
from sweeps.storage.variables import Variable, coordinates
from workflows.optimize.objective import Objective, searches

MOST_ROWS = 2 * 10**6
_RANDOM_PROBES = 8
SEARCH_VERSION = 3  # a run searches again if the stored result is from an earlier one


@dataclass(frozen=True)
class Rows:
    """Numbered in C order."""

    sweep: Sweep
    over: tuple[str, ...]
    of: str

    def __post_init__(self) -> None:
        if self.count > MOST_ROWS:
            raise InputError(
                f"the search over {' and '.join(self.over)} leaves {self.count:,} values to find, "
                f"and the limit is {MOST_ROWS:,}: use fewer values on the other axes"
            )

    @property
    def sizes(self) -> dict[str, int]:
        return {
            dim: self.sweep.sizes[dim] for dim in self.sweep.dims(self.of) if dim not in self.over
        }

    @property
    def count(self) -> int:
        return math.prod(self.sizes.values())

    def variable(self, values: Array, attrs: dict[str, Any]) -> Variable:
        return Variable(tuple(self.sizes), values.reshape(tuple(self.sizes.values())), attrs)

    def coordinates(self) -> dict[str, Variable]:
        unused = {
            *self.over,
            *(QUESTION_AXES.keys() & self.sweep.axes) - {*self.sweep.own_axes(self.of)},
        }
        return {name: each for name, each in coordinates(self.sweep).items() if name not in unused}

    def axis_attrs(self, axis: str, adjective: str) -> dict[str, Any]:
        return {
            "long_name": f"{adjective} {AXES[axis].meaning}",
            "units": self.sweep.scaling.unit(axis),
        }

    def indices(self, rows: Array) -> dict[str, Array]:
        along = np.unravel_index(rows, (1, *self.sizes.values()))[1:]
        return dict(zip(self.sizes, along, strict=True))

    def values(self, rows: Array) -> dict[str, Array]:
        """As typed. The searched axes stand at their first value."""
        firsts = {dim: np.zeros(1, int) for dim in self.sweep.sizes}
        return self.sweep.parameter_values(firsts | self.indices(rows))

    def _searches(self, rows: Array) -> Array:
        """For each row and searched axis: the two ends of x, and its unit."""
        values = self.values(rows)
        return np.hstack(
            [
                searches(self.sweep, axis, values, self.of, rows.size, self.over)
                for axis in self.over
            ]
        )

    def are_noisy(self, rows: Array) -> Array:
        """Whether each needs a solver that is not vectorised, somewhere in the ranges."""
        question = self.sweep.asking([self.of])
        values = self.values(rows)
        is_noisy = np.zeros(rows.size, bool)
        shaping = [axis for axis in self.over if axis not in QUESTION_AXES]
        probes = [self._probes(axis) for axis in shaping]
        corners: Iterable[Any] = product(*probes)
        if len(probes) > 2:
            rng = np.random.default_rng(0)
            corners = zip(*(rng.choice(each, _RANDOM_PROBES) for each in probes), strict=True)
        for corner in corners:
            ends = {axis: np.array([end]) for axis, end in zip(shaping, corner, strict=True)}
            is_noisy |= ~vectorised_sets(question, values | ends, rows.size)
        return is_noisy

    def _probes(self, axis: str) -> list[float]:
        """Its ends, and a few values between them, since an end may be invalid."""
        listed = np.sort(self.sweep.grid[axis][np.isfinite(self.sweep.grid[axis])])
        inner = np.quantile(listed, [0.1, 0.5])
        inner = np.ceil(inner) if AXES[axis].whole else inner
        return np.unique([listed[0], *inner, listed[-1]]).tolist()

    def objectives(self, rows: Array, **options: Any) -> list[Objective]:
        """One for each searched axis, for rows of one of the `batches`."""
        spans = self._searches(rows[:1]).reshape(-1, 3).tolist()
        values = self.values(rows)
        options["is_noisy"] = bool(self.are_noisy(rows[:1])[0])
        return [
            Objective(self.sweep, self.of, axis, values, rows.size, (low, high), unit, **options)
            for axis, (low, high, unit) in zip(self.over, spans, strict=True)
        ]

    def first_alike(self) -> Array:
        """For each row, one that differs only in axes that its shape ignores; -1 if unusable."""
        rows = np.arange(self.count)
        if self.sweep.cases:
            rows = rows[self.sweep.cases.problems[self.indices(rows)[CASE]] == ""]
        firsts, kinds = equal_sets(self.sweep.asking([self.of]), self.values(rows), rows.size)
        alike = np.full(self.count, -1)
        alike[rows] = rows[firsts[kinds]]
        return alike

    def batches(self, rows: Array, most: int) -> Iterator[Array]:
        """Rows that share their geometry, method, range and kind of solver."""
        if not rows.size:
            return
        values = self.values(rows)
        kinds = [
            np.unique(values[axis], return_inverse=True)[1] + 0 * rows
            for axis in ("geometry", "method")
        ]
        size = int(np.clip(rows.size // 16, min(16, most), most))
        is_noisy = self.are_noisy(rows)
        # A noisy row is a task of its own, with those that only rescale it.
        alone = np.full(rows.size, -1)
        if is_noisy.any():
            kind = equal_sets(self.sweep.asking([self.of]), values, rows.size, to_scale=True)[1]
            alone[is_noisy] = kind[is_noisy]
        for group in equal_rows(np.column_stack([*kinds, alone, self._searches(rows)])):
            at_once = group.size if is_noisy[group[0]] else size
            yield from (rows[group[piece]] for piece in pieces(group.size, at_once))

    def gaps(self, store: Store) -> Array:
        """For each row: pending or failed if any set is, invalid if its case is, or else ok."""
        dims = self.sweep.parameter_dims
        along = tuple(dims.index(axis) for axis in self.over if axis in dims)
        shape = [size for dim, size in store.plan.sizes.items() if dim not in self.over]
        pending = np.zeros(shape, bool)
        failed = np.zeros(shape, bool)
        for block in range(len(store.plan)):
            region = tuple(
                cut for dim, cut in store.plan.region(block).items() if dim not in self.over
            )
            try:
                results = store.read(block)
            except DamageError:
                results = None
            if results is None:
                pending[region] = True
            else:
                pending[region] |= (results.status == Status.PENDING).any(axis=along)
                failed[region] |= (results.status == Status.FAILED).any(axis=along)
        status = np.where(pending, Status.PENDING, np.where(failed, Status.FAILED, Status.OK))
        if self.sweep.cases:
            assert dims[0] == CASE
            status[self.sweep.cases.problems != ""] = Status.INVALID
        return np.repeat(status.ravel(), self.count // status.size).astype(np.int8)
