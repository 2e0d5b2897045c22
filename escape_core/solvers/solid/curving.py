"""Bending straight tetrahedra onto the true walls."""

from functools import cached_property, lru_cache
from typing import Any

import ngsolve as ng
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from escape_core.geometry.space.level_sets import Wall, lengths, unit
from escape_core.numerics.arrays import Array
from escape_core.solvers.mesh.grading import GradedMesh
from escape_core.solvers.mesh.mesher import MeshError, MeshTimeoutError, TooLargeError
from escape_core.solvers.solid.layout import Plan
from escape_core.solvers.solid.splitting import ranks_in
from escape_core.solvers.solid.surface import onto_rims
from escape_core.solvers.solid.tetrahedra import Tetrahedra, exits_of, filled, refined

_ORDER = 3  # of the elements' shape
_LEAST_JACOBIAN = 0.03
_REACH = np.linspace(-0.4, 0.4, 9)  # of a triangle's side: where the wall is sought
_FINENESSES = (1.0, 0.85, 0.7)  # of the tries


class WallRule:
    """A quadrature rule on a part of a mesh's boundary, element after element."""

    def __init__(self, mesh: Any, order: int, names: str = ".*") -> None:
        self._space = ng.comp.IntegrationRuleSpaceSurface(mesh, order=order)
        rules = self._space.GetIntegrationRules()
        self._ds = ng.ds(names, intrules=rules)
        x, y = np.array(rules[ng.TRIG].points)[:, :2].T
        self.barycentric = np.column_stack([x, y, 1 - x - y])
        weights = self._weighted(ng.CF(1.0))
        self._rows = np.flatnonzero(weights)
        self.weights = weights[self._rows]

    def _weighted(self, coefficient: Any) -> Array:
        form = ng.LinearForm(coefficient * self._space.TestFunction() * self._ds)
        return form.Assemble().vec.FV().NumPy().copy()

    def values(self, coefficient: Any) -> Array:
        return np.asarray(self._weighted(coefficient)[self._rows] / self.weights)

    @cached_property
    def points(self) -> Array:
        return np.column_stack([self.values(each) for each in (ng.x, ng.y, ng.z)])

    def matrix(self, space: Any, trial: Any) -> Any:
        """Each function of a space at each point, times that point's weight."""
        form = ng.BilinearForm(trialspace=space, testspace=self._space)
        form += trial * self._space.TestFunction() * self._ds
        values, columns, starts = (np.array(each) for each in form.Assemble().mat.CSR())
        shape = self._space.ndof, space.ndof
        matrix = sparse.csr_array((values, columns.astype(int), starts.astype(int)), shape)[
            self._rows
        ]
        matrix.eliminate_zeros()
        return matrix


def _marched(wall: Wall, points: Array, directions: Array) -> Array:
    """To the nearest place where they leave the wall's inside; or nowhere, if there is none."""
    values = np.array([wall.values(points + each * directions) for each in _REACH])
    leaves = (values[:-1] < 0) & (values[1:] >= 0)
    step = np.argmin(np.where(leaves, np.abs(_REACH[1:] + _REACH[:-1])[:, None], np.inf), axis=0)
    low, high = _REACH[step], _REACH[step + 1]
    along = (low + high) / 2
    for _ in range(4):
        value, gradient, _ = wall.field(points + along[:, None] * directions)
        along = np.clip(
            along - value / np.maximum(np.sum(gradient * directions, axis=1), 1e-300), low, high
        )
    return np.asarray(points + (along * leaves.any(axis=0))[:, None] * directions)


def _shifts(straight: Tetrahedra, plan: Plan, barycentric: Array) -> Array:
    """That take each face's points onto its wall, as [face and point, 3]."""
    rims = straight.rims()
    middles = straight.points[rims].mean(axis=1) if len(rims) else np.empty((0, 3))
    bulges = np.vstack(
        [onto_rims(exits_of(plan), middles) - middles if len(rims) else middles, np.zeros(3)]
    )
    bubbles = 4 * barycentric[:, [0, 0, 1]] * barycentric[:, [1, 2, 2]]
    shifts = []
    for part, wall in enumerate(straight.walls):
        faces = straight.faces[straight.parts == part]
        corners = straight.points[faces]
        flat = barycentric @ corners
        bent = flat + bubbles @ bulges[ranks_in(rims, faces)] if len(rims) else flat
        normals = wall.normals(corners.reshape(-1, 3)).reshape(corners.shape)
        sizes = lengths(corners - np.roll(corners, 1, axis=1)).max(axis=1)
        directions = unit(barycentric @ normals) * sizes[:, None, None]
        on_wall = _marched(wall, bent.reshape(-1, 3), directions.reshape(-1, 3))
        shifts.append(on_wall - flat.reshape(-1, 3))
    return np.vstack(shifts)


