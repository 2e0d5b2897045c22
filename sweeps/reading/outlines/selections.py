"""ImageJ's selections: a .roi file, or a RoiSet.zip."""

import io
import logging
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from escape_core.geometry.tracing import Tracing
from escape_core.numerics.arrays import Array
from sweeps.reading.errors import InputError, library
from sweeps.reading.outlines.collection import (
    PIXEL,
    Named,
    Outlines,
    by_name,
    check_count,
    counted,
    nested,
    unit_circle,
    unusable,
    with_holes,
)
from sweeps.reading.outlines.image_edge import edge_warnings
from sweeps.reading.tables import LARGEST_FILE

SIGNATURE = b"Iout"
_INTERPOLATE = "in ImageJ, use Edit > Selection > Interpolate"


def _bounds(roi: Any) -> Array:
    """Left, top, width and height."""
    if roi.subpixelresolution and roi.widthd:
        return np.array([roi.xd, roi.yd, roi.widthd, roi.heightd], float)
    return np.array([roi.left, roi.top, roi.right - roi.left, roi.bottom - roi.top], float)


def _tracing(roi: Any) -> Tracing:
    kind = roi.roitype.name
    if roi.composite:
        try:
            return nested([np.asarray(ring, float) for ring in roi.coordinates(multi=True)])
        except NotImplementedError:
            return unusable(f"the selection is made of curves: {_INTERPOLATE}")
    if roi.subtype.name in ("TEXT", "IMAGE"):
        return unusable(f"the selection is an overlay's {roi.subtype.name.lower()}, not an outline")
    corner, size = _bounds(roi).reshape(2, 2)
    if kind == "OVAL":
        return with_holes(corner + size / 2 * (1 + unit_circle()))
    if kind == "RECT" and roi.rounded_rect_arc_size:
        return unusable(f"the rectangle has rounded corners: {_INTERPOLATE}")
    if kind == "RECT":
        return with_holes(corner + size * np.array([[0, 0], [1, 0], [1, 1], [0, 1]]))
    if kind not in ("POLYGON", "FREEHAND", "TRACED"):
        return unusable(f"the outline encloses nothing: it is ImageJ's {kind.lower()}")
    if roi.options & library("roifile").ROI_OPTIONS.SPLINE_FIT:
        return unusable(f"the file holds only a spline's handles: {_INTERPOLATE}")
    return with_holes(np.asarray(roi.coordinates(), float))


def _selection(stem: str, data: bytes) -> Named:
    roifile = library("roifile")
    logging.getLogger("roifile").setLevel(logging.CRITICAL)
    try:
        roi = roifile.ImagejRoi.frombytes(data)
        return roi.name or stem, _tracing(roi)
    except InputError:
        raise
    except Exception:  # roifile has no error of its own
        return stem, unusable("the selection's file is damaged", "save it again")


def _members(archive: zipfile.ZipFile) -> Iterator[zipfile.ZipInfo]:
    for member in archive.infolist():
        name = PurePosixPath(member.filename).name
        if name.lower().endswith(".roi") and not name.startswith("._"):  # macOS's shadows
            yield member


def is_roi_set(data: bytes) -> bool:
    try:
        return any(_members(zipfile.ZipFile(io.BytesIO(data))))
    except zipfile.BadZipFile:
        return False


def _in_archive(data: bytes) -> Iterator[Named]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = list(_members(archive))
    check_count(len(members))
    if sum(member.file_size for member in members) > LARGEST_FILE:
        raise InputError(f"the selections may have up to {LARGEST_FILE >> 20} MiB")
    for member in members:
        try:
            content = archive.read(member)
        except Exception:  # each way to compress has its own error
            content = b""
        yield _selection(PurePosixPath(member.filename).stem, content)


def from_selections(name: str, data: bytes) -> Outlines:
    is_single = data.startswith(SIGNATURE)
    named = [_selection(PurePosixPath(name).stem, data)] if is_single else _in_archive(data)
    tracings = by_name(named)
    account = f"Read {name}: {counted(tracings)}, in pixels, with y downwards as in the image."
    warnings = edge_warnings(name, tracings)
    return Outlines(tracings, PIXEL, is_single=is_single, accounts=(account,), warnings=warnings)
