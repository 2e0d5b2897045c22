"""Costly problems that are solved ahead of their blocks, in tasks of their own.

Most blocks solve their own problems. A problem joins a pool if several blocks pose it, as equal
rows of a table do, or if its block would take far longer than a task should.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows
from sweeps.grid.batches import batches_of_sets, unused_dims
from sweeps.grid.plan import Plan
from sweeps.grid.problems import TASK_SECONDS, Problems
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import uses

_OVERLONG = 3 * TASK_SECONDS
_NOTICEABLE = 0.2  # seconds
_MOST_SETS = 10**6  # that are looked at one by one, so that a huge sweep still starts at once


@dataclass(frozen=True)
class Slab:
    """One geometry's part of a grid, at the first value of each axis that it does not use."""

    sweep: Sweep
    corner: dict[str, int]  # the geometry's index, if that is a dimension
    unused: tuple[str, ...]

    @cached_property
    def part(self) -> Sweep:
        corner = dict.fromkeys(self.unused, 0) | self.corner
        return self.sweep.part({dim: slice(first, first + 1) for dim, first in corner.items()})

    def indices(self, rows: Array) -> dict[str, Array]:
        """In the whole grid."""
        return {dim: i + self.corner.get(dim, 0) for dim, i in self.part.indices(rows).items()}

    def problems(self, rows: Array) -> Problems:
        part = self.part
        return Problems.of(part, batches_of_sets(part, part.indices(rows), rows.size), rows.size)


def slabs(sweep: Sweep) -> Iterator[Slab]:
    """Together they pose every problem of the sweep."""
    if "geometry" in sweep.sizes:
        for index, name in enumerate(sweep.grid["geometry"].tolist()):
            yield Slab(sweep, {"geometry": index}, unused_dims(sweep, name))
    else:
        by_geometry = [unused_dims(sweep, name) for name in sweep.geometries]
        dims = (dim for dim in sweep.parameter_dims if all(dim in each for each in by_geometry))
        yield Slab(sweep, {}, tuple(dims))


@dataclass(frozen=True)
class Pool:
    """Parameter sets that one task solves for the blocks."""

    along: dict[str, Array]  # their indices; 0 along the unused dimensions, where they serve all
    unused: tuple[str, ...]
    seconds: float

    @property
    def count(self) -> int:
        return max((index.size for index in self.along.values()), default=1)

    def blocks(self, plan: Plan) -> list[int]:
        firsts = [range(0, plan.sizes[dim], plan.chunks[dim]) for dim in self.unused]
        found = set[int]()
        for corner in product(*firsts):
            moved = dict(zip(self.unused, np.array(corner)[:, None], strict=True))
            found.update(plan.block_of(self.along | moved).tolist())
        return sorted(found)

    def places_in(self, region: dict[str, slice]) -> tuple[Array, Array]:
        """The flat places of a block that it serves, and for each the set that does."""
        rows = np.arange(self.count)
        for dim in region.keys() - {*self.unused}:
            index = self.along[dim][rows]
            rows = rows[(region[dim].start <= index) & (index < region[dim].stop)]
        places = np.zeros((rows.size, 1), int)
        for dim, cut in region.items():
            places = places * (length := cut.stop - cut.start)
            if dim in self.unused:
                places = (places[:, :, None] + np.arange(length)).reshape(rows.size, -1)
            else:
                places = places + (self.along[dim][rows, None] - cut.start)
        return places.ravel(), np.repeat(rows, places.shape[1])


def _pooled_rows(slab: Slab, plan: Plan, problems: Problems) -> Array:
    rows = np.flatnonzero(problems.costly_rows)
    if any(plan.chunks[dim] < plan.sizes[dim] for dim in slab.unused):
        return rows
    blocks = plan.block_of(slab.indices(rows)) + 0 * rows
    problem = problems.of_row[rows]
    pairs = np.unique(problem * len(plan) + blocks)
    is_pooled = np.bincount(pairs // len(plan), minlength=problems.seconds.size) > 1
    # So is a set-up that would be repeated for too little work, as for a cell in scattered rows.
    set_ups = problems.set_up
    repeats = np.unique(set_ups[problem] * len(plan) + blocks) // len(plan)
    wasted = (np.bincount(repeats, minlength=set_ups.size)[set_ups] - 1) * problems.set_up_seconds
    is_pooled |= wasted > np.maximum(np.bincount(set_ups, problems.seconds)[set_ups], _NOTICEABLE)
    for members in equal_rows(blocks[:, None]):
        own = problem[members]
        if np.ptp(own) and problems.total_seconds(rows[members]) > _OVERLONG:
            is_pooled[own] = True
    return np.asarray(rows[is_pooled[problem]])


def pools(sweep: Sweep, plan: Plan) -> list[Pool]:
    """They depend on the sweep and its blocks alone, so every host finds the same."""
    costly = {use.geometry for use in uses(sweep) if use.is_costly}
    found = []
    for slab in slabs(sweep) if costly and sweep.parameter_dims else ():
        if costly.isdisjoint(slab.part.geometries) or slab.part.set_count > _MOST_SETS:
            continue
        problems = slab.problems(np.arange(slab.part.set_count))
        for rows in problems.cut(_pooled_rows(slab, plan, problems)):
            found.append(Pool(slab.indices(rows), slab.unused, problems.total_seconds(rows)))
    return found
