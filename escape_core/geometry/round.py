"""Disks, sectors and annuli, balls and shells, with or without the radial drift μ/r."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from escape_core.geometry.base import Fault, Forms, Geometry, register
from escape_core.geometry.exits import Cells
from escape_core.geometry.frames import Frame
from escape_core.geometry.traps import trap_columns
from escape_core.numerics.arrays import Array

_OUTSIDE = 64.0  # keeps the log-thicknesses for r_c > 1 apart from the others


@dataclass(frozen=True)
class _Round(Geometry):
    is_round: ClassVar[bool] = True
    periodic_in_theta: ClassVar[bool] = True

    @classmethod
    def general_form(cls) -> tuple[type[Geometry], dict[str, float]]:
        return Annulus if cls.dimension == 2 else Shell, {"r_c": 0.0, "phi": np.pi}

    @classmethod
    def faults(cls, cells: Cells) -> Iterator[Fault]:
        yield from super().faults(cells)
        mu = cells["mu"]
        d = cls.dimension
        r_c = cells.get("r_c", np.zeros_like(mu))
        yield (r_c == 0) & (mu <= -d), f"the mean exit time diverges for mu <= -{d} with r_c = 0"
        needs_area = trap_columns(cells, "radius").any(axis=1) | (cells["eps"] == 0)
        yield (r_c == 1) & needs_area, "with r_c = 1 there is no room for a trap, or for eps = 0"
        if "kappa_far" in cells:
            kappa = cells["kappa_far"]
            yield (r_c == 1) & (kappa > 0), "with r_c = 1 and kappa_far > 0 there is no domain left"
            # Elsewhere a core that shrinks to nothing stops reacting, and r_c = 0 is that limit.
            catches = np.where(np.isinf(kappa), mu < 2 - d, (mu <= 1 - d) & (kappa > 0))
            yield (r_c == 0) & catches, "under this inward drift a reactive core needs r_c > 0"

    @classmethod
    def far_wall_is_open(cls, cells: Cells) -> Array:
        return super().far_wall_is_open(cells) & (cells.get("r_c", 0.0) > 0)

    @classmethod
    def frame(cls, cells: Cells) -> Frame:
        zero = np.zeros(cells["eps"].size)
        r_c = cells.get("r_c", zero)
        kappa_far = np.where(r_c > 0, cells.get("kappa_far", 0.0), 0.0)
        return Frame(zero + 1, r_c, cls.half_wall(cells), kappa_far, True, cls.dimension)


@dataclass(frozen=True)
class _Hollow(_Round):
    kappa_far: float = field(default=0.0, kw_only=True)

    thickness_axis: ClassVar[str | None] = "r_c"

    @classmethod
    def log_thickness(cls, values: Array) -> Array:
        return np.asarray(np.log(np.abs(np.log(values))) + np.where(values > 1, _OUTSIDE, 0))

    @classmethod
    def from_log_thickness(cls, places: Array) -> Array:
        outside = places > _OUTSIDE - 40
        return np.exp(np.where(outside, np.exp(places - _OUTSIDE), -np.exp(places)))

    @classmethod
    def allowed_range(cls, name: str, cells: Cells) -> tuple[Array | float, Array | float]:
        if name == "r_c" and "r" in cells:  # the wall must not pass the start
            r = cells["r"]
            return np.where(r > 1, r, -np.inf), np.where(r < 1, r, np.inf)
        return super().allowed_range(name, cells)

    @classmethod
    def finest_feature(cls, cells: Cells) -> Array:
        eps = cells["eps"]
        phi = cls.half_wall(cells)
        feature = np.minimum(np.minimum(eps, np.abs(phi - eps)), 1 / (1e-9 + np.abs(cells["mu"])))
        if "theta" not in cells:
            return feature
        from_edge = np.abs(np.abs(cells["theta"] % (2 * phi) - phi) - eps)
        return np.minimum(feature, np.maximum(from_edge, 1e-3))

    @classmethod
    def describe(cls, cells: Cells, as_length: Callable[[Array | float], str]) -> str:
        r_c = cells["r_c"][np.isfinite(cells["r_c"])]
        side = "inside or outside"
        if r_c.min() > 1:
            side = "outside"
        elif r_c.max() <= 1:
            side = "inside"
        kind = "reactive" if np.any(cells.get("kappa_far", 0) > 0) else "reflecting"
        return f"wall {as_length(1)}, {kind} wall {as_length(cells['r_c'])}, {side} it"


@register
@dataclass(frozen=True)
class Disk(_Round):
    """The unit disk, with the exit centred on θ = π.

    Parameters
    ----------
    eps
        The exit's half-width, in (0, π].
    mu
        The strength of the radial drift μ/r; positive is outward. It must exceed -2.
    kappa
        The exit's reactivity, in -∂S/∂n = κS; the default, inf, is a perfect exit.
    more_exits
        Further `Exit`s, up to 63.
    traps
        `Trap`s inside it, which every shape takes. With one, ``eps`` may be 0.
    """

    mu: float = 0.0

    takes_more_exits: ClassVar[bool] = True


@register
@dataclass(frozen=True)
class Sector(_Round):
    """The unit sector 0 <= θ <= 2φ, with the exit centred on θ = φ.

    With ``phi = π/m`` this is also a disk with m evenly spaced exits.

    Parameters
    ----------
    eps
        The exit's half-width, in (0, φ].
    phi
        Half the opening angle, in (0, π].
    mu
        The strength of the radial drift μ/r; positive is outward. It must exceed -2.
    kappa
        The exit's reactivity, in -∂S/∂n = κS; the default, inf, is a perfect exit.
    """

    phi: float
    mu: float = 0.0


@register
@dataclass(frozen=True)
class Annulus(_Hollow):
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
    more_exits
        Further `Exit`s, up to 63, if ``phi`` is π.
    """

    r_c: float
    mu: float = 0.0
    phi: float = np.pi

    takes_more_exits: ClassVar[bool] = True


@register
@dataclass(frozen=True)
class Ball(_Round):
    """The unit ball. θ is the polar angle, and the exit is the cap θ >= π - ε.

    Parameters
    ----------
    eps
        The cap's half-angle, in (0, π].
    mu
        The strength of the radial drift μ/r; positive is outward. It must exceed -3.
    kappa
        The exit's reactivity, in -∂S/∂n = κS; the default, inf, is a perfect exit.
    """

    mu: float = 0.0

    dimension: ClassVar[int] = 3
    start_forms: ClassVar[Forms] = (*Geometry.start_forms, ("x", "y", "z"))


@register
@dataclass(frozen=True)
class Shell(_Hollow):
    """The region between the sphere r = 1, which has the cap θ >= π - ε, and one at ``r_c``.

    Parameters
    ----------
    eps
        The cap's half-angle, in (0, π].
    r_c
        0 is a ball and 1 the sphere's surface. Above 1 the cap is on the inner wall.
    mu
        The strength of the radial drift μ/r; positive is outward.
    kappa
        The exit's reactivity, in -∂S/∂n = κS; the default, inf, is a perfect exit.
    kappa_far
        That of the wall at ``r_c``; the default, 0, reflects.
    """

    r_c: float
    mu: float = 0.0

    dimension: ClassVar[int] = 3
    start_forms: ClassVar[Forms] = (*Geometry.start_forms, ("x", "y", "z"))
