"""Synthetic exit times for a workflow, as an experiment would record them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from escape_core import solve
from escape_core.geometry.base import GEOMETRIES
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES, check_angle_is_allowed, read_axis
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import is_vectorised, sampled
from sweeps.reading.errors import InputError
from sweeps.reading.names import one_of
from sweeps.reading.unit_names import conversion
from sweeps.storage.location import Address
from sweeps.storage.tidy import write_rows
from sweeps.storage.workbook import MOST_ROWS, write_sheets
from workflows.files.goal import read_duration
from workflows.files.workflow import load
from workflows.single.point import geometry_of, start_of

_RTOL = 1e-6  # in probability: far below what a million times could show
_SLOW_RTOL = 1e-4
_MOST_CONDITIONS = 10_000


def _with_settings(sweep: Sweep, settings: Sequence[str]) -> Sweep:
    given: dict[str, list[str]] = {}
    for setting in settings:
        name, _, value = setting.partition("=")
        axes = [axis for axis in sweep.grid if not AXES[axis].is_text and axis != CASE]
        given.setdefault(one_of("axis of this workflow", name.strip(), axes), []).append(value)
    changed = sweep.part({})
    for axis, texts in given.items():
        check_angle_is_allowed(axis, texts, sweep.geometries)
        values, unit = read_axis(axis, texts if len(texts) > 1 else texts[0])
        own = sweep.scaling.typed.get(axis, "")
        if (factor := 1 if unit == own else unit and own and conversion(unit, own)) in (None, ""):
            wanted = f"a unit like {own}" if own else "no unit"
            raise InputError(f"--set {axis} must have {wanted}, as it has in the workflow")
        changed.grid[axis] = np.asarray(values * float(factor))
    return changed


def _times(condition: Sweep, count: int, rng: np.random.Generator) -> Array:
    question = condition.asking(["quantile" if condition.has_start else "global_quantile"])
    for _, chosen in sampled(question):
        if chosen.reason[0]:
            raise ValueError(chosen.reason[0])
    geometry = geometry_of(condition.grid, condition.scaling)
    start: dict[str, Any] = start_of(condition)
    if "r_frac" in start and (frame := geometry.frame(geometry.parameter_sets())):
        start["r"] = float(frame.radii(start.pop("r_frac")))
    solution = solve(
        geometry, rtol=max(condition.rtol, _RTOL if is_vectorised(question) else _SLOW_RTOL)
    )
    times = solution.sample(count, rng=rng, **start)
    if not np.all(times > 0):
        raise ValueError("the start lies outside the domain, or on an exit")
    return np.asarray(times * condition.time_scale)


def _filmed(times: Array, until: float, frame: float) -> tuple[Array, Array]:
    """The recorded times, and which of them are censored."""
    if frame:
        times = np.ceil(times / frame) * frame
        until = np.floor(until / frame + 1e-9) * frame
    return np.minimum(times, until), times > until * (1 + 1e-12)


def _named(condition: Sweep, axis: str) -> str:
    value = condition.grid[axis].item()
    unit = condition.scaling.unit(axis)
    if isinstance(value, str):
        return value
    return f"{axis} = {value:.10g}" + ("" if unit in ("1", "rad") else f" {unit}")


def _conditions(sweep: Sweep) -> Iterator[tuple[str, Sweep]]:
    dims = [d for d in sweep.sizes if d not in QUESTION_AXES or d in sweep.start_axes]
    fixed = dict.fromkeys(sweep.sizes, 0)
    for index in np.ndindex(*(sweep.sizes[dim] for dim in dims)):
        place = dict(zip(dims, index, strict=True))
        condition = sweep.at(fixed | place)
        if sweep.cases and (problem := sweep.cases.problems[place[CASE]]):
            raise InputError(f"case {place[CASE]} cannot be drawn: {problem}")
        yield ", ".join(_named(condition, dim) for dim in dims), condition


def _header(sweep: Sweep, name: str, axis: str) -> str:
    unit = sweep.scaling.time_units(1) if axis == "t" else sweep.scaling.unit(axis)
    return name if unit in ("1", "rad") else f"{name} ({unit})"


def write_sample(
    source: Address,
    path: Path,
    count: int,
    settings: Sequence[str],
    until: str | None,
    frame: str | None,
    seed: int,
) -> str:
    """Returns what was written, in words."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path} must end in .csv or .xlsx")
    if path.exists():
        raise InputError(f"{path} exists and was left as it is: name another file with -o")
    workflow = load(source)
    fit = workflow.fit
    sweep = _with_settings(workflow.sweep, settings)
    end = read_duration(sweep, "--until", until) if until else np.inf
    step = read_duration(sweep, "--frame", frame) if frame else getattr(fit, "frame", 0.0)
    if end < step:
        raise InputError("--until must be at least one frame")
    total = int(
        np.prod(
            [n for d, n in sweep.sizes.items() if d not in QUESTION_AXES or d in sweep.start_axes]
        )
    )
    if total > _MOST_CONDITIONS or total * count > MOST_ROWS:
        raise InputError(
            f"that is {total:,} conditions of {count:,} times, and the limits are "
            f"{_MOST_CONDITIONS:,} and {MOST_ROWS:,} in all: fix an axis with --set"
        )
    # What varies and is no unknown of the fit is recorded, so that each time keeps its own values.
    known = [
        axis
        for axis in sweep.axes
        if sweep.dim_of(axis) in sweep.sizes
        and sweep.axes[axis].ndim
        and sweep.axes[axis].dtype.kind == "f"
        and (axis not in QUESTION_AXES or axis in sweep.start_axes)
        and axis not in getattr(fit, "free", ())
    ]
    labels = [getattr(fit, "by", None) or "condition"] if total > 1 else []
    rows: list[list[Any]] = [[_header(sweep, "time", "t"), "censored", *labels]]
    rows[0] += [_header(sweep, axis, axis) for axis in known]
    rng = np.random.default_rng(seed)
    for label, condition in _conditions(sweep):
        try:
            times, censored = _filmed(_times(condition, count, rng), end, step)
        except ValueError as error:
            raise InputError(f"{label}: {error}" if label else str(error)) from None
        same = [*([label] if labels else []), *(condition.grid[axis].item() for axis in known)]
        rows += [
            [float(f"{t:.10g}"), int(flag), *same] for t, flag in zip(times, censored, strict=True)
        ]
    if path.suffix.lower() == ".csv":
        write_rows(path, rows)
    else:
        write_sheets(path, {"times": rows})
    lost = sum(row[1] for row in rows[1:])
    each = f" in {total:,} conditions" if total > 1 else ""
    shapes = " or ".join(f"{GEOMETRIES[name].dimension}D {name}" for name in sweep.geometries)
    return (
        f"Wrote {path}: {len(rows) - 1:,} synthetic times{each}, of which {lost:,} are censored. "
        f"The shape is a {shapes}."
    )
