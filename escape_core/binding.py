"""Binding, for every solver: a particle binds at the rate k_on, and rests until it unbinds.

While it is free it moves as without binding. So with g = 1 + k_on/(p + k_off), every transform
follows from that of a free particle, S₀ or F₀, at q = p g:

    S = b S(t = 0)/(p + k_off) + h g S₀(q),        F = h F₀(q).

A share b is bound at first, and h = 1 - b p/(p + k_off) is the transform of its wait. The first
term holds the particles that have not moved yet, which a sum over modes would take long to show.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.spread_starts import Equilibrium
from escape_core.geometry.starts import UNIFORM, PointStarts, Start
from escape_core.interfaces.capabilities import GivesOccupancy
from escape_core.interfaces.transform import NOISE, Derive, Levels, Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING, Estimate
from escape_core.problem import Placement, Problem
from escape_core.settings import Settings


@dataclass(frozen=True)
class _Bound:
    """A free particle's transform, with factors as [set, p, 1]."""

    free: Transform
    wait: Array  # h
    slowing: Array  # g
    resting: Array  # the first term, as [set, p, point]
    resting_error: Array

    def value(self) -> Levels:
        by_level, noise = self.free.value()
        factor = self.wait * self.slowing
        noise = np.abs(factor) * noise + NOISE * np.abs(self.resting) + self.resting_error
        return self.resting + factor * by_level, noise

    def density(self) -> Levels:
        by_level, noise = self.free.density()
        return self.wait * by_level, np.abs(self.wait) * noise


def free_start(start: Start) -> Start:
    """The same spread in space, as simply as it can be said."""
    return UNIFORM if isinstance(start, Equilibrium) and start.is_even else start


