"""Solving at the elements of a user's own xarray arrays, which are paired and not crossed."""

import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.execution.run import warn_about_inputs
from sweeps.execution.solving import solve_block
from sweeps.execution.threads import one_thread
from sweeps.grid.array_axes import ArrayAxis, Template, with_rows
from sweeps.grid.axes import AXES, CASE, typed_axes
from sweeps.grid.data_axes.bodies import with_body_keys
from sweeps.grid.plan import Plan
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES, Heat, Units
from sweeps.reading.bodies.files import BODY_KEYS
from sweeps.reading.errors import InputError
from sweeps.reading.names import canonical, table
from sweeps.reading.sources import is_frame
from sweeps.storage.layout import provenance
from sweeps.storage.results import Results, Status
from sweeps.storage.variables import block_variables, coordinates

if TYPE_CHECKING:
    import xarray as xr


def _solved(template: Sweep, axes: Sequence[ArrayAxis], *arrays: Array) -> tuple[Array, ...]:
    """For one chunk: each of the `block_variables`, with the dimensions of the arrays first."""
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    flat = [np.broadcast_to(each, shape).ravel() for each in arrays]
    sweep = with_rows(template, axes, flat) if axes else template
    results = Results.pending(sweep)
    if sweep.set_count:
        plan = Plan.of(sweep, is_shared=False)
        with one_thread():
            for region in map(plan.region, range(len(plan))):
                solve_block(part := sweep.part(region), block := Results.pending(part))
                results.put((*region.values(), ...), block)
    is_posed = np.strings.count(results.reason, " is missing") == 0
    if (results.status == Status.INVALID).all() and is_posed.any():
        warnings.warn(f"no point is valid: {results.reason[is_posed][0]}", stacklevel=1)
    columns = [results.columns[name] for name in block_variables(template)]
    return tuple(each.reshape((*shape, *each.shape[bool(axes) :])) for each in columns)


def _inputs_of(dataset: "xr.Dataset") -> dict[Hashable, Any]:
    """Its variables and coordinates that are axes. The other coordinates are labels."""
    is_axis = {name: canonical(name) in typed_axes() for name in dataset.variables}
    if others := [str(name) for name in dataset.data_vars if not is_axis[name]]:
        warnings.warn(
            f"these variables are no axes, and are not used: {', '.join(others)}.", stacklevel=3
        )
    return {name: dataset[name] for name in dataset.variables if is_axis[name]}


def _labelled(given: Mapping[str, Any]) -> dict[str, "xr.DataArray"]:
    """The inputs that are paired. Those whose dimensions have no names broadcast as in NumPy."""
    import pandas as pd
    import xarray as xr
    from dask.base import is_dask_collection

    arrays = {
        n: xr.DataArray(x) for n, x in given.items() if isinstance(x, xr.DataArray | pd.Series)
    }
    bare = {
        name: each
        for name, each in given.items()
        if name not in arrays and hasattr(each, "ndim") and not AXES[name].is_name
        if is_dask_collection(each) or each.ndim > 1
    }
    most = max((each.ndim for each in bare.values()), default=0)
    for name, each in bare.items():
        array = xr.DataArray(each, dims=[f"dim_{i}" for i in range(most - each.ndim, most)])
        arrays[name] = array.squeeze([dim for dim, size in array.sizes.items() if size == 1])
    return {name: arrays[name] for name in given if name in arrays}


def _slips(template: Sweep, axes: Sequence[ArrayAxis], grid: Mapping[str, Any]) -> Iterator[str]:
    for axis in axes if template.scaling.system else ():
        if not axis.unit and axis.name not in SCALES and AXES[axis.name].length_power:
            yield (
                f'{axis.name} has no attribute "units", so it counts in the solver\'s, in which '
                "the radius is 1."
            )
    plain = [
        n for n, x in grid.items() if isinstance(x, np.ndarray) and n in template.parameter_dims
    ]
    if len({template.sizes[name] for name in plain}) < len(plain):
        yield f"{' and '.join(plain)} are crossed. To pair them, make them DataArrays."


