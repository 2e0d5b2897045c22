"""A store as tidy tables, for CSV files and workbooks: a row for each combination of its axes."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sweeps.grid.axes import CASE
from sweeps.grid.grid import Region
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES
from sweeps.storage.drafts import replacing
from sweeps.storage.outdated import EARLIER, outdated_reasons
from sweeps.storage.results import Results, Status, number_names
from sweeps.storage.spreads import stored_spreads
from sweeps.storage.store import Store
from sweeps.storage.variables import Group

_ROWS_AT_ONCE = 2**16
_FORMULA = re.compile(r"\s*[=+@-](?![\d.]*(?:[eE][-+]?\d+)?$)|[\t\r]")

Columns = dict[str, Any]  # by the variable's name: an array over the rows, or one value


def _along(part: Sweep, rows: Any) -> dict[str, Any]:
    return dict(zip(part.sizes, np.unravel_index(rows, (1, *part.sizes.values()))[1:], strict=True))


def share_column(name: str, axis: str) -> str:
    """The column for one input, of a variable that runs over the uncertain inputs."""
    stem, ending, _ = name.partition("_error")
    return f"{stem}_{axis}{ending}"


def _spread_rows(spreads: Group, part: Sweep, region: Region, rows: Any) -> Columns:
    along = _along(part, rows)
    along |= {dim: along[dim] + cut.start for dim, cut in region.items()}
    columns = {}
    for name, variable in spreads.variables.items():
        values = variable.values[tuple(along[dim] for dim in variable.dims if dim != "input")]
        if "input" not in variable.dims:
            columns[name] = values
            continue
        for index, axis in enumerate(part.deviations):
            columns[share_column(name, axis)] = values[..., index]
    return dict(sorted(columns.items(), key=lambda item: item[0].endswith("_error")))


def _rows(part: Sweep, results: Results, rows: Any) -> Columns:
    along = _along(part, rows)
    row = tuple(along[dim] for dim in part.parameter_dims)
    meanings = [s.name.lower() for s in Status]
    columns = {name: x[along[CASE]] for name, x in part.cases.columns.items()} if part.cases else {}
    columns |= {
        axis: x[along.get(axis, ())] for axis, x in part.grid.items() if axis not in (CASE, *SCALES)
    }
    for name, quantity in number_names(part).items():
        columns[name] = results.numbers[name][tuple(along[dim] for dim in part.dims(quantity))]
    columns["status"] = np.array(meanings)[results.status[row]]
    columns["reason"] = results.reason[row]
    # Last, so that the columns before them are where they are without units.
    return columns | {
        axis: part.grid[axis][along.get(axis, ())] for axis in SCALES if axis in part.grid
    }


def _mark_outdated(part: Sweep, results: Results, version: int) -> None:
    """So that a row that is sent on takes its warning with it."""
    flat = results.flat()
    reasons = outdated_reasons(part, version)
    rows = np.flatnonzero((reasons != "") & np.isin(flat.status, (Status.OK, Status.UNCONVERGED)))
    flat.reason[rows] = f"{EARLIER}: " + reasons[rows]


def sweep_tables(store: Store) -> Iterator[tuple[int, Columns]]:
    """Some rows at a time, with their number. A quantity repeats along the axes that it lacks."""
    spreads = stored_spreads(store)
    for region, results in store.blocks():
        part = store.sweep.part(region)
        _mark_outdated(part, results, store.attrs["format_version"])
        total = math.prod(part.sizes.values())
        for first in range(0, total, _ROWS_AT_ONCE):
            rows = np.arange(first, min(first + _ROWS_AT_ONCE, total))
            columns = _rows(part, results, rows)
            yield (
                rows.size,
                columns | (_spread_rows(spreads, part, region, rows) if spreads else {}),
            )


def _rank(data: Any, name: Any) -> tuple[bool, bool, str]:
    """The answers first, then how they were judged, then the landmarks."""
    return data[name].dims != data.status.dims, "_opt" not in name and "_found" not in name, name


def group_table(store: Store, group: str) -> tuple[int, Columns]:
    """A derived group's rows. Thresholds, jumps and peaks repeat along the exit's size."""
    data = store.dataset(group).load()
    like = "status"
    for dim in {*data.dims} - {*data[like].dims}:
        for name in [name for name, each in data.data_vars.items() if dim in each.dims]:
            listed = {f"{name}_{i + 1}": data[name].isel({dim: i}) for i in range(data.sizes[dim])}
            data = data.drop_vars([name]).assign(listed)
    dims = data[like].dims
    columns = {}
    for name in (*data.coords, *sorted(data.data_vars, key=lambda name: _rank(data, name))):
        variable = data[name]
        if name != CASE:
            values = (
                variable.variable.set_dims(dict(data[like].sizes)).transpose(*dims).values.ravel()
            )
            if "flag_meanings" in variable.attrs:
                meanings = dict(
                    zip(variable.flag_values, variable.flag_meanings.split(), strict=True)
                )
                values = np.array([meanings[each] for each in values.tolist()])
            columns[str(name)] = values
    listed_first = [*store.sweep.headers, *store.sweep.grid]
    if "restarts" in data.attrs:  # too many to find in the alphabet's order
        listed_first += [f"{axis}_opt" for axis in data.attrs["over"].split()]
    first = [name for name in listed_first if name in columns]
    return data[like].size, {
        name: columns[name] for name in (*first, *columns) if name != "reason"
    } | {name: columns[name] for name in ("reason",) if name in columns}


def _as_text(text: str) -> str:
    """A spreadsheet would run "=1+1". The apostrophe is its own mark for text."""
    return f"'{text}" if _FORMULA.match(text) else text


def write_rows(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """A small CSV file, whose first row is its header."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        safe = ([_as_text(x) if isinstance(x, str) else x for x in row] for row in rows)
        csv.writer(file, lineterminator="\n").writerows(safe)


def unit_columns(sweep: Sweep) -> Columns:
    if sweep.scaling.system is None:
        return {}
    typed = {f"{axis}_unit": unit for axis, unit in sweep.scaling.typed.items()}
    return {"time_unit": sweep.scaling.system.time_name, **typed}


def write_tables(
    headers: Mapping[str, str], tables: Iterable[tuple[int, Columns]], path: Path, progress: Any
) -> None:
    import pandas as pd

    with path.open("w", encoding="utf-8", newline="") as file:
        for count, columns in tables:
            for name, values in columns.items():
                if np.asarray(values).dtype.kind in "UTO":
                    texts = np.broadcast_to(np.asarray(values, object), count).tolist()
                    safe = {text: _as_text(text) for text in set(texts)}
                    columns[name] = [safe[text] for text in texts]
            header = [_as_text(headers.get(name, name)) for name in columns]
            frame = pd.DataFrame(columns, index=range(count))
            frame.to_csv(
                file, header=False if file.tell() else header, index=False, lineterminator="\n"
            )
            if progress is not None:
                progress.update(count)


def full_tables(store: Store, group: str | None) -> Iterable[tuple[int, Columns]]:
    return [group_table(store, group)] if group else sweep_tables(store)


def row_count(store: Store, group: str | None = None) -> int:
    return math.prod(
        store.nodes[f"{group}/status"]["shape"] if group else store.sweep.sizes.values()
    )


def write_csv(store: Store, path: Path, progress: Any = None, *, group: str | None = None) -> None:
    if progress is not None:
        progress.reset(row_count(store, group))
    units = unit_columns(store.sweep)
    with_units = ((count, columns | units) for count, columns in full_tables(store, group))
    write_tables(store.sweep.headers, with_units, path, progress)
