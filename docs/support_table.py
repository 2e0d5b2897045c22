"""Write the table of support.md from what `select` says of examples: `make support`.

The tests of combinations draw from the same shapes and features.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.caps import Centres
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.space.forms import Voxels
from escape_core.geometry.tracing import Tracing
from escape_core.requests import REQUESTS
from escape_core.selection import Selection, select_for
from escape_core.settings import Settings

PAGE = Path(__file__).with_name("support.md")

Axes = dict[str, Any]

CORNER = [(-1, -1), (1.4, -1), (1.4, 0.7), (0.7, 0.7), (0.7, 1.3), (-1, 1.3)]
HOLE = [(-0.8, 0.7), (-0.4, 0.7), (-0.6, 1.1)]
PROFILE = [(0, 1), (1, 0.8), (0.8, -0.8), (0.4, -1), (0, -1)]


def ball_in_voxels() -> Voxels:
    mask = np.linalg.norm(np.indices((16, 16, 16)) - 7.5, axis=0) < 8
    return Voxels(mask=mask, corner=-np.ones(3), sizes=np.full(3, 1 / 8))


# Each with a place that lies well inside it, for a trap, a region or a spot.
SHAPES: dict[str, tuple[Axes, Axes]] = {
    "disk": ({"geometry": "disk"}, {"x": 0.4, "y": 0.3}),
    "sector": ({"geometry": "sector", "phi": 1.2}, {"x": 0.3, "y": 0.5}),
    "annulus": ({"geometry": "annulus", "r_c": 0.3}, {"x": 0.5, "y": 0.4}),
    "rectangle": ({"geometry": "rectangle", "depth": 2.0}, {"x": 1.0, "y": 1.0}),
    "channel": ({"geometry": "channel", "depth": 2.0}, {"x": 1.0, "y": 1.0}),
    "ellipse": ({"geometry": "ellipse", "aspect": 0.7}, {"x": 0.4, "y": 0.2}),
    "smoothed outline": (
        {"geometry": "outline", "outline": Tracing.of(CORNER), "smoothing": 0.15},
        {"x": 0.5, "y": -0.4},
    ),
    "polygon": ({"geometry": "outline", "outline": Tracing.of(CORNER)}, {"x": 0.5, "y": -0.4}),
    "outline with holes": (
        {"geometry": "outline", "outline": Tracing.of(CORNER, [HOLE])},
        {"x": 0.5, "y": -0.4},
    ),
    "ball": ({"geometry": "ball"}, {"z": 0.5}),
    "shell": ({"geometry": "shell", "r_c": 0.3}, {"z": 0.65}),
    "open space": ({"geometry": "shell", "r_c": math.inf}, {"z": 2.0}),
    "spheroid": ({"geometry": "spheroid", "aspect": 1.3}, {"z": 0.5}),
    "cylinder": ({"geometry": "cylinder", "depth": 2.0}, {"z": 1.2}),
    "revolved": ({"geometry": "revolved", "outline": Tracing.of(PROFILE)}, {"z": 0.5}),
    "ellipsoid": ({"geometry": "ellipsoid", "aspect": 0.9, "aspect_z": 1.1}, {"z": 0.5}),
    "body": ({"geometry": "body", "body": ball_in_voxels()}, {"z": 0.5}),
}
MEDIUM = {"region_diffusivity": 0.4, "region_partition": 2.0, "region_permeability": 3.0}
FEATURES: dict[str, Axes] = {
    "one exit": {},
    '`eps = "all"`': {"eps": math.inf},
    "`kappa`": {"kappa": 4.0},
    "`kappa_far`": {"kappa_far": 1.5},
    "`mu`": {"mu": 1.0},
    "`at`": {"at": 2.0},
    "further exits": {"at_2": 0.8, "eps_2": 0.15},
    "`pores`": {"pores": 3},
    "`seed`": {"pores": 3, "seed": 1},
    "`centres`": {"centres": Centres.of([[1, 0, 0.2], [-0.9, 0.4, 0], [0, -0.7, -0.7]])},
    "a trap at the origin": {"trap_radius": 0.15},
    "a trap elsewhere": {"trap_radius": 0.15, "placed": "trap"},
    "a region at the origin": {"region_radius": 0.55, **MEDIUM},
    "a region elsewhere": {"region_radius": 0.25, **MEDIUM, "placed": "region"},
    "a trap or region off the axis": {"trap_radius": 0.15, "trap_x": 0.2, "placed": "trap"},
    "binding": {"k_on": 2.0, "k_off": 3.0},
    "a spot at the origin": {"start": "spot", "spot_radius": 0.45},
    "a spot elsewhere": {"start": "spot", "spot_radius": 0.3, "placed": "spot"},
}
COLUMNS = {
    "gmfpt": "`gmfpt`",
    "mfpt": "`mfpt`",
    "global_survival": "distribution",
    "splitting": "by exit",
    "recovery": "whereabouts",
    "decay_rates": "higher rates",
    "capture_rate": "`capture_rate`",
    "decay_rate_narrow": "paper's estimates",
    "slip_length": "`slip_length`",
}


def example(shape: str, *features: str) -> Axes:
    """The axes of one point."""
    axes, inside = SHAPES[shape]
    axes = {"eps": 0.2} | axes
    for feature in features:
        axes |= FEATURES[feature]
        if placed := axes.pop("placed", None):
            axes |= {f"{placed}_{name}": value for name, value in inside.items()}
    return axes


def selection(axes: Axes, quantities: list[str], rtol: float = 1e-8) -> Selection:
    kind = GEOMETRIES[axes["geometry"]]
    values = {name: x for name, x in kind.parameters().items() if x is not None} | axes
    cells = {name: np.array([x]) for name, x in values.items() if name != "geometry"}
    return select_for(
        kind, ParameterSets(cells), [REQUESTS[name] for name in quantities], Settings(rtol=rtol)
    )


def _rows(shape: str) -> dict[tuple[str, ...], list[str]]:
    """The features, grouped by who answers each column."""
    rows: dict[tuple[str, ...], list[str]] = {}
    for feature in FEATURES:
        axes = example(shape, feature)
        solvers = tuple(selection(axes, [name]).solver[name][0] for name in COLUMNS)
        kind = GEOMETRIES[axes["geometry"]]
        has_far_wall = kind.has_far_wall(selection(axes, []).sets)[0]
        is_unused = feature == "`kappa_far`" and not has_far_wall
        is_unused |= "off the axis" in feature and kind.dimension == 2
        if any(solvers) and not is_unused:
            rows.setdefault(solvers, []).append(feature)
    return rows


def _lines() -> Iterator[str]:
    yield f"| shape | with | {' | '.join(COLUMNS.values())} |"
    yield "|---" * (2 + len(COLUMNS)) + "|"
    for shape in SHAPES:
        for index, (solvers, features) in enumerate(_rows(shape).items()):
            entries = " | ".join(each or "—" for each in solvers)
            yield f"| {'' if index else f'**{shape}**'} | {', '.join(features)} | {entries} |"


def page() -> str:
    """The present page, with its first table made anew."""
    table = "".join(f"{line}\n" for line in _lines())
    text = PAGE.read_text(encoding="utf-8")
    return re.sub(r"^\| shape \|.*\n(?:\|.*\n)*", lambda _: table, text, count=1, flags=re.M)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
