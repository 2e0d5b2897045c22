"""Cells that share one smooth wall, as a `Problem` that gives only mean times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import Cells, Exits, count_exits, is_of_exit
from escape_core.geometry.general import Plane
from escape_core.geometry.regions import MEASURE_DOUBT, require_shapes
from escape_core.geometry.smooth_curves import Parametric
from escape_core.geometry.starts import Starts
from escape_core.geometry.traps import has_traps
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import NO_WAY_OUT, Placement, Problem, Query, Transform
from escape_core.requests import Kind, Request
from escape_core.settings import Settings
from escape_core.solver import Cost, Solver
from escape_core.solvers.mesh.problem import MeshProblem
from escape_core.solvers.wall.means import MOST_EXITS, wall_means


@dataclass(frozen=True, kw_only=True)
class WallProblem(Problem):
    curve: Parametric
    exits: Exits  # on the wall scaled to the length 2π

    name: ClassVar[str] = "boundary integral"
    answers: ClassVar[frozenset[Kind]] = frozenset((Kind.MEAN,))
    is_vectorised: ClassVar[bool] = False
    fallback: ClassVar[type[Solver] | None] = MeshProblem

    @classmethod
    def takes(cls, geometry: type[Geometry], cells: Cells, settings: Settings) -> Array:
        """Within a smooth wall with nothing inside, and whose exits are all open."""
        is_taken = geometry.has_smooth_wall(cells) & ~has_traps(cells) & np.isfinite(cells["eps"])
        for suffix in ("", *(f"_{j}" for j in range(2, count_exits(cells) + 1))):
            is_taken &= (cells[f"eps{suffix}"] > 0) & (cells.get(f"kappa{suffix}", np.inf) > 0)
        return (
            is_taken & (cells.get("pores", 1) <= MOST_EXITS) & (settings.rtol >= 4 * MEASURE_DOUBT)
        )

    @classmethod
    def cost(
        cls, requests: Sequence[Request], geometry: type[Geometry], cells: Cells, settings: Settings
    ) -> Cost:
        exits = cells.get("pores", 1) + count_exits(cells) - 1
        return Cost(1e-3 + 7e-5 * (exits**2 - 1), set_up=1.0)

    @classmethod
    def keeps_set_up(cls, parameter: str) -> bool:
        return is_of_exit(parameter) or parameter == "pores"

    @classmethod
    def check_installed(cls) -> None:
        require_shapes()

    @classmethod
    def pose(
        cls, geometry: type[Geometry], cells: Cells, settings: Settings
    ) -> Iterator[tuple[Array, Problem]]:
        assert issubclass(geometry, Plane)
        for rows, shape in geometry.by_walls(cells, np.arange(cells["eps"].size)):
            (curve,) = shape.wall()
            assert isinstance(curve, Parametric)
            exits = shape.exits_in(cells, rows)
            yield (
                rows,
                cls(settings=settings, numbers=np.arange(rows.size), curve=curve, exits=exits),
            )

    def take(self, rows: Array | slice) -> Self:
        return replace(self, numbers=self.numbers[rows], exits=self.exits.take(rows))

    def place(self, starts: Starts) -> Placement:
        """`mean_time` finds those that lie outside, and leaves those at the wall to the mesh."""
        shape = len(self), len(starts)
        return Placement(starts, np.ones(shape, bool), np.full(shape, NO_WAY_OUT))

    def mean_time(self, starts: Starts | None, rtol: Array | None = None) -> Estimate:
        points = None if starts is None else starts["x"] + 1j * starts["y"]
        return wall_means(self.curve, self.exits, points, self.rtol)

    def transform(self, query: Query, size: int) -> Transform:
        raise NotImplementedError("it answers only mean times")

    def decay_rates(self, count: int) -> Estimate:
        raise NotImplementedError("it answers only mean times")
