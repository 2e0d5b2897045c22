"""Named outlines, and the ways to put one together from rings of points."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from escape_core.geometry.tracing import MOST_POINTS, Tracing, is_staircase
from escape_core.numerics.arrays import Array
from sweeps.reading.calibration import PixelSize
from sweeps.reading.errors import InputError, library
from sweeps.reading.named_data import NamedData

MOST_OUTLINES = 20_000
MOST_POINTS_IN_ALL = 2 * 10**6
PIXEL = "px"
_OVAL_SIDES = 256  # which lose 1e-4 of the area

Named = tuple[str, Tracing]


@dataclass(frozen=True)
class Outlines(NamedData[Tracing]):
    unit: str = ""
    smoothing: float = 0.0  # that a staircase of pixels gets, unless the user sets one
    pixel_size: PixelSize = field(default_factory=PixelSize)  # the points count in its width
    # Of each outline, in µm, if they come from calibrated images whose pixels differ.
    pixel_widths: Mapping[str, float] = field(default_factory=dict, compare=False)
    files: Mapping[str, int] = field(default_factory=dict, compare=False)  # of each, among several

    def in_one_pixel(self) -> "Outlines":
        """With all scaled to `pixel_size`, and smoothed enough for the coarsest."""
        if not self.pixel_widths:
            return self
        factors = {name: self.pixel_widths[name] / self.pixel_size.width for name in self.by_name}
        smoothing = self.smoothing * max(factors.values(), default=1)
        warning = (
            "the images' pixels differ, so all are scaled to the first one's. All get one "
            f"smoothing, by default {smoothing * self.pixel_size.width:g} µm, which rounds off "
            "finer images more than they need. To avoid that, sweep them apart."
        )
        return replace(
            self,
            by_name={name: each.scaled(factors[name]) for name, each in self.by_name.items()},
            smoothing=smoothing,
            warnings=(*self.warnings, warning),
            pixel_widths={},
        )

    def staircases(self) -> list[str]:
        pixel = [1, self.pixel_size.aspect]
        walls = {name: np.reshape(x.points, (-1, 2)) / pixel for name, x in self.by_name.items()}
        return [name for name, wall in walls.items() if is_staircase(tuple(map(tuple, wall)))]


def check_count(outlines: int, points: int = 0) -> None:
    if outlines > MOST_OUTLINES or points > MOST_POINTS_IN_ALL:
        raise InputError(
            f"a sweep may have {MOST_OUTLINES:,} outlines, with {MOST_POINTS_IN_ALL:,} points "
            "in all: split them"
        )


def by_name(named: Iterable[Named]) -> dict[str, Tracing]:
    """A name that comes again is numbered: "cell", "cell (2)"."""
    tracings: dict[str, Tracing] = {}
    uses = Counter[str]()
    points = 0
    for name, tracing in named:
        distinct = name
        while distinct in tracings:
            uses[name] += 1
            distinct = f"{name} ({uses[name] + 1})"
        tracings[distinct] = tracing
        points += len(tracing.points) + sum(map(len, tracing.holes))
        check_count(len(tracings), points)
    if not tracings:
        raise InputError("it holds no outline")
    return tracings


def unusable(problem: str, remedy: str = "") -> Tracing:
    return Tracing((), (), problem, remedy)


def with_holes(wall: Any, holes: Sequence[Any] = ()) -> Tracing:
    """What is wrong with the points spoils this outline alone."""
    if (count := len(wall) + sum(map(len, holes))) > MOST_POINTS:
        return unusable(f"an outline may have {MOST_POINTS:,} points, not {count:,}", "keep fewer")
    try:
        return Tracing.of(wall, holes)
    except ValueError as error:
        return unusable(str(error))


def in_parts(count: int) -> Tracing:
    return unusable(
        f"the outline has {count} separate parts",
        "label the connected parts apart, or save them as a mask",
    )


def unit_circle() -> Array:
    """The points from which an ellipse is made."""
    angles = np.linspace(0, 2 * np.pi, _OVAL_SIDES, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def nested(rings: Sequence[Array]) -> Tracing:
    """The largest ring is the wall, and those within it are holes."""
    shapely = library("shapely")
    rings = [ring for ring in rings if len(ring) > 2]
    if not rings:
        return unusable("the outline encloses nothing")
    if sum(map(len, rings)) > MOST_POINTS:
        return with_holes(rings[0], rings[1:])
    polygons = np.array([shapely.Polygon(ring) for ring in rings])
    inner, _ = shapely.STRtree(polygons).query(polygons, predicate="within")
    depths = np.bincount(inner, minlength=len(rings))  # each lies within itself
    is_wall = np.maximum(depths, 1) % 2 == 1
    if is_wall.sum() != 1:
        return in_parts(int(is_wall.sum()))
    holes = [ring for ring, is_outer in zip(rings, is_wall, strict=True) if not is_outer]
    return with_holes(rings[int(is_wall.argmax())], holes)


def counted(tracings: Mapping[str, Tracing]) -> str:
    return f"{len(tracings):,} outline{'' if len(tracings) == 1 else 's'}"
