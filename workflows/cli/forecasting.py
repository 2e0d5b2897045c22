"""What `--dry-run` prints about a run's size and time."""

from collections.abc import Iterator

from sweeps.execution.forecast import Stopwatch, forecast
from sweeps.execution.runner import available_cores
from workflows.cli.messages import duration
from workflows.files.workflow import Workflow
from workflows.runs.running import all_passes

_CLUSTER_START = 2.5  # times this process's own


def predict(workflow: Workflow, workers: int | None, start_up: float) -> Iterator[str]:
    """``start_up`` is what this process took to load and to read the workflow, as a run will."""
    from dask.utils import format_bytes

    stopwatch = Stopwatch()
    points = forecast(workflow.sweep, stopwatch)
    yield f"points {points.set_count:,}"
    passes = all_passes(workflow)
    later = f", and about {sum(x.most_tasks() for x in passes):,} after them" if passes else ""
    yield f"tasks  {points.tasks:,}{later}"
    yield f"files  up to {points.files + sum(each.files() for each in passes):,}"
    yield f"bytes  {points.bytes:,} ({format_bytes(points.bytes)}) before compression"
    cores = workers or available_cores()
    seconds = {"points": points.core_seconds}
    shared = points.core_seconds / min(cores, points.tasks)
    for each in passes:
        seconds[each.label] = each.forecast(stopwatch)
        shared += seconds[each.label] / min(cores, each.most_tasks())
    seconds["start-up"] = start_up + stopwatch.start_up
    alone = sum(seconds.values())
    shared += seconds["start-up"] + _CLUSTER_START * start_up
    several = f", {duration(shared if workers else min(shared, alone))} on {cores}"
    yield f"time   about {duration(alone)} on one core{several if cores > 1 else ''}"
    yield "split  " + "; ".join(f"{name} {duration(each)}" for name, each in seconds.items())
    if stopwatch.is_rough:
        yield "Note: some work was too slow to sample, so its time is a rough guess."
