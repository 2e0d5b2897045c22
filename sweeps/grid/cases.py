"""A table of cases: one parameter set per row. Some columns are axes, and the rest labels."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES, Geometry
from escape_core.geometry.parameters import (
    BINDING,
    START_COORDINATES,
    Parameter,
    is_of_inside,
    region_number,
)
from escape_core.numerics.arrays import Array
from sweeps.grid import near_columns
from sweeps.grid.axes import AXES, CASE, axis_errors, typed_axes, why_no_angle
from sweeps.grid.quantities import QUANTITIES
from sweeps.reading import selection
from sweeps.reading.amounts import is_angle
from sweeps.reading.columns import as_labels, read_numbers
from sweeps.reading.errors import InputError
from sweeps.reading.headers import read_heading, split_header
from sweeps.reading.names import canonical, choice_named, one_of
from sweeps.reading.selection import Column
from sweeps.reading.sources import TableSource, table_source
from sweeps.reading.tables import TEXT, Table, as_names, listed
from sweeps.reading.unit_names import conversion

PROBLEM = "case_problem"
_RESERVED = {
    "status",
    "reason",
    "reasons",
    "optimum",
    "found",
    "gain",
    "regime",
    "threshold",
    "peak",
    "jump",
    PROBLEM,
}
# Tables use these words for much else, such as a cell's position under the microscope.
_PLAIN_WORDS = frozenset(("outline", "aspect", "at", "exit_x", "exit_y", "smoothing", *"xyz"))
_BODY_WORDS = frozenset(("body", "aspect_z", "exit_z"))
_OF_MEDIUM = frozenset(("region_diffusivity", "region_partition", "region_permeability"))
_COMPANIONS = {
    "k": "binding needs k_on and k_off",
    "spot": 'a spot needs start = "spot"',
    "region": "a region needs region_radius",
}
_PORE_WORDS = frozenset(("pores", "seed", "centres", "azimuth"))
_INNER_QUANTITIES = frozenset(("occupancy", "recovery", "concentration", "permeability"))


@dataclass(frozen=True)
class Cases:
    """Columns by the name of their coordinate, in the table's own order."""

    columns: Mapping[str, Array]
    headers: Mapping[str, str]
    units: Mapping[str, str]
    problems: Array  # why a row cannot be used, or ""
    axis_names: frozenset[str]  # the other columns are labels
    warnings: tuple[str, ...] = field(default=(), compare=False)
    origin: str = field(default="the stored table", compare=False)
    file: Path | None = field(default=None, compare=False)
    deviations: Mapping[str, str] = field(default_factory=dict)  # their columns' names, by axis

    def __len__(self) -> int:
        return self.problems.size

    @property
    def axes(self) -> dict[str, Array]:
        return {name: values for name, values in self.columns.items() if name in self.axis_names}

    def account(self, name_of: Callable[[str], str] = str) -> str:
        """What was read, in a line."""
        used = {name_of(n): (self.headers[n], self.units.get(n, "")) for n in self.axes}
        labels = [
            header
            for name, header in self.headers.items()
            if name not in (*self.axis_names, *self.deviations.values())
        ]
        line = selection.account(self.origin, len(self), used)
        return f"{line} Left out, and kept as labels: {listed(labels)}." if labels else line

    def advice_on(self, wanted: Iterable[str], taken: Iterable[str]) -> str:
        """For an error about a missing axis. The ``taken`` axes are set outside the table."""
        used = {name: self.headers[name] for name in self.axes}
        others = [header for name, header in self.headers.items() if name not in used]
        advice = near_columns.advice_on(wanted, used, others, taken)
        return advice.replace("…", json.dumps(self.file.name), 1) if self.file else advice

    def take(self, rows: slice) -> "Cases":
        return replace(
            self,
            columns={n: x[rows] for n, x in self.columns.items()},
            problems=self.problems[rows],
        )


def _takes_centres_by_column(geometry: type[Geometry]) -> bool:
    return geometry.takes("centres") and counts_pores_by_column(geometry)


def counts_pores_by_column(geometry: type[Geometry]) -> bool:
    """Beside an ellipse, an outline or a spheroid, it is a label unless `columns` names it."""
    return geometry.takes("pores") and (geometry.is_separable or geometry.takes("exit_z"))


