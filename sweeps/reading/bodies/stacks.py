"""Bodies from a 3D mask or label image. Voxel (k, i, j) covers x from j, y from i, z from k."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from escape_core.geometry.space.forms import MOST_VOXELS, Form, Surface, Voxels
from escape_core.numerics.arrays import Array
from sweeps.reading.bodies.collection import MOST_BODIES, VOXEL, Bodies
from sweeps.reading.calibration import voxel_size_of
from sweeps.reading.errors import InputError, library

LARGEST_STACK = 10**9  # voxels
_CUT_CAUSE = "cut by the stack's edge"
CUT = f"it is {_CUT_CAUSE}"
_SPECK = 8  # voxels

Sizes = tuple[float, float, float]  # along x, y and z


def _check_shape(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > LARGEST_STACK:
        raise InputError(
            f"a stack may have {LARGEST_STACK:,} voxels, and this has {math.prod(shape):,}: crop it"
        )
    sides = [each for each in shape if each > 1]
    if len(sides) < 3:
        raise InputError("this is one plane, and no stack: name it as outline, for a 2D shape")
    if len(sides) > 3:
        raise InputError(
            f"the image has the sides {' × '.join(map(str, sides))}, and so several channels or "
            "times: save one stack of labels"
        )


def read_tiff(file: Path) -> tuple[Array, Sizes | None]:
    """As [z, y, x]; and its voxel in µm, if it states one."""
    tifffile = library("tifffile")
    try:
        with warnings.catch_warnings(action="ignore"), tifffile.TiffFile(file) as tiff:
            series = tiff.series[0]
            # Planes that were appended one by one are each a series.
            is_loose = len(tiff.series) > 1 and {each.shape for each in tiff.series} == {
                series.shape
            }
            _check_shape((len(tiff.series), *series.shape) if is_loose else series.shape)
            if series.axes.endswith("S") and series.shape[-1] <= 4:
                raise InputError("the image is in colour: save one stack of labels, in grey")
            if series.axes == "TYX" and not is_loose:
                raise InputError("its planes are marked as times: if they are depths, save it so")
            if series.keyframe.compression in (6, 7):
                raise InputError("JPEG compression does not keep labels: save it with LZW, or none")
            planes = np.array([x.asarray() for x in tiff.series]) if is_loose else series.asarray()
            if planes.shape[-len(series.shape) :] != series.shape or _is_cut_short(tiff, planes):
                raise InputError("the file is cut short: copy or save it again")
            return planes.squeeze(), voxel_size_of(tiff, series.keyframe)
    except (InputError, OSError):
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"the TIFF is damaged ({error!s:.80}): save it again") from None


def _is_cut_short(tiff: Any, planes: Array) -> bool:
    stated = (tiff.imagej_metadata or {}).get("images", 0)
    return bool(stated > planes.size // math.prod(planes.shape[-2:]))


def read_npy(file: Path) -> Array:
    try:
        stack = np.load(file, mmap_mode="r", allow_pickle=False)
    except ValueError:
        raise InputError(
            "this .npy file is damaged, or holds no plain array: save the labels alone"
        ) from None
    _check_shape(stack.shape)
    return np.asarray(stack).squeeze()


def _numbered(stack: Array) -> tuple[Array, list[str], Any]:
    """Labels from 1 on, their names, and the background's value."""
    from scipy.ndimage import label

    if stack.dtype.kind not in "buif" or (
        stack.dtype.kind == "f" and np.any(stack != stack.round())
    ):
        raise InputError("its values are no labels: segment the stack, and save the result")
    border = np.concatenate([stack.take(end, axis).ravel() for axis in range(3) for end in (0, -1)])
    values, counts = np.unique(border, return_counts=True)
    # Cells may fill the border. But if it has hardly any 0, that is the body and not its ground.
    background = 0 if counts[values == 0].sum() > 0.02 * border.size else values[counts.argmax()]
    is_object = stack != background
    values = np.unique(stack[is_object])
    if not values.size:
        raise InputError("the stack is all background: it may be the wrong file or channel")
    if values.size > MOST_BODIES:
        raise InputError(
            f"it has {values.size:,} values, and a stack may have {MOST_BODIES:,} labels"
        )
    if values.size == 1:
        labels, count = label(is_object, np.ones((3, 3, 3)))
        return labels, [""] * count, background
    labels = np.zeros(stack.shape, np.uint16)
    labels[is_object] = np.searchsorted(values, stack[is_object]) + 1
    return labels, [str(int(each)) for each in values], background


