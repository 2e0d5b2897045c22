"""A whole workflow: the sweep, then its post-processing."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sweeps.execution.job_queues import queued_workers
from sweeps.execution.run import (
    Summary,
    fill,
    open_for_reuse,
    run_in_memory,
    runner_for,
    share,
    warn_about_inputs,
    warned_dataset,
)
from sweeps.execution.runner import Progress, Runner
from sweeps.execution.uncertainty import add_uncertainty
from sweeps.storage.destination import Destination
from sweeps.storage.layout import FOUND, OPTIMUM
from sweeps.storage.location import Address
from sweeps.storage.removal import remove_store
from sweeps.storage.store import Store
from sweeps.storage.verify import group_damage
from workflows.files.goal import Goal, Target
from workflows.files.workflow import Workflow, load, searches_in, with_search
from workflows.optimize.optimum import find_optimum
from workflows.optimize.roots import find_roots
from workflows.optimize.rows import SEARCH_VERSION, Rows
from workflows.page import WRITERS

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

Search = Goal | Target


def rows_of(store_or_workflow: Store | Workflow, search: Search) -> Rows:
    """Refuses a search that is too large."""
    return Rows(
        store_or_workflow.sweep,
        search.over if isinstance(search, Goal) else (search.over,),
        search.of,
    )


def destination_of(workflow: Workflow, out: Address) -> Destination:
    return Destination.of(out, workflow.sweep, WRITERS)


def _adopt_questions(workflow: Workflow, store: Store) -> None:
    """Where the workflow asks something else now, the store's text and answers are outdated."""
    written = searches_in(store.attrs["workflow"], store.sweep)
    for group, search in ((OPTIMUM, workflow.goal), (FOUND, workflow.target)):
        if search is None:
            continue
        attrs = store.group_attrs(group)
        if attrs is not None and type(search).kept_in(attrs) != search:
            store.write_group(group, None)
        if search not in written:
            store.write_workflow(with_search(workflow.shared_text, search, store.sweep))


def prepare(
    workflow: Workflow, out: Address, reuse: Address | None, *, overwrite: bool = False
) -> tuple[Store, Store | None]:
    """The new store and the one to reuse. Everything is checked before anything is written."""
    for search in (workflow.goal, workflow.target):
        if search is not None:
            rows_of(workflow, search)
    old = open_for_reuse(reuse, out)
    text = workflow.shared_text
    if overwrite:
        remove_store(out)
    store = Store.create(out, workflow.sweep, text)
    _adopt_questions(workflow, store)
    return store, old


def pending_searches(workflow: Workflow, store: Store) -> Iterator[Search]:
    """What is left to search for: the workflow's own questions, or earlier ones that met gaps."""
    for group, kind, wanted in ((OPTIMUM, Goal, workflow.goal), (FOUND, Target, workflow.target)):
        if (kept := store.group_attrs(group)) is None:
            yield from filter(None, [wanted])
            continue
        earlier = kind.kept_in(kept)
        current = kept["complete"] and kept.get("search_version", 1) >= SEARCH_VERSION
        if (wanted or earlier) != earlier or not current or group_damage(store, group):
            yield wanted or earlier


def post_process(store: Store, search: Search, runner: Runner, progress: Progress = None) -> None:
    if isinstance(search, Goal):
        store.write_group(OPTIMUM, find_optimum(store, search, runner, progress))
    else:
        store.write_group(FOUND, find_roots(store, search, runner, progress))
    store.write_workflow(with_search(store.attrs["workflow"], search, store.sweep))


def complete(workflow: Workflow, store: Store, runner: Runner, old: Store | None = None) -> Summary:
    summary = fill(store, runner, share(store), old)
    add_uncertainty(store, runner)
    for search in list(pending_searches(workflow, store)):
        post_process(store, search, runner)
    return summary


@contextmanager
def _runner(workflow: Workflow, client: "Client | None") -> Iterator[Runner]:
    if client is None and workflow.cluster is not None:
        with queued_workers(workflow.cluster) as runner:
            yield runner
    else:
        yield runner_for(client)


def run(
    file: Address,
    out: Address | None = None,
    client: "Client | None" = None,
    *,
    reuse: Address | None = None,
    overwrite: bool = False,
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
        A ``distributed.Client``. Without it, the work is done by the file's ``[cluster]``,
        or else in this process.
    reuse
        An older store from which to copy the points that are the same problem.
    overwrite
        Replace the store at ``out``, in place of resuming it. Anything else there is refused.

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
    workflow = load(file)
    warn_about_inputs(workflow.sweep)
    if out is None:
        old = open_for_reuse(reuse, None)
        with _runner(workflow, client) as runner:
            return run_in_memory(workflow.sweep, runner, old, workflow.shared_text)
    destination = destination_of(workflow, out)
    store, old = prepare(workflow, destination.store, reuse, overwrite=overwrite)
    with _runner(workflow, client) as runner:
        complete(workflow, store, runner, old)
    destination.write_file(store)
    return warned_dataset(store)
