"""Shapes that are given by their wall, and those of them that have a formula."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from escape_core.geometry.base import Geometry, register
from escape_core.geometry.boundary import Boundary, Opening, Piece, pierced
from escape_core.geometry.caps import Centres, has_many_caps
from escape_core.geometry.curves import Curve, Line
from escape_core.geometry.enclosure import enclosure_of
from escape_core.geometry.exits import Exits, count_exits, is_of_exit
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parametrised import Forms
from escape_core.geometry.smooth_curves import ellipse_arc
from escape_core.geometry.space.level_sets import lengths
from escape_core.geometry.space.shapes import (
    ellipsoid_wall,
    leaves_axis,
    pore_errors,
    shape_error,
    solid_of,
)
from escape_core.geometry.space.solid import Solid
from escape_core.geometry.tracing import profile_wall
from escape_core.geometry.validation import ValidationError
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING

_SLACK = 1 + 1e-12  # for an exit that is the whole wall, whose length is rounded


def _even_turns(count: int) -> Array:
    return 2 * np.pi * np.arange(count) / count


@dataclass(frozen=True)
class Walled(Geometry):
    """A shape that is given by its wall. Lengths are measured along that."""

    is_separable: ClassVar[bool] = False
    start_forms: ClassVar[Forms] = (("x", "y"),)

    def wall(self) -> list[Curve]:
        """Curves that each begin where the one before ends."""
        raise NotImplementedError

    @property
    def wall_length(self) -> float:
        return sum(curve.length for curve in self.wall())

    @classmethod
    def _exit_errors(cls, sets: ParameterSets) -> Iterator[ValidationError]:
        """The others depend on the wall's length: see `_wall_error`."""
        if count_exits(sets) > 1 and not cls.takes_more_exits:
            yield sets.full(True), "a body of revolution has one exit"


