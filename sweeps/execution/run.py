"""Running a sweep from Python, into a store or into memory."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sweeps.execution.clusters import local_workers
from sweeps.execution.dispatch import Dispatcher
from sweeps.execution.passes import Pass, complete
from sweeps.execution.points import Points
from sweeps.execution.runner import OnClient, Runner
from sweeps.execution.uncertainty import Uncertainty
from sweeps.grid.input_warnings import input_warnings
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError
from sweeps.storage import layout
from sweeps.storage.destination import Destination
from sweeps.storage.location import Address, resolve
from sweeps.storage.results import Results
from sweeps.storage.spreads import spread_warnings, stored_spreads, with_spreads
from sweeps.storage.store import Store
from sweeps.storage.variables import Group, block_variables, coordinates

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

Addresses = Address | Sequence[Address] | None

MOST_WORKERS = 1024


def passes_of(sweep: Sweep) -> list[Pass]:
    return [Uncertainty(sweep)] if sweep.deviations else []


def open_for_reuse(old: Addresses, out: Address | None) -> list[Store]:
    stores = [
        Store.open(each) for each in ([old] if isinstance(old, str | os.PathLike) else old or ())
    ]
    for store in stores:
        if out is not None and f"{resolve(out)}/".startswith(f"{store.location.url}/"):
            raise InputError("--reuse must name another store: the old one is left untouched")
        store.sweep  # noqa: B018  (read now, so that damage stops the run before it starts)
    return stores


def solve_in_memory(dispatcher: Dispatcher) -> Results:
    points = Points(dispatcher)
    points.fill()
    dispatcher.check_losses()
    assert points.results is not None
    return points.results


def run_in_memory(dispatcher: Dispatcher, workflow: str = "") -> "xr.Dataset":
    """The dataset that a store would give, without one."""
    import xarray as xr

    sweep = dispatcher.sweep
    results = solve_in_memory(dispatcher)
    variables = {
        name: (dims, results.columns[name], attrs)
        for name, (dims, attrs) in block_variables(sweep).items()
    }
    labels = {name: each.for_xarray() for name, each in coordinates(sweep).items()}
    data = xr.Dataset(variables, labels, layout.provenance(sweep, workflow))
    spreads = Uncertainty(sweep).propagated(dispatcher, results) if sweep.deviations else None
    return with_warned_spreads(data, spreads)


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


def check_workers(client: "Client | None", workers: int | None) -> None:
    if workers is None:
        return
    if client is not None:
        raise InputError("give workers or client, not both")
    if (
        isinstance(workers, bool)
        or not hasattr(workers, "__index__")
        or not 0 < workers <= MOST_WORKERS
    ):
        raise InputError(
            f"workers must be a whole number from 1 to {MOST_WORKERS}, not {workers!r}"
        )


@contextmanager
def runner_for(client: "Client | None", workers: int | None = None) -> Iterator[Runner]:
    if client is not None:
        yield OnClient(client)
    else:
        with local_workers(int(workers or 1)) as runner:
            yield runner


def run_sweep(
    sweep: Sweep,
    out: Address | None = None,
    client: "Client | None" = None,
    *,
    reuse: Addresses = None,
    workers: int | None = None,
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
        A ``distributed.Client``. Without it or ``workers``, the sweep runs in this process.
    reuse
        An older store, or a list of them, from which to copy what is the same problem.
    workers
        How many processes to start on this machine.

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
    check_workers(client, workers)
    warn_about_inputs(sweep)
    if out is None:
        old = open_for_reuse(reuse, None)
        with runner_for(client, workers) as runner:
            return run_in_memory(Dispatcher(sweep, runner, reuse=old))
    destination = Destination.of(out, sweep)
    old = open_for_reuse(reuse, destination.store)
    store = Store.create(destination.store, sweep)
    with runner_for(client, workers) as runner:
        complete(Dispatcher(store.sweep, runner, store, old), passes_of(store.sweep))
    destination.write_file(store)
    return warned_dataset(store)
