"""What a quantity may ask of any solver.

A solver gives the Laplace transform of the survival and of the density of leaving, its decay
rates, and where starts lie. All else here has a default, which a solver may improve on.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import Cells
from escape_core.geometry.starts import Starts, at_points, count_points, in_cells, only_live
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING, Estimate, refine
from escape_core.requests import Kind
from escape_core.settings import TIGHTEST_RTOL, Settings
from escape_core.solver import FROM_TRANSFORM, Solver

MOST_RATES = 200
NO_WAY_OUT = -1
POLE_ANGLE = np.radians(105)  # past this argument, a p counts as near the poles
NOISE = 32 * ROUNDING  # rounding and interpolation, relative to the size of the terms added

# Values [truncation, cell, p, point], the finest first; and a bound [cell, p, point] on the
# error that a larger basis would not remove.
Noisy = tuple[Array, Array]
Profile = Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Query:
    """A transform to compute: at the ``starts`` or as a volume mean, at p[cell, i] or at 0."""

    starts: Starts | None = None
    p: Array | None = None
    through: int | None = None  # the one way out that the density is for; 0 is the far wall
    near_poles: bool = False  # whether p itself may lie close to the negative real axis


class Transform(Protocol):
    def value(self) -> Noisy:
        """Of the survival."""

    def density(self) -> Noisy:
        """Of the density of leaving, by the way that was asked for."""


@dataclass(frozen=True)
class KnownTransform:
    survival: Noisy
    leaving: Noisy

    @classmethod
    def to_rounding(cls, survival: Array, leaving: Array) -> Self:
        """From closed forms, as [cell, p, point]."""
        return cls(*((each[None], NOISE * np.abs(each)) for each in (survival, leaving)))

    def value(self) -> Noisy:
        return self.survival

    def density(self) -> Noisy:
        return self.leaving


# From a transform, and the numbers of its cells and points, to values [truncation, cell, i, point],
# their noise and their tolerance.
Derive = Callable[[Any, Array, Array], tuple[Array, Array, Array]]


@dataclass(frozen=True)
class Placement:
    starts: Starts  # in the solver's own coordinates
    inside: Array  # [cell, point]
    way_out: Array  # [cell, point]: the perfect exit that a start lies on, or `NO_WAY_OUT`


class InitialState(Protocol):
    """What is left of a state that is not uniform at first."""

    roughness: float  # the error of its representation

    def at_start(self) -> Array: ...

    def transform(self, solved: Any, p: Array, points: Array) -> Noisy: ...


@dataclass(frozen=True, kw_only=True)
class Problem(Solver):
    """Cells that one solver treats together. Its array fields are over those cells."""

    settings: Settings
    numbers: Array  # of the cells, in the problem whose parts all share one memo
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)

    most_rates: ClassVar[int] = MOST_RATES  # that `decay_rates` can give

    @classmethod
    @abstractmethod
    def pose(
        cls, geometry: type[Geometry], cells: Cells, settings: Settings
    ) -> Iterator[tuple[Array, "Problem"]]:
        """The rows of ``cells`` that this solver takes, in groups, each with its problem.

        A solver that has its own `takes` is given no other rows.
        """

    @classmethod
    def takes(cls, geometry: type[Geometry], cells: Cells, settings: Settings) -> Array:
        """Those that it poses. A solver for which that is slow says so more directly."""
        is_taken = np.zeros(cells["eps"].size, bool)
        for rows, _ in cls.pose(geometry, cells, settings):
            is_taken[rows] = True
        return is_taken

    @abstractmethod
    def place(self, starts: Starts) -> Placement: ...

    @abstractmethod
    def transform(self, query: Query, size: int) -> Transform:
        """With a basis of one of the `sizes`."""

    @abstractmethod
    def decay_rates(self, count: int) -> Estimate:
        """The smallest ones, as [cell, rank]."""

    @property
    def sizes(self) -> Sequence[int]:
        """The sizes of basis to try, in order."""
        return (0,)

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

    def wanted_mask(self, query: Query, wanted: Array | int) -> Array:
        if isinstance(wanted, int):
            wanted = np.ones((len(self), wanted, count_points(query.starts)), bool)
        return only_live(wanted, query.starts)

    def converge(
        self, query: Query, derive: Derive, wanted: Array | int = 1, *, extra: int = 0
    ) -> Estimate:
        """What ``derive`` makes of the transform, as [cell, i, point], with a basis that grows.

        ``wanted`` is a mask of that shape, or the number of i. Other entries, and starts that are
        not live, stay absent. ``extra`` counts the array entries that ``derive`` needs for a cell.
        """

        def compute(size: int, rows: Array, points: Array) -> tuple[Array, Array, Array]:
            starts = at_points(in_cells(query.starts, rows), points)
            part = replace(query, starts=starts, p=None if query.p is None else query.p[rows])
            return derive(self.take(rows).transform(part, size), rows, points)

        return refine(self.sizes, self.wanted_mask(query, wanted), compute)

    def retry(self, query: Query, derive: Derive, result: Estimate) -> None:
        """Improve what has missed its tolerance, if there is a slower and surer way."""

    def mean_time(self, starts: Starts | None, rtol: Array | None = None) -> Estimate:
        """As [cell, 1, point], perhaps with a tolerance for each cell."""
        goal = np.full(len(self), self.rtol) if rtol is None else rtol

        def derive(solved: Transform, cells: Array, _: Array) -> tuple[Array, Array, Array]:
            trials, noise = solved.value()
            return trials, noise, goal[cells, None, None] * np.abs(trials[0])

        result = self.converge(Query(starts), derive)
        self.retry(Query(starts), derive, result)
        return result

    # The ways out.

    @property
    def exit_count(self) -> int:
        return 1

    def is_open(self, way_out: int) -> Array:
        """For each cell, whether an exit, or 0 for the far wall, lets anything through."""
        return np.full(len(self), way_out > 0)

    def can_reach(self, starts: Starts | None, way_out: int) -> Array:
        """Broadcasts to [cell, point]."""
        return self.is_open(way_out)[:, None]

    def instant_share(self) -> Array:
        """For each cell, the share of a uniform start that lies on a perfect exit."""
        return np.zeros(len(self))

    def first_density(self, starts: Starts | None, through: int | None) -> Array:
        """At t = 0, as [cell, point]. The default holds where all exits are perfect."""
        return np.full((len(self), count_points(starts)), np.inf if starts is None else 0.0)

    # Bounds and estimates that save work.

    def rough_rate(self) -> Array:
        """The first decay rate to within some per cent."""
        return self.with_rtol(0.1).decay_rates(1).value[:, 0]

    def transport(self) -> tuple[Array, Array, Array]:
        """For each cell: half a drift towards a way out, its range, and the time that it takes."""
        return np.zeros(len(self)), np.zeros(len(self)), np.zeros(len(self))

    def distance_to_exit(self, starts: Starts, t: Array) -> Array:
        """How far, at least, diffusion must go to leave by t[cell, i], as [cell, i, point]."""
        return np.zeros((len(self), 1, len(starts)))

    def distance_to_wall(self, starts: Starts, t: Array) -> Array:
        """The same, to any point of a wall that has a way out."""
        return self.distance_to_exit(starts, t)

    def down_to(self, faintest: float) -> Self:
        """For a quantity that needs the digits of a transform as small as exp(-``faintest``)."""
        return self

    def fast_part(self) -> "Problem | None":
        """A problem whose transform is a term of this one's, but may decay far faster.

        This problem's transforms then have a method ``slow_part``, which gives the rest.
        """
        return None

    # What only some solvers can do.

    def is_self_adjoint(self) -> Array:
        """For each cell, whether Green's identity holds for the plain volume mean."""
        return np.ones(len(self), bool)

    def mean_square_time(self, unit: Array) -> Estimate:
        """The volume mean of (MFPT / unit[cell])², as [cell, 1, 1], if not self-adjoint."""
        raise NotImplementedError

    def capture_rate(self) -> Estimate:
        """The flow from a far wall at 1, which these cells have as absorbing; as [cell, 1, 1]."""
        raise NotImplementedError

    def initial_state(self, profile: Profile, starts: Starts | None) -> InitialState:
        raise NotImplementedError


SOLVERS: list[type[Problem]] = []

Registered = TypeVar("Registered", bound=type[Problem])


def register_solver(solver: Registered) -> Registered:
    """Each cell goes to the first solver that can answer: these, and then the built-in ones.

    Unless it says otherwise, it is named after its class, and answers what its methods allow.
    """
    if not hasattr(solver, "name"):
        solver.name = solver.__name__
    if solver.answers is FROM_TRANSFORM:
        optional = {Kind.CAPTURE: "capture_rate", Kind.INITIAL_PROFILE: "initial_state"}
        has = {
            kind for kind, n in optional.items() if getattr(solver, n) is not getattr(Problem, n)
        }
        solver.answers = FROM_TRANSFORM | has
    SOLVERS.append(solver)
    return solver
