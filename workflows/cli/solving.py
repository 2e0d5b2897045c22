"""`escape solve`: one parameter set, or a few, printed."""

import json
import sys
from typing import Any

import click
from click.core import ParameterSource

from sweeps.reading.errors import InputError
from workflows.cli.axis_options import WithAxes, assumption, sweep_from
from workflows.cli.shared import choose_runner, progress, say, workers_option

_WALK_SECONDS = 1e-4


@click.command(cls=WithAxes)
@click.option("--quantity", multiple=True, help="Repeatable.  [default: from the options given]")
@click.option("--time-unit", default="", metavar="UNIT", help="[default: the diffusivity's]")
@click.option("--rtol", metavar="X", help="Tolerance.  [default: 1e-8, or 1e-3 on the 3D mesh]")
@click.option(
    "--check",
    multiple=True,
    type=click.Choice(["fem", "monte-carlo"], case_sensitive=False),
    help="Compare with an independent method; exits with 1 if they disagree.",
)
@click.option(
    "--walkers", default=100_000, type=click.IntRange(100, 10**8), help="For monte-carlo."
)
@click.option("--walker-seed", type=click.IntRange(0), metavar="N", help="[default: --seed, or 0]")
@click.option(
    "--seed", type=click.IntRange(-1), metavar="N", help="Put a sphere's --pores at random places."
)
@workers_option
@click.option("--background", metavar="N", help="Of --outline's image.  [default: from its border]")
@click.option("--voxel", metavar="SIZES", help="Of --body, in x, y and z: '0.1 x 0.1 x 0.3 µm'.")
@click.option("--origin", metavar="WHERE", help="With 'centre', places count from --body's centre.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def solve(
    quantity: tuple[str, ...],
    time_unit: str,
    rtol: str | None,
    check: tuple[str, ...],
    walkers: int,
    walker_seed: int | None,
    seed: int | None,
    workers: int | None,
    background: str | None,
    voxel: str | None,
    origin: str | None,
    as_json: bool,
    **axes: tuple[str, ...],
) -> None:
    """Solve one problem, and print its values with their errors.

    A number X may be written as 0.13, pi/24 or "15 deg" and, given --radius and --diffusivity, as
    "100 nm" or "10 s". "5 ± 0.5 µm", or "5+-0.5 µm", is uncertain. Repeat an axis for a row at
    each of its values. The first exit is centred on theta = phi, which is pi by default; further
    ones are --at-2, --at-3 and so on, and further traps --trap-x-2 and the like. Without
    --geometry, the shape is the 2D one that the options imply.

    \b
    Example:
      escape solve --geometry sphere --radius "5 µm" \\
          --diffusivity "2 µm²/s" --width "100 nm"
    """
    import numpy as np

    from sweeps.storage.results import Status
    from sweeps.storage.spreads import spread_warnings
    from workflows.cli.describing import physical_shape, points_read, warnings_about
    from workflows.cli.spreads import as_json as spread_as_json
    from workflows.cli.values import label, places, row_at, spelt_out, units_of, value_lines
    from workflows.single import point

    has_walkers = "monte-carlo" in check
    if walker_seed is not None and not has_walkers:
        raise InputError("--walker-seed seeds the walkers, so it needs --check monte-carlo")
    source = click.get_current_context().get_parameter_source("walkers")
    if source is ParameterSource.COMMANDLINE and not has_walkers:
        click.echo("Warning: --walkers has no effect without --check monte-carlo.", err=True)
    if seed is not None and axes["pores"]:
        axes["seed"] = (str(seed),)
    elif seed is not None and (walker_seed is not None or not has_walkers):
        click.echo("Warning: --seed has no effect without --pores.", err=True)
    walker_seed = max(seed or 0, 0) if walker_seed is None else walker_seed
    axes |= {key: (given,) for key, given in {"voxel": voxel, "origin": origin}.items() if given}
    sweep = sweep_from(axes, quantity, rtol, time_unit, background)
    results = point.answer(sweep)
    is_blank = all(np.isnan(values).all() for values in results.numbers.values())
    if is_blank and (results.status == Status.INVALID).all():
        raise InputError(results.reason.flat[0])
    spreads = None
    if sweep.deviations:
        from sweeps.execution.dispatch import Dispatcher
        from sweeps.execution.uncertainty import Uncertainty

        draws = Uncertainty(sweep)
        with (
            choose_runner(workers, draws.seconds() if draws.most_tasks() > 1 else 0) as runner,
            progress("uncertain inputs", " tasks", shown=not as_json, patience=2) as bar,
        ):
            spreads = draws.propagated(Dispatcher(sweep, runner, bar=bar), results)
    rows = list(places(sweep, tuple(sweep.sizes)))
    checks: list[list[Any]] = [[] for _ in rows]
    if check:
        from workflows.single.crosscheck import Checker

        seconds = walkers * _WALK_SECONDS if has_walkers else 0
        with (
            choose_runner(workers, seconds) as runner,
            progress("walkers", " tasks", shown=seconds > 2) as bar,
        ):
            checker = Checker(check, runner, walkers, walker_seed, bar)
            for compared, place in zip(checks, rows, strict=True):
                row = row_at(sweep, results, place)
                kept = [name for name in sweep.quantities if row[name] is not None]
                if row["status"] != "invalid":
                    compared += checker.compare(sweep.at(place))
                elif kept:
                    compared += checker.compare(sweep.at(place).asking(kept))
    if as_json:
        table = [
            row_at(sweep, results, place) | ({"checks": list(map(vars, compared))} if check else {})
            for place, compared in zip(rows, checks, strict=True)
        ]
        if spreads:
            for row, place in zip(table, rows, strict=True):
                row["uncertainty"] = spread_as_json(sweep, spreads, place)
        facts = {"rows": table} if sweep.sizes else table[0]
        facts |= units_of(sweep) | {"geometry_assumed": not axes["geometry"]}
        click.echo(json.dumps(facts, indent=2))
    else:
        if not axes["geometry"]:
            click.echo(assumption([axis for axis, values in axes.items() if values]))
        say([*points_read(sweep), *physical_shape(sweep), *spelt_out(sweep)])
        say(value_lines(sweep, results, spreads))
        for place, compared in zip(rows, checks, strict=True):
            say(label(sweep, place) + each.line() for each in compared)
    for warning in (*warnings_about(sweep), *(f"Warning: {x}" for x in spread_warnings(spreads))):
        click.echo(warning, err=True)
    for status, reason in dict.fromkeys(zip(results.status.flat, results.reason.flat, strict=True)):
        if status != Status.OK:
            click.echo(f"Warning: {Status(status).name.lower()}: {reason}", err=True)
    agreed = all(each.agrees for compared in checks for each in compared)
    sys.exit(0 if agreed and Status.FAILED not in results.status else 1)
