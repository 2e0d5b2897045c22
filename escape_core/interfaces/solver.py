"""What a solver declares: which parameter sets it takes, what it can answer, and at what cost."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from escape_core.geometry.base import Geometry
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import PARAMETERS
from escape_core.geometry.validation import ValidationError
from escape_core.numerics.arrays import Array
from escape_core.requests import Kind, Request
from escape_core.settings import Settings

FROM_TRANSFORM = frozenset((Kind.MEAN, Kind.DISTRIBUTION, Kind.BY_EXIT, Kind.HIGHER_RATES))


@dataclass(frozen=True)
class Cost:
    """Rough processor seconds, as one number or one for each parameter set."""

    solve: Array | float
    set_up: float = 0.0  # shared by parameter sets that differ only where the solver `keeps_set_up`
    set_up_among_many: float | None = None  # if hundreds of set-ups together cost less each


class Solver(ABC):
    """The declarations that `select` reads. They must be quick, also for invalid parameter sets."""

    name: ClassVar[str]  # as users see it
    answers: ClassVar[frozenset[Kind]] = FROM_TRANSFORM
    # Whether one call solves any number of sets on a common discretisation. Values are then
    # smooth in the parameters, and a tight tolerance is cheap. Otherwise each set, or each wall,
    # has a discretisation of its own, and values are noisy within their errors.
    is_vectorised: ClassVar[bool] = True
    # Whether all quantities of one parameter set share its work, and so should be asked in a row.
    keeps_last_set: ClassVar[bool] = False
    # Whether it knows of regions, and of starts in a part of the domain. Otherwise it gets none.
    takes_regions: ClassVar[bool] = False
    usual_rtol: ClassVar[float] = 0.0  # its tolerance where the user gives none, if that is looser
    fallback: ClassVar["type[Solver] | None"] = None  # for parameter sets that miss their tolerance

    @classmethod
    @abstractmethod
    def takes(cls, geometry: type[Geometry], sets: ParameterSets, settings: Settings) -> Array:
        """Which of the parameter sets it can solve."""

    @classmethod
    def refusals(
        cls, request: Request, geometry: type[Geometry], sets: ParameterSets
    ) -> Iterator[ValidationError]:
        """The parameter sets for which it cannot answer, although it `answers` that kind."""
        return iter(())

    @classmethod
    def cost(
        cls, asked: list[Request], geometry: type[Geometry], sets: ParameterSets, settings: Settings
    ) -> Cost:
        return Cost(sum(request.seconds for request in asked))

    @classmethod
    def keeps_set_up(cls, parameter: str) -> bool:
        """Whether parameter sets that differ only in this parameter share their set-up."""
        return not PARAMETERS[parameter].changes_exit

    @classmethod  # noqa: B027
    def check_installed(cls) -> None:
        """Raise `MissingExtraError` if a package that it needs is missing."""
