"""How a grid is cut into blocks. A block is one task, and one chunk of every variable."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweeps.grid.axes import AXES
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES
from sweeps.grid.workload import costliest, seconds_per_set

# In seconds.
_SLOW_SET_UP = 0.5  # from which it must not be repeated in another block
_LONGEST_BLOCK = 2.0
_SHORTEST_BLOCK = 0.25  # below this, a block's fixed cost shows: some 20 ms of calls and writing

_FEWEST_BLOCKS = 4
_USUAL_BLOCKS = 32
_SMALL_RUN = 500
_LIGHT_BLOCKS = 120  # for up to a million cheap parameter sets, to keep the files few
_MOST_SETS = 2**16
_MOST_VALUES = 2**21


def _sets_of_one_exit(sweep: Sweep) -> int:
    return math.prod(sweep.sizes[dim] for dim in sweep.parameter_dims if not AXES[dim].changes_exit)


@dataclass(frozen=True)
class Plan:
    """The lengths of the parameter dimensions and of a block along each."""

    sizes: Mapping[str, int]
    chunks: Mapping[str, int]

    @classmethod
    def of(cls, sweep: Sweep, *, is_shared: bool = True) -> "Plan":
        """Blocks that neither workers nor a store share are as large as memory allows."""
        seconds = seconds_per_set(sweep)
        sets = sweep.set_count
        short = _SHORTEST_BLOCK / seconds
        wanted = max(sets / _USUAL_BLOCKS, short)
        # A trial of --part or of a cluster should have blocks to share, where that costs little.
        if sets <= _SMALL_RUN or sets > short:
            wanted = min(wanted, max(sets / _FEWEST_BLOCKS, _sets_of_one_exit(sweep)))
        wanted = min(wanted, _LONGEST_BLOCK / seconds)
        if seconds < 1e-3:
            wanted = max(wanted, min(sets, 10**6) / _LIGHT_BLOCKS, sets / 20_000)
        sharing = tuple(dim for dim in sweep.parameter_dims if not AXES[dim].changes_exit)
        if (use := costliest(sweep)) and use.set_up > _SLOW_SET_UP:
            sharing = use.shared_dims
            wanted = max(wanted, math.prod(sweep.sizes[dim] for dim in sharing))
        if not is_shared:
            wanted = sets
        wanted = min(
            wanted, _MOST_SETS, _MOST_VALUES / sum(map(sweep.values_per_set, sweep.quantities))
        )
        sizes = {name: sweep.sizes[name] for name in sweep.parameter_dims}
        chunks = {}
        # Scales are filled first, since they share a solve; then the axes that share a set-up.
        for name in sorted(
            sizes,
            key=lambda dim: (
                dim not in SCALES,
                dim not in sharing,
                dim in ("geometry", "method", "eps", "width"),
            ),
        ):
            pieces = max(int(sizes[name] / max(wanted, 1)), 1)
            chunks[name] = math.ceil(sizes[name] / pieces)
            wanted /= chunks[name]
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

    def set_count(self, block: int) -> int:
        return math.prod(cut.stop - cut.start for cut in self.region(block).values())
