"""What to compute: a checked grid, its cases, its quantities and the solver's settings."""

import copy
import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.numerics.error_control import Array
from escape_core.schemes.method_choice import Settings
from sweeps.grid import checks
from sweeps.grid.axes import CASE, QUESTION_AXES, parameter_of
from sweeps.grid.cases import Cases, read_cases
from sweeps.grid.quantities import QUANTITIES, START
from sweeps.grid.units import SCALES, Heat, Units
from sweeps.reading.errors import InputError

Region = Mapping[str, slice]


class Sweep:
    """A grid of problems, and the quantities to compute on it.

    Parameters
    ----------
    grid
        The values of each axis. A sequence is a dimension, and is kept exactly as given; a
        single value is fixed. As in a file, ``dict(start=0, stop=1, num=11)`` is a range, and
        text such as "100 nm" has a unit.
    quantities
        Names from the table in docs/workflow-files.md.
    cases
        A DataFrame, or a CSV, TSV or .xlsx file, with a row for each case. It is crossed with
        the grid, along the dimension ``case``. For other headers or another sheet, give
        ``dict(file=..., sheet="day 2", columns={"width": "Pore width (nm)"})``.
    rtol, n_modes
        As in `escape_core.solve`.
    units, heat
        Physical units, and the temperatures that ``temperature`` needs.
    title
        Kept in the store, and shown on plots.

    Examples
    --------
    >>> Sweep({"geometry": "annulus", "eps": [0.1, 0.2], "r_c": [0, 0.5, 1]}).cells
    6
    """

    def __init__(
        self,
        grid: Mapping[str, Any],
        quantities: Sequence[str] = ("gmfpt",),
        *,
        cases: Any = None,
        rtol: float = 1e-8,
        n_modes: int = 100,
        units: Units | None = None,
        heat: Heat | None = None,
        title: str = "",
    ) -> None:
        try:
            Settings(rtol=rtol, n_modes=n_modes)
        except ValueError as error:
            raise InputError(str(error)) from None
        self.rtol, self.n_modes = float(rtol), int(n_modes)
        self.units, self.heat, self.title = units, heat, str(title)
        self.cases: Cases | None = (
            cases if cases is None or isinstance(cases, Cases) else read_cases(cases)
        )
        given = checks.Given.read(grid, self.cases, units)
        self.quantities = checks.quantity_names(quantities, given.names)
        self.grid, self.scaling = given.completed(self.quantities)
        checks.check_questions(self)
        checks.check_some_cell_is_valid(self)

    def __repr__(self) -> str:
        return f"<Sweep of {', '.join(self.quantities)} over {self.sizes}>"

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        return {name: values.size for name, values in self.grid.items() if values.ndim}

    @property
    def cell_dims(self) -> tuple[str, ...]:
        return tuple(name for name in self.sizes if name not in QUESTION_AXES)

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return tuple(self.grid[name].size for name in self.cell_dims)

    @property
    def cells(self) -> int:
        return math.prod(self.cell_shape)

    @property
    def axes(self) -> dict[str, Array]:
        """The grid's, and those that are columns of the cases."""
        return self.grid | (self.cases.axes if self.cases else {})

    @property
    def headers(self) -> Mapping[str, str]:
        """Those of the cases' columns, as the user wrote them."""
        return self.cases.headers if self.cases else {}

    @property
    def time_scale(self) -> float:
        """The solver's unit of time, where all cells share it."""
        return float(self.scaling.time_scale(self.axes).item())

    def values(self, axis: str) -> Array:
        """An axis as a flat array, even if it is fixed."""
        return self.axes[axis].ravel()

    def dim_of(self, axis: str) -> str:
        """The dimension along which an axis varies, if it does."""
        return axis if axis in self.grid else CASE

    @property
    def geometries(self) -> list[str]:
        return [name for name in dict.fromkeys(self.values("geometry").tolist()) if name]

    def parameters(self, geometry: str) -> list[str]:
        """The axes that shape a cell of this geometry."""
        own = GEOMETRIES[geometry].parameters()
        return [
            axis for axis in self.axes if parameter_of(axis) in own or checks.exit_number(axis) > 1
        ]

    def own_axes(self, quantity: str) -> tuple[str, ...]:
        """The axes that a quantity has besides those of the cells, fixed ones included."""
        start = ("r_frac" if "r_frac" in self.axes else "r", "theta")
        axes = QUANTITIES[quantity].axes
        return tuple(name for axis in axes for name in (start if axis == START else (axis,)))

    def dims(self, quantity: str) -> tuple[str, ...]:
        return self.cell_dims + tuple(a for a in self.own_axes(quantity) if a in self.sizes)

    def values_in_cell(self, quantity: str) -> int:
        return math.prod(self.sizes.get(axis, 1) for axis in self.own_axes(quantity))

    def unused_axes(self) -> list[str]:
        """Axes that were given, but that no geometry or quantity of this sweep depends on."""
        used = {name for geometry in self.geometries for name in self.parameters(geometry)}
        used.update(name for quantity in self.quantities for name in self.own_axes(quantity))
        return [
            name for name in self.axes if name not in {*used, *SCALES, CASE, "geometry", "method"}
        ]

    def cell_values(self, along: Mapping[str, Array]) -> dict[str, Array]:
        """The typed `Values` of the cells at these indices along the dimensions.

        A question axis that is among those has one value for each cell, and otherwise all of its.
        """
        found = {}
        for axis, values in self.axes.items():
            index = along.get(self.dim_of(axis))
            if axis in QUESTION_AXES:
                found[axis] = values.reshape(1, -1) if index is None else values[index, None]
            elif axis != CASE:
                found[axis] = values.ravel() if index is None or values.size == 1 else values[index]
        return found

    def part(self, region: Region) -> "Sweep":
        """The same sweep over some of its cells, which need not include a valid one."""
        part = copy.copy(self)
        part.__dict__.pop("fingerprint", None)
        part.grid = {**self.grid, **{name: self.grid[name][cut] for name, cut in region.items()}}
        if self.cases and CASE in region:
            part.cases = self.cases.take(region[CASE])
        return part

    def at(self, place: Mapping[str, int]) -> "Sweep":
        """The same sweep with some dimensions fixed, each at an index."""
        fixed = self.part({})
        own = (axis for axis in self.axes if self.dim_of(axis) in place)
        fixed.grid |= {axis: self.axes[axis][place[self.dim_of(axis)], ...] for axis in own}
        if CASE in place:
            fixed.cases = None
        return fixed

    def asking(self, quantities: Sequence[str], rtol: float | None = None) -> "Sweep":
        other = self.part({})
        other.quantities, other.rtol = tuple(quantities), rtol or self.rtol
        return other

    def definition(self) -> dict[str, Any]:
        """Everything but the values on the axes and the title, as plain JSON."""
        system, cases = self.scaling.system, self.cases
        later = {
            "typed": dict(self.scaling.typed),
            "time_unit": system and system.time_unit,
            "cases": cases and dict(cases.headers),
        }
        return {
            "axes": list(self.grid),
            "quantities": list(self.quantities),
            "rtol": self.rtol,
            "n_modes": self.n_modes,
            "units": None,
            "heat": self.heat and asdict(self.heat),
        } | (later if system or cases else {})

    @classmethod
    def defined_by(
        cls, definition: Mapping[str, Any], grid: Mapping[str, Any], cases: Cases | None, title: str
    ) -> "Sweep":
        typed, units = (
            definition.get("typed", {}),
            definition["units"] and Units(**definition["units"]),
        )
        if typed:
            units = Units(time_unit=definition["time_unit"])
        return cls(
            {
                name: checks.InUnit(values, typed.get(name, ""))
                for name, values in grid.items()
                if name != CASE
            },
            definition["quantities"],
            cases=cases,
            rtol=definition["rtol"],
            n_modes=definition["n_modes"],
            units=units,
            heat=definition["heat"] and Heat(**definition["heat"]),
            title=title,
        )

    @property
    def has_one_scale(self) -> bool:
        """Whether its only units are those of one length and one diffusivity."""
        return len(self.scaling.typed) == 2 and not any(self.axes[name].ndim for name in SCALES)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for sweeps that compute the same numbers. Part of the store's format."""
        arrays, system = dict(self.grid), self.scaling.system
        units: Any = system and [sorted(self.scaling.plain_units().items()), system.time_name]
        if system and self.has_one_scale:
            units = [self.time_scale, system.time_name]  # all that matters then, as in version 1
            arrays = {name: values for name, values in arrays.items() if name not in SCALES}
        if self.cases:
            arrays |= {**self.cases.columns, "": self.cases.problems}
        heat = self.heat and [float(self.heat.inner), float(self.heat.outer), self.heat.unit]
        settings = [sorted(self.quantities), self.rtol, self.n_modes, units, heat]
        digest = hashlib.sha256(json.dumps(settings).encode())
        for name, values in sorted(arrays.items()):
            digest.update(json.dumps([name, values.shape]).encode())
            if values.dtype.kind in "fi":
                digest.update(np.ascontiguousarray(values, "<f8").data)
            else:
                digest.update(
                    (" " if name in self.grid else "\0").join(values.ravel().tolist()).encode()
                )
        return digest.hexdigest()
