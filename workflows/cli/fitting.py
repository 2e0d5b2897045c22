"""`escape fit`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from workflows.cli.shared import (
    choose_runner,
    finish_options,
    plain_warnings,
    progress,
    say,
    scheduler_option,
    workers_option,
)


def _short(number: float) -> str:
    return str(number) if isinstance(number, int) else f"{number:.4g}"


def _interval(estimate: dict[str, Any]) -> str:
    from workflows.cli.values import with_unit

    units = estimate.get("units", "1")
    interval = with_unit(f"{_short(estimate['low'])} to {_short(estimate['high'])}", units)
    verdict = "95 %:" if estimate["determined"] else "NOT DETERMINED: anywhere from"
    return f"{with_unit(_short(estimate['value']), units)}  ({verdict} {interval})"


def _counts(report: dict[str, Any]) -> str:
    if count := report.get("curves"):
        return f"{count:,} curve{'s' * (count > 1)}, with {report['times']:,} values"
    return f"{report['times']:,} times, of which {report['censored']:,} are censored"


def _goodness(test: dict[str, Any] | None) -> str:
    if not test:
        return "Goodness of fit: too few data for a test"
    if test["test"] != "chi-squared":
        return f"Goodness of fit: p = {test['p_value']:.2g} (small if the curves share a misfit)"
    return (
        f"Goodness of fit: p = {test['p_value']:.2g} (chi-squared {test['statistic']:.1f}, "
        f"{test['degrees_of_freedom']} degrees of freedom after fitting)"
    )


def _curve_lines(group: dict[str, Any], time_unit: str) -> Iterator[str]:
    from workflows.cli.values import with_unit

    if fraction := group.get("mobile_fraction"):
        has_interval = fraction["low"] is not None
        shown = (
            _interval(fraction | {"determined": True})
            if has_interval
            else _short(fraction["value"])
        )
        yield f"mobile fraction = {shown}"
    if half_time := group.get("half_time"):
        yield f"half-time of the fitted curve = {with_unit(_short(half_time), time_unit)}"


def _group_lines(report: dict[str, Any]) -> Iterator[str]:
    first = next(iter(report["groups"]))
    for name in report["shared"]:
        yield f"All groups: {name} = {_interval(report['groups'][first]['estimates'][name])}"
    for label, group in report["groups"].items():
        yield f"{label}: {_counts(group)}"
        for name, estimate in group["estimates"].items():
            if name not in report["shared"]:
                yield f"  {name} = {_interval(estimate)}"
            if contrast := group["to_first"].get(name):
                yield f"    {contrast['kind']} to {first} = {_interval(contrast)}"
        yield from (f"  {line}" for line in _curve_lines(group, report["time_unit"]))
        yield f"  {_goodness(group['goodness_of_fit'])}"
    if (test := report["comparison"]) and test["test"] != "likelihood ratio":
        yield f"That the groups are alike: p = {test['p_value']:.2g} (by the spread of curves)"
    elif test:
        yield (
            f"That the groups are alike: p = {test['p_value']:.2g} (likelihood ratio, chi-squared "
            f"{test['statistic']:.1f}, {test['degrees_of_freedom']} degrees of freedom)"
        )


def _lines(report: dict[str, Any]) -> Iterator[str]:
    from workflows.cli.values import with_unit

    yield report["read"]
    frames = ""
    if report["frame"]:
        frames = f", in frames of {with_unit(_short(report['frame']), report['time_unit'])}"
    start = report["start"]
    start = f"a {start} start" if start in ("point", "uniform") else f"the start {start!r}"
    of = f" of the {report['of']}" if "of" in report else ""
    yield f"{_counts(report)}{of}, from {start}{frames}"
    if "groups" in report:
        yield from _group_lines(report)
    else:
        yield from (f"{name} = {_interval(each)}" for name, each in report["estimates"].items())
        yield from _curve_lines(report, report["time_unit"])
    if "curves" not in report:  # theirs is a sum of squares, and no guide to anything
        yield f"log-likelihood = {report['log_likelihood']:.3f}"
    if "groups" not in report:
        yield _goodness(report["goodness_of_fit"])
    yield from (f"Warning: {each}" for each in report["warnings"])


@click.command()
@click.argument("source", metavar="FILE|RECIPE")
@click.option(
    "-o", "--out", metavar="FIGURE", help="A .png, .pdf or .svg.  [default: FILE-fit.png]"
)
@click.option("--table", metavar="FILE", help="Also write the estimates, as .csv or .xlsx.")
@finish_options
@workers_option
@scheduler_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def fit(
    source: str,
    out: str | None,
    table: str | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **looks: Any,
) -> None:
    """Fit a diffusivity, a pore's size or other axes to FRAP curves or exit times.

    The file's [fit] table names the curves or the times, and one to three free axes. This prints
    their best values with 95 % intervals, and draws the data with the model. With `by`, it compares
    conditions. `escape init` writes the examples frap-spot, nuclear-export, fit-pore and
    compare-conditions.
    """
    from workflows.cli.describing import physical_shape, points_read, warnings_about
    from workflows.runs.fit import FitJob

    figure = out or f"{Path(source).stem}-fit.png"
    job = FitJob.of(source, figure, table, **looks)
    sweep = job.workflow.sweep
    for warning in warnings_about(sweep):
        click.echo(warning, err=True)
    with (
        plain_warnings(),
        choose_runner(workers, job.seconds or 1, scheduler) as runner,
        progress("fit", " tasks", shown=not as_json, patience=2) as bar,
    ):
        report = job.run(runner, bar)
    if as_json:
        click.echo(json.dumps(report | {"figure": figure}, indent=2))
        return
    say(
        [
            *filter(None, [sweep.title]),
            *points_read(sweep),
            *physical_shape(sweep),
            *_lines(report),
            f"Figure: {figure}",
        ]
    )
    if table:
        click.echo(f"Estimates: {table}")


@click.command()
@click.argument("source", metavar="FILE|RECIPE")
@click.option("-o", "--out", required=True, metavar="FILE", help="A new .csv or .xlsx.")
@click.option(
    "-n",
    "--count",
    type=click.IntRange(1, 10**6),
    help="For each condition.  [default: 100 times, or 20 curves]",
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="AXIS=X",
    help='A true value, such as "width=80 nm". Repeat it for several conditions.',
)
@click.option("--until", metavar="TIME", help="When watching ends; later exits are censored.")
@click.option("--frame", metavar="TIME", help="Between two images.  [default: that of [fit]]")
@click.option(
    "--noise",
    type=click.FloatRange(0, 10),
    help="Of curves, relative to the signal before the bleach.  [default: 0.02]",
)
@click.option(
    "--correlation",
    type=click.FloatRange(0, 0.99),
    help="Of that noise, from one image to the next.  [default: 0]",
)
@click.option(
    "--variation",
    type=click.FloatRange(0, 2),
    help="Of the free axes from curve to curve, such as 0.2 for 20 %.  [default: 0]",
)
@click.option("--seed", default=0, show_default=True, type=click.IntRange(0))
def sample(
    source: str,
    out: str,
    count: int | None,
    settings: tuple[str, ...],
    until: str | None,
    frame: str | None,
    seed: int,
    **of_curves: float | None,
) -> None:
    """Draw synthetic curves or exit times, to see what an experiment of that size would determine.

    Each combination of the workflow's axes is a condition. The table is in its units, and
    `escape fit` reads it as it is. It has curves if [fit] does, or if the workflow asks for the
    recovery or the occupancy.

    \b
    Examples:
      escape sample frap-spot --set "diffusivity=5 µm²/s" --set "k_on=2 1/s" \\
          --set "k_off=0.5 1/s" --noise 0.03 -o curves.csv
      escape sample fit-pore --set "width=100 nm" -n 200 --until "150 s" -o times.csv
    """
    from workflows.runs.sample import write_sample

    given = {name: value for name, value in of_curves.items() if value is not None}
    click.echo(write_sample(source, Path(out), count, settings, until, frame, seed, given))
