"""The options of `escape solve` that stand for axes, and the sweep that they make."""

import math
import re
from collections.abc import Collection
from functools import cache
from typing import Any

import click

from sweeps.reading.errors import InputError, for_options

_MOST_ROWS = 10_000
_SPELT_OUT = (
    "mfpt is the mean first-passage time, or mean exit time, from a start. gmfpt is the global "
    "one, from a uniform start. `mean` and `median` pick whichever fits the options."
)
# The headings of the help, each with the beginnings of its options' names. The first match counts.
_BY_TASK = {
    "Shape and size": "geometry length diffusivity outline body background voxel origin smoothing "
    "r_c aspect depth phi",
    "Exits": "width eps kappa pores seed centres at exit_ azimuth_",
    "Traps and obstacles": "trap",
    "Regions, binding and FRAP": "region k_o spot start watch",
    "What to compute": "quantity time_unit t$ q$ exit$ mode searchers death_rate reset_rate p$",
    "A start at one point": "x y z r$ r_frac theta azimuth",
    "Accuracy and output": "rtol check walker workers as_json help",
    "Drift, channel flow, and the paper's schemes": "",
}


def _task_of(option: click.Parameter) -> tuple[str, int]:
    """Its heading, and its place under that."""
    for task, beginnings in _BY_TASK.items():
        for place, beginning in enumerate(beginnings.split()):
            if re.match(beginning, option.name or ""):
                return task, place
    return task, 0


def _flag(axis: str) -> str:
    return f"--{axis.replace('_', '-')}"


@cache
def _axis_options() -> list[click.Parameter]:
    from escape_core.geometry.exits import exit_number
    from escape_core.geometry.parameters import region_number, trap_number
    from sweeps.grid.axes import AXES, geometries_by_dimension, typed_axes
    from sweeps.grid.data_axes import DATA_AXES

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
        if name in ("start", "watch"):
            places = 'uniform, equilibrium, spot, region, "region 2" and so on'
            usual = "spot if there is one, or uniform" if name == "start" else "the start"
            text = f"{axis.meaning.capitalize()}: {places}.  [default: {usual}]"
        if name == "region_diffusivity":
            text = "The diffusivity in the region. A bare number is relative to --diffusivity."
        if name == "pores":
            text = "The number of equal exits, spread evenly over the wall."
        if name == "kappa":
            text = "The exit's reactivity, or permeability.  [default: inf, a perfect exit]"
        if name in DATA_AXES:
            text = DATA_AXES[name].help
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
                hidden=max(exit_number(name) - 1, trap_number(name), region_number(name)) > 1,
            )
        )
    return options


class WithAxes(click.Command):
    """The flags and the help follow the tables of axes and quantities, which are slow to load."""

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*_axis_options(), *super().get_params(ctx)]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = sorted(self.get_params(ctx), key=lambda option: _task_of(option)[1])
        for task in _BY_TASK:
            records = (each.get_help_record(ctx) for each in options if _task_of(each)[0] == task)
            with formatter.section(task):
                formatter.write_dl([record for record in records if record])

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

        with formatter.section("Quantities (* needs a start point; global_NAME follows --start)"):
            formatter.write_dl([(group, listed(group)) for group in GROUPS])
            formatter.write_paragraph()
            formatter.write_text(_SPELT_OUT)


def _usual_geometry(given: Collection[str], dimension: int = 2) -> str:
    """The simplest one that takes the most of these options, if possible of this dimension."""
    from escape_core.geometry.base import GEOMETRIES

    def rank(name: str) -> tuple[int, ...]:
        kind = GEOMETRIES[name]
        taken = sum(map(kind.takes, given))
        simplicity = not kind.is_separable, len(kind.parameters()), not kind.is_round
        return -taken, kind.dimension != dimension, *simplicity

    return min(GEOMETRIES, key=rank)


def assumption(given: Collection[str]) -> str:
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
    if "t" in given and given.keys() & {"spot_radius", "start", "watch"}:
        return ["concentration"] if local else ["occupancy", *["recovery"] * ("watch" not in given)]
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


def sweep_from(
    axes: dict[str, tuple[str, ...]],
    quantities: tuple[str, ...],
    rtol: str | None,
    time_unit: str,
    background: str | None,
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
    if background is not None:
        if "outline" not in given:
            raise InputError("--background belongs to an image, so it needs --outline")
        values = [number("background", each) for each in background.strip("[]").split(",")]
        given["outline"] = {"file": given["outline"], "background": values}
    given["geometry"] = given.get("geometry") or _usual_geometry(given)
    names = quantities or _usual_quantities(given | {"geometry": canonical(given["geometry"])})
    try:
        tolerance = None if rtol is None else number("rtol", rtol)
        sweep = Sweep(given, names, rtol=tolerance, units=Units(time_unit=time_unit))
    except InputError as error:
        raise for_options(error) from None
    if unused := sweep.unused_axes():
        message = (
            f"{', '.join(map(_flag, unused))} has no effect on {', '.join(sweep.quantities)} of "
            f"a {' or '.join(sweep.geometries)}"
        )
        other = _usual_geometry(given, GEOMETRIES[sweep.geometries[0]].dimension)
        is_remedy = all(map(GEOMETRIES[other].takes, unused))
        raise InputError(f"{message}: try --geometry {other}" if is_remedy else message)
    return sweep
