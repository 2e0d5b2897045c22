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
from escape_core.geometry.general import BodyOfRevolution, Plane, Walled
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.tracing import (
    Tracing,
    closed_wall,
    profile_wall,
    tracing_error,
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
    regions, k_on, k_off
        `Region` objects, and the rates of binding and unbinding.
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
        return tracing_error(self.tracing, self.smoothing, False) or super()._wall_error()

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
class Revolved(_Traced, BodyOfRevolution):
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
    regions, k_on, k_off
        `Region` objects, and the rates of binding and unbinding.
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
        return profile_wall(self.tracing.points, self.smoothing)

    def _wall_error(self) -> str:
        return tracing_error(self.tracing, self.smoothing, True) or super()._wall_error()
