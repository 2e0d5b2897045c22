"""An axis as it is typed, such as "100 nm", a list or a range, as checked values in one unit."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from escape_core.geometry.parameters import Parameter
from escape_core.numerics.error_control import Array
from sweeps.grid.axes import AXES, QUESTION_AXES
from sweeps.grid.errors import InputError
from sweeps.grid.expressions import number, whole_number
from sweeps.grid.names import one_of, table
from sweeps.grid.ranges import LONGEST_AXIS, Range
from sweeps.grid.unit_names import conversion, powers

_INFINITE = re.compile(r"\s*\+?(inf(inity)?|∞)(\s+\S.{0,40})?\s*", re.IGNORECASE)
_UNIT_BEGINS = re.compile(r"(?<=[\d.)πi¼-¾⁰¹²³⁴-⁹])(?=\s*(?:[^\W\d_]|/)|\s+1\s*/)")
_KINDS = {
    (1, 0): 'a length, such as "3 µm"',
    (0, 1): 'a time, such as "10 s"',
    (0, -1): 'a rate, such as "2 /s"',
    (1, -1): 'a speed, such as "10 µm/s"',
    (2, -1): 'an area per time, such as "2 µm²/s"',
}


def wrong_dimension(axis: Parameter, unit: str) -> InputError:
    kind = _KINDS.get((axis.length_power, axis.time_power), "a plain number")
    return InputError(f"{axis.name} must be {kind}, but its unit is {unit!r:.50}")


def amount(axis: Parameter, given: object, key: str = "") -> tuple[float, str]:
    """One number and its unit, which is empty for a bare one."""
    if axis.may_be_infinite and (given == math.inf or _INFINITE.fullmatch(str(given)[:60])):
        return math.inf, ""
    try:
        return number(key or axis.name, given), ""
    except InputError as error:
        text, refusal = given.strip() if isinstance(given, str) and len(given) < 250 else "", error
    for split in reversed([found.start() for found in _UNIT_BEGINS.finditer(text)]):
        unit = " ".join(text[split:].split())
        if powers(unit) is not None and not re.match(r"[eE]($|[-+\d])|pi\b|π", unit):
            try:
                value = number(key or axis.name, text[:split])
            except InputError:
                continue
            if not (axis.length_power or axis.time_power):
                raise wrong_dimension(axis, unit)
            return value, f"1{unit}" if unit.startswith("/") else unit
    raise refusal


def converted(axis: Parameter, value: float, unit: str, target: str) -> float:
    """Rounded once, so that 1 µm is exactly 1000 nm."""
    if unit == target or value in (0, math.inf):
        return value
    if not unit:
        raise InputError(
            f"{axis.name} mixes a bare {value:g} with {target}: give every value its unit"
        )
    if (factor := conversion(unit, target)) is None:
        raise InputError(f"{axis.name} mixes {unit!r} with {target!r}, which cannot be converted")
    return float(min(max(Fraction(repr(value)) * factor, -Fraction(1e308)), Fraction(1e308)))


def _in_one_unit(axis: Parameter, amounts: Sequence[tuple[float, str]]) -> tuple[list[float], str]:
    target = next((unit for _, unit in amounts if unit), "")
    return [converted(axis, value, unit, target) for value, unit in amounts], target


def read_range(name: str, given: Mapping[str, Any]) -> tuple[Range, str]:
    axis, keys = AXES[name], ("start", "stop", "num", "spacing")
    if axis.choices is not None:
        raise InputError(f"{name} cannot be a range: list its values")
    found = table(f"the range of {name}", dict(given), keys, required=keys[:3])
    ends, unit = _in_one_unit(axis, [amount(axis, found[key], f"{name}.{key}") for key in keys[:2]])
    spacing = one_of(f"{name}.spacing", found.get("spacing", "linear"), ("linear", "log"))
    return Range(
        name, ends[0], ends[1], whole_number(f"{name}.num", found["num"]), spacing == "log"
    ), unit


def _flat(name: str, given: Any) -> Array:
    """Lists become objects, since NumPy would turn a mixed one into text, and True into 1."""
    if isinstance(given, list | tuple) and not all(type(each) is float for each in given):
        if any(isinstance(each, list | tuple | Mapping) or np.ndim(each) for each in given):
            raise InputError(f"{name} must be one value, a flat list or one range")
        return np.array(given, object)
    return np.asarray(given)


def read_axis(name: str, given: Any) -> tuple[Array, str]:
    """A float64 or text array, with no dimension for a fixed value, and its unit."""
    axis, unit = AXES[name], ""
    if isinstance(given, Mapping):
        spread, unit = read_range(name, given)
        values = spread.values()
        if axis.whole and spread.log:
            values = np.unique(values.round())
    else:
        values = _flat(name, given)
    if values.ndim > 1:
        raise InputError(f"{name} must be one value or a flat list")
    if not values.size:
        raise InputError(f"{name} is empty: give it at least one value, or leave it out")
    if values.size > LONGEST_AXIS:
        raise InputError(f"{name} has more than {LONGEST_AXIS:,} values: use fewer")
    if axis.choices is not None:
        values = np.array([one_of(name, x, axis.choices) for x in values.ravel().tolist()]).reshape(
            values.shape
        )
    else:
        if values.dtype.kind not in "fiu":
            items = (x.item() if isinstance(x, np.ndarray) else x for x in values.ravel().tolist())
            numbers, unit = _in_one_unit(axis, [amount(axis, each) for each in items])
            values = np.array(numbers).reshape(values.shape)
        # A long axis is large, so one that nobody can change is not copied.
        shared = values.flags.writeable or values.base is not None
        if shared or values.dtype != float or np.signbit(values[values == 0]).any():
            values = np.asarray(np.add(values, 0.0, dtype=float))  # no negative zero
        for wrong, message in axis_faults(axis, values):
            if wrong.any():
                raise InputError(message)
    flat = values.ravel()
    ordered = flat if np.all(flat[1:] > flat[:-1]) else np.sort(flat)
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise InputError(f"{name} has the duplicate value {repeated[0].item()!r}: list it once")
    values.flags.writeable = False
    return values, unit


def axis_faults(axis: Parameter, values: Array) -> Iterator[tuple[Array, str]]:
    """Values that cannot stand on an axis. A shape's own limits make invalid cells instead."""
    name, (low, high) = axis.name, axis.limits
    usable = np.isfinite(values) | ((values == math.inf) & axis.may_be_infinite)
    yield ~usable, f"{name} contains NaN or infinity: use finite numbers"
    if name in ("length", "diffusivity"):
        yield values <= 0, f"units: {name} must be a positive number"
    elif name in QUESTION_AXES:
        allowed = f"from {low:g} to {high:g}" if math.isfinite(high) else f"{low:g} or more"
        yield (values < low) | (values > high), f"{name} must be {allowed}"
        if axis.whole:
            yield values != np.floor(values), f"{name} must be whole numbers"
