"""The axes that a grid can have, in the order of a dataset's dimensions.

Those of the shapes are the core's `PARAMETERS`. The ones declared here say how to solve a set,
how large it is, and what to ask of it.
"""

import math
from collections import ChainMap
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.parameters import MOST_PORES, PARAMETERS, START_COORDINATES, Parameter
from escape_core.numerics.arrays import Array
from escape_core.problem import MOST_RATES
from escape_core.quantities.fastest import MOST_SEARCHERS
from escape_core.settings import METHODS
from sweeps.reading.amounts import is_angle
from sweeps.reading.errors import InputError
from sweeps.reading.values import read_values

CASE = "case"
_FROM_ZERO = (0.0, math.inf)
_RATE = (0.0, 1e30)

_FIRST = (
    Parameter(name=CASE, meaning="row of the table of cases", changes_exit=True),
    Parameter(name="geometry", meaning="geometry", choices=GEOMETRIES.keys()),
)
_LAST = (
    Parameter(name="method", meaning="method", choices=METHODS),
    Parameter(
        name="length",
        meaning="unit of length",
        symbol="R",
        length_power=1,
        limits=_FROM_ZERO,
        positive=True,
    ),
    Parameter(
        name="diffusivity",
        meaning="diffusivity",
        symbol="D",
        length_power=2,
        time_power=-1,
        limits=_FROM_ZERO,
        positive=True,
    ),
)
_ARGUMENTS = {
    axis.name: axis
    for axis in (
        Parameter(
            name="exit",
            meaning="number of the exit (0 is the far wall)",
            limits=(0, MOST_PORES),
            whole=True,
        ),
        Parameter(name="t", meaning="time", symbol="t", time_power=1, limits=_FROM_ZERO),
        Parameter(
            name="q",
            meaning="probability of having left",
            symbol="q",
            limits=(0, 1),
            spacing="even",
        ),
        Parameter(name="p", meaning="Laplace variable", symbol="p", time_power=-1, limits=_RATE),
        Parameter(
            name="mode", meaning="rank of the decay rate", limits=(1, MOST_RATES), whole=True
        ),
        Parameter(
            name="searchers",
            meaning="number of searchers",
            symbol="n",
            limits=(1, MOST_SEARCHERS),
            whole=True,
        ),
        Parameter(
            name="death_rate", meaning="rate of dying", symbol="$k_d$", time_power=-1, limits=_RATE
        ),
        Parameter(
            name="reset_rate",
            meaning="rate of restarting",
            symbol="$k_r$",
            time_power=-1,
            limits=_RATE,
        ),
    )
}

# One solve of a parameter set serves all their values. The start's come first.
QUESTION_AXES = ChainMap(_ARGUMENTS, START_COORDINATES)


def geometries_by_dimension() -> str:
    """Their names, for a message."""
    names: dict[int, list[str]] = {}
    for name, kind in GEOMETRIES.items():
        names.setdefault(kind.dimension, []).append(name)
    return "; ".join(f"in {d}D {', '.join(names[d])}" for d in sorted(names))


def has_start(names: Collection[str]) -> bool:
    """Whether these axes give a start point in full."""
    forms = {form for geometry in GEOMETRIES.values() for form in geometry.start_forms}
    return any(all(name in names for name in form) for form in forms)


def start_forms(geometries: Iterable[str]) -> list[tuple[str, ...]]:
    """Those that all of these geometries take."""
    first, *others = (GEOMETRIES[name].start_forms for name in geometries or GEOMETRIES)
    return [form for form in first if all(form in other for other in others)]


def parameter_of(axis: str) -> str:
    """The core's name for an axis: a width is twice an eps."""
    return f"eps{axis[5:]}" if axis.startswith("width") else axis


def why_no_angle(axis: str, geometries: Iterable[str]) -> str:
    """An exit's size is an angle only where θ runs along the wall. Empty if it may be one."""
    walled = [name for name in geometries if name and not GEOMETRIES[name].is_separable]
    if walled and parameter_of(axis).startswith("eps"):
        cause = f"on the {walled[0]}, {axis} is a length along the wall, and cannot be an angle"
        return f"{cause}: give a length"
    return ""


class _Axes(Mapping[str, Parameter]):
    """Follows the parameters of geometries that are registered later."""

    _table: dict[str, Parameter]
    _known = 0

    def _current(self) -> dict[str, Parameter]:
        if self._known != len(PARAMETERS) + len(START_COORDINATES):
            shapes = []
            for parameter in PARAMETERS.values():
                shapes.append(parameter)
                if parameter.name.partition("_")[0] == "eps":
                    meaning = parameter.meaning.replace("half-", "full ")
                    symbol = f"w{parameter.symbol[1:]}"
                    shapes.append(
                        replace(
                            parameter,
                            name=f"width{parameter.name[3:]}",
                            meaning=meaning,
                            symbol=symbol,
                        )
                    )
            self._table = {
                axis.name: axis for axis in (*_FIRST, *shapes, *_LAST, *QUESTION_AXES.values())
            }
            self._known = len(PARAMETERS) + len(START_COORDINATES)
        return self._table

    def __getitem__(self, name: str) -> Parameter:
        return self._current()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._current())

    def __len__(self) -> int:
        return len(self._current())


AXES = _Axes()


def typed_axes() -> list[str]:
    """Those that a user may name."""
    return [name for name in AXES if name != CASE]


def axis_errors(name: str, values: Array) -> Iterator[tuple[Array, str]]:
    """Numbers that cannot stand on an axis. A shape's own limits make invalid sets instead."""
    axis = AXES[name]
    usable = np.isfinite(values) | ((values == math.inf) & axis.may_be_infinite)
    yield ~usable, f"{name} contains NaN or infinity: use finite numbers"
    if parameter_of(name) not in PARAMETERS:
        for is_wrong, message in axis.rules():
            yield is_wrong(values), message


def read_axis(name: str, given: Any) -> tuple[Array, str]:
    """An axis's checked values, with no dimension if it is fixed, and their unit."""
    values, unit = read_values(AXES[name], given)
    if values.dtype.kind == "f":
        for wrong, message in axis_errors(name, values):
            if wrong.any():
                raise InputError(message)
    return values, unit


def left_out_coordinates(names: Collection[str]) -> dict[str, float]:
    """Those that are 0, since others of their kind are given."""
    if "at" in names and {"exit_x", "exit_y"} & {*names}:
        raise InputError("give the exit's place as at, or as exit_x and exit_y, not both")
    defaults: dict[str, float] = {}
    if {"exit_x", "exit_y"} & {*names} and "body" not in names:  # which has its centre for them
        defaults |= {"exit_x": 0.0, "exit_y": 0.0}
    if {"x", "y", "z"} & {*names}:
        defaults |= {"x": 0.0, "y": 0.0}
    return defaults


def check_angle_is_allowed(axis: str, given: Any, geometries: Collection[str]) -> None:
    if (reason := why_no_angle(axis, geometries)) and is_angle(given):
        raise InputError(reason)
