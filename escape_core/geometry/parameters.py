"""Every parameter, declared once. Axes, flags, help texts and plot labels follow from here."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from escape_core.geometry.exits import exit_number
from escape_core.numerics.arguments import numbers

MOST_EXITS = 64
MOST_TRAPS = 32
MOST_REGIONS = 16
MOST_PORES = 100_000
EVEN = -1  # the seed that stands for no randomness
STRONGEST_DRIFT = 1e4
NARROWEST = 1e-100  # of the wall, and the least kappa: the solver's squares overflow past it
LIDS = ("no_slip", "free")
MOVED_EXIT = "an exit at another place"
WHOLE_WALL = "all"  # as it is typed for eps = inf
BINDING = ("k_on", "k_off")
PROFILES = ("flat", "gaussian")
_FURTHER_REGIONS = [f"region {number}" for number in range(2, MOST_REGIONS + 1)]
STARTS = ("uniform", "equilibrium", "spot", "region", *_FURTHER_REGIONS)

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
    is_name: bool = False  # whether its values are text that the user's own data define
    changes_exit: bool = False  # whether sets that differ in it need different tables of M
    optional: bool = False  # whether a sweep that does not name it goes without its coordinate
    # What it asks for, if a shape that lacks it would give a wrong answer by ignoring it. Such a
    # point is invalid, unless the parameter has its ``neutral`` value.
    asks_for: str = ""
    neutral: float | None = None

    @property
    def dimension(self) -> tuple[int, int]:
        return self.length_power, self.time_power

    @property
    def is_text(self) -> bool:
        return self.is_name or self.choices is not None

    def as_array(self, given: Any) -> Any:
        if self.is_text:
            return np.asarray(given, str)
        if self.name == "eps" and np.asarray(given).dtype.kind == "U":
            entries = np.asarray(given, object)
            given = np.where(entries == WHOLE_WALL, math.inf, entries).tolist()
        return numbers(self.name, given)

    def rules(self) -> list[Rule]:
        """Tests that pick out wrong values, each with its message."""
        name = self.name
        if self.is_name:
            return []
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
    asks_for="an exit of a chosen size",
    neutral=math.inf,
    **_POSITIVE,
)
_KAPPA = Parameter(
    name="kappa",
    meaning="reactivity of the exit",
    symbol="κ",
    asks_for="a reactive exit",
    neutral=math.inf,
    **_REACTIVITY,
)
_AT = Parameter(
    name="at",
    meaning="centre of the exit",
    symbol="θ",
    units="rad",
    may_be_angle=True,
    spacing="even",
    changes_exit=True,
)
_AZIMUTH = replace(_AT, name="azimuth", meaning="azimuth of the exit", symbol="ψ")


def numbered(parameter: Parameter, exit_: int) -> Parameter:
    """The same parameter of a further exit, such as eps_2."""
    return replace(
        parameter,
        name=f"{parameter.name}_{exit_}",
        meaning=parameter.meaning.replace("the exit", f"exit {exit_}"),
        symbol=parameter.symbol + str(exit_).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")),
        optional=True,
    )


def trap_parameter(field: str, number: int) -> str:
    """Such as trap_x for the first trap, and trap_x_2 for the second."""
    return f"trap_{field}" if number == 1 else f"trap_{field}_{number}"


def trap_number(name: str) -> int:
    """0 for a parameter that is no trap's."""
    named = re.fullmatch(r"trap_(?:[xyz]|radius|kappa)(?:_(\d+))?", name)
    return int(named[1] or 1) if named else 0


def region_parameter(field: str, number: int) -> str:
    """Such as region_x, and region_x_2 for the second. Its points are region, and region_2."""
    name = "region" if field == "points" else f"region_{field}"
    return name if number == 1 else f"{name}_{number}"


def region_number(name: str) -> int:
    """0 for a parameter that is no region's."""
    fields = "[xyz]|radius|diffusivity|partition|permeability"
    named = re.fullmatch(rf"region(?:_(?:{fields}))?(?:_(\d+))?", name)
    return int(named[1] or 1) if named else 0


def is_of_start(name: str) -> bool:
    """Whether a parameter says where the particles begin, or where they are watched."""
    return name in ("start", "watch") or bool(re.fullmatch("spot_([xyz]|radius|profile)", name))


def is_of_inside(name: str) -> bool:
    """Whether a parameter is one of a region, of binding or of a start."""
    return name in BINDING or is_of_start(name) or region_number(name) > 0


def check_numbering(names: Collection[str]) -> None:
    """Raise a `ValueError` unless each further exit, trap and region is complete, and binding."""
    for j in range(2, max(map(exit_number, names)) + 1):
        if not {f"at_{j}", f"eps_{j}"} <= {*names}:
            raise ValueError(f"exit {j} needs at_{j}, and eps_{j} or width_{j}")
    for number in range(1, max(map(trap_number, names)) + 1):
        if (radius := trap_parameter("radius", number)) not in names:
            raise ValueError(f"trap {number} needs {radius}")
    for number in range(1, max(map(region_number, names)) + 1):
        radius = region_parameter("radius", number)
        if (radius in names) == (region_parameter("points", number) in names):
            traced = ", or else region, the file of its outline" if number == 1 else ""
            raise ValueError(f"region {number} needs {radius}{traced}")
    if len({*BINDING} & {*names}) == 1:
        raise ValueError("binding needs both k_on and k_off")
    if "spot_radius" not in names and any(name.startswith("spot_") for name in names):
        raise ValueError("a spot needs spot_radius")


def _position(name: str, meaning: str) -> Parameter:
    return Parameter(name=name, meaning=meaning, length_power=1, spacing="even", optional=True)


