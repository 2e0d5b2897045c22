"""Composite Gauss–Legendre quadrature, and Filon's rule for an oscillating factor."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import laguerre, legendre

from escape_core.numerics.arrays import Array
from escape_core.numerics.special import spherical_orders


@cache
def gauss(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [-1, 1], polished to the last digit."""
    nodes = legendre.leggauss(order)[0].astype(np.longdouble)
    for _ in range(2):
        values = legendre.legvander(nodes, order)
        slope = order * (values[:, -2] - nodes * values[:, -1]) / (1 - nodes**2)
        nodes = nodes - values[:, -1] / slope
    return nodes.astype(float), (2 / ((1 - nodes**2) * slope**2)).astype(float)


@cache
def _plane_wave_terms(order: int) -> Array:
    nodes, weights = gauss(order)
    degree = np.arange(order)
    phase = np.array([1, 1j, -1, -1j])[degree % 4]
    terms: Array = ((2 * degree + 1) * phase * legendre.legvander(nodes, order - 1)).T * weights
    return np.ascontiguousarray(terms).view(float)


@dataclass(frozen=True)
class Panels:
    """A composite Gauss rule between consecutive ``edges``."""

    edges: Array
    order: int = 32

    @property
    def _centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def _radii(self) -> Array:
        return np.diff(self.edges) / 2

    @property
    def points(self) -> Array:
        return np.ravel(self._centres[:, None] + np.outer(self._radii, gauss(self.order)[0]))

    @property
    def weights(self) -> Array:
        return np.outer(np.abs(self._radii), gauss(self.order)[1]).ravel()

    def oscillating_weights(self, frequencies: Array) -> Array:
        """Filon weights for the integral of F(x) exp(iωx), one row for each ω[row, panel].

        Only F has to be resolved by the panels, however large ω is.
        """
        phases = (frequencies * self._radii).ravel()
        distinct, back = np.unique(np.abs(phases), return_inverse=True)
        weights = spherical_orders(self.order, distinct) @ _plane_wave_terms(self.order)
        weights = weights.view(complex)[back]
        weights.imag *= np.sign(phases)[:, None]
        weights *= (self._radii * np.exp(1j * frequencies * self._centres)).reshape(-1, 1)
        return np.asarray(weights.reshape(len(frequencies), -1))


@cache
def _laguerre() -> tuple[Array, Array]:
    return laguerre.laggauss(16)


@dataclass(frozen=True)
class Endless:
    """A rule from ``start`` to infinity, for an F(x) such that x² F(x) is smooth in 1/x."""

    start: float
    order: int = 32

    @property
    def points(self) -> Array:
        points: Array = 2 * self.start / (1 - gauss(self.order)[0])
        return points

    @property
    def weights(self) -> Array:
        weights: Array = gauss(self.order)[1] * self.points**2 / (2 * self.start)
        return weights

    def oscillating_weights(self, frequency: float) -> Array:
        """Weights for F(x) exp(iωx), where ω × start is several hundred or more.

        The interpolant is integrated straight up from ``start``, where the wave decays.
        """
        heights, rule = _laguerre()
        path = self.start + 1j * heights / frequency
        nodes, weights = gauss(self.order)
        barycentric = (-1.0) ** np.arange(self.order) * np.sqrt((1 - nodes**2) * weights)
        cardinal = barycentric / (1 - 2 * self.start / path[:, None] - nodes)
        series = (rule / path**2 / cardinal.sum(axis=1)) @ cardinal
        turn = 1j * np.exp(1j * frequency * self.start) / frequency
        return turn * series * self.points**2


def graded(length: float, finest: float, order: int = 12) -> Panels:
    """A rule on [0, length] whose panels shrink towards 0, down to about ``finest``."""
    levels = max(int(np.ceil(np.log(max(length / finest, 1)) / np.log(3))), 1)
    return Panels(np.append(0, length * 3.0 ** np.arange(-levels, 1)), order)
