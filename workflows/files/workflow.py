"""Workflow files: from a path, a recipe's name or a store to a checked `Workflow`."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from escape_core.geometry.base import GEOMETRIES
from escape_core.geometry.parameters import is_of_inside
from sweeps.execution.job_queues import JobQueue
from sweeps.execution.queue_dialects import QUEUES
from sweeps.grid.axes import AXES, QUESTION_AXES, parameter_of
from sweeps.grid.cases import Cases, counts_pores_by_column
from sweeps.grid.data_axes import DATA_AXES
from sweeps.grid.sweep import Sweep
from sweeps.grid.units import SCALES, Heat, Units
from sweeps.reading.amounts import is_angle
from sweeps.reading.encodings import decode
from sweeps.reading.errors import InputError, NoValidPointError
from sweeps.reading.expressions import number, whole_number
from sweeps.reading.names import canonical, one_of, table
from sweeps.reading.sources import InFolder, TableSource, table_source
from sweeps.storage.layout import FOUND, OPTIMUM
from sweeps.storage.location import Address
from sweeps.storage.store import Store
from workflows.files import bundled, typed
from workflows.files.goal import Fit, Goal, Target, curve_quantity, data_key, has_valid_part

_TABLES = ("grid", "solver", "optimize", "find", "fit", "units", "heat", "cluster")
_KEYS = ("title", "quantities", "cases")
_UNIT_KEYS = (*SCALES, "length_unit", "diffusivity_unit", "time_unit")
_FIT_KEYS = ("times", "curves", "of", "free", "by", "shared", "frame", "bleach")
_SEARCH_TABLES = {Goal: "optimize", Target: "find"}
_LARGEST_FILE = 2**26

# From a fit's table, and which axes its columns may set, to those columns.
RowCases = Callable[[TableSource, Callable[[str], bool]], Cases | None]


class _Ranges(Sweep):
    """A grid that may have no valid point, since a search also looks between them."""

    def _check_points(self) -> None:
        pass


@dataclass(frozen=True)
class Workflow:
    sweep: Sweep
    text: str
    goal: Goal | None = None
    target: Target | None = None
    fit: Fit | None = None
    cluster: JobQueue | None = None
    notes: tuple[str, ...] = ()  # for a fit's warnings

    @property
    def searched(self) -> list[str]:
        """The axes that any of its questions varies."""
        found = [self.target.over] if self.target else []
        return [
            *(self.goal.over if self.goal else ()),
            *found,
            *(self.fit.free if self.fit else ()),
        ]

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


def load(
    source: Address, row_cases: RowCases | None = None, fit_keys: Mapping[str, Any] | None = None
) -> Workflow:
    """Read a workflow file or a bundled recipe, or take the workflow that a store keeps.

    With ``row_cases``, the columns of a fit's times may set axes. ``fit_keys`` replace those of
    the file's [fit].
    """
    name = str(source)
    path = Path(source).expanduser()
    if is_store(source):
        return kept_in(Store.open(source))
    if path.is_dir() and path.name not in bundled.recipes():
        raise InputError(f"{name} is a folder, but not a store: name a workflow file or a recipe")
    if path.is_dir() or not path.exists():
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"{name} does not exist. `escape init` writes a file to start from.")
        return parse(bundled.recipe(name), bundled.FOLDER, row_cases, fit_keys)
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
        if len(data) > _LARGEST_FILE:
            raise InputError(f"larger than the {_LARGEST_FILE >> 20} MiB that a workflow may be")
        return parse(decode(data), path.parent, row_cases, fit_keys)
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
    rest = typed.without_table(text, _SEARCH_TABLES[type(search)])
    return text if rest is None else f"{rest.rstrip()}\n\n{_as_table(search)}"


def _as_table(search: Goal | Target) -> str:
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in search.keys.items()]
    return f"[{_SEARCH_TABLES[type(search)]}]\n{''.join(lines)}"


def common_searches(stores: Sequence[Store], sweep: Sweep) -> tuple[Workflow, list[str]]:
    """A workflow for the stores' merged sweep, with the questions that all ask; and notes."""
    workflows = list(map(kept_in, stores))
    tables = []
    notes = []
    asked: Sequence[Goal | Target | None]
    for asked in ([x.goal for x in workflows], [x.target for x in workflows]):
        search = next((each for each in asked if each is not None), None)
        if search and len(set(asked)) == 1:
            tables.append(_as_table(search))
        elif search:
            notes.append(
                f"the stores differ in [{_SEARCH_TABLES[type(search)]}], which is left out."
            )
    text = "\n".join(tables)
    return Workflow(sweep, text, *searches_in(text, sweep)), notes


def question_key(group: str) -> str:
    """The checkpoint of a question that the workflow's text lacks, as from `escape optimize`."""
    return f"{group}-question"


def asked_of(store: Store, group: str) -> dict[str, Any] | None:
    columns = store.checkpoints.read(question_key(group))
    return dict(json.loads(columns["attrs"].item())) if columns else None


def kept_in(store: Store) -> Workflow:
    """The axes and the cases come from the store, so that they repeat to the last digit."""
    text = store.attrs["workflow"]
    goal, target = searches_in(text, store.sweep)
    if optimum := asked_of(store, OPTIMUM) or store.group_attrs(OPTIMUM):
        goal = Goal.kept_in(optimum)
    if roots := asked_of(store, FOUND) or store.group_attrs(FOUND):
        target = Target.kept_in(roots)
    return Workflow(store.sweep, text, goal, target)


