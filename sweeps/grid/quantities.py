"""The table of quantities. The file format, the dataset, the help and the plots follow it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from escape_core.batch import Batch
from escape_core.geometry.starts import Starts
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.quantities.moments import HIGHEST_ORDER
from sweeps.grid.units import Heat

START = "start"  # stands for r or r_frac, then theta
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


def _same_name(name: str, long_name: str, axis: str = "", **options: object) -> Iterator[Quantity]:
    """A quantity that `Batch` has under this name."""

    def compute(batch: Batch, asked: Question) -> Estimate:
        found: Estimate = getattr(batch, name)(asked.starts, *asked.along.values())
        return found

    return _and_global(Quantity(name, long_name, compute, axes=(axis,) if axis else (), **options))  # type: ignore[arg-type]


def _picked(found: Estimate, index: Array) -> Estimate:
    return found[np.arange(len(found.value))[:, None], index.astype(int)]


def _by_exit(name: str) -> Compute:
    def compute(batch: Batch, asked: Question) -> Estimate:
        exits, *others = asked.along.values()
        numbers, index = np.unique(exits, return_inverse=True)
        each = [vars(getattr(batch, name)(asked.starts, *others, int(j))).values() for j in numbers]
        found = Estimate(*(np.stack(part, axis=1) for part in zip(*each, strict=True)))
        return _picked(found, index.reshape(exits.shape)).reshape(
            (len(batch), -1, found.value.shape[-1])
        )

    return compute


def _moment(order: int) -> Compute:
    return lambda batch, asked: batch.moment(asked.starts, order)


def _mean(batch: Batch, asked: Question) -> Estimate:
    return batch.mfpt(asked.starts)


def _median(batch: Batch, asked: Question) -> Estimate:
    return batch.quantile(asked.starts, np.full((1, 1), 0.5))


def _decay_rates(batch: Batch, asked: Question) -> Estimate:
    return _picked(batch.decay_rates(int(asked.along["mode"].max())), asked.along["mode"] - 1)


def _temperature(batch: Batch, asked: Question) -> Estimate:
    assert asked.heat is not None
    excess = batch.survival(asked.starts, asked.along["t"]).scaled(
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
    yield from _same_name(
        "variance", "variance of the exit time", group=SPREAD, time_power=2, seconds=2e-4
    )
    yield Quantity(
        "mean_variance",
        "area mean of the variance",
        lambda batch, _: batch.mean_variance(),
        group=SPREAD,
        time_power=2,
        seconds=0.02,
    )
    yield from _same_name(
        "std", "standard deviation of the exit time", group=SPREAD, time_power=1, seconds=2e-4
    )
    yield from _same_name("skewness", "skewness of the exit time", group=SPREAD, seconds=4e-4)
    yield from _same_name(
        "excess_kurtosis", "excess kurtosis of the exit time", group=SPREAD, seconds=4e-4
    )

    yield from _same_name("survival", "survival probability", "t", group=DISTRIBUTION)
    yield from _same_name(
        "density", "density of the exit time", "t", group=DISTRIBUTION, time_power=-1
    )
    yield from _same_name(
        "quantile", "quantile of the exit time", "q", group=DISTRIBUTION, time_power=1
    )
    yield from _and_global(
        Quantity("median_time", "median exit time", _median, group=DISTRIBUTION, time_power=1)
    )
    yield from _same_name(
        "laplace_survival",
        "Laplace transform of the survival",
        "p",
        group=DISTRIBUTION,
        time_power=1,
        seconds=1e-4,
    )

    yield Quantity(
        "decay_rate",
        "first decay rate",
        lambda batch, _: batch.decay_rates(1),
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
        lambda batch, _: batch.narrow_exit_rate(),
        group=RATES,
        time_power=-1,
        seconds=1e-6,
        papers_own=True,
    )
    yield Quantity(
        "decay_rate_simplified",
        "simplified decay rate",
        lambda batch, _: batch.simplified_rate(),
        group=RATES,
        time_power=-1,
        seconds=3e-5,
        papers_own=True,
    )
    yield from _same_name("tail_prefactor", "prefactor of the survival's tail", group=RATES)

    for name, long_name, axes, power in (
        ("splitting", "probability of leaving by the exit", ("exit",), 0),
        ("conditional_mfpt", "mean time of leaving by the exit", ("exit",), 1),
        ("exit_density", "density of leaving by the exit", ("exit", "t"), -1),
    ):
        seconds = (2e-5, 4e-4, 2e-3)[power]
        yield from _and_global(
            Quantity(
                name,
                long_name,
                _by_exit(name),
                group=EXITS,
                axes=axes,
                time_power=power,
                seconds=seconds,
            )
        )
    yield from _same_name(
        "fastest_mean",
        "mean exit time of the fastest searcher",
        "searchers",
        group=SEARCHERS,
        time_power=1,
        seconds=0.02,
    )
    yield from _same_name(
        "escape_probability",
        "probability of leaving alive",
        "death_rate",
        group=SEARCHERS,
        seconds=1e-4,
    )
    yield from _same_name(
        "reset_mfpt",
        "mean exit time with restarts",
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
        lambda batch, _: batch.slip_length(),
        group=FLOW,
        seconds=8e-6,
    )
    yield from _same_name("startup_velocity", "velocity after starting from rest", "t", group=FLOW)


QUANTITIES = {quantity.name: quantity for quantity in _table()}
