"""Moments, as Cauchy integrals of the transform around circles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import factorial

import numpy as np

from escape_core.geometry.starts import Starts
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING, Estimate
from escape_core.quantities.convergence import converge, retry_shielded
from escape_core.quantities.time_scales import circle_rate, open_rate
from escape_core.schemes.method_choice import Problem
from escape_core.schemes.transform import NOISE, Field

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


def _on_circle(
    problem: Problem,
    starts: Starts | None,
    circle: _Circle,
    order: int,
    statistic: Statistic,
    floor: float,
    through: int | None,
) -> Estimate:
    rate, last = circle_rate(problem)[:, None], circle is _CIRCLES[-1]
    request = problem.request(starts, circle.radius * rate * circle.turn, through=through)
    # At a start in front of the exit, P may decay far faster than the rest, and be all there is.
    # It then needs a circle of its own.
    if apart := last and starts is not None and through is None:
        assert starts is not None
        own = open_rate(problem)[:, None]
        values = (
            problem.domain.axial(starts.r, circle.radius * own * circle.turn).particular
            * own[..., None]
        )
        units = (rate / own)[..., None] ** np.arange(1, order + 1)[:, None, None, None]
        direct = [
            units * each[..., starts.radius]
            for each in circle.moments(order, values, NOISE * np.abs(values))
        ]

    def derive(field: Field, cells: Array, points: Array) -> tuple[Array, Array, Array]:
        field = replace(field, particular=0 * field.particular) if apart else field
        values, noise = field.value() if through is None else field.density()
        raw, errors = circle.moments(
            order, values * rate[cells, :, None], noise * rate[cells, :, None]
        )
        if apart:
            raw = raw + direct[0][:, None, cells][..., points]
            errors = errors + direct[1][:, cells][..., points]
        trials = statistic(raw)
        nudges = np.eye(order)[:, :, None, None, None] * (errors + 4 * ROUNDING * np.abs(raw[:, 0]))
        noise = np.sum([np.abs(statistic(raw[:, 0] + each) - trials[0]) for each in nudges], 0)
        return trials, noise, problem.rtol * np.maximum(np.abs(trials[0]), floor)

    result = converge(problem, request, derive)
    if last:
        retry_shielded(problem, request, derive, result)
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
        some = starts and replace(starts, live=missed).in_cells(cells).take(points)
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


def moment(problem: Problem, starts: Starts | None, order: int) -> Estimate:
    return scaled_moment(problem, starts, order).scaled(_time_unit(problem) ** order)


def variance(problem: Problem, starts: Starts | None) -> Estimate:
    return _from_moments(problem, starts, 2, lambda raw: _central(raw, 2)).scaled(
        _time_unit(problem) ** 2
    )


def std(problem: Problem, starts: Starts | None) -> Estimate:
    square = _from_moments(problem, starts, 2, lambda raw: _central(raw, 2))
    root = np.sqrt(np.maximum(square.value, 0))
    error = np.fmin(square.error / root, np.sqrt(square.error))
    return Estimate(root, error, square.converged).scaled(_time_unit(problem))


def skewness(problem: Problem, starts: Starts | None) -> Estimate:
    return _from_moments(problem, starts, 3, lambda m: _central(m, 3) / _central(m, 2) ** 1.5, 1.0)


def excess_kurtosis(problem: Problem, starts: Starts | None) -> Estimate:
    return _from_moments(
        problem, starts, 4, lambda m: _central(m, 4) / _central(m, 2) ** 2 - 3, 1.0
    )


def conditional_mean(problem: Problem, starts: Starts | None, exit_: int) -> Estimate:
    """-F'(0)/F(0), for the transform F of the density of leaving by one way."""
    found = _from_moments(problem, starts, 2, lambda raw: raw[1] / (2 * raw[0]), through=exit_)
    return found.scaled(_time_unit(problem))
