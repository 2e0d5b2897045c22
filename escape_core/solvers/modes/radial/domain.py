"""What a solver needs to know of a shape: its radial functions, and bounds on them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar, Self

import numpy as np

from escape_core.numerics.arrays import Array

UNDERFLOW_CUTOFF = 36.0  # e-foldings: one unit of rounding


def disk_constant(eps: Array | float, phi: Array | float) -> Array:
    """α_0 = -2 ln sin(πε/2φ): the coupling constant C of a disk or sector at p = 0."""
    narrow = -2 * np.log(np.sin(np.pi / 2 * (eps / phi)))
    wide = -np.log1p(-(np.sin(np.pi / 2 * np.minimum((phi - eps) / phi, 0.5)) ** 2))
    return np.where(2 * eps > phi, wide, narrow)


def wall_weights(kappa: Array) -> tuple[Array, Array]:
    """A reactive wall as a blend of a reflecting and an absorbing one: 1 and κ, normalised."""
    return 1 / (1 + kappa), 1 / (1 + 1 / kappa)


@dataclass(frozen=True)
class Modes:
    """The modes n > 0, indexed [set, p, n] and [set, p, radius, n]."""

    slope: Array  # Λ_n
    profile: Array  # f_n
    deficit: Array  # 1 - f_n, without cancellation
    zeros: Array | None = None  # of f_n inside the domain, for real p < 0

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in vars(self).values() if each is not None)


@dataclass(frozen=True)
class Axial:
    """The zeroth mode, and two solutions that vanish on the exit's whole wall.

    P has the unit source, and h is the transform of leaving through the far wall. Indexed
    [set, p] and [set, p, radius]; the volume mean stands for a missing radius.
    """

    slope: Array  # Λ_0
    flux: Array  # of P through the wall, scaled as Λ is
    profile: Array
    deficit: Array
    particular: Array  # P
    far_share: Array  # h, which is 1 - f_0 - pP
    far_flux: Array  # of h
    zeros: Array | None = None

    def take(self, rows: Array | slice) -> "Axial":
        return Axial(*(x if x is None else x[rows] for x in vars(self).values()))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Domain(ABC):
    """A batch of parameter sets of one family. Every field but the last two is an array over them.

    Radii come as [set, radius] and p as [set, p]. None stands for the one value p = 0.
    """

    phi: Array
    wall: Array  # r on the exit's wall
    far: Array  # r on the other wall
    kappa_far: Array = field(default_factory=lambda: np.zeros(()), kw_only=True)
    dimension: int = field(default=2, kw_only=True)
    # A radial function may count as 0 once it has fallen by so many e-foldings from the wall.
    underflow_cutoff: float = field(default=UNDERFLOW_CUTOFF, kw_only=True)

    is_compiled: ClassVar[bool] = False  # whether its functions at p != 0 need Numba

    def __post_init__(self) -> None:
        if not self.kappa_far.ndim:
            object.__setattr__(self, "kappa_far", np.zeros(self.phi.size))

    def __len__(self) -> int:
        return self.phi.size

    def take(self, rows: Array | slice) -> Self:
        arrays = (
            declared.name
            for declared in fields(self)
            if declared.name not in ("dimension", "underflow_cutoff")
        )
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    @abstractmethod
    def modes(self, n: Array, r: Array, p: Array | None) -> Modes: ...

    @abstractmethod
    def axial(self, r: Array | None, p: Array | None) -> Axial: ...

    @abstractmethod
    def depth(self, r: Array) -> Array:
        """The distance d from the wall for which f_n falls as exp(-nd) at large n."""

    @abstractmethod
    def smooth_beyond(self, p_size: Array | float) -> Array:
        """For each parameter set, a mode number past which Λ_n/n is a plain power series in 1/n."""

    @abstractmethod
    def resonant_below(self, p_size: Array) -> Array:
        """For each parameter set, the highest mode number that can oscillate at p = -``p_size``."""

    @abstractmethod
    def gap(self, r: Array, angle: Array, t: Array) -> Array:
        """How far, at least, diffusion must take a particle to leave by time t[set, time].

        It starts at r[set, point], ``angle`` to the side of the nearest exit. The result
        broadcasts to [set, time, point].
        """

    def _gap_to_far_wall(self, r: Array) -> Array:
        return np.where(self.kappa_far[:, None] > 0, np.abs(r - self.far[:, None]), np.inf)

    def absorbs_at(self, r: Array) -> Array:
        """Which radii lie on a far wall that absorbs."""
        return np.asarray((r == self.far[:, None]) & np.isinf(self.kappa_far)[:, None])

    def volume_density(self, r: Array) -> Array:
        """The weight of each radius in a volume mean, up to a constant."""
        return np.ones_like(r)

    def shielding(self, p_size: Array | float) -> Array:
        """A lower bound on the rate, in scaled angle, at which the edge's influence dies out."""
        return np.zeros(len(self))

    def lift(self, r: Array) -> Array:
        """The logarithm of the factor by which a drift can raise that influence at r."""
        return np.zeros(r.shape)

    def has_drift(self) -> Array:
        return np.zeros(len(self), bool)

    def is_uniform_at_rest(self) -> Array:
        """Whether the equilibrium has one concentration everywhere."""
        return ~self.has_drift()

    def start_at_walls(self) -> Array:
        """Its concentration at the far wall and at the exits', over its mean; as [set, 2]."""
        return np.ones((len(self), 2))

    def is_disk(self) -> Array:
        """Where Λ_n = n at p = 0 in 2D, so that C is the `disk_constant`."""
        return np.zeros(len(self), bool)

    def transport(self) -> tuple[Array, Array, Array]:
        """Half the drift towards a way out, its range in ln r, and the time that it takes."""
        return np.zeros(len(self)), np.zeros(len(self)), np.zeros(len(self))
