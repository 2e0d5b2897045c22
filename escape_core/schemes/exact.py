"""The error-controlled method: a Galerkin solve on the shorter of the wall's two arcs.

For a narrow exit the unknown is the flux through the exit, and G has the symbol 1/Λ_n.
For a wide one it is the value on the reflecting arc, and the symbol is Λ_n/n². Both bases
carry the square-root behaviour at the exit's edge. With v = G⁻¹e_0,

    narrow: C = 2/v_0,      u_n = -2 Σ_k v_k J_2k(na) / (v_0 Λ_n)
    wide:   C = a² v_0/8,   u_n = (a/2) Σ_k v_k J_2k+1(na) / n
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.domain import Domain, Exit
from escape_core.geometry.starts import Starts
from escape_core.numerics.error_control import Array, truncations
from escape_core.schemes.drift_edge_terms import edge_tail
from escape_core.schemes.mode_nodes import Nodes, nodes_for
from escape_core.schemes.mode_sums import angular_weights, galerkin_matrices
from escape_core.schemes.transform import Coupling, Field, Inertia, Scheme, pair_sums, wall_slopes

MOST_RESONANT = 2048
_SHIELDED = 60.0  # e-foldings
_LAW_HOLDS = 48  # basis size from which `edge_tail` applies


class OutOfRangeError(ValueError):
    """A transform was asked for where too many modes oscillate."""


def choose_nodes(
    domain: Domain, starts: Starts | None, p: Array | None, *, near_poles: bool
) -> Nodes:
    """Nodes that resolve Λ_n and f_n; ``near_poles`` if p may lie close to the negative axis."""
    p_size = 0.0 if p is None else float(np.abs(p).max())
    smooth = float(domain.smooth_beyond(p_size).max())
    if starts is not None:
        depth = domain.depth(starts.r)
        smooth += 37 / np.min(depth, where=depth > 0, initial=np.inf)
    resonant = domain.resonant_below(p_size) if near_poles else 0.0
    if resonant > MOST_RESONANT:
        raise OutOfRangeError(
            f"|p| = {p_size:g} is too large this close to the negative real axis: "
            f"more than {MOST_RESONANT} angular modes oscillate"
        )
    return nodes_for(resonant, smooth, steady=p is None, uniform=starts is None)


def mode_sums(
    exit_: Exit, nodes: Nodes, starts: Starts, radial: Array, coefficients: Array, *, endless: bool
) -> tuple[Array, Array]:
    """Σ_n radial(n) Σ_k coefficients_k J_k(na) cos(nx) / n, and the size of its terms."""
    *leading, size = coefficients.shape
    weights = angular_weights(exit_, size, nodes, *exit_.locate(starts.theta), endless=endless)
    flat, table = coefficients.reshape(-1, size), weights.reshape(-1, size)
    if np.iscomplexobj(flat):
        angular = np.empty((len(flat), len(table)), complex)
        angular.real, angular.imag = np.split(np.concatenate([flat.real, flat.imag]) @ table.T, 2)
    else:
        angular = flat @ table.T
    angular = angular.reshape(*leading, *weights.shape[:2])
    # Weights cancel within a panel, so their rounding follows the coefficients' own size.
    sizes = (np.abs(coefficients[0]) @ np.abs(table).T).reshape(angular.shape[1:])
    # So does that of the phase nx, which tells only where radial(n) grows with n.
    pace = exit_.locate(starts.theta)[0] + exit_.arc
    wobble = np.outer(pace, np.sqrt(nodes.n * exit_.arc) / (1 + nodes.n * exit_.arc)) / 100
    sizes += np.abs(coefficients[0]).sum(axis=1)[:, None, None] * wobble
    return pair_sums(radial, angular, starts), pair_sums(np.abs(radial), sizes, starts)


@dataclass(frozen=True)
class Exact(Scheme):
    near_poles: bool = False

    def sizes(self, *, uniform: bool, steady: bool) -> tuple[int, ...]:
        if self.exit.arc == 0:
            return (0,)
        ladder = (12, 24, 48, 96, 192, 384)
        return ((6,) if uniform and steady else ()) + ladder + ((768,) if steady else ())

    def _symbol(self, n: Array, slope: Array) -> Array:
        symbol: Array = slope / n if self.exit.wide else n / slope
        return symbol

    def _constant(self, corner: Array) -> Array:
        return self.exit.arc**2 / 8 * corner if self.exit.wide else 2 / corner

    def coupling(
        self, domain: Domain, starts: Starts | None, p: Array | None
    ) -> Callable[[int], Coupling]:
        if self.exit.arc == 0:
            return lambda _: Coupling(np.zeros((1, len(domain) if p is None else p.size)))
        nodes = choose_nodes(domain, starts, p, near_poles=self.near_poles)
        modes = domain.modes(nodes.n, np.empty((len(domain), 0)) if starts is None else starts.r, p)
        symbol = self._symbol(nodes.n, modes.slope)

        def solve(size: int) -> Coupling:
            matrices = galerkin_matrices(self.exit, size, nodes, symbol)
            if starts is None and p is None:
                corner = _nested_corners(matrices)
                return Coupling(self._constant(corner), conditioning=2 + size / 4)
            columns = _nested_columns(matrices)
            corner = columns[:, :, 0]
            coupling = Coupling(self._constant(corner), conditioning=2 + size / 4)
            if starts is None:
                return coupling
            coefficients = columns * (
                self.exit.arc / 2 if self.exit.wide else -2 / corner[..., None]
            )
            from_wall = self._hugs_exit(domain, starts, size)
            radial, points = modes.profile, starts
            if from_wall.any():
                radial = np.concatenate([radial, -modes.deficit], axis=1)
                points = replace(starts, radius=starts.radius + from_wall * starts.r.shape[1])
            if not self.exit.wide:
                radial = radial * symbol[:, None]
            endless = bool(from_wall.any() or (domain.depth(starts.r) == 0).any())
            series, magnitude = mode_sums(
                self.exit, nodes, points, radial, coefficients, endless=endless
            )
            if size >= _LAW_HOLDS and (drifting := domain.has_drift()).any():
                depth, theta = domain.depth(starts.r)[:, starts.radius], starts.theta[starts.angle]
                for sums, row, kept in zip(series, coefficients, truncations(size), strict=True):
                    tail = edge_tail(self.exit, kept, depth, theta, from_wall)
                    sums += (row[:, kept - 1] * drifting)[:, None] * tail
            return replace(coupling, series=series, magnitude=magnitude, from_wall=from_wall)

        return solve

    def _hugs_exit(self, domain: Domain, starts: Starts, size: int) -> Array:
        """Points so close to the exit that their small value is best taken as a difference."""
        depth = domain.depth(starts.r).max(axis=0)[starts.radius]
        margin = np.maximum(self.exit.margin(starts.theta), 0)[starts.angle]
        # In the wide form the sum vanishes on the exit for any coefficients.
        wavelength = margin if self.exit.wide else np.sqrt(self.exit.arc * margin) / size
        hugging: Array = depth < 0.05 * np.minimum(wavelength, margin)
        return hugging

    def transform(
        self, domain: Domain, starts: Starts | None, p: Array | None
    ) -> Callable[[int], Field]:
        plain = super().transform(domain, starts, p)
        if starts is None:
            return plain
        # In a thin domain, far in front of the exit, R is known to be below its own noise.
        growth = 0.0 if p is None else max(-float(p.real.min()), 0.0)
        decay = np.outer(domain.shielding(growth), self.exit.margin(starts.theta)[starts.angle])
        # A drift towards the exit weakens the bound with depth.
        decay -= domain.lift(starts.r)[:, starts.radius]
        if not np.any(decay > _SHIELDED):
            return plain
        largest = np.abs(super().transform(domain, None, p)(12).response[0])

        def shielded(size: int) -> Field:
            field = plain(size)
            bound = 1e3 * largest * np.exp(-np.maximum(decay, _SHIELDED))
            return replace(
                field,
                response=np.where(decay > _SHIELDED, 0, field.response),
                noise=np.where(decay > _SHIELDED, bound, field.noise),
            )

        return shielded

    def inertia(self, domain: Domain, rate: float, size: int) -> Inertia:
        nodes = choose_nodes(domain, None, np.array([rate]), near_poles=True)
        slopes, absorbing, reflecting = wall_slopes(domain, nodes.n, rate)
        if self.exit.arc == 0:
            return Inertia(absorbing, np.empty(0))
        matrix = galerkin_matrices(self.exit, size, nodes, self._symbol(nodes.n, slopes[None, 1:]))[
            0
        ]
        if self.exit.wide:
            matrix[0, 0] += slopes[0] * self.exit.arc**2 / 8
            return Inertia(absorbing, balanced_eigenvalues(matrix))
        matrix[0, 0] += 0.5 / slopes[0]
        return Inertia(reflecting - size, balanced_eigenvalues(-matrix))


def balanced_eigenvalues(matrix: Array) -> Array:
    """Numbers with the signs of the eigenvalues, safe from one overwhelming first entry."""
    shrink = 1 / np.sqrt(1 + np.abs(matrix[0, 0]))
    matrix[0] *= shrink
    matrix[:, 0] *= shrink
    return np.linalg.eigvalsh(matrix)


def _nested_corners(matrices: Array) -> Array:
    """(G⁻¹)_00 at each truncation, from one Cholesky factor of G bordered by e_0."""
    count, size, _ = matrices.shape
    bordered = np.zeros((count, size + 1, size + 1))
    bordered[:, :size, :size] = matrices
    bordered[:, size, 0] = 1
    bordered[:, size, size] = 1e300
    partial = np.cumsum(np.linalg.cholesky(bordered)[:, size, :size] ** 2, axis=1)
    return partial[:, np.array(truncations(size)) - 1].T


def _nested_columns(matrices: Array) -> Array:
    """G⁻¹e_0 at each truncation, padded with zeros."""
    count, size, _ = matrices.shape
    columns = np.zeros((3, count, size), matrices.dtype)
    for column, kept in zip(columns, truncations(size), strict=True):
        column[:, :kept] = np.linalg.solve(matrices[:, :kept, :kept], np.eye(kept, 1))[..., 0]
    return columns
