"""Whole commands: start-up, workers, memory and the store included."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from measure import ESCAPE, Usage, fastest, timed, watch
from quantities import Row
from solver import dense_sample, gmfpt

import workflows
from escape_core import Disk, solve
from sweeps.execution.clusters import local_workers
from sweeps.execution.dispatch import Dispatcher
from sweeps.execution.points import Points
from sweeps.storage.store import Store
from workflows.files.workflow import load


def _workflow(folder: Path, name: str, eps: int, r_c: int) -> Path:
    path = folder / f"{name}.toml"
    path.write_text(
        '[grid]\ngeometry = "annulus"\n'
        f'eps = {{ start = 0.01, stop = 3, num = {eps}, spacing = "log" }}\n'
        f"r_c = {{ start = 0, stop = 0.99, num = {r_c} }}\n"
    )
    return path


def _run(folder: Path, name: str, eps: int, r_c: int, *options: object) -> Usage:
    return watch([ESCAPE, "run", _workflow(folder, name, eps, r_c), "-o", folder / name, *options])


def _megabytes(size: int) -> str:
    return f"{size / 1e6:.0f} MB"


def whole_runs(folder: Path) -> Iterator[Row]:
    rounds = []
    for turn in range(3):  # runs this short vary by a fifth, so take turns and keep the medians
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            both = 1e6 / sum(1 / seconds for _, _, seconds in pool.map(dense_sample, (0, 25)))
        single = 1e6 * sum(dense_sample(offset)[2] for offset in (0, 25)) / 2
        rounds.append((both, single, _run(folder, f"million{turn}", 400, 2500).seconds))
    dense, alone, own = map(median, zip(*rounds, strict=True))
    yield (
        "400 ε × 2,500 r_c, whole `escape run`, against the dense scheme, both on two cores",
        f"**{dense / own:.1f}×** ({own:.1f} s, {dense:.0f} s)",
        "",
    )
    two, one = (_run(folder, f"workers{n}", 10_000, 2500, "--workers", n).seconds for n in (2, 1))
    measured = f"**{one / two:.2f}×** ({two:.0f} s, {one:.0f} s)"
    yield "Two workers against one, 2.5 × 10⁷ points", measured, ""
    yield (
        "The same for the dense scheme, as the machine's own limit",
        f"{alone / dense:.2f}×",
        "",
    )
    million, ten = (_run(folder, f"eps{n}", n, 2500, "--workers", 2) for n in (400, 4000))
    yield (
        "10⁷ points against 10⁶, on two workers: time",
        f"**{ten.seconds / million.seconds:.1f}×**",
        "",
    )
    peaks = ten.largest_process, million.largest_process
    measured = f"**{peaks[0] / peaks[1]:.2f}×** ({', '.join(map(_megabytes, peaks))})"
    yield "The same: peak memory of a process", measured, ""


def a_billion_cells(folder: Path) -> Iterator[Row]:
    command = [ESCAPE, "run", _workflow(folder, "billion", 40_000, 25_000), "-o"]
    first = watch([*command, folder / "first"], (folder / "first" / "status" / "c").exists)
    yield "10⁹ points: first result", f"**{first.seconds:.1f} s**", ""
    end = time.monotonic() + 30
    later = watch([*command, folder / "later"], lambda: time.monotonic() > end)
    measured = f"{_megabytes(first.client)}, {_megabytes(later.client)}"
    yield "The same: the client's memory then, and after 30 s", measured, ""


def overheads(folder: Path) -> Iterator[Row]:
    own, numpy = fastest([ESCAPE, "--help"]), fastest([sys.executable, "-c", "import numpy"])
    yield "`escape --help` against `import numpy`", f"**{own / numpy:.2f}×**", ""
    store = Store.create(folder / "share", load(_workflow(folder, "share", 400, 2500)).sweep)
    with local_workers(2) as runner:
        dispatcher = Dispatcher(store.sweep, runner, store)
        summary, seconds = dispatcher.summary, timed(Points(dispatcher).fill)[1]
        before = time.process_time()  # the scheduler and the client share this process
        runner.map([int] * 2000)
        task = (time.process_time() - before) / 2000
    inside, overall = (1 - summary.solver_seconds / t for t in (summary.task_seconds, 2 * seconds))
    measured = f"{inside:.0%} within tasks, {overall:.0%} with idle time"
    yield "Worker time outside the solver, 10⁶ points", measured, ""
    measured = f"{1e3 * task:.1f} ms, for a block of {summary.task_seconds / len(store.plan):.2f} s"
    yield "Scheduler's and client's processor time for a task", measured, ""


def from_the_lab(folder: Path) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    eps, r_c = np.exp(rng.uniform(np.log(0.01), 0, 10**6)), rng.uniform(0, 0.9, 10**6)
    pd.DataFrame({"eps": eps, "r_c": r_c}).to_csv(folder / "cases.csv", index=False)
    (folder / "cases.toml").write_text('cases = "cases.csv"\n[grid]\ngeometry = "annulus"\n')
    run = watch([ESCAPE, "run", folder / "cases.toml", "-o", folder / "cases", "--workers", 1])
    parts = zip(np.array_split(eps, 120), np.array_split(r_c, 120), strict=True)
    alone = timed(lambda: [gmfpt(*part, 0 * part[0]) for part in parts])[1]
    measured = f"**{run.seconds / alone:.2f}×** ({run.seconds:.0f} s, {alone:.0f} s)"
    name = "10⁶ cases from a CSV file, on one core, against the solver alone"
    yield name, f"{measured}, {_megabytes(run.largest_process)}", ""
    np.savetxt(folder / "t.csv", solve(Disk(0.1)).sample(10_000, rng=0), header="time", comments="")
    (folder / "fit.toml").write_text(
        '[grid]\ngeometry = "disk"\neps = [0.001, 3]\n[fit]\ntimes = "t.csv"\nfree = ["eps"]\n'
    )
    yield (
        "Fitting ε to 10,000 times",
        f"{timed(lambda: workflows.fit(folder / 'fit.toml'))[1]:.1f} s",
        "",
    )
    command = [
        ESCAPE,
        "solve",
        "--eps",
        "1",
        "--r-c",
        "0.5",
        "--t",
        "1",
        "--quantity",
        "decay_rate",
    ]
    command += ["--quantity", "global_survival"]
    fresh = {"env": os.environ | {"NUMBA_CACHE_DIR": str(folder / "numba")}, "capture_output": True}
    seconds = timed(lambda: subprocess.run(command, check=True, **fresh))[1]
    yield "The first use, which compiles", f"{seconds:.0f} s", ""
