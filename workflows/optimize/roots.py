"""The pass for the group ``found``: the one place on an axis at which a quantity meets a target."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.execution.dispatch import Dispatcher
from sweeps.grid.axes import AXES
from sweeps.reading.tables import TEXT
from sweeps.storage.checkpoints import Columns
from sweeps.storage.layout import FOUND
from sweeps.storage.results import Status
from sweeps.storage.variables import Group, error_attrs, flag_attrs, quantity_attrs
from workflows.files.goal import Target
from workflows.optimize.crossings import Crossing, find_crossings
from workflows.optimize.objective import Objective
from workflows.optimize.rows import Rows
from workflows.optimize.search import SearchPass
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


def _solve(objective: Objective, units: str) -> Columns:
    find = find_whole_crossings if AXES[objective.over].whole else find_crossings
    crossings, samples = find(objective)
    verdicts = []
    for row in range(len(objective)):
        roots = [each for each in crossings if each.bracket.row == row and each.is_root]
        verdicts.append(_judge(objective, samples[samples.rows == row], roots, units))
    kinds: dict[str, Any] = {"outcome": np.int8, "reason": TEXT, "x": float, "error": float}
    return {n: np.array([getattr(each, n) for each in verdicts], kind) for n, kind in kinds.items()}


@dataclass
class Roots(SearchPass):
    question: Target

    group: ClassVar[str] = FOUND
    label: ClassVar[str] = "found values"

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.sweep, (self.question.over,), self.question.of)

    @property
    def _batch_size(self) -> int:
        return 64

    def _search(self, batch: Array) -> Callable[[], Columns]:
        units = quantity_attrs(self.sweep, self.question.of)["units"]
        (objective,) = self.rows.objectives(batch, level=self.question.equals)
        return partial(_solve, objective, "" if units == "1" else f" {units}")

    def _unknown(self, status: Array) -> Columns:
        reasons = np.array([_GAPS.get(each, "") for each in Status], TEXT)[status]
        x, error = np.full((2, status.size), np.nan)
        return {"outcome": status.copy(), "reason": reasons, "x": x, "error": error}

    def _stored(self, read: Callable[[str], Array]) -> Columns:
        found = f"{self.question.over}_found"
        names = {"outcome": "status", "reason": "reason", "x": found, "error": f"{found}_error"}
        return {column: read(name) for column, name in names.items()}

    def result(self, dispatcher: Dispatcher) -> Group:
        columns, search = self.searched(dispatcher)
        rows = self.rows
        over = self.question.over
        attrs = rows.axis_attrs(over, "found")
        outcome = {"long_name": "outcome of the search", **flag_attrs(Status)}
        variables = {
            f"{over}_found": rows.variable(columns["x"], attrs),
            f"{over}_found_error": rows.variable(columns["error"], error_attrs(attrs)),
            "status": rows.variable(columns["outcome"], outcome),
        }
        # As a coordinate, since xarray's reductions fail on a text variable.
        why = rows.variable(columns["reason"], {"long_name": "why the search is not ok"})
        return Group(rows.coordinates() | {"reason": why}, variables, search)
