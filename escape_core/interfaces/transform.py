"""The Laplace transform that quantities ask of a solver, and what they get back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from escape_core.geometry.starts import UNIFORM, PointStarts, Start
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING, Refinement

POLE_ANGLE = np.radians(105)  # past this argument, a p counts as near the poles
NOISE = 32 * ROUNDING  # rounding and interpolation, relative to the size of the terms added

# Values [level, set, p, point] at some refinement levels, the finest first; and the noise
# [set, p, point], which bounds the error that further refinement would not remove.
Levels = tuple[Array, Array]

# From a transform, and the numbers of its parameter sets and points, to a quantity.
Derive = Callable[[Any, Array, Array], Refinement]


@dataclass(frozen=True)
class Query:
    """A transform to compute: from a ``start``, and at p[set, i] or at 0."""

    start: Start = UNIFORM
    p: Array | None = None
    through: int | None = None  # the one way out that the density is for; 0 is the far wall
    near_poles: bool = False  # whether p itself may lie close to the negative real axis
    # In place of the survival's source term, 1: the concentration / partition of this start, up
    # to a factor. In a region or a flat spot, that is 1 inside and 0 outside.
    source: Start | None = None

    @property
    def starts(self) -> PointStarts | None:
        """The older form of ``start``, which users' solvers may still read."""
        return None if self.start.is_uniform else self.start.as_points()

    def wanted_mask(self, wanted: Array | int, count: int) -> Array:
        """As [set, i, point], from such a mask or the number of i, for ``count`` sets."""
        if isinstance(wanted, int):
            wanted = np.ones((count, wanted, len(self.start)), bool)
        return self.start.only_live(wanted)


class Transform(Protocol):
    def value(self) -> Levels:
        """Of the survival."""

    def density(self) -> Levels:
        """Of the density of leaving, by the way that was asked for."""


@dataclass(frozen=True)
class KnownTransform:
    survival: Levels
    leaving: Levels

    @classmethod
    def to_rounding(cls, survival: Array, leaving: Array) -> Self:
        """From closed forms, as [set, p, point]."""
        return cls(*((each[None], NOISE * np.abs(each)) for each in (survival, leaving)))

    def value(self) -> Levels:
        return self.survival

    def density(self) -> Levels:
        return self.leaving
