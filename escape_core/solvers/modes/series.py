"""Σ_n u_n f_n Y_n at start points, for the exact method."""

from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import truncations
from escape_core.numerics.rows import runs
from escape_core.solvers.modes.drift_edge_terms import LAW_HOLDS, later_terms
from escape_core.solvers.modes.galerkin import Layout
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.start_sums import angular_sums, filtered_angles
from escape_core.solvers.modes.transform import Request, pair_sums


@dataclass(frozen=True)
class Series:
    request: Request
    nodes: Nodes
    points: Array
    is_rough: Array  # [cell]: whether the unknown has a logarithm at the edge
    from_wall: Array  # [cell, point]: where f_n - 1 stands for f_n, to keep a small value's digits

    def summed(
        self, coefficients: Array, profile: Array, deficit: Array, symbol: Array | None
    ) -> tuple[Array, Array]:
        """The sum [truncation, cell, p, point], and the size of its terms.

        The coefficients are [truncation, cell, p, unknown], and the radial functions
        [cell, p, radius, node]. An unknown flux needs the ``symbol`` [cell, p, node] too.
        """
        exits = self.request.exits
        starts = self.request.starts
        assert starts is not None
        size = coefficients.shape[-1] // exits.count
        radius = starts.radius[self.points]
        used_angles, angle = np.unique(starts.angle[self.points], return_inverse=True)
        theta = starts.theta[:, used_angles]
        is_filtered = filtered_angles(exits, theta, size) & self.is_rough[:, None]
        dimension = self.request.domain.dimension
        angular, sizes = angular_sums(
            exits, dimension, self.nodes, theta, coefficients, is_filtered
        )

        def against(radial: Array) -> tuple[Array, Array]:
            if symbol is not None:
                radial = radial * symbol[:, :, None]
            total = pair_sums(radial, angular, radius, angle)
            return total, pair_sums(np.abs(radial), sizes, radius, angle)

        series, magnitude = against(profile)
        if self.from_wall.any():
            near, near_magnitude = against(-deficit)
            series = np.where(self.from_wall[:, None], near, series)
            # Against closed forms, these sums, which run to n = 1/depth, lose up to twice as much.
            magnitude = np.where(self.from_wall[:, None], 4 * near_magnitude, magnitude)
        if size >= LAW_HOLDS and exits.plain:
            self._add_later_terms(series, coefficients, ~is_filtered[:, angle])
        return series, magnitude

    def _add_later_terms(self, series: Array, coefficients: Array, is_unfiltered: Array) -> None:
        """Past the basis, a rough unknown's coefficients follow a known law from the last one."""
        exits = self.request.exits
        domain = self.request.domain
        starts = self.request.starts
        assert starts is not None
        offsets, past_edge = exits.locate(starts["theta"][:, self.points])
        depth = domain.depth(starts["r"][:, self.points])
        needs_terms = self.is_rough[:, None] & is_unfiltered
        for cells in runs(exits.arcs):
            cell, point = np.nonzero(needs_terms[cells])
            cell += cells.start
            layout = Layout.of(exits, domain.dimension, cells.start)
            angle = (np.abs(offsets[cell, 0, point]), past_edge[cell, 0, point], domain.dimension)
            # A sum taken from the wall leaves out the terms at depth 0; at inf there are none.
            baseline_depth = np.where(self.from_wall[cell, point], 0, np.inf)
            for trial, kept in enumerate(truncations(coefficients.shape[-1])):
                basis = layout.basis(0, kept)
                later = later_terms(basis, depth[cell, point], *angle)
                later -= later_terms(basis, baseline_depth, *angle)
                series[trial, cell, :, point] += (
                    coefficients[trial, cell, :, kept - 1] * later[:, None]
                )
