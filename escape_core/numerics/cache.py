"""A least-recently-used cache; and the one in which each process keeps M, bounded in bytes."""

import math
import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

DEFAULT_LIMIT = 128 * 2**20

Value = TypeVar("Value")


class Cache:
    """Keeps the ``limit`` values that were used last.

    Room is made before a value is built, since some take much of the memory.
    """

    def __init__(self, limit: float = math.inf) -> None:
        self.limit = limit
        self._values: OrderedDict[Hashable, Any] = OrderedDict()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._values

    def __setitem__(self, key: Hashable, value: Any) -> None:
        """Replace a value that `get` has returned."""
        self._values[key] = value

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        """The value that is kept under this key, or else a new one from ``build``."""
        if key not in self._values:
            while len(self._values) >= self.limit:
                self._values.popitem(last=False)
            self._values[key] = build()
        self._values.move_to_end(key)
        value: Value = self._values[key]
        return value

    def section(self, name: str, limit: float = math.inf) -> "Cache":
        """A cache within this one, with a limit of its own."""
        return self.get(name, lambda: Cache(limit))


class MatrixCache:
    """Tables by exit size, shared by threads. Each has ``nbytes``, and their sum is limited.

    The first table of an exit size counts as a build. A further one, such as a larger basis
    for a harder set, counts as an extension. Every other solve that a table serves is a hit.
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
        self, exit_size: Hashable, part: Hashable, build: Callable[[], Value], solves: int = 1
    ) -> Value:
        key = (exit_size, part)
        table: Any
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

    def part(self, key: Hashable, build: Callable[[], Value]) -> Value:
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
