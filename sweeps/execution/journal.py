"""Saving a long task's solves as it goes, so that a kill costs only the last few seconds.

A task that is run again asks for the same solves, and finds them here. One that ends soon, as
most do, writes nothing.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count

from escape_core.numerics.error_control import Estimate
from sweeps.storage.checkpoints import Checkpoints, Columns

# In seconds.
_SAVE_EVERY = 3.0
_WORTH_KEEPING = 0.02
_FIELDS = ("value", "error", "converged")


class Journal:
    """Its pages are the checkpoints KEY.0, KEY.1 and so on."""

    def __init__(self, checkpoints: Checkpoints, key: str) -> None:
        self._checkpoints = checkpoints
        self._key = key
        self._known: Columns = {}
        self._unsaved: Columns = {}
        for self._pages in count():
            if (page := checkpoints.read(f"{key}.{self._pages}")) is None:
                break
            self._known |= page
        self._saved_at = time.monotonic()

    def recall(self, digest: Callable[[], str], solve: Callable[[], Estimate]) -> Estimate:
        """What ``solve`` gave when its inputs last had this digest, or else what it gives now."""
        name = digest() if self._known else ""
        if f"{name} value" in self._known:
            return Estimate(*(self._known[f"{name} {field}"].copy() for field in _FIELDS))
        began = time.monotonic()
        estimate = solve()
        if (now := time.monotonic()) - began > _WORTH_KEEPING:
            name = name or digest()
            entry = {f"{name} {field}": getattr(estimate, field).copy() for field in _FIELDS}
            self._known |= entry
            self._unsaved |= entry
        if self._unsaved and now - self._saved_at > _SAVE_EVERY:
            self._checkpoints.write(f"{self._key}.{self._pages}", self._unsaved)
            self._pages += 1
            self._unsaved = {}
            self._saved_at = now
        return estimate

    def discard(self) -> None:
        for page in reversed(range(self._pages)):
            self._checkpoints.remove(f"{self._key}.{page}")


JOURNAL: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextmanager
def journalled(checkpoints: Checkpoints | None, key: str) -> Iterator[None]:
    """For a task that has put its result in the store by the time that it ends."""
    journal = Journal(checkpoints, key) if checkpoints else None
    token = JOURNAL.set(journal)
    try:
        yield
    finally:
        JOURNAL.reset(token)
    if journal is not None:
        journal.discard()
