"""Copying from an older store the parameter sets that are the same problem.

For each new set an old one is looked up, axis by axis or by a hash of its case. It is copied only
if the two then agree in the solver's own values, whatever units they were typed in.
"""

from collections.abc import Iterator, Mapping
from dataclasses import MISSING
from functools import lru_cache

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.exits import exit_number
from escape_core.geometry.parameters import is_of_inside
from escape_core.geometry.round import Sector
from escape_core.geometry.symmetry import general_form
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import in_rows
from sweeps.grid.axes import AXES, CASE, parameter_of
from sweeps.grid.batches import batches_of_sets
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.scaling import Values
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES
from sweeps.reading.errors import DamageError
from sweeps.reading.unit_names import conversion
from sweeps.storage.matching import is_looser
from sweeps.storage.results import Results, Status, number_names
from sweeps.storage.store import Store

_LAST_DIGITS = 1e-14


def _same(axis: str, new: Array, old: Array) -> Array:
    if old.dtype.kind != "f":
        return np.asarray(new == old)
    with np.errstate(invalid="ignore"):
        # A computed range that crosses 0 leaves dust there.
        crosses_zero = AXES[axis].spacing in ("even", "asinh") and AXES[axis].limits[0] < 0
        scale = np.maximum(np.minimum(np.abs(new), np.abs(old)), 1 if crosses_zero else 0)
        return np.asarray((new == old) | (np.abs(new - old) <= _LAST_DIGITS * scale))


def _nearest(new: Array, old: Array) -> Array:
    """For each new value, the index of the old one that is closest to it."""
    if old.dtype.kind != "f":
        return np.asarray(np.argmax(new[..., None] == old, axis=-1))
    order = np.argsort(old)
    right = np.minimum(np.searchsorted(old, new, sorter=order), old.size - 1)
    left = order[np.maximum(right - 1, 0)]
    right = order[right]
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(old[left] - new) < np.abs(old[right] - new), left, right)


def _question_axes(sweep: Sweep) -> set[str]:
    return {axis for name in sweep.quantities for axis in sweep.own_axes(name)}


def obstacle(new: Sweep, old: Sweep) -> str | None:
    """Why no parameter set at all can be copied, if that is so."""
    if missing := set(new.quantities) - set(old.quantities):
        return f"it lacks {', '.join(sorted(missing))}"
    if is_looser(old, new):
        return f"its rtol, {old.loosest_rtol:g}, is looser"
    if any(QUANTITIES[name].is_temperature for name in new.quantities) and new.heat != old.heat:
        return "its temperatures differ"
    for axis in _question_axes(new):
        whole = axis in old.axes
        if whole and not any(each.cases or each.sizes.keys() & {*SCALES} for each in (new, old)):
            wanted, held = (
                each.axes[axis].ravel() / each.scaling.size(axis, each.axes) for each in (new, old)
            )
            whole = bool(_same(axis, wanted, held[_nearest(wanted, held)]).all())
        if not whole:
            return f"it lacks some values of {axis}, so that none of its points is whole"
    return None


def _problem(sweep: Sweep, values: Values, geometry: str) -> dict[str, Array]:
    """A set's solver values in its family's most general form, such as a disk as an annulus."""
    family, implied = general_form(GEOMETRIES[geometry])
    defaults = {name: x for name, x in family.parameters().items() if x not in (MISSING, None)}
    further = {f"kappa_{exit_number(a)}": np.inf for a in sweep.axes if exit_number(a) > 1}
    shaping = {
        parameter_of(axis): values[parameter_of(axis)] for axis in sweep.parameters(geometry)
    }
    filled = {name: np.array([x]) for name, x in (defaults | implied | further).items()}
    problem = filled | shaping | {"method": values["method"]}
    if "trap_radius" in shaping or any(map(is_of_inside, shaping)):
        # A full sector's slit then sets it apart from a disk.
        is_sector = issubclass(GEOMETRIES[geometry], Sector)
        problem["slit"] = is_sector & (
            problem.get("phi", np.zeros(1)) >= np.pi * (1 - _LAST_DIGITS)
        )
    return problem


