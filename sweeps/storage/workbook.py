"""A store as an Excel workbook: its values, its optimum, its found values, and their origin."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from sweeps.reading.errors import InputError
from sweeps.storage.brief import brief_tables
from sweeps.storage.drafts import replacing
from sweeps.storage.layout import SEARCHES
from sweeps.storage.sheet_layout import Heading, headings
from sweeps.storage.spreads import stored_spreads, with_spreads
from sweeps.storage.store import Store
from sweeps.storage.tidy import full_tables, row_count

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


def _add_header(sheet: Any, columns: Sequence[Heading]) -> None:
    from openpyxl.styles import Alignment
    from openpyxl.utils import get_column_letter

    cells = []
    for number, heading in enumerate(columns, 1):
        width = min(max(len(heading.text) / 2 + 6, 13), 30)
        sheet.column_dimensions[get_column_letter(number)].width = width
        cell = _cell(sheet, heading.text, bold=True)
        cell.alignment = Alignment(wrap_text=True, vertical="top")
        cells.append(cell)
    sheet.freeze_panes = "B2"
    sheet.append(cells)


def _formatted(sheet: Any, heading: Heading, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if not (heading.is_computed and isinstance(value, float) and math.isfinite(value)):
        return _cell(sheet, value)
    cell = WriteOnlyCell(sheet, value)
    cell.number_format = heading.number_format(value)
    return cell


def _add_table(book: Any, store: Store, group: str | None, progress: Any, *, brief: bool) -> None:
    tables = brief_tables(store, group) if brief else full_tables(store, group)
    sheet = book.create_sheet(group or "values")
    data = store.dataset(group) if group else with_spreads(store.dataset(), stored_spreads(store))
    order: list[Heading] = []
    for count, columns in tables:
        if not order:
            order = headings(columns, store.sweep, data)
            order = sorted(order, key=lambda each: [*columns].index(each.name)) if brief else order
            _add_header(sheet, order)
        values = (np.broadcast_to(columns[each.name], count).tolist() for each in order)
        for row in zip(*values, strict=True):
            sheet.append([_formatted(sheet, *pair) for pair in zip(order, row, strict=True)])
            if progress is not None:
                progress.update()


def _origin(store: Store) -> Iterator[tuple[str, Any]]:
    attrs = store.attrs
    data = store.dataset()
    yield from (("title", attrs["title"]), ("tolerance (rtol)", store.sweep.loosest_rtol))
    yield from (("warning", each) for each in store.outdated_notes())
    yield from ((name, f"{GEOMETRIES[name].dimension}D") for name in store.sweep.geometries)
    yield from ((name, data[name].attrs["long_name"]) for name in store.sweep.quantities)
    if store.sweep.scaling.system is None:
        yield "units", f"lengths count in R, the {store.sweep.meaning('length')}, and times in R²/D"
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


def write_workbook(store: Store, path: Path, progress: Any = None, *, brief: bool = False) -> None:
    from openpyxl import Workbook

    rows = row_count(store)
    if rows > MOST_ROWS or len(store.sweep.headers) > MOST_COLUMNS - 500:
        raise InputError(
            f"this sweep has {rows:,} rows, and Excel takes {MOST_ROWS:,} of {MOST_COLUMNS:,} "
            "columns: export it as .csv, .nc or .html, or run a coarser grid"
        )
    groups = [None, *(name for name in SEARCHES if store.group_attrs(name))]
    if progress is not None:
        progress.reset(sum(row_count(store, group) for group in groups))
    book = Workbook(write_only=True)
    for group in groups:
        _add_table(book, store, group, progress, brief=brief)
    book.active = int(store.has_only_ranges())
    about = book.create_sheet("about")
    about.column_dimensions["A"].width = 24
    about.column_dimensions["B"].width = 110
    for key, value in _origin(store):
        if brief and key.startswith("NAME_") and "_low" not in key:
            continue
        about.append([_cell(about, key, bold=True), _cell(about, value)])
    book.save(path)
