"""What the methods share: the Laplace transform in terms of one coupling at the wall.

    S = P + flux × R,    R = (C f_0 + Σ_n u_n f_n cos nx) / (1 + C Λ_0)

P is the solution for a wall that is all exit. A method only has to supply C and the sum.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from escape_core.geometry.domain import Axial, Domain, Exit
from escape_core.geometry.starts import Starts
from escape_core.numerics.error_control import ROUNDING, Array

# Rounding and interpolation, relative to the size of the terms that were added.
NOISE = 32 * ROUNDING


@dataclass(frozen=True)
class Coupling:
    """C as [truncation, problem] and the sum over modes as [truncation, problem, point]."""

    constant: Array
    series: Array | float = 0.0
    magnitude: Array | float = 0.0  # of the sum's terms
    from_wall: Array | bool = False  # points whose sum is taken relative to the exit below them
    conditioning: Array | float = 1.0  # how much the solve amplifies rounding


@dataclass(frozen=True)
class Field:
    """A solved transform, indexed [problem, point], with the truncations first in ``response``."""

    particular: Array
    escape: Array
    flux: Array
    response: Array
    noise: Array  # of the response

    def survival(self) -> tuple[Array, Array]:
        """S, and a bound on its rounding error."""
        noise = np.abs(self.flux) * self.noise + NOISE * np.abs(self.particular)
        return self.particular + self.flux * self.response, noise

    def density(self, p: Array) -> tuple[Array, Array]:
        """1 - pS, and a bound on its rounding error."""
        drive = p[:, None] * self.flux
        noise = np.abs(drive) * self.noise + NOISE * np.abs(self.escape)
        return self.escape - drive * self.response, noise


@dataclass(frozen=True)
class Inertia:
    """At a trial rate, ``poles`` plus the negative ``eigenvalues`` counts the rates below it.

    Each of the ascending eigenvalues falls as the trial rate grows, until ``poles`` changes.
    """

    poles: int
    eigenvalues: Array

    @property
    def count(self) -> int:
        return self.poles + int(np.sum(self.eigenvalues < 0))


@dataclass(frozen=True)
class Scheme(ABC):
    """A method, set up for one exit."""

    exit: Exit

    def sizes(self, *, uniform: bool, steady: bool) -> tuple[int, ...]:
        """The basis sizes to try, in order."""
        return (0,)

    @abstractmethod
    def coupling(
        self, domain: Domain, starts: Starts | None, p: Array | None
    ) -> Callable[[int], Coupling]:
        """Evaluate the radial functions, and return the coupling as a function of basis size."""

    @abstractmethod
    def inertia(self, domain: Domain, rate: float, size: int) -> Inertia: ...

    def transform(
        self, domain: Domain, starts: Starts | None, p: Array | None
    ) -> Callable[[int], Field]:
        """The transform at ``starts``, or its area mean, as a function of basis size."""
        axial = domain.axial(None if starts is None else starts.r, p)
        coupling = self.coupling(domain, starts, p)
        return lambda size: assemble(axial, coupling(size), starts)


def assemble(axial: Axial, coupling: Coupling, starts: Starts | None) -> Field:
    radius = slice(None) if starts is None else starts.radius
    profile = np.where(coupling.from_wall, -axial.deficit[:, radius], axial.profile[:, radius])
    constant = coupling.constant[:, :, None]
    load = constant * axial.slope[:, None]
    response = (constant * profile + coupling.series) / (1 + load)
    terms = np.abs(constant[0] * profile) + coupling.magnitude
    solve = np.abs(response[0]) * (1 + np.abs(load[0])) * coupling.conditioning
    noise = NOISE * (terms + solve) / np.abs(1 + load[0])
    return Field(
        axial.particular[:, radius], axial.escape[:, radius], axial.flux[:, None], response, noise
    )


def wall_slopes(domain: Domain, n: Array, rate: float) -> tuple[Array, int, int]:
    """Λ_0 and Λ_n at p = -rate, and how many rates lie below it for a plain wall.

    The counts are for a wall that is all exit, and for one that has no exit.
    """
    p = np.array([-rate])
    axial, modes = domain.axial(None, p), domain.modes(n, np.empty((1, 0)), p)
    assert axial.zeros is not None and modes.zeros is not None
    slopes = np.append(axial.slope.real, modes.slope.real)
    absorbing = int(axial.zeros.sum() + modes.zeros.sum())
    return slopes, absorbing, absorbing + int(np.sum(slopes < 0))


def pair_sums(radial: Array, angular: Array, starts: Starts) -> Array:
    """Σ_j radial[problem, radius, j] angular[..., problem, angle, j] at each point."""
    if radial.shape[1] * angular.shape[-2] <= 16 * len(starts):
        table: Array = radial @ np.swapaxes(angular, -1, -2)
        return table[..., starts.radius, starts.angle]
    sums: Array = np.einsum(
        "bij,...bij->...bi", radial[:, starts.radius], angular[..., starts.angle, :]
    )
    return sums
