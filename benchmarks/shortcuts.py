"""What each shortcut gains: processor time with it switched off, over the time with it on."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
from workloads import GRID, TIMES, WORK

from escape_core import Ball, solve
from escape_core.numerics.cache import CACHE, Cache
from sweeps import Sweep, run_sweep
from sweeps.execution.runner import keep_freed_memory

MODES = "escape_core.solvers.modes."
CAPS = "escape_core.solvers.caps."


def sweep(grid: dict, quantity: str):
    return partial(run_sweep, Sweep(grid, [quantity]))


def pores(count: int, quantity: str, *arguments):
    ball = Ball(2 * np.sqrt(0.05 / count), pores=count)
    return lambda: getattr(solve(ball), quantity)(*arguments)


_RECTANGLES = {"geometry": "rectangle", "eps": GRID["eps"], "depth": np.linspace(0.2, 3, 8)}
JOBS = {name: sweep(*work) for name, work in WORK.items()} | {
    "40 ε × 2,500 r_c": sweep(
        GRID | {"eps": np.geomspace(0.01, 3, 40), "r_c": np.linspace(0, 0.99, 2500)}, "gmfpt"
    ),
    "Survival in rectangles": sweep(_RECTANGLES | {"t": TIMES}, "global_survival"),
    "GMFPT, 20,000 pores": pores(20_000, "gmfpt"),
    "Survival at 50 times, 2,000 pores": pores(2000, "survival", np.geomspace(0.01, 1, 50)),
}
# Each with the job on which it gains most, and what switches it off.
SHORTCUTS = {
    "compiled LDLᵀ, in place of LAPACK": (
        "GMFPT, 20 ε × 200 r_c × 40 κ",
        {MODES + "galerkin_solve.suits_ldl": lambda *_: False},
    ),
    "interpolation along a crowded axis": (
        "40 ε × 2,500 r_c",
        {"escape_core.thickness_interpolation.CROWD": 10**12},
    ),
    "tables of M that are interpolated in ε": (
        "GMFPT, 3,000 ε at one r_c",
        {MODES + "galerkin_solve._LARGEST_BETWEEN": 0},
    ),
    "one tail of the sums for all exits": (
        "GMFPT, three exits",
        {MODES + f"{each}.has_quick_table": lambda _: False for each in ("galerkin", "self_sums")},
    ),
    "tables of Bessel functions": (
        "GMFPT, three exits",
        {"escape_core.numerics.special._MOST_KEPT": 0},
    ),
    "shared radial functions": (
        "Fastest of 10 and 1,000, shell",
        {MODES + "radial.polar.distinct_rows": lambda table: (np.arange(len(table)),) * 2},
    ),
    "one solve for every exit": (
        "Every exit's share, of 32",
        {MODES + "convergence.Separable.cache": property(lambda _: Cache(), lambda *_: None)},
    ),
    "complex roots by real arithmetic": (
        "Survival in rectangles",
        {MODES + "radial.strip.complex_root": np.sqrt},
    ),
    "a smaller grid for FINUFFT": ("GMFPT, 20,000 pores", {CAPS + "far_field._LEAN_FROM": 10**9}),
    "extrapolated first guesses for GMRES": (
        "Survival at 50 times, 2,000 pores",
        {CAPS + "coupling._extrapolated": lambda _: None},
    ),
}


def seconds(job) -> float:
    CACHE.clear()
    began = time.process_time()
    job()
    return time.process_time() - began


def gain(job, switches: dict) -> float:
    """The two take turns, so that a busy machine slows both."""
    on, off = [], []
    while len(on) < 6 and sum(on) < 10:
        on.append(seconds(job))
        with ExitStack() as stack:
            for name, value in switches.items():
                stack.enter_context(patch(name, value, create=True))
            off.append(seconds(job))
    return min(off) / min(on)


def gain_of_mallopt(job: str) -> float:
    """In new processes, with the setting that Dask's nanny gives its workers."""
    env = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    off, on = (
        float(subprocess.check_output([sys.executable, __file__, job, *flag], env=env))
        for flag in ([], ["mallopt"])
    )
    return off / on


if __name__ == "__main__":
    if sys.argv[2:]:
        keep_freed_memory()
    if sys.argv[1:]:
        print(min(seconds(JOBS[sys.argv[1]]) for _ in range(6)))
    else:
        pores(400, "survival", 1.0)()  # compiles
        print("| shortcut | job | gain |\n|---|---|---|")
        for name, (job, switches) in SHORTCUTS.items():
            print(f"| {name} | {job} | {gain(JOBS[job], switches):.1f}× |", flush=True)
        job = "GMFPT, × 60 μ"
        print(f"| `mallopt` on Dask's workers | {job} | {gain_of_mallopt(job):.1f}× |")
