"""Reading what a `Sweep` is given, and refusing what cannot be computed."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import MISSING, dataclass, replace
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.exits import exit_number
from escape_core.geometry.parameters import PARAMETERS, START_COORDINATES
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import (
    AXES,
    CASE,
    QUESTION_AXES,
    has_start,
    parameter_of,
    read_axis,
    start_forms,
    typed_axes,
)
from sweeps.grid.batches import batches
from sweeps.grid.cases import Cases
from sweeps.grid.grid import Grid
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.scaling import Scaling
from sweeps.grid.units import SCALES, Units, UnitSystem, check_time_scale
from sweeps.reading.errors import InputError, unknown
from sweeps.reading.names import canonical, table
from sweeps.reading.ranges import read_range

MOST_CELLS = 2 * 10**9
MOST_VALUES_IN_CELL = 2 * 10**7
MOST_VALUES = 10**12
MOST_ON_AXES = 35 * 10**6  # more than any sweep within the other limits can use


@dataclass(frozen=True)
class InUnit:
    """Values whose unit is known apart."""

    values: Any
    unit: str


def _check_size(sizes: Mapping[str, int]) -> None:
    """Refuse a grid with too many cells, from the lengths of its axes alone."""
    cell_sizes = {
        name: size for name, size in sizes.items() if name not in QUESTION_AXES and size > 1
    }
    if (cells := math.prod(cell_sizes.values())) > MOST_CELLS:
        shape = " × ".join(f"{size:,} {name}" for name, size in cell_sizes.items())
        raise InputError(
            f"the grid has {cells:,} cells ({shape}), and the limit is {MOST_CELLS:,}: "
            "use fewer values, or split it into several sweeps"
        )
    if (values := sum(sizes.values())) > MOST_ON_AXES:
        raise InputError(
            f"the axes have {values:,} values in all, and the limit is {MOST_ON_AXES:,}: use fewer"
        )


def _read(name: str, given: Any) -> tuple[Array, str]:
    if isinstance(given, InUnit):
        return read_axis(name, given.values)[0], given.unit
    return read_axis(name, given)


@dataclass(frozen=True)
class NamedAxes:
    """The axes that were named, in the grid, in the units or as columns."""

    grid: dict[str, Array]
    columns: dict[str, Array]
    typed: dict[str, str]
    units: Units
    is_stored: bool = False

    @property
    def names(self) -> set[str]:
        return {*self.grid, *self.columns}

    @classmethod
    def read(cls, grid: Any, cases: Cases | None, units: Units | None) -> "NamedAxes":
        if not isinstance(grid, Mapping):
            raise InputError("the grid must map names of axes to their values")
        given = table("the grid", dict(grid), typed_axes(), kind="axis")
        units = units or Units()
        ranges = {
            name: read_range(AXES[name], x)[0].num
            for name, x in given.items()
            if isinstance(x, Mapping)
        }
        _check_size(ranges)  # before they take memory
        read = {name: _read(name, values) for name, values in given.items()}
        for name in SCALES:
            if (values := getattr(units, name)) is not None:
                in_units = read_axis(name, values)[0], getattr(units, f"{name}_unit")
                if name in read and (
                    read[name][1] not in ("", in_units[1])
                    or not np.array_equal(read[name][0], in_units[0])
                ):
                    raise InputError(
                        f"{name} is given twice, in the grid and in the units: keep one"
                    )
                read[name] = in_units
        named = cls(
            {name: each[0] for name, each in read.items()},
            {},
            {n: u for n, (_, u) in read.items() if u},
            units,
            any(isinstance(each, InUnit) for each in given.values()),
        )
        if cases is None:
            return named
        if twice := sorted(named.grid.keys() & cases.axes.keys()):
            raise InputError(
                f"{twice[0]} is both a column of the cases and set outside them: keep one"
            )
        return cls(
            named.grid | {CASE: np.arange(len(cases))},
            cases.axes,
            named.typed | dict(cases.units),
            units,
            named.is_stored,
        )

    def _defaults(self, quantities: Sequence[str]) -> dict[str, Any]:
        names = self.names
        if "geometry" not in names:
            raise InputError(f"the grid needs a geometry: one of {', '.join(GEOMETRIES)}")
        for name in names:
            if name != parameter_of(name) in names:
                raise InputError(
                    f"give the exit's size as {parameter_of(name)} or as {name}, not both"
                )
        parameters = set(map(parameter_of, names))
        exits = max(map(exit_number, names))
        for j in range(2, exits + 1):
            if not {f"at_{j}", f"eps_{j}"} <= parameters:
                raise InputError(
                    f"exit {j} needs at_{j}, and eps_{j} or width_{j}: add that to the grid"
                )
        defaults: dict[str, Any] = {"method": "exact"}
        for geometry in filter(
            None, dict.fromkeys((self.grid | self.columns)["geometry"].ravel().tolist())
        ):
            for name, default in GEOMETRIES[geometry].parameters().items():
                if name not in parameters and default is MISSING:
                    raise InputError(
                        f"the {geometry} needs {name}{' or width' if name == 'eps' else ''}: "
                        "add it to the grid"
                    )
                if default is not MISSING and not PARAMETERS[name].optional:
                    defaults.setdefault(name, default)
        if any("exit" in QUANTITIES[name].axes for name in quantities):
            defaults["exit"] = list(range("kappa_far" not in names, exits + 1))
        return {name: read_axis(name, x)[0] for name, x in defaults.items() if name not in names}

    def _scaling(self) -> Scaling:
        units = self.units
        axes = self.grid | self.columns
        if not (self.typed or self.names & {*SCALES} or units.time_unit):
            return Scaling(None, {})
        if missing := [name for name in SCALES if name not in axes]:
            cause = next(
                (f"{name} has a unit, so " for name in self.typed if name not in SCALES), ""
            )
            raise InputError(
                f'{cause}the sweep needs {" and ".join(missing)}, as in length = "5 µm" and '
                'diffusivity = "2 µm²/s" under [units]'
            )
        scale_units = (self.typed.get(name) or getattr(units, f"{name}_unit") for name in SCALES)
        system = UnitSystem(*scale_units, units.time_unit, self.is_stored)  # type: ignore[call-arg,arg-type]
        if not self.columns.keys() & {*SCALES}:
            check_time_scale(system, axes["length"], axes["diffusivity"])
        for name in self.typed.keys() - {*SCALES}:
            system.factor(name, self.typed[name])
        diffusivity = system.diffusivity_unit or f"{system.length_unit}^2/{system.time_name}"
        typed = self.typed | {"length": system.length_unit, "diffusivity": diffusivity}
        return Scaling(
            replace(system, diffusivity_unit=diffusivity), {n: typed[n] for n in AXES if n in typed}
        )

    def completed(self, quantities: Sequence[str]) -> tuple[dict[str, Array], Scaling]:
        """The grid with the defaults that apply, in the order of a dataset's dimensions."""
        grid = self.grid | self._defaults(quantities)
        _check_size({name: values.size for name, values in grid.items()})
        return {name: grid[name] for name in AXES if name in grid}, self._scaling()


