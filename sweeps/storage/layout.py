"""The store's format: which arrays it has, with which chunks and attributes."""

import copy
import json
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from escape_core.geometry.exits import exit_number
from escape_core.geometry.parameters import is_of_inside
from sweeps.grid.axes import CASE, parameter_of
from sweeps.grid.cases import PROBLEM
from sweeps.grid.data_axes import DATA_AXES
from sweeps.grid.plan import Plan
from sweeps.grid.sweep import Sweep
from sweeps.reading.tables import TEXT
from sweeps.storage.location import Location
from sweeps.storage.outdated import CORRECTED_IN, reason_nearby
from sweeps.storage.variables import Group, Variable, block_variables, coordinates

FORMAT_VERSION = 4
ROOT = "zarr.json"
OPTIMUM, FOUND = SEARCHES = "optimum", "found"
UNCERTAINTY = "uncertainty"
DERIVED = (*SEARCHES, UNCERTAINTY)
# In a group of its own: beside the numbers, text would break xarray's where, min and merge.
REASON = "reasons/reason"
CASE_PROBLEM = f"reasons/{PROBLEM}"
CITATION = (
    "J.-F. Rupprecht, O. Bénichou, D. S. Grebenkov and R. Voituriez, Exit time distribution in "
    "spherically symmetric two-dimensional domains, J. Stat. Phys., doi:10.1007/s10955-014-1116-6"
)
# All that the release of version 1 knew. This never changes: whatever is new needs a later one.
_VERSION_1 = frozenset(
    """geometry eps phi r_c depth mu lid method r r_frac theta t q p mode
    disk sector annulus rectangle channel
    gmfpt mfpt moment1 moment2 moment3 moment4 moment5 moment6 moment7 moment8 variance
    mean_variance std skewness excess_kurtosis survival density quantile laplace_survival
    decay_rate decay_rates decay_rate_narrow decay_rate_simplified tail_prefactor temperature
    velocity flow_rate slip_length startup_velocity""".split()  # noqa: SIM905
)
# And what the release of version 2 added.
_VERSION_2 = _VERSION_1 | frozenset(
    """case width kappa kappa_far length diffusivity exit searchers death_rate reset_rate
    ball shell median_time splitting conditional_mfpt exit_density fastest_mean
    escape_probability reset_mfpt""".split()  # noqa: SIM905
)
_OF_VERSION_4 = ("occupancy", "recovery", "concentration", "permeability", "volume", "surface_area")
Nodes = dict[str, dict[str, Any]]


def is_in_version_2(name: str) -> bool:
    return name in _VERSION_2 or (exit_number(name) > 1 and not name.startswith("azimuth"))


def _version_needed(sweep: Sweep) -> int:
    """The lowest that holds it, so that older releases still open what they can."""
    quantities = (name.removeprefix("global_") for name in sweep.quantities)
    names = {*sweep.axes, *sweep.geometries, *quantities}
    is_shut = any(
        np.any(sweep.axes[name] == 0) for name in sweep.axes if parameter_of(name).startswith("eps")
    )
    has_whole_wall = any(np.isinf(sweep.axes.get(name, 0)).any() for name in ("eps", "width"))
    is_new = any(name in _OF_VERSION_4 or is_of_inside(name) for name in names)
    is_new |= sweep.may_need_3d_mesh or bool(names & {"body", "aspect_z", "exit_z"})
    if is_new or has_whole_wall or reason_nearby(sweep):
        return CORRECTED_IN
    if sweep.deviations:
        return 3
    is_unbounded = np.isinf(sweep.axes.get("r_c", 0)).any()
    if names <= _VERSION_1 and not is_unbounded:
        return 1
    has_two_caps = "at_2" in names and bool({"ball", "shell"} & names)
    was_refused = is_shut or is_unbounded or has_two_caps
    return 2 if all(map(is_in_version_2, names)) and not was_refused else 3


@cache
def _versions() -> str:
    packages = ("escape-sweeps", "numpy", "scipy", "numba", "dask", "xarray", "zarr")
    return json.dumps({name: version(name) for name in packages})


def provenance(sweep: Sweep, workflow: str) -> dict[str, Any]:
    """The root's attributes. They are flat, as NetCDF needs, and name no user, host or path."""
    return {
        "title": sweep.title,
        "format": "escape-sweeps",
        "format_version": _version_needed(sweep),
        "workflow": workflow,
        "sweep": json.dumps(sweep.definition()),
        "fingerprint": sweep.fingerprint,
        "versions": _versions(),
        "citation": CITATION,
    }


