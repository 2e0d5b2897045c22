"""`escape solve`: one cell, or a few, printed."""

import json
import math
import sys
from functools import partial
from typing import Any

import click

from sweeps.grid.errors import InputError
from workflows.cli.shared import choose_runner, say, workers_option

_WALK_SECONDS = 1e-4
_MOST_ROWS = 10_000

_axis = partial(click.option, multiple=True)


class _ListsQuantities(click.Command):
    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from sweeps.grid.quantities import QUANTITIES

        with formatter.section("Quantities"):
            formatter.write_dl([(name, each.long_name) for name, each in QUANTITIES.items()])


def _usual_quantities(grid: dict[str, Any]) -> list[str]:
    local = bool({"r", "r_frac", "theta"} & grid.keys())
    prefix = "" if local else "global_"
    if grid["geometry"] in ("channel", ["channel"]):
        steady = ["slip_length", "flow_rate", f"{prefix}velocity"]
        return steady + [f"{prefix}startup_velocity"] * ("t" in grid)
    along = {"t": ["survival", "density"], "q": ["quantile"], "p": ["laplace_survival"]}
    asked = [prefix + name for axis, names in along.items() if axis in grid for name in names]
    return ["gmfpt", *["mfpt"] * local, *asked, *["decay_rates"] * ("mode" in grid)]


@click.command(cls=_ListsQuantities)
@_axis("--geometry", required=True, help="disk, sector, annulus, rectangle or channel.")
@_axis("--eps", required=True, metavar="X", help="The exit's half-width.")
@_axis("--phi", metavar="X", help="Half the opening angle of a sector or annulus.")
@_axis("--r-c", metavar="X", help="The radius of an annulus's reflecting wall.")
@_axis("--depth", metavar="X", help="The depth of a rectangle or channel.")
@_axis("--mu", metavar="X", help="The radial drift; positive is outward.")
@_axis("--lid", metavar="no_slip|free", help="The lid of a channel.")
@_axis("--r", metavar="X", help="The start's radius.")
@_axis("--r-frac", metavar="X", help="Or: 0 at the far wall, 1 at the exit's wall.")
@_axis("--theta", metavar="X", help="The start's angle; the exit is centred on phi.")
@_axis("--t", metavar="X", help="A time.")
@_axis("--q", metavar="X", help="A probability, for a quantile.")
@_axis("--p", metavar="X", help="A Laplace variable.")
@_axis("--mode", metavar="N", help="The rank of a decay rate.")
@click.option("--quantity", multiple=True, help="Repeatable.  [default: from the options given]")
@_axis("--method", default=["exact"], show_default=True, help="Or matrix, or approximate.")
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
    **axes: tuple[str, ...],
) -> None:
    """Solve one problem, and print its values with their errors.

    A number X may be written as in a workflow file: 0.13, pi/24, "15 deg". Repeat an option
    for a row at each of its values.
    """
    from sweeps.grid.expressions import number
    from sweeps.grid.names import one_of
    from sweeps.grid.quantities import QUANTITIES
    from sweeps.grid.sweep import Sweep
    from sweeps.storage.block import Status
    from workflows import single
    from workflows.cli.values import label, places, row_at, value_lines
    from workflows.files.workflow import axis_values

    lists = {axis: list(dict.fromkeys(axis_values(axis, list(x)))) for axis, x in axes.items() if x}
    grid = {axis: values if len(values) > 1 else values[0] for axis, values in lists.items()}
    if math.prod(map(len, lists.values())) > _MOST_ROWS:
        raise InputError(f"that is more than {_MOST_ROWS:,} rows: use `escape run`")
    names = [one_of("quantity", name, QUANTITIES) for name in quantity] or _usual_quantities(grid)
    sweep = Sweep(grid, names, rtol=number("rtol", rtol))
    if unused := sweep.unused_axes():
        flags = ", ".join(f"--{axis.replace('_', '-')}" for axis in unused)
        shapes = " or ".join(lists["geometry"])
        raise InputError(f"{flags} has no effect on {', '.join(names)} of a {shapes}")
    results, rows = single.answer(sweep), list(places(sweep, tuple(sweep.sizes)))
    checks: list[list[Any]] = [[] for _ in rows]
    if check:
        from workflows.crosscheck import compare

        seconds = walkers * _WALK_SECONDS * ("monte-carlo" in check)
        with choose_runner(workers, seconds) as runner:
            for found, place in zip(checks, rows, strict=True):
                if row_at(sweep, results, place)["status"] != "invalid":
                    one = sweep.at(place)
                    found += compare(one, single.answer(one), check, runner, walkers, seed)
    if as_json:
        table = [
            row_at(sweep, results, place) | ({"checks": list(map(vars, found))} if check else {})
            for place, found in zip(rows, checks, strict=True)
        ]
        click.echo(json.dumps({"rows": table} if sweep.sizes else table[0], indent=2))
    else:
        say(value_lines(sweep, results))
        for place, found in zip(rows, checks, strict=True):
            say(label(sweep, place) + each.line() for each in found)
    for status, reason in dict.fromkeys(zip(results.status.flat, results.reason.flat, strict=True)):
        if status != Status.OK:
            click.echo(f"Warning: {Status(status).name.lower()}: {reason}", err=True)
    agreed = all(each.agrees for found in checks for each in found)
    sys.exit(0 if agreed and Status.FAILED not in results.status else 1)
