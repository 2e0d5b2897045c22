"""A store as an Excel workbook: its values, its optimum, its found values, and their origin."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np

from sweeps.reading.errors import InputError
from sweeps.storage.drafts import replacing
from sweeps.storage.layout import SEARCHES
from sweeps.storage.spreads import stored_spreads, with_spreads
from sweeps.storage.store import Store
from sweeps.storage.tidy import Columns, group_table, sweep_tables

MOST_ROWS = 1_048_575
MOST_COLUMNS = 16_384
_LONGEST_TEXT = 32_767  # Excel's, less the header
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _cell(sheet: Any, value: Any, *, bold: bool = False) -> Any:
    """Excel has no NaN or infinity, and would run text that starts with "="."""
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    if not isinstance(value, str) and not math.isinf(value):
        return None if math.isnan(value) else value
    if value == "":
        return None
    cell = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", str(value))[:_LONGEST_TEXT])
    cell.data_type = "s"
    if bold:
        cell.font = Font(bold=True)
    return cell


def write_sheets(path: Path, sheets: Mapping[str, Iterable[Sequence[Any]]]) -> None:
    """A small workbook. The first sheet's first row is its header."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for number, (name, rows) in enumerate(sheets.items()):
        sheet = book.create_sheet(name)
        for letter in ascii_uppercase:
            sheet.column_dimensions[letter].width = 18
        for index, row in enumerate(rows):
            sheet.append([_cell(sheet, value, bold=number == index == 0) for value in row])
    with replacing(path) as draft:
        book.save(draft)


def _add_table(
    book: Any, store: Store, group: str | None, tables: Iterable[tuple[int, Columns]], progress: Any
) -> None:
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(group or "values")
    data = store.dataset(group) if group else with_spreads(store.dataset(), stored_spreads(store))
    headed = False
    sheet.freeze_panes = "A2"
    for count, columns in tables:
        if not headed:
            units = (
                data[name].attrs.get("units", "1") if name in data.variables else "1"
                for name in columns
            )
            names = [
                store.sweep.headers.get(name) or (name if unit == "1" else f"{name} ({unit})")
                for name, unit in zip(columns, units, strict=True)
            ]
            for i, name in enumerate(names, 1):
                sheet.column_dimensions[get_column_letter(i)].width = min(
                    max(len(name) + 3, 13), 40
                )
            sheet.append([_cell(sheet, name, bold=True) for name in names])
            headed = True
        for row in zip(
            *(np.broadcast_to(x, count).tolist() for x in columns.values()), strict=True
        ):
            sheet.append([_cell(sheet, value) for value in row])
        if progress is not None:
            progress.update(count)


def _origin(store: Store) -> Iterator[tuple[str, Any]]:
    attrs = store.attrs
    data = store.dataset()
    yield from (("title", attrs["title"]), ("tolerance (rtol)", store.sweep.rtol))
    yield from ((name, data[name].attrs["long_name"]) for name in store.sweep.quantities)
    yield "NAME_error", "the estimated absolute numerical error of NAME"
    for axis, deviation in store.sweep.fixed_deviations.items():
        yield f"{axis} ±", f"{deviation:g} {store.sweep.scaling.unit(axis)}".removesuffix(" 1")
    if store.sweep.deviations:
        yield "NAME_mean, _sd", "over the uncertain inputs; their _error is that of the sampling"
        yield "NAME_low, _high", "the 95 % interval"
        yield "NAME_share_INPUT", "the share of the variance that one input causes"
    yield "status", "only a row that is ok met the tolerance; a blank has no value"
    for group in SEARCHES:
        search = store.group_attrs(group) or {}
        yield from (
            (f"{group}: {key}", str(search[key]))
            for key in ("over", "range", "of", "goal", "equals")
            if key in search
        )
    yield from json.loads(attrs["versions"]).items()
    yield from (("fingerprint", attrs["fingerprint"]), ("citation", attrs["citation"]))
    yield from (
        ("" if i else "workflow", line) for i, line in enumerate(attrs["workflow"].splitlines())
    )


def write_workbook(store: Store, path: Path, progress: Any = None) -> None:
    from openpyxl import Workbook

    rows = math.prod(store.sweep.sizes.values())
    if rows > MOST_ROWS or len(store.sweep.headers) > MOST_COLUMNS - 500:
        raise InputError(
            f"this sweep has {rows:,} rows, and Excel takes {MOST_ROWS:,} of {MOST_COLUMNS:,} "
            "columns: export it as .csv, .nc or .html, or run a coarser grid"
        )
    groups = {name: group_table(store, name) for name in SEARCHES if store.group_attrs(name)}
    if progress is not None:
        progress.reset(rows + sum(count for count, _ in groups.values()))
    book = Workbook(write_only=True)
    _add_table(book, store, None, sweep_tables(store), progress)
    for name, table in groups.items():
        _add_table(book, store, name, [table], progress)
    about = book.create_sheet("about")
    about.column_dimensions["A"].width = 24
    about.column_dimensions["B"].width = 110
    for key, value in _origin(store):
        about.append([_cell(about, key, bold=True), _cell(about, value)])
    book.save(path)
