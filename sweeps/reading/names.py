"""Keys and names in any letter case, and under the spellings that people use."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

from sweeps.reading.errors import InputError, unknown

_ALIASES = {
    "epsilon": "eps",
    "ε": "eps",
    "rc": "r_c",
    "kon": "k_on",
    "koff": "k_off",
    "radius": "length",
    "radius_unit": "length_unit",
    "d": "diffusivity",
    "κ": "kappa",
    "μ": "mu",
    "φ": "phi",
    "θ": "theta",
    "disc": "disk",
    "circle": "disk",
    "sphere": "ball",
    "noslip": "no_slip",
    "optimise": "optimize",
    "quantity": "quantities",
    "lin": "linear",
    "logarithmic": "log",
    "geometric": "log",
}
# Only suggested, since they could mean something else.
_RELATED = {
    "core": "r_c",
    "diffusion": "diffusivity",
    "drift": "mu",
    "nucleus": "ball",
    "permeability": "kappa",
    "pore": "width",
    "reactivity": "kappa",
    "time": "t",
}


def canonical(name: object) -> str:
    text = unicodedata.normalize("NFKC", str(name)).strip().lower()
    text = re.sub(r"[\s-]+", "_", text)
    return _ALIASES.get(text, text)


def choice_named(name: object, choices: Collection[str]) -> str:
    """As it is spelt among the choices, or "" if it is none of them."""
    spellings = (canonical(name), canonical(name).replace("_", " "))
    return next((each for each in spellings if each in choices), "")


def one_of(kind: str, name: object, known: Iterable[str]) -> str:
    if name in (choices := list(known)):
        return str(name)
    if not (choice := choice_named(name, choices)):
        raise unknown(kind, name, choices, _ALIASES | _RELATED)
    return choice


def table(
    where: str,
    given: object,
    known: Iterable[str] | None,
    required: Iterable[str] = (),
    *,
    kind: str = "",
) -> dict[str, Any]:
    """A TOML table under canonical keys, which must be among ``known`` if that is given."""
    if not isinstance(given, dict):
        raise InputError(f"{where} must be a table of key = value lines")
    by_name: dict[str, Any] = {}
    choices = None if known is None else list(known)
    for key, value in given.items():
        name = (
            canonical(key) if choices is None else one_of(kind or f"key in {where}", key, choices)
        )
        if name in by_name:
            raise InputError(
                f"{where} has a duplicate: {name} is given twice (as {key}). Keep one."
            )
        by_name[name] = value
    if missing := [name for name in required if name not in by_name]:
        raise InputError(f"{where} needs {' and '.join(missing)}")
    return by_name