def _hash(columns: list[Array], count: int) -> Array:
    """Of rows whose numbers are rounded to 40 bits."""
    total = np.zeros(count, np.uint64)
    for column in columns:
        if column.dtype.kind == "O":
            column = np.array([int(tracing.digest[:10], 16) for tracing in column], float)
        elif column.dtype.kind != "f":
            column = np.array([sum(map(ord, each)) for each in column.ravel().tolist()], float)
        bits = (
            np.ascontiguousarray(column, float).ravel().view(np.uint64) + np.uint64(2**11)
        ) >> np.uint64(12)
        total = (total ^ (total >> np.uint64(29)) ^ bits) * np.uint64(0x9E3779B97F4A7C15)
    return total


@lru_cache(maxsize=8)
def _case_index(old: Sweep, names: tuple[str, ...], scales: tuple[int, ...]) -> tuple[Array, Array]:
    """The old cases' hashes, ascending, and their rows, at one length and diffusivity."""
    along = {dim: np.zeros(1, int) for dim in old.parameter_dims} | {CASE: old.grid[CASE]}
    along |= {
        name: np.array([i]) for name, i in zip(SCALES, scales, strict=True) if name in old.sizes
    }
    values = old.scaling.solver_values(old.parameter_values(along))
    hashes = _hash([values[name] for name in names], old.sizes[CASE])
    return np.sort(hashes), np.argsort(hashes)


def _same_points(axis: str, wanted: Array, old: Sweep, typed: Values) -> Array:
    """Indices along the old axis. The points count, and not the names."""
    index: dict[object, int] = {}
    for length in np.unique(typed.get("length", 1.0)):
        values = {axis: old.values(axis), "length": np.array([length])}
        index |= {each: i for i, each in enumerate(old.scaling.solver_values(values)[axis])}
    return np.array([index.get(each, 0) for each in wanted])


def _candidates(
    new: Sweep, typed: Values, wanted: Values, old: Sweep, count: int
) -> dict[str, Array]:
    """Indices along the old dimensions, for parameter sets whose solver values are ``wanted``."""
    along = {dim: np.zeros(count, int) for dim in old.parameter_dims}
    scales = {}
    for name in (name for name in SCALES if name in old.axes):
        factor = conversion(new.scaling.typed.get(name, ""), old.scaling.typed[name])
        scales[name] = typed[name] * float(factor) if factor else old.values(name)[:1]
        if name in old.sizes:
            along[name] += _nearest(scales[name], old.grid[name])
    if old.cases:
        # Where the length is a column, it tells the rows apart even if nothing else does.
        known = {**wanted, **scales}
        names = tuple(
            sorted(
                n
                for n in map(parameter_of, old.cases.axes)
                if n in known and known[n].size in (1, count)
            )
        )
        hashes = _hash([known[name] for name in names], count)
        places = np.column_stack([along.get(n, np.zeros(count, int)) for n in SCALES])
        for place in np.unique(places, axis=0):
            held, rows = _case_index(old, names, tuple(place.tolist()))
            here = (places == place).all(axis=1)
            along[CASE][here] = rows[np.minimum(np.searchsorted(held, hashes[here]), rows.size - 1)]
    sizes = old.parameter_values(along)
    for dim in old.parameter_dims:
        if AXES[dim].is_name and dim in wanted:
            along[dim] += _same_points(dim, wanted[dim], old, sizes)
        elif (name := parameter_of(dim)) in wanted and dim not in SCALES:
            as_typed = (
                wanted[name] * old.scaling.size(dim, sizes)
                if old.grid[dim].dtype.kind == "f"
                else wanted[name]
            )
            along[dim] += _nearest(as_typed, old.grid[dim])
    return along


def _pairs(new: Sweep, old: Sweep) -> Iterator[tuple[str, str]]:
    """The new geometries, each with the old ones that can pose the same problems."""
    for geometry in new.geometries:
        for other in old.geometries:
            if general_form(GEOMETRIES[geometry])[0] is general_form(GEOMETRIES[other])[0]:
                yield geometry, other


