"""Copying the points of several stores into one that has the union of their axes."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows
from sweeps.grid.sweep import Sweep
from sweeps.grid.union import Union
from sweeps.reading.unit_names import conversion
from sweeps.storage.results import Results, Status, number_names
from sweeps.storage.store import Store

_ORDER = (Status.OK, Status.UNCONVERGED, Status.INVALID)  # in which points are preferred


@lru_cache(maxsize=32)
def _sound(store: Store, block: int) -> Results | None:
    """Flat, and pending where an earlier release may have been wrong."""
    if (results := store.read(block)) is None:
        return None
    flat = results.flat()
    flat.mark((store.outdated_in(block) != "") & (flat.status != Status.INVALID), Status.PENDING)
    return flat


def _held(
    old: Store, places: Mapping[str, Array], at: Mapping[str, Array], count: int
) -> Iterator[tuple[Array, Results]]:
    """Of so many sets at these indices of the union: those that a store has, with their results."""
    is_held = np.ones(count, bool)
    for dim, index in at.items():
        is_held &= places[dim][index] >= 0
    sets = np.flatnonzero(is_held)
    along = {dim: places[dim][at[dim][sets]] for dim in old.plan.sizes}
    blocks = np.broadcast_to(old.plan.block_of(along), sets.size)
    for members in equal_rows(blocks[:, None]):
        if (results := _sound(old, block := int(blocks[members[0]]))) is not None:
            rows = np.zeros(members.size, int)
            for dim, cut in old.plan.region(block).items():
                rows = rows * (cut.stop - cut.start) + along[dim][members] - cut.start
            yield sets[members], results.take(rows)


def _columns(new: Sweep, old: Sweep, places: Mapping[str, Array], quantity: str) -> Array:
    """For each of a quantity's values in a point of the union: the old store's, or -1."""
    if quantity not in old.quantities or old.own_axes(quantity) != new.own_axes(quantity):
        return np.full(new.values_per_set(quantity), -1)
    columns = np.zeros(1, int)
    for axis in new.own_axes(quantity):
        index = places.get(axis, np.zeros(1, int))  # a column of the cases has one value a point
        flat = columns[:, None] * old.sizes.get(axis, 1) + index
        columns = np.where((columns[:, None] < 0) | (index < 0), -1, flat).ravel()
    return columns


def _length_factor(old: Sweep, new: Sweep) -> float:
    """For results such as an area, which are in the unit of ``length``."""
    if old.scaling.system is None:
        return 1.0
    return float(conversion(*(each.scaling.typed["length"] for each in (old, new))) or np.nan)


def _merged(new: Store, block: int, sources: Sequence[Store], union: Union) -> tuple[Results, int]:
    """A block's results; and how many of its points lack only some of their values."""
    sweep = new.sweep
    region = new.plan.region(block)
    part = sweep.part(region)
    at = {dim: i + region[dim].start for dim, i in part.indices(np.arange(part.set_count)).items()}
    flat = (results := Results.pending(part)).flat()
    has = {name: np.zeros(flat.numbers[name].shape, bool) for name in sweep.quantities}
    pieces = [
        (old.sweep, sets, held, {name: _columns(sweep, old.sweep, places, name) for name in has})
        for old, places in zip(sources, union.places, strict=True)
        for sets, held in _held(old, places, at, part.set_count)
    ]
    for status in _ORDER:
        for old, sets, held, columns in pieces:
            rows = np.flatnonzero(held.status == status)
            adds = {name: ~has[name][sets[rows]] & (columns[name] >= 0) for name in has}
            for name, quantity in number_names(sweep).items():
                row, column = np.nonzero(adds[quantity])
                if row.size:
                    values = held.numbers[name][rows[row], columns[quantity][column]]
                    values = values * _length_factor(old, sweep) ** sweep.length_power(quantity)
                    flat.numbers[name][sets[rows[row]], column] = values
                    has[quantity][sets[rows[row]], column] = True
            rows = rows[np.any([each.any(axis=1) for each in adds.values()], axis=0)]
            earlier = flat.reason[sets[rows]]  # says which values miss rtol, and so must stay
            is_kept = (earlier != "") & (flat.status[sets[rows]] != status)
            also = np.where(is_kept, ". Also, " + earlier, "")
            flat.mark(sets[rows], status, held.reason[rows] + also)
    is_partial = ~np.all([each.all(axis=1) for each in has.values()], axis=0) & ~flat.unfinished
    flat.put(is_partial, Results.pending_rows(part, 1))
    return results, int(is_partial.sum())


def copy_points(new: Store, sources: Sequence[Store], union: Union) -> Iterator[Counter[str]]:
    """Block by block, with counts of the points that were seen, and that were only partly held."""
    for block in range(len(new.plan)):
        results, partial = _merged(new, block, sources, union)
        if (kept := new.read(block)) is not None:  # from a merge that was stopped, or a later run
            results.put(is_kept := ~kept.unfinished, kept.take(is_kept))
        if not results.unfinished.all():
            new.write(block, results)
        yield Counter(seen=results.status.size, partial=partial)
    _sound.cache_clear()
