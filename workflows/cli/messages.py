"""What the commands print about stores and runs."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np

from sweeps.execution.forecast import Forecast
from sweeps.execution.run import Summary
from sweeps.grid.sweep import Sweep, parameters
from sweeps.storage.block import Status
from sweeps.storage.layout import OPTIMUM, REASON
from sweeps.storage.store import DamageError, Store

_MOST_LINES = 12


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"


def describe(sweep: Sweep) -> Iterator[str]:
    if sweep.title:
        yield sweep.title
    shape = " × ".join(f"{size:,} {name}" for name, size in sweep.sizes.items()) or "one cell"
    yield f"{', '.join(sweep.quantities)} over {shape}"
    if unused := sweep.unused_axes():
        yield f"Note: nothing in this sweep depends on {', '.join(unused)}."


def tally(status: Counter[Status]) -> str:
    order = (*list(Status)[1:], Status.PENDING)
    counts = ", ".join(f"{status[each]:,} {each.name.lower()}" for each in order if status[each])
    return f"Cells: {counts or 'none in this part'}"


def reasons(store: Store, blocks: range) -> Counter[str]:
    """How many cells have each reason for not being ok."""
    found = Counter[str]()
    for block in blocks:
        if store.location.has(store.key(REASON, block)):
            try:
                results = store.read(block)
            except DamageError:
                continue
            if results is not None:
                found.update(results.reason[results.status > Status.OK].tolist())
    return found


def explain(counted: Counter[str]) -> Iterator[str]:
    for reason, count in counted.most_common(_MOST_LINES):
        yield f"  {count:,}: {reason}"


def summarise(summary: Summary, seconds: float) -> Iterator[str]:
    counts = summary.counts
    yield (
        f"This run: {counts['computed']:,} computed, {counts['reused']:,} reused, "
        f"{counts['kept']:,} already done, in {duration(seconds)}"
    )
    yield (
        f"M cache: {counts['builds']:,} builds, {counts['hits']:,} hits, "
        f"{counts['extensions']:,} extensions"
    )
    yield tally(summary.status)


def predict(forecast: Forecast, cores: int) -> Iterator[str]:
    from dask.utils import format_bytes

    yield f"cells  {forecast.cells:,}"
    yield f"tasks  {forecast.tasks:,}"
    yield f"files  up to {forecast.files:,}"
    yield f"bytes  {forecast.bytes:,} ({format_bytes(forecast.bytes)}) before compression"
    cores = min(cores, forecast.tasks)
    yield (
        f"time   about {duration(forecast.core_seconds)} on one core, "
        f"{duration(forecast.core_seconds / cores)} on {cores}; estimated from "
        f"{forecast.sampled_cells:,} cells, without start-up and post-processing"
    )


def _doubt(status: int) -> str:
    return "" if status == Status.OK else f" ({Status(status).name.lower()})"


def _setting(axis: str, value: str | float) -> str:
    return f"{axis} = {value if isinstance(value, str) else format(value, '.6g')}"


def optimum(store: Store) -> Iterator[str]:
    if store.optimum_attrs is None:
        return
    over, of = store.optimum_attrs["over"], store.optimum_attrs["of"]

    def read(name: str) -> Any:
        return store.whole(f"{OPTIMUM}/{name}")

    def places(name: str) -> Iterator[tuple[tuple[int, ...], str]]:
        """The first few cells of a variable, each with its label."""
        node = store.nodes[f"{OPTIMUM}/{name}"]
        dims, grid = node.get("dimension_names") or (), store.sweep.grid
        picks = [
            # A geometry that lacks the axis has nothing to optimise.
            [i for i in range(size) if dim != "geometry" or over in parameters(grid[dim][i])]
            for dim, size in zip(dims, node["shape"], strict=True)
        ]
        for index in islice(product(*picks), _MOST_LINES):
            label = ", ".join(_setting(d, grid[d][i]) for d, i in zip(dims, index, strict=True))
            yield index, label and f"{label}: "

    status = read("status")
    yield f"Minimum of {of} over {over}. " + tally(Counter(map(Status, status.ravel().tolist())))
    if f"{OPTIMUM}/eps_c" not in store.nodes:
        x, value, gain = read(f"{over}_opt"), read(f"{of}_opt"), read("gain")
        for i, label in places("gain"):
            least = f"{over} = {x[i]:.5f}, {of} = {value[i]:.8g}, gain {gain[i]:.5f}"
            yield f"  {label}{least}{_doubt(status[i])}"
        yield from _the_rest(gain.size)
        return
    eps, blur, verdict = (
        read("eps_threshold"),
        read("eps_threshold_error"),
        read("threshold_status"),
    )
    peaks = np.stack([read(f"gain_peak{part}") for part in ("", "_eps", f"_{over}")], axis=-1)
    for i, label in places("eps_c"):
        found = [
            f"{each:.5f}" + (f" ± {error:.1g}" if error > 1e-5 else "")
            for each, error in zip(eps[i], blur[i], strict=True)
            if np.isfinite(each)
        ]
        doubt = _doubt(verdict[i])
        listed = ", ".join(found) or ("unknown" if doubt else "none")
        yield f"  {label}thresholds in eps: {listed}{doubt}"
        for gain, at, x in peaks[i][np.isfinite(peaks[i][:, 0])]:
            yield f"  {label}gain peak: {gain:.5f} at eps = {at:.5f}, {over} = {x:.5f}"
    yield from _the_rest(verdict.size)


def _the_rest(count: int) -> Iterator[str]:
    if count > _MOST_LINES:
        yield f"  All {count:,} are in the store's group '{OPTIMUM}'."
