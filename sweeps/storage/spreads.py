"""The group ``uncertainty``: making it from flat columns, and reading it."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.sobol import STATISTICS
from sweeps.grid.axes import QUESTION_AXES
from sweeps.grid.draws import count_draws
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import DamageError
from sweeps.reading.tables import TEXT
from sweeps.storage.checkpoints import Columns
from sweeps.storage.layout import UNCERTAINTY
from sweeps.storage.store import Store
from sweeps.storage.variables import Group, Variable, coordinates, quantity_attrs

if TYPE_CHECKING:
    import xarray as xr

DRAWS_VERSION = 2
_OWN_COORDINATES = ("input", "draws_reason")
_FEW_DRAWS = 128  # in each matrix; earlier releases took no more where solves were costly
_POOR_FIT = 0.1
_MEANINGS = {
    "mean": "mean",
    "sd": "standard deviation",
    "low": "2.5 % point",
    "high": "97.5 % point",
    "share": "share of the variance",
}
_ENDINGS = {"": "", "_error": "sampling error of the "}
_BY_SET = {
    "lost": ("invalid_draws", "draws that are no valid problem, and are left out"),
    "unconverged": ("unconverged_draws", "draws that miss rtol, and are kept"),
    "misfit": ("surrogate_error", "error of the surrogate, in standard deviations of the value"),
    "reason": ("draws_reason", "the most common cause of an invalid draw"),
}


def blank_columns(sweep: Sweep, count: int) -> Columns:
    """For so many sets without a spread. Each quantity has those of a `Spread`, after [set]."""
    columns = {name: np.zeros(count, int) for name in ("lost", "unconverged")}
    columns |= {"misfit": np.zeros(count), "reason": np.zeros(count, TEXT)}
    for name in sweep.quantities:
        values = sweep.values_per_set(name)
        columns[f"{name} statistics"] = np.full((count, 2, len(STATISTICS), values), np.nan)
        columns[f"{name} shares"] = np.full((count, 2, values, len(sweep.deviations)), np.nan)
    return columns


def _views(columns: Columns, name: str) -> Iterator[tuple[str, str, Array]]:
    """Each of a quantity's variables: its name, the start of its long name, and its values."""
    for row, (ending, words) in enumerate(_ENDINGS.items()):
        for index, statistic in enumerate(STATISTICS):
            values = columns[f"{name} statistics"][:, row, index]
            yield f"{name}_{statistic}{ending}", words + _MEANINGS[statistic], values
        yield f"{name}_share{ending}", words + _MEANINGS["share"], columns[f"{name} shares"][:, row]


def spreads_group(sweep: Sweep, columns: Columns, *, complete: bool) -> Group:
    variables = {}
    for name in sweep.quantities:
        shape = [sweep.sizes[dim] for dim in sweep.dims(name)]
        for variable, words, values in _views(columns, name):
            attrs = quantity_attrs(sweep, name)
            attrs["long_name"] = f"{words} of the {attrs['long_name']}"
            dims = sweep.dims(name)
            if values.ndim == 3:
                dims, attrs = (*dims, "input"), attrs | {"units": "1"}
            variables[variable] = Variable(dims, values.reshape((*shape, *values.shape[2:])), attrs)
    for column, (variable, long_name) in _BY_SET.items():
        values = columns[column].reshape(sweep.parameter_shape)
        variables[variable] = Variable(sweep.parameter_dims, values, {"long_name": long_name})
    used = {axis for name in sweep.quantities for axis in sweep.own_axes(name)}
    labels = {n: x for n, x in coordinates(sweep).items() if n in used or n not in QUESTION_AXES}
    inputs = np.array(list(sweep.deviations), TEXT)
    labels["input"] = Variable(("input",), inputs, {"long_name": "uncertain input"})
    # As a coordinate, since xarray's reductions fail on a text variable.
    labels["draws_reason"] = variables.pop("draws_reason")
    attrs = {"draws": count_draws(sweep), "draws_version": DRAWS_VERSION, "complete": int(complete)}
    return Group(labels, variables, attrs)


