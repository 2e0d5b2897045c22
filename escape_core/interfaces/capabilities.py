"""What only some solvers can do. A solver that has one of these methods is asked for it."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from escape_core.geometry.starts import UNIFORM, PointStarts, Start
from escape_core.interfaces.transform import Levels
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate

Profile = Callable[[Array], ArrayLike]


class InitialState(Protocol):
    """What is left of a state that is not uniform at first."""

    roughness: float  # the error of its representation

    def at_start(self) -> Array: ...

    def transform(self, solved: Any, p: Array, points: Array) -> Levels: ...


@runtime_checkable
class GivesInitialState(Protocol):
    def initial_state(self, profile: Profile, start: Start) -> InitialState: ...


@runtime_checkable
class GivesCaptureRate(Protocol):
    def capture_rate(self) -> Estimate:
        """The flow from a far wall at 1, which these sets have as absorbing; as [set, 1, 1]."""


@runtime_checkable
class GivesMeanSquare(Protocol):
    """Needed only by a solver whose problems may not be self-adjoint, or that takes regions."""

    def mean_square_time(self, unit: Array, start: Start = UNIFORM) -> Estimate:
        """The start's mean of (MFPT / unit[set])², as [set, 1, 1]."""


@runtime_checkable
class GivesOccupancy(Protocol):
    """For a solver that takes a `Query` with a source. Results are [set, 1, point]."""

    def source_at(self, start: Start, source: Start) -> Estimate:
        """The source term at some points, or its mean over a start that is spread out."""

    def source_scale(self, points: PointStarts, source: Start) -> Estimate:
        """The factor that makes it a concentration, with the integral 1."""
