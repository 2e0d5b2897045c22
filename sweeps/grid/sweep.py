"""What to compute: a checked grid, its quantities and the solver's settings."""

import copy
import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, asdict, fields
from functools import cached_property
from typing import Any

import numpy as np

from escape_core.batch import first_faults
from escape_core.geometry.base import GEOMETRIES
from escape_core.numerics.error_control import Array
from escape_core.schemes.method_choice import Settings
from sweeps.grid.axes import AXES
from sweeps.grid.errors import InputError, unknown
from sweeps.grid.quantities import QUANTITIES, START
from sweeps.grid.ranges import Range
from sweeps.grid.units import Heat, Units

MOST_CELLS = 2 * 10**9
MOST_VALUES_IN_CELL = 2 * 10**7
MOST_VALUES = 10**12
MOST_ON_AXES = 35 * 10**6  # more than any sweep within the other limits can use

Region = Mapping[str, slice]


def parameters(geometry: str) -> list[str]:
    """The axes that a geometry uses."""
    return [field.name for field in fields(GEOMETRIES[geometry])]


def _check_size(sizes: Mapping[str, int]) -> None:
    """Refuse a grid with too many cells, from the lengths of its axes alone."""
    own = {name: size for name, size in sizes.items() if AXES[name].of_cell and size > 1}
    if (cells := math.prod(own.values())) > MOST_CELLS:
        shape = " × ".join(f"{size:,} {name}" for name, size in own.items())
        raise InputError(
            f"the grid has {cells:,} cells ({shape}), and the limit is {MOST_CELLS:,}: "
            "use fewer values, or split it into several sweeps"
        )
    if (values := sum(sizes.values())) > MOST_ON_AXES:
        raise InputError(
            f"the axes have {values:,} values in all, and the limit is {MOST_ON_AXES:,}: use fewer"
        )


