"""Refusing a sweep whose questions cannot be answered."""

from collections.abc import Collection, Sequence

import numpy as np

from escape_core.errors import MissingExtraError
from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.enclosure import require_shapes
from escape_core.geometry.parameters import MOVED_EXIT, START_COORDINATES, is_of_start
from escape_core.geometry.validation import first_errors, has_slow_rules, invalid_mask
from sweeps.grid.axes import AXES, CASE, has_start, left_out_coordinates, start_forms
from sweeps.grid.batches import batches_of_sets
from sweeps.grid.grid import Grid
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.units import SCALES
from sweeps.grid.workload import any_set, sampled, uses
from sweeps.reading.errors import InputError, NoValidPointError, Remedy, add_axis, unknown
from sweeps.reading.names import canonical

MOST_VALUES_PER_SET = 2 * 10**7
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
    return [name for name in sweep.axes if name not in used - _unused_starts(sweep)]


def _unused_starts(sweep: Grid) -> set[str]:
    """Every shape takes these axes, but only some quantities depend on them."""
    requests = [QUANTITIES[name].request for name in sweep.quantities]
    roles = set[str]()
    if any(each.follows_start for each in requests):
        roles.add("start")
    if {"occupancy", "recovery"} & {*sweep.quantities}:
        roles.add("watch")
    if any("spot" in sweep.values(role) for role in roles & sweep.axes.keys()):
        roles.update(name for name in sweep.axes if name.startswith("spot_"))
    return set(filter(is_of_start, sweep.axes)) - roles


def check_extras(sweep: Grid) -> None:
    try:
        for use in uses(sweep):
            use.solver.check_installed()
        if any_set(sweep, has_slow_rules):
            require_shapes()  # to check the walls
    except MissingExtraError as error:
        raise InputError(str(error)) from None


def check_questions(sweep: Grid) -> None:
    carries_flow = all(GEOMETRIES[name].carries_flow for name in sweep.geometries)
    for name in sweep.quantities:
        if missing := [axis for axis in sweep.own_axes(name) if axis not in sweep.axes]:
            uniform = "gmfpt" if name == "mfpt" else f"global_{name}"
            has_other = uniform in QUANTITIES and {*sweep.start_axes} & {*missing}
            other = f", or ask for {uniform}" if has_other else ""
            needed = " and ".join("r (or r_frac)" if axis == "r" else axis for axis in missing)
            raise InputError(f"{name} needs {needed}", remedy=add_axis(other))
        if QUANTITIES[name].channel_only and not carries_flow:
            remedy = Remedy('set geometry = "channel"', "give --geometry channel")
            raise InputError(f"{name} describes a flow", remedy=remedy)
        dimensions = {GEOMETRIES[each].dimension for each in sweep.geometries}
        if QUANTITIES[name].volume_power and sweep.scaling.system and len(dimensions) > 1:
            raise InputError(f"{name} has other units in 2D than in 3D: sweep those shapes apart")
        if QUANTITIES[name].is_temperature and sweep.heat is None:
            raise InputError(f"{name} needs a [heat] table with the inner and outer temperature")
    per_set = sum(map(sweep.values_per_set, sweep.quantities))
    if per_set > MOST_VALUES_PER_SET or per_set * sweep.set_count > MOST_VALUES:
        raise InputError(
            f"the sweep has {per_set:,} values in each of {sweep.set_count:,} points, and the "
            f"limits are {MOST_VALUES_PER_SET:,} a point and {MOST_VALUES:,} in all: use fewer "
            "values"
        )


def check_any_set_is_valid(sweep: Grid) -> None:
    """Looks at a few parameter sets, then at all of them or, in a huge grid, at a large sample."""
    reason = ""
    rng = np.random.default_rng(0)
    has_slow_checks = any_set(sweep, lambda kind, sets: kind.needs_wall_check(sets))
    for count in _SAMPLES_OF_SHAPES if has_slow_checks else _SAMPLES:
        is_small = sweep.set_count <= count
        flat = np.arange(sweep.set_count) if is_small else rng.integers(sweep.set_count, size=count)
        along = sweep.indices(flat)
        if sweep.cases:
            reason = str(sweep.cases.problems[along[CASE][0]])
        for shared in batches_of_sets(sweep, along, flat.size):
            validation_errors = [(x[shared.set_of], why) for x, why in shared.select(sweep).invalid]
            validation_errors = list(
                first_errors([*validation_errors, *shared.missing_exits(sweep)])
            )
            if not invalid_mask(validation_errors, shared.members.size).all():
                return
            reason = reason or validation_errors[0][1]
    if has_slow_checks and not is_small:
        return
    raise NoValidPointError(f"{reason}.")
