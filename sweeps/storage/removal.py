"""Removing a store, and nothing that is not part of one."""

import re
from collections.abc import Collection

from sweeps.reading.errors import InputError
from sweeps.storage.checkpoints import FOLDER
from sweeps.storage.definition import read_root
from sweeps.storage.layout import DERIVED, ROOT
from sweeps.storage.location import PARTIAL, Address, Location

_OF_AN_ARRAY = re.compile(rf"(.+?)/(?:{re.escape(ROOT)}|c(?:/\d+)*)")
_OF_A_FILE_MANAGER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")


def _is_ours(key: str, nodes: Collection[str]) -> bool:
    name = key.rpartition("/")[2]
    if key == ROOT or name.endswith(PARTIAL) or _OF_A_FILE_MANAGER.fullmatch(name):
        return True
    if key.startswith(f"{FOLDER}/") and name.endswith(".npz"):
        return True
    array = _OF_AN_ARRAY.fullmatch(key)
    # The root does not name a derived group until that is whole.
    return array is not None and (array[1] in nodes or key.partition("/")[0] in DERIVED)


def remove_store(address: Address) -> None:
    """Leave its folder empty. If there is no store, nothing is touched."""
    location = Location(address, writable=True)
    root = read_root(location)
    if root is None:
        return
    nodes = (root.get("consolidated_metadata") or {}).get("metadata", {})
    keys = location.keys()
    if foreign := sorted(key for key in keys if not _is_ours(key, nodes)):
        raise InputError(
            f"{location.name} also holds {foreign[0]}, which is not part of the store. "
            "Nothing was removed: move that out, or name a new store."
        )
    # The status goes first and the root last, so that a run which is stopped leaves a store
    # whose points are pending.
    for key in sorted(keys, key=lambda key: not key.startswith("status/")):
        if key != ROOT:
            location.remove(key)
    for folder in set(location.entries()) - {ROOT}:
        location.remove(folder)
    location.remove(ROOT)
