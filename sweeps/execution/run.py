"""Running a sweep: find the blocks that are missing, and fan them out."""

import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from sweeps.execution.runner import InProcess, OnClient, Runner
from sweeps.execution.tasks import HELD, Job, Report, release
from sweeps.execution.uncertainty import add_uncertainty, propagate
from sweeps.grid.checks import check_extras
from sweeps.grid.input_warnings import input_warnings
from sweeps.grid.plan import Plan
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError
from sweeps.storage import layout
from sweeps.storage.destination import Destination
from sweeps.storage.location import Address, resolve
from sweeps.storage.results import Results, Status
from sweeps.storage.spreads import spread_warnings, stored_spreads, with_spreads
from sweeps.storage.store import Store
from sweeps.storage.variables import Group, block_variables, coordinates

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


@dataclass
class Summary:
    """``counts`` has sets (computed, reused, kept) and uses of M (builds, extensions, hits)."""

    counts: Counter[str] = field(default_factory=Counter)
    status: Counter[Status] = field(default_factory=Counter)
    solver_seconds: float = 0.0
    task_seconds: float = 0.0


def is_finished(status: Counter[Status]) -> bool:
    return not status[Status.PENDING] and not status[Status.FAILED]


def share(store: Store, part: tuple[int, int] = (0, 1)) -> range:
    """The blocks of part I of N. Dealing them out in turn evens out the cost."""
    return range(part[0], len(store.plan), part[1])


def open_for_reuse(old: Address | None, out: Address | None) -> Store | None:
    if old is None:
        return None
    store = Store.open(old)
    if out is not None and f"{resolve(out)}/".startswith(f"{store.location.url}/"):
        raise InputError("--reuse must name another store: the old one is left untouched")
    store.sweep  # noqa: B018  (read now, so that damage stops the run before it starts)
    return store


def _job(sweep: Sweep, url: str, reuse: Store | None) -> Job:
    old = None if reuse is None else reuse.location.url
    HELD[run := uuid.uuid4().hex] = sweep
    return Job(run, release(), sweep.fingerprint, url, old)


def fill(
    store: Store,
    runner: Runner,
    blocks: range,
    reuse: Store | None = None,
    advance: Callable[[int], None] = lambda sets: None,
) -> Summary:
    """Compute what is missing of ``blocks``, calling ``advance`` as parameter sets are settled."""
    check_extras(store.sweep)
    summary = Summary()
    files = set(store.location.keys())
    job = _job(store.sweep, store.location.url, reuse)

    def tasks() -> Iterator[Callable[[], Report]]:
        for block in blocks:
            if is_finished(store.survey(block, files)):
                summary.counts["kept"] += store.plan.set_count(block)
                advance(store.plan.set_count(block))
            else:
                yield partial(job.solve, block)

    def done(report: Report) -> None:
        sets = store.plan.set_count(report.block)
        summary.counts.update(report.counts)
        summary.counts["kept"] += sets - report.counts["computed"] - report.counts["reused"]
        summary.solver_seconds += report.solver_seconds
        summary.task_seconds += report.seconds
        advance(sets)

    runner.check_workers(job.complaint)
    runner.run(tasks(), done)
    # Read back rather than trusted: a worker may have written to a look-alike folder.
    summary.status = store.tally(blocks)
    if len(blocks) == len(store.plan) and not summary.status[Status.PENDING]:
        store.sweep_up()
    return summary


def run_in_memory(
    sweep: Sweep, runner: Runner, reuse: Store | None, workflow: str = ""
) -> "xr.Dataset":
    """The dataset that a store would give, without one. The tasks send their results back."""
    import xarray as xr

    plan = Plan.of(sweep, is_shared=not isinstance(runner, InProcess))
    whole = Results.pending(sweep)
    job = _job(sweep, "", reuse)
    arrays = {**whole.numbers, "status": whole.status}

    def done(report: Report) -> None:
        assert report.results is not None
        for name, values in {**report.results.numbers, "status": report.results.status}.items():
            arrays[name][tuple(plan.region(report.block).values())] = values

    runner.check_workers(job.complaint)
    runner.run((partial(job.solve, i, sweep.part(plan.region(i))) for i in range(len(plan))), done)
    variables = {
        name: (dims, arrays[name], attrs) for name, (dims, attrs) in block_variables(sweep).items()
    }
    labels = {
        name: (
            each.dims,
            each.values.astype(object if each.values.dtype.kind in "UT" else each.values.dtype),
            each.attrs,
        )
        for name, each in coordinates(sweep).items()
    }
    data = xr.Dataset(variables, labels, layout.provenance(sweep, workflow))
    return with_warned_spreads(data, propagate(sweep, runner) if sweep.deviations else None)


def with_warned_spreads(data: "xr.Dataset", spreads: Group | None) -> "xr.Dataset":
    """For callers from Python. The commands print the same."""
    for message in spread_warnings(spreads):
        warnings.warn(message, stacklevel=3)
    return with_spreads(data, spreads)


def warned_dataset(store: Store) -> "xr.Dataset":
    """For callers from Python. The commands print the same."""
    for message in store.warnings():
        warnings.warn(message, stacklevel=3)
    return with_warned_spreads(store.dataset(), stored_spreads(store))


def warn_about_inputs(sweep: Sweep) -> None:
    """For callers from Python. The commands print the same."""
    for message in input_warnings(sweep):
        warnings.warn(message, stacklevel=3)
    if unused := sweep.unused_axes():
        warnings.warn(f"nothing in this sweep depends on {', '.join(unused)}.", stacklevel=3)


def runner_for(client: "Client | None") -> Runner:
    return InProcess() if client is None else OnClient(client)


def run_sweep(
    sweep: Sweep,
    out: Address | None = None,
    client: "Client | None" = None,
    *,
    reuse: Address | None = None,
) -> "xr.Dataset":
    """Compute a sweep, or what is missing of it, and return its dataset.

    With uncertain inputs, that also has the variables of the store's group ``uncertainty``.

    Parameters
    ----------
    sweep
        What to compute.
    out
        The Zarr store, as a path or an fsspec URL. Without it, the result stays in memory.
        A name such as out.xlsx, out.csv or out.nc is exported from the store out.zarr.
    client
        A ``distributed.Client``. Without it, the sweep runs in this process.
    reuse
        An older store from which to copy the points that are the same problem.

    Returns
    -------
    xarray.Dataset
        Each quantity with its error estimate, and each point's ``status``. From a store it is lazy.

    Examples
    --------
    >>> from sweeps import Sweep, run_sweep
    >>> data = run_sweep(Sweep({"geometry": "annulus", "eps": [0.1, 0.13], "r_c": [0.5, 0.7]}))
    >>> print(f"{data.gmfpt.sel(eps=0.13, r_c=0.7):.5f}")
    2.60999
    """
    if not isinstance(sweep, Sweep):
        raise InputError(f"run_sweep needs a Sweep, not {type(sweep).__name__}")
    warn_about_inputs(sweep)
    if out is None:
        return run_in_memory(sweep, runner_for(client), open_for_reuse(reuse, None))
    destination = Destination.of(out, sweep)
    old = open_for_reuse(reuse, destination.store)
    store = Store.create(destination.store, sweep)
    fill(store, runner_for(client), share(store), old)
    add_uncertainty(store, runner_for(client))
    destination.write_file(store)
    return warned_dataset(store)
