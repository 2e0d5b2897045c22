"""Stop runs at random moments, in every pass and with every solver, and resume them.

`python tests/kills.py SEED COUNT` stops so many runs. After each stop, whatever the store calls
done must have the clean run's values; and in the end, all of it must.
"""

import contextlib
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from click.testing import CliRunner
from support import assert_close

from sweeps.execution import journal
from workflows import cli

UNITS = '[units]\nlength = "5 ± 0.5 µm"\ndiffusivity = "2 ± 0.3 µm²/s"\n'
LOOSE = "[solver]\nrtol = 1e-4\n"
TRAP = '[grid]\ngeometry = "disk"\ntrap_radius = 0.1\n'
WORKFLOWS = {
    "modes, with every pass": UNITS
    + '[grid]\ngeometry = "annulus"\nwidth = { start = "1 µm", stop = "9 µm", num = 12 }\n'
    + 'r_c = { start = 0, stop = 0.9, num = 8 }\n[optimize]\nover = "r_c"\n'
    + '[find]\nover = "width"\nequals = "20 s"\n',
    "mesh, with a surrogate": TRAP + 'eps = "0.3 ± 0.05"\ntrap_x = [0.2, 0.5]\n' + LOOSE,
    "mesh, with searches": TRAP
    + 'eps = [0.3, 0.6]\ntrap_x = [-0.7, 0.7]\n[optimize]\nover = "trap_x"\n'
    + '[find]\nover = "eps"\nequals = 0.5\n'
    + LOOSE,
    "mesh, with several quantities": 'quantities = ["gmfpt", "global_survival", "decay_rate"]\n'
    + TRAP
    + "eps = [0.3, 0.6]\ntrap_x = { start = 0.1, stop = 0.7, num = 6 }\nt = [0.1, 1]\n"
    + LOOSE,
    "caps": '[grid]\ngeometry = "ball"\neps = [0.02, 0.05]\npores = [5, 10, 20]\n'
    + "seed = [1, 2, 3]\n",
    "even exits": 'quantities = ["gmfpt", "global_survival"]\n[grid]\ngeometry = "disk"\n'
    + "t = [0.1, 1]\neps = { start = 0.005, stop = 0.02, num = 60 }\npores = [8, 20, 50]\n",
    "boundary integral, and its fallback": 'quantities = ["gmfpt", "mfpt"]\n[grid]\n'
    + 'geometry = "ellipse"\naspect = [0.5, 0.7]\neps = 0.2\n'
    + "at = { start = 0, stop = 3, num = 12 }\nx = [0, 0.5]\ny = 0.43\n"
    + LOOSE,
    "pools": 'cases = "cases.csv"\n' + LOOSE,
}
CASES = "geometry,eps,aspect\n" + "".join(
    f"{geometry},{0.1 + 0.05 * (row % 11):.2f},0.5\n"
    for row in range(40)
    for geometry in ("spheroid", "disk", "ellipse")
)
GROUPS = ("uncertainty", "optimum", "found")
_processes = multiprocessing.get_context("forkserver")
_processes.set_forkserver_preload(
    ["workflows.runs.running", "workflows.cli", "scipy.stats", "dask"]
)


def _command(arguments):
    os.setsid()
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    journal._SAVE_EVERY = 0.3  # so that these short tasks save as long ones do
    sys.argv = ["escape", *map(str, arguments)]
    cli.main()


def _started(*arguments):
    (process := _processes.Process(target=_command, args=[arguments])).start()
    return process


def _stop(process, how):
    with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
        children = psutil.Process(process.pid).children()
        workers = [each for each in children if "spawn_main" in " ".join(each.cmdline())]
        if how == "a worker" and workers:
            workers[0].kill()
            process.join(1)
        if how in ("SIGINT", "SIGTERM"):
            os.kill(process.pid, getattr(signal, how))
            process.join(60)
            assert not process.is_alive(), f"{how} was ignored"
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.join()


def _groups(store):
    root = json.loads((store / "zarr.json").read_text())["consolidated_metadata"]["metadata"]
    names = (None, *(group for group in GROUPS if group in root))
    return {name: xr.open_zarr(store, group=name).load() for name in names}


def assert_equal_to_rounding(data, expected):
    """A mesh's last digits differ between processes, and an error estimate is a difference."""
    assert_close(data, expected, rtol=1e-10, atol=1e-12)


def _compare(store, clean):
    """The pass that is unfinished, or None."""
    answer = CliRunner().invoke(cli.escape, ["status", str(store), "--json"])
    if not answer.stdout:  # stopped before the store had its axes
        assert answer.exit_code in (1, 2), answer.output
        return "creation"
    facts = json.loads(answer.stdout)
    assert facts["complete"] == (answer.exit_code == 0)
    groups = _groups(store)
    if facts["complete"]:
        assert groups.keys() == clean.keys()
    assert not facts["failed"], facts
    is_done = groups[None].status != 0
    for name, data in groups.items():
        expected = clean[name]
        if name is None:
            data, expected = data.where(is_done), expected.where(is_done)
        assert_equal_to_rounding(data, expected)
    return "points" if facts["pending"] else next(iter(facts["pending_groups"]), None)


def stop_and_resume(folder, workflow, rng, stops, *, most_workers=2):
    """Count the passes that the stops fell in."""
    (folder / "w.toml").write_text(workflow, encoding="utf-8")
    (folder / "cases.csv").write_text(CASES)
    run = "run", folder / "w.toml", "-o"
    began = time.monotonic()
    (process := _started(*run, folder / "clean", "--workers", 1)).join()
    assert process.exitcode == 0
    seconds = time.monotonic() - began
    clean = _groups(folder / "clean")
    hit = Counter()
    for attempt in range(10 * stops):
        store = folder / f"store-{attempt}"
        while hit.total() < stops:
            workers = most_workers if rng.random() < 0.25 else 1
            part = ["--part", f"{rng.integers(2)}/2"] if rng.random() < 0.25 else []
            process = _started(*run, store, "--workers", workers, *part)
            process.join(rng.uniform(0.05, 0.6) * seconds + (workers > 1) * 3)
            if was_running := process.is_alive():
                _stop(process, rng.choice(["SIGKILL", "SIGKILL", "SIGINT", "SIGTERM", "a worker"]))
            else:
                assert process.exitcode == 0
            if (unfinished := _compare(store, clean)) is None:
                break
            hit[unfinished] += was_running
        (process := _started(*run, store, "--workers", 1)).join()
        assert process.exitcode == 0 and _compare(store, clean) is None
        assert not list(store.glob("checkpoints/*.npz"))
        if hit.total() >= stops:
            break
    return hit


if __name__ == "__main__":
    seed, count = map(int, sys.argv[1:])
    for index, (name, workflow) in enumerate(WORKFLOWS.items()):
        with tempfile.TemporaryDirectory() as folder:
            stops = -(-count // len(WORKFLOWS))
            hit = stop_and_resume(
                Path(folder), workflow, np.random.default_rng([seed, index]), stops
            )
        print(f"{name}: {dict(hit)}", flush=True)
