"""What may be asked of a solver: each quantity's kind, and the work that it takes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial

import numpy as np

from escape_core.geometry.base import Geometry
from escape_core.geometry.exits import count_exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.regions import has_regions
from escape_core.geometry.spread_starts import is_start_even, is_start_uniform
from escape_core.geometry.traps import has_traps
from escape_core.geometry.validation import ValidationError
from escape_core.numerics.arrays import Array

_NO_TIME = (
    "in open space, r_c = inf, the mean time is infinite, since a particle may never arrive: "
    "ask for capture_rate, or for splitting from a start"
)
_NO_WAY_OUT = (
    "there is no way out, so the exit time is infinite: give a positive eps and kappa, or ask "
    "for occupancy, recovery or concentration"
)
_NO_SOURCE = "capture_rate needs a far wall, apart from the exits' own, or r_c = inf"


class Kind(Enum):
    """The groups of quantities that a solver supports, or does not."""

    MEAN = "mean times"
    DISTRIBUTION = "moments, the distribution and the first decay rate"
    BY_EXIT = "results for each exit"
    HIGHER_RATES = "decay rates after the first"
    CAPTURE = "the capture rate"
    OCCUPANCY = "the occupancy, the recovery and the concentration"
    ESTIMATE = "the paper's estimates"
    SLIP_LENGTH = "the slip length"
    INITIAL_PROFILE = "a flow that starts from a profile"
    SIZE = "the shape's sizes"  # which need no solver


@dataclass(frozen=True)
class Request:
    """One quantity, as a solver sees it."""

    name: str
    kind: Kind
    seconds: float = 1e-3  # for one parameter set of the paper's problem, as a measure of work
    from_point: bool = False  # whether it has a start point, and not a uniform start
    is_flow: bool = False  # whether it has a meaning only in a channel
    needs_time: bool = True  # whether it needs particles to leave in a finite time
    starts: int = 1  # how many start points
    has_start: bool = True  # whether it depends on where the particles begin

    @property
    def follows_start(self) -> bool:
        """Whether they begin as each parameter set's `start` says."""
        return self.has_start and (not self.from_point or self.kind is Kind.OCCUPANCY)

    @property
    def is_steady(self) -> bool:
        """Whether one solve at p = 0 gives it."""
        return self.kind in (Kind.MEAN, Kind.CAPTURE) or self.name.endswith("splitting")

    def validation_errors(
        self, geometry: type[Geometry], sets: ParameterSets, method: str
    ) -> Iterator[ValidationError]:
        """The parameter sets in which this quantity has no meaning, whatever the solver."""
        everyone = sets.full(True)
        if self.is_flow and not geometry.carries_flow:
            yield everyone, f"{self.name} describes a flow, and needs a channel"
        if self.is_flow:
            has_more = has_regions(sets) | has_binding(sets) | ~is_start_uniform(sets)
            yield has_more, f"{self.name} describes a flow, which has no regions, binding or start"
        if self.kind is Kind.OCCUPANCY:
            yield sets.column("mu", 0) != 0, f"{self.name} needs mu = 0"
            yield sets.column("r_c", 0) == 1, f"{self.name} needs a domain of some width, r_c != 1"
            yield everyone & (method != "exact"), f'{self.name} needs method = "exact"'
        if self.needs_time and "r_c" in sets:
            yield np.isinf(sets["r_c"]), _NO_TIME
        if self.name == "permeability":
            yield everyone & ("eps" not in sets), "permeability needs a wall with exits in it"
            yield sets.column("r_c", 0) == 1, "permeability needs a domain of some width, r_c != 1"
            yield everyone & (method != "exact"), 'permeability needs method = "exact"'
        if self.name in ("volume", "surface_area"):
            yield (
                everyone & (geometry.dimension == 2),
                f"{self.name} needs a 3D shape: ask for area",
            )
        if self.name in ("area", "perimeter") and geometry.takes("exit_z"):
            yield (
                everyone,
                f"{self.name} needs a 2D shape or an axis: ask for volume or surface_area",
            )
        if self.kind is Kind.CAPTURE:
            yield ~geometry.has_far_wall(sets), _NO_SOURCE
            yield everyone & (method != "exact"), 'capture_rate needs method = "exact"'
        if self.kind is Kind.ESTIMATE:
            yield from beyond_the_paper(self.name, geometry, sets)
            yield has_binding(sets), f"{self.name} is the paper's, and holds only without binding"

    def closed_errors(self, geometry: type[Geometry], sets: ParameterSets) -> list[ValidationError]:
        """Those in which it has no value, since nothing can leave."""
        needs_exit = self.kind not in (Kind.OCCUPANCY, Kind.SIZE) and self is not PLACING
        return [(geometry.is_closed(sets), _NO_WAY_OUT)] if needs_exit else []


