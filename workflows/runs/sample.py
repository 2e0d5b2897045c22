"""Synthetic exit times or curves for a workflow, as an experiment would record them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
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
from workflows.files.goal import Fit, read_duration
from workflows.files.workflow import Workflow, load
from workflows.fitting.curves.synthetic import IMAGES_BEFORE, Camera, recorded, usual_duration
from workflows.single.point import geometry_of, spread_start, start_of

_RTOL = 1e-6  # in probability: far below what a million times could show
_SLOW_RTOL = 1e-4
_MOST_CONDITIONS = 10_000
_FEWEST_IMAGES = 10
_USUAL_IMAGES = 100

Rows = list[list[Any]]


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
    start = start or {"start": spread_start(condition.grid, condition.scaling)}
    solution = solve(
        geometry, rtol=max(condition.loosest_rtol, _RTOL if is_vectorised(question) else _SLOW_RTOL)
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


def _sampled_quantity(workflow: Workflow) -> str:
    """That of its curves, or "" for exit times."""
    if workflow.fit:
        return workflow.fit.of
    return next((x for x in workflow.sweep.quantities if x in ("recovery", "occupancy")), "")


def _count_conditions(sweep: Sweep, each: int) -> int:
    total = math.prod(
        n for d, n in sweep.sizes.items() if d not in QUESTION_AXES or d in sweep.start_axes
    )
    if total > _MOST_CONDITIONS or total * each > MOST_ROWS:
        raise InputError(
            f"that is {total:,} conditions of {each:,} times, and the limits are "
            f"{_MOST_CONDITIONS:,} and {MOST_ROWS:,} in all: fix an axis with --set"
        )
    return total


@contextmanager
def _naming(label: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{label}: {error}" if label else str(error)) from None


@dataclass(frozen=True)
class _Film:
    """An experiment to draw."""

    sweep: Sweep
    fit: Fit | None
    end: float
    frame: float
    rng: np.random.Generator

    @property
    def _group_header(self) -> str:
        return getattr(self.fit, "by", None) or "condition"

    def exit_times(self, count: int) -> tuple[Rows, str]:
        sweep = self.sweep
        total = _count_conditions(sweep, count)
        # What varies and is no unknown of the fit is recorded, so that each time keeps its values.
        known = [
            axis
            for axis in sweep.axes
            if sweep.dim_of(axis) in sweep.sizes
            and sweep.axes[axis].ndim
            and sweep.axes[axis].dtype.kind == "f"
            and (axis not in QUESTION_AXES or axis in sweep.start_axes)
            and axis not in getattr(self.fit, "free", ())
        ]
        labels = [self._group_header] if total > 1 else []
        rows: Rows = [[_header(sweep, "time", "t"), "censored", *labels]]
        rows[0] += [_header(sweep, axis, axis) for axis in known]
        for label, condition in _conditions(sweep):
            with _naming(label):
                times, censored = _filmed(_times(condition, count, self.rng), self.end, self.frame)
            same = [*([label] if labels else []), *(condition.grid[axis].item() for axis in known)]
            pairs = zip(times, censored, strict=True)
            rows += [[float(f"{t:.10g}"), int(flag), *same] for t, flag in pairs]
        lost = sum(row[1] for row in rows[1:])
        each = f" in {total:,} conditions" if total > 1 else ""
        return rows, f"{len(rows) - 1:,} synthetic times{each}, of which {lost:,} are censored"

    def _image_times(self, of: str) -> Array:
        """The workflow's own t, unless the options say otherwise; and some before the bleach."""
        sweep = self.sweep
        if np.isinf(self.end) and not self.frame and sweep.sizes.get("t", 0) >= _FEWEST_IMAGES:
            t = np.sort(sweep.grid["t"])
            t = (
                t * sweep.scaling.system.factor("t", sweep.scaling.unit("t"))
                if sweep.scaling.system
                else t
            )
        else:
            label, first = next(_conditions(sweep))
            with _naming(label):
                end = self.end if np.isfinite(self.end) else usual_duration(first, of)
            step = self.frame or end / _USUAL_IMAGES
            _count_conditions(sweep, round(end / step))
            t = step * np.arange(np.floor(end / step + 1e-9) + 1)
        return np.append(np.diff(t[:2]) * np.arange(-IMAGES_BEFORE, 0), t) if t.size > 1 else t

    def curves(self, of: str, count: int, camera: Camera) -> tuple[Rows, str]:
        free = getattr(self.fit, "free", ())
        if camera.variation and not free:
            raise InputError("--variation varies the free axes, so the workflow needs [fit]")
        t = self._image_times(of)
        sweep = self.sweep.part({})
        sweep.scaling = replace(
            sweep.scaling, typed={n: x for n, x in sweep.scaling.typed.items() if n != "t"}
        )
        total = _count_conditions(sweep, count * t.size)
        has_groups = total > 1 or bool(getattr(self.fit, "by", None))
        rows: Rows = [
            [_header(sweep, "time", "t"), "signal", "curve", *[self._group_header] * has_groups]
        ]
        for index, (label, condition) in enumerate(_conditions(sweep)):
            with _naming(label):
                signals = recorded(condition, of, free, t, count, camera, self.rng)
            for number, signal in enumerate(signals, index * count + 1):
                rows += [
                    [float(f"{time:.10g}"), round(value, 6), number, *[label or "all"] * has_groups]
                    for time, value in zip(t.tolist(), signal.tolist(), strict=True)
                ]
        each = f" in {total:,} conditions" if total > 1 else ""
        return rows, f"{total * count:,} synthetic curves of the {of}{each}, with {t.size:,} images"


def write_sample(
    source: Address,
    path: Path,
    count: int | None,
    settings: Sequence[str],
    until: str | None,
    frame: str | None,
    seed: int,
    of_curves: Mapping[str, float] | None = None,
) -> str:
    """Returns what was written, in words. ``of_curves`` has the fields of a `Camera`."""
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path} must end in .csv or .xlsx")
    if path.exists():
        raise InputError(f"{path} exists and was left as it is: name another file with -o")
    workflow = load(source)
    sweep = _with_settings(workflow.sweep, settings)
    end = read_duration(sweep, "--until", until) if until else np.inf
    step = read_duration(sweep, "--frame", frame) if frame else getattr(workflow.fit, "frame", 0.0)
    if end < step:
        raise InputError("--until must be at least one frame")
    film = _Film(sweep, workflow.fit, end, step, np.random.default_rng(seed))
    if of := _sampled_quantity(workflow):
        rows, what = film.curves(of, count or 20, Camera(**of_curves or {}))
    elif of_curves:
        raise InputError(f"--{min(of_curves)} is for curves, and this workflow has exit times")
    else:
        rows, what = film.exit_times(count or 100)
    if path.suffix.lower() == ".csv":
        write_rows(path, rows)
    else:
        write_sheets(path, {"curves" if of else "times": rows})
    shapes = " or ".join(f"{GEOMETRIES[name].dimension}D {name}" for name in sweep.geometries)
    return f"Wrote {path}: {what}. The shape is a {shapes}."
