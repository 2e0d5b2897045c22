"""The table of napari's shapes layer: a row for each vertex, with the axes in the image's order."""

import re
from collections.abc import Sequence

import numpy as np

from escape_core.geometry.tracing import Tracing
from escape_core.numerics.arrays import Array
from sweeps.reading.outlines.collection import unit_circle, unusable, with_holes

_AXIS = re.compile(r"axis[-_. ]\d+", re.IGNORECASE)


def is_kind(header: str) -> bool:
    return bool(re.fullmatch(r"shape[-_. ]type", header.strip(), re.IGNORECASE))


def is_own(header: str) -> bool:
    """Whether napari writes this column."""
    is_index = re.fullmatch(r"(vertex[-_. ])?index", header, re.IGNORECASE)
    return bool(is_kind(header) or is_index or _AXIS.fullmatch(header))


def axes_in(headers: Sequence[str]) -> list[str]:
    """The last two are y and x."""
    return sorted(filter(_AXIS.fullmatch, headers), key=lambda header: int(header[5:]))


def shape_of(kind: str, vertices: Array) -> Tracing:
    if kind in ("polygon", "rectangle"):
        return with_holes(vertices)
    if kind == "ellipse" and len(vertices) == 4:  # the corners of the box around it
        semi_axes = np.diff(vertices[:3], axis=0) / 2
        return with_holes(vertices.mean(axis=0) + unit_circle() @ semi_axes)
    return unusable(f"the outline encloses nothing: it is napari's {kind:.20}", "draw a polygon")
