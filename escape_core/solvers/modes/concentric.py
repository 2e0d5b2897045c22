"""Regions and spots about the centre, for the modes and the caps alike.

Regions change only the radial functions. A start or a source in a ball changes only mode 0.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.regions import (
    count_regions,
    has_only_centred_regions,
    has_partition,
    has_regions,
    region_columns,
)
from escape_core.geometry.spread_starts import (
    Equilibrium,
    has_only_centred_spot,
    is_start_even,
    spot_fields,
)
from escape_core.geometry.starts import UNIFORM, PointStarts, Start
from escape_core.geometry.traps import trap_columns
from escape_core.geometry.validation import ValidationError
from escape_core.interfaces.transform import Query
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.requests import Kind, Request
from escape_core.solvers.modes.radial.domain import Domain
from escape_core.solvers.modes.radial.layered import ON_EDGE, Layered
from escape_core.solvers.modes.radial.polar import Polar

_THINNEST = 1e-4  # of a layer between a spot's edge and another, relative to its radius


def is_concentric(geometry: type[Geometry], sets: ParameterSets) -> Array:
    """Whether its regions, if it has any, leave it separable."""
    if not count_regions(sets):
        return sets.full(True)
    return ~has_regions(sets) | (_takes_layers(geometry, sets) & has_only_centred_regions(sets))


def _takes_layers(geometry: type[Geometry], sets: ParameterSets) -> Array:
    is_own = not hasattr(geometry, "domains")
    return geometry.has_round_walls(sets) & (sets.column("r_c", 0) < 1) & is_own


def _has_thin_layer(sets: ParameterSets, roles: list[str]) -> Array:
    spots = [spot_fields(sets, role)["radius"] for role in roles]
    walls = [sets.full(1.0), sets.column("r_c", 0), trap_columns(sets, "radius")]
    edges = np.column_stack([*walls, region_columns(sets, "radius"), *spots])
    gaps = np.abs(edges[:, :, None] / np.column_stack(spots)[:, None] - 1)
    return np.any((gaps > ON_EDGE - 1) & (gaps < _THINNEST), axis=(1, 2))


def layer_refusals(
    request: Request, geometry: type[Geometry], sets: ParameterSets
) -> Iterator[ValidationError]:
    is_spread = ~is_start_even(sets) & request.follows_start
    if request.name == "mean_variance":
        is_uneven = is_spread | has_partition(sets)
        yield is_uneven, "among several caps, it needs a uniform start and a partition of 1"
    if request.kind is not Kind.OCCUPANCY and not is_spread.any():
        return
    roles = ["start", "watch"] if request.name in ("occupancy", "recovery") else ["start"]
    is_asked = is_spread | (request.kind is Kind.OCCUPANCY)
    is_centred = np.all([has_only_centred_spot(sets, x, geometry.dimension) for x in roles], axis=0)
    yield is_asked & ~_takes_layers(geometry, sets), "among several caps, this needs r_c < 1"
    yield is_asked & ~is_centred, "among several caps, a spot must be a flat ball about the centre"
    with np.errstate(divide="ignore", invalid="ignore"):
        is_thin = _has_thin_layer(sets, roles)
    yield is_asked & is_thin, "the spot's edge all but touches another: make the radii equal"


def _layered(domain: Domain) -> Layered:
    assert isinstance(domain, Polar)
    return (
        domain
        if isinstance(domain, Layered)
        else Layered.of(domain, ParameterSets({}, len(domain)))
    )


def as_radial(domain: Domain, query: Query) -> tuple[Domain, Query]:
    """With the start's spread and the source moved into the domain, whose means then hold them."""
    is_spread = isinstance(query.start, Equilibrium)
    if not is_spread and query.source is None:
        return domain, query
    start = UNIFORM if is_spread else query.start
    posed = _layered(domain).posing(query.start, query.source)
    return posed, replace(query, start=start, source=None)


class ConcentricSources:
    """`GivesOccupancy`, for a problem with radial functions."""

    domain: Domain

    def source_at(self, start: Start, source: Start) -> Estimate:
        domain = _layered(self.domain).posing(start, source)
        if isinstance(start, PointStarts):
            return Estimate.certain(domain.posed.at("source", start["r"])[:, None])
        mean = np.sum(domain.start_shares() * domain.posed.source, axis=1)
        return Estimate.certain(mean[:, None, None])

    def source_scale(self, points: PointStarts, source: Start) -> Estimate:
        domain = _layered(self.domain).posing(points, source)
        layers = domain.posed
        total = np.sum(domain.volumes() * layers.partition * layers.source, axis=1, keepdims=True)
        return Estimate.certain((layers.at("partition", points["r"]) / total)[:, None])
