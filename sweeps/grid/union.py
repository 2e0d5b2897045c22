"""The sweep whose axes hold the values of several sweeps, and where each one's points lie in it."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, replace
from itertools import count, islice
from typing import Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.exits import exit_number
from escape_core.geometry.parameters import (
    BINDING,
    PARAMETERS,
    region_number,
    region_parameter,
    trap_number,
)
from escape_core.geometry.regions import Region
from escape_core.numerics.arrays import Array
from escape_core.settings import USUAL_RTOL
from sweeps.grid.axes import AXES, CASE, QUESTION_AXES, parameter_of
from sweeps.grid.cases import Cases
from sweeps.grid.sweep import Sweep
from sweeps.reading.amounts import converted
from sweeps.reading.errors import InputError
from sweeps.reading.named_data import NamedData
from sweeps.reading.tables import TEXT, listed
from sweeps.reading.unit_names import plain

_DIGITS = 14  # in which two values must agree to be one


@dataclass(frozen=True)
class Union:
    sweep: Sweep
    # For each sweep, and each axis of the union's grid: its own index for every value there, or -1.
    places: list[dict[str, Array]]


def _refusal(what: str) -> InputError:
    return InputError(
        f"the stores differ in {what}. So they cannot be merged: write a workflow for the whole "
        "grid, and run it with --reuse for each store."
    )


def _check_alike(what: str, settings: Sequence[object]) -> None:
    for number, each in enumerate(settings, 1):
        if each != settings[0]:
            raise _refusal(f"{what}: store 1 has {settings[0]}, and store {number} has {each}")


def _check_settings(sweeps: Sequence[Sweep]) -> None:
    settings: dict[str, Callable[[Sweep], object]] = {
        "their cases": lambda x: f"the axes {listed(sorted(x.cases.axes))}" if x.cases else "none",
        "the unit of time": lambda x: x.scaling.time_units(1, "none"),
        "their temperatures": lambda x: x.heat,
        "n_modes": lambda x: x.n_modes,
    }
    for what, setting in settings.items():
        _check_alike(what, list(map(setting, sweeps)))


def _joined_data(sweeps: Sequence[Sweep], axis: str) -> tuple[NamedData[Any], list[dict[str, str]]]:
    """And for each sweep, the union's name for each of its own. Equal data get one name."""
    parts = [each.scaling.data.get(axis) for each in sweeps]
    present = [part for part in parts if part is not None]
    _check_alike(f"the unit of {axis}", [plain(getattr(x, "unit", "")) or "none" for x in present])
    by_name: dict[str, Any] = {}
    renamings = []
    for part in parts:
        renaming = {}
        for name, item in part.by_name.items() if part else ():
            new, copy = name, 1
            while new in by_name and by_name[new].digest != item.digest:
                new = f"{name} ({(copy := copy + 1)})"
            by_name[new] = item
            renaming[name] = new
        renamings.append(renaming)
    is_single = len(by_name) == 1 and all(each.is_single for each in present)
    return replace(present[0], by_name=by_name, is_single=is_single), renamings


def _in_unit(sweep: Sweep, axis: str, values: Array, typed: Mapping[str, str]) -> Array:
    """Flat values or deviations of one of a sweep's axes, in the union's unit."""
    own, unit = sweep.scaling.typed.get(axis, ""), typed.get(axis, "")
    if own == unit:
        return values.ravel()
    if not own and axis in QUESTION_AXES:  # a bare time is in the results' unit
        own = sweep.scaling.time_units(AXES[axis].time_power, "")
    try:
        numbers = values.ravel().tolist()
        return np.array(
            [x if np.isnan(x) else converted(AXES[axis], x, own, unit) for x in numbers]
        )
    except InputError:
        raise _refusal(
            f"{axis}, which one has in {unit} and another in {own or 'no unit'}"
        ) from None


def _in_common_terms(
    sweep: Sweep, typed: Mapping[str, str], names: Mapping[str, Any]
) -> dict[str, Array]:
    """Its axes, flat, in the union's units and with the union's names for its data."""
    return {
        axis: np.array([names[axis].get(each, each) for each in values.ravel().tolist()], TEXT)
        if axis in names
        else _in_unit(sweep, axis, values, typed)
        for axis, values in sweep.axes.items()
    }


