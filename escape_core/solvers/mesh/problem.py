"""Any parameter set with a boundary, as a `Problem` of its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.geometry.base import Geometry
from escape_core.geometry.boundary import FAR_WALL, Boundary
from escape_core.geometry.enclosure import Enclosure, enclosure_of, require_shapes
from escape_core.geometry.exits import count_exits, is_full
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.regions import is_present
from escape_core.geometry.round import Sector
from escape_core.geometry.spread_starts import Equilibrium
from escape_core.geometry.starts import PointStarts, Start
from escape_core.geometry.traps import has_traps
from escape_core.geometry.validation import ValidationError
from escape_core.interfaces.solver import FROM_TRANSFORM, Cost
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import NO_WAY_OUT, Placement
from escape_core.requests import Kind, Request
from escape_core.settings import Settings
from escape_core.solvers.mesh.drift import Drift
from escape_core.solvers.mesh.elements import ElementProblem
from escape_core.solvers.mesh.layout import Layout, layout_of
from escape_core.solvers.mesh.tiny_traps import Meshable

if TYPE_CHECKING:
    from escape_core.solvers.mesh.discretisation import Discretisation

MOST_PORES = 500
_BESIDE_SLIT = 1e-7  # radians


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
class MeshProblem(ElementProblem):
    name: ClassVar[str] = "mesh"
    answers: ClassVar[frozenset[Kind]] = FROM_TRANSFORM | {Kind.CAPTURE, Kind.OCCUPANCY}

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

    def _discretised(self) -> "Discretisation":
        from escape_core.solvers.mesh.planar import discretisation_of

        return discretisation_of(self._layout)

    def _held(self, points: Array, order: int) -> tuple[Array, Array]:
        error = self._meshable.relative_error_at(points)
        error += Drift.within(self._boundary, self._mu).relative_error_at(points)
        return _off_the_slit(self._boundary, self._meshable.held(points)), error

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
            return flux / self._converged(lambda at: at.readings.total(start)).value[0]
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
        return self._converged(lambda at: turn * at.system.flow_from(FAR_WALL), self.rtol, 1)

    def is_self_adjoint(self) -> Array:
        return super().is_self_adjoint() & (not self._mu)
