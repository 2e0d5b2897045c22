"""Workers from a job queue: a ``[cluster]`` table, turned into a scheduler and its jobs."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from sweeps.execution.clusters import LOOPBACK, http_options
from sweeps.execution.job_pool import JobPool
from sweeps.execution.queue_dialects import QUEUES
from sweeps.execution.runner import OnClient, Runner
from sweeps.reading.errors import InputError, missing_extra, unknown

# Each job that meets its time limit counts against the tasks that it was running.
_SETTINGS = {"distributed.scheduler.allowed-failures": 10}


@dataclass(frozen=True)
class JobQueue:
    """A ``[cluster]`` table. ``options`` go to dask-jobqueue."""

    kind: str
    jobs: int = 1
    options: Mapping[str, Any] = field(default_factory=dict)


def _cluster_class(queue: JobQueue) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise missing_extra("cluster", "a [cluster] table") from None
    cluster = getattr(dask_jobqueue, QUEUES[queue.kind].cluster)
    known = {"host", "scheduler_options", "shared_temp_directory"}
    for job in cluster.job_cls.__mro__[:-1]:
        known.update(inspect.signature(job.__init__).parameters)
    known -= {"self", "scheduler", "args", "kwargs", "base_class_kwargs"}
    for key in queue.options:
        if key not in known:
            raise unknown("key in [cluster]", key, ["type", "jobs", *sorted(known)])
    return cluster


def _merged_options(queue: JobQueue, dashboard: bool) -> dict[str, Any]:
    """dask-jobqueue reads the site's setting only for an argument that is None."""
    import dask

    options = dict(queue.options)

    def site(key: str) -> Any:
        return dask.config.get(f"jobqueue.{options.get('config_name', queue.kind)}.{key}", None)

    options |= QUEUES[queue.kind].translate(lambda key: options.get(key, site(key)))
    user_options = dict(options.get("scheduler_options", {}))
    if host := options.pop("host", None):
        user_options["host"] = host
    scheduler = {key.replace("-", "_"): x for key, x in (site("scheduler_options") or {}).items()}
    if {"host", "interface"} & user_options.keys():  # the two exclude each other
        scheduler = {key: x for key, x in scheduler.items() if key not in ("host", "interface")}
    scheduler = (
        http_options(False) | scheduler | user_options | (http_options(True) if dashboard else {})
    )
    extra = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if scheduler.get("host") == LOOPBACK and not options.get("interface", site("interface")):
        extra += ["--host", LOOPBACK]
    extra += [*(site("worker_extra_args") or []), *options.get("worker_extra_args", [])]
    options.setdefault("processes", options.get("cores"))
    return options | {"scheduler_options": scheduler, "worker_extra_args": extra}


@contextmanager
def queued_workers(queue: JobQueue, *, dashboard: bool = False) -> Iterator[Runner]:
    """Submit worker jobs, replace those that end, and cancel them all at the end."""
    import dask
    from distributed import Client

    kind = _cluster_class(queue)
    try:
        with dask.config.set(_SETTINGS):
            cluster = kind(silence_logs="critical", **_merged_options(queue, dashboard))
    except InputError:
        raise
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"[cluster]: {error.__cause__ or error}") from None

    def template(name: str) -> Any:
        address = cluster.scheduler.contact_address or cluster.scheduler.address
        return cluster.job_cls(address, **{**cluster.new_spec["options"], "name": name})

    pool = JobPool(queue.jobs, QUEUES[queue.kind], template)

    def watch(finished: int) -> None:
        pool.watch([str(name) for name in list(cluster.scheduler.aliases)], finished)

    with cluster, Client(cluster, set_as_default=False) as client:
        try:
            pool.start()
            runner = OnClient(client, watch)
            runner.wait_for_workers()
            yield runner
        finally:
            pool.cancel()
