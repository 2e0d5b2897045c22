"""Moments and the tail's prefactor, as Cauchy integrals of the transform around circles."""

from functools import cache
from math import factorial

import numpy as np

from escape_core.geometry.starts import Starts
from escape_core.numerics.error_control import ROUNDING, Array, Estimate, refine
from escape_core.quantities.decay_rates import decay_rates
from escape_core.quantities.time_scales import Cell
from escape_core.schemes.shielded_starts import Shadow
from escape_core.schemes.transform import NOISE

HIGHEST_ORDER = 8

# Upper half of 48 points. At half the distance to the nearest pole they err by 2⁻⁴⁸.
_TURN = np.exp(1j * np.pi * (np.arange(24) + 0.5) / 24)
_ORDERS = np.arange(1, HIGHEST_ORDER + 1)
_TO_MOMENTS = (
    np.array([factorial(n) * (-2.0) ** (n - 1) for n in range(1, HIGHEST_ORDER + 1)])[:, None]
    * _TURN.conj() ** (_ORDERS[:, None] - 1)
    / _TURN.size
)


class Moments:
    """Raw moments of one cell at some starts, in units of 1/``rate`` so that none overflows."""

    def __init__(self, cell: Cell, starts: Starts | None, shadow: Shadow | None = None) -> None:
        problem = cell.problem
        self._cell, self._retry = cell, None if shadow else starts
        self.rate = cell.first_rate
        self._count = 1 if starts is None else len(starts)
        scheme = shadow or problem.scheme()
        self._sizes = scheme.sizes(uniform=starts is None, steady=False)
        self._field = cache(scheme.transform(problem.domain, starts, self.rate / 2 * _TURN))
        # P may decay far faster than the rest, so it gets a circle of its own.
        axial = problem.domain.axial(
            None if starts is None else starts.r, cell.open_rate / 2 * _TURN
        )
        particular = cell.open_rate * axial.particular
        if starts is not None:
            particular = particular[:, starts.radius]
        units = (self.rate / cell.open_rate) ** _ORDERS[:, None]
        self._open = units * (_TO_MOMENTS @ particular).real
        self._open_noise = units * NOISE * (np.abs(_TO_MOMENTS) @ np.abs(particular))

    def scaled(self, orders: Array, rtol: float) -> Estimate:
        """The moments of rate × τ, as [order, point]."""

        def compute(size: int, rows: Array, columns: Array) -> tuple[Array, Array]:
            field, wanted = self._field(size), orders[rows] - 1
            flux = self.rate * field.flux
            trials = self._open[wanted] + (_TO_MOMENTS[wanted] @ (flux * field.response)).real
            noise = np.abs(_TO_MOMENTS[wanted]) @ (np.abs(flux) * field.noise)
            return trials[:, :, columns], (noise + self._open_noise[wanted])[:, columns]

        shape = (orders.size, self._count)
        result = refine(self._sizes, shape, compute, lambda value, _: rtol * np.abs(value))
        if self._retry is not None:
            problem = self._cell.problem
            usable = problem.shadowed(self._retry, self.rate / 2)
            missed = np.flatnonzero(~result.converged.all(axis=0) & usable)
            for first in range(0, missed.size, 256):
                some = missed[first : first + 256]
                rival = Moments(self._cell, self._retry.take(some), Shadow(problem.exit))
                result.improve((slice(None), some), rival.scaled(orders, rtol))
        return result

    def shape_statistic(self, order: int, rtol: float) -> Estimate:
        """The variance of rate × τ (order 2), the skewness (3) or the excess kurtosis (4)."""
        for goal in (rtol / 10, rtol / 1e3, rtol / 1e5):
            raw = self.scaled(np.arange(1, order + 1), goal)
            value = _statistic(raw.value)
            nudges = np.eye(order)[:, :, None] * (raw.error + 4 * ROUNDING * np.abs(raw.value))
            error = np.sum([np.abs(_statistic(raw.value + nudge) - value) for nudge in nudges], 0)
            scale = np.abs(value) if order == 2 else np.maximum(np.abs(value), 1)
            result = Estimate.judged(value, error, rtol * scale)
            if np.all(result.converged | ~raw.converged.all(axis=0)):
                break
        return result


def _statistic(raw: Array) -> Array:
    mean = raw[0]
    variance: Array = raw[1] - mean**2
    if len(raw) == 2:
        return variance
    third: Array = raw[2] - 3 * mean * raw[1] + 2 * mean**3
    if len(raw) == 3:
        return third / variance**1.5
    fourth: Array = raw[3] - 4 * mean * raw[2] + 6 * mean**2 * raw[1] - 3 * mean**4
    return fourth / variance**2 - 3


def tail_prefactor(cell: Cell, starts: Starts | None) -> Estimate:
    """A in survival ≈ A exp(-rate t), at each start: the residue at the first pole."""
    problem = cell.problem
    rates = decay_rates(problem, 2)
    first, second = rates.value
    radius = 0.3 * min(second - first, first)
    scheme = problem.scheme()
    transform = scheme.transform(problem.domain, starts, radius * _TURN - first)
    weights = radius * _TURN[None] / _TURN.size
    located = rates.error.max() < 0.1 * radius or rates.error[0] < 0.1 * radius < second / 1e3

    def compute(size: int, _: Array, columns: Array) -> tuple[Array, Array]:
        values, noise = transform(size).survival()
        noise = noise + NOISE * first / radius * np.abs(values[0])
        noise = np.abs(weights) @ noise + (0 if located else np.inf)
        return (weights @ values).real[:, :, columns], noise[:, columns]

    shape = (1, 1 if starts is None else len(starts))
    sizes = scheme.sizes(uniform=starts is None, steady=False)
    return refine(sizes, shape, compute, lambda value, _: problem.rtol * np.abs(value))[0]
