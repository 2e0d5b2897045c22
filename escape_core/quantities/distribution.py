"""The transform at given p, and the survival and density that follow from it."""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from escape_core.geometry.starts import Starts
from escape_core.numerics.contour import Contour, windows
from escape_core.numerics.error_control import Array, Estimate, refine
from escape_core.quantities.means import mean_time
from escape_core.quantities.time_scales import Cell
from escape_core.schemes.method_choice import Problem
from escape_core.schemes.transform import Field

EARLIEST = 1e-30
_UNDERFLOW = 900.0  # rate × t past which nothing is left, whatever the prefactor
_OUT_OF_REACH = 52.0  # distance²/4t
_TAIL_SLACK = 30.0  # the tail aims at this many times rtol, relative to its own size
_POLE_ANGLE = np.radians(105)
_P_AT_ONCE = 64

Transform = Callable[[Field, Array], tuple[Array, Array]]


def laplace_survival(problem: Problem, starts: Starts | None, p: Array) -> Estimate:
    """The transform as [p, point]."""
    count = 1 if starts is None else len(starts)
    result = Estimate.absent((p.size, count), complex)
    at_rest = np.abs(p) < 1e-290
    if at_rest.any():
        result.put(at_rest, mean_time(problem, starts))
    for near_poles in (False, True):
        scheme = problem.scheme(near_poles=near_poles)
        chosen = np.flatnonzero(~at_rest & ((np.abs(np.angle(p)) > _POLE_ANGLE) == near_poles))
        chosen = chosen[np.argsort(np.abs(p[chosen]))]
        for first in range(0, chosen.size, _P_AT_ONCE):
            part = chosen[first : first + _P_AT_ONCE]

            def compute(
                size: int, rows: Array, columns: Array, p: Array = p[part], near: bool = near_poles
            ) -> tuple[Array, Array]:
                points = None if starts is None else starts.take(columns)
                transform = problem.scheme(near_poles=near).transform
                trials, noise = transform(problem.domain, points, p[rows])(size).survival()
                if near:  # next to a pole, the last digit of p matters
                    nudged = transform(problem.domain, points, p[rows] * (1 + 1e-14))(size)
                    noise = noise + np.abs(nudged.survival()[0][0] - trials[0])
                return trials, noise + 1e-12 * np.abs(trials[0])

            sizes = scheme.sizes(uniform=starts is None, steady=False)
            shape = (part.size, count)
            result.put(part, refine(sizes, shape, compute, lambda v, _: problem.rtol * np.abs(v)))
    return result


class Distribution:
    """Functions of time for one cell and some starts, which share their Laplace solves."""

    def __init__(self, cell: Cell, starts: Starts | None) -> None:
        self.cell, self._starts = cell, starts
        self.count = 1 if starts is None else len(starts)
        problem = cell.problem
        scheme = problem.scheme()
        self._sizes = scheme.sizes(uniform=starts is None, steady=False)
        self._solved = lru_cache(maxsize=4)(
            lambda contour: cache(scheme.transform(problem.domain, starts, contour.p))
        )
        # On a ring, part of a uniform start lies on the exit.
        on_line = problem.is_ring and problem.settings.method != "approximate"
        self.instant = problem.exit.eps / problem.exit.phi if on_line and starts is None else 0.0

    def invert(
        self,
        transform: Transform,
        t: Array,
        goal: Array,
        shifted: Array,
        wanted: Array,
        sharpen: float = 1.0,
    ) -> Estimate:
        """Invert at the ``wanted`` [t, point], aiming at an error of ``goal[t]``; 0 elsewhere."""
        problem = self.cell.problem
        result = Estimate.certain(np.zeros(wanted.shape))
        result.put(wanted & (t < EARLIEST)[:, None], Estimate.failed())
        for shift in (True, False):
            rate = self.cell.first_rate if shift else 0.0
            for decade, rows in windows(
                t, wanted.any(axis=1) & (t >= EARLIEST) & (shifted == shift)
            ):
                contour = Contour(decade, rate, problem.domain.transport())
                compute = partial(self._on_contour, transform, contour, t[rows], wanted[rows])
                tolerance = partial(_tolerance, sharpen * problem.rtol, sharpen * goal[rows])
                result.put(rows, refine(self._sizes, (rows.size, self.count), compute, tolerance))
        return result

    def _on_contour(
        self,
        transform: Transform,
        contour: Contour,
        t: Array,
        wanted: Array,
        size: int,
        rows: Array,
        columns: Array,
    ) -> tuple[Array, Array]:
        values, noise = transform(self._solved(contour)(size), contour.p)
        trials, noise = contour.invert(t[rows], values[:, :, columns], noise[:, columns])
        kept = wanted[np.ix_(rows, columns)]
        return np.where(kept, trials, 0), np.where(kept, noise, 0)

    def _too_early(self, t: Array) -> Array:
        """Where fewer than 1e-20 of the particles can have reached the exit."""
        problem, starts = self.cell.problem, self._starts
        if starts is None or problem.settings.method != "exact":
            return np.broadcast_to((t == 0)[:, None], (t.size, self.count))
        aside = np.maximum(-problem.exit.margin(starts.theta), 0) * problem.exit.phi / np.pi
        gap = problem.domain.gap(starts.r[0, starts.radius], aside[starts.angle], t)
        early: Array = gap**2 >= 4 * _OUT_OF_REACH * t[:, None]
        return early & np.isfinite(t)[:, None]

    def _decaying(
        self, transform: Transform, t: Array, goal: Array, at_first: float, sharpen: float = 1.0
    ) -> Estimate:
        rate, delay = self.cell.first_rate, self.cell.delay
        early = self._too_early(t)
        # Before a strong drift has done its carrying, the shifted transform is too large.
        shifted = (rate * delay < 3) | (t > 1.7 * delay)
        found = self.invert(
            transform, t, goal, shifted, ~early & (rate * t < _UNDERFLOW)[:, None], sharpen
        )
        value = np.where(early, at_first, found.value)
        if self.cell.problem.settings.method == "exact":
            value = np.clip(value, 0, at_first or np.inf)
        tolerance = self.cell.problem.rtol * np.maximum(np.abs(value), 1)
        return Estimate.judged(value, found.error, tolerance)

    def _goal(self, t: Array) -> Array:
        """rtol, and less where an absolute goal would lose the tail."""
        goal: Array = self.cell.problem.rtol * np.minimum(
            _TAIL_SLACK * np.exp(-self.cell.first_rate * t), 1
        )
        return goal

    def survival(self, t: Array, sharpen: float = 1.0) -> Estimate:
        """As [t, point]. ``sharpen`` scales the goal."""
        return self._decaying(lambda field, _: field.survival(), t, self._goal(t), 1.0, sharpen)

    def density(self, t: Array) -> Estimate:
        """As [t, point]."""
        goal = self._goal(t) * np.maximum(self.cell.first_rate, 1 / t)
        result = self._decaying(Field.density, t, np.minimum(goal, self.cell.problem.rtol), 0.0)
        if self._starts is None:
            result.value[t == 0] = np.inf
        return result

    def slope(self, t: Array, sharpen: float) -> Estimate:
        """t × density, to a goal like the survival's."""
        density = self._decaying(Field.density, t, self._goal(t) / t, 0.0, sharpen)
        return density.scaled(t[:, None])


def _tolerance(rtol: float, goal: Array, value: Array, rows: Array) -> Array:
    """The goal, unless a large value, or a tail with a large prefactor, asks for less."""
    size = np.abs(value)
    return np.maximum(goal[rows, None], rtol * np.maximum(size, np.minimum(_TAIL_SLACK * size, 1)))
