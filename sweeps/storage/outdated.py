"""Points that an earlier release solved as another problem than the one that was asked for.

They stay in their store, but get a warning, and are never copied to another. A sweep that has
such points now needs format version 4, so in a store of that version they are right.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from escape_core.geometry.base import GEOMETRIES, Fault
from escape_core.geometry.exits import Cells
from escape_core.geometry.flat import Channel
from escape_core.geometry.regions import MissingExtraError
from escape_core.geometry.round import Sector
from escape_core.geometry.traps import has_traps, is_centred, trap_columns
from escape_core.numerics.arrays import Array
from escape_core.selection import Selection, at_fault, first_faults
from sweeps.grid.axes import AXES
from sweeps.grid.batches import SharedBatch, batches_of_cells
from sweeps.grid.grid import Grid
from sweeps.grid.workload import sampled
from sweeps.reading.tables import TEXT

CORRECTED_IN = 4
EARLIER = "from an earlier release, and may be wrong"
_STEP = 1e-3


def _corrected(shared: SharedBatch, chosen: Selection) -> Iterator[Fault]:
    """The valid cells that releases before `CORRECTED_IN` got wrong."""
    kind = chosen.geometry
    cells = chosen.cells
    has_trap = has_traps(cells)
    is_off_centre = np.any((trap_columns(cells, "radius") > 0) & ~is_centred(cells), axis=1)
    has_core = has_trap & ~is_off_centre & kind.is_round & (cells.get("r_c", 0) == 0)
    asks_higher_rates = "mode" in shared.along and shared.along["mode"].max() > 1
    if not kind.is_separable and "pores" in cells:
        yield cells["pores"] > 1, "pores was ignored"
    if "exit_x" in cells and "smoothing" in cells:
        yield cells["smoothing"] > 0, "exit_x and exit_y may have found the wrong place on the wall"
    if issubclass(kind, Channel):
        is_aside = (trap_columns(cells, "radius") > 0) & (trap_columns(cells, "x") != np.pi)
        x = shared.starts.values.get("x", 0) if shared.starts is not None else 0
        asks_period = asks_higher_rates or np.any((x < 0) | (x > 2 * np.pi))
        yield is_aside.any(axis=1) | (has_trap & asks_period), "the channel was not periodic"
    if issubclass(kind, Sector):
        yield has_trap & kind.is_full(cells) & ~kind.is_cut_by_trap(cells), "the slit was ignored"
    if shared.starts is not None and "r_frac" in shared.starts.values:
        yield has_core, "r_frac was measured from the trap"
    if kind.dimension == 2 and "mu" in cells:
        yield has_core & asks_higher_rates, "the decay rates left out the odd modes"
        is_inside = (cells.get("r_c", 0) == 0) & kind.is_full(cells)
        yield is_off_centre & is_inside & (cells["mu"] != 0), "the drift was not resolved at r = 0"


def _moved(shared: SharedBatch, axes: Collection[str]) -> SharedBatch:
    """With some parameters a step away, as a search or a draw has them."""

    def moved(cells: Cells) -> Cells:
        steps = {name: 1 if AXES[name].whole else _STEP for name in cells.keys() & {*axes}}
        return {**cells, **{name: cells[name] + step for name, step in steps.items()}}

    batch = replace(shared.batch, cells=moved(shared.batch.cells))
    return replace(shared, batch=batch, lacking=moved(shared.lacking))


def reason_nearby(sweep: Grid) -> str:
    """Why earlier releases got some cell wrong, or a draw or a search beside it; or "".

    It looks at a sample.
    """
    axes = {*sweep.deviations, *(axis for axis in sweep.sizes if axis.startswith("trap_"))}
    for shared, chosen in sampled(sweep):
        is_valid = ~at_fault(chosen.invalid, len(chosen))
        moved = _moved(shared, axes)
        near = replace(chosen, cells=moved.batch.cells)
        faults = (*_corrected(shared, chosen), *_corrected(moved, near), *moved.unmet_parameters())
        for rows, reason in faults:
            if np.any(rows & is_valid):
                return reason
    return ""


def may_be_outdated(sweep: Grid, version: int) -> bool:
    """From the names of the axes alone, so that most stores need no search."""
    kinds = [GEOMETRIES[name] for name in sweep.geometries]
    asking = [axis for axis in sweep.axes if AXES[axis].asks_for]
    if any(not kind.takes(axis) for kind in kinds for axis in asking):
        return True
    return version < CORRECTED_IN and bool({"trap_radius", "pores", "exit_x"} & sweep.axes.keys())


def _selection(sweep: Grid, shared: SharedBatch, version: int) -> Selection:
    """A trap could once cross a smoothed wall, which only the slow checks show."""
    cells = shared.batch.cells
    if version < CORRECTED_IN and np.any(has_traps(cells) & (cells.get("smoothing", 0) > 0)):
        with suppress(MissingExtraError):
            return shared.select(sweep)
    return shared.select(sweep, checks_walls=False)


def outdated_reasons(sweep: Grid, version: int) -> Array:
    """For each cell of a part of a store: why a value there cannot be trusted, or ""."""
    reasons = np.zeros(sweep.cells, TEXT)
    if not may_be_outdated(sweep, version):
        return reasons
    for shared in batches_of_cells(sweep, sweep.indices(np.arange(sweep.cells)), sweep.cells):
        chosen = _selection(sweep, shared, version)
        faults = [
            (rows, f"an input was ignored ({why})") for rows, why in shared.unmet_parameters()
        ]
        faults += chosen.invalid
        faults += _corrected(shared, chosen) if version < CORRECTED_IN else ()
        for rows, reason in first_faults(faults):
            reasons[shared.members[rows[shared.cell_of]]] = reason
    return reasons


def outdated_warnings(counted: Counter[str], of_derived: str) -> Iterator[str]:
    """``of_derived`` is the reason for the optima, found values and spreads."""
    for reason, count in counted.most_common():
        points = "1 point is" if count == 1 else f"{count:,} points are"
        yield f"{points} {EARLIER}: {reason}."
    if of_derived:
        yield f"The results of its search or its uncertain inputs are {EARLIER}: {of_derived}."