def copy_matching(
    sweep: Sweep, results: Results, store: Store, at: Mapping[str, Array] | None = None
) -> int:
    """Fill unfinished parameter sets from the ok sets of an older store, and count them.

    The results are those of the whole sweep, or of the sets ``at`` some indices.
    """
    old = store.sweep
    results = results.flat()
    if obstacle(sweep, old):
        return 0
    before = int(results.unfinished.sum())
    count = results.status.size
    at = at or sweep.indices(np.arange(count))
    geometries = sweep.parameter_values(at)["geometry"]
    is_answered = np.zeros(count, bool)
    for shared in batches_of_sets(sweep, at, count):
        reasons = shared.select(sweep, checks_walls=False).reason
        is_answered[shared.members] = reasons[shared.set_of] == ""
    for geometry, other in _pairs(sweep, old):
        sets = np.flatnonzero(results.unfinished & is_answered & (geometries == geometry))
        if not sets.size:
            continue
        typed = sweep.parameter_values({dim: index[sets] for dim, index in at.items()})
        values = sweep.scaling.solver_values(typed)
        wanted = _problem(sweep, values, geometry)
        questions = {a: values[a] for a in _question_axes(sweep)}
        along = _candidates(
            sweep, typed, wanted | questions | {"geometry": np.array([other])}, old, sets.size
        )
        old_typed = old.parameter_values(along)
        held = old.scaling.solver_values(old_typed)
        old_problem = _problem(old, held, other)
        same = np.full(sets.size, wanted.keys() == old_problem.keys()) & (held["geometry"] == other)
        same &= (wanted["method"] != "matrix") | (sweep.n_modes == old.n_modes)
        for name in wanted.keys() & old_problem.keys():
            same &= _same(name, wanted[name], old_problem[name])
        picks = {}
        for axis, on_axis in questions.items():
            first = np.argmax(same)
            picks[axis] = _nearest(
                in_rows(on_axis, slice(first, first + 1))[0],
                in_rows(held[axis], slice(first, first + 1))[0],
            )
            same &= _same(axis, on_axis, held[axis][:, picks[axis]]).all(axis=1)
        stretch = np.broadcast_to(
            sweep.scaling.time_scale(typed) / old.scaling.time_scale(old_typed), same.shape
        )
        widening = np.broadcast_to(
            typed.get("length", 1.0) / old_typed.get("length", 1.0), same.shape
        )
        _copy(
            sweep,
            results,
            sets[same],
            store,
            {d: i[same] for d, i in along.items()},
            picks,
            np.column_stack([stretch, widening])[same],
        )
    return before - int(results.unfinished.sum())


def _copy(
    sweep: Sweep,
    results: Results,
    sets: Array,
    old: Store,
    along: Mapping[str, Array],
    picks: Mapping[str, Array],
    stretch: Array,  # [set, (time, length)]
) -> None:
    blocks = np.broadcast_to(old.plan.block_of(along), sets.size)
    for block in np.unique(blocks).tolist():
        try:
            kept = old.read(block)
        except DamageError:
            continue  # computed afresh instead
        if kept is None:
            continue
        here = np.flatnonzero(blocks == block)
        offsets = [along[dim][here] % old.plan.chunks[dim] for dim in old.plan.sizes]
        rows = np.ravel_multi_index([0 * here, *offsets], (1, *kept.status.shape))
        sound = (kept.status.ravel()[rows] == Status.OK) & (old.outdated_in(block)[rows] == "")
        here = here[sound]
        rows = rows[sound]
        for name, quantity in number_names(sweep).items() if here.size else ():
            axes = sweep.own_axes(quantity)
            values = kept.numbers[name].reshape(
                -1, *(old.sweep.sizes.get(axis, 1) for axis in axes)
            )
            values = values[np.ix_(rows, *(picks[axis] for axis in axes))].reshape(rows.size, -1)
            powers = QUANTITIES[quantity].time_power, sweep.length_power(quantity)
            scale = np.prod(stretch[here] ** powers, axis=1, keepdims=True)
            results.numbers[name][sets[here]] = values * scale
        results.mark(sets[here], Status.OK)
