"""A region's straight triangles, and the vertices at which its solutions are singular."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from escape_core.geometry.boundary import Piece
from escape_core.geometry.regions import Region, require_shapes
from escape_core.numerics.arrays import Array
from escape_core.solvers.mesh.chords import Chords, chords_of
from escape_core.solvers.mesh.mesher import MeshError, triangulate

_LARGEST = 0.12  # of the region's extent
_GRADING = 0.4
_STRAIGHT = 1e-6  # radians


@dataclass(frozen=True)
class Singularities:
    """Near each, a solution has a term strength × distance^exponent."""

    points: Array  # [i, (x, y)]
    exponents: Array
    strengths: Array
    sizes: Array  # the distance within which that term is all


def _at_joints(chords: Chords) -> Singularities:
    """Where one piece ends and the next begins."""
    region = chords.region
    pieces = chords.pieces
    after = np.flatnonzero(chords.piece != chords.piece[chords.preceding])
    before = chords.preceding[after]
    exponents = np.ones(after.size)
    strengths = np.zeros(after.size)
    sizes = np.minimum(chords.lengths[after], chords.lengths[before])
    for i, (first, second) in enumerate(
        zip(chords.piece[before], chords.piece[after], strict=True)
    ):
        one = pieces[first]
        other = pieces[second]
        leaving = other.curve.tangent(np.array([other.start]))[0] @ [1, 1j]
        arriving = one.curve.tangent(np.array([one.stop]))[0] @ [1, 1j]
        angle = np.pi - region.sides[first] * np.angle(leaving / arriving)
        exponents[i], strengths[i] = _wedge(angle, one, other, sizes[i])
    keep = strengths > _STRAIGHT
    return Singularities(chords.ends[after[keep], 0], exponents[keep], strengths[keep], sizes[keep])


def _wedge(angle: float, one: Piece, other: Piece, size: float) -> tuple[float, float]:
    """The leading exponent and its strength, between two pieces."""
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

    def chord_under(self, points: Array) -> Array:
        """For points [i, (x, y)] on the polygon."""
        return self.chords.tree.nearest(require_shapes().points(points))


def _with_centre(
    region: Region, chords: Chords, singular: Singularities, mu: float
) -> Singularities:
    """A drift μ/r is singular at the origin."""
    origin = np.zeros((1, 2))
    if not mu or not region.contains(origin)[0]:
        return singular
    is_other = np.hypot(*singular.points.T) > 0
    size = float(region.nearest(origin).distance[0]) or float(chords.lengths.min())
    return Singularities(
        np.vstack([singular.points[is_other], origin]),
        np.append(singular.exponents[is_other], min((2 + mu) / 2, 0.6)),
        np.append(singular.strengths[is_other], 1.0),
        np.append(singular.sizes[is_other], size),
    )


def triangulation_of(region: Region, mu: float, fineness: int) -> Triangulation:
    chords = chords_of(region, fineness, through_origin=bool(mu))
    singular = _with_centre(region, chords, _at_joints(chords), mu)
    vertices = chords.ends[:, 0]
    sides = np.column_stack([np.arange(len(vertices)), chords.following])
    sides = np.where(region.sides[chords.piece, None] > 0, sides, sides[:, ::-1])
    sizes = 1.5 * np.maximum(chords.lengths, chords.lengths[chords.preceding])
    if (
        mu
        and singular.sizes.size
        and np.hypot(*vertices.T).min() > 1e-14 >= np.hypot(*singular.points[-1])
    ):
        vertices = np.vstack([vertices, [0, 0]])
        sizes = np.append(sizes, singular.sizes[-1] / 2)
    centre = vertices.mean(axis=0)
    scale = region.extent
    points, triangles, segments = triangulate(
        (vertices - centre) / scale, sides, sizes / scale, _LARGEST, _GRADING
    )
    points = points * scale + centre
    nearest = KDTree(points)
    points[nearest.query(vertices)[1]] = vertices  # to the last digit
    corners = points[triangles] @ [1, 1j]
    areas = ((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag / 2
    ends = (chords.ends - centre) @ [1, 1j]
    enclosed = region.sides[chords.piece] @ (ends[:, 0].conj() * ends[:, 1]).imag / 2
    if not areas.size or areas.min() <= 0 or abs(areas.sum() / enclosed - 1) > 1e-9:
        raise MeshError("the mesher left part of the shape empty")
    return Triangulation(
        chords, points, triangles, segments, singular, nearest.query(singular.points)[1]
    )
