"""A spot that is bleached, activated or watched."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from escape_core.geometry.boundary import Boundary, Loop, Piece
from escape_core.geometry.curves import Arc, Curve, Line, Point
from escape_core.geometry.enclosure import LEAST_GAP, enclosure_of
from escape_core.geometry.parameters import PARAMETERS, PROFILES
from escape_core.numerics.arguments import real
from escape_core.numerics.arrays import Array

SMALLEST = 1e-4  # of the shape's extent
OUTSIDE = "the spot lies outside the domain"
TOO_SMALL = f"the spot's radius must be at least {SMALLEST:g} of the shape's width"


def _crossings(ring: Array, points: Array) -> Array:
    """How often a polygon crosses the ray from each point to the right."""
    (x, y), (x1, y1), (x2, y2) = points.T[:, :, None], ring.T, np.roll(ring, -1, axis=0).T
    is_left = ((x2 - x1) * (y - y1) - (y2 - y1) * (x - x1)) * (y2 - y1) > 0
    return np.sum(((y1 > y) != (y2 > y)) & is_left, axis=1)


@dataclass(frozen=True, kw_only=True)
class Spot:
    """A disk or ball in which particles start or are counted. It is clipped to the domain.

    Parameters
    ----------
    radius
        For a Gaussian spot, that at which its weight has fallen to exp(-2).
    x, y, z
        Its centre. In a `Shell`, a `Cylinder` or a `Revolved` it lies on the axis.
    profile
        ``"flat"``, or ``"gaussian"`` for the weight exp(-2 distance² / radius²).
    column
        Whether it ignores z, as a laser beam through a cell does.

    Examples
    --------
    >>> from escape_core import Disk, Spot, solve
    >>> print(f"{solve(Disk(eps=0)).recovery(0.01, start=Spot(radius=0.2)):.4f}")
    0.5238
    """

    radius: float
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    profile: str = "flat"
    column: bool = False

    def __post_init__(self) -> None:
        for name in ("radius", *"xyz"):
            vars(self)[name] = value = real(name, getattr(self, name))
            for is_wrong, message in PARAMETERS[f"spot_{name}"].rules():
                if is_wrong(value):
                    raise ValueError(message.replace("spot_", "a spot's "))
        if self.profile not in PROFILES:
            raise ValueError(f"profile must be 'flat' or 'gaussian', not {self.profile!r}")


def centre_of(spot: Spot, boundary: Boundary) -> Point:
    """In that boundary's plane."""
    if boundary.is_revolved:
        return 0.0, spot.z
    return spot.x % boundary.period if boundary.period else spot.x, spot.y


def squared_distance(spot: Spot, boundary: Boundary, x: Any, y: Any) -> Any:
    """From its centre. In a channel, x must be taken within half a period of that."""
    centre = centre_of(spot, boundary)
    ignores_height = spot.column and boundary.is_revolved
    return (x - centre[0]) ** 2 + (0.0 if ignores_height else 1.0) * (y - centre[1]) ** 2


def weights_of(spot: Spot, boundary: Boundary, points: Array) -> Array:
    """At points [..., (x, y)]. Its edge belongs to it."""
    x, y = np.moveaxis(points, -1, 0)
    if period := boundary.period:
        x = x - period * np.round((x - centre_of(spot, boundary)[0]) / period)
    squares = squared_distance(spot, boundary, x, y) / spot.radius**2
    return np.exp(-2 * squares) if spot.profile == "gaussian" else 1.0 * (squares <= 1 + 1e-12)


def _edge(spot: Spot, boundary: Boundary) -> Loop:
    """To draw: the parts of it that lie in the domain."""
    centre = centre_of(spot, boundary)
    domain = enclosure_of(boundary)
    curve: Curve = Arc(centre, spot.radius, -np.pi / 2, 3 * np.pi / 2)
    if boundary.is_revolved:
        heights = domain.rings[0][:, 1]
        side = Line((spot.radius, heights.min()), (spot.radius, heights.max()))
        curve = side if spot.column else Arc(centre, spot.radius, -np.pi / 2, np.pi / 2)
    along = np.linspace(0, curve.length, 361)
    is_inside = np.zeros(along.size, bool)
    for ring in domain.rings:  # by the even-odd rule, which needs no extra
        is_inside ^= _crossings(ring, curve.at((along + curve.length * 1e-4) / 1.0002)) % 2 == 1
    changes = np.flatnonzero(np.diff(is_inside, prepend=False, append=False)).reshape(-1, 2)
    return tuple(
        Piece(curve, along[i], along[j - 1], is_spot=True) for i, j in changes if j > i + 1
    )


def spot_error(spot: Spot, boundary: Boundary) -> str:
    domain = enclosure_of(boundary)
    if spot.radius < SMALLEST * domain.extent:
        return TOO_SMALL
    if boundary.period and spot.radius > boundary.period / 8:
        return "in a channel, the spot's radius cannot exceed an eighth of the period"
    centre = np.array([centre_of(spot, boundary)])
    if spot.column and boundary.is_revolved:
        return ""
    is_far = domain.nearest(centre).distance[0] >= spot.radius * (1 - LEAST_GAP)
    if not is_far or domain.contains(centre)[0]:
        return ""
    return OUTSIDE + ": its centre is the origin, unless you give one" * (not centre.any())


def _edge_in_section(spot: Spot, boundary: Boundary) -> Loop:
    square = spot.radius**2 - (spot.y - (boundary.section or 0)) ** 2
    if square <= 0:
        return ()
    if not spot.column:
        return _edge(Spot(radius=square**0.5, x=spot.x, y=spot.z), boundary)
    heights = np.vstack([piece.ends() for piece in boundary.loops[0]])[:, 1]
    sides = (
        Line((x, heights.min()), (x, heights.max()))
        for x in spot.x + np.array([-1, 1]) * square**0.5
    )
    return tuple(Piece(side, 0.0, side.length, is_spot=True) for side in sides)


def with_spots(boundary: Boundary, spots: Sequence[Spot]) -> Boundary:
    """For a sketch."""
    draw = _edge if boundary.section is None else _edge_in_section
    edges = (draw(spot, boundary) for spot in spots if boundary.loops)
    return replace(boundary, interfaces=(*boundary.interfaces, *edges))
