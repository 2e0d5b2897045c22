"""Curves in the plane, by the length along them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import Panels

Point = tuple[float, float]


class Curve(ABC):
    """Smooth from end to end."""

    is_straight: ClassVar[bool] = False

    @property
    @abstractmethod
    def length(self) -> float: ...

    @abstractmethod
    def at(self, along: Array) -> Array:
        """The points [i, (x, y)] at these lengths from the beginning."""

    @abstractmethod
    def tangent(self, along: Array) -> Array:
        """The unit vectors there."""

    def polyline(self, breaks: Array) -> Array:
        """As `at`, but inner points may lie a little along the curve from where they are meant."""
        return self.at(breaks)

    def between(self, starts: Array, stops: Array, shares: Array) -> Array:
        """Points [span, share, (x, y)] on spans of it, spaced as smoothly as can be."""
        along = starts[:, None] + (stops - starts)[:, None] * shares
        return self.at(along.ravel()).reshape(*along.shape, 2)

    def rule(self, start: float, stop: float) -> tuple[Array, Array]:
        """For integrals along it: points, and the displacement that each stands for."""
        panels = Panels(self.breaks(start, stop, 0.1), 6)
        return self.at(panels.points), self.tangent(panels.points) * panels.weights[:, None]

    @abstractmethod
    def breaks(self, start: float, stop: float, turn: float) -> Array:
        """Lengths from ``start`` to ``stop``, between which the curve turns by ``turn`` at most."""


@dataclass(frozen=True)
class Line(Curve):
    first: Point
    last: Point

    is_straight: ClassVar[bool] = True

    @property
    def length(self) -> float:
        return float(np.hypot(*np.subtract(self.last, self.first)))

    def at(self, along: Array) -> Array:
        share = along[:, None] / (self.length or 1)
        return (1 - share) * self.first + share * self.last

    def tangent(self, along: Array) -> Array:
        return np.tile(np.subtract(self.last, self.first) / self.length, (along.size, 1))

    def breaks(self, start: float, stop: float, turn: float) -> Array:
        return np.array([start, stop])


@dataclass(frozen=True)
class Arc(Curve):
    centre: Point
    radius: float
    first_angle: float
    last_angle: float

    @property
    def length(self) -> float:
        return self.radius * abs(self.last_angle - self.first_angle)

    def at(self, along: Array) -> Array:
        direction = np.sign(self.last_angle - self.first_angle)
        angles = self.first_angle + direction * along / self.radius
        return self.radius * np.column_stack([np.cos(angles), np.sin(angles)]) + self.centre

    def tangent(self, along: Array) -> Array:
        x, y = (self.at(along) - self.centre).T / self.radius
        return np.sign(self.last_angle - self.first_angle) * np.column_stack([-y, x])

    def breaks(self, start: float, stop: float, turn: float) -> Array:
        return np.linspace(start, stop, int((stop - start) / self.radius / turn) + 2)
