"""What the finite-element solvers share: each parameter set is a `Problem` of its own."""

import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.enclosure import require_shapes
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.spots import Spot
from escape_core.geometry.spread_starts import Equilibrium, own_starts
from escape_core.geometry.starts import UNIFORM, PointStarts, Start
from escape_core.interfaces.transform import NOISE, Derive, KnownTransform, Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.numerics.error_control import Estimate, Refinement, needs_larger_model, refine
from escape_core.problem import Problem
from escape_core.settings import Settings
from escape_core.solvers.mesh.domain import Domain
from escape_core.solvers.mesh.mesher import MeshError

if TYPE_CHECKING:
    from escape_core.solvers.mesh.discretisation import Discretisation, Order

_TURNS = threading.RLock()  # threads share the last parameter set, and the mesher


def _load(query: Query) -> int | Start | None:
    return query.through if query.source is None else query.source


@dataclass(frozen=True, kw_only=True)
class ElementProblem(Problem):
    shape: Geometry
    spots: tuple[Spot, ...] = ()  # in which its particles start, or are watched
    # The tolerance that was asked for. Rough questions on the way use its mesh too.
    final_rtol: float

    takes_regions: ClassVar[bool] = True
    is_vectorised: ClassVar[bool] = False
    keeps_last_set: ClassVar[bool] = True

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
    @abstractmethod
    def _layout(self) -> Domain: ...

    @abstractmethod
    def _discretised(self) -> "Discretisation": ...

    @staticmethod
    @abstractmethod
    def _points(starts: PointStarts) -> Array:
        """Of starts that have been placed, as [point, axis]."""

    @abstractmethod
    def _held(self, points: Array, order: int) -> tuple[Array, Array]:
        """Where the mesh is read for them; and the relative errors that no level shows."""

    @property
    def _mesh(self) -> "Discretisation":
        require_shapes()
        failures: list[MeshError] = self.cache.get("failures", list)
        if not failures:  # or each quantity would wait for the mesher again
            try:
                with _TURNS:
                    return self._discretised()
            except MeshError as error:
                failures.append(error)
        raise failures[0]

    @property
    def sizes(self) -> Sequence[int]:
        """Orders, from the highest that this parameter set has needed so far."""
        orders = self._mesh.orders(self.final_rtol)
        return [order for order in orders if order >= min(self._mesh.reached, orders[-1])]

    def transform(self, query: Query, size: int, *, reduction_only: bool = False) -> Transform:
        mesh = self._mesh
        from escape_core.solvers.mesh.levels import transform_levels

        p = None if query.p is None else query.p[0]
        solve = partial(transform_levels, mesh, size, reduction_only=reduction_only)
        if query.start.is_uniform or isinstance(query.start, Equilibrium):
            return solve(query.start, p, _load(query))
        points, error = self._held(self._points(query.start.as_points()), size)
        solved = solve(points, p, _load(query))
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
            # Solving may show that higher orders would not help.
            useful = (x for x in self.sizes if x <= self._mesh.orders(self.final_rtol)[-1])
            return refine(useful, wanted, compute)

    def converge(
        self, query: Query, derive: Derive, wanted: Array | int = 1, *, extra: int = 0
    ) -> Estimate:
        mask = query.wanted_mask(wanted, len(self))

        def compute(order: int, rows: Array, points: Array) -> Refinement:
            part = replace(query, start=query.start.take(points))
            while query.p is not None:
                solved = self.transform(part, order, reduction_only=True)
                if not needs_larger_model(derive(solved, rows, points), mask[..., points]):
                    break
                if not self._mesh.enlarge(order, _load(query), np.abs(query.p).max()):
                    break
            return derive(self.transform(part, order), rows, points)

        return self._refined(mask, compute)

    def _by_order(self, order: int, compute: Callable[["Order"], Any]) -> list[Any]:
        """The best value, and the coarser ones with their changes weighted as for a mean."""
        best = compute(self._mesh.at(order))
        coarser = self._mesh.coarser(order)
        return [best, *(best + weight / 4 * (compute(at) - best) for at, weight in coarser)]

    def _first_rate(self, order: int) -> list[float]:
        """With the last level from a smaller model. The mean time always holds the first mode."""
        mesh = self._mesh

        def rate(at: "Order", without: float = 0) -> float:
            return 1 / at.reduction(None, mesh.rounds(None)).modes(UNIFORM, without=without).slowest

        fine = mesh.at(order)
        while rate(fine, 1) > (1 + 1e-3 * self.rtol) * rate(fine) and mesh.enlarge(order, None, 0):
            pass
        return [*self._by_order(order, rate), rate(fine, 1)]

    def decay_rates(self, count: int) -> Estimate:
        known = Cache()

        def rates(at: "Order") -> Array:
            return known.get(at.system.order, partial(at.system.decay_rates, count))

        def compute(order: int, *_: Array) -> Refinement:
            levels = self._first_rate(order) if count == 1 else self._by_order(order, rates)
            by_level = np.reshape(levels, (-1, 1, count, 1))
            bound = self._mesh.at(order).system.relative_error_bound + 1e-13
            return by_level, bound * by_level[0], self.rtol * by_level[0]

        return self._refined(np.ones((1, count, 1), bool), compute)[:, :, 0]

    def _converged(
        self, compute: Callable[["Order"], float], rtol: float = 0.0, power: int = 0
    ) -> Estimate:
        """One number, which grows with that ``power`` of the times."""

        def compared(order: int, *_: Array) -> Refinement:
            by_level = np.reshape(self._by_order(order, compute), (-1, 1, 1, 1))
            noise = power * self._mesh.at(order).system.relative_error_bound if power else NOISE
            return (
                by_level,
                noise * np.abs(by_level[0]),
                (rtol or self.rtol / 4) * np.abs(by_level[0]),
            )

        return self._refined(np.ones((1, 1, 1), bool), compared)

    def source_at(self, start: Start, source: Start) -> Estimate:
        if isinstance(start, PointStarts):
            return Estimate.certain(self._layout.source_at(source, self._points(start))[None, None])
        return self._converged(lambda at: at.readings.overlap(start, source))

    def source_scale(self, points: PointStarts, source: Start) -> Estimate:
        turn = 2 * np.pi if self._layout.is_revolved else 1.0
        inverse = self._converged(lambda at: 1 / (turn * at.readings.total(source)))
        media = self._layout.media
        partitions = media.partitions[media.at(self._points(points))]
        return Estimate.judged(inverse.value * partitions, inverse.error * partitions, np.inf)

    def is_self_adjoint(self) -> Array:
        return np.array([np.all(self._layout.media.partitions == 1)])

    def mean_square_time(self, unit: Array, start: Start = UNIFORM) -> Estimate:
        def square(at: "Order") -> float:
            return at.readings.mean_square(at.system.mean_times / unit, start)

        return self._converged(square, 30 * self.rtol, 2)
