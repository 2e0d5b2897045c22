"""The user's choice of axes for a figure, checked against the sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweeps.grid.axes import AXES, CASE, read_axis
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError
from sweeps.reading.names import canonical, one_of
from sweeps.reading.unit_names import conversion
from workflows.plots.slices import View

_AS_PRINTED = 5e-3  # a value that a figure shows to three digits finds its own


def _varying(sweep: Sweep) -> list[str]:
    return [dim for dim, size in sweep.sizes.items() if size > 1]


def _axis(sweep: Sweep, side: str, given: str | None) -> str | None:
    """A column of the cases may go by its header. Across, a result will do too."""
    if given is None:
        return None
    results = [name for name in sweep.quantities if sweep.dims(name) and side == "x"]
    varying = [*_varying(sweep), *sweep.headers]
    if not varying:
        raise InputError(f"{side} cannot be chosen: no axis of this sweep varies")
    if given in varying or (given in results and given not in sweep.headers.values()):
        return given
    for name, header in sweep.headers.items():
        if canonical(given) in (canonical(header), canonical(name)):
            return name
    if side == "x" and (name := canonical(given)) in QUANTITIES.keys() - {*sweep.quantities}:
        raise InputError(f"the store has no {name}: add it to the quantities, and run that again")
    return one_of(f"axis for {side}", given, [*varying, *results])


def _index(sweep: Sweep, dim: str, given: Any) -> int:
    values = sweep.grid[dim]
    wanted, unit = (np.array(str(given)), "") if AXES[dim].is_name else read_axis(dim, given)
    if wanted.size != 1:
        raise InputError(f"at holds {dim} at one value, not at {given!r}")
    if values.dtype.kind not in "fi":
        return values.tolist().index(one_of(dim, wanted.item(), values.tolist()))
    own = sweep.scaling.unit(dim)
    factor = conversion(unit, own) if unit else 1
    if factor is None:
        raise InputError(f"at: {dim} is stored in {own!r}, which {unit!r} cannot be converted to")
    value = wanted.item() * float(factor)
    with np.errstate(invalid="ignore"):
        gaps = np.where(values == value, 0, np.abs(values - value))
    index = int(gaps.argmin())
    if gaps[index] and not gaps[index] <= _AS_PRINTED * abs(values[index]) < np.inf:
        raise InputError(f"the store has no {dim} = {given}: its nearest is {values[index]:.4g}")
    return index


def chosen_view(sweep: Sweep, x: str | None, y: str | None, at: Mapping[str, Any]) -> View:
    x = _axis(sweep, "x", x)
    y = _axis(sweep, "y", y)
    dims = {one_of("axis to hold", name, _varying(sweep)): value for name, value in at.items()}
    named = [*filter(None, (x, y)), *dims]
    if twice := [name for name in named if named.count(name) > 1]:
        raise InputError(f"{twice[0]} is named twice among x, y and at")
    if y in sweep.headers and x not in (None, CASE, *sweep.headers, *sweep.quantities):
        raise InputError(f"y = {y} is a column of the cases, so x must be one too")
    if x in sweep.quantities and not any(sweep.sizes[d] > 1 for d in {*sweep.dims(x)} - {*dims, y}):
        raise InputError(f"x = {x} varies along no axis that y and at leave free")
    if x in sweep.quantities and sweep.main_quantities == (x,):
        raise InputError(f"x = {x} is the store's only result, so nothing is left to draw")
    return View(x, y, {dim: _index(sweep, dim, value) for dim, value in dims.items()})
