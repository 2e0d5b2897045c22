"""A table as columns of text under their headers, put together from a file's rows."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.reading.errors import InputError

TEXT = np.dtypes.StringDType()
LARGEST_FILE = 2**28
MOST_ROWS = 2 * 10**6
MOST_COLUMNS = 500
HEADER_WITHIN = 50  # rows
_MOST_ENTRIES = 2 * 10**7
_ROWS_AT_ONCE = 2**15
_FOOTER = 8  # rows
_SUMMARY = re.compile(r"(total|sum|mean|average|avg|median|sd|std|stdev|sem|min|max)\W?", re.I)
_SPREADSHEET_ERROR = re.compile(r"#+|#(N/A|NV|NA)|#[A-Z/0]+[!?]")
_MEASURED = re.compile(r"[#\s]*[-+]?[\d.,]*\d(e[-+]?\d+)?\s*([nµμumc]?[ms]\b\S*\s*)?", re.I)

Row = Sequence[str]
Known = Callable[[str], bool]  # whether a header is one that the caller can use


class NoHeaderError(InputError):
    """No row names a known column. Its arguments are the headers that there seem to be."""

    def __str__(self) -> str:
        return listed(self.args)


@dataclass(frozen=True)
class Table:
    name: str
    headers: list[str]
    columns: list[Array]  # text, or numbers where the source had nothing else
    rows: Array  # each row's number in the source, as an editor shows it
    delimiter: str = ""

    def where(self, row: int, column: int) -> str:
        return f"{self.name}, row {self.rows[row]}, column {self.headers[column]!r:.40}"

    def without_first(self, count: int) -> "Table":
        columns = [column[count:] for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[count:])

    def summaries(self) -> Iterator[str]:
        """Where one of the last rows is labelled as a total or a mean of the others."""
        for row in range(max(self.rows.size - _FOOTER, 1), self.rows.size):
            for column, entries in enumerate(self.columns):
                entry = str(entries[row])
                if _SUMMARY.fullmatch(entry) and entries[0] != entry:
                    yield f"{self.where(row, column)}: {entry!r} looks like a summary of the rows"


def check_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > _MOST_ENTRIES:
        raise InputError(
            f"the table is too large: the limits are {MOST_ROWS:,} rows, {MOST_COLUMNS} columns "
            f"and {_MOST_ENTRIES:,} entries. Split it."
        )


def _plain_name(text: str) -> str:
    return re.sub(r"^(\d+)\.0+$", r"\1", " ".join(text.split()))


def as_names(column: Array) -> Array:
    """As text, in which a whole number that was saved as 7.0 is "7", and a missing one ""."""
    texts = column.astype(TEXT)
    if column.dtype.kind == "f":
        texts[np.isnan(column)] = ""
    renamed = {each: _plain_name(each) for each in np.unique(texts).tolist()}
    return np.array([renamed[each] for each in texts.tolist()], TEXT)


def listed(headers: Sequence[str]) -> str:
    shown = ", ".join(f"{header!r:.50}" for header in headers[:12])
    return shown if len(headers) <= 12 else f"{shown} and {len(headers) - 12} more"


@dataclass(frozen=True)
class HeaderRow:
    index: int
    known: int  # how many of its entries are known headers
    filled: int


def find_header(rows: Sequence[Row], known: Known) -> HeaderRow:
    """The row that looks most like the header, below any title."""
    candidates = [
        HeaderRow(index, sum(map(known, row[:MOST_COLUMNS])), sum(bool(x.strip()) for x in row))
        for index, row in enumerate(rows[:HEADER_WITHIN])
    ]
    # Below the header, a label may happen to be a known name too: the first full row wins.
    return max(
        candidates,
        key=lambda row: (row.known, min(row.filled, 2), -row.index),
        default=HeaderRow(0, 0, 0),
    )


def is_comment(row: Row, headers: Row, known: Known) -> bool:
    """A row that starts with # is data still, if it fits and has a number where one is read."""
    if not row or not row[0].startswith("#") or any("\n" in entry for entry in row):
        return False
    if any(entry.strip() for entry in row[len(headers) :]):
        return True
    if row[0] != "#" and _SPREADSHEET_ERROR.fullmatch(row[0].strip()):
        return False
    pairs = zip(headers, row, strict=False)
    return not any(_MEASURED.fullmatch(entry) and known(header) for header, entry in pairs)


def _padded(row: Row, width: int, number: int, delimiter: str) -> Row:
    if any(extra.strip() for extra in row[width:]):
        message = f"row {number} has an entry in column {width + 1} or beyond, which has no header."
        if delimiter == ",":
            message += " If it has decimal commas, save it with semicolons."
        raise InputError(message)
    return [*row[:width], *[""] * (width - len(row))]


def assemble(name: str, rows: Iterator[Row], known: Known, delimiter: str = "") -> Table:
    top = list(islice(rows, HEADER_WITHIN))
    header = find_header(top, known)
    headers = [" ".join(each.split()) for each in top[header.index]] if top else []
    if not header.known:
        raise NoHeaderError(*filter(None, headers))
    while not headers[-1]:
        headers.pop()
    width = len(headers)
    body = chain(top[header.index + 1 :], rows)
    first_number = header.index + 2
    parts = [np.empty((0, width), TEXT)]
    numbers = [np.empty(0, int)]
    while batch := list(islice(body, _ROWS_AT_ONCE)):
        check_size(first_number + len(batch) - header.index - 2, width)
        for index, row in enumerate(batch):
            if row and row[0].startswith("#") and is_comment(row, headers, known):
                _check_not_a_second_header(row, headers, known, first_number + index)
                batch[index] = [""] * width
            elif len(row) != width:
                batch[index] = _padded(row, width, first_number + index, delimiter)
        part = np.strings.strip(np.array(batch, TEXT))
        # A header may be repeated where two files were joined.
        is_data = (part != "").any(axis=1) & (part != np.array(headers, TEXT)).any(axis=1)
        parts.append(part[is_data])
        numbers.append(first_number + np.flatnonzero(is_data))
        first_number += len(batch)
    columns = [np.concatenate([part[:, j] for part in parts]) for j in range(width)]
    kept = [j for j in range(width) if headers[j] or (columns[j] != "").any()]
    return Table(
        name,
        [headers[j] for j in kept],
        [columns[j] for j in kept],
        np.concatenate(numbers),
        delimiter,
    )


def _check_not_a_second_header(comment: Row, headers: Row, known: Known, number: int) -> None:
    """Where two files with a "# header" were joined, the rows below may be in other units."""
    entries = [" ".join(entry.lstrip("#").split()) for entry in comment]
    expected = [header.lstrip("#").strip() for header in headers]
    is_header = len(entries) == len(headers) and sum(map(known, entries)) >= sum(
        map(known, headers)
    )
    if is_header and entries != expected:
        raise InputError(
            f"row {number} looks like the header of a second table. "
            "Give all rows the same columns and units."
        )
