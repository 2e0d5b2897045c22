"""Checks of the numbers that callers pass."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from escape_core.numerics.arrays import Array


def _has_unit(values: object) -> bool:
    """As a quantity of Pint or Astropy has. NumPy would drop it."""
    if isinstance(values, list | tuple):
        return any(_has_unit(each) for each in values if type(each) is not float)
    if hasattr(values, "magnitude"):
        return bool(format(getattr(values, "units", ""), "~"))
    return isinstance(values, np.ndarray) and bool(str(getattr(values, "unit", "")))


def numbers(name: str, values: ArrayLike, kinds: str = "fiu") -> Array:
    """``values`` as an array, refusing text, NaN and, unless allowed, complex numbers."""
    if _has_unit(values):
        raise ValueError(
            f"{name} must be plain numbers, not {values!r:.60}: "
            "here length and diffusivity are 1. A Sweep takes units."
        )
    array = np.asarray(values)
    if array.dtype.kind not in kinds:
        raise ValueError(f"{name} must be {'' if 'c' in kinds else 'real '}numbers, not {values!r}")
    if np.isnan(array).any():
        raise ValueError(f"{name} cannot be NaN")
    return array.astype(complex if array.dtype.kind == "c" else float)


def not_negative(name: str, given: ArrayLike, most: float = np.inf) -> Array:
    values = numbers(name, given)
    if np.any(values < 0):
        raise ValueError(f"{name} cannot be negative, but {values.min():g} was given")
    if np.any(values > most):
        raise ValueError(f"{name} cannot exceed {most:g}")
    return values


def whole(name: str, value: int, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= value <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def whole_numbers(name: str, given: ArrayLike, low: int, high: int) -> Array:
    values = numbers(name, given)
    if np.any((values < low) | (values > high)) or np.any(values % 1):
        raise ValueError(f"{name} must be a whole number from {low} to {high:,}, not {given!r}")
    return values


def real(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a real number, not {value!r}")
    return float(value)


def list_of(name: str, given: Any, kind: type, example: str) -> tuple[Any, ...]:
    if not isinstance(given, Sequence) or not all(isinstance(each, kind) for each in given):
        raise ValueError(f"{name} must be a list of {example}, not {given!r}")
    return tuple(given)
