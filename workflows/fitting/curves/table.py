"""A table of curves: wide, long, or as ImageJ's Multi Measure writes it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from escape_core.geometry.parameters import Parameter
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows
from sweeps.grid.axes import AXES
from sweeps.reading import selection
from sweeps.reading.columns import Numbers, read_numbers
from sweeps.reading.errors import InputError
from sweeps.reading.headers import read_heading, split_header
from sweeps.reading.names import canonical, one_of
from sweeps.reading.selection import Column
from sweeps.reading.sources import TableSource
from sweeps.reading.tables import TEXT, Table, as_names, listed
from sweeps.reading.unit_names import plain
from sweeps.reading.workbooks import UNCOMPUTED

MOST_CURVES = 2000
_TIME = replace(AXES["t"], name="time")
_NAMES = {
    "time": ("time", "times", "t", "seconds", "elapsed_time"),
    "signal": ("signal", "intensity", "mean_intensity", "fluorescence", "brightness", "recovery"),
    "curve": ("curve", "cell", "cell_id", "curve_id", "roi", "replicate", "id"),
    "background": ("background", "bg", "bkg", "bkgd"),
    "reference": ("reference", "ref", "whole_cell"),
    "frame": ("frame", "slice"),
}
_WEAK_SIGNALS = ("value", "mean", "y")  # only where the table is known to be long
_MEAN_OF_ROI = re.compile(r"Mean(\d+)|Mean\((.+)\)|Mean", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(?<![^\W_])(mean|average|avg|median|sd|se|sem|std|stdev|error|deviation|ci|fit)(?![^\W_])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Recording:
    """One curve's rows, as they stand. Gaps are NaN."""

    name: str
    group: str
    times: Array  # in the table's unit, or frames from 0 on
    columns: Mapping[str, Array]  # the signal, and any background and reference


@dataclass(frozen=True)
class CurveTable:
    name: str
    recordings: list[Recording]
    time_unit: str
    is_in_frames: bool
    has_groups: bool
    account: str
    warnings: list[str] = field(default_factory=list)


def _time_named(name: str) -> Parameter | None:
    return _TIME if name in _NAMES["time"] else None


def _role(header: str) -> str:
    name = canonical(split_header(header)[0])
    if roi := _MEAN_OF_ROI.fullmatch(header):
        name = canonical(roi[2] or "")
    if read_heading(header, _time_named):
        return "time"
    return next((role for role, names in _NAMES.items() if name in names), "")


def _is_known(header: str) -> bool:
    header = header.strip()
    return _role(header) in ("time", "frame", "signal") or bool(_MEAN_OF_ROI.fullmatch(header))


def _roles(table: Table, source: TableSource) -> dict[str, int]:
    """The index of each column that has a meaning of its own."""
    named = {role: selection.index_of(table, header) for role, header in source.columns.items()}
    if len({*named.values()}) < len(named):
        raise InputError("curves.columns names one column twice: keep one")
    for role in _NAMES.keys() - named.keys():
        found = [
            i for i, x in enumerate(table.headers) if _role(x) == role and i not in named.values()
        ]
        if len(found) > 1 and role in ("time", "background", "reference"):
            raise InputError(
                f"{table.name} has several columns for the {role}. Choose one with columns = "
                f'{{ {role} = "…" }}, or give each curve its own in a long table.'
            )
        if len(found) == 1 or (found and role in ("curve", "frame")):
            named[role] = found[0]
    return named


def _numbers(
    table: Table, indices: Sequence[int], time: Column | None = None
) -> dict[int, Numbers]:
    """Read together, since one column may show the decimal mark of another."""
    columns = [Column(i, Parameter(name=str(i), meaning="signal"), "") for i in indices]
    read = read_numbers(table, [*columns, *filter(None, [time])], _time_named)
    return {time.index if time and name == "time" else int(name): x for name, x in read.items()}


def _is_numeric(table: Table, index: int) -> bool:
    entries = [
        each for each in table.columns[index].astype(TEXT).tolist() if each not in ("", "nan")
    ]
    return 2 * sum(bool(re.match(r"[-+−]?[.,]?\d", each)) for each in entries) > len(entries)


