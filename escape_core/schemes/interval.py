"""The transform for a ring, in closed form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from escape_core.geometry.domain import Domain
from escape_core.geometry.flat import slab, wavenumber
from escape_core.geometry.starts import Starts
from escape_core.numerics.error_control import Array
from escape_core.schemes.transform import NOISE, Coupling, Field, Inertia, Scheme


@dataclass(frozen=True)
class Interval(Scheme):
    """The ring in closed form: a segment with the exit at both ends."""

    def coupling(
        self, domain: Domain, starts: Starts | None, p: Array | None
    ) -> Callable[[int], Coupling]:
        """C in the ring's scaling, from the mean of the closed form."""
        mean = self.transform(domain, None, p)(0).response[:, :, 0]
        axial = domain.axial(None, p)
        return lambda _: Coupling(mean / (axial.flux - axial.slope * mean))

    def transform(
        self, domain: Domain, starts: Starts | None, p: Array | None
    ) -> Callable[[int], Field]:
        k = np.zeros((len(domain), 1)) if p is None else wavenumber(np.zeros(1), p)
        length = np.full((1, 1), self.exit.phi - self.exit.eps)
        if starts is None:
            time = slab(k, length, None)[0] * length / self.exit.phi
        else:
            away = np.maximum(-self.exit.margin(starts.theta), 0) * self.exit.phi / np.pi
            time = slab(k, length, away[None, starts.angle])[0]
        one = np.ones(time.shape)
        field = Field(0 * one, one, one[:, :1], time[None], NOISE * np.abs(time))
        return lambda _: field

    def inertia(self, domain: Domain, rate: float, size: int) -> Inertia:
        half_waves = np.sqrt(rate) * (self.exit.phi - self.exit.eps) / np.pi
        return Inertia(int(half_waves + 0.5), np.empty(0))