def stored_columns(store: Store, sweep: Sweep) -> Columns | None:
    """Those of another store, if they are as good as this sweep's own would be."""
    attrs = store.group_attrs(UNCERTAINTY) or {}
    old = store.sweep
    is_alike = {*sweep.quantities} <= {*old.quantities} and [*old.deviations] == [*sweep.deviations]
    is_current = attrs.get("draws_version") == DRAWS_VERSION and attrs["complete"]
    if not (is_alike and is_current) or attrs["draws"] < count_draws(sweep) or store.warnings():
        return None
    try:
        spreads = stored_spreads(store)
    except DamageError:
        return None
    assert spreads is not None
    held = {**spreads.variables, **spreads.coordinates}
    columns = blank_columns(old.asking(sweep.quantities), old.set_count)
    for name in sweep.quantities:
        for variable, _, values in _views(columns, name):
            values[...] = held[variable].values.reshape(values.shape)
    for column, (variable, _) in _BY_SET.items():
        columns[column] = held[variable].values.ravel()
    for counted in ("lost", "unconverged"):
        columns[counted] = np.ceil(columns[counted] * count_draws(sweep) / attrs["draws"])
    return columns


def has_few_draws(attrs: Mapping[str, Any], inputs: int) -> bool:
    """Whether an earlier release took so few that the intervals cover less than they claim."""
    matrices = 2 + inputs if inputs > 1 else 2
    return "draws_version" not in attrs and attrs["draws"] <= _FEW_DRAWS * matrices


def stored_spreads(store: Store) -> Group | None:
    if (attrs := store.group_attrs(UNCERTAINTY)) is None:
        return None
    members = {}
    for path, node in store.nodes.items():
        folder, _, name = path.partition("/")
        if folder == UNCERTAINTY and name and (name in _OWN_COORDINATES or name not in store.nodes):
            described = {k: x for k, x in node["attributes"].items() if k != "coordinates"}
            dims = tuple(node.get("dimension_names") or ())
            members[name] = Variable(dims, store.whole(path), described)
    labels = {name: members.pop(name) for name in _OWN_COORDINATES}
    return Group(labels, members, attrs)


def with_spreads(data: "xr.Dataset", spreads: Group | None) -> "xr.Dataset":
    """One dataset, with the group's variables beside the central values."""
    if spreads is None:
        return data
    inputs = spreads.coordinates["input"]
    variables: Any = {name: (x.dims, x.values, x.attrs) for name, x in spreads.variables.items()}
    return data.assign(variables).assign_coords(
        input=("input", inputs.values.astype(object), inputs.attrs)
    )


def spread_warnings(spreads: Group | None) -> list[str]:
    """What must be said about draws that were lost or missed their tolerance."""
    if spreads is None:
        return []
    draws = spreads.attrs["draws"]
    warnings = []
    lost = spreads.variables["invalid_draws"].values
    missed = spreads.variables["unconverged_draws"].values
    if lost.any():
        reason = spreads.coordinates["draws_reason"].values.ravel()[np.argmax(lost)]
        where = f"in {np.count_nonzero(lost):,} points, up to " if lost.size > 1 else ""
        percent = float(f"{100 * lost.max() / draws:.2g}")
        warnings.append(
            f"{where}{lost.max():,} of {draws:,} draws ({percent:g} %) are no "
            f"valid problem, and the spread is that of the rest: {reason}."
        )
    if missed.any():
        warnings.append(
            f"up to {missed.max():,} of a point's {draws:,} draws miss rtol, and are kept."
        )
    misfit = spreads.variables.get("surrogate_error")
    if misfit is not None and (worst := misfit.values.max()) > _POOR_FIT:
        warnings.append(
            "a value changes too abruptly for its surrogate, which misses by up to "
            f"{worst:.2g} standard deviations. The spread is rough: see its _error."
        )
    if has_few_draws(spreads.attrs, spreads.coordinates["input"].values.size):
        warnings.append(
            f"an earlier release took only {draws:,} draws, so the intervals may be too narrow. "
            "Run the sweep again to improve them."
        )
    return warnings
