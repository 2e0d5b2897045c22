"""Shapes that are given by points: outlines, and profiles of bodies of revolution."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, field
from typing import Any, Self

import numpy as np

from escape_core.geometry.base import register
from escape_core.geometry.boundary import FAR_WALL, Boundary, Piece
from escape_core.geometry.curves import Curve
from escape_core.geometry.general import Body, Plane, Walled
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.tracing import (
    MOST_CORNERS,
    MOST_POINTS,
    Tracing,
    closed_wall,
    corners,
    is_too_small,
    profile_wall,
)
from escape_core.numerics.arrays import Array


@dataclass(frozen=True)
class _Traced(Walled):
    """In parameter sets, the points and any holes are one `Tracing`, the parameter "outline"."""

    points: Any = field(repr=False)

    def __post_init__(self) -> None:
        self._adopt_points()
        super().__post_init__()

    def _adopt_points(self) -> None:
        tracing = self.points
        if not isinstance(tracing, Tracing):
            tracing = Tracing.of(tracing, getattr(self, "holes", ()))
            if tracing.repair:
                warnings.warn(f"in the outline, {tracing.repair}", stacklevel=4)
        vars(self).update(outline=tracing, points=tracing.points, holes=tracing.holes)

    @classmethod
    def _unchecked(cls, arguments: dict[str, Any]) -> Self:
        shape = super()._unchecked(arguments)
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
    def _arguments(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        return super()._arguments(parameters | {"points": parameters["outline"]})

    def _points_error(self, smoothing: float) -> str:
        rings = [self.tracing.points, *self.tracing.holes]
        if self.tracing.problem:
            return ": ".join(filter(None, [self.tracing.problem, self.tracing.remedy]))
        if sum(map(len, rings)) > MOST_POINTS:
            return f"an outline may have {MOST_POINTS:,} points: keep fewer of them"
        vertices = [corners(ring, is_closed=self.dimension == 2) for ring in rings]
        for index, ring in enumerate(vertices):
            name = "a hole" if index else "the outline"
            if len(ring) < 3:
                return f"{name} encloses nothing: it needs three corners or more"
            if is_too_small(ring, smoothing):
                return f"{name} is too small for its smoothing: leave it out, or smooth less"
        if not smoothing and sum(map(len, vertices)) > MOST_CORNERS:
            return f"an outline may have {MOST_CORNERS:,} corners: give it some smoothing"
        return ""


@register
@dataclass(frozen=True)
class Outline(_Traced, Plane):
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
        The reactivity of the exit and of the holes, further `Exit` objects, and `Trap` objects.
    pores
        So many equal exits, evenly spaced along the wall, and counted on from the one at ``at``.

    Examples
    --------
    >>> from escape_core import Outline, solve
    >>> s = solve(Outline(eps=0.1, points=[(0, 0), (2, 0), (2, 1), (0, 1)]), rtol=1e-6)
    >>> print(f"{s.gmfpt():.4f}")
    3.2520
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

    def _wall_error(self) -> str:
        return self._points_error(self.smoothing) or super()._wall_error()

    @classmethod
    def has_smooth_wall(cls, sets: ParameterSets) -> Array:
        return (sets["smoothing"] > 0) & ~cls.has_far_wall(sets)

    @classmethod
    def far_wall_is_open(cls, sets: ParameterSets) -> Array:
        return super().far_wall_is_open(sets) & cls.has_far_wall(sets)

    @classmethod
    def has_far_wall(cls, sets: ParameterSets) -> Array:
        return np.array([bool(each.holes) for each in sets["outline"]])


@register
@dataclass(frozen=True)
class Revolved(_Traced, Body):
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
        The exit's reactivity, and `Trap` objects on the axis.
    more_exits
        It takes none.

    Examples
    --------
    >>> from escape_core import Revolved, solve
    >>> s = solve(Revolved(eps=0.3, points=[(0, 2), (1, 1), (1, 0), (0, 0)]), rtol=1e-6)
    >>> print(f"{s.gmfpt():.4f}")
    2.6495
    """

    smoothing: float = field(default=0.0, kw_only=True)

    def wall(self) -> list[Curve]:
        points = self.tracing.points
        on_axis = ((0.0, points[0][1]), *points[1:-1], (0.0, points[-1][1]))
        return profile_wall(on_axis, self.smoothing)

    def _wall_error(self) -> str:
        if validation_error := self._points_error(self.smoothing):
            return validation_error
        x = corners(self.tracing.points, is_closed=False)[:, 0]
        if np.abs(x[[0, -1]]).max() > 1e-9 * x.max() or x[1:-1].min() <= 0 or self.tracing.holes:
            return "a profile must begin and end on the axis, x = 0, and have x > 0 in between"
        return super()._wall_error()
