"""Measurements that are given in Python, as the tables that a fit reads."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from escape_core.numerics.arrays import Array
from sweeps.reading.errors import InputError
from sweeps.reading.objects import split_object
from sweeps.reading.sources import is_frame


def _is_table(given: Any) -> bool:
    is_source = isinstance(given, Mapping) and "file" in given
    return is_source or is_frame(given) or isinstance(given, str | os.PathLike)


def _numbers(name: str, given: Any) -> tuple[Array, str]:
    """With the header's ending for their unit."""
    bare, unit = split_object(name, given)
    values = (
        np.ma.filled(bare.astype(float), np.nan) if np.ma.isMaskedArray(bare) else np.asarray(bare)
    )
    if values.dtype.kind not in "fiu":
        raise InputError(f"{name} must be numbers, not {given!r:.40}")
    return values, f" ({unit})" if unit else ""


def _frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    named = {}
    for header, given in columns.items():
        bare, unit = split_object(str(header), given)
        named[f"{header} ({unit})" if unit else str(header)] = np.asarray(bare)
    try:
        return pd.DataFrame(named)
    except ValueError:
        raise InputError("the columns must be flat arrays of one length") from None


def times_table(given: Any) -> Any:
    """From an array, or a mapping of columns. A table stays as it is."""
    return (
        given
        if _is_table(given)
        else _frame(given if isinstance(given, Mapping) else {"time": given})
    )


def curves_table(given: Any) -> Any:
    """From the times and the signals, or a mapping of columns. A table stays as it is."""
    if _is_table(given):
        return given
    if isinstance(given, Mapping):
        return _frame(given)
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(
            "curves must be a table, or a pair: the times, and the signals [curve, time]"
        )
    times, unit = _numbers("the times", given[0])
    signals = np.atleast_2d(_numbers("the signals", getattr(given[1], "values", given[1]))[0])
    if times.ndim == 1 and signals.ndim == 2 and signals.shape[1] != times.size:
        signals = signals.T
    if times.ndim != 1 or signals.shape[1:] != times.shape:
        raise InputError(f"the signals must be [curve, time], for {times.size:,} times")
    count = len(signals)
    names = np.repeat(np.arange(count) + 1, times.size)
    return pd.DataFrame(
        {f"time{unit}": np.tile(times, count), "signal": signals.ravel(), "curve": names}
    )
