"""A sweep's Zarr store: creating it safely, and reading and writing its blocks.

No step needs a lock. Whoever creates a store writes the same bytes, the root first. A block's
status is written after its data, and the root names the optimum only once that is whole.
"""

import json
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.core.array import AsyncArray
from zarr.storage import StorePath

from escape_core.numerics.error_control import Array
from sweeps.grid.errors import InputError, StoreError
from sweeps.grid.plan import Plan
from sweeps.grid.sweep import Sweep
from sweeps.storage.block import Results, Status, number_names
from sweeps.storage.layout import FORMAT_VERSION, OPTIMUM, REASON, ROOT, Group, provenance, skeleton
from sweeps.storage.location import PARTIAL, Address, Location

if TYPE_CHECKING:
    import xarray as xr


class DamageError(StoreError):
    """A file of the store is missing, or fails its checksum."""


def _root(location: Location) -> dict[str, Any] | None:
    """The root's metadata; None if there is none. Anything that is not ours is refused."""
    data = location.read(ROOT)
    if data is None:
        return None
    try:
        root: dict[str, Any] = json.loads(data)
        ours = root["attributes"]["format"] == "escape-sweeps"
        found = root["attributes"]["format_version"]
        newer = found > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(
            f"{location.name} is not an escape-sweeps store, or its {ROOT} is damaged. "
            "It was left as it is."
        )
    if newer:
        raise InputError(
            f"{location.name} has format version {found}, and this release reads up to version "
            f"{FORMAT_VERSION}: upgrade escape-sweeps"
        )
    return root


