"""`escape merge`."""

from collections import Counter
from contextlib import suppress

import click

from sweeps.reading.errors import DamageError, InputError
from workflows.cli.shared import progress, say


@click.command()
@click.argument("paths", metavar="STORE STORE...", nargs=-1, required=True)
@click.option("-o", "--out", required=True, metavar="OUT.zarr", help="The new store.")
@click.option("--overwrite", is_flag=True, help="Replace that store if it holds another sweep.")
@click.pass_context
def merge(context: click.Context, paths: tuple[str, ...], out: str, overwrite: bool) -> None:
    """Join stores into one, whose axes have the values of all.

    Points that no store has are pending: `escape run OUT.zarr -o OUT.zarr` computes them.
    Nothing is solved here, and the stores that are read stay as they are.
    """
    from sweeps.execution.dispatch import NO_PART, Dispatcher, UnfinishedError
    from sweeps.execution.points import is_finished
    from sweeps.execution.run import open_for_reuse
    from sweeps.execution.runner import InProcess
    from sweeps.grid.union import union
    from sweeps.storage.location import require_lasting, resolve
    from sweeps.storage.merge import copy_points
    from sweeps.storage.verify import verify
    from workflows.cli import messages
    from workflows.cli.describing import describe
    from workflows.files.workflow import common_searches
    from workflows.runs.running import destination_of, prepare, unfinished_passes

    if len(paths) < 2:
        raise InputError("name at least two stores to merge")
    require_lasting(out)
    sources = open_for_reuse(paths, None)
    for store in sources:
        if f"{resolve(out)}/".startswith(f"{store.location.url}/"):
            raise InputError(f"-o must name a new store: {store.location.name} is left untouched")
        if damage := verify(store, in_progress=True).damage:
            raise DamageError(f"{damage[0]} Nothing was merged: see `escape verify --repair`.")
    joined = union([each.sweep for each in sources])
    workflow, notes = common_searches(sources, joined.sweep)
    if destination_of(workflow, out).file:
        raise InputError(f"{out}: merge into a store, and then use `escape export`")
    say(describe(joined.sweep))
    context.meta["resume"] = "\nRun the same command again to finish."
    store = prepare(workflow, out, None, overwrite=overwrite)[0]
    counts = Counter[str]()
    with progress("merge", " points", store.sweep.set_count) as bar:
        for each in copy_points(store, sources, joined):
            counts += each
            bar.update(each["seen"])
    status = store.tally()
    for each_pass in unfinished_passes(store) if is_finished(status) else ():
        with suppress(UnfinishedError):  # it would have to solve something
            each_pass.write(Dispatcher(store.sweep, InProcess(), store, sources, NO_PART))
    if len({each.sweep.rtol for each in sources}) > 1:
        notes.append(f"the stores differ in rtol, so the loosest holds: {store.sweep.rtol:g}.")
    if counts["partial"]:
        notes.append(
            f"{counts['partial']:,} points are pending since the stores have only some of their "
            "quantities, starts or times."
        )
    notes += [
        f"{x.location.name} has points that may be wrong; they are left pending."
        for x in sources
        if x.outdated()
    ]
    say([messages.tally(status), *(f"Note: {each}" for each in notes)])
    passes = unfinished_passes(store)
    say(messages.unfinished(store, status, passes, paths if passes else ()))
    click.echo(f"Store: {out}")
