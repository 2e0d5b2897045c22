"""Shapes that are not separable: ellipses, traced outlines, and bodies of revolution."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from escape_core.geometry.base import Fault, Forms, Geometry, register
from escape_core.geometry.boundary import FAR_WALL, Boundary, Opening, Piece, pierced
from escape_core.geometry.curves import Curve, Line
from escape_core.geometry.exits import Cells, count_exits
from escape_core.geometry.regions import region_of
from escape_core.geometry.smooth_curves import ellipse_arc
from escape_core.geometry.tracing import (
    MOST_CORNERS,
    MOST_POINTS,
    Tracing,
    closed_wall,
    corners,
    profile_wall,
)
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING

_SLACK = 1 + 1e-12  # for an exit that is the whole wall, whose length is rounded


@dataclass(frozen=True)
class _Walled(Geometry):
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
class _Plane(_Walled):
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
class _Body(_Walled):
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
class Ellipse(_Plane):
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
class Spheroid(_Body):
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
class Cylinder(_Body):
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


@dataclass(frozen=True)
class _Traced(_Walled):
    """In cells, the points and any holes are one `Tracing`, the parameter "outline"."""

    points: Any = field(repr=False)

    def __post_init__(self) -> None:
        self._adopt_points()
        super().__post_init__()

    def _adopt_points(self) -> None:
        tracing = self.points
        if not isinstance(tracing, Tracing):
            tracing = Tracing.of(tracing, getattr(self, "holes", ()))
        vars(self).update(outline=tracing, points=tracing.points, holes=tracing.holes)

    @classmethod
    def unchecked(cls, arguments: dict[str, Any]) -> Self:
        shape = super().unchecked(arguments)
        shape._adopt_points()
        return shape

    @property
    def tracing(self) -> Tracing:
        return vars(self)["outline"]

    @classmethod
    def parameters(cls) -> dict[str, Any]:
        others = {n: x for n, x in super().parameters().items() if n not in ("points", "holes")}
        return others | {"outline": MISSING}

    @classmethod
    def arguments_in(cls, cell: dict[str, Any]) -> dict[str, Any]:
        return super().arguments_in(cell | {"points": cell["outline"]})

    def _fault_of_points(self, smoothing: float) -> str:
        rings = [self.tracing.points, *self.tracing.holes]
        if self.tracing.problem:
            return self.tracing.problem
        if sum(map(len, rings)) > MOST_POINTS:
            return f"an outline may have {MOST_POINTS:,} points"
        vertices = [corners(ring, is_closed=self.dimension == 2) for ring in rings]
        for index, ring in enumerate(vertices):
            name = "a hole" if index else "the outline"
            if len(ring) < 3:
                return f"{name} encloses nothing"
            if smoothing > np.hypot(*np.diff(ring, axis=0).T).sum() / 3:
                return f"{name} is too small for its smoothing"
        if not smoothing and sum(map(len, vertices)) > MOST_CORNERS:
            return f"an outline may have {MOST_CORNERS:,} corners: give it some smoothing"
        return ""


@register
@dataclass(frozen=True)
class Outline(_Traced, _Plane):
    """Any polygon, such as a traced cell.

    Parameters
    ----------
    eps
        The exit's half-width along the wall. It may run round a corner.
    points
        The vertices, as [n, 2], in either direction.
    at
        The exit's centre: 2π times the share of the wall's length from the first point.
    smoothing
        The standard deviation of a Gaussian that smooths the wall along its length.
    holes
        Further polygons. Together they are the far wall, exit 0.
    kappa, kappa_far, more_exits, traps
        The reactivity of the exit and of the holes, further `Exit`s, and `Trap`s.
    """

    at: float = math.pi
    _: KW_ONLY
    smoothing: float = 0.0
    holes: Sequence[Any] = field(default=(), repr=False)
    kappa_far: float = 0.0

    def wall(self) -> list[Curve]:
        return closed_wall(self.tracing.points, self.smoothing)

    def walls(self) -> Boundary:
        holes = (
            tuple(
                Piece.whole(c, FAR_WALL, self.kappa_far) for c in closed_wall(hole, self.smoothing)
            )
            for hole in self.tracing.holes
        )
        return Boundary((*super().walls().loops, *holes))

    def fault_of_walls(self) -> str:
        return self._fault_of_points(self.smoothing) or super().fault_of_walls()

    @classmethod
    def far_wall_is_open(cls, cells: Cells) -> Array:
        return super().far_wall_is_open(cells) & [bool(each.holes) for each in cells["outline"]]


@register
@dataclass(frozen=True)
class Revolved(_Traced, _Body):
    """Any body of revolution, such as a spine with its neck.

    Parameters
    ----------
    eps
        The exit's radius along the wall, around the last point.
    points
        The profile, as [n, 2]: the distance from the axis, and z. It runs from axis to axis.
    smoothing
        The standard deviation of a Gaussian that smooths the wall along its length.
    kappa, traps
        The exit's reactivity, and `Trap`s on the axis.
    """

    smoothing: float = field(default=0.0, kw_only=True)

    def wall(self) -> list[Curve]:
        points = self.tracing.points
        on_axis = ((0.0, points[0][1]), *points[1:-1], (0.0, points[-1][1]))
        return profile_wall(on_axis, self.smoothing)

    def fault_of_walls(self) -> str:
        if fault := self._fault_of_points(self.smoothing):
            return fault
        x = corners(self.tracing.points, is_closed=False)[:, 0]
        if np.abs(x[[0, -1]]).max() > 1e-9 * x.max() or x[1:-1].min() <= 0 or self.tracing.holes:
            return "a profile must begin and end on the axis, x = 0, and have x > 0 in between"
        return super().fault_of_walls()
