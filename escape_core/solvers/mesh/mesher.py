"""Triangles or tetrahedra from a process of its own: Netgen can hang, or crash what runs it."""

import atexit
import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from typing import Any

from escape_core.numerics.arrays import Array
from escape_core.solvers.mesh import mesher_process

LONGEST_MESHING = 60.0  # seconds
COMMAND = [sys.executable, "-P", mesher_process.__file__]


class MeshError(RuntimeError):
    """The mesher has failed. Another division of the walls may succeed."""


class MeshTimeoutError(MeshError):
    """The mesher has hung, and is not worth a second try."""


class TooLargeError(MeshError):
    """The mesh would be past a limit."""


@cache
def _process(owner: int) -> "subprocess.Popen[bytes]":
    """One for each process id, since a fork must not share the pipes."""
    started: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_start_and_outlast, args=(started,), daemon=True).start()
    if isinstance(process := started.get(), OSError):
        raise MeshError(f"the mesher could not start: {process}")
    atexit.register(_stop, process)
    return process


def _start_and_outlast(started: "queue.SimpleQueue[Any]") -> None:
    """The mesher is killed when the thread that started it ends, so it gets one of its own."""
    pipe = subprocess.PIPE
    try:
        process = subprocess.Popen(COMMAND, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    except OSError as error:
        started.put(error)
        return
    started.put(process)
    process.wait()


def _stop(process: "subprocess.Popen[bytes]") -> None:
    _process.cache_clear()
    process.kill()
    with suppress(OSError, ValueError):
        process.communicate()


def triangulate(*request: Any) -> tuple[Array, Array, Array]:
    """The points, triangles and boundary segments that `mesher_process.triangulate` gives."""
    return ask_mesher("triangulate", *request)


def ask_mesher(*request: Any) -> tuple[Array, Array, Array]:
    """The name of a function in `mesher_process`, and then its arguments."""
    if _process(os.getpid()).poll() is not None:
        _stop(_process(os.getpid()))
    process = _process(os.getpid())
    assert process.stdin and process.stdout
    timer = threading.Timer(LONGEST_MESHING, process.kill)
    timer.start()
    try:
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        answer = pickle.load(process.stdout)
    except BaseException as error:
        _stop(process)
        if not isinstance(error, EOFError | OSError | pickle.UnpicklingError):
            raise
        timer.join(0.1)
        if timer.is_alive():
            raise MeshError("the mesher crashed") from None
        raise MeshTimeoutError(f"the mesher was stopped after {LONGEST_MESHING:g} s") from None
    finally:
        timer.cancel()
    if isinstance(answer, str):
        raise MeshError(f"the mesher failed: {answer}")
    return answer
