"""A table from a file or a DataFrame, whichever way it was saved."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.reading.encodings import decode
from sweeps.reading.errors import InputError, in_file
from sweeps.reading.objects import split_object
from sweeps.reading.sources import TableSource, is_frame
from sweeps.reading.tables import LARGEST_FILE, TEXT, Known, NoHeaderError, Table, check_size
from sweeps.reading.text_tables import from_text
from sweeps.reading.workbooks import from_workbook

Repair = Callable[[str], str]  # of a text file, before it is read


def _text_of(value: Any) -> str:
    if hasattr(value, "magnitude") or hasattr(value, "total_seconds"):
        number, unit = split_object("the table", value)
        return f"{number} {unit}"
    return str(value)


def _from_series(series: Any) -> Array:
    if series.dtype.kind not in "fiu":
        entries = zip(series.astype(object), series.isna(), strict=True)
        texts = ["" if is_missing else _text_of(value) for value, is_missing in entries]
        return np.strings.strip(np.array(texts, TEXT))
    if series.hasnans:
        return series.to_numpy(float, na_value=np.nan)
    return np.array(series)


def _from_frame(frame: Any, known: Known) -> Table:
    check_size(*frame.shape)
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    headers = [str(each).strip() for each in frame.columns]
    if not any(map(known, headers)):
        raise NoHeaderError(*headers)
    columns = [_from_series(series) for _, series in frame.items()]
    return Table("the table", headers, columns, np.arange(len(frame)))


def _from_file(path: Path, sheet: str | None, known: Known, repair: Repair) -> Table:
    with path.open("rb") as file:
        data = file.read(LARGEST_FILE + 1)
    if len(data) > LARGEST_FILE:
        raise InputError(f"a table may have up to {LARGEST_FILE >> 20} MiB")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is the old .xls format: save it as .xlsx or CSV")
    if data.startswith(b"PK\3\4"):
        return from_workbook(path.name, data, sheet, known)
    if sheet is not None:
        raise InputError("this is no workbook, so it has no sheets: leave out sheet")
    return from_text(path.name, repair(decode(data)), known)


def read_table(source: TableSource, known: Known, repair: Repair = str) -> Table:
    if is_frame(source.file):
        return _from_frame(source.file, known)
    try:
        return _from_file(source.file, source.sheet, known, repair)
    except NoHeaderError:
        raise
    except (OSError, ValueError) as error:
        raise in_file(source.file, error) from None
