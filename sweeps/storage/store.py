"""A sweep's Zarr store: creating it safely, and reading and writing its blocks.

No step needs a lock. Whoever creates a store writes the same bytes, the root first. A block's
status is written after its data, and the root names a derived group only once that is whole.
"""

import json
import math
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.core.array import AsyncArray
from zarr.storage import StorePath

from escape_core.numerics.arrays import Array
from sweeps.grid.plan import Plan
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES
from sweeps.reading.errors import DamageError, InputError, StoreError
from sweeps.reading.unit_names import conversion
from sweeps.storage import layout
from sweeps.storage.checkpoints import Checkpoints
from sweeps.storage.definition import read_root, stored_sweep
from sweeps.storage.layout import CASE_PROBLEM, DERIVED, REASON, ROOT, SEARCHES
from sweeps.storage.location import PARTIAL, Address, Location
from sweeps.storage.outdated import (
    CORRECTED_IN,
    may_be_outdated,
    outdated_reasons,
    outdated_warnings,
    reason_nearby,
)
from sweeps.storage.results import Results, Status, number_names
from sweeps.storage.variables import Group, coordinate

if TYPE_CHECKING:
    import xarray as xr


def _different_sweep(location: Location) -> InputError:
    return InputError(
        f"{location.name} holds a different sweep, and was left as it is. "
        "Replace it with --overwrite, or name a new store; `escape run` can then add "
        f"`--reuse {location.name}` to copy the shared points. To finish it with the inputs that "
        f"it was made with, run `escape run {location.name} -o {location.name}`."
    )


def _has_root(location: Location) -> bool:
    """Whether a store has been begun there. A folder with other files is refused."""
    occupied = bool(location.entries())
    # The root may appear between the two looks, so it is looked for last.
    has_root = read_root(location) is not None
    if occupied and not has_root:
        raise InputError(
            f"{location.name} is not empty and is not an escape-sweeps store. "
            "It was left as it is: name a new folder."
        )
    return has_root


def _array(location: Location, name: str, nodes: layout.Nodes) -> "zarr.Array[Any]":
    # Only the reasons may skip a chunk, so that a missing one elsewhere means damage.
    config: Any = {"write_empty_chunks": name != REASON}
    metadata: Any = nodes[name].copy()
    return zarr.Array(AsyncArray(metadata, StorePath(location.zarr, name), config))


