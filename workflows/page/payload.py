"""What the page knows of a store. `data.js` unpacks it."""

import math
from typing import Any

import numpy as np
import xarray as xr

from sweeps.execution.runner import Progress
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import START
from sweeps.grid.sweep import Sweep
from sweeps.storage.layout import OPTIMUM, SEARCHES
from sweeps.storage.spreads import spread_warnings, stored_spreads, with_spreads
from sweeps.storage.store import Store
from workflows.page.opening import SHARES, map_of, opening_axes, opening_quantity
from workflows.page.packing import packed
from workflows.page.sketches import sketches
from workflows.page.tables import Picks, search_table, values_table
from workflows.plots.style import plain_unit, scale_of, spread_out

_VALUES = "values"  # the table of the sweep itself
_FAINTEST = {"concentration": 1e-3}  # of the largest value: where a logarithmic colour scale ends


def _described(variable: xr.DataArray) -> dict[str, Any]:
    label = variable.attrs.get("long_name", variable.name)
    return {"label": label, "unit": plain_unit(variable), "dims": variable.dims}


def _coordinate(sweep: Sweep, variable: xr.DataArray) -> dict[str, Any]:
    name = str(variable.name)
    values = variable.values.ravel()
    if values.dtype.kind not in "fi":
        shown = {"name": sweep.headers.get(name) or name, "isText": True}
        return _described(variable) | shown | {"values": values.tolist()}
    description = _described(variable) | {
        "values": packed(values),
        "log": scale_of(values) == "log",
        "name": sweep.name_of(name) if name in sweep.axes else sweep.headers[name] or name,
        # A number, or the column that holds it.
        "deviation": (sweep.cases and sweep.cases.deviations.get(name))
        or sweep.fixed_deviations.get(name),
    }
    if name in sweep.axes and name != CASE:  # the typed value of 1 is size × length^power
        size = float(
            sweep.scaling.size(name, dict.fromkeys(("length", "diffusivity"), np.ones(())))
        )
        description |= {
            "size": size,
            "power": AXES[name].length_power if name in sweep.scaling.typed else 0,
        }
    return description


def _why_blank(name: str) -> str:
    """The reasons for which an ok point may have no value."""
    reasons = []
    if START in QUANTITIES[name].axes:
        reasons.append(
            f"the {'point' if name == 'concentration' else 'start'} lies outside the domain"
        )
    if name in ("skewness", "excess_kurtosis"):
        reasons.append("on an exit, where every time is 0")
    if name.endswith("conditional_mfpt"):
        reasons.append("no particle leaves that way")
    return ", or ".join(reasons) or "it is not defined here"


def _thinned(sweep: Sweep, budget: int) -> tuple[dict[str, int], int]:
    """Sizes, cut from the longest down, and the number of values that they hold."""
    sizes = sweep.sizes

    def count() -> int:
        return sum(math.prod(sizes[dim] for dim in sweep.dims(name)) for name in sweep.quantities)

    while count() > budget and sizes and sizes[longest := max(sizes, key=sizes.__getitem__)] > 1:
        sizes[longest] = int(0.97 * sizes[longest])
    return sizes, count()


def _picks(sweep: Sweep, sizes: dict[str, int]) -> Picks:
    picks = {}
    for dim, size in sizes.items():
        values = sweep.grid[dim]
        order = np.argsort(values) if values.dtype.kind in "fi" else np.arange(values.size)
        picks[dim] = order[spread_out(values.size, size)]
    return picks


def _setting_names(sweep: Sweep, names: list[str], quantity: str) -> list[str]:
    """The coordinates that say where a value of the quantity stands."""
    deviations = sweep.cases.deviations.values() if sweep.cases else ()
    others = QUESTION_AXES.keys() - {*sweep.own_axes(quantity)}
    return [name for name in names if name not in (*others, *deviations)]


def _search(group: str, data: xr.Dataset) -> dict[str, Any]:
    over = data.attrs["over"].split()
    return {
        "table": group,
        "of": data.attrs["of"],
        "places": {axis: f"{axis}_{'opt' if group == OPTIMUM else 'found'}" for axis in over},
        "baseline": data.gain.long_name.removeprefix("gain ") if "gain" in data else None,
        "target": data.attrs.get("equals"),
    }


def _search_quantities(
    search: dict[str, Any], data: xr.Dataset, names: list[str]
) -> dict[str, Any]:
    results = [f"{search['of']}_opt", *search["places"].values(), "gain"]
    common = {
        "table": search["table"],
        "names": [name for name in names if name not in search["places"]],
        "axes": [],
        "opening": (None, None),
        "whyBlank": "no end of the range is valid",
    }
    return {name: _described(data[name]) | common for name in results if name in data}


def _notices(store: Store, sizes: dict[str, int]) -> list[str]:
    whole = store.sweep.sizes
    cuts = [
        f"{n:,} of {whole[dim]:,} values of {dim}" for dim, n in sizes.items() if n < whole[dim]
    ]
    warnings = (f"Warning: {each}" for each in spread_warnings(stored_spreads(store)))
    thinned = [f"Thinned to fit this page: {', '.join(cuts)}."] if cuts else []
    return [*store.outdated_notes(), *warnings, *thinned]


def payload(store: Store, budget: int, progress: Progress) -> dict[str, Any]:
    sweep = store.sweep
    spreads = stored_spreads(store)
    sizes, count = _thinned(sweep, budget)
    picks = _picks(sweep, sizes)
    data = with_spreads(store.dataset(), spreads).isel(picks)
    if progress is not None:
        progress.reset(len(data.data_vars))
    for variable in data.data_vars.values():
        variable.load(scheduler="synchronous")
        if progress is not None:
            progress.update()
    groups = {
        name: store.dataset(name).isel(picks, missing_dims="ignore").load()
        for name in SEARCHES
        if store.group_attrs(name) is not None
    }
    searches = [_search(*each) for each in groups.items()]
    names = [name for name in (*AXES, *sweep.headers) if name in data.coords]
    names = list(dict.fromkeys(names))
    quantities = {
        name: _described(data[name])
        | {
            "table": _VALUES,
            "names": _setting_names(sweep, names, name),
            "axes": sweep.own_axes(name),
            "opening": opening_axes(sweep, data, name, searches),
            "map": map_of(sweep, name),
            "faintest": _FAINTEST.get(name),
            "isLinear": name in ("recovery", "occupancy"),
            "isShare": name in SHARES,
            "whyBlank": _why_blank(name),
        }
        for name in sweep.quantities
    }
    tables = {_VALUES: values_table(store, data, picks)}
    for search, (group, found) in zip(searches, groups.items(), strict=True):
        quantities |= _search_quantities(search, found, _setting_names(sweep, names, search["of"]))
        tables[group] = search_table(store, group, picks)
    return {
        **{key: store.attrs[key] for key in ("title", "workflow", "citation")},
        "thinned": " ".join(_notices(store, sizes)),
        "count": count,
        "coordinates": [(name, _coordinate(sweep, data[name])) for name in names],
        "quantities": quantities,
        "tables": tables,
        "searches": searches,
        "uncertain": spreads and {"inputs": [*sweep.deviations], "draws": spreads.attrs["draws"]},
        "opening": opening_quantity(store, searches),
        "sketches": sketches(sweep, picks, groups.get(OPTIMUM), progress),
    }
