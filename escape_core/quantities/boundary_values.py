"""What every quantity shares: it has a known value on a perfect exit, and none outside."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.geometry.starts import PointStarts, Start
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import in_rows
from escape_core.problem import NO_WAY_OUT, Problem

# From a problem, a start, perhaps an argument [set, i], and options, to [set, i, point].
Quantity = Callable[..., Estimate]
Rate = Callable[[Problem], Array]


def _placed(problem: Problem, start: Start) -> tuple[Start, Array, Array]:
    """The start for the solver; and, as [set, point], which are inside and on which exit."""
    if not isinstance(start, PointStarts):
        way_out = np.where(problem.instant_share() >= 1, 1, NO_WAY_OUT)[:, None]
        return start, np.ones(way_out.shape, bool), way_out
    placement = problem.place(start)
    if (last := placement.way_out.max(initial=0)) > problem.exit_count:
        raise UnsupportedError(f"the solver puts a start on exit {last}, beyond its exit_count")
    live = placement.inside & (placement.way_out == NO_WAY_OUT)
    return placement.starts.with_live(live), placement.inside, placement.way_out


@dataclass(frozen=True)
class _WithBoundaryValues:
    compute: Quantity
    on_exit: float
    on_other_exit: float | None
    rate: Rate | None

    def _at_once(self, way_out: Array, through: int | None) -> Array:
        if self.on_other_exit is None:
            return np.full(way_out.shape, self.on_exit)
        return np.where(way_out == through, self.on_exit, self.on_other_exit)

    def __call__(
        self, problem: Problem, start: Start, *argument: Array, **options: Any
    ) -> Estimate:
        width = argument[0].shape[1] if argument else 1
        shape = (len(problem), width, len(start))
        result = Estimate.absent(shape, np.result_type(float, *argument))
        start, inside, way_out = _placed(problem, start)
        is_live = inside & (way_out == NO_WAY_OUT)

        is_solvable: Any = is_live.any(axis=1)
        if self.rate is not None and is_solvable.any():
            is_solvable[is_solvable] = np.isfinite(self.rate(problem.take(is_solvable)))
        result.put(~is_solvable, Estimate.failed())
        if is_solvable.any():
            rows = slice(None) if is_solvable.all() else np.flatnonzero(is_solvable)
            arguments = [in_rows(each, rows) for each in argument]
            result.put(
                rows, self.compute(problem.take(rows), start.in_sets(rows), *arguments, **options)
            )

        if not is_live.all():
            by_point = result.transposed(0, 2, 1)
            at_once = self._at_once(way_out[~is_live], options.get("through"))
            by_point.put(~is_live, Estimate.certain(at_once[:, None]))
            by_point.put(~inside, Estimate.absent(()))
        return result


def boundary_values(
    *, on_exit: float = 0.0, on_other_exit: float | None = None, rate: Rate | None = None
) -> Callable[[Quantity], Quantity]:
    """Declare a quantity. It then sees only placed starts, and is NaN outside the domain.

    ``on_exit`` is its value at a start on a perfect exit. With the option ``through``, that holds
    for this exit, and ``on_other_exit`` for the others. A set fails at once if the ``rate`` that
    the quantity needs is beyond double precision.
    """
    return lambda compute: _WithBoundaryValues(compute, on_exit, on_other_exit, rate)
