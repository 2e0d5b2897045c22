"""The space around a sphere, without drift and at p = 0. Infinity acts as an absorbing far wall."""

from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.radial.domain import Axial, Modes
from escape_core.solvers.modes.radial.polar import Polar


@dataclass(frozen=True)
class OpenSpace(Polar):
    def modes(self, n: Array, r: Array, p: Array | None) -> Modes:
        assert p is None
        exponent = -np.log(r)[:, None, :, None] * (n + 1)
        slope = np.ones((len(self), 1, 1)) * (n + 1)
        return Modes(slope, np.exp(exponent), -np.expm1(exponent))

    def axial(self, r: Array | None, p: Array | None) -> Axial:
        """There is no P, since the mean time is infinite; and a uniform start never arrives."""
        assert p is None
        one = np.ones((len(self), 1))
        profile = (0 * one if r is None else 1 / r)[:, None]
        deficit = 1 - profile
        return Axial(one, np.nan * one, profile, deficit, np.nan * profile, deficit, one)
