"""What a sweep will take, before it runs: tasks, files, bytes, and time from a sample."""

import time
from dataclasses import dataclass

import numpy as np

from escape_core.numerics.cache import CACHE
from sweeps.execution.solving import solve_block
from sweeps.execution.threads import one_thread
from sweeps.grid.plan import Plan
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import seconds_per_set
from sweeps.storage.results import Results, number_names

_SAMPLE_SECONDS = 0.15
_BUDGET_SECONDS = 3.0
_WRITE_SECONDS = 0.012  # for each block


@dataclass(frozen=True)
class Forecast:
    set_count: int
    tasks: int
    files: int
    bytes: int  # before compression
    core_seconds: float
    sampled_sets: int


def _sample(sweep: Sweep, plan: Plan, block: int) -> Sweep:
    """A block, thinned evenly if it would take long, exits first so that M stays shared."""
    region = plan.region(block)
    excess = plan.set_count(block) * seconds_per_set(sweep) / _SAMPLE_SECONDS
    for name, cut in region.items():
        stride = int(np.clip(excess, 1, cut.stop - cut.start))
        region[name] = slice(cut.start + (stride - 1) // 2, cut.stop, stride)
        excess /= stride
    return sweep.part(region)


def _seconds(part: Sweep) -> float:
    CACHE.clear()
    began = time.perf_counter()
    solve_block(part, Results.pending(part))
    return time.perf_counter() - began


def forecast(sweep: Sweep) -> Forecast:
    plan = Plan.of(sweep)
    variables = len(number_names(sweep)) + 2
    golden = (np.arange(1, 17) * 0.6180339887) % 1  # spread out however early the budget ends
    spent = 0.0
    sampled = 0
    with one_thread():
        for count, block in enumerate(dict.fromkeys((golden * len(plan)).astype(int).tolist())):
            part = _sample(sweep, plan, block)
            if not count:  # imports and compilation happen once, and are not the sets' cost
                _seconds(part.part({name: slice(1) for name in part.parameter_dims}))
            spent += _seconds(part)
            sampled += part.set_count
            if spent > _BUDGET_SECONDS:
                break
    values = sum(map(sweep.values_per_set, sweep.quantities))
    return Forecast(
        sweep.set_count,
        len(plan),
        1 + 2 * len(sweep.axes) + 1 + variables * (1 + len(plan)),
        sweep.set_count * (16 * values + 1) + sum(axis.nbytes for axis in sweep.grid.values()),
        spent / sampled * sweep.set_count + _WRITE_SECONDS * len(plan),
        sampled,
    )
