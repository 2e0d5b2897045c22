"""Round traps and obstacles inside a shape."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from escape_core.geometry.boundary import Boundary, Loop, Piece
from escape_core.geometry.curves import Arc, Line
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import NARROWEST, trap_parameter
from escape_core.numerics.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Trap:
    """A disk inside a shape or, in 3D, a ball. Traps are numbered after the exits.

    Parameters
    ----------
    x, y, z
        Its centre.
    radius
        With 0, there is no trap.
    kappa
        Its reactivity: the default is a perfect trap, and 0 an obstacle.

    Examples
    --------
    >>> from escape_core import Disk, Trap, solve
    >>> s = solve(Disk(eps=0, traps=[Trap(x=0.5, radius=0.1)]), rtol=1e-6)
    >>> print(f"{s.gmfpt():.4f}")
    1.0540
    """

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    radius: float
    kappa: float = math.inf


def count_traps(sets: Mapping[str, object]) -> int:
    count = 0
    while trap_parameter("radius", count + 1) in sets:
        count += 1
    return count


def trap_columns(sets: ParameterSets, field: str) -> Array:
    """One of `Trap`'s fields, as [set, trap]."""
    columns = np.full((sets.count, count_traps(sets)), getattr(Trap, field, np.nan))
    for trap in range(columns.shape[1]):
        if (name := trap_parameter(field, trap + 1)) in sets:
            columns[:, trap] = sets[name]
    return columns


def traps_in(parameters: Mapping[str, Any]) -> tuple[Trap, ...]:
    traps = []
    for number in range(1, count_traps(parameters) + 1):
        names = {each.name: trap_parameter(each.name, number) for each in fields(Trap)}
        traps.append(
            Trap(**{field: parameters[name] for field, name in names.items() if name in parameters})
        )
    return tuple(traps)


def has_traps(sets: ParameterSets) -> Array:
    """One of radius 0 does not count."""
    return np.any(trap_columns(sets, "radius") > 0, axis=1)


def is_centred(sets: ParameterSets) -> Array:
    """As [set, trap]: whether it is there, and lies at the origin."""
    is_elsewhere = np.any([trap_columns(sets, axis) != 0 for axis in "xyz"], axis=0)
    return (trap_columns(sets, "radius") > 0) & ~is_elsewhere


def has_open_trap(sets: ParameterSets) -> Array:
    is_present = trap_columns(sets, "radius") > 0
    return np.any(is_present & (trap_columns(sets, "kappa") >= NARROWEST), axis=1)


def trap_errors(
    sets: ParameterSets, dimension: int, may_leave_axis: bool
) -> Iterator[tuple[Array, str]]:
    is_present = trap_columns(sets, "radius") > 0
    x, y, z = (np.any((trap_columns(sets, axis) != 0) & is_present, axis=1) for axis in "xyz")
    if dimension == 3:
        yield (
            (x | y) & (not may_leave_axis),
            "in this shape a trap lies on the axis: give only its z",
        )
    else:
        yield z, "in 2D a trap has no z"
    if "mu" in sets:
        is_strong = (sets["mu"] < -1) | (sets["mu"] > 30)
        yield is_strong & has_traps(sets), "with traps, mu must be from -1 to 30"


def _notched(loop: Loop, trap: Trap, way_out: int) -> Loop:
    """With half a circle cut out of the axis."""
    for index, piece in enumerate(loop):
        first, last = piece.ends()[:, 1]
        if piece.is_axis and abs(trap.z - (first + last) / 2) + trap.radius < abs(last - first) / 2:
            up = math.copysign(1, last - first)
            before = Piece.axis(Line((0.0, first), (0.0, trap.z - up * trap.radius)))
            after = Piece.axis(Line((0.0, trap.z + up * trap.radius), (0.0, last)))
            arc = Arc((0.0, trap.z), trap.radius, -up * np.pi / 2, up * np.pi / 2)
            notch = Piece.whole(arc, way_out, trap.kappa)
            return (*loop[:index], before, notch, after, *loop[index + 1 :])
    raise ValueError(f"{trap!r} does not fit on the axis")


def with_traps(boundary: Boundary, traps: Sequence[Trap], first_number: int) -> Boundary:
    loops = list(boundary.loops)
    for way_out, trap in enumerate(traps, first_number):
        if not trap.radius:
            continue
        if boundary.is_revolved:
            loops[0] = _notched(loops[0], trap, way_out)
        else:
            circle = Arc((trap.x, trap.y), trap.radius, 0.0, 2 * np.pi)
            loops.append((Piece.whole(circle, way_out, trap.kappa),))
    return replace(boundary, loops=tuple(loops))
