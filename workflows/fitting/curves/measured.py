"""Curves as a fit takes them: timed from the bleach, normalised, and each with its geometry."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError
from sweeps.reading.selection import is_like
from sweeps.reading.tables import as_names, listed
from workflows.files.goal import Fit
from workflows.fitting.curves.table import CurveTable, Recording, read_curve_table
from workflows.fitting.groups import MOST_GROUPS, label_warnings
from workflows.fitting.model import row_dim

_FEWEST_POINTS = 5
_JUMP = 6.0  # times the usual change between two images
_NEAR_IMAGES = 10  # on each side of the bleach, which show how fast the reference fades


@dataclass(frozen=True)
class Curve:
    name: str
    group: str
    row: int  # among the sweep's cases or outlines
    times: Array  # ascending from 0 on, in the sweep's unit
    signal: Array
    before: float  # the mean signal before the bleach, or NaN
    kept: float = 1.0  # the share of the reference's signal that the bleach has left


@dataclass(frozen=True)
class MeasuredCurves:
    curves: list[Curve]
    account: str
    warnings: list[str]


def _in_order(recording: Recording, table: str) -> Recording:
    """Without its gaps."""
    rows = np.flatnonzero(~np.isnan(np.sum([recording.times, *recording.columns.values()], axis=0)))
    rows = rows[np.argsort(recording.times[rows], kind="stable")]
    times = recording.times[rows]
    if (twice := np.flatnonzero(np.diff(times) == 0)).size:
        raise InputError(
            f"in {table}, the curve {recording.name!r:.40} has the time {times[twice[0]]:g} twice. "
            'If those rows are of several curves, name their column: columns = { curve = "…" }. '
            'If several conditions use that name, add by = "…" to [fit].'
        )
    columns = {role: values[rows] for role, values in recording.columns.items()}
    return replace(recording, times=times, columns=columns)


def _bleach_in(recording: Recording) -> float:
    """The time of the first image after a jump that the curve then turns back from, or NaN."""
    signal = recording.columns["signal"]
    steps = np.diff(signal)
    if steps.size < _FEWEST_POINTS:
        return np.nan
    drift = np.sign(np.median(signal[-_FEWEST_POINTS:]) - signal[1:])  # from each image to the end
    at = int(np.argmax(np.abs(steps) * (np.sign(steps) != drift)))
    is_large = abs(steps[at]) > max(_JUMP * np.median(np.abs(steps)), 0.6 * np.ptp(signal))
    return (
        float(recording.times[at + 1]) if is_large and np.sign(steps[at]) != drift[at] else np.nan
    )


def _timed(table: CurveTable, asked: Fit, sweep: Sweep) -> tuple[list[Recording], str]:
    """From the bleach, in the sweep's unit; and a word on how."""
    factor = 1.0
    if table.is_in_frames:
        if not asked.frame:
            raise InputError(
                f'{table.name} has no column of times: name it with columns = {{ time = "…" }}, or '
                'add the time between two images to [fit], as frame = "0.5 s"'
            )
        factor = asked.frame
    elif table.time_unit:
        if sweep.scaling.system is None:
            raise InputError(
                f"{table.name} has times in {table.time_unit}, so the sweep needs [units]"
            )
        factor = sweep.scaling.system.factor("t", table.time_unit)
    recordings = [
        _in_order(replace(x, times=x.times * factor), table.name) for x in table.recordings
    ]
    unit = sweep.scaling.time_units(1, "")
    bleach, word = asked.bleach, ""
    steps = np.concatenate([np.diff(each.times) for each in recordings])
    if asked.frame and steps.size and not np.isclose(steps, asked.frame, rtol=0.1).any():
        raise InputError(
            f"{table.name} has times of its own, which frame contradicts: leave it out"
        )
    if bleach and all(np.all(each.times < bleach) for each in recordings):
        raise InputError(f"bleach, {bleach:g} {unit}, lies after the last time in {table.name}")
    if unit.strip("1") and not (table.time_unit or table.is_in_frames):
        word = f" Its times have no unit, and are taken as {unit}."
    jumps = np.array([_bleach_in(each) for each in recordings])
    if (
        bleach is None
        and (late := jumps[jumps > 0]).size
        and (table.is_in_frames or 2 * late.size >= jumps.size)
    ):
        bleach = float(np.sort(late)[late.size // 2])
        if not table.is_in_frames or np.ptp(late):
            span = " to ".join(dict.fromkeys(f"{x:g}" for x in (late.min(), late.max())))
            example = f"{bleach:.10g} {unit}".strip()
            raise InputError(
                f"the curves of {table.name} jump at t = {span} {unit}".rstrip()
                + ", and not at 0. "
                "Count the times from the first image after the bleach, or add that image's time "
                f'to [fit], as bleach = "{example}"'
            )
        word = f" The bleach is just before image {round(bleach / factor) + 1}."

    def shifted(times: Array) -> Array:
        return np.where(np.isclose(times, bleach or 0, rtol=1e-9, atol=0), 0, times - (bleach or 0))

    return [replace(each, times=shifted(each.times)) for each in recordings], word


def _step_in(reference: Array, is_after: Array) -> float:
    """The factor by which it drops at the bleach, apart from its fading from image to image."""
    image = np.arange(reference.size) - is_after.argmax()
    is_near = np.abs(image + 0.5) < _NEAR_IMAGES
    design = np.column_stack([is_after, np.ones(image.size), image])[is_near]
    return float(np.exp(np.linalg.lstsq(design, np.log(reference[is_near]))[0][0]))


def _normalised(recording: Recording, row: int, table: str) -> Curve:
    """Less the background, over the reference, and with 1 before the bleach if it has those."""
    times, columns = recording.times, recording.columns
    is_after = times >= 0
    signal = columns["signal"] - columns.get("background", 0)
    kept = 1.0
    if "reference" in columns:
        reference = columns["reference"] - columns.get("background", 0)
        if np.any(reference <= 0):
            raise InputError(
                f"in {table}, the reference of {recording.name!r:.40} is not above the background: "
                "are the two columns swapped?"
            )
        signal = signal / reference
        if not is_after.all():
            kept = _step_in(reference, is_after)
    before = signal[~is_after].mean() if not is_after.all() else np.nan
    return Curve(
        recording.name, recording.group, row, times[is_after], signal[is_after], before, kept
    )


def _spellings(name: str) -> list[str]:
    """ImageJ's Mean3 and Mean(cell 3) stand for the selections 3 and "cell 3"."""
    inner = re.fullmatch(r"Mean(?:(\d+)|\((.+)\))", name)
    return [
        " ".join(each.casefold().split())
        for each in (name, *(inner.groups() if inner else ()))
        if each
    ]


def _rows_of(recordings: Sequence[Recording], sweep: Sweep, by: str | None) -> list[int]:
    """By any column of the cases, or by the outlines, whose entries name the curves."""
    dim = row_dim(sweep)
    if dim is None:
        return [0] * len(recordings)
    columns = dict(sweep.cases.columns) if sweep.cases else {dim: sweep.grid[dim]}
    groups = _groups_in_cases(sweep, by) if any(each.group for each in recordings) else None
    best: list[int] = []
    for name, column in columns.items():
        if column.dtype.kind == "f" and name in sweep.axes:
            continue
        keys = [
            (str(groups[row]) if groups is not None else "", _spellings(entry or "?")[0])
            for row, entry in enumerate(as_names(column).tolist())
        ]
        rows = {key: row for row, key in enumerate(keys) if keys.count(key) == 1}
        own = (
            [(each.group * (groups is not None), x) for x in _spellings(each.name)]
            for each in recordings
        )
        found = [next((rows[key] for key in tried if key in rows), -1) for tried in own]
        if not best or found.count(-1) < best.count(-1):
            best = found
    if not best or -1 in best:
        missing = [
            x.name
            for x, row in zip(recordings, best or [-1] * len(recordings), strict=True)
            if row < 0
        ]
        where = (
            "Give the cases a column with the curves' names"
            if sweep.cases
            else (f"Name each after its outline: {listed(sweep.grid[dim].tolist())}")
        )
        raise InputError(f"no single {dim} is named for the curves {listed(missing)}. {where}")
    for each, row in zip(recordings, best, strict=True):
        if sweep.cases and (problem := sweep.cases.problems[row]):
            raise InputError(f"the case of the curve {each.name!r:.40} cannot be used: {problem}")
    return best


def _groups_in_cases(sweep: Sweep, by: str | None) -> Array | None:
    names = [name for name, header in sweep.headers.items() if by and is_like(header, by)]
    return as_names(sweep.cases.columns[names[0]]) if sweep.cases and names else None


def _with_groups(curves: list[Curve], sweep: Sweep, by: str, table: str) -> list[Curve]:
    if (groups := _groups_in_cases(sweep, by)) is None:
        raise InputError(
            f"by needs a column {by!r:.40}, in a long table of curves or in the cases, "
            f"and {table} has none"
        )
    if blank := [each.name for each in curves if not groups[each.row]]:
        raise InputError(f"the cases give no {by} for the curves {listed(blank)}")
    return [replace(each, group=str(groups[each.row])) for each in curves]


def read_curves(asked: Fit, sweep: Sweep) -> MeasuredCurves:
    table = read_curve_table(asked.source, asked.by)
    recordings, word = _timed(table, asked, sweep)
    warnings = list(table.warnings)
    fewest = _FEWEST_POINTS + len(asked.free)
    after = [each.columns["signal"][each.times >= 0] for each in recordings]
    is_usable = [each.size >= fewest and bool(np.ptp(each)) for each in after]
    if left_out := [x.name for x, usable in zip(recordings, is_usable, strict=True) if not usable]:
        why = f"{listed(left_out)}: a curve must change, and have {fewest} values after the bleach"
        if not any(is_usable):
            raise InputError(f"{table.name} has no curve to fit, in {why}")
        warnings.append(f"Left out of {table.name} are {why}.")
    recordings = list(compress(recordings, is_usable))
    rows = _rows_of(recordings, sweep, asked.by)
    curves = [_normalised(*each, table.name) for each in zip(recordings, rows, strict=True)]
    if asked.by is not None and not table.has_groups:
        curves = _with_groups(curves, sweep, asked.by, table.name)
    labels = dict.fromkeys(each.group for each in curves)
    if len(labels) > MOST_GROUPS:
        raise InputError(
            f"the column {asked.by!r} has {len(labels):,} values, and by takes {MOST_GROUPS}"
        )
    return MeasuredCurves(curves, table.account + word, [*warnings, *label_warnings(labels)])
