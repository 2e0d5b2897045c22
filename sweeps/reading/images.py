"""The samples of a TIFF, PNG or NumPy image.

They are taken as stored. A palette, an orientation tag or "white is zero" only says how to show
them.
"""

import io
import logging
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.reading.calibration import PixelSize, pixel_size_of
from sweeps.reading.errors import InputError, library

MOST_PIXELS = 2**26
_PNG = b"\x89PNG"
_NUMPY = b"\x93NUMPY"
SIGNATURES = (_PNG, _NUMPY, b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GREY, _PALETTE = 0, 3  # a PNG's colour types


@dataclass(frozen=True)
class Image:
    samples: Array  # [row, column], or with a last axis: grey or colour, and perhaps opacity
    pixel_size: PixelSize = field(default_factory=PixelSize)


def _check_size(height: int, width: int) -> None:
    if height * width > MOST_PIXELS:
        raise InputError(
            f"the image has {width:,} × {height:,} pixels, and the limit is "
            f"{MOST_PIXELS:,}: crop it"
        )


def _check_one_plane(planes: int) -> None:
    if planes > 1:
        raise InputError(
            f"the image is a stack of {planes} planes: name it as body, for a 3D shape"
        )


def _samples_are_planes(page: Any) -> bool:
    """Rather than one plane's colours. tifffile saves a stack of 3 or 4 planes as colour."""
    if page.planarconfig == 2 and (page.is_shaped or "tifffile" in page.software):
        return True
    has_opacity = page.samplesperpixel == 2 and any(page.extrasamples)
    is_colour = page.photometric.name in ("RGB", "YCBCR") and page.samplesperpixel <= 4
    return not (is_colour or has_opacity)


def _from_tiff(data: bytes) -> Image:
    library("imagecodecs")  # which tifffile would do without, and then fail on most compressions
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with library("tifffile").TiffFile(io.BytesIO(data)) as tiff:
        previews = [each.keyframe.is_reduced or each.keyframe.is_mask for each in tiff.series]
        pairs = zip(tiff.series, previews, strict=True)
        series = [each for each, is_preview in pairs if not is_preview or all(previews)]
        page = series[0].keyframe
        shape = page.imagelength, page.imagewidth
        _check_size(*shape)
        channels = 1 if _samples_are_planes(page) else page.samplesperpixel
        planes = max(series[0].size // (math.prod(shape) * channels), len(series))
        if planes == page.samplesperpixel > 2 and page.photometric.name == "RGB":
            raise InputError(
                f"the image is a stack of {planes} planes, or has its colours in planes of their "
                "own: name a stack as body, or save the colours as PNG"
            )
        _check_one_plane(max(planes, (tiff.imagej_metadata or {}).get("images", 1)))
        if page.compression in (6, 7):
            raise InputError(
                "JPEG compression does not keep a mask's values: save it with LZW, or with none"
            )
        if max(np.add(page.dataoffsets, page.databytecounts)) > len(data):
            raise InputError("the file is cut short: copy or save it again")
        samples = page.asarray()
        if channels > 1:
            return Image(np.moveaxis(samples, page.axes.index("S"), -1), pixel_size_of(tiff, page))
        return Image(samples.reshape(shape), pixel_size_of(tiff, page))


def _from_png(data: bytes) -> Image:
    width, height = np.frombuffer(data[16:24], ">u4").tolist()
    _check_size(height, width)
    bits, colour_type = data[24:26]
    with library("PIL.Image").open(io.BytesIO(data)) as image:
        _check_one_plane(getattr(image, "n_frames", 1))
        image.verify()
    if colour_type == _PALETTE:  # imagecodecs would give the colours, and not their numbers
        return Image(np.asarray(library("PIL.Image").open(io.BytesIO(data))))
    logging.getLogger("imagecodecs").setLevel(logging.CRITICAL)
    samples = library("imagecodecs").png_decode(data)
    if colour_type == _GREY and bits < 8:  # the decoder stretches these to 8 bits
        samples //= 255 // (2**bits - 1)
    return Image(samples)


def _from_numpy(data: bytes) -> Image:
    file = io.BytesIO(data)
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, as Cellpose's _seg.npy does, and opening those can "
            "run any code. Save the masks as PNG or TIFF, or the outlines as text"
        )
    sides = [side for side in shape if side != 1]
    if dtype.kind not in "biuf" or len(sides) < 2 or sides[1:] == [2]:
        raise InputError(
            f"an array of the shape {shape} and the type {dtype} is no label image. "
            "Save points as a table with the columns x and y"
        )
    _check_size(*sides[-2:])
    _check_one_plane(math.prod(sides) // math.prod(sorted(sides)[-2:]))
    return Image(np.load(io.BytesIO(data), allow_pickle=False).reshape(sides))


def read_image(data: bytes) -> Image:
    """``data`` begins with one of the `SIGNATURES`."""
    try:
        if data.startswith(_PNG):
            return _from_png(data)
        return _from_numpy(data) if data.startswith(_NUMPY) else _from_tiff(data)
    except InputError:
        raise
    except Exception as error:  # no library has one error for damage
        raise InputError(f"the image cannot be read ({error}): save it again") from None
