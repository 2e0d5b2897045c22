"""A table of measured exit times."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from escape_core.geometry.parameters import Parameter
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, QUESTION_AXES
from sweeps.grid.cases import Cases
from sweeps.grid.sweep import Sweep
from sweeps.reading import selection
from sweeps.reading.columns import read_numbers
from sweeps.reading.errors import InputError
from sweeps.reading.flags import (
    CENSORED,
    EVENT,
    censored_by_times,
    flag_role,
    has_unclear_coding,
    holds_flags,
    read_censored,
)
from sweeps.reading.headers import read_heading
from sweeps.reading.names import one_of
from sweeps.reading.selection import Column
from sweeps.reading.sources import TableSource
from sweeps.reading.tables import TEXT, Table, as_names, listed
from workflows.fitting.groups import MOST_GROUPS, label_warnings

_TIME = replace(AXES["t"], name="time")
_FLAGS = {"censored": CENSORED, "event": EVENT, "status": EVENT, "observed": EVENT}
_EXTRAS = {
    "entry": replace(AXES["t"], name="entry"),
    "count": Parameter(name="count", meaning="count", limits=(0, 1e12), whole=True),
}
_TIME_NAMES = ("time", "times", "t", "exit_time")
_DURATION_NAMES = ("duration", "track_duration")  # read where no column is a time
_START_NAMES = ("r", "r_frac", "theta", "azimuth")
_FEWEST_EXITS = 3
_FEW_VALUES = 12  # of a column that may tell conditions apart


@dataclass(frozen=True)
class MeasuredTimes:
    """Arrays are over the rows, and times in the sweep's unit."""

    times: Array
    censored: Array  # whether the particle was still inside then
    entries: Array  # when watching began
    counts: Array
    rows: Array  # in the table, and so in the sweep's cases if it has any
    groups: Array  # labels; all empty without `by`
    frame: float = 0.0  # an exit happened in the frame that ends at its time
    account: str = ""  # what was read
    warnings: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    def take(self, rows: Array) -> "MeasuredTimes":
        arrays = {name: x[rows] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def by_group(self) -> dict[str, "MeasuredTimes"]:
        """In the order in which the labels first appear."""
        labels = dict.fromkeys(self.groups.tolist())
        return {label: self.take(self.groups == label) for label in labels}


def _time_named(name: str) -> Parameter | None:
    return _TIME if name in _TIME_NAMES else None


def _time_or_duration_named(name: str) -> Parameter | None:
    return _TIME if name in _TIME_NAMES + _DURATION_NAMES else None


def _axis_named(name: str) -> Parameter | None:
    axis = AXES.get(name)
    if axis is None or axis.is_text or name == "case":
        return None
    return axis if name in _START_NAMES or name not in QUESTION_AXES else None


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


def _mapped(
    table: Table, source: TableSource, roles: Callable[[str], Parameter | None]
) -> list[Column]:
    named = ((roles(name), header) for name, header in source.columns.items())
    return [selection.mapped_column(table, role, header) for role, header in named if role]


def _flag_columns(table: Table, source: TableSource) -> list[Column]:
    roles = enumerate(map(flag_role, table.headers))
    named = [Column(index, role, "") for index, role in roles if role]
    named = [each for each in named if holds_flags(table, each)]
    clear = [each for each in named if not has_unclear_coding(table, each)]
    return _mapped(table, source, _FLAGS.get) or clear or named


@dataclass(frozen=True)
class _Sheet:
    """A table, and what its columns hold."""

    table: Table
    time: Column
    flags: list[Column]
    extras: dict[str, Column]
    axes: list[Column]
    names_flags: bool  # whether `columns` does


def _open(source: TableSource, is_used: Callable[[str], bool]) -> _Sheet:
    """``is_used`` says of an axis whether a column may set it."""
    axes = [name for name in AXES if _axis_named(name)]
    names = ["time", *_FLAGS, *_EXTRAS, *axes]
    mapping = {one_of("key in times.columns", n, names): x for n, x in source.columns.items()}
    source = replace(source, columns=mapping)
    table = selection.open_table(source, _is_known, lambda _: 'time = "Lifetime (s)"')
    (time,) = _time_columns(table, source)
    flags = _flag_columns(table, source)
    others = _mapped(table, source, _EXTRAS.get) + _mapped(table, source, _axis_named)
    named = selection.named_columns(table, _EXTRAS.get)
    if not source.columns:
        named += selection.named_columns(table, _axis_named)
    taken = {each.index for each in (time, *flags, *others)}
    others += [x for x in named if x.index not in taken and x.role.name not in source.columns]
    others = [each for each in others if each.role.name in _EXTRAS or is_used(each.role.name)]
    selection.check_distinct(table, [time, *others])
    table, (time, *rest) = selection.settled(table, [time, *flags, *others])
    for summary in table.summaries():
        raise InputError(f"{summary}. Delete that row, or change its label.")
    others = rest[len(flags) :]
    extras = {each.role.name: each for each in others if each.role.name in _EXTRAS}
    own_axes = [each for each in others if each.role.name in AXES]
    return _Sheet(table, time, rest[: len(flags)], extras, own_axes, bool(_FLAGS.keys() & mapping))


def _refuse_rows(table: Table, column: Column, is_wrong: Array, rule: str, hint: str = "") -> None:
    """Leaving such a row out would bias the fit."""
    if (wrong := np.flatnonzero(is_wrong)).size:
        entry = table.columns[column.index][wrong[0]]
        raise InputError(f"{table.where(wrong[0], column.index)}: {rule}, not {entry!r:.30}{hint}")


def cases_in_rows(source: TableSource, is_used: Callable[[str], bool]) -> Cases | None:
    """The columns that name axes, which give each time a parameter set of its own."""
    sheet = _open(source, is_used)
    if not sheet.axes:
        return None
    table = sheet.table
    numbers = read_numbers(table, sheet.axes, _axis_named)
    for column in sheet.axes:
        for is_wrong, rule in column.role.rules():
            _refuse_rows(table, column, is_wrong(numbers[column.role.name].values), rule)
    return Cases(
        {name: each.values for name, each in numbers.items()},
        {column.role.name: table.headers[column.index] for column in sheet.axes},
        {name: each.unit for name, each in numbers.items() if each.unit},
        np.zeros(table.rows.size, TEXT),
        frozenset(numbers),
    )


def _censored(table: Table, columns: list[Column], times: Array, *, is_named: bool) -> Array:
    """``is_named`` says whether the user has said what the columns hold."""

    def read(column: Column) -> Array:
        if not is_named and has_unclear_coding(table, column):
            return censored_by_times(table, column, times)
        return read_censored(table, column)

    if not columns:
        return np.zeros(table.rows.size, bool)
    censored = read(columns[0])
    for other in columns[1:]:
        differs = read(other) != censored
        if differs.any():
            raise InputError(
                f"{table.where(int(differs.argmax()), other.index)}: this contradicts the column "
                f"{table.headers[columns[0].index]!r:.40}. Keep one, or choose with columns."
            )
    return censored


def _in_time_unit(table: Table, times: Array, unit: str, sweep: Sweep) -> Array:
    if not unit:
        return times
    if sweep.scaling.system is None:
        raise InputError(f"{table.name} has times in {unit}, so the sweep needs [units]")
    return times * sweep.scaling.system.factor("t", unit)


def _labels(table: Table, by: str | None) -> Array:
    if by is None:
        return np.zeros(table.rows.size, TEXT)
    index = selection.index_of(table, by)
    labels = as_names(table.columns[index])
    _refuse_rows(table, Column(index, _TIME, ""), labels == "", "each row needs its group")
    distinct = list(dict.fromkeys(labels.tolist()))
    if len(distinct) > MOST_GROUPS:
        raise InputError(
            f"the column {by!r} has {len(distinct):,} values, and by takes {MOST_GROUPS}"
        )
    return labels


def _about_unused(
    table: Table, unused: list[int], *, has_flags: bool, by: str | None
) -> Iterator[str]:
    warning = f"The fit does not use these columns of {table.name}: "
    warning += f"{listed([table.headers[index] for index in unused])}."
    if not has_flags:
        warning += (
            " Every time counts as an exit. If a column marks those that are none, "
            "name it 'censored'."
        )
    yield warning
    for index in unused if by is None else ():
        values = np.unique(table.columns[index]).tolist()
        is_text = any(character.isalpha() for value in values for character in str(value))
        if is_text and 1 < len(values) <= min(_FEW_VALUES, table.rows.size // 2):
            yield (
                f"The rows are pooled, though {table.headers[index]!r} has {len(values)} values. "
                f'To compare them, add by = "{table.headers[index]}" to [fit].'
            )


def _check_exits(data: MeasuredTimes, name: str) -> None:
    for label, group in data.by_group().items() if data.times.size else [("", data)]:
        if group.counts[~group.censored].sum() < _FEWEST_EXITS:
            where = f"the group {label!r} of {name}" if label else name
            raise InputError(f"{where} needs at least {_FEWEST_EXITS} times that are not censored")


def _about_late_exits(data: MeasuredTimes, name: str) -> Iterator[str]:
    for label, group in data.by_group().items():
        if np.all(group.times[~group.censored] == group.times.max()):
            where = f"the group {label!r} of {name}" if label else name
            yield (
                f"Every exit in {where} falls at the largest time, as censored times do. "
                "Is the censoring coded the other way round?"
            )


def _is_a_curve(table: Table, time: Column, times: Array) -> bool:
    """Whether a clock runs down the rows, beside a column that changes little from row to row."""
    steps = np.diff(times[~np.isnan(times)])
    is_regular = (steps[1:] > 0) & (np.abs(np.diff(steps)) <= 0.25 * steps[1:])
    if steps.size < 7 or is_regular.mean() < 0.7:
        return False
    signal = Parameter(name="signal", meaning="signal")
    for index in {*range(len(table.headers))} - {time.index}:
        with suppress(InputError):
            values = read_numbers(table, [Column(index, signal, "")], _axis_named)["signal"].values
            changes = np.diff(values := values[np.isfinite(values)])
            if np.unique(changes.round(12)).size > 4 and changes.var() < 1.5 * values.var():
                return True
    return False


def read_times(
    source: TableSource, sweep: Sweep, *, by: str | None = None, frame: float = 0.0
) -> MeasuredTimes:
    """A row that cannot be used is refused."""
    sheet = _open(source, lambda name: name in sweep.headers)
    table = sheet.table
    numbers = read_numbers(table, [sheet.time, *sheet.extras.values()], _time_or_duration_named)
    given = numbers["time"].values
    if not (sheet.flags or sheet.extras) and _is_a_curve(table, sheet.time, given):
        raise InputError(
            f"{table.name} holds a signal at regular times, and not the times at which particles "
            "left. To fit such a curve, write curves in place of times."
        )
    _refuse_rows(
        table, sheet.time, ~(np.isfinite(given) & (given >= 0)), "a time must be a positive number"
    )
    if not frame:
        hint = '. For times that are read off a film, add frame = "…" to [fit]'
        _refuse_rows(table, sheet.time, given == 0, "a time must be a positive number", hint)
    censored = _censored(table, sheet.flags, given, is_named=sheet.names_flags)
    times = _in_time_unit(table, given, numbers["time"].unit, sweep)
    warnings = []
    if (at_once := (times == 0) & ~censored).any():
        times = np.where(at_once, frame, times)
        warnings.append(
            f"{at_once.sum():,} times of 0 count as exits in the first frame. If every time is the "
            "last frame before the exit, add one frame to all."
        )

    units = {"time": numbers["time"].unit or sweep.scaling.time_units(1, "")}
    entries = np.zeros(times.size)
    counts = np.ones(times.size)
    if column := sheet.extras.get("entry"):
        units["entry"] = numbers["entry"].unit or numbers["time"].unit
        entries = _in_time_unit(table, numbers["entry"].values, units["entry"], sweep)
        is_in_order = (entries >= 0) & ((entries < times) | (censored & (entries == times)))
        _refuse_rows(table, column, ~is_in_order, "entry must be from 0 to before the row's time")
    if column := sheet.extras.get("count"):
        counts = numbers["count"].values
        for is_wrong, rule in column.role.rules():
            _refuse_rows(table, column, is_wrong(counts), rule)
    labels = _labels(table, by)
    warnings += label_warnings(dict.fromkeys(labels.tolist()))

    columns = [sheet.time, *sheet.flags, *sheet.extras.values(), *sheet.axes]
    used = {x.role.name: (table.headers[x.index], units.get(x.role.name, x.unit)) for x in columns}
    indices = {each.index for each in columns}
    if by is not None:
        indices.add(index := selection.index_of(table, by))
        used["the groups"] = (table.headers[index], "")
    account = selection.account(table.name, times.size, used)
    if unused := [index for index in range(len(table.headers)) if index not in indices]:
        account += f" Left out: {listed([table.headers[index] for index in unused])}."
        warnings += _about_unused(table, unused, has_flags=bool(sheet.flags), by=by)
    if sheet.flags:
        account += f" Censored: {counts[censored].sum():,.0f}."
    rows = np.arange(times.size)
    data = MeasuredTimes(times, censored, entries, counts, rows, labels, frame, account, warnings)
    data = data.take(counts > 0)
    _check_exits(data, table.name)
    warnings += _about_late_exits(data, table.name)
    return data
