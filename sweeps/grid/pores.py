"""What many pores add to the reading of a grid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from escape_core.geometry.parameters import MOST_PORES
from escape_core.numerics.arrays import Array
from sweeps.grid.cases import Cases
from sweeps.reading.centres import Layouts, joined, read_centres
from sweeps.reading.errors import InputError


@dataclass(frozen=True)
class WithLayouts:
    layouts: Layouts | None
    cases: Cases | None


def read_with_cases(given: Any, cases: Cases | None) -> WithLayouts:
    """``given`` is the grid's `centres`, or None. A row of the cases may name a file instead."""
    if cases is None or "centres" not in cases.axes or isinstance(given, Layouts):
        return WithLayouts(None if given is None else read_centres(given), cases)
    if given is not None:
        raise InputError("centres is both a column of the cases and set outside them: keep one")
    folder = cases.file.parent if cases.file else Path()
    parts = []
    problems = cases.problems.copy()
    for name in filter(None, dict.fromkeys(cases.axes["centres"].tolist())):
        try:
            parts.append((name, read_centres(name, folder)))
        except InputError as error:
            is_affected = (cases.axes["centres"] == name) & (problems == "")
            problems[is_affected] = str(error).replace(str(folder / name), name)
    if not parts:
        raise InputError(f"no file in the column centres can be read: {problems[0]}")
    return WithLayouts(joined(parts), replace(cases, problems=problems))


def most_pores(axes: Mapping[str, Array], layouts: Layouts | None) -> int:
    """That any valid parameter set has."""
    if layouts:
        return max(len(each.points) for each in layouts.centres.values())
    counts = np.asarray(axes.get("pores", 1))
    return int(np.max(counts, where=counts <= MOST_PORES, initial=1))
