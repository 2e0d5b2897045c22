"""What a solver says of its exits, its traps and its far wall."""

from collections.abc import Sized

import numpy as np

from escape_core.geometry.starts import Start
from escape_core.numerics.arrays import Array


class WaysOut(Sized):
    """Exits count from 1, then come the traps, and 0 is the far wall.

    The defaults hold for one perfect exit. Results are over the parameter sets.
    """

    @property
    def exit_count(self) -> int:
        return 1

    def is_open(self, way_out: int) -> Array:
        """Whether it lets anything through."""
        return np.full(len(self), way_out > 0)

    def can_reach(self, start: Start, way_out: int) -> Array:
        """Broadcasts to [set, point]."""
        return self.is_open(way_out)[:, None]

    def instant_share(self) -> Array:
        """The share of a uniform start that lies on a perfect exit."""
        return np.zeros(len(self))

    def first_density(self, start: Start, through: int | None) -> Array:
        """The density of leaving at t = 0, as [set, point]."""
        return np.full((len(self), len(start)), np.inf if start.is_uniform else 0.0)
