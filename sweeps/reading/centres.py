"""What stands for `centres`: tables of x, y and z, or such arrays, each under a name."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from escape_core.geometry.caps import Centres
from escape_core.geometry.parameters import start_coordinate
from sweeps.reading import selection
from sweeps.reading.columns import read_numbers
from sweeps.reading.errors import InputError
from sweeps.reading.named_data import NamedData, joined_accounts
from sweeps.reading.names import canonical
from sweeps.reading.objects import split_object
from sweeps.reading.point_columns import in_one_unit, point_columns, with_header
from sweeps.reading.sources import TableSource, is_frame, table_source
from sweeps.reading.tables import Table, listed
from sweeps.reading.unit_names import conversion

_ROLES = {name: start_coordinate(name) for name in "xyz"}
MIXED = "units that do not match"
_EXAMPLE = 'x = "X", y = "Y", z = "Z"'


@dataclass(frozen=True)
class Layouts(NamedData[Centres]):
    unit: str = ""
    are_directions: bool = field(default=True, compare=False)  # as they are on spheres alone


def _checked(name: str, points: Any) -> Centres:
    try:
        return Centres.of(points)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _unused(table: Table, used: set[int]) -> Iterator[str]:
    for index, header in enumerate(table.headers):
        if index not in used and np.unique(table.columns[index]).size > 1:
            yield f"{table.name}: the column {header!r:.40} is not used."


def _from_table(source: TableSource) -> Layouts:
    table, columns = point_columns(source, _ROLES, _EXAMPLE, lambda text: with_header(text, "xyz"))
    if columns.keys() != _ROLES.keys():
        raise InputError(
            f"{table.name} needs the columns x, y and z, and has {listed(table.headers)}. "
            f"Say which they are, as in columns = {{ {_EXAMPLE} }}"
        )
    used = [columns[name] for name in _ROLES]
    coordinates = list(read_numbers(table, used, _ROLES.get).values())
    points = in_one_unit(table, coordinates)
    if (broken := np.flatnonzero(~np.isfinite(points).all(axis=1))).size:
        raise InputError(f"row {table.rows[broken[0]]} of {table.name} is not a point")
    for summary in table.summaries():
        raise InputError(f"{summary}: remove it, since every row is a pore")
    headers = {
        column.role.name: (table.headers[column.index], values.unit)
        for column, values in zip(used, coordinates, strict=True)
    }
    name = "centres" if is_frame(source.file) else source.file.stem
    return Layouts(
        {name: _checked(table.name, points)},
        coordinates[0].unit,
        is_single=True,
        accounts=(selection.account(table.name, len(points), headers),),
        warnings=tuple(_unused(table, {column.index for column in used})),
    )


def joined(parts: Sequence[tuple[str, Layouts]]) -> Layouts:
    """Single sets, under new names."""
    centres = {name: next(iter(part.by_name.values())) for name, part in parts}
    if len(centres) < len(parts):
        raise InputError("two files of centres have the same name: rename one")
    warnings = tuple(line for _, part in parts for line in part.warnings)
    unit = parts[0][1].unit
    for name, part in parts:
        if part.unit != unit and (
            factor := conversion(part.unit, unit) if part.unit and unit else None
        ):
            centres[name] = centres[name].scaled(float(factor))
        elif part.unit != unit:
            unit = MIXED
    return Layouts(centres, unit, accounts=joined_accounts(parts, "centres"), warnings=warnings)


def read_centres(given: Any, folder: Path = Path()) -> Layouts:
    is_source = isinstance(given, Mapping) and "file" in map(canonical, given)
    if is_source or isinstance(given, str | os.PathLike) or is_frame(given):
        return _from_table(table_source("centres", given, folder))
    if isinstance(given, Mapping) and given:
        return joined([(str(name), read_centres(x, folder)) for name, x in given.items()])
    is_list = isinstance(given, list | tuple) and len(given) > 0
    if is_list and all(isinstance(each, str | os.PathLike) for each in given):
        return joined([(Path(each).stem, read_centres(each, folder)) for each in given])
    points, unit = split_object("centres", given)
    return Layouts({"centres": _checked("centres", points)}, unit, is_single=True)
