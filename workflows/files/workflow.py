"""Workflow files: from a path, a recipe's name or a store to a checked `Workflow`."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweeps.execution.job_queues import JobQueue
from sweeps.execution.queue_dialects import QUEUES
from sweeps.grid.axes import AXES
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES, Heat, Units
from sweeps.reading.encodings import decode
from sweeps.reading.errors import InputError
from sweeps.reading.expressions import number, whole_number
from sweeps.reading.names import canonical, one_of, table
from sweeps.reading.sources import InFolder, table_source
from sweeps.storage.layout import FOUND, OPTIMUM
from sweeps.storage.location import Address
from sweeps.storage.store import Store
from workflows.files import bundled, typed
from workflows.files.goal import Fit, Goal, Target

_TABLES = ("grid", "solver", "optimize", "find", "fit", "units", "heat", "cluster")
_KEYS = ("title", "quantities", "cases")
_LARGEST_FILE = 2**26


@dataclass(frozen=True)
class Workflow:
    sweep: Sweep
    text: str
    goal: Goal | None = None
    target: Target | None = None
    fit: Fit | None = None
    cluster: JobQueue | None = None

    @property
    def shared_text(self) -> str:
        """The text for the store. [cluster] stays out: it names accounts, hosts and paths."""
        if self.cluster is None:
            return self.text
        text = typed.without_table(self.text, "cluster")
        if text is None:
            raise InputError("write the cluster's settings as one plain [cluster] table")
        return text


def is_store(source: Address) -> bool:
    name = str(source)
    return "://" in name or name.lower().endswith(".zip") or Path(name, "zarr.json").is_file()


def load(source: Address) -> Workflow:
    """Read a workflow file or a bundled recipe, or take the workflow that a store keeps."""
    name = str(source)
    path = Path(source).expanduser()
    if is_store(source):
        return kept_in(Store.open(source))
    if path.is_dir() and path.name not in bundled.recipes():
        raise InputError(f"{name} is a folder, but not a store: name a workflow file or a recipe")
    if path.is_dir() or not path.exists():
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"{name} does not exist. `escape init` writes a file to start from.")
        return parse(bundled.recipe(name), bundled.FOLDER)
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
        if len(data) > _LARGEST_FILE:
            raise InputError(f"larger than the {_LARGEST_FILE >> 20} MiB that a workflow may be")
        return parse(decode(data), path.parent)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def searches_in(text: str, sweep: Sweep) -> tuple[Goal | None, Target | None]:
    top = table("the file", typed.parse(text), None)
    return _goal(top.get("optimize"), sweep), _target(top.get("find"), sweep)


def with_search(text: str, search: Goal | Target, sweep: Sweep) -> str:
    """The same workflow, with this question in place of any other of its kind."""
    if not any(type(each) is type(search) and each != search for each in searches_in(text, sweep)):
        return text
    name = "optimize" if isinstance(search, Goal) else "find"
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in vars(search).items()]
    rest = typed.without_table(text, name)
    return text if rest is None else f"{rest.rstrip()}\n\n[{name}]\n{''.join(lines)}"


def kept_in(store: Store) -> Workflow:
    """The axes and the cases come from the store, so that they repeat to the last digit."""
    text = store.attrs["workflow"]
    goal, target = searches_in(text, store.sweep)
    if optimum := store.group_attrs(OPTIMUM):
        goal = Goal.kept_in(optimum)
    if roots := store.group_attrs(FOUND):
        target = Target.kept_in(roots)
    return Workflow(store.sweep, text, goal, target)


def parse(text: str, folder: Path = Path()) -> Workflow:
    """Paths in the text are relative to ``folder``."""
    given = typed.parse(text)
    for key in given:
        if canonical(key) in SCALES:
            raise InputError(f"{key} belongs below a line that says [units]")
        if canonical(key) in AXES and canonical(key) != "case":
            raise InputError(f"{key} belongs in the grid: put it below a line that says [grid]")
    top = table("the file", given, (*_KEYS, *_TABLES))
    if "grid" not in top and "cases" not in top:
        raise InputError("the file needs grid")
    solver = table("[solver]", top.get("solver", {}), ("rtol", "n_modes", "method"))
    grid = table("[grid]", top.get("grid", {}), None)
    if misplaced := [key for key in grid if key in _KEYS]:
        raise InputError(f"{misplaced[0]} is not an axis: move it to the top, above [grid]")
    if "method" in solver:
        if "method" in grid:
            raise InputError("method is given twice, in [grid] and [solver]: keep one")
        grid["method"] = solver["method"]
    for name in grid.keys() & {"outline", "centres"}:
        grid[name] = InFolder(grid[name], folder)
    names = top.get("quantities", "gmfpt")
    sweep = Sweep(
        grid,
        names if isinstance(names, list) else [names],
        cases=table_source("cases", top["cases"], folder) if "cases" in top else None,
        rtol=number("rtol", solver.get("rtol", 1e-8)),
        n_modes=whole_number("n_modes", solver.get("n_modes", 100)),
        units=_units(top["units"]) if "units" in top else None,
        heat=_heat(top["heat"]) if "heat" in top else None,
        title=str(top.get("title", "")),
    )
    return Workflow(
        sweep,
        text,
        _goal(top.get("optimize"), sweep),
        _target(top.get("find"), sweep),
        _fit(top["fit"], sweep, folder) if "fit" in top else None,
        _cluster(top["cluster"]) if "cluster" in top else None,
    )


def _goal(given: object, sweep: Sweep) -> Goal | None:
    if given is None:
        return None
    keys = table("[optimize]", given, ("over", "of", "goal"), required=("over",))
    return Goal.checked(sweep, keys["over"], keys.get("of"), keys.get("goal"))


def _target(given: object, sweep: Sweep) -> Target | None:
    if given is None:
        return None
    keys = table("[find]", given, ("over", "of", "equals"), required=("over", "equals"))
    return Target.checked(sweep, keys["over"], keys.get("of"), keys["equals"])


def _fit(given: object, sweep: Sweep, folder: Path) -> Fit:
    keys = table("[fit]", given, ("times", "free"), required=("times", "free"))
    return Fit.checked(sweep, table_source("times", keys["times"], folder), keys["free"])


def _units(given: object) -> Units:
    names = ("length_unit", "diffusivity_unit", "time_unit")
    keys = table("[units]", given, (*SCALES, *names))
    return Units(
        keys.get("length"), keys.get("diffusivity"), *(str(keys.get(n, "")) for n in names)
    )


def _heat(given: object) -> Heat:
    keys = table("[heat]", given, ("inner", "outer", "unit"), required=("inner", "outer"))
    inner = number("inner", keys["inner"])
    outer = number("outer", keys["outer"])
    return Heat(inner, outer, str(keys.get("unit", Heat.unit)))


def _cluster(given: object) -> JobQueue:
    keys: Mapping[str, Any] = table("[cluster]", given, None, ("type", "cores", "memory"))
    options = {key: value for key, value in keys.items() if key not in ("type", "jobs")}
    for key in {"cores", "processes"} & options.keys():
        options[key] = whole_number(key, options[key])
    kind = one_of("cluster type", keys["type"], QUEUES)
    return JobQueue(kind, whole_number("jobs", keys.get("jobs", 1)), options)
