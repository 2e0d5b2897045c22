"""One BLAS thread for as long as a task runs: the tasks are the parallelism."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

# A library that loads during a task, as NGSolve's own OpenBLAS does, reads this.
_VARIABLE = "OPENBLAS_NUM_THREADS"


def _set_threads(library: Any, count: int) -> None:
    """From any thread: since version 3.8, threadpoolctl heeds only the first one that asks."""
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


class _Limit:
    """Thread counts belong to the process, so the first task sets them and the last restores."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks = 0
        self._modules = 0
        self._libraries: list[Any] = []
        self._counts: dict[str, int] = {}
        self._variable: str | None = None

    def _loaded(self) -> list[Any]:
        if self._modules != len(sys.modules):  # looking for them takes milliseconds
            self._modules = len(sys.modules)
            self._libraries = ThreadpoolController().lib_controllers
        return self._libraries

    def enter(self) -> None:
        with self._lock:
            self._tasks += 1
            if self._tasks == 1:
                self._counts = {each.filepath: each.num_threads for each in self._loaded()}
                self._variable = os.environ.get(_VARIABLE)
                os.environ[_VARIABLE] = "1"
            for library in self._loaded():
                _set_threads(library, 1)

    def leave(self) -> None:
        with self._lock:
            self._tasks -= 1
            if self._tasks:
                return
            os.environ.pop(_VARIABLE, None)
            if self._variable is not None:
                os.environ[_VARIABLE] = self._variable
            usual = max(self._counts.values(), default=1)
            for library in self._loaded():
                _set_threads(library, self._counts.get(library.filepath, usual))


_LIMIT = _Limit()


@contextmanager
def one_thread() -> Iterator[None]:
    _LIMIT.enter()
    try:
        yield
    finally:
        _LIMIT.leave()
