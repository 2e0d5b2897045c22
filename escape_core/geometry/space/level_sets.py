"""A smooth, closed wall, as the zeros of a function that is negative inside."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from escape_core.geometry.caps import tree_of
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache

_LEAST_SQUARE = 0.12  # of the cosine at which a line of the grid must meet the wall
_ACROSS = 24  # lines of the grid through an ellipsoid


def lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def dots(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", first, second))


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(lengths(vectors), 1e-300)[..., None])


class Field(NamedTuple):
    value: Array  # [point]
    gradient: Array  # [point, 3]
    hessian: Array  # [point, 3, 3]


@dataclass(frozen=True, eq=False)
class Samples:
    """A quadrature rule over a wall."""

    points: Array
    normals: Array  # outward
    weights: Array

    @cached_property
    def tree(self) -> Any:
        return tree_of(self.points)


class Wall(ABC):
    """Its function is known on a grid, whose index i lies at ``origin + i @ steps``."""

    # Of a surface that was smoothed only for the solver's sake: what the wall stands for.
    original: Samples | None = None

    def __init__(self, origin: Array, steps: Array) -> None:
        self.origin = origin
        self.steps = steps
        self._to_grid = np.linalg.inv(steps)
        self._samples = Cache(3)

    @abstractmethod
    def _in_grid(self, indices: Array) -> Field:
        """With derivatives by the indices."""

    @abstractmethod
    def _at_nodes(self) -> Array:
        """The values on the whole grid, which are positive at its edge."""

    def field(self, points: Array) -> Field:
        value, gradient, hessian = self._in_grid((points - self.origin) @ self._to_grid)
        return Field(value, gradient @ self._to_grid.T, self._to_grid @ hessian @ self._to_grid.T)

    def values(self, points: Array) -> Array:
        return self._in_grid((points - self.origin) @ self._to_grid).value

    def normals(self, points: Array) -> Array:
        return unit(self.field(points).gradient)

    def heights(self, points: Array) -> Array:
        """Above the wall, of points that lie close to it."""
        value, gradient, _ = self.field(points)
        return np.asarray(value / np.maximum(lengths(gradient), 1e-300))

    def curvatures(self, points: Array) -> tuple[Array, Array]:
        """Half the sum and half the difference of the principal ones; 1 and 0 on the unit ball."""
        _, gradient, hessian = self.field(points)
        normals = unit(gradient)
        along = np.eye(3) - normals[:, :, None] * normals[:, None]
        shape = along @ hessian @ along / lengths(gradient)[:, None, None]
        mean = np.trace(shape, axis1=1, axis2=2) / 2
        return mean, np.sqrt(np.maximum(np.sum(shape**2, axis=(1, 2)) / 2 - mean**2, 0))

    def projected(self, points: Array) -> Array:
        """By Newton's method, for points that lie close to it."""
        indices = (points - self.origin) @ self._to_grid
        metric = self._to_grid.T @ self._to_grid
        for _ in range(5):
            value, gradient, _ = self._in_grid(indices)
            direction = gradient @ metric
            step = direction * (value / np.maximum(dots(direction, gradient), 1e-300))[:, None]
            indices = indices - step / np.maximum(lengths(step), 1)[:, None]
        return np.asarray(self.origin + indices @ self.steps)

    def nearest(self, points: Array) -> Array:
        """The wall's points that lie nearest to any points."""
        samples = self.samples()
        feet = samples.points[samples.tree.query(points)[1]]
        for _ in range(8):
            apart, normals = points - feet, self.normals(feet)
            mean, difference = self.curvatures(feet)
            height = dots(apart, normals)
            damping = np.maximum(1 + height * mean + np.abs(height) * difference, 0.5)
            step = (apart - height[:, None] * normals) / damping[:, None]
            feet = self.projected(
                feet + step / np.maximum(lengths(step @ self._to_grid), 1)[:, None]
            )
        return np.asarray(feet)

    def depths(self, points: Array) -> Array:
        """The distance from the wall; negative outside."""
        return np.asarray(-np.sign(self.values(points)) * lengths(points - self.nearest(points)))

    def _crossings(self, nodes: Array, axis: int, division: int) -> tuple[Array, Array]:
        """Where the lines along one axis meet the wall, as indices; and the gradient there."""
        first = np.argwhere(np.diff(nodes < 0, axis=axis))
        along = np.eye(3, dtype=int)[axis]
        before, after = nodes[*first.T], nodes[*(first + along).T]
        # A spline's slope ripples from node to node, and is right on average a quarter of the way.
        offsets = (np.arange(division) + 0.75) / division - 0.5
        shifts = np.insert(list(product(offsets, repeat=2)), axis, 0, axis=1)
        indices = first + np.outer(before / (before - after), along)
        indices = (indices[:, None] + shifts).reshape(-1, 3)
        for _ in range(7):
            value, gradient, _ = self._in_grid(indices)
            slope = np.where(gradient[:, axis], gradient[:, axis], 1e-300)
            indices[:, axis] -= (step := np.clip(value / slope, -0.7, 0.7))
        is_found = np.abs(step) < 1e-3
        return indices[is_found], gradient[is_found]

    def _sampled(self, division: int) -> Samples:
        """Each family of lines takes, smoothly, the part of the wall that it meets steeply."""
        nodes = self._at_nodes()
        parts = []
        for axis in range(3):
            indices, gradient = self._crossings(nodes, axis, division)
            shares = np.maximum(unit(gradient) ** 2 - _LEAST_SQUARE, 0) ** 3
            rows = shares[:, axis] > 0
            share = shares[rows, axis] / shares[rows].sum(axis=1)
            outward = gradient[rows] @ self._to_grid.T
            area = lengths(outward) / np.abs(gradient[rows, axis]) * abs(np.linalg.det(self.steps))
            parts.append(
                (
                    self.origin + indices[rows] @ self.steps,
                    unit(outward),
                    share * area / division**2,
                )
            )
        return Samples(*map(np.concatenate, zip(*parts, strict=True)))

    def samples(self, least: int = 10_000) -> Samples:
        """About so many, or more."""
        count = self._samples.get(1, lambda: self._sampled(1)).weights.size
        division = max(round(np.sqrt(least / max(count, 1)) + 0.3), 1)
        return self._samples.get(division, lambda: self._sampled(division))

    @cached_property
    def area(self) -> float:
        return float(self.samples().weights.sum())

    @cached_property
    def centre(self) -> Array:
        samples = self.samples()
        return np.asarray(samples.weights @ samples.points / samples.weights.sum())

    @cached_property
    def volume(self) -> float:
        samples = self.samples()
        return float(samples.weights @ dots(samples.points - self.centre, samples.normals) / 3)

    @cached_property
    def extent(self) -> float:
        return float(2 * lengths(self.samples().points - self.centre).max())

    @property
    def radius(self) -> float:
        """That of a ball, but less if the body is flat or long."""
        return float(min(np.sqrt(self.area / (4 * np.pi)), 4.5 * self.volume / self.area))

    @cached_property
    def lowest(self) -> Array:
        return np.asarray(self.nearest(self.centre - np.array([[0, 0, 1e6 * self.extent]]))[0])