def quantity_name(given: object, axes: Collection[str]) -> str:
    name = canonical(given)
    if name in ("median", "global_median"):  # a dataset has a method of that name
        local = name == "median" and has_start(axes)
        return "median_time" if local else "global_median_time"
    if name not in QUANTITIES:
        raise unknown("quantity", given, QUANTITIES)
    return name


def quantity_names(given: Sequence[str], axes: Collection[str]) -> tuple[str, ...]:
    names = [quantity_name(each, axes) for each in ([given] if isinstance(given, str) else given)]
    if not names:
        raise InputError('quantities is empty: name at least one, such as "gmfpt"')
    return tuple(dict.fromkeys(names))


def start_axes(sweep: Grid) -> tuple[str, ...]:
    named = [name for name in START_COORDINATES if name in sweep.axes]
    forms = start_forms(sweep.geometries)
    for form in forms:
        if all(name in form for name in named):
            return form
    if not named:
        return ("a start that all its geometries take",)
    ways = " or as ".join(" and ".join(form) for form in forms) or "one geometry at a time"
    raise InputError(f"give the start as {ways}, not as {' and '.join(named)}")


def check_questions(sweep: Grid) -> None:
    carries_flow = all(GEOMETRIES[name].carries_flow for name in sweep.geometries)
    for name in sweep.quantities:
        if missing := [axis for axis in sweep.own_axes(name) if axis not in sweep.axes]:
            uniform = "gmfpt" if name == "mfpt" else f"global_{name}"
            other = f", or ask for {uniform}" if {*sweep.start_axes} & {*missing} else ""
            needed = " and ".join("r (or r_frac)" if axis == "r" else axis for axis in missing)
            raise InputError(f"{name} needs {needed}: add that to the grid{other}")
        if QUANTITIES[name].channel_only and not carries_flow:
            raise InputError(f'{name} describes a flow: set geometry = "channel"')
        if QUANTITIES[name].is_temperature and sweep.heat is None:
            raise InputError(f"{name} needs a [heat] table with the inner and outer temperature")
    in_cell = sum(map(sweep.values_in_cell, sweep.quantities))
    if in_cell > MOST_VALUES_IN_CELL or in_cell * sweep.cells > MOST_VALUES:
        raise InputError(
            f"the sweep has {in_cell:,} values in each of {sweep.cells:,} cells, and the limits "
            f"are {MOST_VALUES_IN_CELL:,} a cell and {MOST_VALUES:,} in all: use fewer values"
        )


def check_some_cell_is_valid(sweep: Grid) -> None:
    """Looks at a few cells, then at all of them or, in a huge grid, at a large sample."""
    reason = ""
    rng = np.random.default_rng(0)
    for count in (100, 2 * 10**6):
        is_small = sweep.cells <= count
        flat = np.arange(sweep.cells) if is_small else rng.integers(sweep.cells, size=count)
        if sweep.cases:
            problems = sweep.cases.problems[sweep.indices(flat)[CASE]]
            reason = str(problems[0])
            flat = flat[problems == ""]
        along = sweep.indices(flat)
        for shared in batches(sweep, sweep.cell_values(along), flat.size) if flat.size else ():
            faults = shared.faults(sweep)
            if sum(int(broken.sum()) for broken, _ in faults) < len(shared.batch):
                return
            reason = reason or faults[0][1]
    raise InputError(f"the grid has no valid cell: {reason}. Change that axis.")
