"""`escape solve`: one cell, printed."""

import json
import sys
from typing import Any

import click

from sweeps.grid.errors import InputError
from workflows.cli.shared import choose_runner, say, workers_option

_WALK_SECONDS = 1e-4


class _ListsQuantities(click.Command):
    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from sweeps.grid.quantities import QUANTITIES

        with formatter.section("Quantities"):
            formatter.write_dl([(name, each.long_name) for name, each in QUANTITIES.items()])


def _usual_quantities(grid: dict[str, Any]) -> list[str]:
    local = bool({"r", "r_frac", "theta"} & grid.keys())
    prefix = "" if local else "global_"
    if grid["geometry"] == "channel":
        steady = ["slip_length", "flow_rate", f"{prefix}velocity"]
        return steady + [f"{prefix}startup_velocity"] * ("t" in grid)
    along = {"t": ["survival", "density"], "q": ["quantile"], "p": ["laplace_survival"]}
    asked = [prefix + name for axis, names in along.items() if axis in grid for name in names]
    return ["gmfpt", *["mfpt"] * local, *asked, *["decay_rates"] * ("mode" in grid)]


@click.command(cls=_ListsQuantities)
@click.option("--geometry", required=True, help="disk, sector, annulus, rectangle or channel.")
@click.option("--eps", required=True, metavar="X", help="The exit's half-width.")
@click.option("--phi", metavar="X", help="Half the opening angle of a sector or annulus.")
@click.option("--r-c", metavar="X", help="The radius of an annulus's reflecting wall.")
@click.option("--depth", metavar="X", help="The depth of a rectangle or channel.")
@click.option("--mu", metavar="X", help="The radial drift; positive is outward.")
@click.option("--lid", metavar="no_slip|free", help="The lid of a channel.")
@click.option("--r", metavar="X", help="The start's radius.")
@click.option("--r-frac", metavar="X", help="Or: 0 at the far wall, 1 at the exit's wall.")
@click.option("--theta", metavar="X", help="The start's angle; the exit is centred on phi.")
@click.option("--t", metavar="X", help="A time.")
@click.option("--q", metavar="X", help="A probability, for a quantile.")
@click.option("--p", metavar="X", help="A Laplace variable.")
@click.option("--mode", metavar="N", help="The rank of a decay rate.")
@click.option("--quantity", multiple=True, help="Repeatable.  [default: from the options given]")
@click.option("--method", default="exact", show_default=True, help="Or matrix, or approximate.")
@click.option("--rtol", default="1e-8", show_default=True, metavar="X", help="Tolerance.")
@click.option(
    "--check",
    multiple=True,
    type=click.Choice(["fem", "monte-carlo"], case_sensitive=False),
    help="Compare with an independent method; exits with 1 if they disagree.",
)
@click.option(
    "--walkers", default=100_000, type=click.IntRange(100, 10**8), help="For monte-carlo."
)
@click.option("--seed", default=0, type=click.IntRange(0), help="For monte-carlo.")
@workers_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def solve(
    quantity: tuple[str, ...],
    rtol: str,
    check: tuple[str, ...],
    walkers: int,
    seed: int,
    workers: int | None,
    as_json: bool,
    **axes: str | None,
) -> None:
    """Solve one problem, and print its values with their errors.

    A number X may be written as in a workflow file: 0.13, pi/24, "15 deg".
    """
    from sweeps.grid.expressions import number
    from sweeps.grid.names import one_of
    from sweeps.grid.quantities import QUANTITIES
    from sweeps.grid.sweep import Sweep
    from workflows import single
    from workflows.files.workflow import axis_values

    grid = {axis: axis_values(axis, value) for axis, value in axes.items() if value is not None}
    names = [one_of("quantity", name, QUANTITIES) for name in quantity] or _usual_quantities(grid)
    sweep = Sweep(grid, names, rtol=number("rtol", rtol))
    if unused := sweep.unused_axes():
        flags = ", ".join(f"--{axis.replace('_', '-')}" for axis in unused)
        raise InputError(f"{flags} has no effect on {', '.join(names)} of a {grid['geometry']}")
    answer = single.answer(sweep)
    comparisons = []
    if check:
        from workflows import crosscheck

        seconds = walkers * _WALK_SECONDS * ("monte-carlo" in check)
        with choose_runner(workers, seconds) as runner:
            comparisons = crosscheck.compare(sweep, answer, check, runner, walkers, seed)
    if as_json:
        checks = {"checks": [vars(each) for each in comparisons]} if check else {}
        click.echo(json.dumps(answer.as_json() | checks, indent=2))
    else:
        say([*answer.lines(), *(each.line() for each in comparisons)])
    if answer.status != "ok":
        click.echo(f"Warning: {answer.status}: {answer.reason}", err=True)
    sys.exit(1 if answer.status == "failed" or not all(c.agrees for c in comparisons) else 0)
