"""Balls and shells, whose exits are caps."""

import warnings
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from escape_core.geometry.base import Geometry, register
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.caps import Caps, Centres, caps_in, chord, has_many_caps
from escape_core.geometry.exits import Exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parametrised import Forms
from escape_core.geometry.regions import has_only_centred_regions
from escape_core.geometry.round import Hollow, Round
from escape_core.geometry.space.shapes import (
    ellipsoid_wall,
    layout_errors,
    leaves_axis,
    pore_errors,
)
from escape_core.geometry.space.solid import Solid
from escape_core.geometry.spread_starts import has_only_centred_spot
from escape_core.geometry.traps import has_traps
from escape_core.geometry.validation import ValidationError
from escape_core.numerics.arrays import Array


@dataclass(frozen=True)
class Sphere(Round):
    """A ball or shell, whose exits are caps."""

    _: KW_ONLY
    pores: int = 1
    seed: int | None = None
    centres: Any = None

    dimension: ClassVar[int] = 3
    takes_more_exits: ClassVar[bool] = True
    start_forms: ClassVar[Forms] = (
        *Geometry.start_forms,
        ("x", "y", "z"),
        ("r", "theta", "azimuth"),
        ("r_frac", "theta", "azimuth"),
    )

    def __post_init__(self) -> None:
        if self.centres is not None and not isinstance(self.centres, Centres):
            vars(self)["centres"] = Centres.of(self.centres)
            if warning := self.centres.warning():
                warnings.warn(warning, stacklevel=3)
        super().__post_init__()

    @classmethod
    def has_boundary(cls, sets: ParameterSets) -> Array:
        return super().has_boundary(sets) & ~has_many_caps(sets) & ~cls.needs_solid(sets)

    def caps(self) -> Caps:
        return caps_in(self.parameter_sets().row(0))

    @classmethod
    def _exit_errors(cls, sets: ParameterSets) -> Iterator[ValidationError]:
        yield from super()._exit_errors(sets)
        is_many = has_many_caps(sets)
        if not is_many.any():
            return
        yield is_many & (sets.get("r_c", 0) == 1), "several caps need a volume, and so r_c != 1"
        is_many &= ~cls.needs_solid(sets)
        yield is_many & has_traps(sets), "a shell with several caps takes no traps"
        has_other_region = is_many & ~has_only_centred_regions(sets)
        yield (
            has_other_region,
            "a shell with several caps takes only round regions about its centre",
        )
        yield from layout_errors(sets)

    @classmethod
    def needs_wall_check(cls, sets: ParameterSets) -> Array:
        return has_many_caps(sets) | super().needs_wall_check(sets)

    def _wall_error(self) -> str:
        if not has_many_caps(self.parameter_sets())[0]:
            return ""
        try:
            return self.caps().validation_error()
        except ValueError as error:
            return str(error)

    def walls(self) -> Boundary:
        """A section through the axis. Only a single cap shows in it."""
        sets = self.parameter_sets()
        frame = self.frame(sets)
        eps = np.where(has_many_caps(sets), 0.0, sets["eps"])
        exits = Exits.of(ParameterSets({"eps": eps, "kappa": sets["kappa"]}), frame.phi)
        return replace(frame, far=np.where(np.isinf(frame.far), 0, frame.far)).boundary(exits)


@register
@dataclass(frozen=True)
class Ball(Sphere):
    """The unit ball. θ is the polar angle, and the exit is the cap θ >= π - ε.

    Parameters
    ----------
    eps
        The cap's half-angle, in (0, π]; or "all" for the whole wall, or 0 beside a trap.
    mu
        The strength of the radial drift μ/r; positive is outward. It must exceed -3.
    kappa
        The exit's reactivity, in -∂S/∂n = κS; the default, inf, is a perfect exit.
    pores
        So many equal caps, up to 100,000, spread evenly along a spiral from θ = π to 0.
    seed
        With one, the pores lie at random, without overlap.
    centres
        Instead, the pores' places as [n, 3]. Only their directions from the origin count.
    more_exits
        Instead, up to 63 further caps, as `Exit` objects with a polar angle and an azimuth.
    traps
        `Trap` objects, anywhere inside.
    regions, k_on, k_off
        `Region` objects, and the rates of binding and unbinding.

    Examples
    --------
    >>> from escape_core import Ball, solve
    >>> s = solve(Ball(eps=0.1))
    >>> print(f"{s.gmfpt():.4f}")
    10.9003
    """

    mu: float = 0.0

    may_leave_axis: ClassVar[bool] = True

    @classmethod
    def needs_solid(cls, sets: ParameterSets) -> Array:
        is_centred = ~has_traps(sets) & has_only_centred_regions(sets)
        for role in ("start", "watch"):
            is_centred &= has_only_centred_spot(sets, role, cls.dimension)
        return np.asarray(leaves_axis(sets) | (has_many_caps(sets) & ~is_centred))

    def solid(self) -> Solid:
        caps = self.caps()
        return Solid(ellipsoid_wall(1.0, 1.0), caps.centres, chord(caps.eps), caps.kappa)

    @classmethod
    def validation_errors(cls, sets: ParameterSets) -> Iterator[ValidationError]:
        if (is_solid := cls.needs_solid(sets)).any():
            cause = "a trap, region or spot that lies off the axis, or among pores, needs"
            yield is_solid & (sets["mu"] != 0), f"{cause} mu = 0"
            yield from ((rows & is_solid, why) for rows, why in pore_errors(sets))


@register
@dataclass(frozen=True)
class Shell(Sphere, Hollow):
    """The region between the sphere r = 1, which has the cap θ >= π - ε, and one at ``r_c``.

    Parameters
    ----------
    eps
        The cap's half-angle, in (0, π].
    r_c
        0 is a ball and 1 the sphere's surface. Above 1 the cap is on the inner wall, and inf is
        the open space around it.
    mu
        The strength of the radial drift μ/r; positive is outward.
    kappa
        The exit's reactivity, in -∂S/∂n = κS; the default, inf, is a perfect exit.
    kappa_far
        That of the wall at ``r_c``; the default, 0, reflects.
    pores, seed, centres, more_exits, traps
        As in a `Ball`, but traps lie on the axis, and need a single cap.
    regions, k_on, k_off
        `Region` objects, and the rates of binding and unbinding.

    Examples
    --------
    >>> from escape_core import Shell, solve
    >>> s = solve(Shell(eps=0.1, r_c=0.5, kappa=10))
    >>> print(f"{s.gmfpt():.4f}")
    22.1164
    """

    r_c: float
    mu: float = 0.0
