"""What only some solvers can do. A solver that has one of these methods is asked for it."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from escape_core.geometry.starts import Start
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
    """Needed only by a solver whose problems may not be self-adjoint."""

    def mean_square_time(self, unit: Array) -> Estimate:
        """The volume mean of (MFPT / unit[set])², as [set, 1, 1]."""