class Sweep:
    """A grid of problems, and the quantities to compute on it.

    Parameters
    ----------
    grid
        The values of each axis. A sequence is a dimension, and is kept exactly as given; a
        single value is fixed. ``dict(start=0, stop=1, num=11)`` is a range, as in a file.
    quantities
        Names from the table in docs/workflow-files.md.
    rtol, n_modes
        As in `escape_core.solve`.
    units, heat
        Physical units, and the temperatures that ``temperature`` needs.
    title
        Kept in the store, and shown on plots.

    Examples
    --------
    >>> Sweep({"geometry": "annulus", "eps": [0.1, 0.2], "r_c": [0, 0.5, 1]}).cells
    6
    """

    def __init__(
        self,
        grid: Mapping[str, Any],
        quantities: Sequence[str] = ("gmfpt",),
        *,
        rtol: float = 1e-8,
        n_modes: int = 100,
        units: Units | None = None,
        heat: Heat | None = None,
        title: str = "",
    ) -> None:
        try:
            Settings(rtol=rtol, n_modes=n_modes)
        except ValueError as error:
            raise InputError(str(error)) from None
        self.rtol, self.n_modes = float(rtol), int(n_modes)
        self.units, self.heat, self.title = units, heat, str(title)
        self.grid = _checked_grid(grid)
        names = [quantities] if isinstance(quantities, str) else quantities
        self.quantities = tuple(dict.fromkeys(names))
        self._check_quantities()
        self._check_some_cell_is_valid()

    def __repr__(self) -> str:
        return f"<Sweep of {', '.join(self.quantities)} over {self.sizes}>"

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        return {name: values.size for name, values in self.grid.items() if values.ndim}

    @property
    def cell_dims(self) -> tuple[str, ...]:
        return tuple(name for name in self.sizes if AXES[name].of_cell)

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return tuple(self.grid[name].size for name in self.cell_dims)

    @property
    def cells(self) -> int:
        return math.prod(self.cell_shape)

    @property
    def time_scale(self) -> float:
        return self.units.time_scale if self.units else 1.0

    def values(self, axis: str) -> Array:
        """An axis as a flat array, even if it is fixed."""
        return self.grid[axis].ravel()

    def own_axes(self, quantity: str) -> tuple[str, ...]:
        """The axes that a quantity has besides those of the cells, fixed ones included."""
        start = ("r_frac" if "r_frac" in self.grid else "r", "theta")
        axes = QUANTITIES[quantity].axes
        return tuple(name for axis in axes for name in (start if axis == START else (axis,)))

    def dims(self, quantity: str) -> tuple[str, ...]:
        return self.cell_dims + tuple(a for a in self.own_axes(quantity) if self.grid[a].ndim)

    def values_in_cell(self, quantity: str) -> int:
        return math.prod(self.grid[axis].size for axis in self.own_axes(quantity))

    def unused_axes(self) -> list[str]:
        """Axes that were given, but that no geometry or quantity of this sweep depends on."""
        used = {name for geometry in self.values("geometry") for name in parameters(geometry)}
        used.update(name for quantity in self.quantities for name in self.own_axes(quantity))
        return [name for name in self.grid if name not in {*used, "geometry", "method"}]

    def part(self, region: Region) -> "Sweep":
        """The same sweep over some of its cells, which need not include a valid one."""
        part = copy.copy(self)
        part.__dict__.pop("fingerprint", None)
        part.grid = {**self.grid, **{name: self.grid[name][cut] for name, cut in region.items()}}
        return part

    def at(self, place: Mapping[str, int]) -> "Sweep":
        """The same sweep with some dimensions fixed, each at an index."""
        fixed = self.part({})
        fixed.grid |= {name: self.grid[name][index, ...] for name, index in place.items()}
        return fixed

    def definition(self) -> dict[str, Any]:
        """Everything but the values on the axes and the title, as plain JSON."""
        return {
            "axes": list(self.grid),
            "quantities": list(self.quantities),
            "rtol": self.rtol,
            "n_modes": self.n_modes,
            "units": self.units and asdict(self.units),
            "heat": self.heat and asdict(self.heat),
        }

    @classmethod
    def defined_by(
        cls, definition: Mapping[str, Any], grid: Mapping[str, Any], title: str
    ) -> "Sweep":
        return cls(
            grid,
            definition["quantities"],
            rtol=definition["rtol"],
            n_modes=definition["n_modes"],
            units=definition["units"] and Units(**definition["units"]),
            heat=definition["heat"] and Heat(**definition["heat"]),
            title=title,
        )

    @cached_property
    def fingerprint(self) -> str:
        """Equal for sweeps that compute the same numbers. Part of the store's format."""
        units = self.units and [float(self.time_scale), self.units.time_name]
        heat = self.heat and [float(self.heat.inner), float(self.heat.outer), self.heat.unit]
        settings = [sorted(self.quantities), self.rtol, self.n_modes, units, heat]
        digest = hashlib.sha256(json.dumps(settings).encode())
        for name, values in sorted(self.grid.items()):
            digest.update(json.dumps([name, values.shape]).encode())
            numeric = values.dtype.kind == "f"
            digest.update(
                np.ascontiguousarray(values, "<f8").data
                if numeric
                else " ".join(values.flat).encode()
            )
        return digest.hexdigest()

    def _check_quantities(self) -> None:
        if not self.quantities:
            raise InputError('quantities is empty: name at least one, such as "gmfpt"')
        for name in self.quantities:
            if name not in QUANTITIES:
                raise unknown("quantity", name, QUANTITIES)
            if missing := [axis for axis in self.own_axes(name) if axis not in self.grid]:
                uniform = "gmfpt" if name == "mfpt" else f"global_{name}"
                other = f", or ask for {uniform}" if {"r", "theta"} & {*missing} else ""
                needed = " and ".join("r (or r_frac)" if axis == "r" else axis for axis in missing)
                raise InputError(f"{name} needs {needed}: add that to the grid{other}")
            if QUANTITIES[name].channel_only and np.any(self.grid["geometry"] != "channel"):
                raise InputError(f'{name} describes a flow: set geometry = "channel"')
            if QUANTITIES[name].is_temperature and self.heat is None:
                raise InputError(
                    f"{name} needs a [heat] table with the inner and outer temperature"
                )
        in_cell = sum(map(self.values_in_cell, self.quantities))
        if in_cell > MOST_VALUES_IN_CELL or in_cell * self.cells > MOST_VALUES:
            raise InputError(
                f"the sweep has {in_cell:,} values in each of {self.cells:,} cells, and the limits "
                f"are {MOST_VALUES_IN_CELL:,} a cell and {MOST_VALUES:,} in all: use fewer values"
            )

    def _check_some_cell_is_valid(self) -> None:
        reason = ""
        for geometry in self.values("geometry"):
            for cells in self._trial_cells(parameters(geometry)):
                faults = list(first_faults(GEOMETRIES[geometry], cells))
                if sum(int(broken.sum()) for broken, _ in faults) < cells["eps"].size:
                    return
                reason = reason or faults[0][1]
        raise InputError(f"the grid has no valid cell: {reason}. Change that axis.")

    def _trial_cells(self, names: list[str]) -> Iterator[dict[str, Array]]:
        """A few cells, then all of them or, in a huge grid, a large sample."""
        shape = [self.grid[name].size for name in names]
        total, rng = math.prod(shape), np.random.default_rng(0)
        for count in (100, 2 * 10**6):
            flat = np.arange(total) if total <= count else rng.integers(total, size=count)
            indices = np.unravel_index(flat, shape)
            yield {name: self.values(name)[i] for name, i in zip(names, indices, strict=True)}


def _checked_grid(given: Mapping[str, Any]) -> dict[str, Array]:
    if not isinstance(given, Mapping):
        raise InputError("the grid must map names of axes to their values")
    for name in given:
        if name not in AXES:
            raise unknown("axis", name, AXES)
    if "geometry" not in given:
        raise InputError(f"the grid needs a geometry: one of {', '.join(GEOMETRIES)}")
    if "r" in given and "r_frac" in given:
        raise InputError("give the start as r or as r_frac, not both")
    ranges = {
        n: Range.read(n, dict(each)) for n, each in given.items() if isinstance(each, Mapping)
    }
    _check_size({name: each.num for name, each in ranges.items()})  # before they take memory
    grid = {
        name: AXES[name].checked(ranges[name].values() if name in ranges else values)
        for name, values in {"method": "exact", **given}.items()
    }
    for geometry in grid["geometry"].flat:
        for field in fields(GEOMETRIES[geometry]):
            if field.name not in given and field.default is MISSING:
                raise InputError(f"the {geometry} needs {field.name}: add it to the grid")
            if field.name not in grid:
                grid[field.name] = AXES[field.name].checked(field.default)
    _check_size({name: values.size for name, values in grid.items()})
    return {name: grid[name] for name in AXES if name in grid}
