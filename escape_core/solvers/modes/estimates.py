"""Quantities that are defined by this solver's own terms: the paper's estimates, and C itself.

Each is [set, 1, 1].
"""

import numpy as np

from escape_core.geometry.starts import Start
from escape_core.interfaces.transform import NOISE, Query
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING, Estimate, Refinement, refine
from escape_core.solvers.modes.convergence import set_groups
from escape_core.solvers.modes.decay_rates import RATE_FLOOR, Search, find_rate
from escape_core.solvers.modes.radial.domain import disk_constant
from escape_core.solvers.modes.separable import Separable
from escape_core.solvers.modes.transform import Scheme


def narrow_exit_rate(problem: Separable, _: Start) -> Estimate:
    """The first rate to leading order in a narrow exit: 2π/(α_0 × area) without drift."""
    axial = problem.domain.axial(None, None)
    constant = disk_constant(problem.exits.eps[:, 0], problem.exits.phi)
    rate = (1 / constant + axial.slope[:, 0]) / (axial.flux[:, 0] * axial.profile[:, 0, 0])
    estimate = Estimate.judged(rate, RATE_FLOOR * rate, np.inf)
    estimate.put((constant == 0) | problem.is_ring, Estimate.certain(np.inf))
    return estimate[:, None, None]


def simplified_rate(problem: Separable, _: Start) -> Estimate:
    """The first rate with C held at α_0: the first root of 1 + α_0 Λ_0."""
    if problem.is_ring:
        return Estimate.certain(np.full((len(problem), 1, 1), np.inf))
    constant = disk_constant(problem.exits.eps[:, 0], problem.exits.phi)

    def probe(rows: Array, rates: Array | None) -> tuple[Array, Array]:
        axial = problem.domain.take(rows).axial(None, None if rates is None else -rates[:, None])
        load = 1 + constant[rows] * axial.slope[:, 0].real
        value = (
            axial.particular[:, 0, 0]
            + constant[rows] * (axial.flux * axial.profile[..., 0])[:, 0] / load
        )
        zeros = 0 if axial.zeros is None else axial.zeros[:, 0]
        return zeros + 1.0 * (load < 0), 1 / value.real[None]

    mean = 1 / probe(np.arange(len(problem)), None)[1][0]
    start = Search.from_mean(mean, np.zeros(len(problem), bool))
    rate = find_rate(probe, 1, start, 8 * ROUNDING)[0].rate
    return Estimate.judged(rate, RATE_FLOOR * rate, np.inf)[:, None, None]


def slip_length(problem: Separable, _: Start) -> Estimate:
    """In a channel, C at p = 0 is the effective slip length."""
    return coupling_constant(problem)


def coupling_constant(problem: Separable) -> Estimate:
    if problem.exits.sealed:
        return Estimate.certain(np.full((len(problem), 1, 1), np.inf))
    result = Estimate.absent((len(problem), 1, 1))
    request = problem.request(Query())
    for sets in set_groups(request):
        scheme = problem.scheme(request.take(sets))

        def compute(size: int, rows: Array, points: Array, scheme: Scheme = scheme) -> Refinement:
            coupling = scheme.coupling(size, rows, points)
            by_level = coupling.constant[..., None]
            size_of = np.abs(coupling.constant[0, ..., None])
            return by_level, 2 * NOISE * coupling.conditioning * size_of, problem.rtol * size_of

        result.put(sets, refine(scheme.sizes, np.ones((sets.size, 1, 1), bool), compute))
    return result