def _checked(table: Table, index: int, numbers: Numbers) -> Array:
    """A spreadsheet's error, such as #DIV/0!, is a gap too."""
    for row, entry in numbers.problems.items():
        if entry and not entry.startswith("#"):
            raise InputError(f"{table.where(row, index)}: {entry!r:.30} is no number")
    return np.where(np.isfinite(numbers.values), numbers.values, np.nan)


def _is_row_number(values: Array) -> bool:
    return values.size > 3 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _without_summaries(table: Table, signals: dict[int, Array]) -> dict[int, Array]:
    """A mean or an error is no further cell, and would make the intervals too narrow."""
    kept = {i: x for i, x in signals.items() if not _is_row_number(x)}
    kept = {i: x for i, x in kept.items() if not _SUMMARY.search(table.headers[i])} or kept
    if len(kept) < 3:
        return kept
    every = np.array(list(kept.values()))
    total, count = np.nansum(every, axis=0), np.sum(~np.isnan(every), axis=0)
    for index, values in kept.items():
        rows = ~np.isnan(values) & (count > 2)
        misses = np.abs(every - total / np.maximum(count, 1))[:, rows]
        own = np.abs(values - total / np.maximum(count, 1))[rows]
        if rows.sum() > 3 and own.max() < 0.02 * np.nanmedian(misses):
            return {i: x for i, x in kept.items() if i != index}
    return kept


def _signal_of_long(table: Table, roles: dict[str, int], times: Array) -> int | None:
    """None for a wide table."""
    repeats = np.unique(times[~np.isnan(times)]).size < np.count_nonzero(~np.isnan(times))
    if "signal" in roles:
        return roles["signal"]
    weak = [
        i for i, x in enumerate(table.headers) if canonical(split_header(x)[0]) in _WEAK_SIGNALS
    ]
    if "curve" in roles and len(weak) == 1 and (repeats or len(table.headers) == 3):
        return weak[0]
    if repeats and 2 * np.unique(times).size <= times.size + 1:
        raise InputError(
            f"the times in {table.name} repeat, as in a long table. Say what its columns hold, as "
            'in columns = { time = "…", signal = "…", curve = "…" }'
        )
    return None


def _labels(table: Table, index: int | None, what: str) -> Array:
    if index is None:
        return np.zeros(table.rows.size, TEXT)
    labels = as_names(table.columns[index])
    if (blank := np.flatnonzero(labels == "")).size:
        raise InputError(f"{table.where(blank[0], index)}: each row needs its {what}")
    return labels


def _opened(source: TableSource, by: str | None) -> tuple[Table, dict[str, int], Column | None]:
    keys = [role for role in _NAMES if role != "frame"]
    mapping = {one_of("key in curves.columns", n, keys): x for n, x in source.columns.items()}
    source = replace(source, columns=mapping)
    table = selection.open_table(source, _is_known, lambda _: 'time = "Time (s)"')
    roles = _roles(table, source)
    if by is not None and any(selection.is_like(header, by) for header in table.headers):
        index = selection.index_of(table, by)
        roles = {role: i for role, i in roles.items() if i != index} | {"group": index}
    for index, entries in enumerate(table.columns):
        if entries.dtype.kind == "T" and UNCOMPUTED in entries:
            selection.settled(table, [Column(index, _TIME, "")])  # which refuses it
    if "time" not in roles:
        return table, roles, None
    header = mapping.get("time", table.headers[roles["time"]])
    table, (time,) = selection.settled(table, [selection.mapped_column(table, _TIME, header)])
    return table, roles, time


