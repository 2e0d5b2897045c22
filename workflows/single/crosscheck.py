"""One parameter set's answer beside those of finite elements and of random walkers."""

import cmath
import importlib.util
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from escape_core import ConvergenceWarning, solve
from escape_core.checks.rests import with_rests
from escape_core.geometry.base import Geometry
from escape_core.geometry.places import (
    azimuth_of,
    has_many_caps,
    in_plane,
    in_r_and_theta,
    plain_frame,
)
from escape_core.geometry.spots import Spot
from escape_core.geometry.spread_starts import own_starts, start_columns
from escape_core.geometry.starts import Start
from escape_core.numerics.arrays import Array
from sweeps.execution.runner import Progress, Runner
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import START
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError, missing_extra
from workflows.single.point import answer, geometry_of, solver_values, spread_start, start_of

if TYPE_CHECKING:
    from escape_core.checks.fem import FiniteElements

# r, θ and perhaps the azimuth; x and y in a shape that is not separable; a spread start, as a
# `Solution` takes it; or None for a uniform one.
Coordinates = Any
Values = dict[str, Any]  # of the axes, in the solver's units

_WALKERS_IN_TASK = 2500
_WIDEST_PHI = math.pi - 1e-5
_FEM_RTOL = 1e-6
_SAME_AS = {"gmfpt": "moment1", "mfpt": "moment1", "velocity": "moment1"}


@dataclass(frozen=True)
class Comparison:
    """``uncertainty`` is the change from a coarser mesh, or a standard error."""

    check: str
    quantity: str
    value: float
    uncertainty: float
    agrees: bool
    detail: str

    def line(self) -> str:
        verdict = "agrees" if self.agrees else "DISAGREES"
        return f"{self.check}: {self.quantity} = {self.value:.10g}  ({self.detail}): {verdict}"


def require_fem() -> None:
    if importlib.util.find_spec("skfem") is None:
        raise missing_extra("fem", "the finite-element check")


def _with_open_slit(geometry: Geometry, start: Coordinates) -> tuple[Geometry, Coordinates]:
    """Walkers cannot tell a slit's two sides apart. A gap this thin changes nothing they see."""
    span = geometry.walls().sector
    if span < 2 * _WIDEST_PHI:
        return geometry, start
    if isinstance(start, tuple):
        place = complex(*start)
        angle = cmath.phase(place) % (2 * math.pi) * 2 * _WIDEST_PHI / span
        start = abs(place) * math.cos(angle), abs(place) * math.sin(angle)
    narrower: Any = {"phi": _WIDEST_PHI, "eps": min(geometry.eps, _WIDEST_PHI)}
    return replace(geometry, **narrower), start


def _walkers(
    geometry: Geometry,
    start: Coordinates,
    count: int,
    seed: int,
    runner: Runner,
    progress: Progress,
) -> Array:
    """Times and exits. Each task has a seed of its own, so the workers' number does not matter."""
    from escape_core.checks import billiard, walkers

    is_spread = isinstance(start, str | Spot)
    if is_spread:
        ((_, start, _),) = own_starts(geometry.parameter_sets() | start_columns(start))
        start = None if start.is_even and plain_frame(geometry) else start
    walk_some = partial(walkers.times_and_exits, geometry, start)
    if plain_frame(geometry) is None or isinstance(start, Start):
        if has_many_caps(geometry):
            raise ValueError("walkers cannot check a region or a spot among several caps")
        if getattr(geometry, "mu", 0):
            raise ValueError("walkers cannot check a drift among traps")
        geometry, start = _with_open_slit(geometry, start)
        walk_some = partial(
            billiard.times_and_exits, geometry.boundary(), start, regions=geometry.regions
        )
    sizes = np.diff([*range(0, count, _WALKERS_IN_TASK), count]).tolist()
    seeds = np.random.SeedSequence(seed).spawn(len(sizes))
    tasks = [partial(walk_some, *task) for task in zip(sizes, seeds, strict=True)]
    walked = np.hstack(runner.map(tasks, progress))
    if geometry.k_on:
        rates = geometry.k_on, geometry.k_off
        rng = np.random.default_rng([seed, 1])
        walked[0] = with_rests(walked[0], *rates, rng, is_at_equilibrium=is_spread)
    return walked


