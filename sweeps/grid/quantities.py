"""The table of quantities. The file format, the dataset, the help and the plots follow it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from escape_core import paper_estimates
from escape_core.batch import Batch
from escape_core.geometry.starts import Starts
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.quantities import distribution, flow, laplace, means, moments, settling
from escape_core.quantities.fastest import fastest_mean
from escape_core.quantities.mean_variance import mean_variance
from escape_core.quantities.moments import HIGHEST_ORDER
from escape_core.quantities.quantiles import quantiles
from escape_core.quantities.rates import decay_rates
from escape_core.quantities.tail import tail_prefactor
from sweeps.grid.units import Heat

START = "start"  # stands for a start's coordinates
MEANS, SPREAD, DISTRIBUTION, RATES, EXITS, SEARCHERS, HEAT, FLOW = GROUPS = (
    "Mean times",
    "Moments",
    "Distribution",
    "Long times",
    "By exit",
    "Searchers",
    "Heat",
    "Channel flow",
)


@dataclass(frozen=True)
class Question:
    """What a batch is asked, in the solver's units. One row may stand for all cells."""

    starts: Starts | None
    along: Mapping[str, Array]  # the quantity's other axes, as [cell, i]
    heat: Heat | None


Compute = Callable[[Batch, Question], Estimate]  # gives [cell, the other axes flattened, point]


@dataclass(frozen=True)
class Quantity:
    name: str
    long_name: str
    compute: Compute
    _: KW_ONLY
    group: str
    axes: tuple[str, ...] = ()
    time_power: int = 0
    seconds: float = 1e-3  # rough cost of a cell, for sizing blocks
    papers_own: bool = False  # whether it has a meaning only for the paper's walls

    @property
    def channel_only(self) -> bool:
        return self.group == FLOW

    @property
    def is_temperature(self) -> bool:
        return self.group == HEAT


def _and_global(local: Quantity) -> Iterator[Quantity]:
    """``local`` is given without its start, and with the cost of a uniform one."""
    yield replace(local, axes=(START, *local.axes), seconds=4 * local.seconds)
    mean = "area mean" if local.group in (HEAT, FLOW) else "uniform start"
    yield replace(local, name=f"global_{local.name}", long_name=f"{local.long_name}, {mean}")


def _solving(quantity: settling.Quantity, **options: Any) -> Compute:
    """A quantity of the core, with at most one axis besides its start."""
    return lambda batch, question: batch.solve(
        quantity, question.starts, *question.along.values(), **options
    )


def _plain(
    name: str, long_name: str, quantity: settling.Quantity, *axes: str, **options: Any
) -> Iterator[Quantity]:
    """With its global form."""
    return _and_global(Quantity(name, long_name, _solving(quantity), axes=axes, **options))


def _picked(found: Estimate, index: Array) -> Estimate:
    return found[np.arange(len(found.value))[:, None], index.astype(int)]


def _by_exit(quantity: settling.Quantity) -> Compute:
    def compute(batch: Batch, question: Question) -> Estimate:
        exits, *others = question.along.values()
        numbers, index = np.unique(exits, return_inverse=True)
        parts = [batch.solve(quantity, question.starts, *others, through=int(j)) for j in numbers]
        by_field = zip(*(vars(part).values() for part in parts), strict=True)
        stacked = Estimate(*(np.stack(arrays, axis=1) for arrays in by_field))
        picked = _picked(stacked, index.reshape(exits.shape))
        return picked.reshape((len(batch), -1, stacked.value.shape[-1]))

    return compute


def _moment(order: int) -> Compute:
    return lambda batch, asked: batch.moment(asked.starts, order)


def _mean(batch: Batch, asked: Question) -> Estimate:
    return batch.mfpt(asked.starts)


def _median(batch: Batch, asked: Question) -> Estimate:
    return batch.solve(quantiles, asked.starts, np.full((1, 1), 0.5))


def _decay_rates(batch: Batch, asked: Question) -> Estimate:
    return _picked(
        batch.solve(decay_rates, count=int(asked.along["mode"].max())), asked.along["mode"] - 1
    )


def _temperature(batch: Batch, asked: Question) -> Estimate:
    assert asked.heat is not None
    excess = batch.solve(distribution.survival, asked.starts, asked.along["t"]).scaled(
        asked.heat.inner - asked.heat.outer
    )
    return replace(excess, value=asked.heat.outer + excess.value)


def _flow_rate(batch: Batch, _: Question) -> Estimate:
    return batch.gmfpt().scaled(2 * np.pi * batch.cells["depth"][:, None, None])


