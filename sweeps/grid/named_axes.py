"""The axes that a `Sweep` is given, completed by their defaults and their units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, replace
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.exits import exit_number
from escape_core.geometry.parameters import PARAMETERS, check_numbering, trap_number
from escape_core.numerics.arrays import Array
from sweeps.grid import shapes
from sweeps.grid.axes import (
    AXES,
    CASE,
    QUESTION_AXES,
    geometries_by_dimension,
    parameter_of,
    read_axis,
)
from sweeps.grid.cases import Cases
from sweeps.grid.pores import most_pores
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.scaling import Scaling
from sweeps.grid.units import SCALES, Units, UnitSystem, check_time_scale
from sweeps.reading.centres import Layouts
from sweeps.reading.errors import InputError
from sweeps.reading.outlines.collection import PIXEL, Outlines
from sweeps.reading.ranges import read_range

MOST_SETS = 2 * 10**9
MOST_ON_AXES = 35 * 10**6  # more than any sweep within the other limits can use
_WAYS_TO_GIVE = {"eps": "eps or width", "outline": "outline, the file of its points"}


@dataclass(frozen=True)
class InUnit:
    """Values whose unit is known apart."""

    values: Any
    unit: str


def _check_size(sizes: Mapping[str, int]) -> None:
    """Refuse a grid with too many parameter sets, from the lengths of its axes alone."""
    parameter_sizes = {
        name: size for name, size in sizes.items() if name not in QUESTION_AXES and size > 1
    }
    if (sets := math.prod(parameter_sizes.values())) > MOST_SETS:
        shape = " × ".join(f"{size:,} {name}" for name, size in parameter_sizes.items())
        raise InputError(
            f"the grid has {sets:,} points ({shape}), and the limit is {MOST_SETS:,}: "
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
    outlines: Outlines | None = None
    layouts: Layouts | None = None
    cases: Cases | None = None

    @property
    def names(self) -> set[str]:
        return {*self.grid, *self.columns}

    @classmethod
    def read(
        cls,
        given: Mapping[str, Any],
        cases: Cases | None,
        units: Units | None,
        outlines: Outlines | None,
        layouts: Layouts | None,
    ) -> "NamedAxes":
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
        if outlines and outlines.pixel_size.unit and shapes.needs_pixel_size(read, cases):
            read["length"] = read_axis("length", outlines.pixel_size.length)
            outlines = shapes.with_own_length(outlines, read, cases)
        if outlines and not (cases and "outline" in cases.axes):
            names = np.array(list(outlines.tracings))
            read["outline"] = names.reshape(() if outlines.is_one_shape else -1), ""
        is_stored = any(isinstance(each, InUnit) for each in given.values())
        if layouts and not (cases and "centres" in cases.axes):
            names = np.array(list(layouts.centres))
            read["centres"] = names.reshape(() if layouts.is_one else -1), ""
        named = cls(
            {name: each[0] for name, each in read.items()},
            {},
            {n: u for n, (_, u) in read.items() if u},
            units,
            is_stored,
            outlines,
            layouts,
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
            is_stored,
            outlines,
            layouts,
            cases,
        )

    def _near_column(self, *wanted: str) -> str:
        taken = {*self.grid, *(["eps", "width"] if self.names & {"eps", "width"} else [])}
        return self.cases.advice_on(wanted, taken) if self.cases else ""

    def _defaults(self, quantities: Sequence[str]) -> dict[str, Any]:
        names = self.names
        axes = self.grid | self.columns
        if "seed" in names and "pores" not in names:
            raise InputError(
                "a seed places pores at random, so it needs pores: add that to the grid"
            )
        if "geometry" not in names:
            raise InputError(f"the grid needs a geometry: {geometries_by_dimension()}")
        for name in names:
            if name != parameter_of(name) in names:
                raise InputError(
                    f"give the exit's size as {parameter_of(name)} or as {name}, not both"
                )
        parameters = set(map(parameter_of, names))
        exits = max(map(exit_number, names))
        try:
            check_numbering(parameters)
        except ValueError as error:
            raise InputError(f"{error}: add that to the grid") from None
        defaults: dict[str, Any] = {"method": "exact"} | shapes.left_out_coordinates(names)
        if self.outlines and self.outlines.smoothing:
            defaults["smoothing"] = self.outlines.smoothing
        for geometry in filter(None, dict.fromkeys(axes["geometry"].ravel().tolist())):
            for name, default in GEOMETRIES[geometry].parameters().items():
                if name not in parameters and default is MISSING:
                    needed = _WAYS_TO_GIVE.get(name, name)
                    near = self._near_column(name, name.replace("eps", "width"))
                    raise InputError(f"the {geometry} needs {needed}: add it to the grid{near}")
                if default is not MISSING and not PARAMETERS[name].optional:
                    defaults.setdefault(name, default)
        if "exit_x" in defaults:
            defaults.pop("at", None)
        exits += max(map(trap_number, names)) + most_pores(axes, self.layouts) - 1
        has_far_way = "kappa_far" in names or np.isinf(axes.get("r_c", 0)).any()
        if any("exit" in QUANTITIES[name].axes for name in quantities):
            defaults["exit"] = np.arange(0 if has_far_way else 1, exits + 1)
        return {name: read_axis(name, x)[0] for name, x in defaults.items() if name not in names}

    def _units_of_outlines(self) -> dict[str, str]:
        if self.outlines is None:
            return {}
        length_unit = self.typed.get("length") or self.units.length_unit
        if not (unit := shapes.unit_beside(self.outlines, length_unit)):
            return {}
        has_usual_smoothing = self.outlines.smoothing and "smoothing" not in self.names
        return {"outline": unit} | ({"smoothing": unit} if has_usual_smoothing else {})

    def _scaling(self) -> Scaling:
        units = self.units
        axes = self.grid | self.columns
        given = self.typed | self._units_of_outlines()
        if not (given or self.names & {*SCALES} or units.time_unit):
            return Scaling(None, {}, self.outlines, self.layouts)
        if missing := [name for name in SCALES if name not in axes]:
            cause = next((f"{name} has a unit, so " for name in given if name not in SCALES), "")
            needed = " and ".join(missing).replace("length", "radius (or length)")
            if missing == ["length"] and self.outlines and self.outlines.unit == PIXEL:
                raise InputError(
                    "the outlines count in pixels, and their files give no size for all. So the "
                    'sweep needs length, the size of one pixel, as in length = "0.2 µm"'
                    f"{self._near_column(*missing)}"
                )
            raise InputError(
                f'{cause}the sweep needs {needed}, as in radius = "5 µm" and '
                'diffusivity = "2 µm²/s" under [units]'
                f"{self._near_column(*missing)}"
            )
        scale_units = (self.typed.get(name) or getattr(units, f"{name}_unit") for name in SCALES)
        system = UnitSystem(*scale_units, units.time_unit, self.is_stored)  # type: ignore[call-arg,arg-type]
        if not self.columns.keys() & {*SCALES}:
            check_time_scale(system, axes["length"], axes["diffusivity"])
        for name in given.keys() - {*SCALES}:
            system.factor(name, given[name])
        diffusivity = system.diffusivity_unit or f"{system.length_unit}^2/{system.time_name}"
        typed = given | {"length": system.length_unit, "diffusivity": diffusivity}
        return Scaling(
            replace(system, diffusivity_unit=diffusivity),
            {n: typed[n] for n in AXES if n in typed},
            self.outlines,
            self.layouts,
        )

    def completed(self, quantities: Sequence[str]) -> tuple[dict[str, Array], Scaling]:
        """The grid with the defaults that apply, in the order of a dataset's dimensions."""
        grid = self.grid | self._defaults(quantities)
        _check_size({name: values.size for name, values in grid.items()})
        return {name: grid[name] for name in AXES if name in grid}, self._scaling()
