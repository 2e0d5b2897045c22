"""The paper's matrix scheme: M kept dense, and everything cut off after ``n_modes`` modes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from escape_core.geometry.domain import Domain, Exit, disk_constant
from escape_core.geometry.starts import Starts
from escape_core.numerics.cache import CACHE
from escape_core.numerics.error_control import Array
from escape_core.numerics.quadrature import gauss
from escape_core.schemes.transform import Coupling, Inertia, Scheme, pair_sums, wall_slopes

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


def dense_m(exit_: Exit, n_modes: int, solves: int = 1) -> DenseM:
    """M by a Gauss rule, which is exact because its integrand is a polynomial."""

    def build() -> DenseM:
        n = np.arange(1, n_modes + 1)
        e = np.pi * (exit_.eps / exit_.phi)
        half_length = np.cos(e / 2) ** 2
        nodes, weights = gauss(n_modes + 1)
        x = 1 - half_length * (1 - nodes)
        values = legendre.legvander(np.append(x, np.cos(e)), n_modes)
        pairs = values[:, 1:] + values[:, :-1]
        matrix = (pairs[:-1].T * (half_length * weights / (1 + x))) @ pairs[:-1] * (n / 2)
        alpha = (-1.0) ** (n - 1) * pairs[-1] / (2 * n)
        return DenseM(matrix, alpha, float(disk_constant(exit_.eps, exit_.phi)))

    return CACHE.get(exit_.size, ("dense", n_modes), build, solves)


@dataclass(frozen=True)
class Dense(Scheme):
    n_modes: int = 100

    def coupling(
        self, domain: Domain, starts: Starts | None, p: Array | None
    ) -> Callable[[int], Coupling]:
        n = np.arange(1.0, self.n_modes + 1)
        modes = domain.modes(n, np.empty((len(domain), 0)) if starts is None else starts.r, p)
        m = dense_m(self.exit, self.n_modes, len(modes.slope))
        gamma = 1 - modes.slope / n
        parts = np.array_split(gamma, min(len(gamma), gamma.size * n.size // _MATRIX_ENTRIES + 1))
        systems = (np.eye(n.size) - m.matrix * part[:, None] for part in parts)
        amplitudes = np.concatenate([np.linalg.solve(each, m.alpha) for each in systems])
        constant = (m.alpha_0 + (amplitudes * gamma) @ (2 * n * m.alpha))[None]
        if starts is None:
            return lambda _: Coupling(constant)
        angular = (
            2 * amplitudes[:, None] * np.cos(np.outer(starts.theta * np.pi / self.exit.phi, n))
        )
        series = pair_sums(modes.profile, angular, starts)
        magnitude = pair_sums(np.abs(modes.profile), np.abs(angular), starts)
        return lambda _: Coupling(constant, series, magnitude)

    def _flux_basis(self) -> Array:
        """S with S Sᵀ the projection on exit fluxes, in the modes 0 to ``n_modes``."""

        def build() -> Array:
            m, n = dense_m(self.exit, self.n_modes), np.arange(1.0, self.n_modes + 1)
            disk = np.append(1, -n * m.alpha)
            projection = np.outer(disk, disk) * 2 / m.alpha_0
            projection[1:, 1:] += n[:, None] * (np.eye(n.size) - m.matrix)
            sizes, vectors = np.linalg.eigh(projection)
            basis: Array = vectors * np.sqrt(np.maximum(sizes, 0))
            return basis

        return CACHE.get(self.exit.size, ("flux basis", self.n_modes), build)

    def inertia(self, domain: Domain, rate: float, size: int) -> Inertia:
        n = np.arange(1.0, self.n_modes + 1)
        slopes, absorbing, reflecting = wall_slopes(domain, n, rate)
        if self.exit.arc == 0:
            return Inertia(absorbing, np.empty(0))
        basis = self._flux_basis()
        excess = np.append(np.clip(0.5 / slopes[0], -1e8, 1e8), 1 / slopes[1:] - 1 / n)
        matrix = np.eye(len(basis)) + (basis.T * excess) @ basis
        return Inertia(reflecting - len(basis), np.linalg.eigvalsh(-matrix))
