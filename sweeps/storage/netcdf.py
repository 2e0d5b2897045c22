"""A store as one NetCDF-4 file that the C library reads.

It claims no CF conventions: those allow neither text coordinates nor units as people type them.
"""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweeps.storage.layout import REASON
from sweeps.storage.results import number_names
from sweeps.storage.store import Store


class _Forgiving(io.FileIO):
    """A file whose writes never fail, since HDF5 crashes on closing one that did.

    What could not be written is kept in memory until the caller has seen ``failure``.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start = self.tell()
        whole = bytes(data)
        try:
            while self.failure is None and self.tell() < start + len(whole):
                super().write(whole[self.tell() - start :])
        except OSError as error:
            self.failure = error
        if self.failure is not None:
            self._unwritten.append((start, whole))
            self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        view = memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        for at, data in self._unwritten:
            low = max(at, start)
            high = min(at + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - at : high - at]
                count = max(count, high - start)
        return count

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure


def _without_nul(text: str) -> str:
    return text.replace("\0", "\ufffd")


def _characters(text: str) -> Any:
    """Of fixed length, to become NC_CHAR: `nc_get_att_text` rejects NC_STRING."""
    import h5py

    data = _without_nul(text).encode(errors="replace")
    return np.array(data, h5py.string_dtype("utf-8", max(len(data), 1)))


def _attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    plain = {k: np.array(v, np.int8) if k == "flag_values" else v for k, v in attrs.items()}
    return {k: _characters(v) if isinstance(v, str) else v for k, v in plain.items()}


def _stored(values: Any) -> Any:
    if values.dtype.kind != "T":
        return values
    return np.array([_without_nul(each) for each in values.flat], object).reshape(values.shape)


def _define(file: Any, store: Store, name: str, node: Mapping[str, Any]) -> Any:
    import h5py

    folder, _, own_name = name.rpartition("/")
    group = file[folder] if folder else file
    dtype = store.array(name).dtype
    dims = tuple(node.get("dimension_names") or ())
    for dim, size in zip(dims, node["shape"], strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = size
    options: dict[str, Any] = {}
    if dims and dtype.kind != "T":
        chunks = tuple(node["chunk_grid"]["configuration"]["chunk_shape"])
        options = {"chunks": chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True}
    if dtype.kind == "f" and own_name not in store.sweep.grid:  # not for coordinates
        options["fillvalue"] = np.nan
    variable = group.create_variable(
        own_name, dims, h5py.string_dtype() if dtype.kind == "T" else dtype, **options
    )
    variable.attrs.update(_attrs(node["attributes"]))
    return variable


def write_netcdf(store: Store, path: Path, progress: Any = None) -> None:
    import h5netcdf

    if progress is not None:
        progress.reset(len(store.plan))
    by_block = {*number_names(store.sweep), "status", REASON}
    with _Forgiving(path) as target:
        with h5netcdf.File(target, "w") as file:
            file.attrs.update(_attrs(store.attrs))
            for name, node in store.nodes.items():
                if node["node_type"] == "group":
                    file.create_group(name).attrs.update(_attrs(node.get("attributes", {})))
            for name, node in store.nodes.items():
                if node["node_type"] == "array":
                    variable = _define(file, store, name, node)
                    if name not in by_block:
                        variable[...] = _stored(store.whole(name))
            for region, results in store.blocks():
                parts = {**results.numbers, "status": results.status}
                if np.any(results.reason != ""):
                    parts[REASON] = results.reason
                for name, values in parts.items():
                    file[name][(*region.values(), ...)] = _stored(values)
                target.check()
                if progress is not None:
                    progress.update()
        target.check()
