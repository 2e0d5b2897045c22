"""What runs on a worker. A task carries a few names, and writes its own chunks."""

import hashlib
import time
from collections import Counter
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from weakref import WeakValueDictionary

import escape_core
from escape_core.numerics.cache import CACHE
from sweeps.execution.solving import solve_block
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import DamageError, InputError, StoreError
from sweeps.storage.results import Results
from sweeps.storage.reuse import copy_matching
from sweeps.storage.store import Store


@cache
def release() -> str:
    """The version, with a digest of the code: two checkouts may share a version number."""
    digest = hashlib.sha256()
    for package in (Path(escape_core.__file__).parent, Path(__file__).parents[1]):
        for source in sorted(package.rglob("*.py")):
            digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('escape-sweeps')}+{digest.hexdigest()[:8]}"


@dataclass(frozen=True)
class Report:
    """What a task did. ``results`` travel back only when there is no store to write to."""

    block: int
    counts: Counter[str]
    solver_seconds: float
    seconds: float
    results: Results | None = None


@dataclass(frozen=True)
class Job:
    """One run, as its workers know it."""

    run: str  # keeps a worker from using what it cached of an earlier store at the same place
    release: str
    fingerprint: str
    url: str
    reuse_url: str | None

    def complaint(self) -> str | None:
        """Why this process cannot work on the job, if that is so."""
        if release() != self.release:
            return f"runs escape-sweeps {release()}, not {self.release}"
        try:
            if (
                self.url
                and _opened(self.run, self.url, True).attrs["fingerprint"] != self.fingerprint
            ):
                return "sees another sweep in the store's place"
            if self.reuse_url:
                _opened(self.run, self.reuse_url, False)
        except (InputError, StoreError) as error:
            return f"cannot see the store ({error})"
        return None

    def solve(self, block: int, part: Sweep | None = None) -> Report:
        """Finish a block of the store or, if there is none, solve ``part`` and return it."""
        began = time.perf_counter()
        if complaint := self.complaint():  # for workers that joined after the start
            raise InputError(f"a worker {complaint}")
        store = None
        results = None
        if part is None:
            store = _opened(self.run, self.url, True)
            part = store.sweep.part(store.plan.region(block))
            try:
                results = store.read(block)
            except DamageError:
                store.discard(block)
        results = results or Results.pending(part)
        counts = Counter[str]()
        if self.reuse_url:
            counts["reused"] = copy_matching(
                part, results, _opened(self.run, self.reuse_url, False)
            )
        counts["computed"] = int(results.unfinished.sum())
        before = CACHE.counts.copy()
        solving = time.perf_counter()
        solve_block(part, results)
        solver_seconds = time.perf_counter() - solving
        if store is not None and counts.total():
            store.write(block, results)
        counts.update(CACHE.counts - before)
        seconds = time.perf_counter() - began
        return Report(block, counts, solver_seconds, seconds, None if store else results)


# Sweeps that this process holds already, by run, so that it need not read their long axes again.
HELD: WeakValueDictionary[str, Sweep] = WeakValueDictionary()


@lru_cache(maxsize=4)
def _opened(run: str, url: str, writable: bool) -> Store:
    store = Store.open(url, writable=writable)
    if (held := HELD.get(run)) and writable and held.fingerprint == store.attrs["fingerprint"]:
        store.sweep = held
    return store
