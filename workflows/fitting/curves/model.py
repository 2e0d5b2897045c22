"""Curves as an `ObservationModel`."""

import copy
from collections.abc import Collection
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from scipy import special

from escape_core.numerics.arrays import Array
from sweeps.execution.runner import InProcess, Runner
from sweeps.execution.shared_sets import solve_on
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import seconds_per_set
from sweeps.reading.errors import InputError
from sweeps.reading.tables import listed
from workflows.files.goal import Fit
from workflows.fitting.curves.exponentials import Lattice, tabulated
from workflows.fitting.curves.likelihood import RTOL, CurveLikelihood, Nodes
from workflows.fitting.curves.measured import read_curves
from workflows.fitting.model import ForwardModel
from workflows.fitting.observation import ObservationModel, Report

_BINS = 8
_FEWEST_FOR_A_TEST = 4  # curves
_GOOD_SUMS = 2e-3  # of the curve's change
_FOR_EVER = 1e6  # times the last of the data
_FLAT = 1e-6
_LEAST_CORRELATION = 0.3
_LATE_START = " The curves begin after t = 0: if the first image is the bleach's, set bleach to it."
_ONE_CURVE = (
    "One curve cannot show how cells differ. Its intervals allow for its own noise alone, and "
    "may be far too narrow for the next cell: fit several curves."
)


def _standard_error(values: Array) -> float:
    return float(np.std(values, ddof=1) / np.sqrt(values.size))


def _goodness(group: CurveLikelihood, residuals: Array) -> dict[str, Any] | None:
    """Whether all curves miss the model alike at some time: t tests, with Bonferroni's factor."""
    edges = np.unique(np.quantile(group.times, np.linspace(0, 1, _BINS + 1)[1:-1] ** 2))
    tests = []
    for is_in in np.searchsorted(edges, group.times) == np.arange(edges.size + 1)[:, None]:
        counts = group.by_curve(1 * is_in)
        means = group.by_curve(residuals * is_in)[counts > 0] / counts[counts > 0]
        if means.size >= _FEWEST_FOR_A_TEST:
            t = abs(means.mean()) / np.hypot(_standard_error(means), _GOOD_SUMS)
            tests.append((2 * special.stdtr(means.size - 1, -t), t, means.size - 1))
    if not tests:
        return None
    p_value, statistic, freedom = min(tests)
    return {
        "test": "largest t",
        "statistic": float(statistic),
        "degrees_of_freedom": freedom,
        "p_value": min(float(p_value) * len(tests), 1.0),
    }


def _unlike_the_others(group: CurveLikelihood, values: Array) -> list[str]:
    pairs = zip(np.split(values, group.firsts[1:]), group.curves, strict=True)
    with np.errstate(invalid="ignore"):
        correlations = np.array([np.corrcoef(model, curve.signal)[0, 1] for model, curve in pairs])
    is_odd = correlations < _LEAST_CORRELATION
    return [curve.name for curve in compress(group.curves, is_odd)]


def _over_curves(values: Array) -> dict[str, float | None] | None:
    """Their mean, with Student's 95 % interval if there are several."""
    if not (values := values[np.isfinite(values)]).size:
        return None
    mean = float(values.mean())
    if values.size == 1:
        return {"value": mean, "low": None, "high": None}
    half = float(special.stdtrit(values.size - 1, 0.975) * _standard_error(values))
    return {"value": mean, "low": mean - half, "high": mean + half}


def _half_times(t: Array, curves: Array) -> Array:
    """When each of curves[set, time], which begin at t = 0, is first halfway to its end."""
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = (curves - curves[:, :1]) / (curves[:, -1:] - curves[:, :1])
    half_times = np.full(len(curves), np.nan)
    for row, share in enumerate(shares):
        if 1 < (after := int(np.argmax(share >= 0.5))) < t.size - 1:
            near = slice(max(after - 2, 1), min(after + 2, t.size - 1))
            series = np.polyfit(share[near] - 0.5, np.log(t[near]), t[near].size - 1)
            half_times[row] = np.exp(series[-1])
    return half_times


