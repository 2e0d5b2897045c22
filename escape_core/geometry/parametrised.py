"""What a kind of shape is, and the way between one shape and a row of `ParameterSets`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np

from escape_core.geometry.exits import Exit, count_exits, exit_number, is_of_exit
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import (
    BINDING,
    is_of_start,
    region_number,
    region_parameter,
    trap_number,
    trap_parameter,
)
from escape_core.geometry.regions import Region, regions_in
from escape_core.geometry.traps import Trap, traps_in
from escape_core.numerics.arguments import real
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows, numbered

Forms = tuple[tuple[str, ...], ...]
_COMMON = ("more_exits", "traps", "regions", *BINDING)


@dataclass(frozen=True)
class Parametrised:
    """A shape's fields are its parameters. Its class variables say what kind of shape it is."""

    eps: float
    kappa: float = field(default=math.inf, kw_only=True)
    more_exits: Sequence[Exit] = field(default=(), kw_only=True)
    traps: Sequence[Trap] = field(default=(), kw_only=True)
    regions: Sequence[Region] = field(default=(), kw_only=True)
    k_on: float = field(default=0.0, kw_only=True)
    k_off: float = field(default=0.0, kw_only=True)

    dimension: ClassVar[int] = 2
    is_round: ClassVar[bool] = False
    is_separable: ClassVar[bool] = True  # without its traps
    periodic_in_theta: ClassVar[bool] = False
    carries_flow: ClassVar[bool] = False
    takes_more_exits: ClassVar[bool] = False
    may_leave_axis: ClassVar[bool] = False  # in 3D: whether its traps, regions and spots may
    # The sets of coordinates in which a start may be given. The first is the usual one.
    start_forms: ClassVar[Forms] = (("r", "theta"), ("r_frac", "theta"), ("x", "y"))
    unit_length: ClassVar[str] = "unit of length"  # what of the shape has the length 1
    thickness_axis: ClassVar[str | None] = None  # "depth" or "r_c", if that sets the thickness

    @classmethod
    def parameters(cls) -> dict[str, Any]:
        """The default of each, or `dataclasses.MISSING`; without those that every shape takes."""
        return {each.name: each.default for each in fields(cls) if each.name not in _COMMON}

    @classmethod
    def takes(cls, name: str) -> bool:
        """Whether its parameter sets may have this column."""
        own = cls.parameters()
        if name in own or name in BINDING or is_of_start(name):
            return True
        return "eps" in own and any((exit_number(name) > 1, trap_number(name), region_number(name)))

    def parameter_sets(self) -> ParameterSets:
        """This shape, as a table of one row."""
        values = {name: getattr(self, name) for name in self.parameters()}
        values = {name: value for name, value in values.items() if value is not None}
        for j, each in enumerate(self.more_exits, 2):
            given = {name: x for name, x in vars(each).items() if name != "azimuth" or x != 0}
            values |= {f"{name}_{j}": real(f"{name}_{j}", x) for name, x in given.items()}
        for j, trap in enumerate(self.traps, 1):
            values |= {trap_parameter(n, j): real(n, x) for n, x in vars(trap).items()}
        for j, region in enumerate(self.regions, 1):
            given = dict(vars(region))
            if (points := given.pop("points")) is not None:
                values[region_parameter("points", j)] = points
                del given["radius"]
            values |= {region_parameter(n, j): real(n, x) for n, x in given.items()}
        if self.k_on or self.k_off:
            values |= {"k_on": self.k_on, "k_off": self.k_off}
        return ParameterSets({name: np.array(value).reshape(1) for name, value in values.items()})

    @classmethod
    def from_set(cls, sets: ParameterSets, row: int = 0, *, is_checked: bool = True) -> Self:
        """One row as a shape. An invalid one raises a `ValueError`, if it ``is_checked``."""
        arguments = cls._arguments(sets.row(row))
        return cls(**arguments) if is_checked else cls._unchecked(arguments)

    @classmethod
    def by_walls(cls, sets: ParameterSets, rows: Array) -> Iterator[tuple[Array, Self]]:
        """Groups of those rows, each with a shape that has their walls, if not their exits."""
        return ((group, cls.from_set(sets, group[0], is_checked=False)) for group in rows[:, None])

    @classmethod
    def _by_closed_walls(cls, sets: ParameterSets, rows: Array) -> Iterator[tuple[Array, Self]]:
        """The same, for a kind whose walls do not depend on its exits."""
        walls = {
            name: values
            for name, values in sets.items()
            if not (is_of_exit(name) or is_of_start(name) or name in BINDING)
        }
        # The first column sorts last, so groups that differ only in their pores follow each other.
        names = sorted(walls, key=lambda name: name != "pores")
        table = np.column_stack([numbered(walls[name][rows]) for name in names])
        groups = [rows[each] for each in equal_rows(table)]
        closed = ParameterSets(walls | {"eps": sets.full(0.0)})
        return ((group, cls.from_set(closed, group[0], is_checked=False)) for group in groups)

    @classmethod
    def _arguments(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        """Those of the constructor."""
        exits = tuple(
            Exit(
                parameters[f"at_{j}"],
                parameters[f"eps_{j}"],
                kappa=parameters.get(f"kappa_{j}", math.inf),
                azimuth=parameters.get(f"azimuth_{j}", 0.0),
            )
            for j in range(2, count_exits(parameters) + 1)
        )
        given = parameters | {"more_exits": exits, "traps": traps_in(parameters)}
        given["regions"] = regions_in(parameters)
        return {each.name: given[each.name] for each in fields(cls) if each.name in given}

    @classmethod
    def _unchecked(cls, arguments: dict[str, Any]) -> Self:
        shape = object.__new__(cls)
        vars(shape).update({each.name: each.default for each in fields(cls)} | arguments)
        return shape
