"""Cells that share an exit, paired with the method that solves them."""

from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from escape_core.geometry.domain import Domain, Exit
from escape_core.geometry.ring import Ring
from escape_core.geometry.starts import Starts
from escape_core.numerics.error_control import ROUNDING, Array
from escape_core.schemes.approximate import Approximate
from escape_core.schemes.dense import Dense
from escape_core.schemes.exact import Exact
from escape_core.schemes.interval import Interval
from escape_core.schemes.shielded_starts import in_shadow
from escape_core.schemes.transform import Scheme

METHODS = ("exact", "matrix", "approximate")
TIGHTEST_RTOL = 1e-14
MOST_MODES = 2000


@dataclass(frozen=True)
class Settings:
    """How to solve."""

    method: str = "exact"
    rtol: float = 1e-8
    n_modes: int = 100

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or self.method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {self.method!r}")
        if not isinstance(self.rtol, Real) or not TIGHTEST_RTOL <= float(self.rtol) < 1:
            raise ValueError(f"rtol must be from {TIGHTEST_RTOL:g} to below 1, not {self.rtol!r}")
        whole = isinstance(self.n_modes, Integral) and not isinstance(self.n_modes, bool)
        if not whole or not 1 <= self.n_modes <= MOST_MODES:
            raise ValueError(
                f"n_modes must be a whole number from 1 to {MOST_MODES}, not {self.n_modes!r}"
            )


def fitted_eps(eps: Array, phi: Array) -> Array:
    """ε, or φ where the two differ by rounding alone."""
    return np.where(eps >= phi * (1 - 2 * ROUNDING), phi, eps)


@dataclass(frozen=True)
class Problem:
    domain: Domain
    exit: Exit
    settings: Settings

    @property
    def rtol(self) -> float:
        return self.settings.rtol

    @property
    def is_ring(self) -> bool:
        return isinstance(self.domain, Ring)

    @property
    def leaves_at_once(self) -> bool:
        """A ring that is all exit."""
        return self.is_ring and self.exit.arc == 0

    def scheme(self, *, near_poles: bool = False) -> Scheme:
        """The method; ``near_poles`` if p may lie close to the negative real axis."""
        if self.settings.method == "approximate":
            return Approximate(self.exit, near_poles)
        # The matrix scheme has no limit as the annulus closes, so it too gets the closed form.
        if self.is_ring:
            return Interval(self.exit)
        if self.settings.method == "matrix":
            return Dense(self.exit, self.settings.n_modes)
        return Exact(self.exit, near_poles)

    def shadowed(self, starts: Starts, p_size: float) -> Array:
        """Which starts of one cell can be solved again, more accurately, by `Shadow`."""
        exact = self.settings.method == "exact"
        usable: Array = in_shadow(self.domain, self.exit, starts, p_size) & exact
        return usable

    def with_rtol(self, rtol: float) -> "Problem":
        return replace(self, settings=replace(self.settings, rtol=max(rtol, TIGHTEST_RTOL)))

    def fully_open(self) -> "Problem":
        """The same cells with the whole wall as exit."""
        whole = Exit(self.exit.phi, self.exit.phi)
        return Problem(self.domain, whole, replace(self.settings, method="exact"))
