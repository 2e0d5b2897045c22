"""Separable parameter sets as `Problem`s, and the scheme that their method calls for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.boundary import FAR_WALL
from escape_core.geometry.caps import has_many_caps
from escape_core.geometry.exits import count_exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.regions import count_regions, is_present
from escape_core.geometry.starts import UNIFORM, PointStarts, Start
from escape_core.geometry.symmetry import counts_even_modes
from escape_core.geometry.validation import ValidationError
from escape_core.interfaces.capabilities import InitialState, Profile
from escape_core.interfaces.solver import Cost
from escape_core.interfaces.transform import NOISE, Derive, Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import Placement, Problem
from escape_core.requests import Kind, Request
from escape_core.settings import Settings
from escape_core.solvers.modes import convergence, decay_rates, estimates, walls
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.centred_traps import is_separable, separable_sets
from escape_core.solvers.modes.concentric import ConcentricSources, layer_refusals
from escape_core.solvers.modes.initial_profile import InitialProfile
from escape_core.solvers.modes.mean_square import mean_square_time
from escape_core.solvers.modes.radial.domain import UNDERFLOW_CUTOFF, disk_constant
from escape_core.solvers.modes.radial.families import domains_of
from escape_core.solvers.modes.radial.ring import Ring
from escape_core.solvers.modes.separable import Separable
from escape_core.solvers.modes.starts import from_space, place

_TABLES = 2e-3  # seconds, for one exit size


@dataclass(frozen=True, kw_only=True)
class ModeProblem(Separable, ConcentricSources):
    """Parameter sets of one family of domains and one form of exits."""

    name: ClassVar[str] = "modes"
    answers: ClassVar[frozenset[Kind]] = frozenset(Kind)
    takes_regions: ClassVar[bool] = True

    @classmethod
    def takes(cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings) -> Array:
        has_one_kind = (
            ~has_many_caps(sets) if geometry.dimension == 3 else sets.get("pores", 1) == 1
        )
        return is_separable(geometry, sets) & has_one_kind

    @classmethod
    def refusals(
        cls, request: Request, geometry: type[Geometry], sets: ParameterSets
    ) -> Iterator[ValidationError]:
        if request.kind is Kind.HIGHER_RATES and geometry.dimension == 2 and count_exits(sets) == 1:
            yield (
                ~counts_even_modes(geometry, sets),
                "the modes that are odd about the exit count too",
            )
        yield from layer_refusals(request, geometry, sets)

    @classmethod
    def cost(
        cls, asked: list[Request], geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Cost:
        exits = count_exits(sets)
        has_layers = (sets.get("mu", 0) != 0) | np.isfinite(sets.get("kappa", np.inf))
        slower = np.where(has_layers | (geometry.dimension == 3), 2.5, 1.0)
        if settings.method == "matrix":
            slower = np.array(40.0)
        if count_regions(sets):
            slower = slower * (1 + 3 * is_present(sets).sum(axis=1))
        solve = slower * exits**2 * sum(request.seconds for request in asked)
        # Many exit sizes share a few tables for their uniform means, but not for all else.
        shares = exits == 1 and solve.max() < 1e-3 and not any(r.from_point for r in asked)
        return Cost(solve, _TABLES * exits**2, _TABLES / 100 if shares else None)

    @classmethod
    def set_up(
        cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Iterator[tuple[Array, Problem]]:
        for rows, family, plain, traps in separable_sets(geometry, sets):
            for members, domain in domains_of(family, plain):
                exits = ExitArcs.of(plain.take(members), domain.phi)
                if isinstance(domain, Ring):
                    exits = exits.perfect()
                for group in exits.by_form():
                    problem = cls(
                        settings=settings,
                        numbers=np.arange(group.size),
                        domain=domain.take(group),
                        exits=exits.take(group),
                        is_periodic=geometry.periodic_in_theta,
                        is_round=geometry.is_round,
                        traps=traps,
                    )
                    yield rows[members[group]], problem

    def place(self, starts: PointStarts) -> Placement:
        if "x" in starts.values:
            starts = from_space(starts, self.domain, is_round=self.is_round)
        if "r_frac" in starts.values and any(self.traps):  # a trap is not the shape's far wall
            starts = starts.renamed("r_frac", "r")
        placement = place(starts, self.domain, self.exits, periodic=self.is_periodic)
        if any(self.traps):
            number = self.exits.count + 1 + self.traps.index(True)
            placement.way_out[placement.way_out == FAR_WALL] = number
        return placement

    def transform(self, query: Query, size: int) -> Transform:
        return self.scheme(self.request(query)).field(size)

    def converge(
        self, query: Query, derive: Derive, wanted: Array | int = 1, *, extra: int = 0
    ) -> Estimate:
        mask = query.wanted_mask(wanted, len(self))
        return convergence.converge(self, self.request(query), derive, mask, extra=extra)

    def retry(self, query: Query, derive: Derive, result: Estimate) -> None:
        convergence.retry_shielded(self, self.request(query), derive, result)

    def mean_time(self, start: Start, rtol: Array | None = None) -> Estimate:
        # Every method is exact for a plain disk or sector, and needs no M there.
        is_disk = self.domain.is_disk() & (start.is_uniform and self.exits.plain)
        if not is_disk.any():
            return super().mean_time(start, rtol)
        goal = np.full(len(self), self.rtol) if rtol is None else rtol
        exits = self.exits.take(is_disk)
        value = 1 / 8 + exits.phi / np.pi / 2 * disk_constant(exits.eps[:, 0], exits.phi)
        result = Estimate.absent((len(self),))
        result.put(is_disk, Estimate.judged(value, NOISE * value, goal[is_disk] * value))
        if not is_disk.all():
            result.put(~is_disk, self.take(~is_disk).mean_time(UNIFORM, goal[~is_disk])[:, 0, 0])
        return result[:, None, None]

    def decay_rates(self, count: int) -> Estimate:
        return decay_rates.decay_rates(self, count)

    def rough_rate(self) -> Array:
        return decay_rates.rough_rate(self)

    @property
    def exit_count(self) -> int:
        return self.exits.count + len(self.traps)

    def is_open(self, way_out: int) -> Array:
        if 0 < way_out <= self.exits.count:
            return self.exits.kappa[:, way_out - 1] > 0
        if way_out > self.exits.count + len(self.traps):
            return np.zeros(len(self), bool)
        is_far_wall = self.traps[way_out - self.exits.count - 1] if way_out else not any(self.traps)
        return (self.domain.kappa_far > 0) & is_far_wall

    def can_reach(self, start: Start, way_out: int) -> Array:
        if not self.is_ring or start.is_uniform:
            return super().can_reach(start, way_out)
        # Another exit may bar the way.
        shares, _ = self.transform(Query(start, through=way_out), 0).density()
        return shares[0, :, 0] > 0

    def instant_share(self) -> Array:
        if not self.is_ring:
            return super().instant_share()
        exits = self.exits.open_ones()
        is_all_exit = exits.gaps()[1].max(axis=1) <= 0
        if self.settings.method == "approximate":  # which spreads a start over the whole ring
            return is_all_exit.astype(float)
        return np.where(is_all_exit, 1, walls.exit_shares(self.domain, exits).sum(axis=1))

    def first_density(self, start: Start, through: int | None) -> Array:
        return walls.first_density(self.request(Query(start, through=through)))

    def transport(self) -> tuple[Array, Array, Array]:
        return self.domain.transport()

    def distance_to_exit(self, starts: PointStarts, t: Array) -> Array:
        margin = self.exits.margins(starts.values["theta"]).max(axis=1)
        aside = np.maximum(-margin, 0) * self.exits.phi[:, None] / np.pi
        return self.domain.gap(starts["r"], aside[:, starts.indices["theta"]], t)

    def distance_to_wall(self, starts: PointStarts, t: Array) -> Array:
        return self.domain.gap(starts["r"], np.zeros(starts["r"].shape), t)

    def with_underflow_cutoff(self, underflow_cutoff: float) -> Self:
        return replace(
            self, domain=replace(self.domain, underflow_cutoff=underflow_cutoff + UNDERFLOW_CUTOFF)
        )

    def fast_part(self) -> Problem | None:
        """P: the same parameter sets with the whole wall as a perfect exit."""
        if self.is_ring:
            return None
        return replace(
            self,
            exits=ExitArcs.of(ParameterSets({"eps": self.exits.phi}), self.exits.phi),
            settings=replace(self.settings, method="exact"),
            cache=self.cache.section("fast part"),
        )

    def is_self_adjoint(self) -> Array:
        is_closed_form = self.is_ring and self.settings.method == "matrix"
        return self.domain.is_uniform_at_rest() & (self.is_exact or is_closed_form)

    def mean_square_time(self, unit: Array, start: Start = UNIFORM) -> Estimate:
        return mean_square_time(self, unit)

    def capture_rate(self) -> Estimate:
        constant = estimates.coupling_constant(self)
        slope = self.domain.axial(None, None).slope[..., None]
        circle = 2 * np.pi * (self.domain.dimension - 1)  # a slope is scaled to the whole of it
        rate = circle / (1 / slope + constant.value)
        error = np.where(rate > 0, rate**2 / circle * constant.error + NOISE * rate, 0)
        return Estimate.judged(rate, error, self.rtol * rate)

    def initial_state(self, profile: Profile, start: Start) -> InitialState:
        return InitialProfile(self.request(Query(start)), profile)
