"""Which solvers a sweep needs, and what they cost, from `select` on a sample of its cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import Cells
from escape_core.numerics.arrays import Array
from escape_core.selection import Selection, at_fault, taken
from escape_core.solver import Solver
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES, parameter_of
from sweeps.grid.batches import SharedBatch, batches, batches_of_cells
from sweeps.grid.grid import Grid
from sweeps.grid.scaling import Values
from sweeps.grid.units import SCALES

_SAMPLE = 256
_MANY_SET_UPS = 200
_VALUE_SECONDS = 1e-6  # for each further start or time


@dataclass(frozen=True)
class Use:
    """One solver's part in a sweep."""

    solver: type[Solver]
    seconds: float  # for a cell, with its share of the set-up
    shared_dims: tuple[str, ...]  # along which cells share the set-up
    set_up: float


def _sample(sweep: Grid) -> tuple[dict[str, Array], int]:
    """Indices along the dimensions: all cells, or a Latin hypercube that reaches every end."""
    if sweep.cells <= _SAMPLE:
        return sweep.indices(np.arange(sweep.cells)), sweep.cells
    rng = np.random.default_rng(0)
    along = {}
    for dim in sweep.cell_dims:
        index = np.arange(_SAMPLE) * sweep.sizes[dim] // _SAMPLE
        if sweep.sizes[dim] > _SAMPLE:
            columns = [x for axis, x in sweep.axes.items() if sweep.dim_of(axis) == dim]
            numbers = [np.nan_to_num(x) for x in columns if x.dtype.kind == "f"]
            numbers += [
                np.unique(x, return_inverse=True)[1] for x in columns if x.dtype.kind in "UT"
            ]
            ends = [end(x) for x in numbers for end in (np.argmin, np.argmax)][: _SAMPLE // 2]
            index[1 : 2 * len(ends) : 2] = ends
        along[dim] = rng.permutation(index)
    return along, _SAMPLE


def sampled(sweep: Grid) -> list[tuple[SharedBatch, Selection]]:
    """It depends on the sweep alone, so every host plans alike."""
    if "sampled" not in sweep.memo:
        shares = batches_of_cells(sweep, *_sample(sweep))
        sweep.memo["sampled"] = [(x, x.select(sweep, checks_walls=False)) for x in shares]
    return sweep.memo["sampled"]


def sample_size(sweep: Grid) -> int:
    return min(sweep.cells, _SAMPLE)


def some_cell(sweep: Grid, test: Callable[[type[Geometry], Cells], Array]) -> bool:
    """Whether a test holds for some valid cell of the sample."""
    for _, chosen in sampled(sweep):
        rows = np.flatnonzero(~at_fault(chosen.invalid, len(chosen)))
        if rows.size and np.any(test(chosen.geometry, taken(chosen.cells, rows))):
            return True
    return False


def _shares_set_up(solver: type[Solver], dim: str) -> bool:
    if dim in (CASE, "geometry", "method"):
        return dim != CASE and solver.is_vectorised
    return dim in SCALES or solver.keeps_set_up(parameter_of(dim))


def uses(sweep: Grid) -> Iterator[Use]:
    values = sum(sweep.values_in_cell(name) - 1 for name in sweep.quantities)
    for _, chosen in sampled(sweep):
        for solver, _, cost in chosen.costs():
            dims = tuple(dim for dim in sweep.cell_dims if _shares_set_up(solver, dim))
            sharing = int(np.prod([sweep.sizes[dim] for dim in dims]))
            set_up = cost.set_up
            if cost.set_up_among_many and sweep.cells > _MANY_SET_UPS * sharing:
                set_up = cost.set_up_among_many
            seconds = float(np.max(cost.solve)) + _VALUE_SECONDS * values
            if not solver.is_vectorised:  # cells that differ only in their diffusivity are one
                seconds /= sweep.sizes.get("diffusivity", 1)
            yield Use(solver, seconds + set_up / sharing, dims, set_up)


def costliest(sweep: Grid) -> Use | None:
    """None if no cell of the sample needs a solver."""
    return max(uses(sweep), key=lambda use: use.seconds, default=None)


def cell_seconds(sweep: Grid) -> float:
    """A rough cost of one cell of the costliest kind."""
    return use.seconds if (use := costliest(sweep)) else 1e-3


def vectorised_cells(sweep: Grid, values: Values, count: int) -> Array:
    """Which of some cells need only solvers that are vectorised."""
    result = np.ones(count, bool)
    for shared in batches(sweep, values, count):
        chosen = shared.select(sweep, checks_walls=False)
        result[shared.members] = ~chosen.uses(lambda solver: not solver.is_vectorised)[
            shared.cell_of
        ]
    return result


def is_vectorised(sweep: Grid) -> bool:
    """Whether all cells are, as far as the sample shows."""
    if "is vectorised" not in sweep.memo:
        sweep.memo["is vectorised"] = all(use.solver.is_vectorised for use in uses(sweep))
    return sweep.memo["is vectorised"]


def _stays_vectorised_one_deviation_on(sweep: Grid) -> bool:
    along, count = _sample(sweep)
    values = sweep.cell_values(along)
    for axis in sweep.deviations.keys() - QUESTION_AXES.keys():
        deviation = sweep.deviations[axis]
        step = deviation[along[CASE]] if deviation.ndim else deviation
        values[axis] = values[axis] + (np.ceil(step) if AXES[axis].whole else step)
    return bool(vectorised_cells(sweep, values, count).all())


def are_draws_vectorised(sweep: Grid) -> bool:
    """A draw may need another solver than its cell: an uncertain trap leaves the centre."""
    if "draws" not in sweep.memo:
        sweep.memo["draws"] = is_vectorised(sweep) and _stays_vectorised_one_deviation_on(sweep)
    return sweep.memo["draws"]