def walk(geometry: Geometry, start: Coordinates, count: int, seed: int, runner: Runner) -> Array:
    return np.asarray(_walkers(geometry, start, count, seed, runner, None)[0])


def _from_moments(kind: str, moment: Callable[[int], Array], area: float) -> Array | None:
    if kind.startswith("moment"):
        return moment(int(kind.removeprefix("moment")))
    if kind == "flow_rate":
        return area * moment(1)
    if kind not in ("variance", "std", "skewness", "excess_kurtosis"):
        return None
    mean = moment(1)

    def central(order: int) -> Array:
        terms = [
            math.comb(order, k) * moment(k) * (-mean) ** (order - k) for k in range(1, order + 1)
        ]
        total: Array = (-mean) ** order + sum(terms)
        return total

    if kind in ("variance", "std"):
        return central(2) ** (1 if kind == "variance" else 0.5)
    return (
        central(3) / central(2) ** 1.5 if kind == "skewness" else central(4) / central(2) ** 2 - 3
    )


def _cross_section(at: Values) -> float:
    """Of a channel, without its rods."""
    rods = sum(radius**2 for name, radius in at.items() if name.startswith("trap_radius"))
    return float(2 * np.pi * at.get("depth", 0) - np.pi * rods)


def fem_statistic(fem: "FiniteElements", kind: str, r: Array, theta: Array) -> Array:
    """A moment or a cumulant, at many starts."""
    values = _from_moments(_SAME_AS.get(kind, kind), lambda n: fem.moment(n, r, theta), 0.0)
    assert values is not None
    return values


def _from_transform(kind: str, at: Values, transform: Callable[[float], Array]) -> Array | None:
    if kind == "laplace_survival":
        return transform(at["p"])
    if kind == "escape_probability":
        return np.asarray(1 - at["death_rate"] * transform(at["death_rate"]))
    if kind == "reset_mfpt":
        return np.asarray(1 / (1 / transform(at["reset_rate"]) - at["reset_rate"]))
    return None


def _by_elements(fem: "FiniteElements", at: Values, kind: str, start: Coordinates) -> Array | None:
    point = start or (None, None)
    depth = at.get("depth", 0)
    if kind in ("survival", "density", "startup_velocity", "exit_density") and not at["t"]:
        return None
    if hasattr(fem, kind) and kind not in ("laplace_survival", "decay_rates"):
        arguments = (at[axis] for axis in QUANTITIES[kind].axes if axis != START)
        return np.asarray(getattr(fem, kind)(*arguments, *point))
    if kind in ("decay_rate", "decay_rates"):
        return fem.decay_rates(at["mode"] if kind == "decay_rates" else 1)[-1:]
    if kind == "slip_length":  # the uniform floor with the same mean velocity
        mean = fem.moment(1)
        held = depth * (12 * mean - depth**2) / (4 * depth**2 - 12 * mean)
        return np.asarray(mean / depth - depth / 3 if at["lid"] == "free" else held)
    statistic = _from_transform(kind, at, lambda p: fem.laplace_survival(p, *point))
    return (
        _from_moments(kind, lambda n: fem.moment(n, *point), _cross_section(at))
        if statistic is None
        else statistic
    )


