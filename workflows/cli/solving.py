"""`escape solve`: one cell, or a few, printed."""

import json
import math
import sys
from collections.abc import Collection
from functools import cache
from typing import Any

import click
from click.core import ParameterSource

from sweeps.reading.errors import InputError
from workflows.cli.shared import choose_runner, progress, say, workers_option

_WALK_SECONDS = 1e-4
_MOST_ROWS = 10_000
_SPELT_OUT = (
    "mfpt is the mean first-passage time, or mean exit time, from a start. gmfpt is the global "
    "one, from a uniform start. `mean` and `median` pick whichever fits the options."
)


def _flag(axis: str) -> str:
    return f"--{axis.replace('_', '-')}"


@cache
def _axis_options() -> list[click.Parameter]:
    from escape_core.geometry.exits import exit_number
    from escape_core.geometry.parameters import trap_number
    from sweeps.grid.axes import AXES, geometries_by_dimension, typed_axes

    options: list[click.Parameter] = []
    for name in (name for name in typed_axes() if name != "seed"):  # which has a flag of its own
        axis = AXES[name]
        text = f"One of {', '.join(axis.choices)}." if axis.choices else f"The {axis.meaning}."
        number = "N" if axis.whole else "X"
        metavar = "NAME" if axis.choices else number
        if name == "geometry":
            text = f"One of these, or circle or sphere: {geometries_by_dimension()}."
        if name in ("eps", "width"):
            text += ' "all" is the whole wall.'
        if name == "pores":
            text = "The number of equal exits, spread evenly over the wall."
        if name == "kappa":
            text = "The exit's reactivity, or permeability.  [default: inf, a perfect exit]"
        if name == "outline":
            text = "Points (CSV, .xlsx), ImageJ selections, a mask (TIFF, PNG) or GeoJSON."
            metavar = "FILE"
        if name == "centres":
            text = "A table of the pores' x, y and z, about the sphere's centre."
            metavar = "FILE"
        flags = [_flag(name)]
        if name == "length":
            text = "The radius of the exit's wall; in other shapes, the unit of length."
            flags.insert(0, "--radius")
        options.append(
            click.Option(
                [*flags, name],
                multiple=True,
                metavar=metavar,
                help=text,
                hidden=exit_number(name) > 2 or trap_number(name) > 1,
            )
        )
    return options


class _WithAxes(click.Command):
    """The flags and the help follow the tables of axes and quantities, which are slow to load."""

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*_axis_options(), *super().get_params(ctx)]

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from sweeps.grid.quantities import QUANTITIES
        from sweeps.grid.quantity import GROUPS

        def listed(group: str) -> str:
            names = [
                n
                for n, each in QUANTITIES.items()
                if each.group == group and not n.startswith("global_")
            ]
            starred = ", ".join(
                f"{name}*" if f"global_{name}" in QUANTITIES else name for name in names
            )
            return starred.replace(", ".join(f"moment{n}*" for n in range(2, 8)), "…")

        with formatter.section("Quantities (* needs a start; global_NAME is for a uniform one)"):
            formatter.write_dl([(group, listed(group)) for group in GROUPS])
            formatter.write_paragraph()
            formatter.write_text(_SPELT_OUT)


def _usual_geometry(given: Collection[str], dimension: int = 2) -> str:
    """The simplest one that takes the most of these options, if possible of this dimension."""
    from escape_core.geometry.base import GEOMETRIES

    def rank(name: str) -> tuple[int, ...]:
        kind = GEOMETRIES[name]
        taken = sum(map(kind.takes, given))
        return -taken, kind.dimension != dimension, not kind.is_separable, len(kind.parameters())

    return min(GEOMETRIES, key=rank)


def _assumption(given: Collection[str]) -> str:
    from escape_core.geometry.base import GEOMETRIES

    assumed = _usual_geometry(given)
    solid = _usual_geometry(given, dimension=3)
    note = f"No --geometry was given, so a {GEOMETRIES[assumed].dimension}D {assumed} is assumed."
    return note if solid == assumed else f"{note} For 3D, give --geometry {solid}."


def _is_in_open_space(given: dict[str, Any]) -> bool:
    from sweeps.grid.axes import read_axis

    return "r_c" in given and read_axis("r_c", given["r_c"])[0].max() == math.inf


def _has_traps(given: dict[str, Any]) -> bool:
    from sweeps.grid.axes import read_axis
    from sweeps.reading.uncertain import split_uncertain

    radii = [name for name in given if name.startswith("trap_radius")]
    return any(split_uncertain(given[n]) or read_axis(n, given[n])[0].any() for n in radii)


def _usual_quantities(given: dict[str, Any]) -> list[str]:
    from escape_core.geometry.base import GEOMETRIES
    from escape_core.geometry.parameters import START_COORDINATES

    local = bool(START_COORDINATES.keys() & given.keys())
    if _is_in_open_space(given):
        return ["capture_rate", "splitting"] if local else ["capture_rate"]
    prefix = "" if local else "global_"
    if given["geometry"] in GEOMETRIES and GEOMETRIES[given["geometry"]].carries_flow:
        steady = ["flow_rate", f"{prefix}velocity"]
        steady = steady if _has_traps(given) else ["slip_length", *steady]
        return [*steady, f"{prefix}startup_velocity"] if "t" in given else steady
    along = {
        "t": ["survival", "density"],
        "q": ["quantile"],
        "p": ["laplace_survival"],
        "searchers": ["fastest_mean"],
        "death_rate": ["escape_probability"],
        "reset_rate": ["reset_mfpt"],
    }
    names = ["gmfpt", "mfpt"] if local else ["gmfpt"]
    names += [prefix + name for axis in along if axis in given for name in along[axis]]
    if {"exit", "at_2", "kappa_far"} & given.keys():
        names += [f"{prefix}splitting", f"{prefix}conditional_mfpt"]
    if "mode" in given:
        names.append("decay_rates")
    return names


