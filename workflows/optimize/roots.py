"""The ``found`` group of a store: the one place on an axis at which a quantity meets a target."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sweeps.execution.runner import Progress, Runner
from sweeps.grid.axes import AXES
from sweeps.reading.tables import TEXT
from sweeps.storage.results import Status
from sweeps.storage.store import Store
from sweeps.storage.variables import Group, error_attrs, flag_attrs, quantity_attrs
from workflows.files.goal import Target
from workflows.optimize.crossings import Crossing, find_crossings
from workflows.optimize.objective import Objective, whole_span
from workflows.optimize.rows import SEARCH_VERSION, Rows
from workflows.optimize.survey import Points
from workflows.optimize.whole_crossings import find_whole_crossings

_GAPS = {
    Status.PENDING: "points are pending",
    Status.FAILED: "points have failed",
    Status.INVALID: "the case is invalid",
}


@dataclass(frozen=True)
class _Verdict:
    outcome: Status
    reason: str = ""
    x: float = np.nan
    error: float = np.nan


def _why_no_root(objective: Objective, valid: Points, units: str) -> str:
    first, last = valid.x[[0, -1]] * objective.unit
    unit = objective.sweep.scaling.unit(objective.over)
    span = f"{objective.over} from {first:.4g} to {last:.4g} {unit}".removesuffix(" 1")
    if (jumps := np.flatnonzero(np.diff(valid.value > 0))).size:
        before, after = valid.x[jumps[0] : jumps[0] + 2] * objective.unit
        return (
            f"for {span}, {objective.of} passes the target only by a jump, or where there is no "
            f"valid problem, between {before:.4g} and {after:.4g}"
        )
    least = valid.value.min() + objective.level
    greatest = valid.value.max() + objective.level
    return f"for {span}, {objective.of} only goes from {least:.6g} to {greatest:.6g}{units}"


def _judge(objective: Objective, samples: Points, roots: list[Crossing], units: str) -> _Verdict:
    """Of one row."""
    valid = samples[samples.is_valid]
    if (samples.status == Status.FAILED).any():
        return _Verdict(Status.FAILED, "the solver failed within the range")
    if not valid.x.size or objective.span[0] > objective.span[1]:
        return _Verdict(Status.INVALID, f"no value of {objective.over} gives a valid problem")
    if not roots:
        return _Verdict(Status.NO_ROOT, _why_no_root(objective, valid, units))
    if np.all(np.abs(valid.value) <= objective.noise(valid.error)):
        return _Verdict(
            Status.SEVERAL_ROOTS, "there are roots all over the range: narrow the range"
        )
    # Samples that are exactly on the target, such as a time of 0 on the exit, are all roots.
    if len(roots) > 1 or np.sum((valid.value == 0) & (valid.error == 0)) > 1:
        near = ", ".join(f"{root.x * objective.unit:.3g}" for root in roots[:4])
        reason = f"there are roots near {objective.over} = {near}: narrow the range"
        return _Verdict(Status.SEVERAL_ROOTS, reason)
    (root,) = roots
    if root.bracket.only_touches:
        reason = f"{objective.of} only touches the target, within its error"
        return _Verdict(Status.UNCONVERGED, reason)
    x = root.x * objective.unit
    error = root.error * objective.unit
    if not root.is_sharp:
        reason = f"{objective.of} misses rtol, or hardly changes, at the root"
        return _Verdict(Status.UNCONVERGED, reason, x, error)
    return _Verdict(Status.OK, "", x, error)


def _solve(objective: Objective, units: str) -> list[_Verdict]:
    find = find_whole_crossings if AXES[objective.over].whole else find_crossings
    crossings, samples = find(objective)
    verdicts = []
    for row in range(len(objective)):
        roots = [each for each in crossings if each.bracket.row == row and each.is_root]
        verdicts.append(_judge(objective, samples[samples.rows == row], roots, units))
    return verdicts


def find_roots(store: Store, target: Target, runner: Runner, progress: Progress = None) -> Group:
    sweep = store.sweep
    rows = Rows(sweep, (target.over,), target.of)
    gaps = rows.gaps(store)
    units = quantity_attrs(sweep, target.of)["units"]
    shown_units = "" if units == "1" else f" {units}"
    batches = list(rows.batches(gaps == Status.OK, 64))
    objectives = [rows.objectives(batch, level=target.equals)[0] for batch in batches]
    tasks = [partial(_solve, objective, shown_units) for objective in objectives]
    roots = np.full(rows.count, np.nan)
    errors = np.full(rows.count, np.nan)
    outcomes = gaps.copy()
    reasons = np.array([_GAPS.get(status, "") for status in Status], TEXT)[gaps]
    for batch, verdicts in zip(batches, runner.map(tasks, progress), strict=True):
        for row, verdict in zip(batch, verdicts, strict=True):
            roots[row] = verdict.x
            errors[row] = verdict.error
            outcomes[row] = verdict.outcome
            reasons[row] = verdict.reason
    attrs = rows.axis_attrs(target.over, "found")
    flags = flag_attrs(Status)
    variables = {
        f"{target.over}_found": rows.variable(roots, attrs),
        f"{target.over}_found_error": rows.variable(errors, error_attrs(attrs)),
        "status": rows.variable(outcomes, {"long_name": "outcome of the search", **flags}),
    }
    # As a coordinate, since xarray's reductions fail on a text variable.
    why = {"reason": rows.variable(reasons, {"long_name": "why the search is not ok"})}
    search = {
        "range": list(whole_span(sweep, target.over)),
        "complete": int(np.isin(gaps, (Status.OK, Status.INVALID)).all()),
        "search_version": SEARCH_VERSION,
    }
    return Group(rows.coordinates() | why, variables, target.attrs | search)
