"""The axes that a `Sweep` is given, completed by their defaults and their units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, replace
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.exits import exit_number
from escape_core.geometry.parameters import PARAMETERS, check_numbering, trap_number
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import (
    AXES,
    CASE,
    QUESTION_AXES,
    geometries_by_dimension,
    left_out_coordinates,
    parameter_of,
    read_axis,
)
from sweeps.grid.cases import Cases
from sweeps.grid.data_axes import DATA_AXES
from sweeps.grid.data_axes.centres import most_pores
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.scaling import Scaling
from sweeps.grid.units import SCALES, Units, UnitSystem, check_time_scale
from sweeps.reading.errors import InputError, Remedy, add_axis
from sweeps.reading.named_data import NamedData
from sweeps.reading.outlines.collection import PIXEL
from sweeps.reading.ranges import read_range

MOST_SETS = 2 * 10**9
MOST_ON_AXES = 35 * 10**6  # more than any sweep within the other limits can use
_WAYS_TO_GIVE = {
    "eps": "eps or width",
    "outline": "outline, the file of its points",
    "body": "body, the file of its stack or surface",
}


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
    data: Mapping[str, NamedData[Any]] = field(default_factory=dict)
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
        data: Mapping[str, NamedData[Any]],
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
        data = dict(data)
        as_read = dict(data)
        for name in data:
            data[name], length = DATA_AXES[name].own_length(data[name], read, cases)
            if length:
                read["length"] = read_axis("length", length)
        for name in data:
            data[name] = DATA_AXES[name].beside(data[name], as_read, data)
        for name in data.keys() - (cases.axes if cases else {}).keys():
            names = np.array(list(data[name].by_name))
            read[name] = names.reshape(() if data[name].is_single else -1), ""
        grid = {name: values for name, (values, _) in read.items()}
        typed = {name: unit for name, (_, unit) in read.items() if unit}
        is_stored = any(isinstance(each, InUnit) for each in given.values())
        if cases is None:
            return cls(grid, {}, typed, units, is_stored, data)
        if twice := sorted(grid.keys() & cases.axes.keys()):
            raise InputError(
                f"{twice[0]} is both a column of the cases and set outside them: keep one"
            )
        grid[CASE] = np.arange(len(cases))
        return cls(grid, cases.axes, typed | dict(cases.units), units, is_stored, data, cases)

    def _near_column(self, *wanted: str) -> str:
        taken = {*self.grid, *(["eps", "width"] if self.names & {"eps", "width"} else [])}
        return self.cases.advice_on(wanted, taken) if self.cases else ""

    def _defaults(self, quantities: Sequence[str]) -> dict[str, Any]:
        names = self.names
        axes = self.grid | self.columns
        if "seed" in names and "pores" not in names:
            raise InputError("a seed places pores at random, so it needs pores", remedy=add_axis())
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
            raise InputError(str(error), remedy=add_axis()) from None
        defaults: dict[str, Any] = {"method": "exact"} | left_out_coordinates(names)
        is_half_placed = "body" in names and len(names & {"exit_x", "exit_y"}) == 1
        if is_half_placed and np.any(~np.isin(axes["geometry"], ["body", ""])):
            raise InputError("with a body and another shape, give both exit_x and exit_y")
        if "spot_radius" in names and "watch" not in names:
            defaults["start"] = "spot"
        for name, data in self.data.items():
            defaults |= DATA_AXES[name].defaults(data)
        for geometry in filter(None, dict.fromkeys(axes["geometry"].ravel().tolist())):
            for name, default in GEOMETRIES[geometry].parameters().items():
                if name not in parameters and default is MISSING:
                    needed = _WAYS_TO_GIVE.get(name, name)
                    near = self._near_column(name, name.replace("eps", "width"))
                    remedy = Remedy(f"add it to the grid{near}", "give it as an option")
                    raise InputError(f"the {geometry} needs {needed}", remedy=remedy)
                if default is not MISSING and not PARAMETERS[name].optional:
                    defaults.setdefault(name, default)
        if "exit_x" in defaults:
            defaults.pop("at", None)
        exits += max(map(trap_number, names)) + most_pores(axes, self.data.get("centres")) - 1
        has_far_way = "kappa_far" in names or np.isinf(axes.get("r_c", 0)).any()
        if any("exit" in QUANTITIES[name].axes for name in quantities):
            defaults["exit"] = np.arange(0 if has_far_way else 1, exits + 1)
        return {name: read_axis(name, x)[0] for name, x in defaults.items() if name not in names}

    def _missing_scales(self, missing: list[str], given: Mapping[str, str]) -> InputError:
        near = self._near_column(*missing)
        if missing == ["length"] and getattr(self.data.get("outline"), "unit", "") == PIXEL:
            return InputError(
                "the outlines count in pixels, and their files give no size for all. So the "
                "problem needs length, the size of one pixel",
                remedy=Remedy(
                    f'write, say, length = "0.2 µm"{near}', 'give, say, --length "0.2 µm"'
                ),
            )
        if missing == ["length"] and "body" in self.data and "body" not in given:
            return InputError(
                "neither the body's file nor voxel gives a unit, so the problem needs it as length",
                remedy=Remedy('write, say, length = "1 µm"', 'give, say, --length "1 µm"'),
            )
        cause = next((f"{name} has a unit, so " for name in given if name not in SCALES), "")
        needed = " and ".join(missing).replace("length", "radius (or length)")
        remedy = Remedy(
            f'write, say, radius = "5 µm" and diffusivity = "2 µm²/s" under [units]{near}',
            'give, say, --radius "5 µm" --diffusivity "2 µm²/s"',
        )
        return InputError(f"{cause}the problem needs {needed}", remedy=remedy)

    def _scaling(self) -> Scaling:
        units = self.units
        axes = self.grid | self.columns
        given = dict(self.typed)
        length_unit = self.typed.get("length") or units.length_unit
        for name, data in self.data.items():
            given |= DATA_AXES[name].units(data, length_unit, self.names)
        if not (given or self.names & {*SCALES} or units.time_unit):
            return Scaling(None, {}, self.data)
        if missing := [name for name in SCALES if name not in axes]:
            raise self._missing_scales(missing, given)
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
            self.data,
        )

    def completed(self, quantities: Sequence[str]) -> tuple[dict[str, Array], Scaling]:
        """The grid with the defaults that apply, in the order of a dataset's dimensions."""
        grid = self.grid | self._defaults(quantities)
        _check_size({name: values.size for name, values in grid.items()})
        return {name: grid[name] for name in AXES if name in grid}, self._scaling()
