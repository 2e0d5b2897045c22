"""One file to share: a zipped store, NetCDF, tidy CSV or a workbook, written a block at a time."""

import stat
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sweeps.reading.errors import DamageError, InputError
from sweeps.storage.drafts import replacing
from sweeps.storage.location import PARTIAL, Address, resolve
from sweeps.storage.netcdf import write_netcdf
from sweeps.storage.store import Store
from sweeps.storage.tidy import write_csv
from sweeps.storage.verify import verify
from sweeps.storage.workbook import write_workbook

Writer = Callable[[Store, Path, Any], None]  # the last is a progress bar, or None


def _zip(store: Store, path: Path, progress: Any) -> None:
    keys = sorted(store.location.keys())
    if progress is not None:
        progress.reset(len(keys))
    with zipfile.ZipFile(path, "w") as archive:  # the chunks are compressed already
        for key in keys:
            if not key.endswith(PARTIAL) and (data := store.location.read(key)) is not None:
                member = zipfile.ZipInfo(key)
                member.external_attr = (stat.S_IFREG | 0o644) << 16
                archive.writestr(member, data)
            if progress is not None:
                progress.update()


WRITERS: dict[str, Writer] = {
    ".zip": _zip,
    ".nc": write_netcdf,
    ".csv": write_csv,
    ".xlsx": write_workbook,
}


def export(
    store: Store,
    target: Address,
    *,
    overwrite: bool = False,
    writers: Mapping[str, Writer] = WRITERS,
    progress: Any = None,
) -> None:
    """Write ``target`` whole or not at all. A damaged store is refused."""
    place = resolve(target)
    path = Path(place)
    writer = writers.get(path.suffix.lower())
    if writer is None or "://" in place:
        endings = " or ".join(", ".join(writers).replace(".zip", ".zarr.zip").rsplit(", ", 1))
        raise InputError(f"{target} must be a local file ending in {endings}")
    if f"{place}/".startswith(f"{store.location.url}/"):
        raise InputError(f"{target} is part of the store itself: name a path outside it")
    if path.is_dir() or (path.exists() and not overwrite):
        raise InputError(f"{target} exists: name a new file, or add --overwrite")
    if damage := verify(store, in_progress=True).damage:
        raise DamageError(f"{damage[0]} Nothing was exported: see `escape verify --repair`.")
    with replacing(path) as draft:
        writer(store, draft, progress)
