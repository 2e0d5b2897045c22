"""Regions inside a shape, with a medium and a membrane of their own."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from escape_core.geometry.boundary import Boundary, Loop, Piece
from escape_core.geometry.curves import Arc, Curve, Line
from escape_core.geometry.enclosure import LEAST_GAP, Enclosure, enclosure_of, require_shapes
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import region_parameter
from escape_core.geometry.tracing import Tracing, closed_wall, profile_wall, tracing_error
from escape_core.numerics.arrays import Array

_SMALLEST = 1e-5  # of the shape's extent


@dataclass(frozen=True, kw_only=True)
class Region:
    """A part of the domain with its own medium, such as a nucleus or a condensate.

    Regions may be nested, but do not cross each other or a wall. In a `Shell`, a `Cylinder` or a
    `Revolved` they lie on the axis.

    Parameters
    ----------
    radius
        Of a round region. With 0, there is none.
    points
        Instead, a polygon as [n, 2]; in 3D, a profile from axis to axis. A shape that has a
        ``smoothing`` smooths it too.
    x, y, z
        The centre of a round region. They shift a polygon.
    diffusivity
        Relative to the main medium's.
    partition
        The concentration at equilibrium, relative to the main medium's.
    permeability
        Of its membrane. The flux in is that times the drop of concentration / partition across
        it. The default is no membrane.

    Examples
    --------
    >>> from escape_core import Disk, Region, solve
    >>> s = solve(Disk(eps=0.2, regions=[Region(radius=0.5, diffusivity=0.1)]))
    >>> print(f"{s.gmfpt():.4f}")
    3.0618
    """

    radius: float = 0.0
    points: Any = field(default=None, repr=False)
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    diffusivity: float = 1.0
    partition: float = 1.0
    permeability: float = math.inf

    def __post_init__(self) -> None:
        if self.points is not None:
            if self.radius:
                raise ValueError("a region has a radius or points, not both")
            if not isinstance(self.points, Tracing):
                vars(self)["points"] = Tracing.of(self.points)

    def __bool__(self) -> bool:
        return self.points is not None or bool(self.radius > 0)


def _is_traced(sets: Mapping[str, object], number: int) -> bool:
    return region_parameter("points", number) in sets


def count_regions(sets: Mapping[str, object]) -> int:
    count = 0
    while region_parameter("radius", count + 1) in sets or _is_traced(sets, count + 1):
        count += 1
    return count


def region_columns(sets: ParameterSets, field: str) -> Array:
    """One of `Region`'s numbers, as [set, region]."""
    columns = np.full((sets.count, count_regions(sets)), getattr(Region, field))
    for index in range(columns.shape[1]):
        if (name := region_parameter(field, index + 1)) in sets:
            columns[:, index] = sets[name]
    return columns


def regions_in(parameters: Mapping[str, Any]) -> tuple[Region, ...]:
    regions = []
    for number in range(1, count_regions(parameters) + 1):
        names = {each.name: region_parameter(each.name, number) for each in fields(Region)}
        given = {field: parameters[name] for field, name in names.items() if name in parameters}
        regions.append(Region(**given))
    return tuple(regions)


def is_present(sets: ParameterSets) -> Array:
    """As [set, region]. One of radius 0 does not count."""
    is_traced = [_is_traced(sets, index + 1) for index in range(count_regions(sets))]
    return (region_columns(sets, "radius") > 0) | np.array(is_traced, bool)


def has_regions(sets: ParameterSets) -> Array:
    return np.asarray(is_present(sets).any(axis=1))


def has_partition(sets: ParameterSets) -> Array:
    """Whether the equilibrium is not uniform."""
    return np.any(is_present(sets) & (region_columns(sets, "partition") != 1), axis=1)


def has_only_centred_regions(sets: ParameterSets) -> Array:
    """Whether each region, if there are any, is round and lies about the origin."""
    is_elsewhere = np.any([region_columns(sets, axis) != 0 for axis in "xyz"], axis=0)
    is_centred = (region_columns(sets, "radius") > 0) & ~is_elsewhere
    return np.all(is_centred == is_present(sets), axis=1)


