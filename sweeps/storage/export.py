"""One file to share: a zipped store, NetCDF or tidy CSV, written a block at a time."""

import math
import stat
import uuid
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sweeps.grid.errors import InputError, StoreError
from sweeps.storage.block import Status, number_names
from sweeps.storage.location import PARTIAL, Address, resolve
from sweeps.storage.netcdf import write_netcdf
from sweeps.storage.store import DamageError, Store
from sweeps.storage.verify import verify

_CSV_ROWS = 2**16


def _zip(store: Store, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:  # the chunks are compressed already
        for key in sorted(store.location.keys()):
            if not key.endswith(PARTIAL) and (data := store.location.read(key)) is not None:
                member = zipfile.ZipInfo(key)
                member.external_attr = (stat.S_IFREG | 0o644) << 16
                archive.writestr(member, data)


def _csv(store: Store, path: Path) -> None:
    """One row for each combination of all axes; a quantity repeats along those it lacks."""
    import pandas as pd

    meanings = np.array([status.name.lower() for status in Status])
    with path.open("w", encoding="utf-8", newline="") as file:
        for region, results in store.blocks():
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


_WRITERS: dict[str, Callable[[Store, Path], None]] = {
    ".zip": _zip,
    ".nc": write_netcdf,
    ".csv": _csv,
}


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
