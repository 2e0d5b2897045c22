"""What looks like a slip in a sweep, or in the files that it has read."""

from collections.abc import Iterator

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import Cells
from escape_core.numerics.arrays import Array
from sweeps.grid.draws import renumbers_traps
from sweeps.grid.grid import Grid
from sweeps.grid.workload import some_cell
from sweeps.reading.outlines.collection import Outlines
from sweeps.reading.tables import listed
from sweeps.reading.unit_names import conversion


def _is_the_length(sweep: Grid, pixel_size: str) -> bool:
    if (system := sweep.scaling.system) is None:
        return False
    size, _, unit = pixel_size.partition(" ")
    factor = conversion(unit, system.length_unit) or 0
    return np.allclose(float(size) * float(factor), sweep.axes["length"], rtol=1e-3, atol=0)


def _about_outlines(sweep: Grid, outlines: Outlines) -> Iterator[str]:
    yield from outlines.warnings
    if np.any(sweep.axes.get("smoothing", 1) == 0) and (staircases := outlines.staircases()):
        yield (
            f"the outline {listed(staircases)} is a staircase of pixels, which makes its wall up "
            "to a quarter too long. Set smoothing to 1.5 pixels or more."
        )
    if outlines.pixel_size and not _is_the_length(sweep, outlines.pixel_size):
        yield (
            f"the image says that a pixel is {outlines.pixel_size}, but one pixel is taken as "
            f'length. To follow the image, set length = "{outlines.pixel_size}".'
        )


def _counts_all_modes(kind: type[Geometry], cells: Cells) -> Array:
    return ~kind.counts_even_modes(cells) & (kind.dimension == 2)


def doubts_about(sweep: Grid) -> Iterator[str]:
    if sweep.cases:
        yield from sweep.cases.warnings
    if outlines := sweep.scaling.outlines:
        yield from _about_outlines(sweep, outlines)
    if layouts := sweep.scaling.layouts:
        yield from layouts.doubts()
    if renumbers_traps(sweep):
        yield "traps are numbered after the pores, so a trap's `exit` changes with their number."
    if "decay_rates" in sweep.quantities and sweep.values("mode").max() > 1:
        has_even = some_cell(sweep, lambda kind, cells: kind.counts_even_modes(cells))
        if has_even and some_cell(sweep, _counts_all_modes):
            yield (
                "`mode` does not count alike at all points. With one exit or even pores, a disk, "
                "sector, annulus, rectangle or channel counts only the modes that are even about "
                "the exit. With a trap, and in other 2D shapes, the odd ones count too."
            )
