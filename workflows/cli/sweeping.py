"""The commands that start work: init, run, optimize and reproduce."""

import re
import time
from contextlib import ExitStack
from pathlib import Path

import click

from sweeps.reading.errors import InputError, StoreError
from workflows.cli.shared import (
    choose_runner,
    progress,
    require_dashboard,
    reuse_option,
    say,
    scheduler_option,
    workers_option,
)


def _how_to_resume(context: click.Context, change: str = "") -> None:
    again = f"run the same command again{change} to resume"
    context.meta["resume"] = f"\nFinished work is kept: {again}."


@click.command()
@click.argument("recipe", default="starter")
@click.option("-o", "--out", metavar="FILE", help="Where to write it.  [default: RECIPE.toml]")
@click.option("--list", "listing", is_flag=True, help="List the bundled recipes.")
def init(recipe: str, out: str | None, listing: bool) -> None:
    """Write a commented workflow file to start from."""
    from workflows.files import bundled, typed

    if listing:
        titles = {name: typed.parse(text)["title"] for name, text in bundled.recipes().items()}
        for task, names in bundled.BY_TASK.items():
            say([f"{task}:", *(f"  {name:26}{titles[name]}" for name in names.split()), ""])
        click.echo("`escape init NAME` writes one of them for you to edit.")
        return
    text = bundled.recipe(recipe)
    path = Path(out or f"{recipe}.toml")
    files = {path: text.encode()} | {
        path.parent / name: data for name, data in bundled.files_of(text).items()
    }
    written: list[Path] = []
    try:
        for target, content in files.items():
            with target.open("xb") as file:
                written.append(target)
                file.write(content)
    except OSError as error:
        for each in written:
            each.unlink()
        if isinstance(error, FileExistsError):
            raise InputError(
                f"{target} exists and was left as it is: name another place with -o"
            ) from None
        raise InputError(f"cannot write {target}: {error.strerror}") from None
    command = f"fit {path}" if "\n[fit]" in text else f"run {path} -o {path.stem}.zarr"
    click.echo(f"Wrote {', '.join(map(str, files))}. Edit, then: escape {command}")


def _part(text: str | None) -> tuple[int, int]:
    share = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", "0/1" if text is None else text)
    if not share or int(share[1]) >= int(share[2]):
        raise InputError(f"--part must be I/N with I from 0 to N - 1, such as 0/8, not {text!r}")
    return int(share[1]), int(share[2])


@click.command()
@click.argument("source", metavar="FILE|RECIPE|STORE")
@click.option(
    "-o",
    "--out",
    metavar="OUT.zarr",
    help="The store: a folder or an fsspec URL. OUT.xlsx, .csv, .nc or .html is exported from it.",
)
@workers_option
@scheduler_option
@click.option("--part", metavar="I/N", help="Compute only share I of N, counting from 0.")
@reuse_option
@click.option(
    "--overwrite",
    is_flag=True,
    help="Replace the store, in place of resuming it. Never anything else.",
)
@click.option("--dry-run", is_flag=True, help="Show the size and an estimated time; write nothing.")
@click.option(
    "--dashboard", is_flag=True, help="Serve Dask's dashboard on 127.0.0.1 while it runs."
)
@click.option("-v", "--verbose", is_flag=True, help="Also count the uses of the cache of M.")
@click.pass_context
def run(
    context: click.Context,
    source: str,
    out: str | None,
    workers: int | None,
    scheduler: str | None,
    part: str | None,
    reuse: tuple[str, ...],
    overwrite: bool,
    dry_run: bool,
    dashboard: bool,
    verbose: bool,
) -> None:
    """Run a sweep and its searches, or finish one that was stopped.

    The source is a workflow file, a bundled recipe (`escape init --list`), or a store whose
    sweep is to be repeated.
    """
    began = time.perf_counter()
    wanted = _part(part)
    from sweeps.execution.dispatch import Dispatcher
    from sweeps.execution.passes import complete, seconds_left
    from sweeps.execution.points import is_finished
    from sweeps.storage.location import require_lasting
    from sweeps.storage.results import Status
    from sweeps.storage.reuse import obstacle
    from workflows.cli import messages
    from workflows.cli.describing import describe
    from workflows.cli.forecasting import predict
    from workflows.cli.searches import summarise_searches
    from workflows.files.workflow import kept_in, load
    from workflows.runs.running import all_passes, check_stores, destination_of, prepare

    if scheduler and (workers or part):
        raise InputError("--scheduler goes with neither --workers nor --part")
    if overwrite and part:
        raise InputError("--overwrite does not go with --part: each part would remove the others'")
    if dashboard:
        require_dashboard(scheduler)
    workflow = load(source)
    if out is None and not dry_run:
        raise InputError("name the store to write with -o OUT.zarr")
    require_lasting(out or "")
    say(describe(workflow.sweep))
    if dry_run:
        check_stores(workflow, out, reuse, overwrite)
        say(messages.solvers(workflow.sweep))
        say(predict(workflow, workers, time.perf_counter() - began))
        return
    destination = destination_of(workflow, out or "")
    context.meta["resume"] = "\nRun the same command again."  # a store may be half removed
    with ExitStack() as stack:
        # A scheduler that does not answer should leave no store behind.
        runner = stack.enter_context(choose_runner(None, 1, scheduler)) if scheduler else None
        store, old = prepare(workflow, destination.store, reuse, overwrite=overwrite)
        _how_to_resume(context, ", without --overwrite," if overwrite else "")
        for name, each in zip(reuse, old, strict=True):
            if why := obstacle(store.sweep, each.sweep):
                click.echo(f"Note: no point can be copied from {name}: {why}.")
        passes = all_passes(kept_in(store))
        seconds = seconds_left(store, passes, wanted)
        queue = None if part else workflow.cluster
        runner = runner or stack.enter_context(
            choose_runner(workers, seconds, queue=queue, dashboard=dashboard)
        )
        dispatcher = Dispatcher(store.sweep, runner, store, old, wanted, progress)
        is_whole = complete(dispatcher, passes)
    summary = dispatcher.summary
    say(messages.summarise(summary, passes, time.perf_counter() - began, verbose=verbose))
    if summary.status.keys() - {Status.OK, Status.PENDING}:
        say(messages.explain(store, messages.reasons(store, summary.blocks)))
    say(
        [*messages.small_sweep(store), *summarise_searches(store)]
        if is_whole
        else [f"That is part {part} only. The last part to end, or a plain run, does the rest."]
    )
    say(messages.outdated(store))
    if not is_finished(summary.status):
        raise StoreError(f"{destination.store} has points that failed or are pending.")
    click.echo(f"Store: {destination.store}")
    if destination.file and is_whole:
        destination.write_file(store)
        click.echo(f"Wrote {out}")


