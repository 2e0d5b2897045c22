"""Every kind of quantity and wall through `run_sweep`, on one core, beside NGSolve."""

import math
import time
from collections.abc import Iterator

import numpy as np
from ngsolve_peer import Model
from workloads import GRID, TIMES, WORK, seconds_a_cell

from escape_core import Disk, Exit, solve
from sweeps import Sweep, run_sweep
from workflows.cells.single import geometry_of

Row = tuple[str, str, str]

_THREE = {"at_2": 0.5, "eps_2": 0.2, "at_3": 5.0, "eps_3": 0.1, "eps": np.geomspace(0.02, 1, 20)}
_SHELL = {"geometry": "shell"}
_WALLS = {
    "GMFPT, × 12 κ from 0.1 to 100": (GRID | {"kappa": np.geomspace(0.1, 100, 12)}, "gmfpt"),
    "GMFPT, 20 ε × 200 r_c × 40 κ": (
        GRID | {"r_c": np.linspace(0, 0.95, 200), "kappa": np.geomspace(0.1, 100, 40)},
        "gmfpt",
    ),
    "GMFPT, three exits": (GRID | _THREE, "gmfpt"),
    "GMFPT, shell, × 60 μ": (GRID | _SHELL | {"mu": np.linspace(-1, 20, 60)}, "gmfpt"),
}
_SAMPLE = 6


def _peer(model: Model, quantity: str, cell) -> np.ndarray:
    if quantity == "mfpt":
        r = cell.r_frac + (1 - cell.r_frac) * cell.r_c
        return model.mfpt(*np.meshgrid(r, cell.theta, indexing="ij"))
    if quantity == "global_survival":
        return model.survival(TIMES)
    methods = {"global_std": model.std, "global_quantile": model.median}
    return (methods.get(quantity) or getattr(model, quantity))()


def _row(name: str, grid: dict, quantity: str) -> Row:
    seconds, data = seconds_a_cell(grid, quantity), run_sweep(Sweep(grid, [quantity]))
    rng, spent, gaps = np.random.default_rng(0), 0.0, []
    count = _SAMPLE // (3 if quantity in ("global_survival", "global_quantile") else 1)
    for _ in range(count):
        cell = data.isel({dim: rng.integers(size) for dim, size in data.status.sizes.items()})
        began = time.process_time()
        values = _peer(Model(geometry_of(cell.coords)), quantity, cell)
        spent += (time.process_time() - began) / count
        gaps.append(np.max(np.abs(values - cell[quantity].values)) / float(cell[quantity].max()))
    measured = f"**{spent / seconds:,.0f}×** ({1e6 * seconds:,.0f} µs, {1e3 * spent:,.0f} ms)"
    return f"{name}, against NGSolve", measured, f"{max(gaps):.0e} apart"


def against_ngsolve() -> Iterator[Row]:
    for name, (grid, quantity) in (dict(list(WORK.items())[:7]) | _WALLS).items():
        yield _row(name, grid, quantity)


def other_walls() -> Iterator[Row]:
    ratios = {
        quantity: seconds_a_cell(grid | _SHELL, quantity, 1) / seconds_a_cell(grid, quantity, 1)
        for grid, quantity in list(WORK.values())[1:7]
    }
    listed = ", ".join(f"`{quantity}` {ratio:.1f}×" for quantity, ratio in ratios.items())
    yield "A shell's time against an annulus's", listed, ""
    exits = [Exit(math.pi * (1 + j / 32) + 0.01 * math.sin(j), 0.002) for j in range(1, 64)]
    began = time.process_time()
    solve(Disk(0.002, more_exits=exits)).gmfpt()
    yield "GMFPT, one disk with 64 uneven small exits", f"{time.process_time() - began:.2f} s", ""
