"""The table of quantities. The file format, the dataset, the help and the plots follow it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from escape_core import paper_estimates
from escape_core.batch import Batch
from escape_core.geometry.base import Geometry
from escape_core.geometry.enclosure import MEASURE_ERROR, area, perimeter
from escape_core.geometry.flat import Channel
from escape_core.geometry.measures import surface_area, volume
from escape_core.numerics.error_control import Estimate
from escape_core.permeability import permeability
from escape_core.quantities import distribution, flow, laplace, moments
from escape_core.quantities.fastest import fastest_mean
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
    PLACES,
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


def _measure(measure: Callable[[Geometry], tuple[float, float]]) -> Compute:
    """From a function that gives a size and its relative error."""

    def compute(batch: Batch, _: Question) -> Estimate:
        sizes = np.empty((len(batch), 2))
        for rows, shape in batch.geometry.by_walls(batch.sets, np.arange(len(batch))):
            sizes[rows] = measure(shape)
        values, errors = sizes.T[:, :, None, None]
        return Estimate(values, errors * values, np.isfinite(values))

    return compute


def _means_and_moments() -> Iterator[Quantity]:
    mean = partial(Quantity, compute=_mean, group=MEANS, time_power=1)
    yield mean("gmfpt", "mean exit time, uniform start")
    yield mean("mfpt", "mean exit time", axes=(START,))
    for n in range(1, HIGHEST_ORDER + 1):
        meaning = f"raw moment {n} of the exit time"
        yield from and_global(
            Quantity(f"moment{n}", meaning, _moment(n), group=SPREAD, time_power=n)
        )
    moment = partial(plain, group=SPREAD)
    yield from moment("variance", "variance of the exit time", moments.variance, time_power=2)
    meaning = "area mean of the variance"
    yield Quantity(
        "mean_variance", meaning, lambda batch, _: batch.mean_variance(), group=SPREAD, time_power=2
    )
    yield from moment("std", "standard deviation of the exit time", moments.std, time_power=1)
    yield from moment("skewness", "skewness of the exit time", moments.skewness)
    yield from moment(
        "excess_kurtosis", "excess kurtosis of the exit time", moments.excess_kurtosis
    )


def _distribution() -> Iterator[Quantity]:
    curve = partial(plain, group=DISTRIBUTION)
    yield from curve("survival", "survival probability", distribution.survival, "t")
    yield from curve(
        "density", "density of the exit time", distribution.density, "t", time_power=-1
    )
    yield from curve("quantile", "quantile of the exit time", quantiles, "q", time_power=1)
    median = Quantity("median_time", "median exit time", _median, group=DISTRIBUTION, time_power=1)
    yield from and_global(median)
    meaning = "Laplace transform of the survival"
    yield from curve("laplace_survival", meaning, laplace.laplace_survival, "p", time_power=1)
    rate = partial(Quantity, group=RATES, time_power=-1)
    yield rate("decay_rate", "first decay rate", lambda batch, _: batch.decay_rates(1))
    yield rate("decay_rates", "decay rate", _decay_rates, axes=("mode",))
    for name, meaning, estimate in (
        ("decay_rate_narrow", "narrow-exit decay rate", paper_estimates.narrow_exit_rate),
        ("decay_rate_simplified", "simplified decay rate", paper_estimates.simplified_rate),
    ):
        yield rate(name, meaning, solving(estimate, request=REQUESTS[name]))
    yield from plain(
        "tail_prefactor", "prefactor of the survival's tail", tail_prefactor, group=RATES
    )


def _watched(name: Literal["occupancy", "recovery"]) -> Compute:
    return lambda batch, question: batch.watched(name, question.start, question.along["t"])


def _concentration(batch: Batch, question: Question) -> Estimate:
    return batch.concentration(question.start, question.along["t"])


def _whereabouts() -> Iterator[Quantity]:
    curve = partial(Quantity, group=PLACES, axes=("t",))
    yield curve("occupancy", "share in the watched place", _watched("occupancy"))
    yield curve("recovery", "recovery after a bleach", _watched("recovery"))
    meaning = "probability per area or volume"
    yield curve("concentration", meaning, _concentration, axes=(START, "t"), volume_power=-1)


def _exits_and_searchers() -> Iterator[Quantity]:
    mean, density = of_core(moments.conditional_mean), of_core(distribution.density)
    for name, meaning, one_exit, axes, power in (
        ("splitting", "probability of leaving by the exit", Batch.splitting, (), 0),
        ("conditional_mfpt", "mean time of leaving by the exit", mean, (), 1),
        ("exit_density", "density of leaving by the exit", density, ("t",), -1),
    ):
        options: Any = {"axes": ("exit", *axes), "time_power": power}
        yield from and_global(Quantity(name, meaning, by_exit(one_exit), group=EXITS, **options))
    options = {"group": EXITS, "time_power": -1, "volume_power": 1}
    yield Quantity("capture_rate", "capture rate", lambda batch, _: batch.capture_rate(), **options)
    options = {"group": EXITS, "time_power": -1, "length_power": 1}
    meaning = "permeability of the wall as a whole"
    yield Quantity("permeability", meaning, lambda batch, _: permeability(batch), **options)
    alive, restarting = laplace.escape_probability, laplace.reset_mean_time
    for name, meaning, compute, axis, power in (
        ("fastest_mean", "mean exit time of the fastest searcher", fastest_mean, "searchers", 1),
        ("escape_probability", "probability of leaving alive", alive, "death_rate", 0),
        ("reset_mfpt", "mean exit time with restarts", restarting, "reset_rate", 1),
    ):
        yield from plain(name, meaning, compute, axis, group=SEARCHERS, time_power=power)


def _heat_flow_and_size() -> Iterator[Quantity]:
    temperature = Quantity("temperature", "temperature", _temperature, group=HEAT, axes=("t",))
    yield from and_global(temperature)
    yield from and_global(Quantity("velocity", "steady velocity", _mean, group=FLOW))
    yield Quantity("flow_rate", "steady flow rate through one period", _flow_rate, group=FLOW)
    slip_length = solving(paper_estimates.slip_length, request=REQUESTS["slip_length"])
    yield Quantity("slip_length", "effective slip length", slip_length, group=FLOW)
    meaning = "velocity after starting from rest"
    yield from plain("startup_velocity", meaning, flow.startup_velocity, "t", group=FLOW)
    size = partial(Quantity, group=SHAPE)
    yield size(
        "area",
        "area within the walls",
        _measure(lambda x: (area(x.walls()), MEASURE_ERROR)),
        length_power=2,
    )
    yield size(
        "perimeter",
        "length of the outer wall",
        _measure(lambda x: (perimeter(x.walls()), MEASURE_ERROR)),
        length_power=1,
    )
    yield size("volume", "volume within the walls", _measure(volume), length_power=3)
    yield size("surface_area", "area of the outer wall", _measure(surface_area), length_power=2)


_TABLES = (
    _means_and_moments,
    _distribution,
    _whereabouts,
    _exits_and_searchers,
    _heat_flow_and_size,
)
QUANTITIES = {quantity.name: quantity for table in _TABLES for quantity in table()}