class Store:
    def __init__(self, location: Location, sweep: Sweep | None = None) -> None:
        root = read_root(location)
        if root is None:
            raise InputError(f"{location.name} is not an escape-sweeps store")
        self.location = location
        self.checkpoints = Checkpoints(location)
        self.attrs: dict[str, Any] = root["attributes"]
        # A copy that xarray or Zarr has rewritten may lack what the blocks are found by.
        self.nodes: dict[str, Any] = (root.get("consolidated_metadata") or {}).get("metadata", {})
        if "status" not in self.nodes:
            raise InputError(f"{location.name} has been rewritten by another tool")
        self._arrays: dict[str, zarr.Array[Any]] = {}
        if sweep is not None:
            if sweep.fingerprint != self.attrs["fingerprint"]:
                sweep = self._in_stored_words(sweep)
            if sweep.fingerprint != self.attrs["fingerprint"]:
                raise _different_sweep(location)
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
    def check_place(cls, address: Address, sweep: Sweep) -> None:
        """Refuse an address that holds anything but this sweep's store."""
        location = Location(address, writable=True)
        if "://" not in location.url and not Path(location.url).exists():
            return  # looking into it would make the folder
        if _has_root(location):
            cls(location, sweep)

    @classmethod
    def create(cls, address: Address, sweep: Sweep, workflow: str = "") -> "Store":
        """Open the store of this sweep, making it, or what is missing of it, first."""
        location = Location(address, writable=True)
        if not _has_root(location):
            nodes = layout.sweep_nodes(sweep, Plan.of(sweep))
            location.write(
                ROOT, layout.root_file(layout.provenance(sweep, workflow), nodes), replace=False
            )
        store = cls(location, sweep)
        if sweep.has_one_scale:
            store._keep_own_scales()
        store.restore_definition()
        return store

    def _in_stored_words(self, sweep: Sweep) -> Sweep:
        """The fingerprint covers why a row of the cases is unusable, which a release may reword."""
        if not sweep.cases or CASE_PROBLEM not in self.nodes:
            return sweep
        stored = self.whole(CASE_PROBLEM)
        if not np.array_equal(stored == "", sweep.cases.problems == ""):
            return sweep
        reworded = sweep.part({})
        reworded.cases = replace(sweep.cases, problems=stored)
        return reworded

    def _keep_own_scales(self) -> None:
        """5000 nm has the fingerprint of 5 µm, and so has any length with the same time scale."""
        try:
            stored = Store(self.location).sweep
        except DamageError:
            units = json.loads(self.attrs["sweep"]).get("typed", {})
            if any(conversion(self.sweep.scaling.typed[n], units[n]) != 1 for n in units):
                raise
            return
        for name in SCALES:
            factor = conversion(self.sweep.scaling.typed[name], stored.scaling.typed[name]) or 0
            if not math.isclose(self.sweep.axes[name] * float(factor), stored.axes[name]):
                raise _different_sweep(self.location)
        self.sweep = stored

    def copy_in_memory(self) -> "Store":
        memory = Location(None, writable=True)
        for key, data in self.location.contents().items():
            memory.write(key, data)
        return Store(memory)

    def restore_definition(self) -> None:
        """Write what is missing or damaged of the axes and the metadata. The root is the guide."""
        paths = [path for path in self.nodes if path.partition("/")[0] not in DERIVED]
        for name, each in layout.whole_variables(self.sweep).items():
            if name in paths:  # version 1 lacks the length and the diffusivity
                self._restore_array(name, each.values)
        for path in paths:
            if not self.metadata_is_sound(path):
                self.location.write(f"{path}/{ROOT}", layout.node_file(self.nodes[path]))

    def _restore_array(self, name: str, values: Array) -> None:
        with suppress(DamageError):
            if np.array_equal(self.whole(name), values, equal_nan=values.dtype.kind == "f"):
                return
        self._write(name, ..., values)

    def metadata_is_sound(self, path: str) -> bool:
        """Whether a node's own file agrees with the copy at the root."""
        try:
            written = json.loads(self.location.read(f"{path}/{ROOT}") or b"")
        except ValueError:
            return False
        unshared = {"consolidated_metadata": None}
        return isinstance(written, dict) and written | unshared == self.nodes[path] | unshared

    @cached_property
    def sweep(self) -> Sweep:
        return stored_sweep(self.attrs, self.whole, self.location.name)

    def array(self, name: str) -> "zarr.Array[Any]":
        if name not in self._arrays:
            self._arrays[name] = _array(self.location, name, self.nodes)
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

    def results(self) -> Results:
        """Of all points at once. Those of a damaged block are pending."""
        whole = Results.pending(self.sweep)
        for block in range(len(self.plan)):
            with suppress(DamageError):
                if (results := self.read(block)) is not None:
                    whole.put((*self.plan.region(block).values(), ...), results)
        return whole

    def _write(self, name: str, region: Any, values: Array) -> None:
        with self.location.reporting():
            try:
                self.array(name)[region] = values
            except FileNotFoundError:  # a run that has just finished swept up the partial file
                self.array(name)[region] = values

    def write(self, block: int, results: Results) -> None:
        parts = {**results.numbers, REASON: results.reason, "status": results.status}
        for name, values in parts.items():
            if name == REASON and not np.any(results.status > Status.OK):
                self.location.remove(self.key(name, block))
            else:
                self._write(name, (*self.plan.region(block).values(), ...), values)

    def discard(self, block: int) -> None:
        """Make a block pending."""
        for name in ("status", REASON, *number_names(self.sweep)):
            self.location.remove(self.key(name, block))

    def survey(self, block: int, files: Container[str]) -> Counter[Status]:
        """A block's sets by status. Without all its files, or a sound status, it is pending."""
        pending = Counter({Status.PENDING: self.plan.set_count(block)})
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
        files = set(self.location.keys())
        total = Counter[Status]()
        for block in range(len(self.plan)) if blocks is None else blocks:
            total += self.survey(block, files)
        return total

    def has_only_ranges(self) -> bool:
        """Whether it holds a search, for which its points are all invalid ends of ranges."""
        if not any(self.group_attrs(name) for name in SEARCHES):
            return False
        files = set(self.location.keys())
        surveys = (self.survey(block, files) for block in range(len(self.plan)))
        return all((+each).keys() == {Status.INVALID} for each in surveys)

    def outdated_in(self, block: int) -> Array:
        """For each parameter set of a block, flat: why a value there cannot be trusted, or ""."""
        part = self.sweep.part(self.plan.region(block))
        return outdated_reasons(part, self.attrs["format_version"])

    def outdated(self) -> Counter[str]:
        """How many solved parameter sets have each such reason."""
        counts = Counter[str]()
        if not may_be_outdated(self.sweep, self.attrs["format_version"]):
            return counts
        for block in range(len(self.plan)):
            with suppress(DamageError):
                if (status := self.read_status(block)) is not None:
                    is_solved = np.isin(status.ravel(), (Status.OK, Status.UNCONVERGED))
                    counts.update(filter(None, self.outdated_in(block)[is_solved].tolist()))
        return counts

    def outdated_notes(self) -> list[str]:
        """What an earlier release may have got wrong. It names no path, so exports can hold it."""
        version = self.attrs["format_version"]
        has_derived = any(self.group_attrs(name) is not None for name in DERIVED)
        is_suspect = has_derived and version < CORRECTED_IN and may_be_outdated(self.sweep, version)
        of_derived = reason_nearby(self.sweep) if is_suspect else ""
        return list(outdated_warnings(self.outdated(), of_derived))

    def warnings(self) -> list[str]:
        name = self.location.name
        remedy = f"To put that right: `escape run {name} -o NEW.zarr --reuse {name}`."
        return [*notes, remedy] if (notes := self.outdated_notes()) else []

    def sweep_up(self) -> None:
        """Remove the half-written files that killed writers left."""
        for key in self.location.keys():  # noqa: SIM118
            if key.endswith(PARTIAL):
                self.location.remove(key)

    def group_attrs(self, name: str) -> dict[str, Any] | None:
        attrs: dict[str, Any] | None = self.nodes.get(name, {}).get("attributes")
        return attrs

    def reload(self) -> None:
        """Take in the groups that another run has written since."""
        now = Store(self.location)
        if now.attrs["fingerprint"] != self.attrs["fingerprint"]:
            raise StoreError(f"another run has replaced {self.location.name}.")
        self.attrs, self.nodes = now.attrs, now.nodes
        self._arrays.clear()

    def write_workflow(self, text: str) -> None:
        self.reload()
        if text != self.attrs["workflow"]:
            self.attrs["workflow"] = text
            self.location.write(ROOT, layout.root_file(self.attrs, self.nodes))

    def write_group(self, name: str, group: Group | None) -> None:
        """Replace a group of derived results, or remove it."""
        self.reload()
        others = {path: node for path, node in self.nodes.items() if path.partition("/")[0] != name}
        nodes = {} if group is None else layout.group_nodes(name, group)
        if group is not None:
            self.attrs["format_version"] = max(self.attrs["format_version"], group.version)
        draft = Location(None, writable=True)
        draft.write(ROOT, root := layout.root_file(self.attrs, others | nodes))
        for member, each in {**group.coordinates, **group.variables}.items() if group else ():
            _array(draft, f"{name}/{member}", nodes)[...] = each.values
        # The group's own file comes last, for readers that ignore the root.
        files = {key: data for key, data in draft.contents().items() if key != ROOT}
        files |= {f"{path}/{ROOT}": layout.node_file(node) for path, node in nodes.items()}
        held = (key for key in self.location.keys(f"{name}/") if not key.endswith(PARTIAL))
        if any(self.location.read(key) != files.get(key) for key in held):
            self.location.write(ROOT, layout.root_file(self.attrs, others))
            self.location.remove(name)
        for key, data in (files | {ROOT: root}).items():
            if self.location.read(key) != data:
                self.location.write(key, data)
        self.nodes = json.loads(root)["consolidated_metadata"]["metadata"]
        self._arrays.clear()

    def dataset(self, group: str | None = None) -> "xr.Dataset":
        """Opened lazily."""
        import xarray as xr

        dataset: xr.Dataset = xr.open_zarr(self.location.zarr, group=group, zarr_format=3)
        # Much of xarray, such as idxmin, fails on NumPy's StringDType.
        texts = {n: c.astype(object) for n, c in dataset.coords.items() if c.dtype.kind == "T"}
        scales = (
            name for name in SCALES if name in self.sweep.axes and name not in dataset.variables
        )
        lacking = {
            name: tuple(vars(coordinate(self.sweep, name)).values()) for name in scales
        }  # in version 1
        return dataset.assign_coords(
            {name: each.variable for name, each in texts.items()} | lacking
        )
