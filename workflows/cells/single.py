"""One cell of a sweep: its shape, its start, and its answer."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from escape_core import solve
from escape_core.geometry.base import GEOMETRIES, Geometry
from escape_core.geometry.sketch import walls
from sweeps.execution.solving import solve_block
from sweeps.grid.axes import AXES, QUESTION_AXES, exit_number, parameter_of
from sweeps.grid.scaling import Scaling
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError
from sweeps.storage.results import Results

_UNSCALED = Scaling(None, {})


def solver_values(typed: Mapping[Any, Any], scaling: Scaling = _UNSCALED) -> dict[str, Any]:
    """From single values of the axes, such as a dataset's scalar coordinates."""
    arrays = {name: np.asarray(typed[name]) for name in typed if name in AXES}
    single = {
        n: x.reshape((1, 1) if n in QUESTION_AXES else 1) for n, x in arrays.items() if x.size == 1
    }
    scaled = {name: values.item() for name, values in scaling.solver_values(single).items()}
    return {name: int(x) if AXES[name].whole else x for name, x in scaled.items()}


def geometry_of(typed: Mapping[Any, Any], scaling: Scaling = _UNSCALED) -> Geometry:
    values = solver_values(typed, scaling)
    kind = GEOMETRIES[values["geometry"]]
    own = {
        name: np.array([x])
        for name, x in values.items()
        if parameter_of(name) in kind.parameters() or exit_number(name) > 1
    }
    return kind.from_cell(own)


def start_of(sweep: Sweep) -> tuple[float, float] | None:
    """Of a sweep without dimensions, in the solver's units."""
    values = solver_values(sweep.grid, sweep.scaling)
    if "theta" not in values:
        return None
    if "r" in values:
        return values["r"], values["theta"]
    far, wall, _ = walls(geometry_of(sweep.grid, sweep.scaling))
    return wall * values["r_frac"] + far * (1 - values["r_frac"]), values["theta"]


def answer(sweep: Sweep) -> Results:
    """Solved here and now. A lone start outside the domain is refused."""
    if sweep.sizes.keys() <= {"exit"} and (start := start_of(sweep)):
        geometry = geometry_of(sweep.grid, sweep.scaling)
        if math.isnan(solve(geometry).moment(0, *start)):
            (far, wall, phi), size = (
                walls(geometry),
                float(np.ravel(sweep.scaling.size("r", sweep.grid))[0]),
            )
            raise InputError(
                f"the start lies outside the domain: r runs from {min(far, wall) * size:g} to "
                f"{max(far, wall) * size:g}, and theta from 0 to {2 * phi:g}"
            )
    results = Results.pending(sweep)
    solve_block(sweep, results)
    return results
