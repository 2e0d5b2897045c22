"""What a sweep needs of a data axis: to read, fingerprint, scale and store its data."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.grid.cases import Cases
from sweeps.reading.errors import InputError, in_file
from sweeps.reading.named_data import NamedData
from sweeps.reading.sources import InFolder

Data = TypeVar("Data", bound=NamedData[Any])
Typed = Mapping[str, tuple[Array, str]]  # the values and the unit of each axis that was given


class Column(NamedTuple):
    """One of the flat arrays in which a store keeps the data."""

    dim: str
    values: Array
    long_name: str
    units: str = ""


class DataAxis(ABC, Generic[Data]):
    """Its parameter, in `PARAMETERS`, has the same name. Five methods have no default."""

    name: ClassVar[str]
    group: ClassVar[str]  # in a store
    help: ClassVar[str]  # of its option
    measures: ClassVar[tuple[str, ...]] = ()  # quantities that every sweep over it gets
    rows_pick_by_name: ClassVar[bool] = True  # whether cases may choose among the grid's data

    @abstractmethod
    def read(self, given: Any, folder: Path) -> Data:
        """From what the user gave: files, which lie in ``folder``, or arrays."""

    @abstractmethod
    def joined(self, parts: Sequence[tuple[str, Data]]) -> Data:
        """Single items from several files, each under a new name."""

    @abstractmethod
    def scaled(self, data: Data, names: Array, size: Any, others: Mapping[str, Array]) -> Array:
        """The solver's objects for these names. ``size`` is the solver's 1 in the data's unit.

        ``others`` has the solver's values of the numeric axes, and the items of earlier data axes.
        """

    @abstractmethod
    def columns(self, data: Data) -> dict[str, Column]:
        """What a store keeps, so that it can be rerun without the files."""

    @abstractmethod
    def from_columns(self, read: Callable[[str], Array], definition: Mapping[str, Any]) -> Data:
        """The reverse of `columns` and `definition`."""

    def definition(self, data: Data) -> dict[str, Any]:
        """What else a store must keep, as plain JSON."""
        return {}

    def fingerprint(self, data: Data) -> bytes:
        return json.dumps({name: item.digest for name, item in data.by_name.items()}).encode()

    def warnings(self, data: Data) -> Iterator[str]:
        return iter(data.warnings)

    def own_length(self, data: Data, typed: Typed, cases: Cases | None) -> tuple[Data, str]:
        """The sweep's `length`, if the data supply it, or ""; and the data to go with it."""
        return data, ""

    def beside(self, data: Data, as_read: Mapping[str, Any], others: Mapping[str, Any]) -> Data:
        """Related to the data of the other axes: as they were read, and after `own_length`."""
        return data

    def defaults(self, data: Data) -> dict[str, float]:
        """For other axes, where the user gives none."""
        return {}

    def units(self, data: Data, length_unit: str, given: Collection[str]) -> dict[str, str]:
        """Of this axis, and of its `defaults` that are not ``given``."""
        return {}


def geometries_in(typed: Typed, cases: Cases | None) -> set[str]:
    columns = cases.axes if cases else {}
    given = typed["geometry"][0] if "geometry" in typed else columns.get("geometry", np.empty(0))
    return set(filter(None, np.ravel(given).tolist()))


def read_with_cases(
    axis: DataAxis[Data], given: Any, cases: Cases | None
) -> tuple[Data | None, Cases | None]:
    """``given`` is the grid's entry, or None. A row of the cases whose data fail gets a problem."""
    is_column = cases is not None and axis.name in cases.axes
    if given is None:
        return _from_files_of_rows(axis, cases) if cases and is_column else (None, cases)
    data: Any = given  # from a store, it has been read already
    if not isinstance(given, NamedData):
        if is_column and not axis.rows_pick_by_name:
            raise InputError(
                f"{axis.name} is both a column of the cases and set outside them: keep one"
            )
        source = (given.given, given.folder) if isinstance(given, InFolder) else (given, Path())
        data = axis.read(*source)
    return _picked(axis.name, data, cases) if cases and is_column else (data, cases)


def _picked(axis: str, data: Data, cases: Cases) -> tuple[Data, Cases]:
    problems = cases.problems.copy()
    names = cases.axes[axis].tolist()
    for row in np.flatnonzero(problems == ""):
        if names[row] not in data.by_name:
            problems[row] = f"there is no {axis} {names[row]!r:.60}"
    used = {name: data.by_name[name] for name in names if name in data.by_name}
    return replace(data, by_name=used), replace(cases, problems=problems)


def _from_files_of_rows(axis: DataAxis[Data], cases: Cases) -> tuple[Data, Cases]:
    """Each row names a file, beside the table, that holds one item."""
    folder = cases.file.parent if cases.file else Path()
    names = cases.axes[axis.name]
    parts = []
    problems = cases.problems.copy()
    for name in filter(None, dict.fromkeys(names.tolist())):
        try:
            data = axis.read(name, folder)
            if len(data.by_name) > 1:
                raise InputError(f"{name} holds several {axis.name}s: name it in the grid instead")
            parts.append((name, replace(data, is_single=True)))
        except InputError as error:
            # A store keeps this text, so it must not depend on the folder.
            shown = in_file(name, error) if error.file else error
            problems[(names == name) & (problems == "")] = str(shown)
    if not parts and axis.rows_pick_by_name:
        needed = f'so the grid needs {axis.name} = "FILE"'
        raise InputError(f"the cases name {axis.name}s, {needed} ({problems[0]})")
    if not parts:
        raise InputError(f"no file in the column {axis.name} can be read: {problems[0]}")
    return axis.joined(parts), replace(cases, problems=problems)
