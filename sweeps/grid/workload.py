"""Which solvers a sweep needs, and what they cost, from `select` on a sample of its sets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from escape_core.geometry.base import GEOMETRIES, Geometry
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import BINDING
from escape_core.geometry.validation import invalid_mask
from escape_core.interfaces.solver import Solver
from escape_core.numerics.arrays import Array
from escape_core.selection import Selection
from sweeps.grid.axes import AXES, CASE, parameter_of
from sweeps.grid.batches import SharedBatch, batches, batches_of_sets, shaping_axes, unused_dims
from sweeps.grid.grid import Grid
from sweeps.grid.problems import is_costly, set_up_seconds
from sweeps.grid.scaling import Values
from sweeps.grid.units import SCALES

_SAMPLE = 256
_VALUE_SECONDS = 1e-6  # for each further start or time


@dataclass(frozen=True)
class Use:
    """One solver's part in a sweep."""

    solver: type[Solver]
    geometry: str
    is_costly: bool
    solve: float  # the seconds for one problem
    set_up: float
    shared_dims: tuple[str, ...]  # along which problems share the set-up
    idle_dims: tuple[str, ...]  # along which the problem stays the same
    seconds: float  # for one problem, with its share of the set-up
    density: float  # the share of a block's sets that need it, in the blocks of its geometry
    problems: float  # about how many there are in the sweep


def sampled_indices(sweep: Grid) -> tuple[dict[str, Array], int]:
    """Indices along the dimensions: all sets, or a Latin hypercube that reaches every end."""
    if sweep.set_count <= _SAMPLE:
        return sweep.indices(np.arange(sweep.set_count)), sweep.set_count
    rng = np.random.default_rng(0)
    along = {}
    for dim in sweep.parameter_dims:
        index = np.arange(_SAMPLE) * sweep.sizes[dim] // _SAMPLE
        if sweep.sizes[dim] > _SAMPLE:
            columns = [x for axis, x in sweep.axes.items() if sweep.dim_of(axis) == dim]
            numbers = [np.nan_to_num(x) for x in columns if x.dtype.kind == "f"]
            numbers += [
                np.unique(x, return_inverse=True)[1] for x in columns if x.dtype.kind in "UT"
            ]
            ends = [end(x) for x in numbers for end in (np.argmin, np.argmax)]
            if sweep.dim_of("geometry") == dim:
                ends += np.unique(sweep.axes["geometry"], return_index=True)[1].tolist()
            ends = ends[: _SAMPLE // 2]
            index[1 : 2 * len(ends) : 2] = ends
        along[dim] = rng.permutation(index)
    return along, _SAMPLE


def sampled(sweep: Grid) -> list[tuple[SharedBatch, Selection]]:
    """It depends on the sweep alone, so every host plans alike."""

    def select() -> list[tuple[SharedBatch, Selection]]:
        shares = batches_of_sets(sweep, *sampled_indices(sweep))
        return [(each, each.select(sweep, checks_walls=False)) for each in shares]

    return sweep.cache.get("sampled", select)


def sample_size(sweep: Grid) -> int:
    return min(sweep.set_count, _SAMPLE)


def any_set(sweep: Grid, test: Callable[[type[Geometry], ParameterSets], Array]) -> bool:
    """Whether a test holds for some valid parameter set of the sample."""
    for _, chosen in sampled(sweep):
        rows = np.flatnonzero(~invalid_mask(chosen.invalid, len(chosen)))
        if rows.size and np.any(test(chosen.geometry, chosen.sets.take(rows))):
            return True
    return False


def _shares_set_up(solver: type[Solver], dim: str) -> bool:
    if dim in (CASE, "geometry", "method"):
        return dim != CASE and solver.is_vectorised
    return dim in SCALES or solver.keeps_set_up(parameter_of(dim))


def _idle_dims(sweep: Grid, geometry: str, solver: type[Solver]) -> tuple[str, ...]:
    """A vectorised solver's work for a new scale, such as other times, is like a new problem's."""
    scales: tuple[str, ...] = ()
    if not solver.is_vectorised:
        lengths = {*shaping_axes(sweep, geometry), *sweep.start_axes} & sweep.scaling.typed.keys()
        scales = ("diffusivity",) if lengths else SCALES
        if any(AXES[name].time_power for name in (*lengths, *({*BINDING} & sweep.axes.keys()))):
            scales = ()
    return (*unused_dims(sweep, geometry), *(name for name in scales if name in sweep.sizes))


def _uses(sweep: Grid) -> Iterator[Use]:
    values = sum(sweep.values_per_set(name) - 1 for name in sweep.quantities)
    names = {kind: name for name, kind in GEOMETRIES.items()}
    for shared, chosen in sampled(sweep):
        geometry = names[chosen.geometry]
        for solver, rows, cost in chosen.costs():
            idle = _idle_dims(sweep, geometry, solver)
            dims = tuple(
                dim
                for dim in sweep.parameter_dims
                if _shares_set_up(solver, dim) and dim not in idle
            )
            sharing = math.prod(sweep.sizes[dim] for dim in dims)
            distinct = sweep.set_count / math.prod(sweep.sizes[dim] for dim in idle)
            set_up = set_up_seconds(cost, distinct / sharing)
            solve = float(np.max(cost.solve)) + _VALUE_SECONDS * values
            share = np.isin(shared.set_of, rows).sum() / sample_size(sweep)
            yield Use(
                solver,
                geometry,
                bool(is_costly(solver, cost).any()),
                solve,
                set_up,
                dims,
                idle,
                seconds=solve + set_up / sharing,
                density=min(share * sweep.sizes.get("geometry", 1), 1),
                problems=share * distinct,
            )


def uses(sweep: Grid) -> list[Use]:
    """Empty if no parameter set of the sample needs a solver."""
    return sweep.cache.get("uses", lambda: list(_uses(sweep)))


def seconds_per_set(sweep: Grid) -> float:
    """A rough cost of one problem of the costliest kind."""
    return max((use.seconds for use in uses(sweep)), default=1e-3)


def total_seconds(sweep: Grid) -> float:
    """A rough cost of all points."""
    return sum(use.seconds * use.problems for use in uses(sweep)) or 1e-3


def vectorised_sets(sweep: Grid, values: Values, count: int) -> Array:
    """Which of some parameter sets need only solvers that are vectorised."""
    result = np.ones(count, bool)
    for shared in batches(sweep, values, count):
        chosen = shared.select(sweep, checks_walls=False)
        result[shared.members] = ~chosen.uses(lambda solver: not solver.is_vectorised)[
            shared.set_of
        ]
    return result


def is_vectorised(sweep: Grid) -> bool:
    """Whether all parameter sets are, as far as the sample shows."""
    return sweep.cache.get(
        "is vectorised", lambda: all(x.solver.is_vectorised for x in uses(sweep))
    )