def _body(mask: Array, box: tuple[slice, ...], shape: tuple[int, ...], sizes: Sizes) -> Form:
    from scipy.ndimage import binary_fill_holes, find_objects, label

    if mask.size > MOST_VOXELS:
        return Surface.unusable(
            f"the box around it has over {MOST_VOXELS:,} voxels: shrink the stack"
        )
    parts = label(mask, np.ones((3, 3, 3)))[0]
    counts = np.bincount(parts.ravel())[1:]
    is_part = counts > min(_SPECK, counts.max() / 100)
    if is_part.sum() > 1:
        return Surface.unusable(f"it has {is_part.sum()} separate parts: label them apart")
    (own,) = find_objects((parts == counts.argmax() + 1).astype(np.uint8))
    corner = [outer.start + inner.start for outer, inner in zip(box, own, strict=True)]
    whole = binary_fill_holes(parts[own] == counts.argmax() + 1)
    if min(corner) == 0 or np.any(np.add(corner, whole.shape) == shape):
        return Surface.unusable(CUT)
    return Voxels(
        mask=np.ascontiguousarray(whole.T),
        corner=np.multiply(corner[::-1], sizes),
        sizes=np.array(sizes),
    )


def _bodies(labels: Array, names: list[str], sizes: Sizes) -> Iterator[tuple[str, Form]]:
    """The objects of a mask are numbered in the order of their first voxels, without the specks."""
    from scipy.ndimage import find_objects

    count = 0
    for label, (name, box) in enumerate(zip(names, find_objects(labels), strict=True), 1):
        mask = labels[box] == label
        if name or mask.sum() > _SPECK:
            if (count := count + 1) > MOST_BODIES:
                raise InputError(f"it has over {MOST_BODIES:,} objects: remove the debris")
            yield name or str(count), _body(mask, box, labels.shape, sizes)


def from_stack(name: str, stack: Array, sizes: Sizes | None, unit: str) -> Bodies:
    _check_shape(stack.shape)
    labels, names, background = _numbered(stack)
    bodies = dict(_bodies(labels, names, sizes or (1.0, 1.0, 1.0)))
    if not bodies:
        raise InputError("the stack holds only specks")
    causes = Counter(
        _CUT_CAUSE if each.problem == CUT else "in several parts, or too large"
        for each in bodies.values()
        if each.problem
    )
    invalid = ", ".join(f"{count:,} {cause}" for cause, count in causes.most_common())
    doubt = " So it may not be segmented yet." * (
        causes.total() - causes[_CUT_CAUSE] > max(len(bodies) / 2, 3)
    )
    voxel = (
        " × ".join(f"{each:g}" for each in sizes) + f" {unit}".rstrip()
        if sizes
        else "no stated size"
    )
    account = (
        f"Read {name}: {len(bodies):,} bod{'y' if len(bodies) == 1 else 'ies'} in "
        f"{' × '.join(f'{each:,}' for each in stack.shape[::-1])} voxels of {voxel}. "
        f"The background is {int(background)}. Left out as invalid: {invalid or 'none'}.{doubt}"
    )
    notes = (
        ()
        if sizes
        else (
            f"{name} states no size for its voxels in all three axes, so they are taken as cubes.",
        )
    )
    return Bodies(bodies, unit if sizes else VOXEL, accounts=(account,), warnings=notes)
