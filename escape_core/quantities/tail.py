"""The prefactor of the survival's exponential tail: the transform's residue at its first pole.

Exits can cut a thin domain into compartments whose first rates all but coincide. No circle passes
between those, so one goes around them all. That is right if only the first has a residue, as by
symmetry, or if they are equal to within rounding. Otherwise the error says so.
"""

from dataclasses import dataclass

import numpy as np

from escape_core.geometry.starts import Starts
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.problem import NOISE, Problem, Query, Transform
from escape_core.quantities.settling import settled

_TURN = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 48)  # the upper half; the rest is its mirror
_RADIUS = 0.3  # of the distance to the next pole, which then aliases by 0.3⁴⁸
# Relative to the first rate.
_CLOSE = 1e-2  # a circle this small may miss the pole of a coarse basis
_BLIND = 0.1  # the radius, if the second rate is not known
_INSEPARABLE = 1e-5  # rounding on a smaller circle would cost the tolerance


@dataclass(frozen=True)
class _Circle:
    """Each is an array over the cells."""

    centre: Array
    radius: Array
    spread: Array  # of the rates inside; 0 for one
    is_located: Array


def _circle_for(rates: Estimate) -> _Circle:
    """Around the fewest of rates[cell, rank] that stand apart from the next."""
    first = rates.value[:, 0]
    beyond = rates.value - first[:, None]
    spreads = beyond[:, :-1]
    clearances = beyond[:, 1:]
    is_apart = clearances >= np.maximum(12 * spreads, _INSEPARABLE * first[:, None])
    is_apart &= spreads < 10 * _INSEPARABLE * first[:, None]
    last = np.argmax(is_apart, axis=1)  # the first alone, if none is
    cells = np.arange(first.size)
    radius = _RADIUS * np.minimum(clearances[cells, last], np.where(last, _CLOSE, 1) * first)
    is_next_known = (rates.error[cells, last + 1] < 0.1 * radius) | (
        clearances[cells, last] > 30 * first
    )
    spread = np.where(last, np.maximum(spreads[cells, last], rates.error[:, 0]), 0)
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


@settled()
def tail_prefactor(problem: Problem, starts: Starts | None) -> Estimate:
    """A in survival ≈ A exp(-rate t), as [cell, 1, point]."""
    circle = _first_circle(problem)

    def derive(solved: Transform, cells: Array, _: Array) -> tuple[Array, Array, Array]:
        centre, radius, spread, is_located = (x[cells, None, None] for x in vars(circle).values())
        values, noise = solved.value()
        noise = noise + NOISE * centre / radius * np.abs(values[0])
        noise = radius * noise.mean(axis=1, keepdims=True)
        # The residues' sum, and their first two moments about the centre, in units of the radius.
        total, shift, square = (
            radius * (_TURN[None] ** power @ values).real / _TURN.size for power in (1, 2, 3)
        )
        scatter = np.abs(square[0] - shift[0] ** 2 / total[0]) - 4 * noise
        later_residues = np.where((spread > 0) & (scatter > 0), scatter * (radius / spread) ** 2, 0)
        # Truncations that all miss the pole would agree on 0.
        may_have_missed = (radius < _CLOSE * centre) & (np.abs(total[0]) < 100 * noise)
        total[1:] += np.where(may_have_missed, 100 * noise, 0)
        noise = np.where(is_located, noise + 4 * later_residues, np.inf)
        return total, noise, problem.rtol * np.abs(total[0])

    p = circle.radius[:, None] * _TURN - circle.centre[:, None]
    return problem.converge(Query(starts, np.where(np.isfinite(p), p, 1)), derive)
