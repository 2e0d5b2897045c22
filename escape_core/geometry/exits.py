"""The exits in a wall: one for the user, and those of a batch of parameter sets for the solver."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING


@dataclass(frozen=True)
class Exit:
    """A further exit of a full disk or annulus, a ball or shell, an ellipse or an outline.

    Parameters
    ----------
    at
        The angle of its centre: 2π times the share of the wall's length from its beginning. On a
        sphere, its polar angle.
    eps
        Its half-width.
    kappa
        Its reactivity; the default is a perfect exit.
    azimuth
        On a sphere, the angle of its centre about the z axis.

    Examples
    --------
    >>> from escape_core import Disk, Exit, solve
    >>> s = solve(Disk(eps=0.1, more_exits=[Exit(at=0, eps=0.3)]))
    >>> print(f"{s.gmfpt():.4f}")
    0.9580
    """

    at: float
    eps: float
    kappa: float = field(default=math.inf, kw_only=True)
    azimuth: float = field(default=0.0, kw_only=True)

    def __repr__(self) -> str:
        turned = f", azimuth={self.azimuth!r}" if self.azimuth else ""
        return f"Exit(at={self.at!r}, eps={self.eps!r}, kappa={self.kappa!r}{turned})"


def exit_number(name: str) -> int:
    """2 for at_2, eps_2, width_2 and kappa_2, and so on; 1 for any other name."""
    numbered = re.fullmatch(r"(?:at|eps|width|kappa|azimuth)_(\d+)", name)
    return int(numbered[1]) if numbered else 1


def is_of_exit(name: str) -> bool:
    """Whether a parameter says where an exit lies, how wide it is, or how it reacts."""
    return name in ("eps", "at", "kappa", "exit_x", "exit_y", "exit_z") or exit_number(name) > 1


def count_exits(sets: Mapping[str, object]) -> int:
    count = 1
    while f"at_{count + 1}" in sets:
        count += 1
    return count


def with_even_exits(sets: ParameterSets, count: int) -> ParameterSets:
    """The first exit's copies around a circle, as further exits."""
    copies = {}
    for j in range(2, count + 1):
        copies[f"at_{j}"] = sets.full(np.pi + 2 * np.pi * (j - 1) / count)
        copies |= {f"{name}_{j}": sets[name] for name in ("eps", "kappa") if name in sets}
    return sets | copies


def half_wall(sets: ParameterSets) -> Array:
    """φ, half the angle that the exits' wall covers. It is π unless it is a parameter."""
    return sets.column("phi", np.pi)


def is_full(sets: ParameterSets) -> Array:
    """Whether φ is π."""
    return half_wall(sets) >= np.pi * (1 - 4 * ROUNDING)


@dataclass(frozen=True)
class Exits:
    """Indexed [set, exit], in a wall of half-width ``phi[set]``."""

    eps: Array
    at: Array
    kappa: Array
    phi: Array

    @classmethod
    def of(cls, sets: ParameterSets, phi: Array) -> Self:
        def columns(name: str, first: Array, default: float) -> Array:
            others = range(2, count_exits(sets) + 1)
            further = (sets.get(f"{name}_{j}", np.full(phi.size, default)) for j in others)
            return np.stack([first, *further], axis=1)

        eps = sets.column("eps", np.inf)
        eps = np.where(eps >= phi * (1 - 2 * ROUNDING), phi, eps)
        kappa = columns("kappa", sets.get("kappa", np.full(phi.size, np.inf)), np.inf)
        at = columns("at", phi, np.nan) % (2 * np.pi)
        widths = columns("eps", eps, np.nan)
        if at.shape[1] > 1:  # an exit of no width lies at another's edge, and so is in no one's way
            at[:, 0] = np.where(eps == 0, (at[:, 1] - widths[:, 1] - 1e-15) % (2 * np.pi), at[:, 0])
        return cls(widths, at, kappa, phi)

    def take(self, rows: Array | slice) -> Self:
        return type(self)(self.eps[rows], self.at[rows], self.kappa[rows], self.phi[rows])

    @property
    def count(self) -> int:
        return int(self.eps.shape[1])

    def gaps(self) -> tuple[Array, Array]:
        """The exits by ascending angle, and the length of wall after each."""
        order = np.argsort(self.at, axis=1)
        at, eps = (np.take_along_axis(each, order, axis=1) for each in (self.at, self.eps))
        spacing = np.diff(at, axis=1, append=at[:, :1] + 2 * np.pi)
        if self.count == 1:
            spacing = 2 * self.phi[:, None]
        return order, spacing - eps - np.roll(eps, -1, axis=1)
