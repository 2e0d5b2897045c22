"""Balls and shells, whose exits are caps."""

import warnings
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from escape_core.geometry.base import Fault, Forms, Geometry, register
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.caps import Caps, Centres, caps_in, has_many_caps, room_for
from escape_core.geometry.exits import Cells, Exits, count_exits
from escape_core.geometry.parameters import EVEN
from escape_core.geometry.round import Hollow, Round
from escape_core.geometry.traps import has_traps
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
            if doubt := self.centres.doubt():
                warnings.warn(doubt, stacklevel=3)
        super().__post_init__()

    @classmethod
    def general_form(cls) -> tuple[type[Geometry], dict[str, float]]:
        return Shell, {"r_c": 0.0, "phi": np.pi}

    @classmethod
    def has_boundary(cls, cells: Cells) -> Array:
        return super().has_boundary(cells) & ~has_many_caps(cells)

    def mirror_exits(self) -> Array | None:
        return None if has_many_caps(self.as_cells())[0] else super().mirror_exits()

    def caps(self) -> Caps:
        return caps_in({name: values.item() for name, values in self.as_cells().items()})

    @classmethod
    def layout_faults(cls, exits: Exits) -> Iterator[Fault]:
        """See `fault_of_walls`."""
        yield from ()

    @classmethod
    def exit_faults(cls, cells: Cells) -> Iterator[Fault]:
        yield from super().exit_faults(cells)
        is_many = has_many_caps(cells)
        if not is_many.any():
            return
        yield is_many & (cells.get("r_c", 0) == 1), "several caps need a volume, and so r_c != 1"
        yield is_many & has_traps(cells), "a sphere with several caps takes no traps"
        is_random = cells.get("seed", np.full(is_many.size, EVEN)) != EVEN
        if "centres" in cells:
            is_placed = is_random | (cells.get("pores", 1) > 1) | (count_exits(cells) > 1)
            yield is_placed, "centres place the pores: leave out pores, seed and further exits"
        yield is_random & (count_exits(cells) > 1), "a seed places pores, not further exits"

    @classmethod
    def needs_a_look(cls, cells: Cells) -> Array:
        return has_many_caps(cells) | super().needs_a_look(cells)

    def fault_of_walls(self) -> str:
        if not has_many_caps(self.as_cells())[0]:
            return ""
        try:
            return self.caps().fault()
        except ValueError as error:
            return str(error)

    @classmethod
    def allowed_range(cls, name: str, cells: Cells) -> tuple[Array | float, Array | float]:
        if name in ("eps", "pores") and has_many_caps(cells).any() | (name == "pores"):
            return -np.inf, room_for(name, cells)
        return super().allowed_range(name, cells)

    def walls(self) -> Boundary:
        """A section through the axis. Only a single cap shows in it."""
        cells = self.as_cells()
        frame = self.frame(cells)
        eps = np.where(has_many_caps(cells), 0.0, cells["eps"])
        exits = Exits.of({"eps": eps, "kappa": cells["kappa"]}, frame.phi)
        return replace(frame, far=np.where(np.isinf(frame.far), 0, frame.far)).boundary(exits)


@register
@dataclass(frozen=True)
class Ball(Sphere):
    """The unit ball. θ is the polar angle, and the exit is the cap θ >= π - ε.

    Parameters
    ----------
    eps
        The cap's half-angle, in (0, π].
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
        Instead, up to 63 further caps, as `Exit`s with a polar angle and an azimuth.
    """

    mu: float = 0.0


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
    pores, seed, centres, more_exits
        As in a `Ball`.
    """

    r_c: float
    mu: float = 0.0
