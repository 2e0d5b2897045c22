"""The paper's matrix scheme: M kept dense, and everything cut off after ``n_modes`` modes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE
from escape_core.numerics.quadrature import gauss
from escape_core.numerics.rows import pieces, runs
from escape_core.solvers.modes.radial.domain import Modes, disk_constant
from escape_core.solvers.modes.rate_counts import plain_wall_counts
from escape_core.solvers.modes.transform import Coupling, Scheme, pair_sums

_MATRIX_ENTRIES = 2**21  # solved at once


@dataclass(frozen=True)
class DenseM:
    """M_nm and α_n for n, m >= 1, and α_0."""

    matrix: Array
    alpha: Array
    alpha_0: float

    @property
    def nbytes(self) -> int:
        return self.matrix.nbytes + self.alpha.nbytes


def dense_m(eps: float, phi: float, n_modes: int, solves: int = 1) -> DenseM:
    """M by a Gauss rule, which is exact because its integrand is a polynomial."""

    def build() -> DenseM:
        n = np.arange(1, n_modes + 1)
        e = np.pi * (eps / phi)
        half_length = np.cos(e / 2) ** 2
        nodes, weights = gauss(n_modes + 1)
        x = 1 - half_length * (1 - nodes)
        values = legendre.legvander(np.append(x, np.cos(e)), n_modes)
        pairs = values[:, 1:] + values[:, :-1]
        matrix = (pairs[:-1].T * (half_length * weights / (1 + x))) @ pairs[:-1] * (n / 2)
        alpha = (-1.0) ** (n - 1) * pairs[-1] / (2 * n)
        return DenseM(matrix, alpha, float(disk_constant(eps, phi)))

    return CACHE.get(eps / phi, ("dense", n_modes), build, solves)


def _flux_basis(eps: float, phi: float, n_modes: int) -> Array:
    """S with S Sᵀ the projection on exit fluxes, in the modes 0 to ``n_modes``."""

    def build() -> Array:
        m = dense_m(eps, phi, n_modes)
        n = np.arange(1.0, n_modes + 1)
        disk = np.append(1, -n * m.alpha)
        projection = np.outer(disk, disk) * 2 / m.alpha_0
        projection[1:, 1:] += n[:, None] * (np.eye(n.size) - m.matrix)
        sizes, vectors = np.linalg.eigh(projection)
        return np.asarray(vectors * np.sqrt(np.maximum(sizes, 0)))

    return CACHE.get(eps / phi, ("flux basis", n_modes), build)


@dataclass(frozen=True)
class Dense(Scheme):
    """For one perfect exit, short of the whole wall."""

    n_modes: int = 100

    @cached_property
    def _n(self) -> Array:
        return np.arange(1.0, self.n_modes + 1)

    @cached_property
    def _modes(self) -> Modes:
        return self.request.modes(self._n)

    def coupling(self, size: int, rows: Any, points: Array) -> Coupling:
        request = self.request
        exits = self.request.exits.take(rows)
        n = self._n
        gamma = 1 - self._modes.slope[rows] / n
        gamma = gamma.real if request.rank else gamma
        amplitudes = np.empty_like(gamma)
        constant = np.empty(gamma.shape[:2], gamma.dtype)
        for run in runs(np.column_stack([exits.eps, exits.phi])):
            gammas = gamma[run].reshape(-1, n.size)
            m = dense_m(exits.eps[run.start, 0], exits.phi[run.start], self.n_modes, len(gammas))
            parts = (
                gammas[piece, None] for piece in pieces(len(gammas), _MATRIX_ENTRIES // n.size**2)
            )
            solved = [np.linalg.solve(np.eye(n.size) - m.matrix * part, m.alpha) for part in parts]
            amplitudes[run] = np.concatenate(solved).reshape(gamma[run].shape)
            constant[run] = m.alpha_0 + (amplitudes[run] * gamma[run]) @ (2 * n * m.alpha)
        coupling = Coupling(constant[None])
        if request.rank:
            return replace(coupling, rates_below=self._rates_below(rows))
        if request.start.is_uniform:
            return coupling
        starts = request.starts
        scaled = starts.theta[rows] * np.pi / exits.phi[:, None]
        angular = 2 * amplitudes[:, :, None] * np.cos(scaled[:, None, :, None] * n)
        profile = self._modes.profile[rows]
        at = (starts.radius[points], starts.angle[points])
        magnitude = pair_sums(np.abs(profile), np.abs(angular), *at)
        return Coupling(constant[None], pair_sums(profile, angular, *at), magnitude)

    def _rates_below(self, rows: Any) -> Array:
        exits = self.request.exits.take(rows)
        slope = self.axial.slope[rows].real
        counts = self.axial.zeros[rows] + plain_wall_counts(self._modes, rows)[1] + (slope < 0)  # type: ignore[index]
        excess = 1 / self._modes.slope[rows].real - 1 / self._n
        for row, i in np.ndindex(*slope.shape):
            basis = _flux_basis(exits.eps[row, 0], float(exits.phi[row]), self.n_modes)
            # An overwhelming first entry would drown the signs of the other eigenvalues.
            weights = np.append(np.clip(0.5 / slope[row, i], -1e8, 1e8), excess[row, i])
            matrix = np.eye(len(basis)) + (basis.T * weights) @ basis
            counts[row, i] -= np.sum(np.linalg.eigvalsh(matrix) <= 0)
        return np.asarray(counts)