def _fixed_deviations(sweeps: Sequence[Sweep], typed: Mapping[str, str]) -> dict[str, float]:
    each_ones = [
        {
            n: _in_unit(x, n, np.array(sd), typed).item()
            for n, sd in sorted(x.fixed_deviations.items())
        }
        for x in sweeps
    ]
    shown = [", ".join(f"{n} ± {_label(sd)}" for n, sd in x.items()) or "none" for x in each_ones]
    _check_alike("their uncertain inputs", shown)
    return each_ones[0]


def _label(value: Any) -> Any:
    return f"{value + 0.0:.{_DIGITS}g}" if isinstance(value, float) else value


def _implied(sweep: Sweep, axis: str, unit: str) -> Array | None:
    """The value at which a sweep stands on an axis that it lacks; None if any will do."""
    name = parameter_of(axis)
    if axis in QUESTION_AXES:
        return None
    if name in map(parameter_of, sweep.axes):
        raise _refusal(f"giving the exit's size as {name} or as a width")
    takers = [GEOMETRIES[each] for each in sweep.geometries if GEOMETRIES[each].takes(name)]
    if not takers and not AXES[axis].asks_for:
        return None
    if trap_number(name) and "radius" not in name:
        usual = np.inf if "kappa" in name else 0.0  # a trap is perfect, and lies at the origin
        return np.array([usual]) if trap_number(name) in map(trap_number, sweep.axes) else None
    if region_number(name) and name not in (
        "region",
        region_parameter("radius", region_number(name)),
    ):
        is_there = region_number(name) in map(region_number, sweep.axes)
        usual = getattr(Region, name.split("_")[1])
        if is_there and unit and usual == 1:
            raise _refusal(f"having the axis {axis}")
        return np.array([usual]) if is_there else None
    if name in BINDING:
        return np.zeros(1) if name == "k_on" else None
    defaults = {kind.parameters().get(name, MISSING) for kind in takers} - {MISSING, None}
    value = defaults.pop() if defaults else PARAMETERS[name].neutral
    is_further_exit = exit_number(name) > 1 and not name.startswith("kappa")
    if defaults or value is None or is_further_exit or (unit and value not in (0, np.inf)):
        raise _refusal(f"having the axis {axis}")
    return np.array([float(value)])


def _joined_cases(
    sweeps: Sequence[Sweep], axes: Sequence[Mapping[str, Array]], typed: Mapping[str, str]
) -> tuple[Cases, list[list[Any]], list[Any]]:
    """With labels for the rows of each sweep, and of the union. A row that two have stands once."""
    tables = [each.cases for each in sweeps if each.cases]
    deviations = {axis: name for table in tables for axis, name in table.deviations.items()}
    own_columns = []
    for sweep, table, own in zip(sweeps, tables, axes, strict=True):
        given = sweep.deviations
        spreads = {
            name: _in_unit(sweep, axis, given.get(axis, np.zeros(len(table))), typed)
            for axis, name in deviations.items()
        }
        labels_only = {n: x for n, x in table.columns.items() if n not in table.deviations.values()}
        if twice := labels_only.keys() & spreads.keys():
            raise _refusal(f"the column {min(twice)}, which is a label in one and a ± in another")
        own_columns.append({**labels_only, **{axis: own[axis] for axis in table.axes}, **spreads})
    columns = {}
    for name in dict.fromkeys(name for each in own_columns for name in each):
        is_text = any(each[name].dtype.kind in "UT" for each in own_columns if name in each)
        blanks = (np.full(len(table), "" if is_text else np.nan) for table in tables)
        parts = [each.get(name, blank) for each, blank in zip(own_columns, blanks, strict=True)]
        columns[name] = np.concatenate([part.astype(TEXT) if is_text else part for part in parts])
    headers = {name: header for table in tables[::-1] for name, header in table.headers.items()}
    for axis, name in deviations.items():
        headers[name] = f"{axis}_sd ({typed[axis]})" if axis in typed else f"{axis}_sd"
    rows = iter(zip(*(map(_label, each.tolist()) for each in columns.values()), strict=True))
    labels = []
    for table in tables:
        repeats: dict[Any, Iterator[int]] = defaultdict(count)  # in one table they stay apart
        labels.append([(row, next(repeats[row])) for row in islice(rows, len(table))])
    firsts: dict[Any, int] = {}
    for index, label in enumerate(label for own in labels for label in own):
        firsts.setdefault(label, index)
    kept = list(firsts.values())
    problems = np.concatenate([table.problems for table in tables])[kept]
    cases = replace(
        tables[0],
        columns={name: values[kept] for name, values in columns.items()},
        headers={name: headers[name] for name in columns},
        problems=problems,
        deviations=deviations,
    )
    return cases, labels, list(firsts)


