"""A sweep's outlines as arrays, in the store's group `outlines`."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from escape_core.geometry.tracing import Tracing
from escape_core.numerics.arrays import Array
from sweeps.reading.outlines.collection import Outlines
from sweeps.reading.tables import TEXT
from sweeps.storage.variables import Variable

GROUP = "outlines"


def as_variables(outlines: Outlines) -> dict[str, Variable]:
    tracings = list(outlines.tracings.values())
    rings = [
        (index, number, ring)
        for index, tracing in enumerate(tracings)
        for number, ring in enumerate((tracing.points, *tracing.holes))
    ]
    points = np.vstack([np.reshape(ring, (-1, 2)) for *_, ring in rings])
    owners, numbers, sizes = np.array([(i, n, len(ring)) for i, n, ring in rings]).T
    unit = {"units": outlines.unit or "1"}
    problems = [tracing.problem for tracing in tracings]
    variables = {
        "name": ("outline", np.array(list(outlines.tracings), TEXT), "name of the outline", {}),
        "problem": ("outline", np.array(problems, TEXT), "why it could not be read", {}),
        "ring_outline": ("ring", owners, "index of the ring's outline", {}),
        "ring_hole": ("ring", numbers, "0 for the wall, or the hole's number", {}),
        "ring_points": ("ring", sizes, "number of the ring's points", {}),
        "x": ("point", points[:, 0], "x, ring after ring", unit),
        "y": ("point", points[:, 1], "y, ring after ring", unit),
    }
    return {
        f"{GROUP}/{name}": Variable((dim,), values, {"long_name": long_name} | attrs)
        for name, (dim, values, long_name, attrs) in variables.items()
    }


def from_arrays(read: Callable[[str], Array], unit: str, *, is_one_shape: bool) -> Outlines:
    points = list(zip(read(f"{GROUP}/x").tolist(), read(f"{GROUP}/y").tolist(), strict=True))
    ends = np.cumsum([0, *read(f"{GROUP}/ring_points")])
    names = read(f"{GROUP}/name").tolist()
    rings: list[list[tuple[tuple[float, float], ...]]] = [[] for _ in names]
    for owner, (first, last) in zip(read(f"{GROUP}/ring_outline"), pairwise(ends), strict=True):
        rings[owner].append(tuple(points[first:last]))
    problems = read(f"{GROUP}/problem").tolist()
    tracings = {
        name: Tracing(wall, tuple(holes), problem)
        for name, (wall, *holes), problem in zip(names, rings, problems, strict=True)
    }
    return Outlines(tracings, unit, is_one_shape=is_one_shape)
