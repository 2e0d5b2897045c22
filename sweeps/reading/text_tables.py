"""Tables in text: fields apart by tabs, semicolons, commas, bars or spaces."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from sweeps.reading.errors import InputError
from sweeps.reading.row_names import has_row_names
from sweeps.reading.tables import (
    HEADER_WITHIN,
    Known,
    Row,
    Table,
    assemble,
    check_size,
    find_header,
    is_comment,
)

_DELIMITERS = "\t;,|"  # A single column ties, and then a comma in it is a decimal one.
_SPACES = " "
_SAMPLE = 1000  # rows that show the layout
# A bracket stays with the word before it, as in "time (s)".
_WORD = re.compile(
    r'"([^"]*)"|([^\s(\[-]\S*(?<![)\]])\s+[(\[][^)\]]*[)\]](?!\S)|[(\[][^)\]]*[)\]]\S*|\S+)'
)


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _words(line: str) -> Row:
    if re.match(r"\s*#\s+[-+.\d]", line):  # a comment, though it may look like a row
        return []
    text = re.sub(r"^#\s+", "#", line.strip())
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == _SPACES:
        return map(_words, lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)


def _top(text: str, delimiter: str) -> list[Row]:
    return list(islice(_split(_lines(text), delimiter), HEADER_WITHIN))


def _first_data(rows: Iterable[Row]) -> Row:
    return next((row for row in islice(rows, _SAMPLE) if row and not row[0].startswith("#")), [])


def _header_delimiter(text: str, known: Known) -> str:
    headers = {each: find_header(_top(text, each), known) for each in _DELIMITERS}
    best = max(headers, key=lambda each: (headers[each].known, headers[each].filled))
    rows = _top(text, _SPACES)
    spaced = find_header(rows, known)
    if spaced.known <= headers[best].known:
        return best
    # A header such as "Pore width,Cell radius" has known words too, but its rows do not match.
    names = rows[spaced.index]
    surplus = len(_first_data(rows[spaced.index + 1 :])) - len(names)
    has_delimiter = any(re.search(r"[;,|]", re.split(r"[(\[]", name)[0]) for name in names)
    if not has_delimiter and (surplus in (0, 1) or names[0].startswith("#")):
        return _SPACES
    return best


def _body_delimiter(lines: list[str], headers: Row, delimiter: str) -> str:
    """The header of `numpy.savetxt` is free text, whatever parts the numbers."""
    if not headers[0].startswith("#") or len(_first_data(_split(lines, delimiter))) != 1:
        return delimiter
    for other in (delimiter, *_DELIMITERS, _SPACES):
        if len(_first_data(_split(lines, other))) == len(headers):
            return other
    return delimiter


def _of_exact_width(rows: Iterator[Row], width: int, first_number: int) -> Iterator[Row]:
    """Where a field may be missing anywhere, a short row does not say which."""
    for number, row in enumerate(rows, first_number):
        if row and len(row) != width and not row[0].startswith("#"):
            raise InputError(
                f"row {number} has {len(row)} entries for {width} columns. "
                "Write NA where one is missing."
            )
        yield row


def _read(name: str, text: str, known: Known) -> Table:
    delimiter = _header_delimiter(text, known)
    header = find_header(_top(text, delimiter), known)
    lines = _lines(text)
    top = list(islice(_split(lines, delimiter), header.index + 1))
    if not header.known:
        return assemble(name, iter(top), known)
    sample = list(islice(lines, _SAMPLE))
    delimiter = _body_delimiter(sample, top[-1], delimiter)
    data = [row for row in _split(sample, delimiter) if row and not is_comment(row, top[-1], known)]
    is_named = has_row_names(top[-1], data, sample, known, delimiter)
    if is_named:
        top[-1] = ["", *top[-1]]
    body = _split(chain(sample, lines), delimiter)
    if is_named or delimiter == _SPACES:
        body = _of_exact_width(body, len(top[-1]), header.index + 2)
    return assemble(name, chain(top, body), known, delimiter)


def from_text(name: str, text: str, known: Known) -> Table:
    check_size(text.count("\n") - HEADER_WITHIN, 1)
    try:
        table = _read(name, text, known)
    except csv.Error as error:
        raise InputError(f"it cannot be read as a table ({error}). Is a quote left open?") from None
    if text.count('"') % 2:
        for column, entries in enumerate(table.columns):
            runaway = np.flatnonzero(np.strings.count(entries, "\n") > 0)
            if runaway.size:
                raise InputError(
                    f"row {table.rows[runaway[-1]]}, column {column + 1} "
                    "opens a quote that is never closed"
                )
    return table
