"""How a grid is cut into blocks. A block is one task, and one chunk of every variable."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.sweep import Sweep

# Axes that leave the exit's size alone come first, so that a block reuses its M.
_SAME_EXIT = ("r_c", "mu", "depth", "lid", "method", "geometry")
_FILL_ORDER = (*_SAME_EXIT, "phi", "eps")
_BUILD_SECONDS = 3e-3
_BLOCK_SECONDS = 2.0
_SHORTEST_SPLIT = 0.1  # seconds; below this, cutting one exit's cells apart does not pay
_FEWEST_BLOCKS = 32
_LIGHT_BLOCKS = 120  # for up to a million cheap cells, to keep the files few
_MOST_CELLS = 2**17
_MOST_VALUES = 2**21


def cell_seconds(sweep: Sweep) -> float:
    """A rough cost of one cell. It depends on the sweep alone, so every host plans alike."""
    slower = 1.0
    if np.any(sweep.grid.get("mu", 0) != 0):
        slower = 4.0
    if np.any(sweep.grid["method"] == "matrix"):
        slower = 20.0
    own = sum(
        QUANTITIES[name].seconds * slower + 3e-6 * (sweep.values_in_cell(name) - 1)
        for name in sweep.quantities
    )
    return own + _BUILD_SECONDS / _cells_of_one_exit(sweep)


def _cells_of_one_exit(sweep: Sweep) -> int:
    return math.prod(sweep.sizes.get(name, 1) for name in _SAME_EXIT)


@dataclass(frozen=True)
class Plan:
    """The lengths of the cell dimensions and of a block along each."""

    sizes: Mapping[str, int]
    chunks: Mapping[str, int]

    @classmethod
    def of(cls, sweep: Sweep) -> "Plan":
        seconds = cell_seconds(sweep)
        wanted = min(sweep.cells / _FEWEST_BLOCKS, _BLOCK_SECONDS / seconds)
        wanted = max(wanted, min(_cells_of_one_exit(sweep), _SHORTEST_SPLIT / seconds))
        if all(QUANTITIES[name].of_batch for name in sweep.quantities):
            wanted = max(wanted, min(sweep.cells, 10**6) / _LIGHT_BLOCKS)
            wanted = max(wanted, sweep.cells / 20_000)
        fits = _MOST_VALUES / sum(map(sweep.values_in_cell, sweep.quantities))
        wanted = min(wanted, _MOST_CELLS, fits)
        sizes = {name: sweep.sizes[name] for name in sweep.cell_dims}
        chunks = {}
        for name in _FILL_ORDER:
            if name in sizes:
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

    def cells(self, block: int) -> int:
        return math.prod(cut.stop - cut.start for cut in self.region(block).values())
