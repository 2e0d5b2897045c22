"""Triangles on a smooth wall, by Delaunay refinement (Chew; Boissonnat and Oudot).

A face of the points' Delaunay tetrahedra belongs to the surface if its Voronoi edge crosses the
wall. Where such a face is large, thin or far from the wall, that crossing becomes a point too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay, QhullError

from escape_core.geometry.caps import tree_of
from escape_core.geometry.space.level_sets import Wall, dots, lengths, unit
from escape_core.geometry.space.solid import Solid
from escape_core.numerics.arrays import Array
from escape_core.solvers.mesh.mesher import MeshError, TooLargeError
from escape_core.solvers.solid.splitting import edge_keys, edges_of, split

MOST_TRIANGLES = 16_000
_ROUNDS = 80
_RADIUS = 0.72  # of the size: the largest circle around a triangle
_THINNEST = 1.2  # that radius over the shortest side
_SAG = 0.2  # of that radius: how far the wall may lie from a triangle
_IN_A_NECK = 0.4  # of its radius: the largest circle around a triangle
_SNAP = 0.33  # of an edge: a vertex so near an exit's rim moves onto it

Sizes = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Triangles:
    points: Array
    faces: Array  # anticlockwise from outside


def _spaced(
    points: Array, radii: Array, is_alike: Callable[[int, Array], Array] | None = None
) -> Array:
    """The rows of those that no earlier one has within its radius."""
    tree = tree_of(points)
    is_free = np.ones(len(points), bool)
    kept = []
    for row in range(len(points)):
        if is_free[row]:
            kept.append(row)
            near = np.array(tree.query_ball_point(points[row], radii[row]))
            is_free[near if is_alike is None else near[is_alike(row, near)]] = False
    return np.array(kept)


def _seeds(wall: Wall, sizes: Sizes, least: float) -> Array:
    """Points hide their neighbours only if those face the same way, so that thin parts get some."""
    samples = wall.samples()
    order = np.random.default_rng(0).permutation(samples.weights.size)
    points, normals = samples.points[order], samples.normals[order]

    def is_alike(row: int, near: Array) -> Array:
        is_close = lengths(points[near] - points[row]) < 2 * least
        return np.asarray((normals[near] @ normals[row] > 0.4) | is_close)

    return np.asarray(points[_spaced(points, 0.85 * sizes(points), is_alike)])


def _restricted(wall: Wall, points: Array) -> tuple[Array, Array, Array]:
    """The faces, where their Voronoi edges cross the wall, and the largest ball behind each."""
    # Points on one circle would leave the tetrahedra undecided.
    shaken = (points - wall.centre) / wall.extent
    spacing = tree_of(shaken).query(shaken, 2)[0][:, 1:]
    shaken += 1e-3 * spacing * np.random.default_rng(0).uniform(-1, 1, points.shape)
    around = 3 * np.vstack([np.eye(3), -np.eye(3)])
    try:
        delaunay = Delaunay(np.vstack([shaken, around]))
    except QhullError:
        raise MeshError("the points on the wall have no Delaunay triangulation") from None
    cells, planes = delaunay.simplices, delaunay.equations
    centres = -planes[:, :3] / (2 * delaunay.paraboloid_scale * planes[:, 3:4])
    centres = wall.centre + wall.extent * centres
    is_inside = (wall.values(centres) < 0) & (cells.max(axis=1) < len(points))
    cell, corner = np.nonzero(is_inside[:, None] & ~is_inside[delaunay.neighbors])
    faces = np.take_along_axis(cells[cell], (corner[:, None] + np.arange(1, 4)) % 4, axis=1)
    a, b, c = np.moveaxis(shaken[faces], 1, 0)
    is_turned = dots(np.cross(b - a, c - a), shaken[cells[cell, corner]] - a) > 0
    inner, outer = centres[cell], centres[delaunay.neighbors[cell, corner]]
    for _ in range(22):
        middle = (inner + outer) / 2
        is_within = (wall.values(middle) < 0)[:, None]
        inner, outer = np.where(is_within, middle, inner), np.where(is_within, outer, middle)
    poles = np.zeros(len(points))
    balls = lengths(centres[is_inside] - points[cells[is_inside, 0]])
    np.maximum.at(poles, cells[is_inside], balls[:, None])
    np.maximum.at(poles, faces, poles[faces].max(axis=1, keepdims=True))  # or a crease seems thin
    return np.where(is_turned[:, None], faces[:, ::-1], faces), inner, poles[faces].max(axis=1)


def _is_pinched(faces: Array) -> Array:
    """Which touch an edge of more than two faces, or a vertex that joins two sheets."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    _, numbers, counts = np.unique(edge_keys(faces), return_inverse=True, return_counts=True)
    is_bad = (counts[numbers.reshape(-1, 3)] != 2).any(axis=1)
    if is_bad.any():
        return np.asarray(is_bad)
    # Around a vertex, each corner leads to the one beyond its last side.
    own, after, before = (np.roll(faces, -i, axis=1).ravel().astype(np.int64) for i in range(3))
    size = own.max() + 1
    links = np.argsort(own * size + after), np.argsort(own * size + before)
    graph = sparse.coo_array((np.ones(own.size, bool), links), (own.size,) * 2)
    fans = connected_components(graph, directed=False)[1]
    fans_at = np.bincount(own[np.unique(fans, return_index=True)[1]], minlength=size)
    return np.asarray((fans_at[faces] > 1).any(axis=1))


