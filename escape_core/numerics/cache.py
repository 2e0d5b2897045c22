"""The per-process cache of M, in its factored or dense form, bounded in bytes."""

import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

DEFAULT_LIMIT = 128 * 2**20


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Table = TypeVar("Table", bound=Sized)


class MatrixCache:
    """Tables by exit size, least recently used first out.

    The first table of an exit size counts as a build. A further one, such as a larger basis
    for a harder cell, counts as an extension. Every other solve that a table serves is a hit.
    """

    def __init__(self, limit: int = DEFAULT_LIMIT) -> None:
        self.limit = limit
        self.nbytes = 0
        self._tables: OrderedDict[tuple[Hashable, Hashable], Any] = OrderedDict()
        self._held: Counter[Hashable] = Counter()
        self._lock = threading.RLock()
        self._local = threading.local()

    @property
    def counts(self) -> Counter[str]:
        """Builds, extensions and hits of the calling thread."""
        counts: Counter[str] = self._local.__dict__.setdefault("counts", Counter())
        return counts

    def get(
        self, exit_size: Hashable, part: Hashable, build: Callable[[], Table], solves: int = 1
    ) -> Table:
        key = (exit_size, part)
        table: Table
        with self._lock:
            self.counts["hits"] += solves - 1
            if key in self._tables:
                self._tables.move_to_end(key)
                self.counts["hits"] += 1
                table = self._tables[key]
                return table
            table = build()
            self.counts["extensions" if self._held[exit_size] else "builds"] += 1
            if table.nbytes <= self.limit:
                self._tables[key] = table
                self._held[exit_size] += 1
                self.nbytes += table.nbytes
                self._shrink(self.limit)
            return table

    def part(self, key: Hashable, build: Callable[[], Table]) -> Table:
        """Something that the tables of several exit sizes share. It is not counted."""
        counted = self.counts.copy()
        table = self.get("parts", key, build)
        self._local.counts = counted
        return table

    def clear(self) -> None:
        with self._lock:
            self._shrink(0)

    def _shrink(self, limit: int) -> None:
        while self.nbytes > limit:
            (exit_size, _), table = self._tables.popitem(last=False)
            self.nbytes -= table.nbytes
            self._held[exit_size] -= 1
            if not self._held[exit_size]:
                del self._held[exit_size]


CACHE = MatrixCache()
