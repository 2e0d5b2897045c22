"""The base of the geometries: parameters, their checks, and the registry of names."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from escape_core.geometry import sketch
from escape_core.geometry.boundary import Boundary
from escape_core.geometry.exits import Cells, Exit, Exits, count_exits, exit_number
from escape_core.geometry.frames import Frame
from escape_core.geometry.parameters import (
    MOST_EXITS,
    MOST_TRAPS,
    MOVED_EXIT,
    NARROWEST,
    PARAMETERS,
    START_COORDINATES,
    WHOLE_WALL,
    Parameter,
    start_coordinate,
    trap_number,
    trap_parameter,
)
from escape_core.geometry.regions import region_of
from escape_core.geometry.traps import (
    Trap,
    count_traps,
    has_open_trap,
    has_traps,
    trap_faults,
    traps_in,
    with_traps,
)
from escape_core.numerics.arguments import list_of, real, whole
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING

Fault = tuple[Array, str]
Forms = tuple[tuple[str, ...], ...]

_AZIMUTHS = {name for name in PARAMETERS if name.startswith("azimuth")}


def _row_of(cells: Cells, row: int) -> dict[str, Any]:
    return {name: values[row : row + 1].item() for name, values in cells.items()}


@dataclass(frozen=True)
class Geometry:
    """A frozen, validated shape. The class methods treat many cells of it at once.

    Cells are a flat array for each parameter. Optional ones may be missing, and further exits
    are the columns at_2, eps_2, kappa_2 and so on. Traps are trap_x, trap_x_2 and the like.
    """

    eps: float
    kappa: float = field(default=math.inf, kw_only=True)
    more_exits: Sequence[Exit] = field(default=(), kw_only=True)
    traps: Sequence[Trap] = field(default=(), kw_only=True)

    dimension: ClassVar[int] = 2
    is_round: ClassVar[bool] = False
    unit_length: ClassVar[str] = "unit of length"  # what of the shape has the length 1
    periodic_in_theta: ClassVar[bool] = False
    carries_flow: ClassVar[bool] = False
    # The sets of coordinates in which a start may be given. The first is the usual one.
    start_forms: ClassVar[Forms] = (("r", "theta"), ("r_frac", "theta"), ("x", "y"))
    takes_more_exits: ClassVar[bool] = False
    is_separable: ClassVar[bool] = True  # without its traps
    thickness_axis: ClassVar[str | None] = None  # the parameter that sets the thickness

    def __post_init__(self) -> None:
        if isinstance(given := vars(self)["eps"], str) and given.strip().lower() == WHOLE_WALL:
            vars(self)["eps"] = math.inf
        for declared in fields(self):
            if declared.type in (float, "float"):
                vars(self)[declared.name] = real(declared.name, getattr(self, declared.name))
            elif declared.name in ("pores", "seed") and getattr(self, declared.name) is not None:
                low, high = map(int, PARAMETERS[declared.name].limits)
                vars(self)[declared.name] = whole(
                    declared.name, getattr(self, declared.name), low, high
                )
        exits = list_of("more_exits", self.more_exits, Exit, "Exit(at=, eps=)")
        traps = list_of("traps", self.traps, Trap, "Trap(x=, y=, radius=)")
        if len(exits) >= MOST_EXITS:
            raise ValueError(f"a wall can have {MOST_EXITS} exits, not {len(exits) + 1}")
        if len(traps) > MOST_TRAPS:
            raise ValueError(f"a shape can have {MOST_TRAPS} traps, not {len(traps)}")
        vars(self).update(more_exits=exits, traps=traps)
        with np.errstate(invalid="ignore"):
            for broken, message in self.all_faults(self.as_cells()):
                if broken[0]:
                    raise ValueError(f"{message}: {self!r}")

    def __repr__(self) -> str:
        """Without the keyword-only arguments that have their defaults."""
        shown = []
        for declared in sorted(fields(self), key=lambda each: bool(each.kw_only)):
            value = getattr(self, declared.name)
            if not declared.kw_only or value != declared.default:
                text = repr(value) if declared.repr else f"<{len(value)}>"
                shown.append(f"{declared.name}={text}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _repr_svg_(self) -> str | None:
        return sketch.svg(self.boundary())

    @classmethod
    def parameters(cls) -> dict[str, Any]:
        """The default of each, or `dataclasses.MISSING`; without further exits' and traps'."""
        return {f.name: f.default for f in fields(cls) if f.name not in ("more_exits", "traps")}

    @classmethod
    def takes(cls, name: str) -> bool:
        """Whether its cells may have this column."""
        return name in cls.parameters() or exit_number(name) > 1 or trap_number(name) > 0

    @classmethod
    def unmet_parameters(cls, cells: Cells, *, from_point: bool) -> Iterator[Fault]:
        """The cells in which a parameter that this shape lacks would change the answer.

        ``cells`` may hold any parameters. ``from_point`` says whether a start point is given.
        """
        for name, values in cells.items():
            parameter = PARAMETERS[name]
            if cls.takes(name) or not parameter.asks_for:
                continue
            matters = values != parameter.neutral
            if name == "seed":
                matters &= cells.get("pores", 1) > 1
            if parameter.asks_for == MOVED_EXIT:
                matters &= cls._place_of_exit_matters(cells, from_point=from_point)
            takers = ", ".join(n for n, each in GEOMETRIES.items() if each.takes(name))
            cause = f"{name} asks for {parameter.asks_for}, which the {cls.__name__.lower()}"
            yield matters, f"{cause} cannot have: leave {name} out, or use one of {takers}"

    @classmethod
    def _place_of_exit_matters(cls, cells: Cells, *, from_point: bool) -> Array:
        is_alike = cls.is_alike_along_wall(cells) & (not from_point)
        is_whole = np.isinf(cells["eps"])
        is_there = cls.is_round and cls.dimension == 2 and "exit_x" in cells
        if is_there:  # the point of a full circle's wall that is nearest to it is the usual one
            is_there = (cells["exit_x"] < 0) & (cells["exit_y"] == 0) & cls.is_full(cells)
        return ~(is_alike | is_whole | is_there)

    @classmethod
    def is_alike_along_wall(cls, cells: Cells) -> Array:
        """Whether moving the first exit along its wall only turns or shifts the problem."""
        return np.zeros(cells["eps"].size, bool)

    @classmethod
    def has_boundary(cls, cells: Cells) -> Array:
        """Whether its `boundary` encloses a finite area, and shows all of the problem."""
        if (frame := cls.frame(cells)) is None:
            return np.full(cells["eps"].size, cls.walls is not Geometry.walls)
        return (frame.far != frame.wall) & np.isfinite(frame.far)

    @classmethod
    def has_smooth_wall(cls, cells: Cells) -> Array:
        """Whether one closed, smooth curve in the plane encloses it, with no holes."""
        return np.zeros(cells["eps"].size, bool)

    @classmethod
    def counts_even_modes(cls, cells: Cells) -> Array:
        """Whether its decay rates are only those of the modes that are even about each exit."""
        is_plain = cls.is_separable and cls.dimension == 2 and count_exits(cells) == 1
        return ~has_traps(cells) & is_plain

    def as_cells(self) -> dict[str, Array]:
        values = {name: getattr(self, name) for name in self.parameters()}
        values = {name: value for name, value in values.items() if value is not None}
        for j, each in enumerate(self.more_exits, 2):
            given = {name: x for name, x in vars(each).items() if name != "azimuth" or x != 0}
            values |= {f"{name}_{j}": real(f"{name}_{j}", x) for name, x in given.items()}
        for j, trap in enumerate(self.traps, 1):
            values |= {trap_parameter(n, j): real(n, x) for n, x in vars(trap).items()}
        return {name: np.array(value).reshape(1) for name, value in values.items()}

    @classmethod
    def arguments_in(cls, cell: dict[str, Any]) -> dict[str, Any]:
        exits = tuple(
            Exit(
                cell[f"at_{j}"],
                cell[f"eps_{j}"],
                kappa=cell.get(f"kappa_{j}", math.inf),
                azimuth=cell.get(f"azimuth_{j}", 0.0),
            )
            for j in range(2, count_exits(cell) + 1)
        )
        plain = {each.name: cell[each.name] for each in fields(cls) if each.name in cell}
        return plain | {"more_exits": exits, "traps": traps_in(cell)}

    @classmethod
    def from_cell(cls, cells: Cells, row: int = 0) -> Self:
        return cls(**cls.arguments_in(_row_of(cells, row)))

    @classmethod
    def unchecked(cls, arguments: dict[str, Any]) -> Self:
        shape = object.__new__(cls)
        vars(shape).update({each.name: each.default for each in fields(cls)} | arguments)
        return shape

    @classmethod
    def each_of(cls, cells: Cells, rows: Array) -> Iterator[Self]:
        """Some cells as shapes, without checking them."""
        return (cls.unchecked(cls.arguments_in(_row_of(cells, row))) for row in rows)

    @classmethod
    def by_walls(cls, cells: Cells, rows: Array) -> Iterator[tuple[Array, Self]]:
        """Groups of those cells, each with a shape that has their walls, if not their exits."""
        return zip(rows[:, None], cls.each_of(cells, rows), strict=True)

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
    def is_full(cls, cells: Cells) -> Array:
        """Whether φ is π."""
        return cls.half_wall(cells) >= np.pi * (1 - 4 * ROUNDING)

    @classmethod
    def faults(cls, cells: Cells) -> Iterator[Fault]:
        """Each rule on the parameters, with the cells that break it."""
        yield from cls._value_faults(cells)
        yield from cls.exit_faults(cells)

    @classmethod
    def all_faults(cls, cells: Cells, is_sound: Array | bool = True) -> Iterator[Fault]:
        """Also those that only its walls show, which take milliseconds for each shape.

        Those are looked for only in the cells that pass `faults`, and are ``is_sound``.
        """
        is_sound = np.full(cells["eps"].size, is_sound)
        for broken, message in cls.faults(cells):
            is_sound &= ~broken
            yield broken, message
        if (rows := np.flatnonzero(is_sound & cls.needs_a_look(cells))).size:
            messages = np.full(is_sound.size, "", object)
            for group, shape in cls.by_walls(cells, rows):
                messages[group] = shape.fault_of_shape() or shape.faults_of_exits(cells, group)
            for message in dict.fromkeys(messages[messages != ""]):
                yield messages == message, message

    @classmethod
    def needs_a_look(cls, cells: Cells) -> Array:
        """Which cells may have a `fault_of_shape`."""
        return has_traps(cells) | (not cls.is_separable)

    @classmethod
    def _value_faults(cls, cells: Cells) -> Iterator[Fault]:
        phi = cls.half_wall(cells)
        yield (phi <= 0) | (phi > np.pi * (1 + 4 * ROUNDING)), "phi must be in (0, pi]"
        has_other_way = cls.far_wall_is_open(cells) | has_open_trap(cells)
        if "kappa" in cells or count_exits(cells) > 1:
            is_open = Exits.of(cells, phi).kappa >= NARROWEST  # [cell, exit]
            has_other_way = has_other_way | is_open[:, 1:].any(axis=1)
        yield np.isnan(cells["eps"]), f'eps must be finite, or "{WHOLE_WALL}"'
        is_shut = (cells["eps"] < 0) | ((cells["eps"] == 0) & ~has_other_way)
        yield is_shut, "eps must be positive, or 0 beside another way out"
        for name, values in cells.items():
            for is_wrong, message in PARAMETERS[name].rules() if name in PARAMETERS else ():
                yield is_wrong(values), message
        has_others = count_exits(cells) > 1 or "centres" in cells
        no_room = np.isinf(cells["eps"]) & (has_others | (cells.get("pores", 1) > 1))
        yield no_room, f'eps = "{WHOLE_WALL}" leaves no room for other exits or pores'
        if "pores" in cells:
            is_many = cells["pores"] > 1
            yield is_many & (count_exits(cells) > 1), "give pores or further exits, not both"
            yield is_many & (cells["eps"] == 0), "pores need eps > 0"
        if "kappa" in cells:
            yield ~is_open[:, 0] & ~has_other_way, "with kappa = 0 there is no way out"
        for name in cells.keys() & _AZIMUTHS if cls.dimension == 2 else ():
            yield cells[name] != 0, "only an exit on a sphere has an azimuth"
        if count_traps(cells):
            yield from trap_faults(cells, cls.dimension)

    @classmethod
    def exit_faults(cls, cells: Cells) -> Iterator[Fault]:
        eps = cells["eps"]
        phi = cls.half_wall(cells)
        yield (eps > 0) & (eps < NARROWEST * phi), f"eps must be at least {NARROWEST:g} of the wall"
        limit = "phi" if "phi" in cells else "pi"
        is_too_wide = np.isfinite(eps) & (eps > phi * (1 + 4 * ROUNDING))
        yield is_too_wide, f"eps, the exit's half-width, cannot exceed {limit}"
        if count_exits(cells) > 1:
            yield from cls.layout_faults(Exits.of(cells, phi))

    def fault_of_walls(self) -> str:
        """What `faults` cannot tell from the parameters alone; empty if nothing."""
        return ""

    def faults_of_exits(self, cells: Cells, rows: Array) -> Array | str:
        """For a group from `by_walls`: why each cell's exits do not fit, or nothing."""
        return ""

    def fault_of_shape(self) -> str:
        if fault := self.fault_of_walls():
            return fault
        if self.is_separable and not any(trap.radius for trap in self.traps):
            return ""
        walls = self.walls()
        if not walls.loops:
            return "this shape takes no traps"
        return region_of(walls).fault() or region_of(walls).trap_fault(self.traps)

    @classmethod
    def far_wall_is_open(cls, cells: Cells) -> Array:
        return np.asarray(cells.get("kappa_far", 0.0)) >= NARROWEST

    @classmethod
    def has_far_wall(cls, cells: Cells) -> Array:
        return np.full(cells["eps"].size, "kappa_far" in cls.parameters())

    @classmethod
    def with_absorbing_far_wall(cls, cells: Cells) -> Cells:
        return {**cells, "kappa_far": np.full(cells["eps"].size, np.inf)}

    @classmethod
    def far_wall_weight(cls, cells: Cells) -> Array | float:
        """The concentration there, at equilibrium with 1 at the exits' wall."""
        return 1.0

    @classmethod
    def layout_faults(cls, exits: Exits) -> Iterator[Fault]:
        cut = exits.phi < np.pi * (1 - 4 * ROUNDING)
        yield cut | (not cls.takes_more_exits), "further exits need a full disk or annulus"
        is_tiny = (exits.eps > 0) & (exits.eps < 1e-12)
        yield np.asarray(is_tiny.any(axis=1)), "with several exits, each eps must be 1e-12 or more"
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

    @property
    def wall_exits(self) -> int:
        """How many exits its wall has. The traps are numbered after them."""
        return int(getattr(self, "pores", 1)) + len(self.more_exits)

    def mirror_exits(self) -> Array | None:
        """If it is its own mirror image about θ = φ: the image of each way out, from 0 on."""
        is_plain = self.is_separable and not (self.more_exits or any(t.radius for t in self.traps))
        if not is_plain:
            return None
        return np.array([0, 1, *range(self.wall_exits, 1, -1)])

    def boundary(self) -> Boundary:
        return with_traps(self.walls(), self.traps, self.wall_exits + 1)

    def walls(self) -> Boundary:
        """The boundary without the traps; empty for a shape that cannot be drawn."""
        cells = self.as_cells()
        frame = self.frame(cells)
        return Boundary(()) if frame is None else frame.boundary(Exits.of(cells, frame.phi))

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
            return np.where(np.isinf(cells["eps"]), 0, cells["eps"]), np.pi
        return -np.inf, np.inf

    @classmethod
    def finest_feature(cls, cells: Cells) -> Array:
        """The thickness below which the domain acts as if it had none."""
        return cells["eps"]

    @classmethod
    def describe(cls, cells: Cells, as_length: Callable[[Array | float], str]) -> str:
        """Its size in words. ``as_length`` writes lengths in the user's unit."""
        return f"{cls.unit_length} {as_length(1)}"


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
