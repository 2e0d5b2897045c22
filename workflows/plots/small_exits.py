"""The field's formulas for small exits, to draw beside the exact curve."""

import numpy as np
import xarray as xr

from escape_core.geometry.exits import Exits
from escape_core.geometry.traps import has_traps
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, QUESTION_AXES
from sweeps.grid.sweep import Sweep


def _typed(line: xr.Dataset, count: int) -> dict[str, Array]:
    return {str(n): np.broadcast_to(c.values, count) for n, c in line.coords.items() if n in AXES}


def _cells(typed: dict[str, Array], sweep: Sweep) -> dict[str, Array]:
    return sweep.scaling.solver_values({n: x for n, x in typed.items() if n not in QUESTION_AXES})


def berg_purcell(line: xr.Dataset, name: str, sweep: Sweep) -> Array | None:
    """4πNε/(Nε + π), for perfect pores in open space."""
    if name != "capture_rate" or "pores" not in line.coords:
        return None
    typed = _typed(line, line[name].size)
    cells = _cells(typed, sweep)
    if np.isfinite(cells.get("r_c", 0)).any() or np.isfinite(cells.get("kappa", np.inf)).any():
        return None
    if np.isinf(cells["eps"]).any():
        return None
    total = cells["pores"] * cells["eps"]
    unit = typed.get("length", 1.0) ** 3 / sweep.scaling.time_scale(typed)
    return np.asarray(4 * np.pi * total / (total + np.pi) * unit)


def small_exit_formula(line: xr.Dataset, name: str, sweep: Sweep) -> Array | None:
    """Along a line of disks with several perfect exits, where it applies.

    With A_jj = ln(2/ε_j), A_jk = -ln(chord from j to k) and Ay = 1, the splitting is y/Σy and the
    GMFPT is 1/8 + 1/Σy.
    """
    if name not in ("gmfpt", "global_splitting") or "at_2" not in line.coords:
        return None
    count = line[name].size
    typed = _typed(line, count)
    cells = _cells(typed, sweep)
    exits = Exits.of(cells, np.full(count, np.pi))
    if has_traps(cells).any() or np.isinf(cells["eps"]).any():
        return None
    if np.any(cells["geometry"] != "disk") or cells["mu"].any() or np.isfinite(exits.kappa).any():
        return None
    chords = 2 * np.abs(np.sin((exits.at[:, :, None] - exits.at[:, None]) / 2))
    matrices = chords + np.eye(exits.count) * exits.eps[:, None] / 2
    valid = np.isfinite(line[name].values)
    y = np.full(exits.at.shape, np.nan)
    y[valid] = np.linalg.solve(-np.log(matrices[valid]), np.ones(exits.count))
    if name == "gmfpt":
        return np.asarray((1 / 8 + 1 / y.sum(axis=1)) * sweep.scaling.time_scale(typed))
    with_far_wall = np.column_stack([0 * y[:, 0], y / y.sum(axis=1, keepdims=True)])
    return np.asarray(with_far_wall[np.arange(count), typed["exit"].astype(int)])