def _sweep(
    axes: dict[str, tuple[str, ...]], quantities: tuple[str, ...], rtol: str, time_unit: str
) -> Any:
    from escape_core.geometry.base import GEOMETRIES
    from sweeps import Sweep, Units
    from sweeps.reading.expressions import number
    from sweeps.reading.names import canonical

    lists = {axis: list(dict.fromkeys(values)) for axis, values in axes.items() if values}
    if math.prod(map(len, lists.values())) > _MOST_ROWS:
        raise InputError(f"that is more than {_MOST_ROWS:,} rows: use `escape run`")
    given: dict[str, Any] = {
        axis: values if len(values) > 1 else values[0] for axis, values in lists.items()
    }
    given["geometry"] = given.get("geometry") or _usual_geometry(given)
    names = quantities or _usual_quantities(given | {"geometry": canonical(given["geometry"])})
    try:
        sweep = Sweep(given, names, rtol=number("rtol", rtol), units=Units(time_unit=time_unit))
    except InputError as error:
        raise InputError(_in_flags(str(error))) from None
    if unused := sweep.unused_axes():
        message = (
            f"{', '.join(map(_flag, unused))} has no effect on {', '.join(sweep.quantities)} of "
            f"a {' or '.join(sweep.geometries)}"
        )
        other = _usual_geometry(given, GEOMETRIES[sweep.geometries[0]].dimension)
        is_remedy = all(map(GEOMETRIES[other].takes, unused))
        raise InputError(f"{message}: try --geometry {other}" if is_remedy else message)
    return sweep


def _in_flags(message: str) -> str:
    """Errors speak of a workflow file, which this command does not have."""
    for written, typed in (
        ("the grid has no valid point: ", ""),
        (". Change that axis.", ""),
        ("add it to the grid", "give it as an option"),
        ("add that to the grid", "give that as an option"),
        ('radius = "5 µm" and diffusivity = "2 µm²/s"', '--radius "5 µm" --diffusivity "2 µm²/s"'),
        (" under [units]", ""),
        ("the sweep needs", "it needs"),
        ('set geometry = "channel"', "give --geometry channel"),
    ):
        message = message.replace(written, typed)
    return message


@click.command(cls=_WithAxes)
@click.option("--quantity", multiple=True, help="Repeatable.  [default: from the options given]")
@click.option("--time-unit", default="", metavar="UNIT", help="[default: the diffusivity's]")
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
@click.option("--walker-seed", type=click.IntRange(0), metavar="N", help="[default: --seed, or 0]")
@click.option(
    "--seed", type=click.IntRange(-1), metavar="N", help="Put a sphere's --pores at random places."
)
@workers_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def solve(
    quantity: tuple[str, ...],
    time_unit: str,
    rtol: str,
    check: tuple[str, ...],
    walkers: int,
    walker_seed: int | None,
    seed: int | None,
    workers: int | None,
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
    from sweeps.storage.spreads import spread_doubts
    from workflows.cells import single
    from workflows.cli.describing import physical_shape, points_read, warnings_about
    from workflows.cli.spreads import as_json as spread_as_json
    from workflows.cli.values import label, places, row_at, spelt_out, units_of, value_lines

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
    sweep = _sweep(axes, quantity, rtol, time_unit)
    results = single.answer(sweep)
    is_blank = all(np.isnan(values).all() for values in results.numbers.values())
    if is_blank and (results.status == Status.INVALID).all():
        raise InputError(results.reason.flat[0])
    spreads = None
    if sweep.deviations:
        from sweeps.execution.uncertainty import propagate, seconds_of

        with (
            choose_runner(workers, seconds_of(sweep) if sweep.cells > 1 else 1) as runner,
            progress("uncertain inputs", " tasks", shown=not as_json, patience=2) as bar,
        ):
            spreads = propagate(sweep, runner, bar)
    rows = list(places(sweep, tuple(sweep.sizes)))
    checks: list[list[Any]] = [[] for _ in rows]
    if check:
        from workflows.cells.crosscheck import Checker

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
            click.echo(_assumption([axis for axis, values in axes.items() if values]))
        say([*points_read(sweep), *physical_shape(sweep), *spelt_out(sweep)])
        say(value_lines(sweep, results, spreads))
        for place, compared in zip(rows, checks, strict=True):
            say(label(sweep, place) + each.line() for each in compared)
    for warning in (*warnings_about(sweep), *(f"Warning: {x}" for x in spread_doubts(spreads))):
        click.echo(warning, err=True)
    for status, reason in dict.fromkeys(zip(results.status.flat, results.reason.flat, strict=True)):
        if status != Status.OK:
            click.echo(f"Warning: {Status(status).name.lower()}: {reason}", err=True)
    agreed = all(each.agrees for compared in checks for each in compared)
    sys.exit(0 if agreed and Status.FAILED not in results.status else 1)
