"""A table of measured exit times."""

from dataclasses import dataclass, field, replace

import numpy as np

from escape_core.geometry.parameters import Parameter
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES
from sweeps.grid.sweep import Sweep
from sweeps.reading import selection
from sweeps.reading.columns import read_numbers
from sweeps.reading.errors import InputError
from sweeps.reading.flags import CENSORED, EVENT, flag_role, holds_flags, read_censored
from sweeps.reading.headers import read_heading
from sweeps.reading.names import one_of
from sweeps.reading.selection import Column
from sweeps.reading.sources import TableSource
from sweeps.reading.tables import Table, listed

_TIME = replace(AXES["t"], name="time")
_ROLES = {"time": _TIME, "censored": CENSORED, "event": EVENT, "status": EVENT, "observed": EVENT}
_TIME_NAMES = ("time", "times", "t", "exit_time")
_DURATION_NAMES = ("duration", "track_duration")  # read where no column is a time
_FEWEST_EXITS = 3


@dataclass(frozen=True)
class Data:
    times: Array  # in the sweep's unit of time
    censored: Array  # whether the particle was still inside then
    account: str = ""  # what was read
    warnings: list[str] = field(default_factory=list)


def _time_named(name: str) -> Parameter | None:
    return _TIME if name in _TIME_NAMES else None


def _time_or_duration_named(name: str) -> Parameter | None:
    return _TIME if name in _TIME_NAMES + _DURATION_NAMES else None


def _is_known(header: str) -> bool:
    return bool(read_heading(header, _time_or_duration_named) or flag_role(header))


def _time_columns(table: Table, source: TableSource) -> list[Column]:
    if "time" in source.columns:
        return [selection.mapped_column(table, _TIME, source.columns["time"])]
    columns = selection.named_columns(table, _time_named)
    columns = columns or selection.named_columns(table, _time_or_duration_named)
    if not columns:
        raise InputError(
            f"{table.name} has no column 'time', only {listed(table.headers)}. "
            'Say which it is, as in times = { file = "…", columns = { time = "…" } }'
        )
    selection.check_distinct(table, columns)
    return columns


def _flag_columns(table: Table, source: TableSource) -> list[Column]:
    mapped = [
        selection.mapped_column(table, _ROLES[name], header)
        for name, header in source.columns.items()
        if name != "time"
    ]
    roles = enumerate(map(flag_role, table.headers))
    named = [Column(index, role, "") for index, role in roles if role]
    return mapped or [column for column in named if holds_flags(table, column)]


def _censored(table: Table, columns: list[Column]) -> Array:
    if not columns:
        return np.zeros(table.rows.size, bool)
    censored = read_censored(table, columns[0])
    for other in columns[1:]:
        differs = read_censored(table, other) != censored
        if differs.any():
            raise InputError(
                f"{table.where(int(differs.argmax()), other.index)}: this contradicts the column "
                f"{table.headers[columns[0].index]!r:.40}. Keep one, or choose with columns."
            )
    return censored


def _check_positive(table: Table, column: Column, times: Array) -> None:
    wrong = np.flatnonzero(~((times > 0) & np.isfinite(times)))
    if not wrong.size:
        return
    row = wrong[0]
    entry = table.columns[column.index][row]
    message = (
        f"{table.where(row, column.index)}: a time must be a positive number, not {entry!r:.30}"
    )
    if times[row] == 0:
        message += ". For an exit within the first frame, give half a frame"
    raise InputError(message)


def _in_time_unit(table: Table, times: Array, unit: str, sweep: Sweep) -> Array:
    if not unit:
        return times
    if sweep.scaling.system is None:
        raise InputError(f"{table.name} has times in {unit}, so the sweep needs [units]")
    return times * sweep.scaling.system.factor("t", unit)


def read_times(source: TableSource, sweep: Sweep) -> Data:
    """A row that cannot be used is refused: leaving it out would bias the fit."""
    for name in source.columns:
        one_of("key in times.columns", name, _ROLES)
    table = selection.open_table(source, _is_known, 'time = "Lifetime (s)"')
    columns = _time_columns(table, source) + _flag_columns(table, source)
    table, (time, *flags) = selection.settled(table, columns)
    for summary in table.summaries():
        raise InputError(f"{summary}. Delete that row, or change its label.")
    numbers = read_numbers(table, [time], _time_or_duration_named)["time"]
    censored = _censored(table, flags)
    _check_positive(table, time, numbers.values)
    if np.sum(~censored) < _FEWEST_EXITS:
        raise InputError(f"{table.name} needs at least {_FEWEST_EXITS} times that are not censored")
    times = _in_time_unit(table, numbers.values, numbers.unit, sweep)

    used = {"time": (table.headers[time.index], numbers.unit or sweep.scaling.time_units(1, ""))}
    used |= {each.role.name: (table.headers[each.index], "") for each in flags}
    account = selection.account(table.name, times.size, used)
    indices = {each.index for each in columns}
    unused = [header for index, header in enumerate(table.headers) if index not in indices]
    if not unused:
        return Data(times, censored, account)
    warning = f"The fit does not use these columns of {table.name}: {listed(unused)}."
    if not flags:
        warning += (
            " Every time counts as an exit. If a column marks those that are none, "
            "name it 'censored'."
        )
    return Data(times, censored, f"{account} Left out: {listed(unused)}.", [warning])
