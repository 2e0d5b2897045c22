"""The volume mean of the squared MFPT, by quadrature."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from escape_core.geometry.starts import Starts
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate, refine
from escape_core.numerics.quadrature import graded
from escape_core.problem import NO_WAY_OUT, Query
from escape_core.solvers.modes.separable import Separable

_RULE_ERROR = 2e-11  # of 12 points on panels that grow threefold, measured without drift


def _between(corners: list[tuple[float, float]]) -> tuple[Array, Array]:
    """A rule that is graded towards each (place, finest panel), in either direction."""
    points = []
    weights = []
    for ends in pairwise(corners):
        half = (ends[1][0] - ends[0][0]) / 2
        for (place, finest), sign in zip(ends, (1, -1), strict=True) if half else ():
            rule = graded(abs(half), finest)
            points.append(place + np.copysign(rule.points, sign * half))
            weights.append(rule.weights)
    return np.concatenate(points), np.concatenate(weights)


def mean_square_time(problem: Separable, unit: float) -> Estimate:
    """The volume mean of (MFPT / unit)² in one cell, by a rule graded to the exits' edges."""
    domain = problem.domain
    exits = problem.exits
    wall = float(domain.wall[0])
    far = float(domain.far[0])
    phi = float(exits.phi[0])
    lengths = np.concatenate([exits.eps[0], exits.gaps()[1][0] / 2, [abs(wall - far)]])
    finest = 1e-4 * min(lengths[lengths > 1e-14].min(initial=1), 1)
    r = np.array([wall])
    radial = np.ones(1)
    if far != wall:
        r, radial = _between([(wall, finest), (far, 5e-6 * abs(wall - far))])
    edges = np.sort(np.append(exits.at[0] - exits.eps[0], exits.at[0] + exits.eps[0]))
    corners = [(edge, finest) for edge in (*edges, edges[0] + 2 * np.pi)]
    theta, angular = _between(corners if exits.count > 1 else [(0, phi), corners[0], (phi, phi)])
    weights = np.outer(
        radial * domain.volume_density(r), angular * np.sin(theta) ** (domain.dimension - 2)
    )
    weights = weights.ravel() / weights.sum()
    placement = replace(problem, is_periodic=True).place(Starts.grid(r=r[None], theta=theta[None]))
    weights *= placement.way_out[0] == NO_WAY_OUT
    schemes = [
        (weights[points], problem.scheme(problem.request(Query(piece))))
        for points, piece in placement.starts.pieces()
    ]

    def compute(size: int, *_: Array) -> tuple[Array, Array, Array]:
        squares = ((scheme.field(size).value()[0] / unit) ** 2 @ share for share, scheme in schemes)
        trials = np.sum(list(squares), axis=0)[..., None]
        return trials, _RULE_ERROR * trials[0], problem.rtol * trials[0]

    return refine(schemes[0][1].sizes[:6], np.ones((1, 1, 1), bool), compute)
