"""Points that an earlier release solved as another problem than the one that was asked for.

They stay in their store, but get a warning, and are never copied to another. A sweep that has
such points now needs format version 4, so in a store of that version they are right.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from escape_core.errors import MissingExtraError
from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.exits import is_full
from escape_core.geometry.flat import Channel
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.round import Sector
from escape_core.geometry.starts import PointStarts
from escape_core.geometry.traps import has_traps, is_centred, trap_columns
from escape_core.geometry.validation import ValidationError, first_errors, invalid_mask
from escape_core.numerics.arrays import Array
from escape_core.selection import Selection
from sweeps.grid.axes import AXES, parameter_of
from sweeps.grid.batches import SharedBatch, batches_of_sets
from sweeps.grid.grid import Grid
from sweeps.grid.workload import sampled
from sweeps.reading.tables import TEXT

CORRECTED_IN = 4
EARLIER = "from an earlier release, and may be wrong"
_STEP = 1e-3


def _corrected(shared: SharedBatch, chosen: Selection) -> Iterator[ValidationError]:
    """The valid parameter sets that releases before `CORRECTED_IN` got wrong."""
    kind = chosen.geometry
    sets = chosen.sets
    coordinates = shared.start.values if isinstance(shared.start, PointStarts) else {}
    has_trap = has_traps(sets)
    is_off_centre = np.any((trap_columns(sets, "radius") > 0) & ~is_centred(sets), axis=1)
    has_core = has_trap & ~is_off_centre & kind.is_round & (sets.get("r_c", 0) == 0)
    asks_higher_rates = "mode" in shared.along and shared.along["mode"].max() > 1
    if not kind.is_separable and "pores" in sets:
        yield sets["pores"] > 1, "pores was ignored"
    if "exit_x" in sets and "smoothing" in sets:
        yield sets["smoothing"] > 0, "exit_x and exit_y may have found the wrong place on the wall"
    if issubclass(kind, Channel):
        is_aside = (trap_columns(sets, "radius") > 0) & (trap_columns(sets, "x") != np.pi)
        x = coordinates.get("x", 0)
        asks_period = asks_higher_rates or np.any((x < 0) | (x > 2 * np.pi))
        yield is_aside.any(axis=1) | (has_trap & asks_period), "the channel was not periodic"
    if issubclass(kind, Sector):
        yield has_trap & is_full(sets) & ~kind.is_cut_by_trap(sets), "the slit was ignored"
    if "r_frac" in coordinates:
        yield has_core, "r_frac was measured from the trap"
    if kind.dimension == 2 and "mu" in sets:
        yield has_core & asks_higher_rates, "the decay rates left out the odd modes"
        is_inside = (sets.get("r_c", 0) == 0) & is_full(sets)
        yield is_off_centre & is_inside & (sets["mu"] != 0), "the drift was not resolved at r = 0"


def _moved(shared: SharedBatch, axes: Collection[str]) -> SharedBatch:
    """With some parameters a step away, as a search or a draw has them."""

    def moved(sets: ParameterSets) -> ParameterSets:
        steps = {name: 1 if AXES[name].whole else _STEP for name in sets.keys() & {*axes}}
        return sets | {name: sets[name] + step for name, step in steps.items()}

    batch = replace(shared.batch, sets=moved(shared.batch.sets))
    return replace(shared, batch=batch, lacking=moved(shared.lacking))


def reason_nearby(sweep: Grid) -> str:
    """Why earlier releases got some parameter set wrong, or a draw or a search beside it; or "".

    It looks at a sample.
    """
    axes = {*sweep.deviations, *(axis for axis in sweep.sizes if axis.startswith("trap_"))}
    for shared, chosen in sampled(sweep):
        is_valid = ~invalid_mask(chosen.invalid, len(chosen))
        moved = _moved(shared, axes)
        near = replace(chosen, sets=moved.batch.sets)
        validation_errors = (
            *_corrected(shared, chosen),
            *_corrected(moved, near),
            *moved.unmet_parameters(),
        )
        for rows, reason in validation_errors:
            if np.any(rows & is_valid):
                return reason
    return ""


def may_be_outdated(sweep: Grid, version: int) -> bool:
    """From the names of the axes alone, so that most stores need no search."""
    kinds = [GEOMETRIES[name] for name in sweep.geometries]
    asking = [parameter_of(axis) for axis in sweep.axes if AXES[axis].asks_for]
    if any(not kind.takes(axis) for kind in kinds for axis in asking):
        return True
    return version < CORRECTED_IN and bool({"trap_radius", "pores", "exit_x"} & sweep.axes.keys())


def _selection(sweep: Grid, shared: SharedBatch, version: int) -> Selection:
    """A trap could once cross a smoothed wall, which only the slow checks show."""
    sets = shared.batch.sets
    if version < CORRECTED_IN and np.any(has_traps(sets) & (sets.get("smoothing", 0) > 0)):
        with suppress(MissingExtraError):
            return shared.select(sweep)
    return shared.select(sweep, checks_walls=False)


def outdated_reasons(sweep: Grid, version: int) -> Array:
    """For each parameter set of a part of a store: why a value there cannot be trusted, or ""."""
    reasons = np.zeros(sweep.set_count, TEXT)
    if not may_be_outdated(sweep, version):
        return reasons
    for shared in batches_of_sets(
        sweep, sweep.indices(np.arange(sweep.set_count)), sweep.set_count
    ):
        chosen = _selection(sweep, shared, version)
        validation_errors = [
            (rows, f"an input was ignored ({why})") for rows, why in shared.unmet_parameters()
        ]
        validation_errors += chosen.invalid
        validation_errors += _corrected(shared, chosen) if version < CORRECTED_IN else ()
        for rows, reason in first_errors(validation_errors):
            reasons[shared.members[rows[shared.set_of]]] = reason
    return reasons


def outdated_warnings(counted: Counter[str], of_derived: str) -> Iterator[str]:
    """``of_derived`` is the reason for the optima, found values and spreads."""
    for reason, count in counted.most_common():
        points = "1 point is" if count == 1 else f"{count:,} points are"
        yield f"{points} {EARLIER}: {reason}."
    if of_derived:
        yield f"The results of its search or its uncertain inputs are {EARLIER}: {of_derived}."
