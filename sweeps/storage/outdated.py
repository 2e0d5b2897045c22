"""Points that an earlier release solved as another problem than the one that was asked for.

They stay in their store, but get a warning, and are never copied to another. A sweep that has
such points now needs format version 4, so in a store of that version they are right.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from escape_core.geometry.base import GEOMETRIES, Fault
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
        yield is_aside.any(axis=1) | (has_trap & asks_higher_rates), "the channel was not periodic"
    if issubclass(kind, Sector):
        yield has_trap & kind.is_full(cells) & ~kind.is_cut_by_trap(cells), "the slit was ignored"
    if shared.starts is not None and "r_frac" in shared.starts.values:
        yield has_core, "r_frac was measured from the trap"
    if kind.dimension == 2 and "mu" in cells:
        yield has_core & asks_higher_rates, "the decay rates left out the odd modes"
        is_inside = (cells.get("r_c", 0) == 0) & kind.is_full(cells)
        yield is_off_centre & is_inside & (cells["mu"] != 0), "the drift was not resolved at r = 0"


def has_corrected_cells(sweep: Grid) -> bool:
    """As far as a sample shows."""
    return any(
        np.any(
            at_fault(_corrected(shared, chosen), len(chosen))
            & ~at_fault(chosen.invalid, len(chosen))
        )
        for shared, chosen in sampled(sweep)
    )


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


def outdated_warnings(counted: Counter[str], store_name: str) -> Iterator[str]:
    for reason, count in counted.most_common():
        points = "1 point is" if count == 1 else f"{count:,} points are"
        yield f"{points} from an earlier release, and may be wrong: {reason}."
    if counted:
        yield (
            "To put those right, run the sweep into a new store, with "
            f"`--reuse {store_name}` to copy the others."
        )