def _by_walkers(times: Array, exits: Array, at: Values, kind: str) -> Array | None:
    """The statistic of each row."""

    def mean(values: Array) -> Array:
        return np.asarray(np.mean(values, axis=-1))

    if kind == "survival":
        return mean(times > at["t"])
    if kind == "startup_velocity":
        return mean(np.minimum(times, at["t"]))
    if kind in ("quantile", "median_time"):
        return np.asarray(np.quantile(times, at["q"] if kind == "quantile" else 0.5, axis=-1))
    if kind == "splitting":
        return mean(exits == at["exit"])
    if kind == "conditional_mfpt":
        with np.errstate(invalid="ignore"):
            return np.asarray(mean(times * (exits == at["exit"])) / mean(exits == at["exit"]))
    if kind == "fastest_mean" and (teams := times.shape[-1] // at["searchers"]):
        by_team = times[..., : teams * at["searchers"]].reshape(*times.shape[:-1], teams, -1)
        return mean(by_team.min(axis=-1))
    statistic = _from_transform(kind, at, lambda p: mean(-np.expm1(-p * times) / p if p else times))
    return (
        _from_moments(kind, lambda n: mean(times**n), _cross_section(at))
        if statistic is None
        else statistic
    )


@dataclass(frozen=True)
class _Claim:
    """One of the solver's values. ``unit`` turns the solver's units into those of ``value``."""

    name: str
    kind: str
    start: Coordinates
    value: float
    error: float
    unit: float


def _start(sweep: Sweep, geometry: Geometry) -> Coordinates:
    frame = plain_frame(geometry)
    start = start_of(sweep)
    if frame is None:
        return in_plane(geometry, start)
    if has_many_caps(geometry):
        return *in_r_and_theta(frame, start), azimuth_of(start)
    return in_r_and_theta(frame, start)


def _claims(sweep: Sweep, geometry: Geometry) -> Iterator[_Claim]:
    numbers = answer(sweep).numbers
    for name in sweep.quantities:
        kind = name.removeprefix("global_")
        quantity = QUANTITIES[name]
        if math.isfinite(value := float(numbers[name])):
            start = _start(sweep, geometry) if START in quantity.axes else None
            spread = spread_start(sweep.grid, sweep.scaling)
            if quantity.request.follows_start and spread != "uniform":
                start = spread
            error = float(numbers[f"{name}_error"])
            unit = sweep.time_scale**quantity.time_power
            yield _Claim(name, _SAME_AS.get(kind, kind), start, value, error, unit)


@dataclass
class Checker:
    """Keeps its meshes and walkers for as long as the rows share a geometry."""

    checks: Sequence[str]
    runner: Runner
    walkers: int
    seed: int
    progress: Progress = None
    _geometry: Geometry | None = None
    _meshes: list["FiniteElements"] = field(default_factory=list)
    _samples: dict[Coordinates, Array] = field(default_factory=dict)

    def compare(self, sweep: Sweep) -> list[Comparison]:
        """For a sweep without dimensions."""
        geometry = geometry_of(sweep.grid, sweep.scaling)
        at = solver_values(sweep.grid, sweep.scaling)
        if geometry != self._geometry:
            self._geometry = geometry
            self._meshes = []
            self._samples = {}
        claims = list(_claims(sweep, geometry))
        comparisons = []
        for check in dict.fromkeys(self.checks):
            if geometry.needs_solid(geometry.parameter_sets() | _start_columns(sweep))[0]:
                raise InputError(
                    f"--check {check} needs a shape that has an axis, or a plain sphere"
                )
            method = self._finite_elements if check == "fem" else self._monte_carlo
            try:
                compared = [each for claim in claims for each in method(geometry, at, claim)]
            except ValueError as error:
                raise InputError(str(error)) from None
            if claims and not compared:
                names = ", ".join(sweep.quantities)
                raise InputError(f"--check {check} covers none of {names} here: ask for gmfpt")
            comparisons += sorted(compared, key=lambda each: each.quantity not in sweep.quantities)
        return comparisons

    def _finite_elements(self, shape: Geometry, at: Values, claim: _Claim) -> Iterator[Comparison]:
        require_fem()
        if has_many_caps(shape) or getattr(shape, "r_c", 0) == math.inf:
            raise ValueError(
                "finite elements cannot check several caps, or open space: use walkers"
            )
        if any(shape.regions) or shape.k_on or isinstance(claim.start, str | Spot):
            raise ValueError("finite elements cannot check regions, binding or spots: use walkers")
        from escape_core.checks.fem import FiniteElements

        self._meshes = self._meshes or [FiniteElements(shape), FiniteElements(shape, 6, 1e-6)]
        by_mesh = [_by_elements(fem, at, claim.kind, claim.start) for fem in self._meshes]
        if by_mesh[0] is not None and by_mesh[1] is not None:
            fine = by_mesh[0].item() * claim.unit
            coarse = by_mesh[1].item() * claim.unit
            gap = abs(fine - claim.value)
            change = abs(fine - coarse)
            floor = claim.unit * (1.0 if "t" in QUANTITIES[claim.name].axes else 1e-12)
            agrees = gap <= _FEM_RTOL * max(abs(fine), floor) + change + claim.error
            detail = f"off by {gap:.1e}; a coarser mesh moves it by {change:.1e}"
            yield Comparison("fem", claim.name, fine, change, agrees, detail)

    def _monte_carlo(self, shape: Geometry, at: Values, claim: _Claim) -> Iterator[Comparison]:
        # The spread between batches gives a standard error for any statistic.
        batches = min(max(self.walkers // 250, 20), 400)
        size = self.walkers // batches
        if _by_walkers(np.arange(1.0, size + 1), np.ones(size), at, claim.kind) is None:
            return
        if (start := claim.start) not in self._samples:
            self._samples[start] = _walkers(
                shape, start, self.walkers, self.seed, self.runner, self.progress
            )
            yield from _distribution_test(shape, start, self._samples[start][0])
        times, exits = self._samples[start]
        in_batches = (row[: batches * size].reshape(batches, size) for row in (times, exits))
        parts = np.asarray(_by_walkers(next(in_batches), next(in_batches), at, claim.kind))
        if (parts := parts[np.isfinite(parts)]).size < 10:  # too few walkers took this exit
            return
        value = np.asarray(_by_walkers(times, exits, at, claim.kind)).item() * claim.unit
        spread = float(np.std(parts, ddof=1) / np.sqrt(parts.size)) * claim.unit
        spread = max(spread, (claim.kind in ("survival", "splitting")) / self.walkers)
        agrees = abs(value - claim.value) <= 3 * spread + claim.error
        low = value - 1.96 * spread
        high = value + 1.96 * spread
        detail = f"standard error {spread:.2g}; 95 % in [{low:.6g}, {high:.6g}]"
        yield Comparison("monte-carlo", claim.name, value, spread, agrees, detail)


def _start_columns(sweep: Sweep) -> dict[str, Array]:
    return start_columns(spread_start(sweep.grid, sweep.scaling))


def _distribution_test(
    geometry: Geometry, start: Coordinates, times: Array
) -> Iterator[Comparison]:
    from scipy import stats

    if getattr(geometry, "r_c", 0) == math.inf:
        return
    if (later := times[times > 0]).size:  # the test needs a distribution without a jump
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            upwards = "z" if geometry.dimension == 3 else "y"
            names = ("r", "theta", "azimuth") if plain_frame(geometry) else ("x", upwards)
            is_spread = isinstance(start, str | Spot)
            point: Any = (
                {"start": start} if is_spread else dict(zip(names, start or (), strict=False))
            )
            # A mesh is slow to resolve the earliest times, and has no jump just after 0.
            is_quick = plain_frame(geometry) and not (has_many_caps(geometry) or is_spread)
            first, rtol = (1e-20, 1e-5) if is_quick else (0, 1e-4)
            survival = solve(geometry, rtol=rtol).survival(np.append(first, later), **point)
        test = stats.kstest(survival[1:] / survival[0], "uniform")
        name = f"Kolmogorov-Smirnov distance, {'from the start' if start else 'uniform start'}"
        distance = float(test.statistic)
        passes = bool(test.pvalue > 1e-3)
        detail = f"p = {test.pvalue:.2g}"
        yield Comparison("monte-carlo", name, distance, later.size**-0.5, passes, detail)
