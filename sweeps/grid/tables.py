"""A table as people save it, CSV, TSV or .xlsx, as columns of text under their headers."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from escape_core.numerics.error_control import Array
from sweeps.grid.encodings import decode
from sweeps.grid.errors import InputError

TEXT = np.dtypes.StringDType()
MOST_ROWS = 2 * 10**6
_MOST_COLUMNS, _MOST_ENTRIES, _LARGEST_FILE = 500, 2 * 10**7, 2**28
_HEADER_WITHIN = 50  # rows
_ROWS_AT_ONCE = 2**15
_FOOTER = 8  # rows
_SUMMARY = re.compile(r"(total|sum|mean|average|avg|median|sd|std|stdev|sem|min|max)\W?", re.I)

Row = Sequence[str]
Known = Callable[[str], bool]  # whether a header is one that the caller can use


@dataclass(frozen=True)
class Table:
    name: str
    headers: list[str]
    columns: list[Array]  # text, or numbers where the source had nothing else
    rows: Array  # each row's number in the source, as an editor shows it
    delimiter: str = ""

    def where(self, row: int, column: int) -> str:
        return f"{self.name}, row {self.rows[row]}, column {self.headers[column]!r:.40}"

    def summaries(self) -> Iterator[str]:
        """Where one of the last rows is labelled as a total or a mean of the others."""
        for row in range(max(self.rows.size - _FOOTER, 1), self.rows.size):
            for column, entries in enumerate(self.columns):
                if _SUMMARY.fullmatch(entry := str(entries[row])) and entries[0] != entry:
                    yield f"{self.where(row, column)}: {entry!r} looks like a summary of the rows"


def _check_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > _MOST_COLUMNS or rows * columns > _MOST_ENTRIES:
        raise InputError(
            f"the table is too large: the limits are {MOST_ROWS:,} rows, {_MOST_COLUMNS} columns "
            f"and {_MOST_ENTRIES:,} entries. Split it."
        )


def _header(rows: list[Row], known: Known) -> tuple[tuple[int, int], int]:
    """The score and the place of the row that looks most like the header, below any title."""
    scores = [
        (sum(map(known, row[:_MOST_COLUMNS])), sum(bool(x.strip()) for x in row)) for row in rows
    ]
    most = max((found for found, _ in scores), default=0)
    # Below the header, a label may happen to be a known name too: then the first full row wins.
    place = max(
        range(len(rows)), key=lambda i: (scores[i][0] == most, min(scores[i][1], 2), -i), default=0
    )
    return scores[place] if rows else (0, 0), place


def _assembled(name: str, rows: Iterator[Row], known: Known, delimiter: str = "") -> Table:
    top = list(islice(rows, _HEADER_WITHIN))
    (found, _), place = _header(top, known)
    if not found:
        raise LookupError
    headers, first = [" ".join(each.split()) for each in top[place]], place + 2
    while not headers[-1]:
        headers.pop()
    width, rest = len(headers), chain(top[place + 1 :], rows)
    parts, numbers = [np.empty((0, width), TEXT)], [np.empty(0, int)]
    while some := list(islice(rest, _ROWS_AT_ONCE)):
        _check_size(first + len(some) - place - 2, width)
        for i in [i for i, row in enumerate(some) if row and row[0].startswith("# ")]:
            some[i] = some[i] if any(each.strip()[:1].isdigit() for each in some[i]) else []
        for i in [i for i, row in enumerate(some) if len(row) != width]:
            if any(extra.strip() for extra in some[i][width:]):
                hint = " If it has decimal commas, save it with semicolons." * (delimiter == ",")
                raise InputError(
                    f"row {first + i} has an entry in column {width + 1} or beyond, "
                    f"which has no header.{hint}"
                )
            some[i] = [*some[i][:width], *[""] * (width - len(some[i]))]
        part = np.strings.strip(np.array(some, TEXT))
        # A header may be repeated where two files were joined.
        filled = (part != "").any(axis=1) & (part != np.array(headers, TEXT)).any(axis=1)
        parts.append(part[filled])
        numbers.append(first + np.flatnonzero(filled))
        first += len(some)
    columns = [np.concatenate([part[:, j] for part in parts]) for j in range(width)]
    kept = [j for j in range(width) if headers[j] or (columns[j] != "").any()]
    return Table(
        name,
        [headers[j] for j in kept],
        [columns[j] for j in kept],
        np.concatenate(numbers),
        delimiter,
    )


def _lines(text: str) -> Iterable[str]:
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _from_text(name: str, text: str, known: Known) -> Table:
    _check_size(text.count("\n") - _HEADER_WITHIN, 1)

    def rows(delimiter: str) -> Iterator[Row]:
        return csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True, strict=False)

    try:
        # A single column ties, and then a comma in it is a decimal one.
        delimiter = max(
            "\t;,|", key=lambda each: _header(list(islice(rows(each), _HEADER_WITHIN)), known)[0]
        )
        table = _assembled(name, rows(delimiter), known, delimiter)
    except csv.Error as error:
        raise InputError(f"it cannot be read as a table ({error}). Is a quote left open?") from None
    for column, entries in enumerate(table.columns if text.count('"') % 2 else ()):
        if (runaway := np.flatnonzero(np.strings.count(entries, "\n") > 0)).size:
            raise InputError(
                f"row {table.rows[runaway[-1]]}, column {column + 1} "
                "opens a quote that is never closed"
            )
    return table


def _entry(value: Any) -> str:
    return "" if value is None or value != value else str(value)


def _from_workbook(name: str, data: bytes, known: Known) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 2 * _LARGEST_FILE:
                raise InputError("the workbook is too large: save it as CSV")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
            for sheet in openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True
            ).worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly
                rows = (list(map(_entry, row)) for row in sheet.iter_rows(values_only=True))
                try:
                    return _assembled(name, rows, known)
                except LookupError:
                    continue
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the XML or the zip
        raise InputError(f"it is not a whole .xlsx workbook ({error!r:.80})") from None
    raise LookupError


def _from_frame(frame: Any) -> Table:
    _check_size(*frame.shape)
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        if column.dtype.kind in "fiu":
            columns.append(
                column.to_numpy(float, na_value=np.nan) if column.hasnans else np.array(column)
            )
        else:
            texts = column.astype(object).where(column.notna(), None).map(_entry).tolist()
            columns.append(np.strings.strip(np.array(texts, TEXT)))
    return Table(
        "the table", [str(each).strip() for each in frame.columns], columns, np.arange(len(frame))
    )


def read_table(source: Any, known: Known, example: str) -> Table:
    """From a path or a DataFrame. ``example`` names a header that would do."""
    if hasattr(source, "columns") and hasattr(source, "items"):
        table = _from_frame(source)
    elif not isinstance(source, str | Path):
        raise InputError(
            f"a table must be a file's path or a DataFrame, not {type(source).__name__}"
        )
    else:
        name = Path(source).name
        try:
            with Path(source).expanduser().open("rb") as file:
                data = file.read(_LARGEST_FILE + 1)
            if len(data) > _LARGEST_FILE:
                raise InputError(f"a table may have up to {_LARGEST_FILE >> 20} MiB")
            if data.startswith(b"\xd0\xcf\x11\xe0"):
                raise InputError("this is the old .xls format: save it as .xlsx or CSV")
            table = (
                _from_workbook(name, data, known)
                if data.startswith(b"PK\3\4")
                else _from_text(name, decode(data), known)
            )
        except (OSError, ValueError) as error:
            raise InputError(f"{source}: {getattr(error, 'strerror', None) or error}") from None
        except LookupError:
            table = Table(name, [], [], np.empty(0, int))
    if not any(map(known, table.headers)):
        raise InputError(f"{table.name} has no header that names a known column, such as {example}")
    if not table.rows.size:
        raise InputError(f"{table.name} has a header but no rows")
    return table
