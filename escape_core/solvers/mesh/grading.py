"""Geometric grading for hp elements: a curved mesh, in layers that shrink to each singularity."""

import weakref
from dataclasses import dataclass
from typing import Any, NamedTuple

import ngsolve as ng
import numpy as np
from netgen import meshing

from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import gauss
from escape_core.solvers.mesh.chords import Chords
from escape_core.solvers.mesh.mesher import MeshError
from escape_core.solvers.mesh.triangulation import Triangulation

_RATIO = 0.25  # from one layer to the next
_DIGITS_PER_ORDER = 1.05  # what the layers must keep up with
_SMALLEST = 1e-12  # of the coordinates: a smaller element would lose its shape to rounding


class Edge(NamedTuple):
    """A part of the mesh's boundary, or an interface."""

    way_out: int | None
    medium: int  # beside a wall, or inside an interface
    is_interface: bool

    @property
    def name(self) -> str:
        return f"{'interface' if self.is_interface else 'way'}{self.way_out}in{self.medium}"


@dataclass(frozen=True, eq=False)
class GradedMesh:
    mesh: Any
    edges: list[Edge]
    # The relative error that the innermost layers leave, where there could be no more of them.
    # Any other error of the grading falls with the order, and so shows between two orders.
    unresolved: float

    def __post_init__(self) -> None:
        # A mesh and its deformation hold each other, out of the garbage collector's sight.
        weakref.finalize(self, self.mesh.UnsetDeformation)


def medium_name(medium: int) -> str:
    return f"medium{medium}"


def _edges(triangulation: Triangulation) -> list[Edge]:
    """Of each segment."""
    chords = triangulation.chords
    under = triangulation.chord_under(triangulation.points[triangulation.segments].mean(axis=1))
    numbers = chords.loop[under] + 1 - len(chords.enclosure.boundary.loops)
    media = np.where(numbers > 0, numbers, triangulation.media_left_of(triangulation.segments))
    pieces = chords.pieces
    return [
        Edge(pieces[piece].way_out, medium, pieces[piece].is_interface)
        for piece, medium in zip(chords.piece[under].tolist(), media.tolist(), strict=True)
    ]


def _layers(triangulation: Triangulation, order: int) -> tuple[Array, float]:
    """For each singular vertex. The innermost errs by strength² × ratio^(2 exponent) / order²."""
    singular = triangulation.singular
    per_layer = -2 * singular.exponents * np.log10(_RATIO)
    digits = _DIGITS_PER_ORDER * order + 2 * np.log10(singular.strengths)
    wanted = np.ceil(np.maximum(digits, 0) / per_layer)
    reach = _SMALLEST * np.abs(triangulation.points).max() / singular.sizes
    possible = np.maximum(np.floor(np.log(reach) / np.log(_RATIO)), 0)
    left = singular.strengths**2 * 10.0 ** (-per_layer * possible) / order**2
    return np.minimum(wanted, possible), float(np.sum(left[wanted > possible]))


def _straight_mesh(triangulation: Triangulation, layers: Array, edges: list[Edge]) -> Any:
    mesh = meshing.Mesh(dim=2)
    mesh.AddPoints(triangulation.points)
    for medium in np.unique(triangulation.media).tolist():
        triangles = triangulation.triangles[triangulation.media == medium].astype(np.int32)
        mesh.AddElements(2, mesh.AddRegion(medium_name(medium), 2), triangles)
    on = np.array([edge.name for edge in edges])
    for name in dict.fromkeys(on.tolist()):
        segments = triangulation.segments[on == name].astype(np.int32)
        mesh.AddElements(1, mesh.AddRegion(name, 1), segments)
    most = int(layers.max(initial=0))
    for vertex, count in zip(triangulation.singular_vertices, layers, strict=True):
        if count:
            mesh.AddSingularity(meshing.PointId(int(vertex) + 1), (count + 0.5) / most)
    graded = ng.Mesh(mesh)
    if most:
        graded.RefineHP(most, _RATIO)
    return graded


