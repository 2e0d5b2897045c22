"""The far field of many equal caps, by Ewald splitting and a spherical harmonic transform.

A smooth window splits the symbol. Its upper part reaches only neighbours. The lower part is
applied to all caps at once: from their points to a Fourier series in both angles, to circles of
latitude, to spherical harmonics, and back.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import fft
from scipy.special import gammaln, i0e

from escape_core.errors import MissingExtraError
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING
from escape_core.solvers.caps.basis import Cap, Points, functions_to, points_on
from escape_core.solvers.caps.resolution import Resolution

HIGHEST_MODE = 2400  # `filter_rings` would underflow soon after
_LEAN_FROM = 150  # modes, past which a smaller grid saves more than its wider stencil costs


@dataclass(frozen=True)
class Window:
    """1 up to the mode ``flat``, and then the integral of Kaiser and Bessel's bump, down to 0."""

    flat: int
    length: int
    digits: int

    @classmethod
    def reaching(cls, reach: float, digits: int, p: complex) -> "Window":
        length = math.ceil(2 * digits / reach)
        # The symbol's poles lie about here. Those near the axis would make the rest reach far.
        pole = np.sqrt(-complex(p))
        flat = pole.real if abs(pole.imag) * reach < digits else 0.0
        step = length // 4 + 1
        return cls(step * math.floor(flat / step + 0.92), length, digits)

    @property
    def highest(self) -> int:
        return self.flat + self.length

    @property
    def values(self) -> Array:
        """From n = 0, which is left out of every sum."""
        root = np.sqrt(1 - np.linspace(-1, 1, self.length) ** 2)
        bump = i0e(self.digits * root) * np.exp(self.digits * (root - 1))
        falling = np.cumsum(bump[::-1])[::-1] / bump.sum()
        return np.concatenate([[0.0], np.ones(self.flat), falling])


@dataclass(frozen=True)
class FarField:
    frames: Array
    cap: Cap
    resolution: Resolution
    window: Window

    @cached_property
    def points(self) -> Points:
        order = self.resolution.order()
        degree = 2 * order + 1
        # The window has halved the modes at half its length, and their series are J's.
        phase = (self.window.highest - 0.4 * self.window.length) * self.cap.eps / 2
        while (degree + 1) * math.log(phase) - gammaln(degree + 2) > 3 - self.window.digits:
            degree += 2
        return points_on(self.cap, order, degree)

    @cached_property
    def _circles(self) -> int:
        """From the pole to the equator."""
        from scipy.fft import next_fast_len

        return next_fast_len(self.window.highest // 2 + 1)

    @cached_property
    def _plan(self) -> Any:
        try:
            import finufft
        except ImportError:
            raise MissingExtraError("pores", "a sphere with over 300 pores needs") from None

        # FINUFFT refuses a tolerance below the rounding of its phases, which grows with the modes.
        tolerance = max(20 * math.exp(-self.window.digits), 2e-15, 4 * self._circles * ROUNDING)
        is_lean = self.window.highest > _LEAN_FROM and tolerance > 2e-10
        options: Any = {"modeord": 1, "nthreads": 1, "upsampfac": 1.25 if is_lean else 2.0}
        plan = finufft.Plan(1, (4 * self._circles,) * 2, eps=tolerance, isign=-1, **options)
        x, y, z = np.einsum("qa,cai->icq", self.points.places, self.frames).reshape(3, -1)
        plan.setpts(np.arctan2(y, x), np.arctan2(np.hypot(x, y), z))
        return plan

    def _filtered(self, series: Array, terms: Array) -> Array:
        """A Fourier series [azimuth, polar angle], with each harmonic times its term."""
        from escape_core.solvers.caps.loops import filter_rings

        count = self._circles
        theta = np.pi / 2 * (np.arange(count) + 0.5) / count
        half_step = np.exp(1j * theta[0] * fft.fftfreq(4 * count, 1 / (4 * count)))
        k = np.arange(terms.size)
        # A whole turn of θ passes each circle twice, on opposite sides of the axis.
        sign = (-1.0) ** k[:, None]
        rings = np.empty((k.size, 2, 4, count))
        for side, rows in enumerate((k, -k)):
            around = fft.ifft(series[rows] * half_step)
            meridian = around[:, : 2 * count] + sign * around[:, : 2 * count - 1 : -1]
            north = meridian[:, :count]
            south = meridian[:, : count - 1 : -1]
            parts = np.stack([north + south, north - south], axis=1)
            rings[:, :, 2 * side] = parts.real
            rings[:, :, 2 * side + 1] = parts.imag
        rings = filter_rings(rings, theta, terms.astype(complex) / (2 * np.pi))
        series[:] = 0
        for side, rows in enumerate((k, -k)):
            even, odd = (rings[:, :, 2 * side] + 1j * rings[:, :, 2 * side + 1]).transpose(1, 0, 2)
            meridian = np.hstack([even + odd, (even - odd)[:, ::-1]])
            around = np.hstack([meridian, sign * meridian[:, ::-1]])
            series[rows] = fft.fft(around, norm="forward") * half_step.conj()
        return series

    def applied(self, amplitudes: Array, terms: Array) -> Array:
        """To amplitudes [cap, function], for the windowed symbol ``terms``."""
        weights = self.points.weights
        strengths = (amplitudes @ weights.T).astype(complex, copy=False).ravel()
        series = self._filtered(self._plan.execute(strengths), terms)
        field = self._plan.execute_adjoint(series, out=strengths).reshape(len(amplitudes), -1)
        return np.asarray((field if np.iscomplexobj(amplitudes) else field.real) @ weights)

    def own_part(self, terms: Array) -> Array:
        """What `applied` includes of each cap's action on itself."""
        order = self.resolution.order()
        functions = functions_to(order)
        spectrum = self.cap.spectrum(order, np.arange(float(terms.size)))
        kind = 2 * functions.k + functions.is_sine
        return np.asarray((spectrum.T * terms) @ spectrum * (kind[:, None] == kind))
