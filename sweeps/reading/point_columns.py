"""The columns of a table that has a row for each point."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from escape_core.geometry.parameters import Parameter
from escape_core.numerics.arrays import Array
from sweeps.reading import selection
from sweeps.reading.columns import Numbers
from sweeps.reading.errors import InputError
from sweeps.reading.headers import read_heading
from sweeps.reading.names import one_of
from sweeps.reading.selection import Column
from sweeps.reading.sources import TableSource
from sweeps.reading.tables import Table
from sweeps.reading.unit_names import conversion

_NUMBER = r"[-+−]?[\d.,]*\d\.?(?:[eE][-+]?\d+)?"
_APART = r" *[;\t] *|, +| +|,"


def with_header(text: str, names: str) -> str:
    """ImageJ and NumPy write columns of numbers, and no header."""
    first = re.search(r"^.*\S.*$", text, re.MULTILINE)
    further = f"(?:{_APART}){_NUMBER}" * (len(names) - 2)
    if row := re.fullmatch(
        rf"\s*{_NUMBER}({_APART}){_NUMBER}{further}\s*", first[0] if first else ""
    ):
        return f"{row[1].join(names)}\n{text}"
    return text


def point_columns(
    source: TableSource, roles: Mapping[str, Parameter], example: str, prepare: Callable[[str], str]
) -> tuple[Table, dict[str, Column]]:
    wanted = {one_of("name in columns", n, roles): header for n, header in source.columns.items()}

    def is_known(header: str) -> bool:
        return bool(read_heading(header, roles.get))

    table = selection.open_table(source, is_known, lambda _: example, prepare)
    columns = [selection.mapped_column(table, roles[name], wanted[name]) for name in wanted]
    taken = {column.index for column in columns}
    for column in selection.named_columns(table, roles.get):
        if column.role.name not in wanted and column.index not in taken:
            columns.append(column)
    selection.check_distinct(table, columns)
    table, columns = selection.settled(table, columns)
    return table, {column.role.name: column for column in columns}


def in_one_unit(table: Table, coordinates: Sequence[Numbers]) -> Array:
    """As [row, coordinate], in the unit of the first."""
    unit = coordinates[0].unit
    scaled = []
    for each in coordinates:
        factor = 1 if each.unit == unit else conversion(each.unit, unit)
        if factor is None:
            raise InputError(
                f"{table.name} gives its coordinates in units that do not match: use one for all"
            )
        scaled.append(each.values * float(factor))
    return np.column_stack(scaled)
