"""Integrals over a flat spot whose edge runs through elements, by Saye's method.

Each element is a unit square, with one side collapsed for a triangle. It is quartered until the
edge is a graph over one side of each cell, and then Gauss's rule runs along lines up to the edge.
The result is moved onto the element's own Gauss nodes, so that all cells share their functions.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from escape_core.geometry.boundary import Boundary
from escape_core.geometry.spots import Spot, centre_of, squared_distance
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.solvers.mesh.probes import Locator
from escape_core.solvers.mesh.space import Space

_DEEPEST = 24
_STEEPNESS = 0.6  # the least slope across a cell, over the greatest
_LOOKS = np.linspace(0, 1, 5)
_BISECTIONS = 44
_SHAPES = Cache(64)


@cache
def _rule(count: int) -> tuple[Array, Array, Array]:
    """Gauss's on [0, 1], and the matrix from values at its nodes to a Legendre series."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2, np.linalg.inv(legendre.legvander(nodes, count - 1))


def _terms(x: Array, count: int) -> Array:
    return legendre.legvander(2 * x - 1, count - 1)


def _along(series: Array, x: Array) -> Array:
    """Each series[..., term] at its own x[...]."""
    return legendre.legval(2 * x - 1, np.moveaxis(series, -1, 0), tensor=False)


def _slope(series: Array, axis: int) -> Array:
    slope = 2 * legendre.legder(series, axis=axis)
    return np.insert(slope, slope.shape[axis], 0, axis=axis)


def _crossing(series: Array, low: Array, high: Array) -> Array:
    """Where each changes its sign between low and high; or else ``high``."""
    sign = _along(series, low) > 0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_before = (_along(series, middle) > 0) == sign
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return (low + high) / 2


def _graph_moments(series: Array, corner: Array, size: float) -> Array:
    """Of the part of each cell in which series[cell, i, j] < 0, which is monotonic along j."""
    count = series.shape[1]
    nodes, weights, _ = _rule(count + 4)
    low, high = corner[:, :1] + np.zeros(2), corner[:, :1] + np.full(2, size)
    faces = np.einsum("cij,cfj->cfi", series, _terms(corner[:, 1:] + [0, size], count))
    turn = _crossing(_slope(faces, 2), low, high)
    crossings = [_crossing(faces, low, turn), _crossing(faces, turn, high)]
    breaks = np.sort(np.hstack([low[:, :1], *crossings, high[:, :1]]), axis=1)
    cell, panel = np.nonzero(np.diff(breaks) > 1e-12 * size)
    widths = np.diff(breaks)[cell, panel, None]
    across = _terms(breaks[cell, panel, None] + widths * nodes, count)  # [panel, line, i]
    lines = across @ series[cell]
    bottom = corner[cell, 1:] + np.zeros(nodes.size)
    edge = _crossing(lines, bottom, bottom + size)
    ends = np.where(_along(lines, bottom) < 0, [bottom, edge], [edge, bottom + size])
    integrals = _integrals(ends[0], ends[1], count)
    moments = np.zeros(series.shape)
    np.add.at(moments, cell, np.einsum("pl,pli,plj->pij", widths * weights, across, integrals))
    return moments


def _integrals(low: Array, high: Array, count: int) -> Array:
    antiderivatives = legendre.legint(np.eye(count)) / 2
    return (_terms(high, count + 1) - _terms(low, count + 1)) @ antiderivatives


