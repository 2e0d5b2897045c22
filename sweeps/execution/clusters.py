"""Starting or joining Dask clusters: on this machine, at an address, or through a job queue."""

import inspect
import json
import logging
import os
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from sweeps.execution.runner import InProcess, OnClient, Runner
from sweeps.grid.errors import InputError, StoreError, missing_extra, unknown

QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
LOOPBACK = "127.0.0.1"
# Without a dashboard Dask still serves HTTP, on every interface unless told otherwise.
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class JobQueue:
    """A ``[cluster]`` table. ``options`` go to dask-jobqueue."""

    kind: str
    jobs: int = 1
    options: Mapping[str, Any] = field(default_factory=dict)


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM, since Dask cannot close a cluster that is half started.

    Processes started meanwhile never see Ctrl-C, which is the client's to handle.
    """
    if threading.current_thread() is not threading.main_thread() or os.name != "posix":
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the mask
    held: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM)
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


def _local_cluster(count: int, attempts: int = 3) -> Any:
    """Dask replaces a worker that dies, but not one that dies while it starts."""
    from distributed import LocalCluster

    try:
        return LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=None,
            worker_dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs=dict(_NO_DASHBOARD),
            silence_logs=logging.CRITICAL,
            memory_limit=None,
            preload=["sweeps.execution.tasks"],
        )
    except (RuntimeError, OSError) as error:
        if attempts > 1:
            return _local_cluster(count, attempts - 1)
        raise StoreError(
            f"{count} worker processes could not be started ({error.__cause__ or error}). "
            "Try fewer; --workers 1 starts none."
        ) from None


@contextmanager
def local_workers(count: int) -> Iterator[Runner]:
    """``count`` worker processes, or this process if it is 1."""
    if count == 1:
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
    with dask.config.set(quiet), ExitStack() as stack:
        with _signals_held():
            cluster = stack.enter_context(_local_cluster(count))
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
    with client:
        client.wait_for_workers(1)
        yield OnClient(client)


def _cluster_class(queue: JobQueue) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise missing_extra("cluster", "a [cluster] table") from None
    cluster = getattr(dask_jobqueue, QUEUES[queue.kind])
    known = {"host", "scheduler_options", "shared_temp_directory"}
    for job in cluster.job_cls.__mro__[:-1]:
        known.update(inspect.signature(job.__init__).parameters)
    known -= {"self", "scheduler", "args", "kwargs", "base_class_kwargs"}
    for key in queue.options:
        if key not in known:
            raise unknown("key in [cluster]", key, ["type", "jobs", *sorted(known)])
    return cluster


@contextmanager
def queued_workers(queue: JobQueue) -> Iterator[Runner]:
    """Submit worker jobs, and replace those that the queue ends at their time limit."""
    from distributed import Client
    from distributed.deploy.spec import ProcessInterface

    kind, options = _cluster_class(queue), dict(queue.options)
    scheduler = {**_NO_DASHBOARD, **options.pop("scheduler_options", {})}
    extra = [*options.pop("worker_extra_args", []), "--no-dashboard"]
    extra += ["--dashboard-address", f"{LOOPBACK}:0"]
    if host := options.pop("host", None):
        scheduler["host"] = host
    if scheduler.get("host") == LOOPBACK:
        extra += ["--host", LOOPBACK]
    options.setdefault("processes", options.get("cores"))
    refusals: list[str] = []

    async def start(job: Any) -> None:
        # Dask would log a refused job, and then wait for it for ever.
        try:
            await kind.job_cls.start(job)
        except (OSError, RuntimeError, ValueError) as error:
            refusals.append(" ".join(str(error).split()))
            await ProcessInterface.start(job)

    reporting = type(kind.job_cls.__name__, (kind.job_cls,), {"start": start})
    try:
        cluster = kind(
            job_cls=reporting, scheduler_options=scheduler, worker_extra_args=extra, **options
        )
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"[cluster]: {error.__cause__ or error}") from None
    with cluster, Client(cluster, set_as_default=False) as client:
        cluster.scale(jobs=queue.jobs)
        while not client.nthreads():
            if len(refusals) >= queue.jobs:
                raise InputError(f"[cluster]: the jobs could not be submitted: {refusals[0]}")
            time.sleep(0.2)
        cluster.adapt(minimum_jobs=queue.jobs, maximum_jobs=queue.jobs)
        yield OnClient(client)
