"""The answer for a sweep of one cell."""

import math
from typing import Any

from escape_core import solve
from escape_core.geometry.base import GEOMETRIES, Geometry
from sweeps.grid.errors import InputError
from sweeps.grid.sweep import Sweep, parameters
from sweeps.storage.block import Results, solve_block


def geometry_of(values: Any) -> Geometry:
    """From a mapping of axes to single values."""
    name = str(values["geometry"].item())
    return GEOMETRIES[name](**{axis: values[axis].item() for axis in parameters(name)})


def walls(geometry: Geometry) -> tuple[float, float, float]:
    """r on the far wall, r on the exit's wall, and φ."""
    ((_, domain),) = geometry.domains(geometry.as_cells())
    return float(domain.far[0]), float(domain.wall[0]), float(domain.phi[0])


def start_of(sweep: Sweep) -> tuple[float, float] | None:
    if "theta" not in sweep.grid:
        return None
    if "r" in sweep.grid:
        return float(sweep.grid["r"]), float(sweep.grid["theta"])
    far, wall, _ = walls(geometry_of(sweep.grid))
    fraction = float(sweep.grid["r_frac"])
    return wall * fraction + far * (1 - fraction), float(sweep.grid["theta"])


def answer(sweep: Sweep) -> Results:
    """Solved here and now. A lone start outside the domain is refused."""
    if not sweep.sizes and (start := start_of(sweep)):
        geometry = geometry_of(sweep.grid)
        if math.isnan(solve(geometry).moment(0, *start)):
            far, wall, phi = walls(geometry)
            raise InputError(
                f"the start lies outside the domain: r runs from {min(far, wall):g} to "
                f"{max(far, wall):g}, and theta from 0 to {2 * phi:g}"
            )
    results = Results.pending(sweep)
    solve_block(sweep, results)
    return results
