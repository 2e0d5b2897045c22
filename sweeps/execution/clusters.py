"""Starting or joining Dask clusters: on this machine, or at an address."""

import json
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from escape_core.geometry.base import GEOMETRIES
from escape_core.problem import SOLVERS
from sweeps.execution.runner import InProcess, OnClient, Runner
from sweeps.reading.errors import InputError, StoreError

LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 15


def http_options(dashboard: bool) -> dict[str, Any]:
    """Without a dashboard Dask still serves HTTP, on every interface unless told otherwise."""
    return {"dashboard": dashboard, "dashboard_address": f"{LOOPBACK}:0"}


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off the signals that stop a run, since what is half started cannot be closed.

    Processes started meanwhile never see Ctrl-C, which is the client's to handle.
    """
    if threading.current_thread() is not threading.main_thread() or os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the mask
    held: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handlers = [signal.signal(each, lambda number, _: held.append(number)) for each in stops]
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in zip(stops, handlers, strict=True):
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


def _local_cluster(count: int, dashboard: bool, attempts: int = 3) -> Any:
    """Dask replaces a worker that dies, but not one that dies while it starts."""
    from distributed import LocalCluster

    try:
        return LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=None,
            worker_dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs=http_options(dashboard),
            silence_logs=logging.CRITICAL,
            memory_limit=None,
            preload=["sweeps.execution.tasks"],
        )
    except (RuntimeError, OSError) as error:
        if attempts > 1:
            return _local_cluster(count, dashboard, attempts - 1)
        raise StoreError(
            f"{count} worker processes could not be started ({error.__cause__ or error}). "
            "Try fewer; --workers 1 starts none. A script that registers a shape or a solver must "
            'start its run under `if __name__ == "__main__":`.'
        ) from None


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Python runs the user's script again in each new process, unless it cannot find it.

    The script would start workers of its own. It is needed only if it registers a shape or solver.
    """
    kinds = (*GEOMETRIES.values(), *SOLVERS)
    if any(not kind.__module__.startswith("escape_core.") for kind in kinds):
        yield
        return
    script = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {
        name: script[name] for name in ("__file__", "__spec__") if name in script
    }
    script |= dict.fromkeys(hidden)
    try:
        yield
    finally:
        script |= hidden


@contextmanager
def local_workers(count: int, *, dashboard: bool = False) -> Iterator[Runner]:
    """``count`` worker processes, or this process if it is 1 and no dashboard is wanted."""
    if count == 1 and not dashboard:
        yield InProcess()
        return
    import dask
    from distributed import Client

    # It notes broken connections, with a traceback, after the cluster has lifted its silence.
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)
    quiet = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.admin.system-monitor.interval": "5s",
        "distributed.admin.tick.interval": "500ms",
        "distributed.scheduler.allowed-failures": 5,
    }
    with dask.config.set(quiet), _script_hidden(), ExitStack() as stack:
        with signals_held():
            cluster = stack.enter_context(_local_cluster(count, dashboard))
            client = stack.enter_context(Client(cluster, set_as_default=False))
            stack.callback(cluster.sync, _stop_now, cluster)
        yield OnClient(client)


async def _stop_now(cluster: Any) -> None:
    """Kill the workers rather than wait for their tasks. Every write to a store is atomic."""
    from distributed.core import Status

    for nanny in cluster.workers.values():
        nanny.status = Status.closing_gracefully  # so that it starts no replacement
        if nanny.process is not None and nanny.process.process is not None:
            await nanny.process.process.kill()


@contextmanager
def existing_scheduler(where: str) -> Iterator[Runner]:
    """Join the scheduler at an address, or the one that a scheduler file names."""
    from distributed import Client
    from distributed.utils import silence_logging_cmgr

    address = where
    if "://" not in where and Path(where).is_file():
        try:
            address = json.loads(Path(where).read_text(encoding="utf-8-sig"))["address"]
        except (ValueError, KeyError, TypeError, OSError):
            raise InputError(f"{where} is not a Dask scheduler file: it names no address") from None
    elif ":" not in where:
        raise InputError(f"{where} is neither a scheduler file nor an address like tcp://host:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    # Dask would log its attempts to reconnect, with tracebacks.
    with silence_logging_cmgr(logging.CRITICAL + 1), client:
        runner = OnClient(client)
        runner.wait_for_workers()
        yield runner
