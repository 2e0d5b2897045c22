"""Small pores as one symmetric term on a mesh that does not resolve them.

With B the blobs' means of a function u, and Z what they miss, the pores' flows are Z⁻¹ B u.
The fields that they miss also hold some mass, Y.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from escape_core.errors import UnsupportedError
from escape_core.geometry.space.level_sets import dots, lengths
from escape_core.geometry.space.solid import Solid
from escape_core.numerics.arrays import Array
from escape_core.solvers.solid.pore_kernel import BLOB_REACH, Kernel, Pore

_AT_ONCE = 200  # points, at most
_SPARSE = 600  # pores, up to which they lie too far apart to make up for a cut tail
_REACH = {False: 9.0, True: 6.0}
_FACING = -0.5  # the cosine between two normals, below which they are on two faces of the body
_DIPOLE_REACH = 10.0  # radii


def _neighbourhoods(
    points: Array, others: Array, reach: float
) -> Iterator[tuple[Array, Array, Array]]:
    """Groups of points that lie together, the others that may be in reach, and their distances."""
    leaves = [KDTree(points, _AT_ONCE).tree]
    while leaves:
        if not isinstance(node := leaves.pop(), KDTree.leafnode):
            leaves += [node.less, node.greater]
            continue
        own = points[node.idx]
        centre = own.mean(axis=0)
        near = np.flatnonzero(lengths(others - centre) < reach + lengths(own - centre).max())
        yield node.idx, near, cdist(own, others[near])


def _stacked(blocks: list[Any], rows: list[Array]) -> Any:
    return sparse.vstack(blocks, "csr")[np.argsort(np.concatenate(rows))]


def _block(values: Array, is_kept: Array, near: Array, width: int) -> Any:
    starts = np.append(0, np.cumsum(is_kept.sum(axis=1))).astype(np.int32)
    columns = near[np.nonzero(is_kept)[1]].astype(np.int32)
    return sparse.csr_array((values, columns, starts), (len(is_kept), width))


class Pores:
    """Equal ones, with what does not depend on the blobs."""

    def __init__(self, solid: Solid) -> None:
        if np.ptp(solid.radii) > 0.1 * solid.radii.min() or len({*solid.kappas.tolist()}) > 1:
            raise UnsupportedError("in 3D, pores that are many or nearly touch must be alike")
        self.solid = solid
        self.centres = solid.centres
        self.normals = solid.wall.normals(solid.centres)
        self.mean, self.difference = solid.wall.curvatures(solid.centres)
        self.pore = Pore.of(float(solid.radii.mean()), float(solid.kappas[0]))

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """Close ones, in both orders; and the vectors between them."""
        pairs = self.solid.tree.query_pairs(_DIPOLE_REACH * self.pore.radius, output_type="ndarray")
        first, second = np.vstack([pairs, pairs[:, ::-1]]).T
        is_kept = dots(self.normals[first], self.normals[second]) > 0
        first, second = first[is_kept], second[is_kept]
        return first, second, self.centres[first] - self.centres[second]

    @cached_property
    def gradients(self) -> Any:
        """Along the wall at each pore, from its neighbours' flows; as [pore and axis, pore]."""
        first, second, apart = self._pairs
        distances = lengths(apart)
        window = (
            np.cos(np.pi * np.maximum(distances / (_DIPOLE_REACH * self.pore.radius) - 0.5, 0)) ** 2
        )
        apart = apart - self.normals[first] * dots(apart, self.normals[first])[:, None]
        values = apart * (window / (2 * np.pi * distances**3))[:, None]
        rows = 3 * first[:, None] + np.arange(3)
        count = len(self.centres)
        return sparse.csr_array(
            (values.ravel(), (rows.ravel(), second.repeat(3))), (3 * count, count)
        )

    def neglected(self, flows: Array) -> Array:
        """For each, a bound on the energy that the model leaves out. The factors are measured."""
        first, _, apart = self._pairs
        radius = self.pore.radius
        crowding = np.bincount(first, (radius / lengths(apart)) ** 6, len(flows))
        bending = (self.mean**2 + self.difference**2) * radius**2
        dipoles = self.pore.dipole * ((self.gradients @ flows) ** 2).reshape(-1, 3).sum(axis=1)
        response = self.pore.dipole / (8 / 3 * radius**3)
        return np.asarray(
            (0.15 * response * crowding + 0.05 * bending) * flows**2 / (4 * radius) + 0.08 * dipoles
        )


