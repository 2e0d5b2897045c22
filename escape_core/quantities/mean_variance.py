"""The volume mean of the variance: the mean second moment, less the mean squared MFPT."""

from itertools import pairwise

import numpy as np

from escape_core.geometry.starts import Starts
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate, refine
from escape_core.numerics.quadrature import graded
from escape_core.quantities import moments
from escape_core.quantities.time_scales import circle_rate
from escape_core.schemes.method_choice import Problem

_RULE_ERROR = 2e-11  # of 12 points on panels that grow threefold, measured without drift


def mean_variance(problem: Problem) -> Estimate:
    """As [cell, 1, 1]."""
    rate, tight = circle_rate(problem), problem.with_rtol(problem.rtol / 100)
    second = moments.scaled_moment(tight, None, 2)
    # Without drift, Green's identity makes the mean square half the second moment.
    square = second.scaled(0.5)
    gap = Estimate(square.value.copy(), square.error.copy(), square.converged)
    for cell in np.flatnonzero(
        (problem.domain.has_drift() | (not problem.is_exact)) & np.isfinite(rate)
    ):
        own = _mean_square_time(tight.take(np.array([cell])), float(1 / rate[cell]))
        gap.value[cell] = second.value[cell] - own.value[0]
        gap.error[cell] = second.error[cell] + own.error[0]
    return Estimate.judged(gap.value, gap.error, problem.rtol * gap.value).scaled(
        rate[:, None, None] ** -2
    )


def _between(corners: list[tuple[float, float]]) -> tuple[Array, Array]:
    """A rule that is graded towards each (place, finest panel), in either direction."""
    points, weights = [], []
    for ends in pairwise(corners):
        half = (ends[1][0] - ends[0][0]) / 2
        for (place, finest), sign in zip(ends, (1, -1), strict=True) if half else ():
            rule = graded(abs(half), finest)
            points.append(place + np.copysign(rule.points, sign * half))
            weights.append(rule.weights)
    return np.concatenate(points), np.concatenate(weights)


def _mean_square_time(problem: Problem, unit: float) -> Estimate:
    """The volume mean of (MFPT / unit)² in one cell, by a rule graded to the exits' edges."""
    domain, exits = problem.domain, problem.exits
    wall, far, phi = float(domain.wall[0]), float(domain.far[0]), float(exits.phi[0])
    lengths = np.concatenate([exits.eps[0], exits.gaps()[1][0] / 2, [abs(wall - far)]])
    finest = 1e-4 * min(lengths[lengths > 1e-14].min(initial=1), 1)
    r, radial = np.array([wall]), np.ones(1)
    if far != wall:
        r, radial = _between([(wall, finest), (far, 5e-6 * abs(wall - far))])
    edges = np.sort(np.append(exits.at[0] - exits.eps[0], exits.at[0] + exits.eps[0]))
    corners = [(edge, finest) for edge in (*edges, edges[0] + 2 * np.pi)]
    theta, angular = _between(corners if exits.count > 1 else [(0, phi), corners[0], (phi, phi)])
    weights = np.outer(
        radial * domain.volume_density(r), angular * np.sin(theta) ** (domain.dimension - 2)
    )
    weights = weights.ravel() / weights.sum()
    starts, _ = Starts.grid(r[None], theta[None]).placed(domain, exits, periodic=True)
    schemes = [
        (weights[points] * piece.live[0], problem.scheme(problem.request(piece)))  # type: ignore[index]
        for points, piece in starts.pieces()
    ]

    def compute(size: int, *_: Array) -> tuple[Array, Array, Array]:
        squares = ((scheme.field(size).value()[0] / unit) ** 2 @ share for share, scheme in schemes)
        trials = np.sum(list(squares), axis=0)[..., None]
        return trials, _RULE_ERROR * trials[0], problem.rtol * trials[0]

    return refine(schemes[0][1].sizes[:6], np.ones((1, 1, 1), bool), compute)
