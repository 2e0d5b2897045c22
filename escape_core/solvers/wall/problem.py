"""Parameter sets that share one smooth wall, as a `Problem` that gives only mean times."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.enclosure import MEASURE_ERROR, require_shapes
from escape_core.geometry.exits import Exits, count_exits, is_of_exit, with_even_exits
from escape_core.geometry.general import Plane
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import trap_number
from escape_core.geometry.round import Disk
from escape_core.geometry.smooth_curves import Parametric, ellipse_arc
from escape_core.geometry.starts import PointStarts, Start
from escape_core.geometry.traps import has_traps, trap_columns
from escape_core.interfaces.solver import Cost, Solver
from escape_core.interfaces.transform import Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.numerics.rows import equal_rows
from escape_core.problem import NO_WAY_OUT, Placement, Problem
from escape_core.requests import Kind, Request
from escape_core.settings import Settings
from escape_core.solvers.mesh.problem import MeshProblem
from escape_core.solvers.wall.means import MOST_EXITS, wall_means
from escape_core.solvers.wall.multipoles import Traps

_MAP = 100  # among so many starts some lie near the wall, which leaves them all to the mesh


def _are_open(sets: ParameterSets) -> Array:
    """As [set, exit]."""
    suffixes = ("", *(f"_{j}" for j in range(2, count_exits(sets) + 1)))
    return np.column_stack(
        [(sets[f"eps{each}"] > 0) & (sets.get(f"kappa{each}", np.inf) > 0) for each in suffixes]
    )


def _by_walls(
    geometry: type[Geometry], sets: ParameterSets
) -> Iterator[tuple[Array, Parametric, Exits]]:
    if issubclass(geometry, Plane):
        walls = ParameterSets({name: x for name, x in sets.items() if not trap_number(name)})
        for rows, shape in geometry.by_walls(walls, np.arange(sets.count)):
            (curve,) = shape.wall()
            assert isinstance(curve, Parametric)
            yield rows, curve, shape.exits_in(sets, rows)
        return
    pores = sets.column("pores", 1)
    for rows in equal_rows(pores[:, None]):
        even = with_even_exits(sets.take(rows), int(pores[rows[0]]))
        yield rows, ellipse_arc(1.0), Exits.of(even, np.full(rows.size, np.pi))


@dataclass(frozen=True, kw_only=True)
class WallProblem(Problem):
    curve: Parametric
    exits: Exits  # on the wall scaled to the length 2π
    traps: Traps

    name: ClassVar[str] = "boundary integral"
    answers: ClassVar[frozenset[Kind]] = frozenset((Kind.MEAN,))
    is_vectorised: ClassVar[bool] = False
    fallback: ClassVar[type[Solver] | None] = MeshProblem

    @classmethod
    def takes(cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings) -> Array:
        """Within a smooth wall whose exits are all open, or that has none."""
        if geometry is Disk:
            is_taken = has_traps(sets) & (sets["mu"] == 0)
        elif issubclass(geometry, Plane):
            is_taken = geometry.has_smooth_wall(sets)
        else:
            return sets.full(False)
        is_open = _are_open(sets)
        is_taken = is_taken & (is_open.all(axis=1) | ~is_open.any(axis=1)) & (sets["eps"] < np.inf)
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
        traps = np.sum(trap_columns(sets, "radius") > 0, axis=1)
        return Cost(
            3e-4 + 7e-5 * (exits**2 - 1) + 1e-3 * traps, set_up=0.5 if "outline" in sets else 0.02
        )

    @classmethod
    def keeps_set_up(cls, parameter: str) -> bool:
        return is_of_exit(parameter) or parameter == "pores" or trap_number(parameter) > 0

    @classmethod
    def check_installed(cls) -> None:
        require_shapes()

    @classmethod
    def set_up(
        cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Iterator[tuple[Array, Problem]]:
        forms = np.column_stack([_are_open(sets)[:, 0], trap_columns(sets, "radius") > 0])
        for rows, curve, exits in _by_walls(geometry, sets):
            for group in equal_rows(forms[rows]):
                form = forms[rows[group[0]]]
                own = exits.take(group)
                if not form[0]:
                    own = Exits(own.eps[:, :0], own.at[:, :0], own.kappa[:, :0], own.phi)
                traps = Traps.of(sets.take(rows[group]), form[1:])
                parts: Any = {"curve": curve, "exits": own, "traps": traps}
                yield rows[group], cls(settings=settings, numbers=np.arange(group.size), **parts)

    def take(self, rows: Array | slice) -> Self:
        return replace(
            self,
            numbers=self.numbers[rows],
            exits=self.exits.take(rows),
            traps=self.traps.take(rows),
        )

    def place(self, starts: PointStarts) -> Placement:
        """`mean_time` finds those that lie outside, and leaves those at the wall to the mesh."""
        if "theta" in starts.values:  # in a disk
            r = starts["r" if "r" in starts.values else "r_frac"]
            z = np.where(r >= 0, r, np.nan) * np.exp(1j * starts["theta"])
            each = np.arange(len(starts))
            starts = PointStarts({"x": z.real, "y": z.imag}, {"x": each, "y": each})
        shape = len(self), len(starts)
        is_given = np.broadcast_to(np.isfinite(starts["x"] + starts["y"]), shape)
        return Placement(starts, is_given, np.full(shape, NO_WAY_OUT))

    def mean_time(self, start: Start, rtol: Array | None = None) -> Estimate:
        points = None
        if not start.is_uniform:
            points = np.nan_to_num(start.as_points()["x"] + 1j * start.as_points()["y"])
        return wall_means(self.curve, self.exits, self.traps, points, self.rtol)

    def transform(self, query: Query, size: int) -> Transform:
        raise NotImplementedError("it answers only mean times")

    def decay_rates(self, count: int) -> Estimate:
        raise NotImplementedError("it answers only mean times")
