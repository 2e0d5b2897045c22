"""The base class of the solvers, and their registry.

A solver sets up its problems, and gives where start points lie, the Laplace transform of the
survival and of the density of leaving, and the decay rates. All else has a default.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self, TypeVar

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.starts import PointStarts, Start
from escape_core.interfaces.bounds import Bounds
from escape_core.interfaces.capabilities import GivesCaptureRate, GivesInitialState, GivesOccupancy
from escape_core.interfaces.solver import FROM_TRANSFORM, Solver
from escape_core.interfaces.transform import Derive, KnownTransform, Query, Transform
from escape_core.interfaces.ways_out import WaysOut
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.numerics.error_control import Estimate, Refinement, refine
from escape_core.requests import Kind
from escape_core.settings import TIGHTEST_RTOL, Settings

__all__ = ["NO_WAY_OUT", "KnownTransform", "Placement", "Problem", "register_solver"]

MOST_RATES = 200
NO_WAY_OUT = -1


@dataclass(frozen=True)
class Placement:
    starts: PointStarts  # in the solver's own coordinates
    inside: Array  # [set, point]
    way_out: Array  # [set, point]: the perfect exit that a start lies on, or `NO_WAY_OUT`


@dataclass(frozen=True, kw_only=True)
class Problem(Solver, WaysOut, Bounds):
    """Parameter sets that one solver treats together. Its array fields are over those sets."""

    settings: Settings
    numbers: Array  # of the sets, in the problem whose parts all share one cache
    cache: Cache = field(default_factory=Cache, repr=False)

    most_rates: ClassVar[int] = MOST_RATES  # that `decay_rates` can give

    def __init_subclass__(cls) -> None:
        if "pose" in vars(cls):  # the older name of this method
            cls.set_up = vars(cls)["pose"]  # type: ignore[method-assign]

    @classmethod
    @abstractmethod
    def set_up(
        cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Iterator[tuple[Array, "Problem"]]:
        """The rows of ``sets`` that this solver takes, in groups, each with its problem.

        A solver that has its own `takes` is given no other rows.
        """

    @abstractmethod
    def place(self, starts: PointStarts) -> Placement:
        """Which points lie inside, and which on an exit."""

    @abstractmethod
    def transform(self, query: Query, size: int) -> Transform:
        """With a basis of one of the `sizes`."""

    @abstractmethod
    def decay_rates(self, count: int) -> Estimate:
        """The smallest ones, as [set, rank]."""

    @classmethod
    def takes(cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings) -> Array:
        """Those that it sets up. A solver for which that is slow says so more directly."""
        is_taken = sets.full(False)
        for rows, _ in cls.set_up(geometry, sets, settings):
            is_taken[rows] = True
        return is_taken

    def __len__(self) -> int:
        return self.numbers.size

    def take(self, rows: Array | slice) -> Self:
        arrays = {name: x[rows] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    @property
    def rtol(self) -> float:
        return self.settings.rtol

    @property
    def is_exact(self) -> bool:
        return self.settings.method == "exact"

    def with_rtol(self, rtol: float) -> Self:
        return replace(self, settings=replace(self.settings, rtol=max(rtol, TIGHTEST_RTOL)))

    @property
    def sizes(self) -> Sequence[int]:
        """The sizes of basis to try, in order."""
        return (0,)

    def converge(
        self, query: Query, derive: Derive, wanted: Array | int = 1, *, extra: int = 0
    ) -> Estimate:
        """What ``derive`` makes of the transform, as [set, i, point], with a basis that grows.

        ``wanted`` is a mask of that shape, or the number of i. Other entries, and points that are
        not live, stay absent. ``extra`` counts the array entries that ``derive`` needs for a set.
        """

        def compute(size: int, rows: Array, points: Array) -> Refinement:
            start = query.start.in_sets(rows).take(points)
            part = replace(query, start=start, p=None if query.p is None else query.p[rows])
            return derive(self.take(rows).transform(part, size), rows, points)

        return refine(self.sizes, query.wanted_mask(wanted, len(self)), compute)

    def retry(self, query: Query, derive: Derive, result: Estimate) -> None:
        """Improve what has missed its tolerance, if there is a slower and surer way."""

    def mean_time(self, start: Start, rtol: Array | None = None) -> Estimate:
        """As [set, 1, point], perhaps with a tolerance for each parameter set."""
        goal = np.full(len(self), self.rtol) if rtol is None else rtol

        def derive(solved: Transform, sets: Array, _: Array) -> Refinement:
            by_level, noise = solved.value()
            return by_level, noise, goal[sets, None, None] * np.abs(by_level[0])

        result = self.converge(Query(start), derive)
        self.retry(Query(start), derive, result)
        return result


SOLVERS: list[type[Problem]] = []

Registered = TypeVar("Registered", bound=type[Problem])


def register_solver(solver: Registered) -> Registered:
    """Each parameter set goes to the first solver that can answer: these, then the built-in ones.

    Unless it says otherwise, it is named after its class, and answers what its methods allow.
    """
    if not hasattr(solver, "name"):
        solver.name = solver.__name__
    if solver.answers is FROM_TRANSFORM:
        optional = {
            Kind.CAPTURE: GivesCaptureRate,
            Kind.INITIAL_PROFILE: GivesInitialState,
            Kind.OCCUPANCY: GivesOccupancy,
        }
        solver.answers |= {kind for kind, able in optional.items() if issubclass(solver, able)}
    SOLVERS.append(solver)
    return solver
