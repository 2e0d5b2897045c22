"""The table of quantities. The file format, the dataset, the help and the plots follow it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from escape_core.batch import Batch, Points
from escape_core.numerics.error_control import Array, Estimate
from escape_core.quantities import flow
from escape_core.quantities.estimator import Estimator
from escape_core.quantities.moments import HIGHEST_ORDER
from sweeps.grid.units import Heat

START = "start"  # stands for r or r_frac, then theta


@dataclass(frozen=True)
class Question:
    """What a quantity of one cell is asked for, shaped to broadcast in the order of its axes."""

    r: Array | None
    theta: Array | None
    along: Mapping[str, Array]  # t, q, p and mode, without dimensions of time
    heat: Heat | None


@dataclass(frozen=True)
class Quantity:
    """One entry: either ``of_batch``, or ``of_cell`` where a cell is a batch of solves itself."""

    name: str
    axes: tuple[str, ...]
    long_name: str
    time_power: int
    of_cell: Callable[[Estimator, Question], Estimate] | None = None
    of_batch: Callable[[Batch, Points], Estimate] | None = None
    seconds: float = 0.02  # rough cost of a cell, for sizing blocks
    channel_only: bool = False
    is_temperature: bool = False


def _and_global(local: Quantity, seconds: float | None = None) -> Iterator[Quantity]:
    yield local
    yield replace(
        local,
        name=f"global_{local.name}",
        axes=local.axes[1:],
        long_name=f"{local.long_name}, "
        + ("area mean" if local.channel_only or local.is_temperature else "uniform start"),
        seconds=seconds or local.seconds / 2,
    )


def _temperature(cell: Estimator, asked: Question) -> Estimate:
    assert asked.heat is not None
    excess = cell.survival(asked.along["t"], asked.r, asked.theta)
    excess = excess.scaled(asked.heat.inner - asked.heat.outer)
    return replace(excess, value=asked.heat.outer + excess.value)


def _decay_rates(cell: Estimator, asked: Question) -> Estimate:
    ranks = asked.along["mode"].astype(int)
    return cell.decay_rates(int(ranks.max()))[ranks - 1]


def _moment(order: int, cell: Estimator, asked: Question) -> Estimate:
    return cell.moment(order, asked.r, asked.theta)


def _at_start(name: str, long_name: str, time_power: int) -> Iterator[Quantity]:
    """A quantity that the core knows under the same name."""
    return _and_global(
        Quantity(name, (START,), long_name, time_power, lambda c, a: getattr(c, name)(a.r, a.theta))
    )


def _along(name: str, axis: str, long_name: str, time_power: int) -> Iterator[Quantity]:
    def of_cell(cell: Estimator, asked: Question) -> Estimate:
        found: Estimate = getattr(cell, name)(asked.along[axis], asked.r, asked.theta)
        return found

    return _and_global(Quantity(name, (START, axis), long_name, time_power, of_cell, seconds=0.08))


def _gmfpt(batch: Batch, _: Points) -> Estimate:
    return batch.gmfpt()


def _flow_rate(batch: Batch, _: Points) -> Estimate:
    return batch.gmfpt().scaled(2 * np.pi * batch.cells["depth"])


def _steady_flow(
    name: str, axes: tuple[str, ...], long_name: str, of_batch: Callable[[Batch, Points], Estimate]
) -> Quantity:
    return Quantity(name, axes, long_name, 0, None, of_batch, 1e-4 if axes else 1e-5, True)


def _table() -> Iterator[Quantity]:
    yield Quantity("gmfpt", (), "mean exit time, uniform start", 1, None, _gmfpt, 1e-5)
    yield Quantity("mfpt", (START,), "mean exit time", 1, None, Batch.mfpt, 1e-4)
    for n in range(1, HIGHEST_ORDER + 1):
        name = f"raw moment {n} of the exit time"
        yield from _and_global(Quantity(f"moment{n}", (START,), name, n, partial(_moment, n)))
    yield from _at_start("variance", "variance of the exit time", 2)
    yield Quantity(
        "mean_variance",
        (),
        "area mean of the variance",
        2,
        lambda c, _: c.mean_variance(),
        None,
        0.3,
    )
    yield from _at_start("std", "standard deviation of the exit time", 1)
    yield from _at_start("skewness", "skewness of the exit time", 0)
    yield from _at_start("excess_kurtosis", "excess kurtosis of the exit time", 0)
    yield from _along("survival", "t", "survival probability", 0)
    yield from _along("density", "t", "density of the exit time", -1)
    yield from _along("quantile", "q", "quantile of the exit time", 1)
    yield from _along("laplace_survival", "p", "Laplace transform of the survival", 1)
    yield Quantity("decay_rate", (), "first decay rate", -1, lambda c, _: c.decay_rates(1)[0])
    yield Quantity("decay_rates", ("mode",), "decay rate", -1, _decay_rates)
    yield Quantity(
        "decay_rate_narrow", (), "narrow-exit decay rate", -1, lambda c, _: c.narrow_exit_rate()
    )
    yield Quantity(
        "decay_rate_simplified", (), "simplified decay rate", -1, lambda c, _: c.simplified_rate()
    )
    yield from _at_start("tail_prefactor", "prefactor of the survival's tail", 0)
    yield from _and_global(
        Quantity(
            "temperature", (START, "t"), "temperature", 0, _temperature, None, 0.08, False, True
        )
    )
    yield from (
        _steady_flow("velocity", (START,), "steady velocity", Batch.mfpt),
        _steady_flow("global_velocity", (), "steady velocity, area mean", _gmfpt),
        _steady_flow("flow_rate", (), "steady flow rate through one period", _flow_rate),
        _steady_flow("slip_length", (), "effective slip length", lambda b, _: b.slip_length()),
    )
    yield from _and_global(
        Quantity(
            "startup_velocity",
            (START, "t"),
            "velocity after starting from rest",
            0,
            lambda cell, asked: flow.velocity(cell, asked.r, asked.theta, asked.along["t"]),
            seconds=0.08,
            channel_only=True,
        )
    )


QUANTITIES = {quantity.name: quantity for quantity in _table()}
