"""Bounds and estimates by which a solver may save the quantities some work."""

from collections.abc import Sized
from typing import Any, Self

import numpy as np

from escape_core.geometry.starts import PointStarts
from escape_core.numerics.arrays import Array


class Bounds(Sized):
    """The defaults hold for any problem without a drift. Results are over the parameter sets."""

    def is_self_adjoint(self) -> Array:
        """Whether Green's identity holds for the plain volume mean."""
        return np.ones(len(self), bool)

    def transport(self) -> tuple[Array, Array, Array]:
        """Half a drift towards a way out, its range, and the time that it takes."""
        return np.zeros(len(self)), np.zeros(len(self)), np.zeros(len(self))

    def rough_rate(self) -> Array | None:
        """The first decay rate to within some per cent, if there is a quick way to it."""
        return None

    def distance_to_exit(self, starts: PointStarts, t: Array) -> Array:
        """How far, at least, diffusion must go to leave by t[set, i], as [set, i, point]."""
        return np.zeros((len(self), 1, len(starts)))

    def distance_to_wall(self, starts: PointStarts, t: Array) -> Array:
        """The same, to any point of a wall that has a way out."""
        return self.distance_to_exit(starts, t)

    def with_underflow_cutoff(self, folds: float) -> Self:
        """For a quantity that needs the digits of a transform as small as exp(-``folds``)."""
        return self

    def fast_part(self) -> Any:
        """A problem whose transform is a term of this one's, but may decay far faster; or None.

        This problem's transforms then have a method ``slow_part``, which gives the rest.
        """
        return None
