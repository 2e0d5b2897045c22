"""The paper's explicit scheme, M = I: the exit flux keeps the shape that it has in a disk."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE
from escape_core.numerics.nested_solve import pack, unpack
from escape_core.numerics.rows import runs
from escape_core.solvers.modes.galerkin import Layout
from escape_core.solvers.modes.mode_nodes import nodes_for
from escape_core.solvers.modes.radial.domain import Modes
from escape_core.solvers.modes.rate_counts import plain_wall_counts
from escape_core.solvers.modes.start_sums import angular_sums
from escape_core.solvers.modes.transform import Coupling, Scheme, pair_sums
from escape_core.solvers.modes.unknowns import Unknowns

_SIZE = 12  # the disk's coefficients fall by a factor 34 each, or faster


def _disk_coefficients(layout: Layout) -> Array:
    def build() -> Array:
        nodes = nodes_for(0, 0, gentle=True)
        side = layout.unknowns.means(np.array([layout.arcs]))[0]
        packed = layout.assembled(nodes, None).sum(axis=0)  # g = 1
        column = np.linalg.solve(unpack(packed[None, None], _SIZE)[0], side)
        return np.asarray(column if layout.unknowns.wide else column * (-2 / (side @ column)))

    return CACHE.get(layout.exit_size, "disk", build)


@dataclass(frozen=True)
class Approximate(Scheme):
    """For one perfect exit, short of the whole wall."""

    @cached_property
    def _modes(self) -> Modes:
        request = self.request
        return request.modes(request.nodes.n)

    def coupling(self, size: int, rows: Any, points: Array) -> Coupling:
        request = self.request
        exits = self.request.exits.take(rows)
        nodes = self.request.nodes
        unknowns = Unknowns.of(exits, 2, _SIZE)
        symbol = nodes.n / self._modes.slope[rows]
        constant = np.empty(symbol.shape[:2], symbol.dtype)
        disks = np.empty((len(symbol), _SIZE))
        for run in runs(exits.arcs):  # C is 2 Σ n²α_n²/Λ_n, over all n
            layout = Layout.of(exits, unknowns, run.start)
            disks[run] = disk = _disk_coefficients(layout)
            table = layout.matrices(nodes, 0, constant[run].size)(np.eye(nodes.n.size), exits.arcs)
            constant[run] = symbol[run] @ (
                table @ pack(np.outer(disk, disk) * (1 - np.eye(_SIZE) / 2))
            )
        coupling = Coupling(constant[None])
        if request.rank:
            slope = self.axial.slope[rows].real
            rest = (
                plain_wall_counts(self._modes, rows)[1]
                + (slope < 0)
                - 1
                + (constant.real + 1 / slope > 0)
            )
            return replace(coupling, rates_below=self.axial.zeros[rows] + rest)  # type: ignore[index]
        if request.start.is_uniform:
            return coupling
        starts = request.starts
        theta = starts.theta[rows]
        at = (starts.radius[points], starts.angle[points])
        angular, sizes = angular_sums(exits, unknowns, nodes, theta, disks[None, :, None])
        radial = self._modes.profile[rows] * symbol[:, :, None]
        series = pair_sums(radial, angular[..., :-1], *at)
        return Coupling(constant[None], series, pair_sums(np.abs(radial), sizes[..., :-1], *at))
