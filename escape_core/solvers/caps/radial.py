"""The radial functions of one ball or shell, at the p and the start of one query."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.interfaces.transform import Query
from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.mode_nodes import MOST_RESONANT, Nodes, nodes_in, resonant_modes
from escape_core.solvers.modes.radial.domain import Axial, Domain, Modes


@dataclass(frozen=True)
class Radial:
    domain: Domain
    query: Query

    @cached_property
    def radii(self) -> Array | None:
        return None if self.query.start.is_uniform else self.query.start.as_points().values["r"]

    @property
    def radius(self) -> Array:
        """The index of each point's."""
        start = self.query.start
        return np.zeros(1, int) if start.is_uniform else start.as_points().indices["r"]

    @cached_property
    def nodes(self) -> Nodes:
        p = self.query.p
        resonant = resonant_modes(self.domain, p, near_poles=self.query.near_poles)[0]
        if resonant > MOST_RESONANT:
            raise UnsupportedError(f"at this p more than {MOST_RESONANT} modes oscillate")
        p_size = np.zeros(1) if p is None else np.abs(p).max(axis=1)
        return nodes_in(self.domain, self.radii, p_size, resonant)

    @cached_property
    def axial(self) -> Axial:
        return self.domain.axial(self.radii, self.query.p)

    @cached_property
    def modes(self) -> Modes:
        radii = np.empty((1, 0)) if self.radii is None else self.radii
        return self.domain.modes(self.nodes.n, radii, self.query.p)