def _plain(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


class Curves(ObservationModel):
    groups: dict[str, CurveLikelihood]

    def __init__(self, asked: Fit, sweep: Sweep) -> None:
        data = read_curves(asked, sweep)
        self.quantity = asked.of
        self.model = model = ForwardModel(sweep, asked.free, [asked.of])
        self.groups = {
            label: CurveLikelihood(model, asked.of, [x for x in data.curves if x.group == label])
            for label in dict.fromkeys(each.group for each in data.curves)
        }
        self.account = data.account
        self.warnings = data.warnings
        self._frame = asked.frame
        self._sets = np.unique(np.concatenate([each.sets for each in self.groups.values()]))
        self._lattice = Lattice.of(model)
        solving = self._sets.size * seconds_per_set(model.sweep)
        self.seconds = 1e-4 * self._sets.size if self._lattice else solving
        self.set_up_seconds = solving * self._lattice.nodes.size if self._lattice else 0.0

    def set_up(self, runner: Runner) -> None:
        if self._lattice is None:
            return
        model = copy.copy(self.model)
        if not isinstance(runner, InProcess):
            model.solve = partial(solve_on, runner)
        times = np.concatenate([each.times for each in self.groups.values()])
        sums = tabulated(model, self.quantity, self._lattice, self._sets, times[times > 0])
        for group in self.groups.values():
            group.sums = sums

    def _ends_and_half_times(self, group: CurveLikelihood, best: Array) -> tuple[Array, Array]:
        """For each curve: the quantity at t = 0, and the model's half-time."""
        later = group.times[group.times > 0]
        count = round(16 * np.log10(1e3 * later.max() / later.min()))
        t = np.concatenate([[0], np.geomspace(later.min() / 3, 300 * later.max(), count)])
        t = np.append(t, _FOR_EVER * later.max())
        sets, set_of = np.unique(group.sets, return_inverse=True)
        nodes = Nodes(sets, np.tile(t, (sets.size, 1)))
        curves = self.model.solved(best[None], self.quantity, nodes, 10 * RTOL)[0, 0]
        return curves[set_of, 0], _half_times(t, curves)[set_of]

    def _mobile_fractions(self, group: CurveLikelihood, values: Array, at_first: Array) -> Array:
        """The share of the bleach's jump that the model can undo. A reference has hidden a part."""
        offsets, amplitudes = group.lines(values)
        before, kept = np.transpose([(each.before, each.kept) for each in group.curves])
        undone = amplitudes * ((self.quantity == "recovery") - at_first)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(kept * undone / (before - kept * (offsets + amplitudes * at_first)))

    def _corners(self) -> Array:
        return np.outer([0.0, 1.0], np.ones(len(self.model.bounds.free)))

    def assessment(self, label: str, best: Array) -> Report:
        group = self.groups[label]
        self.model.pin(best)
        values = group.predicted(best[None], directly=True)[0]
        warnings = [_ONE_CURVE] * (len(group.curves) == 1)
        if not np.isfinite(values).all():
            raise InputError(f"the best values give no valid problem: {self.model.last_reason}")
        if np.ptp(values) < _FLAT and not np.ptp(group.predicted(self._corners())) > 100 * _FLAT:
            raise InputError(
                f"the model's {self.quantity} does not change with time. Say what is bleached or "
                'activated: give a spot_radius within the cell, or start = "region".'
            )
        if odd := _unlike_the_others(group, values):
            warnings.append(
                f"These curves hardly follow the model, or go the other way: {listed(odd)}. If one "
                'is a background or the whole cell, say so: columns = { background = "…", '
                'reference = "…" }.'
            )
        if (miss := np.abs(group.predicted(best[None])[0] - values).max()) > _GOOD_SUMS * np.ptp(
            values
        ):
            warnings.append(
                f"The fit's interpolated curve is off by {miss:.1g} at the best values, which may "
                "shift them: narrow the ranges."
            )
        goodness = _goodness(group, group.residuals(values))
        if goodness and goodness["p_value"] < 0.01:
            warnings.append(
                "The model does not describe the data, so do not rely on the intervals."
                + _LATE_START * bool(group.times.min() > 0)
            )
        at_first, half_times = self._ends_and_half_times(group, best)
        mobile = self._mobile_fractions(group, values, at_first)
        if (fraction := _over_curves(mobile)) and not 0 <= (fraction["value"] or 0) <= 1.2:
            warnings.append(
                "The mobile fraction is far outside 0 to 1. The curves may end too early to show "
                "their plateau, or the shape or the spot may be wrong."
            )
        own = zip(group.curves, *group.lines(values), mobile, half_times, strict=True)
        keys = ("offset", "amplitude", "mobile_fraction", "half_time")
        facts = {
            "log_likelihood": float(group(best[None])[0]),
            **self._counts([group]),
            "goodness_of_fit": goodness,
            "mobile_fraction": fraction,
            "half_time": _plain(np.median(half_times)),
            "by_curve": {
                x.name: dict(zip(keys, map(_plain, rest), strict=True)) for x, *rest in own
            },
        }
        return facts, warnings

    @staticmethod
    def _counts(groups: Collection[CurveLikelihood]) -> dict[str, int]:
        curves = sum(len(each.curves) for each in groups)
        return {"curves": curves, "times": sum(each.size for each in groups), "censored": 0}

    def summary(self) -> dict[str, Any]:
        return self._counts(self.groups.values()) | {
            "frame": self._frame or None,
            "of": self.quantity,
        }