def _trap_parameters(number: int) -> list[Parameter]:
    trap = "the trap" if number == 1 else f"trap {number}"
    size = _position(trap_parameter("radius", number), f"radius of {trap}")
    size = replace(size, asks_for="a trap", neutral=0)
    return [
        *(_position(trap_parameter(axis, number), f"{axis} of {trap}") for axis in "xyz"),
        replace(size, limits=(0.0, math.inf), spacing="log", closes_at_zero=True),
        Parameter(
            name=trap_parameter("kappa", number), meaning=f"reactivity of {trap}", **_REACTIVITY
        ),
    ]


def _region_parameters(number: int) -> list[Parameter]:
    region = "the region" if number == 1 else f"region {number}"

    def declared(field: str, meaning: str, **facts: Any) -> Parameter:
        name = region_parameter(field, number)
        return Parameter(name=name, meaning=meaning, **facts)

    size = _position(region_parameter("radius", number), f"radius of {region}")
    contrast: dict[str, Any] = {"limits": (1e-6, 1e6), "shows_in_sketch": False, "optional": True}
    return [
        replace(size, asks_for="a region", neutral=0, limits=(0.0, math.inf), spacing="log"),
        *(_position(region_parameter(axis, number), f"{axis} of {region}") for axis in "xyz"),
        declared(
            "diffusivity",
            f"diffusivity in {region}",
            length_power=2,
            time_power=-1,
            **contrast,
        ),
        declared("partition", f"partition coefficient of {region}", **contrast),
        declared(
            "permeability",
            f"permeability of the membrane around {region}",
            **_REACTIVITY | {"limits": (1e-12, math.inf), "shows_in_sketch": False},
        ),
    ]


def _binding_and_start_parameters() -> list[Parameter]:
    rate: dict[str, Any] = {"time_power": -1, "limits": (0.0, 1e30), "shows_in_sketch": False}
    profiles = (*PROFILES, *(f"{each} column" for each in PROFILES))
    parameters = [
        Parameter(name="k_on", meaning="rate of binding", symbol="$k_{on}$", **rate),
        Parameter(name="k_off", meaning="rate of unbinding", symbol="$k_{off}$", **rate),
        Parameter(name="start", meaning="where the particles begin", choices=STARTS),
        Parameter(name="watch", meaning="where the particles are counted", choices=STARTS),
        replace(_position("spot_radius", "radius of the spot"), spacing="log", **_POSITIVE),
        *(_position(f"spot_{axis}", f"{axis} of the spot") for axis in "xyz"),
        Parameter(name="spot_profile", meaning="profile of the spot", choices=profiles),
    ]
    return [replace(each, optional=True) for each in parameters]


# In the order of a dataset's dimensions, which is part of the stores' format.
PARAMETERS = {
    parameter.name: parameter
    for parameter in (
        Parameter(
            name="outline", meaning="outline", is_name=True, length_power=1, changes_exit=True
        ),
        Parameter(name="body", meaning="body", is_name=True, length_power=1, changes_exit=True),
        replace(_EPS, positive=False, closes_at_zero=True, may_be_infinite=True),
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
            symbol="$r_c$",
            length_power=1,
            limits=(0.0, math.inf),
            may_be_infinite=True,
        ),
        Parameter(name="depth", meaning="depth", symbol="h", length_power=1, **_POSITIVE),
        Parameter(
            name="mu",
            meaning="strength of the radial drift",
            symbol="μ",
            spacing="asinh",
            shows_in_sketch=False,
            limits=(-STRONGEST_DRIFT, STRONGEST_DRIFT),
            asks_for="a drift",
            neutral=0,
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
        Parameter(name="aspect", meaning="ratio of the semi-axes", limits=(0.01, 100)),
        Parameter(
            name="aspect_z", meaning="semi-axis along z, over that along x", limits=(0.01, 100)
        ),
        replace(
            _AT,
            meaning="centre of the exit, as 2π × its share of the wall",
            symbol="",
            asks_for=MOVED_EXIT,
            neutral=math.pi,
        ),
        replace(_position("exit_x", "x of a point nearest to the exit"), asks_for=MOVED_EXIT),
        replace(_position("exit_y", "y of a point nearest to the exit"), asks_for=MOVED_EXIT),
        replace(_position("exit_z", "z of a point nearest to the exit"), asks_for=MOVED_EXIT),
        Parameter(
            name="smoothing",
            meaning="standard deviation of the wall's smoothing",
            length_power=1,
            limits=(0.0, math.inf),
            spacing="even",
        ),
        *(each for number in range(1, MOST_TRAPS + 1) for each in _trap_parameters(number)),
        Parameter(
            name="pores",
            meaning="number of equal exits",
            symbol="N",
            limits=(1, MOST_PORES),
            whole=True,
            changes_exit=True,
            optional=True,
            asks_for="several pores",
            neutral=1,
        ),
        Parameter(
            name="seed",
            meaning="seed of the pores' random places (-1 for even ones)",
            limits=(EVEN, 2**32),
            spacing="even",
            whole=True,
            changes_exit=True,
            optional=True,
            asks_for="pores at random places",
            neutral=EVEN,
        ),
        Parameter(
            name="centres",
            meaning="pores' centres",
            is_name=True,
            length_power=1,
            changes_exit=True,
            optional=True,
            asks_for="pores at measured places",
        ),
        *(numbered(_AZIMUTH, j) for j in range(2, MOST_EXITS + 1)),
        Parameter(
            name="region",
            meaning="traced region",
            is_name=True,
            length_power=1,
            optional=True,
            asks_for="a region",
        ),
        *(each for number in range(1, MOST_REGIONS + 1) for each in _region_parameters(number)),
        *_binding_and_start_parameters(),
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
        *map(start_coordinate, "xyz"),
        replace(_AZIMUTH, meaning="start's azimuth", changes_exit=False),
    )
}
