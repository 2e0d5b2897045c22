"""A store's tables for the page, with the columns that `escape export` writes as CSV."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from escape_core.numerics.arrays import Array
from sweeps.storage.layout import REASON
from sweeps.storage.outdated import EARLIER, outdated_reasons
from sweeps.storage.results import Status
from sweeps.storage.store import Store
from sweeps.storage.tidy import group_table, share_column, sweep_tables, unit_columns
from workflows.page.packing import packed

Picks = Mapping[str, Array]  # the page's indices along each dimension


def _error_codes(errors: Array) -> Array:
    """Rounded up to 10^(code/100 - 324). 0 is no error, and 65535 an unknown one."""
    with np.errstate(all="ignore"):
        codes = np.ceil(100 * (np.log10(errors) + 324))
    return np.nan_to_num(codes, nan=65535, posinf=65535, neginf=0)


def _column(name: str, variable: xr.Variable) -> dict[str, Any]:
    values = variable.values.ravel()
    if values.dtype.kind not in "fiu":
        codes, texts = pd.factorize(values.astype(object))
        return {"dims": variable.dims, "texts": texts.tolist(), "values": packed(codes, "<u4")}
    if name.endswith("_error"):
        codes = _error_codes(values)
        return {"dims": variable.dims, "isError": True, "values": packed(codes, "<u2")}
    return {"dims": variable.dims, "values": packed(values)}


def _table(store: Store, order: list[str], variables: Mapping[str, xr.Variable]) -> dict[str, Any]:
    """A name in ``order`` that has no column is a coordinate."""
    units = {name: xr.Variable((), unit) for name, unit in unit_columns(store.sweep).items()}
    return {
        "headers": [(name, store.sweep.headers.get(name, name)) for name in (*order, *units)],
        "columns": {name: _column(name, each) for name, each in {**variables, **units}.items()},
    }


def _reasons(store: Store, status: xr.Variable, picks: Picks) -> xr.Variable:
    reasons = xr.Variable((), "")
    if (status != Status.OK).any():
        group, name = REASON.split("/")
        stored = store.dataset(group)[name].variable.isel(picks, missing_dims="ignore")
        reasons = stored.copy(data=stored.values.astype(object))
    if store.outdated_notes():
        sweep = store.sweep
        causes = outdated_reasons(sweep, store.attrs["format_version"]).astype(object)
        why = xr.Variable(sweep.parameter_dims, causes.reshape(sweep.parameter_shape))
        why = why.isel(picks, missing_dims="ignore")
        is_solved = (status == Status.OK) | (status == Status.UNCONVERGED)
        reasons = (f"{EARLIER}: " + why).where(is_solved & (why != ""), reasons)
    return reasons


def values_table(store: Store, data: xr.Dataset, picks: Picks) -> dict[str, Any]:
    """``data`` is the sweep with its spreads, cut down to ``picks``."""
    variables = {}
    for name, each in data.data_vars.items():
        if "input" not in each.dims:
            variables[str(name)] = each.variable
            continue
        for index, axis in enumerate(store.sweep.deviations):
            variables[share_column(str(name), axis)] = each.variable.isel(input=index)
    status = variables["status"]
    meanings = np.array([each.name.lower() for each in Status], object)
    variables["status"] = status.copy(data=meanings[status.values, ...])
    variables["reason"] = _reasons(store, status, picks)
    return _table(store, list(next(sweep_tables(store))[1]), variables)


def search_table(store: Store, group: str, picks: Picks) -> dict[str, Any]:
    data = store.dataset(group)
    columns = group_table(store, group)[1]
    variables = {
        name: xr.Variable(data.status.dims, values.reshape(data.status.shape))
        for name, values in columns.items()
        if name not in (*store.sweep.grid, *store.sweep.headers)
    }
    cut = {name: each.isel(picks, missing_dims="ignore") for name, each in variables.items()}
    return _table(store, list(columns), {"reason": xr.Variable((), ""), **cut})
