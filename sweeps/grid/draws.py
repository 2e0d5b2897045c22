"""How many draws a sweep's uncertain inputs get, and their values."""

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import in_rows
from escape_core.numerics.sobol import normal_draws, with_moments
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES
from sweeps.grid.grid import Grid
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.workload import are_draws_vectorised
from sweeps.reading.errors import InputError

_MOST_SOLVES = 10**9
_MOST_VALUES = 5 * 10**6  # of all quantities, which the results hold at once
_MOST_PER_SET = 3 * 10**7  # values × draws
_FEWEST = 32
_MANY_SETS = 100


def _matrices(sweep: Grid) -> int:
    inputs = len(sweep.deviations)
    return 2 + inputs if inputs > 1 else 2


def sample_size(sweep: Grid) -> int:
    """The rows of each of Saltelli's matrices. It depends on the sweep alone."""
    seconds = sum(QUANTITIES[name].request.seconds for name in sweep.quantities)
    size = 2048 if seconds <= 1e-4 and sweep.set_count <= _MANY_SETS else 512
    if seconds > 5e-3:
        size = 128
    if not are_draws_vectorised(sweep):
        size = _FEWEST
    values = sum(map(sweep.values_per_set, sweep.quantities))
    while size > _FEWEST and size * _matrices(sweep) * values > _MOST_PER_SET:
        size //= 2
    return size


def count_draws(sweep: Grid) -> int:
    """For one parameter set."""
    return sample_size(sweep) * _matrices(sweep)


def renumbers_traps(sweep: Grid) -> bool:
    """Whether one number on the axis `exit` is a trap at some points, and a pore at others."""
    varies = "pores" in sweep.deviations or np.unique(sweep.axes.get("pores", 1)).size > 1
    radii = (values for name, values in sweep.axes.items() if name.startswith("trap_radius"))
    is_by_exit = any("exit" in QUANTITIES[name].axes for name in sweep.quantities)
    return varies and is_by_exit and any(np.any(each > 0) for each in radii)


def check_draws(sweep: Grid) -> None:
    if not sweep.deviations:
        return
    if "pores" in sweep.deviations and renumbers_traps(sweep):
        raise InputError(
            "traps are numbered after the pores, so results for each exit have no meaning under an "
            "uncertain number of pores: list the numbers instead"
        )
    values = sum(map(sweep.values_per_set, sweep.quantities))
    draws = count_draws(sweep)
    if (
        draws * sweep.set_count > _MOST_SOLVES
        or values * sweep.set_count > _MOST_VALUES
        or draws * values > _MOST_PER_SET
    ):
        raise InputError(
            f"uncertain inputs need {draws:,} solves for each of {sweep.set_count:,} points with "
            f"{values:,} values. The limits are {_MOST_SOLVES:,} solves, {_MOST_VALUES:,} values, "
            f"and {_MOST_PER_SET // draws:,} in a point: use a smaller grid"
        )


def drawn_values(sweep: Grid, row: int) -> dict[str, Array]:
    """As typed: one parameter set's central values, and then its draws."""
    along = sweep.indices(np.array([row]))
    values = sweep.parameter_values(along)
    normal = normal_draws(len(sweep.deviations), sample_size(sweep))
    for index, (axis, deviations) in enumerate(sweep.deviations.items()):
        centre = values[axis].ravel()
        deviation = in_rows(deviations.ravel(), along.get(CASE, np.zeros(1, int)))
        is_positive = AXES[axis].limits[0] >= 0
        draws = with_moments(normal[..., index].ravel(), centre, deviation, positive=is_positive)
        draws = np.append(centre, np.round(draws) if AXES[axis].whole else draws)
        values[axis] = draws[:, None] if axis in QUESTION_AXES else draws
    return values
