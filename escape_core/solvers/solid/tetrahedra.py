"""Straight tetrahedra for a plan: its surfaces are meshed here, and Netgen fills them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from escape_core.geometry.regions import Region
from escape_core.geometry.space.level_sets import Quadric, Wall, dots, lengths, unit
from escape_core.geometry.space.solid import Solid
from escape_core.numerics.arrays import Array
from escape_core.solvers.mesh.grading import Edge, medium_name
from escape_core.solvers.mesh.mesher import MeshError, TooLargeError, ask_mesher
from escape_core.solvers.solid.layout import Ball, Plan, round_media, squared_distance
from escape_core.solvers.solid.splitting import edge_keys, edges_of, split
from escape_core.solvers.solid.surface import Triangles, cut_at_rims, triangles_on

MOST_TETRAHEDRA = 60_000
_AT_A_RIM = 0.4  # of the exit's radius
_ON_A_BALL = 0.6  # of its radius
_GROWTH = 0.35  # of the size, with the distance
_LAYER = 0.25  # of the one before


@dataclass(frozen=True, eq=False)
class Tetrahedra:
    points: Array
    cells: Array
    media: Array  # of each cell
    faces: Array  # on the walls and the regions' edges
    parts: Array  # of each face: its index among the `edges`
    edges: list[Edge]
    walls: list[Wall]  # of each of those

    def with_split(self, edges: Array, share: float) -> "Tetrahedra":
        """That far from their first ends."""
        cells, media = split(self.cells, self.media, edges, len(self.points))
        faces, parts = split(self.faces, self.parts, edges, len(self.points))
        if len(cells) > MOST_TETRAHEDRA:
            raise TooLargeError(f"the mesh would need over {MOST_TETRAHEDRA:,} tetrahedra")
        points = np.vstack([self.points, [1 - share, share] @ self.points[edges]])
        return replace(self, points=points, cells=cells, media=media, faces=faces, parts=parts)

    def rims(self) -> Array:
        """The edges between an exit and the wall."""
        keys = [np.unique(edge_keys(self.faces[self.parts == x])) for x in np.unique(self.parts)]
        distinct, counts = np.unique(np.concatenate(keys), return_counts=True)
        return np.asarray(edges_of(self.faces)[counts > 1] if distinct.size else distinct)

    def netgen_mesh(self) -> Any:
        from netgen.meshing import FaceDescriptor, Mesh

        mesh = Mesh(dim=3)
        mesh.AddPoints(np.ascontiguousarray(self.points))
        for index, medium in enumerate(np.unique(self.media).tolist(), 1):
            mesh.SetMaterial(index, medium_name(medium))
            mesh.AddElements(3, index, self.cells[self.media == medium].astype(np.int32), base=0)
        for index, edge in enumerate(self.edges):
            mesh.Add(FaceDescriptor(surfnr=index + 1, domin=1, bc=index + 1))
            mesh.SetBCName(index, edge.name)
            mesh.AddElements(2, index + 1, self.faces[self.parts == index].astype(np.int32), base=0)
        return mesh


def exits_of(plan: Plan) -> Solid:
    exits = np.reshape(plan.exits, (-1, 4))
    return Solid(plan.wall, exits[:, :3], exits[:, 3], np.ones(len(exits)))


def _beside_balls(plan: Plan, points: Array, own: Ball | None = None) -> Array:
    """Sizes that let a surface pass the traps and the regions' edges."""
    sizes = np.full(len(points), np.inf)
    for ball in (each for each in (*plan.traps, *plan.regions) if each[3] and each != own):
        gap = np.abs(lengths(points - ball[:3]) - ball[3])
        radius = min(ball[3], own[3] if own else np.inf)
        sizes = np.minimum(sizes, 1.3 * np.sqrt(gap * radius) + _GROWTH * gap)
    return sizes


def _on_the_wall(plan: Plan, points: Array) -> Array:
    sizes = np.minimum(_beside_balls(plan, points), plan.size)
    exits = exits_of(plan)
    if not len(exits):
        return np.asarray(sizes)
    apart = points[:, None] - exits.centres
    radii = np.where(exits.radii > 0, exits.radii, np.inf)
    gaps = np.abs(lengths(apart) - radii)
    # Where the sphere about an exit only grazes the wall, the rim is a far smaller circle.
    sines = np.sqrt(
        1 - np.minimum(dots(unit(apart), plan.wall.normals(points)[:, None]) ** 2, 0.96)
    )
    at_rims = np.min(_AT_A_RIM * radii * sines + _GROWTH * gaps, axis=1)
    between = 1.2 * np.sort(gaps, axis=1)[:, :2].sum(axis=1) if len(exits) > 1 else np.inf
    return np.asarray(np.minimum(sizes, np.minimum(at_rims, between)))


def _on_a_ball(plan: Plan, ball: Ball) -> tuple[Wall, Triangles]:
    def sizes(points: Array) -> Array:
        gap = plan.wall.samples().tree.query(points)[0]
        if (is_near := gap < plan.size).any():
            gap[is_near] = np.abs(plan.wall.depths(points[is_near]))
        passing = np.minimum(
            1.3 * np.sqrt(gap * ball[3]) + _GROWTH * gap, _beside_balls(plan, points, ball)
        )
        return np.asarray(np.minimum(passing, min(_ON_A_BALL * ball[3], 0.4 * plan.wall.radius)))

    sphere = Quadric(np.full(3, ball[3]), np.array(ball[:3]))
    return sphere, triangles_on(sphere, sizes, 0.01 * ball[3], np.empty((0, 3)))


