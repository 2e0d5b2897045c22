"""What a fit needs to know of a kind of measurement. The rest of the fit serves every kind.

A new kind subclasses `ObservationModel`, and is listed in `workflows.runs.fit`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from escape_core.numerics.arrays import Array
from sweeps.execution.runner import Runner
from sweeps.grid.sweep import Sweep
from workflows.files.goal import Fit
from workflows.fitting.model import ForwardModel
from workflows.optimize.bounds import Bounds

IMPOSSIBLE = -1e12  # a log-likelihood that optimisers can still work with

Report = tuple[dict[str, Any], list[str]]  # facts, and the warnings that go with them


class Scatter(NamedTuple):
    """Of a difference in log-likelihood, as the spread between independent cells shows it."""

    variance: float
    freedom: float  # degrees of


class LogLikelihood(Protocol):
    """A function of the scaled parameters of its `Bounds`."""

    @property
    def bounds(self) -> Bounds: ...

    @property
    def size(self) -> int:
        """The number of observations."""

    @property
    def is_noisy(self) -> bool:
        """Whether each point has a discretisation of its own, so that values jump slightly."""

    def __call__(self, candidates: Array) -> Array:
        """At each of candidates[i, parameter]; `IMPOSSIBLE` where there is no such problem."""

    def scatter(self, best: Array, other: Array) -> Scatter | None:
        """Of its drop between two points. None if it is a true likelihood, and needs none."""


class ObservationModel(ABC):
    """Measurements, and how likely they are for given values of the free axes."""

    model: ForwardModel
    groups: Mapping[str, LogLikelihood]  # by label; without `by`, there is one, labelled ""
    account: str  # what was read
    warnings: list[str]  # about that
    seconds: float  # a rough cost of one value of one group's likelihood
    set_up_seconds: float = 0.0  # that of `set_up`

    @abstractmethod
    def __init__(self, asked: Fit, sweep: Sweep) -> None:
        """Read and check the data, from a file or a DataFrame."""

    def set_up(self, runner: Runner) -> None:  # noqa: B027
        """Solve ahead what every value of the likelihoods will need."""

    @abstractmethod
    def assessment(self, label: str, best: Array) -> Report:
        """Of one group's fit. The facts include "log_likelihood" and "goodness_of_fit"."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """What the report says of all the data, such as their number."""
