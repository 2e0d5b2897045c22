"""`escape fit`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from workflows.cli.shared import say


def _short(number: float) -> str:
    return str(number) if isinstance(number, int) else f"{number:.4g}"


def _lines(report: dict[str, Any]) -> Iterator[str]:
    from workflows.cli.values import with_unit

    yield report["read"]
    counts = f"{report['times']:,} times, of which {report['censored']:,} are censored"
    yield f"{counts}, from a {report['start']} start"
    for name, estimate in report["estimates"].items():
        interval = with_unit(
            f"{_short(estimate['low'])} to {_short(estimate['high'])}", estimate["units"]
        )
        verdict = (
            f"95 %: {interval}"
            if estimate["determined"]
            else f"NOT DETERMINED: anywhere from {interval}"
        )
        value = with_unit(_short(estimate["value"]), estimate["units"])
        yield f"{name} = {value}  ({verdict})"
    yield f"log-likelihood = {report['log_likelihood']:.3f}"
    if test := report["goodness_of_fit"]:
        yield (
            f"Goodness of fit: p = {test['p_value']:.2g} (chi-squared {test['statistic']:.1f}, "
            f"{test['degrees_of_freedom']} degrees of freedom after fitting)"
        )
    else:
        yield "Goodness of fit: too few exits for a test"
    yield from (f"Warning: {each}" for each in report["warnings"])


@click.command()
@click.argument("source", metavar="FILE|RECIPE")
@click.option(
    "-o", "--out", metavar="FIGURE", help="A .png, .pdf or .svg.  [default: FILE-fit.png]"
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def fit(source: str, out: str | None, as_json: bool) -> None:
    """Fit a pore's size, or other axes, to measured exit times.

    The file's [fit] table names the times and one to three free axes. This prints their
    maximum-likelihood values with 95 % intervals, and draws the data with the model.
    `escape init fit-pore` writes an example.
    """
    import workflows
    from workflows.cli.describing import physical_shape, warnings_about
    from workflows.files.workflow import load

    for warning in warnings_about(sweep := load(source).sweep):
        click.echo(warning, err=True)
    figure = out or f"{Path(source).stem}-fit.png"
    report = workflows.fit(source, figure=figure)
    if as_json:
        click.echo(json.dumps(report | {"figure": figure}, indent=2))
    else:
        say(
            [
                *filter(None, [sweep.title]),
                *physical_shape(sweep),
                *_lines(report),
                f"Figure: {figure}",
            ]
        )
