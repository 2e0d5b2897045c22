"""Every parameter, declared once. Axes, flags, help texts and plot labels follow from here."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

MOST_EXITS = 64
STRONGEST_DRIFT = 1e4
LIDS = ("no_slip", "free")

Rule = tuple[Callable[[Any], Any], str]


@dataclass(frozen=True, kw_only=True)
class Parameter:
    name: str
    meaning: str
    symbol: str = ""  # for plots
    units: str = "1"  # of a bare number
    length_power: int = 0  # its dimension, where it may be typed with a unit
    time_power: int = 0
    limits: tuple[float, float] = (-math.inf, math.inf)
    positive: bool = False  # whether the lower limit, 0, is itself ruled out
    may_be_infinite: bool = False
    may_be_angle: bool = False  # whether a bare number is in radians
    # The scale on which results vary smoothly. A "radius" is even up to 1, and "log" beyond.
    spacing: Literal["log", "even", "asinh", "radius"] = "log"
    closes_at_zero: bool = False  # whether 0 may leave no way out
    shows_in_sketch: bool = True
    whole: bool = False
    choices: Collection[str] | None = None
    changes_exit: bool = False  # whether cells that differ in it need different tables of M
    optional: bool = False  # whether a sweep that does not name it goes without its coordinate

    @property
    def dimension(self) -> tuple[int, int]:
        return self.length_power, self.time_power

    def rules(self) -> list[Rule]:
        """Tests that pick out wrong values, each with its message."""
        name = self.name
        if (choices := self.choices) is not None:
            listed = " or ".join(map(repr, choices))
            return [(lambda x: sum(x == each for each in choices) == 0, f"{name} must be {listed}")]
        low, high = self.limits
        rules: list[Rule] = []
        if self.may_be_infinite:
            rules.append((np.isnan, f"{name} must be a number"))
        else:
            rules.append((lambda x: ~np.isfinite(x), f"{name} must be finite"))
        if self.positive:
            rules.append((lambda x: x <= 0, f"{name} must be positive"))
        rules.append((lambda x: (x < low) | (x > high), self._outside_limits))
        if self.whole:
            rules.append((lambda x: x != np.floor(x), f"{name} must be whole numbers"))
        return rules

    @property
    def _outside_limits(self) -> str:
        low, high = self.limits
        if low == -high:
            return f"|{self.name}| cannot exceed {high:g}"
        if high < math.inf:
            return f"{self.name} must be from {low:g} to {high:g}"
        if low == 0:
            return f"{self.name} cannot be negative"
        return f"{self.name} must be {low:g} or more"


_POSITIVE: dict[str, Any] = {"limits": (0.0, math.inf), "positive": True}
_REACTIVITY: dict[str, Any] = {
    "length_power": 1,
    "time_power": -1,
    "limits": (0.0, math.inf),
    "may_be_infinite": True,
    "optional": True,
}
_EPS = Parameter(
    name="eps",
    meaning="half-width of the exit",
    symbol="ε",
    length_power=1,
    may_be_angle=True,
    changes_exit=True,
    **_POSITIVE,
)
_KAPPA = Parameter(name="kappa", meaning="reactivity of the exit", symbol="κ", **_REACTIVITY)
_AT = Parameter(
    name="at",
    meaning="centre of the exit",
    symbol="θ",
    units="rad",
    may_be_angle=True,
    spacing="even",
    changes_exit=True,
)


def numbered(parameter: Parameter, exit_: int) -> Parameter:
    """The same parameter of a further exit, such as eps_2."""
    return replace(
        parameter,
        name=f"{parameter.name}_{exit_}",
        meaning=parameter.meaning.replace("the exit", f"exit {exit_}"),
        symbol=parameter.symbol + str(exit_).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")),
        optional=True,
    )


# In the order of a dataset's dimensions, which is part of the stores' format.
PARAMETERS = {
    parameter.name: parameter
    for parameter in (
        _EPS,
        Parameter(
            name="phi",
            meaning="half-angle of the opening",
            symbol="φ",
            units="rad",
            may_be_angle=True,
            changes_exit=True,
            **_POSITIVE,
        ),
        Parameter(
            name="r_c",
            spacing="radius",
            meaning="radius of the reflecting wall",
            symbol="$R_c$",
            length_power=1,
            limits=(0.0, math.inf),
        ),
        Parameter(name="depth", meaning="depth", symbol="R", length_power=1, **_POSITIVE),
        Parameter(
            name="mu",
            meaning="strength of the radial drift",
            symbol="μ",
            spacing="asinh",
            shows_in_sketch=False,
            limits=(-STRONGEST_DRIFT, STRONGEST_DRIFT),
        ),
        Parameter(name="lid", meaning="condition at the channel's lid", choices=LIDS),
        replace(_KAPPA, closes_at_zero=True),
        Parameter(
            name="kappa_far",
            meaning="reactivity of the far wall",
            symbol="$κ_{far}$",
            **_REACTIVITY,
        ),
        *(numbered(each, j) for j in range(2, MOST_EXITS + 1) for each in (_AT, _EPS, _KAPPA)),
    )
}


def start_coordinate(name: str, meaning: str = "") -> Parameter:
    meaning = meaning or f"start's {name}"
    return Parameter(name=name, meaning=meaning, symbol=name, length_power=1, spacing="even")


START_COORDINATES = {
    coordinate.name: coordinate
    for coordinate in (
        start_coordinate("r", "start radius"),
        Parameter(
            name="r_frac",
            meaning="start, from far wall (0) to exit's wall (1)",
            limits=(0, 1),
            spacing="even",
        ),
        replace(start_coordinate("theta", "start angle"), symbol="θ", may_be_angle=True),
    )
}
