"""The jobs that people wait for, as whole commands on one core, against an earlier commit.

python waits.py [--against COMMIT] [--outlines CSV] [WORD ...]
"""

import argparse
import compileall
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from traced_cells import spiky_cell

from escape_core import Annulus, Ellipse, solve

ROOT = Path(__file__).parents[1]
EARLIER = "5a65c79"
CELLS = 20
_PORES = '[grid]\ngeometry = "ball"\neps = 0.01\npores = 2000\n'
_TWO_CAPS = '[grid]\ngeometry = "ball"\neps = 0.3\nkappa = 10\nat_2 = 1\neps_2 = 0.2\n'
JOBS = {  # each is a command, and a recipe or a workflow
    "Survival at 50 times, 2,000 pores": (
        "run",
        f'quantities = ["global_survival"]\n{_PORES}'
        't = { start = 0.001, stop = 0.5, num = 50, spacing = "log" }',
    ),
    "Mean, 2,000 pores at random": ("run", f"{_PORES}seed = 1"),
    "The recipe `best-trap`": ("run", "best-trap"),
    "The recipe `off-centre-core`": ("run", "off-centre-core"),
    f"Mean and median of {CELLS} traced cells, at `rtol` 1e-6": (
        "run",
        'quantities = ["gmfpt", "median"]\n[grid]\ngeometry = "outline"\noutline = "cells.csv"\n'
        "width = 4\nsmoothing = 2\n[solver]\nrtol = 1e-6",
    ),
    "Fastest of 10 and 1,000 in 400 shells": (
        "run",
        'quantities = ["global_fastest_mean"]\n[grid]\ngeometry = "shell"\nsearchers = [10, 1000]\n'
        'eps = { start = 0.02, stop = 0.9, num = 20, spacing = "log" }\n'
        "r_c = { start = 0, stop = 0.9, num = 20 }",
    ),
    "Fitting ε to 2,000 times, on a mesh": (
        "fit",
        '[grid]\ngeometry = "ellipse"\naspect = 0.5\neps = [0.01, 1]\n'
        '[fit]\ntimes = "ellipse.csv"\nfree = ["eps"]',
    ),
    "Fitting ε, r_c and D to 2,000 times, in an annulus": (
        "fit",
        '[units]\nlength = "1 um"\ndiffusivity = ["0.1 um^2/s", "10 um^2/s"]\n'
        '[grid]\ngeometry = "annulus"\neps = [0.01, 1.5]\nr_c = ["0 um", "0.75 um"]\n'
        'r = "0.8 um"\ntheta = 2\n'
        '[fit]\ntimes = "annulus.csv"\nfree = ["eps", "r_c", "diffusivity"]',
    ),
    "MFPT from a reactive cap, one of two": (
        "run",
        f'quantities = ["mfpt"]\n{_TWO_CAPS}r = 1\ntheta = 3',
    ),
    "The recipe `optimal-annulus`": ("run", "optimal-annulus"),
}


def write_inputs(folder: Path, outlines: Path | None = None) -> None:
    """``outlines`` is a table of real cells, whose first column names them."""
    rng = np.random.default_rng(0)
    if outlines:
        table = pd.read_csv(outlines)
        names = table.iloc[:, 0].unique()
        table = table[table.iloc[:, 0].isin(names[:: len(names) // CELLS][:CELLS])]
    else:
        cells = [pd.DataFrame(spiky_cell(rng).points, columns=["x", "y"]) for _ in range(CELLS)]
        table = pd.concat(each.assign(cell=index) for index, each in enumerate(cells))
    table.to_csv(folder / "cells.csv", index=False)
    samples = {
        "ellipse": solve(Ellipse(0.1, 0.5), rtol=1e-5).sample(2000, rng=0),
        "annulus": solve(Annulus(0.3, 0.6)).sample(2000, 0.8, 2.0, rng=0) / 2,
    }
    for name, times in samples.items():
        np.savetxt(folder / f"{name}.csv", times, header="time", comments="")


def processor_seconds(source: Path, folder: Path, command: str, workflow: str) -> float:
    """Of the code in ``source``, with the processes that it starts."""
    if "\n" in workflow:
        (folder / "job.toml").write_text(workflow, "utf-8")
        workflow = "job.toml"
    options = ["-o", "job.zarr", "--overwrite"] if command == "run" else []
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-P", "-m", "workflows", command, workflow, *options, "--workers", "1"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"},
        check=True,
        capture_output=True,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _warmed(source: Path, folder: Path) -> Path:
    """With its bytecode, and its kernels compiled."""
    for package in ("escape_core", "sweeps", "workflows"):
        compileall.compile_dir(source / package, quiet=1)
    quantities = json.dumps(["gmfpt", "global_survival", "decay_rate"])
    for shape in (
        '"ball"\npores = 400',
        '"shell"\nr_c = [0.1, 0.5]',
        '"annulus"\nr_c = [0.1, 0.5]',
    ):
        grid = f"[grid]\ngeometry = {shape}\neps = 0.01\nt = 1\n[solver]\nrtol = 1e-3"
        processor_seconds(source, folder, "run", f"quantities = {quantities}\n{grid}")
    processor_seconds(source, folder, *JOBS["The recipe `optimal-annulus`"])
    return source


def rows(
    folder: Path, commit: str = EARLIER, outlines: Path | None = None, words: tuple[str, ...] = ()
) -> Iterator[tuple[str, str]]:
    (earlier := folder / commit).mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
    write_inputs(folder, outlines)
    sources = [_warmed(each, folder) for each in (ROOT, earlier)]
    for name, job in JOBS.items():
        if not words or any(word in name for word in words):
            turns = [[processor_seconds(each, folder, *job) for each in sources] for _ in range(2)]
            now, before = np.min(turns, axis=0)
            yield name, f"**{now:.1f} s**; {before / now:.1f}× as fast as {commit}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default=EARLIER)
    parser.add_argument("--outlines", type=Path)
    parser.add_argument("words", nargs="*")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        for row in rows(Path(work), given.against, given.outlines, tuple(given.words)):
            print(*row, sep=" | ", flush=True)
