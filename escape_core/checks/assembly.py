"""The finite-element matrices, as tensor products of scikit-fem's line elements in r and θ."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from escape_core.checks.mesh import Line, graded
from escape_core.checks.walls import Walls
from escape_core.numerics.arrays import Array

_CORE = 1e-4  # a disk's inside of this radius is one unknown


@dataclass(frozen=True)
class _Form:
    """∫ weight (left v)(right u) on a line."""

    left: Any
    weight: Array
    right: Any

    @cached_property
    def matrix(self) -> Any:
        matrix = (self.left.T @ sparse.diags_array(self.weight) @ self.right).tocoo()
        scale = np.sqrt(np.abs(matrix.diagonal()))
        if self.left is self.right:  # most entries are zero by orthogonality
            matrix.data[np.abs(matrix.data) < 1e-13 * scale[matrix.row] * scale[matrix.col]] = 0
            matrix.eliminate_zeros()
        return matrix

    def __matmul__(self, columns: Array) -> Array:
        product: Array = self.left.T @ (self.weight[:, None] * (self.right @ columns))
        return product

    @property
    def transposed(self) -> "_Form":
        return _Form(self.right, self.weight, self.left)


Terms = list[tuple[_Form, _Form]]


class Assembly:
    """On the half 0 <= θ <= φ, which in 3D is turned about its axis, or on the whole domain.

    The coordinates are the distance y from the exit's wall and the angle x past its edge, so
    that the smallest elements keep their digits.
    """

    def __init__(self, shape: Walls, order: int, finest: float, *, whole: bool) -> None:
        self.shape = shape
        self.whole = whole or shape.offsets.size > 1
        self._inward = -1.0 if shape.far < shape.wall else 1.0
        first = finest * shape.edge_scale
        thickness = abs(shape.wall - shape.far) - _CORE * shape.is_disk
        layer = 4 / (abs(shape.mu) + 1e-9)
        last = min(shape.far + _CORE if shape.polar else np.inf, layer * (shape.far or 1), 0.5)
        widest = max(min(0.25, 2 * layer), thickness / 12)
        depths = graded(thickness, first, last, widest) if thickness else np.arange(2.0)
        self.radial = Line(depths, order if thickness else 1)
        # In front of the exit the edge's influence dies out over this length.
        fading = max(min(0.3, 1.5 * (thickness or 1), layer / 2), shape.eps / 40)
        self.angular = Line(self._angles(first, fading), order)
        self._forms()
        self._constraints()

    def _angles(self, first: float, fading: float) -> Array:
        shape = self.shape
        if shape.offsets.size > 1:
            parts = (a + graded(b - a, first, first, 0.2)[:-1] for a, b in pairwise(shape.edges))
            return np.concatenate([*parts, shape.edges[-1:]])
        angles = graded(shape.eps, first, np.inf, fading)
        if self.whole:
            angles = np.append(angles, 2 * shape.eps - angles[-2::-1])
        if side := shape.phi - shape.eps:
            beside = graded(side, first, np.inf, 0.2)[1:]
            after = 2 * shape.eps + beside[: self.whole * beside.size]
            angles = np.concatenate([-beside[::-1], angles, after])
        return angles

    def _on_exit(self, j: int, x: Array) -> Array:
        """Exits count from 1."""
        shape = self.shape
        centre = shape.eps + shape.offsets[j - 1]
        return np.asarray(np.abs(x - centre) < shape.half_widths[j - 1])

    def _radius(self, y: Array) -> Array:
        return self.shape.wall + (0.0 if self.shape.is_ring else self._inward) * y

    def weight(self, r: Array) -> Array:
        """The density, over the area, of the weight under which the equation is tested."""
        return r**self._absorbed_drift if self._absorbed_drift else np.ones_like(r)

    @property
    def _absorbed_drift(self) -> float:
        """The part of the drift that a gentle weight r^μ takes. The rest stays a term."""
        return float(np.clip(self.shape.mu, -2, 2))

    def _forms(self) -> None:
        y = self.radial
        x = self.angular
        shape = self.shape
        metric = self._radius(y.points) if shape.polar else np.ones(y.points.size)
        area = y.weights * metric ** (shape.dimension - 1)
        power = shape.dimension + self._absorbed_drift
        arc = x.weights * (np.sin(shape.eps - x.points) if shape.dimension == 3 else 1)
        weight = area * self.weight(metric)
        values = y.values
        mass = weight
        if shape.is_disk:  # the core's mass sits on the last vertex
            values = sparse.vstack([values, y.probes(y.vertices[-1:])]).tocsr()
            mass = np.append(weight, _CORE**power / power)
        along = _Form(x.values, arc, x.values)
        across = _Form(x.slopes, arc, x.slopes)
        self.mass: Terms = [(_Form(values, mass, values), along)]
        self.stiffness: Terms = [
            (_Form(y.slopes, weight, y.slopes), along),
            (_Form(y.values, weight / metric**2, y.values), across),
        ]
        left_over = 0.0 if shape.is_ring else shape.mu - self._absorbed_drift
        if left_over:
            drift = _Form(y.values, -self._inward * left_over * weight / metric, y.slopes)
            self.stiffness.append((drift, along))
        # By exit, with 0 for the far wall: ∫ κ u v over it.
        self._leaks: dict[int, Terms] = {}
        for j, kappa in enumerate([shape.kappa_far, *shape.kappas]):
            if 0 < kappa < np.inf:
                trace = y.probes(y.vertices[[0 if j else -1]])
                size = shape.far ** (power - 1) if shape.polar and not j else 1.0
                exit_form = (
                    _Form(x.values, arc * self._on_exit(j, x.points), x.values) if j else along
                )
                self._leaks[j] = [(_Form(trace, np.array([kappa * size]), trace), exit_form)]
                self.stiffness += self._leaks[j]
        angular = x.values.T @ arc
        self._load = np.outer(values.T @ mass, angular).ravel()
        self._mean = np.outer(y.values.T @ area, angular).ravel() / (area.sum() * arc.sum())

    def _constraints(self) -> None:
        """From the free unknowns to all: zero on perfect exits, equal where the domain closes."""
        y = self.radial
        x = self.angular
        shape = self.shape
        owner = np.arange(y.basis.N * x.basis.N).reshape(y.basis.N, x.basis.N)
        last = y.vertices.size - 1
        corners = x.vertices.size
        if self.whole and shape.polar and np.isclose(shape.phi, np.pi, rtol=1e-14):
            owner[:, corners - 1] = owner[:, 0]
        if shape.is_ring:
            owner[last] = owner[0]
        elif shape.is_disk:
            owner[last, :corners] = owner[last, 0]
            owner[last, corners:] = -1
        centres = (x.vertices[1:] + x.vertices[:-1]) / 2
        self._held = np.zeros((shape.kappas.size + 1, owner.size), bool)
        for j in np.flatnonzero(np.isinf([shape.kappa_far, *shape.kappas])).tolist():
            unknowns = owner[0, x.unknowns_on(self._on_exit(j, centres))] if j else owner[last]
            self._held[j] = np.isin(owner, unknowns).ravel()
        self._one = np.outer(np.arange(y.basis.N) <= last, np.arange(x.basis.N) < corners).ravel()
        rows = np.flatnonzero((owner.ravel() >= 0) & ~self._held.any(axis=0))
        columns = np.unique(owner.ravel()[rows], return_inverse=True)[1]
        size = (owner.size, columns.max(initial=-1) + 1)
        self.expand = sparse.csr_array((np.ones(rows.size), (rows, columns)), shape=size)

    @property
    def load(self) -> Array:
        return np.asarray(self.expand.T @ self._load)

    def leaving_by(self, j: int, steady: Callable[[Array], Array]) -> Array:
        """The probability of leaving by exit j, on all unknowns: harmonic, and 1 on that exit."""
        lifted = self._one * self._held[j] / np.maximum(self._held.sum(axis=0), 1)
        source = -self.tested(self.stiffness, lifted)
        if j in self._leaks:
            source += self.tested(self._leaks[j], 1.0 * self._one)
        return np.asarray(lifted + self.expand @ steady(source))

    def apply(self, terms: Terms, u: Array, *, transposed: bool = False) -> Array:
        pairs = [(r.transposed, a) for r, a in terms] if transposed else terms
        return self.tested(pairs, self.expand @ u)

    def tested(self, terms: Terms, field: Array) -> Array:
        """A matrix times all unknowns, factor by factor: slender elements then lose no digits."""
        table = field.reshape(self.radial.basis.N, -1)
        total = sum(
            radial @ (angular @ table.T).T
            if angular.left is self.angular.slopes
            else (angular @ (radial @ table).T).T
            for radial, angular in terms
        )
        return np.asarray(self.expand.T @ np.ravel(total))

    @cached_property
    def _matrices(self) -> list[Any]:
        return [
            self.expand.T
            @ sum(sparse.kron(r.matrix, a.matrix, "csr") for r, a in terms)
            @ self.expand
            for terms in (self.stiffness, self.mass)
        ]

    def solver(self, p: complex, *, transposed: bool = False) -> Callable[[Array], Array]:
        """Solves (stiffness + p mass) u = b."""
        matrix = self._matrices[0] + p * self._matrices[1]
        scale = sparse.diags_array(1 / np.sqrt(np.abs(matrix.diagonal())))
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        factor = splu((scale @ matrix @ scale).tocsc(), "MMD_AT_PLUS_A", **options)

        def solve(b: Array) -> Array:
            u = np.zeros(b.size, matrix.dtype)
            residual = b
            for _ in range(6):  # the assembled matrix is only good enough to precondition
                step = scale @ factor.solve(scale @ residual, "T" if transposed else "N")
                u += step
                if np.abs(step).max() <= 1e-5 * np.abs(u).max():
                    break
                residual = b - self.apply(self.stiffness, u, transposed=transposed)
                residual = residual - p * self.apply(self.mass, u)
            return u

        return solve

    def probes(self, r: Array | None, theta: Array | None) -> Any:
        """From all unknowns to values at the points, or to the area mean."""
        if r is None or theta is None:
            return sparse.csr_array(self._mean[None])
        shape = self.shape
        theta = np.where((theta < 0) | (theta > 2 * shape.phi), theta % (2 * shape.phi), theta)
        theta = theta if self.whole else np.minimum(theta, 2 * shape.phi - theta)
        radial = self.radial.probes(np.abs(r - shape.wall))
        x = theta - (shape.phi - shape.eps)
        angular = self.angular.probes(x % (2 * np.pi) if shape.offsets.size > 1 else x)
        wide = self.angular.basis.N
        spread = sparse.kron(radial, np.ones((1, wide)), "csr")
        tiled = sparse.kron(np.ones((1, self.radial.basis.N)), angular, "csr")
        return spread.multiply(tiled).tocsr()