def _untangle(deformation: Any, unknowns: Array) -> None:
    """Bends less where a cell would fold. The wall's error then shows what that costs."""
    space = deformation.components[0].space
    lattice = [(i / 4, j / 4, k / 4) for i, j, k in np.ndindex(5, 5, 5) if i + j + k <= 4]
    places = space.mesh.MapToAllElements({ng.TET: ng.IntegrationRule(lattice, [0] * 35)}, ng.VOL)
    jacobian = ng.Det(ng.Id(3) + ng.Grad(deformation))
    for step in range(70):
        folded = np.unique(places["nr"][jacobian(places)[:, 0] < _LEAST_JACOBIAN])
        if not folded.size:
            return
        own = np.unique([space.GetDofNrs(ng.ElementId(ng.VOL, each)) for each in folded.tolist()])
        unknowns[:, own if step > 30 else own[own >= space.mesh.nv]] *= 0.85
    raise MeshError("some elements fold when they are bent onto the wall")


def _deformation(straight: Tetrahedra, plan: Plan) -> tuple[Any, float]:
    """By least squares on the faces; and by what share of its radius a rim or a ball is still off.

    Inside, the hierarchical basis lets it fade.
    """
    mesh = ng.Mesh(straight.netgen_mesh())
    deformation = ng.GridFunction(ng.VectorH1(mesh, order=_ORDER))
    scalars = ng.H1(mesh, order=_ORDER)
    rule = WallRule(mesh, _ORDER + 2)
    weighted = rule.matrix(scalars, scalars.TrialFunction())
    used = np.unique(weighted.indices)
    weighted = weighted[:, used]
    mass = (weighted.T / rule.weights) @ weighted
    solver = splu(sparse.csc_array(mass), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    unknowns = deformation.vec.FV().NumPy().reshape(3, -1)
    unknowns[:, used] = solver.solve(weighted.T @ _shifts(straight, plan, rule.barycentric)).T
    fitted = unknowns[:, used]
    _untangle(deformation, unknowns)
    lost = lengths(weighted @ (unknowns[:, used] - fitted).T)
    parts = np.repeat(np.sort(straight.parts), len(rule.barycentric))
    areas = np.bincount(parts, rule.weights)
    is_round = [each is not plan.wall for each in straight.walls]
    shares = 3 * np.bincount(parts, lost) / areas / np.sqrt(areas / np.pi)
    of_balls = np.max(shares, where=np.array(is_round, bool), initial=0)
    return deformation, float(of_balls) + _rim_error(straight, plan, deformation)


def _rim_error(straight: Tetrahedra, plan: Plan, deformation: Any) -> float:
    """By what share the exits' areas are off."""
    if not len(rims := straight.rims()):
        return 0.0
    shares, weights = np.polynomial.legendre.leggauss(3)
    points = (np.column_stack([1 - shares, 1 + shares]) / 2 @ straight.points[rims]).reshape(-1, 3)
    places = deformation.space.mesh(*points.T.copy())
    exits = exits_of(plan)
    number, beyond = exits.nearest(points + deformation(places))
    misses = (beyond / exits.radii[number]).reshape(-1, 3) @ weights / 2
    return float(abs(misses.mean()) + np.abs(misses).mean())


def _curved(plan: Plan, fineness: float) -> GradedMesh:
    straight = filled(plan, fineness)
    deformation, unresolved = _deformation(straight, plan)
    if (finer := refined(straight, plan)) is not straight:
        coarse = deformation
        deformation = ng.GridFunction(ng.VectorH1(ng.Mesh(finer.netgen_mesh()), order=_ORDER))
        deformation.Set(coarse)  # exactly, since each element lies within an earlier one
    mesh = deformation.space.mesh
    mesh.SetDeformation(deformation)
    return GradedMesh(mesh, straight.edges, unresolved)


@lru_cache(maxsize=1)
def curved_mesh(plan: Plan) -> GradedMesh:
    """The last one is kept, for other pores and other media."""
    for fineness in _FINENESSES[:-1]:
        try:
            return _curved(plan, fineness)
        except MeshError as error:
            if isinstance(error, MeshTimeoutError | TooLargeError):
                raise
    return _curved(plan, _FINENESSES[-1])
