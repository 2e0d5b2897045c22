"""Rectangles and channels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from escape_core.geometry.base import Fault, Geometry, register
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.exits import Cells
from escape_core.geometry.frames import Frame
from escape_core.geometry.regions import LEAST_GAP
from escape_core.geometry.traps import has_traps, trap_columns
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
    """

    depth: float
    kappa_far: float = field(default=0.0, kw_only=True)

    thickness_axis: ClassVar[str | None] = "depth"

    @classmethod
    def frame(cls, cells: Cells) -> Frame:
        depth = cells["depth"]
        kappa_far = cells.get("kappa_far", np.zeros(depth.size))
        if "lid" in cells:
            kappa_far = np.where(cells["lid"] == "no_slip", np.inf, 0.0)
        return Frame(depth, np.zeros(depth.size), cls.half_wall(cells), kappa_far, is_round=False)

    @classmethod
    def allowed_range(cls, name: str, cells: Cells) -> tuple[Array | float, Array | float]:
        if name == "depth" and "r" in cells:  # the wall must not pass the start
            return cells["r"], np.inf
        return super().allowed_range(name, cells)

    @classmethod
    def describe(cls, cells: Cells, as_length: Callable[[Array | float], str]) -> str:
        return f"{as_length(2 * np.pi)} wide, {as_length(cells['depth'])} deep"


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
    """

    lid: str = "no_slip"

    periodic_in_theta: ClassVar[bool] = True
    carries_flow: ClassVar[bool] = True

    @classmethod
    def faults(cls, cells: Cells) -> Iterator[Fault]:
        yield from super().faults(cells)
        if "kappa_far" in cells:
            yield cells["kappa_far"] != 0, "a channel's far wall is set by lid, not by kappa_far"
        x, radius = (trap_columns(cells, name) for name in ("x", "radius"))
        is_across = (radius > 0) & (np.abs(x - np.pi) + radius * (1 + LEAST_GAP) >= np.pi)
        yield (
            np.asarray(is_across.any(axis=1)),
            "a trap must lie within one period, between x = 0 and 2π",
        )

    @classmethod
    def far_wall_is_open(cls, cells: Cells) -> Array:
        return np.asarray(cells["lid"] == "no_slip")

    @classmethod
    def with_absorbing_far_wall(cls, cells: Cells) -> Cells:
        return {**cells, "lid": np.full(cells["eps"].size, "no_slip")}

    def walls(self) -> Boundary:
        *floor, right, lid, left = super().walls().loops[0]
        loop = (*floor, replace(right, is_seam=True), lid, replace(left, is_seam=True))
        return Boundary((loop,), period=2 * np.pi)

    @classmethod
    def is_alike_along_wall(cls, cells: Cells) -> Array:
        return ~has_traps(cells)

    @staticmethod
    def cross_section(cells: Cells) -> Array:
        """The fluid's area in one period."""
        rods = np.pi * np.sum(trap_columns(cells, "radius") ** 2, axis=1)
        return 2 * np.pi * cells["depth"] - rods
