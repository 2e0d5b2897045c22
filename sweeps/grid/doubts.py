"""What looks like a slip in the files that a sweep has read."""

from collections.abc import Iterator

import numpy as np

from sweeps.grid.grid import Grid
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


def doubts_about_files(sweep: Grid) -> Iterator[str]:
    if sweep.cases:
        yield from sweep.cases.warnings
    if outlines := sweep.scaling.outlines:
        yield from _about_outlines(sweep, outlines)
    if layouts := sweep.scaling.layouts:
        yield from layouts.doubts()
