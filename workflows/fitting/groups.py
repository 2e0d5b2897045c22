"""Several groups' likelihoods as one, in which some axes are common to all."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from escape_core.numerics.arrays import Array
from workflows.fitting.observation import IMPOSSIBLE, LogLikelihood, Scatter
from workflows.optimize.bounds import Bounds

MOST_GROUPS = 50


@dataclass(frozen=True)
class Joint:
    """Its axes are the first group's free axes, and then those that each later group has apart."""

    parts: Sequence[LogLikelihood]
    shared: Collection[str]

    @cached_property
    def indices(self) -> Array:
        """As [group, free axis]."""
        is_apart = np.array([axis not in self.shared for axis in self.parts[0].bounds.free])
        indices = np.tile(np.arange(is_apart.size), (len(self.parts), 1))
        further = np.arange((len(self.parts) - 1) * is_apart.sum())
        indices[1:, is_apart] = is_apart.size + further.reshape(len(self.parts) - 1, is_apart.sum())
        return indices

    @cached_property
    def bounds(self) -> Bounds:
        first = self.parts[0].bounds
        axes = np.unique(self.indices, return_index=True)[1] % len(first.free)
        return Bounds([first.free[axis] for axis in axes], first.ranges[axes])

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    @property
    def is_noisy(self) -> bool:
        return any(part.is_noisy for part in self.parts)

    def joined(self, candidates: Array) -> Array:
        """From candidates[group, free axis]. A shared axis is the first group's."""
        return np.asarray(candidates.ravel()[np.unique(self.indices, return_index=True)[1]])

    def scatter(self, best: Array, other: Array) -> Scatter | None:
        """The groups' variances add, with Welch and Satterthwaite's degrees of freedom."""
        pairs = [np.array([best[indices], other[indices]]) for indices in self.indices]
        own = [part.scatter(*pair) for part, pair in zip(self.parts, pairs, strict=True)]
        if not any(own):
            return None
        variances, freedoms = np.transpose(
            [
                each or (2 * abs(np.diff(part(pair))[0]), np.inf)
                for each, part, pair in zip(own, self.parts, pairs, strict=True)
            ]
        )
        shares = variances / max(variances.sum(), 1e-300)
        return Scatter(variances.sum(), 1 / max(np.sum(shares**2 / freedoms), 1e-9))

    def __call__(self, candidates: Array) -> Array:
        values = [
            part(candidates[:, indices])
            for part, indices in zip(self.parts, self.indices, strict=True)
        ]
        return np.maximum(np.sum(values, axis=0), IMPOSSIBLE)


@dataclass(frozen=True)
class Contrast:
    """A `Joint` in which one parameter is measured from another, as (1 + their difference)/2."""

    joint: Joint
    index: int
    base: int

    @property
    def bounds(self) -> Bounds:
        return self.joint.bounds

    @property
    def size(self) -> int:
        return self.joint.size

    @property
    def is_noisy(self) -> bool:
        return self.joint.is_noisy

    def from_joint(self, parameters: Array) -> Array:
        moved = parameters.copy()
        moved[self.index] = (1 + parameters[self.index] - parameters[self.base]) / 2
        return moved

    def to_joint(self, candidates: Array) -> Array:
        moved = candidates.copy()
        moved[..., self.index] = candidates[..., self.base] + 2 * candidates[..., self.index] - 1
        return moved

    def scatter(self, best: Array, other: Array) -> Scatter | None:
        return self.joint.scatter(*np.clip(self.to_joint(np.array([best, other])), 0, 1))

    def compared(self, parameters: Array) -> float:
        """The ratio of the two axes or, if their range is not positive, the difference."""
        low, high = self.bounds.ranges[self.index]
        step = 2 * parameters[self.index] - 1
        return float((high / low) ** step if low > 0 else (high - low) * step)

    def __call__(self, candidates: Array) -> Array:
        moved = self.to_joint(candidates)
        is_inside = np.abs(moved[:, self.index] - 0.5) <= 0.5 + 1e-12
        values = np.full(len(candidates), IMPOSSIBLE)
        if is_inside.any():
            values[is_inside] = self.joint(np.clip(moved[is_inside], 0, 1))
        return values


def label_warnings(labels: Collection[str]) -> Iterator[str]:
    spellings: dict[str, str] = {}
    for label in labels:
        if (first := spellings.setdefault("".join(label.casefold().split()), label)) != label:
            yield f"{first!r} and {label!r} are fitted as two groups. Is one mistyped?"