def _surfaces(plan: Plan, fineness: float) -> Iterator[tuple[Edge, Wall, Triangles, int, int]]:
    """Each part, with the media behind and before its faces; -1 is none. Parts may share points."""
    wall, exits = plan.wall, exits_of(plan)
    least = plan.detail * wall.radius * fineness
    surface = triangles_on(
        wall, lambda x: fineness * _on_the_wall(plan, x), least, exits.centres[exits.radii > 0]
    )
    ways = np.ones(len(surface.faces), int)
    if len(exits):
        surface, ways = cut_at_rims(exits, surface)
    for way in np.unique(ways).tolist():
        yield (
            Edge(way or None, 0, False),
            wall,
            replace(surface, faces=surface.faces[ways == way]),
            0,
            -1,
        )
    media = round_media(tuple(Region(x=x, y=y, z=z, radius=r) for x, y, z, r in plan.regions))
    for way, ball in enumerate(plan.traps, max(len(exits), 1) + 1):
        if ball[3]:
            medium = int(media.at(np.add(ball[:3], [[ball[3], 0, 0]]))[0])
            sphere, surface = _on_a_ball(plan, ball)
            yield (
                Edge(way, medium, False),
                sphere,
                replace(surface, faces=surface.faces[:, ::-1]),
                medium,
                -1,
            )
    for number, parent in media.parents.items():
        yield Edge(None, number, True), *_on_a_ball(plan, plan.regions[number - 1]), number, parent


def filled(plan: Plan, fineness: float) -> Tetrahedra:
    edges, walls, surfaces, behind, before = map(list, zip(*_surfaces(plan, fineness), strict=True))
    firsts: dict[int, int] = {}
    points = np.empty((0, 3))
    for surface in surfaces:
        if firsts.setdefault(id(surface.points), len(points)) == len(points):
            points = np.vstack([points, surface.points])
    faces = np.vstack([each.faces + firsts[id(each.points)] for each in surfaces])
    parts = np.repeat(np.arange(len(edges)), [len(each.faces) for each in surfaces])
    media = np.unique([-1, *behind])  # Netgen numbers them without gaps, and from 0 for none
    sides = np.searchsorted(media, np.column_stack([behind, before]))
    wall = plan.wall
    scaled = (points - wall.centre) / wall.radius
    every, cells, domains = ask_mesher("fill", scaled, faces, parts, sides, 0.6)
    every = wall.centre + wall.radius * every
    volumes = (
        np.abs(np.linalg.det(np.diff(every[cells], axis=1))) / 6 if len(cells) else np.zeros(1)
    )
    enclosed = np.linalg.det(points[faces[sides[parts, 1] == 0]] - wall.centre).sum() / 6
    # Where Netgen gives up, it returns a part of the mesh, and no error.
    is_kept = len(every) >= len(points) and np.allclose(
        every[: len(points)], points, 0, 1e-9 * wall.extent
    )
    if not (is_kept and abs(volumes.sum() / enclosed - 1) < 1e-7 and volumes.min() > 0):
        raise MeshError("the mesher could not fill the body")
    if len(cells) > MOST_TETRAHEDRA:
        raise TooLargeError(f"the mesh would need over {MOST_TETRAHEDRA:,} tetrahedra")
    return _with_room(Tetrahedra(every, cells, media[domains], faces, parts, edges, walls))


def _with_room(mesh: Tetrahedra) -> Tetrahedra:
    """A cell whose vertices all lie on the walls would fold when they bend. So it gets another."""
    edges = edges_of(mesh.cells[np.isin(mesh.cells, mesh.faces).all(axis=1)])
    edges = edges[~np.isin(edge_keys(edges)[:, 0], edge_keys(mesh.faces))]
    return mesh.with_split(edges, 0.5)


def refined(mesh: Tetrahedra, plan: Plan) -> Tetrahedra:
    """Bisected towards the spots, and then cut into ever thinner layers along the rims."""
    for spot in plan.spots:
        for _ in range(30):
            edges = edges_of(mesh.cells)
            sizes = lengths(np.diff(mesh.points[edges], axis=1)[:, 0])
            apart = np.sqrt(squared_distance(spot, *mesh.points[edges].mean(axis=1).T))
            wanted = 0.8 * spot.radius + 1.2 * np.maximum(apart - spot.radius, 0)
            if not (is_long := sizes > wanted).any():
                break
            is_long &= sizes > 0.7 * sizes[is_long].max()
            mesh = mesh.with_split(edges[is_long][np.argsort(-sizes[is_long])], 0.5)
    on_rim = np.unique(mesh.rims())
    for _ in range(plan.layers):
        edges = edges_of(mesh.cells)
        is_on = np.isin(edges, on_rim)
        edges = np.where(is_on[:, :1], edges, edges[:, ::-1])[is_on.sum(axis=1) == 1]
        mesh = mesh.with_split(edges, _LAYER)
    return mesh
