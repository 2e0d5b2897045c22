"""The oscillating factors in the sums over modes, as functions of ν = n + (d - 2)/2.

Each is exp(iν centre) times a real function. That function is given as it is while it has made
few turns, and from its ``turning`` point on as Re(envelope × exp(iν arc)), with a smooth envelope.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from escape_core.numerics import special
from escape_core.numerics.arrays import Array

# Sampled at whole modes, two functions slower than this cannot alias, whatever their centres.
SLOW = np.pi / 4


class Wave(Protocol):
    """A family of functions. ``arcs``, ``centres`` and ``turning`` have one entry, or one each."""

    @property
    def arcs(self) -> Array: ...

    @property
    def centres(self) -> Array: ...

    @property
    def turning(self) -> Array: ...

    @property
    def parities(self) -> Array:
        """A constant factor of each function."""

    def pace(self, nu: float) -> float:
        """How fast, at most, the `amplitudes` oscillate from ν on."""

    def amplitudes(self, nu: Array, enveloped: Array) -> Array:
        """As [ν, function]: the function itself, or its envelope where ``enveloped``."""

    def values(self, nu: Array) -> Array:
        """The whole functions but for their `parities`."""


@dataclass(frozen=True)
class ArcBasis:
    """The mode coefficients J_(m+α)(νa)/(νa)^γ of the unknown's basis on an arc of half-width a.

    They have the unknown's behaviour at the edge. α is (d - 2)/2, plus 0 for the flux through a
    perfect exit, ½ for a reactive one (γ = ½), and 1 for the value on a reflecting arc. The
    orders m are even, unless several exits break the symmetry.
    """

    arc: float
    alpha: float
    gamma: float
    size: int
    stride: int
    centre: float = field(default=0.0, kw_only=True)

    @property
    def count(self) -> int:
        return self.size

    @property
    def smooth_from(self) -> float:
        """The νa past which every envelope is smooth in 1/ν."""
        return self.highest**2

    @property
    def highest(self) -> float:
        return self.alpha + self.stride * (self.size - 1)

    @property
    def turning_x(self) -> float:
        """The νa past which every order has a smooth envelope, slow enough not to alias."""
        share = math.sqrt(1 - max(1 - SLOW / self.arc, 0) ** 2)
        return max((self.highest + 6) / share, special.HANKEL_FROM)

    @property
    def arcs(self) -> Array:
        return np.array([self.arc], np.longdouble)

    @property
    def centres(self) -> Array:
        return np.array([self.centre], np.longdouble)

    @property
    def turning(self) -> Array:
        return np.array([self.turning_x / self.arc])

    def pace(self, nu: float) -> float:
        if nu < self.turning_x / self.arc:
            return self.arc
        steepness = ((self.highest + 2) / (nu * self.arc)) ** 2
        return self.arc * steepness / (1 + math.sqrt(1 - steepness))

    def _damped(self, rows: Array, x: Array) -> Array:
        return np.asarray(rows / np.sqrt(x)[:, None]) if self.gamma else rows

    def resolved(self, x: Array) -> Array:
        """As [x, order], at ascending x = νa."""
        return self._damped(special.bessel_orders(self.alpha, self.size, self.stride, x), x)

    def envelopes(self, x: Array) -> Array:
        return self._damped(special.hankel_envelopes(self.alpha, self.size, self.stride, x), x)

    def cancellation(self) -> Array:
        """For each function, the size of any terms that cancel in it."""
        return np.zeros(self.size)

    def at_rest(self) -> Array:
        """The limit of `resolved` over x^(α-γ) at x = 0."""
        return np.eye(1, self.size)[0] / (2**self.alpha * math.gamma(self.alpha + 1))

    @property
    def parities(self) -> Array:
        """An odd function goes with the sine where an even one has the cosine."""
        return np.where(self.stride * np.arange(self.count) % 2, 1j, 1)

    def amplitudes(self, nu: Array, enveloped: Array) -> Array:
        x = nu * self.arc
        count = np.count_nonzero(~enveloped)
        return np.concatenate([self.resolved(x[:count]), self.envelopes(x[count:])])

    def values(self, nu: Array) -> Array:
        return np.asarray(self.resolved(nu * self.arc) * np.exp(1j * nu * self.centre)[:, None])


@dataclass(frozen=True)
class Circular:
    """exp(iνθ) for starts on a circle, at ``centres`` from the middle of the arc."""

    centres: Array
    arcs: Array = field(default_factory=lambda: np.zeros(1, np.longdouble))
    turning: Array = field(default_factory=lambda: np.full(1, np.inf))
    parities: Array = field(default_factory=lambda: np.ones(1))

    def pace(self, nu: float) -> float:
        return 0.0

    def amplitudes(self, nu: Array, enveloped: Array) -> Array:
        return np.ones((nu.size, 1))

    def values(self, nu: Array) -> Array:
        return np.exp(1j * np.outer(nu, self.centres.astype(float)))


@dataclass(frozen=True)
class Zonal:
    """√ν P_n(cos θ) for starts on a sphere. Past the equator it is (-1)ⁿ times its mirror image."""

    theta: Array

    @cached_property
    def centres(self) -> Array:
        return np.where(self.theta > np.pi / 2, np.longdouble(np.pi), 0)

    @cached_property
    def arcs(self) -> Array:
        return np.abs(self.theta - self.centres)

    @cached_property
    def _angles(self) -> Array:
        return self.arcs.astype(float)

    @cached_property
    def turning(self) -> Array:
        return special.LEGENDRE_ENVELOPE_FROM / np.sin(self._angles)

    def pace(self, nu: float) -> float:
        return float(np.max(self._angles, where=nu < self.turning, initial=0))

    def amplitudes(self, nu: Array, enveloped: Array) -> Array:
        nu, theta = np.broadcast_arrays(nu[:, None], self._angles)
        result = np.empty(nu.shape, complex)
        result[enveloped] = special.legendre_envelope(nu[enveloped], theta[enveloped])
        on_axis = theta == 0
        near = ~enveloped & ~on_axis
        result[near] = special.legendre_near_pole(nu[near], theta[near])
        result[on_axis] = np.sqrt(nu[on_axis])
        return result

    @property
    def parities(self) -> Array:
        """(-1)ⁿ is -i exp(iπν)."""
        return np.where(self.centres > 0, -1j, 1)

    def values(self, nu: Array) -> Array:
        enveloped = nu[:, None] >= self.turning
        turn = np.exp(1j * np.outer(nu, self._angles) * enveloped)
        signs = np.where(self.centres > 0, 1j * (-1.0) ** np.round(nu - 0.5)[:, None], 1)
        return np.asarray((self.amplitudes(nu, enveloped) * turn).real * signs)
