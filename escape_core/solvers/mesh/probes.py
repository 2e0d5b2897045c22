"""Point location in a curved mesh, by Newton's method. NGSolve's own needs straight elements."""

from typing import Any

import ngsolve as ng
import numpy as np
from scipy.spatial import KDTree

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.solvers.mesh.mesher import MeshError

_TRIANGLE = [
    (1 / 3, 1 / 3),
    (0.1, 0.1),
    (0.8, 0.1),
    (0.1, 0.8),
    (0.45, 0.1),
    (0.1, 0.45),
    (0.45, 0.45),
]
_SQUARE = [(0.5, 0.5), (0.1, 0.1), (0.9, 0.1), (0.1, 0.9), (0.9, 0.9), (0.5, 0.1), (0.5, 0.9)]
_TETRAHEDRON = [(0.25, 0.25, 0.25), *(tuple(0.1 + 0.6 * x) for x in np.eye(4)[:, :3])]
_STEP = 1e-4  # in an element's own coordinates
_INSIDE = 1e-9
_JUST_OUTSIDE = 0.02  # as a point on the true wall may be, of a coarse mesh


def _rule(points: list[Any]) -> Any:
    return ng.IntegrationRule([(*each, 0)[:3] for each in points], [0] * len(points))


def _solved(columns: list[Array], right: Array) -> Array:
    """By Cramer's rule, which raises no error where an element is degenerate."""

    def determinant(a: Array, b: Array, c: Array | None = None) -> Array:
        if c is None:
            return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
        return np.asarray(np.sum(np.cross(a, b) * c, axis=1))

    replaced = ([*columns[:i], right, *columns[i + 1 :]] for i in range(len(columns)))
    return np.array([determinant(*each) for each in replaced]) / determinant(*columns)


class Locator:
    def __init__(self, mesh: Any, media: Array) -> None:
        """``media`` has that of each element. A point is sought only in its own medium."""
        self._mesh = mesh
        self._media = media
        self._trees = Cache()
        self._axes = "xyz"[: mesh.dim]
        rules = {ng.TRIG: _rule(_TRIANGLE), ng.QUAD: _rule(_SQUARE), ng.TET: _rule(_TETRAHEDRON)}
        self._samples = mesh.MapToAllElements(rules, ng.VOL)
        self._centres = self._samples[:: self._samples.size // mesh.ne]

    def points(self, places: Array) -> Array:
        """As [i, axis]."""
        return ng.CF((ng.x, ng.y, ng.z)[: len(self._axes)])(places)

    def discs(self) -> tuple[Array, Array, Array]:
        """For each element its centre, as a place and as a point; and a radius that covers it."""
        points = self.points(self._samples).reshape(self._centres.size, -1, len(self._axes))
        spread = np.linalg.norm(points - points[:, :1], axis=2).max(axis=1)
        return self._centres, points[:, 0], 2 * spread

    def media(self, places: Array) -> Array:
        return self._media[places["nr"]]

    def _newton(self, places: Array, targets: Array) -> Array:
        """Moves the places onto the targets. Returns how far outside its element each one ends."""
        for _ in range(7):
            here = self.points(places)
            slopes = []
            for axis in self._axes:
                moved = places.copy()
                moved[axis] += _STEP
                slopes.append((self.points(moved) - here) / _STEP)
            steps = np.nan_to_num(_solved(slopes, targets - here), nan=1.0)
            for axis, step in zip(self._axes, steps, strict=True):
                places[axis] = np.clip(places[axis] + step, -0.2, 1.2)
            if np.abs(steps).max() < 1e-12:
                break
        own = np.array([places[axis] for axis in self._axes])
        is_square = self._centres["x"][places["nr"]] == 0.5
        beyond = np.where(is_square, own.max(axis=0), own.sum(axis=0)) - 1
        unsettled = np.abs(steps).max(axis=0) - 1e-3  # rounding is that large in the least elements
        return np.max([*-own, beyond, unsettled], axis=0)

    def locate(self, points: Array, media: Array) -> tuple[Array, Array]:
        """Their places; and which lie in no element, and so have only a place near by."""
        places = np.repeat(self._samples[:1], len(points))
        outside = np.zeros(len(points))
        for medium in np.unique(media).tolist():
            own = media == medium
            places[own], outside[own] = self._places_in(points[own], medium)
        return places, outside > _JUST_OUTSIDE

    def places(self, points: Array, media: Array) -> Array:
        """A 3D mesh may cut a corner of its wall. Its solver flags the starts there."""
        places, is_missed = self.locate(points, media)
        if is_missed.any() and self._mesh.dim == 2:
            raise MeshError("a start lies in no element of the mesh")
        return places

    def _places_in(self, points: Array, medium: int) -> tuple[Array, Array]:
        samples = self._samples[self.media(self._samples) == medium]
        tree = self._trees.get(medium, lambda: KDTree(self.points(samples)))
        places = np.repeat(samples[:1], len(points))
        outside = np.full(len(points), np.inf)
        for count, enough in ((1, _INSIDE), (12, _INSIDE), (100, _INSIDE), (1500, _JUST_OUTSIDE)):
            rows = np.flatnonzero(outside > enough)
            if not rows.size:
                break
            ranks = np.arange(min(count, samples.size)) + 1
            near = tree.query(points[rows], ranks)[1]
            tried = samples[near.ravel()]
            misses = self._newton(tried, np.repeat(points[rows], ranks.size, axis=0))
            best = np.arange(rows.size) * ranks.size + misses.reshape(near.shape).argmin(axis=1)
            places[rows] = tried[best]
            outside[rows] = misses[best]
        return places, outside

    def towards_centres(self, places: Array, share: float) -> Array:
        moved = places.copy()
        for axis in self._axes:
            moved[axis] += share * (self._centres[axis][places["nr"]] - places[axis])
        return moved
