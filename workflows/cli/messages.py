"""What the commands print about stores and runs."""

import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sweeps.execution.dispatch import Summary
from sweeps.execution.passes import Pass
from sweeps.execution.points import POINTS, is_finished
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import sample_size, sampled
from sweeps.reading.errors import DamageError
from sweeps.storage.layout import REASON
from sweeps.storage.results import Status
from sweeps.storage.spreads import spread_warnings, stored_spreads
from sweeps.storage.store import Store
from workflows.cli.values import value_lines

MOST_LINES = 12
_MOST_VALUES = 40


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"


def tally(status: Counter[Status]) -> str:
    order = (*list(Status)[1:], Status.PENDING)
    counts = ", ".join(f"{status[each]:,} {each.name.lower()}" for each in order if status[each])
    return f"Points: {counts or 'none in this part'}"


def reasons(store: Store, blocks: Iterable[int]) -> Counter[str]:
    """How many parameter sets have each reason for not being ok."""
    counts = Counter[str]()
    for block in blocks:
        if store.location.has(store.key(REASON, block)):
            try:
                results = store.read(block)
            except DamageError:
                continue
            if results is not None:
                counts.update(results.reason[results.status > Status.OK].tolist())
    return counts


def explain(store: Store, counted: Counter[str]) -> Iterator[str]:
    if store.has_only_ranges():
        yield "  That does no harm: they only mark the ends of the ranges that are searched."
        return
    for reason, count in counted.most_common(MOST_LINES):
        yield f"  {count:,}: {reason}"


def summarise(
    summary: Summary, passes: Sequence[Pass], seconds: float, *, verbose: bool
) -> Iterator[str]:
    counts = summary.counts
    yield (
        f"This run: {counts['computed']:,} computed, {counts['reused']:,} reused, "
        f"{counts['kept']:,} already done, in {duration(seconds)}"
    )
    for name, label in {POINTS: "shared points", **{x.group: x.label for x in passes}}.items():
        computed, kept = (summary.tasks[name, how] for how in ("computed", "kept"))
        if computed or kept:
            yield f"Tasks for the {label}: {computed:,} run, {kept:,} already done"
    if verbose:
        yield (
            f"M cache: {counts['builds']:,} builds, {counts['hits']:,} hits, "
            f"{counts['extensions']:,} extensions"
        )
    yield tally(summary.status)


def outdated(store: Store) -> Iterator[str]:
    return (f"Warning: {each}" for each in store.warnings())


def solvers(sweep: Sweep) -> Iterator[str]:
    """Who will answer which quantities at what share of the points, and why some have no one."""
    answers: dict[str, Counter[str]] = {}
    refusals = Counter[str]()
    for shared, chosen in sampled(sweep):
        refusals.update(filter(None, chosen.reason[shared.set_of]))
        for request, choice in chosen.choices.items():
            for solver, rows in choice:
                name = solver.name + (
                    f" (or else {solver.fallback.name})" if solver.fallback else ""
                )
                count = int(np.isin(shared.set_of, rows).sum())
                answers.setdefault(name, Counter())[request.name] += count

    def share(count: int) -> str:
        if sample_size(sweep) == sweep.set_count:
            return f"{count:,} of {sweep.set_count:,} points"
        return f"about {count / sample_size(sweep):.0%} of the points"

    for name, counts in answers.items():
        for count in dict.fromkeys(counts.values()):
            quantities = ", ".join(each for each in counts if counts[each] == count)
            yield f"solver {name}: {quantities}, at {share(count)}"
    for reason, count in refusals.most_common(MOST_LINES):
        yield f"invalid at {share(count)}: {reason}"


def unfinished(
    store: Store, status: Counter[Status], passes: Sequence[Pass], reuse: Sequence[str] = ()
) -> Iterator[str]:
    """Which passes are missing, what is saved towards them, and how to go on."""
    for name, label in {POINTS: "points", **{x.group: x.label for x in passes}}.items():
        saved = sum("question" not in key for key in store.checkpoints.keys(name))
        kept = f"{saved:,} checkpoint{' keeps' if saved == 1 else 's keep'} the work done so far"
        if name != POINTS:
            yield f"Pending: the {label}{f'; {kept}' if saved else ''}."
        elif saved:
            yield f"For the pending points, {kept}."
    if passes or not is_finished(status):
        name = store.location.name
        is_zip = name.lower().endswith(".zip")
        words = ["escape", "run", name, "-o", "NEW.zarr" if is_zip else name]
        words += [word for each in ([name] if is_zip else reuse) for word in ("--reuse", each)]
        yield f"To finish: `{shlex.join(words)}`."


def about_spreads(store: Store) -> list[str]:
    try:
        return spread_warnings(stored_spreads(store))
    except DamageError as error:
        return [str(error)]


def small_sweep(store: Store) -> Iterator[str]:
    """The values themselves, if they are few."""
    if store.has_only_ranges():
        return
    sweep = store.sweep
    spreads = stored_spreads(store)
    if sweep.set_count * sum(map(sweep.values_per_set, sweep.quantities)) <= _MOST_VALUES:
        yield from value_lines(sweep, store.results(), spreads)
    elif spreads:
        yield "The spread of each value is in the store's group 'uncertainty'."
    yield from (f"Warning: {each}" for each in spread_warnings(spreads))
