"""A checked grid: its axes, its parameter sets, and what is asked of them."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import Cache
from escape_core.selection import USUAL_RTOL_IN_3D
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
    is_rtol_given: bool
    n_modes: int
    fixed_deviations: Mapping[str, float]  # of uncertain axes, in their units; but not the cases'

    @property
    def may_need_3d_mesh(self) -> bool:
        """From the axes' extremes alone, and so quick for any grid."""
        extremes = {}
        for name, values in self.axes.items():
            if values.dtype.kind == "f" and name not in QUESTION_AXES:
                extremes[parameter_of(name)] = np.array([np.nanmax(np.abs(values), initial=0)])
            elif name in ("start", "watch", "spot_profile") and values.size:
                entries = values.ravel().tolist()
                extremes[name] = np.array(["spot" if "spot" in entries else max(entries, key=len)])
        sets = ParameterSets(
            extremes | dict.fromkeys(self.axes.keys() & {"centres"}, np.ones(1)), 1
        )
        return any(GEOMETRIES[name].needs_solid(sets)[0] for name in self.geometries)

    @property
    def loosest_rtol(self) -> float:
        """That any of its points has."""
        is_loose = not self.is_rtol_given and self.may_need_3d_mesh
        return max(self.rtol, USUAL_RTOL_IN_3D * is_loose)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        return {name: values.size for name, values in self.grid.items() if values.ndim}

    @property
    def parameter_dims(self) -> tuple[str, ...]:
        """The dimensions along which the problem changes, and not only the question."""
        return tuple(name for name in self.sizes if name not in QUESTION_AXES)

    @property
    def parameter_shape(self) -> tuple[int, ...]:
        """The lengths of the `parameter_dims`."""
        return tuple(self.grid[name].size for name in self.parameter_dims)

    @property
    def set_count(self) -> int:
        """The number of parameter sets, which the manual calls points."""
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
        """Give an axis's values.

        Parameters
        ----------
        axis
            Its name.

        Returns
        -------
        ndarray
            Flat, even if the axis is fixed.
        """
        return self.axes[axis].ravel()

    def dim_of(self, axis: str) -> str:
        """Name the dimension along which an axis varies, if it does.

        Parameters
        ----------
        axis
            Its name.

        Returns
        -------
        str
            The axis itself, or "case" for a column of the cases.
        """
        return axis if axis in self.grid else CASE

    @cached_property
    def geometries(self) -> list[str]:
        """The names of the shapes."""
        return [name for name in dict.fromkeys(self.values("geometry").tolist()) if name]

    def meaning(self, axis: str) -> str:
        """Say what an axis means in these geometries.

        Parameters
        ----------
        axis
            Its name.

        Returns
        -------
        str
            A few words, for a label.
        """
        kinds = [GEOMETRIES[name] for name in self.geometries]
        if axis == "length" and len({kind.unit_length for kind in kinds}) == 1:
            return kinds[0].unit_length
        if axis == "geometry" and len({kind.dimension for kind in kinds}) == 1:
            return f"geometry, in {kinds[0].dimension}D"
        return AXES[axis].meaning

    def name_of(self, axis: str) -> str:
        """Give the name that people know an axis by.

        Parameters
        ----------
        axis
            Its name.

        Returns
        -------
        str
            Such as "radius" for the ``length`` of a disk.
        """
        return "radius" if self.meaning(axis) == "radius" else axis

    def parameters(self, geometry: str) -> list[str]:
        """List the axes that shape one geometry.

        Parameters
        ----------
        geometry
            Its name.

        Returns
        -------
        list of str
            The axes that it takes.
        """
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
        """Give the power of length in a quantity's unit.

        Parameters
        ----------
        quantity
            Its name.

        Returns
        -------
        int
            Such as 2 for an area.
        """
        dimension = GEOMETRIES[self.geometries[0]].dimension
        return QUANTITIES[quantity].length_power + dimension * QUANTITIES[quantity].volume_power

    @property
    def main_quantities(self) -> tuple[str, ...]:
        """Without the measures that every sweep over a data axis gets."""
        measures = {each for name in self.scaling.data for each in DATA_AXES[name].measures}
        return tuple(name for name in self.quantities if name not in measures) or self.quantities

    @property
    def has_start(self) -> bool:
        """Whether it has all the coordinates of a start point."""
        return all(axis in self.axes for axis in self.start_axes)

    def own_axes(self, quantity: str) -> tuple[str, ...]:
        """List the axes that a quantity has besides those of the parameter sets.

        Parameters
        ----------
        quantity
            Its name.

        Returns
        -------
        tuple of str
            Such as a start and a time, even if they are fixed.
        """
        axes = QUANTITIES[quantity].axes
        return (*self.start_axes, *axes[1:]) if START in axes else axes

    def dims(self, quantity: str) -> tuple[str, ...]:
        """List a quantity's dimensions.

        Parameters
        ----------
        quantity
            Its name.

        Returns
        -------
        tuple of str
            In the order of the dataset.
        """
        return self.parameter_dims + tuple(a for a in self.own_axes(quantity) if a in self.sizes)

    def values_per_set(self, quantity: str) -> int:
        """Count a quantity's values in one parameter set.

        Parameters
        ----------
        quantity
            Its name.

        Returns
        -------
        int
            The product of the lengths of its `own_axes`.
        """
        return math.prod(self.sizes.get(axis, 1) for axis in self.own_axes(quantity))

    def indices(self, sets: Array) -> dict[str, Array]:
        """Find where some parameter sets lie in the grid.

        Parameters
        ----------
        sets
            Their numbers, in C order.

        Returns
        -------
        dict
            Their indices along each dimension.
        """
        return dict(
            zip(
                self.parameter_dims,
                np.unravel_index(sets, (1, *self.parameter_shape))[1:],
                strict=True,
            )
        )

    def parameter_values(self, along: Mapping[str, Array]) -> dict[str, Array]:
        """Give the typed values of some parameter sets.

        Parameters
        ----------
        along
            Their indices along the dimensions. An axis such as ``t`` that is among those has one
            value for each set, and otherwise all of its values.

        Returns
        -------
        dict
            An array for each axis. A single row stands for all.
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
        """Cut out some of the parameter sets, which need not include a valid one.

        Parameters
        ----------
        region
            A slice for some of the dimensions.

        Returns
        -------
        Sweep
            The same sweep over those.
        """
        part = copy.copy(self)
        for name in ("fingerprint", "geometries"):
            vars(part).pop(name, None)
        part.most_pores = self.most_pores
        part.grid = {**self.grid, **{name: self.grid[name][cut] for name, cut in region.items()}}
        if self.cases and CASE in region:
            part.cases = self.cases.take(region[CASE])
        return part

    def slim(self) -> Self:
        """Keep the names, the units and the questions, but only one parameter set.

        Returns
        -------
        Sweep
            A copy that is quick to send to a worker, with any values to solve for.
        """
        slim = self.part(dict.fromkeys(self.parameter_dims, slice(1)))
        slim.geometries = self.geometries
        return slim

    def at(self, place: Mapping[str, int]) -> Self:
        """Fix some dimensions.

        Parameters
        ----------
        place
            An index for each.

        Returns
        -------
        Sweep
            The same sweep without those dimensions.
        """
        fixed = self.part({})
        placed = (axis for axis in self.axes if self.dim_of(axis) in place)
        fixed.grid |= {axis: self.axes[axis][place[self.dim_of(axis)], ...] for axis in placed}
        if CASE in place:
            fixed.cases = None
        return fixed

    def asking(self, quantities: Sequence[str], rtol: float | None = None) -> Self:
        """Ask for other quantities on the same grid.

        Parameters
        ----------
        quantities
            Their names.
        rtol
            By default, this sweep's.

        Returns
        -------
        Sweep
            A copy, which is not checked again.
        """
        other = self.part({})
        other.quantities = tuple(quantities)
        other.rtol = rtol or self.rtol
        return other
