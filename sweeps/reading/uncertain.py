"""A value with its standard deviation: "5 ± 0.5 µm", "5 µm ± 10 %" or "5.2(3) µm"."""

import re
from dataclasses import dataclass

from escape_core.geometry.parameters import Parameter
from sweeps.reading.amounts import amount, converted
from sweeps.reading.errors import InputError

_LONGEST = 250
_SIGN = re.compile(r"±|\+ ?/? ?[-−]")
_BRACKETED = re.compile(r"\(([^()]*)\)([^()]*(?:\([^()]*\)[^()]*)?)")
_CONCISE = re.compile(r"([-+−]?\d*\.?(\d*))\((\d+\.?\d*)\)((?:[eE][-+]?\d+)?(?![\d.(]).*)")
_PLAIN = re.compile(r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class Uncertain:
    """Two texts, each with its own unit."""

    centre: str
    spread: str

    def deviation(self, axis: Parameter) -> float:
        """In the centre's unit."""
        value, unit = amount(axis, self.centre)
        if self.spread.endswith("%"):
            deviation = (
                abs(value)
                * amount(Parameter(name=axis.name, meaning=""), self.spread[:-1])[0]
                / 100
            )
        else:
            deviation, own = amount(axis, self.spread)
            deviation = converted(axis, deviation, own, unit)
        if not 0 <= deviation < float("inf") or abs(value) == float("inf"):
            raise InputError(
                f"{axis.name} needs a finite value, and a deviation that is not negative"
            )
        if deviation and axis.limits[0] >= 0 >= value:
            raise InputError(f"{axis.name} cannot be negative, so an uncertain one must be above 0")
        return deviation


def _after_number(text: str) -> str:
    number = _PLAIN.match(text)
    return text[number.end() :] if number else ""


def split_uncertain(given: object) -> Uncertain | None:
    """None for anything else."""
    if not isinstance(given, str) or len(given) > _LONGEST:
        return None
    text = given.strip()
    if (concise := _CONCISE.fullmatch(text)) and re.search(r"\d", concise[1]):
        number, decimals, digits, rest = concise.groups()
        places = len(decimals) if "." in number and "." not in digits else 0
        return Uncertain(number + rest, f"{float(f'{digits}e-{places}'):.{places + 6}f}{rest}")
    bracketed = _BRACKETED.fullmatch(text)
    inner, outer = bracketed.groups() if bracketed and _SIGN.search(bracketed[1]) else (text, "")
    parts = [part.strip() for part in _SIGN.split(inner)]
    if len(parts) != 2 or not all(parts):
        return None
    centre, spread = parts
    if spread.endswith("%"):
        return Uncertain(centre + outer, spread)
    if outer:
        return Uncertain(centre + outer, spread + outer)
    # One unit serves both. A power of ten after the deviation could be its own, or common.
    unit = _after_number(spread)
    if _PLAIN.fullmatch(centre) and re.match(r"\s*[*×·x]\s*10", unit):
        raise InputError(f"{text!r} can be read in two ways: write it as (5 ± 1)e-6")
    if _PLAIN.fullmatch(centre) and not re.match(r"\s*[*/]?\s*(\d|pi\b|π)", unit):
        return Uncertain(centre + unit, spread)
    own = _after_number(centre)
    if _PLAIN.fullmatch(spread) and not re.match(r"\s*[*/]?\s*(\d|pi\b|π)", own):
        return Uncertain(centre, spread + own)
    return Uncertain(centre, spread)


def without_deviation(axis: Parameter, given: object) -> tuple[object, float]:
    """What an axis is given, with only the centre of an uncertain value; and its deviation."""
    if axis.is_text:
        return given, 0.0
    if isinstance(given, list | tuple) and any(map(split_uncertain, given[:1000])):
        raise InputError(
            f"{axis.name} can be uncertain only if it has one value. For several, use a table "
            "of cases"
        )
    if (uncertain := split_uncertain(given)) is None:
        return given, 0.0
    return uncertain.centre, uncertain.deviation(axis)
