"""What the commands print about a store's optimum and its found values."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from escape_core.geometry.parameters import PARAMETERS
from sweeps.grid.axes import parameter_of
from sweeps.storage.layout import FOUND, OPTIMUM
from sweeps.storage.results import Status
from sweeps.storage.store import Store
from sweeps.storage.variables import quantity_attrs
from workflows.cli.messages import MOST_LINES, tally
from workflows.cli.values import label, warning, with_unit
from workflows.files.goal import Goal
from workflows.optimize.landmark_tasks import SIZE_AXES
from workflows.optimize.objective import whole_span

_ENDS = {0: "lower", 2: "upper"}

Index = tuple[int, ...]


@dataclass(frozen=True)
class _Group:
    store: Store
    name: str
    over: tuple[str, ...]

    def __contains__(self, name: str) -> bool:
        return f"{self.name}/{name}" in self.store.nodes

    def __getitem__(self, name: str) -> Any:
        return self.store.whole(f"{self.name}/{name}")

    def with_unit(self, name: str, number: str) -> str:
        return with_unit(number, self.store.nodes[f"{self.name}/{name}"]["attributes"]["units"])

    def _dims(self, name: str) -> list[str]:
        return self.store.nodes[f"{self.name}/{name}"].get("dimension_names") or []

    def label(self, name: str, index: Index) -> str:
        return "  " + label(self.store.sweep, dict(zip(self._dims(name), index, strict=True)))

    def shown(self, name: str, first: int, *scores: Any) -> list[Index]:
        """All rows if they are few, or else the ``first`` and the best by each score."""
        sweep = self.store.sweep
        wanted = np.ones(self[name].shape, bool)
        if "geometry" in (
            dims := self._dims(name)
        ):  # one that lacks the axis has nothing to search
            for i, geometry in enumerate(sweep.grid["geometry"]):
                used = (
                    a in sweep.parameters(geometry) or parameter_of(a) not in PARAMETERS
                    for a in self.over
                )
                np.moveaxis(wanted, dims.index("geometry"), 0)[i] = any(used)
        rows = np.flatnonzero(wanted)
        if rows.size > MOST_LINES:
            ranks = (np.nan_to_num(score.ravel()[rows], nan=-np.inf) for score in scores)
            rows = np.union1d(rows[:first], [rows[np.argmax(rank)] for rank in ranks]).astype(int)
        return [np.unravel_index(row, wanted.shape) for row in rows]  # type: ignore[misc]

    def the_rest(self, count: int, what: str) -> Iterator[str]:
        if count > MOST_LINES:
            yield f"  All {count:,} {what} are in the store's group '{self.name}'."


def _short(x: float) -> str:
    if 0 < abs(x) < 0.01:
        return f"{x:.4g}"
    return f"{x:.5f}" if abs(x) < 10 else f"{x:.6g}"


def _places(group: _Group, goal: Goal, row: Index) -> Iterator[str]:
    """A line for each trap, exit or region, to the digits that a local search fixes."""
    lines: dict[str, list[str]] = {}
    for axis in goal.over:
        x = float(group[f"{axis}_opt"][row])
        low, high = whole_span(group.store.sweep, axis)
        if low <= 0 < high - low:
            x = round(x, 4 - math.ceil(math.log10(high - low))) + 0.0
        name = group.store.sweep.name_of(axis)
        owner = re.sub(r"_\D+", "", axis)
        lines.setdefault(owner, []).append(f"{name} = {group.with_unit(f'{axis}_opt', f'{x:.4g}')}")
    return (f"    {', '.join(each)}" for each in lines.values())


def _how_good(group: _Group, goal: Goal, row: Index) -> str:
    if goal.is_restarted:
        return f"reached from {group['reached'][row]} of the starts"
    if np.isnan(gain := group["gain"][row]) and np.isfinite(group[f"{goal.of}_opt"][row]):
        return "no gain, since no end of the range is valid"
    return f"gain {gain:{'.5f' if gain < 1e3 else '.4g'}}"


def _rows(group: _Group, goal: Goal, first: int) -> Iterator[str]:
    status = group["status"]
    value = group[f"{goal.of}_opt"]
    score, extreme = (-value, "least") if goal.goal == "min" else (value, "greatest")
    x = {axis: group[f"{axis}_opt"] for axis in goal.over}
    regimes = {
        axis: group["regime" if "regime" in group else f"regime_{axis}"] for axis in goal.over
    }
    for axis, regime in regimes.items():
        lower, upper = (int(np.sum(regime == end)) for end in _ENDS)
        if value.size > MOST_LINES and lower + upper:
            yield f"  At the lower end of {axis}'s range: {lower:,}. At the upper: {upper:,}."
    for i in group.shown("status", first, score, score if goal.is_restarted else group["gain"]):
        parts = [
            f"{axis} = {group.with_unit(f'{axis}_opt', _short(x[axis][i]))}"
            for axis in (() if goal.is_restarted else goal.over)
        ]
        parts += [
            f"{goal.of} = {group.with_unit(f'{goal.of}_opt', f'{value[i]:.8g}')}",
            _how_good(group, goal, i),
        ]
        for axis, regime in regimes.items():
            if regime[i] in _ENDS:
                parts.append(
                    f"at the {_ENDS[regime[i]]} end of the range"
                    + (f" of {axis}" if len(x) > 1 else "")
                )
        if value.size > 1 and score[i] == np.fmax.reduce(score, None):
            parts.append(f"the {extreme} of all")
        yield f"{group.label('status', i)}{', '.join(parts)}{warning(status[i])}"
        if goal.is_restarted and np.isfinite(value[i]):
            yield from _places(group, goal, i)
    yield from group.the_rest(value.size, "rows")


def _landmarks(group: _Group, size: str) -> Iterator[str]:
    (over,) = group.over
    verdict = group["threshold_status"]

    def table(*names: str) -> Any:
        return np.stack([group[name] for name in names], axis=-1)

    def present(rows: Any) -> Any:
        return rows[np.isfinite(rows[:, 0])]

    def located(at: float, error: float = 0.0) -> str:
        return group.with_unit(
            f"{size}_c", _short(at) + (f" ± {error:.1g}" if error > 1e-5 * max(at, 1) else "")
        )

    def best(x: float) -> str:
        return group.with_unit(f"{over}_opt", _short(x))

    thresholds = table(f"{size}_threshold", f"{size}_threshold_error")
    peaks = table("gain_peak", f"gain_peak_{size}", f"gain_peak_{over}")
    jumps = np.empty((*verdict.shape, 0, 4))
    if f"{size}_jump" in group:  # not in stores of earlier releases
        jumps = table(f"{size}_jump", f"{size}_jump_error", f"jump_from_{over}", f"jump_to_{over}")
    for i in group.shown(f"{size}_c", MOST_LINES - 1, np.fmax.reduce(peaks[..., 0], -1)):
        begins = group.label(f"{size}_c", i)
        flagged = warning(verdict[i])
        listed = ", ".join(located(*each) for each in present(thresholds[i]))
        listed = listed or ("unknown" if flagged else "none")
        yield f"{begins}thresholds in {size}: {listed}{flagged}"
        for at, error, before, after in present(jumps[i]):
            leap = f"{over} from {best(before)} to {best(after)}"
            yield f"{begins}jump at {size} = {located(at, error)}: {leap}"
        for gain, at, x in present(peaks[i]):
            yield f"{begins}gain peak: {gain:.5f} at {size} = {located(at)}, {over} = {best(x)}"
    yield from group.the_rest(verdict.size, "lines")


def _optimum(store: Store, attrs: dict[str, Any]) -> Iterator[str]:
    goal = Goal.kept_in(attrs)
    group = _Group(store, OPTIMUM, goal.over)
    counts = Counter(map(Status, group["status"].ravel().tolist()))
    over = f"{len(goal.over)} axes" if goal.is_restarted else " and ".join(goal.over)
    yield f"{goal.goal.title()}imum of {goal.of} over {over}. {tally(counts)}"
    if goal.is_restarted:
        starts = f"{goal.restarts} random start{'s' * (goal.restarts > 1)}"
        yield f"  It is the best found from {starts}: a better one may exist."
        if counts[Status.UNCONVERGED]:
            yield "  An unconverged search may have met invalid points, as a trap meets a wall."
    size = next((axis for axis in SIZE_AXES if f"{axis}_c" in group), None)
    yield from _rows(group, goal, 0 if size else MOST_LINES - 2)
    if size:
        yield from _landmarks(group, size)


def _found(store: Store, attrs: dict[str, Any]) -> Iterator[str]:
    over = attrs["over"]
    of = attrs["of"]
    group = _Group(store, FOUND, (over,))
    name = f"{over}_found"
    status = group["status"]
    x = group[name]
    error = group[f"{name}_error"]
    reason = group["reason"]
    words = {int(each): each.name.lower().replace("_", " ") for each in Status}
    counts = ", ".join(
        f"{n:,} {words[each]}" for each, n in sorted(Counter(status.ravel().tolist()).items())
    )
    target = with_unit(f"{attrs['equals']:g}", quantity_attrs(store.sweep, of)["units"])
    yield f"The {over} at which {of} = {target}. Points: {counts}"
    for i in group.shown(name, MOST_LINES):
        parts = []
        if np.isfinite(x[i]):
            parts.append(f"{over} = {group.with_unit(name, f'{x[i]:.6g}')}  (error {error[i]:.1e})")
        if status[i] != Status.OK:
            parts.append(f"{words[status[i]]}: {reason[i]}")
        yield group.label(name, i) + "; ".join(parts)
    yield from group.the_rest(x.size, "rows")


def summarise_searches(store: Store) -> Iterator[str]:
    for name, summarise in ((OPTIMUM, _optimum), (FOUND, _found)):
        if (attrs := store.group_attrs(name)) is not None:
            yield from summarise(store, attrs)
