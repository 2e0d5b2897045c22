"""What stands for `outline`: files of any known kind, a DataFrame, or points by name."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from escape_core.geometry.tracing import Tracing
from sweeps.reading import images
from sweeps.reading.encodings import decode
from sweeps.reading.errors import InputError, in_file, unknown
from sweeps.reading.named_data import joined_accounts
from sweeps.reading.names import canonical, table
from sweeps.reading.objects import split_object
from sweeps.reading.outlines import cellpose, geojson, masks, selections
from sweeps.reading.outlines.collection import Outlines, by_name, with_holes
from sweeps.reading.outlines.other_formats import refuse_other_formats
from sweeps.reading.outlines.point_tables import from_table
from sweeps.reading.sources import TableSource, is_frame, table_source
from sweeps.reading.tables import LARGEST_FILE, listed

_KEYS = ("file", "sheet", "columns", "names", "background")


def _beginning(data: bytes) -> str:
    """Enough to tell one kind of text from another, whatever its encoding."""
    return data[:2000].replace(b"\0", b"").decode("ascii", "ignore").lstrip()


def _from_bytes(name: str, data: bytes, as_regions: bool) -> Outlines | None:
    """By the content, whatever the name says. None for a table."""
    if data.startswith(selections.SIGNATURE) or selections.is_roi_set(data):
        return selections.from_selections(name, data)
    refuse_other_formats(data)
    if _beginning(data).startswith(("{", "[")):
        return geojson.from_geojson(name, decode(data), takes_nuclei=as_regions)
    if cellpose.is_cellpose(name, _beginning(data)):
        return cellpose.from_cellpose(name, decode(data))
    return None


def _from_file(source: TableSource, background: Any, as_regions: bool) -> Outlines | None:
    """None for a table."""
    if source.file.is_dir():
        raise InputError("this is a folder: name the files in it, or export a Zarr image as TIFF")
    with source.file.open("rb") as file:
        data = file.read(LARGEST_FILE + 1)
    if len(data) > LARGEST_FILE:
        raise InputError(f"a file of outlines may have up to {LARGEST_FILE >> 20} MiB: crop it")
    outlines: Outlines | None
    if data.startswith(images.SIGNATURES):
        outlines = masks.from_image(source.file.name, data, background)
    elif background is not None:
        raise InputError("this is no image: leave out background")
    else:
        outlines = _from_bytes(source.file.name, data, as_regions)
    if outlines and (source.sheet or source.columns):
        raise InputError("this is no table: leave out sheet and columns")
    return outlines


def _from_source(source: TableSource, background: Any, as_regions: bool) -> Outlines:
    if is_frame(source.file):
        if background is not None:
            raise InputError("a table has no background: leave that out")
        return from_table(source, "outline")
    try:
        outlines = _from_file(source, background, as_regions)
    except (OSError, InputError) as error:
        raise in_file(source.file, error) from None
    return outlines or from_table(source, source.file.stem)


def _chosen(outlines: Outlines, names: Any) -> Outlines:
    """One name makes no dimension, and a list does."""
    is_list = isinstance(names, list | tuple)
    wanted = [str(name) for name in (names if is_list else [names])]
    for name in wanted:
        if name not in outlines.by_name:
            raise unknown("outline", name, outlines.by_name)
    tracings = by_name((name, outlines.by_name[name]) for name in dict.fromkeys(wanted))
    return replace(outlines, by_name=tracings, is_single=not is_list)


def joined(parts: Sequence[tuple[str, Outlines]]) -> Outlines:
    """Those of several files, each with the name that stands before its outlines' own."""
    first = parts[0][1]
    if len({(part.unit, bool(part.smoothing)) for _, part in parts}) > 1:
        raise InputError("the files of outlines differ in their kind or unit: sweep them apart")
    warnings = [line for _, part in parts for line in part.warnings]
    calibrated = [prefix for prefix, part in parts if part.pixel_size.unit]
    pixel_size = first.pixel_size
    if 0 < len(calibrated) < len(parts):
        pixel_size = replace(pixel_size, unit="")
        warnings.append(
            f"only some images state a pixel's size ({listed(calibrated)}), so one pixel is taken "
            "as length in all. If their pixels differ, sweep them apart."
        )
    named = [
        (prefix if part.is_single else f"{prefix}/{name}", tracing)
        for prefix, part in parts
        for name, tracing in part.by_name.items()
    ]
    tracings = by_name(named)
    widths = [part.pixel_size.width for _, part in parts for _ in part.by_name]
    differ = bool(pixel_size.unit) and max(widths) > (1 + 1e-5) * min(widths)
    return Outlines(
        tracings,
        first.unit,
        smoothing=max(part.smoothing for _, part in parts),
        pixel_size=pixel_size,
        accounts=joined_accounts(parts, "outlines"),
        warnings=tuple(warnings),
        pixel_widths=dict(zip(tracings, widths, strict=True)) if differ else {},
    )


def _from_points(name: str, given: Any) -> Outlines:
    """An array [n, 2], perhaps with a unit, or a shapely polygon."""
    if hasattr(given, "exterior"):
        holes = [list(ring.coords) for ring in given.interiors]
        return Outlines({name: with_holes(list(given.exterior.coords), holes)}, is_single=True)
    points, unit = split_object("outline", given)
    try:
        return Outlines({name: Tracing.of(points)}, unit, is_single=True)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def is_list_of_paths(given: object) -> bool:
    return isinstance(given, list | tuple) and bool(given) and all(map(is_path, given))


def _from_files(
    given: Any, background: Any, keys: dict[str, Any], folder: Path, as_regions: bool
) -> Outlines:
    """One file or a list of them, with the ``keys`` of a table."""

    def read(file: Any) -> Outlines:
        return _from_source(
            table_source("outline", keys | {"file": file}, folder), background, as_regions
        )

    if is_list_of_paths(given):
        parts = [(Path(each).stem, read(each)) for each in given]
        outlines = joined(parts)
        numbers = (index for index, (_, part) in enumerate(parts) for _ in part.by_name)
        return replace(outlines, files=dict(zip(outlines.by_name, numbers, strict=True)))
    return read(given)


def read_outlines(given: Any, folder: Path = Path(), *, as_regions: bool = False) -> Outlines:
    """With ``as_regions``, a cell from QuPath stands for its nucleus."""
    if is_path(given) or is_frame(given):
        return _from_source(table_source("outline", given, folder), None, as_regions)
    if isinstance(given, Mapping) and given:
        keys = {canonical(key): value for key, value in given.items()}
        if "file" not in keys:
            return joined([(str(name), _from_points(str(name), x)) for name, x in given.items()])
        keys = table("outline", keys, _KEYS)
        names = keys.pop("names", None)
        outlines = _from_files(
            keys.pop("file"), keys.pop("background", None), keys, folder, as_regions
        )
        return outlines if names is None else _chosen(outlines, names)
    if is_list_of_paths(given):
        return _from_files(given, None, {}, folder, as_regions)
    return _from_points("outline", given)
