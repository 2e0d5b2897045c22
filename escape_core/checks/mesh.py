"""High-order elements on a line, graded towards its singular points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from skfem import Basis, ElementLineP1, ElementLinePp, MeshLine

from escape_core.numerics.arrays import Array

_RATIO = 5.0


def graded(length: float, first: float, last: float, widest: float) -> Array:
    """Vertices on [0, length], whose cells grow from ``first`` and shrink again to ``last``."""

    def half(smallest: float) -> list[float]:
        vertices = [0.0, min(smallest, widest, length / 2)]
        while vertices[-1] < length / 2:
            # Away from the singularity, cells resolve smooth detail and grow more gently.
            growth = _RATIO - 1 if vertices[-1] < 1e3 * first else 2
            vertices.append(vertices[-1] + min(growth * vertices[-1], widest))
        return [vertex * length / 2 / vertices[-1] for vertex in vertices]

    return np.array([*half(first), *(length - vertex for vertex in half(last)[-2::-1])])


@dataclass(frozen=True)
class Line:
    """The first unknowns are the values at the ascending ``vertices``."""

    vertices: Array
    order: int

    def _element(self) -> Any:
        return ElementLinePp(self.order) if self.order > 1 else ElementLineP1()

    @cached_property
    def basis(self) -> Any:
        return Basis(MeshLine(self.vertices), self._element(), intorder=2 * self.order + 8)

    @property
    def points(self) -> Array:
        return np.ravel(self.basis.global_coordinates()[0])

    @property
    def weights(self) -> Array:
        return np.ravel(self.basis.dx)

    def _sampled(self, tables: list[Array]) -> Any:
        data = np.stack(tables)
        rows = np.broadcast_to(np.arange(data[0].size).reshape(data[0].shape), data.shape)
        columns = np.broadcast_to(self.basis.element_dofs[:, :, None], data.shape)
        return sparse.csr_array((data.ravel(), (rows.ravel(), columns.ravel())))

    @cached_property
    def values(self) -> Any:
        """From unknowns to values at the quadrature points."""
        return self._sampled([np.asarray(each[0]) for each in self.basis.basis])

    @cached_property
    def slopes(self) -> Any:
        return self._sampled([each[0].grad[0] for each in self.basis.basis])

    def unknowns_on(self, cells: Array) -> Array:
        """Which unknowns belong to the chosen cells."""
        return np.isin(np.arange(self.basis.N), self.basis.element_dofs[:, cells])

    def probes(self, x: Array) -> Any:
        """From unknowns to values at x."""
        cell = np.clip(np.searchsorted(self.vertices, x) - 1, 0, self.vertices.size - 2)
        local = np.clip((x - self.vertices[cell]) / np.diff(self.vertices)[cell], 0, 1)
        element = self._element()  # a new one, as it caches by the number of points
        data = np.stack([element.lbasis(local[None], i)[0] for i in range(self.order + 1)])
        where = (
            np.tile(np.arange(x.size), self.order + 1),
            self.basis.element_dofs[:, cell].ravel(),
        )
        return sparse.csr_array((data.ravel(), where), shape=(x.size, self.basis.N))
