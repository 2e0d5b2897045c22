"""Which columns of a table hold what, and in which unit."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.parameters import Parameter
from sweeps.reading.errors import InputError
from sweeps.reading.headers import (
    NO_UNIT,
    Roles,
    are_same_unit,
    is_unit_of,
    read_heading,
    split_header,
    unit_in,
)
from sweeps.reading.names import canonical
from sweeps.reading.sources import TableSource, is_frame
from sweeps.reading.table_files import Repair, read_table
from sweeps.reading.tables import Known, NoHeaderError, Table, listed
from sweeps.reading.workbooks import UNCOMPUTED

_BRACKETED = re.compile(r"[(\[（［]\s*(\D.*?|1\s*/.*?|)\s*[)\]）］]")
_MOST_NAME_ROWS = 2  # below the header, as TrackMate writes them

Example = Callable[[Sequence[str]], str]  # the inside of a `columns` table, for these headers


@dataclass(frozen=True)
class Column:
    index: int
    role: Parameter
    unit: str


def _likeness(header: str, wanted: str) -> int:
    """3 if they are the same text, 2 but for case and spacing, 1 but for a unit, else 0."""
    if header == wanted:
        return 3
    if canonical(header.lstrip("# ")) == canonical(wanted.lstrip("# ")):
        return 2
    name, unit = split_header(header)
    wanted_name, wanted_unit = split_header(wanted)
    return int(canonical(name) == canonical(wanted_name) and not (unit and wanted_unit))


def is_like(header: str, wanted: str) -> bool:
    return _likeness(header, wanted) > 0


def index_of(table: Table, wanted: str) -> int:
    scores = [_likeness(header, wanted) for header in table.headers]
    if max(scores) == 0:
        raise InputError(f"{table.name} has no column {wanted!r:.50}, only {listed(table.headers)}")
    if scores.count(max(scores)) > 1:
        raise InputError(f"{table.name} has several columns like {wanted!r:.50}: rename one")
    return scores.index(max(scores))


def open_table(source: TableSource, known: Known, example: Example, repair: Repair = str) -> Table:
    """Its header is the row with the headers that the user named, or else with ``known`` ones."""

    def is_wanted(header: str) -> bool:
        return any(_likeness(header.strip(), wanted) for wanted in source.columns.values())

    try:
        table = read_table(source, is_wanted if source.columns else known, repair)
    except NoHeaderError as error:
        name = "the table" if is_frame(source.file) else source.file.name
        present = f" It has {error}." if str(error) else ""
        if source.columns:
            wanted = listed(list(source.columns.values()))
            raise InputError(f"{name} has no column {wanted}.{present}") from None
        raise InputError(
            f"{name} has no header that names a known column.{present} "
            f"Rename them, or say what they hold, as in columns = {{ {example(error.args)} }}"
        ) from None
    if not table.rows.size:
        raise InputError(f"{table.name} has a header but no rows")
    return table


def _one_unit(where: str, first: str, second: str) -> str:
    if first in NO_UNIT or second in NO_UNIT:
        return second if first in NO_UNIT else first
    if not are_same_unit(first, second):
        raise InputError(f"{where} has two units, {first!r:.30} and {second!r:.30}: keep one")
    return first


def mapped_column(table: Table, role: Parameter, wanted: str) -> Column:
    """A unit that the file leaves out may stand in ``wanted``: "Width (nm)" for "Width"."""
    index = index_of(table, wanted)
    if role.is_text:
        return Column(index, role, "")
    header = table.headers[index]
    where = f"{table.name}, column {header!r:.40}"
    return Column(index, role, _one_unit(where, unit_in(header, role), unit_in(wanted, role)))


def named_columns(table: Table, roles: Roles) -> list[Column]:
    headings = enumerate(read_heading(header, roles) for header in table.headers)
    return [Column(index, each.role, each.unit) for index, each in headings if each]


def check_distinct(table: Table, columns: Sequence[Column]) -> None:
    for position, column in enumerate(columns):
        for earlier in columns[:position]:
            header = table.headers[column.index]
            if earlier.index == column.index:
                raise InputError(
                    f"columns names {header!r} twice, for {earlier.role.name} and "
                    f"{column.role.name}: keep one"
                )
            if earlier.role.name == column.role.name:
                raise InputError(
                    f"{table.name} gives {column.role.name} twice, as "
                    f"{table.headers[earlier.index]!r} and {header!r}: keep one, or choose with "
                    f'columns = {{ {column.role.name} = "{header}" }}'
                )


def _units_in_row(table: Table, row: int, columns: Sequence[Column]) -> dict[int, str]:
    """By the column's index; empty if the row is not one of units."""
    units = {}
    is_sure = False
    for column in columns:
        entry = str(table.columns[column.index][row])
        bracketed = _BRACKETED.fullmatch(entry)
        unit = bracketed[1] if bracketed else entry
        if unit in ("", "-", table.headers[column.index]):  # the last if two rows were merged
            continue
        if not column.role.is_text:
            if not (bracketed or is_unit_of(unit, column.role)):
                return {}
            is_sure = True
        units[column.index] = unit.strip("()[]") if column.role.is_text else unit
    return units if is_sure else {}


def _has_number(table: Table, row: int) -> bool:
    return any(re.match(r"[-+]?\.?\d", str(column[row])) for column in table.columns)


def _with_units_row(table: Table, columns: Sequence[Column]) -> tuple[Table, list[Column]]:
    """Move a row of units into the header, past any further rows of names."""
    for row in range(min(_MOST_NAME_ROWS + 1, table.rows.size - 1)):
        units = _units_in_row(table, row, columns)
        if units or _has_number(table, row):
            break
    else:
        units = {}
    if not units:
        return table, list(columns)
    headers = list(table.headers)
    with_units = []
    for column in columns:
        below = units.get(column.index, "")
        unit = column.unit
        if not column.role.is_text:
            unit = _one_unit(table.where(row, column.index), column.unit, below)
        if below and (column.role.is_text or not column.unit):
            headers[column.index] += f" ({below})"
        with_units.append(replace(column, unit=unit))
    return replace(table.without_first(row + 1), headers=headers), with_units


def settled(table: Table, columns: Sequence[Column]) -> tuple[Table, list[Column]]:
    """The table's data alone, and the columns with their final units."""
    table, columns = _with_units_row(table, columns)
    used = {column.index for column in columns}
    entries = list(table.columns)
    for index, texts in enumerate(entries):
        if texts.dtype.kind != "T" or not (is_uncomputed := texts == UNCOMPUTED).any():
            continue
        if index in used:
            raise InputError(
                f"{table.where(int(is_uncomputed.argmax()), index)}: this is a formula with no "
                "stored value. Recalculate the workbook in a spreadsheet program, and save it."
            )
        entries[index] = np.where(is_uncomputed, np.array("", texts.dtype), texts)
    return replace(table, columns=entries), columns


def account(origin: str, rows: int, used: Mapping[str, tuple[str, str]]) -> str:
    """What was read. ``used`` has the header and the unit, by what the column holds."""
    parts = []
    for name, (header, unit) in used.items():
        parts.append(f"{name} from {header!r:.60}" + (f" in {unit}" if unit else ""))
    return f"Read {origin}: {rows:,} row{'' if rows == 1 else 's'}, with {', '.join(parts)}."
