"""Outlines from a table with a row for each point."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from escape_core.geometry.parameters import Parameter, start_coordinate
from escape_core.geometry.tracing import Tracing
from escape_core.numerics.arrays import Array
from sweeps.reading import selection
from sweeps.reading.columns import read_numbers
from sweeps.reading.errors import InputError
from sweeps.reading.outlines import napari
from sweeps.reading.outlines.collection import (
    PIXEL,
    Named,
    Outlines,
    by_name,
    check_count,
    counted,
    unusable,
    with_holes,
)
from sweeps.reading.outlines.image_edge import edge_warnings
from sweeps.reading.point_columns import in_one_unit, point_columns, with_header
from sweeps.reading.selection import Column
from sweeps.reading.sources import TableSource
from sweeps.reading.table_files import read_table
from sweeps.reading.tables import Table, as_names, listed

_ROLES = {
    **{name: start_coordinate(name) for name in "xyzr"},
    "outline": Parameter(name="outline", meaning="outline", is_name=True),
    "hole": Parameter(name="hole", meaning="hole", is_name=True),
}
_PLANES = (("x", "y"), ("r", "z"), ("x", "z"))  # the last two for a profile
_EXAMPLE = 'x = "X", y = "Y", outline = "Cell"'
_ON_THE_WALL = ("", "0", "na", "nan", "n/a", "#n/a", "<na>", "none", "null", "false", "no", "-")


def _plane(table: Table, columns: dict[str, Column]) -> tuple[str, str]:
    for plane in _PLANES:
        if {*plane} <= columns.keys():
            return plane
    raise InputError(
        f"{table.name} needs the columns x and y, and has {listed(table.headers)}. "
        f"Say which they are, as in columns = {{ {_EXAMPLE} }}"
    )


def _groups(names: Array) -> Iterator[tuple[str, Array]]:
    """Each name's rows, in the order in which the names first appear."""
    distinct, firsts, index = np.unique(names, return_index=True, return_inverse=True)
    check_count(distinct.size, names.size)
    rows = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    for group in np.argsort(firsts):
        yield str(distinct[group]), rows[group]


def _napari_shape(table: Table, rows: Array, points: Array, kinds: Array) -> Tracing:
    planes = (table.columns[table.headers.index(x)] for x in napari.axes_in(table.headers)[:-2])
    if any(np.unique(plane[rows]).size > 1 for plane in planes):
        return unusable("the shape lies in several planes", "draw it in one")
    return napari.shape_of(str(kinds[rows[0]]).lower(), points[rows])


def _napari_kinds(table: Table) -> Array | None:
    """Each row's kind of shape, if napari has written the table."""
    named = [index for index, header in enumerate(table.headers) if napari.is_kind(header)]
    return table.columns[named[0]] if named and napari.axes_in(table.headers)[1:] else None


def _tracing(table: Table, rows: Array, points: Array, holes: Array) -> Tracing:
    if (broken := rows[~np.isfinite(points[rows]).all(axis=1)]).size:
        problem = f"row {table.rows[broken[0]]} of {table.name} is not a point"
        return unusable(problem, "give it two numbers, or delete it")
    if (kinds := _napari_kinds(table)) is not None:
        return _napari_shape(table, rows, points, kinds)
    is_wall = np.isin(np.strings.lower(holes[rows]), _ON_THE_WALL)
    inner = rows[~is_wall]
    rings = [points[inner[each]] for _, each in _groups(holes[inner])] if inner.size else []
    return with_holes(points[rows[is_wall]], rings)


def _warnings(table: Table, used: list[Column], *, has_names: bool) -> Iterator[str]:
    indices = {column.index for column in used}
    if has_names and _napari_kinds(table) is not None:
        indices |= {index for index, header in enumerate(table.headers) if napari.is_own(header)}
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


def _napari_columns(source: TableSource) -> dict[str, str]:
    """Empty if the table is not napari's."""
    try:
        table = read_table(source, napari.is_own)
    except InputError:
        return {}
    if _napari_kinds(table) is None:
        if napari.axes_in(table.headers)[1:] and all(map(napari.is_own, table.headers)):
            raise InputError(f"{table.name} is napari's points layer: save a shapes layer instead")
        return {}
    *_, y, x = napari.axes_in(table.headers)
    return {"x": x, "y": y, "outline": "index"}


def from_table(source: TableSource, stem: str) -> Outlines:
    of_napari = {} if source.columns else _napari_columns(source)
    source = replace(source, columns=source.columns or of_napari)
    table, columns = point_columns(source, _ROLES, _EXAMPLE, lambda text: with_header(text, "xy"))
    plane = [columns[name] for name in _plane(table, columns)]
    across, up = read_numbers(table, plane, _ROLES.get).values()
    points = in_one_unit(table, [across, up])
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
    warnings = list(_warnings(table, used, has_names="outline" in texts))
    if runs > len(tracings) and "hole" not in texts:
        warnings.append(f"{table.name}: an outline's rows are not together. Is a name mistyped?")
    if _napari_kinds(table) is not None:
        warnings += edge_warnings(table.name, tracings)
    return Outlines(
        tracings,
        PIXEL if of_napari else across.unit,
        is_single="outline" not in texts,
        accounts=(f"{selection.account(table.name, len(points), headers)} {counted(tracings)}.",),
        warnings=tuple(warnings),
    )
