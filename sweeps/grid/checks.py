"""Refusing a sweep whose questions cannot be answered."""

from collections.abc import Collection, Sequence

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.parameters import MOVED_EXIT, START_COORDINATES
from escape_core.geometry.regions import MissingExtraError, require_shapes
from escape_core.geometry.traps import has_traps
from escape_core.selection import at_fault, first_faults
from sweeps.grid.axes import (
    AXES,
    CASE,
    has_start,
    start_forms,
)
from sweeps.grid.batches import batches_of_cells
from sweeps.grid.grid import Grid
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.shapes import left_out_coordinates
from sweeps.grid.units import SCALES
from sweeps.grid.workload import sampled, some_cell, uses
from sweeps.reading.errors import InputError, unknown
from sweeps.reading.names import canonical

MOST_VALUES_IN_CELL = 2 * 10**7
MOST_VALUES = 10**12
_SAMPLES = (100, 2 * 10**6)
_SAMPLES_OF_SHAPES = (2, 20, 200)  # each takes milliseconds to look at


def quantity_name(given: object, axes: Collection[str]) -> str:
    axes = {*axes, *left_out_coordinates(axes)}
    prefix = "" if has_start(axes) else "global_"
    # A dataset has methods of these names, so its variables have others.
    aliases = {
        "mean": "mfpt" if has_start(axes) else "gmfpt",
        "global_mean": "gmfpt",
        "median": f"{prefix}median_time",
        "global_median": "global_median_time",
    }
    name = aliases.get(canonical(given), canonical(given))
    if name not in QUANTITIES:
        raise unknown("quantity", given, QUANTITIES, aliases | {"mean_exit_time": aliases["mean"]})
    return name


def quantity_names(given: Sequence[str], axes: Collection[str]) -> tuple[str, ...]:
    names = [quantity_name(each, axes) for each in ([given] if isinstance(given, str) else given)]
    if not names:
        raise InputError('quantities is empty: name at least one, such as "gmfpt"')
    return tuple(dict.fromkeys(names))


def start_axes(sweep: Grid) -> tuple[str, ...]:
    named = [name for name in START_COORDINATES if name in sweep.axes]
    forms = start_forms(sweep.geometries)
    for form in forms:
        if all(name in form for name in named):
            return form
    if not named:
        return ("a start that all its geometries take",)
    ways = " or as ".join(" and ".join(form) for form in forms) or "one geometry at a time"
    raise InputError(f"give the start as {ways}, not as {' and '.join(named)}")


def unused_axes(sweep: Grid) -> list[str]:
    used = {*SCALES, CASE, "geometry", "method"}
    used.update(name for geometry in sweep.geometries for name in sweep.parameters(geometry))
    used.update(name for quantity in sweep.quantities for name in sweep.own_axes(quantity))
    # A shape that lacks these does not ignore them: it demands their neutral values.
    used.update(name for name in sweep.axes if AXES[name].asks_for not in ("", MOVED_EXIT))
    for shared, _ in sampled(sweep):
        if any(rows.any() for rows, _ in shared.unmet_parameters()):
            used.update(shared.lacking)
    return [name for name in sweep.axes if name not in used]


def check_extras(sweep: Grid) -> None:
    try:
        for use in uses(sweep):
            use.solver.check_installed()
        if some_cell(sweep, lambda kind, cells: has_traps(cells) | (not kind.is_separable)):
            require_shapes()  # to check the walls
    except MissingExtraError as error:
        raise InputError(str(error)) from None


def check_questions(sweep: Grid) -> None:
    carries_flow = all(GEOMETRIES[name].carries_flow for name in sweep.geometries)
    for name in sweep.quantities:
        if missing := [axis for axis in sweep.own_axes(name) if axis not in sweep.axes]:
            uniform = "gmfpt" if name == "mfpt" else f"global_{name}"
            other = f", or ask for {uniform}" if {*sweep.start_axes} & {*missing} else ""
            needed = " and ".join("r (or r_frac)" if axis == "r" else axis for axis in missing)
            raise InputError(f"{name} needs {needed}: add that to the grid{other}")
        if QUANTITIES[name].channel_only and not carries_flow:
            raise InputError(f'{name} describes a flow: set geometry = "channel"')
        dimensions = {GEOMETRIES[each].dimension for each in sweep.geometries}
        if QUANTITIES[name].is_flow and sweep.scaling.system and len(dimensions) > 1:
            raise InputError(f"{name} has other units in 2D than in 3D: sweep those shapes apart")
        if QUANTITIES[name].is_temperature and sweep.heat is None:
            raise InputError(f"{name} needs a [heat] table with the inner and outer temperature")
    in_cell = sum(map(sweep.values_in_cell, sweep.quantities))
    if in_cell > MOST_VALUES_IN_CELL or in_cell * sweep.cells > MOST_VALUES:
        raise InputError(
            f"the sweep has {in_cell:,} values in each of {sweep.cells:,} points, and the limits "
            f"are {MOST_VALUES_IN_CELL:,} a point and {MOST_VALUES:,} in all: use fewer values"
        )


def check_some_cell_is_valid(sweep: Grid) -> None:
    """Looks at a few cells, then at all of them or, in a huge grid, at a large sample."""
    reason = ""
    rng = np.random.default_rng(0)
    has_slow_checks = some_cell(sweep, lambda kind, cells: kind.needs_a_look(cells))
    for count in _SAMPLES_OF_SHAPES if has_slow_checks else _SAMPLES:
        is_small = sweep.cells <= count
        flat = np.arange(sweep.cells) if is_small else rng.integers(sweep.cells, size=count)
        along = sweep.indices(flat)
        if sweep.cases:
            reason = str(sweep.cases.problems[along[CASE][0]])
        for shared in batches_of_cells(sweep, along, flat.size):
            faults = [(x[shared.cell_of], why) for x, why in shared.select(sweep).invalid]
            faults = list(first_faults([*faults, *shared.missing_exits(sweep)]))
            if not at_fault(faults, shared.members.size).all():
                return
            reason = reason or faults[0][1]
    if has_slow_checks and not is_small:
        return
    raise InputError(f"the grid has no valid point: {reason}.")
