"""The prefactor of the survival's exponential tail: the transform's residue at its first pole.

Exits can cut a thin domain into compartments whose first rates all but coincide. No circle passes
between those, so one goes around them all. That is right if only the first has a residue, as by
symmetry, or if they are equal to within rounding. Otherwise the error says so.
"""

from dataclasses import dataclass

import numpy as np

from escape_core.binding import WithBinding, free_start
from escape_core.geometry.spread_starts import Equilibrium
from escape_core.geometry.starts import Start
from escape_core.interfaces.transform import NOISE, Query, Transform
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate, Refinement
from escape_core.problem import Problem
from escape_core.quantities.boundary_values import boundary_values

_TURN = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 48)  # the upper half; the rest is its mirror
_RADIUS = 0.3  # of the distance to the next pole, which then aliases by 0.3⁴⁸
# Relative to the first rate.
_CLOSE = 1e-2  # a circle this small may miss the pole of a coarse basis
_BLIND = 0.1  # the radius, if the second rate is not known
_INSEPARABLE = 1e-5  # rounding on a smaller circle would cost the tolerance


@dataclass(frozen=True)
class _Circle:
    """Each is an array over the parameter sets."""

    centre: Array
    radius: Array
    spread: Array  # of the rates inside; 0 for one
    is_located: Array


def _circle_for(rates: Estimate) -> _Circle:
    """Around the fewest of rates[set, rank] that stand apart from the next."""
    first = rates.value[:, 0]
    beyond = rates.value - first[:, None]
    spreads = beyond[:, :-1]
    clearances = beyond[:, 1:]
    is_apart = clearances >= np.maximum(12 * spreads, _INSEPARABLE * first[:, None])
    is_apart &= spreads < 10 * _INSEPARABLE * first[:, None]
    last = np.argmax(is_apart, axis=1)  # the first alone, if none is
    sets = np.arange(first.size)
    radius = _RADIUS * np.minimum(clearances[sets, last], np.where(last, _CLOSE, 1) * first)
    is_next_known = (rates.error[sets, last + 1] < 0.1 * radius) | (
        clearances[sets, last] > 30 * first
    )
    spread = np.where(last, np.maximum(spreads[sets, last], rates.error[:, 0]), 0)
    return _Circle(first, radius, spread, (rates.error[:, 0] < 0.1 * radius) & is_next_known)


def _first_circle(problem: Problem) -> _Circle:
    if problem.most_rates == 1:
        # Any other pole within reach then shows in the residues' scatter.
        first = problem.with_rtol(min(problem.rtol, 1e-6)).decay_rates(1)[:, 0]
        radius = _BLIND * first.value
        return _Circle(first.value, radius, _INSEPARABLE * first.value, first.error < 0.1 * radius)
    rates = problem.with_rtol(min(problem.rtol, 1e-6)).decay_rates(2)
    circle = _circle_for(rates)
    close = np.flatnonzero(rates.value[:, 1] < rates.value[:, 0] * (1 + 10 * _INSEPARABLE))
    if close.size:
        finer = problem.take(close).with_rtol(min(problem.rtol, 1e-8))
        closer = _circle_for(finer.decay_rates(problem.exit_count + 1))
        for name, column in vars(circle).items():
            column[close] = getattr(closer, name)
    return circle


def _with_binding(problem: WithBinding, start: Start) -> Estimate:
    """By the chain rule, since the later poles may crowd too close for a circle."""
    tight = problem.free.with_rtol(problem.rtol / 8)
    free = _residue(tight, free_start(start))
    rate = tight.decay_rates(1)
    rates = rate.value + rate.error * [0, 1]
    slow, slope = problem.slowed(rates)
    factors = rates / slow * slope  # g dp/dq
    if isinstance(start, Equilibrium):
        factors *= rates / slow * (1 - problem.bound_share(start))[:, None]
    factor, nudged = factors.T[:, :, None, None]
    value = free.value * factor
    error = free.error * factor + np.abs(free.value * (nudged - factor)) + NOISE * np.abs(value)
    return Estimate.judged(value, error, problem.rtol * np.abs(value))


@boundary_values()
def tail_prefactor(problem: Problem, start: Start) -> Estimate:
    """A in survival ≈ A exp(-rate t), as [set, 1, point]."""
    if isinstance(problem, WithBinding):
        return _with_binding(problem, start)
    return _residue(problem, start)


def _residue(problem: Problem, start: Start) -> Estimate:
    circle = _first_circle(problem)

    def derive(solved: Transform, sets: Array, _: Array) -> Refinement:
        centre, radius, spread, is_located = (x[sets, None, None] for x in vars(circle).values())
        values, noise = solved.value()
        noise = noise + NOISE * centre / radius * np.abs(values[0])
        noise = radius * noise.mean(axis=1, keepdims=True)
        # The residues' sum, and their first two moments about the centre, in units of the radius.
        total, shift, square = (
            radius * (_TURN[None] ** power @ values).real / _TURN.size for power in (1, 2, 3)
        )
        scatter = np.abs(square[0] - shift[0] ** 2 / total[0]) - 4 * noise
        later_residues = np.where((spread > 0) & (scatter > 0), scatter * (radius / spread) ** 2, 0)
        # Levels that all miss the pole would agree on 0.
        may_have_missed = (radius < _CLOSE * centre) & (np.abs(total[0]) < 100 * noise)
        total[1:] += np.where(may_have_missed, 100 * noise, 0)
        noise = np.where(is_located, noise + 4 * later_residues, np.inf)
        return total, noise, problem.rtol * np.abs(total[0])

    p = circle.radius[:, None] * _TURN - circle.centre[:, None]
    return problem.converge(Query(start, np.where(np.isfinite(p), p, 1)), derive)
