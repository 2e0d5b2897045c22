"""Several groups' likelihoods as one, in which some axes are common to all."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from escape_core.numerics.arrays import Array
from workflows.fitting.likelihood import IMPOSSIBLE, Likelihood
from workflows.fitting.model import Cube


@dataclass(frozen=True)
class Joint:
    """Its sides are the first group's free axes, and then those that each later group has apart."""

    parts: Sequence[Likelihood]
    shared: Collection[str]

    @cached_property
    def sides(self) -> Array:
        """As [group, free axis]."""
        is_apart = np.array([axis not in self.shared for axis in self.parts[0].cube.free])
        sides = np.tile(np.arange(is_apart.size), (len(self.parts), 1))
        further = np.arange((len(self.parts) - 1) * is_apart.sum())
        sides[1:, is_apart] = is_apart.size + further.reshape(len(self.parts) - 1, is_apart.sum())
        return sides

    @cached_property
    def cube(self) -> Cube:
        first = self.parts[0].cube
        axes = np.unique(self.sides, return_index=True)[1] % len(first.free)
        return Cube([first.free[axis] for axis in axes], first.bounds[axes])

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    @property
    def is_noisy(self) -> bool:
        return any(part.is_noisy for part in self.parts)

    def joined(self, places: Array) -> Array:
        """From places[group, free axis]. A shared axis is the first group's."""
        return np.asarray(places.ravel()[np.unique(self.sides, return_index=True)[1]])

    def __call__(self, places: Array) -> Array:
        values = [
            part(places[:, sides]) for part, sides in zip(self.parts, self.sides, strict=True)
        ]
        return np.maximum(np.sum(values, axis=0), IMPOSSIBLE)


@dataclass(frozen=True)
class Contrast:
    """A `Joint` in which one side is measured from another, as (1 + their difference)/2."""

    joint: Joint
    side: int
    base: int

    @property
    def cube(self) -> Cube:
        return self.joint.cube

    @property
    def size(self) -> int:
        return self.joint.size

    @property
    def is_noisy(self) -> bool:
        return self.joint.is_noisy

    def from_joint(self, place: Array) -> Array:
        moved = place.copy()
        moved[self.side] = (1 + place[self.side] - place[self.base]) / 2
        return moved

    def to_joint(self, places: Array) -> Array:
        moved = places.copy()
        moved[..., self.side] = places[..., self.base] + 2 * places[..., self.side] - 1
        return moved

    def compared(self, place: Array) -> float:
        """The ratio of the two axes or, if their range is not positive, the difference."""
        low, high = self.cube.bounds[self.side]
        step = 2 * place[self.side] - 1
        return float((high / low) ** step if low > 0 else (high - low) * step)

    def __call__(self, places: Array) -> Array:
        moved = self.to_joint(places)
        is_inside = np.abs(moved[:, self.side] - 0.5) <= 0.5 + 1e-12
        values = np.full(len(places), IMPOSSIBLE)
        if is_inside.any():
            values[is_inside] = self.joint(np.clip(moved[is_inside], 0, 1))
        return values
