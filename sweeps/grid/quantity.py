"""An entry of the table of quantities, and the usual ways to make one."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from escape_core.batch import Batch
from escape_core.geometry.starts import Start
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.quantities.boundary_values import Quantity as CoreQuantity
from escape_core.requests import REQUESTS, Request
from sweeps.grid.units import Heat

START = "point"  # stands for the coordinates of a start, or of the place of a concentration
MEANS, SPREAD, DISTRIBUTION, PLACES, RATES, EXITS, SEARCHERS, HEAT, FLOW, SHAPE = GROUPS = (
    "Mean times",
    "Moments",
    "Distribution",
    "Whereabouts",
    "Long times",
    "By exit",
    "Searchers",
    "Heat",
    "Channel flow",
    "Size",
)


@dataclass(frozen=True)
class Question:
    """What a batch is asked, in the solver's units. One row may stand for all parameter sets."""

    start: Start
    along: Mapping[str, Array]  # the quantity's other axes, as [set, i]
    heat: Heat | None


Compute = Callable[[Batch, Question], Estimate]  # gives [set, the other axes flattened, point]


@dataclass(frozen=True)
class Quantity:
    name: str
    long_name: str
    compute: Compute
    _: KW_ONLY
    group: str
    axes: tuple[str, ...] = ()
    time_power: int = 0
    length_power: int = 0
    volume_power: int = 0  # in 2D, that of an area

    @property
    def request(self) -> Request:
        return REQUESTS[self.name]

    @property
    def channel_only(self) -> bool:
        return self.group == FLOW

    @property
    def is_temperature(self) -> bool:
        return self.group == HEAT


def and_global(local: Quantity) -> Iterator[Quantity]:
    """``local`` is given without its start."""
    yield replace(local, axes=(START, *local.axes))
    mean = "area mean" if local.group in (HEAT, FLOW) else "uniform start"
    yield replace(local, name=f"global_{local.name}", long_name=f"{local.long_name}, {mean}")


def solving(quantity: CoreQuantity, **options: Any) -> Compute:
    """A quantity of the core, with at most one axis besides its start."""
    return lambda batch, question: batch.solve(
        quantity, question.start, *question.along.values(), **options
    )


def plain(
    name: str, long_name: str, quantity: CoreQuantity, *axes: str, **options: Any
) -> Iterator[Quantity]:
    """With its global form."""
    return and_global(Quantity(name, long_name, solving(quantity), axes=axes, **options))


def of_core(quantity: CoreQuantity) -> Callable[..., Estimate]:
    return lambda batch, *arguments, **options: batch.solve(quantity, *arguments, **options)


def picked(estimate: Estimate, index: Array) -> Estimate:
    return estimate[np.arange(len(estimate.value))[:, None], index.astype(int)]


def by_exit(one_exit: Callable[..., Estimate]) -> Compute:
    """``one_exit`` takes a batch, its starts, any other axis, and the exit as ``through``."""

    def compute(batch: Batch, question: Question) -> Estimate:
        exits, *others = question.along.values()
        numbers, index = np.unique(exits, return_inverse=True)
        parts = [one_exit(batch, question.start, *others, through=int(j)) for j in numbers]
        stacked = Estimate.stacked(parts, axis=1)
        chosen = picked(stacked, index.reshape(exits.shape))
        return chosen.reshape((len(batch), -1, stacked.value.shape[-1]))

    return compute
