"""A dataset's variables and coordinates, with their names and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from escape_core.numerics.arrays import Array
from sweeps.grid.axes import CASE
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.sweep import Sweep
from sweeps.storage.results import POINT_STATUSES, number_names


def flag_attrs(flags: Sequence[IntEnum] | type[IntEnum]) -> dict[str, Any]:
    return {
        "flag_values": [int(flag) for flag in flags],
        "flag_meanings": " ".join(flag.name.lower() for flag in flags),
    }


STATUS_ATTRS = {"long_name": "status of the point", "units": "1", **flag_attrs(POINT_STATUSES)}


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    values: Array
    attrs: Mapping[str, Any]

    def for_xarray(self) -> tuple[tuple[str, ...], Array, Mapping[str, Any]]:
        """Much of xarray, such as idxmin, fails on NumPy's StringDType."""
        is_text = self.values.dtype.kind in "UT"
        return self.dims, self.values.astype(object if is_text else self.values.dtype), self.attrs


@dataclass(frozen=True)
class Group:
    """A small dataset of derived results."""

    coordinates: Mapping[str, Variable]
    variables: Mapping[str, Variable]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    version: int = 2  # of the format: releases of an earlier one would misread it


def quantity_attrs(sweep: Sweep, name: str) -> dict[str, Any]:
    quantity = QUANTITIES[name]
    plain = sweep.heat.unit if sweep.heat and quantity.is_temperature else "1"
    return {
        "long_name": quantity.long_name.removesuffix(", uniform start" * ("start" in sweep.axes)),
        "units": sweep.scaling.units(quantity.time_power, sweep.length_power(quantity.name), plain),
    }


def error_attrs(attrs: Mapping[str, Any], kind: str = "absolute") -> dict[str, Any]:
    return {**attrs, "long_name": f"estimated {kind} error of the {attrs['long_name']}"}


def coordinate(sweep: Sweep, name: str) -> Variable:
    """An axis, or any column of the cases."""
    values = sweep.grid[name] if name in sweep.grid else sweep.cases.columns[name]  # type: ignore[union-attr]
    if name not in sweep.axes:
        return Variable((CASE,), values, {"long_name": sweep.cases.headers[name] or name})  # type: ignore[union-attr]
    units = {"units": sweep.scaling.unit(name)} if values.dtype.kind == "f" else {}
    return Variable(
        (sweep.dim_of(name),) * values.ndim, values, {"long_name": sweep.meaning(name)} | units
    )


def coordinates(sweep: Sweep) -> dict[str, Variable]:
    return {
        name: coordinate(sweep, name)
        for name in (*sweep.grid, *(sweep.cases.columns if sweep.cases else ()))
    }


def block_variables(sweep: Sweep) -> dict[str, tuple[tuple[str, ...], dict[str, Any]]]:
    """The dimensions and attributes of the numbers and the status."""
    variables = {}
    for name, quantity in number_names(sweep).items():
        attrs = quantity_attrs(sweep, quantity)
        kind = "numerical" if sweep.deviations else "absolute"
        variables[name] = (
            sweep.dims(quantity),
            attrs if name == quantity else error_attrs(attrs, kind),
        )
    return variables | {"status": (sweep.parameter_dims, STATUS_ATTRS)}
