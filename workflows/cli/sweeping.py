"""The commands that start work: init, run, optimize and reproduce."""

import re
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sweeps.grid.errors import InputError, StoreError
from workflows.cli.shared import (
    choose_runner,
    progress,
    reuse_option,
    say,
    scheduler_option,
    workers_option,
)

if TYPE_CHECKING:
    from sweeps.execution.runner import Runner
    from sweeps.storage.store import Store
    from workflows.files.goal import Goal

_MINIMUM_SECONDS = 0.04


def _search_seconds(store: "Store", goal: "Goal | None") -> float:
    if goal is None:
        return 0.0
    sweep = store.sweep
    minima = sweep.cells // sweep.sizes[goal.over] * sweep.values_in_cell(goal.of)
    lines = minima // sweep.sizes["eps"] if "eps" in sweep.sizes else 0
    return _MINIMUM_SECONDS * (minima + 150 * lines)


def _post_process(store: "Store", goal: "Goal", runner: "Runner") -> None:
    from workflows.optimize.optimum import find_optimum

    with progress("optimize", None, " tasks") as bar:
        store.write_optimum(find_optimum(store, goal, runner, bar.update))


def _how_to_resume(context: click.Context) -> None:
    context.meta["resume"] = "\nFinished blocks are kept: run the same command again to resume."


@click.command()
@click.argument("recipe", default="starter")
@click.option("-o", "--out", metavar="FILE", help="Where to write it.  [default: RECIPE.toml]")
@click.option("--list", "listing", is_flag=True, help="List the bundled recipes.")
def init(recipe: str, out: str | None, listing: bool) -> None:
    """Write a commented workflow file to start from."""
    from workflows.files import bundled, typed

    if listing:
        say(f"{name:26}{typed.parse(text)['title']}" for name, text in bundled.recipes().items())
        return
    text, path = bundled.recipe(recipe), Path(out or f"{recipe}.toml")
    try:
        file = path.open("x", encoding="utf-8")
        try:
            with file:
                file.write(text)
        except BaseException:
            path.unlink()
            raise
    except FileExistsError:
        raise InputError(f"{path} exists and was left as it is: name another with -o") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    click.echo(f"Wrote {path}. Edit it, then: escape run {path} -o {path.stem}.zarr")


def _part(text: str | None) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", "0/1" if text is None else text)
    if not found or int(found[1]) >= int(found[2]):
        raise InputError(f"--part must be I/N with I from 0 to N - 1, such as 0/8, not {text!r}")
    return int(found[1]), int(found[2])


