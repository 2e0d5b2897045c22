"""Outlines traced from a mask or a label image. Pixel (i, j) covers x from j, y from i."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from escape_core.geometry.enclosure import signed_area
from escape_core.geometry.tracing import Tracing, corners
from escape_core.numerics.arrays import Array
from sweeps.reading.errors import InputError, library
from sweeps.reading.images import read_image
from sweeps.reading.labels import Labels
from sweeps.reading.outlines.collection import (
    PIXEL,
    Outlines,
    by_name,
    counted,
    in_parts,
    nested,
    unusable,
)
from sweeps.reading.outlines.image_objects import (
    Box,
    ImageObject,
    objects_of_labels,
    objects_of_mask,
)
from sweeps.reading.tables import listed

SMOOTHING = 1.5  # pixels: the least that brings a disk's wall within 1 % of its length
CUT = unusable(
    "the outline is cut by the image's edge",
    "leave it out or, if it is no cell, give its value as the background",
)
_RIM = unusable(
    "one label is a thin rim around another, as after resizing with interpolation",
    "resize with nearest neighbours or, if the rim is real, save each label as a mask",
)
_LINE = unusable("the object is only a line around a cell", "fill its holes first")
_LEVEL = 0.499  # just below a half, so that the contour joins pixels that share a corner
_MARGIN = 2  # pixels
_DEBRIS = 1 / 30  # of the largest object's area


def _from_its_top(ring: Array) -> Array:
    """From the leftmost of its top points, towards larger x."""
    ring = corners(tuple(map(tuple, ring.tolist())), is_closed=True)
    if signed_area(ring) < 0:
        ring = ring[::-1]
    return np.roll(ring, -np.lexsort(ring.T)[0], axis=0)


def traced(is_inside: Array, corner: tuple[int, int], aspect: float = 1.0) -> Tracing:
    """Through the middles of the pixels' outer edges, in units of a pixel's width."""
    contours = library("contourpy").contour_generator(z=np.pad(is_inside, 1).astype(float))
    rings = [np.round(2 * line) / 2 - 0.5 + corner for line in contours.lines(_LEVEL)]
    return nested([_from_its_top(ring) * [1, aspect] for ring in rings])


def _margin(box: Box, shape: tuple[int, ...]) -> int:
    """The pixels between it and the image's edge."""
    return int(
        min(min(side.start, size - side.stop) for side, size in zip(box, shape, strict=True))
    )


def _tracing(each: ImageObject, shape: tuple[int, ...], aspect: float) -> Tracing:
    from scipy.ndimage import binary_erosion

    if not _margin(each.box, shape):
        return CUT
    if each.parts > 1:
        return in_parts(each.parts)
    tracing = traced(each.is_inside, (each.box[1].start, each.box[0].start), aspect)
    if tracing.holes and not binary_erosion(each.is_inside).any():
        return _LINE
    return replace(tracing, repair=each.repair)


def _is_surroundings(each: ImageObject, pixels: int) -> bool:
    """Whether it is a rectangle with holes that fills most of the image."""
    inside = each.is_inside
    is_rectangle = inside[[0, -1]].all() and inside[:, [0, -1]].all()
    return bool(is_rectangle and inside.size > pixels / 2 and not inside.all())


def _warnings(whole: list[ImageObject], shape: tuple[int, ...]) -> Iterator[str]:
    if framed := [each.name for each in whole if _is_surroundings(each, shape[0] * shape[1])]:
        yield (
            f"the outline {listed(framed)} is a rectangle with holes. If those are the cells, "
            "crop the image's margin."
        )
    areas = {each.name: int(each.is_inside.sum()) for each in whole}
    least = _DEBRIS * max(areas.values(), default=0)
    if small := [name for name, area in areas.items() if area < least]:
        yield (
            f"these objects have under {least:,.0f} pixels, and may be debris: {listed(small)}. "
            "To leave them out, list the others in names."
        )
    # Some programs blank an image's outermost pixels, which hides a cut.
    if close := [each.name for each in whole if _margin(each.box, shape) <= _MARGIN]:
        yield (
            f"these outlines come within {_MARGIN} pixels of the image's edge, and may be cut by "
            f"it: {listed(close)}."
        )


def _tally(tracings: dict[str, Tracing], specks: int) -> Iterator[str]:
    causes = {
        CUT.problem: "cut by the image's edge",
        _RIM.problem: "with or in a thin rim",
        _LINE.problem: "not filled",
    }
    problems = (each.problem for each in tracings.values() if each.problem)
    counts = Counter(
        causes.get(x, "in several parts" if "parts" in x else "too long") for x in problems
    )
    invalid = ", ".join(f"{count:,} {cause}" for cause, count in counts.most_common())
    yield f"Left out as invalid: {invalid}." if invalid else "No outline is left out."
    if specks:
        yield f"Specks that get no outline: {specks:,}."
    if holed := sum(bool(each.holes) for each in tracings.values()):
        yield f"With holes, which are obstacles unless filled: {holed:,}."


def from_image(name: str, data: bytes, background: Any = None) -> Outlines:
    image = read_image(data)
    labels = Labels.of(image.samples)
    pixels = labels.values
    behind = labels.background(background)
    is_object = pixels != behind
    values = np.unique(pixels[is_object])
    if not values.size:
        raise InputError("the image is all background: it may be the wrong file or channel")
    specks = 0
    rims: set[str] = set()
    if values.size == 1:
        objects, specks = objects_of_mask(is_object)
    else:
        objects, rims = objects_of_labels(pixels, is_object, values)
    aspect = image.pixel_size.aspect
    tracings = by_name(
        (x.name, _RIM if x.name in rims else _tracing(x, pixels.shape, aspect)) for x in objects
    )
    height, width = pixels.shape
    account = (
        f"Read {name}: {counted(tracings)} in {width:,} × {height:,} pixels {image.pixel_size}, "
        "with y downwards from the top left corner. "
        f"The background is {labels.as_typed(behind)}. {' '.join(_tally(tracings, specks))}"
    )
    warnings = list(_warnings([x for x in objects if not tracings[x.name].problem], pixels.shape))
    if behind and background is None:
        warnings.insert(
            0,
            f"the background is taken to be {labels.as_typed(behind)}, which fills the border. "
            "To confirm or change that, set background.",
        )
    return Outlines(
        tracings,
        PIXEL,
        smoothing=round(SMOOTHING * aspect**0.5, 3),
        pixel_size=image.pixel_size,
        accounts=(account,),
        warnings=tuple(f"{name}: {warning}" for warning in warnings),
    )
