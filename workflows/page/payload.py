"""What the page knows of a store. `data.js` unpacks it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from escape_core.numerics.arrays import Array
from sweeps.execution.runner import Progress
from sweeps.grid.axes import AXES, CASE
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import START
from sweeps.grid.sweep import Sweep
from sweeps.storage.layout import FOUND, OPTIMUM, REASON
from sweeps.storage.results import Status
from sweeps.storage.spreads import stored_spreads, with_spreads
from sweeps.storage.store import Store
from workflows.page.opening import SHARES, opening_axes, opening_quantity
from workflows.page.packing import packed
from workflows.page.sketches import sketches
from workflows.plots.style import plain_unit, scale_of, spread_out


def _error_codes(errors: Array) -> Array:
    """Rounded up to 10^(code/100 - 324). 0 is no error, and 65535 an unknown one."""
    with np.errstate(all="ignore"):
        codes = np.ceil(100 * (np.log10(errors) + 324))
    return np.nan_to_num(codes, nan=65535, posinf=65535, neginf=0)


def _described(variable: xr.DataArray) -> dict[str, Any]:
    label = variable.attrs.get("long_name", variable.name)
    return {"label": label, "unit": plain_unit(variable), "dims": variable.dims}


def _coordinate(sweep: Sweep, variable: xr.DataArray) -> dict[str, Any]:
    name = str(variable.name)
    values = variable.values.ravel()
    if values.dtype.kind not in "fi":
        return _described(variable) | {"values": values.tolist(), "isText": True}
    description = _described(variable) | {
        "values": packed(values),
        "log": scale_of(values) == "log",
        "name": sweep.name_of(name) if name in sweep.axes else name,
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


def _overlays(store: Store, picks: dict[str, Array]) -> Iterator[dict[str, Any]]:
    for group, ending in ((OPTIMUM, "opt"), (FOUND, "found")):
        if (attrs := store.group_attrs(group)) is None:
            continue
        data = store.dataset(group).isel(picks, missing_dims="ignore").load()
        sound = data.status == Status.OK
        of = attrs["of"]
        level = data[f"{of}_opt"] if group == OPTIMUM else sound * attrs["equals"]
        places = {axis: data[f"{axis}_{ending}"].where(sound) for axis in attrs["over"].split()}
        yield {
            "label": group,
            "of": of,
            "dims": sound.dims,
            "level": packed(level.values),
            "gain": packed(data.gain.values) if group == OPTIMUM else None,
            "baseline": data.gain.long_name.removeprefix("gain ") if group == OPTIMUM else None,
            "isBestFound": "restarts" in attrs,
            "target": attrs.get("equals"),
            "places": {axis: packed(each.values) for axis, each in places.items()},
        }


def payload(store: Store, budget: int, progress: Progress) -> dict[str, Any]:
    sweep = store.sweep
    data = with_spreads(store.dataset(), stored_spreads(store))
    sizes, count = _thinned(sweep, budget)
    picks = {}
    for dim, size in sizes.items():
        values = sweep.grid[dim]
        order = np.argsort(values) if values.dtype.kind in "fi" else np.arange(values.size)
        picks[dim] = order[spread_out(values.size, size)]
    data = data.isel(picks)
    overlays = list(_overlays(store, picks))
    quantities = {}
    if progress is not None:
        progress.reset(math.prod(sweep.sizes.values()))
    for name in sweep.quantities:
        pair = data[[name, f"{name}_error"]].compute(scheduler="synchronous")
        quantities[name] = _described(pair[name]) | {
            "axes": sweep.own_axes(name),
            "opening": opening_axes(pair, name, overlays),
            "isShare": name in SHARES,
            "whyBlank": _why_blank(name),
            "values": packed(pair[name].values),
            "errors": packed(_error_codes(pair[f"{name}_error"].values), "<u2"),
        }
        if f"{name}_low" in data:
            ends = (data[f"{name}_{end}"].values.astype(np.float32) for end in ("low", "high"))
            quantities[name]["band"] = [packed(each) for each in ends]
        if progress is not None:
            progress.update(progress.total / len(sweep.quantities))
    status = data.status.values.ravel()
    verdicts = {"ok": 0}
    codes = np.zeros(status.size, int)
    wrong = status != Status.OK
    if wrong.any():
        group, variable = REASON.split("/")
        reasons = store.dataset(group)[variable].isel(picks, missing_dims="ignore").values.ravel()
        for i in np.flatnonzero(wrong).tolist():
            text = f"{Status(status[i]).name.lower()}: {reasons[i]}".removesuffix(": ")
            codes[i] = verdicts.setdefault(text, len(verdicts))
    cuts = [
        f"{size:,} of {sweep.sizes[d]:,} values of {d}"
        for d, size in sizes.items()
        if size < sweep.sizes[d]
    ]
    thinned = [f"Thinned to fit this page: {', '.join(cuts)}."] if cuts else []
    names = [*(n for n in AXES if n in data.coords), *(n for n in data.coords if n not in AXES)]
    return {
        **{key: store.attrs[key] for key in ("title", "workflow", "citation")},
        "thinned": " ".join([*store.outdated_notes(), *thinned]),
        "count": count,
        "coordinates": [(name, _coordinate(sweep, data[name])) for name in names],
        "quantities": quantities,
        "cells": {
            "dims": sweep.parameter_dims,
            "verdicts": list(verdicts),
            "codes": packed(codes, "<u4"),
        },
        "overlays": overlays,
        "opening": opening_quantity(sweep, overlays),
        "sketches": sketches(sweep, picks),
    }
