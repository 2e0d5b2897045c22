"""Mean exit times and splitting probabilities: the transform at p = 0."""

from dataclasses import replace

import numpy as np

from escape_core.geometry.domain import disk_constant
from escape_core.geometry.starts import Starts
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate, refine
from escape_core.quantities.convergence import cell_groups, converge, retry_shielded
from escape_core.schemes.method_choice import Problem
from escape_core.schemes.transform import NOISE, Field, Scheme


def mean_time(problem: Problem, starts: Starts | None, rtol: Array | None = None) -> Estimate:
    """As [cell, 1, point], perhaps with a tolerance for each cell."""
    goal = np.full(len(problem), problem.rtol) if rtol is None else rtol

    def derive(field: Field, cells: Array, _: Array) -> tuple[Array, Array, Array]:
        trials, noise = field.value()
        return trials, noise, goal[cells, None, None] * np.abs(trials[0])

    # Every method is exact for a plain disk or sector, and needs no M there.
    disks = problem.domain.is_disk() & (starts is None and problem.exits.plain)
    if not disks.any():
        result = converge(problem, request := problem.request(starts), derive)
        retry_shielded(problem, request, derive, result)
        return result
    result, own = Estimate.absent((len(problem), 1, 1)), problem.exits.take(disks)
    value = (1 / 8 + own.phi / np.pi / 2 * disk_constant(own.eps[:, 0], own.phi))[:, None, None]
    result.put(disks, Estimate.judged(value, NOISE * value, goal[disks, None, None] * value))
    if not disks.all():
        result.put(~disks, mean_time(problem.take(~disks), None, goal[~disks]))
    return result


def splitting(problem: Problem, starts: Starts | None, exit_: int) -> Estimate:
    """The probability of leaving by one way, as [cell, 1, point]."""

    def derive(field: Field, *_: Array) -> tuple[Array, Array, Array]:
        return *field.density(), np.array(problem.rtol)

    found = converge(problem, problem.request(starts, through=exit_), derive)
    found.put(~problem.is_open(exit_), Estimate.certain(0.0))
    return replace(found, value=np.clip(found.value, 0, 1))


def coupling_constant(problem: Problem) -> Estimate:
    """C at p = 0 as [cell, 1, 1]; in a channel this is the effective slip length."""
    if problem.exits.sealed:
        return Estimate.certain(np.full((len(problem), 1, 1), np.inf))
    result, request = Estimate.absent((len(problem), 1, 1)), problem.request()
    for cells in cell_groups(request):
        scheme = problem.scheme(request.take(cells))

        def compute(
            size: int, rows: Array, points: Array, scheme: Scheme = scheme
        ) -> tuple[Array, Array, Array]:
            coupling = scheme.coupling(size, rows, points)
            trials, size_of = coupling.constant[..., None], np.abs(coupling.constant[0, ..., None])
            return trials, 2 * NOISE * coupling.conditioning * size_of, problem.rtol * size_of

        result.put(cells, refine(scheme.sizes, np.ones((cells.size, 1, 1), bool), compute))
    return result
