"""Which bases the exact method tries for a request: their sizes, and which arcs get edge layers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.transform import Request
from escape_core.solvers.modes.unknowns import Unknowns

_LADDER = (6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384)
_MOST_POLYNOMIALS = 4096  # on all arcs together
_MOST_POLYNOMIALS_AT_MANY_P = 1536
_LAYERED_FROM = 48  # the degree from which a perfect exit may get edge layers too
_MANY_EXITS = 6
_SHARPNESS_STEP = 4.0
_SHARPEST = 1e24


@dataclass(frozen=True)
class BasisChoice:
    request: Request

    @property
    def _least_size(self) -> int:
        """A smaller one would rarely be enough, and for few sets it is the tables that cost."""
        request = self.request
        has_starts = not request.start.is_uniform
        is_steady_and_rough = request.p is None and self._is_rough and request.exits.plain
        if request.is_search or (has_starts and is_steady_and_rough):
            return 24
        is_reactive = any(request.exits.reactive) and not self._saves_layers
        return 12 if has_starts or is_reactive or not request.is_gentle else 6

    @property
    def sizes(self) -> tuple[int, ...]:
        request = self.request
        if request.exits.whole:
            return (0,)
        has_one_p = request.p is None or request.rank > 0
        most = _MOST_POLYNOMIALS if has_one_p else _MOST_POLYNOMIALS_AT_MANY_P
        sizes = [size for size in _LADDER if self._least_size <= size <= most / request.exits.count]
        # Each size needs its own table for the starts, so with those it doubles.
        return tuple(size for size in sizes if size % 3 == 0 or request.start.is_uniform)

    @cached_property
    def _is_rough(self) -> bool:
        """Whether a drift or the wall's curvature adds a logarithm to the unknown at the edge."""
        domain = self.request.domain
        return domain.dimension == 3 or bool(domain.has_drift().any())

    @cached_property
    def _sharpness(self) -> Array:
        """For each arc, its half-width over the finest feature at its edge, in any set."""
        request = self.request
        exits = request.exits
        # The domain makes a layer of width 1/n, where n is about a ninth of `smooth_beyond`.
        of_domain = request.domain.smooth_beyond(request.p_size) / 9
        strip = np.abs(exits.gaps()[1]).min(axis=1) * np.pi / exits.phi
        of_walls = np.maximum(of_domain, 0 if exits.wide else 1 / strip)[:, None]
        finest = np.maximum(of_walls, np.where(exits.reactive, exits.scaled_kappa, 0))
        sharpness = np.clip((exits.arcs * finest).max(axis=0), 1, _SHARPEST)
        return _SHARPNESS_STEP ** np.ceil(np.log(sharpness) / np.log(_SHARPNESS_STEP))

    @property
    def _saves_layers(self) -> bool:
        """Among many exits with no fine feature, polynomials alone may do, and are far cheaper."""
        return self.request.exits.count >= _MANY_EXITS and self._sharpness.max() == 1

    @cached_property
    def _nearest_start(self) -> float:
        """Its distance from an edge, as a share of that arc's half-width."""
        request = self.request
        depth = request.domain.depth(request.starts.r).min(axis=1)[:, None]
        aside = np.abs(request.exits.margins(request.starts.theta)).min(axis=2)
        return float(np.min(np.hypot(depth, aside) / request.exits.arcs))

    def _feels_logarithm(self, size: int, degree: int) -> bool:
        """For starts away from the edge, a filter deals with it sooner than layers do."""
        if self.request.start.is_uniform:
            return degree >= _LAYERED_FROM
        is_last_resort = size >= self.sizes[-1] / 2
        return is_last_resort or self._nearest_start < 16 / degree**2

    def unknowns(self, size: int) -> Unknowns:
        exits = self.request.exits
        degree = size * (2 if exits.count == 1 else 1)
        has_leak_layer = np.array(exits.reactive) & (size > 16 or not self._saves_layers)
        # At a perfect exit the features are smooth, and enough polynomials resolve them.
        is_sharp = (self._sharpness > max(degree**2 / 32, 256)) & (degree >= _LAYERED_FROM)
        has_logarithm = self._is_rough and self._feels_logarithm(size, degree)
        sharpness = np.where(has_leak_layer | is_sharp, self._sharpness, float(has_logarithm))
        return Unknowns.of(exits, self.request.domain.dimension, size, tuple(sharpness.tolist()))
