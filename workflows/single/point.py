"""One parameter set of a sweep: its shape, its start, and its answer."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from escape_core.batch import Batch
from escape_core.errors import UnsupportedError
from escape_core.geometry.base import GEOMETRIES, Geometry
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.spots import Spot
from escape_core.geometry.spread_starts import spot_in
from escape_core.geometry.starts import PointStarts
from escape_core.settings import Settings
from sweeps.execution.solving import solve_block
from sweeps.grid.axes import AXES, QUESTION_AXES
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


def _one_set(typed: Mapping[Any, Any], scaling: Scaling) -> tuple[type[Geometry], ParameterSets]:
    values = solver_values(typed, scaling)
    kind = GEOMETRIES[values["geometry"]]
    return kind, ParameterSets(
        {name: np.array([x]) for name, x in values.items() if kind.takes(name)}
    )


def geometry_of(typed: Mapping[Any, Any], scaling: Scaling = _UNSCALED) -> Geometry:
    kind, sets = _one_set(typed, scaling)
    return kind.from_set(sets)


def spread_start(typed: Mapping[Any, Any], scaling: Scaling = _UNSCALED) -> str | Spot:
    """Its `start`, as a `Solution` takes it."""
    row = _one_set(typed, scaling)[1].row(0)
    return spot_in(row) if row.get("start") == "spot" else str(row.get("start", "uniform"))


def spots_of(typed: Mapping[Any, Any], scaling: Scaling = _UNSCALED) -> list[Spot]:
    """The one in which particles start or are watched, if there is one."""
    row = _one_set(typed, scaling)[1].row(0)
    return [spot_in(row)] if "spot" in (row.get("start"), row.get("watch")) else []


def start_of(sweep: Sweep) -> dict[str, float]:
    """Of a sweep without dimensions, in the solver's units; empty for a uniform one."""
    values = solver_values(sweep.grid, sweep.scaling)
    if not sweep.has_start:
        return {}
    return {axis: values[axis] for axis in sweep.start_axes}


def _check_inside(sweep: Sweep, start: dict[str, float]) -> None:
    geometry = geometry_of(sweep.grid, sweep.scaling)
    sets = geometry.parameter_sets()
    starts = PointStarts.of(**{name: np.array([value]) for name, value in start.items()})
    if not math.isnan(Batch(type(geometry), sets, Settings()).moment(starts, 0).value.item()):
        return
    message = "the start lies outside the domain"
    if "theta" in start and (frame := geometry.frame(sets)):
        size = np.ravel(sweep.scaling.size("r", sweep.grid))[0]
        low, high = np.sort(frame.radii(np.array([0, 1]))) * size
        message += f": r runs from {low:g} to {high:g}, and theta from 0 to {2 * frame.phi[0]:g}"
    raise InputError(message)


def answer(sweep: Sweep) -> Results:
    """Solved here and now. A lone start outside the domain is refused."""
    if sweep.sizes.keys() <= {"exit"} and (start := start_of(sweep)):
        with suppress(UnsupportedError):  # which the results then report
            _check_inside(sweep, start)
    results = Results.pending(sweep)
    results.solvers.update(
        {name: np.full(sweep.set_count, "", object) for name in sweep.quantities}
    )
    solve_block(sweep, results)
    return results