class Store:
    def __init__(self, location: Location, sweep: Sweep | None = None) -> None:
        root = _root(location)
        if root is None:
            raise InputError(f"{location.name} is not an escape-sweeps store")
        self.location = location
        self.attrs: dict[str, Any] = root["attributes"]
        # A copy that xarray or Zarr has rewritten may lack what the blocks are found by.
        self.nodes: dict[str, Any] = (root.get("consolidated_metadata") or {}).get("metadata", {})
        if "status" not in self.nodes:
            raise InputError(f"{location.name} has been rewritten by another tool")
        self._arrays: dict[str, zarr.Array[Any]] = {}
        if sweep is not None:
            if sweep.fingerprint != self.attrs["fingerprint"]:
                raise InputError(
                    f"{location.name} holds a different sweep, and was left as it is. "
                    f"Name a new store, and add `--reuse {location.name}` to copy the shared cells."
                )
            self.sweep = sweep
        status = self.nodes["status"]
        dims = status.get("dimension_names") or ()
        chunks = status["chunk_grid"]["configuration"]["chunk_shape"]
        self.plan = Plan(
            *(dict(zip(dims, part, strict=True)) for part in (status["shape"], chunks))
        )

    @classmethod
    def open(cls, address: Address, *, writable: bool = False) -> "Store":
        store = cls(Location(address, writable=False))
        return cls(Location(address, writable=True)) if writable else store

    @classmethod
    def create(cls, address: Address | None, sweep: Sweep, workflow: str = "") -> "Store":
        """Open the store of this sweep, making it, or what is missing of it, first."""
        location = Location(address, writable=True)
        # The root may appear between the two looks, so it is looked for last.
        occupied = bool(location.entries())
        files = None
        if _root(location) is None:
            if occupied:
                raise InputError(
                    f"{location.name} is not empty and is not an escape-sweeps store. "
                    "It was left as it is: name a new folder."
                )
            files = skeleton(sweep, Plan.of(sweep), provenance(sweep, workflow))
            location.write(ROOT, files[ROOT], replace=False)
        store = cls(location, sweep)
        if files is None or files[ROOT] != location.read(ROOT):
            files = skeleton(sweep, store.plan, store.attrs)
        store.restore({key: data for key, data in files.items() if key != ROOT})
        return store

    def copy_in_memory(self) -> "Store":
        memory = Location(None, writable=True)
        for key, data in self.location.contents().items():
            memory.write(key, data)
        return Store(memory)

    def restore(self, files: dict[str, bytes]) -> None:
        for key, data in files.items():
            if self.location.read(key) != data:
                self.location.write(key, data)

    @cached_property
    def sweep(self) -> Sweep:
        definition = json.loads(self.attrs["sweep"])
        advice = "Run the sweep's own `escape run FILE` again to restore that."
        try:
            grid = {name: self._axis(name) for name in definition["axes"]}
        except DamageError as error:
            raise DamageError(f"{error} {advice}") from None
        sweep = Sweep.defined_by(definition, grid, self.attrs["title"])
        if sweep.fingerprint != self.attrs["fingerprint"]:
            raise DamageError(f"the axes of {self.location.name} have been changed. {advice}")
        return sweep

    def _axis(self, name: str) -> Any:
        values = self.whole(name)
        values.flags.writeable = False  # so that the sweep need not copy it
        return values if values.dtype.kind == "f" else values.tolist()

    def array(self, name: str) -> "zarr.Array[Any]":
        if name not in self._arrays:
            # Only the reasons may skip a chunk, so that a missing one elsewhere means damage.
            config: Any = {"write_empty_chunks": name != REASON}
            path = StorePath(self.location.zarr, name)
            self._arrays[name] = zarr.Array(AsyncArray(self.nodes[name].copy(), path, config))
        return self._arrays[name]

    def key(self, name: str, block: int | None = None) -> str:
        """The file that holds a block of a variable, or a variable that has one chunk."""
        position = () if block is None else self.plan.position(block)
        position += (0,) * (len(self.nodes[name]["shape"]) - len(position))
        return "/".join([name, "c", *map(str, position)])

    def _read(self, name: str, block: int | None) -> Array:
        key = self.key(name, block)
        if name != REASON and not self.location.has(key):
            raise DamageError(f"{self.location.name}: {key} is missing.")
        region: Any = ... if block is None else (*self.plan.region(block).values(), ...)
        try:
            return np.asarray(self.array(name)[region], self.array(name).dtype)
        except OSError as error:
            raise StoreError(f"cannot read {self.location.name}: {error}") from error
        except Exception as error:
            raise DamageError(f"{self.location.name}: {key} fails its checksum.") from error

    def whole(self, name: str) -> Array:
        return self._read(name, None)

    def read_status(self, block: int) -> Array | None:
        """None if the block is pending."""
        return self._read("status", block) if self.location.has(self.key("status", block)) else None

    def read(self, block: int) -> Results | None:
        """A block, checked against its checksums; None if it is pending."""
        status = self.read_status(block)
        if status is None:
            return None
        reason = self._read(REASON, block)
        if np.any((status > Status.OK) & (reason == "")):
            raise DamageError(f"{self.location.name}: {self.key(REASON, block)} is missing.")
        numbers = {name: self._read(name, block) for name in number_names(self.sweep)}
        return Results(numbers, status, reason)

    def blocks(self) -> Iterator[tuple[dict[str, slice], Results]]:
        """Each block's region and results, pending or not."""
        for block in range(len(self.plan)):
            region = self.plan.region(block)
            yield region, self.read(block) or Results.pending(self.sweep.part(region))

    def write(self, block: int, results: Results) -> None:
        region: Any = (*self.plan.region(block).values(), ...)
        parts = {**results.numbers, REASON: results.reason, "status": results.status}
        with self.location.reporting():
            for name, values in parts.items():
                if name == REASON and not np.any(results.status > Status.OK):
                    self.location.remove(self.key(name, block))
                    continue
                try:
                    self.array(name)[region] = values
                except FileNotFoundError:  # a run that has just finished swept up the partial file
                    self.array(name)[region] = values

    def discard(self, block: int) -> None:
        """Make a block pending."""
        for name in ("status", REASON, *number_names(self.sweep)):
            self.location.remove(self.key(name, block))

    def survey(self, block: int, files: Container[str]) -> Counter[Status]:
        """A block's cells by status. Without all its files, or a sound status, it is pending."""
        pending = Counter({Status.PENDING: self.plan.cells(block)})
        if any(
            self.key(name, block) not in files for name in ("status", *number_names(self.sweep))
        ):
            return pending
        try:
            counts = np.bincount(self._read("status", block).ravel(), minlength=len(Status))
        except DamageError:
            return pending
        return +Counter(dict(zip(Status, map(int, counts), strict=True)))

    def tally(self, blocks: Iterable[int] | None = None) -> Counter[Status]:
        files, total = set(self.location.keys()), Counter[Status]()
        for block in range(len(self.plan)) if blocks is None else blocks:
            total += self.survey(block, files)
        return total

    def sweep_up(self) -> None:
        """Remove the half-written files that killed writers left."""
        for key in self.location.keys():  # noqa: SIM118
            if key.endswith(PARTIAL):
                self.location.remove(key)

    @property
    def optimum_attrs(self) -> dict[str, Any] | None:
        attrs: dict[str, Any] | None = self.nodes.get(OPTIMUM, {}).get("attributes")
        return attrs

    def write_optimum(self, optimum: Group | None) -> None:
        """Replace the group of derived results, or remove it."""
        files = skeleton(self.sweep, self.plan, self.attrs, optimum)
        root = files.pop(ROOT)
        stale = [
            key
            for key in self.location.keys(f"{OPTIMUM}/")
            if not key.endswith(PARTIAL) and self.location.read(key) != files.get(key)
        ]
        if stale:
            self.location.write(ROOT, skeleton(self.sweep, self.plan, self.attrs)[ROOT])
            self.location.remove(OPTIMUM)
        # The group's own file comes last, for readers that ignore the root.
        self.restore(dict(sorted(files.items(), key=lambda item: item[0] == f"{OPTIMUM}/{ROOT}")))
        self.restore({ROOT: root})
        self.nodes = json.loads(root)["consolidated_metadata"]["metadata"]
        self._arrays.clear()

    def dataset(self, group: str | None = None) -> "xr.Dataset":
        """Opened lazily."""
        import xarray as xr

        dataset: xr.Dataset = xr.open_zarr(self.location.zarr, group=group, zarr_format=3)
        # Much of xarray, such as idxmin, fails on NumPy's StringDType.
        texts = {n: c.astype(object) for n, c in dataset.coords.items() if c.dtype.kind == "T"}
        return dataset.assign_coords({name: each.variable for name, each in texts.items()})
