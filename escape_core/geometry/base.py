"""The base class of the shapes, and the registry of their names."""

import math
from abc import ABCMeta
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import ClassVar, TypeVar

import numpy as np

from escape_core.geometry import sketch
from escape_core.geometry.exits import Exit
from escape_core.geometry.parameters import (
    MOST_EXITS,
    MOST_REGIONS,
    MOST_TRAPS,
    PARAMETERS,
    START_COORDINATES,
    WHOLE_WALL,
    Parameter,
    start_coordinate,
)
from escape_core.geometry.regions import Region
from escape_core.geometry.traps import Trap
from escape_core.geometry.validation import Validated, all_errors
from escape_core.numerics.arguments import list_of, real, whole


class _UsersView(ABCMeta):
    def __dir__(cls) -> list[str]:
        """Keep the interfaces for solvers out of `help(Ball)`. `help(Geometry)` shows them."""
        is_built_in = cls in GEOMETRIES.values() and cls.__module__.startswith("escape_core.")
        return ["boundary"] if is_built_in else list(super().__dir__())


@dataclass(frozen=True)
class Geometry(Validated, metaclass=_UsersView):
    """A frozen, validated shape, with an exit of half-width ``eps`` in its wall.

    It joins four small interfaces: `Parametrised`, `HasWalls`, `HasFarWall` and `Validated`.
    Their class methods treat many `ParameterSets` at once.
    """

    def __post_init__(self) -> None:
        if isinstance(given := vars(self).get("eps"), str) and given.strip().lower() == WHOLE_WALL:
            vars(self)["eps"] = math.inf
        for declared in fields(self):
            if declared.type in (float, "float"):
                vars(self)[declared.name] = real(declared.name, getattr(self, declared.name))
            elif declared.name in ("pores", "seed") and getattr(self, declared.name) is not None:
                low, high = map(int, PARAMETERS[declared.name].limits)
                vars(self)[declared.name] = whole(
                    declared.name, getattr(self, declared.name), low, high
                )
        exits = list_of("more_exits", self.more_exits, Exit, "Exit(at=, eps=)")
        traps = list_of("traps", self.traps, Trap, "Trap(x=, y=, radius=)")
        if len(exits) >= MOST_EXITS:
            raise ValueError(f"a wall can have {MOST_EXITS} exits, not {len(exits) + 1}")
        if len(traps) > MOST_TRAPS:
            raise ValueError(f"a shape can have {MOST_TRAPS} traps, not {len(traps)}")
        regions = list_of("regions", self.regions, Region, "Region(radius=, diffusivity=)")
        if len(regions) > MOST_REGIONS:
            raise ValueError(f"a shape can have {MOST_REGIONS} regions, not {len(regions)}")
        vars(self).update(more_exits=exits, traps=traps, regions=regions)
        with np.errstate(invalid="ignore"):
            for broken, message in all_errors(type(self), self.parameter_sets()):
                if broken[0]:
                    raise ValueError(f"{message}: {self!r}")

    def __repr__(self) -> str:
        """Without the keyword-only arguments that have their defaults."""
        shown = []
        for declared in sorted(fields(self), key=lambda each: bool(each.kw_only)):
            value = getattr(self, declared.name)
            if not declared.kw_only or value != declared.default:
                text = repr(value) if declared.repr else f"<{len(value)}>"
                shown.append(f"{declared.name}={text}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _repr_svg_(self) -> str | None:
        return sketch.svg(self.boundary())


@dataclass(frozen=True)
class FixedExit(Geometry):
    """A shape whose exit has no size or reactivity to choose. It has no traps or regions."""

    # As class variables, these five are no longer parameters.
    eps: ClassVar[float] = math.inf  # type: ignore[misc]
    kappa: ClassVar[float] = math.inf  # type: ignore[misc]
    more_exits: ClassVar[Sequence[Exit]] = ()  # type: ignore[misc]
    traps: ClassVar[Sequence[Trap]] = ()  # type: ignore[misc]
    regions: ClassVar[Sequence[Region]] = ()  # type: ignore[misc]


GEOMETRIES: dict[str, type[Geometry]] = {}

Shape = TypeVar("Shape", bound=type[Geometry])


def register(geometry: Shape) -> Shape:
    """Make a geometry known to sweeps and workflow files, under its lower-case name."""
    GEOMETRIES[geometry.__name__.lower()] = geometry
    geometry.__repr__ = Geometry.__repr__  # type: ignore[method-assign]
    for name in geometry.parameters():
        PARAMETERS.setdefault(name, Parameter(name=name, meaning=name, symbol=name))
    for name in (name for form in geometry.start_forms for name in form):
        START_COORDINATES.setdefault(name, start_coordinate(name))
    return geometry
