"""Every kind of quantity and wall through `run_sweep`, on one core, beside NGSolve."""

import math
import time
from collections.abc import Iterator

import numpy as np
from ngsolve_peer import Model
from workloads import TIMES, WORK, seconds_per_point

from escape_core import Disk, Exit, solve
from sweeps import Sweep, run_sweep
from workflows.single.point import geometry_of

Row = tuple[str, str, str]

_SHELL = {"geometry": "shell"}
_SAMPLE = 6
_BY_CONTOUR = ("global_survival", "global_quantile", "survival", "global_fastest_mean")


def _peer(model: Model, quantity: str, cell) -> np.ndarray:
    if quantity == "mfpt":
        r = cell.r_frac + (1 - cell.r_frac) * cell.r_c
        return model.mfpt(*np.meshgrid(r, cell.theta, indexing="ij"))
    if quantity == "global_survival":
        return model.survival(TIMES)
    if quantity == "survival":
        r = cell.r_frac + (1 - cell.r_frac) * cell.r_c
        starts = (each.ravel() for each in np.meshgrid(r, cell.theta, indexing="ij"))
        return model.distribution(cell.t.values, *starts)[0].T.reshape(cell.survival.shape)
    if quantity == "global_fastest_mean":
        return model.fastest_mean(cell.searchers.values)
    methods = {
        "global_std": model.std,
        "global_quantile": model.median,
        "global_splitting": model.splitting,
    }
    return (methods.get(quantity) or getattr(model, quantity))()


def _row(name: str, grid: dict, quantity: str) -> Row:
    seconds, data = seconds_per_point(grid, quantity), run_sweep(Sweep(grid, [quantity]))
    rng, spent, gaps = np.random.default_rng(0), 0.0, []
    count = min(_SAMPLE // (3 if quantity in _BY_CONTOUR else 1), data.status.size)
    for _ in range(count):
        cell = data.isel({dim: rng.integers(size) for dim, size in data.status.sizes.items()})
        began = time.process_time()
        values = _peer(Model(geometry_of(cell.coords)), quantity, cell)
        spent += (time.process_time() - began) / count
        gaps.append(np.max(np.abs(values - cell[quantity].values)) / float(cell[quantity].max()))
    measured = f"**{spent / seconds:,.0f}×** ({1e6 * seconds:,.0f} µs, {1e3 * spent:,.0f} ms)"
    return f"{name}, against NGSolve", measured, f"{max(gaps):.0e} apart"


def against_ngsolve() -> Iterator[Row]:
    for name, (grid, quantity) in WORK.items():
        yield _row(name, grid, quantity)


def other_walls() -> Iterator[Row]:
    ratios = {
        quantity: seconds_per_point(grid | _SHELL, quantity, 1)
        / seconds_per_point(grid, quantity, 1)
        for grid, quantity in list(WORK.values())[1:7]
    }
    listed = ", ".join(f"`{quantity}` {ratio:.1f}×" for quantity, ratio in ratios.items())
    yield "A shell's time against an annulus's", listed, ""
    exits = [Exit(math.pi * (1 + j / 32) + 0.01 * math.sin(j), 0.002) for j in range(1, 64)]
    began = time.process_time()
    solve(Disk(0.002, more_exits=exits)).gmfpt()
    yield "GMFPT, one disk with 64 uneven small exits", f"{time.process_time() - began:.2f} s", ""
