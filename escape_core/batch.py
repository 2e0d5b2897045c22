"""Any quantity, for many parameter sets of one geometry at once. `solve` is a batch of one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from escape_core.binding import WithBinding, free_start, without_binding
from escape_core.errors import UnsupportedError
from escape_core.geometry.base import Geometry
from escape_core.geometry.caps import count_pores
from escape_core.geometry.exits import count_exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.regions import count_regions
from escape_core.geometry.spread_starts import has_spot, own_starts
from escape_core.geometry.starts import UNIFORM, Start
from escape_core.geometry.traps import count_traps, has_traps
from escape_core.geometry.validation import first_errors
from escape_core.interfaces.capabilities import GivesCaptureRate
from escape_core.interfaces.solver import Solver
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import in_rows
from escape_core.problem import Problem
from escape_core.quantities import means, moments, occupancy, rates
from escape_core.quantities.boundary_values import Quantity
from escape_core.quantities.mean_variance import mean_variance
from escape_core.requests import PLACING, REQUESTS, Kind, Request, has_binding
from escape_core.selection import Choice, choose
from escape_core.settings import Settings
from escape_core.thickness_interpolation import solve_crowded


class _Part(NamedTuple):
    """Some parameter sets, with their own start and what they watch."""

    rows: Array
    problem: Problem
    start: Start
    watch: Start

    def starting(self, start: Start) -> Start:
        return self.start if start.is_uniform else start.in_sets(self.rows)


Problems = list[_Part]


@dataclass(frozen=True)
class Batch:
    """Valid parameter sets, as one flat array for each parameter of ``geometry``.

    Results are [set, argument, point]. Arguments are [set, i], where one row may stand for all
    parameter sets. A uniform start stands for each set's own `start`. A point outside gives NaN.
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
            parts = self._parts(solver, sets)
            self._problems[key] = [part._replace(rows=rows[part.rows]) for part in parts]
        return self._problems[key]

    def _parts(self, solver: type[Problem], sets: ParameterSets) -> Iterator[_Part]:
        binds = has_binding(sets)
        settings = self.settings.with_usual(solver.usual_rtol)
        for alike, start, watch in own_starts(sets):
            for rows in (alike[~binds[alike]], alike[binds[alike]]):
                own = sets if rows.size == sets.count else sets.take(rows)
                for members, problem in (
                    solver.set_up(self.geometry, own, settings) if rows.size else ()
                ):
                    if binds[rows[0]]:
                        problem = WithBinding.around(problem, own.take(members))
                    begins = start if binds[rows[0]] else free_start(start)
                    yield _Part(rows[members], problem, begins, watch)

    def _choice(self, request: Request) -> Choice:
        everyone = np.ones(len(self), bool)
        errors = request.validation_errors(self.geometry, self.sets, self.settings.method)
        for _, why in first_errors([*errors, *request.closed_errors(self.geometry, self.sets)]):
            raise UnsupportedError(why)
        choice, unanswered = choose(request, self.geometry, self.sets, self.settings, everyone)
        for _, why in unanswered:
            raise UnsupportedError(why)
        return choice

    def check(self, request: Request) -> None:
        """Raise `UnsupportedError` unless every set has an answer."""
        self._choice(request)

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

    def tolerances(self, request: Request) -> Array:
        """For each set, the rtol that its solver aims at."""
        rtols = np.full(len(self), self.settings.rtol)
        for solver, rows in self._choice(request):
            rtols[rows] = self.settings.with_usual(solver.usual_rtol).rtol
        return rtols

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

        def compute(part: _Part, *arguments: Array) -> Estimate:
            return quantity(part.problem, part.starting(start), *arguments, **options)

        return self._gathered(request, compute, *argument)

    @np.errstate(all="ignore")
    def _gathered(
        self, request: Request, compute: Callable[..., Estimate], *argument: Array
    ) -> Estimate:
        parts = [
            (part.rows, compute(part, *(in_rows(each, part.rows) for each in argument)))
            for part in self._problems_for(request)
        ]
        sample = parts[0][1].value
        result = Estimate.absent((len(self), *sample.shape[1:]), sample.dtype)
        for rows, part in parts:
            result.put(rows, part)
        return result

    def splitting(self, start: Start, *, through: int) -> Estimate:
        request = REQUESTS["global_splitting" if start.is_uniform else "splitting"]
        return self.solve(means.splitting, start, request=request, through=through)

    def watched(self, name: Literal["occupancy", "recovery"], _: Start, t: Array) -> Estimate:
        def compute(part: _Part, t: Array) -> Estimate:
            return getattr(occupancy, name)(part.problem, part.start, t, watch=part.watch)

        return self._gathered(REQUESTS[name], compute, t)

    def concentration(self, points: Start, t: Array) -> Estimate:
        def compute(part: _Part, t: Array) -> Estimate:
            return occupancy.concentration(
                part.problem, part.starting(points), t, source=part.start
            )

        return self._gathered(REQUESTS["concentration"], compute, t)

    def mean_variance(self) -> Estimate:
        return self.solve(mean_variance, request=REQUESTS["mean_variance"])

    def decay_rates(self, count: int) -> Estimate:
        request = REQUESTS["decay_rate" if count == 1 else "decay_rates"]
        return self.solve(rates.decay_rates, request=request, count=count)

    @np.errstate(all="ignore")
    def capture_rate(self) -> Estimate:
        """The steady flow into the exits and traps, from a far wall at unit concentration."""
        held = replace(self, sets=self.geometry.with_absorbing_far_wall(self.sets))
        result = Estimate.absent((len(self), 1, 1))
        for rows, bound, *_ in held._problems_for(REQUESTS["capture_rate"]):
            problem = without_binding(bound)  # which does not change a steady flow
            assert isinstance(problem, GivesCaptureRate)
            result.put(rows, problem.capture_rate())
        return result.scaled(1 / np.reshape(self.geometry.far_wall_weight(self.sets), (-1, 1, 1)))

    def _means(self, problems: Problems, start: Start, rtol: Array, result: Estimate) -> None:
        for rows, problem, own_start, _ in problems:
            fallback = without_binding(problem).fallback
            if fallback and self.steps == "fallback":
                result.put(rows, Estimate.failed())
            elif start.is_uniform:
                result.put(
                    rows,
                    problem.mean_time(own_start, rtol[rows] * (problem.rtol / self.settings.rtol)),
                )
            else:
                result.put(rows, means.mean_time(problem, start.in_sets(rows)))
            if fallback and self.steps != "solver":
                missed = rows[~result.converged[rows].all(axis=(1, 2))]
                self._fell_back[missed] = True
                self._means(self._set_up(fallback, missed), start, rtol, result)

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
        is_plain &= not count_regions(self.sets) and not has_spot(self.sets).any()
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
            return self.solve(means.presence, start, request=None if start.is_uniform else PLACING)
        if order == 1:
            return self.mfpt(start)
        return self.solve(moments.moment, start, order=order)
