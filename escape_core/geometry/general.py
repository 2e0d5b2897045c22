"""Shapes that are given by their wall, and those of them that have a formula."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from escape_core.geometry.base import Fault, Forms, Geometry, register
from escape_core.geometry.boundary import Boundary, Opening, Piece, pierced
from escape_core.geometry.curves import Curve, Line
from escape_core.geometry.exits import Cells, count_exits
from escape_core.geometry.regions import region_of
from escape_core.geometry.smooth_curves import ellipse_arc
from escape_core.geometry.tracing import (
    profile_wall,
)
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING

_SLACK = 1 + 1e-12  # for an exit that is the whole wall, whose length is rounded


@dataclass(frozen=True)
class Walled(Geometry):
    """A shape that is given by its wall. Lengths are measured along that."""

    is_separable: ClassVar[bool] = False
    start_forms: ClassVar[Forms] = (("x", "y"),)

    def wall(self) -> list[Curve]:
        raise NotImplementedError

    @property
    def wall_length(self) -> float:
        return sum(curve.length for curve in self.wall())

    @classmethod
    def exit_faults(cls, cells: Cells) -> Iterator[Fault]:
        """The others depend on the wall's length: see `fault_of_walls`."""
        if count_exits(cells) > 1 and not cls.takes_more_exits:
            yield np.ones(cells["eps"].size, bool), "a body of revolution has one exit"

    @classmethod
    def allowed_range(cls, name: str, cells: Cells) -> tuple[Array | float, Array | float]:
        return -np.inf, np.inf

    @classmethod
    def describe(cls, cells: Cells, as_length: Callable[[Array | float], str]) -> str:
        return f"unit of length {as_length(1)}"


@dataclass(frozen=True)
class Plane(Walled):
    takes_more_exits: ClassVar[bool] = True

    def _openings(self) -> list[Opening]:
        per_radian = self.wall_length / (2 * np.pi)
        exits = [(self.at, self.eps, self.kappa)]  # type: ignore[attr-defined]
        exits += [(each.at, each.eps, each.kappa) for each in self.more_exits]
        return [
            Opening(number, at % (2 * np.pi) * per_radian, eps, kappa)
            for number, (at, eps, kappa) in enumerate(exits, 1)
        ]

    def walls(self) -> Boundary:
        return Boundary((pierced(self.wall(), self._openings(), is_closed=True),))

    def fault_of_walls(self) -> str:
        total = self.wall_length
        exits = sorted((e.centre, e.half_width) for e in self._openings() if e.half_width)
        centres, widths = np.reshape(exits, (-1, 2)).T
        if np.any(2 * widths > _SLACK * total):
            return f"eps, the exit's half-width, cannot exceed half the wall, {total / 2:.6g}"
        gaps = np.diff(centres, append=centres[:1] + total) - widths - np.roll(widths, -1)
        if np.any(gaps < -_SLACK * total * 32 * ROUNDING) and len(exits) > 1:
            return "the exits overlap"
        return ""

    @classmethod
    def takes(cls, name: str) -> bool:
        return name in ("exit_x", "exit_y") or super().takes(name)

    @classmethod
    def arguments_in(cls, cell: dict[str, Any]) -> dict[str, Any]:
        arguments = super().arguments_in(cell)
        if "exit_x" in cell:
            whole = cls.unchecked(arguments | {"eps": 0.0, "more_exits": ()})
            if not whole.fault_of_walls():
                arguments["at"] = whole._place_nearest(cell["exit_x"], cell["exit_y"])
        return arguments

    def _place_nearest(self, x: float, y: float) -> float:
        loop = self.walls().loops[0]
        nearest = region_of(Boundary((loop,))).nearest(np.array([[x, y]]))
        before = sum(piece.length for piece in loop[: nearest.piece[0]])
        return 2 * np.pi * (before + float(nearest.along[0])) / self.wall_length


@dataclass(frozen=True)
class Body(Walled):
    """Its wall is a profile from axis to axis. The exit is around the last point."""

    dimension: ClassVar[int] = 3
    start_forms: ClassVar[Forms] = (("x", "y"), ("x", "y", "z"))

    def walls(self) -> Boundary:
        opening = Opening(1, self.wall_length, self.eps, self.kappa)
        profile = pierced(self.wall(), [opening], is_closed=False)
        axis = Line((0.0, float(profile[-1].ends()[1, 1])), (0.0, float(profile[0].ends()[0, 1])))
        return Boundary(((*profile, Piece.axis(axis)),), is_revolved=True)

    def fault_of_walls(self) -> str:
        if self.eps > _SLACK * self.wall_length:
            return f"eps cannot exceed the length of the profile, {self.wall_length:.6g}"
        return ""


@register
@dataclass(frozen=True)
class Ellipse(Plane):
    """An ellipse with the semi-axes 1 along x and ``aspect`` along y.

    Parameters
    ----------
    eps
        The exit's half-width along the wall.
    aspect
        From 0.01 to 100.
    at
        The exit's centre: 2π times the share of the wall's length from (1, 0), anticlockwise.
    kappa, more_exits, traps
        The exit's reactivity, further `Exit`s, and `Trap`s.
    """

    aspect: float
    at: float = math.pi

    def wall(self) -> list[Curve]:
        return [ellipse_arc(self.aspect)]


@register
@dataclass(frozen=True)
class Spheroid(Body):
    """A spheroid of radius 1, with the semi-axis ``aspect`` along z. The exit is its lowest cap.

    Parameters
    ----------
    eps
        The cap's radius along the wall.
    aspect
        From 0.01 to 100.
    kappa, traps
        The exit's reactivity, and `Trap`s on the axis.
    """

    aspect: float

    def wall(self) -> list[Curve]:
        return [ellipse_arc(self.aspect, np.pi / 2, -np.pi / 2)]


@register
@dataclass(frozen=True)
class Cylinder(Body):
    """A cylinder of radius 1, from z = 0 to ``depth``. The exit is centred on the end z = 0.

    Parameters
    ----------
    eps
        The exit's radius along the wall: 1 is the whole end.
    depth
        The cylinder's length.
    kappa, traps
        The exit's reactivity, and `Trap`s on the axis.
    """

    depth: float

    def wall(self) -> list[Curve]:
        return profile_wall(((0.0, self.depth), (1.0, self.depth), (1.0, 0.0), (0.0, 0.0)), 0.0)

    @classmethod
    def describe(cls, cells: Cells, as_length: Callable[[Array | float], str]) -> str:
        return f"radius {as_length(1)}, {as_length(cells['depth'])} long"