def _table() -> Iterator[Quantity]:
    yield Quantity(
        "gmfpt", "mean exit time, uniform start", _mean, group=MEANS, time_power=1, seconds=8e-6
    )
    yield Quantity(
        "mfpt", "mean exit time", _mean, group=MEANS, axes=(START,), time_power=1, seconds=3e-5
    )
    for n in range(1, HIGHEST_ORDER + 1):
        long_name = f"raw moment {n} of the exit time"
        yield from _and_global(
            Quantity(
                f"moment{n}", long_name, _moment(n), group=SPREAD, time_power=n, seconds=1e-4 * n
            )
        )
    yield from _plain(
        "variance",
        "variance of the exit time",
        moments.variance,
        group=SPREAD,
        time_power=2,
        seconds=2e-4,
    )
    yield Quantity(
        "mean_variance",
        "area mean of the variance",
        _solving(mean_variance),
        group=SPREAD,
        time_power=2,
        seconds=0.02,
    )
    yield from _plain(
        "std",
        "standard deviation of the exit time",
        moments.std,
        group=SPREAD,
        time_power=1,
        seconds=2e-4,
    )
    yield from _plain(
        "skewness", "skewness of the exit time", moments.skewness, group=SPREAD, seconds=4e-4
    )
    yield from _plain(
        "excess_kurtosis",
        "excess kurtosis of the exit time",
        moments.excess_kurtosis,
        group=SPREAD,
        seconds=4e-4,
    )

    yield from _plain(
        "survival", "survival probability", distribution.survival, "t", group=DISTRIBUTION
    )
    yield from _plain(
        "density",
        "density of the exit time",
        distribution.density,
        "t",
        group=DISTRIBUTION,
        time_power=-1,
    )
    yield from _plain(
        "quantile", "quantile of the exit time", quantiles, "q", group=DISTRIBUTION, time_power=1
    )
    yield from _and_global(
        Quantity("median_time", "median exit time", _median, group=DISTRIBUTION, time_power=1)
    )
    yield from _plain(
        "laplace_survival",
        "Laplace transform of the survival",
        laplace.laplace_survival,
        "p",
        group=DISTRIBUTION,
        time_power=1,
        seconds=1e-4,
    )

    yield Quantity(
        "decay_rate",
        "first decay rate",
        _solving(decay_rates, count=1),
        group=RATES,
        time_power=-1,
        seconds=2e-4,
    )
    yield Quantity(
        "decay_rates",
        "decay rate",
        _decay_rates,
        group=RATES,
        axes=("mode",),
        time_power=-1,
        seconds=2e-3,
    )
    yield Quantity(
        "decay_rate_narrow",
        "narrow-exit decay rate",
        _solving(paper_estimates.narrow_exit_rate),
        group=RATES,
        time_power=-1,
        seconds=1e-6,
        papers_own=True,
    )
    yield Quantity(
        "decay_rate_simplified",
        "simplified decay rate",
        _solving(paper_estimates.simplified_rate),
        group=RATES,
        time_power=-1,
        seconds=3e-5,
        papers_own=True,
    )
    yield from _plain(
        "tail_prefactor", "prefactor of the survival's tail", tail_prefactor, group=RATES
    )

    for name, long_name, quantity, axes, power, seconds in (
        ("splitting", "probability of leaving by the exit", means.splitting, (), 0, 2e-5),
        (
            "conditional_mfpt",
            "mean time of leaving by the exit",
            moments.conditional_mean,
            (),
            1,
            4e-4,
        ),
        ("exit_density", "density of leaving by the exit", distribution.density, ("t",), -1, 2e-3),
    ):
        options: Any = {"axes": ("exit", *axes), "time_power": power, "seconds": seconds}
        yield from _and_global(
            Quantity(name, long_name, _by_exit(quantity), group=EXITS, **options)
        )
    yield from _plain(
        "fastest_mean",
        "mean exit time of the fastest searcher",
        fastest_mean,
        "searchers",
        group=SEARCHERS,
        time_power=1,
        seconds=0.02,
    )
    yield from _plain(
        "escape_probability",
        "probability of leaving alive",
        laplace.escape_probability,
        "death_rate",
        group=SEARCHERS,
        seconds=1e-4,
    )
    yield from _plain(
        "reset_mfpt",
        "mean exit time with restarts",
        laplace.reset_mean_time,
        "reset_rate",
        group=SEARCHERS,
        time_power=1,
        seconds=1e-4,
    )

    yield from _and_global(
        Quantity("temperature", "temperature", _temperature, group=HEAT, axes=("t",))
    )
    yield from _and_global(Quantity("velocity", "steady velocity", _mean, group=FLOW, seconds=8e-6))
    yield Quantity(
        "flow_rate", "steady flow rate through one period", _flow_rate, group=FLOW, seconds=4e-6
    )
    yield Quantity(
        "slip_length",
        "effective slip length",
        _solving(paper_estimates.slip_length),
        group=FLOW,
        seconds=8e-6,
    )
    yield from _plain(
        "startup_velocity",
        "velocity after starting from rest",
        flow.startup_velocity,
        "t",
        group=FLOW,
    )


QUANTITIES = {quantity.name: quantity for quantity in _table()}
