"""Any parameter set that is a `Solid`, as a `Problem` of its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.caps import count_pores, direction
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.space.level_sets import Quadric, lengths
from escape_core.geometry.space.solid import Solid, centre_of
from escape_core.geometry.spots import Spot
from escape_core.geometry.spread_starts import Equilibrium
from escape_core.geometry.starts import PointStarts, Start
from escape_core.geometry.validation import ValidationError
from escape_core.interfaces.solver import FROM_TRANSFORM, Cost
from escape_core.interfaces.transform import KnownTransform, Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.problem import NO_WAY_OUT, Placement
from escape_core.requests import Kind, Request
from escape_core.settings import Settings
from escape_core.solvers.mesh.elements import ElementProblem
from escape_core.solvers.solid.layout import MOST_MESHED, plan_for

if TYPE_CHECKING:
    from escape_core.solvers.solid.discretisation import SolidDiscretisation

_ON_THE_WALL = 1e-9  # of the body's extent
_CUT_ERROR = 6e-5  # of an occupancy, from the rule in elements that a flat spot's edge cuts
_MOST_STARTS = 100  # for shares among many pores


@lru_cache(maxsize=1)
def _solid_of(shape: Geometry) -> Solid:
    return shape.solid()


@lru_cache(maxsize=1)
def _discretisation_of(
    shape: Geometry, spots: tuple[Spot, ...], rtol: float
) -> "SolidDiscretisation":
    """The last one is kept for its next quantity."""
    from escape_core.solvers.solid.discretisation import discretised

    solid, traps, regions = _solid_of(shape), tuple(shape.traps), tuple(shape.regions)
    return discretised(solid, plan_for(solid, traps, regions, spots, rtol), traps, regions, rtol)


@dataclass(frozen=True, kw_only=True)
class SolidProblem(ElementProblem):
    name: ClassVar[str] = "3D mesh"
    answers: ClassVar[frozenset[Kind]] = (FROM_TRANSFORM | {Kind.OCCUPANCY}) - {Kind.HIGHER_RATES}
    usual_rtol: ClassVar[float] = 1e-3

    @classmethod
    def takes(cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings) -> Array:
        return geometry.needs_solid(sets)

    @classmethod
    def refusals(
        cls, request: Request, geometry: type[Geometry], sets: ParameterSets
    ) -> Iterator[ValidationError]:
        if request.kind is Kind.BY_EXIT:
            counts = sets.column("pores", 1)
            if "centres" in sets:
                counts = np.array([len(each.points) for each in sets["centres"]])
            is_many = counts > MOST_MESHED
            many = f"with more than {MOST_MESHED} pores in this body"
            yield is_many & (not request.is_steady), f"{many}, only their shares are known"
            yield (
                is_many & (request.starts > _MOST_STARTS),
                f"{many}, shares take {_MOST_STARTS} starts",
            )

    @classmethod
    def cost(
        cls, asked: list[Request], geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Cost:
        pores = count_pores(sets) if "centres" in sets else sets.column("pores", 1)
        is_meshed = (pores <= MOST_MESHED) & np.isfinite(sets["eps"]) & (sets["eps"] > 0)
        is_steady = all(each.is_steady for each in asked)
        solve = (1 + 7e-4 * pores) * (1 if is_steady else 5) + is_meshed * (2 + 2 * pores)
        return Cost(solve + 1e-3 * sum(each.starts - 1 for each in asked), set_up=6.0)

    @classmethod
    def keeps_set_up(cls, parameter: str) -> bool:
        return parameter in ("eps", "kappa", "pores", "seed", "centres", "k_on", "k_off")

    @property
    def _solid(self) -> Solid:
        return self.cache.get("solid", lambda: _solid_of(self.shape))

    def _discretised(self) -> "SolidDiscretisation":
        return _discretisation_of(self.shape, self.spots, self.final_rtol)

    @property
    def _mesh(self) -> "SolidDiscretisation":
        return super()._mesh  # type: ignore[return-value]

    @property
    def _layout(self) -> Any:
        return self._mesh.layout

    @staticmethod
    def _points(starts: PointStarts) -> Array:
        if "theta" not in starts.values:
            return np.column_stack(
                [starts[x][0] if x in starts.values else np.zeros(len(starts)) for x in "xyz"]
            )
        r = starts["r" if "r" in starts.values else "r_frac"][0]
        theta = starts["theta"][0]
        turn = starts["azimuth"][0] if "azimuth" in starts.values else 0.0
        return np.asarray(np.where(r >= 0, r, np.nan)[:, None] * direction(theta, turn))

    def _located(self, points: Array) -> tuple[Array, Array]:
        """Which lie inside; and on which way out, be that perfect or not."""
        solid = self._solid
        slack = _ON_THE_WALL * solid.wall.extent
        heights = solid.wall.heights(points)
        number, beyond = solid.nearest(points)
        is_inside = heights <= slack
        way_out = np.where((np.abs(heights) <= slack) & (beyond <= slack), number + 1, NO_WAY_OUT)
        for way, trap in enumerate(self.shape.traps, len(solid) + 1):
            if trap.radius:
                gaps = lengths(points - centre_of(trap)) - trap.radius
                is_inside &= gaps >= -slack
                way_out[np.abs(gaps) <= slack] = way
        return is_inside, way_out

    def place(self, starts: PointStarts) -> Placement:
        points = self._points(starts)
        is_given = np.isfinite(points).all(axis=1)
        points[~is_given] = self._solid.wall.centre
        is_inside, way_out = self._located(points)
        way_out[np.append(self._kappas, 0)[way_out] < np.inf] = NO_WAY_OUT
        placed = PointStarts.of(**dict(zip("xyz", points.T, strict=True)))
        return Placement(placed, (is_inside & is_given)[None], way_out[None])

    def _held(self, points: Array, order: int) -> tuple[Array, Array]:
        return points, self._mesh.error_at(order, points)

    def _shares(self, start: Start, order: int) -> tuple[Array, Array]:
        """Of all pores, as [level, pore, start]; and their noise."""
        mesh = self._mesh
        fine: Any = mesh.at(order)
        where: Any = start
        if isinstance(start, PointStarts):
            points = self._points(start)
            where = fine.system.locator.places(points, self._layout.media.at(points))
        best = fine.readings.shares(where)
        levels = [best]
        for coarse, share in mesh.coarser(order):
            changes = coarse.readings.shares(where) - best  # type: ignore[attr-defined]
            # For one pore, two levels may agree by chance.
            usual = np.abs(best) * np.abs(changes).sum(axis=0) / np.abs(best).sum(axis=0)
            levels.append(best + share / 2 * np.maximum(np.abs(changes), usual))
        pores = fine.system.blobs.pores
        flows = fine.system.flows(fine.system.mean_times)
        own = pores.neglected(flows) / flows**2 / pores.pore.resistance
        relative = 4 * own[:, None] + 2 * fine.system.model_error
        if isinstance(start, PointStarts):
            relative = relative + 10 * mesh.error_at(order, points)
        return np.array(levels), relative * np.abs(best)

    def transform(self, query: Query, size: int, *, reduction_only: bool = False) -> Transform:
        solved = self._transform(query, size, reduction_only=reduction_only)
        if reduction_only or query.p is None or not isinstance(query.source, Equilibrium):
            return solved
        if not self._layout.is_cut_by(query.source.within):
            return solved
        values, noise = solved.value()
        offset = values[:1] + _CUT_ERROR / 2 / query.p[:, :, None]
        return KnownTransform((np.concatenate([values, offset]), noise), solved.density())

    def _transform(self, query: Query, size: int, *, reduction_only: bool) -> Transform:
        count = len(self._solid)
        if query.through is None or self._layout.plan.exits:
            return super().transform(query, size, reduction_only=reduction_only)
        if self._mesh.pores is None or not 0 < query.through <= count:
            way = query.through - count + 1 if query.through > count else min(query.through, 1)
            return super().transform(
                replace(query, through=way), size, reduction_only=reduction_only
            )
        if query.p is not None or len(query.start) > count:
            one_pore = replace(query, through=-query.through)
            return super().transform(one_pore, size, reduction_only=reduction_only)
        start = query.start
        key = self._points(start).tobytes() if isinstance(start, PointStarts) else start
        known = self.cache.section("shares", 4)
        levels, noise = known.get((key, size), lambda: self._shares(start, size))
        share = levels[:, None, None, query.through - 1], noise[None, None, query.through - 1]
        return KnownTransform(share, share)

    @property
    def exit_count(self) -> int:
        return len(self._solid) + len(self.shape.traps)

    @property
    def _kappas(self) -> Array:
        """Of each way out, from the far wall on."""
        of_traps = [each.kappa if each.radius else 0.0 for each in self.shape.traps]
        return np.concatenate(
            [[0], np.where(self._solid.radii > 0, self._solid.kappas, 0), of_traps]
        )

    def is_open(self, way_out: int) -> Array:
        return np.array([way_out < self._kappas.size and self._kappas[way_out] > 0])

    def _patch(self, way_out: int) -> tuple[float, Array]:
        """Its area, and some points on it."""
        solid = self._solid
        if way_out > len(solid):
            trap = self.shape.traps[way_out - len(solid) - 1]
            sphere = Quadric(np.full(3, trap.radius), centre_of(trap))
            return sphere.area, sphere.samples(1).points
        centre, radius = solid.centres[way_out - 1], solid.radii[way_out - 1]
        if self._mesh.pores:
            return np.pi * radius**2, centre[None]
        system: Any = self._mesh.at(self.sizes[0]).system
        is_on = lengths(system.rule.points - centre) < radius
        return system.rule.weights[is_on].sum(), system.rule.points[is_on]

    def first_density(self, start: Start, through: int | None) -> Array:
        ways = np.arange(self._kappas.size)
        kappas = np.where(ways == (ways if through is None else through), self._kappas, 0)
        if isinstance(start, PointStarts):
            way_out = self._located(self._points(start))[1]
            return np.where(np.append(kappas, 0)[way_out] > 0, np.inf, 0.0)[None]
        media = self._layout.media
        flux = 0.0
        for way in np.flatnonzero(kappas).tolist():
            area, points = self._patch(way)
            amounts = self._layout.source_at(start, points) * media.partitions[media.at(points)]
            if amounts.any():
                if np.isinf(kappas[way]):
                    return np.array([[np.inf]])
                is_even = np.ptp(amounts) < 1e-9  # or it is not known to the tolerance
                flux += kappas[way] * area * amounts[0] if is_even else np.nan
        return np.array([[flux / self._mesh.at(self.sizes[0]).readings.total(start)]])
