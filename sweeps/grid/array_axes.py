"""Axes whose values come as arrays: they become the columns of a table of cases, chunk by chunk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, CASE, check_angle_is_allowed, read_axis
from sweeps.grid.cases import Cases, note_problems
from sweeps.grid.checks import quantity_names
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError
from sweeps.reading.names import canonical, choice_named
from sweeps.reading.tables import TEXT


@dataclass(frozen=True)
class ArrayAxis:
    name: str
    unit: str
    factor: float = 1.0  # that takes an angle to radians

    @classmethod
    def of(cls, name: str, array: Any) -> Self:
        """From a DataArray, without computing it."""
        if AXES[name].is_text:
            return cls(name, "")
        if array.dtype.kind not in "fiu":
            raise InputError(
                f"{name} must hold real numbers, not {array.dtype}. A unit belongs in its "
                'attribute "units".'
            )
        stated = array.attrs.get("units") or array.attrs.get("unit")
        unit = str(stated or getattr(array.data, "units", "")).strip()
        if unit in ("", "1", "dimensionless"):
            return cls(name, "")
        one, unit = read_axis(name, f"1 {unit}")
        return cls(name, unit, float(one))

    def column(self, values: Array, problems: Array) -> Array:
        """Its checked values. A row that has none gets a problem."""
        axis = AXES[self.name]
        if axis.is_text:
            entries = values.tolist()
            texts = {each for each in entries if isinstance(each, str)}
            names = {x: choice_named(x, axis.choices) if axis.choices else x for x in texts}
            column = np.array([names.get(each, "") for each in entries], TEXT)
        else:
            column = np.asarray(values, float) * self.factor + 0.0
        is_missing = column == "" if axis.is_text else np.isnan(column)
        note_problems(
            problems, axis, column, dict.fromkeys(np.flatnonzero(is_missing).tolist(), "")
        )
        return column


def _cases(axes: Sequence[ArrayAxis], arrays: Sequence[Array]) -> Cases:
    problems = np.zeros(len(arrays[0]), TEXT)
    columns = {x.name: x.column(values, problems) for x, values in zip(axes, arrays, strict=True)}
    units = {each.name: each.unit for each in axes if each.unit}
    return Cases(columns, {name: name for name in columns}, units, problems, frozenset(columns))


def with_rows(template: Sweep, axes: Sequence[ArrayAxis], arrays: Sequence[Array]) -> Sweep:
    """The template, with these flat arrays as its cases."""
    sweep = template.part({})
    sweep.cases = _cases(axes, arrays)
    sweep.grid[CASE] = np.arange(len(sweep.cases))
    return sweep


def _typical(axis: ArrayAxis, array: Any, counts_exits: bool) -> Array:
    """Values that decide the defaults, such as how many exits there are."""
    parameter = AXES[axis.name]
    if parameter.is_text:
        texts = (each for each in dict.fromkeys(np.ravel(array).tolist()) if isinstance(each, str))
        names = list(filter(None, texts))
        if names and not parameter.is_name:
            read_axis(axis.name, list(dict.fromkeys(map(canonical, names))))  # or refuse a name
        return np.array(names or [""], object)
    if array.size and counts_exits and axis.name in ("pores", "r_c"):
        usable = array if axis.name == "r_c" else array.where(array <= parameter.limits[1])
        return np.nan_to_num([float(usable.max())], nan=1.0, posinf=np.inf)
    return np.ones(1)


class Template(Sweep):
    """A sweep whose few cases only stand in for the real ones."""

    def _check_points(self) -> None:
        """Each real point is judged when it is solved."""

    @classmethod
    def of(
        cls,
        grid: Mapping[str, Any],
        axes: Sequence[ArrayAxis],
        arrays: Mapping[str, Any],
        quantities: Sequence[str],
        **settings: Any,
    ) -> Self:
        names = quantity_names(quantities, {*grid, *arrays})
        counts_exits = any("exit" in QUANTITIES[name].axes for name in names)
        typical = [_typical(axis, arrays[axis.name], counts_exits) for axis in axes]
        rows = max(map(len, typical), default=0)
        cases = _cases(axes, [np.resize(each, rows) for each in typical]) if axes else None
        if cases:
            cases = replace(cases, problems=np.zeros(rows, TEXT))
        template = cls(grid, quantities, cases=cases, **settings)
        if uncertain := " and ".join(template.deviations):
            raise InputError(
                f"evaluate takes no ±, which {uncertain} has: use run_sweep with cases"
            )
        for name, array in arrays.items():
            check_angle_is_allowed(name, array, template.geometries)
        return template