@dataclass(frozen=True)
class Setting:
    """What the rest of a sweep says, which decides whether a plain word names an axis."""

    axes: frozenset[str] = frozenset()
    geometries: frozenset[str] = frozenset()
    needs_start: bool = False
    given: frozenset[str] = frozenset()  # the quantities, and the axes outside the table
    starts: frozenset[str] = frozenset()  # "start" or "watch", if that column names a place

    def _uses_inside(self, name: str) -> bool:
        """Older tables may have these names for labels, so they need each other to be axes."""
        has_region = "region_radius" in self.axes or "region" in self.given
        is_in_grid = any(map(is_of_inside, self.given)) or bool(self.given & _INNER_QUANTITIES)
        if name in BINDING:
            return {*BINDING} <= self.axes
        if name == "region":
            return not has_region and bool(self.axes & _OF_MEDIUM)
        if region_number(name):
            return has_region or (self._uses_inside("region") and "region" in self.axes)
        if name in ("start", "watch"):
            has_more = has_region or "spot_radius" in self.axes or {*BINDING} <= self.axes
            return name in self.starts and (is_in_grid or has_more)
        is_asked = is_in_grid or bool(self.starts)
        return "spot_radius" in self.axes and is_asked

    def uses(self, name: str) -> bool:
        if is_of_inside(name):
            return self._uses_inside(name)
        is_sphere = any(
            map(
                _takes_centres_by_column,
                (GEOMETRIES[n] for n in self.geometries & GEOMETRIES.keys()),
            )
        )
        if name == "seed":
            return is_sphere and "pores" in self.axes
        if name == "azimuth":
            return is_sphere and self.needs_start and "theta" in self.axes
        if name == "centres":
            return is_sphere
        if name == "pores":
            kinds = (GEOMETRIES[each] for each in self.geometries & GEOMETRIES.keys())
            return any(map(counts_pores_by_column, kinds))
        if name not in _PLAIN_WORDS | _PORE_WORDS | _BODY_WORDS:
            return True
        if name in START_COORDINATES:
            return self.needs_start and not self.axes & {"r", "r_frac", "theta"}
        return any(GEOMETRIES[each].takes(name) for each in self.geometries & GEOMETRIES.keys())

    def with_columns(self, table: Table, columns: list[Column]) -> "Setting":
        geometries = {*self.geometries}
        for column in columns:
            if column.role.name == "geometry":
                geometries.update(_choices(table, column)[0].tolist())
        axes = self.axes | {column.role.name for column in columns}
        starts = frozenset(
            column.role.name
            for column in columns
            if column.role.name in ("start", "watch")
            and len(_choices(table, column)[1]) < table.rows.size
        )
        return replace(self, axes=axes, geometries=frozenset(geometries), starts=starts)

    def reserved(self) -> set[str]:
        """The names that no label may have."""
        names = {*AXES, *QUANTITIES} - ({*_PORE_WORDS, "capture_rate"} - self.given)
        if not any(map(is_of_inside, self.axes)):
            names -= {name for name in names if is_of_inside(name)}
        names -= _INNER_QUANTITIES - self.given
        if not any(map(self.uses, _BODY_WORDS)):
            names -= {*_BODY_WORDS, "volume", "surface_area"} - self.given
        elif not self.uses("body"):
            names -= {"body", "volume", "surface_area"} - self.given
        if self.axes & _PLAIN_WORDS or any(map(self.uses, _PLAIN_WORDS)):
            return names
        return names - _PLAIN_WORDS - {"area", "perimeter"}


def _axis_named(name: str) -> Parameter | None:
    return None if name == CASE else AXES.get(name)


def _label_name(header: str, position: int, taken: Mapping[str, Any], names: set[str]) -> str:
    """One that Zarr and NetCDF take, and that no variable of a store has."""
    name = re.sub(r"\W+", "_", header).strip("_")[:60] or f"column_{position + 1}"
    stem = re.sub(r"(_opt|_found)?(_error)?$", "", name)
    reserved = (
        stem in names
        or (_axis_named(canonical(header)) and canonical(header) in names)
        or stem in _RESERVED
        or name.startswith(("eps_", "gain_", "jump_", "threshold_"))
    )
    if reserved or name.endswith("_unit"):
        name += "_label"
    while name.lower() in map(str.lower, taken):
        name += "_"
    return name


def _warnings(header: str) -> Iterator[str]:
    unit = split_header(header)[1]
    near = near_columns.near_axis(header)
    if (name := canonical(header)) == "pores":
        near = name
    bare = canonical(split_header(header)[0])
    if bare in (*BINDING, "spot_radius") or (
        bare != "region" and bare in AXES and region_number(bare)
    ):
        yield (
            f"the column {header!r:.50} is kept only as a label, since its companion is missing: "
            f"{_COMPANIONS[bare.partition('_')[0]]}."
        )
    elif near or (unit and conversion(unit, "m")):
        advice = "The axes include radius, width, r_c and D."
        if "spot" in name:
            advice = "A spot's size is spot_radius, which is half its diameter."
        elif near == name == "pores":
            advice = f'To use it, name the columns, as in columns = {{ {near} = "{header}" }}.'
        elif near:
            advice = f"Did you mean '{'radius' if near == 'length' else near}'?"
        yield f"the column {header!r:.50} is not an axis, and is kept only as a label. {advice}"


