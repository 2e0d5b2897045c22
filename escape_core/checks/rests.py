"""Binding for the walkers: it leaves their paths as they are, and only adds rests."""

import numpy as np

from escape_core.numerics.arrays import Array


def with_rests(
    times: Array, k_on: float, k_off: float, rng: np.random.Generator, *, is_at_equilibrium: bool
) -> Array:
    """From the times for which each has moved. At equilibrium, some begin with a rest."""
    moving = np.where(np.isfinite(times), times, 0)
    rests = rng.poisson(k_on * moving)
    if is_at_equilibrium:
        rests += rng.random(times.size) < k_on / (k_on + k_off)
    return np.asarray(times + rng.gamma(rests, 1 / k_off))
