"""What stands for `outline`: files of any known kind, a DataFrame, or points by name."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from escape_core.geometry.tracing import Tracing
from sweeps.reading.encodings import decode
from sweeps.reading.errors import InputError, unknown
from sweeps.reading.names import canonical
from sweeps.reading.objects import split_object
from sweeps.reading.outlines import geojson, masks, selections
from sweeps.reading.outlines.collection import Outlines, by_name, with_holes
from sweeps.reading.outlines.point_tables import from_table
from sweeps.reading.sources import InFolder, TableSource, is_frame, table_source
from sweeps.reading.tables import LARGEST_FILE

_NOT_FOR_MASKS = {b"\xff\xd8\xff": "JPEG", b"GIF8": "GIF"}


def _from_bytes(name: str, data: bytes) -> Outlines | None:
    """By the content, whatever the name says. None for a table."""
    if len(data) > LARGEST_FILE:
        raise InputError(f"a file of outlines may have up to {LARGEST_FILE >> 20} MiB")
    if data.startswith((masks.PNG, *masks.TIFF)):
        return masks.from_image(name, data)
    for signature, kind in _NOT_FOR_MASKS.items():
        if data.startswith(signature):
            raise InputError(f"a {kind} may not keep a mask's values: save it as PNG or TIFF")
    if data.startswith(selections.SIGNATURE) or selections.is_roi_set(data):
        return selections.from_selections(name, data)
    if data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith((b"{", b"[")):
        return geojson.from_geojson(name, decode(data))
    return None


def _from_source(source: TableSource) -> Outlines:
    if is_frame(source.file):
        return from_table(source, "outline")
    try:
        with source.file.open("rb") as file:
            outlines = _from_bytes(source.file.name, file.read(LARGEST_FILE + 1))
        if outlines and (source.sheet or source.columns):
            raise InputError("this is no table: leave out sheet and columns")
    except (OSError, InputError) as error:
        raise InputError(f"{source.file}: {getattr(error, 'strerror', None) or error}") from None
    return outlines or from_table(source, source.file.stem)


def _chosen(outlines: Outlines, names: Any) -> Outlines:
    """One name makes no dimension, and a list does."""
    is_list = isinstance(names, list | tuple)
    wanted = [str(name) for name in (names if is_list else [names])]
    for name in wanted:
        if name not in outlines.tracings:
            raise unknown("outline", name, outlines.tracings)
    tracings = by_name((name, outlines.tracings[name]) for name in dict.fromkeys(wanted))
    return replace(outlines, tracings=tracings, is_one_shape=not is_list)


def joined(parts: Sequence[tuple[str, Outlines]]) -> Outlines:
    """Those of several files, each with the name that stands before its outlines' own."""
    named = []
    for prefix, part in parts:
        for name, tracing in part.tracings.items():
            named.append((prefix if part.is_one_shape else f"{prefix}/{name}", tracing))
    if len({(part.unit, part.is_from_mask, part.pixel_size) for _, part in parts}) > 1:
        raise InputError("the files of outlines differ in their kind or unit: sweep them apart")
    accounts = [line for _, part in parts for line in part.accounts]
    if len(accounts) > 5:
        accounts[1:] = [f"Read {len(accounts) - 1:,} more files of outlines."]
    return replace(
        parts[0][1],
        tracings=by_name(named),
        is_one_shape=False,
        accounts=tuple(accounts),
        warnings=tuple(line for _, part in parts for line in part.warnings),
    )


def _from_points(name: str, given: Any) -> Outlines:
    """An array [n, 2], perhaps with a unit, or a shapely polygon."""
    if hasattr(given, "exterior"):
        holes = [list(ring.coords) for ring in given.interiors]
        return Outlines({name: with_holes(list(given.exterior.coords), holes)}, is_one_shape=True)
    points, unit = split_object("outline", given)
    try:
        return Outlines({name: Tracing.of(points)}, unit, is_one_shape=True)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def read_outlines(given: Any, folder: Path = Path()) -> Outlines:
    if isinstance(given, Outlines):
        return given
    if isinstance(given, InFolder):
        return read_outlines(given.given, given.folder)
    if _is_path(given) or is_frame(given):
        return _from_source(table_source("outline", given, folder))
    if isinstance(given, Mapping) and given:
        keys = {canonical(key): value for key, value in given.items()}
        if "file" not in keys:
            return joined([(str(name), _from_points(str(name), x)) for name, x in given.items()])
        names = keys.pop("names", None)
        outlines = _from_source(table_source("outline", keys, folder))
        return outlines if names is None else _chosen(outlines, names)
    if isinstance(given, list | tuple) and given and all(map(_is_path, given)):
        return joined([(Path(each).stem, read_outlines(each, folder)) for each in given])
    return _from_points("outline", given)
