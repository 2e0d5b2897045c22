"""One cell, with the time scales that its moments and its distribution both need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from escape_core.geometry.starts import Starts
from escape_core.quantities.decay_rates import decay_rates
from escape_core.quantities.means import mean_time
from escape_core.schemes.method_choice import Problem


def _just_below_first_rate(problem: Problem) -> float:
    rate = decay_rates(problem.with_rtol(3e-4), 1)
    return float(rate.value[0] * (1 - 1e-4) - min(rate.error[0], rate.value[0] / 2))


@dataclass(frozen=True)
class Cell:
    problem: Problem

    @cached_property
    def first_rate(self) -> float:
        """Slightly less than the first decay rate; NaN if that is beyond double precision."""
        return _just_below_first_rate(self.problem)

    @cached_property
    def open_rate(self) -> float:
        """The same for a wall that is all exit."""
        if self.problem.is_ring:
            return self.first_rate
        return _just_below_first_rate(self.problem.fully_open())

    @cached_property
    def delay(self) -> float:
        """The mean time that a drift needs to carry a particle across, or 0 without one."""
        domain = self.problem.domain
        if not domain.transport()[0]:
            return 0.0
        far = Starts.of(domain.far, np.zeros(1))
        return float(mean_time(self.problem.fully_open(), far).value[0, 0])
