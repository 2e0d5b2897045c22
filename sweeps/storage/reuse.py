"""Copying from an older store the cells that are the same problem."""

from collections.abc import Iterator

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.numerics.error_control import Array
from sweeps.grid.axes import AXES
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.sweep import Sweep, parameters
from sweeps.storage.block import Results, Status, number_names
from sweeps.storage.store import DamageError, Store

_LAST_DIGITS = 1e-14
_CROSS_ZERO = ("mu", "theta")  # a computed range leaves dust where it should hold 0


def match(axis: str, new: Array, old: Array) -> Array:
    """For each new value, the index of the old one that equals it but for rounding, or -1."""
    order = np.argsort(old)
    right = np.minimum(np.searchsorted(old, new, sorter=order), old.size - 1)
    nearest = order[right]
    if old.dtype.kind != "f":
        return np.where(old[nearest] == new, nearest, -1)
    left = order[np.maximum(right - 1, 0)]
    nearest = np.where(np.abs(old[left] - new) < np.abs(old[nearest] - new), left, nearest)
    scale = np.maximum(np.abs(new), 1 if axis in _CROSS_ZERO else 0)
    return np.where(np.abs(old[nearest] - new) <= _LAST_DIGITS * scale, nearest, -1)


def obstacle(new: Sweep, old: Sweep) -> str | None:
    """Why no cell at all can be copied, if that is so."""
    if missing := set(new.quantities) - set(old.quantities):
        return f"it lacks {', '.join(sorted(missing))}"
    if old.rtol > new.rtol:
        return f"its rtol, {old.rtol:g}, is looser"
    if any(QUANTITIES[name].is_temperature for name in new.quantities) and new.heat != old.heat:
        return "its temperatures differ"
    for axis in {axis for name in new.quantities for axis in new.own_axes(name)}:
        if axis not in old.grid or np.any(_match_own(axis, new, old) < 0):
            return f"it lacks some values of {axis}, so that none of its cells is whole"
    return None


def _match_own(axis: str, new: Sweep, old: Sweep) -> Array:
    stretch = (old.time_scale / new.time_scale) ** AXES[axis].time_power
    return match(axis, new.values(axis) * stretch, old.values(axis))


def _sources(new: Sweep, old: Sweep, geometry: str) -> Iterator[dict[str, Array]]:
    """For each old geometry that can pose the same problems: old indices, along new axes."""
    family, implied = GEOMETRIES[geometry].general_form()

    def values(sweep: Sweep, kind: str, axis: str) -> Array:
        used = axis == "method" or axis in parameters(kind)
        return sweep.values(axis) if used else np.array([implied[axis]])

    for index, other in enumerate(old.values("geometry")):
        if GEOMETRIES[other].general_form()[0] is family:
            axes = (*parameters(family.__name__.lower()), "method")
            found = {a: match(a, values(new, geometry, a), values(old, other, a)) for a in axes}
            if new.n_modes != old.n_modes:
                found["method"][new.values("method") == "matrix"] = -1
            yield found | {"geometry": np.array([index])}


def copy_matching(sweep: Sweep, results: Results, old: Store) -> int:
    """Fill unfinished cells from the ok cells of ``old``, and count them."""
    if obstacle(sweep, old.sweep):
        return 0
    shape, before = sweep.cell_shape, int(results.unfinished.sum())

    def spread(axis: str, values: Array) -> Array:
        along = [values.size if dim == axis else 1 for dim in sweep.cell_dims]
        return np.broadcast_to(values.reshape(along), shape).ravel()

    kinds = sweep.values("geometry")
    for geometry, source in ((g, s) for g in kinds for s in _sources(sweep, old.sweep, g)):
        where = {axis: spread(axis, indices) for axis, indices in source.items()}
        usable = results.unfinished.ravel() & spread("geometry", kinds == geometry)
        cells = np.flatnonzero(usable & np.all([each >= 0 for each in where.values()], axis=0))
        block, offset = np.zeros(cells.size, int), []
        for dim, count in zip(old.plan.sizes, old.plan.counts, strict=True):
            index = where[dim][cells] if dim in where else np.zeros(cells.size, int)
            block = block * count + index // old.plan.chunks[dim]
            offset.append(index % old.plan.chunks[dim])
        for number in np.unique(block):
            here = block == number
            _copy(sweep, results, cells[here], old, int(number), [each[here] for each in offset])
    return before - int(results.unfinished.sum())


def _copy(
    sweep: Sweep, results: Results, cells: Array, old: Store, block: int, offset: list[Array]
) -> None:
    try:
        kept = old.read(block)
    except DamageError:
        return  # computed afresh instead
    if kept is None:
        return
    rows = np.ravel_multi_index(offset, kept.status.shape) if offset else np.zeros(cells.size, int)
    sound = kept.status.ravel()[rows] == Status.OK
    cells, rows = cells[sound], rows[sound]
    for name, quantity in number_names(sweep).items():
        axes = sweep.own_axes(quantity)
        values = kept.numbers[name].reshape(-1, *(old.sweep.grid[axis].size for axis in axes))
        values = values[np.ix_(rows, *(_match_own(axis, sweep, old.sweep) for axis in axes))]
        stretch = (sweep.time_scale / old.sweep.time_scale) ** QUANTITIES[quantity].time_power
        results.numbers[name].reshape(-1, *values.shape[1:])[cells] = values * stretch
    results.status.reshape(-1)[cells] = Status.OK
    results.reason.reshape(-1)[cells] = ""
