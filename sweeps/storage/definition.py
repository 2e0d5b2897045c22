"""Reading back what defines a store: its root, and the sweep that it holds."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, read_axis
from sweeps.grid.cases import Cases
from sweeps.grid.data_axes import DATA_AXES
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import DamageError, InputError
from sweeps.reading.named_data import NamedData
from sweeps.storage.layout import CASE_PROBLEM, FORMAT_VERSION, ROOT, is_in_version_2
from sweeps.storage.location import Location

Read = Callable[[str], Array]  # a whole array, by its path
_ADVICE = "Run the sweep's own `escape run FILE` again to restore that."


def read_root(location: Location) -> dict[str, Any] | None:
    """The root's metadata; None if there is none. Anything that is not ours is refused."""
    data = location.read(ROOT)
    if data is None:
        return None
    try:
        root: dict[str, Any] = json.loads(data)
        ours = root["attributes"]["format"] == "escape-sweeps"
        format_version = root["attributes"]["format_version"]
        newer = format_version > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(
            f"{location.name} is not an escape-sweeps store, or its {ROOT} is damaged. "
            "It was left as it is."
        )
    if newer:
        raise InputError(
            f"{location.name} has format version {format_version}, and this release reads "
            "up to version "
            f"{FORMAT_VERSION}: upgrade escape-sweeps"
        )
    return root


def _axis(values: Array) -> Any:
    values.flags.writeable = False  # so that the sweep need not copy it
    return values if values.dtype.kind in "fi" else values.tolist()


def _cases(definition: Mapping[str, Any], read: Read) -> Cases | None:
    if not (headers := definition.get("cases")):
        return None
    numeric = headers.keys() - DATA_AXES.keys()  # a data axis's unit is that of its data
    units = {name: unit for name, unit in definition["typed"].items() if name in numeric}
    axes = definition.get("case_axes") or [n for n in headers if n in AXES and is_in_version_2(n)]
    columns = {name: read(name) for name in headers}
    return Cases(columns, headers, units, read(CASE_PROBLEM), frozenset(axes))


def _data(name: str, definition: Mapping[str, Any], read: Read, names: Any) -> NamedData[Any]:
    axis = DATA_AXES[name]
    data = axis.from_columns(lambda key: read(f"{axis.group}/{key}"), definition)
    return replace(data, is_single=isinstance(names, str))


def stored_sweep(attrs: Mapping[str, Any], read: Read, store_name: str) -> Sweep:
    definition = json.loads(attrs["sweep"])
    try:
        grid = {name: _axis(read(name)) for name in definition["axes"]}
        if "geometry" in grid:  # a user's own shape, if it is not registered, explains its axes
            read_axis("geometry", grid["geometry"])
        cases = _cases(definition, read)
        axes = {*grid, *(cases.axes if cases else ())}
        data = {n: _data(n, definition, read, grid.get(n)) for n in DATA_AXES if n in axes}
    except DamageError as error:
        raise DamageError(f"{error} {_ADVICE}") from None
    sweep = Sweep.defined_by(definition, grid, cases, attrs["title"], data)
    if sweep.fingerprint != attrs["fingerprint"]:
        raise DamageError(f"the axes of {store_name} have been changed. {_ADVICE}")
    return sweep
