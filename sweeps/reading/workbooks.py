"""Tables in .xlsx workbooks, as their cells are shown."""

import datetime
import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from sweeps.reading.errors import InputError
from sweeps.reading.tables import (
    LARGEST_FILE,
    MOST_COLUMNS,
    Known,
    NoHeaderError,
    Row,
    Table,
    assemble,
    listed,
)

UNCOMPUTED = "(a formula with no stored value)"

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def _entry(value: Any) -> str:
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.days * 86400 + value.seconds, 60)
        fraction = f".{value.microseconds:06}" if value.microseconds else ""
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}{fraction}"
    return "" if value is None else str(value)


def _relations(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[dict[str, str], str]]:
    """The attributes and the path of each part that this one refers to."""
    folder, name = posixpath.split(part)
    for link in ElementTree.fromstring(archive.read(posixpath.join(folder, f"_rels/{name}.rels"))):
        path = posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"]))
        yield link.attrib, path.lstrip("/")


class _Workbook:
    """openpyxl's streaming reader skips a missing sheet, and shows neither merges nor formulas."""

    def __init__(self, data: bytes) -> None:
        import openpyxl

        self._archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in self._archive.infolist()) > 2 * LARGEST_FILE:
            raise InputError("the workbook is too large: save it as CSV")
        links = _relations(self._archive, "")
        main = next(path for link, path in links if link["Type"].endswith("officeDocument"))
        index = ElementTree.fromstring(self._archive.read(main))
        parts = {link["Id"]: path for link, path in _relations(self._archive, main)}
        self._paths = {}
        for sheet in index.iterfind(".//{*}sheet"):
            link_id = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
            self._paths[sheet.attrib["name"]] = self._archive.getinfo(parts[link_id]).filename
        self._awaits_calculation = any(
            each.get("fullCalcOnLoad") in ("1", "true") for each in index.iterfind("{*}calcPr")
        )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        self.sheets = {sheet.title: sheet for sheet in book.worksheets}

    def _uncomputed(self, xml: bytes) -> dict[int, list[int]]:
        """The columns, by row, of formulas that no spreadsheet program has worked out."""
        from openpyxl.utils import coordinate_to_tuple

        if not _FORMULA.search(xml):
            return {}
        stored = {}
        for _, element in ElementTree.iterparse(io.BytesIO(xml)):
            if element.tag.endswith("}row"):
                for cell in element.iterfind("{*}c[{*}f]"):
                    value = cell.findtext("{*}v") or None
                    is_empty_text = cell.get("t") == "str" and cell.find("{*}v") is not None
                    stored[cell.attrib["r"]] = "" if value is None and is_empty_text else value
                element.clear()
        # XlsxWriter stores 0 for every formula.
        are_placeholders = self._awaits_calculation and set(stored.values()) <= {"0", None}
        places: dict[int, list[int]] = {}
        for address, value in stored.items():
            if value is None or are_placeholders:
                row, column = coordinate_to_tuple(address)
                places.setdefault(row, []).append(column)
        return places

    def rows(self, title: str) -> Iterator[Row]:
        from openpyxl.worksheet.cell_range import CellRange

        xml = self._archive.read(self._paths[title])
        uncomputed = self._uncomputed(xml)
        merges: dict[int, list[Any]] = {}
        for address in _MERGED.findall(xml):
            cells = CellRange(address.decode())
            merges.setdefault(cells.min_row, []).append(cells)
        sheet = self.sheets[title]
        sheet.reset_dimensions()  # some writers state them wrongly
        open_merges: list[tuple[Any, str]] = []
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            row = list(map(_entry, values))
            for column in uncomputed.get(number, ()):
                _fill(row, column, column, UNCOMPUTED)
            open_merges = [each for each in open_merges if each[0].max_row >= number]
            for cells in merges.get(number, ()):
                open_merges.append((cells, "".join(row[cells.min_col - 1 : cells.min_col])))
            if any(row):
                for cells, entry in open_merges:
                    _fill(row, cells.min_col, min(cells.max_col, MOST_COLUMNS), entry)
            yield row


def _fill(row: list[str], first: int, last: int, entry: str) -> None:
    """Columns count from 1."""
    row += [""] * (last - len(row))
    row[first - 1 : last] = [entry] * (last - first + 1)


def _titles(book: _Workbook, wanted: str | None) -> list[str]:
    if wanted is None:
        return [title for title, sheet in book.sheets.items() if sheet.sheet_state == "visible"]
    if wanted in book.sheets:
        return [wanted]
    alike = [t for t in book.sheets if t.casefold().split() == wanted.casefold().split()]
    if len(alike) != 1:
        raise InputError(f"it has no sheet {wanted!r:.40}, only {listed(list(book.sheets))}")
    return alike


def _first_table(name: str, data: bytes, sheet: str | None, known: Known) -> Table:
    book = _Workbook(data)
    refusals = []
    for title in _titles(book, sheet):
        try:
            return assemble(f"{name}, sheet {title!r}", book.rows(title), known)
        except NoHeaderError as error:
            refusals.append(error)
    raise max(refusals, key=lambda error: len(str(error)), default=NoHeaderError())


def from_workbook(name: str, data: bytes, sheet: str | None, known: Known) -> Table:
    """The named sheet, or else the first visible one that has a known header."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
            return _first_table(name, data, sheet, known)
    except (InputError, ImportError):
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the XML or the zip
        raise InputError(f"it is damaged, or not an .xlsx workbook ({error!r:.80})") from None
