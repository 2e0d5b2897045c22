"""The paper's explicit scheme, M = I: the exit flux keeps the shape that it has in a disk."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from escape_core.geometry.domain import Domain
from escape_core.geometry.starts import Starts
from escape_core.numerics.cache import CACHE
from escape_core.numerics.error_control import Array
from escape_core.schemes.exact import choose_nodes, mode_sums
from escape_core.schemes.mode_nodes import Nodes, nodes_for
from escape_core.schemes.mode_sums import galerkin_matrices
from escape_core.schemes.transform import Coupling, Inertia, Scheme, wall_slopes

_SIZE = 12  # the disk's coefficients fall by a factor 34 each, or faster


@dataclass(frozen=True)
class Approximate(Scheme):
    near_poles: bool = False

    def _disk_coefficients(self) -> Array:
        def build() -> Array:
            nodes = nodes_for(0, 0, steady=True)
            matrix = galerkin_matrices(self.exit, _SIZE, nodes, np.ones((1, nodes.n.size)))[0]
            column: Array = np.linalg.solve(matrix, np.eye(_SIZE)[0])
            return column * (self.exit.arc / 2 if self.exit.wide else -2 / column[0])

        return CACHE.get(self.exit.size, "disk", build)

    def _constant(self, nodes: Nodes, symbol: Array) -> Array:
        """2 Σ n²α_n²/Λ_n, summed over all n."""
        if self.exit.arc == 0:
            return np.zeros(len(symbol))
        disk = self._disk_coefficients()
        constant: Array = galerkin_matrices(self.exit, _SIZE, nodes, symbol) @ disk @ disk / 2
        return constant

    def coupling(
        self, domain: Domain, starts: Starts | None, p: Array | None
    ) -> Callable[[int], Coupling]:
        nodes = choose_nodes(domain, starts, p, near_poles=self.near_poles)
        modes = domain.modes(nodes.n, np.empty((len(domain), 0)) if starts is None else starts.r, p)
        symbol = nodes.n / modes.slope
        constant = self._constant(nodes, symbol)[None]
        if starts is None or self.exit.arc == 0:
            return lambda _: Coupling(constant)
        radial, disk = modes.profile * symbol[:, None], self._disk_coefficients()
        coefficients = np.broadcast_to(disk, (1, len(radial), _SIZE))
        endless = bool((domain.depth(starts.r) == 0).any())
        sums = mode_sums(self.exit, nodes, starts, radial, coefficients, endless=endless)
        return lambda _: Coupling(constant, *sums)

    def inertia(self, domain: Domain, rate: float, size: int) -> Inertia:
        nodes = choose_nodes(domain, None, np.array([rate]), near_poles=True)
        slopes, absorbing, reflecting = wall_slopes(domain, nodes.n, rate)
        if self.exit.arc == 0:
            return Inertia(absorbing, np.empty(0))
        constant = self._constant(nodes, nodes.n / slopes[None, 1:])
        return Inertia(reflecting - 1, -np.arctan(constant + 1 / slopes[0]))
