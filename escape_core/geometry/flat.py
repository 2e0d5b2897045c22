"""Rectangles and channels."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from escape_core.geometry.base import Geometry, register
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.enclosure import LEAST_GAP
from escape_core.geometry.exits import half_wall
from escape_core.geometry.frames import Frame
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.traps import trap_columns
from escape_core.geometry.validation import ValidationError
from escape_core.numerics.arrays import Array


@register
@dataclass(frozen=True)
class Rectangle(Geometry):
    """The rectangle 0 <= r <= depth, 0 <= θ <= 2π, with the exit centred in the side r = depth.

    Parameters
    ----------
    eps
        The exit's half-width, in (0, π].
    depth
        The length of the sides that have no exit.
    kappa, kappa_far
        The reactivity of the exit (inf is perfect) and of the side r = 0 (0 reflects).
    traps
        `Trap` objects inside it, with x for θ and y for r.
    regions, k_on, k_off
        `Region` objects, and the rates of binding and unbinding.
    more_exits
        It takes none.

    Examples
    --------
    >>> from escape_core import Rectangle, solve
    >>> s = solve(Rectangle(eps=0.5, depth=2))
    >>> print(f"{s.gmfpt():.4f}")
    7.0526
    """

    depth: float
    kappa_far: float = field(default=0.0, kw_only=True)

    thickness_axis: ClassVar[str | None] = "depth"

    @classmethod
    def frame(cls, sets: ParameterSets) -> Frame:
        depth = sets["depth"]
        kappa_far = sets.get("kappa_far", np.zeros(depth.size))
        if "lid" in sets:
            kappa_far = np.where(sets["lid"] == "no_slip", np.inf, 0.0)
        return Frame(depth, np.zeros(depth.size), half_wall(sets), kappa_far, is_round=False)


@register
@dataclass(frozen=True)
class Channel(Rectangle):
    """One period, 2π wide, of a channel whose floor (r = depth) has shear-free grooves.

    Parameters
    ----------
    eps
        The half-width of the no-slip strip between two grooves, in (0, π].
    depth
        The distance from the lid (r = 0) to the floor.
    lid
        ``"no_slip"`` or ``"free"``.
    kappa
        The inverse of the strip's own Navier slip length; inf is no slip.
    traps
        `Trap` objects: rods along the channel, with x for θ and y for r.
    regions, k_on, k_off
        `Region` objects, and the rates of binding and unbinding.
    kappa_far, more_exits
        It takes neither.

    Examples
    --------
    >>> from escape_core import Channel, solve_flow
    >>> flow = solve_flow(Channel(eps=1, depth=2))
    >>> print(f"{flow.flow_rate():.4f}")
    9.4226
    """

    lid: str = "no_slip"

    periodic_in_theta: ClassVar[bool] = True
    carries_flow: ClassVar[bool] = True

    @classmethod
    def validation_errors(cls, sets: ParameterSets) -> Iterator[ValidationError]:
        if "kappa_far" in sets:
            yield sets["kappa_far"] != 0, "a channel's far wall is set by lid, not by kappa_far"
        x, radius = (trap_columns(sets, name) for name in ("x", "radius"))
        is_across = (radius > 0) & (np.abs(x - np.pi) + radius * (1 + LEAST_GAP) >= np.pi)
        yield (
            np.asarray(is_across.any(axis=1)),
            "a trap must lie within one period, between x = 0 and 2π",
        )

    @classmethod
    def far_wall_is_open(cls, sets: ParameterSets) -> Array:
        return np.asarray(sets["lid"] == "no_slip")

    @classmethod
    def with_absorbing_far_wall(cls, sets: ParameterSets) -> ParameterSets:
        return sets | {"lid": sets.full("no_slip")}

    def walls(self) -> Boundary:
        *floor, right, lid, left = super().walls().loops[0]
        loop = (*floor, replace(right, is_seam=True), lid, replace(left, is_seam=True))
        return Boundary((loop,), period=2 * np.pi)

    @staticmethod
    def cross_section(sets: ParameterSets) -> Array:
        """The fluid's area in one period."""
        rods = np.pi * np.sum(trap_columns(sets, "radius") ** 2, axis=1)
        return 2 * np.pi * sets["depth"] - rods
