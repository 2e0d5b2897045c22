"""What a solver needs to know of a shape: its exit and its radial functions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from escape_core.numerics.error_control import Array


def disk_constant(eps: Array | float, phi: Array | float) -> Array:
    """α_0 = -2 ln sin(πε/2φ): the coupling constant C of a disk or sector at p = 0."""
    narrow = -2 * np.log(np.sin(np.pi / 2 * (eps / phi)))
    wide = -np.log1p(-(np.sin(np.pi / 2 * np.minimum((phi - eps) / phi, 0.5)) ** 2))
    return np.where(2 * eps > phi, wide, narrow)


@dataclass(frozen=True)
class Exit:
    """An exit of half-width ``eps`` in a wall of half-width ``phi``."""

    eps: float
    phi: float

    @property
    def wide(self) -> bool:
        """Whether the reflecting arc is the shorter one, and so carries the unknowns."""
        return 2 * self.eps > self.phi

    @cached_property
    def arc(self) -> float:
        """The shorter arc's half-width, on a wall scaled to half-width π."""
        return np.pi * (min(self.eps, self.phi - self.eps) / self.phi)

    @property
    def size(self) -> tuple[float, bool]:
        """All that M depends on."""
        return self.arc, self.wide

    def locate(self, theta: Array) -> tuple[Array, Array]:
        """Scaled distances from the shorter arc's centre, and past its edge."""
        if self.wide:
            angle, edge = np.minimum(theta, 2 * self.phi - theta), self.phi - self.eps
        else:
            angle, edge = np.abs(theta - self.phi), self.eps
        return angle * (np.pi / self.phi), (angle - edge) * (np.pi / self.phi)

    def margin(self, theta: Array) -> Array:
        """The scaled distance from the exit's edge, positive in front of the exit."""
        past_edge = self.locate(theta)[1]
        return past_edge if self.wide else -past_edge


@dataclass(frozen=True)
class Modes:
    """The modes n > 0, indexed [problem, n] and [problem, radius, n]."""

    slope: Array  # Λ_n
    profile: Array  # f_n
    deficit: Array  # 1 - f_n, without cancellation
    zeros: Array | None = None  # of f_n inside the domain, for real p < 0


@dataclass(frozen=True)
class Axial:
    """The mode n = 0, and the solution P for a wall that is all exit.

    Indexed [problem] and [problem, radius]; the area average stands for a missing radius.
    """

    slope: Array  # Λ_0
    flux: Array  # of P through the wall, scaled as Λ is
    profile: Array
    deficit: Array
    particular: Array  # P
    escape: Array  # 1 - pP, without cancellation
    zeros: Array | None = None


@dataclass(frozen=True)
class Domain(ABC):
    """A batch of cells of one family. Every field is an array over the cells.

    A problem is a cell at p = 0 (``p`` is None), or one p of a batch that holds one cell.
    Radii come as [cell, radius].
    """

    phi: Array
    wall: Array  # r on the exit's wall
    far: Array  # r on the other wall

    def __len__(self) -> int:
        return self.phi.size

    def take(self, rows: Array | slice) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    @abstractmethod
    def modes(self, n: Array, r: Array, p: Array | None) -> Modes: ...

    @abstractmethod
    def axial(self, r: Array | None, p: Array | None) -> Axial: ...

    @abstractmethod
    def depth(self, r: Array) -> Array:
        """The distance d from the wall for which f_n falls as exp(-nd) at large n."""

    @abstractmethod
    def smooth_beyond(self, p_size: float) -> Array:
        """For each cell, a mode number past which Λ_n/n is a plain power series in 1/n."""

    @abstractmethod
    def resonant_below(self, p_size: float) -> float:
        """The highest mode number that can oscillate radially at p = -``p_size``."""

    @abstractmethod
    def gap(self, r: Array, angle: Array, t: Array) -> Array:
        """How far, at least, diffusion must take a particle of one cell to the exit by time t.

        The particle starts at radius r, ``angle`` to the side of the exit. Indexed [t, point].
        """

    def absorbs_at(self, r: Array) -> Array:
        """Which radii lie on a wall that absorbs along its whole length."""
        return np.zeros(r.shape, bool)

    def area_density(self, r: Array) -> Array:
        """The weight of each radius in an area average, up to a constant."""
        return np.ones_like(r)

    def shielding(self, p_size: float) -> Array:
        """A lower bound on the rate, in scaled angle, at which the edge's influence dies out."""
        return np.zeros(len(self))

    def lift(self, r: Array) -> Array:
        """The logarithm of the factor by which a drift can raise that influence at r."""
        return np.zeros(r.shape)

    def has_drift(self) -> Array:
        return np.zeros(len(self), bool)

    def is_disk(self) -> Array:
        """Where Λ_n = n at p = 0, so that C is the `disk_constant`."""
        return np.zeros(len(self), bool)

    def transport(self) -> tuple[float, float]:
        """Half the drift towards the exit, and the logarithmic distance over which it acts."""
        return 0.0, 0.0
