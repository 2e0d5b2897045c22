"""A ball or shell with several caps, as a `Problem` of one parameter set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import takewhile
from typing import Any, ClassVar, Self

import numpy as np

from escape_core.errors import UnsupportedError
from escape_core.geometry.base import Geometry
from escape_core.geometry.boundary import FAR_WALL
from escape_core.geometry.caps import Caps, count_pores, direction, has_many_caps
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.regions import has_only_centred_regions
from escape_core.geometry.spheres import Sphere
from escape_core.geometry.starts import UNIFORM, PointStarts, Start
from escape_core.geometry.traps import has_traps
from escape_core.geometry.validation import ValidationError
from escape_core.interfaces.solver import FROM_TRANSFORM, Cost
from escape_core.interfaces.transform import Derive, Levels, Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import (
    ROUNDING,
    Estimate,
    Refinement,
    needs_larger_model,
    refine,
)
from escape_core.numerics.progress import steps_shown
from escape_core.problem import NO_WAY_OUT, KnownTransform, Placement, Problem
from escape_core.requests import Kind, Request
from escape_core.settings import Settings
from escape_core.solvers.caps.basis import count_functions
from escape_core.solvers.caps.coupling import CapFlow, StartField, solve_caps
from escape_core.solvers.caps.flow_model import FEWEST_NODES, FlowModel
from escape_core.solvers.caps.mean_square import mean_square
from escape_core.solvers.caps.neighbours import MOST_PAIRS, count_pairs, neighbours_of
from escape_core.solvers.caps.radial import Radial
from escape_core.solvers.caps.resolution import ORDERS, Resolution
from escape_core.solvers.caps.response import Response
from escape_core.solvers.caps.system import Unknowns
from escape_core.solvers.modes.concentric import ConcentricSources, as_radial, layer_refusals
from escape_core.solvers.modes.decay_rates import RATE_FLOOR, Search, find_rate
from escape_core.solvers.modes.radial.domain import UNDERFLOW_CUTOFF, Domain
from escape_core.solvers.modes.radial.families import domains_of
from escape_core.solvers.modes.starts import held_radii
from escape_core.solvers.modes.walls import flux_at_first

_MONOPOLES_SERVE = 1e-6  # the tightest rtol at which the first level is worth trying
# At a start, two caps' errors may cancel. A change that falls by more than this is such chance.
_FASTEST_GAIN = 1000
_REMEMBERED = 12  # responses
_LOADS_AT_ONCE = 5 * 10**6  # unknowns × starts


def _key(query: Query) -> tuple[Any, ...]:
    arrays = [] if query.p is None else [query.p]
    spread = None if isinstance(query.start, PointStarts) else query.start
    if spread is None:
        arrays += [query.start.as_points()[name] for name in ("r", "theta", "azimuth")]
    return (
        query.p is None,
        query.near_poles,
        spread,
        query.source,
        *(each.tobytes() for each in arrays),
    )


@dataclass(frozen=True, kw_only=True)
class CapProblem(Problem, ConcentricSources):
    domain: Domain
    layout: Caps  # with those that are closed

    name: ClassVar[str] = "caps"
    answers: ClassVar[frozenset[Kind]] = FROM_TRANSFORM - {Kind.HIGHER_RATES} | {
        Kind.CAPTURE,
        Kind.OCCUPANCY,
    }
    takes_regions: ClassVar[bool] = True
    is_vectorised: ClassVar[bool] = False
    keeps_last_set: ClassVar[bool] = True
    most_rates: ClassVar[int] = 1

    @classmethod
    def takes(cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings) -> Array:
        is_centred = ~has_traps(sets) & has_only_centred_regions(sets)
        return has_many_caps(sets) & is_centred & issubclass(geometry, Sphere)

    @classmethod
    def refusals(
        cls, request: Request, geometry: type[Geometry], sets: ParameterSets
    ) -> Iterator[ValidationError]:
        if request.kind is Kind.HIGHER_RATES:
            yield has_many_caps(sets), "with several caps, only the first decay rate is known"
        yield geometry.is_closed(sets), "closed pores are no pores: leave them out, with eps = 0"
        yield from layer_refusals(request, geometry, sets)

    @classmethod
    def cost(
        cls, asked: list[Request], geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Cost:
        pores = count_pores(sets) if "centres" in sets else sets.get("pores", 1)
        solve = (0.1 + 6e-4 * pores) * (1 if all(each.is_steady for each in asked) else 30)
        return Cost(solve + 5e-4 * sum(each.starts - 1 for each in asked))

    @classmethod
    def set_up(
        cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Iterator[tuple[Array, Problem]]:
        assert issubclass(geometry, Sphere)
        for row, shape in geometry.by_walls(sets, np.arange(sets.count)):
            ((_, domain),) = domains_of(geometry, sets.take(row))
            alone = np.zeros(1, int)
            yield row, cls(settings=settings, numbers=alone, domain=domain, layout=shape.caps())

    @property
    def _caps(self) -> Caps:
        """The open ones."""
        return self.cache.get("caps", lambda: self.layout.take(self.layout.is_open))

    def _cap_of(self, way_out: int | None) -> int | None:
        """Its index among the open ones, if it is one of those."""
        if not way_out or not self.is_open(way_out)[0]:
            return None
        return int(
            self.cache.get("indices", lambda: np.cumsum(self.layout.is_open) - 1)[way_out - 1]
        )

    def _unknowns(self, level: int) -> Unknowns:
        if self.cache.get("pairs", lambda: count_pairs(self._caps)) > MOST_PAIRS:
            raise UnsupportedError(
                f"these pores are too crowded: over {MOST_PAIRS:,} pairs are neighbours"
            )
        neighbours = self.cache.get("neighbours", lambda: neighbours_of(self._caps))
        resolution = Resolution(level, self.rtol)
        build = partial(Unknowns, self._caps, neighbours, resolution)
        return self.cache.section("unknowns", 2).get(resolution, build)

    @property
    def sizes(self) -> Sequence[int]:
        """Levels of resolution. Each is compared with the one before."""

        def affordable() -> list[int]:
            levels = takewhile(lambda n: self._unknowns(n).is_affordable, range(2, len(ORDERS)))
            return [1, *levels]

        levels = self.cache.get(f"levels at {self.rtol}", affordable)
        return levels[1:] if self.rtol < _MONOPOLES_SERVE and levels[1:] else levels

    def _padded(self, coarser: CapFlow | None, level: int) -> Array | None:
        """A guess, from the flow at the level before."""
        if coarser is None or coarser.amplitudes is None:
            return None
        return self._unknowns(level).padded(coarser.amplitudes, self._unknowns(level - 1))

    def _solved(
        self,
        radial: Radial,
        level: int,
        guess: Array | None,
        cap: int | None = None,
        only: int | None = None,
    ) -> tuple[CapFlow, StartField]:
        with steps_shown(f"{len(self._caps):,} pores, order {ORDERS[level]}") as on_step:
            return solve_caps(self._unknowns(level), radial, cap, on_step, guess, only)

    def _model(self, query: Query) -> FlowModel | None:
        """If the query needs no more than that."""
        if query.p is None or query.p.size < FEWEST_NODES or isinstance(query.start, PointStarts):
            return None
        if query.near_poles or query.through or np.count_nonzero(query.p.imag) < query.p.size - 1:
            return None

        def solve(radial: Radial, number: int, level: int, coarser: CapFlow | None) -> CapFlow:
            return self._solved(radial, level, self._padded(coarser, level), only=number)[0]

        def begin() -> FlowModel:
            return FlowModel(Radial(*as_radial(self.domain, query)), solve)

        return self.cache.section("models", 2).get((self.rtol, *_key(query)), begin).afresh()

    def converge(
        self, query: Query, derive: Derive, wanted: Array | int = 1, *, extra: int = 0
    ) -> Estimate:
        if (model := self._model(query)) is None:
            return super().converge(query, derive, wanted)
        mask = query.wanted_mask(wanted, 1)

        def compute(level: int, rows: Array, points: Array) -> Refinement:
            def against(level: int, others: list[Response]) -> Refinement:
                responses = [model.response(level), *others]
                return derive(_transform_of(responses, query.through, None), rows, points)

            for each in (level - 1, level):
                while not model.is_full and needs_larger_model(
                    against(each, model.left_out(each)), mask
                ):
                    model.enlarge(each)
            by_level, noise, tolerance = against(level, [model.response(level - 1)])
            # As noise, since no higher level would remove it.
            smaller = against(level, model.left_out(level))[0]
            return by_level, noise + 4 * np.abs(smaller - smaller[0]).max(axis=0), tolerance

        result = refine(self.sizes, mask, compute)
        if not result.converged.all() and model.is_full:
            result.improve(slice(None), super().converge(query, derive, wanted))
        return result

    def _response(self, query: Query, level: int, cap: int | None = None) -> Response:
        def solve() -> Response:
            radial = Radial(*as_radial(self.domain, query))
            before = (level - 1, *key[1:])
            coarser = known.get(before, solve).flow if before in known else None
            return Response(radial, *self._solved(radial, level, self._padded(coarser, level), cap))

        known = self.cache.section("responses", _REMEMBERED)
        key = (level, self.rtol, self.domain.underflow_cutoff, *_key(query))
        response = known.get(key, solve)
        if cap is not None and cap not in response.field.by_cap:
            known[key] = response = solve()
        return response

    def transform(self, query: Query, size: int) -> Transform:
        start = query.start
        unknowns = len(self._caps) * count_functions(ORDERS[size])
        if len(start) > max(_LOADS_AT_ONCE // unknowns, 1):
            halves = np.array_split(np.arange(len(start)), 2)
            parts = [self.transform(replace(query, start=start.take(x)), size) for x in halves]
            return KnownTransform(
                _joined([x.value() for x in parts]), _joined([x.density() for x in parts])
            )
        cap = self._cap_of(query.through)
        coarse = self._response(query, size - 1, cap)
        fine = self._response(query, size, cap)
        by_level = [fine, coarse, *fine.perturbed()]
        has_history = isinstance(start, PointStarts) and size > self.sizes[0]
        if has_history:
            by_level.append(self._response(query, size - 2, cap))
        solved = _transform_of(by_level, query.through, cap)
        for values, _ in (solved.survival, solved.leaving) if has_history else ():
            values[-1] = values[0] + (values[-1] - values[1]) / _FASTEST_GAIN
        return solved

    def capture_rate(self) -> Estimate:
        def compute(level: int, *_: Array) -> Refinement:
            coarse, fine = (self._response(Query(), n).capture_rate() for n in (level - 1, level))
            by_level, noise = _as_levels([fine, coarse])
            return by_level, noise, self.rtol * by_level[0]

        return refine(self.sizes, np.ones((1, 1, 1), bool), compute)

    def _probe(self, level: int, _: Array, rates: Array) -> tuple[Array, Array]:
        """Below the first rate, and only there, S is positive, and so is all that flows out."""
        response = self._response(Query(p=-rates[:, None]), level)
        mean = response.survival()[0][0].real
        outflows = response.outflows().real
        zeros = response.radial.axial.zeros
        is_above = (mean < 0) | (outflows.min() < -1e-3 * outflows.max()) | bool(np.any(zeros))
        return 1.0 * is_above, 1 / mean[None]

    def decay_rates(self, count: int) -> Estimate:
        precision = max(self.rtol / 20, 8 * ROUNDING)
        mean = self.with_rtol(0.1).mean_time(UNIFORM).value[:, 0, 0]
        search = Search.from_mean(mean, is_bounded=np.zeros(1, bool))  # the count ends at 1
        error = np.array([np.inf])
        for level in (self.sizes[0] - 1, *self.sizes):
            previous = search.rate
            search = find_rate(partial(self._probe, level), 1, search, precision)[0]
            rate = search.rate
            if level in self.sizes and np.isfinite(rate[0]):
                # The noise of the flow, as it shows in the rate.
                flow = self._response(Query(p=-rate[:, None]), level).flow
                floor = (RATE_FLOOR + precision + flow.noise[0] / np.abs(flow.total[0])) * rate
                change = 2 * np.abs(rate - previous)
                error = change + floor
                if error <= self.rtol * rate or change < floor:
                    break
        return Estimate.judged(rate, error, self.rtol * rate)[:, None]

    def place(self, starts: PointStarts) -> Placement:
        if "x" in starts.values:
            x = starts["x"][0]
            y = starts["y"][0]
            z = starts["z"][0] if "z" in starts.values else np.zeros(x.size)
            across = np.hypot(x, y)
            starts = PointStarts.of(
                r=np.hypot(across, z), theta=np.arctan2(across, z), azimuth=np.arctan2(y, x)
            )
        r, radius, fits = held_radii(starts, self.domain)
        r = r[0, radius]
        theta = starts["theta"][0]
        azimuth = starts["azimuth"][0] if "azimuth" in starts.values else np.zeros(r.size)
        has_angles = np.isfinite(theta + azimuth)
        placed = PointStarts.of(
            r=r, theta=np.where(has_angles, theta, 0), azimuth=np.where(has_angles, azimuth, 0)
        )
        number = self._cap_under(placed)
        is_on_exit = (number > 0) & np.isinf(self.layout.kappa[number - 1])
        way_out = np.where(is_on_exit, number, NO_WAY_OUT)[None]
        way_out[self.domain.absorbs_at(r[None])] = FAR_WALL
        return Placement(placed, fits[:, radius] & has_angles, way_out)

    def _from_edges(self, starts: PointStarts) -> tuple[Array, Array]:
        return self._caps.nearest(direction(starts["theta"][0], starts["azimuth"][0]))

    def _cap_under(self, starts: PointStarts) -> Array:
        """The number of the open cap that each start lies on, or 0. The edge is part of it."""
        index, outside = self._from_edges(starts)
        is_on_cap = (outside <= 2 * np.pi * ROUNDING) & (starts["r"][0] == 1)
        return np.where(is_on_cap, np.flatnonzero(self.layout.is_open)[index] + 1, 0)

    @property
    def exit_count(self) -> int:
        return len(self.layout)

    def is_open(self, way_out: int) -> Array:
        if way_out == FAR_WALL:
            return self.domain.kappa_far > 0
        is_open = self.cache.get("open", lambda: self.layout.is_open)
        return np.array([way_out <= is_open.size and is_open[way_out - 1]])

    def first_density(self, start: Start, through: int | None) -> Array:
        if not isinstance(start, PointStarts):
            leaks = (
                np.where(self.layout.is_open, self.layout.kappa, 0)
                * np.sin(self.layout.eps / 2) ** 2
            )
            return flux_at_first(as_radial(self.domain, Query(start))[0], leaks[None], through)
        starts = start.as_points()
        number = self._cap_under(starts)
        on_far_wall = (starts["r"][0] == self.domain.far) & self.is_open(FAR_WALL)
        way_out = np.select([on_far_wall, number > 0], [FAR_WALL, number], NO_WAY_OUT)
        touches = way_out != NO_WAY_OUT if through is None else way_out == through
        return np.where(touches, np.inf, 0.0)[None]

    def transport(self) -> tuple[Array, Array, Array]:
        return self.domain.transport()

    def distance_to_exit(self, starts: PointStarts, t: Array) -> Array:
        return self.domain.gap(starts["r"], np.maximum(self._from_edges(starts)[1], 0)[None], t)

    def distance_to_wall(self, starts: PointStarts, t: Array) -> Array:
        return self.domain.gap(starts["r"], np.zeros(starts["r"].shape), t)

    def with_underflow_cutoff(self, underflow_cutoff: float) -> Self:
        return replace(
            self, domain=replace(self.domain, underflow_cutoff=underflow_cutoff + UNDERFLOW_CUTOFF)
        )

    def is_self_adjoint(self) -> Array:
        return self.domain.is_uniform_at_rest()

    def mean_square_time(self, unit: Array, start: Start = UNIFORM) -> Estimate:
        at_level = cache(lambda level: mean_square(self._unknowns(level), self.domain) / unit**2)

        def compute(level: int, *_: Array) -> Refinement:
            by_level = np.reshape([at_level(level), at_level(level - 1)], (2, 1, 1, 1))
            return by_level, 1e-11 * by_level[0], 30 * self.rtol * by_level[0]

        return refine(self.sizes, np.ones((1, 1, 1), bool), compute)


def _as_levels(by_level: list[tuple[Array, Array]]) -> Levels:
    """From values [p, point], each with its noise."""
    return np.array([values for values, _ in by_level])[:, None], by_level[0][1][None]


def _transform_of(by_level: list[Response], way_out: int | None, cap: int | None) -> KnownTransform:
    return KnownTransform(
        _as_levels([each.survival() for each in by_level]),
        _as_levels([each.leaving(way_out, cap) for each in by_level]),
    )


def _joined(parts: list[Levels]) -> Levels:
    """Along their points."""
    values, noise = zip(*parts, strict=True)
    return np.concatenate(values, axis=-1), np.concatenate(noise, axis=-1)
