"""Workflow files: from a path, a recipe's name or a store to a checked `Workflow`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sweeps.execution.job_queues import JobQueue
from sweeps.execution.queue_dialects import QUEUES
from sweeps.grid.axes import AXES
from sweeps.grid.errors import InputError
from sweeps.grid.expressions import number, whole_number
from sweeps.grid.names import canonical, one_of, table
from sweeps.grid.quantities import QUANTITIES
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import Heat, Units
from sweeps.storage.location import Address
from sweeps.storage.store import Store
from workflows.files import typed
from workflows.files.bundled import recipe, recipes
from workflows.files.encodings import decode
from workflows.files.goal import Goal

_TABLES = ("grid", "solver", "optimize", "units", "heat", "cluster")
_LARGEST_FILE = 2**26


@dataclass(frozen=True)
class Workflow:
    sweep: Sweep
    text: str
    goal: Goal | None = None
    cluster: JobQueue | None = None

    @property
    def shared_text(self) -> str:
        """The text for the store. [cluster] stays out: it names accounts, hosts and paths."""
        if self.cluster is None:
            return self.text
        wanted = {k: v for k, v in typed.parse(self.text).items() if canonical(k) != "cluster"}
        header = r"^[ \t]*\[[ \t]*"
        section = (
            rf"{header}cluster\b.*?(?={header}(?:{'|'.join(_TABLES[:-1])}|optimise)[ \t]*\]|\Z)"
        )
        text = re.sub(section, "", self.text, flags=re.I | re.M | re.S)
        text = re.sub(r"^[ \t]*cluster[ \t]*[=.].*\n?", "", text, flags=re.I | re.M)
        if typed.parse(text) != wanted:
            raise InputError("write the cluster's settings as one plain [cluster] table")
        return text


def is_store(source: Address) -> bool:
    name = str(source)
    return "://" in name or name.lower().endswith(".zip") or Path(name, "zarr.json").is_file()


def load(source: Address) -> Workflow:
    """Read a workflow file or a bundled recipe, or take the workflow that a store keeps."""
    name, path = str(source), Path(source).expanduser()
    if is_store(source):
        return kept_in(Store.open(source))
    if path.is_dir() and path.name not in recipes():
        raise InputError(f"{name} is a folder, but not a store: name a workflow file or a recipe")
    if path.is_dir() or not path.exists():
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"{name} does not exist. `escape init` writes a file to start from.")
        return parse(recipe(name))
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
        if len(data) > _LARGEST_FILE:
            raise InputError(f"larger than the {_LARGEST_FILE >> 20} MiB that a workflow may be")
        return parse(decode(data))
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def kept_in(store: Store) -> Workflow:
    """The axes come from the store's coordinates, so that they repeat to the last digit."""
    text = store.attrs["workflow"]
    goal = _goal(table("the file", typed.parse(text), None).get("optimize"), store.sweep)
    if (attrs := store.optimum_attrs) is not None:
        goal = Goal.checked(store.sweep, attrs["over"], attrs["of"])
    return Workflow(store.sweep, text, goal)


def parse(text: str) -> Workflow:
    given = typed.parse(text)
    for key in given:
        if canonical(key) in AXES:
            raise InputError(f"{key} belongs in the grid: put it below a line that says [grid]")
    top = table("the file", given, ("title", "quantities", *_TABLES), required=("grid",))
    solver = table("[solver]", top.get("solver", {}), ("rtol", "n_modes", "method"))
    grid = _grid(top["grid"])
    if "method" in solver:
        if "method" in grid:
            raise InputError("method is given twice, in [grid] and [solver]: keep one")
        grid["method"] = axis_values("method", solver["method"])
    names = top.get("quantities", "gmfpt")
    sweep = Sweep(
        grid,
        [
            one_of("quantity", n, QUANTITIES)
            for n in (names if isinstance(names, list) else [names])
        ],
        rtol=number("rtol", solver.get("rtol", 1e-8)),
        n_modes=whole_number("n_modes", solver.get("n_modes", 100)),
        units=_units(top["units"]) if "units" in top else None,
        heat=_heat(top["heat"]) if "heat" in top else None,
        title=str(top.get("title", "")),
    )
    workflow = Workflow(sweep, text, _goal(top.get("optimize"), sweep))
    return replace(workflow, cluster=_cluster(top["cluster"])) if "cluster" in top else workflow


def axis_values(axis: str, given: object) -> Any:
    """One value or a list of them, as numbers or canonical names."""
    if isinstance(given, list):
        if any(isinstance(each, list | dict) for each in given):
            raise InputError(f"{axis} must be one value, a flat list or one range")
        return [axis_values(axis, each) for each in given]
    choices = AXES[axis].choices
    return number(axis, given) if choices is None else one_of(axis, given, choices)


def _grid(given: object) -> dict[str, Any]:
    for key in given if isinstance(given, dict) else ():
        if canonical(key) in ("title", "quantities"):
            raise InputError(f"{key} is not an axis: move it to the top, above [grid]")
    return {
        name: value if isinstance(value, dict) else axis_values(name, value)
        for name, value in table("[grid]", given, AXES).items()
    }


def _goal(given: object, sweep: Sweep) -> Goal | None:
    if given is None:
        return None
    found = table("[optimize]", given, ("over", "of"), required=("over",))
    return Goal.checked(sweep, found["over"], found.get("of"))


def _units(given: object) -> Units:
    names = ("length_unit", "diffusivity_unit", "time_unit")
    found = table("[units]", given, ("length", "diffusivity", *names), ("length", "diffusivity"))
    for key in ("length", "diffusivity"):
        value = found[key]
        if joined := isinstance(value, str) and re.fullmatch(
            r"\s*([\d.,]+(?:[eE][-+]?\d+)?)\s*((?!pi|π|[eE][-+\d])[^\W\d].*)", value
        ):
            if found.setdefault(f"{key}_unit", joined[2]) != joined[2]:
                raise InputError(f"[units] gives {key} two different units: keep one")
            value = joined[1]
        found[key] = number(key, value)
    return Units(found["length"], found["diffusivity"], *(str(found.get(n, "")) for n in names))


def _heat(given: object) -> Heat:
    found = table("[heat]", given, ("inner", "outer", "unit"), required=("inner", "outer"))
    inner, outer = number("inner", found["inner"]), number("outer", found["outer"])
    return Heat(inner, outer, str(found.get("unit", Heat.unit)))


def _cluster(given: object) -> JobQueue:
    found: Mapping[str, Any] = table("[cluster]", given, None, ("type", "cores", "memory"))
    options = {key: value for key, value in found.items() if key not in ("type", "jobs")}
    for key in {"cores", "processes"} & options.keys():
        options[key] = whole_number(key, options[key])
    kind = one_of("cluster type", found["type"], QUEUES)
    return JobQueue(kind, whole_number("jobs", found.get("jobs", 1)), options)
