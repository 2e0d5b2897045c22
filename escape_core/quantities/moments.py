"""Moments: the transform's derivatives at p = 0, by Cauchy's formula and the trapezoidal rule."""

from collections.abc import Callable
from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np

from escape_core.geometry.starts import Start
from escape_core.interfaces.transform import NOISE, Query
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING, Estimate, Refinement
from escape_core.problem import Problem
from escape_core.quantities.boundary_values import boundary_values
from escape_core.quantities.means import has_one_way_out
from escape_core.quantities.rates import circle_rate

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
    problem: Problem, start: Start, circle: _Circle, order: int
) -> tuple[Array, Array] | None:
    """In front of an exit the `fast_part` may be all there is. It needs a circle of its own."""
    part = problem.fast_part()
    if part is None:
        return None
    rate = circle_rate(part)[:, None]
    query = Query(start, circle.radius * rate * circle.turn)
    values = part.transform(query, 0).value()[0][0] * rate[..., None]
    ratio = (circle_rate(problem)[:, None] / rate)[..., None]
    units = ratio ** np.arange(1, order + 1)[:, None, None, None]
    moments, errors = circle.moments(order, values, NOISE * np.abs(values))
    return units * moments, units * errors


def _on_circle(
    problem: Problem,
    start: Start,
    circle: _Circle,
    order: int,
    statistic: Statistic,
    floor: float,
    through: int | None,
) -> Estimate:
    rate = circle_rate(problem)[:, None]
    is_last_resort = circle is _CIRCLES[-1]
    query = Query(start, circle.radius * rate * circle.turn, through)
    fast = None
    if is_last_resort and not start.is_uniform and through is None:
        fast = _fast_moments(problem, start, circle, order)

    def derive(solved: Any, sets: Array, points: Array) -> Refinement:
        if fast is not None:
            solved = solved.slow_part()
        values, noise = solved.value() if through is None else solved.density()
        raw, errors = circle.moments(
            order, values * rate[sets, :, None], noise * rate[sets, :, None]
        )
        if fast is not None:
            raw = raw + fast[0][:, None, sets][..., points]
            errors = errors + fast[1][:, sets][..., points]
        by_level = statistic(raw)
        nudges = np.eye(order)[:, :, None, None, None] * (errors + 4 * ROUNDING * np.abs(raw[:, 0]))
        noise = np.sum([np.abs(statistic(raw[:, 0] + each) - by_level[0]) for each in nudges], 0)
        return by_level, noise, problem.rtol * np.maximum(np.abs(by_level[0]), floor)

    result = problem.converge(query, derive)
    if is_last_resort:
        problem.retry(query, derive, result)
    return result


def _from_moments(
    problem: Problem,
    start: Start,
    order: int,
    statistic: Statistic,
    floor: float = 0.0,
    through: int | None = None,
) -> Estimate:
    """A statistic of rate × τ, as [set, 1, point], on the smallest circle that resolves it."""
    first, *others = (circle for circle in _CIRCLES if order <= circle.highest_order)
    result = _on_circle(problem, start, first, order, statistic, floor, through)
    for circle in others:
        missed = ~result.converged[:, 0]
        if not (sets := np.flatnonzero(missed.any(axis=1))).size:
            break
        points = np.flatnonzero(missed.any(axis=0))
        some = start.with_live(missed).in_sets(sets).take(points)
        alternative = _on_circle(problem.take(sets), some, circle, order, statistic, floor, through)
        result.improve(np.ix_(sets, np.zeros(1, int), points), alternative)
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


def scaled_moment(problem: Problem, start: Start, order: int) -> Estimate:
    """In units of the `circle_rate`, in which none overflows."""
    return _from_moments(problem, start, order, lambda raw: raw[-1])


@boundary_values(rate=circle_rate)
def moment(problem: Problem, start: Start, *, order: int) -> Estimate:
    return scaled_moment(problem, start, order).scaled(_time_unit(problem) ** order)


@boundary_values(rate=circle_rate)
def variance(problem: Problem, start: Start) -> Estimate:
    return _from_moments(problem, start, 2, lambda raw: _central(raw, 2)).scaled(
        _time_unit(problem) ** 2
    )


@boundary_values(rate=circle_rate)
def std(problem: Problem, start: Start) -> Estimate:
    square = _from_moments(problem, start, 2, lambda raw: _central(raw, 2))
    root = np.sqrt(np.maximum(square.value, 0))
    error = np.fmin(square.error / root, np.sqrt(square.error))
    return Estimate(root, error, square.converged).scaled(_time_unit(problem))


@boundary_values(on_exit=np.nan, rate=circle_rate)
def skewness(problem: Problem, start: Start) -> Estimate:
    return _from_moments(problem, start, 3, lambda m: _central(m, 3) / _central(m, 2) ** 1.5, 1.0)


@boundary_values(on_exit=np.nan, rate=circle_rate)
def excess_kurtosis(problem: Problem, start: Start) -> Estimate:
    return _from_moments(problem, start, 4, lambda m: _central(m, 4) / _central(m, 2) ** 2 - 3, 1.0)


@boundary_values(on_other_exit=np.nan, rate=circle_rate)
def conditional_mean(problem: Problem, start: Start, *, through: int) -> Estimate:
    """-F'(0)/F(0), for the transform F of the density of leaving by one way; NaN if none can."""
    result = Estimate.absent((len(problem), 1, len(start)))
    if has_one_way_out(problem):
        return problem.mean_time(start) if through == 1 else result
    rows = np.flatnonzero(problem.is_open(through))
    if rows.size:
        part = problem.take(rows)
        ratio = _from_moments(
            part, start.in_sets(rows), 2, lambda raw: raw[1] / (2 * raw[0]), through=through
        )
        result.put(rows, ratio.scaled(_time_unit(part)))
    is_barred = ~problem.can_reach(start, through)[:, None]
    result.put(np.broadcast_to(is_barred, result.value.shape), Estimate.absent(()))
    return result
