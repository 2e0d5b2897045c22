"""A table of cases: a row a cell, with some axes as its columns and the rest as labels."""

import difflib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from escape_core.numerics.error_control import Array
from sweeps.grid.axes import AXES, typed_axes
from sweeps.grid.columns import as_labels, read_numbers, split_header, with_units_row
from sweeps.grid.errors import InputError
from sweeps.grid.names import canonical
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.tables import TEXT, Table, read_table
from sweeps.grid.typed_values import axis_faults
from sweeps.grid.unit_names import conversion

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
_NEAR = ("core", "pore", "diameter", "radius", "width", "diffusion", "drift", "eps", "kappa")


@dataclass(frozen=True)
class Cases:
    """Columns by the name of their coordinate, in the table's own order."""

    columns: Mapping[str, Array]
    headers: Mapping[str, str]
    units: Mapping[str, str]
    problems: Array  # why a row cannot be used, or ""
    warnings: tuple[str, ...] = field(default=(), compare=False)

    def __len__(self) -> int:
        return self.problems.size

    @property
    def axes(self) -> dict[str, Array]:
        return {name: values for name, values in self.columns.items() if name in AXES}

    def take(self, rows: slice) -> "Cases":
        return replace(
            self,
            columns={n: x[rows] for n, x in self.columns.items()},
            problems=self.problems[rows],
        )


def _axis_and_unit(header: str) -> tuple[str | None, str]:
    """Also for "width_nm" and "width nm"."""
    name, unit = split_header(header)
    if canonical(name) in AXES and canonical(name) != "case":
        return canonical(name), unit
    found = re.fullmatch(r"(.+?)[\s_]+([^\s_]+)", name)
    if (
        found
        and not unit
        and canonical(found[1]) in typed_axes()
        and re.fullmatch(r"[nµμumc]?[ms](\W?[2²]?/m?s)?", found[2])
    ):
        return canonical(found[1]), found[2]
    return None, unit


def _label_name(header: str, position: int, taken: Mapping[str, Any]) -> str:
    """One that Zarr and NetCDF take, and that no variable of a store has."""
    name = re.sub(r"\W+", "_", header).strip("_")[:60] or f"column_{position + 1}"
    stem = re.sub(r"(_opt|_found)?(_error)?$", "", name)
    reserved = (
        stem in AXES
        or stem in QUANTITIES
        or stem in _RESERVED
        or name.startswith(("eps_", "gain_", "jump_", "threshold_"))
    )
    name = f"{name}_label" if reserved or name.endswith("_unit") else name
    while name.lower() in map(str.lower, taken):
        name += "_"
    return name


def _doubts(header: str) -> Iterator[str]:
    name, unit = split_header(header)
    words = [
        *(axis for axis in typed_axes() if not re.search(r"\d\d|[3-9]", axis)),
        "radius",
        "epsilon",
    ]
    close = difflib.get_close_matches(canonical(name), words, n=1, cutoff=0.75)
    if (
        close
        or any(word in canonical(name).split("_") for word in _NEAR)
        or (unit and conversion(unit, "m"))
    ):
        advice = (
            f"Did you mean '{close[0]}'?" if close else "The axes include radius, width, r_c and D."
        )
        yield f"the column {header!r:.50} is not an axis, and is kept only as a label. {advice}"


def _choices(table: Table, index: int, axis: str) -> tuple[Array, dict[int, str]]:
    entries = table.columns[index].astype(TEXT).tolist()
    names = {entry: canonical(entry) for entry in set(entries)}
    known = AXES[axis].choices or ()
    problems = {row: entry for row, entry in enumerate(entries) if names[entry] not in known}
    return np.array(
        [names[entry] if names[entry] in known else "" for entry in entries], TEXT
    ), problems


def read_cases(source: Any) -> Cases:
    table = read_table(
        source, lambda header: _axis_and_unit(header)[0] is not None, '"width (nm)" or "eps"'
    )
    named = {
        j: axis for j, header in enumerate(table.headers) if (axis := _axis_and_unit(header)[0])
    }
    for axis in named.values():
        if len(twice := [table.headers[j] for j in named if named[j] == axis]) > 1:
            raise InputError(
                f"{table.name} gives {axis} twice, as {twice[0]!r} and {twice[1]!r}: keep one"
            )
    numeric = {j: AXES[axis] for j, axis in named.items() if AXES[axis].choices is None}
    table = with_units_row(table, numeric)
    explicit = [
        h
        if j not in named or split_header(h)[1] or not (unit := _axis_and_unit(h)[1])
        else f"{named[j]} ({unit})"
        for j, h in enumerate(table.headers)
    ]
    numbers = read_numbers(replace(table, headers=explicit), numeric)

    columns, headers = dict[str, Array](), {}
    warnings = [f"{each}, and is run as a case." for each in table.summaries()]
    problems = np.zeros(table.rows.size, TEXT)
    for j, header in enumerate(table.headers):
        name = named.get(j) or _label_name(header, j, columns)
        headers[name] = header
        if j not in named:
            columns[name] = as_labels(table.columns[j])
            warnings += _doubts(header)
            continue
        columns[name], wrong = (
            (numbers[j].values, numbers[j].problems) if j in numeric else _choices(table, j, name)
        )
        for row, entry in wrong.items():
            problems[row] = problems[row] or (
                f"{name} cannot be {entry!r:.60}" if entry else f"{name} is missing"
            )
        for broken, message in axis_faults(AXES[name], columns[name]) if j in numeric else ():
            problems[broken & (problems == "")] = message.removeprefix("units: ")
    units = {named[j]: each.unit for j, each in numbers.items() if each.unit}
    return Cases(columns, headers, units, problems, tuple(warnings))
