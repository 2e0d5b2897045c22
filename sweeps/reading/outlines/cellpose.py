"""Cellpose's outlines as text: a line for each cell, with x, y, x, y and so on."""

import re
from collections.abc import Iterator

import numpy as np

from escape_core.geometry.tracing import MOST_POINTS, Tracing
from escape_core.numerics.arrays import Array
from sweeps.reading.outlines import masks
from sweeps.reading.outlines.collection import (
    PIXEL,
    Named,
    Outlines,
    by_name,
    check_count,
    counted,
    unusable,
    with_holes,
)
from sweeps.reading.outlines.image_edge import edge_warnings

_NUMBER = r"\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_APART = r"[ \t,;\"]"
# A cell with fewer than five points has an empty line.
_CELL = re.compile(rf"^{_APART}*{_NUMBER}(?:{_APART}+{_NUMBER}){{9}}", re.MULTILINE)
_LARGEST_BOX = 2**24  # pixels


def is_cellpose(name: str, text: str) -> bool:
    """Under another name, a table must not be taken for one: its header, or its rows of x and y."""
    if "cp_outlines" in name:
        return bool(_CELL.search(text))
    return bool(_CELL.match(text.lstrip())) and _alternates(text.lstrip().splitlines()[0])


def _alternates(line: str) -> bool:
    """Whether it holds whole x and y by turns: each is then nearest to the next but one."""
    numbers = np.array(re.findall(_NUMBER, line), float)
    to_next, to_second = (np.abs(numbers[lag:] - numbers[:-lag]).mean() for lag in (1, 2))
    return bool(np.all(numbers % 1 == 0) and to_second < to_next)


def _filled(pixels: Array) -> Tracing:
    """Cellpose lists a mask's outermost pixels, whose centres lie half a pixel inside its wall."""
    from scipy.ndimage import binary_fill_holes

    corner = pixels.min(axis=0)
    is_inside = np.zeros(np.ptp(pixels, axis=0)[::-1] + 1, bool)
    is_inside[tuple((pixels - corner).T[::-1])] = True
    return masks.traced(binary_fill_holes(is_inside), tuple(corner))


def _points(line: str) -> Array:
    try:
        return np.array(re.findall(r'[^\s,;"]+', line), float).reshape(-1, 2)
    except ValueError:
        return np.full((1, 2), np.nan)


def _tracing(points: Array) -> Tracing:
    if not np.isfinite(points).all():
        return unusable("its line does not hold pairs of numbers", "save the file again")
    if len(points) < 3:
        return unusable("the outline encloses nothing")
    steps = np.abs(points - np.roll(points, 1, axis=0))
    is_chain = np.all(points % 1 == 0) and steps.max() <= 1 and len(points) <= MOST_POINTS
    if is_chain and np.ptp(points, axis=0).prod() <= _LARGEST_BOX:
        return _filled(points.astype(int))
    return with_holes(points)


def _named(lines: list[str]) -> Iterator[Named]:
    check_count(len(lines))
    for number, line in enumerate(lines, 1):
        yield str(number), _tracing(_points(line))


def from_cellpose(name: str, text: str) -> Outlines:
    lines = text.rstrip(" \t\r\n,;").splitlines()
    first = next((index for index, line in enumerate(lines) if _CELL.match(line)), 0)
    has_title = any(
        re.search(r"\w", line) and len(re.findall(_NUMBER, line)) < 9 for line in lines[:first]
    )
    tracings = by_name(_named(lines[first:] if has_title else lines))
    account = f"Read {name}: {counted(tracings)} from Cellpose, in pixels, with y downwards."
    return Outlines(
        tracings,
        PIXEL,
        smoothing=masks.SMOOTHING,
        accounts=(account,),
        warnings=edge_warnings(name, tracings),
    )
