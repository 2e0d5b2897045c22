"""Numbers as people write them: "π/24", "2pi/3", "15 deg". Parsed, never evaluated."""

import ast
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any

from sweeps.grid.errors import InputError

_LONGEST = 200
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"sqrt": math.sqrt, "exp": math.exp, "ln": math.log}
_SYMBOLS = str.maketrans({"π": "pi", "−": "-", "×": "*", "·": "*", "⁄": "/", "^": "**"})


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Name(id="pi"):
            return math.pi
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return float(_OPERATORS[type(op)](_value(operand)))
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            return float(_OPERATORS[type(op)](_value(left), _value(right)))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument))
    raise SyntaxError


def _parsed(key: str, given: str) -> float:
    if re.search(r"\d,\d", given):
        raise InputError(
            f'{key} = "{given}" looks like a decimal comma: write {given.replace(",", ".")}'
        )
    # Folded into digits, 10² would read as 102 and 1½ as 11/2.
    text = re.sub(r"[⁰¹²³⁴-⁹⁻]+", r"^\g<0>", given)
    mixed = re.search(r"\d\s*[¼-¾⅐-⅞]", text)
    text = re.sub(r"[¼-¾⅐-⅞]", r"(\g<0>)", text).replace("º", "°")
    text = unicodedata.normalize("NFKC", text).strip().lower().translate(_SYMBOLS)
    if re.search(r"/\s*[\d.]+\s*pi", text):
        raise InputError(f'{key} = "{given}" can be read in two ways: add brackets or a *')
    text, in_degrees = re.subn(r"\s*(°|deg(ree)?s?)$", "", text)
    text = re.sub(r"\s*rad(ian)?s?$", "", text)
    text = re.sub(r"(?<=[\d.)])\s*(?=pi|sqrt|\()", "*", text)
    try:
        if len(text) > _LONGEST or mixed or "#" in text:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            value = _value(ast.parse(text, mode="eval").body)
        return math.pi / (180 / value) if in_degrees and value else value
    except (SyntaxError, ValueError, ArithmeticError, MemoryError, RecursionError):
        raise InputError(
            f'{key} = "{given:.60}" is not a finite number: write one such as 0.25, "pi/24", '
            '"2pi/3" or "15 deg"'
        ) from None


def number(key: str, given: object) -> float:
    """A finite number, from a TOML value or the command line."""
    if isinstance(given, bool) or not isinstance(given, Real | str):
        raise InputError(f"{key} must be a number, not {given!r:.60}")
    value: Any = _parsed(key, given) if isinstance(given, str) else given
    if not abs(value) < 1.7e308:
        raise InputError(f"{key} is NaN or infinite: give a finite number")
    return float(value)


def whole_number(key: str, given: object) -> int:
    value = number(key, given)
    if value % 1 or value < 1:
        raise InputError(f"{key} must be a whole number, 1 or more, not {given!r}")
    return int(value)
