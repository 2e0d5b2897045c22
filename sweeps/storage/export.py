"""One file to share: a zipped store, NetCDF or tidy CSV, written a block at a time."""

import math
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweeps.grid.errors import InputError, StoreError
from sweeps.storage.block import Results, Status, number_names
from sweeps.storage.layout import REASON
from sweeps.storage.location import PARTIAL, Address, resolve
from sweeps.storage.store import DamageError, Store
from sweeps.storage.verify import verify

_CSV_ROWS = 2**16


def _blocks(store: Store) -> Iterator[tuple[dict[str, slice], Results]]:
    for block in range(len(store.plan)):
        region = store.plan.region(block)
        yield region, store.read(block) or Results.pending(store.sweep.part(region))


def _zip(store: Store, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:  # the chunks are compressed already
        for key in sorted(store.location.keys()):
            if not key.endswith(PARTIAL) and (data := store.location.read(key)) is not None:
                archive.writestr(zipfile.ZipInfo(key), data)


def _netcdf_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {k: np.array(v, np.int8) if k == "flag_values" else v for k, v in attrs.items()}


def _netcdf(store: Store, path: Path) -> None:
    import h5netcdf
    import h5py

    by_block = {*number_names(store.sweep), "status", REASON}

    def stored(values: Any) -> Any:
        return values.astype(object) if values.dtype.kind == "T" else values

    with h5netcdf.File(path, "w") as file:
        file.attrs.update(_netcdf_attrs(store.attrs))
        for name, node in store.nodes.items():
            if node["node_type"] == "group":
                file.create_group(name).attrs.update(_netcdf_attrs(node.get("attributes", {})))
        arrays = {name: node for name, node in store.nodes.items() if node["node_type"] == "array"}
        for name, node in arrays.items():
            group = file[name.split("/")[0]] if "/" in name else file
            dims, dtype = tuple(node.get("dimension_names") or ()), store.array(name).dtype
            for dim, size in zip(dims, node["shape"], strict=True):
                if dim not in group.dimensions:
                    group.dimensions[dim] = size
            variable = group.create_variable(
                name.split("/")[-1], dims, h5py.string_dtype() if dtype.kind == "T" else dtype
            )
            variable.attrs.update(_netcdf_attrs(node["attributes"]))
            if name not in by_block:
                variable[...] = stored(store.whole(name))
        for region, results in _blocks(store):
            parts = {**results.numbers, "status": results.status, REASON: results.reason}
            for name, values in parts.items():
                file[name][(*region.values(), ...)] = stored(values)


def _csv(store: Store, path: Path) -> None:
    """One row for each combination of all axes; a quantity repeats along those it lacks."""
    import pandas as pd

    meanings = np.array([status.name.lower() for status in Status])
    with path.open("w", encoding="utf-8", newline="") as file:
        for region, results in _blocks(store):
            part = store.sweep.part(region)
            total = math.prod(part.sizes.values())
            for first in range(0, total, _CSV_ROWS):
                rows = np.arange(first, min(first + _CSV_ROWS, total))
                indices = np.unravel_index(rows, (1, *part.sizes.values()))[1:]
                along = dict(zip(part.sizes, indices, strict=True))
                cell = tuple(along[dim] for dim in part.cell_dims)
                columns = {axis: values[along.get(axis, ())] for axis, values in part.grid.items()}
                for name, quantity in number_names(part).items():
                    columns[name] = results.numbers[name][
                        tuple(along[d] for d in part.dims(quantity))
                    ]
                columns["status"] = meanings[results.status[cell]]
                columns["reason"] = results.reason.astype(object)[cell]
                frame = pd.DataFrame(columns, index=rows)
                frame.to_csv(file, header=not file.tell(), index=False, lineterminator="\n")


_WRITERS: dict[str, Callable[[Store, Path], None]] = {".zip": _zip, ".nc": _netcdf, ".csv": _csv}


def export(store: Store, target: Address, *, overwrite: bool = False) -> None:
    """Write ``target`` whole or not at all. A damaged store is refused."""
    place = resolve(target)
    path = Path(place)
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None or "://" in place:
        raise InputError(f"{target} must be a local file ending in .zarr.zip, .nc or .csv")
    if f"{place}/".startswith(f"{store.location.url}/"):
        raise InputError(f"{target} is part of the store itself: name a path outside it")
    if path.is_dir() or (path.exists() and not overwrite):
        raise InputError(f"{target} exists: name a new file, or add --overwrite")
    if damage := verify(store, in_progress=True).damage:
        raise DamageError(f"{damage[0]} Nothing was exported: see `escape verify --repair`.")
    draft = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            writer(store, draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(f"cannot write {target}: {error.strerror or error}") from error
