"""One number with its unit: text such as "100 nm", or one of Python's quantities."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache

import numpy as np

from escape_core.geometry.parameters import WHOLE_WALL, Parameter
from sweeps.reading.errors import InputError
from sweeps.reading.expressions import NotANumberError, number
from sweeps.reading.objects import split_object
from sweeps.reading.unit_names import conversion, powers

Amount = tuple[float, str]  # the unit of a bare number is empty

PLAIN_NUMBER = r"(?:0|[1-9][0-9]{0,20})(?:\.[0-9]{1,25})?(?:[eE][-+]?[0-9][0-9]?)?"

_LONGEST = 250
_NUMBER_FIRST = re.compile(rf"(-?{PLAIN_NUMBER})((?: [^\W\d_].{{0,40}})?)")
_INFINITE = re.compile(r"\s*\+?(inf(inity)?|∞)(\s+\S.{0,40})?\s*", re.IGNORECASE)
# After a digit, or after a pi that ends its word: "50 pixels" is not 50π xels.
_UNIT_BEGINS = re.compile(
    r"(?<=[\d.)π¼-¾⁰¹²³⁴-⁹])(?=\s*(?:[^\W\d_]|[/(])|\s+1\s*/)|(?<=pi)(?=\s|/)", re.IGNORECASE
)
_PART_OF_NUMBER = re.compile(r"\(?(e($|[-+\d\s])|pi\b|π|sqrt|exp|ln\b)", re.IGNORECASE)
_ANGLE = re.compile(r"(°|º|deg(ree)?s?|(?<![a-hj-zµμ])rad(ian)?s?)\s*$", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d{1,6}) days?,? )?(?:(\d{1,9}):)?(\d\d?):([0-5]\d(?:\.\d{1,12})?)")
_KINDS = {
    (1, 0): 'a length, such as "3 µm"',
    (0, 1): 'a time, such as "10 s"',
    (0, -1): 'a rate, such as "2 /s"',
    (1, -1): 'a speed, such as "10 µm/s"',
    (2, -1): 'an area per time, such as "2 µm²/s"',
}


def wrong_dimension(axis: Parameter, unit: str) -> InputError:
    kind = _KINDS.get(axis.dimension, "a plain number")
    if axis.name == "k_on":
        kind += " (a rate constant times the concentration of free sites)"
    return InputError(f"{axis.name} must be {kind}, but its unit is {unit!r:.50}")


def is_angle(given: object) -> bool:
    """Whether a value, or any of a list or a range, is written in degrees or radians."""
    if isinstance(given, Mapping | list | tuple):
        entries = given.values() if isinstance(given, Mapping) else given
        return any(is_angle(each) for each in entries if type(each) is not float)
    if isinstance(given, np.ndarray) and given.dtype.kind in "UTO":
        return is_angle(given.tolist())
    if isinstance(given, str):
        return bool(_ANGLE.search(given[-20:]))
    holder = given.data if hasattr(given, "dims") and not hasattr(given, "units") else given  # type: ignore[attr-defined]
    return bool(_ANGLE.fullmatch(str(getattr(holder, "units", "") or getattr(given, "unit", ""))))


def check_no_angle(axis: Parameter, given: object, key: str = "") -> None:
    if not axis.may_be_angle and is_angle(given):
        raise InputError(f"{key or axis.name} is not an angle, so it cannot be {given!r:.50}")


def _clock_seconds(key: str, clock: re.Match[str]) -> float:
    days, hours, minutes, seconds = clock.groups()
    if hours is None and "." not in seconds:
        raise InputError(f'{key} = "{clock[0]}" may be hours or minutes: write it as h:mm:ss')
    whole_minutes = (int(days or 0) * 24 + int(hours or 0)) * 60 + int(minutes)
    return float(60 * whole_minutes + Fraction(seconds))


@lru_cache(maxsize=256)
def _unit_after_number(rest: str) -> str | None:
    """None unless the rest of a text is just a unit, or nothing."""
    with suppress(InputError):
        value, unit = _parsed("", f"7{rest}")
        return unit if value == 7 and (unit or not rest) else None
    return None


def _from_text(key: str, text: str) -> Amount:
    """A table repeats one unit many times, so that is parsed only once."""
    if (plain := _NUMBER_FIRST.fullmatch(text)) and (
        unit := _unit_after_number(plain[2])
    ) is not None:
        return float(plain[1]), unit
    return _parsed(key, text)


def _parsed(key: str, text: str) -> Amount:
    if clock := _CLOCK.fullmatch(text):
        return _clock_seconds(key, clock), "s"
    splits = [] if len(text) > _LONGEST else [each.start() for each in _UNIT_BEGINS.finditer(text)]
    try:
        return number(key, text), ""
    except InputError as error:
        refusal = error
    for split in reversed(splits):
        unit = " ".join(text[split:].split())
        if powers(unit) is None or _PART_OF_NUMBER.match(unit):
            continue
        try:
            value = number(key, text[:split], has_unit=True)
        except NotANumberError:
            continue
        except InputError as error:  # which says more than that the whole is no number
            refusal = error
            continue
        return value, f"1{unit}" if unit.startswith("/") else unit
    raise refusal


def amount(axis: Parameter, given: object, key: str = "") -> Amount:
    """``key`` names the value in errors, if the axis's name does not."""
    key = key or axis.name
    check_no_angle(axis, given, key)
    given, unit = split_object(key, given)
    if getattr(given, "shape", None) == ():
        given = np.asarray(given).item()
    if axis.may_be_infinite and _INFINITE.fullmatch(str(given)[:60]):
        return math.inf, ""
    if axis.name in ("eps", "width") and str(given).strip().lower() == WHOLE_WALL:
        return math.inf, ""
    if isinstance(given, str):
        value, unit = _from_text(key, given.strip())
    else:
        value = number(key, given)
    if unit and axis.dimension == (0, 0):
        raise wrong_dimension(axis, unit)
    return value, unit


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


def in_one_unit(axis: Parameter, amounts: Sequence[Amount]) -> tuple[list[float], str]:
    """The first unit among them, that is."""
    target = next((unit for _, unit in amounts if unit), "")
    return [converted(axis, value, unit, target) for value, unit in amounts], target
