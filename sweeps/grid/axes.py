"""The axes that a grid can have, in the order of a dataset's dimensions.

Those of the shapes are the core's `PARAMETERS`. The ones declared here say how to solve a cell,
how large it is, and what to ask of it.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.parameters import MOST_EXITS, PARAMETERS, Parameter
from escape_core.numerics.arrays import Array
from escape_core.quantities.decay_rates import MOST_RATES
from escape_core.quantities.fastest import MOST_SEARCHERS
from escape_core.schemes.method_choice import METHODS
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
        symbol="L",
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
# One solve of a cell serves all their values.
QUESTION_AXES = {
    axis.name: axis
    for axis in (
        Parameter(name="r", meaning="start radius", symbol="r", length_power=1),
        Parameter(
            name="r_frac", meaning="start, from far wall (0) to exit's wall (1)", limits=(0, 1)
        ),
        Parameter(
            name="theta", meaning="start angle", symbol="θ", length_power=1, may_be_angle=True
        ),
        Parameter(
            name="exit",
            meaning="number of the exit (0 is the far wall)",
            limits=(0, MOST_EXITS),
            whole=True,
        ),
        Parameter(name="t", meaning="time", symbol="t", time_power=1, limits=_FROM_ZERO),
        Parameter(name="q", meaning="probability of having left", symbol="q", limits=(0, 1)),
        Parameter(name="p", meaning="Laplace variable", symbol="p", time_power=-1, limits=_RATE),
        Parameter(
            name="mode", meaning="rank of the decay rate", limits=(1, MOST_RATES), whole=True
        ),
        Parameter(
            name="searchers",
            meaning="number of searchers",
            symbol="N",
            limits=(1, MOST_SEARCHERS),
            whole=True,
        ),
        Parameter(
            name="death_rate", meaning="rate of dying", symbol="k", time_power=-1, limits=_RATE
        ),
        Parameter(
            name="reset_rate", meaning="rate of restarting", symbol="k", time_power=-1, limits=_RATE
        ),
    )
}


def parameter_of(axis: str) -> str:
    """The core's name for an axis: a width is twice an eps."""
    return f"eps{axis[5:]}" if axis.startswith("width") else axis


def exit_number(axis: str) -> int:
    """2 for at_2, eps_2, width_2 and kappa_2, and so on; 1 for any other axis."""
    numbered = re.fullmatch(r"(?:at|eps|width|kappa)_(\d+)", axis)
    return int(numbered[1]) if numbered else 1


class _Axes(Mapping[str, Parameter]):
    """Follows the parameters of geometries that are registered later."""

    _table: dict[str, Parameter]
    _known = 0

    def _current(self) -> dict[str, Parameter]:
        if self._known != len(PARAMETERS):
            shapes = []
            for own in PARAMETERS.values():
                shapes.append(own)
                if own.name.partition("_")[0] == "eps":
                    meaning, symbol = own.meaning.replace("half-", "full "), f"w{own.symbol[1:]}"
                    shapes.append(
                        replace(own, name=f"width{own.name[3:]}", meaning=meaning, symbol=symbol)
                    )
            self._table = {axis.name: axis for axis in (*_FIRST, *shapes, *_LAST)} | QUESTION_AXES
            self._known = len(PARAMETERS)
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


def axis_faults(name: str, values: Array) -> Iterator[tuple[Array, str]]:
    """Numbers that cannot stand on an axis. A shape's own limits make invalid cells instead."""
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
        for wrong, message in axis_faults(name, values):
            if wrong.any():
                raise InputError(message)
    return values, unit
