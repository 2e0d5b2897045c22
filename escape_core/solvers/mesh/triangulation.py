"""A domain's straight triangles, and the vertices at which its solutions are singular."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from escape_core.errors import UnsupportedError
from escape_core.geometry.boundary import Piece
from escape_core.geometry.enclosure import Enclosure, require_shapes
from escape_core.numerics.arrays import Array
from escape_core.solvers.mesh.chords import Chords, chords_of, opened
from escape_core.solvers.mesh.drift import Drift
from escape_core.solvers.mesh.fans import Triangles
from escape_core.solvers.mesh.mesher import MeshError, triangulate

_LARGEST = 0.12  # of the domain's extent
_GRADING = 0.4
_AT_ORIGIN = 1e-14
_LEAST_ROOM = 1e-5  # of the extent, from the origin to a wall, for a vertex there
_LAYER = 0.3  # from one to the next, around the origin
_SHORT = 1e-2  # of its neighbours' length
_STRAIGHT = 1e-6  # radians


@dataclass(frozen=True)
class Singularities:
    """Near each, a solution has a term strength × distance^exponent."""

    chords: Array  # that begin there
    exponents: Array
    strengths: Array
    sizes: Array  # the distance within which that term is all


def _at_joints(chords: Chords) -> Singularities:
    """Where one piece ends and the next begins."""
    enclosure = chords.enclosure
    pieces = chords.pieces
    after = np.flatnonzero((chords.piece != chords.piece[chords.preceding]) & ~chords.is_interface)
    before = chords.preceding[after]
    exponents = np.ones(after.size)
    strengths = np.zeros(after.size)
    angles = np.zeros(after.size)
    sizes = np.minimum(chords.lengths[after], chords.lengths[before])
    for i, (first, second) in enumerate(
        zip(chords.piece[before], chords.piece[after], strict=True)
    ):
        one = pieces[first]
        other = pieces[second]
        leaving = other.curve.tangent(np.array([other.start]))[0] @ [1, 1j]
        arriving = one.curve.tangent(np.array([one.stop]))[0] @ [1, 1j]
        angle = np.pi - enclosure.sides[first] * np.angle(leaving / arriving)
        exponents[i], strengths[i] = _wedge(angle, one, other, sizes[i])
        angles[i] = angle
    strengths *= _weakening(chords, after, angles)
    keep = strengths > _STRAIGHT
    return Singularities(after[keep], exponents[keep], strengths[keep], sizes[keep])


def _on_interfaces(chords: Chords) -> Singularities:
    """At a region's corners, and where it meets the axis aslant. Any contrast is allowed for."""
    pieces = chords.pieces

    def heading(chord: int, end: str) -> complex:
        piece = pieces[chords.piece[chord]]
        return complex(piece.curve.tangent(np.array([getattr(piece, end)]))[0] @ [1, 1j])

    own, axis = chords.junctions
    is_joint = chords.is_interface & (chords.piece != chords.piece[chords.preceding])
    corners = np.setdiff1d(np.flatnonzero(is_joint), own[:, 0])
    turns = [heading(each, "start") / heading(chords.preceding[each], "stop") for each in corners]
    # With its mirror image, an end is a corner too.
    turns += [
        heading(*each) ** 2 for pair in own for each in zip(pair, ("start", "stop"), strict=True)
    ]
    angles = np.abs(np.angle(np.array(turns, complex)))
    exponents = np.pi / (np.pi + angles) * np.where(np.arange(angles.size) < corners.size, 1, 0.75)
    sizes = np.append(
        np.minimum(chords.lengths[corners], chords.lengths[chords.preceding[corners]]),
        chords.lengths[own.ravel()],
    )
    keep = angles > _STRAIGHT
    places = np.append(corners, axis.ravel())
    return Singularities(places[keep], exponents[keep], np.minimum(angles, 1)[keep], sizes[keep])


def _weakening(chords: Chords, after: Array, angles: Array) -> Array:
    """For each joint, a factor on its strength.

    From afar, the two ends of a very short piece are one corner, whose solution has all but died
    away at that scale. That does not hold for a short exit between walls, which draws the flow.
    """
    pieces = chords.pieces
    joint_of = dict(zip(chords.piece[after].tolist(), range(after.size), strict=True))
    preceding = chords.piece[chords.preceding[after]].tolist()
    following = dict(zip(preceding, joint_of, strict=True))
    factors = np.ones(after.size)
    for index, joint in joint_of.items():
        piece, before, beyond = (pieces[i] for i in (index, preceding[joint], following[index]))
        scale = piece.length / min(before.length, beyond.length)
        if scale < _SHORT and piece.kappa <= max(before.kappa, beyond.kappa):
            ends = [joint, joint_of[following[index]]]
            angle = max(angles[ends].sum() - np.pi, np.pi / 2)
            factors[ends] = np.minimum(factors[ends], (scale / _SHORT) ** (np.pi / (2 * angle)))
    return factors


