"""All that decides a problem's mesh and its matrices."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from escape_core.geometry.boundary import Boundary, Loop, Piece
from escape_core.geometry.enclosure import enclosure_of, require_shapes
from escape_core.geometry.media import Media
from escape_core.geometry.regions import Region, gap_between, interface_of, with_interfaces
from escape_core.geometry.spots import Spot, centre_of, weights_of
from escape_core.geometry.spread_starts import Equilibrium
from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import Panels
from escape_core.solvers.mesh.domain import Domain
from escape_core.solvers.mesh.drift import Drift

_CLEAR = 0.02  # of a spot's radius: the least gap at which its edge becomes a line of the mesh
_AT_THE_EDGE = (
    0.2  # of that radius: the triangles along its edge, where early times have a thin layer
)
_PANELS = 1000
_IN_A_GAUSSIAN = 0.6
_GAUSSIAN_REACH = 2.4  # radii, within which its weight is over 1e-5


@dataclass(frozen=True)
class Layout(Domain):
    boundary: Boundary  # with the regions' interfaces, and then the edges of the `meshed` spots
    regions: tuple[Region, ...] = ()
    mu: float = 0.0
    meshed: tuple[Spot, ...] = ()
    other_spots: tuple[Spot, ...] = ()

    @cached_property
    def media(self) -> Media:
        return Media(self.boundary, self.regions)

    @property
    def kappas(self) -> dict[int | None, float]:
        return {piece.way_out: piece.kappa for piece in self.boundary.pieces if piece.kappa}

    @property
    def extent(self) -> float:
        return enclosure_of(self.boundary).extent

    @property
    def measure(self) -> float:
        return float(enclosure_of(self.boundary).polygon.area)

    @property
    def unmeshed_spots(self) -> tuple[Spot, ...]:
        return self.other_spots

    @property
    def is_revolved(self) -> bool:
        return self.boundary.is_revolved

    @property
    def drift(self) -> Drift:
        return Drift.within(self.boundary, self.mu)

    def _edge_of(self, spot: Spot) -> Loop:
        x, y = centre_of(spot, self.boundary)
        circle = Region(radius=spot.radius, x=x, y=y, z=y)
        return interface_of(circle, 0.0, is_revolved=self.boundary.is_revolved)

    def _is_round(self, spot: Spot) -> bool:
        return spot.profile == "flat" and not (spot.column and self.boundary.is_revolved)

    def number_of(self, within: int | Spot) -> int | None:
        if not isinstance(within, Spot):
            return within
        edges = self.boundary.interfaces
        edge = self._edge_of(within)
        return edges.index(edge) + 1 if self._is_round(within) and edge in edges else None

    def with_spot(self, spot: Spot) -> "Layout":
        if self.number_of(spot) or spot in self.other_spots:
            return self
        edge = self._edge_of(spot)
        is_clear = (
            self._is_round(spot) and gap_between(edge, self.boundary.lines) > _CLEAR * spot.radius
        )
        if is_clear and enclosure_of(self.boundary).contains(edge[0].points()[1:2])[0]:
            boundary = with_interfaces(self.boundary, [edge])
            return replace(self, boundary=boundary, meshed=(*self.meshed, spot))
        return replace(self, other_spots=(*self.other_spots, spot))

    def spot_weights(self, spot: Spot, points: Array) -> Array:
        return weights_of(spot, self.boundary, points)

    def flux_at_first(self, piece: Piece, start: Equilibrium) -> float:
        """Through a reactive piece of the wall, for the start's source term."""
        from scipy.optimize import bisect

        def is_lit(along: Array) -> Array:
            return self.source_at(start, piece.curve.at(np.atleast_1d(along))) > 0

        breaks = np.linspace(piece.start, piece.stop, _PANELS)
        changes = np.flatnonzero(np.diff(is_lit(breaks)))
        edges = [bisect(lambda x: is_lit(x)[0] - 0.5, *breaks[i : i + 2]) for i in changes]
        rule = Panels(np.union1d(breaks, edges), 4)
        points = piece.curve.at(rule.points)
        amounts = self.source_at(start, points) * self.media.partitions[self.media.at(points)]
        amount = amounts * (points[:, 0] if self.boundary.is_revolved else 1) @ rule.weights
        return float(amount * piece.kappa) if amount else 0.0

    def _finer_for(self, spot: Spot) -> Array:
        """Points [i, (x, y)] about its edge or, for a Gaussian, all over it."""
        is_flat = spot.profile == "flat"
        size = spot.radius * (_AT_THE_EDGE if is_flat else _IN_A_GAUSSIAN)
        radii = [spot.radius] if is_flat else np.arange(0, _GAUSSIAN_REACH * spot.radius, size)
        domain = enclosure_of(self.boundary)
        if spot.column and self.boundary.is_revolved:
            _, low, _, high = domain.polygon.bounds
            z = np.add.outer(radii, 1j * np.arange(low, high, size)).ravel()
        else:
            turn = np.exp(2j * np.pi * np.arange(48) / 48)
            z = np.outer(radii, turn).ravel() + complex(*centre_of(spot, self.boundary))
        x = z.real % self.boundary.period if self.boundary.period else z.real
        points = np.column_stack([x, z.imag])
        shapely = require_shapes()
        points = points[shapely.dwithin(domain.polygon, shapely.points(points), size / 2)]
        return np.column_stack([points, np.full(len(points), size)])

    @property
    def finer(self) -> tuple[tuple[float, ...], ...]:
        """Places x and y, each with the size that its triangles may have."""
        spots = (*self.meshed, *self.other_spots)
        return tuple(tuple(row) for spot in spots for row in self._finer_for(spot).tolist())


@lru_cache(maxsize=4)
def layout_of(
    boundary: Boundary, regions: tuple[Region, ...], mu: float, spots: tuple[Spot, ...]
) -> Layout:
    layout = Layout(boundary, regions, mu)
    for spot in spots:
        layout = layout.with_spot(spot)
    return layout
