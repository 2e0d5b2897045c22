"""How a grid is cut into blocks. A block is one task, and one chunk of every variable."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.exits import exit_number, is_of_exit
from escape_core.geometry.parameters import trap_number
from sweeps.grid.axes import AXES
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import SHAPE
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES

# In seconds.
_BUILD = 2e-3  # the tables of one exit size
_MESH = 0.4  # a mean time on a mesh
_WALL = 1.0  # the Neumann function of a smooth wall
_ON_WALL = 1e-3  # a mean time with that
_FEW_CAPS = 0.05
_CAP = 6e-4  # more, for each pore
_LONGEST_BLOCK = 2.0
_SHORTEST_BLOCK = 0.25  # below this, a block's fixed cost shows: some 20 ms of calls and writing

_FEWEST_BLOCKS = 4
_USUAL_BLOCKS = 32
_TRIAL_CELLS = 500
_LIGHT_BLOCKS = 120  # for up to a million cheap cells, to keep the files few
_MOST_CELLS = 2**16
_MOST_VALUES = 2**21


def _cells_of_one_exit(sweep: Sweep) -> int:
    return math.prod(sweep.sizes[dim] for dim in sweep.cell_dims if not AXES[dim].changes_exit)


def _shares_walls(sweep: Sweep) -> bool:
    """Whether cells that differ only in their exits share one Neumann function."""
    outlines = sweep.scaling.outlines
    is_smooth = sweep.geometries == ["ellipse"] or (
        sweep.geometries == ["outline"]
        and outlines is not None
        and np.all(sweep.axes.get("smoothing", 0) > 0)
        and not any(tracing.holes for tracing in outlines.tracings.values())
    )
    return bool(is_smooth) and sweep.means_only and not any(map(trap_number, sweep.axes))


def _cells_of_one_wall(sweep: Sweep) -> int:
    return math.prod(sweep.sizes[dim] for dim in sweep.cell_dims if _keeps_wall(dim))


def _keeps_wall(dim: str) -> bool:
    return is_of_exit(dim) or dim == "width" or dim in SCALES


def _slow_seconds(sweep: Sweep) -> float:
    """Cells that differ only in their diffusivity share a solve."""
    has_times = any(
        QUANTITIES[name].seconds > 5e-5 and QUANTITIES[name].group != SHAPE
        for name in sweep.quantities
    )
    seconds = _MESH * (3 if has_times else 1)
    if sweep.has_many_caps:
        seconds = (_FEW_CAPS + _CAP * sweep.most_pores) * (30 if has_times else 1)
    return seconds / sweep.sizes.get("diffusivity", 1)


def cell_seconds(sweep: Sweep) -> float:
    """A rough cost of one cell. It depends on the sweep alone, so every host plans alike."""
    if sweep.is_slow and _shares_walls(sweep):
        return _ON_WALL + _WALL / _cells_of_one_wall(sweep)
    if sweep.is_slow:
        return _slow_seconds(sweep)
    axes = sweep.axes
    exits = max(map(exit_number, sweep.axes))
    rough = (
        np.any(axes.get("mu", 0) != 0)
        or "kappa" in axes
        or any(GEOMETRIES[name].dimension == 3 for name in sweep.geometries)
    )
    slower = 2.5 if rough else 1.0
    if np.any(axes["method"] == "matrix"):
        slower = 40.0
    slower *= exits**2
    solving = sum(
        QUANTITIES[name].seconds * slower + 1e-6 * (sweep.values_in_cell(name) - 1)
        for name in sweep.quantities
    )
    # Many exit sizes share a few tables for their mean times, but not for all else.
    shared = (
        exits == 1
        and sweep.cells > 200 * _cells_of_one_exit(sweep)
        and solving < 1e-3
        and not sweep.has_start
    )
    return solving + (2e-5 if shared else _BUILD * exits**2) / _cells_of_one_exit(sweep)


@dataclass(frozen=True)
class Plan:
    """The lengths of the cell dimensions and of a block along each."""

    sizes: Mapping[str, int]
    chunks: Mapping[str, int]

    @classmethod
    def of(cls, sweep: Sweep, *, is_shared: bool = True) -> "Plan":
        """Blocks that neither workers nor a store share are as large as memory allows."""
        seconds = cell_seconds(sweep)
        cells = sweep.cells
        short = _SHORTEST_BLOCK / seconds
        wanted = max(cells / _USUAL_BLOCKS, short)
        # A trial of --part or of a cluster should have blocks to share, where that costs little.
        if cells <= _TRIAL_CELLS or cells > short:
            wanted = min(wanted, max(cells / _FEWEST_BLOCKS, _cells_of_one_exit(sweep)))
        wanted = min(wanted, _LONGEST_BLOCK / seconds)
        if seconds < 1e-3:
            wanted = max(wanted, min(cells, 10**6) / _LIGHT_BLOCKS, cells / 20_000)
        shares_walls = sweep.is_slow and _shares_walls(sweep)
        if shares_walls:
            wanted = max(wanted, _cells_of_one_wall(sweep))
        if not is_shared:
            wanted = cells
        wanted = min(
            wanted, _MOST_CELLS, _MOST_VALUES / sum(map(sweep.values_in_cell, sweep.quantities))
        )
        sizes = {name: sweep.sizes[name] for name in sweep.cell_dims}
        chunks = {}
        # Scales are filled first, since they share a solve; then the axes that share a table.
        for name in sorted(
            sizes,
            key=lambda dim: (
                dim not in SCALES,
                not _keeps_wall(dim) if shares_walls else AXES[dim].changes_exit,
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

    def cells(self, block: int) -> int:
        return math.prod(cut.stop - cut.start for cut in self.region(block).values())
