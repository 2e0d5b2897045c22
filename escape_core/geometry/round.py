"""Disks, sectors and annuli, and what they share with spheres, such as the radial drift μ/r."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from escape_core.geometry.base import Fault, Geometry, register
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.exits import Cells, Exits, count_exits, with_even_exits
from escape_core.geometry.frames import Frame
from escape_core.geometry.regions import LEAST_GAP
from escape_core.geometry.traps import has_traps, is_centred, trap_columns
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING

_OUTSIDE = 64.0  # keeps the log-thicknesses for r_c > 1 apart from the others


@dataclass(frozen=True)
class Round(Geometry):
    is_round: ClassVar[bool] = True
    unit_length: ClassVar[str] = "radius"
    periodic_in_theta: ClassVar[bool] = True

    @classmethod
    def general_form(cls) -> tuple[type[Geometry], dict[str, float]]:
        return Annulus, {"r_c": 0.0, "phi": np.pi}

    @classmethod
    def faults(cls, cells: Cells) -> Iterator[Fault]:
        yield from super().faults(cells)
        mu = cells["mu"]
        d = cls.dimension
        r_c = cells.get("r_c", np.zeros_like(mu))
        yield (r_c == 0) & (mu <= -d), f"the mean exit time diverges for mu <= -{d} with r_c = 0"
        needs_area = has_traps(cells) | (cells["eps"] == 0)
        yield (r_c == 1) & needs_area, "with r_c = 1 there is no room for a trap, or for eps = 0"
        is_unbounded = np.isinf(r_c)
        yield is_unbounded & (d == 2), "r_c must be finite in 2D, where nothing escapes for good"
        yield is_unbounded & (mu != 0), "open space, r_c = inf, needs mu = 0"
        yield is_unbounded & needs_area, "open space, r_c = inf, takes no traps and needs eps > 0"
        if "kappa_far" in cells:
            kappa = cells["kappa_far"]
            yield (r_c == 1) & (kappa > 0), "with r_c = 1 and kappa_far > 0 there is no domain left"
            # Elsewhere a core that shrinks to nothing stops reacting, and r_c = 0 is that limit.
            catches = np.where(np.isinf(kappa), mu < 2 - d, (mu <= 1 - d) & (kappa > 0))
            yield (r_c == 0) & catches, "under this inward drift a reactive core needs r_c > 0"

    @classmethod
    def is_alike_along_wall(cls, cells: Cells) -> Array:
        has_only_core = np.all(is_centred(cells) == (trap_columns(cells, "radius") > 0), axis=1)
        return cls.is_full(cells) & has_only_core & (count_exits(cells) == 1)

    @classmethod
    def far_wall_is_open(cls, cells: Cells) -> Array:
        return super().far_wall_is_open(cells) & (cells.get("r_c", 0.0) > 0)

    @classmethod
    def frame(cls, cells: Cells) -> Frame:
        zero = np.zeros(cells["eps"].size)
        r_c = cells.get("r_c", zero)
        kappa_far = np.where(r_c > 0, cells.get("kappa_far", 0.0), 0.0)
        kappa_far[np.isinf(r_c)] = np.inf  # what goes to infinity stays there
        return Frame(zero + 1, r_c, cls.half_wall(cells), kappa_far, True, cls.dimension)


@dataclass(frozen=True)
class Hollow(Round):
    kappa_far: float = field(default=0.0, kw_only=True)

    thickness_axis: ClassVar[str | None] = "r_c"

    @classmethod
    def has_far_wall(cls, cells: Cells) -> Array:
        return np.asarray((cells["r_c"] > 0) & (cells["r_c"] != 1))

    @classmethod
    def far_wall_weight(cls, cells: Cells) -> Array | float:
        return np.asarray(cells["r_c"] ** cells["mu"])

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
        phi = cls.half_wall(cells)
        eps = np.minimum(cells["eps"], phi)
        feature = np.minimum(np.minimum(eps, np.abs(phi - eps)), 1 / (1e-9 + np.abs(cells["mu"])))
        if "theta" not in cells:
            return feature
        from_edge = np.abs(np.abs(cells["theta"] % (2 * phi) - phi) - eps)
        return np.minimum(feature, np.maximum(from_edge, 1e-3))

    @classmethod
    def describe(cls, cells: Cells, as_length: Callable[[Array | float], str]) -> str:
        r_c = cells["r_c"][np.isfinite(cells["r_c"])]
        if not r_c.size:
            return f"radius {as_length(1)}, in open space"
        side = "inside or outside"
        if r_c.min() > 1:
            side = "outside"
        elif r_c.max() <= 1:
            side = "inside"
        kind = "reactive" if np.any(cells.get("kappa_far", 0) > 0) else "reflecting"
        return f"radius {as_length(1)}, {kind} wall {as_length(cells['r_c'])}, {side} it"


@dataclass(frozen=True)
class _Circle(Round):
    pores: int = field(default=1, kw_only=True)

    takes_more_exits: ClassVar[bool] = True

    @classmethod
    def exit_faults(cls, cells: Cells) -> Iterator[Fault]:
        yield from super().exit_faults(cells)
        if "pores" in cells:
            is_many = cells["pores"] > 1
            yield is_many & ~cls.is_full(cells), "pores need a full disk or annulus"
            overlap = is_many & (cells["eps"] * cells["pores"] > np.pi * (1 + 4 * ROUNDING))
            yield overlap, "the pores overlap: eps cannot exceed pi / pores"

    @classmethod
    def allowed_range(cls, name: str, cells: Cells) -> tuple[Array | float, Array | float]:
        if name == "eps" and "pores" in cells:
            return -np.inf, cls.half_wall(cells) / cells["pores"]
        if name == "pores":
            return -np.inf, np.floor(np.pi / cells["eps"])
        return super().allowed_range(name, cells)

    def walls(self) -> Boundary:
        cells = self.as_cells()
        frame = self.frame(cells)
        return frame.boundary(Exits.of(with_even_exits(cells, int(self.pores)), frame.phi))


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
        Further `Exit`s, up to 63.
    pores
        Instead, so many equal exits, evenly spaced. They count on from θ = π.
    traps
        `Trap`s inside it, which every shape takes. With one, ``eps`` may be 0.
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
    """

    phi: float
    mu: float = 0.0

    @classmethod
    def is_cut_by_trap(cls, cells: Cells) -> Array:
        """Whether φ is π, and all traps lie on the slit's line, one of them across the slit.

        By symmetry nothing then flows across that line, so the shape does without its slit.
        """
        x, y, radius = (trap_columns(cells, name) for name in ("x", "y", "radius"))
        is_symmetric = np.all((y == 0) | (radius == 0), axis=1)
        is_across = (radius > 0) & (x + radius * (1 + LEAST_GAP) >= 0)
        return cls.is_full(cells) & is_symmetric & is_across.any(axis=1)

    def walls(self) -> Boundary:
        cells = self.as_cells()
        frame = self.frame(cells)
        has_slit = not self.is_cut_by_trap(cells)[0]
        return frame.boundary(Exits.of(cells, frame.phi), has_slit=has_slit)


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
    """

    r_c: float
    mu: float = 0.0
    phi: float = np.pi
