"""Any quantity, for many parameter sets of one geometry at once. `solve` is a batch of one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.geometry.base import Geometry
from escape_core.geometry.caps import count_pores
from escape_core.geometry.exits import count_exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.starts import UNIFORM, Start
from escape_core.geometry.traps import count_traps, has_traps
from escape_core.geometry.validation import first_errors
from escape_core.interfaces.capabilities import GivesCaptureRate
from escape_core.interfaces.solver import Solver
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import in_rows
from escape_core.problem import Problem
from escape_core.quantities import means, moments, rates
from escape_core.quantities.boundary_values import Quantity
from escape_core.requests import REQUESTS, Kind, Request
from escape_core.selection import Choice, choose
from escape_core.settings import Settings
from escape_core.thickness_interpolation import solve_crowded

Problems = list[tuple[Array, Problem]]  # each with the numbers of its parameter sets

_PLACING = Request("the place of a start", Kind.DISTRIBUTION, needs_time=False)


@dataclass(frozen=True)
class Batch:
    """Valid parameter sets, as one flat array for each parameter of ``geometry``.

    Results are [set, argument, point]. Arguments are [set, i], where one row may stand for all
    parameter sets. Without starts, the one point is a uniform start. A start outside gives NaN.
    A request that has no meaning or no solver raises `UnsupportedError`.
    """

    geometry: type[Geometry]
    sets: ParameterSets
    settings: Settings
    # A caller may take the two steps apart, to save the slow one's results as they come.
    steps: Literal["solver and fallback", "solver", "fallback"] = "solver and fallback"

    def __len__(self) -> int:
        return self.sets.count

    def take(self, rows: Array | slice) -> "Batch":
        return replace(self, sets=self.sets.take(rows))

    @property
    def exit_count(self) -> int:
        """The most that a parameter set has, with its traps."""
        return count_pores(self.sets) - 1 + count_exits(self.sets) + count_traps(self.sets)

    @cached_property
    def _fell_back(self) -> Array:
        return np.zeros(len(self), bool)

    @cached_property
    def _problems(self) -> dict[tuple[type[Solver], bytes], Problems]:
        """Kept, since quantities with the same solver share its work."""
        return {}

    def _set_up(self, solver: type[Solver], rows: Array) -> Problems:
        assert issubclass(solver, Problem)
        if (key := (solver, rows.tobytes())) not in self._problems:
            sets = self.sets if rows.size == len(self) else self.sets.take(rows)
            problems = solver.set_up(self.geometry, sets, self.settings)
            self._problems[key] = [(rows[members], problem) for members, problem in problems]
        return self._problems[key]

    def _choice(self, request: Request) -> Choice:
        everyone = np.ones(len(self), bool)
        for _, why in first_errors(
            request.validation_errors(self.geometry, self.sets, self.settings.method)
        ):
            raise UnsupportedError(why)
        choice, unanswered = choose(request, self.geometry, self.sets, self.settings, everyone)
        for _, why in unanswered:
            raise UnsupportedError(why)
        return choice

    def _problems_for(self, request: Request) -> Problems:
        return [
            each for solver, rows in self._choice(request) for each in self._set_up(solver, rows)
        ]

    def has_fallback(self, request: Request) -> Array:
        """For each set, whether another solver takes over if its own misses the tolerance."""
        found = np.zeros(len(self), bool)
        for solver, rows in self._choice(request):
            found[rows] = solver.fallback is not None
        return found

    def answered_by(self, request: Request) -> Array:
        """For each set its solver's name, or its fallback's if that gave the latest mean times."""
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
        start: Start = UNIFORM,
        *argument: Array,
        request: Request | None = None,
        **options: Any,
    ) -> Estimate:
        """Without a ``request``, the quantity needs only the transform, for one exit or for all."""
        if request is None:
            kind = Kind.DISTRIBUTION if options.get("through") is None else Kind.BY_EXIT
            request = Request("this quantity", kind, from_point=not start.is_uniform)
        parts = []
        for rows, problem in self._problems_for(request):
            arguments = [in_rows(each, rows) for each in argument]
            parts.append((rows, quantity(problem, start.in_sets(rows), *arguments, **options)))
        sample = parts[0][1].value
        result = Estimate.absent((len(self), *sample.shape[1:]), sample.dtype)
        for rows, part in parts:
            result.put(rows, part)
        return result

    def splitting(self, start: Start, *, through: int) -> Estimate:
        request = REQUESTS["global_splitting" if start.is_uniform else "splitting"]
        return self.solve(means.splitting, start, request=request, through=through)

    def decay_rates(self, count: int) -> Estimate:
        request = REQUESTS["decay_rate" if count == 1 else "decay_rates"]
        return self.solve(rates.decay_rates, request=request, count=count)

    @np.errstate(all="ignore")
    def capture_rate(self) -> Estimate:
        """The steady flow into the exits and traps, from a far wall at unit concentration."""
        held = replace(self, sets=self.geometry.with_absorbing_far_wall(self.sets))
        result = Estimate.absent((len(self), 1, 1))
        for rows, problem in held._problems_for(REQUESTS["capture_rate"]):
            assert isinstance(problem, GivesCaptureRate)
            result.put(rows, problem.capture_rate())
        return result.scaled(1 / np.reshape(self.geometry.far_wall_weight(self.sets), (-1, 1, 1)))

    def _means(self, problems: Problems, start: Start, rtol: Array, result: Estimate) -> None:
        for rows, problem in problems:
            if problem.fallback and self.steps == "fallback":
                result.put(rows, Estimate.failed())
            elif start.is_uniform:
                result.put(rows, problem.mean_time(start, rtol[rows]))
            else:
                result.put(rows, means.mean_time(problem, start.in_sets(rows)))
            if problem.fallback and self.steps != "solver":
                missed = rows[~result.converged[rows].all(axis=(1, 2))]
                self._fell_back[missed] = True
                self._means(self._set_up(problem.fallback, missed), start, rtol, result)

    def _mean_times(self, start: Start, rtol: Array) -> Estimate:
        result = Estimate.absent((len(self), 1, len(start)))
        self._fell_back[:] = False
        self._means(
            self._problems_for(REQUESTS["gmfpt" if start.is_uniform else "mfpt"]),
            start,
            rtol,
            result,
        )
        return result

    @np.errstate(all="ignore")
    def mfpt(self, start: Start) -> Estimate:
        """From a uniform start, and only then, it may be interpolated between crowded sets."""
        rtol = self.settings.rtol
        is_plain = self.settings.method == "exact" and "centres" not in self.sets
        if not start.is_uniform or not is_plain or has_traps(self.sets).any():
            return self._mean_times(start, np.full(len(self), rtol))

        def solve(sets: ParameterSets, goals: Array) -> Estimate:
            batch = self if sets is self.sets else replace(self, sets=sets)
            return batch._mean_times(UNIFORM, goals)[:, 0, 0]

        return solve_crowded(self.geometry, self.sets, rtol, solve)[:, None, None]

    def gmfpt(self) -> Estimate:
        return self.mfpt(UNIFORM)

    def moment(self, start: Start, order: int) -> Estimate:
        if order == 0:
            return self.solve(means.presence, start, request=None if start.is_uniform else _PLACING)
        if order == 1:
            return self.mfpt(start)
        return self.solve(moments.moment, start, order=order)