def _metadata(
    sizes: Mapping[str, int], chunks: Mapping[str, int], dtype: Any, attrs: Mapping[str, Any]
) -> dict[str, Any]:
    kind = np.dtype(dtype).kind
    node = copy.deepcopy(_template("T" if kind in "UT" else np.dtype(dtype).name))
    node["chunk_grid"]["configuration"]["chunk_shape"] = [
        chunks.get(dim, size) for dim, size in sizes.items()
    ]
    names = {"dimension_names": list(sizes)} if sizes else {}
    return node | {"shape": list(sizes.values()), "attributes": dict(attrs)} | names


@cache
def _template(dtype: str) -> dict[str, Any]:
    """Zarr's own metadata for an array of ours. Making each array through Zarr is slow."""
    memory = Location(None, writable=True)
    zarr.create_array(
        memory.zarr,
        shape=(1,),
        dtype=str if dtype == "T" else dtype,
        fill_value={"T": "", "float64": np.nan}.get(dtype, 0),
        compressors=(ZstdCodec(level=1), Crc32cCodec()),
    )
    node: dict[str, Any] = json.loads(memory.read(ROOT) or b"")
    return node


def _marker(coordinates: Mapping[str, Variable]) -> dict[str, str]:
    """The attribute that names the coordinates which are not dimensions."""
    names = " ".join(name for name, each in coordinates.items() if each.dims != (name,))
    return {"coordinates": names} if names else {}


def _whole(each: Variable, marker: Mapping[str, str]) -> dict[str, Any]:
    sizes = dict(zip(each.dims, each.values.shape, strict=True))
    return _metadata(sizes, {}, each.values.dtype, {**each.attrs, **marker})


def _group(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {"attributes": dict(attrs), "zarr_format": 3, "node_type": "group"}


def whole_variables(sweep: Sweep) -> dict[str, Variable]:
    """Those that define the sweep, and have one chunk each."""
    variables = coordinates(sweep)
    if sweep.cases:
        variables[CASE_PROBLEM] = Variable(
            (CASE,), sweep.cases.problems, {"long_name": "why a row cannot be used"}
        )
    for name, data in sweep.scaling.data.items():
        axis = DATA_AXES[name]
        for key, (dim, values, long_name, units) in axis.columns(data).items():
            attrs = {"long_name": long_name} | ({"units": units} if units else {})
            variables[f"{axis.group}/{key}"] = Variable((dim,), values, attrs)
    return variables


def sweep_nodes(sweep: Sweep, plan: Plan) -> Nodes:
    """The metadata of a new store's arrays and groups, by path."""
    nodes = {name: _whole(each, {}) for name, each in whole_variables(sweep).items()}
    marker = _marker(coordinates(sweep))
    for name, (dims, attrs) in block_variables(sweep).items():
        sizes = {dim: sweep.sizes[dim] for dim in dims}
        nodes[name] = _metadata(
            sizes, plan.chunks, np.int8 if name == "status" else float, attrs | marker
        )
    nodes[REASON] = _metadata(
        plan.sizes, plan.chunks, TEXT, {"long_name": "why the point is not ok"}
    )
    return nodes | {path.partition("/")[0]: _group({}) for path in nodes if "/" in path}


def group_nodes(name: str, group: Group) -> Nodes:
    marker = _marker(group.coordinates)
    nodes = {f"{name}/{member}": _whole(each, {}) for member, each in group.coordinates.items()}
    nodes |= {f"{name}/{member}": _whole(each, marker) for member, each in group.variables.items()}
    return nodes | {name: _group(group.attrs)}


def node_file(node: Mapping[str, Any]) -> bytes:
    return json.dumps(
        {k: v for k, v in node.items() if k != "consolidated_metadata"}, indent=2
    ).encode()


def root_file(attrs: Mapping[str, Any], nodes: Nodes) -> bytes:
    """With a copy of every node's metadata. The same input gives the same bytes."""
    inline = {"kind": "inline", "must_understand": False}
    listed = {
        path: node
        | (
            {"consolidated_metadata": inline | {"metadata": {}}}
            if node["node_type"] == "group"
            else {}
        )
        for path, node in sorted(nodes.items(), key=lambda item: (item[0].count("/"), item[0]))
    }
    return json.dumps(
        _group(attrs) | {"consolidated_metadata": inline | {"metadata": listed}}, indent=2
    ).encode()
