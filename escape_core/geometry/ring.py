"""The annulus of no width, r_c = 1: diffusion along a line."""

from dataclasses import dataclass

import numpy as np

from escape_core.geometry.domain import Axial, Domain, Modes
from escape_core.numerics.error_control import Array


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