class Quadric(Wall):
    """An ellipsoid whose semi-axes lie along x, y and z."""

    def __init__(self, axes: Array, centre: Array | float = 0.0) -> None:
        self.axes = axes
        step = axes / (_ACROSS / 2 - 0.3)
        super().__init__(centre - (_ACROSS / 2 + 0.5) * step, np.diag(step))
        vars(self).update(centre=centre + np.zeros(3), extent=2 * float(axes.max()))
        vars(self).update(volume=4 * np.pi / 3 * float(axes.prod()))
        vars(self).update(lowest=self.centre - axes * [0, 0, 1])

    @cached_property
    def area(self) -> float:
        from scipy.special import elliprg

        return float(3 * self.volume * elliprg(*self.axes**-2.0))

    def _in_grid(self, indices: Array) -> Field:
        apart = indices - (_ACROSS / 2 + 0.5)
        distance, outward = np.maximum(lengths(apart), 1e-9), unit(apart)
        hessian = (np.eye(3) - outward[:, :, None] * outward[:, None]) / distance[:, None, None]
        return Field(distance - (_ACROSS / 2 - 0.3), outward, hessian)

    def _at_nodes(self) -> Array:
        shape = (_ACROSS + 2,) * 3
        return self._in_grid(np.indices(shape).reshape(3, -1).T).value.reshape(shape)


class Spline(Wall):
    """A cubic B-spline with these coefficients, at the level that encloses a given volume."""

    def __init__(self, coefficients: Array, origin: Array, steps: Array, volume: float) -> None:
        """They rise from about -1 inside to 0 outside."""
        super().__init__(origin, steps)
        self._coefficients = np.ascontiguousarray(coefficients, float)
        self._level = -0.5
        for _ in range(6):
            samples = self.samples()
            if not samples.weights.size:
                break
            excess = self.volume - volume
            if abs(excess) < 1e-6 * volume:
                break
            rate = samples.weights @ (1 / lengths(self.field(samples.points).gradient))
            self._level = float(np.clip(self._level - excess / rate, -0.9, -0.05))
            self._samples = Cache(3)
            del self.volume, self.centre

    def _in_grid(self, indices: Array) -> Field:
        from escape_core.geometry.space.splines import evaluate

        value, gradient, hessian = evaluate(
            self._coefficients, np.ascontiguousarray(indices, float)
        )
        return Field(value - self._level, gradient, hessian)

    @cached_property
    def _nodes(self) -> Array:
        from scipy.ndimage import correlate1d

        values = self._coefficients
        for axis in range(3):
            values = correlate1d(values, np.array([1, 4, 1]) / 6, axis)
        return values.astype(np.float32)

    def _at_nodes(self) -> Array:
        return self._nodes - np.float32(self._level)

    def count_parts(self) -> int:
        from scipy.ndimage import label

        return int(label(self._at_nodes() < 0, np.ones((3, 3, 3)))[1])