PLACING = Request("the place of a start", Kind.DISTRIBUTION, needs_time=False, from_point=True)


def has_binding(sets: ParameterSets) -> Array:
    return np.asarray(sets.column("k_on", 0.0) > 0)


def beyond_the_paper(
    what: str, geometry: type[Geometry], sets: ParameterSets
) -> Iterator[ValidationError]:
    """The parameter sets for which one of the paper's own schemes or estimates has no meaning."""
    everyone = sets.full(True)
    begins = f"{what} is the paper's, and holds only"
    yield everyone & (not geometry.is_separable), f"{begins} for its own shapes"
    yield has_traps(sets), f"{begins} without traps"
    yield has_regions(sets), f"{begins} without regions"
    yield ~is_start_even(sets), f"{begins} for a start at a point or a uniform one"
    yield sets.column("eps", 0) == 0, f"{begins} for eps > 0"
    yield everyone & (geometry.dimension != 2), f"{begins} in two dimensions"
    yield (
        (sets.get("pores", 1) > 1) | (everyone & (count_exits(sets) > 1)),
        f"{begins} for one exit",
    )
    yield everyone & np.isfinite(sets.get("kappa", np.inf)), f"{begins} for a perfect exit"
    yield everyone & (sets.get("kappa_far", 0) != 0), f"{begins} for kappa_far = 0"


def _and_global(name: str, kind: Kind, seconds: float, *, is_flow: bool = False) -> list[Request]:
    uniform = Request(f"global_{name}", kind, seconds, is_flow=is_flow)
    return [replace(uniform, name=name, seconds=4 * seconds, from_point=True), uniform]


def _requests() -> Iterator[Request]:
    yield Request("gmfpt", Kind.MEAN, 8e-6)
    yield Request("mfpt", Kind.MEAN, 3e-5, from_point=True)
    yield from _and_global("moment1", Kind.MEAN, 1e-4)
    of_distribution = {
        **{f"moment{n}": 1e-4 * n for n in range(2, 9)},
        **dict.fromkeys(("variance", "std"), 2e-4),
        **dict.fromkeys(("skewness", "excess_kurtosis"), 4e-4),
        **dict.fromkeys(("survival", "density", "temperature", "tail_prefactor"), 1e-3),
        **dict.fromkeys(("quantile", "median_time"), 1e-3),
        **dict.fromkeys(("laplace_survival", "escape_probability", "reset_mfpt"), 1e-4),
        "fastest_mean": 0.02,
    }
    for name, seconds in of_distribution.items():
        yield from _and_global(name, Kind.DISTRIBUTION, seconds)
    yield Request("mean_variance", Kind.DISTRIBUTION, 0.02)
    of_shape = partial(Request, has_start=False)
    yield of_shape("decay_rate", Kind.DISTRIBUTION, 2e-4)
    yield of_shape("decay_rates", Kind.HIGHER_RATES, 2e-3)
    yield of_shape("decay_rate_narrow", Kind.ESTIMATE, 1e-6)
    yield of_shape("decay_rate_simplified", Kind.ESTIMATE, 3e-5)
    yield of_shape("permeability", Kind.DISTRIBUTION, 2e-3)
    yield from (Request(name, Kind.OCCUPANCY) for name in ("occupancy", "recovery"))
    yield Request("concentration", Kind.OCCUPANCY, 4e-3, from_point=True)
    from_point, uniform = _and_global("splitting", Kind.BY_EXIT, 2e-5)
    yield from (replace(from_point, needs_time=False), uniform)
    yield from _and_global("conditional_mfpt", Kind.BY_EXIT, 4e-4)
    yield from _and_global("exit_density", Kind.BY_EXIT, 2e-3)
    yield of_shape("capture_rate", Kind.CAPTURE, 2e-5, needs_time=False)
    yield from _and_global("velocity", Kind.MEAN, 8e-6, is_flow=True)
    yield from _and_global("startup_velocity", Kind.DISTRIBUTION, 1e-3, is_flow=True)
    yield Request("flow_rate", Kind.MEAN, 4e-6, is_flow=True)
    yield Request("slip_length", Kind.SLIP_LENGTH, 8e-6, is_flow=True)
    yield from (
        of_shape(name, Kind.SIZE) for name in ("area", "perimeter", "volume", "surface_area")
    )


REQUESTS = {request.name: request for request in _requests()}
