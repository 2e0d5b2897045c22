"""Finished work that no array of the store holds yet. It is removed once one does.

A checkpoint is a few named arrays in one file, which is written whole or not at all. Its name is
a digest of what was computed, so any number of writers can only agree.
"""

import hashlib
import io
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.reading.errors import StoreError
from sweeps.reading.tables import TEXT
from sweeps.storage.location import Location

FOLDER = "checkpoints"
_ENDING = ".npz"
_VERSION = 1  # of what checkpoints hold. Raising it makes runs compute their work again.

Columns = dict[str, Array]


def _feed(digest: "hashlib._Hash", item: object) -> None:
    if isinstance(item, Mapping):
        item = sorted(item.items(), key=lambda pair: pair[0])
    if isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
        digest.update(repr(item.shape).encode() + np.ascontiguousarray(item, "<f8").tobytes())
    elif isinstance(item, np.ndarray):
        _feed(digest, item.tolist())
    elif isinstance(item, list | tuple):
        digest.update(b"[")
        for each in item:
            _feed(digest, each)
        digest.update(b"]")
    else:
        digest.update(repr(getattr(item, "digest", item)).encode() + b",")


def digest_of(*items: object) -> str:
    """Of arrays, numbers, text, data with a `digest`, and lists and mappings of them."""
    _feed(digest := hashlib.sha256(), (_VERSION, *items))
    return digest.hexdigest()[:24]


@dataclass(frozen=True)
class Checkpoints:
    """Those of one store. A key begins with the name of its pass, and a hyphen."""

    location: Location

    def path(self, key: str) -> str:
        return f"{FOLDER}/{key}{_ENDING}"

    def keys(self, name: str = "") -> list[str]:
        """Of one pass, or of all."""
        paths = (path for path in self.location.keys(f"{FOLDER}/") if path.endswith(_ENDING))
        keys = (path.removeprefix(f"{FOLDER}/").removesuffix(_ENDING) for path in paths)
        return [key for key in keys if key.startswith(f"{name}-" if name else "")]

    def read(self, key: str) -> Columns | None:
        """None if it is missing, or fails its checksums."""
        if (data := self.location.read(self.path(key))) is None:
            return None
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as file:
                columns = dict(file)
        except Exception:
            return None
        return {n: x.astype(TEXT) if x.dtype.kind == "U" else x for n, x in columns.items()}

    def write(self, key: str, columns: Columns) -> None:
        plain = {n: np.array(x.tolist(), str) if x.dtype == TEXT else x for n, x in columns.items()}
        np.savez(buffer := io.BytesIO(), allow_pickle=False, **plain)
        self.location.write(self.path(key), buffer.getvalue())

    def remove(self, key: str) -> None:
        self.location.remove(self.path(key))

    def clear(self, name: str) -> None:
        """Remove those of one pass, and the folder if that leaves none."""
        for key in self.keys(name):
            self.remove(key)
        if FOLDER in self.location.entries() and not self.keys():
            with suppress(StoreError):  # another run may be writing there
                self.location.remove(FOLDER)
