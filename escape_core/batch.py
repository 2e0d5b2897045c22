"""Any quantity, for many cells of one geometry at once. `solve` is a batch of one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from escape_core.geometry.base import Fault, Geometry
from escape_core.geometry.caps import count_pores
from escape_core.geometry.exits import Cells, count_exits
from escape_core.geometry.starts import Starts, in_cells
from escape_core.geometry.traps import count_traps
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import in_rows
from escape_core.problem import SOLVERS, Problem, Settings
from escape_core.quantities import means, moments
from escape_core.quantities.settling import Quantity
from escape_core.solvers.caps.problem import CapProblem
from escape_core.solvers.mesh.problem import MeshProblem
from escape_core.solvers.modes.estimates import beyond_the_paper
from escape_core.solvers.modes.even_exits import EvenExits
from escape_core.solvers.modes.problem import ModeProblem
from escape_core.solvers.wall.means import has_smooth_wall, wall_means
from escape_core.thickness_interpolation import solve_crowded

_NO_TIME = (
    "in open space, r_c = inf, the mean time is infinite, since a particle may never arrive: "
    "ask for capture_rate, or for splitting from a start"
)
_NO_SOURCE = "capture_rate needs a far wall, apart from the exits' own, or r_c = inf"


def first_faults(faults: Iterator[Fault]) -> Iterator[Fault]:
    """The invalid cells, each under the first rule that it breaks."""
    valid: Array | bool = True
    with np.errstate(all="ignore"):
        for broken, message in list(faults):
            if (broken := broken & valid).any():
                valid &= ~broken
                yield broken, message


def _refuse(faults: Iterator[Fault]) -> None:
    for broken, message in faults:
        if broken.any():
            raise ValueError(message)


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

    @property
    def exit_count(self) -> int:
        """The most that a cell has, with its traps."""
        return count_pores(self.cells) - 1 + count_exits(self.cells) + count_traps(self.cells)

    def goes_by_cell(self, *, means_only: bool) -> bool:
        """If so, ask one cell for all its quantities before the next, which share its work."""
        if means_only and has_smooth_wall(self.geometry, self.cells).all():
            return False
        return any(isinstance(problem, MeshProblem | CapProblem) for _, problem in self._problems)

    def faults(self) -> Iterator[Fault]:
        yield from self.geometry.faults(self.cells)
        if self.settings.method != "exact":
            scheme = f"the {self.settings.method} scheme"
            yield from beyond_the_paper(scheme, self.geometry, self.cells)

    def time_faults(self) -> Iterator[Fault]:
        """The cells without a time to leave, or a volume to start from."""
        yield np.isinf(self.cells.get("r_c", 0 * self.cells["eps"])), _NO_TIME

    def capture_faults(self) -> Iterator[Fault]:
        yield ~self.geometry.has_far_wall(self.cells), _NO_SOURCE
        is_papers = np.full(len(self), self.settings.method != "exact")
        yield is_papers, 'capture_rate needs method = "exact"'

    @cached_property
    def _problems(self) -> list[tuple[Array, Problem]]:
        """Each with the numbers of its cells."""
        problems = []
        is_left = np.ones(len(self), bool)
        solvers: list[type[Problem]] = [*SOLVERS, CapProblem, EvenExits, ModeProblem, MeshProblem]
        for solver in solvers:
            left = np.flatnonzero(is_left)
            cells = self.cells if is_left.all() else self.take(left).cells
            for rows, problem in solver.pose(self.geometry, cells, self.settings):
                problems.append((left[rows], problem))
                is_left[left[rows]] = False
            if not is_left.any():
                return problems
        raise ValueError(f"no solver takes this {self.geometry.__name__}")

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
        self, quantity: Quantity, starts: Starts | None = None, *argument: Array, **options: Any
    ) -> Estimate:
        if starts is None or quantity not in (means.splitting, means.presence):
            _refuse(self.time_faults())
        parts = []
        for rows, problem in self._problems:
            arguments = [in_rows(each, rows) for each in argument]
            parts.append((rows, quantity(problem, in_cells(starts, rows), *arguments, **options)))
        sample = parts[0][1].value
        result = Estimate.absent((len(self), *sample.shape[1:]), sample.dtype)
        for rows, part in parts:
            result.put(rows, part)
        return result

    def gmfpt(self) -> Estimate:
        return self.mfpt(None)

    @np.errstate(all="ignore")
    def _uniform_mean(self) -> Estimate:
        """Unlike any other quantity, it may be interpolated between crowded cells."""
        _refuse(self.time_faults())

        def solve(cells: Cells, rtol: Array) -> Estimate:
            batch = self if cells is self.cells else replace(self, cells=cells)
            result = Estimate.absent((len(batch),))
            for rows, problem in batch._problems:
                result.put(rows, problem.mean_time(None, rtol[rows])[:, 0, 0])
            return result

        if self.settings.method != "exact" or count_traps(self.cells) or "centres" in self.cells:
            return solve(self.cells, np.full(len(self), self.settings.rtol))[:, None, None]
        return solve_crowded(self.geometry, self.cells, self.settings.rtol, solve)[:, None, None]

    @np.errstate(all="ignore")
    def capture_rate(self) -> Estimate:
        """The steady flow into the exits and traps, from a far wall at unit concentration."""
        _refuse(self.capture_faults())
        held = replace(self, cells=self.geometry.with_absorbing_far_wall(self.cells))
        result = Estimate.absent((len(self), 1, 1))
        for rows, problem in held._problems:
            result.put(rows, problem.capture_rate())
        return result.scaled(1 / np.reshape(self.geometry.far_wall_weight(self.cells), (-1, 1, 1)))

    def _posed_mean(self, starts: Starts | None) -> Estimate:
        return self._uniform_mean() if starts is None else self.solve(means.mean_time, starts)

    @np.errstate(all="ignore")
    def mfpt(self, starts: Starts | None) -> Estimate:
        """Within a smooth wall, only the cells that its Neumann function leaves need a solver."""
        result = wall_means(self.geometry, self.cells, self.settings.rtol, starts)
        left = np.flatnonzero(~result.converged.all(axis=(1, 2)))
        if left.size == len(self):
            return self._posed_mean(starts)
        if left.size:
            result.put(left, self.take(left)._posed_mean(in_cells(starts, left)))
        return result

    def moment(self, starts: Starts | None, order: int) -> Estimate:
        if order == 0:
            return self.solve(means.presence, starts)
        if order == 1:
            return self.mfpt(starts)
        return self.solve(moments.moment, starts, order=order)
