"""Every quantity, for many cells of one geometry at once. `solve` is a batch of one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from escape_core.geometry.base import Fault, Geometry
from escape_core.geometry.exits import Cells, Exits, count_exits
from escape_core.geometry.ring import Ring
from escape_core.geometry.starts import Starts, count_points
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import in_rows
from escape_core.quantities import decay_rates, distribution, fastest, flow, laplace, means, moments
from escape_core.quantities.mean_variance import mean_variance
from escape_core.quantities.quantiles import quantiles
from escape_core.quantities.tail import tail_prefactor
from escape_core.quantities.time_scales import circle_rate, first_rate
from escape_core.schemes.method_choice import Problem, Settings, beyond_the_paper
from escape_core.thickness_interpolation import solve_crowded


def first_faults(faults: Iterator[Fault]) -> Iterator[Fault]:
    """The invalid cells, each under the first rule that it breaks."""
    valid: Array | bool = True
    with np.errstate(all="ignore"):
        for broken, message in list(faults):
            if (broken := broken & valid).any():
                valid &= ~broken
                yield broken, message


@dataclass(frozen=True)
class Batch:
    """Cells, as one flat array for each parameter of ``geometry``. Only valid ones can be solved.

    Results are [cell, argument, point]. Arguments are [cell, i], where one row may stand for all
    cells. Without starts, the one point is a uniform start. A start outside gives NaN.
    """

    geometry: type[Geometry]
    cells: Cells
    settings: Settings

    def __len__(self) -> int:
        return self.cells["eps"].size

    def take(self, rows: Array | slice) -> "Batch":
        return replace(self, cells={name: values[rows] for name, values in self.cells.items()})

    def faults(self) -> Iterator[Fault]:
        yield from self.geometry.faults(self.cells)
        if self.settings.method != "exact":
            yield from beyond_the_paper(
                f"the {self.settings.method} scheme", self.geometry, self.cells
            )

    @cached_property
    def _problems(self) -> list[tuple[Array, Problem]]:
        problems = []
        for rows, domain in self.geometry.domains(self.cells):
            exits = Exits.of(self.take(rows).cells, domain.phi)
            exits = exits.perfect() if isinstance(domain, Ring) else exits
            for own in exits.by_form():
                problem = Problem(
                    domain.take(own), exits.take(own), self.settings, np.arange(own.size)
                )
                problems.append((rows[own], problem))
        return problems

    @cached_property
    def _exact(self) -> "Batch":
        return replace(self, settings=replace(self.settings, method="exact"))

    def assessed(self, quantity: Callable[["Batch"], Estimate]) -> Estimate:
        """A quantity whose error is its distance from the truth, whatever the method.

        The paper's schemes have no tolerance to meet: they converge wherever they have a value.
        """
        own = quantity(self)
        if self.settings.method == "exact":
            return own
        exact = quantity(self._exact)
        with np.errstate(invalid="ignore"):
            gap = np.where(own.value == exact.value, 0, np.abs(own.value - exact.value))
        return Estimate(own.value, gap + exact.error, own.converged | np.isfinite(own.value))

    @np.errstate(
        all="ignore"
    )  # infinities are part of the arithmetic; results are judged at the end
    def _each(
        self,
        quantity: Callable[..., Estimate],
        starts: Starts | None,
        argument: Array | None = None,
        *,
        absorbed: Callable[[Array], Array | float] = lambda way_out: 0.0,
        rate: Callable[[Problem], Array] | None = first_rate,
    ) -> Estimate:
        """Settle starts outside the domain or on an exit, and solve the rest.

        A cell fails at once if the ``rate`` that the quantity needs is beyond double precision.
        """
        width, kind = (1, float) if argument is None else (argument.shape[1], argument.dtype)
        result = Estimate.absent((len(self), width, 1 if starts is None else len(starts)), kind)
        for rows, problem in self._problems if result.value.size else ():
            own, inside = None, np.ones((rows.size, 1), bool)
            way_out = np.full((rows.size, 1), 1 if problem.leaves_at_once else -1)
            if starts is not None:
                own, inside = starts.in_cells(rows).placed(
                    problem.domain, problem.exits, periodic=self.geometry.periodic_in_theta
                )
                way_out = own.way_out(problem.domain, problem.exits)
            live, found = inside & (way_out < 0), result[rows]
            solvable: Any = live.any(axis=1)
            if rate is not None and solvable.any():
                solvable[solvable] = np.isfinite(rate(problem.take(solvable)))
            found.put(~solvable, Estimate.failed())
            if solvable.any():
                some = slice(None) if solvable.all() else np.flatnonzero(solvable)
                arguments = () if argument is None else (in_rows(argument, rows[some]),)
                found.put(
                    some, quantity(problem.take(some), own and own.in_cells(some), *arguments)
                )
            if not live.all():
                by_point = found.transposed(0, 2, 1)
                by_point.put(
                    ~live,
                    Estimate.certain(np.broadcast_to(absorbed(way_out), live.shape)[~live, None]),
                )
                by_point.put(~inside, Estimate.absent(()))
            result.put(rows, found)
        return result

    @np.errstate(all="ignore")
    def _of_cells(self, quantity: Callable[[Problem], Estimate], width: int = 1) -> Estimate:
        result = Estimate.absent((len(self), width, 1))
        for rows, problem in self._problems:
            result.put(rows, quantity(problem).reshape((rows.size, width, 1)))
        return result

    @np.errstate(all="ignore")
    def gmfpt(self) -> Estimate:
        def solve(cells: Cells, rtol: Array) -> Estimate:
            own = self if cells is self.cells else replace(self, cells=cells)
            result = Estimate.absent((len(own),))
            for rows, problem in own._problems:
                result.put(rows, means.mean_time(problem, None, rtol[rows])[:, 0, 0])
            return result

        if self.settings.method != "exact":
            return solve(self.cells, np.full(len(self), self.settings.rtol))[:, None, None]
        return solve_crowded(self.geometry, self.cells, self.settings.rtol, solve)[:, None, None]

    def mfpt(self, starts: Starts | None) -> Estimate:
        return self.gmfpt() if starts is None else self._each(means.mean_time, starts, rate=None)

    def moment(self, starts: Starts | None, order: int) -> Estimate:
        if order == 0:
            one = Estimate.certain(1.0)
            return self._each(lambda *_: one, starts, absorbed=lambda _: 1.0, rate=None)
        if order == 1:
            return self.mfpt(starts)
        return self._each(
            lambda problem, own: moments.moment(problem, own, order), starts, rate=circle_rate
        )

    def variance(self, starts: Starts | None) -> Estimate:
        return self._each(moments.variance, starts, rate=circle_rate)

    def std(self, starts: Starts | None) -> Estimate:
        return self._each(moments.std, starts, rate=circle_rate)

    def skewness(self, starts: Starts | None) -> Estimate:
        return self._each(moments.skewness, starts, rate=circle_rate, absorbed=lambda _: np.nan)

    def excess_kurtosis(self, starts: Starts | None) -> Estimate:
        return self._each(
            moments.excess_kurtosis, starts, rate=circle_rate, absorbed=lambda _: np.nan
        )

    def mean_variance(self) -> Estimate:
        return self._each(lambda problem, _: mean_variance(problem), None, rate=circle_rate)

    def tail_prefactor(self, starts: Starts | None) -> Estimate:
        return self._each(tail_prefactor, starts, rate=None)

    def laplace_survival(self, starts: Starts | None, p: Array) -> Estimate:
        return self._each(laplace.laplace_survival, starts, p, rate=None)

    def survival(self, starts: Starts | None, t: Array) -> Estimate:
        return self._each(distribution.survival, starts, t)

    def density(self, starts: Starts | None, t: Array) -> Estimate:
        return self._each(distribution.density, starts, t)

    def quantile(self, starts: Starts | None, q: Array, *, sampling: bool = False) -> Estimate:
        """q may have the points as a third index."""
        levels = q if q.ndim == 3 else q[:, :, None]
        return self._each(lambda *asked: quantiles(*asked, sampling=sampling), starts, levels)

    def decay_rates(self, count: int) -> Estimate:
        return self._of_cells(lambda problem: decay_rates.decay_rates(problem, count), count)

    def narrow_exit_rate(self) -> Estimate:
        return self._of_cells(decay_rates.narrow_exit_rate)

    def simplified_rate(self) -> Estimate:
        return self._of_cells(decay_rates.simplified_rate)

    def slip_length(self) -> Estimate:
        return self._of_cells(means.coupling_constant)

    def startup_velocity(
        self, starts: Starts | None, t: Array, initial: flow.Profile | None = None
    ) -> Estimate:
        return self._each(lambda *asked: flow.startup_velocity(*asked, initial), starts, t)  # type: ignore[call-arg]

    @property
    def exit_count(self) -> int:
        return count_exits(self.cells)

    def splitting(self, starts: Starts | None, exit_: int) -> Estimate:
        def quantity(problem: Problem, own: Starts | None) -> Estimate:
            if problem.exits.count == 1 and not problem.domain.kappa_far.any():
                return Estimate.certain(float(exit_))
            return means.splitting(problem, own, exit_)

        return self._each(quantity, starts, absorbed=lambda way: 1.0 * (way == exit_), rate=None)

    def conditional_mfpt(self, starts: Starts | None, exit_: int) -> Estimate:
        """NaN for a way that the particle cannot take."""

        def quantity(problem: Problem, own: Starts | None) -> Estimate:
            found = Estimate.absent((len(problem), 1, count_points(own)))
            open_ = problem.is_open(exit_)
            if problem.exits.count == 1 and not problem.domain.kappa_far.any():
                return means.mean_time(problem, own) if exit_ else found
            if (rows := np.flatnonzero(open_)).size:
                found.put(
                    rows,
                    moments.conditional_mean(problem.take(rows), own and own.in_cells(rows), exit_),
                )
            if problem.is_ring and own is not None:  # another exit may bar the way
                found.put(means.splitting(problem, own, exit_).value == 0, Estimate.absent(()))
            return found

        return self._each(
            quantity,
            starts,
            rate=circle_rate,
            absorbed=lambda way: np.where(way == exit_, 0, np.nan),
        )

    def exit_density(self, starts: Starts | None, t: Array, exit_: int) -> Estimate:
        return self._each(lambda *asked: distribution.density(*asked, exit_), starts, t)  # type: ignore[call-arg]

    def fastest_mean(self, starts: Starts | None, searchers: Array) -> Estimate:
        return self._each(fastest.fastest_mean, starts, searchers)

    def escape_probability(self, starts: Starts | None, death_rate: Array) -> Estimate:
        return self._each(
            laplace.escape_probability, starts, death_rate, absorbed=lambda _: 1.0, rate=None
        )

    def reset_mfpt(self, starts: Starts | None, reset_rate: Array) -> Estimate:
        return self._each(laplace.reset_mean_time, starts, reset_rate, rate=None)
