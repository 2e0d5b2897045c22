"""A table of measured exit times."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from escape_core.numerics.error_control import Array
from sweeps.grid.axes import AXES
from sweeps.grid.columns import read_numbers, split_header, with_units_row
from sweeps.grid.errors import InputError
from sweeps.grid.names import canonical
from sweeps.grid.sweep import Sweep
from sweeps.grid.tables import Table, read_table

_TIME = replace(AXES["t"], name="time")
_HEADERS = dict.fromkeys(("time", "times", "t", "exit_time"), "time") | {"censored": "censored"}
_FLAGS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y"), True) | dict.fromkeys(
    ("0", "0.0", "0,0", "false", "no", "n", ""), False
)
_FEWEST_EXITS = 3


@dataclass(frozen=True)
class Data:
    times: Array  # in the sweep's unit of time
    censored: Array  # whether the particle was still inside then


def _role(header: str) -> str | None:
    name = canonical(split_header(header)[0])
    return _HEADERS.get(name, "censored" if name.startswith("cens") else None)


def _flags(table: Table, column: int) -> Array:
    entries = [entry.lower() for entry in table.columns[column].tolist()]
    for row, entry in enumerate(entries):
        if entry not in _FLAGS:
            raise InputError(
                f"{table.where(row, column)}: write 1 (still inside) or 0, not {entry!r:.30}"
            )
    return np.array([_FLAGS[entry] for entry in entries])


def read_times(path: Path, sweep: Sweep) -> Data:
    """A row that cannot be used is refused: leaving it out would bias the fit."""
    table = read_table(path, lambda header: _role(header) is not None, '"time (s)"')
    roles = [_role(header) for header in table.headers]
    if roles.count("time") != 1 or roles.count("censored") > 1:
        raise InputError(f"{table.name} needs one column 'time', and at most one 'censored'")
    for summary in table.summaries():
        raise InputError(f"{summary}. Delete that row, or change its label.")
    column = roles.index("time")
    table = with_units_row(table, {column: _TIME})
    found = read_numbers(table, {column: _TIME})[column]
    censored = (
        _flags(table, roles.index("censored"))
        if "censored" in roles
        else np.zeros(table.rows.size, bool)
    )
    if (wrong := np.flatnonzero(~((found.values > 0) & np.isfinite(found.values)))).size:
        where, entry = table.where(wrong[0], column), table.columns[column][wrong[0]]
        advice = ". For an exit within the first frame, give half a frame"
        raise InputError(
            f"{where}: a time must be a positive number, not {entry!r:.30}"
            + advice * bool(found.values[wrong[0]] == 0)
        )
    if np.sum(~censored) < _FEWEST_EXITS:
        raise InputError(f"{table.name} needs at least {_FEWEST_EXITS} times that are not censored")
    if not found.unit:
        return Data(found.values, censored)
    if sweep.scaling.system is None:
        raise InputError(f"{table.name} has times in {found.unit}, so the sweep needs [units]")
    return Data(found.values * sweep.scaling.system.factor("t", found.unit), censored)
