"""Outlines traced from a mask or a label image. Pixel (i, j) covers x from j, y from i."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from escape_core.geometry.regions import signed_area
from escape_core.geometry.tracing import Tracing, corners
from escape_core.numerics.arrays import Array
from sweeps.reading.errors import InputError
from sweeps.reading.outlines.collection import (
    PIXEL,
    Named,
    Outlines,
    by_name,
    check_count,
    counted,
    in_parts,
    library,
    nested,
    unusable,
)
from sweeps.reading.tables import listed

MOST_PIXELS = 2**26
PNG = b"\x89PNG"
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_TOUCHING = np.ones((3, 3), bool)  # pixels that share a corner are one object
_LEVEL = 0.499  # just below a half, so that the contour joins them too
_MARGIN = 2  # pixels
_OBJECTS_OVERLAP = 30  # times, in their bounding boxes: no label image does more


def _check_size(height: int, width: int) -> None:
    if height * width > MOST_PIXELS:
        raise InputError(
            f"the image has {width:,} × {height:,} pixels, and the limit is "
            f"{MOST_PIXELS:,}: crop it"
        )


def _stack_error(planes: int) -> InputError:
    return InputError(f"the image is a stack of {planes} planes: save the one that is meant")


def _pixel_size(tiff: Any) -> str:
    """As ImageJ has calibrated it; "" if it has not."""
    across, down = tiff.pages[0].resolution
    if not np.isclose(across, down, rtol=1e-3):
        raise InputError("the image's pixels are not square: resample it")
    unit = str((tiff.imagej_metadata or {}).get("unit", "pixel")).replace("\\u00B5", "µ")
    return "" if unit.startswith("pixel") or not across else f"{1 / across:.6g} {unit}"


def _from_tiff(data: bytes) -> tuple[Array, str]:
    with library("tifffile").TiffFile(io.BytesIO(data)) as tiff:
        page = tiff.pages[0]
        _check_size(page.imagelength, page.imagewidth)
        series = tiff.series[0]
        is_colour = page.photometric.name == "RGB"
        area = page.imagelength * page.imagewidth * (page.samplesperpixel if is_colour else 1)
        if (planes := max(series.size // area, len(tiff.series))) > 1:
            raise _stack_error(planes)
        pixel_size = _pixel_size(tiff)
        try:
            pixels = page.asarray()
        except ValueError:  # compressed in a way that tifffile cannot undo alone
            return _from_pillow(data), pixel_size
        if is_colour:
            return np.moveaxis(pixels, page.axes.index("S"), -1), pixel_size
        return pixels.reshape(page.imagelength, page.imagewidth), pixel_size


def _from_pillow(data: bytes) -> Array:
    if data.startswith(PNG):  # before Pillow warns of a large one
        width, height = np.frombuffer(data[16:24], ">u4").tolist()
        _check_size(height, width)
    with library("PIL.Image").open(io.BytesIO(data)) as image:
        if getattr(image, "n_frames", 1) > 1:
            raise _stack_error(image.n_frames)
        return np.asarray(image)


def _one_channel(pixels: Array) -> Array:
    """Each colour is a label. Black, and what is transparent, is the background."""
    if pixels.ndim == 2:
        return pixels
    has_alpha = pixels.shape[2] in (2, 4)
    colours = np.where(pixels[..., -1:] > 0, pixels[..., :-1], 0) if has_alpha else pixels
    if has_alpha and not colours.any():
        return pixels[..., -1]
    if np.all(colours == colours[..., :1]):
        return colours[..., 0]
    return colours.astype(np.int64) @ (int(colours.max()) + 1) ** np.arange(3)[::-1]


def _objects(pixels: Array) -> tuple[Array, list[str]]:
    """The objects numbered from 1, and their names. A mask's are numbered in reading order."""
    from scipy.ndimage import label

    values = np.unique(pixels[pixels != 0])
    if not values.size:
        raise InputError("the image is all background")
    if values.size == 1:
        objects, count = label(pixels != 0, _TOUCHING)
        check_count(count)
        return objects, [str(number) for number in range(1, count + 1)]
    if not np.all((values > 0) & (values == np.round(values.astype(float)))):
        raise _no_mask()
    check_count(values.size)
    objects = np.searchsorted(values, pixels).astype(np.int32) + 1
    objects[pixels == 0] = 0
    return objects, [str(int(value)) for value in values]


def _no_mask() -> InputError:
    return InputError(
        "this is no mask or label image, with 0 around objects of one value each: segment it first"
    )


def _from_its_top(ring: Array) -> Array:
    """From the leftmost of its top points, towards larger x."""
    ring = corners(tuple(map(tuple, ring.tolist())), is_closed=True)
    if signed_area(ring) < 0:
        ring = ring[::-1]
    return np.roll(ring, -np.lexsort(ring.T)[0], axis=0)


def _traced(is_inside: Array, corner: tuple[int, int]) -> Tracing:
    """Through the middles of the pixels' outer edges."""
    contours = library("contourpy").contour_generator(z=np.pad(is_inside, 1).astype(float))
    rings = [np.round(2 * line) / 2 - 0.5 + corner for line in contours.lines(_LEVEL)]
    return nested([_from_its_top(ring) for ring in rings])


def _outlines(objects: Array, names: list[str]) -> Iterator[Named]:
    from scipy.ndimage import find_objects, label

    boxes = find_objects(objects)
    if sum(objects[box].size for box in boxes) > _OBJECTS_OVERLAP * objects.size:
        raise _no_mask()
    parts = [label(objects[b] == n, _TOUCHING)[1] for n, b in enumerate(boxes, 1)]
    if len(parts) > 10 and np.median(parts) > 2:
        raise _no_mask()
    height, width = objects.shape
    for index, (rows, columns) in enumerate(boxes):
        if 0 in (rows.start, columns.start) or rows.stop == height or columns.stop == width:
            tracing = unusable("the outline is cut by the image's edge")
        elif parts[index] > 1:
            tracing = in_parts(parts[index])
        else:
            tracing = _traced(objects[rows, columns] == index + 1, (columns.start, rows.start))
        yield names[index], tracing


def _near_the_edge(name: str, tracings: dict[str, Tracing], shape: tuple[int, ...]) -> list[str]:
    """Some programs blank an image's outermost pixels, which hides a cut."""
    close = []
    for label, tracing in tracings.items():
        points = np.reshape(tracing.points, (-1, 2))
        if points.size and min(points.min(), (shape[::-1] - points).min()) <= _MARGIN:
            close.append(label)
    doubt = f"within {_MARGIN} pixels of the image's edge, and may be cut by it"
    return [f"{name}: these outlines come {doubt}: {listed(close)}."] if close else []


def from_image(name: str, data: bytes) -> Outlines:
    try:
        pixels, pixel_size = (_from_pillow(data), "") if data.startswith(PNG) else _from_tiff(data)
    except InputError:
        raise
    except Exception as error:  # neither library has one error for damage
        raise InputError(f"the image cannot be read ({error})") from None
    objects, names = _objects(_one_channel(pixels))
    tracings = by_name(_outlines(objects, names))
    height, width = objects.shape
    account = (
        f"Read {name}: {counted(tracings)} in {width:,} × {height:,} pixels, "
        "with y downwards from the top left corner."
    )
    warnings = tuple(_near_the_edge(name, tracings, objects.shape))
    return Outlines(
        tracings,
        PIXEL,
        is_from_mask=True,
        pixel_size=pixel_size,
        accounts=(account,),
        warnings=warnings,
    )