@dataclass(frozen=True, kw_only=True)
class WithBinding(Problem):
    """Another problem, in whose sets particles bind."""

    free: Problem
    k_on: Array
    k_off: Array

    name: ClassVar[str] = "binding"

    @classmethod
    def around(cls, free: Problem, sets: ParameterSets) -> Self:
        k_on, k_off = sets["k_on"], sets["k_off"]
        numbers = np.arange(len(free))
        return cls(settings=free.settings, numbers=numbers, free=free, k_on=k_on, k_off=k_off)

    @classmethod
    def set_up(
        cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Iterator[tuple[Array, Problem]]:
        raise NotImplementedError("it is put `around` the problems of another solver")

    def take(self, rows: Array | slice) -> Self:
        return replace(super().take(rows), free=self.free.take(rows))

    def with_rtol(self, rtol: float) -> Self:
        return replace(super().with_rtol(rtol), free=self.free.with_rtol(rtol))

    def with_underflow_cutoff(self, folds: float) -> Self:
        return replace(self, free=self.free.with_underflow_cutoff(folds))

    def bound_share(self, start: Start | None) -> Array:
        """At t = 0."""
        return isinstance(start, Equilibrium) * self.k_on / (self.k_on + self.k_off)

    def _as_free(self, query: Query) -> tuple[Query, Callable[[Transform, Array, Array], _Bound]]:
        """The query for a free particle; and what binding makes of its answer."""
        begins = query.source if isinstance(query.start, PointStarts) else query.start
        k_on, k_off = self.k_on[:, None], self.k_off[:, None]
        p = np.zeros(k_on.shape) if query.p is None else query.p
        slowing = 1 + k_on / (p + k_off)
        bound = self.bound_share(begins)[:, None] / (p + k_off)
        wait = slowing * k_off / (k_on + k_off) if bound.any() else np.ones(slowing.shape)
        first = Estimate.certain(np.ones((len(self), 1, len(query.start))))
        if query.source is not None:
            first = self.source_at(query.start, query.source)

        def bind(solved: Transform, sets: Array, points: Array) -> _Bound:
            share = bound[sets, :, None]
            at_first = first[sets][..., points]
            factors = wait[sets, :, None], slowing[sets, :, None]
            return _Bound(solved, *factors, share * at_first.value, np.abs(share) * at_first.error)

        q = None if query.p is None else p * slowing
        return replace(query, start=free_start(query.start), p=q), bind

    def _for_free(self, query: Query, derive: Derive) -> tuple[Query, Derive]:
        free, bind = self._as_free(query)
        return free, lambda solved, sets, points: derive(bind(solved, sets, points), sets, points)

    def transform(self, query: Query, size: int) -> Transform:
        free, bind = self._as_free(query)
        everyone = np.arange(len(self)), np.arange(len(query.start))
        return bind(self.free.transform(free, size), *everyone)

    def converge(
        self, query: Query, derive: Derive, wanted: Array | int = 1, *, extra: int = 0
    ) -> Estimate:
        return self.free.converge(*self._for_free(query, derive), wanted, extra=extra)

    def retry(self, query: Query, derive: Derive, result: Estimate) -> None:
        self.free.retry(*self._for_free(query, derive), result)

    def mean_time(self, start: Start, rtol: Array | None = None) -> Estimate:
        moving = self.free.mean_time(free_start(start), rtol)
        slowed = moving.scaled((1 + self.k_on / self.k_off)[:, None, None])
        waiting = (self.bound_share(start) / self.k_off)[:, None, None]
        return replace(slowed, value=slowed.value + waiting)

    def slowed(self, rates: Array) -> tuple[Array, Array]:
        """The decay rates for a free particle's rates[set, i]; and their derivatives by those.

        They crowd below k_off, and so the further ones above it never come among the first.
        """
        k_on, k_off = self.k_on[:, None], self.k_off[:, None]
        excess = rates + k_on - k_off
        root = np.hypot(excess, 2 * np.sqrt(k_on * k_off))
        slow = 2 * k_off * (rates / (rates + k_on + k_off + root))
        below_k_off = np.where(excess > 0, 2 * k_on * k_off / (root + excess), (root - excess) / 2)
        return np.where(np.isinf(rates), rates, slow), below_k_off / root

    def decay_rates(self, count: int) -> Estimate:
        free = self.free.decay_rates(count)
        rates, slopes = self.slowed(free.value)
        error = np.where(free.error == 0, 0, free.error * slopes + 4 * ROUNDING * rates)
        return Estimate(rates, error, free.converged | (error <= self.rtol * rates))

    def rough_rate(self) -> Array | None:
        rate = self.free.rough_rate()
        return None if rate is None else self.slowed(rate[:, None])[0][:, 0]

    def transport(self) -> tuple[Array, Array, Array]:
        drift, distance, time = self.free.transport()
        if time.any():  # so that the delay keeps its ratio to the time of the first decay
            rate = self.free.with_rtol(0.1).decay_rates(1).value
            time = time * np.nan_to_num(rate / self.slowed(rate)[0], nan=1.0)[:, 0]
        return drift, distance, time

    def first_density(self, start: Start, through: int | None) -> Array:
        moving = 1 - self.bound_share(start)
        return self.free.first_density(free_start(start), through) * moving[:, None]

    def source_at(self, start: Start, source: Start) -> Estimate:
        assert isinstance(self.free, GivesOccupancy)
        return self.free.source_at(free_start(start), source)

    def source_scale(self, points: PointStarts, source: Start) -> Estimate:
        assert isinstance(self.free, GivesOccupancy)
        return self.free.source_scale(points, source)

    # Binding changes none of the rest.

    def place(self, starts: PointStarts) -> Placement:
        return self.free.place(starts)

    @property
    def exit_count(self) -> int:
        return self.free.exit_count

    def is_open(self, way_out: int) -> Array:
        return self.free.is_open(way_out)

    def can_reach(self, start: Start, way_out: int) -> Array:
        return self.free.can_reach(free_start(start), way_out)

    def instant_share(self) -> Array:
        return self.free.instant_share()

    def is_self_adjoint(self) -> Array:
        return self.free.is_self_adjoint()

    def distance_to_exit(self, starts: PointStarts, t: Array) -> Array:
        return self.free.distance_to_exit(starts, t)

    def distance_to_wall(self, starts: PointStarts, t: Array) -> Array:
        return self.free.distance_to_wall(starts, t)


def without_binding(problem: Problem) -> Problem:
    return problem.free if isinstance(problem, WithBinding) else problem