def _relaxed(wall: Wall, points: Array, faces: Array, fixed: Array | slice) -> Array:
    """Each moves towards the middle of its triangles."""
    middles = points[faces].mean(axis=1)
    sums = np.column_stack(
        [np.bincount(faces.ravel(), x.repeat(3), len(points)) for x in middles.T]
    )
    counts = np.bincount(faces.ravel(), minlength=len(points))[:, None]
    shifts = np.where(counts > 0, sums / np.maximum(counts, 1) - points, 0)
    normals = wall.normals(points)
    shifts -= normals * dots(shifts, normals)[:, None]
    shifts[fixed] = 0
    moved = wall.projected(points + shifts)
    is_sound = np.abs(wall.heights(moved)) < 1e-8 * wall.extent
    return np.where(is_sound[:, None], moved, points)


def triangles_on(
    wall: Wall, sizes: Sizes, least: float, first: Array, sag: float = _SAG
) -> Triangles:
    """Their sides are about as long as ``sizes`` says; less, to ``least``, where the wall bends."""
    points = np.vstack([first, _seeds(wall, sizes, least)])
    points = points[_spaced(points, np.minimum(least, 0.5 * sizes(points)))]
    relaxations = 3
    for _ in range(_ROUNDS):
        faces, crossings, thickness = _restricted(wall, points)
        if len(faces) > MOST_TRIANGLES:
            raise TooLargeError(f"the wall would need over {MOST_TRIANGLES:,} triangles: smooth it")
        if not len(faces):
            break
        corners = points[faces]
        radii = lengths(corners[:, 0] - crossings)
        shortest = lengths(corners - np.roll(corners, 1, axis=1)).min(axis=1)
        normals = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
        tilt = dots(wall.normals(points)[faces], normals[:, None]).min(axis=1)
        is_bent = np.abs(dots(crossings - corners[:, 0], normals)) > sag * radii
        is_bad = (radii > _RADIUS * sizes(crossings)) | (radii > _THINNEST * shortest)
        is_bad |= ((is_bent | (tilt < 0.6)) & (radii > least)) | (
            (tilt < 0.2) & (radii > least / 4)
        )
        is_bad |= (radii > _IN_A_NECK * thickness) & (radii > least / 4)
        is_bad |= _is_pinched(faces)
        if relaxations and is_bad.mean() < 0.03:
            relaxations -= 1
            points = _relaxed(wall, points, faces, slice(len(first)))
        elif is_bad.any():
            rows = np.flatnonzero(is_bad)[np.argsort(-radii[is_bad], kind="stable")]
            rows = rows[_spaced(crossings[rows], radii[rows])]
            points = np.vstack([points, wall.projected(crossings[rows])])
        else:
            used, numbers = np.unique(faces, return_inverse=True)
            return Triangles(points[used], numbers.reshape(-1, 3))
    raise MeshError("the wall has details that its triangles cannot follow: smooth it more")


def onto_rims(solid: Solid, points: Array) -> Array:
    """By Newton's method, to where the wall meets the sphere about the nearest exit."""
    number = solid.nearest(points)[0]
    for _ in range(6):
        apart = points - solid.centres[number]
        directions = np.stack([solid.wall.normals(points), unit(apart)], axis=1)
        misses = np.column_stack([solid.wall.heights(points), lengths(apart) - solid.radii[number]])
        step = (np.linalg.pinv(directions, 0.03) @ misses[:, :, None])[:, :, 0]
        limit = 0.2 * np.minimum(solid.radii[number], solid.wall.radius)
        points = points - step / np.maximum(lengths(step) / limit, 1)[:, None]
    return points


def cut_at_rims(solid: Solid, surface: Triangles) -> tuple[Triangles, Array]:
    """With edges along each exit's rim; and each face's exit, or 0."""
    points, faces = surface.points.copy(), surface.faces
    beyond = solid.nearest(points)[1]

    def crossed() -> tuple[Array, Array, Array]:
        """The edges, from their end that is nearer the rim; how far along, and where."""
        edges = edges_of(faces)
        edges = edges[beyond[edges].prod(axis=1) < 0]
        edges = np.take_along_axis(edges, np.argsort(np.abs(beyond[edges]), axis=1), axis=1)
        shares = beyond[edges[:, 0]] / -np.diff(beyond[edges])[:, 0]
        places = points[edges[:, 0]] + shares[:, None] * np.diff(points[edges], axis=1)[:, 0]
        return edges, shares, onto_rims(solid, places)

    edges, shares, _ = crossed()
    for vertex in dict.fromkeys(edges[np.argsort(shares), 0][np.sort(shares) < _SNAP].tolist()):
        own = faces[(faces == vertex).any(axis=1)]
        if np.all(np.count_nonzero(beyond[own], axis=1) > 1):  # or a face would lie along the rim
            points[vertex] = onto_rims(solid, points[vertex, None])
            beyond[vertex] = 0
    edges, _, places = crossed()
    faces, _ = split(faces, np.zeros(len(faces)), edges, len(points))
    beyond = np.append(beyond, np.zeros(len(edges)))
    points = np.vstack([points, places])
    exits = (solid.nearest(points[faces].mean(axis=1))[0] + 1) * (beyond[faces].sum(axis=1) < 0)
    is_near = np.isin(np.arange(len(points)), faces[(beyond[faces] == 0).any(axis=1)])
    for _ in range(3):  # the cut leaves thin faces, which the rim's bend would fold
        points = _relaxed(solid.wall, points, faces, (beyond == 0) | ~is_near)
    return Triangles(points, faces), exits
