"""Outlines from a table with a row for each point."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from escape_core.geometry.parameters import Parameter, start_coordinate
from escape_core.geometry.tracing import Tracing
from escape_core.numerics.arrays import Array
from sweeps.reading import selection
from sweeps.reading.columns import Numbers, read_numbers
from sweeps.reading.errors import InputError
from sweeps.reading.headers import read_heading
from sweeps.reading.names import one_of
from sweeps.reading.outlines.collection import (
    Named,
    Outlines,
    by_name,
    check_count,
    counted,
    unusable,
    with_holes,
)
from sweeps.reading.selection import Column
from sweeps.reading.sources import TableSource
from sweeps.reading.tables import Table, as_names, listed
from sweeps.reading.unit_names import conversion

_ROLES = {
    **{name: start_coordinate(name) for name in "xyzr"},
    "outline": Parameter(name="outline", meaning="outline", is_name=True),
    "hole": Parameter(name="hole", meaning="hole", is_name=True),
}
_PLANES = (("x", "y"), ("r", "z"), ("x", "z"))  # the last two for a profile
_EXAMPLE = 'x = "X", y = "Y", outline = "Cell"'
_ON_THE_WALL = ("", "0")  # in the column of holes
_NUMBER = r"[-+−]?[\d.,]*\d\.?(?:[eE][-+]?\d+)?"
_PAIR = re.compile(rf"\s*{_NUMBER}( *[;\t] *|, +| +|,){_NUMBER}\s*")


def with_header(text: str) -> str:
    """ImageJ and NumPy write two columns of numbers, and no header."""
    first = re.search(r"^.*\S.*$", text, re.MULTILINE)
    if pair := _PAIR.fullmatch(first[0] if first else ""):
        return f"x{pair[1]}y\n{text}"
    return text


def _columns(source: TableSource) -> tuple[Table, dict[str, Column]]:
    wanted = {one_of("name in columns", n, _ROLES): header for n, header in source.columns.items()}

    def is_known(header: str) -> bool:
        return bool(read_heading(header, _ROLES.get))

    table = selection.open_table(source, is_known, _EXAMPLE, with_header)
    columns = [selection.mapped_column(table, _ROLES[name], wanted[name]) for name in wanted]
    taken = {column.index for column in columns}
    for column in selection.named_columns(table, _ROLES.get):
        if column.role.name not in wanted and column.index not in taken:
            columns.append(column)
    selection.check_distinct(table, columns)
    table, columns = selection.settled(table, columns)
    return table, {column.role.name: column for column in columns}


def _plane(table: Table, columns: dict[str, Column]) -> tuple[str, str]:
    for plane in _PLANES:
        if {*plane} <= columns.keys():
            return plane
    raise InputError(
        f"{table.name} needs the columns x and y, and has {listed(table.headers)}. "
        f"Say which they are, as in columns = {{ {_EXAMPLE} }}"
    )


def _points(table: Table, across: Numbers, up: Numbers) -> Array:
    """As [row, (x, y)], in the unit of x."""
    factor = 1 if across.unit == up.unit else conversion(up.unit, across.unit)
    if factor is None:
        raise InputError(f"{table.name} gives x and y in units that do not match: use one for both")
    return np.column_stack([across.values, up.values * float(factor)])


def _groups(names: Array) -> Iterator[tuple[str, Array]]:
    """Each name's rows, in the order in which the names first appear."""
    distinct, firsts, index = np.unique(names, return_index=True, return_inverse=True)
    check_count(distinct.size, names.size)
    rows = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    for group in np.argsort(firsts):
        yield str(distinct[group]), rows[group]


def _tracing(table: Table, rows: Array, points: Array, holes: Array) -> Tracing:
    if (broken := rows[~np.isfinite(points[rows]).all(axis=1)]).size:
        return unusable(f"row {table.rows[broken[0]]} of {table.name} is not a point")
    is_wall = np.isin(holes[rows], _ON_THE_WALL)
    inner = rows[~is_wall]
    rings = [points[inner[each]] for _, each in _groups(holes[inner])] if inner.size else []
    return with_holes(points[rows[is_wall]], rings)


def _doubts(table: Table, used: list[Column], *, has_names: bool) -> Iterator[str]:
    indices = {column.index for column in used}
    for index, header in enumerate(table.headers):
        kinds = np.unique(table.columns[index]).size if index not in indices else 0
        if not has_names and 1 < kinds <= table.rows.size / 3:
            raise InputError(
                f"{table.name}: the column {header!r:.40} seems to tell several outlines apart. "
                f'If so, write columns = {{ outline = "{header}" }}; if not, remove it.'
            )
        if kinds > 1:
            yield f"{table.name}: the column {header!r:.40} is not used."
    has_gaps = np.diff(table.rows) > 1
    if not has_names and has_gaps.any() and not has_gaps.all():
        yield (
            f"{table.name} has blank rows, but is read as one outline. "
            "To tell several apart, add a column outline."
        )


def from_table(source: TableSource, stem: str) -> Outlines:
    table, columns = _columns(source)
    plane = [columns[name] for name in _plane(table, columns)]
    across, up = read_numbers(table, plane, _ROLES.get).values()
    points = _points(table, across, up)
    texts = {n: as_names(table.columns[c.index]) for n, c in columns.items() if c.role.is_name}
    names = texts.get("outline", np.full(len(points), stem))
    if (names == "").any():
        where = table.where(int(np.argmax(names == "")), columns["outline"].index)
        raise InputError(f"{where}: the outline's name is missing. Give one in every row.")
    runs = 1 + np.count_nonzero(names[1:] != names[:-1])
    holes = texts.get("hole", np.full(len(points), ""))
    named: Iterator[Named] = ((n, _tracing(table, r, points, holes)) for n, r in _groups(names))
    tracings = by_name(named)
    used = [*(replace(c, unit=across.unit) for c in plane), *(columns[name] for name in texts)]
    headers = {each.role.name: (table.headers[each.index], each.unit) for each in used}
    doubts = list(_doubts(table, used, has_names="outline" in texts))
    if runs > len(tracings) and "hole" not in texts:
        doubts.append(f"{table.name}: an outline's rows are not together. Is a name mistyped?")
    return Outlines(
        tracings,
        across.unit,
        is_one_shape="outline" not in texts,
        accounts=(f"{selection.account(table.name, len(points), headers)} {counted(tracings)}.",),
        warnings=tuple(doubts),
    )
