"""Which solvers a sweep needs, and what they cost, from `select` on a sample of its sets."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.validation import invalid_mask
from escape_core.interfaces.solver import Solver
from escape_core.numerics.arrays import Array
from escape_core.selection import Selection
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES, parameter_of
from sweeps.grid.batches import SharedBatch, batches, batches_of_sets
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
    seconds: float  # for a parameter set, with its share of the set-up
    shared_dims: tuple[str, ...]  # along which parameter sets share the set-up
    set_up: float


def _sample(sweep: Grid) -> tuple[dict[str, Array], int]:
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
            ends = [end(x) for x in numbers for end in (np.argmin, np.argmax)][: _SAMPLE // 2]
            index[1 : 2 * len(ends) : 2] = ends
        along[dim] = rng.permutation(index)
    return along, _SAMPLE


def sampled(sweep: Grid) -> list[tuple[SharedBatch, Selection]]:
    """It depends on the sweep alone, so every host plans alike."""

    def select() -> list[tuple[SharedBatch, Selection]]:
        shares = batches_of_sets(sweep, *_sample(sweep))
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


def uses(sweep: Grid) -> Iterator[Use]:
    values = sum(sweep.values_per_set(name) - 1 for name in sweep.quantities)
    for _, chosen in sampled(sweep):
        for solver, _, cost in chosen.costs():
            dims = tuple(dim for dim in sweep.parameter_dims if _shares_set_up(solver, dim))
            sharing = int(np.prod([sweep.sizes[dim] for dim in dims]))
            set_up = cost.set_up
            if cost.set_up_among_many and sweep.set_count > _MANY_SET_UPS * sharing:
                set_up = cost.set_up_among_many
            seconds = float(np.max(cost.solve)) + _VALUE_SECONDS * values
            if not solver.is_vectorised:  # sets that differ only in their diffusivity are one
                seconds /= sweep.sizes.get("diffusivity", 1)
            yield Use(solver, seconds + set_up / sharing, dims, set_up)


def costliest(sweep: Grid) -> Use | None:
    """None if no parameter set of the sample needs a solver."""
    return max(uses(sweep), key=lambda use: use.seconds, default=None)


def seconds_per_set(sweep: Grid) -> float:
    """A rough cost of one parameter set of the costliest kind."""
    return use.seconds if (use := costliest(sweep)) else 1e-3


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


def _stays_vectorised(sweep: Grid) -> bool:
    """With each uncertain input one deviation up."""
    along, count = _sample(sweep)
    values = sweep.parameter_values(along)
    for axis in sweep.deviations.keys() - QUESTION_AXES.keys():
        deviation = sweep.deviations[axis]
        step = deviation[along[CASE]] if deviation.ndim else deviation
        values[axis] = values[axis] + (np.ceil(step) if AXES[axis].whole else step)
    return bool(vectorised_sets(sweep, values, count).all())


def are_draws_vectorised(sweep: Grid) -> bool:
    """A draw may need another solver than its set: an uncertain trap leaves the centre."""
    return is_vectorised(sweep) and sweep.cache.get("draws", lambda: _stays_vectorised(sweep))