def parse(
    text: str,
    folder: Path = Path(),
    row_cases: RowCases | None = None,
    fit_keys: Mapping[str, Any] | None = None,
) -> Workflow:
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
    for name in grid.keys() & DATA_AXES.keys():
        grid[name] = InFolder(grid[name], folder)
    names = top.get("quantities", "gmfpt")
    cases: Any = table_source("cases", top["cases"], folder) if "cases" in top else None
    units = table("[units]", top.get("units", {}), _UNIT_KEYS)
    fit, data = fit_table(top.get("fit"), fit_keys or {}, folder)
    if "curves" in fit and "quantities" not in top:  # a closed cell has no mean time
        names = curve_quantity(fit).replace("survival", "global_survival")
        grid.setdefault("t", 1.0)
    in_rows = None
    notes = []
    if row_cases and data and "times" in fit and cases is None:
        cases = in_rows = row_cases(data, partial(_may_be_a_column, grid, fit["free"]))
        notes = [*_give_way(grid, in_rows), *_give_way(units, in_rows)]
    options: dict[str, Any] = {
        "cases": cases,
        "rtol": number("rtol", solver["rtol"]) if "rtol" in solver else None,
        "n_modes": whole_number("n_modes", solver.get("n_modes", 100)),
        "units": _units(units) if "units" in top else None,
        "heat": _heat(top["heat"]) if "heat" in top else None,
        "title": str(top.get("title", "")),
    }
    quantities = names if isinstance(names, list) else [names]
    refusal = None
    try:
        sweep = Sweep(grid, quantities, **options)
    except NoValidPointError as error:
        if "times" in fit and "no way out" in error.cause:
            raise InputError(
                "a closed cell has no exit times. For a signal against time, write curves in "
                "place of times."
            ) from None
        sweep, refusal = _Ranges(grid, quantities, **options), error
    workflow = Workflow(
        sweep,
        text,
        _goal(top.get("optimize"), sweep),
        _target(top.get("find"), sweep),
        Fit.checked(sweep, data, fit, has_row_sets=in_rows is not None) if data else None,
        _cluster(top["cluster"]) if "cluster" in top else None,
        tuple(notes),
    )
    if refusal and not (workflow.searched and has_valid_part(sweep, workflow.searched)):
        if not workflow.searched and has_valid_part(sweep, _given_as_ends(sweep)):
            refusal.cause += " Points between its values are valid: list one, or add [optimize]."
        raise refusal
    return workflow


def _given_as_ends(sweep: Sweep) -> list[str]:
    return [dim for dim, n in sweep.sizes.items() if n == 2 and sweep.grid[dim].dtype.kind == "f"]


def fit_table(
    given: object, replacing: Mapping[str, Any], folder: Path
) -> tuple[dict[str, Any], TableSource | None]:
    """The keys of [fit], and its data. Those in ``replacing`` lie in the working folder."""
    if given is None and not replacing:
        return {}, None
    keys = table("[fit]", {} if given is None else given, _FIT_KEYS)
    if is_replaced := bool(replacing.keys() & {"times", "curves"}):
        keys = {key: value for key, value in keys.items() if key not in ("times", "curves")}
    keys = table("[fit]", keys | dict(replacing), _FIT_KEYS, required=("free",))
    key = data_key(keys)
    return keys, table_source(key, keys[key], Path() if is_replaced else folder)


def _may_be_a_column(grid: Mapping[str, Any], free: Any, axis: str) -> bool:
    """Whether the model depends on an axis that is not fitted."""
    fitted = [
        parameter_of(canonical(each)) for each in (free if isinstance(free, list) else [free])
    ]
    geometry = GEOMETRIES.get(canonical(grid.get("geometry", "")))
    shapes_it = geometry is not None and geometry.takes(parameter_of(axis))
    if is_of_inside(axis):  # an older table may have such a column for its own ends
        shapes_it = axis in grid
    if axis == "pores" and geometry is not None:
        shapes_it = counts_pores_by_column(geometry)
    return parameter_of(axis) not in fitted and (shapes_it or axis in (*SCALES, *QUESTION_AXES))


def _give_way(settings: dict[str, Any], columns: Cases | None) -> Iterator[str]:
    for axis, header in columns.headers.items() if columns else ():
        for key in [key for key in settings if parameter_of(key) == parameter_of(axis)]:
            del settings[key]
            yield f"Each time has the {axis} in its column {header!r}, in place of the file's."


def _goal(given: object, sweep: Sweep) -> Goal | None:
    if given is None:
        return None
    keys = table(
        "[optimize]", given, ("over", "of", "goal", "restarts", "seed"), required=("over",)
    )
    return Goal.checked(sweep, **keys)


def _target(given: object, sweep: Sweep) -> Target | None:
    if given is None:
        return None
    keys = table("[find]", given, ("over", "of", "equals"), required=("over", "equals"))
    return Target.checked(sweep, keys["over"], keys.get("of"), keys["equals"])


def _units(keys: Mapping[str, Any]) -> Units:
    names = (str(keys.get(name, "")) for name in _UNIT_KEYS[2:])
    return Units(keys.get("length"), keys.get("diffusivity"), *names)


def _heat(given: object) -> Heat:
    keys = table("[heat]", given, ("inner", "outer", "unit"), required=("inner", "outer"))
    if is_angle([keys["inner"], keys["outer"]]):
        raise InputError('[heat] takes plain numbers, with their unit apart, as in unit = "degC"')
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
