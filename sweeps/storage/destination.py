"""Where a run's results go: a store, and perhaps a file that is exported from it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError
from sweeps.storage.export import WRITERS, Writer, export
from sweeps.storage.layout import ROOT
from sweeps.storage.location import Address, resolve
from sweeps.storage.store import Store

_EXPORTS = (".xlsx", ".csv", ".nc", ".html")


@dataclass(frozen=True)
class Destination:
    store: Address
    file: Path | None
    writers: Mapping[str, Writer]

    @classmethod
    def of(
        cls, out: Address, sweep: Sweep, writers: Mapping[str, Writer] = WRITERS
    ) -> "Destination":
        """out.xlsx stands for the store out.zarr and its export, unless it is a folder."""
        place = resolve(out)
        path = Path(place)
        if "://" in place or path.suffix.lower() not in _EXPORTS or path.is_dir():
            return cls(out, None, writers)
        if path.suffix.lower() not in writers:
            raise InputError(f"{out}: write a store, and then use `escape export`")
        store = f"{os.fspath(out)[: -len(path.suffix)]}.zarr"
        if path.exists():
            table = sweep.cases.file if sweep.cases else None
            if table is not None and table.exists() and path.samefile(table):
                raise InputError(f"{out} is the table of cases: name another file")
            if not Path(resolve(store), ROOT).exists():
                raise InputError(f"{out} exists, and is not from a store {store}: name a new file")
        return cls(store, path, writers)

    def write_file(self, store: Store) -> None:
        if self.file is not None:
            export(store, self.file, overwrite=True, writers=self.writers)
