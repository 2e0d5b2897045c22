"""An axis as it is typed, such as "100 nm", a list or a range, as values in one unit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from escape_core.geometry.parameters import Parameter
from escape_core.numerics.arrays import Array
from sweeps.reading.amounts import amount, check_no_angle, in_one_unit, wrong_dimension
from sweeps.reading.errors import InputError
from sweeps.reading.names import one_of
from sweeps.reading.objects import split_object
from sweeps.reading.ranges import LONGEST_AXIS, read_range


def _as_array(name: str, given: Any) -> Array:
    """A list holds objects, since NumPy would turn a mixed one into text, and True into 1."""
    if not isinstance(given, list | tuple) or all(type(each) is float for each in given):
        return np.asarray(given)
    entries = np.empty(len(given), object)
    for index, each in enumerate(given):
        if isinstance(each, list | tuple | Mapping) or np.ndim(each):
            raise InputError(f"{name} must be one value, a flat list or one range")
        entries[index] = each
    return entries


def _check_shape(name: str, values: Array) -> None:
    if values.ndim > 1:
        raise InputError(f"{name} must be one value or a flat list")
    if not values.size:
        raise InputError(f"{name} is empty: give it at least one value, or leave it out")
    if values.size > LONGEST_AXIS:
        raise InputError(f"{name} has more than {LONGEST_AXIS:,} values: use fewer")


def _check_distinct(name: str, values: Array) -> None:
    ordered = values.ravel()
    if not np.all(ordered[1:] > ordered[:-1]):
        ordered = np.sort(ordered)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if repeated.size:
        raise InputError(f"{name} has the duplicate value {repeated[0].item()!r}: list it once")


def _as_floats(values: Array) -> Array:
    """Without a negative zero. A long axis is large, so one that cannot change is not copied."""
    may_change = values.flags.writeable or values.base is not None
    if may_change or values.dtype != float or np.signbit(values[values == 0]).any():
        return np.asarray(np.add(values, 0.0, dtype=float))
    return values


def read_values(axis: Parameter, given: Any) -> tuple[Array, str]:
    """A float64 or text array that cannot change, and its unit."""
    if isinstance(given, Mapping):
        spread, unit = read_range(axis, given)
        values = spread.values()
        if axis.whole and spread.log:
            values = np.unique(values.round())
    else:
        if not axis.is_text:
            check_no_angle(axis, given)
        bare, unit = split_object(axis.name, given)
        values = _as_array(axis.name, bare)
    if unit and axis.dimension == (0, 0):
        raise wrong_dimension(axis, unit)
    _check_shape(axis.name, values)
    if axis.choices is not None:
        names = [one_of(axis.name, each, axis.choices) for each in values.ravel().tolist()]
        values = np.array(names).reshape(values.shape)
    elif values.dtype.kind in "fiu":
        values = _as_floats(values)
    else:
        amounts = [amount(axis, each) for each in values.ravel().tolist()]
        numbers, unit = in_one_unit(axis, amounts)
        values = _as_floats(np.array(numbers).reshape(values.shape))
    _check_distinct(axis.name, values)
    values.flags.writeable = False
    return values, unit
