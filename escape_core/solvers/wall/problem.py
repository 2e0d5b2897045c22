"""Parameter sets that share one smooth wall, as a `Problem` that gives only mean times."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.enclosure import MEASURE_ERROR, require_shapes
from escape_core.geometry.exits import Exits, count_exits, is_of_exit
from escape_core.geometry.general import Plane
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.smooth_curves import Parametric
from escape_core.geometry.starts import PointStarts, Start
from escape_core.geometry.traps import has_traps
from escape_core.interfaces.solver import Cost, Solver
from escape_core.interfaces.transform import Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import NO_WAY_OUT, Placement, Problem
from escape_core.requests import Kind, Request
from escape_core.settings import Settings
from escape_core.solvers.mesh.problem import MeshProblem
from escape_core.solvers.wall.means import MOST_EXITS, wall_means

_MAP = 100  # among so many starts some lie near the wall, which leaves them all to the mesh


@dataclass(frozen=True, kw_only=True)
class WallProblem(Problem):
    curve: Parametric
    exits: Exits  # on the wall scaled to the length 2π

    name: ClassVar[str] = "boundary integral"
    answers: ClassVar[frozenset[Kind]] = frozenset((Kind.MEAN,))
    is_vectorised: ClassVar[bool] = False
    fallback: ClassVar[type[Solver] | None] = MeshProblem

    @classmethod
    def takes(cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings) -> Array:
        """Within a smooth wall with nothing inside, and whose exits are all open."""
        if not issubclass(geometry, Plane):
            return sets.full(False)
        is_taken = geometry.has_smooth_wall(sets) & ~has_traps(sets) & np.isfinite(sets["eps"])
        for suffix in ("", *(f"_{j}" for j in range(2, count_exits(sets) + 1))):
            is_taken &= (sets[f"eps{suffix}"] > 0) & (sets.get(f"kappa{suffix}", np.inf) > 0)
        return (
            is_taken & (sets.get("pores", 1) <= MOST_EXITS) & (settings.rtol >= 4 * MEASURE_ERROR)
        )

    @classmethod
    def cost(
        cls, asked: list[Request], geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Cost:
        if any(each.starts > _MAP for each in asked):
            return MeshProblem.cost(asked, geometry, sets, settings)
        exits = sets.get("pores", 1) + count_exits(sets) - 1
        return Cost(3e-4 + 7e-5 * (exits**2 - 1), set_up=0.5 if "outline" in sets else 0.02)

    @classmethod
    def keeps_set_up(cls, parameter: str) -> bool:
        return is_of_exit(parameter) or parameter == "pores"

    @classmethod
    def check_installed(cls) -> None:
        require_shapes()

    @classmethod
    def set_up(
        cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Iterator[tuple[Array, Problem]]:
        assert issubclass(geometry, Plane)
        for rows, shape in geometry.by_walls(sets, np.arange(sets.count)):
            (curve,) = shape.wall()
            assert isinstance(curve, Parametric)
            exits = shape.exits_in(sets, rows)
            yield (
                rows,
                cls(settings=settings, numbers=np.arange(rows.size), curve=curve, exits=exits),
            )

    def take(self, rows: Array | slice) -> Self:
        return replace(self, numbers=self.numbers[rows], exits=self.exits.take(rows))

    def place(self, starts: PointStarts) -> Placement:
        """`mean_time` finds those that lie outside, and leaves those at the wall to the mesh."""
        shape = len(self), len(starts)
        return Placement(starts, np.ones(shape, bool), np.full(shape, NO_WAY_OUT))

    def mean_time(self, start: Start, rtol: Array | None = None) -> Estimate:
        points = None if start.is_uniform else start.as_points()["x"] + 1j * start.as_points()["y"]
        return wall_means(self.curve, self.exits, points, self.rtol)

    def transform(self, query: Query, size: int) -> Transform:
        raise NotImplementedError("it answers only mean times")

    def decay_rates(self, count: int) -> Estimate:
        raise NotImplementedError("it answers only mean times")
