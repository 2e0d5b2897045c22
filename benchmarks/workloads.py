"""A sweep for each kind of question. `python workloads.py COMMIT` sets them against that commit."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from sweeps import Sweep, run_sweep

EPS = np.geomspace(0.02, 2.5, 20)
TIMES = np.geomspace(0.01, 30, 50)
GRID = {"geometry": "annulus", "eps": EPS, "r_c": np.linspace(0, 0.95, 30)}
_SMALL = GRID | {"eps": np.geomspace(0.02, 0.9, 6), "r_c": np.linspace(0, 0.9, 4)}
_SHELL = {"geometry": "shell"}
_STARTS = {"r_frac": np.linspace(0, 1, 5), "theta": np.linspace(0, np.pi, 5)}
_THREE = {"at_2": 0.5, "eps_2": 0.2, "at_3": 5.0, "eps_3": 0.1, "eps": np.geomspace(0.02, 1, 20)}
_TWO = {"at_2": 0.5, "eps_2": 0.2, "kappa": 40}
_FOUR_STARTS = {"r_frac": [0.3, 0.8], "theta": [1, 2], "t": [0.03, 0.3, 3]}


def _uneven_exits(count: int) -> dict:
    axes = {
        "geometry": "annulus",
        "r_c": 0,
        "eps": np.array([0.02]),
        "exit": np.arange(1, count + 1),
    }
    for j in range(1, count):
        axes[f"at_{j + 1}"] = (np.pi * (1 + 2 * j / count) + 0.03 * np.sin(j)) % (2 * np.pi)
        axes[f"eps_{j + 1}"] = 0.02 + 0.01 * np.cos(2 * j)
    return axes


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
    "GMFPT, × 12 κ from 0.1 to 100": (GRID | {"kappa": np.geomspace(0.1, 100, 12)}, "gmfpt"),
    "GMFPT, 20 ε × 200 r_c × 40 κ": (
        GRID | {"r_c": np.linspace(0, 0.95, 200), "kappa": np.geomspace(0.1, 100, 40)},
        "gmfpt",
    ),
    "GMFPT, three exits": (GRID | _THREE, "gmfpt"),
    "GMFPT, shell, × 60 μ": (GRID | _SHELL | {"mu": np.linspace(-1, 20, 60)}, "gmfpt"),
    "GMFPT at κ = 1,000 and 10,000": (_SMALL | {"kappa": [1e3, 1e4]}, "gmfpt"),
    "Survival at 4 starts × 3 times, two exits, one leaky": (
        _SMALL | _TWO | _FOUR_STARTS,
        "survival",
    ),
    "Fastest of 10 and 1,000, shell": (
        _SMALL | _SHELL | {"searchers": [10, 1000]},
        "global_fastest_mean",
    ),
    "`mean_variance` at μ = 2": (_SMALL | {"mu": 2}, "mean_variance"),
    "Every exit's share, of 32": (_uneven_exits(32), "global_splitting"),
}


def _forget_tables() -> None:
    modules = [each for name, each in sys.modules.items() if name.startswith("escape_core")]
    next(each.CACHE for each in modules if hasattr(each, "CACHE")).clear()


def seconds_per_point(grid: dict, quantity: str, repeats: int = 3) -> float:
    """Processor time, once compiled, with every table built afresh. Long sweeps run once."""
    run_sweep(Sweep(GRID, ["gmfpt"]))  # a few problems alone would not need the compiler
    run_sweep(Sweep(grid | {"eps": grid["eps"][:1]}, [quantity]))
    sweep = Sweep(grid, [quantity])
    times = []
    while len(times) < repeats and sum(times) < 2:
        _forget_tables()
        began = time.process_time()
        run_sweep(sweep)
        times.append(time.process_time() - began)
    return min(times) / sweep.cells


def against(commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(__file__).parents[1]
        archive = subprocess.check_output(["git", "archive", commit], cwd=root)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        there = os.environ | {"PYTHONPATH": folder}
        before = json.loads(subprocess.check_output([sys.executable, __file__], env=there))
    for name, work in WORK.items():
        now = seconds_per_point(*work)
        print(
            f"{name}: {before[name] / now:.1f}× ({1e6 * now:,.1f} µs, {1e6 * before[name]:,.0f} µs)"
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        against(sys.argv[1])
    else:
        print(json.dumps({name: seconds_per_point(*work) for name, work in WORK.items()}))
