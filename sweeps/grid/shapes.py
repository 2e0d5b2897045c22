"""What traps, outlines and starts in x, y and z add to the reading of a grid."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, why_no_angle
from sweeps.grid.cases import Cases
from sweeps.reading.amounts import is_angle
from sweeps.reading.errors import InputError
from sweeps.reading.outlines.collection import PIXEL, Outlines
from sweeps.reading.outlines.files import joined, read_outlines
from sweeps.reading.unit_names import conversion

_LARGEST_USUAL_PIXEL = 20.0  # µm
MEASURES = ("area", "perimeter")


def left_out_coordinates(names: Collection[str]) -> dict[str, float]:
    """Those that are 0, since others of their kind are given."""
    if "at" in names and {"exit_x", "exit_y"} & {*names}:
        raise InputError("give the exit's place as at, or as exit_x and exit_y, not both")
    defaults: dict[str, float] = {}
    if {"exit_x", "exit_y"} & {*names}:
        defaults |= {"exit_x": 0.0, "exit_y": 0.0}
    if {"x", "y", "z"} & {*names}:
        defaults |= {"x": 0.0, "y": 0.0}
    return defaults


def check_no_angle(axis: str, given: Any, geometries: Collection[str]) -> None:
    if (reason := why_no_angle(axis, geometries)) and is_angle(given):
        raise InputError(reason)


def unit_beside(outlines: Outlines, length_unit: str) -> str:
    """A pixel is one `length`, unless that is itself counted in pixels."""
    is_in_pixels = conversion(outlines.unit, PIXEL) == 1
    return "" if is_in_pixels and conversion(length_unit, PIXEL) != 1 else outlines.unit


def needs_pixel_size(read: Mapping[str, tuple[Array, str]], cases: Cases | None) -> bool:
    """Beside another shape, a pixel's size would become that shape's radius."""
    axes = {name: values for name, (values, _) in read.items()} | (cases.axes if cases else {})
    names = np.ravel(axes.get("geometry", [])).tolist()
    are_traced = all(GEOMETRIES[name].takes("outline") for name in names if name)
    unit = _units_by_axis(read, cases).get("diffusivity", "")
    return bool(conversion(unit, "µm^2/s")) and "length" not in axes and are_traced


def _units_by_axis(read: Mapping[str, tuple[Array, str]], cases: Cases | None) -> dict[str, str]:
    in_columns = {name: cases.units.get(name, "") for name in cases.axes} if cases else {}
    return {name: unit for name, (_, unit) in read.items()} | in_columns


def with_own_length(
    outlines: Outlines, read: Mapping[str, tuple[Array, str]], cases: Cases | None
) -> Outlines:
    """For a sweep that takes its length from the images."""
    units = _units_by_axis(read, cases)
    bare = [name for name, unit in units.items() if not unit and AXES[name].dimension == (1, 0)]
    if outlines.pixel_widths and bare:
        raise InputError(
            f"the images' pixels differ, so {bare[0]} cannot count in pixels: give it a unit"
        )
    if outlines.pixel_size.width <= _LARGEST_USUAL_PIXEL:
        return outlines.in_one_pixel()
    warning = (
        f"the image's pixel of {outlines.pixel_size.length} is taken as length. That is large for "
        "a microscope: if it is only a print setting, give the true length."
    )
    return replace(outlines, warnings=(*outlines.warnings, warning)).in_one_pixel()


@dataclass(frozen=True)
class WithOutlines:
    outlines: Outlines | None
    cases: Cases | None


def _in_files_of_rows(cases: Cases) -> WithOutlines:
    """Each row names a file, beside the table, that holds one outline."""
    folder = cases.file.parent if cases.file else Path()
    parts = []
    problems = cases.problems.copy()
    for name in filter(None, dict.fromkeys(cases.axes["outline"].tolist())):
        try:
            outlines = read_outlines(name, folder)
            if len(outlines.tracings) > 1:
                raise InputError(f"{name} holds several outlines: name it in the grid instead")
            parts.append((name, replace(outlines, is_one_shape=True)))
        except InputError as error:
            is_affected = (cases.axes["outline"] == name) & (problems == "")
            problems[is_affected] = str(error).replace(str(folder / name), name)
    if not parts:
        raise InputError(
            f'the cases name outlines, so the grid needs outline = "FILE" ({problems[0]})'
        )
    return WithOutlines(joined(parts), replace(cases, problems=problems))


def read_with_cases(given: Any, cases: Cases | None) -> WithOutlines:
    """``given`` is the grid's `outline`, or None. Cases may pick from its outlines by name."""
    if cases is None or "outline" not in cases.axes:
        return WithOutlines(None if given is None else read_outlines(given), cases)
    if given is None:
        return _in_files_of_rows(cases)
    outlines = read_outlines(given)
    problems = cases.problems.copy()
    names = cases.axes["outline"].tolist()
    for row in np.flatnonzero(problems == ""):
        if names[row] not in outlines.tracings:
            problems[row] = f"there is no outline {names[row]!r:.60}"
    used = {name: outlines.tracings[name] for name in names if name in outlines.tracings}
    return WithOutlines(replace(outlines, tracings=used), replace(cases, problems=problems))
