"""What to compute: a checked grid, its cases, its quantities and the solver's settings."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from escape_core.settings import USUAL_RTOL, Settings
from sweeps.grid import checks, draws
from sweeps.grid.axes import AXES, CASE, check_angle_is_allowed, read_axis, typed_axes
from sweeps.grid.cases import Cases, Setting, read_cases
from sweeps.grid.data_axes import DATA_AXES
from sweeps.grid.data_axes.base import read_with_cases
from sweeps.grid.data_axes.bodies import with_body_keys
from sweeps.grid.grid import Grid
from sweeps.grid.named_axes import InUnit, NamedAxes
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.quantity import START
from sweeps.grid.units import SCALES, Heat, Units
from sweeps.reading.bodies.files import BODY_KEYS
from sweeps.reading.errors import InputError
from sweeps.reading.named_data import NamedData
from sweeps.reading.names import table
from sweeps.reading.uncertain import without_deviation


def _setting(axes: Mapping[str, Any], quantities: Sequence[str]) -> Setting:
    geometries = read_axis("geometry", axes["geometry"])[0] if "geometry" in axes else np.array([])
    names = checks.quantity_names(quantities, axes)
    needs_start = any(START in QUANTITIES[name].axes for name in names)
    kinds = frozenset(geometries.ravel().tolist())
    return Setting(frozenset(axes), kinds, needs_start, frozenset((*axes, *names)))


class Sweep(Grid):
    """A grid of problems, and the quantities to compute on it.

    Parameters
    ----------
    grid
        The values of each axis. A sequence is a dimension, and is kept exactly as given; a
        single value is fixed. As in a file, ``dict(start=0, stop=1, num=11)`` is a range, and
        text such as "100 nm" has a unit, and "100 ± 20 nm" is uncertain. ``outline`` is a file of
        outlines, or maps names to arrays of points. ``centres`` is one or more tables, or an array
        [n, 3].
    quantities
        Names from the table in docs/workflow-files.md.
    cases
        A DataFrame, or a CSV, TSV or .xlsx file, with a row for each case. It is crossed with
        the grid, along the dimension ``case``. For other headers or another sheet, give
        ``dict(file=..., sheet="day 2", columns={"width": "Pore width (nm)"})``.
    rtol, n_modes
        As in `escape_core.solve`.
    units, heat
        Physical units, and the temperatures that ``temperature`` needs.
    title
        Kept in the store, and shown on plots.

    Examples
    --------
    >>> from sweeps import Sweep, run_sweep
    >>> sweep = Sweep({"geometry": "annulus", "eps": [0.1, 0.2], "r_c": [0, 0.5, 1]})
    >>> run_sweep(sweep).gmfpt.shape
    (2, 3)
    """

    def __init__(
        self,
        grid: Mapping[str, Any],
        quantities: Sequence[str] = ("gmfpt",),
        *,
        cases: Any = None,
        rtol: float | None = None,
        n_modes: int = 100,
        units: Units | None = None,
        heat: Heat | None = None,
        title: str = "",
    ) -> None:
        try:
            settings = Settings.of("exact", rtol, n_modes)
        except ValueError as error:
            raise InputError(str(error)) from None
        self.rtol = float(settings.rtol)
        self.is_rtol_given = settings.is_rtol_given
        self.n_modes = int(n_modes)
        self.units = units
        self.heat = heat
        self.title = str(title)
        if not isinstance(grid, Mapping):
            raise InputError("the grid must map names of axes to their values")
        axes = with_body_keys(
            table("the grid", dict(grid), [*typed_axes(), *BODY_KEYS], kind="axis")
        )
        as_typed = dict(axes)
        self.fixed_deviations = dict(units._deviations) if units else {}
        for name, given_values in axes.items():
            axes[name], deviation = without_deviation(AXES[name], given_values)
            if deviation:
                self.fixed_deviations[name] = deviation
        if cases is not None and not isinstance(cases, Cases):
            cases = read_cases(cases, _setting(axes, quantities))
        data: dict[str, NamedData[Any]] = {}
        for name, axis in DATA_AXES.items():
            read, cases = read_with_cases(axis, axes.pop(name, None), cases)
            data |= {name: read} if read else {}
        self.cases = cases
        given = NamedAxes.read(axes, cases, units, data)
        measures = (measure for name in data for measure in DATA_AXES[name].measures)
        asked = checks.quantity_names(quantities, given.names)
        self.quantities = tuple(dict.fromkeys((*asked, *measures)))
        self.grid, self.scaling = given.completed(self.quantities)
        self.start_axes = checks.start_axes(self)
        checks.check_questions(self)
        draws.check_draws(self)
        if not given.is_stored:  # a store opens at once, without extras, and whatever it holds
            for name, values in as_typed.items():
                check_angle_is_allowed(name, values, self.geometries)
            checks.check_extras(self)
            self._check_points()

    def _check_points(self) -> None:
        checks.check_any_set_is_valid(self)

    @property
    def cells(self) -> int:
        """The number of points: the combinations of the axes that define a problem."""
        return self.set_count

    # Aliases, for older programs.
    cell_dims = Grid.parameter_dims
    cell_shape = Grid.parameter_shape

    def __repr__(self) -> str:
        return f"<Sweep of {', '.join(self.quantities)} over {self.sizes}>"

    def unused_axes(self) -> list[str]:
        """List the axes on which neither a value nor a point's validity depends.

        Returns
        -------
        list of str
            Their names.

        Examples
        --------
        >>> from sweeps import Sweep
        >>> Sweep({"geometry": "disk", "eps": 0.1, "r_c": 0.5}).unused_axes()
        ['r_c']
        """
        return checks.unused_axes(self)

    @property
    def _uncertain(self) -> dict[str, float | str]:
        """Each uncertain axis's deviation, or the column that holds it."""
        return {**self.fixed_deviations, **(self.cases.deviations if self.cases else {})}

    def definition(self) -> dict[str, Any]:
        """Give everything but the values on the axes and the title.

        Returns
        -------
        dict
            Plain JSON, as a store keeps it.
        """
        system = self.scaling.system
        cases = self.cases
        later: dict[str, Any] = {
            "typed": dict(self.scaling.typed),
            "time_unit": system.time_unit if system else None,
            "cases": dict(cases.headers) if cases else None,
        }
        if cases:
            later["case_axes"] = sorted(cases.axis_names)
        of_data = [DATA_AXES[name].definition(data) for name, data in self.scaling.data.items()]
        return (
            {
                "axes": list(self.grid),
                "quantities": list(self.quantities),
                "rtol": self.rtol,
                "n_modes": self.n_modes,
                "units": None,
                "heat": asdict(self.heat) if self.heat else None,
            }
            | (later if system or cases else {})
            | ({"is_rtol_given": False} if self.loosest_rtol > self.rtol else {})
            | ({"uncertain": self._uncertain} if self.deviations else {})
            | {key: value for each in of_data for key, value in each.items()}
        )

    @classmethod
    def defined_by(
        cls,
        definition: Mapping[str, Any],
        grid: Mapping[str, Any],
        cases: Cases | None,
        title: str,
        data: Mapping[str, NamedData[Any]] | None = None,
    ) -> "Sweep":
        """Rebuild the sweep that a store holds.

        Parameters
        ----------
        definition
            What `definition` gave.
        grid, cases, title, data
            The axes' values, the table of cases, the title, and what the data axes' names stand
            for.

        Returns
        -------
        Sweep
            With the same fingerprint.
        """
        typed = definition.get("typed", {})
        units = Units(**definition["units"]) if definition["units"] else None
        if typed:
            units = Units(time_unit=definition["time_unit"])
        axes = {name: InUnit(x, typed.get(name, "")) for name, x in grid.items() if name != CASE}
        uncertain = definition.get("uncertain", {})
        if cases:
            cases = replace(
                cases, deviations={n: x for n, x in uncertain.items() if isinstance(x, str)}
            )
        sweep = cls(
            {**axes, **(data or {})},
            definition["quantities"],
            cases=cases,
            rtol=definition["rtol"] if definition.get("is_rtol_given", True) else None,
            n_modes=definition["n_modes"],
            units=units,
            heat=Heat(**definition["heat"]) if definition["heat"] else None,
            title=title,
        )
        sweep.fixed_deviations = {n: x for n, x in uncertain.items() if not isinstance(x, str)}
        vars(sweep).pop("cache", None)
        return sweep

    @property
    def has_one_scale(self) -> bool:
        """Whether its only units are those of one length and one diffusivity."""
        return len(self.scaling.typed) == 2 and not any(self.axes[name].ndim for name in SCALES)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for sweeps that compute the same numbers. Part of the store's format."""
        arrays = dict(self.grid)
        system = self.scaling.system
        units: Any = (
            [sorted(self.scaling.plain_units().items()), system.time_name] if system else None
        )
        if (
            system
            and self.has_one_scale
            and not {"concentration", "permeability", "volume", "surface_area"} & {*self.quantities}
        ):
            units = [self.time_scale, system.time_name]  # all that matters then, as in version 1
            arrays = {name: values for name, values in arrays.items() if name not in SCALES}
        if self.cases:
            arrays |= {**self.cases.columns, "": self.cases.problems}
        heat = (
            [float(self.heat.inner), float(self.heat.outer), self.heat.unit] if self.heat else None
        )
        settings = [sorted(self.quantities), self.rtol, self.n_modes, units, heat]
        digest = hashlib.sha256(json.dumps(settings).encode())
        of_data = {name: DATA_AXES[name].fingerprint(x) for name, x in self.scaling.data.items()}
        digest.update(of_data.pop("outline", b""))  # the format has it before the deviations
        if self.deviations:
            scales = [self.axes[name].tolist() for name in SCALES if name in self.axes]
            digest.update(json.dumps([sorted(self._uncertain.items()), scales]).encode())
        digest.update(b"".join(of_data.values()))
        if self.is_rtol_given and self.rtol == USUAL_RTOL and self.may_need_3d_mesh:
            digest.update(b"rtol")  # where none is given, that solver has a looser one
        if self.cases and "pores" in self.cases.axes:  # version 2 kept such a column as a label
            digest.update(b"pores")
        for name, values in sorted(arrays.items()):
            digest.update(json.dumps([name, values.shape]).encode())
            if values.dtype.kind in "fi":
                digest.update(np.ascontiguousarray(values, "<f8").data)
            else:
                digest.update(
                    (" " if name in self.grid else "\0").join(values.ravel().tolist()).encode()
                )
        return digest.hexdigest()
