"""The base of the geometries: parameters, their checks, and the registry of names."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from escape_core.geometry import sketch
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.exits import Cells, Exit, Exits, count_exits
from escape_core.geometry.frames import Frame
from escape_core.geometry.parameters import (
    MOST_EXITS,
    PARAMETERS,
    START_COORDINATES,
    Parameter,
    start_coordinate,
)
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING

Fault = tuple[Array, str]

NARROWEST = 1e-100  # of the wall; the square of a narrower exit's mode numbers overflows


def _real(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a real number, not {value!r}")
    return float(value)


@dataclass(frozen=True)
class Geometry:
    """A frozen, validated shape. The class methods treat many cells of it at once.

    Cells are a flat array for each parameter. Optional ones may be missing, and further exits
    are the columns at_2, eps_2, kappa_2 and so on.
    """

    eps: float
    kappa: float = field(default=math.inf, kw_only=True)
    more_exits: Sequence[Exit] = field(default=(), kw_only=True)

    dimension: ClassVar[int] = 2
    is_round: ClassVar[bool] = False
    periodic_in_theta: ClassVar[bool] = False
    carries_flow: ClassVar[bool] = False
    # The sets of coordinates in which a start may be given. The first is the usual one.
    start_forms: ClassVar[tuple[tuple[str, ...], ...]] = (("r", "theta"), ("r_frac", "theta"))
    takes_more_exits: ClassVar[bool] = False
    thickness_axis: ClassVar[str | None] = None  # the parameter that sets the thickness

    def __post_init__(self) -> None:
        for declared in fields(self):
            if declared.type in (float, "float"):
                object.__setattr__(
                    self, declared.name, _real(declared.name, getattr(self, declared.name))
                )
        exits = self.more_exits
        if not isinstance(exits, Sequence) or not all(isinstance(each, Exit) for each in exits):
            raise ValueError(f"more_exits must be a list of Exit(at=, eps=), not {exits!r}")
        if len(exits) >= MOST_EXITS:
            raise ValueError(f"a wall can have {MOST_EXITS} exits, not {len(exits) + 1}")
        object.__setattr__(self, "more_exits", tuple(exits))
        with np.errstate(invalid="ignore"):
            for broken, message in self.faults(self.as_cells()):
                if broken[0]:
                    raise ValueError(f"{message}: {self!r}")

    def __repr__(self) -> str:
        """Without the keyword-only arguments that have their defaults."""
        ordered = sorted(fields(self), key=lambda declared: bool(declared.kw_only))
        shown = (f for f in ordered if not f.kw_only or getattr(self, f.name) != f.default)
        listed = ", ".join(
            f"{declared.name}={getattr(self, declared.name)!r}" for declared in shown
        )
        return f"{type(self).__name__}({listed})"

    def _repr_svg_(self) -> str | None:
        return sketch.svg(self.boundary())

    @classmethod
    def parameters(cls) -> dict[str, Any]:
        """The default of each, or `dataclasses.MISSING`; without those of further exits."""
        return {
            declared.name: declared.default
            for declared in fields(cls)
            if declared.name != "more_exits"
        }

    def as_cells(self) -> dict[str, Array]:
        values = {name: getattr(self, name) for name in self.parameters()}
        for j, each in enumerate(self.more_exits, 2):
            values |= {f"{name}_{j}": _real(f"{name}_{j}", x) for name, x in vars(each).items()}
        return {name: np.array([value]) for name, value in values.items()}

    @classmethod
    def from_cell(cls, cells: Cells, row: int = 0) -> Self:
        cell = {name: values[row : row + 1].item() for name, values in cells.items()}
        exits = [
            Exit(cell[f"at_{j}"], cell[f"eps_{j}"], kappa=cell.get(f"kappa_{j}", math.inf))
            for j in range(2, count_exits(cells) + 1)
        ]
        return cls(**{n: x for n, x in cell.items() if n in cls.parameters()}, more_exits=exits)

    @classmethod
    def general_form(cls) -> tuple[type["Geometry"], dict[str, float]]:
        """The geometry of which this is a special case, and the parameters that it lacks."""
        return cls, {}

    @classmethod
    def log_thickness(cls, values: Array) -> Array:
        """A coordinate along `thickness_axis` in which every steady quantity is analytic."""
        return np.log(values)

    @classmethod
    def from_log_thickness(cls, places: Array) -> Array:
        return np.exp(places)

    @classmethod
    def half_wall(cls, cells: Cells) -> Array:
        """φ, which is π unless it is a parameter."""
        return cells["phi"] if "phi" in cells else np.full(cells["eps"].shape, np.pi)

    @classmethod
    def faults(cls, cells: Cells) -> Iterator[Fault]:
        """Each rule on the parameters, with the cells that break it."""
        eps = cells["eps"]
        phi = cls.half_wall(cells)
        yield (phi <= 0) | (phi > np.pi * (1 + 4 * ROUNDING)), "phi must be in (0, pi]"
        for name, values in cells.items():
            for is_wrong, message in PARAMETERS[name].rules() if name in PARAMETERS else ():
                yield is_wrong(values), message
        yield eps < NARROWEST * phi, f"eps must be at least {NARROWEST:g} of the wall"
        limit = "phi" if "phi" in cells else "pi"
        yield eps > phi * (1 + 4 * ROUNDING), f"eps, the exit's half-width, cannot exceed {limit}"
        if count_exits(cells) > 1:
            yield from cls._layout_faults(Exits.of(cells, phi))
        if "kappa" in cells:
            is_sealed = Exits.of(cells, phi).kappa.max(axis=1) < NARROWEST
            yield is_sealed & ~cls.far_wall_is_open(cells), "with kappa = 0 there is no way out"

    @classmethod
    def far_wall_is_open(cls, cells: Cells) -> Array:
        return np.asarray(cells.get("kappa_far", 0.0)) >= NARROWEST

    @classmethod
    def _layout_faults(cls, exits: Exits) -> Iterator[Fault]:
        cut = exits.phi < np.pi * (1 - 4 * ROUNDING)
        caps = ": several caps on a sphere are not supported" if cls.dimension == 3 else ""
        yield cut | (not cls.takes_more_exits), f"further exits need a full disk or annulus{caps}"
        yield exits.eps.min(axis=1) < 1e-12, "with several exits, each eps must be 1e-12 or more"
        # Exits that touch may overlap by the rounding of their angles.
        yield exits.gaps()[1].min(axis=1) < -8 * np.pi * ROUNDING, "the exits overlap"

    @classmethod
    def frame(cls, cells: Cells) -> Frame | None:
        """The walls in r and θ, if the shape is separable.

        A shape may instead have a method ``domains(cells)`` that yields the numbers of some
        rows with their radial functions. Its walls are then those functions'.
        """
        if not hasattr(cls, "domains"):
            return None
        walls = np.zeros((4, cells["eps"].size))
        for rows, domain in cls.domains(cells):
            walls[:, rows] = domain.wall, domain.far, domain.phi, domain.kappa_far
        wall, far, phi, kappa_far = walls
        return Frame(wall, far, phi, kappa_far, cls.is_round, cls.dimension)

    def boundary(self) -> Boundary:
        """Empty for a shape that cannot be drawn."""
        cells = self.as_cells()
        frame = self.frame(cells)
        return Boundary(()) if frame is None else frame.boundary(Exits.of(cells, frame.phi))

    def usual_start(self, start: dict[str, float]) -> dict[str, float]:
        """The same point, with a radius in place of a fraction."""
        frame = self.frame(self.as_cells())
        if "r_frac" not in start or frame is None:
            return start
        return {"r": float(frame.radii(start["r_frac"])), "theta": start["theta"]}

    def plane_names(self) -> tuple[str, str]:
        """Of the boundary's two coordinates."""
        if self.dimension == 3:
            return "x", "z"
        is_flat = not self.is_round and self.frame(self.as_cells()) is not None
        return ("θ", "r") if is_flat else ("x", "y")

    # What follows serves searches and messages. Here ``cells`` may hold a start's coordinates
    # too, and a single row may stand for all.

    @classmethod
    def allowed_range(cls, name: str, cells: Cells) -> tuple[Array | float, Array | float]:
        """Bounds that the other parameters set on one."""
        if name == "eps":
            return -np.inf, cls.half_wall(cells)
        if name == "phi" and "phi" in cells:
            return cells["eps"], np.pi
        return -np.inf, np.inf

    @classmethod
    def finest_feature(cls, cells: Cells) -> Array:
        """The thickness below which the domain acts as if it had none."""
        return cells["eps"]

    @classmethod
    def describe(cls, cells: Cells, as_length: Callable[[Array | float], str]) -> str:
        """Its size in words. ``as_length`` writes lengths in the user's unit."""
        return f"wall {as_length(1)}"


GEOMETRIES: dict[str, type[Geometry]] = {}

Shape = TypeVar("Shape", bound=type[Geometry])


def register(geometry: Shape) -> Shape:
    """Make a geometry known to sweeps and workflow files, under its lower-case name."""
    GEOMETRIES[geometry.__name__.lower()] = geometry
    geometry.__repr__ = Geometry.__repr__  # type: ignore[method-assign]
    for name in geometry.parameters():
        PARAMETERS.setdefault(name, Parameter(name=name, meaning=name, symbol=name))
    for name in (name for form in geometry.start_forms for name in form):
        START_COORDINATES.setdefault(name, start_coordinate(name))
    return geometry
