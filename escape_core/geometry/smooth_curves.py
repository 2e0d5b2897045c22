"""Curves whose length is an integral: an ellipse, and a polygon under a Gaussian."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtr

from escape_core.geometry.curves import Curve, Point
from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import Panels, gauss
from escape_core.numerics.rows import pieces

_PANEL_TURN = 0.1  # radians; the speed is then smooth enough for a short Gauss rule
_MOST_HALVINGS = 24  # of a panel; at a cusp they would never end
_REACH = 8.5  # standard deviations, past which a Gaussian is below rounding


def _turns(velocity: Array) -> Array:
    """The angles between neighbouring rows of [i, (x, y)]."""
    direction = velocity @ [1, 1j]
    return np.abs(np.angle(direction[1:] * direction[:-1].conj()))


class Parametric(Curve):
    """Given in a parameter u, in which it is smoother than in its length."""

    @abstractmethod
    def position(self, u: Array) -> Array: ...

    @abstractmethod
    def velocity(self, u: Array) -> Array: ...

    @abstractmethod
    def first_knots(self) -> Array:
        """Values of u, from end to end, close enough to miss no bend."""

    @property
    def longest_step(self) -> float:
        """In u, that skips no feature, however slight."""
        return np.inf

    @property
    def knots(self) -> Array:
        """Values of u, between which the direction and the speed hardly change."""
        return self._table[0]

    def _lengths(self, first: Array, last: Array) -> Array:
        nodes, weights = gauss(6)
        half = (last - first) / 2
        u = (first + half)[:, None] + np.outer(half, nodes)
        speeds = np.hypot(*self.velocity(u.ravel()).T).reshape(u.shape)
        return half * (speeds @ weights)

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """Knots in u, with the length and the total turning up to each."""
        knots = self.first_knots()
        velocity = self.velocity(knots)
        for _ in range(_MOST_HALVINGS):
            speeds = np.hypot(*velocity.T)
            speeds_up = np.abs(np.diff(speeds)) > _PANEL_TURN * speeds[1:]
            coarse = np.flatnonzero((_turns(velocity) > _PANEL_TURN) | speeds_up)
            if not coarse.size:
                break
            middles = (knots[coarse] + knots[coarse + 1]) / 2
            knots = np.insert(knots, coarse + 1, middles)
            velocity = np.insert(velocity, coarse + 1, self.velocity(middles), axis=0)
        lengths = np.cumsum(self._lengths(knots[:-1], knots[1:]))
        return knots, np.append(0, lengths), np.append(0, np.cumsum(_turns(velocity)))

    @property
    def length(self) -> float:
        return float(self._table[1][-1])

    def parameter(self, along: Array) -> Array:
        knots, lengths, _ = self._table
        panel = np.clip(np.searchsorted(lengths, along, "right") - 1, 0, knots.size - 2)
        u = np.interp(along, lengths, knots)
        for _ in range(3):  # Newton's method, from within a per cent
            excess = lengths[panel] + self._lengths(knots[panel], u) - along
            speed = np.hypot(*self.velocity(u).T)
            u = np.clip(u - excess / (speed + 1e-300), knots[panel], knots[panel + 1])
        return u

    def at(self, along: Array) -> Array:
        return self.position(self.parameter(along))

    def polyline(self, breaks: Array) -> Array:
        knots, lengths, _ = self._table
        u = np.interp(breaks, lengths, knots)
        u[[0, -1]] = self.parameter(breaks[[0, -1]])
        return self.position(u)

    def tangent(self, along: Array) -> Array:
        velocity = self.velocity(self.parameter(along))
        return velocity / np.hypot(*velocity.T)[:, None]

    def between(self, starts: Array, stops: Array, shares: Array) -> Array:
        distinct, index = np.unique([starts, stops], return_inverse=True)
        first, last = self.parameter(distinct)[index.reshape(2, -1)]
        u = first[:, None] + (last - first)[:, None] * shares
        return self.position(u.ravel()).reshape(*u.shape, 2)

    def rule(self, start: float, stop: float) -> tuple[Array, Array]:
        ends = self.parameter(np.array([start, stop]))
        panels = Panels(np.unique(np.clip(self.knots, *ends)), 6)
        return self.position(panels.points), self.velocity(panels.points) * panels.weights[:, None]

    def breaks(self, start: float, stop: float, turn: float) -> Array:
        _, lengths, turning = self._table
        effort = turning / turn + 1e-3 * lengths / lengths[-1]  # rises on a straight part too
        first, last = np.interp([start, stop], lengths, effort)
        inner = np.linspace(first, last, int(last - first) + 2)[1:-1]
        return np.concatenate([[start], np.interp(inner, effort, lengths), [stop]])


@dataclass(frozen=True)
class EllipseArc(Parametric):
    """(cos u, aspect × sin u), for u from ``first`` to ``last``."""

    aspect: float
    first: float = 0.0
    last: float = 2 * np.pi

    def _angles(self, u: Array) -> Array:
        return self.first + (self.last - self.first) * u

    def position(self, u: Array) -> Array:
        return np.column_stack([np.cos(self._angles(u)), self.aspect * np.sin(self._angles(u))])

    def velocity(self, u: Array) -> Array:
        turned = np.column_stack([-np.sin(self._angles(u)), self.aspect * np.cos(self._angles(u))])
        return (self.last - self.first) * turned

    def first_knots(self) -> Array:
        return np.linspace(0, 1, 65)


@dataclass(frozen=True, eq=False)
class Smoothed(Parametric):
    """A closed polygon, convolved with a Gaussian along its own length, which is u.

    The polygon's second derivative is a sum of kinks, so the convolution is a short sum too.
    """

    vertices: Array  # [i, (x, y)], without repeats
    width: float
    share: float = 1.0  # of the polygon that this curve covers

    @cached_property
    def _unrolled(self) -> tuple[Array, Array, Array, float]:
        """u, the vertex and the direction after it, for enough laps; and the length of one."""
        sides = np.roll(self.vertices, -1, axis=0) - self.vertices
        lengths = np.hypot(*sides.T)
        lap = float(lengths.sum())
        extra = int(_REACH * self.width / lap) + 1
        laps = np.arange(-extra, extra + 1)
        u = (lap * laps[:, None] + np.append(0, np.cumsum(lengths[:-1]))).ravel()
        repeats = (laps.size, 1)
        return u, np.tile(self.vertices, repeats), np.tile(sides / lengths[:, None], repeats), lap

    @property
    def longest_step(self) -> float:
        return self.width

    def _convolved(self, u: Array, *, derivative: bool) -> Array:
        corners, vertices, directions, _ = self._unrolled
        kinks = directions - np.roll(directions, 1, axis=0)
        side = np.searchsorted(corners, u, "right") - 1
        result = directions[side]
        if not derivative:
            result = vertices[side] + (u - corners[side])[:, None] * result
        first, last = np.searchsorted(corners, u + _REACH * self.width * np.array([[-1], [1]]))
        count = int(np.max(last - first, initial=0))
        for some in pieces(u.size, 2**18 // max(count, 1)):
            near = np.minimum(first[some, None] + np.arange(count), corners.size - 1)
            z = np.abs(u[some, None] - corners[near]) / self.width
            if derivative:
                weights = np.where(near <= side[some, None], -1, 1) * ndtr(-z)
            else:
                weights = self.width * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))
            result[some] += np.einsum("ij,ijk->ik", weights, kinks[near])
        return result

    def position(self, u: Array) -> Array:
        return self._convolved(u, derivative=False)

    def velocity(self, u: Array) -> Array:
        return self._convolved(u, derivative=True)

    def first_knots(self) -> Array:
        corners, _, _, lap = self._unrolled
        end = self.share * lap
        step = self.width / 1.5
        around = np.round(corners / step)[:, None] + np.arange(-13, 14)
        knots = np.unique(around) * step
        return np.concatenate([[0], knots[(knots > 0) & (knots < end - step / 4)], [end]])


@lru_cache(maxsize=64)
def ellipse_arc(aspect: float, first: float = 0.0, last: float = 2 * np.pi) -> EllipseArc:
    return EllipseArc(aspect, first, last)


@lru_cache(maxsize=16)
def smoothed(vertices: tuple[Point, ...], width: float, share: float = 1.0) -> Smoothed:
    return Smoothed(np.array(vertices), width, share)
