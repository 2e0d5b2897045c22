"""Numba kernels that compile once a machine, and still run when their cache is unusable."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_LONGEST_WAIT = 120.0  # seconds; a process that holds the lock for longer has been stopped


def helper(function: Kernel) -> Kernel:
    """A part of a kernel. Keep it in the kernel's file, whose date decides if the cache holds.

    It cannot allocate, and in return passes arrays on without counting references.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, **_OPTIONS}
    return cast(Kernel, numba.njit(**options)(function))


@cache
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("Compiling the solver, on its first use. This takes some seconds.", file=sys.stderr)


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _announce()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def _taking_turns(folder: str | None) -> Iterator[None]:
    """Let one process compile while the others wait for its cache."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            handle = os.open(folder or "", os.O_RDONLY)
            stack.callback(os.close, handle)
            deadline = time.monotonic() + _LONGEST_WAIT
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.02)
        yield


def _loaded(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    """Numba touches its cache at the first call, and lets every error through."""
    with event.install_listener("numba:compile", _Announcer()):
        with suppress(RuntimeError):  # no folder for the cache is writable
            kernel = numba.njit(cache=True, **_OPTIONS)(function)
            with _taking_turns(kernel.stats.cache_path):
                with suppress(Exception):
                    kernel.compile(signature)
                if not kernel.signatures:  # it has some if only the saving failed
                    with suppress(Exception):
                        kernel.recompile()  # empties the damaged cache
                        kernel.compile(signature)
            if kernel.signatures:
                return kernel
        kernel = numba.njit(**_OPTIONS)(function)
        kernel.compile(signature)
        return kernel


def compiled(function: Kernel) -> Kernel:
    """A kernel to call from Python."""
    if numba.config.DISABLE_JIT:
        return function
    kernels: dict[tuple[Any, ...], Callable[..., Any]] = {}
    lock = threading.Lock()

    @wraps(function)
    def call(*arguments: Any) -> Any:
        kinds = tuple(getattr(each, "dtype", type(each)) for each in arguments)
        if kinds not in kernels:
            with lock:
                kernels[kinds] = _loaded(function, tuple(map(numba.typeof, arguments)))
        return kernels[kinds](*arguments)

    return cast(Kernel, call)