@dataclass(frozen=True)
class _Sheet:
    table: Table
    roles: dict[str, int]
    numbers: dict[int, Numbers]  # of the columns that hold mostly numbers

    def values(self, index: int) -> Array:
        if index not in self.numbers:
            header = self.table.headers[index]
            raise InputError(f"{self.table.name}, column {header!r:.40}: it must hold numbers")
        return _checked(self.table, index, self.numbers[index])

    @cached_property
    def times(self) -> Array:
        if "time" in self.roles:
            return self.values(self.roles["time"])
        if "frame" not in self.roles:
            return np.arange(float(self.table.rows.size))
        frames = self.values(self.roles["frame"])
        return np.asarray(frames - np.nanmin(frames))

    @property
    def extras(self) -> dict[str, Array]:
        roles = self.roles.keys() & {"background", "reference"}
        return {role: self.values(self.roles[role]) for role in roles}

    def wide(self) -> tuple[list[Recording], set[int]]:
        """With the columns that need no word of having been left out."""
        headers = self.table.headers
        taken = {i for role, i in self.roles.items() if role not in ("curve", "group")}
        rest = [index for index in self.numbers if index not in taken]
        of_rois = [index for index in rest if _MEAN_OF_ROI.fullmatch(headers[index])]
        if of_rois and (
            "time" not in self.roles or headers[of_rois[0]].lower() != "mean"
        ):  # ImageJ's
            signals = {index: self.values(index) for index in of_rois}
            taken.update(range(len(headers)))
        else:
            signals = _without_summaries(self.table, {index: self.values(index) for index in rest})
        recordings = [
            Recording(headers[index], "", self.times, self.extras | {"signal": values})
            for index, values in signals.items()
        ]
        return recordings, taken | {*signals}

    def long(self) -> list[Recording]:
        """Two groups may use the same names for their curves."""
        table, roles = self.table, self.roles
        if "curve" in roles and not roles.keys() & {"time", "frame"}:
            raise InputError(f"{table.name} has no column 'time', only {listed(table.headers)}")
        columns = self.extras | {"signal": self.values(roles["signal"])}
        groups, names = (_labels(table, roles.get(role), role) for role in ("group", "curve"))
        pairs = np.column_stack([np.unique(x, return_inverse=True)[1] for x in (groups, names)])
        return [
            Recording(
                str(names[rows[0]]) or table.headers[roles["signal"]],
                str(groups[rows[0]]),
                self.times[rows],
                {role: values[rows] for role, values in columns.items()},
            )
            for rows in sorted(equal_rows(pairs), key=min)
        ]


def _about_lost_rows(table: Table, recordings: list[Recording], times: Array) -> Iterator[str]:
    if any(np.any(np.isnan(x.times) & ~np.isnan(x.columns["signal"])) for x in recordings):
        is_lost = np.isnan(times)
        yield (
            f"{is_lost.sum():,} rows of {table.name} have no time, and are left out. "
            f"The first is row {table.rows[is_lost.argmax()]}."
        )


def read_curve_table(source: TableSource, by: str | None) -> CurveTable:
    table, roles, time = _opened(source, by)
    for summary in table.summaries():
        raise InputError(f"{summary}. Delete that row, or change its label.")
    others = (index for index in range(len(table.headers)) if index != roles.get("time"))
    sheet = _Sheet(
        table, roles, _numbers(table, [i for i in others if _is_numeric(table, i)], time)
    )
    signal = _signal_of_long(table, roles, sheet.times)
    if signal is None:
        recordings, used = sheet.wide()
        roles = {role: index for role, index in roles.items() if role not in ("curve", "group")}
    else:
        roles["signal"] = signal
        recordings, used = sheet.long(), {*roles.values()}
    if not 0 < len(recordings) <= MOST_CURVES:
        count = f"{len(recordings):,} curves"
        raise InputError(f"{table.name} has {count}, and a fit takes 1 to {MOST_CURVES:,}")
    unit = sheet.numbers[time.index].unit if time else ""
    in_order = sorted(roles.items(), key=lambda item: item[1])
    parts = [f"{role} from {table.headers[index]!r:.60}" for role, index in in_order]
    if signal is None:
        parts.append(f"curves from {listed([each.name for each in recordings])}")
    account = f"Read {table.name}: {table.rows.size:,} rows, with {', '.join(parts)}."
    warnings = list(_about_lost_rows(table, recordings, sheet.times))
    if unused := [x for index, x in enumerate(table.headers) if index not in used and x]:
        account += f" Left out: {listed(unused)}."
        why = "hold no curve, or only a summary of the others" if signal is None else "are not used"
        warnings.append(f"These columns of {table.name} {why}: {listed(unused)}.")
    is_in_frames = time is None or plain(unit) in ("frame", "frames")
    return CurveTable(
        table.name, recordings, unit, is_in_frames, "group" in roles, account, warnings
    )
