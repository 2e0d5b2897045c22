"""Python's own numbers with units: quantities, durations and labelled arrays.

NumPy turns each into bare numbers without a word, so the unit is taken off here first.
"""

import datetime
from typing import Any

import numpy as np

from sweeps.reading.errors import InputError
from sweeps.reading.unit_names import conversion

_BARE = ("", "1", "rad", "dimensionless")


def _seconds(key: str, durations: Any) -> Any:
    if isinstance(durations, datetime.timedelta):
        return durations / datetime.timedelta(seconds=1)
    array = np.asarray(durations)
    if np.datetime_data(array.dtype)[0] in ("generic", "Y", "M"):
        raise InputError(f"{key} must be a duration of a fixed length, not {durations!r:.60}")
    return array / np.timedelta64(1, "s")


def _from_pint(quantity: Any) -> tuple[Any, str]:
    symbols = format(quantity.units, "~C")
    names = format(quantity.units, "C")
    if quantity.dimensionless and "pixel" not in names:  # degrees too
        return quantity.to_base_units().magnitude, ""
    # Symbols are read in lower case, where Mm would become mm.
    if symbols == symbols.lower() or conversion(symbols, names) == 1:
        return quantity.magnitude, symbols.replace("**", "^")
    return quantity.magnitude, names.replace("**", "^")


def split_object(key: str, given: Any) -> tuple[Any, str]:
    """The numbers and the unit. Anything else comes back as it is, with no unit."""
    if isinstance(given, str | float | int | list | tuple) and not hasattr(given, "units"):
        return given, ""
    kind = getattr(getattr(given, "dtype", None), "kind", "")
    if isinstance(given, datetime.timedelta) or kind == "m":
        return _seconds(key, given), "s"
    if kind == "M":
        raise InputError(f"{key} must be numbers, not dates")
    if hasattr(given, "magnitude"):
        return _from_pint(given)
    if hasattr(given, "dims") and hasattr(given.data, "magnitude"):
        return _from_pint(given.data)
    # xarray keeps the unit as an attribute, and Astropy and unyt on a subclass of the array.
    unit = str(getattr(given, "units", "") or getattr(given, "unit", ""))
    if unit in _BARE:
        return given, ""
    numbers = np.asarray(given)[()]
    if unit in ("°", "deg", "degree", "degrees"):
        return np.radians(numbers), ""
    return numbers, unit
