"""Any quantity, for many cells of one geometry at once. `solve` is a batch of one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.caps import count_pores
from escape_core.geometry.exits import Cells, count_exits
from escape_core.geometry.starts import Starts, count_points, in_cells
from escape_core.geometry.traps import count_traps, has_traps
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import in_rows
from escape_core.problem import Problem
from escape_core.quantities import means, moments, rates
from escape_core.quantities.settling import Quantity
from escape_core.requests import REQUESTS, Kind, Request
from escape_core.selection import Choice, choose, first_faults, taken
from escape_core.settings import Settings
from escape_core.solver import Solver, UnsupportedError
from escape_core.thickness_interpolation import solve_crowded

Posed = list[tuple[Array, Problem]]  # each with the numbers of its cells

_PLACING = Request("the place of a start", Kind.DISTRIBUTION, needs_time=False)


@dataclass(frozen=True)
class Batch:
    """Valid cells, as one flat array for each parameter of ``geometry``.

    Results are [cell, argument, point]. Arguments are [cell, i], where one row may stand for all
    cells. Without starts, the one point is a uniform start. A start outside gives NaN.
    A request that has no meaning or no solver raises `UnsupportedError`.
    """

    geometry: type[Geometry]
    cells: Cells
    settings: Settings

    def __len__(self) -> int:
        return self.cells["eps"].size

    def take(self, rows: Array | slice) -> "Batch":
        return replace(self, cells=taken(self.cells, rows))

    @property
    def exit_count(self) -> int:
        """The most that a cell has, with its traps."""
        return count_pores(self.cells) - 1 + count_exits(self.cells) + count_traps(self.cells)

    @cached_property
    def _fell_back(self) -> Array:
        return np.zeros(len(self), bool)

    @cached_property
    def _problems(self) -> dict[tuple[type[Solver], bytes], Posed]:
        """Kept, since quantities with the same solver share its work."""
        return {}

    def _pose(self, solver: type[Solver], rows: Array) -> Posed:
        assert issubclass(solver, Problem)
        if (key := (solver, rows.tobytes())) not in self._problems:
            cells = self.cells if rows.size == len(self) else taken(self.cells, rows)
            posed = solver.pose(self.geometry, cells, self.settings)
            self._problems[key] = [(rows[members], problem) for members, problem in posed]
        return self._problems[key]

    def _choice(self, request: Request) -> Choice:
        everyone = np.ones(len(self), bool)
        for _, why in first_faults(request.faults(self.geometry, self.cells, self.settings.method)):
            raise UnsupportedError(why)
        choice, unanswered = choose(request, self.geometry, self.cells, self.settings, everyone)
        for _, why in unanswered:
            raise UnsupportedError(why)
        return choice

    def _posed(self, request: Request) -> Posed:
        return [each for solver, rows in self._choice(request) for each in self._pose(solver, rows)]

    def answered_by(self, request: Request) -> Array:
        """For each cell its solver's name, or its fallback's if that gave the latest mean times."""
        names = np.full(len(self), "", object)
        for solver, rows in self._choice(request):
            names[rows] = solver.name
            if solver.fallback:
                names[rows[self._fell_back[rows]]] = solver.fallback.name
        return names

    @cached_property
    def _exact(self) -> "Batch":
        return replace(self, settings=replace(self.settings, method="exact"))

    def assessed(self, compute: Callable[["Batch"], Estimate]) -> Estimate:
        """A result whose error is its distance from the truth, whatever the method.

        The paper's schemes have no tolerance to meet: they converge wherever they have a value.
        """
        result = compute(self)
        if self.settings.method == "exact":
            return result
        exact = compute(self._exact)
        with np.errstate(invalid="ignore"):
            gap = np.where(result.value == exact.value, 0, np.abs(result.value - exact.value))
        return Estimate(
            result.value, gap + exact.error, result.converged | np.isfinite(result.value)
        )

    # Infinities are part of the arithmetic; results are judged at the end.
    @np.errstate(all="ignore")
    def solve(
        self,
        quantity: Quantity,
        starts: Starts | None = None,
        *argument: Array,
        request: Request | None = None,
        **options: Any,
    ) -> Estimate:
        """Without a ``request``, the quantity needs only the transform, for one exit or for all."""
        if request is None:
            kind = Kind.DISTRIBUTION if options.get("through") is None else Kind.BY_EXIT
            request = Request("this quantity", kind, from_point=starts is not None)
        parts = []
        for rows, problem in self._posed(request):
            arguments = [in_rows(each, rows) for each in argument]
            parts.append((rows, quantity(problem, in_cells(starts, rows), *arguments, **options)))
        sample = parts[0][1].value
        result = Estimate.absent((len(self), *sample.shape[1:]), sample.dtype)
        for rows, part in parts:
            result.put(rows, part)
        return result

    def splitting(self, starts: Starts | None, *, through: int) -> Estimate:
        request = REQUESTS["global_splitting" if starts is None else "splitting"]
        return self.solve(means.splitting, starts, request=request, through=through)

    def decay_rates(self, count: int) -> Estimate:
        request = REQUESTS["decay_rate" if count == 1 else "decay_rates"]
        return self.solve(rates.decay_rates, request=request, count=count)

    @np.errstate(all="ignore")
    def capture_rate(self) -> Estimate:
        """The steady flow into the exits and traps, from a far wall at unit concentration."""
        held = replace(self, cells=self.geometry.with_absorbing_far_wall(self.cells))
        result = Estimate.absent((len(self), 1, 1))
        for rows, problem in held._posed(REQUESTS["capture_rate"]):
            result.put(rows, problem.capture_rate())
        return result.scaled(1 / np.reshape(self.geometry.far_wall_weight(self.cells), (-1, 1, 1)))

    def _means(self, posed: Posed, starts: Starts | None, rtol: Array, result: Estimate) -> None:
        for rows, problem in posed:
            if starts is None:
                result.put(rows, problem.mean_time(None, rtol[rows]))
            else:
                result.put(rows, means.mean_time(problem, in_cells(starts, rows)))
            if problem.fallback:
                missed = rows[~result.converged[rows].all(axis=(1, 2))]
                self._fell_back[missed] = True
                self._means(self._pose(problem.fallback, missed), starts, rtol, result)

    def _mean_times(self, starts: Starts | None, rtol: Array) -> Estimate:
        result = Estimate.absent((len(self), 1, count_points(starts)))
        self._fell_back[:] = False
        self._means(
            self._posed(REQUESTS["gmfpt" if starts is None else "mfpt"]), starts, rtol, result
        )
        return result

    @np.errstate(all="ignore")
    def mfpt(self, starts: Starts | None) -> Estimate:
        """From a uniform start, and only then, it may be interpolated between crowded cells."""
        rtol = self.settings.rtol
        is_plain = self.settings.method == "exact" and "centres" not in self.cells
        if starts is not None or not is_plain or has_traps(self.cells).any():
            return self._mean_times(starts, np.full(len(self), rtol))

        def solve(cells: Cells, goals: Array) -> Estimate:
            batch = self if cells is self.cells else replace(self, cells=cells)
            return batch._mean_times(None, goals)[:, 0, 0]

        return solve_crowded(self.geometry, self.cells, rtol, solve)[:, None, None]

    def gmfpt(self) -> Estimate:
        return self.mfpt(None)

    def moment(self, starts: Starts | None, order: int) -> Estimate:
        if order == 0:
            return self.solve(means.presence, starts, request=None if starts is None else _PLACING)
        if order == 1:
            return self.mfpt(starts)
        return self.solve(moments.moment, starts, order=order)
