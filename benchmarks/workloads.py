"""A sweep for each kind of quantity. `python workloads.py COMMIT` sets them against that commit."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from sweeps import Sweep, run_sweep

EPS, TIMES = np.geomspace(0.02, 2.5, 20), np.geomspace(0.01, 30, 50)
GRID = {"geometry": "annulus", "eps": EPS, "r_c": np.linspace(0, 0.95, 30)}
_STARTS = {"r_frac": np.linspace(0, 1, 5), "theta": np.linspace(0, np.pi, 5)}
_FLAT = {"geometry": "rectangle", "eps": EPS, "depth": np.geomspace(0.05, 4, 30)}
WORK = {
    "GMFPT, 3,000 ε at one r_c": (
        GRID | {"eps": np.geomspace(0.02, 2.5, 3000), "r_c": 0.7},
        "gmfpt",
    ),
    "GMFPT, × 60 μ": (GRID | {"mu": np.linspace(-1, 20, 60)}, "gmfpt"),
    "MFPT at 5 × 5 starts, × 2 μ": (GRID | _STARTS | {"mu": [0, 2]}, "mfpt"),
    "Standard deviation": (GRID, "global_std"),
    "Decay rate": (GRID, "decay_rate"),
    "Survival at 50 times": (GRID | {"t": TIMES}, "global_survival"),
    "Median": (GRID | {"q": 0.5}, "global_quantile"),
    "Standard deviation, sector": (GRID | {"phi": 1, "eps": EPS / np.pi}, "global_std"),
    "Standard deviation, rectangle": (_FLAT, "global_std"),
    "Standard deviation, μ = 2": (GRID | {"mu": 2}, "global_std"),
    "Standard deviation, one start": (GRID | {"r_frac": 0.5, "theta": 1}, "std"),
}


def _forget_tables() -> None:
    modules = [each for name, each in sys.modules.items() if name.startswith("escape_core")]
    next(each.CACHE for each in modules if hasattr(each, "CACHE")).clear()


def seconds_a_cell(grid: dict, quantity: str, repeats: int = 3) -> float:
    """Processor time, once compiled, with every table built afresh."""
    run_sweep(Sweep(grid | {"eps": grid["eps"][:1]}, [quantity]))
    sweep, times = Sweep(grid, [quantity]), []
    for _ in range(repeats):
        _forget_tables()
        began = time.process_time()
        run_sweep(sweep)
        times.append(time.process_time() - began)
    return min(times) / sweep.cells


def _earlier() -> dict[str, float]:
    """Where it solves cell by cell, every tenth radius or depth gives the same cost."""
    found = {}
    for name, (grid, quantity) in WORK.items():
        thin = {axis: grid[axis][5::10] for axis in ("r_c", "depth") if np.ndim(grid.get(axis))}
        found[name] = seconds_a_cell(grid | ({} if "mfpt" in quantity else thin), quantity, 1)
    return found


def against(commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(__file__).parents[1]
        archive = subprocess.check_output(["git", "archive", commit], cwd=root)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        there = os.environ | {"PYTHONPATH": folder}
        before = json.loads(subprocess.check_output([sys.executable, __file__], env=there))
    for name, work in WORK.items():
        now = seconds_a_cell(*work)
        print(
            f"{name}: {before[name] / now:.1f}× ({1e6 * now:,.1f} µs, {1e6 * before[name]:,.0f} µs)"
        )


if __name__ == "__main__":
    against(sys.argv[1]) if sys.argv[1:] else print(json.dumps(_earlier()))
