"""What a smooth blob misses of a small pore: Ewald's splitting of the wall's Neumann function.

A pore's flux has the planar transform f. On the mesh a blob of width sigma stands for it, whose
transform b = (1 + a x) exp(-x/2), with x = (k sigma)², has the same second moment. The rest is
local, and is known for a plane wall and to first order in the curvature. The second order is
a ball's. Lengths here count in sigma.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from escape_core.numerics.arrays import Array

BLOB_REACH = 4.5
_STEP = 0.025
_R = np.arange(0, 14 + _STEP / 2, _STEP)  # of the tables
_DEPTHS = np.append(np.arange(0, 1, 0.05), np.arange(1, 9.1, 0.2))
_TERMS = 300


@cache
def _hankel() -> tuple[Array, Array, Array]:
    """The nodes k; and rules for the transforms of order 0 and 2, as [r, k]."""
    nodes, weights = special.roots_legendre(260)
    k, weights = 5 * (nodes + 1), 5 * weights
    return k, *(special.jv(order, np.outer(_R, k)) * weights for order in (0, 2))


@dataclass(frozen=True)
class Pore:
    """One in a plane wall."""

    radius: float
    resistance: float  # with its own reactivity
    moment: float  # the mean r² of its flux, over radius²
    dipole: float  # its first moment of flux, in a unit gradient along the wall

    @classmethod
    def of(cls, radius: float, kappa: float) -> Self:
        """By Galerkin's method, with the polynomials whose transforms are J(2m + 1, k) / k."""
        dipole = radius**3 / (3 / 8 + 4 / (np.pi * kappa * radius))
        if kappa * radius > 1e7:
            return cls(radius, 1 / (4 * radius), 2 / 3, dipole)
        m = np.arange(_TERMS)
        apart, total = 2 * (m - m[:, None]), 2 * (m + m[:, None]) + 2
        matrix = 4 / np.pi * (-1.0) ** (total // 2) / ((apart**2 - 1) * (total**2 - 1))
        matrix += np.diag(1 / (2 * (2 * m + 1) * kappa * radius))
        flux = np.linalg.solve(matrix, np.eye(_TERMS)[0])
        moment = 1 / 2 - flux[1] / flux[0] / 6
        return cls(radius, 2 / (np.pi * radius * flux[0]), moment, dipole)

    @property
    def perfection(self) -> float:
        """From 0 for an even flux to 1 for a perfect pore's."""
        return 6 * self.moment - 3


def _tapered(values: Array, tail: Array, reach: float) -> Array:
    """What to add to values[..., r] so that they end at ``reach``, with the same integral."""
    window = np.cos(np.pi / 2 * np.clip(4 * _R / reach - 3, 0, 1)) ** 2
    bump = np.sin(np.pi * np.clip(2 * _R / reach - 1, 0, 1)) ** 2
    lost = np.trapezoid((1 - window) * values * _R, _R) + tail
    return np.asarray((window - 1) * values + lost[..., None] * bump / np.trapezoid(bump * _R, _R))


def _logarithm(squares: Array) -> Array:
    """The transform of (1 - b²)/k, plus ln r."""
    k, zeroth, _ = _hankel()
    r = np.maximum(_R, 1e-4)
    return np.asarray(
        special.exp1(r**2 / 4) / 2 + np.log(r) - zeroth @ ((squares - np.exp(-(k**2))) / k)
    )


@cache
def _second_order(reach: float) -> Array:
    """What the other terms miss for points on a ball, whose Neumann function is known."""
    sigma = 0.05
    degrees = np.arange(1, 200)[:, None]
    nodes, weights = special.roots_legendre(200)
    s = 4.5 * (nodes + 1)
    blob = np.exp(-(s**2) / 2) * (2 - s**2 / 2) * s * weights
    modes = special.eval_legendre(degrees, 1 - (sigma * s) ** 2 / 2) @ blob / blob.sum()
    legendre = special.eval_legendre(degrees, 1 - (sigma * _R) ** 2 / 2)
    of_blobs = ((2 + 1 / degrees[:, 0]) * modes**2) @ legendre
    exact = np.log(4 / (sigma * (2 + sigma * _R))) - 2 - of_blobs  # less 2/r - ln r
    k, zeroth, _ = _hankel()
    squares = (1 + k**2 / 2) ** 2 * np.exp(-(k**2))
    missed = (exact + 2 * zeroth @ squares / sigma - _logarithm(squares)) / (4 * np.pi * sigma)
    return np.asarray(missed + _tapered(missed, missed[-1] * _R[-1] ** 2, reach))


@dataclass(frozen=True)
class Kernel:
    """Its arguments and results are in true lengths."""

    pore: Pore
    sigma: float
    reach: float  # in sigma: beyond it a pore is its blob

    @property
    def _m(self) -> float:
        return self.pore.moment * (self.pore.radius / self.sigma) ** 2

    @property
    def _a(self) -> float:
        return 0.5 - self._m / 4

    def blob(self, distances: Array) -> Array:
        """Up to a factor."""
        squares = (distances / self.sigma) ** 2
        return np.asarray(np.exp(-squares / 2) * (1 + self._a * (2 - squares)))

    def _b(self, k: Array) -> Array:
        return np.asarray((1 + self._a * k**2) * np.exp(-(k**2) / 2))

    def _between_disks(self, r: Array) -> Array:
        fourth = (0.234 + 0.166 * self.pore.perfection) * (self.pore.radius / self.sigma) ** 4
        inverse = 1 / r**2
        return np.asarray((1 + inverse * (self._m / 2 + inverse * fourth)) / r)

    @cached_property
    def _tables(self) -> Array:
        """The smooth parts of the four terms, as [term, r]."""
        k, zeroth, second = _hankel()
        squares = self._b(k) ** 2
        plane = -zeroth @ squares
        whole = (self._between_disks(np.maximum(_R, 1)) + plane) * (_R > 1)
        plane += _tapered(whole, whole[-1] * _R[-1] ** 2 / 3, self.reach)
        return np.array(
            [plane, _logarithm(squares), 1 - 2 * second @ (squares / k), _second_order(self.reach)]
        )

    def between(self, distances: Array, mean: Array, along: Array) -> Array:
        """Two pores, with the wall's mean curvature and that along their chord."""
        r = distances / self.sigma
        index = np.minimum(r / _STEP, _R.size - 2).astype(int)
        share = r / _STEP - index
        plane, logarithm, turned, second = (
            x[index] + share * np.diff(x)[index] for x in self._tables
        )
        return np.asarray(
            (self._between_disks(r) + plane) / (2 * np.pi * self.sigma)
            + mean / (4 * np.pi) * (logarithm - np.log(r))
            + (along - mean) / (8 * np.pi) * (turned - 2 * self._m / r**2)
            + mean**2 * self.sigma * second
        )

    def own(self, mean: Array) -> Array:
        """A pore with itself."""
        plane, logarithm, _, second = self._tables[:, 0]
        perfection = self.pore.perfection
        spread = np.log(self.pore.radius / self.sigma) - 0.25 + perfection * (np.log(4) - 1.25)
        return np.asarray(
            self.pore.resistance
            + plane / (2 * np.pi * self.sigma)
            + mean / (4 * np.pi) * (logarithm - spread)
            + mean**2 * self.sigma * second
        )

    @cached_property
    def _mass_table(self) -> Array:
        """The transform of (1 - b²)/k²."""
        k, zeroth, _ = _hankel()
        of_gaussian = np.sqrt(np.pi) * special.hyp1f1(-0.5, 1, -(_R**2) / 4) - _R
        table = of_gaussian + zeroth @ ((np.exp(-(k**2)) - self._b(k) ** 2) / k**2)
        whole = (table - self._m / 2 / np.maximum(_R, 1)) * (_R > 1)
        return np.asarray(table + _tapered(whole, whole[-1] * _R[-1] ** 2, self.reach))

    def mass(self, distances: Array) -> Array:
        """By how much the resistance falls with p: the volume's integral of the missed fields."""
        r = distances / self.sigma
        # The mean distance between two points of the pores, less that between their centres.
        own = (0.905 + 0.142 * self.pore.perfection) * self.pore.radius / self.sigma
        of_disks = np.where(r > 0, self._m / 2 / np.maximum(r, 1e-300), own)
        return np.asarray(np.interp(r, _R, self._mass_table) - of_disks) * self.sigma / (4 * np.pi)

    def _of_disk(self, r: Array, depth: Array) -> Array:
        """That of a perfect pore with the same second moment."""
        a = np.sqrt(1.5 * self._m)
        return np.asarray(
            np.arcsin(np.minimum(2 * a / (np.hypot(r + a, depth) + np.hypot(r - a, depth)), 1)) / a
        )

    def _of_curvature(self, r: Array, depth: Array) -> Array:
        distance = np.sqrt(r**2 + depth**2 + 0.5 * self._m)
        return np.asarray(depth * r**2 / distance**3 - np.log(distance + depth))

    @cached_property
    def _field_tables(self) -> Any:
        from scipy.interpolate import RegularGridInterpolator

        k, zeroth, _ = _hankel()
        z = _DEPTHS[:, None]
        decay = np.exp(-k * z)
        plane = -(self._b(k) * decay) @ zeroth.T
        whole = (self._of_disk(_R, z) + plane) * (_R > 1)
        plane += _tapered(whole, whole[:, -1] * _R[-1] ** 2 / 3, self.reach)
        # The transform of the logarithm diverges at k = 0, so that of a deeper one is taken off.
        deeper = np.exp(-k * (z + 4))
        smooth = (self._b(k) * decay * (1 + k * z - (k * z) ** 2) - deeper) / k
        curved = np.log(np.hypot(_R, z + 4) + z + 4) - smooth @ zeroth.T
        return RegularGridInterpolator((_DEPTHS, _R), np.stack([plane, curved], axis=-1))

    def field(self, distances: Array, depths: Array, mean: Array) -> Array:
        """Of a pore less that of its blob, at a depth below a point of the wall."""
        r, z = distances / self.sigma, np.clip(depths / self.sigma, 0, self.reach)
        plane, curved = self._field_tables((z, r)).T
        return np.asarray(
            (self._of_disk(r, z) + plane) / (2 * np.pi * self.sigma)
            + mean
            / (4 * np.pi)
            * (self._of_curvature(r, z) + curved)
            * np.exp(-((np.hypot(r, z) / 4.5) ** 6))
        )