def _indices(own: Sequence[Any], wanted: Sequence[Any]) -> Array:
    index = {label: i for i, label in enumerate(own)}
    return np.array([index.get(label, -1) for label in wanted])


def union(sweeps: Sequence[Sweep]) -> Union:
    """Numbers ascend on an axis on which the sweeps differ. The loosest rtol holds."""
    _check_settings(sweeps)
    typed = {axis: unit for each in sweeps[::-1] for axis, unit in each.scaling.typed.items()}
    joined = {axis: _joined_data(sweeps, axis) for each in sweeps for axis in each.scaling.data}
    axes = [
        _in_common_terms(each, typed, {axis: names[i] for axis, (_, names) in joined.items()})
        for i, each in enumerate(sweeps)
    ]
    grid: dict[str, Any] = {}
    places: list[dict[str, Array]] = [{} for _ in sweeps]
    for axis in dict.fromkeys(axis for each in sweeps for axis in each.grid if axis != CASE):
        parts = [
            own[axis] if axis in own else _implied(x, axis, typed.get(axis, ""))
            for x, own in zip(sweeps, axes, strict=True)
        ]
        lists = [part.tolist() for part in parts if part is not None]
        by_label = {_label(value): value for each in lists[::-1] for value in each}
        labels = list(dict.fromkeys(_label(value) for each in lists for value in each))
        if axis in joined:
            labels = list(joined[axis][0].by_name)
        elif not AXES[axis].is_text and len(labels) > len(lists[0]):
            labels.sort(key=by_label.__getitem__)
        values = [by_label[label] for label in labels]
        is_fixed = len(values) == 1 and not any(axis in each.sizes for each in sweeps)
        if not is_fixed and axis in QUESTION_AXES and axis in sweeps[0].deviations:
            raise _refusal(f"{axis}, which can be uncertain only if it has one value")
        grid[axis] = values[0] if is_fixed else values
        for place, part in zip(places, parts, strict=True):
            own = labels if part is None else list(map(_label, part.tolist()))
            place[axis] = _indices(own, labels) * (part is not None)
    cases = None
    if sweeps[0].cases:
        cases, rows, wanted = _joined_cases(sweeps, axes, typed)
        for place, own in zip(places, rows, strict=True):
            place[CASE] = _indices(own, wanted)
    definition = {key: x for each in sweeps[::-1] for key, x in each.definition().items()} | {
        "quantities": list(dict.fromkeys(name for each in sweeps for name in each.quantities)),
        "rtol": max(each.rtol for each in sweeps),
        "is_rtol_given": all(each.loosest_rtol == each.rtol for each in sweeps),
        "typed": typed,
        "uncertain": {**_fixed_deviations(sweeps, typed), **(cases.deviations if cases else {})},
    }
    if any(each.rtol > USUAL_RTOL for each in sweeps) and not definition["is_rtol_given"]:
        definition |= {"rtol": max(each.loosest_rtol for each in sweeps), "is_rtol_given": True}
    data = {axis: each for axis, (each, _) in joined.items()}
    return Union(Sweep.defined_by(definition, grid, cases, sweeps[0].title, data), places)
