"""The volume mean of the squared MFPT, by Parseval's theorem.

The modes n > 0 add Σ u_n² m_n / 2w_n, where m_n is the mean of f_n². Since C is stationary in the
amplitudes, that sum is minus the change in C as each Λ_n grows by m_n. A tiny imaginary growth
gives that change from one solve, without a difference.
"""

from dataclasses import replace

import numpy as np

from escape_core.interfaces.transform import Query
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate, Refinement
from escape_core.numerics.quadrature import graded
from escape_core.numerics.rows import distinct_rows
from escape_core.solvers.modes.convergence import converge
from escape_core.solvers.modes.radial.domain import Domain
from escape_core.solvers.modes.separable import Separable
from escape_core.solvers.modes.transform import Field

_STEP = 1e-30
_ORDER = 16
_FINEST = 1e-6  # of the thickness
_RULE_ERROR = 1e-12


def radial_rule(domain: Domain, highest_mode: float) -> tuple[Array, Array]:
    """Radii [set, i], graded to both walls, and their weights in a volume mean."""
    wall = domain.wall[:, None]
    far = domain.far[:, None]
    widest = np.max(np.abs(far - wall) * np.pi / domain.phi[:, None])
    at_wall = graded(0.5, min(1 / (highest_mode * widest + 1), _FINEST), _ORDER)
    at_far = graded(0.5, _FINEST, _ORDER)
    r = np.hstack([wall + (far - wall) * at_wall.points, far + (wall - far) * at_far.points])
    weights = np.append(at_wall.weights, at_far.weights) * domain.volume_density(r)
    return r, weights / weights.sum(axis=1, keepdims=True)


def _distinct(domain: Domain) -> tuple[Array, Array]:
    """Sweeps repeat each shape for many exits."""
    return distinct_rows(np.column_stack([x for x in vars(domain).values() if np.ndim(x)]))


def _growth(domain: Domain, n: Array) -> Array:
    """Of each Λ_n, as [set, 1, n]."""
    first, kind = _distinct(domain)
    squares = np.empty((first.size, 1, n.size))
    for row, set_index in enumerate(first):
        shape = domain.take(np.array([set_index]))
        r, weights = radial_rule(shape, n.max())
        squares[row] = weights @ shape.modes(n, r, None).profile[0, 0] ** 2
    return 1j * _STEP * squares[kind]


def mean_square_time(problem: Separable, unit: Array) -> Estimate:
    """The volume mean of (MFPT / unit[set])², as [set, 1, 1]."""
    first, kind = _distinct(problem.domain)
    shapes = problem.domain.take(first)
    r, weights = radial_rule(shapes, 0)
    axial = shapes.axial(r, None)
    particular = axial.particular[kind, 0] / unit[:, None]
    profile = axial.profile[kind, 0]
    weights = weights[kind]
    mean_profile = np.sum(weights * profile, axis=1)

    def derive(solved: Field, sets: Array, _: Array) -> Refinement:
        level = solved.response[:, :, 0] / mean_profile[sets, None]  # C / (1 + C Λ_0)
        flux = solved.flux[:, 0] / unit[sets, None]
        even = particular[sets] + flux * level.real * profile[sets]
        squares = np.sum(weights[sets] * even**2, axis=-1, keepdims=True)
        by_level = (squares - flux * (flux * level.imag / _STEP))[..., None]
        rounding = 2 * np.fmin(solved.noise / np.abs(solved.response[0]), _RULE_ERROR)
        return by_level, (_RULE_ERROR + rounding) * by_level[0], problem.rtol * by_level[0]

    request = replace(problem.request(Query()), growth=_growth)
    wanted = np.ones((len(problem), 1, 1), bool)
    return converge(problem, request, derive, wanted, extra=8 * r.shape[1], scheme=problem.scheme)