def region_errors(
    sets: ParameterSets, dimension: int, is_concentric: Array, may_leave_axis: bool
) -> Iterator[tuple[Array, str]]:
    """The quick rules. They suffice where the regions and the walls are concentric."""
    present = is_present(sets)
    x, y, z = (np.any((region_columns(sets, axis) != 0) & present, axis=1) for axis in "xyz")
    if dimension == 3:
        yield (x | y) & (not may_leave_axis), "in this shape a region lies on the axis: give only z"
    else:
        yield z, "in 2D a region has no z"
    has_drift = sets.column("mu", 0) != 0
    yield has_regions(sets) & has_drift, "a region cannot be combined with a drift: set mu = 0"
    r_c = sets.column("r_c", 0.0)
    yield has_regions(sets) & np.isinf(r_c), "open space, r_c = inf, takes no regions"
    radii = np.where(present & is_concentric[:, None], region_columns(sets, "radius"), np.nan)
    for number, radius in enumerate(radii.T, 1):
        gap = np.minimum(radius - np.minimum(r_c, 1), np.maximum(r_c, 1) - radius)
        yield gap < -LEAST_GAP * radius, f"region {number} lies outside the domain"
        yield gap <= LEAST_GAP * radius, f"region {number} crosses or touches a wall"
        yield radius < 2 * _SMALLEST, f"region {number} is too small: leave it out"
    for (first, one), (second, other) in combinations(enumerate(radii.T, 1), 2):
        is_near = np.abs(one - other) <= LEAST_GAP * np.minimum(one, other)
        yield is_near, f"regions {first} and {second} cross or touch"


def interface_of(region: Region, smoothing: float, *, is_revolved: bool) -> Loop:
    """Its edge: closed or, in a body of revolution, from axis to axis. Empty if it is absent."""
    x, y = (0.0, region.z) if is_revolved else (region.x, region.y)
    curves: list[Curve] = []
    if region.points is not None:
        points = tuple((a + x, b + y) for a, b in region.points.points)
        curves = (profile_wall if is_revolved else closed_wall)(points, smoothing)
    elif region.radius:
        angles = (np.pi / 2, -np.pi / 2) if is_revolved else (0.0, 2 * np.pi)
        curves = [Arc((x, y), region.radius, *angles)]
    return tuple(Piece(curve, 0.0, curve.length, is_interface=True) for curve in curves)


def _heights(interface: Loop) -> tuple[float, float]:
    """Of its two ends."""
    return float(interface[0].ends()[0, 1]), float(interface[-1].ends()[1, 1])


def inside_of(interface: Loop, *, is_revolved: bool) -> Enclosure:
    if is_revolved:
        first, last = _heights(interface)
        interface = (*interface, Piece.axis(Line((0.0, last), (0.0, first))))
    return enclosure_of(Boundary((interface,), is_revolved))


def with_interfaces(boundary: Boundary, interfaces: Sequence[Loop]) -> Boundary:
    """In a body of revolution, the axis is cut wherever one of them meets it."""
    boundary = replace(boundary, interfaces=(*boundary.interfaces, *interfaces))
    if not boundary.is_revolved or not any(interfaces):
        return boundary
    heights = sorted(height for each in interfaces if each for height in _heights(each))

    def parts(piece: Piece) -> list[Piece]:
        first, last = piece.ends()[:, 1].tolist()
        inner = [z for z in heights if min(first, last) < z < max(first, last)]
        if not (piece.is_axis and inner):
            return [piece]
        stops = [first, *inner[:: 1 if last > first else -1], last]
        return [Piece.axis(Line((0.0, one), (0.0, other))) for one, other in pairwise(stops)]

    outer = tuple(part for piece in boundary.loops[0] for part in parts(piece))
    return replace(boundary, loops=(outer, *boundary.loops[1:]))


def gap_between(one: Sequence[Piece], other: Sequence[Piece]) -> float:
    """Their least distance, to within 1e-4 of their radii of curvature. An axis does not count."""
    lines = (
        require_shapes().MultiLineString([each.points(0.02) for each in pieces if not each.is_axis])
        for pieces in (one, other)
    )
    return float(next(lines).distance(next(lines)))


def placement_error(walls: Boundary, regions: Sequence[Region], smoothing: float) -> str:
    """Why the regions do not fit within walls that have none yet; empty if they do."""
    is_revolved = walls.is_revolved
    domain = enclosure_of(walls)
    placed: list[tuple[int, Loop, float]] = []
    for number, region in enumerate(regions, 1):
        if not region:
            continue
        name = f"region {number}"
        if region.points and (error := tracing_error(region.points, smoothing, is_revolved)):
            return f"{name}: {error}"
        interface = interface_of(region, smoothing, is_revolved=is_revolved)
        inside = inside_of(interface, is_revolved=is_revolved)
        if error := inside.validation_error:
            return f"{name}: {error}"
        if (size := inside.extent / 2) < _SMALLEST * domain.extent:
            return f"{name} is too small: leave it out"
        if gap_between(interface, walls.pieces) <= LEAST_GAP * size:
            return f"{name} crosses or touches a wall"
        if not domain.contains(inside.rings[0][1:2])[0]:
            return f"{name} lies outside the domain"
        for earlier, other, other_size in placed:
            if gap_between(interface, other) <= LEAST_GAP * min(size, other_size):
                return f"regions {earlier} and {number} cross or touch"
        placed.append((number, interface, size))
    return ""
