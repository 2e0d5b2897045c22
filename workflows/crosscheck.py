"""One cell's answer beside those of finite elements and of random walkers."""

import importlib.util
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from escape_core import ConvergenceWarning, solve
from escape_core.geometry.base import Geometry
from escape_core.numerics.error_control import Array
from sweeps.execution.runner import Runner
from sweeps.grid.errors import InputError, missing_extra
from sweeps.grid.quantities import QUANTITIES, START
from sweeps.grid.sweep import Sweep
from sweeps.storage.block import Results
from workflows.single import geometry_of, start_of

if TYPE_CHECKING:
    from escape_core.checks.fem import FiniteElements

Start = tuple[float, float] | None

_WALKERS_IN_TASK = 2500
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


def walk(geometry: Geometry, start: Start, count: int, seed: int, runner: Runner) -> Array:
    """Exit times. Each task has a seed of its own, so the workers' number does not matter."""
    from escape_core.checks.walkers import exit_times

    sizes = np.diff([*range(0, count, _WALKERS_IN_TASK), count])
    seeds = np.random.SeedSequence(seed).spawn(sizes.size)
    tasks = [
        partial(exit_times, geometry, start, int(n), s) for n, s in zip(sizes, seeds, strict=True)
    ]
    return np.concatenate(runner.map(tasks, lambda: None))


def _from_moments(kind: str, moment: Callable[[int], Array], depth: float) -> Array | None:
    if kind.startswith("moment"):
        return moment(int(kind.removeprefix("moment")))
    if kind == "flow_rate":
        return 2 * np.pi * depth * moment(1)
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


def fem_statistic(fem: "FiniteElements", kind: str, r: Array, theta: Array) -> Array:
    """A moment or a cumulant, at many starts."""
    values = _from_moments(_SAME_AS.get(kind, kind), lambda n: fem.moment(n, r, theta), 0.0)
    assert values is not None
    return values


def _by_elements(fem: "FiniteElements", sweep: Sweep, kind: str, start: Start) -> float | None:
    at, depth = start or (None, None), float(sweep.grid.get("depth", 0))
    values = _from_moments(kind, lambda n: fem.moment(n, *at), depth)
    if kind in ("survival", "density", "startup_velocity") and sweep.grid["t"] > 0:
        values = getattr(fem, kind)(sweep.grid["t"], *at)
    elif kind == "laplace_survival":
        values = fem.laplace_survival(float(sweep.grid["p"]), *at)
    elif kind in ("decay_rate", "decay_rates"):
        values = fem.decay_rates(int(sweep.grid["mode"]) if kind == "decay_rates" else 1)[-1:]
    elif kind == "slip_length":  # the uniform floor with the same mean velocity
        mean = fem.moment(1)
        free = sweep.grid["lid"] == "free"
        values = (
            mean / depth - depth / 3
            if free
            else depth * (12 * mean - depth**2) / (4 * depth**2 - 12 * mean)
        )
    return None if values is None else float(values.item())


def _by_walkers(times: Array, sweep: Sweep, kind: str) -> Array | None:
    """The statistic of each row of ``times``."""
    if kind == "survival":
        return np.asarray(np.mean(times > sweep.grid["t"], axis=-1))
    if kind == "startup_velocity":
        return np.asarray(np.mean(np.minimum(times, sweep.grid["t"]), axis=-1))
    if kind == "quantile":
        return np.asarray(np.quantile(times, float(sweep.grid["q"]), axis=-1))
    if kind == "laplace_survival" and (p := float(sweep.grid["p"])):
        return np.asarray(np.mean(-np.expm1(-p * times) / p, axis=-1))
    return _from_moments(
        kind, lambda n: np.mean(times**n, axis=-1), float(sweep.grid.get("depth", 0))
    )


def _asked(sweep: Sweep) -> Iterator[tuple[str, str, Start]]:
    for name in sweep.quantities:
        kind = name.removeprefix("global_")
        yield (
            name,
            _SAME_AS.get(kind, kind),
            start_of(sweep) if START in QUANTITIES[name].axes else None,
        )


def _finite_elements(sweep: Sweep, answer: Results) -> Iterator[Comparison]:
    require_fem()
    from escape_core.checks.fem import FiniteElements

    geometry = geometry_of(sweep.grid)
    meshes = FiniteElements(geometry), FiniteElements(geometry, 6, 1e-6)
    for name, kind, start in _asked(sweep):
        fine, coarse = (_by_elements(fem, sweep, kind, start) for fem in meshes)
        if fine is not None and coarse is not None and math.isfinite(float(answer.numbers[name])):
            gap, change = abs(fine - float(answer.numbers[name])), abs(fine - coarse)
            scale = max(abs(fine), 1.0 if "t" in QUANTITIES[name].axes else 1e-12)
            agrees = gap <= _FEM_RTOL * scale + change + float(answer.numbers[f"{name}_error"])
            detail = f"off by {gap:.1e}; a coarser mesh moves it by {change:.1e}"
            yield Comparison("fem", name, fine, change, agrees, detail)


def _monte_carlo(
    sweep: Sweep, answer: Results, runner: Runner, walkers: int, seed: int
) -> Iterator[Comparison]:
    from scipy import stats

    geometry, samples = geometry_of(sweep.grid), dict[Start, Array]()
    for name, kind, start in _asked(sweep):
        if _by_walkers(np.arange(1.0, 4), sweep, kind) is None or not math.isfinite(
            float(answer.numbers[name])
        ):
            continue
        if start not in samples:
            try:
                samples[start] = walk(geometry, start, walkers, seed, runner)
            except ValueError as error:
                raise InputError(str(error)) from None
        times = samples[start]
        # The spread between batches gives a standard error for any statistic.
        batches = min(max(walkers // 250, 20), 400)
        parts = _by_walkers(times[: walkers // batches * batches].reshape(batches, -1), sweep, kind)
        whole = _by_walkers(times, sweep, kind)
        assert parts is not None and whole is not None
        value, spread = float(whole), float(np.std(parts, ddof=1) / np.sqrt(batches))
        spread = max(spread, 1 / walkers * (kind == "survival"))
        agrees = abs(value - float(answer.numbers[name])) <= 3 * spread + float(
            answer.numbers[f"{name}_error"]
        )
        low, high = value - 1.96 * spread, value + 1.96 * spread
        detail = f"standard error {spread:.2g}; 95 % in [{low:.6g}, {high:.6g}]"
        yield Comparison("monte-carlo", name, value, spread, agrees, detail)
    for start, times in samples.items():
        if (later := times[times > 0]).size:  # the test needs a distribution without a jump
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                survival = solve(geometry, rtol=1e-5).survival(
                    np.append(1e-20, later), *(start or ())
                )
            test = stats.kstest(survival[1:] / survival[0], "uniform")
            name = f"Kolmogorov-Smirnov distance, {'from the start' if start else 'uniform start'}"
            distance, passes = float(test.statistic), bool(test.pvalue > 1e-3)
            yield Comparison(
                "monte-carlo", name, distance, later.size**-0.5, passes, f"p = {test.pvalue:.2g}"
            )


def compare(
    sweep: Sweep, answer: Results, checks: Sequence[str], runner: Runner, walkers: int, seed: int
) -> list[Comparison]:
    comparisons = []
    for check in dict.fromkeys(checks):
        found = list(
            _finite_elements(sweep, answer)
            if check == "fem"
            else _monte_carlo(sweep, answer, runner, walkers, seed)
        )
        if not found:
            raise InputError(f"--check {check} covers none of {', '.join(sweep.quantities)} here")
        comparisons += found
    return comparisons
