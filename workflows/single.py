"""The answer for a sweep of one cell."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from escape_core import solve
from escape_core.geometry.base import GEOMETRIES, Geometry
from sweeps.grid.errors import InputError
from sweeps.grid.sweep import Sweep, parameters
from sweeps.storage.block import Results, Status, solve_block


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


@dataclass(frozen=True)
class Answer:
    values: dict[str, float]
    errors: dict[str, float]
    status: str
    reason: str

    def lines(self) -> Iterator[str]:
        for name, value in self.values.items():
            yield f"{name} = {value:.12g}  (error {self.errors[name]:.1e})"

    def as_json(self) -> dict[str, Any]:
        numbers = self.values | {f"{name}_error": error for name, error in self.errors.items()}
        finite = {name: value if math.isfinite(value) else None for name, value in numbers.items()}
        return {**finite, "status": self.status, "reason": self.reason}


def answer(sweep: Sweep) -> Answer:
    geometry = geometry_of(sweep.grid)
    if (start := start_of(sweep)) and math.isnan(solve(geometry).moment(0, *start)):
        far, wall, phi = walls(geometry)
        raise InputError(
            f"the start lies outside the domain: r runs from {min(far, wall):g} to "
            f"{max(far, wall):g}, and theta from 0 to {2 * phi:g}"
        )
    results = Results.pending(sweep)
    solve_block(sweep, results)
    return Answer(
        {name: float(results.numbers[name]) for name in sweep.quantities},
        {name: float(results.numbers[f"{name}_error"]) for name in sweep.quantities},
        Status(int(results.status)).name.lower(),
        str(results.reason),
    )
