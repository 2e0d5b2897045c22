"""Mean exit times: the transform at p = 0, for many cells at once."""

from dataclasses import replace

import numpy as np

from escape_core.geometry.starts import Starts, on_exit
from escape_core.numerics.error_control import Array, Estimate, refine
from escape_core.numerics.quadrature import graded
from escape_core.schemes.method_choice import Problem
from escape_core.schemes.shielded_starts import Shadow
from escape_core.schemes.transform import Scheme

_WORKING_SET = 2**19  # array entries handled at once
_TYPICAL_NODES = 200
_MANY_CELLS = 500
_THIN = 160.0  # in na: where the radial functions of such a cell become plain


def mean_time(problem: Problem, starts: Starts | None) -> Estimate:
    """The MFPT as [cell, point], or the GMFPT as [cell, 1]."""
    if starts is None:
        return area_mean_time(problem, np.full(len(problem.domain), problem.rtol))
    result = Estimate.absent((len(problem.domain), len(starts)))
    for points, piece in starts.pieces():
        found = _mean_time(problem, problem.scheme(), piece)
        for row in np.flatnonzero(~found.converged.all(axis=1)):
            cell, own = (
                replace(problem, domain=problem.domain.take(np.array([row]))),
                piece.in_cells(np.array([row])),
            )
            missed = np.flatnonzero(~found.converged[row] & cell.shadowed(own, 0.0))
            if missed.size:
                rival = _mean_time(cell, Shadow(problem.exit), own.take(missed))
                found.improve((row, missed), rival[0])
        result.put((slice(None), points), found)
    return result


def area_mean_time(problem: Problem, rtol: Array) -> Estimate:
    """The GMFPT as [cell, 1], with a tolerance for each cell."""
    return _mean_time(problem, problem.scheme(), None, rtol)


def _mean_time(
    problem: Problem, scheme: Scheme, starts: Starts | None, rtol: Array | None = None
) -> Estimate:
    goal = np.full(len(problem.domain), problem.rtol) if rtol is None else rtol

    def compute(size: int, rows: Array, columns: Array) -> tuple[Array, Array]:
        chosen = None if starts is None else starts.take(columns)
        spread = 0 if chosen is None else chosen.r.shape[1] + chosen.theta.size
        # Small problems are cheap enough for fresh pages of memory to cost more than calls.
        entries = _WORKING_SET // (4 if starts is None and size <= 48 else 1)
        step = entries // (size**2 + _TYPICAL_NODES * (1 + spread) + columns.size) + 1
        trials, noise = np.empty((3, rows.size, columns.size)), np.empty((rows.size, columns.size))
        for part in (slice(first, first + step) for first in range(0, rows.size, step)):
            domain = problem.domain.take(rows[part])
            points = None if chosen is None else chosen.in_cells(rows[part])
            found = scheme.transform(domain, points, None)(size).survival()
            live = True if points is None else ~on_exit(domain, problem.exit, points)
            trials[:, part], noise[part] = (np.where(live, each, 0) for each in found)
        return trials, noise

    shape = (len(problem.domain), 1 if starts is None else len(starts))
    sizes = scheme.sizes(uniform=starts is None, steady=True)
    if shape[0] < _MANY_CELLS:  # too few to repay a table for the smallest basis
        # Nor for the next, if a thin cell is going to need more.
        thin = starts is None and problem.exit.arc * problem.domain.smooth_beyond(0).max() > _THIN
        sizes = tuple(size for size in sizes if size not in ((6, 12) if thin else (6,)))
    return refine(sizes, shape, compute, lambda value, rows: goal[rows, None] * np.abs(value))


def coupling_constant(problem: Problem) -> Estimate:
    """C at p = 0 as [cell, 1]; in a channel this is the effective slip length."""
    scheme = problem.scheme()

    def compute(size: int, rows: Array, _: Array) -> tuple[Array, Array]:
        parts = np.array_split(rows, min(rows.size, rows.size * size**2 // _WORKING_SET + 1))
        couplings = [scheme.coupling(problem.domain.take(part), None, None)(size) for part in parts]
        trials = np.concatenate([each.constant for each in couplings], axis=1)[:, :, None]
        return trials, 1e-14 * couplings[0].conditioning * np.abs(trials[0])

    sizes = scheme.sizes(uniform=True, steady=True)
    shape = (len(problem.domain), 1)
    return refine(sizes, shape, compute, lambda value, _: problem.rtol * np.abs(value))


def mean_square_time(problem: Problem, unit: float) -> Estimate:
    """The area mean of (MFPT / unit)² in one cell, by a rule graded to the exit's edge."""
    domain, exit_ = problem.domain, problem.exit
    wall, far = float(domain.wall[0]), float(domain.far[0])
    finest = 1e-4 * min(exit_.eps, exit_.phi - exit_.eps or 1, abs(wall - far) or 1)
    r, radial = np.array([wall]), np.ones(1)
    if far != wall:
        half, inward = abs(wall - far) / 2, np.sign(far - wall)
        near, beyond = graded(half, finest), graded(half, 1e-5 * half)
        r = np.concatenate([wall + inward * near.points, far - inward * beyond.points])
        radial = np.concatenate([near.weights, beyond.weights]) * domain.area_density(r)
    edge = exit_.phi - exit_.eps
    sides = [(1, graded(exit_.eps, finest)), (-1, graded(edge, finest))][: 2 if edge else 1]
    theta = np.concatenate([edge + sign * rule.points for sign, rule in sides])
    weights = np.outer(radial, np.concatenate([rule.weights for _, rule in sides])).ravel()
    weights /= weights.sum()
    scheme = problem.scheme()
    pieces = [
        (weights[points], scheme.transform(domain, piece, None), on_exit(domain, exit_, piece))
        for points, piece in Starts.grid(r[None], theta).pieces()
    ]

    def compute(size: int, *_: Array) -> tuple[Array, Array]:
        squares = (
            np.where(absorbed, 0, transform(size).survival()[0] / unit) ** 2 @ share
            for share, transform, absorbed in pieces
        )
        trials = np.sum(list(squares), axis=0)[:, :, None]
        return trials, 2e-11 * trials[0]  # the rule's own error

    sizes = scheme.sizes(uniform=False, steady=False)
    return refine(sizes, (1, 1), compute, lambda value, _: problem.rtol * value)[0, 0]
