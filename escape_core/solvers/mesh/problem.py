"""Any parameter set with a boundary, as a `Problem` of its own."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.geometry.base import Geometry
from escape_core.geometry.boundary import FAR_WALL, Boundary
from escape_core.geometry.enclosure import Enclosure, enclosure_of, require_shapes
from escape_core.geometry.exits import count_exits, is_full
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.regions import is_present
from escape_core.geometry.round import Sector
from escape_core.geometry.spots import Spot
from escape_core.geometry.spread_starts import Equilibrium, own_starts
from escape_core.geometry.starts import UNIFORM, PointStarts, Start
from escape_core.geometry.traps import has_traps
from escape_core.geometry.validation import ValidationError
from escape_core.interfaces.solver import FROM_TRANSFORM, Cost
from escape_core.interfaces.transform import NOISE, Derive, Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.numerics.error_control import Estimate, Refinement, refine
from escape_core.problem import NO_WAY_OUT, KnownTransform, Placement, Problem
from escape_core.requests import Kind, Request
from escape_core.settings import Settings
from escape_core.solvers.mesh.drift import Drift
from escape_core.solvers.mesh.layout import Layout, layout_of
from escape_core.solvers.mesh.mesher import MeshError
from escape_core.solvers.mesh.tiny_traps import Meshable

if TYPE_CHECKING:
    from escape_core.solvers.mesh.discretisation import Discretisation, Order

MOST_PORES = 500
_TURNS = threading.RLock()  # threads share the last parameter set, and the mesher
_REDUCTION_SHARE = 0.1  # of the tolerance
_BESIDE_SLIT = 1e-7  # radians


def _load(query: Query) -> int | Start | None:
    return query.through if query.source is None else query.source


def _wrapped(x: Array, period: float) -> Array:
    return np.where((x < 0) | (x > period), x % period, x) if period else x


def _off_the_slit(boundary: Boundary, points: Array) -> Array:
    """Where a sector's two sides all but touch, a point on one must not be taken for the other's.

    The sides reflect, so this step changes a value only by its square.
    """
    if boundary.sector < 2 * np.pi - _BESIDE_SLIT:
        return points
    z = points @ [1, 1j]
    angles = np.where(np.angle(z) < 0, np.angle(z) + 2 * np.pi, np.angle(z))
    z = np.abs(z) * np.exp(1j * np.clip(angles, _BESIDE_SLIT, boundary.sector - _BESIDE_SLIT))
    return np.column_stack([z.real, z.imag])


@dataclass(frozen=True, kw_only=True)
class MeshProblem(Problem):
    shape: Geometry
    spots: tuple[Spot, ...] = ()  # in which its particles start, or are watched
    # The tolerance that was asked for. Rough questions on the way use its mesh too.
    final_rtol: float

    name: ClassVar[str] = "mesh"
    answers: ClassVar[frozenset[Kind]] = FROM_TRANSFORM | {Kind.CAPTURE, Kind.OCCUPANCY}
    takes_regions: ClassVar[bool] = True
    is_vectorised: ClassVar[bool] = False
    keeps_last_set: ClassVar[bool] = True

    @classmethod
    def takes(cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings) -> Array:
        return geometry.has_boundary(sets)

    @classmethod
    def refusals(
        cls, request: Request, geometry: type[Geometry], sets: ParameterSets
    ) -> Iterator[ValidationError]:
        if "pores" in sets:
            yield (
                sets["pores"] > MOST_PORES,
                f"this needs a mesh, which takes {MOST_PORES} pores at most",
            )
        if request.kind is Kind.HIGHER_RATES and issubclass(geometry, Sector):
            reason = "with a trap across the slit at phi = pi, only the first decay rate is known"
            yield geometry.is_cut_by_trap(sets), reason
        if request.kind in (Kind.SLIP_LENGTH, Kind.INITIAL_PROFILE):
            reason = f"{request.kind.value} is known only for a channel without rods"
            yield has_traps(sets), reason

    @classmethod
    def cost(
        cls, asked: list[Request], geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Cost:
        exits = sets.get("pores", 1) + count_exits(sets) - 1
        solve = (0.3 + 0.1 * (exits + is_present(sets).sum(axis=1))) * (
            1 if all(each.is_steady for each in asked) else 3
        )
        return Cost(solve + 2e-3 * sum(each.starts - 1 for each in asked))

    @classmethod
    def check_installed(cls) -> None:
        require_shapes()

    @classmethod
    def set_up(
        cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Iterator[tuple[Array, Problem]]:
        alone = np.zeros(1, int)
        for rows, *places in own_starts(sets):
            spots = tuple(x.spot for x in places if isinstance(x, Equilibrium) and x.spot)
            for row in rows.tolist():
                shape = geometry.from_set(sets, row, is_checked=False)
                own: Any = {"shape": shape, "spots": spots, "final_rtol": settings.rtol}
                yield row + alone, cls(settings=settings, numbers=alone, **own)

    @property
    def _boundary(self) -> Boundary:
        return self.cache.get("boundary", self.shape.boundary)

    @property
    def _meshable(self) -> Meshable:
        return self.cache.get("meshable", lambda: Meshable.of(self.shape))

    @cached_property
    def _enclosure(self) -> Enclosure:
        return enclosure_of(self._boundary)

    @property
    def _mu(self) -> float:
        return getattr(self.shape, "mu", 0.0)

    @property
    def _layout(self) -> Layout:
        return layout_of(self._meshable.boundary, tuple(self.shape.regions), self._mu, self.spots)

    @property
    def _mesh(self) -> "Discretisation":
        require_shapes()
        from escape_core.solvers.mesh.discretisation import discretisation_of

        failures: list[MeshError] = self.cache.get("failures", list)
        if not failures:  # or each quantity would wait for the mesher again
            try:
                return discretisation_of(self._layout)
            except MeshError as error:
                failures.append(error)
        raise failures[0]

    @property
    def sizes(self) -> Sequence[int]:
        """Orders, from the highest that this parameter set has needed so far."""
        orders = self._mesh.orders(self.final_rtol)
        return [order for order in orders if order >= min(self._mesh.reached, orders[-1])]

    def _in_plane(self, starts: PointStarts) -> tuple[Array, Array]:
        """As [point, (x, y)], and which were given within their coordinates' own limits."""
        if "theta" not in starts.values:
            x = starts["x"][0]
            y = starts["y"][0]
            if self._boundary.is_revolved:
                x = np.hypot(x, y)
                y = starts["z"][0] if "z" in starts.values else np.zeros(x.size)
            return np.column_stack([_wrapped(x, self._boundary.period), y]), np.isfinite(x + y)
        frame = self.shape.frame(self.shape.parameter_sets())
        if frame is None:
            raise UnsupportedError("this shape has no r and theta: give the start as x and y")
        r = starts["r"][0] if "r" in starts.values else frame.radii(starts["r_frac"][0])
        theta = starts["theta"][0]
        if self.shape.periodic_in_theta and is_full(self.shape.parameter_sets())[0]:
            theta = _wrapped(theta, 2 * np.pi)
        fits = (r >= 0) & np.isfinite(r + theta) & (np.abs(theta - frame.phi) < frame.phi + 1e-12)
        x, y = frame.to_plane(r, np.clip(theta, 0, 2 * frame.phi))
        return np.column_stack([np.abs(x) if self._boundary.is_revolved else x, y]), fits

    def place(self, starts: PointStarts) -> Placement:
        points, fits = self._in_plane(starts)
        points[~fits] = 0
        is_inside, on_piece = self._enclosure.locate(points)
        pieces = self._boundary.pieces
        ways = [piece.way_out if piece.kappa == np.inf else NO_WAY_OUT for piece in pieces]
        way_out = np.array([*ways, NO_WAY_OUT])[on_piece]
        placed = PointStarts.of(x=points[:, 0], y=points[:, 1])
        return Placement(placed, (is_inside & fits)[None], way_out[None])

    @staticmethod
    def _points(starts: PointStarts) -> Array:
        return np.column_stack([starts["x"][0], starts["y"][0]])

    def transform(self, query: Query, size: int, *, reduction_only: bool = False) -> Transform:
        mesh = self._mesh
        from escape_core.solvers.mesh.levels import transform_levels

        p = None if query.p is None else query.p[0]
        solve = partial(transform_levels, mesh, size, reduction_only=reduction_only)
        if query.start.is_uniform or isinstance(query.start, Equilibrium):
            return solve(query.start, p, _load(query))
        points = self._points(query.start.as_points())
        solved = solve(_off_the_slit(self._boundary, self._meshable.held(points)), p, _load(query))
        error = self._meshable.relative_error_at(points)
        error += Drift.within(self._boundary, self._mu).relative_error_at(points)
        if not error.any():
            return solved
        (survival, noise), (leaving, leaving_noise) = solved.value(), solved.density()
        return KnownTransform(
            (survival, noise + error * np.abs(survival[0])), (leaving, leaving_noise + error)
        )

    def _refined(
        self, wanted: Array, compute: Callable[[int, Array, Array], Refinement]
    ) -> Estimate:
        with _TURNS:
            return refine(self.sizes, wanted, compute)

    def converge(
        self, query: Query, derive: Derive, wanted: Array | int = 1, *, extra: int = 0
    ) -> Estimate:
        mask = query.wanted_mask(wanted, len(self))

        def compute(order: int, rows: Array, points: Array) -> Refinement:
            part = replace(query, start=query.start.take(points))
            while query.p is not None:
                solved = self.transform(part, order, reduction_only=True)
                by_level, noise, tolerance = derive(solved, rows, points)
                change = np.abs(by_level - by_level[0]).max(axis=0)
                is_rough = ~(change <= np.maximum(_REDUCTION_SHARE * tolerance, noise))
                if not np.any(is_rough & mask[..., points]):
                    break
                if not self._mesh.enlarge(order, _load(query), np.abs(query.p).max()):
                    break
            return derive(self.transform(part, order), rows, points)

        return self._refined(mask, compute)

    def _first_rate(self, order: int) -> Array:
        """In this order and the one before. The mean time always holds the first mode."""
        fine, coarse = self._mesh.pair(order)
        while True:
            rounds = self._mesh.rounds(None)
            reduction = fine.reduction(None, rounds)
            latest, earlier = (reduction.modes(UNIFORM, without=x).slowest for x in (0, 1))
            if latest - earlier <= 1e-3 * self.rtol * latest or not self._mesh.enlarge(
                order, None, 0
            ):
                lower = coarse.reduction(None, rounds).modes(UNIFORM).slowest
                return 1 / np.array([[latest], [lower], [earlier]])

    def decay_rates(self, count: int) -> Estimate:
        known = Cache()

        def compute(order: int, *_: Array) -> Refinement:
            fine, coarse = (each.system for each in self._mesh.pair(order))
            if count == 1:
                by_level = self._first_rate(order)
            else:
                rates = (known.get(x.order, partial(x.decay_rates, count)) for x in (fine, coarse))
                by_level = np.array(list(rates))
            by_level[1] = by_level[0] + (by_level[1] - by_level[0]) / 4  # as for a mean
            by_level = by_level[:, None, :, None]
            return (
                by_level,
                (fine.relative_error_bound + 1e-13) * by_level[0],
                self.rtol * by_level[0],
            )

        return self._refined(np.ones((1, count, 1), bool), compute)[:, :, 0]

    @property
    def exit_count(self) -> int:
        return self.shape.wall_exits + len(self.shape.traps)

    def is_open(self, way_out: int) -> Array:
        return np.array([any(p.kappa > 0 and p.way_out == way_out for p in self._boundary.pieces)])

    def first_density(self, start: Start, through: int | None) -> Array:
        pieces = self._boundary.pieces
        kappas = np.array([p.kappa if through in (None, p.way_out) else 0 for p in pieces])
        if start.is_uniform:
            volume, areas = self._enclosure.measures
            return np.array([[kappas[areas > 0] @ areas[areas > 0] / volume]])
        if isinstance(start, Equilibrium):
            open_ones = [piece for piece, kappa in zip(pieces, kappas, strict=True) if kappa]
            flux = sum(self._layout.flux_at_first(piece, start) for piece in open_ones)
            return flux / self._of_both_orders(lambda at: at.readings.total(start)).value[0]
        on_piece = self._enclosure.locate(self._points(start.as_points()))[1]
        return np.where(np.append(kappas, 0)[on_piece] > 0, np.inf, 0.0)[None]

    def distance_to_exit(self, starts: PointStarts, t: Array) -> Array:
        if self._mu:
            return super().distance_to_exit(starts, t)
        shapely = require_shapes()
        lines = [piece.points() for piece in self._boundary.pieces if piece.kappa]
        if period := self._boundary.period:
            lines = [line + np.array([x, 0]) for line in lines for x in (-period, 0, period)]
        distance = shapely.distance(
            shapely.MultiLineString(lines), shapely.points(self._points(starts))
        )
        # Reflection off a wall that is not convex can carry a particle a little further.
        distance = np.maximum(0.8 * distance - 2e-3 * self._enclosure.extent, 0)
        return distance[None, None] / np.sqrt(self._layout.media.diffusivities.max())

    def distance_to_wall(self, starts: PointStarts, t: Array) -> Array:
        """Nothing to gain: a mesh does not keep the digits of a tiny transform."""
        return super().distance_to_exit(starts, t)

    def capture_rate(self) -> Estimate:
        turn = 2 * np.pi if self._boundary.is_revolved else 1.0

        def compute(order: int, *_: Array) -> Refinement:
            fine, coarse = (each.system for each in self._mesh.pair(order))
            best, lower = (turn * system.flow_from(FAR_WALL) for system in (fine, coarse))
            by_level = np.reshape([best, best + (lower - best) / 4], (2, 1, 1, 1))  # as for a mean
            return by_level, fine.relative_error_bound * by_level[0], self.rtol * by_level[0]

        return self._refined(np.ones((1, 1, 1), bool), compute)

    def _of_both_orders(self, compute: Callable[["Order"], float]) -> Estimate:
        def compared(order: int, *_: Array) -> Refinement:
            best, lower = map(compute, self._mesh.pair(order))
            by_level = np.reshape([best, best + (lower - best) / 4], (2, 1, 1, 1))  # as for a mean
            size = np.abs(by_level[0])
            return by_level, NOISE * size, self.rtol / 4 * size

        return self._refined(np.ones((1, 1, 1), bool), compared)

    def source_at(self, start: Start, source: Start) -> Estimate:
        if isinstance(start, PointStarts):
            return Estimate.certain(self._layout.source_at(source, self._points(start))[None, None])
        return self._of_both_orders(lambda at: at.readings.overlap(start, source))

    def source_scale(self, points: PointStarts, source: Start) -> Estimate:
        turn = 2 * np.pi if self._boundary.is_revolved else 1.0
        inverse = self._of_both_orders(lambda at: 1 / (turn * at.readings.total(source)))
        media = self._layout.media
        partitions = media.partitions[media.at(self._points(points))]
        return Estimate.judged(inverse.value * partitions, inverse.error * partitions, np.inf)

    def is_self_adjoint(self) -> Array:
        return np.array([not self._mu and np.all(self._layout.media.partitions == 1)])

    def mean_square_time(self, unit: Array, start: Start = UNIFORM) -> Estimate:
        def compute(order: int, *_: Array) -> Refinement:
            pair = self._mesh.pair(order)
            fine = pair[0].system
            squares = [at.readings.mean_square(at.system.mean_times / unit, start) for at in pair]
            by_level = np.reshape(squares, (2, 1, 1, 1))
            return (
                by_level,
                2 * fine.relative_error_bound * by_level[0],
                30 * self.rtol * by_level[0],
            )

        return self._refined(np.ones((1, 1, 1), bool), compute)
