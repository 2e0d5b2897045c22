"""What goes into a paper: the labels, each answer with its interval, and the status."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sweeps.grid.axes import AXES, CASE
from sweeps.grid.sweep import Sweep
from sweeps.reading.names import canonical
from sweeps.storage.results import Status
from sweeps.storage.spreads import stored_spreads, with_spreads
from sweeps.storage.store import Store
from sweeps.storage.tidy import Columns, group_table, row_count, sweep_tables, write_tables

_DRAWS = {"invalid_draws": "are no valid problem", "unconverged_draws": "miss rtol"}


def _labels(sweep: Sweep) -> list[str]:
    """What tells the rows apart. The cases' inputs are among it if their labels do not suffice."""
    labels = []
    if cases := sweep.cases:
        inputs = [name for name in cases.columns if name in sweep.axes]
        labels = [n for n in cases.columns if n not in (*inputs, *cases.deviations.values())]
        named = pd.DataFrame({name: cases.columns[name].tolist() for name in labels})
        labels += inputs if not labels or named.duplicated().any() else []
    return [*labels, *(name for name in AXES if name in sweep.sizes and name != CASE)]


def _asked(store: Store) -> list[str]:
    """Outlines and bodies are measured in any case, so only the workflow says if that is wanted."""
    text = re.sub(r"#.*", "", store.attrs["workflow"])
    listed = re.search(r"^\s*quantities\s*=\s*\[(.*?)\]", text, re.I | re.M | re.S)
    named = [canonical(each) for each in re.findall(r"\w[\w -]*", listed[1])] if listed else []
    return [
        name for name in store.sweep.quantities if name in (*store.sweep.main_quantities, *named)
    ]


def _needs_reasons(store: Store) -> bool:
    spreads = stored_spreads(store)
    has_lost_draws = spreads and any(spreads.variables[name].values.any() for name in _DRAWS)
    return bool(has_lost_draws or (+store.tally()).keys() != {Status.OK} or store.outdated_notes())


def _with_draws(columns: Columns, count: int, draws: int) -> list[str]:
    """The reasons, with what the full table says in columns of its own."""
    reasons = np.broadcast_to(columns["reason"], count).tolist()
    for name, fault in _DRAWS.items():
        counts = np.broadcast_to(columns.get(name, 0), count)
        for row in np.flatnonzero(counts):
            note = f"{100 * counts[row] / draws:.3g} % of the draws {fault}"
            reasons[row] = f"{reasons[row]}; {note}" if reasons[row] else note
    return reasons


def brief_tables(store: Store, group: str | None) -> Iterator[tuple[int, Columns]]:
    """There is a column of reasons only if some row needs one."""
    sweep = store.sweep
    if group:
        count, columns = group_table(store, group)
        answers = [name for name in columns if name.endswith(("_opt", "_found")) or name == "gain"]
        wanted = [*_labels(sweep), *answers, "status"]
        wanted += ["reason"] * any(columns.get("reason", ()))
        yield count, {name: columns[name] for name in wanted if name in columns}
        return
    endings = ("", "_low", "_high") if stored_spreads(store) else ("",)
    answers = [name + ending for name in _asked(store) for ending in endings]
    wanted = [*_labels(sweep), *answers, "status", *["reason"] * _needs_reasons(store)]
    draws = (store.group_attrs("uncertainty") or {}).get("draws", 1)
    for count, columns in sweep_tables(store):
        columns["reason"] = np.array(_with_draws(columns, count, draws), object)
        yield count, {name: columns[name] for name in wanted}


def write_brief_csv(
    store: Store, path: Path, progress: Any = None, *, group: str | None = None
) -> None:
    """Each header has its unit, since no column gives that."""
    sweep = store.sweep
    data = store.dataset(group) if group else with_spreads(store.dataset(), stored_spreads(store))
    headers = {}
    for name, variable in data.variables.items():
        own = sweep.name_of(str(name)) if name in sweep.axes else str(name)
        unit = variable.attrs.get("units", "1")
        headers[str(name)] = own if unit == "1" else f"{own} ({unit})"
    if progress is not None:
        progress.reset(row_count(store, group))
    # A label may be headed like a result, such as "status". It then goes by its own name.
    taken = {"reason", *(headers[str(name)] for name in data.data_vars)}
    headers |= {name: name if own in taken else own for name, own in sweep.headers.items()}
    write_tables(headers, brief_tables(store, group), path, progress)
