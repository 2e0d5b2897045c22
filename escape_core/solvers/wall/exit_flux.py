"""The flux through some exits that has the least energy, by Galerkin's method.

It is expanded in Chebyshev functions of τ on a perfect exit, and in Legendre polynomials on a
reactive one. The logarithm's integrals with both are closed forms, and Gauss's rule takes the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import comb, roots_legendre

from escape_core.geometry.exits import Exits
from escape_core.numerics.arrays import Array
from escape_core.solvers.wall.neumann import Neumann

STENCIL = 24  # nodes from which a point of an exit is interpolated
_BARYCENTRIC = (-1.0) ** np.arange(STENCIL) * comb(STENCIL - 1, np.arange(STENCIL))
_SPARE_POINTS = 8


@dataclass(frozen=True)
class _Basis:
    """On [-1, 1]. The first function has the integral 1, and the others 0."""

    points: Array
    loads: Array  # [point, function]: each function times Gauss's weight
    values: Array  # [point, function], of a reactive exit's
    logarithm: Array  # ∫∫ -ln|x - y| with two functions


@lru_cache(maxsize=16)
def _basis(size: int, *, is_reactive: bool) -> _Basis:
    count = size + _SPARE_POINTS
    k = np.arange(size)
    if not is_reactive:
        points = chebyshev.chebpts1(count)
        values = chebyshev.chebvander(points, size - 1)
        return _Basis(points, values / count, values, np.diag(np.append(np.log(2), 0.5 / k[1:])))
    points, weights = roots_legendre(count)
    values = legendre.legvander(points, size - 1) / 2
    sums = k[:, None] + k
    divisors = sums * (sums + 2.0) * (1 - (k[:, None] - k) ** 2)
    logarithm = 2 / np.where((sums % 2 == 0) & (sums > 0), divisors, np.inf)
    logarithm[0, 0] = 1.5 - np.log(2)
    return _Basis(points, values * weights[:, None], values, logarithm)


@dataclass(frozen=True)
class _Exit:
    """One exit of each parameter set, on the nodes of one `Neumann` function."""

    basis: _Basis
    angles: Array  # [set, point]
    nodes: Array  # [set, i]: those that it touches
    interpolation: Array  # [set, point, i]
    loads: Array  # [set, i, function]

    @classmethod
    def of(cls, basis: _Basis, centres: Array, arcs: Array, neumann: Neumann) -> "_Exit":
        angles = centres[:, None] + arcs[:, None] * basis.points
        places = angles / neumann.step
        firsts = np.floor(places).astype(int) + 1 - STENCIL // 2
        stencils = firsts[:, :, None] + np.arange(STENCIL)
        weights = _BARYCENTRIC / (places[:, :, None] - stencils + 1e-300)
        stencils -= firsts[:, :1, None]
        interpolation = np.zeros((*angles.shape, stencils.max() + 1))
        np.put_along_axis(interpolation, stencils, weights / weights.sum(2, keepdims=True), 2)
        nodes = (firsts[:, :1] + np.arange(interpolation.shape[2])) % neumann.z.size
        return cls(basis, angles, nodes, interpolation, interpolation.mT @ basis.loads)

    def coupling(self, other: "_Exit", neumann: Neumann) -> Array:
        """Through H, as [set, function, the other's function]."""
        smooth = neumann.smooth[self.nodes[:, :, None], other.nodes[:, None]]
        return np.asarray(self.loads.mT @ smooth @ other.loads)

    def mass(self, neumann: Neumann) -> Array:
        """The integral of two functions over the wall's speed, but for the arc's half-width."""
        speed = np.abs(neumann.velocity) * np.sqrt(neumann.area)
        slowness = self.interpolation @ (1 / speed)[self.nodes, None]
        return np.asarray(self.basis.loads.T @ (slowness * self.basis.values))


class ExitFlux:
    """For sets whose ``exits`` are given in τ and react alike, with ``size`` functions on each."""

    def __init__(self, exits: Exits, size: int) -> None:
        self._exits = exits
        self._size = size
        self._bases = [_basis(size, is_reactive=bool(k < np.inf)) for k in exits.kappa[0]]
        self._disk = np.empty((len(exits.eps), size, exits.count, size, exits.count))
        for j, k in product(range(exits.count), repeat=2):
            self._disk[:, :, j, :, k] = self._in_disk(j, k) / np.pi

    def _in_disk(self, j: int, k: int) -> Array:
        """The integrals of -ln|2 sin((τ - τ')/2)|."""
        left = self._bases[j]
        right = self._bases[k]
        arcs = self._exits.eps[:, :, None, None]
        apart = arcs[:, j] * left.points[:, None] - arcs[:, k] * right.points
        if j != k:
            apart += (self._exits.at[:, j] - self._exits.at[:, k])[:, None, None]
            return np.asarray(left.loads.T @ -np.log(np.abs(2 * np.sin(apart / 2))) @ right.loads)
        block = left.logarithm - left.loads.T @ np.log(np.sinc(apart / (2 * np.pi))) @ left.loads
        block[:, 0, 0] -= np.log(self._exits.eps[:, j])
        return np.asarray(block)

    @property
    def sums(self) -> Array:
        """The integral of each unknown's function. The unknowns are [function, exit]."""
        return 1.0 * (np.arange(self._size * self._exits.count) < self._exits.count)

    def on(self, neumann: Neumann) -> tuple[Array, Callable[[Array], Array]]:
        """The matrices; and the way from fields [set, i, node] to loads [set, i, unknown]."""
        exits = self._exits
        parts = [
            _Exit.of(basis, exits.at[:, j], exits.eps[:, j], neumann)
            for j, basis in enumerate(self._bases)
        ]
        blocks = self._disk.copy()
        for j, k in product(range(exits.count), repeat=2):
            blocks[:, :, j, :, k] += parts[j].coupling(parts[k], neumann)
        for j in np.flatnonzero(np.isfinite(exits.kappa[0])).tolist():
            conductance = (exits.kappa * exits.eps)[:, j, None, None]
            blocks[:, :, j, :, j] += parts[j].mass(neumann) / conductance

        def felt(fields: Array) -> Array:
            loads = np.empty((*fields.shape[:2], self._size, exits.count))
            for j, each in enumerate(parts):
                loads[..., j] = np.take_along_axis(fields, each.nodes[:, None], 2) @ each.loads
            return loads.reshape(*fields.shape[:2], self.sums.size)

        return blocks.reshape(len(blocks), self.sums.size, self.sums.size), felt