def evaluate(
    inputs: "Mapping[str, Any] | xr.Dataset",
    quantities: Sequence[str] = ("gmfpt",),
    *,
    units: Units | None = None,
    rtol: float | None = None,
    heat: Heat | None = None,
) -> "xr.Dataset":
    """Solve at each element of some arrays, such as the measured sizes of cells over time.

    Parameters
    ----------
    inputs
        The values of each axis, as a mapping or a Dataset. DataArrays broadcast by the names of
        their dimensions, as in ``xarray.apply_ufunc``, and may have the attribute ``units``. So do
        pandas Series. Bare Dask arrays, and arrays of several dimensions, broadcast as in NumPy.
        Anything else means what it does in a `Sweep`: a list is a dimension of its own.
    quantities
        Names from the table in docs/workflow-files.md.
    units, rtol, heat
        As in a `Sweep`.

    Returns
    -------
    xarray.Dataset
        Each quantity with its error estimate, and each point's ``status``. It is lazy if an input
        is a Dask array, with a task for each chunk. A NaN gives an invalid point.

    Examples
    --------
    >>> import xarray as xr
    >>> from sweeps import evaluate
    >>> eps = xr.DataArray([0.13, 0.2, float("nan")], dims="cell")
    >>> r_c = xr.DataArray([0.7, 0.5, 0.5], dims="cell")
    >>> data = evaluate({"geometry": "annulus", "eps": eps, "r_c": r_c})
    >>> print(f"{data.gmfpt[0]:.5f}", data.status.values)
    2.60999 [1 1 2]
    """
    import xarray as xr

    if is_frame(inputs):
        inputs = {str(name): column for name, column in inputs.items()}
    if not isinstance(inputs, Mapping):
        raise InputError("evaluate needs a mapping from axes to their values, or a Dataset")
    given = _inputs_of(inputs) if isinstance(inputs, xr.Dataset) else dict(inputs)
    given = with_body_keys(table("the inputs", given, [*typed_axes(), *BODY_KEYS], kind="axis"))
    arrays = _labelled(given)
    axes = [ArrayAxis.of(name, each) for name, each in arrays.items()]
    grid = {name: each for name, each in given.items() if name not in arrays}
    template = Template.of(grid, axes, arrays, quantities, units=units, rtol=rtol, heat=heat)
    warn_about_inputs(template)
    for message in _slips(template, axes, grid):
        warnings.warn(message, stacklevel=2)
    sizes = {dim: size for dim, size in template.sizes.items() if dim != CASE or not axes}
    if twice := sizes.keys() & {dim for each in arrays.values() for dim in each.dims}:
        raise InputError(f"{min(twice)} is both a list and a dimension of a DataArray: keep one")
    variables = block_variables(template)
    try:
        results = xr.apply_ufunc(
            partial(_solved, template, axes),
            *(arrays.values() or [xr.DataArray(0)]),
            output_core_dims=[
                [dim for dim in dims if dim in sizes] for dims, _ in variables.values()
            ],
            output_dtypes=[np.int8 if name == "status" else float for name in variables],
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": sizes, "allow_rechunk": True},
            keep_attrs=False,
        )
    except xr.AlignmentError as error:
        raise InputError(f"the arrays do not match; see xarray.align. {error}") from None
    data = xr.Dataset(
        {
            name: each.assign_attrs(attrs)
            for (name, (_, attrs)), each in zip(variables.items(), results, strict=True)
        }
    )
    labels = {
        name: x.variable
        for each in arrays.values()
        for name, x in each.coords.items()
        if name in data.coords
    }
    labels |= {
        name: each.variable
        for name, each in arrays.items()
        if name not in data.coords and name not in data.dims
    }
    own = coordinates(template)
    fixed = {
        n: own[n].for_xarray()
        for n in template.grid
        if (n != CASE and n not in data.dims) or n in sizes
    }
    attrs = provenance(template, "")
    return data.assign_coords(labels | fixed).assign_attrs(
        {name: attrs[name] for name in ("versions", "citation")}, rtol=template.loosest_rtol
    )
