"""A whole workflow: the sweep, then its post-processing."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from sweeps.execution.dispatch import Dispatcher
from sweeps.execution.job_queues import queued_workers
from sweeps.execution.passes import Pass, complete
from sweeps.execution.run import (
    Addresses,
    check_workers,
    open_for_reuse,
    passes_of,
    run_in_memory,
    runner_for,
    warn_about_inputs,
    warned_dataset,
)
from sweeps.execution.runner import Runner
from sweeps.storage.destination import Destination
from sweeps.storage.layout import FOUND, OPTIMUM
from sweeps.storage.location import Address
from sweeps.storage.removal import remove_store
from sweeps.storage.store import Store
from sweeps.storage.verify import group_damage
from workflows.files.workflow import (
    Workflow,
    asked_of,
    kept_in,
    load,
    question_key,
    searches_in,
    with_search,
)
from workflows.optimize.optimum import optimum_pass
from workflows.optimize.roots import Roots
from workflows.optimize.search import SearchPass
from workflows.page import WRITERS

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


def searches_of(workflow: Workflow) -> list[SearchPass]:
    optimum = [optimum_pass(workflow.sweep, workflow.goal)] if workflow.goal else []
    return [*optimum, *([Roots(workflow.sweep, workflow.target)] if workflow.target else [])]


def all_passes(workflow: Workflow) -> list[Pass]:
    """Those that follow the points."""
    return [*passes_of(workflow.sweep), *searches_of(workflow)]


def unfinished_passes(store: Store) -> list[Pass]:
    passes = all_passes(kept_in(store))
    return [x for x in passes if not x.is_finished(store) or group_damage(store, x.group)]


def destination_of(workflow: Workflow, out: Address) -> Destination:
    return Destination.of(out, workflow.sweep, WRITERS)


def pose(store: Store, search: SearchPass) -> None:
    """Note a question before its search begins, so that the store is known to lack the answer."""
    key = question_key(search.group)
    is_known = search.question in searches_in(store.attrs["workflow"], store.sweep)
    if (attrs := store.group_attrs(search.group)) is not None:
        is_known = search.answers(attrs)
    if is_known:
        store.checkpoints.remove(key)
    else:
        store.checkpoints.write(key, {"attrs": np.array(json.dumps(search.question.attrs))})


def adopt(store: Store, search: SearchPass) -> None:
    """Put a question in place of any other of its kind, in the store's text and its group."""
    attrs = store.group_attrs(search.group)
    if attrs is not None and not search.answers(attrs):
        store.write_group(search.group, None)
    store.write_workflow(with_search(store.attrs["workflow"], search.question, store.sweep))
    pose(store, search)


def _adopt_questions(workflow: Workflow, store: Store) -> None:
    """The workflow that is run decides what is pending. Answers to other questions stay."""
    written = searches_in(store.attrs["workflow"], store.sweep)
    asked = {OPTIMUM: workflow.goal, FOUND: workflow.target}
    for (group, wanted), earlier in zip(asked.items(), written, strict=True):
        is_dropped = wanted is None and earlier is not None and store.group_attrs(group) is None
        if is_dropped or (wanted is None and asked_of(store, group)):
            store.checkpoints.clear(group)
        if is_dropped or wanted not in (None, earlier):
            store.write_workflow(workflow.shared_text)
    for search in searches_of(workflow):
        adopt(store, search)


def check_stores(
    workflow: Workflow, out: Address | None, reuse: Addresses, overwrite: bool
) -> None:
    """For a dry run: refuse what `prepare` would, without writing."""
    store = None if out is None else destination_of(workflow, out).store
    open_for_reuse(reuse, store)
    if store is not None and not overwrite:
        Store.check_place(store, workflow.sweep)


def prepare(
    workflow: Workflow, out: Address, reuse: Addresses, *, overwrite: bool = False
) -> tuple[Store, list[Store]]:
    """The new store and those to reuse. Everything is checked before anything is written."""
    for search in searches_of(workflow):
        search.rows  # noqa: B018
    old = open_for_reuse(reuse, out)
    text = workflow.shared_text
    if overwrite:
        remove_store(out)
    store = Store.create(out, workflow.sweep, text)
    _adopt_questions(workflow, store)
    return store, old


def finish(dispatcher: Dispatcher) -> bool:
    """As `complete`, with every pass that the store is asked for."""
    assert dispatcher.store is not None
    return complete(dispatcher, all_passes(kept_in(dispatcher.store)))


@contextmanager
def _runner(workflow: Workflow, client: "Client | None", workers: int | None) -> Iterator[Runner]:
    queue = workflow.cluster if client is None and workers is None else None
    with queued_workers(queue) if queue else runner_for(client, workers) as runner:
        yield runner


def run(
    file: Address,
    out: Address | None = None,
    client: "Client | None" = None,
    *,
    reuse: Addresses = None,
    overwrite: bool = False,
    workers: int | None = None,
) -> "xr.Dataset":
    """Run a workflow, or what is missing of it, and return the sweep's dataset.

    What ``[optimize]`` and ``[find]`` ask for is in the store's groups ``optimum`` and ``found``.

    Parameters
    ----------
    file
        A workflow file, the name of a bundled recipe, or a store to repeat.
    out
        The Zarr store, as a path or an fsspec URL. Without it, the sweep stays in memory and
        is not post-processed. A name such as out.xlsx is exported from the store out.zarr.
    client
        A ``distributed.Client``. Without it or ``workers``, the work is done by the file's
        ``[cluster]``, or else in this process.
    reuse
        An older store, or a list of them, from which to copy what is the same problem.
    overwrite
        Replace the store at ``out``, in place of resuming it. Anything else there is refused.
    workers
        How many processes to start on this machine.

    Returns
    -------
    xarray.Dataset
        As from `sweeps.run_sweep`.

    Examples
    --------
    >>> import workflows
    >>> data = workflows.run("two-pores")
    >>> bool((data.status == 1).all())
    True
    """
    check_workers(client, workers)
    workflow = load(file)
    warn_about_inputs(workflow.sweep)
    if out is None:
        old = open_for_reuse(reuse, None)
        with _runner(workflow, client, workers) as runner:
            return run_in_memory(
                Dispatcher(workflow.sweep, runner, reuse=old), workflow.shared_text
            )
    destination = destination_of(workflow, out)
    store, old = prepare(workflow, destination.store, reuse, overwrite=overwrite)
    with _runner(workflow, client, workers) as runner:
        finish(Dispatcher(store.sweep, runner, store, old))
    destination.write_file(store)
    return warned_dataset(store)
