"""A checked grid: its axes, its parameter sets, and what is asked of them."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES, parameter_of
from sweeps.grid.cases import Cases
from sweeps.grid.data_axes import DATA_AXES
from sweeps.grid.data_axes.centres import most_pores
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import START
from sweeps.grid.scaling import Scaling
from sweeps.grid.units import Heat

Region = Mapping[str, slice]


class Grid:
    """What a `Sweep` is, once its input has been read."""

    grid: dict[str, Array]  # each axis's values, with no dimension if it is fixed
    cases: Cases | None
    quantities: tuple[str, ...]
    start_axes: tuple[str, ...]  # the coordinates that a start has, or would need
    scaling: Scaling
    heat: Heat | None
    rtol: float
    n_modes: int
    fixed_deviations: Mapping[str, float]  # of uncertain axes, in their units; but not the cases'

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        return {name: values.size for name, values in self.grid.items() if values.ndim}

    @property
    def parameter_dims(self) -> tuple[str, ...]:
        return tuple(name for name in self.sizes if name not in QUESTION_AXES)

    @property
    def parameter_shape(self) -> tuple[int, ...]:
        return tuple(self.grid[name].size for name in self.parameter_dims)

    @property
    def set_count(self) -> int:
        return math.prod(self.parameter_shape)

    @property
    def axes(self) -> dict[str, Array]:
        """The grid's, and those that are columns of the cases."""
        return self.grid | (self.cases.axes if self.cases else {})

    @property
    def deviations(self) -> dict[str, Array]:
        """Of each uncertain axis, in its unit: one, or one for each case."""
        given = {axis: np.array(each) for axis, each in self.fixed_deviations.items()}
        if self.cases:
            given |= {axis: self.cases.columns[n] for axis, n in self.cases.deviations.items()}
        return {axis: given[axis] for axis in AXES if axis in given} if given else {}

    @property
    def headers(self) -> Mapping[str, str]:
        """Those of the cases' columns, as the user wrote them."""
        return self.cases.headers if self.cases else {}

    @property
    def time_scale(self) -> float:
        """The solver's unit of time, where all parameter sets share it."""
        return float(self.scaling.time_scale(self.axes).item())

    def values(self, axis: str) -> Array:
        """An axis as a flat array, even if it is fixed."""
        return self.axes[axis].ravel()

    def dim_of(self, axis: str) -> str:
        """The dimension along which an axis varies, if it does."""
        return axis if axis in self.grid else CASE

    @property
    def geometries(self) -> list[str]:
        return [name for name in dict.fromkeys(self.values("geometry").tolist()) if name]

    def meaning(self, axis: str) -> str:
        """In words, for these geometries."""
        kinds = [GEOMETRIES[name] for name in self.geometries]
        if axis == "length" and len({kind.unit_length for kind in kinds}) == 1:
            return kinds[0].unit_length
        if axis == "geometry" and len({kind.dimension for kind in kinds}) == 1:
            return f"geometry, in {kinds[0].dimension}D"
        return AXES[axis].meaning

    def name_of(self, axis: str) -> str:
        """The one that people know it by, and may type."""
        return "radius" if self.meaning(axis) == "radius" else axis

    def parameters(self, geometry: str) -> list[str]:
        """The axes that shape a parameter set of this geometry."""
        return [axis for axis in self.axes if GEOMETRIES[geometry].takes(parameter_of(axis))]

    @cached_property
    def cache(self) -> Cache:
        """For what other modules derive from it. A `part` has its own."""
        return Cache()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "cache"}

    @cached_property
    def most_pores(self) -> int:
        """In any parameter set; a `part` keeps the whole grid's."""
        return most_pores(self.axes, self.scaling.data.get("centres"))

    def length_power(self, quantity: str) -> int:
        """Of a quantity's unit."""
        dimension = GEOMETRIES[self.geometries[0]].dimension
        return dimension if QUANTITIES[quantity].is_flow else QUANTITIES[quantity].length_power

    @property
    def main_quantities(self) -> tuple[str, ...]:
        """Without the measures that every sweep over a data axis gets."""
        measures = {each for name in self.scaling.data for each in DATA_AXES[name].measures}
        return tuple(name for name in self.quantities if name not in measures) or self.quantities

    @property
    def has_start(self) -> bool:
        return all(axis in self.axes for axis in self.start_axes)

    def own_axes(self, quantity: str) -> tuple[str, ...]:
        """The axes that a quantity has besides those of the parameter sets, fixed ones included."""
        axes = QUANTITIES[quantity].axes
        return (*self.start_axes, *axes[1:]) if START in axes else axes

    def dims(self, quantity: str) -> tuple[str, ...]:
        return self.parameter_dims + tuple(a for a in self.own_axes(quantity) if a in self.sizes)

    def values_per_set(self, quantity: str) -> int:
        return math.prod(self.sizes.get(axis, 1) for axis in self.own_axes(quantity))

    def indices(self, sets: Array) -> dict[str, Array]:
        """Where parameter sets, numbered in C order, lie along each dimension."""
        return dict(
            zip(
                self.parameter_dims,
                np.unravel_index(sets, (1, *self.parameter_shape))[1:],
                strict=True,
            )
        )

    def parameter_values(self, along: Mapping[str, Array]) -> dict[str, Array]:
        """The typed `Values` of the parameter sets at these indices along the dimensions.

        A question axis that is among those has one value for each set, and otherwise all of its.
        """
        by_axis = {}
        for axis, values in self.axes.items():
            index = along.get(self.dim_of(axis))
            if axis in QUESTION_AXES:
                by_axis[axis] = values.reshape(1, -1) if index is None else values[index, None]
            elif axis != CASE:
                by_axis[axis] = (
                    values.ravel() if index is None or values.size == 1 else values[index]
                )
        return by_axis

    def part(self, region: Region) -> Self:
        """The same grid over some of its parameter sets, which need not include a valid one."""
        part = copy.copy(self)
        part.__dict__.pop("fingerprint", None)
        part.most_pores = self.most_pores
        part.grid = {**self.grid, **{name: self.grid[name][cut] for name, cut in region.items()}}
        if self.cases and CASE in region:
            part.cases = self.cases.take(region[CASE])
        return part

    def at(self, place: Mapping[str, int]) -> Self:
        """The same grid with some dimensions fixed, each at an index."""
        fixed = self.part({})
        placed = (axis for axis in self.axes if self.dim_of(axis) in place)
        fixed.grid |= {axis: self.axes[axis][place[self.dim_of(axis)], ...] for axis in placed}
        if CASE in place:
            fixed.cases = None
        return fixed

    def asking(self, quantities: Sequence[str], rtol: float | None = None) -> Self:
        other = self.part({})
        other.quantities = tuple(quantities)
        other.rtol = rtol or self.rtol
        return other
