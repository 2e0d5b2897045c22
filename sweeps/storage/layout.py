"""The store's format: which arrays it has, with which chunks and attributes."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from escape_core.numerics.error_control import Array
from sweeps.grid.axes import AXES
from sweeps.grid.plan import Plan
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.sweep import Sweep
from sweeps.storage.block import Status, number_names
from sweeps.storage.location import Location

FORMAT_VERSION = 1
ROOT = "zarr.json"
OPTIMUM = "optimum"
# In a group of its own: beside the numbers, text would break xarray's where, min and merge.
REASON = "reasons/reason"
CITATION = (
    "J.-F. Rupprecht, O. Bénichou, D. S. Grebenkov and R. Voituriez, Exit time distribution in "
    "spherically symmetric two-dimensional domains, J. Stat. Phys., doi:10.1007/s10955-014-1116-6"
)
STATUS_ATTRS = {
    "long_name": "status of the cell",
    "units": "1",
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    values: Array
    attrs: Mapping[str, Any]


@dataclass(frozen=True)
class Group:
    """A small dataset of derived results. Variables named after an axis are coordinates."""

    variables: Mapping[str, Variable]
    attrs: Mapping[str, Any] = field(default_factory=dict)


def provenance(sweep: Sweep, workflow: str) -> dict[str, Any]:
    """The root's attributes. They are flat, as NetCDF needs, and name no user, host or path."""
    packages = ("escape-sweeps", "numpy", "scipy", "numba", "dask", "xarray", "zarr")
    return {
        "title": sweep.title,
        "format": "escape-sweeps",
        "format_version": FORMAT_VERSION,
        "workflow": workflow,
        "sweep": json.dumps(sweep.definition()),
        "fingerprint": sweep.fingerprint,
        "versions": json.dumps({name: version(name) for name in packages}),
        "citation": CITATION,
    }


def _units(sweep: Sweep, time_power: int, otherwise: str = "1") -> str:
    if not sweep.units or not time_power:
        return otherwise
    return sweep.units.time_name + (f"^{time_power}" if time_power != 1 else "")


def quantity_attrs(sweep: Sweep, name: str) -> dict[str, Any]:
    quantity = QUANTITIES[name]
    plain = sweep.heat.unit if sweep.heat and quantity.is_temperature else "1"
    return {"long_name": quantity.long_name, "units": _units(sweep, quantity.time_power, plain)}


def error_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {**attrs, "long_name": f"estimated absolute error of the {attrs['long_name']}"}


def coordinate(sweep: Sweep, name: str) -> Variable:
    axis, values = AXES[name], sweep.grid[name]
    attrs = {"long_name": axis.long_name, "units": _units(sweep, axis.time_power, axis.units)}
    return Variable((name,) * values.ndim, values, attrs)


def _create(
    group: zarr.Group,
    name: str,
    sizes: Mapping[str, int],
    chunks: Mapping[str, int],
    dtype: Any,
    attrs: Mapping[str, Any],
) -> "zarr.Array[Any]":
    kind = np.dtype(dtype).kind
    return group.create_array(
        name,
        shape=tuple(sizes.values()),
        chunks=tuple(chunks.get(dim, size) for dim, size in sizes.items()),
        dtype=str if kind in "UT" else dtype,
        fill_value={"f": np.nan, "i": 0}.get(kind, ""),
        compressors=(ZstdCodec(level=1), Crc32cCodec()),
        dimension_names=tuple(sizes),
        attributes=dict(attrs),
        config={"write_empty_chunks": True},
    )


def _fill(group: zarr.Group, variables: Mapping[str, Variable]) -> dict[str, str]:
    """Write whole variables, and return the attribute that marks the scalar coordinates."""
    scalars = " ".join(name for name, each in variables.items() if name in AXES and not each.dims)
    marker = {"coordinates": scalars} if scalars else {}
    for name, each in variables.items():
        sizes = dict(zip(each.dims, each.values.shape, strict=True))
        attrs = {**each.attrs, **({} if name in AXES else marker)}
        _create(group, name, sizes, {}, each.values.dtype, attrs)[...] = each.values
    return marker


def skeleton(
    sweep: Sweep, plan: Plan, attrs: Mapping[str, Any], optimum: Group | None = None
) -> dict[str, bytes]:
    """Every file of a store but the blocks' chunks. The same input gives the same bytes."""
    memory = Location(None, writable=True)
    root = zarr.create_group(memory.zarr, attributes=dict(attrs))
    marker = _fill(root, {name: coordinate(sweep, name) for name in sweep.grid})
    for name, quantity in number_names(sweep).items():
        own = quantity_attrs(sweep, quantity)
        own = own if name == quantity else error_attrs(own)
        sizes = {dim: sweep.sizes[dim] for dim in sweep.dims(quantity)}
        _create(root, name, sizes, plan.chunks, float, own | marker)
    _create(root, "status", plan.sizes, plan.chunks, np.int8, STATUS_ATTRS | marker)
    why = {"long_name": "why the cell is not ok", "units": "1"}
    _create(root, REASON, plan.sizes, plan.chunks, str, why)
    if optimum is not None:
        _fill(root.create_group(OPTIMUM, attributes=dict(optimum.attrs)), optimum.variables)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(memory.zarr)
    return memory.contents()
