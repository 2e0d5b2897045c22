"""Units as people spell them. Pint knows their sizes, and is loaded when the first one appears."""

import re
import unicodedata
from collections import Counter
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, NamedTuple

_SPELLINGS = {"micron": "um", "microns": "um", "sec": "s", "hr": "h", "day": "d"}
_FOR_PINT = {"hz": "Hz", "khz": "kHz", "å": "angstrom", "secs": "s", "mins": "min"}
# The only prefixes whose case matters to a rate.
_BY_CASE = {"mHz": "millihertz", "MHz": "megahertz", "GHz": "gigahertz", "μHz": "microhertz"}
_COMPOUNDS = {"cst": "mm^2/s", "centistokes": "mm^2/s", "st": "cm^2/s", "stokes": "cm^2/s"}
# These have no size until the user gives one, though Pint knows px as 1/96 inch and au as the
# distance to the sun.
_SIZELESS = {
    **dict.fromkeys(("px", "pix", "pxl", "pixel", "pixels"), "px"),
    **dict.fromkeys(("frame", "frames"), "frame"),
    **dict.fromkeys(("pt", "pts", "point", "points"), "point"),
    "au": "au",
}
_TOKEN = re.compile(
    r"\s*(?:(?P<divide>/|per\b)|(?P<times>[*.·⋅])|(?P<open>\()|(?P<one>1(?=\s*/))"
    r"|(?:(?P<name>[^\W\d_]{1,20})|(?P<close>\)))"
    r"(?:\^?(?P<power>-?[1-4](?!\d)|\(-?[1-4]\)|\{-?[1-4]\}))?)"
)
_LONGEST = 40


class Size(NamedTuple):
    in_si: Fraction
    length_power: int
    time_power: int


def plain(unit: str) -> str:
    """In lower case, since no one measures a pore in megametres or in micromolar."""
    text = unicodedata.normalize("NFKC", unit).strip()
    text = re.sub("|".join(_BY_CASE), lambda symbol: _BY_CASE[symbol[0]], text)
    text = text.lower().replace("μ", "u").replace("−", "-")
    return _SPELLINGS.get(text, text)


def _add(total: Counter[str], factor: dict[str, int], exponent: int) -> None:
    for name, power in factor.items():
        total[name] += power * exponent


@lru_cache(maxsize=1024)
def powers(unit: str) -> dict[str, int] | None:
    """The power of each name in "µm²/s", "um2s-1" or "(µm)²/s"; None if that is no unit."""
    if len(unit) > _LONGEST:
        return None
    text = plain(unit).replace("**", "^")
    total = Counter[str]()
    sign = 1
    outer: list[tuple[Counter[str], int]] = []  # what stands before each open bracket
    position = 0
    is_whole = False
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None or (token["close"] and not (outer and is_whole)):
            return None
        position = token.end()
        is_whole = bool(token["name"] or token["close"])
        exponent = int((token["power"] or "1").strip("(){}"))
        if token["divide"]:
            sign = -1
        elif token["open"]:
            outer.append((total, sign))
            total = Counter()
            sign = 1
        elif token["close"]:
            bracketed = total
            total, sign = outer.pop()
            _add(total, bracketed, sign * exponent)
        elif token["name"]:
            name = plain(token["name"])
            compound = powers(_COMPOUNDS[name]) if name in _COMPOUNDS else None
            _add(total, compound or {name: 1}, sign * exponent)
    return dict(total) if is_whole and not outer else None


@cache
def _registry() -> Any:
    try:
        import pint

        return pint.UnitRegistry()
    except Exception as error:  # an outdated Pint fails in other ways than ImportError
        raise ImportError(
            f"units need Pint, which does not load ({error!r:.200}): pip install --upgrade pint"
        ) from error


@lru_cache(maxsize=1024)
def _size_by_pint(name: str) -> Size | None:
    registry = _registry()
    try:
        one = registry.Quantity(1, registry.get_name(_FOR_PINT.get(name, name)))
        dimension = dict(one.dimensionality)
        magnitude = one.to_base_units().magnitude
    except Exception:  # Pint has an error class for each way of not being a unit
        return None
    if not dimension or not dimension.keys() <= {"[length]", "[time]"}:
        return None
    length_power = int(dimension.get("[length]", 0))
    time_power = int(dimension.get("[time]", 0))
    return Size(Fraction(f"{magnitude:.13g}"), length_power, time_power)


def size_of(name: str) -> Size | None:
    """Of a single name; None unless it is a known unit of length or time."""
    return None if name in _SIZELESS else _size_by_pint(name)


def is_sizeless(name: str) -> bool:
    return name in _SIZELESS


@lru_cache(maxsize=1024)
def conversion(unit: str, target: str, *, as_printed: bool = False) -> Fraction | None:
    """How many of ``target`` make one ``unit``; None if their dimensions differ.

    Names on both sides cancel, so a user's own, such as "px", need not be known. ``as_printed``
    gives those Pint's size, with which some stores of format 2 were computed.
    """
    above = powers(unit)
    below = powers(target)
    if above is None or below is None:
        return None
    ratio = Counter[str]()
    for side, sign in ((above, 1), (below, -1)):
        for name, power in side.items():
            ratio[_SIZELESS.get(name, name)] += sign * power
    factor = Fraction(1)
    length_power = 0
    time_power = 0
    for name, power in ratio.items():
        if not power:
            continue
        size = _size_by_pint(name) if as_printed else size_of(name)
        if size is None:
            return None
        factor *= size.in_si**power
        length_power += size.length_power * power
        time_power += size.time_power * power
    return None if length_power or time_power else factor


def product(*factors: tuple[str, int]) -> str:
    """Such as "um^1 s^-1", from names and powers."""
    return " ".join(f"{name}^{power}" for name, power in factors if power)


def has_dimension(unit: str, length_power: int, time_power: int) -> bool:
    """Pixels count as a length here, and frames as a time."""
    return any(
        conversion(unit, product((length, length_power), (time, time_power)))
        for length in ("m", "px")
        for time in ("s", "frame")
    )
