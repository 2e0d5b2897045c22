"""The objects of a mask or a label image, as connected components without their specks."""

from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.reading.labels import TOUCHING, check_not_interpolated, no_mask
from sweeps.reading.outlines.collection import check_count

_OBJECTS_OVERLAP = 30  # times, in their bounding boxes: no label image does more
_LARGEST_SPECK = 8  # pixels
_STRAY_SHARE = 0.01  # a piece of one object that is smaller than this share of it is noise

Box = tuple[slice, slice]


@dataclass(frozen=True)
class ImageObject:
    name: str
    box: Box
    is_inside: Array  # within the box
    parts: int = 1
    repair: str = ""


def _is_speck(sizes: Array, largest: int) -> Array:
    return np.asarray((sizes <= _LARGEST_SPECK) & (10 * sizes < largest))


def _pieces(is_inside: Array) -> tuple[Array, Array]:
    """Numbered by shared sides; and the numbers of those that are more than specks or lines."""
    from scipy.ndimage import binary_erosion, label

    pieces, _ = label(is_inside)
    sizes = np.bincount(pieces.ravel())[1:]
    is_stray = _is_speck(sizes, sizes.max()) | (sizes < _STRAY_SHARE * sizes.max())
    cells = 1 + np.flatnonzero(~is_stray)
    if cells.size > 1 and label(is_inside, TOUCHING)[1] == 1:
        solid = np.intersect1d(cells, pieces[binary_erosion(is_inside)])
        cells = solid if solid.size else cells[:1]
    return pieces, cells


def _cropped(name: str, box: Box, is_inside: Array, repair: str = "") -> ImageObject:
    rows, columns = (np.flatnonzero(is_inside.any(axis=axis)) for axis in (1, 0))
    inner = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    down, across = (
        slice(outer.start + own.start, outer.start + own.stop)
        for outer, own in zip(box, inner, strict=True)
    )
    return ImageObject(name, (down, across), is_inside[inner], repair=repair)


def _boxes(objects: Array) -> list[Box]:
    from scipy.ndimage import find_objects

    boxes: list[Box] = find_objects(objects)
    if sum(objects[box].size for box in boxes) > _OBJECTS_OVERLAP * objects.size:
        raise no_mask()
    return boxes


def objects_of_mask(mask: Array) -> tuple[list[ImageObject], int]:
    """Numbered in reading order; and how many specks are left out. Lone ones keep a number."""
    from scipy.ndimage import label

    groups, count = label(mask, TOUCHING)
    sizes = np.bincount(groups.ravel())[1:]
    is_speck = _is_speck(sizes, sizes.max())
    check_count(count - np.count_nonzero(is_speck))
    objects: list[ImageObject] = []
    number = 0
    specks = int(is_speck.sum())
    for index, box in enumerate(_boxes(groups)):
        if is_speck[index]:
            number += 1
            continue
        pieces, cells = _pieces(groups[box] == index + 1)
        check_count(len(objects) + cells.size)
        if cells.size == 1:
            number += 1
            objects.append(_cropped(str(number), box, pieces > 0))
            continue
        specks += int(pieces.max()) - cells.size
        for cell in cells:
            number += 1
            repair = "cells that share only a corner are parted, and numbered apart"
            objects.append(_cropped(str(number), box, pieces == cell, repair))
    return objects, specks


def _labelled(name: str, box: Box, is_inside: Array) -> ImageObject:
    from scipy.ndimage import label

    pieces, cells = _pieces(is_inside)
    if cells.size > 1:
        return ImageObject(name, box, is_inside, parts=cells.size)
    groups, count = label(is_inside, TOUCHING)
    repair = "stray pixels of the label are dropped" if count > 1 else ""
    return _cropped(name, box, groups == groups[pieces == cells[0]][0], repair)


def _rims(objects: list[ImageObject], numbers: Array) -> set[str]:
    """The labels that are thin rings around others, and those others."""
    from scipy.ndimage import binary_fill_holes

    found: set[str] = set()
    for each in objects:
        around = numbers[each.box]
        within = around[binary_fill_holes(each.is_inside) & ~each.is_inside]
        if within.size <= _LARGEST_SPECK or np.mean(within > 0) < 0.9:
            continue
        radius = np.sqrt(within.size / np.pi)
        thickness = np.sqrt((within.size + each.is_inside.sum()) / np.pi) - radius
        share = 0.5 if each.name == "255" else 0.3  # annotation tools draw rims of 255
        if thickness <= max(0.1 * radius, min(5.5, share * radius)):
            found |= {each.name, *(objects[n - 1].name for n in np.unique(within[within > 0]))}
    return found


def objects_of_labels(
    pixels: Array, is_object: Array, values: Array
) -> tuple[list[ImageObject], set[str]]:
    """Named by their values; and the names of those that have or are a rim."""
    if not np.all((values >= 0) & (values == np.round(values)) & np.isfinite(values)):
        raise no_mask()
    check_count(values.size)
    numbers = (np.searchsorted(values, pixels).astype(np.int32) + 1) * is_object
    check_not_interpolated(numbers)
    objects = [
        _labelled(str(int(values[index])), box, numbers[box] == index + 1)
        for index, box in enumerate(_boxes(numbers))
    ]
    if len(objects) > 10 and np.median([each.parts for each in objects]) > 2:
        raise no_mask()
    return objects, _rims(objects, numbers)