def _joined_at_seams(graded: Any, period: float) -> Any:
    """With each vertex at x = 0 marked as the same as that at x = ``period``."""
    mesh = graded.ngmesh
    x, y = mesh.Coordinates().T
    seams = [np.flatnonzero(np.abs(x - side) < 1e-14 * period) for side in (0, period)]
    left, right = (each[np.argsort(y[each])] for each in seams)
    if left.size != right.size or not np.allclose(y[left], y[right], 0, 1e-13 * y.max()):
        raise MeshError("the mesh differs at the two ends of the period")
    for pair in zip(left.tolist(), right.tolist(), strict=True):
        vertices = (meshing.PointId(vertex + 1) for vertex in pair)
        mesh.AddPointIdentification(*vertices, identnr=1, type=meshing.IdentificationType.PERIODIC)
    return ng.Mesh(mesh)


def _boundary_dofs(mesh: Any, space: Any) -> Array:
    """As [boundary element, i]: its two vertices, then its edge's functions."""
    return np.array([space.GetDofNrs(element) for element in mesh.Elements(ng.BND)])


def _is_bent(chords: Chords) -> Array:
    """Closing a wide sector bends even a straight interface."""
    is_straight = np.array([piece.curve.is_straight for piece in chords.pieces])[chords.piece]
    return ~is_straight | (chords.is_interface & bool(chords.enclosure.boundary.sector))


def _bend(mesh: Any, triangulation: Triangulation, order: int) -> None:
    """Move each boundary element from its chord onto the curve."""
    chords = triangulation.chords
    space = ng.H1(mesh, order=order)
    shares = np.concatenate([[0, 1], (gauss(order + 1)[0] + 1) / 2])
    rule = ng.IntegrationRule([(share, 0, 0) for share in shares], [0] * shares.size)
    places = mesh.MapToAllElements(rule, ng.BND)
    straight = ng.CF((ng.x, ng.y))(places).reshape(-1, shares.size, 2)
    chord = triangulation.chord_under(straight[:, :2].mean(axis=1))
    is_curved = _is_bent(chords)[chord]
    straight = straight[is_curved]
    chord = chord[is_curved]
    first = chords.ends[chord, :1]
    side = chords.ends[chord, 1:] - first
    along = np.sum((straight - first) * side, axis=2) / np.sum(side**2, axis=2)
    shifts = chords.points(np.clip(along, 0, 1), chord) - straight

    dofs = _boundary_dofs(mesh, space)
    probe = ng.GridFunction(space)
    tables = []  # of each edge function, whose sign depends on the edge's direction
    for column in dofs[:, 2:].T:
        probe.vec[:] = 0
        probe.vec.FV().NumPy()[column] = 1
        tables.append(probe(places).reshape(-1, shares.size)[is_curved])
    linear = shifts[:, :1] * (1 - shares[:, None]) + shifts[:, 1:2] * shares[:, None]
    bulges = shifts - linear
    bulges[np.abs(bulges).max(axis=(1, 2)) < 1e-14 * np.abs(straight).max()] = 0  # mere rounding
    coefficients = np.linalg.pinv(np.stack(tables, axis=2)) @ bulges

    deformation = ng.GridFunction(ng.VectorH1(mesh, order=order))
    values = deformation.vec.FV().NumPy().reshape(2, -1).T
    values[dofs[is_curved, 2:]] = coefficients
    # The element's first vertex is at the share 1.
    values[dofs[is_curved, :2]] = shifts[:, 1::-1]
    corners = ng.IntegrationRule([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0.5, 0.5, 0)], [0] * 4)
    stretch = ng.Det(ng.Id(2) + ng.Grad(deformation))(mesh.MapToAllElements(corners, ng.VOL))
    if stretch.min() < 0.05:
        raise MeshError("the curved wall turns an element inside out")
    mesh.SetDeformation(deformation)


def graded_mesh(triangulation: Triangulation, order: int) -> GradedMesh:
    layers, unresolved = _layers(triangulation, order)
    edges = _edges(triangulation)
    mesh = _straight_mesh(triangulation, layers, edges)
    if period := triangulation.chords.enclosure.boundary.period:
        mesh = _joined_at_seams(mesh, period)
    if _is_bent(triangulation.chords).any():
        _bend(mesh, triangulation, order)
    return GradedMesh(mesh, list(dict.fromkeys(edges)), unresolved)
