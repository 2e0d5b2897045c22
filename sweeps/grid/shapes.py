"""What traps, outlines and starts in x, y and z add to the reading of a grid."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sweeps.grid.axes import why_no_angle
from sweeps.grid.cases import Cases
from sweeps.reading.amounts import is_angle
from sweeps.reading.errors import InputError
from sweeps.reading.outlines.collection import PIXEL, Outlines
from sweeps.reading.outlines.files import joined, read_outlines
from sweeps.reading.unit_names import conversion

MASK_SMOOTHING = 1.5  # pixels: the least that brings a disk's wall within 1 % of its length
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
