"""Disks, sectors and annuli, and what they share with spheres, such as the radial drift μ/r."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from escape_core.geometry.base import Geometry, register
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.enclosure import LEAST_GAP
from escape_core.geometry.exits import Exits, half_wall, is_full, with_even_exits
from escape_core.geometry.frames import Frame
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.traps import has_traps, trap_columns
from escape_core.geometry.validation import ValidationError
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING


@dataclass(frozen=True)
class Round(Geometry):
    is_round: ClassVar[bool] = True
    unit_length: ClassVar[str] = "radius"
    periodic_in_theta: ClassVar[bool] = True

    @classmethod
    def validation_errors(cls, sets: ParameterSets) -> Iterator[ValidationError]:
        mu = sets["mu"]
        d = cls.dimension
        r_c = sets.get("r_c", np.zeros_like(mu))
        yield (r_c == 0) & (mu <= -d), f"the mean exit time diverges for mu <= -{d} with r_c = 0"
        needs_area = has_traps(sets) | (sets["eps"] == 0)
        yield (r_c == 1) & needs_area, "with r_c = 1 there is no room for a trap, or for eps = 0"
        is_unbounded = np.isinf(r_c)
        yield is_unbounded & (d == 2), "r_c must be finite in 2D, where nothing escapes for good"
        yield is_unbounded & (mu != 0), "open space, r_c = inf, needs mu = 0"
        yield is_unbounded & needs_area, "open space, r_c = inf, takes no traps and needs eps > 0"
        if "kappa_far" in sets:
            kappa = sets["kappa_far"]
            yield (r_c == 1) & (kappa > 0), "with r_c = 1 and kappa_far > 0 there is no domain left"
            # Elsewhere a core that shrinks to nothing stops reacting, and r_c = 0 is that limit.
            catches = np.where(np.isinf(kappa), mu < 2 - d, (mu <= 1 - d) & (kappa > 0))
            yield (r_c == 0) & catches, "under this inward drift a reactive core needs r_c > 0"

    @classmethod
    def far_wall_is_open(cls, sets: ParameterSets) -> Array:
        return super().far_wall_is_open(sets) & (sets.get("r_c", 0.0) > 0)

    @classmethod
    def has_round_walls(cls, sets: ParameterSets) -> Array:
        return is_full(sets) & cls.takes_more_exits  # a sector keeps its sides, even at φ = π

    @classmethod
    def frame(cls, sets: ParameterSets) -> Frame:
        zero = sets.full(0.0)
        r_c = sets.get("r_c", zero)
        kappa_far = np.where(r_c > 0, sets.get("kappa_far", 0.0), 0.0)
        kappa_far[np.isinf(r_c)] = np.inf  # what goes to infinity stays there
        return Frame(zero + 1, r_c, half_wall(sets), kappa_far, True, cls.dimension)


@dataclass(frozen=True)
class Hollow(Round):
    kappa_far: float = field(default=0.0, kw_only=True)

    thickness_axis: ClassVar[str | None] = "r_c"

    @classmethod
    def has_far_wall(cls, sets: ParameterSets) -> Array:
        return np.asarray((sets["r_c"] > 0) & (sets["r_c"] != 1))

    @classmethod
    def far_wall_weight(cls, sets: ParameterSets) -> Array:
        return np.asarray(sets["r_c"] ** sets["mu"])


@dataclass(frozen=True)
class _Circle(Round):
    pores: int = field(default=1, kw_only=True)

    takes_more_exits: ClassVar[bool] = True

    @classmethod
    def _exit_errors(cls, sets: ParameterSets) -> Iterator[ValidationError]:
        yield from super()._exit_errors(sets)
        if "pores" in sets:
            is_many = sets["pores"] > 1
            yield is_many & ~is_full(sets), "pores need a full disk or annulus"
            overlap = is_many & (sets["eps"] * sets["pores"] > np.pi * (1 + 4 * ROUNDING))
            yield overlap, "the pores overlap: eps cannot exceed pi / pores"

    @classmethod
    def by_walls(cls, sets: ParameterSets, rows: Array) -> Iterator[tuple[Array, Self]]:
        return cls._by_closed_walls(sets, rows)

    def walls(self) -> Boundary:
        sets = self.parameter_sets()
        frame = self.frame(sets)
        return frame.boundary(Exits.of(with_even_exits(sets, int(self.pores)), frame.phi))


@register
@dataclass(frozen=True)
class Disk(_Circle):
    """The unit disk, with the exit centred on θ = π.

    Parameters
    ----------
    eps
        The exit's half-width, in (0, π]. In every shape, "all" or inf is the whole wall.
    mu
        The strength of the radial drift μ/r; positive is outward. It must exceed -2.
    kappa
        The exit's reactivity, in -∂S/∂n = κS; the default, inf, is a perfect exit.
    more_exits
        Further `Exit` objects, up to 63.
    pores
        Instead, so many equal exits, evenly spaced. They count on from θ = π.
    traps
        `Trap` objects inside it, which every shape takes. With one, ``eps`` may be 0.
    regions
        `Region` objects, with media of their own. Every shape takes them.
    k_on, k_off
        A particle binds anywhere at the first rate, and rests until it unbinds at the second.

    Examples
    --------
    >>> from escape_core import Disk, solve
    >>> s = solve(Disk(eps=0.1, pores=3))
    >>> print(f"{s.gmfpt():.4f}")
    0.7586
    """

    mu: float = 0.0


@register
@dataclass(frozen=True)
class Sector(Round):
    """The unit sector 0 <= θ <= 2φ, with the exit centred on θ = φ.

    With ``phi = π/m`` this is also a disk with m evenly spaced exits.

    Parameters
    ----------
    eps
        The exit's half-width, in (0, φ].
    phi
        Half the opening angle, in (0, π]. At π the two sides are a slit along θ = 0.
    mu
        The strength of the radial drift μ/r; positive is outward. It must exceed -2.
    kappa
        The exit's reactivity, in -∂S/∂n = κS; the default, inf, is a perfect exit.
    traps
        `Trap` objects inside it.
    regions, k_on, k_off
        `Region` objects, and the rates of binding and unbinding.
    more_exits
        It takes none.

    Examples
    --------
    >>> from escape_core import Sector, solve
    >>> s = solve(Sector(eps=0.1, phi=1))
    >>> print(f"{s.gmfpt():.4f}")
    0.7155
    """

    phi: float
    mu: float = 0.0

    @classmethod
    def is_cut_by_trap(cls, sets: ParameterSets) -> Array:
        """Whether φ is π, and all traps lie on the slit's line, one of them across the slit.

        By symmetry nothing then flows across that line, so the shape does without its slit.
        """
        x, y, radius = (trap_columns(sets, name) for name in ("x", "y", "radius"))
        is_symmetric = np.all((y == 0) | (radius == 0), axis=1)
        is_across = (radius > 0) & (x + radius * (1 + LEAST_GAP) >= 0)
        return is_full(sets) & is_symmetric & is_across.any(axis=1)

    def walls(self) -> Boundary:
        sets = self.parameter_sets()
        frame = self.frame(sets)
        has_slit = not self.is_cut_by_trap(sets)[0]
        return frame.boundary(Exits.of(sets, frame.phi), has_slit=has_slit)


@register
@dataclass(frozen=True)
class Annulus(_Circle, Hollow):
    """The region between r = 1, which has the exit, and a second wall at ``r_c``.

    Parameters
    ----------
    eps
        The exit's half-width, in (0, φ].
    r_c
        0 is a disk and 1 a ring of no width. Above 1 the exit is on the inner wall.
    mu
        The strength of the radial drift μ/r; positive is outward.
    phi
        Half the opening angle, in (0, π].
    kappa
        The exit's reactivity, in -∂S/∂n = κS; the default, inf, is a perfect exit.
    kappa_far
        That of the wall at ``r_c``; the default, 0, reflects.
    more_exits, pores
        As in a `Disk`, if ``phi`` is π.
    traps
        `Trap` objects inside it.
    regions, k_on, k_off
        `Region` objects, and the rates of binding and unbinding.

    Examples
    --------
    >>> from escape_core import Annulus, solve
    >>> s = solve(Annulus(eps=0.13, r_c=0.7))
    >>> print(f"{s.gmfpt():.4f}")
    2.6100
    """

    r_c: float
    mu: float = 0.0
    phi: float = np.pi
