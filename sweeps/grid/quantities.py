"""The table of quantities. The file format, the dataset, the help and the plots follow it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from escape_core import paper_estimates
from escape_core.batch import Batch
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.flat import Channel
from escape_core.geometry.regions import MEASURE_ERROR, area, perimeter
from escape_core.numerics.error_control import Estimate
from escape_core.quantities import distribution, flow, laplace, moments
from escape_core.quantities.fastest import fastest_mean
from escape_core.quantities.mean_variance import mean_variance
from escape_core.quantities.moments import HIGHEST_ORDER
from escape_core.quantities.quantiles import quantiles
from escape_core.quantities.tail import tail_prefactor
from escape_core.requests import REQUESTS
from sweeps.grid.quantity import (
    DISTRIBUTION,
    EXITS,
    FLOW,
    HEAT,
    MEANS,
    RATES,
    SEARCHERS,
    SHAPE,
    SPREAD,
    START,
    Compute,
    Quantity,
    Question,
    and_global,
    by_exit,
    of_core,
    picked,
    plain,
    solving,
)


def _moment(order: int) -> Compute:
    return lambda batch, question: batch.moment(question.start, order)


def _mean(batch: Batch, question: Question) -> Estimate:
    return batch.mfpt(question.start)


def _median(batch: Batch, question: Question) -> Estimate:
    return batch.solve(quantiles, question.start, np.full((1, 1), 0.5))


def _decay_rates(batch: Batch, question: Question) -> Estimate:
    modes = question.along["mode"]
    return picked(batch.decay_rates(int(modes.max())), modes - 1)


def _temperature(batch: Batch, question: Question) -> Estimate:
    assert question.heat is not None
    excess = batch.solve(distribution.survival, question.start, question.along["t"]).scaled(
        question.heat.inner - question.heat.outer
    )
    return replace(excess, value=question.heat.outer + excess.value)


def _flow_rate(batch: Batch, _: Question) -> Estimate:
    return batch.gmfpt().scaled(Channel.cross_section(batch.sets)[:, None, None])


def _measure(measure: Callable[[Boundary], float]) -> Compute:
    def compute(batch: Batch, _: Question) -> Estimate:
        values = np.empty((len(batch), 1, 1))
        for rows, shape in batch.geometry.by_walls(batch.sets, np.arange(len(batch))):
            values[rows] = measure(shape.walls())
        return Estimate(values, MEASURE_ERROR * values, np.isfinite(values))

    return compute


def _table() -> Iterator[Quantity]:
    yield Quantity("gmfpt", "mean exit time, uniform start", _mean, group=MEANS, time_power=1)
    yield Quantity("mfpt", "mean exit time", _mean, group=MEANS, axes=(START,), time_power=1)
    for n in range(1, HIGHEST_ORDER + 1):
        long_name = f"raw moment {n} of the exit time"
        yield from and_global(
            Quantity(f"moment{n}", long_name, _moment(n), group=SPREAD, time_power=n)
        )
    yield from plain(
        "variance",
        "variance of the exit time",
        moments.variance,
        group=SPREAD,
        time_power=2,
    )
    yield Quantity(
        "mean_variance",
        "area mean of the variance",
        solving(mean_variance),
        group=SPREAD,
        time_power=2,
    )
    yield from plain(
        "std",
        "standard deviation of the exit time",
        moments.std,
        group=SPREAD,
        time_power=1,
    )
    yield from plain("skewness", "skewness of the exit time", moments.skewness, group=SPREAD)
    yield from plain(
        "excess_kurtosis",
        "excess kurtosis of the exit time",
        moments.excess_kurtosis,
        group=SPREAD,
    )

    yield from plain(
        "survival", "survival probability", distribution.survival, "t", group=DISTRIBUTION
    )
    yield from plain(
        "density",
        "density of the exit time",
        distribution.density,
        "t",
        group=DISTRIBUTION,
        time_power=-1,
    )
    yield from plain(
        "quantile", "quantile of the exit time", quantiles, "q", group=DISTRIBUTION, time_power=1
    )
    yield from and_global(
        Quantity("median_time", "median exit time", _median, group=DISTRIBUTION, time_power=1)
    )
    yield from plain(
        "laplace_survival",
        "Laplace transform of the survival",
        laplace.laplace_survival,
        "p",
        group=DISTRIBUTION,
        time_power=1,
    )

    yield Quantity(
        "decay_rate",
        "first decay rate",
        lambda batch, _: batch.decay_rates(1),
        group=RATES,
        time_power=-1,
    )
    yield Quantity(
        "decay_rates",
        "decay rate",
        _decay_rates,
        group=RATES,
        axes=("mode",),
        time_power=-1,
    )
    yield Quantity(
        "decay_rate_narrow",
        "narrow-exit decay rate",
        solving(paper_estimates.narrow_exit_rate, request=REQUESTS["decay_rate_narrow"]),
        group=RATES,
        time_power=-1,
    )
    yield Quantity(
        "decay_rate_simplified",
        "simplified decay rate",
        solving(paper_estimates.simplified_rate, request=REQUESTS["decay_rate_simplified"]),
        group=RATES,
        time_power=-1,
    )
    yield from plain(
        "tail_prefactor", "prefactor of the survival's tail", tail_prefactor, group=RATES
    )

    of_those_leaving = of_core(moments.conditional_mean)
    for name, long_name, one_exit, axes, power in (
        ("splitting", "probability of leaving by the exit", Batch.splitting, (), 0),
        ("conditional_mfpt", "mean time of leaving by the exit", of_those_leaving, (), 1),
        (
            "exit_density",
            "density of leaving by the exit",
            of_core(distribution.density),
            ("t",),
            -1,
        ),
    ):
        options: Any = {"axes": ("exit", *axes), "time_power": power}
        yield from and_global(Quantity(name, long_name, by_exit(one_exit), group=EXITS, **options))
    yield Quantity(
        "capture_rate",
        "capture rate",
        lambda batch, _: batch.capture_rate(),
        group=EXITS,
        time_power=-1,
        is_flow=True,
    )
    yield from plain(
        "fastest_mean",
        "mean exit time of the fastest searcher",
        fastest_mean,
        "searchers",
        group=SEARCHERS,
        time_power=1,
    )
    yield from plain(
        "escape_probability",
        "probability of leaving alive",
        laplace.escape_probability,
        "death_rate",
        group=SEARCHERS,
    )
    yield from plain(
        "reset_mfpt",
        "mean exit time with restarts",
        laplace.reset_mean_time,
        "reset_rate",
        group=SEARCHERS,
        time_power=1,
    )

    yield from and_global(
        Quantity("temperature", "temperature", _temperature, group=HEAT, axes=("t",))
    )
    yield from and_global(Quantity("velocity", "steady velocity", _mean, group=FLOW))
    yield Quantity("flow_rate", "steady flow rate through one period", _flow_rate, group=FLOW)
    yield Quantity(
        "slip_length",
        "effective slip length",
        solving(paper_estimates.slip_length, request=REQUESTS["slip_length"]),
        group=FLOW,
    )
    yield from plain(
        "startup_velocity",
        "velocity after starting from rest",
        flow.startup_velocity,
        "t",
        group=FLOW,
    )

    yield Quantity("area", "area within the walls", _measure(area), group=SHAPE, length_power=2)
    yield Quantity(
        "perimeter", "length of the outer wall", _measure(perimeter), group=SHAPE, length_power=1
    )


QUANTITIES = {quantity.name: quantity for quantity in _table()}
