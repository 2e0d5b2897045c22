"""What runs on a worker. A task carries a few names, and writes its own chunks."""

import hashlib
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from weakref import WeakValueDictionary

import escape_core
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE
from sweeps.execution.journal import journalled
from sweeps.execution.solving import solve_block
from sweeps.grid.pools import Pool
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import DamageError, InputError, StoreError
from sweeps.storage.checkpoints import Columns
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
    """What a task did. A block's results travel back only when there is no store to write to."""

    key: str
    seconds: float
    columns: Columns | None = None
    counts: Counter[str] = field(default_factory=Counter)
    solver_seconds: float = 0.0


@dataclass(frozen=True)
class Pooled:
    """Results that a pool has for a block."""

    places: Array  # flat, in the block
    rows: Array  # of the results, for each place
    results: Results
    is_earlier: bool  # whether another run solved them


@dataclass(frozen=True)
class Job:
    """One run, as its workers know it. Without a store, its ``url`` is empty."""

    run: str  # keeps a worker from using what it cached of an earlier store at the same place
    release: str
    fingerprint: str
    url: str
    reuse_urls: tuple[str, ...]

    @property
    def _store(self) -> Store | None:
        return _opened(self.run, self.url, True) if self.url else None

    def complaint(self) -> str | None:
        """Why this process cannot work on the job, if that is so."""
        if release() != self.release:
            return f"runs escape-sweeps {release()}, not {self.release}"
        try:
            if self._store and self._store.attrs["fingerprint"] != self.fingerprint:
                return "sees another sweep in the store's place"
            for url in self.reuse_urls:
                _opened(self.run, url, False)
        except (InputError, StoreError) as error:
            return f"cannot see the store ({error})"
        return None

    @contextmanager
    def _task(self, key: str) -> Iterator[Store | None]:
        if complaint := self.complaint():  # for workers that joined after the start
            raise InputError(f"a worker {complaint}")
        store = self._store
        with journalled(store.checkpoints if store else None, key):
            yield store

    def _reuse(self, sweep: Sweep, results: Results, at: Columns | None = None) -> int:
        stores = (_opened(self.run, url, False) for url in self.reuse_urls)
        return sum(copy_matching(sweep, results, store, at) for store in stores)

    def checkpointed(self, key: str, compute: Callable[[], Columns]) -> Report:
        """Run a task whose result goes in no block."""
        began = time.perf_counter()
        with self._task(key) as store:
            columns = store.checkpoints.read(key) if store else None  # this may be a second try
            if columns is None:
                columns = compute()
                if store:
                    store.checkpoints.write(key, columns)
        return Report(key, time.perf_counter() - began, columns)

    def solve_pool(self, pool: Pool, sweep: Sweep | None) -> Columns:
        """``sweep`` is given if there is no store."""
        sweep = sweep or _opened(self.run, self.url, True).sweep
        results = Results.pending_rows(sweep, pool.count)
        self._reuse(sweep, results, pool.along)
        solve_block(sweep, results, pool.along)
        return results.columns

    def solve(self, key: str, block: int, part: Sweep | None, pooled: Sequence[Pooled]) -> Report:
        """Finish a block of the store or, if there is none, solve ``part`` and return it."""
        began = time.perf_counter()
        with self._task(key) as store:
            results = None
            if store is not None:
                part = store.sweep.part(store.plan.region(block))
                try:
                    results = store.read(block)
                except DamageError:
                    store.discard(block)
            assert part is not None
            results = results or Results.pending(part)
            is_new = results.unfinished.any()
            counts = Counter(reused=self._reuse(part, results))
            counts["computed"] = int(results.unfinished.sum())
            flat = results.flat()
            for each in pooled:
                is_taken = flat.unfinished[each.places] & ~each.results.unfinished[each.rows]
                flat.put(each.places[is_taken], each.results.take(each.rows[is_taken]))
                counts["computed"] -= int(is_taken.sum()) if each.is_earlier else 0
            before = CACHE.counts.copy()
            solving = time.perf_counter()
            solve_block(part, results)
            solver_seconds = time.perf_counter() - solving
            if store is not None and is_new:
                store.write(block, results)
        counts.update(CACHE.counts - before)
        columns = None if store else results.columns
        return Report(key, time.perf_counter() - began, columns, counts, solver_seconds)


# Sweeps that this process holds already, by run, so that it need not read their long axes again.
HELD: WeakValueDictionary[str, Sweep] = WeakValueDictionary()


@lru_cache(maxsize=64)
def _opened(run: str, url: str, writable: bool) -> Store:
    store = Store.open(url, writable=writable)
    if (held := HELD.get(run)) and writable and held.fingerprint == store.attrs["fingerprint"]:
        store.sweep = held
    return store