@click.command()
@click.argument("source", metavar="FILE|RECIPE|STORE")
@click.option("-o", "--out", metavar="OUT.zarr", help="The store: a folder or an fsspec URL.")
@workers_option
@scheduler_option
@click.option("--part", metavar="I/N", help="Compute only share I of N, counting from 0.")
@reuse_option
@click.option("--dry-run", is_flag=True, help="Show the size and an estimated time; write nothing.")
@click.pass_context
def run(
    context: click.Context,
    source: str,
    out: str | None,
    workers: int | None,
    scheduler: str | None,
    part: str | None,
    reuse: str | None,
    dry_run: bool,
) -> None:
    """Run a sweep and its post-processing, or what is missing of them.

    The source is a workflow file, a bundled recipe (`escape init --list`), or a store whose
    sweep is to be repeated.
    """
    began, wanted = time.perf_counter(), _part(part)
    from sweeps.execution.forecast import forecast
    from sweeps.execution.run import fill, is_finished, share
    from sweeps.execution.runner import available_cores
    from sweeps.grid.plan import cell_seconds
    from sweeps.storage.block import Status
    from sweeps.storage.location import require_lasting
    from sweeps.storage.reuse import obstacle
    from workflows.cli import messages
    from workflows.cli.optimum_summary import summarise_optimum
    from workflows.files.workflow import load
    from workflows.running import pending_goal, prepare

    if scheduler and (workers or part):
        raise InputError("--scheduler goes with neither --workers nor --part")
    workflow = load(source)
    if out is None and not dry_run:
        raise InputError("name the store to write with -o OUT.zarr")
    require_lasting(out or "")
    say(messages.describe(workflow.sweep))
    if dry_run:
        say(messages.predict(forecast(workflow.sweep), workers or available_cores()))
        return
    _how_to_resume(context)
    with ExitStack() as stack:
        # A scheduler that does not answer should leave no store behind.
        runner = stack.enter_context(choose_runner(None, 1, scheduler)) if scheduler else None
        store, old = prepare(workflow, out, reuse)
        if old is not None and (why := obstacle(store.sweep, old.sweep)):
            click.echo(f"Note: nothing can be copied from {reuse}: {why}.")
        blocks, goal = share(store, wanted), None if part else pending_goal(workflow, store)
        before = store.tally(blocks)
        missing = before[Status.PENDING] + before[Status.FAILED]
        seconds = missing * cell_seconds(store.sweep) + _search_seconds(store, goal)
        queue = None if part else workflow.cluster
        runner = runner or stack.enter_context(choose_runner(workers, seconds, queue=queue))
        with progress("sweep", before.total(), " cells") as bar:
            summary = fill(store, runner, blocks, old, bar.update)
        if goal is not None:
            _post_process(store, goal, runner)
    say(messages.summarise(summary, time.perf_counter() - began))
    if summary.status.keys() - {Status.OK, Status.PENDING}:
        say(messages.explain(messages.reasons(store, blocks)))
    say(
        [f"Part {part} only: a run without --part finishes the rest."]
        if part
        else summarise_optimum(store)
    )
    if not is_finished(summary.status):
        raise StoreError(f"{out} has cells that failed or are pending.")
    click.echo(f"Store: {out}")


@click.command()
@click.argument("path", metavar="STORE")
@click.option("--over", required=True, metavar="r_c|mu|depth", help="The axis to minimise over.")
@click.option("--of", metavar="gmfpt|mfpt", help="What to minimise.  [default: gmfpt]")
@workers_option
@scheduler_option
@click.pass_context
def optimize(
    context: click.Context,
    path: str,
    over: str,
    of: str | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Find the best r_c, mu or depth, with its gain and thresholds.

    The minimum is global over the axis's range, and refined with the solver. It replaces the
    store's group `optimum`. A zip is only read: its result is printed.
    """
    from sweeps.storage.store import Store
    from workflows.cli.optimum_summary import summarise_optimum
    from workflows.files.goal import Goal

    store = Store.open(path)
    goal = Goal.checked(store.sweep, over, of)
    zipped = store.location.url.lower().endswith(".zip")
    store = store.copy_in_memory() if zipped else Store.open(path, writable=True)
    _how_to_resume(context)
    with choose_runner(workers, _search_seconds(store, goal), scheduler) as runner:
        _post_process(store, goal, runner)
    say(summarise_optimum(store))
    if zipped:
        click.echo(f"{path} is unchanged. To keep this, unzip it and optimize the folder.")
    if not (store.optimum_attrs or {}).get("complete"):
        raise StoreError(f"{path} has pending, failed or damaged cells; their minima are flagged.")


@click.command()
@click.option("-o", "--out", required=True, metavar="FOLDER", help="Where to write everything.")
@workers_option
@click.pass_context
def reproduce(context: click.Context, out: str, workers: int | None) -> None:
    """Redraw the paper's figures, and check its numbers, in one report."""
    from workflows.crosscheck import require_fem

    require_fem()
    from workflows.paper import reproduce

    _how_to_resume(context)
    with choose_runner(workers, float("inf")) as runner:
        report = reproduce(Path(out), runner, lambda step: click.echo(step, err=True))
    click.echo(f"Report: {report}")
