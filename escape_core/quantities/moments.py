"""Moments, as Cauchy integrals of the transform around circles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import factorial
from typing import Any

import numpy as np

from escape_core.geometry.starts import Starts, count_points, in_cells
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING, Estimate
from escape_core.problem import NOISE, Problem, Query
from escape_core.quantities.means import has_one_way_out
from escape_core.quantities.rates import circle_rate
from escape_core.quantities.settling import settled

HIGHEST_ORDER = 8

# A function of the first few raw moments, which are its argument's first index.
Statistic = Callable[[Array], Array]


@dataclass(frozen=True)
class _Circle:
    """N points at ``radius`` times the first rate err by radiusᴺ. Only the upper half is solved.

    The k-th derivative amplifies rounding by radius⁻ᵏ, so small circles serve only low orders.
    """

    radius: float
    points: int
    highest_order: int

    @property
    def turn(self) -> Array:
        return np.exp(2j * np.pi * (np.arange(self.points // 2) + 0.5) / self.points)

    def moments(self, order: int, values: Array, noise: Array) -> tuple[Array, Array]:
        """From the transform [..., p, point] to moments [order, ..., 1, point], with errors."""
        k = np.append(np.arange(order), self.points - 1)
        rule = self.turn.conj() ** k[:, None] / self.turn.size
        terms = np.tensordot(rule, values, (1, -2)).real[..., None, :]
        first = terms[-1] if values.ndim == noise.ndim else terms[-1, 0]
        # What aliases onto term k follows the last term by k + 1 steps of about the radius.
        aliased = np.multiply.outer(min(4 * self.radius, 1) ** (k[:-1] + 1.0), np.abs(first))
        scale = np.array([factorial(n + 1) / (-self.radius) ** n for n in range(order)])
        errors = (aliased + noise.mean(axis=-2, keepdims=True)).T * np.abs(scale)
        return (terms[:-1].T * scale).T, errors.T


_CIRCLES = (_Circle(1 / 32, 8, 2), _Circle(1 / 8, 16, 4), _Circle(1 / 2, 48, HIGHEST_ORDER))


def _fast_moments(
    problem: Problem, starts: Starts, circle: _Circle, order: int
) -> tuple[Array, Array] | None:
    """In front of an exit the `fast_part` may be all there is. It needs a circle of its own."""
    part = problem.fast_part()
    if part is None:
        return None
    rate = circle_rate(part)[:, None]
    query = Query(starts, circle.radius * rate * circle.turn)
    values = part.transform(query, 0).value()[0][0] * rate[..., None]
    ratio = (circle_rate(problem)[:, None] / rate)[..., None]
    units = ratio ** np.arange(1, order + 1)[:, None, None, None]
    moments, errors = circle.moments(order, values, NOISE * np.abs(values))
    return units * moments, units * errors


def _on_circle(
    problem: Problem,
    starts: Starts | None,
    circle: _Circle,
    order: int,
    statistic: Statistic,
    floor: float,
    through: int | None,
) -> Estimate:
    rate = circle_rate(problem)[:, None]
    is_last_resort = circle is _CIRCLES[-1]
    query = Query(starts, circle.radius * rate * circle.turn, through)
    fast = None
    if is_last_resort and starts is not None and through is None:
        fast = _fast_moments(problem, starts, circle, order)

    def derive(solved: Any, cells: Array, points: Array) -> tuple[Array, Array, Array]:
        if fast is not None:
            solved = solved.slow_part()
        values, noise = solved.value() if through is None else solved.density()
        raw, errors = circle.moments(
            order, values * rate[cells, :, None], noise * rate[cells, :, None]
        )
        if fast is not None:
            raw = raw + fast[0][:, None, cells][..., points]
            errors = errors + fast[1][:, cells][..., points]
        trials = statistic(raw)
        nudges = np.eye(order)[:, :, None, None, None] * (errors + 4 * ROUNDING * np.abs(raw[:, 0]))
        noise = np.sum([np.abs(statistic(raw[:, 0] + each) - trials[0]) for each in nudges], 0)
        return trials, noise, problem.rtol * np.maximum(np.abs(trials[0]), floor)

    result = problem.converge(query, derive)
    if is_last_resort:
        problem.retry(query, derive, result)
    return result


def _from_moments(
    problem: Problem,
    starts: Starts | None,
    order: int,
    statistic: Statistic,
    floor: float = 0.0,
    through: int | None = None,
) -> Estimate:
    """A statistic of rate × τ, as [cell, 1, point], on the smallest circle that resolves it."""
    first, *others = (circle for circle in _CIRCLES if order <= circle.highest_order)
    result = _on_circle(problem, starts, first, order, statistic, floor, through)
    for circle in others:
        missed = ~result.converged[:, 0]
        if not (cells := np.flatnonzero(missed.any(axis=1))).size:
            break
        points = np.flatnonzero(missed.any(axis=0))
        some = None if starts is None else replace(starts, live=missed).in_cells(cells).take(points)
        rival = _on_circle(problem.take(cells), some, circle, order, statistic, floor, through)
        result.improve(np.ix_(cells, np.zeros(1, int), points), rival)
    return result


def _time_unit(problem: Problem) -> Array:
    return 1 / circle_rate(problem)[:, None, None]


def _central(raw: Array, order: int) -> Array:
    mean = raw[0]
    if order == 2:
        return np.asarray(raw[1] - mean**2)
    if order == 3:
        return np.asarray(raw[2] - 3 * mean * raw[1] + 2 * mean**3)
    return np.asarray(raw[3] - 4 * mean * raw[2] + 6 * mean**2 * raw[1] - 3 * mean**4)


def scaled_moment(problem: Problem, starts: Starts | None, order: int) -> Estimate:
    """In units of the `circle_rate`, in which none overflows."""
    return _from_moments(problem, starts, order, lambda raw: raw[-1])


@settled(rate=circle_rate)
def moment(problem: Problem, starts: Starts | None, *, order: int) -> Estimate:
    return scaled_moment(problem, starts, order).scaled(_time_unit(problem) ** order)


@settled(rate=circle_rate)
def variance(problem: Problem, starts: Starts | None) -> Estimate:
    return _from_moments(problem, starts, 2, lambda raw: _central(raw, 2)).scaled(
        _time_unit(problem) ** 2
    )


@settled(rate=circle_rate)
def std(problem: Problem, starts: Starts | None) -> Estimate:
    square = _from_moments(problem, starts, 2, lambda raw: _central(raw, 2))
    root = np.sqrt(np.maximum(square.value, 0))
    error = np.fmin(square.error / root, np.sqrt(square.error))
    return Estimate(root, error, square.converged).scaled(_time_unit(problem))


@settled(on_exit=np.nan, rate=circle_rate)
def skewness(problem: Problem, starts: Starts | None) -> Estimate:
    return _from_moments(problem, starts, 3, lambda m: _central(m, 3) / _central(m, 2) ** 1.5, 1.0)


@settled(on_exit=np.nan, rate=circle_rate)
def excess_kurtosis(problem: Problem, starts: Starts | None) -> Estimate:
    return _from_moments(
        problem, starts, 4, lambda m: _central(m, 4) / _central(m, 2) ** 2 - 3, 1.0
    )


@settled(on_other_exit=np.nan, rate=circle_rate)
def conditional_mean(problem: Problem, starts: Starts | None, *, through: int) -> Estimate:
    """-F'(0)/F(0), for the transform F of the density of leaving by one way; NaN if none can."""
    result = Estimate.absent((len(problem), 1, count_points(starts)))
    if has_one_way_out(problem):
        return problem.mean_time(starts) if through == 1 else result
    rows = np.flatnonzero(problem.is_open(through))
    if rows.size:
        part = problem.take(rows)
        ratio = _from_moments(
            part, in_cells(starts, rows), 2, lambda raw: raw[1] / (2 * raw[0]), through=through
        )
        result.put(rows, ratio.scaled(_time_unit(part)))
    is_barred = ~problem.can_reach(starts, through)[:, None]
    result.put(np.broadcast_to(is_barred, result.value.shape), Estimate.absent(()))
    return result
