"""Whole commands: start-up, workers, memory and the store included."""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median

from measure import ESCAPE, Usage, fastest, timed, watch
from solver import Row, dense_sample

from sweeps.execution.clusters import local_workers
from sweeps.execution.run import fill, share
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
    for turn in range(5):  # runs this short vary by a fifth, so take turns and keep the medians
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            both = 1e6 / sum(1 / seconds for _, _, seconds in pool.map(dense_sample, (0, 25)))
        single = 1e6 * sum(dense_sample(offset)[2] for offset in (0, 25)) / 2
        rounds.append((both, single, _run(folder, f"million{turn}", 400, 2500).seconds))
    dense, alone, own = map(median, zip(*rounds, strict=True))
    yield (
        "400 ε × 2,500 r_c, whole `escape run`, against the dense scheme, both on two cores",
        "15×",
        f"**{dense / own:.1f}×** ({own:.1f} s, {dense:.0f} s)",
        "as above",
    )
    turns = [
        [_run(folder, f"workers{n}-{turn}", 10_000, 2500, "--workers", n).seconds for n in (2, 1)]
        for turn in range(3)
    ]
    two, one = map(median, zip(*turns, strict=True))
    measured = f"**{one / two:.2f}×** ({two:.0f} s, {one:.0f} s)"
    yield "Two workers against one, 2.5 × 10⁷ cells", "1.8×", measured, ""
    yield (
        "The same for the dense scheme, as the machine's own limit",
        "",
        f"{alone / dense:.2f}×",
        "",
    )
    million, ten = (_run(folder, f"eps{n}", n, 2500, "--workers", 2) for n in (400, 4000))
    yield (
        "10⁷ cells against 10⁶, on two workers: time",
        "at most 11×",
        f"**{ten.seconds / million.seconds:.1f}×**",
        "",
    )
    peaks = ten.largest_process, million.largest_process
    measured = f"**{peaks[0] / peaks[1]:.2f}×** ({', '.join(map(_megabytes, peaks))})"
    yield "The same: peak memory of a process", "at most 1.5×, 1 GB", measured, ""


def a_billion_cells(folder: Path) -> Iterator[Row]:
    command = [ESCAPE, "run", _workflow(folder, "billion", 40_000, 25_000), "-o"]
    first = watch([*command, folder / "first"], (folder / "first" / "status" / "c").exists)
    yield "10⁹ cells: first result", "10 s", f"**{first.seconds:.1f} s**", ""
    end = time.monotonic() + 30
    later = watch([*command, folder / "later"], lambda: time.monotonic() > end)
    measured = f"{_megabytes(first.client)}, {_megabytes(later.client)}"
    yield "The same: the client's memory then, and after 30 s", "bounded", measured, ""


def overheads(folder: Path) -> Iterator[Row]:
    own, numpy = fastest([ESCAPE, "--help"]), fastest([sys.executable, "-c", "import numpy"])
    yield "`escape --help` against `import numpy`", "at most 2×", f"**{own / numpy:.2f}×**", ""
    store = Store.create(folder / "share", load(_workflow(folder, "share", 400, 2500)).sweep)
    with local_workers(2) as runner:
        summary, seconds = timed(lambda: fill(store, runner, share(store)))
        before = time.process_time()  # the scheduler and the client share this process
        runner.map([int] * 2000)
        task = (time.process_time() - before) / 2000
    inside, overall = (1 - summary.solver_seconds / t for t in (summary.task_seconds, 2 * seconds))
    measured = f"{inside:.0%} within tasks, {overall:.0%} with idle time"
    yield "Worker time outside the solver, 10⁶ cells", "", measured, ""
    measured = f"{1e3 * task:.1f} ms, for a block of {summary.task_seconds / len(store.plan):.2f} s"
    yield "Scheduler's and client's processor time for a task", "", measured, ""
