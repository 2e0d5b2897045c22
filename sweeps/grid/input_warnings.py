"""What looks like a slip in a sweep, or in the files that it has read."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.symmetry import counts_even_modes
from escape_core.numerics.arrays import Array
from sweeps.grid.data_axes import DATA_AXES
from sweeps.grid.draws import renumbers_traps
from sweeps.grid.grid import Grid
from sweeps.grid.units import SCALES
from sweeps.grid.workload import any_set
from sweeps.reading.outlines.collection import Outlines
from sweeps.reading.outlines.geojson import NUCLEI_LEFT_OUT
from sweeps.reading.tables import listed
from sweeps.reading.unit_names import conversion


def _pixels_are_the_length(sweep: Grid, outlines: Outlines) -> bool:
    if (system := sweep.scaling.system) is None:
        return False
    widths: Any = outlines.pixel_size.width
    if outlines.pixel_widths:
        widths = np.array(
            [outlines.pixel_widths.get(name, np.nan) for name in sweep.values("outline").tolist()]
        )
        widths = (
            widths
            if sweep.dim_of("outline") == sweep.dim_of("length")
            else np.unique(widths)[:, None]
        )
    factor = float(conversion("µm", system.length_unit) or 0)
    return not np.any(np.abs(widths * factor / sweep.axes["length"] - 1) > 1e-3)


def _with_filled_holes(sweep: Grid, outlines: Outlines) -> list[str]:
    """At the strongest smoothing, and at either end of the lengths."""
    names = np.array([name for name, each in outlines.by_name.items() if each.holes])
    if not names.size or "smoothing" not in sweep.axes:
        return []
    scales = {name: sweep.axes[name] for name in SCALES if name in sweep.axes}
    filled = np.zeros(names.size, bool)
    for end in (np.fmin, np.fmax):
        values = {name: end.reduce(x.ravel(), keepdims=True) for name, x in scales.items()}
        values["smoothing"] = np.fmax.reduce(sweep.axes["smoothing"].ravel(), keepdims=True)
        solved = sweep.scaling.solver_values(values | {"outline": names})["outline"]
        pairs = zip(names.tolist(), solved, strict=True)
        filled |= [len(x.holes) < len(outlines.by_name[name].holes) for name, x in pairs]
    return list(names[filled].tolist())


def _about_repairs(sweep: Grid, outlines: Outlines) -> Iterator[str]:
    repaired = defaultdict(list)
    for name, each in outlines.by_name.items():
        repaired[each.repair].append(name)
    repaired["holes too small for the smoothing are filled"] = _with_filled_holes(sweep, outlines)
    for repair, names in repaired.items():
        if repair and names:
            yield f"{repair}, in the outline {listed(names)}."


def _about_outlines(sweep: Grid, outlines: Outlines) -> Iterator[str]:
    yield from _about_repairs(sweep, outlines)
    if np.any(sweep.axes.get("smoothing", 1) == 0) and (staircases := outlines.staircases()):
        yield (
            f"the outline {listed(staircases)} is a staircase of pixels, which makes its wall up "
            "to a quarter too long. Set smoothing to 1.5 pixels or more."
        )
    if (pixel := outlines.pixel_size).unit and not _pixels_are_the_length(sweep, outlines):
        sizes = sorted({*outlines.pixel_widths.values()} or {pixel.width})
        stated = f"{sizes[0]:g} to {sizes[-1]:g} µm" if sizes[1:] else pixel.length
        yield (
            f"the image says that a pixel is {stated}, but one pixel is taken as length. "
            "To follow the image, give a diffusivity and no length."
        )


def _counts_all_modes(kind: type[Geometry], sets: ParameterSets) -> Array:
    return ~counts_even_modes(kind, sets) & (kind.dimension == 2)


def input_warnings(sweep: Grid) -> Iterator[str]:
    if sweep.cases:
        yield from sweep.cases.warnings
    for name, data in sweep.scaling.data.items():
        for warning in DATA_AXES[name].warnings(data):
            if not ("region" in sweep.axes and warning.endswith(NUCLEI_LEFT_OUT)):
                yield warning
    if outlines := sweep.scaling.outlines:
        yield from _about_outlines(sweep, outlines)
    if renumbers_traps(sweep):
        yield "traps are numbered after the pores, so a trap's `exit` changes with their number."
    if "decay_rates" in sweep.quantities and sweep.values("mode").max() > 1:
        has_even = any_set(sweep, lambda kind, sets: counts_even_modes(kind, sets))
        if has_even and any_set(sweep, _counts_all_modes):
            yield (
                "`mode` does not count alike at all points. With one exit or even pores, a disk, "
                "sector, annulus, rectangle or channel counts only the modes that are even about "
                "the exit. With a trap or a region, and in other 2D shapes, the odd ones count too."
            )
