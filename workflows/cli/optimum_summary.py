"""What the commands print about a store's optimum."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweeps.grid.sweep import parameters
from sweeps.storage.block import Status
from sweeps.storage.layout import OPTIMUM
from sweeps.storage.store import Store
from workflows.cli.messages import MOST_LINES, doubt, setting, tally, with_unit

_ENDS = {0: ", at the lower end of the range", 2: ", at the upper end of the range"}

Index = tuple[int, ...]


@dataclass(frozen=True)
class _Group:
    store: Store
    over: str

    def __contains__(self, name: str) -> bool:
        return f"{OPTIMUM}/{name}" in self.store.nodes

    def __getitem__(self, name: str) -> Any:
        return self.store.whole(f"{OPTIMUM}/{name}")

    def units(self, name: str) -> str:
        return str(self.store.nodes[f"{OPTIMUM}/{name}"]["attributes"]["units"])

    def _dims(self, name: str) -> list[str]:
        return self.store.nodes[f"{OPTIMUM}/{name}"].get("dimension_names") or []

    def label(self, name: str, index: Index) -> str:
        pairs = zip(self._dims(name), index, strict=True)
        label = ", ".join(setting(self.store.sweep, dim, i) for dim, i in pairs)
        return f"  {label}: " if label else "  "

    def shown(self, name: str, first: int, *scores: Any) -> list[Index]:
        """All rows if they are few, or else the ``first`` and the best by each score."""
        dims, wanted = self._dims(name), np.ones(self[name].shape, bool)
        if "geometry" in dims:  # one that lacks the axis has nothing to optimise
            for i, geometry in enumerate(self.store.sweep.grid["geometry"]):
                wanted[i] = self.over in parameters(geometry)
        rows = np.flatnonzero(wanted)
        if rows.size > MOST_LINES:
            ranks = (np.nan_to_num(score.ravel()[rows], nan=-np.inf) for score in scores)
            rows = np.union1d(rows[:first], [rows[np.argmax(rank)] for rank in ranks])
        return [np.unravel_index(row, wanted.shape) for row in rows]  # type: ignore[misc]


def _rows(group: _Group, of: str) -> Iterator[str]:
    over, status, regime, gain = group.over, group["status"], group["regime"], group["gain"]
    x, value = group[f"{over}_opt"], group[f"{of}_opt"]
    first = 0 if "eps_c" in group else MOST_LINES - 2
    shown = group.shown("gain", first, -value, gain)
    for i in shown:
        place = with_unit(
            f"{x[i]:.5f}" if not 0 < abs(x[i]) < 0.01 else f"{x[i]:.4g}", group.units(f"{over}_opt")
        )
        least = with_unit(f"{value[i]:.8g}", group.units(f"{of}_opt"))
        best = ", the least of all" * bool(
            value.size > 1 and value[i] == np.fmin.reduce(value, None)
        )
        yield (
            f"{group.label('gain', i)}{over} = {place}, {of} = {least}, gain {gain[i]:.5f}"
            f"{_ENDS.get(int(regime[i]), '')}{best}{doubt(status[i])}"
        )
    if len(shown) < gain.size > MOST_LINES:
        yield f"  All {gain.size:,} minima are in the store's group '{OPTIMUM}'."


def _located(eps: float, error: float) -> str:
    return f"{eps:.5f}" + (f" ± {error:.1g}" if error > 1e-5 else "")


def _landmarks(group: _Group) -> Iterator[str]:
    over, verdict = group.over, group["threshold_status"]

    def table(*names: str) -> Any:
        return np.stack([group[name] for name in names], axis=-1)

    def present(rows: Any) -> Any:
        return rows[np.isfinite(rows[:, 0])]

    thresholds = table("eps_threshold", "eps_threshold_error")
    peaks = table("gain_peak", "gain_peak_eps", f"gain_peak_{over}")
    jumps = np.empty((*verdict.shape, 0, 4))
    if "eps_jump" in group:  # not in stores of earlier releases
        jumps = table("eps_jump", "eps_jump_error", f"jump_from_{over}", f"jump_to_{over}")
    shown = group.shown("eps_c", MOST_LINES - 1, np.fmax.reduce(peaks[..., 0], -1))
    for i in shown:
        label, doubtful = group.label("eps_c", i), doubt(verdict[i])
        found = ", ".join(_located(*each) for each in present(thresholds[i]))
        yield f"{label}thresholds in eps: {found or ('unknown' if doubtful else 'none')}{doubtful}"
        for eps, error, before, after in present(jumps[i]):
            leap = f"{over} from {before:.5f} to {after:.5f}"
            yield f"{label}jump at eps = {_located(eps, error)}: {leap}"
        for gain, at, x in present(peaks[i]):
            yield f"{label}gain peak: {gain:.5f} at eps = {at:.5f}, {over} = {x:.5f}"
    if verdict.size > MOST_LINES:
        yield f"  The thresholds of all {verdict.size:,} lines are in the same group."


def summarise_optimum(store: Store) -> Iterator[str]:
    if store.optimum_attrs is None:
        return
    over, of = store.optimum_attrs["over"], store.optimum_attrs["of"]
    group = _Group(store, over)
    counts = Counter(map(Status, group["status"].ravel().tolist()))
    yield f"Minimum of {of} over {over}. {tally(counts)}"
    lower, upper = (int(np.sum(group["regime"] == end)) for end in _ENDS)
    if counts.total() > MOST_LINES and lower + upper:
        yield f"  {lower:,} lie at the lower end of the range, and {upper:,} at the upper."
    yield from _rows(group, of)
    if "eps_c" in group:
        yield from _landmarks(group)
