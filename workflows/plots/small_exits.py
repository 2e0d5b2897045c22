"""The field's formulas for small exits, to draw beside the exact curve."""

import numpy as np
import xarray as xr

from escape_core.geometry.exits import Exits
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import is_of_inside
from escape_core.geometry.traps import has_traps
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, QUESTION_AXES
from sweeps.grid.sweep import Sweep


def _typed(line: xr.Dataset, count: int) -> dict[str, Array]:
    return {str(n): np.broadcast_to(c.values, count) for n, c in line.coords.items() if n in AXES}


def _parameter_sets(typed: dict[str, Array], sweep: Sweep) -> ParameterSets:
    shaping = {name: values for name, values in typed.items() if name not in QUESTION_AXES}
    return ParameterSets(sweep.scaling.solver_values(shaping))


def berg_purcell(line: xr.Dataset, name: str, sweep: Sweep) -> Array | None:
    """4πNε/(Nε + π), for perfect pores in open space."""
    if name != "capture_rate" or "pores" not in line.coords:
        return None
    typed = _typed(line, line[name].size)
    sets = _parameter_sets(typed, sweep)
    if np.isfinite(sets.get("r_c", 0)).any() or np.isfinite(sets.get("kappa", np.inf)).any():
        return None
    if np.isinf(sets["eps"]).any():
        return None
    total = sets["pores"] * sets["eps"]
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
    sets = _parameter_sets(typed, sweep)
    exits = Exits.of(sets, np.full(count, np.pi))
    if any(map(is_of_inside, sets)) or has_traps(sets).any() or np.isinf(sets["eps"]).any():
        return None
    if np.any(sets["geometry"] != "disk") or sets["mu"].any() or np.isfinite(exits.kappa).any():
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
