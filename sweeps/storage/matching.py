"""Finding the rows of another store's derived results that answer the same question."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES
from sweeps.grid.batches import distinct
from sweeps.grid.grid import Grid
from sweeps.grid.sweep import Sweep

_LAST_BITS = np.uint64(6)  # in which two ranges may differ at one value


def _rounded(values: Array) -> Array:
    bits = np.ascontiguousarray(values + 0.0, float).view(np.uint64)
    rounded = (bits + (np.uint64(1) << _LAST_BITS - np.uint64(1))) >> _LAST_BITS << _LAST_BITS
    return np.asarray(rounded.view(float))


def _columns(sweep: Sweep, dims: Sequence[str], axes: Collection[str]) -> dict[str, Array]:
    """Each as [row, i]: an axis that is no dimension of the rows has all its values in each."""
    shape = [sweep.sizes[dim] for dim in dims]
    count = math.prod(shape)
    along = dict(zip(dims, np.unravel_index(np.arange(count), (1, *shape))[1:], strict=True))
    typed = sweep.parameter_values(along)
    columns = {axis: typed[axis] for axis in axes}
    for axis in axes & sweep.scaling.data.keys():
        digests = {name: item.digest for name, item in sweep.scaling.data[axis].by_name.items()}
        columns[axis] = np.array([digests.get(name, "") for name in typed[axis].tolist()])
    for axis, each in sweep.deviations.items():
        columns[f"{axis} ±"] = each[along[CASE]] if each.ndim else each[None]
    return {
        name: np.broadcast_to(each.reshape(len(each), -1), (count, each.size // len(each)))
        for name, each in columns.items()
    }


def equal_rows_in(
    new: Sweep,
    old: Sweep,
    dims: Sequence[str],
    old_dims: Sequence[str],
    *,
    searched: Collection[str] = (),
    with_deviations: bool = False,
) -> Array:
    """For each row along ``dims``, in C order: one along ``old_dims`` with the same inputs, or -1.

    Values are compared as they were typed, so the sweeps need the same axes and units.
    """
    none = np.full(math.prod(new.sizes[dim] for dim in dims), -1)
    asked = {axis for name in new.quantities for axis in new.own_axes(name)}
    axes, old_axes = (
        {a for a in each.axes if a in asked or a not in QUESTION_AXES} - {CASE, *searched}
        for each in (new, old)
    )
    settings = [
        (x.scaling.plain_units(), x.scaling.time_units(1), x.heat, x.n_modes) for x in (new, old)
    ]
    if axes != old_axes or settings[0] != settings[1] or is_looser(old, new):
        return none
    first = dict.fromkeys(searched, 0)
    ours, theirs = (
        {
            name: column
            for name, column in _columns(sweep.at(first), along, axes).items()
            if with_deviations or name in AXES
        }
        for sweep, along in ((new, dims), (old, old_dims))
    )
    if {n: x.shape[1] for n, x in ours.items()} != {n: x.shape[1] for n, x in theirs.items()}:
        return none
    columns = []
    for name, column in ours.items():
        both = np.concatenate([theirs[name], column])
        columns += list((_rounded(both) if both.dtype.kind in "fi" else both).T)
    held = len(theirs["geometry"])
    kinds = distinct(columns, held + none.size)[1]
    row_of_kind = np.full(kinds.max() + 1, -1)
    is_usable = np.ones(held, bool)
    if old.cases:
        is_usable = np.repeat(old.cases.problems == "", held // len(old.cases))
    row_of_kind[kinds[:held][is_usable]] = np.flatnonzero(is_usable)
    return np.asarray(row_of_kind[kinds[held:]])


def is_looser(old: Grid, new: Grid) -> bool:
    """Whether some of its values may be ok, and yet miss the new tolerance."""
    return (old.loosest_rtol if new.is_rtol_given else old.rtol) > new.rtol
