"""Many cells of one geometry at once: the form of the solver that sweeps call."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from escape_core.geometry.base import Cells, Geometry
from escape_core.geometry.domain import Domain, Exit, disk_constant
from escape_core.geometry.starts import Starts, place_angles, place_radii
from escape_core.numerics.error_control import Array, Estimate
from escape_core.quantities.estimator import Estimator, against_exact, quietly
from escape_core.quantities.means import area_mean_time, coupling_constant, mean_time
from escape_core.schemes.method_choice import Problem, Settings, fitted_eps
from escape_core.schemes.transform import NOISE
from escape_core.thickness_interpolation import solve_crowded


@dataclass(frozen=True)
class Points:
    """A grid of starts. If ``fractional``, r runs from 0 at the far wall to 1 at the exit's."""

    r: Array
    theta: Array
    fractional: bool = False

    def radii(self, domain: Domain) -> Array:
        """As [cell, radius]."""
        if not self.fractional:
            return np.broadcast_to(self.r, (len(domain), self.r.size))
        radii = np.outer(domain.wall, self.r) + np.outer(domain.far, 1 - self.r)
        radii = np.where((domain.wall == domain.far)[:, None], domain.wall[:, None], radii)
        return np.where((self.r >= 0) & (self.r <= 1), radii, -1.0)


def first_faults(geometry: type[Geometry], cells: Cells) -> Iterator[tuple[Array, str]]:
    """The invalid cells, each under the first rule that it breaks."""
    valid = np.ones(cells["eps"].shape, bool)
    for broken, message in geometry.faults(cells):
        if (broken & valid).any():
            yield broken & valid, message
            valid &= ~broken


@dataclass(frozen=True)
class Batch:
    """Valid cells, as one flat array for each parameter of ``geometry``."""

    geometry: type[Geometry]
    cells: Cells
    settings: Settings

    def __len__(self) -> int:
        return self.cells["eps"].size

    def take(self, rows: Array | slice) -> "Batch":
        return replace(self, cells={name: values[rows] for name, values in self.cells.items()})

    def _by_exit(self, rows: Array, domain: Domain) -> Iterator[tuple[Array, Problem]]:
        eps = fitted_eps(self.cells["eps"][rows], domain.phi)
        order = np.lexsort((domain.phi, eps))
        changes = (np.diff(eps[order]) != 0) | (np.diff(domain.phi[order]) != 0)
        for group in np.split(order, np.flatnonzero(changes) + 1) if order.size else ():
            exit_ = Exit(float(eps[group[0]]), float(domain.phi[group[0]]))
            yield rows[group], Problem(domain.take(group), exit_, self.settings)

    def _problems(self) -> Iterator[tuple[Array, Problem]]:
        for rows, domain in self.geometry.domains(self.cells):
            yield from self._by_exit(rows, domain)

    @quietly
    def assessed(self, quantity: Callable[["Batch", Points], Estimate], points: Points) -> Estimate:
        """A quantity whose error is its distance from the truth, whatever the method."""
        if self.settings.method == "exact":
            return quantity(self, points)
        exact = replace(self, settings=replace(self.settings, method="exact"))
        return against_exact(quantity(self, points), quantity(exact, points))

    @quietly
    def gmfpt(self) -> Estimate:
        def solve(cells: Cells, rtol: Array) -> Estimate:
            return replace(self, cells=cells)._gmfpt(rtol)

        if self.settings.method != "exact":
            return solve(self.cells, np.full(len(self), self.settings.rtol))
        return solve_crowded(self.geometry, self.cells, self.settings.rtol, solve)

    def _gmfpt(self, rtol: Array) -> Estimate:
        result = Estimate.absent((len(self),))
        for rows, domain in self.geometry.domains(self.cells):
            # Every method is exact for a plain disk or sector, and needs no M there.
            plain = domain.is_disk()
            if plain.any():
                disks = domain.take(plain)
                axial = disks.axial(None, None)
                eps = fitted_eps(self.cells["eps"][rows[plain]], disks.phi)
                value = axial.particular[:, 0] + axial.flux * disk_constant(eps, disks.phi)
                exact = Estimate.judged(value, NOISE * value, self.settings.rtol * value)
                result.put(rows[plain], exact)
            for group, problem in self._by_exit(rows[~plain], domain.take(~plain)):
                result.put(group, area_mean_time(problem, rtol[group])[:, 0])
        return result

    @quietly
    def slip_length(self) -> Estimate:
        result = Estimate.absent((len(self),))
        for group, problem in self._problems():
            result.put(group, coupling_constant(problem)[:, 0])
        return result

    @quietly
    def mfpt(self, points: Points) -> Estimate:
        """As [cell, r, theta]; NaN outside the domain."""
        result = Estimate.absent((len(self), points.r.size, points.theta.size))
        periodic = self.geometry.periodic_in_theta
        for group, problem in self._problems():
            radii, radial = place_radii(problem.domain, points.radii(problem.domain))
            angles, angular = place_angles(problem.exit, points.theta, periodic=periodic)
            found = mean_time(problem, Starts.grid(radii, angles))
            found = found.reshape((group.size, points.r.size, points.theta.size))
            found.put(~(radial[:, :, None] & angular), Estimate.absent(()))
            result.put(group, found)
        return result

    def estimators(self) -> Iterator[Estimator]:
        """One for each cell, for quantities that are batches of Laplace solves in themselves."""
        for row in range(len(self)):
            parameters = {name: values[row : row + 1].item() for name, values in self.cells.items()}
            yield Estimator(self.geometry(**parameters), self.settings)
