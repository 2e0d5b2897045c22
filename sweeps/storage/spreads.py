"""Reading the group ``uncertainty``."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sweeps.storage.layout import UNCERTAINTY
from sweeps.storage.store import Store
from sweeps.storage.variables import Group, Variable

if TYPE_CHECKING:
    import xarray as xr

_OWN_COORDINATES = ("input", "draws_reason")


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
    return warnings
