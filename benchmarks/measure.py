"""Timing, and the memory of whole process trees."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import psutil

Result = TypeVar("Result")

ESCAPE = str(Path(sys.executable).with_name("escape"))


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


@dataclass(frozen=True)
class Usage:
    seconds: float
    largest_process: int  # peak resident bytes
    client: int


def watch(command: Sequence[object], until: Callable[[], bool] = lambda: False) -> Usage:
    """Run a command to its end, or stop it once ``until`` holds."""
    began, peaks = time.perf_counter(), dict[int, int]()
    quiet = subprocess.DEVNULL
    process = psutil.Popen([str(part) for part in command], stdout=quiet, stderr=quiet)
    while process.poll() is None and not until():
        with suppress(psutil.Error):
            for member in (process, *process.children()):
                peaks[member.pid] = max(peaks.get(member.pid, 0), member.memory_info().rss)
        with suppress(psutil.TimeoutExpired):
            process.wait(0.25)
    seconds = time.perf_counter() - began
    if process.poll() is None:
        process.terminate()
        process.wait()
    elif process.returncode:
        raise RuntimeError(f"{command} failed")
    return Usage(seconds, max(peaks.values()), peaks[process.pid])


def fastest(command: Sequence[str], repeats: int = 15) -> float:
    runs = (lambda: subprocess.run(command, check=True, capture_output=True),) * repeats
    return min(timed(run)[1] for run in runs)
