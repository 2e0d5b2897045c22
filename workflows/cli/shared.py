"""Options, progress bars and the choice of workers, which several commands share."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import click

from sweeps.reading.errors import InputError, missing_extra

if TYPE_CHECKING:
    from sweeps.execution.job_queues import JobQueue
    from sweeps.execution.runner import Runner

Command = TypeVar("Command", bound=Callable[..., Any])

_WORTH_A_CLUSTER = 14.0  # core-seconds by the plan's rough costs, which err high

reuse_option = click.option(
    "--reuse",
    metavar="OLD.zarr",
    multiple=True,
    help="Copy the results that this store shares. Repeat it for several.",
)
workers_option = click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Processes on this machine.  [default: every core, unless the job is small]",
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS|FILE", help="Use a running Dask scheduler, or its file."
)


def finish_options(command: Command) -> Command:
    for option in (
        click.option("--caption/--no-caption", default=True, help="The setting and key below."),
        click.option("--title/--no-title", default=True, help="The workflow's title above."),
        click.option("--dpi", type=float, metavar="N", help="The resolution.  [default: 160]"),
        click.option("--size", metavar="WxH", help="Such as 85x60mm, or the width alone: 3.4in."),
    ):
        command = option(command)
    return command


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Shown as a line each, without the place in the code."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for message in dict.fromkeys(str(each.message) for each in caught):
        click.echo(f"Warning: {message}", err=True)


def say(lines: Iterable[str]) -> None:
    for line in lines:
        click.echo(line)


@contextmanager
def progress(
    label: str, unit: str, total: int = 0, *, shown: bool = True, patience: float = 0
) -> Iterator[Any]:
    from tqdm import tqdm

    # A log file gets a line now and then, not ten a second.
    pace = 0.1 if sys.stderr.isatty() else 15
    scale = total > 9999
    with tqdm(
        desc=label,
        total=total,
        unit=unit,
        unit_scale=scale,
        mininterval=pace,
        maxinterval=60,
        delay=patience or (0 if total else 1e-3),  # not before it has a total
        disable=not shown,
    ) as bar:
        try:
            yield bar
        finally:
            if bar.total and not patience:
                bar.delay = 0  # or a quick step would leave its line at 0 %


def require_dashboard(scheduler: str | None) -> None:
    from importlib.util import find_spec

    if scheduler:
        raise InputError("a running scheduler serves its own dashboard: leave out --dashboard")
    if find_spec("bokeh") is None:
        raise missing_extra("page", "the dashboard")


@contextmanager
def choose_runner(
    workers: int | None,
    seconds: float,
    scheduler: str | None = None,
    queue: "JobQueue | None" = None,
    dashboard: bool = False,
) -> Iterator["Runner"]:
    from sweeps.execution import clusters, job_queues
    from sweeps.execution.runner import available_cores, keep_freed_memory

    keep_freed_memory()  # a command owns its process, and may solve in it
    if scheduler and workers:
        raise InputError("give --workers or --scheduler, not both")
    if scheduler:
        chosen = clusters.existing_scheduler(scheduler)
    elif queue and not workers and seconds:
        click.echo(f"Submitting {queue.jobs} {queue.kind} jobs.", err=True)
        chosen = job_queues.queued_workers(queue, dashboard=dashboard)
    else:
        automatic = available_cores() if seconds > _WORTH_A_CLUSTER or dashboard else 1
        chosen = clusters.local_workers(
            (workers or automatic) if seconds else 1, dashboard=dashboard
        )
    with chosen as runner:
        if dashboard:
            click.echo(f"Dashboard: {runner.client.dashboard_link}", err=True)  # type: ignore[attr-defined]
        yield runner
