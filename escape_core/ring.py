"""The annulus of no width, r_c = 1: diffusion along a line."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from escape_core.domain import Axial, Domain, Modes
from escape_core.estimate import Array
from escape_core.flat import slab, wavenumber
from escape_core.scheme import NOISE, Coupling, Field, Inertia, Scheme
from escape_core.starts import Starts


@dataclass(frozen=True)
class Ring(Domain):
    """The limit of a thin annulus, with slopes and flux divided by its width."""

    def modes(self, n: Array, r: Array, p: Array | None) -> Modes:
        scale = self.phi[:, None] / np.pi
        slope = n**2 / scale + (0 if p is None else scale * p[:, None])
        one = np.ones((len(slope), r.shape[1], n.size))
        return Modes(slope, one, 0 * one, np.zeros(slope.shape, int))

    def axial(self, r: Array | None, p: Array | None) -> Axial:
        slope = self.phi / np.pi * (0 if p is None else p)
        flux = np.broadcast_to(self.phi / np.pi, slope.shape)
        one = np.ones((slope.size, 1 if r is None else r.shape[1]))
        return Axial(slope, flux, one, 0 * one, 0 * one, one, np.zeros(slope.size, int))

    def depth(self, r: Array) -> Array:
        return np.zeros(r.shape)

    def gap(self, r: Array, angle: Array, t: Array) -> Array:
        return np.broadcast_to(angle, (t.size, r.size))

    def smooth_beyond(self, p_size: float) -> Array:
        return 4 * np.sqrt(p_size) * self.phi / np.pi

    def resonant_below(self, p_size: float) -> float:
        return float(np.sqrt(p_size) * self.phi.max() / np.pi)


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
