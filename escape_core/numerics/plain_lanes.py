"""What `lanes` offers, in NumPy: for NUMBA_DISABLE_JIT=1, and as the meaning of each function."""

from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array

WIDTH = 8


class _Lanes(np.ndarray[Any, Any]):
    """A value, as a number is: x += y leaves the other names of x as they were."""

    __iadd__: Any = np.ndarray.__add__
    __isub__: Any = np.ndarray.__sub__
    __imul__: Any = np.ndarray.__mul__
    __itruediv__: Any = np.ndarray.__truediv__


def broadcast(number: Any) -> Any:
    return (np.zeros(WIDTH) + number).view(_Lanes)


def abs1(lanes: Any) -> Any:
    return np.abs(lanes.real) + np.abs(lanes.imag)


def abs2(lanes: Any) -> Any:
    return lanes.real**2 + lanes.imag**2


def negative(lanes: Any) -> Any:
    return (lanes.real < 0).astype(float)


def largest(lanes: Any) -> Any:
    return np.asarray(lanes.real).max()


def smallest(lanes: Any) -> Any:
    return np.asarray(lanes.real).min()


def _slot(work: Array, slot: int, like: Any) -> Array:
    parts = 2 if np.iscomplexobj(like) else 1
    return work.reshape(-1, parts, WIDTH)[slot]


def load(work: Array, slot: int, like: Any) -> Any:
    parts = _slot(work, slot, like)
    lanes = broadcast(parts[0]).astype(like.dtype)
    if np.iscomplexobj(like):
        lanes.imag = parts[1]
    return lanes


def store(work: Array, slot: int, lanes: Any) -> None:
    parts = _slot(work, slot, lanes)
    parts[:] = (lanes.real, lanes.imag)[: len(parts)]


root = np.sqrt
real = np.real
imag = np.imag
