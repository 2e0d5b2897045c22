"""What a column's header says: a name, and perhaps a unit."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

from escape_core.geometry.parameters import Parameter
from sweeps.reading.names import canonical
from sweeps.reading.unit_names import conversion, has_dimension, plain

Roles = Callable[[str], Parameter | None]  # what a column of this canonical name would hold

RADIANS = {
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
    **dict.fromkeys(("°", "deg", "degree", "degrees"), math.pi / 180),
}
NO_UNIT = ("", "-", "1")

_FULL_WIDTH = str.maketrans("（）［］【】〔〕／，", "()[][][]/,")
_HEADER = re.compile(r"(.*?)\s*(?:[(\[]\s*(?:in\s+)?(.*?)\s*[)\]]|(?:\s+in\s+|\s*/\s*|,\s*)(\S.*))")
# Without brackets, only these count: radius_in is no length in inches.
_SHORT_UNIT = re.compile(r"[numc]?[ms]")
_PLAIN_UNIT = re.compile(
    r"[numc]?[ms]|(nano|micro|milli|centi)?(met(er|re)|second)s?|(sec|min|minute|hour|hr)s?|h"
    r"|[km]?hz|cst"
)


@dataclass(frozen=True)
class Heading:
    role: Parameter
    unit: str


def split_header(header: str) -> tuple[str, str]:
    """The name and the unit in "r_c (µm)", "width [nm]", "t / s" or "t in s"."""
    text = header[:200].translate(_FULL_WIDTH).strip().lstrip("#").strip()
    parts = _HEADER.fullmatch(text)
    if parts is None:
        return text, ""
    return parts[1], parts[2] or parts[3] or ""


def is_unit_of(text: str, role: Parameter) -> bool:
    if plain(text) in RADIANS:
        return True
    is_number = text[:1].isdigit() and not text.startswith("1/")
    return role.dimension != (0, 0) and not is_number and has_dimension(text, *role.dimension)


def are_same_unit(first: str, second: str) -> bool:
    if plain(first) in RADIANS:
        return RADIANS[plain(first)] == RADIANS.get(plain(second))
    return plain(first) == plain(second) or conversion(first, second) == 1


def loose_unit(text: str, role: Parameter) -> str:
    """From "um2_s" or "µm.s.", whose signs are lost; "" if that is no unit."""
    normal = unicodedata.normalize("NFKC", text)
    words = re.findall(r"[^\W\d_]+", re.sub(r"^in[\s_.]+", "", normal))
    names = [word for word in words if word != "per"]
    if len(words) == 1 and plain(words[0]) in RADIANS:
        return words[0]
    if not names or not all(_PLAIN_UNIT.fullmatch(plain(name)) for name in names):
        return ""
    names = [name.replace("μ", "µ") for name in names]
    candidates = [text.strip("._ ")]
    powers = set(re.findall(r"\d+", normal)) - {"1"}
    if len(names) == 1 and not powers:
        candidates += [names[0], f"1/{names[0]}"]
    if len(names) == 2 and powers <= {str(role.length_power)}:
        candidates += [f"{names[0]}/{names[1]}", f"{names[0]}²/{names[1]}"]
    for candidate in candidates:
        if is_unit_of(candidate, role):
            return candidate
    is_surely_a_unit = all(_SHORT_UNIT.fullmatch(plain(name)) for name in names)
    if is_surely_a_unit and not text[0].isdigit():
        return text  # of the wrong kind, and refused as such
    return ""


def _as_r_rewrites(text: str, roles: Roles) -> Heading | None:
    """R turns each space, bracket and sign into a dot: "kappa (µm/s)" into kappa..µm.s."""
    parts = re.fullmatch(r"(?:X\.+)?(\w+(?:\.\w+)*)\.\.(.*)\.", text)
    role = roles(canonical(parts[1].replace(".", "_"))) if parts else None
    if parts is None or role is None:
        return None
    has_lost_a_sign = parts[2].startswith(".")  # such as the µ of µm
    unit = "" if has_lost_a_sign else loose_unit(parts[2], role)
    return Heading(role, unit or f"?{parts[2]}")


def _with_suffix(text: str, roles: Roles) -> Heading | None:
    for gap in reversed(list(re.finditer(r"[\s_.]+", text))):
        name = canonical(text[: gap.start()].replace(".", "_"))
        suffix = text[gap.end() :]
        role = roles(name)
        if role is None or role.is_text or (name, suffix) == ("t", "min"):
            continue
        if unit := loose_unit(suffix, role):
            return Heading(role, unit)
    return None


def read_heading(header: str, roles: Roles) -> Heading | None:
    name, unit = split_header(header)
    if role := roles(canonical(name)) or roles(canonical(name.replace(".", "_"))):
        return Heading(role, unit)
    text = header[:200].strip().lstrip("#").strip()
    return _as_r_rewrites(text, roles) or _with_suffix(text, roles)


def unit_in(header: str, role: Parameter) -> str:
    """The unit of a header whose name may be anything, such as "Pore width (FWHM, nm)"."""
    text = header[:200].translate(_FULL_WIDTH).strip()
    bracket = re.search(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]$", text)
    stated = split_header(text)[1]
    last_remark = re.split(r"[,;]|\bin\s", bracket[1])[-1].strip() if bracket else ""
    for candidate in (stated, last_remark):
        if candidate and is_unit_of(candidate, role):
            return candidate
    if bracket:
        return bracket[1]
    if rewritten := _as_r_rewrites(text, lambda _: role):
        return rewritten.unit
    suffixes = (text[gap.end() :] for gap in re.finditer(r"[\s_.]+", text))
    return next(filter(None, (loose_unit(suffix, role) for suffix in suffixes)), "")
