"""How a grid is cut into blocks. A block is one task, and one chunk of every variable."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES
from sweeps.grid.problems import TASK_SECONDS, longest_task
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES
from sweeps.grid.workload import Use, uses

_SHORTEST_BLOCK = 0.25  # seconds; below this, a block's fixed cost shows: some 20 ms
_FEWEST_BLOCKS = 4
_USUAL_BLOCKS = 32
_SMALL_RUN = 500
_LIGHT_BLOCKS = 120  # for up to a million cheap parameter sets, to keep the files few
_MOST_SETS = 2**16
_MOST_VALUES = 2**21


def _wanted(sweep: Sweep, use: Use, is_mixed: bool) -> float:
    """How many sets a block should have for one solver, without those that repeat a problem."""
    sizes = {dim: sweep.sizes[dim] for dim in sweep.parameter_dims if dim not in use.idle_dims}
    sets = math.prod(sizes.values())
    seconds = use.seconds * use.density
    # Short blocks for one solver would be far too short for a quicker one.
    short = (TASK_SECONDS if is_mixed else _SHORTEST_BLOCK) / seconds
    wanted = max(sets / _USUAL_BLOCKS, short)
    # A trial of --part or of a cluster should have blocks to share, where that costs little.
    if sets <= _SMALL_RUN or sets > short:
        together = (size for dim, size in sizes.items() if not AXES[dim].changes_exit)
        least = 1 if use.is_costly else math.prod(together)
        wanted = min(wanted, max(sets / _FEWEST_BLOCKS, least))
    wanted = min(wanted, TASK_SECONDS / seconds)
    if seconds < 1e-3:
        wanted = max(wanted, min(sets, 10**6) / _LIGHT_BLOCKS, sets / 20_000)
    if use.is_costly and use.set_up:
        sharing = math.prod(sizes[dim] for dim in use.shared_dims)
        wanted = max(wanted, min(sharing, float(longest_task(use.set_up)) / use.solve))
    return wanted


@dataclass(frozen=True)
class Plan:
    """The lengths of the parameter dimensions and of a block along each."""

    sizes: Mapping[str, int]
    chunks: Mapping[str, int]

    @classmethod
    def of(cls, sweep: Sweep, *, is_shared: bool = True) -> "Plan":
        """Blocks that neither workers nor a store share are as large as memory allows."""
        sizes = {name: sweep.sizes[name] for name in sweep.parameter_dims}
        limiting = uses(sweep) if is_shared else []
        is_mixed = len({use.is_costly for use in limiting}) > 1
        room = {use: _wanted(sweep, use, is_mixed and use.is_costly) for use in limiting}
        values = sum(map(sweep.values_per_set, sweep.quantities))
        memory = min(_MOST_SETS, _MOST_VALUES / values)
        idle = {dim for use in uses(sweep) for dim in use.idle_dims}
        costliest = max(uses(sweep), key=lambda use: use.seconds, default=None)
        sharing = costliest.shared_dims if costliest else ()
        chunks = {}
        # The axes along which a solve is shared are filled first; then those that share a set-up.
        for name in sorted(
            sizes,
            key=lambda dim: (
                dim not in SCALES,
                dim not in idle,
                dim == "geometry" or dim not in sharing,
                dim in ("geometry", "method", "eps", "width"),
            ),
        ):
            busy = [use for use in room if name not in use.idle_dims]
            # An idle axis stays whole even if that makes some block costly: a pool relieves it.
            limits = (room[use] for use in busy if not (name in idle and use.is_costly))
            pieces = max(int(sizes[name] / max(min([memory, *limits]), 1)), 1)
            chunks[name] = math.ceil(sizes[name] / pieces)
            memory /= chunks[name]
            for use in busy:
                room[use] /= chunks[name]
        return cls(sizes, {name: chunks[name] for name in sizes})

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(math.ceil(size / self.chunks[name]) for name, size in self.sizes.items())

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, block: int) -> tuple[int, ...]:
        """Where a block lies in the grid of chunks."""
        return tuple(map(int, np.unravel_index(block, self.counts)))

    def region(self, block: int) -> dict[str, slice]:
        return {
            name: slice(index * self.chunks[name], min((index + 1) * self.chunks[name], size))
            for (name, size), index in zip(self.sizes.items(), self.position(block), strict=True)
        }

    def block_of(self, along: Mapping[str, Array]) -> Array:
        """For the parameter sets at these indices along the dimensions."""
        blocks = np.zeros(1, int)
        for dim, count in zip(self.sizes, self.counts, strict=True):
            blocks = blocks * count + along[dim] // self.chunks[dim]
        return blocks

    def set_count(self, block: int) -> int:
        return math.prod(cut.stop - cut.start for cut in self.region(block).values())