class Blobs:
    """Those of one width. A ``share`` of Y below 1 shows what an error in it would do."""

    def __init__(self, pores: Pores, sigma: float, share: float = 1.0) -> None:
        self._share = share
        self.pores = pores
        self.kernel = Kernel(pores.pore, sigma, _REACH[len(pores.centres) > _SPARSE])
        self._diagonal = self.kernel.own(pores.mean)
        self._diagonal += (pores.pore.radius / pores.solid.radii - 1) / (4 * pores.pore.radius)

    def means(self, points: Array, normals: Array, weights: Array, weighted: Any) -> Any:
        """B, from a rule on the wall, and the functions' values there times its weights."""
        pores, reach = self.pores, BLOB_REACH * self.kernel.sigma
        totals = np.zeros(len(pores.centres))
        blocks, owners = [], []
        for rows, near, distances in _neighbourhoods(points, pores.centres, reach):
            is_kept = (distances < reach) & (normals[rows] @ pores.normals[near].T > _FACING)
            values = self.kernel.blob(distances) * is_kept
            totals[near] += weights[rows] @ values
            functions = weighted[rows]
            used = np.unique(functions.indices)
            sums = values.T @ functions[:, used].toarray()
            blocks.append(_block(sums[sums != 0], sums != 0, used, weighted.shape[1]))
            owners.append(near)
        pore = np.concatenate(owners).astype(np.int32)
        gather = sparse.csr_array((1 / totals[pore], (pore, np.arange(pore.size, dtype=np.int32))))
        return gather @ sparse.vstack(blocks, "csr")

    def _between(self, entry: Callable[[Array, Array, Array], Array]) -> Any:
        """The upper triangle of a matrix, from the two pores and their distance."""
        pores, reach = self.pores, self.kernel.reach * self.kernel.sigma
        centres, normals = pores.centres, pores.normals
        blocks, order = [], []
        for rows, near, distances in _neighbourhoods(centres, centres, reach):
            is_kept = (distances < reach) & (rows[:, None] < near)
            is_kept &= normals[rows] @ normals[near].T > _FACING
            i, j = np.nonzero(is_kept)
            values = entry(rows[i], near[j], distances[is_kept])
            blocks.append(_block(values, is_kept, near, len(centres)))
            order.append(rows)
        return _stacked(blocks, order)

    @cached_property
    def _upper(self) -> Any:
        pores = self.pores

        def entry(i: Array, j: Array, distances: Array) -> Array:
            along = dots(pores.normals[j] - pores.normals[i], pores.centres[j] - pores.centres[i])
            mean = (pores.mean[i] + pores.mean[j]) / 2
            return self.kernel.between(distances, mean, along / distances**2)

        return self._between(entry)

    @cached_property
    def _upper_mass(self) -> Any:
        return self._between(lambda i, j, distances: self.kernel.mass(distances))

    def stored(self, flows: Array) -> Array:
        """Y times those, where Z at p is Z - pY."""
        own = self.kernel.mass(np.zeros(1)) * flows
        return np.asarray(own + self._upper_mass @ flows + self._upper_mass.T @ flows) * self._share

    def _resisted(self, flows: Array) -> Array:
        gradients = self.pores.gradients
        dipoles = self.pores.pore.dipole * (gradients.T @ (gradients @ flows))
        return np.asarray(
            self._diagonal * flows + self._upper @ flows + self._upper.T @ flows - dipoles
        )

    def flows(self, means: Array) -> Array:
        """Z⁻¹ times those."""
        operator = LinearOperator((means.size,) * 2, self._resisted, dtype=float)
        flows, failure = cg(operator, means, rtol=1e-9, maxiter=200)
        if failure or flows @ means < 0:
            raise UnsupportedError("the pores are too wide or too close for this body's solver")
        return np.asarray(flows)

    def fields(self, points: Array) -> Any:
        """What each blob misses of its pore's field, as [point, pore]."""
        pores, reach = self.pores, self.kernel.reach * self.kernel.sigma
        feet = pores.solid.wall.nearest(points)
        depths, normals = lengths(points - feet), pores.solid.wall.normals(feet)
        blocks, order = [], []
        for rows, near, distances in _neighbourhoods(feet, pores.centres, reach):
            is_kept = (distances < reach) & (depths[rows, None] < reach)
            is_kept &= normals[rows] @ pores.normals[near].T > _FACING
            i, j = np.nonzero(is_kept)
            values = self.kernel.field(distances[is_kept], depths[rows[i]], pores.mean[near[j]])
            blocks.append(_block(values, is_kept, near, len(pores.centres)))
            order.append(rows)
        return _stacked(blocks, order)