def _wedge(angle: float, one: Piece, other: Piece, size: float) -> tuple[float, float]:
    """The leading exponent and its strength, between two pieces."""
    if one.is_seam or other.is_seam or (one.is_axis and other.is_axis):  # the wall runs straight on
        return 1.0, 0.0
    if one.is_axis or other.is_axis:  # a cone's tip, unless the wall meets the axis squarely
        return min(np.pi / (2 * angle), 1.5) * 0.75, min(abs(angle - np.pi / 2), 1.0)
    # An exit acts as a perfect one, down to the distance 1/κ.
    absorbs = [piece.kappa * size > 30 for piece in (one, other)]
    exponent = np.pi / angle if absorbs[0] == absorbs[1] else np.pi / (2 * angle)
    if all(absorbs) and one.way_out != other.way_out:  # a share jumps here
        return 0.5, 1.0
    if abs(angle - np.pi) < _STRAIGHT and absorbs[0] == absorbs[1]:
        return 0.9, float(one.way_out != other.way_out)
    is_plain = one.curve.is_straight and other.curve.is_straight and not (one.kappa or other.kappa)
    if one.kappa != other.kappa and absorbs[0] == absorbs[1]:
        return min(exponent, 0.9), 1.0
    from_whole = abs(exponent - round(exponent)) if exponent > 0.75 else 1.0
    if is_plain:
        return min(exponent, 3.0), min(4 * from_whole, 1.0)
    # The source, the curvature or a reactive wall adds a logarithm where the exponent is whole.
    return min(exponent, 2.0), max(min(4 * from_whole, 1.0), 0.1 if exponent > 1.5 else 0.01)