@click.command()
@click.argument("path", metavar="STORE")
@click.option(
    "--over",
    required=True,
    multiple=True,
    metavar="AXIS",
    help="Such as r_c; repeat it for up to 16 axes.",
)
@click.option("--of", metavar="QUANTITY", help="What to optimise.  [default: gmfpt]")
@click.option(
    "--goal",
    "aim",
    default="min",
    type=click.Choice(["min", "max"], case_sensitive=False),
    show_default=True,
)
@click.option("--restarts", type=int, metavar="N", help="With three axes or more.  [default: 8]")
@click.option("--seed", type=int, metavar="N", help="Of those restarts.  [default: 0]")
@workers_option
@scheduler_option
@click.pass_context
def optimize(
    context: click.Context,
    path: str,
    over: tuple[str, ...],
    of: str | None,
    aim: str,
    restarts: int | None,
    seed: int | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Find the best value of some axes, with its gain and thresholds.

    Over one or two axes the optimum is global. Over more, it is the best that is found from
    random starts. It replaces the store's group `optimum`. A zip is only read: its result is
    printed.
    """
    from sweeps.execution.dispatch import Dispatcher
    from sweeps.storage.store import Store
    from workflows.cli import messages
    from workflows.cli.describing import physical_shape
    from workflows.cli.searches import summarise_searches
    from workflows.files.goal import Goal
    from workflows.optimize.optimum import optimum_pass
    from workflows.runs.running import adopt, pose

    store = Store.open(path)
    axes = [axis.strip() for each in over for axis in each.split(",")]
    search = optimum_pass(
        store.sweep, Goal.checked(store.sweep, axes, of, aim, restarts=restarts, seed=seed)
    )
    seconds = search.seconds()
    zipped = store.location.url.lower().endswith(".zip")
    store = store.copy_in_memory() if zipped else Store.open(path, writable=True)
    _how_to_resume(context)
    with choose_runner(workers, seconds, scheduler) as runner:
        pose(store, search)  # an earlier optimum stays until this one is whole
        search.write(Dispatcher(store.sweep, runner, store, bars=progress))
    adopt(store, search)
    say([*physical_shape(store.sweep), *summarise_searches(store), *messages.outdated(store)])
    if zipped:
        click.echo(f"{path} is unchanged. To keep this, unzip it and optimize the folder.")
    if not (store.group_attrs("optimum") or {}).get("complete"):
        raise StoreError(f"{path} has pending, failed or damaged points; their minima are flagged.")


@click.command()
@click.option("-o", "--out", required=True, metavar="FOLDER", help="Where to write everything.")
@workers_option
@click.pass_context
def reproduce(context: click.Context, out: str, workers: int | None) -> None:
    """Redraw the paper's figures, and check its numbers, in one report."""
    from workflows.single.crosscheck import require_fem

    require_fem()
    from workflows.paper import reproduce

    _how_to_resume(context)
    with choose_runner(workers, float("inf")) as runner:
        report = reproduce(Path(out), runner, lambda step: click.echo(step, err=True))
    click.echo(f"Report: {report}")
