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

from sweeps.reading.errors import InputError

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
_ONLY_PYTHON = re.compile(r"#|(?<![\d.])0[xob]\w|_(?!\d{3}(?!\d))", re.IGNORECASE)
_UNCERTAIN = (
    "looks like a value with its uncertainty: write it as 5 ± 0.5 for one value of an axis, and "
    "else give the value alone"
)
# Each would pass as arithmetic.
_NOT_ONE_NUMBER = {
    r"/\s*[\d.]+\s*pi": "can be read in two ways: add brackets or a *",
    r"[\d.)]\s*\((?![^)]*(pi|sqrt|exp|ln))": _UNCERTAIN,
    r"[-+/]\s*[-+]|±": _UNCERTAIN,
    r"^\d+\s*/\s*\d+\s*/\s*\d+|^\d\d?/(199\d|20(?!00)\d\d)$": "looks like a date",
}


class NotANumberError(InputError):
    """Text that is no number at all. It may be one with a unit."""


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


def _has_name(node: ast.AST) -> bool:
    return any(isinstance(each, ast.Name) for each in ast.walk(node))


def _looks_like_range(node: ast.expr, *, has_unit: bool) -> bool:
    """As 120-80 does. No one means a range by pi-0.1, or by 1-1e-6."""
    match node:
        case ast.BinOp(op=ast.Sub(), left=left, right=ast.Constant() as right):
            if _has_name(left):
                return False
            whole = _value(left)
            part = _value(right)
            is_complement = whole == 1 and not has_unit
            return part >= 1 or not (is_complement or part <= whole / 100)
    return False


def _as_python(key: str, given: str) -> str:
    """In Python's notation, and still with any "deg" or "rad" at its end."""
    # Folded into digits, 10² would read as 102 and 1½ as 11/2.
    text = re.sub(r"[⁰¹²³⁴-⁹⁻]+", r"^\g<0>", given)
    if re.search(r"\d\s*[¼-¾⅐-⅞]", text):
        raise SyntaxError
    text = re.sub(r"[¼-¾⅐-⅞]", r"(\g<0>)", text).replace("º", "°")
    text = unicodedata.normalize("NFKC", text).strip().lower().translate(_SYMBOLS)
    for pattern, objection in _NOT_ONE_NUMBER.items():
        if re.search(pattern, text):
            raise InputError(f'{key} = "{given:.60}" {objection}')
    return re.sub(r"(?<=[\d.)])\s*(?=pi|sqrt|\()", "*", text)


def _parsed(key: str, given: str, *, has_unit: bool) -> float:
    if re.search(r"\d,\d", given):
        raise InputError(
            f'{key} = "{given}" looks like a decimal comma: write {given.replace(",", ".")}'
        )
    try:
        if len(given) > _LONGEST or _ONLY_PYTHON.search(given):
            raise SyntaxError
        text, in_degrees = re.subn(r"\s*(°|deg(ree)?s?)$", "", _as_python(key, given))
        text = re.sub(r"\s*rad(ian)?s?$", "", text)
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            tree = ast.parse(text, mode="eval").body
        value = _value(tree)
    except InputError:
        raise
    except (SyntaxError, ValueError, ArithmeticError, MemoryError, RecursionError):
        raise NotANumberError(
            f'{key} = "{given:.60}" is not a finite number: write one such as 0.25, "pi/24", '
            '"2pi/3" or "15 deg"'
        ) from None
    if _looks_like_range(tree, has_unit=has_unit):
        raise InputError(
            f'{key} = "{given:.60}" may be a range or a difference: write the one value'
        )
    if in_degrees and value and math.isfinite(value):
        return math.pi / (180 / value)
    return value


def number(key: str, given: object, *, has_unit: bool = False) -> float:
    """A finite number, from a TOML value or the command line."""
    if isinstance(given, bool) or not isinstance(given, Real | str):
        raise InputError(f"{key} must be a number, not {given!r:.60}")
    value: Any = given
    if isinstance(given, str):
        value = _parsed(key, given, has_unit=has_unit)
    if not abs(value) < 1.7e308:
        raise InputError(f"{key} is NaN or infinite: give a finite number")
    return float(value)


def whole_number(key: str, given: object) -> int:
    value = number(key, given)
    if value % 1 or value < 1:
        raise InputError(f"{key} must be a whole number, 1 or more, not {given!r}")
    return int(value)