@dataclass(frozen=True)
class Triangulation:
    chords: Chords
    points: Array  # [vertex, (x, y)]
    triangles: Array  # [i, corner]
    segments: Array  # [i, end], on the boundary
    singular: Singularities
    singular_vertices: Array

    @cached_property
    def media(self) -> Array:
        """Of each triangle: the number of the innermost interface around it, or 0."""
        chords = self.chords
        shapely = require_shapes()
        walls = len(chords.enclosure.boundary.loops)
        polygons = {
            loop + 1 - walls: shapely.Polygon(chords.ends[chords.loop == loop].reshape(-1, 2))
            for loop in np.unique(chords.loop[chords.is_interface]).tolist()
        }
        centres = self.points[self.triangles].mean(axis=1)
        media = np.zeros(len(centres), int)
        for number, polygon in sorted(polygons.items(), key=lambda item: -item[1].area):
            media[shapely.contains_xy(polygon, *centres.T)] = number
        return media

    def media_left_of(self, segments: Array) -> Array:
        edges = self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2) @ [len(self.points), 1]
        order = np.argsort(edges)
        found = order[np.searchsorted(edges[order], segments @ [len(self.points), 1])]
        return self.media[found // 3]

    def chord_under(self, points: Array) -> Array:
        """For points [i, (x, y)] on the polygon."""
        return self.chords.tree.nearest(require_shapes().points(points))


def _keepers(chords: Chords) -> Array:
    """For each chord's first vertex, the one that stands for it in what Netgen sees.

    That is itself or, in a run of tiny chords, the sharpest corner among them.
    """
    keepers = chords.vertices[:, 0].copy()
    headings = (chords.ends[:, 1] - chords.ends[:, 0]) @ [1, 1j]
    turns = np.abs(np.angle(headings / headings[chords.preceding]))
    is_tiny = chords.is_tiny
    if np.any(is_tiny & chords.is_interface):
        raise UnsupportedError("a side of a region is too short to be meshed: drop that point")
    for first in np.flatnonzero(is_tiny & ~is_tiny[chords.preceding]):
        run = [first]
        while is_tiny[run[-1]]:
            run.append(chords.following[run[-1]])
        keepers[run] = run[np.argmax(turns[run])]
    if np.any(is_tiny & (keepers != keepers[chords.following])):
        raise UnsupportedError("a hole is too small to be meshed: leave it out")
    return keepers


def _origin_size(chords: Chords, drift: Drift) -> float:
    """Of Netgen's triangles at the origin; 0 if a drift needs no vertex there."""
    enclosure = chords.enclosure
    origin = np.zeros((1, 2))
    if not drift or not enclosure.contains(origin)[0]:
        return 0.0
    usual = enclosure.extent * _LARGEST / 2
    if enclosure.boundary.sector:
        return usual
    room = float(enclosure.nearest(origin).distance[0])
    return min(usual, room / 3) if room > _LEAST_ROOM * enclosure.extent else 0.0


def _from_netgen(
    chords: Chords, vertices: Array, keepers: Array, origin_size: float, finer: Array
) -> tuple[Triangles, Array]:
    """Triangles on the vertices that are their own keepers; and the number of each keeper."""
    enclosure = chords.enclosure
    kept, number = np.unique(keepers, return_inverse=True)
    is_side = ~chords.is_tiny
    sides = np.column_stack([number, number[chords.following]])
    is_inner = chords.is_interface[is_side]
    is_forward = np.append(enclosure.sides, np.ones(len(chords.pieces)))[chords.piece] > 0
    sides = np.where(is_forward[:, None], sides, sides[:, ::-1])[is_side]
    copies = np.full(keepers.size, -1)
    copies[chords.seams[:, 1]] = (np.cumsum(is_side) - 1)[chords.seams[:, 0]]
    points = vertices[kept]
    sizes = np.zeros(kept.size)
    np.maximum.at(sizes, sides, 1.5 * chords.lengths[is_side, None])
    if origin_size:
        if np.hypot(*points.T).min() > _AT_ORIGIN:
            points = np.vstack([points, [0, 0]])
            sizes = np.append(sizes, np.inf)
        origin = np.argmin(np.hypot(*points.T))
        sizes[origin] = min(sizes[origin], origin_size)
    centre = points.mean(axis=0)
    scale = enclosure.extent
    places, triangles, segments = triangulate(
        (points - centre) / scale,
        sides,
        copies[is_side],
        sizes / scale,
        _LARGEST,
        _GRADING,
        is_inner,
        (finer - [*centre, 0]) / scale,
    )
    if not triangles.size:
        raise MeshError("the mesher left the shape empty")
    used, corners = np.unique(triangles, return_inverse=True)  # Netgen may pass the origin by
    mesh = Triangles(
        places[used] * scale + centre, corners.reshape(-1, 3), np.searchsorted(used, segments)
    )
    found = KDTree(mesh.points).query(points)[1]
    mesh.points[found] = points  # to the last digit
    ends = (points[sides[~is_inner]] - centre) @ [1, 1j]
    enclosed = np.sum(ends[:, 0].conj() * ends[:, 1]).imag / 2
    if abs(mesh.areas().sum() / enclosed - 1) > 1e-9:
        raise MeshError("the mesher left part of the shape empty")
    return mesh, found[number]


def _restore_tiny_chords(
    mesh: Triangles, chords: Chords, vertices: Array, keepers: Array, numbers: Array
) -> None:
    """Insert the vertices that Netgen did not see, and put their ``numbers`` right."""
    for first, second in chords.seams.tolist():
        for pair in ((first, chords.following[second]), (chords.following[first], second)):
            one, other = numbers[list(pair)].tolist()
            mesh.twins |= {one: other, other: one}
    for keeper in np.unique(keepers[keepers != chords.vertices[:, 0]]):
        runs_forwards = chords.enclosure.sides[chords.piece[keeper]] > 0
        for steps, forwards in ((chords.following, True), (chords.preceding, False)):
            previous = keeper
            while keepers[vertex := steps[previous]] == keeper:
                numbers[vertex] = mesh.insert(
                    vertices[vertex], int(numbers[previous]), forwards=forwards == runs_forwards
                )
                previous = vertex


def triangulation_of(
    enclosure: Enclosure, drift: Drift, fineness: int, finer: Array
) -> Triangulation:
    """``fineness`` counts further halvings of the walls, for a second try.

    Triangles are no larger than ``finer[i, (x, y, size)]`` says.
    """
    chords = chords_of(enclosure, drift, fineness)
    parts = (vars(each(chords)).values() for each in (_at_joints, _on_interfaces))
    singular = Singularities(*map(np.concatenate, zip(*parts, strict=True)))
    finer = np.column_stack([opened(enclosure.boundary, finer[:, :2]), finer[:, 2]])
    vertices = opened(enclosure.boundary, chords.ends[:, 0])
    keepers = _keepers(chords)
    origin_size = _origin_size(chords, drift) / 2**fineness
    mesh, numbers = _from_netgen(chords, vertices, keepers, origin_size, finer)
    _restore_tiny_chords(mesh, chords, vertices, keepers, numbers)
    if origin_size:
        origin = int(np.argmin(np.hypot(*mesh.points.T)))
        mesh.points[origin] = 0
        while mesh.longest_side(origin) > drift.core / 4:
            mesh.add_layer(origin, _LAYER)
        is_other = numbers[singular.chords] != origin
        singular = Singularities(*(each[is_other] for each in vars(singular).values()))
    if enclosure.boundary.sector:
        mesh.points = opened(enclosure.boundary, mesh.points, undo=True)
        mesh.points[numbers] = chords.ends[:, 0]
    if mesh.areas().min() <= 0:
        raise MeshError("the mesh has a triangle that is inside out")
    return Triangulation(
        chords, mesh.points, mesh.triangles, mesh.segments, singular, numbers[singular.chords]
    )
