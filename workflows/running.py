"""A whole workflow: the sweep, then its post-processing."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sweeps.execution.job_queues import queued_workers
from sweeps.execution.run import Summary, fill, open_for_reuse, result_of, runner_for, share
from sweeps.execution.runner import Runner
from sweeps.storage.location import Address
from sweeps.storage.store import Store
from sweeps.storage.verify import optimum_damage
from workflows.files.goal import Goal
from workflows.files.workflow import Workflow, load
from workflows.optimize.optimum import SEARCH_VERSION, check_size, find_optimum

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


def prepare(
    workflow: Workflow, out: Address | None, reuse: Address | None
) -> tuple[Store, Store | None]:
    """The new store and the one to reuse. Everything is checked before anything is written."""
    if workflow.goal is not None:
        check_size(workflow.sweep, workflow.goal)
    old = None if reuse is None else open_for_reuse(reuse, out)
    return Store.create(out, workflow.sweep, workflow.shared_text), old


def pending_goal(workflow: Workflow, store: Store) -> Goal | None:
    """What is left to optimise: the workflow's goal, or an earlier one that met gaps."""
    kept = store.optimum_attrs
    if kept is None:
        return workflow.goal
    earlier = Goal(kept["over"], kept["of"])
    goal = workflow.goal or earlier
    current = kept["complete"] and kept.get("search_version", 1) >= SEARCH_VERSION
    return None if goal == earlier and current and not optimum_damage(store) else goal


def complete(workflow: Workflow, store: Store, runner: Runner, old: Store | None = None) -> Summary:
    summary = fill(store, runner, share(store), old)
    if store.location.url and (goal := pending_goal(workflow, store)):
        store.write_optimum(find_optimum(store, goal, runner))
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
) -> "xr.Dataset":
    """Run a workflow, or what is missing of it, and return the sweep's dataset.

    The optimum, if one is asked for, is ``xarray.open_zarr(out, group="optimum")``.

    Parameters
    ----------
    file
        A workflow file, the name of a bundled recipe, or a store to repeat.
    out
        The Zarr store, as a path or an fsspec URL. Without it, the sweep stays in memory and
        is not post-processed.
    client
        A ``distributed.Client``. Without it, the work is done by the file's ``[cluster]``,
        or else in this process.
    reuse
        An older store from which to copy the cells that are the same problem.
    """
    workflow = load(file)
    store, old = prepare(workflow, out, reuse)
    with _runner(workflow, client) as runner:
        complete(workflow, store, runner, old)
    return result_of(store)