def _choices(table: Table, column: Column) -> tuple[Array, dict[int, str]]:
    """The names, and what stands in the rows that have none."""
    if column.role.is_name:
        given = as_names(table.columns[column.index])
        return given, dict.fromkeys(np.flatnonzero(given == "").tolist(), "")
    entries = table.columns[column.index].astype(TEXT).tolist()
    names = {entry: choice_named(entry, column.role.choices or ()) for entry in set(entries)}
    valid = {entry: name for entry, name in names.items() if name}
    problems = {row: entry for row, entry in enumerate(entries) if entry not in valid}
    return np.array([valid.get(entry, "") for entry in entries], TEXT), problems


def _axis_columns(source: TableSource, setting: Setting) -> tuple[Table, list[Column]]:
    wanted = {
        one_of("axis in columns", name, typed_axes()): header
        for name, header in source.columns.items()
    }

    def example(headers: Sequence[str]) -> str:
        return near_columns.suggested_columns({}, headers, setting.axes) or 'width = "Pore (nm)"'

    table = selection.open_table(
        source, lambda each: bool(read_heading(each, _axis_named)), example
    )
    columns = [selection.mapped_column(table, AXES[name], wanted[name]) for name in wanted]
    if not columns:
        named = selection.named_columns(table, _axis_named)
        setting = setting.with_columns(table, named)
        columns = [column for column in named if setting.uses(column.role.name)]
    if not columns:
        raise InputError(
            f"{table.name} has no column that this sweep uses. It has {listed(table.headers)}. "
            f"Rename them, or say what they hold, as in columns = {{ {example(table.headers)} }}"
        )
    selection.check_distinct(table, columns)
    return selection.settled(table, columns)


def note_problems(problems: Array, axis: Parameter, values: Array, wrong: dict[int, str]) -> None:
    """Each row keeps its first."""
    for row, entry in wrong.items():
        reason = f"cannot be {entry!r:.60}" if entry else "is missing"
        problems[row] = problems[row] or f"{axis.name} {reason}"
    if not axis.is_text:
        for broken, message in axis_errors(axis.name, values):
            problems[broken & (problems == "")] = message.removeprefix("units: ")


def _note_angles(problems: Array, table: Table, column: Column, geometries: Array) -> None:
    """``geometries`` are those of each row, as [row, i]; one row may stand for all."""
    entries = table.columns[column.index]
    for geometry in np.unique(geometries).tolist():
        if reason := why_no_angle(column.role.name, [geometry]):
            is_wrong = np.array(
                [is_angle(column.unit) or is_angle(each) for each in entries.tolist()]
            )
            problems[is_wrong & (geometries == geometry).any(axis=1) & (problems == "")] = reason


def read_cases(given: Any, setting: Setting = Setting()) -> Cases:
    source = table_source("cases", given)
    table, used = _axis_columns(source, setting)
    reserved = setting.with_columns(table, used).reserved()
    numbers = read_numbers(
        table, [each for each in used if not each.role.is_text], _axis_named, uncertain=True
    )
    by_index = {column.index: column for column in used}
    columns: dict[str, Array] = {}
    headers = {}
    warnings = [f"{each}, and is run as a case." for each in table.summaries()]
    problems = np.zeros(table.rows.size, TEXT)
    for index, header in enumerate(table.headers):
        if column := by_index.get(index):
            name = column.role.name
            if name in numbers:
                columns[name] = numbers[name].values
                wrong = numbers[name].problems
            else:
                columns[name], wrong = _choices(table, column)
            note_problems(problems, column.role, columns[name], wrong)
        else:
            name = _label_name(header, index, columns, reserved)
            columns[name] = as_labels(table.columns[index])
            if not source.columns:
                warnings += _warnings(header)
        headers[name] = header
    geometries = np.array([sorted(setting.geometries)], TEXT)
    if any(column.role.name == "geometry" for column in used):
        geometries = columns["geometry"][:, None]
    for column in used:
        _note_angles(problems, table, column, geometries)
    units = {name: each.unit for name, each in numbers.items() if each.unit}
    deviations = {}
    for axis, each in numbers.items():
        if each.deviations is not None:
            deviations[axis] = name = _label_name(f"{axis}_sd", 0, columns, reserved)
            columns[name] = each.deviations
            headers[name] = f"{axis}_sd ({each.unit})" if each.unit else f"{axis}_sd"
    file = source.file if isinstance(source.file, Path) else None
    axes = frozenset(column.role.name for column in used)
    return Cases(
        columns, headers, units, problems, axes, tuple(warnings), table.name, file, deviations
    )
