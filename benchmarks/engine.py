"""How well the engine shares mixed and costly work. Alone, it takes a file of outlines to use."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import xarray as xr
from measure import ESCAPE, timed, watch
from quantities import Row
from traced_cells import spiky_cell

from sweeps import Sweep, Units, evaluate, run_sweep

_EXITS = 'eps = { start = 0.02, stop = 1, num = 25, spacing = "log" }\n'
_CORES = "r_c = { start = 0, stop = 0.9, num = 100 }\nmu = { start = 0, stop = 9, num = 10 }\n"


def _seconds(folder: Path, text: str, workers: int) -> tuple[float, int]:
    """For a whole run, with its number of files."""
    own = Path(tempfile.mkdtemp(dir=folder))
    (own / "w.toml").write_text(text, encoding="utf-8")
    run = watch([ESCAPE, "run", own / "w.toml", "-o", own / "s", "--workers", workers])
    return run.seconds, sum(path.is_file() for path in (own / "s").rglob("*"))


def mixed_sweep(folder: Path) -> Iterator[Row]:
    def run(names: str, axes: str) -> tuple[float, int]:
        return _seconds(
            folder, f"[grid]\ngeometry = {json.dumps(names.split())}\n{_EXITS}{axes}", 1
        )

    rounds = []
    for _ in range(3):
        apart = run("annulus shell", _CORES)[0] + run("ellipse spheroid", "aspect = 0.5")[0]
        rounds.append((*run("annulus shell ellipse spheroid", f"{_CORES}aspect = 0.5"), apart))
    together, files, apart = map(median, zip(*rounds, strict=True))
    yield (
        "Annulus, shell, ellipse and spheroid × 25 ε × 100 r_c × 10 μ: time against two sweeps",
        f"**{together / apart:.2f}×** ({together:.1f} s, {apart:.1f} s), {files} files",
        "",
    )


def cells_on_two_workers(folder: Path, outlines: Path | None = None) -> Iterator[Row]:
    if outlines is None:
        rng = np.random.default_rng(0)
        cells = [pd.DataFrame(spiky_cell(rng).points, columns=["x", "y"]) for _ in range(200)]
        table = pd.concat(each.assign(cell=index) for index, each in enumerate(cells))
        table.to_csv(outlines := folder / "cells.csv", index=False)
    text = (
        f'quantities = ["gmfpt", "median"]\n[grid]\ngeometry = "outline"\nwidth = 4\n'
        "smoothing = 2\n"
        f"outline = {json.dumps(str(outlines.resolve()))}\n[solver]\nrtol = 1e-4\n"
    )
    two, one = (_seconds(folder, text, workers)[0] for workers in (2, 1))
    measured = f"**{one / two:.2f}×** ({two:.0f} s, {one:.0f} s)"
    yield "Two workers against one, mean and median of traced cells", measured, ""


def tables_and_arrays(folder: Path) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    columns = {"eps": np.exp(rng.uniform(-4, 0, 10**5)), "r_c": rng.uniform(0, 0.9, 10**5)}
    grid = {"geometry": "annulus"}
    ways = (
        lambda: evaluate(grid | {name: xr.DataArray(x) for name, x in columns.items()}),
        lambda: run_sweep(Sweep(grid, cases=pd.DataFrame(columns))),
    )
    arrays, table = np.min([[timed(way)[1] for way in ways] for _ in range(3)], axis=0)
    measured = f"**{arrays / table:.2f}×** ({arrays:.1f} s, {table:.1f} s)"
    yield "`evaluate` at 10⁵ points: time against a table of cases", measured, ""

    def read(form: str) -> float:
        widths = [form.format(each) for each in rng.uniform(50, 150, 10**5).round(1)]
        pd.DataFrame({"width (nm)": widths}).to_csv(folder / "widths.csv", index=False)
        units = Units("5 µm", "2 µm²/s")
        return timed(lambda: Sweep({"geometry": "disk"}, cases=folder / "widths.csv", units=units))[
            1
        ]

    uncertain, plain = (min(read(form) for _ in range(3)) for form in ("{} ± 10", "{}"))
    measured = f"**{uncertain / plain:.1f}×** ({uncertain:.2f} s, {plain:.2f} s)"
    yield "Reading 10⁵ rows with ±: time against none", measured, ""


if __name__ == "__main__":
    given = Path(sys.argv[1]) if sys.argv[1:] else None
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        for rows in (mixed_sweep(work), tables_and_arrays(work), cells_on_two_workers(work, given)):
            for row in rows:
                print(f"| {' | '.join(row)} |", flush=True)
