"""Units as people spell them. Pint knows their sizes, and is loaded when the first one appears."""

import re
import unicodedata
from collections import Counter
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

_SPELLINGS = {"micron": "um", "microns": "um", "sec": "s", "hr": "h", "day": "d"}
_FOR_PINT = {"hz": "Hz", "khz": "kHz", "å": "angstrom", "secs": "s", "mins": "min"}
_FACTOR = re.compile(r"([^\W\d_]{1,20})(?:(?:\^|\*\*)?\(?(-?[1-4])\)?)?")
_LONGEST = 40


def plain(unit: str) -> str:
    """In lower case, since no one measures a pore in megametres or in micromolar."""
    text = unicodedata.normalize("NFKC", unit).strip().lower().replace("μ", "u").replace("−", "-")
    return _SPELLINGS.get(text, text)


def powers(unit: str) -> dict[str, int] | None:
    """The power of each name in "µm²/s", "um2 s-1" or "1/ms"; None if that is no unit."""
    if len(unit) > _LONGEST:
        return None
    found = Counter[str]()
    above, *below = re.split(r"\s*(?:/|\bper\b)\s*", plain(unit).replace("**", "^"))
    for sign, part in [(1, above), *((-1, each) for each in below)]:
        if sign == 1 and below and part in ("", "1"):
            continue
        for factor in re.split(r"[\s*.·]+", part):
            if not (match := _FACTOR.fullmatch(factor)):
                return None
            found[plain(match[1])] += sign * int(match[2] or 1)
    return dict(found)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=1024)
def in_si(name: str) -> tuple[Fraction, int, int] | None:
    """A single name's size, and its powers of length and of time; None for anything else."""
    try:
        one = _registry().Quantity(1, _registry().get_name(_FOR_PINT.get(name, name)))
        dimension, size = dict(one.dimensionality), one.to_base_units().magnitude
    except Exception:  # Pint has an error class for each way of not being a unit
        return None
    if not dimension or not dimension.keys() <= {"[length]", "[time]"}:
        return None
    return (
        Fraction(f"{size:.13g}"),
        int(dimension.get("[length]", 0)),
        int(dimension.get("[time]", 0)),
    )


@lru_cache(maxsize=1024)
def conversion(unit: str, target: str) -> Fraction | None:
    """How many of ``target`` make one ``unit``; None if their dimensions differ.

    Names on both sides cancel, so a user's own, such as "px", need not be known.
    """
    own, other = powers(unit), powers(target)
    if own is None or other is None:
        return None
    factor, length, time = Fraction(1), 0, 0
    for name in own.keys() | other.keys():
        if power := own.get(name, 0) - other.get(name, 0):
            if (known := in_si(name)) is None:
                return None
            factor, length, time = (
                factor * known[0] ** power,
                length + known[1] * power,
                time + known[2] * power,
            )
    return None if length or time else factor


def product(*factors: tuple[str, int]) -> str:
    """Such as "um^1 s^-1", from names and powers."""
    return " ".join(f"{name}^{power}" for name, power in factors if power)
