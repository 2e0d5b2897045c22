"""A round domain of no thickness, r_c = 1: diffusion along a circle, or on a sphere."""

from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.radial.domain import Axial, Domain, Modes


@dataclass(frozen=True)
class Ring(Domain):
    """The limit of a thin domain, with slopes and flux divided by its thickness."""

    def modes(self, n: Array, r: Array, p: Array | None) -> Modes:
        scale = self.phi[:, None, None] / np.pi
        slope = n * (n + self.dimension - 2) / scale + (0 if p is None else scale * p[:, :, None])
        one = np.ones((*slope.shape[:2], r.shape[1], n.size))
        return Modes(slope, one, 0 * one, np.zeros(slope.shape, int))

    def axial(self, r: Array | None, p: Array | None) -> Axial:
        scale = self.phi[:, None] / np.pi
        slope = scale * (0 if p is None else p)
        one = np.ones((*slope.shape, 1 if r is None else r.shape[1]))
        zeros = np.zeros(slope.shape, int)
        return Axial(slope, scale + zeros, one, 0 * one, 0 * one, 0 * one, 0.0 * zeros, zeros)

    def depth(self, r: Array) -> Array:
        return np.zeros(r.shape)

    def gap(self, r: Array, angle: Array, t: Array) -> Array:
        return angle[:, None]

    def smooth_beyond(self, p_size: Array | float) -> Array:
        return np.asarray(4 * np.sqrt(p_size) * self.phi / np.pi)

    def resonant_below(self, p_size: Array) -> Array:
        return np.asarray(np.sqrt(p_size) * self.phi / np.pi)