def _moments(series: Array) -> Array:
    """The Legendre moments [element, i, j] of the part in which its series is negative."""
    count = series.shape[1]
    moments = np.zeros(series.shape)
    forms = np.stack([series, _slope(series, 1), _slope(series, 2)], axis=1)
    owner = np.arange(len(series))
    corner = np.zeros((owner.size, 2))
    for depth in range(_DEEPEST):
        size = 0.5**depth
        first, second = (_terms(corner[:, [k]] + size * _LOOKS, count)[:, None] for k in (0, 1))
        looks = (first @ forms[owner] @ np.swapaxes(second, 2, 3)).reshape(owner.size, 3, -1)
        values, slopes = looks[:, 0], looks[:, 1:]
        greatest = np.abs(slopes).max(axis=2)
        is_clear = np.abs(values).min(axis=1) > size / 6 * greatest.sum(axis=1)
        is_clear &= np.ptp(np.sign(values), axis=1) == 0
        full = np.flatnonzero(is_clear & (values[:, 0] < 0))
        sides = [_integrals(corner[full, k], corner[full, k] + size, count) for k in (0, 1)]
        np.add.at(moments, owner[full], sides[0][:, :, None] * sides[1][:, None])
        least = np.maximum(slopes.min(axis=2), -slopes.max(axis=2))
        is_graph = ~is_clear & (least.max(axis=1) > _STEEPNESS * greatest.max(axis=1))
        for axis, turn in enumerate(((0, 2, 1), (0, 1, 2))):
            if (rows := np.flatnonzero(is_graph & (least.argmax(axis=1) == axis))).size:
                turned = series[owner[rows]].transpose(turn), corner[rows, :: 2 * axis - 1]
                np.add.at(moments, owner[rows], _graph_moments(*turned, size).transpose(turn))
        is_open = ~is_clear & ~is_graph
        quarters = size / 2 * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        owner = np.repeat(owner[is_open], 4)
        corner = (corner[is_open, None] + quarters).reshape(-1, 2)
        if not owner.size:
            break
    return moments


@dataclass(frozen=True)
class SpotRule:
    """A rule for the spot's part of each element that it reaches."""

    space: Space
    places: Array  # [element, node]
    weights: Array

    @classmethod
    def of(
        cls, space: Space, locator: Locator, boundary: Boundary, spot: Spot, order: int
    ) -> "SpotRule":
        centres, middles, radii = locator.discs()
        if period := boundary.period:
            shifts = period * np.round((middles[:, 0] - centre_of(spot, boundary)[0]) / period)
        else:
            shifts = np.zeros(len(middles))
        apart = np.sqrt(squared_distance(spot, boundary, middles[:, 0] - shifts, middles[:, 1]))
        is_near = apart < spot.radius + radii
        nodes, _, to_series = _rule(order + 3)
        places = np.repeat(centres[is_near], nodes.size**2).reshape(-1, nodes.size, nodes.size)
        is_triangle = (places["x"] != 0.5)[:, :1, :1]
        places["x"] = nodes[:, None] * (1 - is_triangle * nodes)
        places["y"] = nodes
        x, y = locator.points(places.ravel()).T.reshape(2, *places.shape)
        level = (
            squared_distance(spot, boundary, x - shifts[is_near, None, None], y) - spot.radius**2
        )
        shares = to_series.T @ _moments(to_series @ level @ to_series.T) @ to_series
        derivative = _terms(nodes, nodes.size) @ _slope(to_series, 0)
        jacobian = (derivative @ x) * (y @ derivative.T) - (derivative @ y) * (x @ derivative.T)
        shares = (shares * np.abs(jacobian)).reshape(len(places), -1)
        is_reached = shares.any(axis=1)
        return cls(space, places.reshape(shares.shape)[is_reached], shares[is_reached])

    def tested(self, coefficient: Any) -> Array:
        """Its integral against each function of the space."""
        load = np.zeros(self.space.size)
        values = coefficient(self.places.ravel()).reshape(self.places.shape) * self.weights
        for places, weighted in zip(self.places, values, strict=True):
            element, unknowns = self.space.element(places["nr"][0])
            load[unknowns] += weighted @ _shapes(element, places)
        return load


def _shapes(element: Any, places: Array) -> Array:
    """As [node, function]. They depend only on the order of the element's vertices."""
    nodes = list(zip(places["x"].tolist(), places["y"].tolist(), strict=True))
    key = element.CalcShape(0.21, 0.34).NumPy().tobytes(), len(nodes)
    return _SHAPES.get(key, lambda: np.array([element.CalcShape(*x).NumPy().copy() for x in nodes]))