@dataclass(frozen=True)
class Plane(Walled):
    """A 2D shape within one closed wall. With a field ``at``, its exit can move along that."""

    pores: int = field(default=1, kw_only=True)

    takes_more_exits: ClassVar[bool] = True

    def _openings(self) -> list[Opening]:
        per_radian = self.wall_length / (2 * np.pi)
        places = getattr(self, "at", np.pi) + _even_turns(int(self.pores))
        exits = [(at, self.eps, self.kappa) for at in places.tolist()]
        exits += [(each.at, each.eps, each.kappa) for each in self.more_exits]
        return [
            Opening(number, at % (2 * np.pi) * per_radian, eps, kappa)
            for number, (at, eps, kappa) in enumerate(exits, 1)
        ]

    @classmethod
    def half_lengths(cls, sets: ParameterSets) -> Array:
        """Of each row's wall; inf if it has none. A single value may stand for all rows."""
        own = cls.parameters().keys() & sets.keys()
        walls = ParameterSets({name: np.broadcast_to(sets[name], sets.count) for name in own})
        half = sets.full(np.inf)
        for rows, shape in cls.by_walls(walls, np.arange(sets.count)):
            half[rows] = np.inf if shape._wall_error() else shape.wall_length / 2
        return half

    def walls(self) -> Boundary:
        return Boundary((pierced(self.wall(), self._openings(), is_closed=True),))

    @classmethod
    def by_walls(cls, sets: ParameterSets, rows: Array) -> Iterator[tuple[Array, Self]]:
        return cls._by_closed_walls(sets, rows)

    def exits_in(self, sets: ParameterSets, rows: Array) -> Exits:
        """Of a group from `by_walls`, on this wall scaled to the length 2π."""
        exits = self._listed_exits(sets, rows)
        eps = np.minimum(exits.eps, np.pi)
        if self.pores == 1:
            return replace(exits, eps=eps)
        turns = _even_turns(int(self.pores))
        eps, kappa = (np.repeat(each, turns.size, axis=1) for each in (eps, exits.kappa))
        return Exits(eps, (exits.at + turns) % (2 * np.pi), kappa, exits.phi)

    def _listed_exits(self, sets: ParameterSets, rows: Array) -> Exits:
        """Without the first one's copies."""
        own = {name: values[rows] for name, values in sets.items() if is_of_exit(name)}
        if "exit_x" in own:
            own["at"] = self._places_nearest(np.column_stack([own["exit_x"], own["exit_y"]]))
        suffixes = ["", *(f"_{j}" for j in range(2, count_exits(own) + 1))]

        def columns(name: str, default: float) -> Array:
            usual = np.full(rows.size, default)
            return np.column_stack([own.get(name + suffix, usual) for suffix in suffixes])

        eps = columns("eps", np.nan) * (2 * np.pi / self.wall_length)
        at = columns("at", np.pi)
        # An exit of no width lies at another's edge, and so is in no one's way.
        edge = np.take_along_axis(at + eps, eps.argmax(axis=1)[:, None], axis=1)
        at = np.where(eps == 0, edge, at) % (2 * np.pi)
        return Exits(eps, at, columns("kappa", np.inf), np.full(rows.size, np.pi))

    def _exit_fit_errors(self, sets: ParameterSets, rows: Array) -> Array | str:
        exits = self._listed_exits(sets, rows)
        widest = exits.eps.max(axis=1)
        half = self.wall_length / 2
        if self.pores > 1:
            overlap = f"the pores overlap: eps cannot exceed {half / self.pores:.6g}"
            return np.where(widest * self.pores > _SLACK * np.pi, overlap, "")
        is_too_wide = np.isfinite(widest) & (widest > _SLACK * np.pi)
        overlaps = (exits.gaps()[1].min(axis=1) < -64 * np.pi * ROUNDING) & (exits.count > 1)
        too_wide = f"eps, the exit's half-width, cannot exceed half the wall, {half:.6g}"
        return np.select([is_too_wide, overlaps], [too_wide, "the exits overlap"], "")

    @classmethod
    def takes(cls, name: str) -> bool:
        return super().takes("at" if name in ("exit_x", "exit_y") else name)

    @classmethod
    def _arguments(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        arguments = super()._arguments(parameters)
        if "exit_x" in parameters:
            whole = cls._unchecked(arguments | {"eps": 0.0, "more_exits": ()})
            if not whole._wall_error():
                point = np.array([[parameters["exit_x"], parameters["exit_y"]]])
                arguments["at"] = float(whole._places_nearest(point)[0])
        return arguments

    def _places_nearest(self, points: Array) -> Array:
        distinct, back = np.unique(points, axis=0, return_inverse=True)
        loop = self.walls().loops[0]
        nearest = enclosure_of(Boundary((loop,))).nearest(distinct)
        before = np.cumsum([0.0, *(piece.length for piece in loop)])[nearest.piece]
        return 2 * np.pi * (before + nearest.along)[back.ravel()] / self.wall_length


@dataclass(frozen=True)
class BodyOfRevolution(Walled):
    """Its wall is a profile from axis to axis. The exit is around the last point."""

    dimension: ClassVar[int] = 3
    start_forms: ClassVar[Forms] = (("x", "y"), ("x", "y", "z"))

    def walls(self) -> Boundary:
        opening = Opening(1, self.wall_length, self.eps, self.kappa)
        profile = pierced(self.wall(), [opening], is_closed=False)
        axis = Line((0.0, float(profile[-1].ends()[1, 1])), (0.0, float(profile[0].ends()[0, 1])))
        return Boundary(((*profile, Piece.axis(axis)),), is_revolved=True)

    def _wall_error(self) -> str:
        if _SLACK * self.wall_length < self.eps < math.inf:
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
        The exit's reactivity, further `Exit` objects, and `Trap` objects.
    regions, k_on, k_off
        `Region` objects, and the rates of binding and unbinding.
    pores
        So many equal exits, evenly spaced along the wall, and counted on from the one at ``at``.

    Examples
    --------
    >>> from escape_core import Ellipse, solve
    >>> s = solve(Ellipse(eps=0.1, aspect=0.5), rtol=1e-6)
    >>> print(f"{s.gmfpt():.4f}")
    1.9815
    """

    aspect: float
    at: float = math.pi

    unit_length: ClassVar[str] = "semi-axis along x"

    def wall(self) -> list[Curve]:
        return [ellipse_arc(self.aspect)]

    @classmethod
    def has_smooth_wall(cls, sets: ParameterSets) -> Array:
        return sets.full(True)


@register
@dataclass(frozen=True)
class Spheroid(BodyOfRevolution):
    """A spheroid of radius 1, with the semi-axis ``aspect`` along z. The exit is its lowest cap.

    Parameters
    ----------
    eps
        The cap's radius along the wall.
    aspect
        From 0.01 to 100; with pores, or with anything off the axis, from 0.1 to 10.
    pores, seed, centres
        Several equal exits, placed as on an `Ellipsoid`.
    kappa, traps
        The exit's reactivity, and `Trap` objects.
    regions, k_on, k_off
        `Region` objects, and the rates of binding and unbinding.
    more_exits
        It takes none.

    Examples
    --------
    >>> from escape_core import Spheroid, solve
    >>> s = solve(Spheroid(eps=0.2, aspect=2), rtol=1e-6)
    >>> print(f"{s.gmfpt():.4f}")
    15.4257
    """

    aspect: float
    _: KW_ONLY
    pores: int = 1
    seed: int | None = None
    centres: Any = None

    unit_length: ClassVar[str] = "radius"
    may_leave_axis: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.centres is not None:
            vars(self)["centres"] = Centres.of(self.centres)
        super().__post_init__()

    def wall(self) -> list[Curve]:
        return [ellipse_arc(self.aspect, np.pi / 2, -np.pi / 2)]

    @classmethod
    def needs_solid(cls, sets: ParameterSets) -> Array:
        return np.asarray(has_many_caps(sets) | leaves_axis(sets))

    @classmethod
    def has_boundary(cls, sets: ParameterSets) -> Array:
        return ~cls.needs_solid(sets)

    @classmethod
    def validation_errors(cls, sets: ParameterSets) -> Iterator[ValidationError]:
        return pore_errors(sets)

    def _wall_error(self) -> str:
        is_solid = self.needs_solid(self.parameter_sets())[0]
        return super()._wall_error() or (shape_error(self) if is_solid else "")

    def solid(self) -> Solid:
        """A radius along the wall is that of a slightly shorter chord."""
        wall = ellipsoid_wall(1.0, self.aspect)
        solid = solid_of(self, wall, wall.lowest)
        if len(solid) == 1 and self.centres is None and self.eps < math.inf:
            edge = self.wall()[0].at(np.array([self.wall_length - self.eps]))[0]
            chords = lengths(np.array([edge[0], 0, edge[1]]) - solid.centres)
            return replace(solid, radii=chords * (self.eps > 0))
        mean, difference = wall.curvatures(solid.centres)
        turn = np.minimum(self.eps * np.sqrt(mean**2 + difference**2 / 2), np.pi)
        return replace(solid, radii=self.eps * np.sinc(turn / (2 * np.pi)))


@register
@dataclass(frozen=True)
class Cylinder(BodyOfRevolution):
    """A cylinder of radius 1, from z = 0 to ``depth``. The exit is centred on the end z = 0.

    Parameters
    ----------
    eps
        The exit's radius along the wall: 1 is the whole end.
    depth
        The cylinder's length.
    kappa, traps
        The exit's reactivity, and `Trap` objects on the axis.
    regions, k_on, k_off
        `Region` objects, and the rates of binding and unbinding.
    more_exits
        It takes none.

    Examples
    --------
    >>> from escape_core import Cylinder, solve
    >>> s = solve(Cylinder(eps=1, depth=3), rtol=1e-6)
    >>> print(f"{s.gmfpt():.4f}")
    3.0000
    """

    depth: float

    unit_length: ClassVar[str] = "radius"

    def wall(self) -> list[Curve]:
        return profile_wall(((0.0, self.depth), (1.0, self.depth), (1.0, 0.0), (0.0, 0.0)), 0.0)
