"""A workflow's fit, from its file to its report, table and figure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from escape_core.geometry.base import GEOMETRIES
from sweeps.execution.run import check_workers, runner_for
from sweeps.execution.runner import InProcess, Progress, Runner
from sweeps.execution.shared_sets import solve_on
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError
from sweeps.storage.location import Address
from workflows.files.goal import Fit
from workflows.files.workflow import Workflow, fit_table, load
from workflows.fitting.arrays import curves_table, times_table
from workflows.fitting.comparison import Outcome, compare
from workflows.fitting.curves.model import Curves
from workflows.fitting.exit_times.model import ExitTimes
from workflows.fitting.exit_times.table import cases_in_rows
from workflows.fitting.observation import ObservationModel
from workflows.fitting.tables import write_estimates

if TYPE_CHECKING:
    from distributed import Client

    from workflows.plots.finish import Finish, Size

# By their key in [fit].
_OBSERVATION_MODELS: dict[str, type[ObservationModel]] = {"times": ExitTimes, "curves": Curves}
_SOLVES_AN_INTERVAL = 100  # for each parameter that its profile climbs
_WORTH_SHARING = 0.5  # seconds


def _check_ending(path: Address | None, endings: tuple[str, ...]) -> None:
    if path is not None and Path(path).suffix.lower() not in endings:
        raise InputError(f"{path} must end in {', '.join(endings[:-1])} or {endings[-1]}")


def _of_sweep(sweep: Sweep, given: Mapping[str, Any]) -> Workflow:
    keys, data = fit_table({}, given, Path())
    assert data is not None
    return Workflow(sweep, "", fit=Fit.checked(sweep, data, keys, has_row_sets=False))


@dataclass(frozen=True)
class FitJob:
    """A fit whose file and data have been read and checked."""

    workflow: Workflow
    observed: ObservationModel
    figure: Address | None
    table: Address | None
    finish: "Finish | None"

    @classmethod
    def of(
        cls,
        file: Address | Sweep,
        figure: Address | None,
        table: Address | None,
        keys: Mapping[str, Any] | None = None,
        **looks: Any,
    ) -> "FitJob":
        finish = None
        if figure is not None:
            from workflows.plots.finish import Finish  # Matplotlib is slow to load

            finish = Finish.checked(**looks)
        workflow = (
            _of_sweep(file, keys or {})
            if isinstance(file, Sweep)
            else load(file, cases_in_rows, keys)
        )
        if (asked := workflow.fit) is None:
            raise InputError(
                f"{file} needs a [fit] table with free, and times or curves: "
                "see `escape init fit-pore` and `escape init frap-spot`"
            )
        _check_ending(figure, (".png", ".pdf", ".svg"))
        _check_ending(table, (".csv", ".xlsx"))
        data = asked.source.file
        if table is not None and isinstance(data, Path) and Path(table).resolve() == data.resolve():
            raise InputError(f"{table} holds the {asked.key}: name another file for the estimates")
        observed = _OBSERVATION_MODELS[asked.key](asked, workflow.sweep)
        return cls(workflow, observed, figure, table, finish)

    @property
    def seconds(self) -> float:
        """A rough cost of what several workers could share."""
        assert self.workflow.fit is not None
        free = len(self.workflow.fit.free)
        intervals = free * (2 * len(self.observed.groups) - 1)
        shared = intervals if self._shares_solves else intervals - 1
        return (
            _SOLVES_AN_INTERVAL * free * shared * self.observed.seconds
            + self.observed.set_up_seconds
        )

    @property
    def _shares_solves(self) -> bool:
        """Whether one value of the likelihood is worth several tasks, as for many traced cells."""
        return self.observed.seconds > _WORTH_SHARING

    def _group_report(self, outcome: Outcome, index: int) -> tuple[dict[str, Any], list[str]]:
        assert self.workflow.fit is not None
        part = list(self.observed.groups.values())[index]
        estimates = {}
        to_first = {}
        warnings: list[str] = []
        for axis, value in zip(
            part.bounds.free, part.bounds.typed(outcome.parameters[index]), strict=True
        ):
            is_shared = axis in self.workflow.fit.shared
            estimate, notes = outcome.estimates[0 if is_shared else index, axis]
            estimates[axis] = estimate | {"units": self.workflow.sweep.scaling.unit(axis)}
            if isinstance(estimate["value"], int):
                count = round(value)
                estimates[axis] |= {
                    "value": count,
                    "low": min(estimate["low"], count),
                    "high": max(estimate["high"], count),
                }
            warnings += [] if is_shared and index else notes
            if (index, axis) in outcome.contrasts:
                contrast, notes = outcome.contrasts[index, axis]
                to_first[axis] = contrast
                warnings += notes
        return {"estimates": estimates, "to_first": to_first}, warnings

    def _general_warnings(self) -> Iterator[str]:
        yield from self.workflow.notes
        yield from self.observed.warnings
        if uncertain := self.workflow.sweep.deviations:
            yield (
                f"The fit holds {' and '.join(uncertain)} at the central value: its intervals "
                "leave out the ±."
            )

    def run(self, runner: Runner, progress: Progress = None) -> dict[str, Any]:
        asked = self.workflow.fit
        assert asked is not None
        self.observed.set_up(runner)
        if self._shares_solves and not isinstance(runner, InProcess):
            # The search then runs here, and the workers share the solves of each of its steps.
            self.observed.model.solve = partial(solve_on, runner)
            runner = InProcess()
        sweep = self.workflow.sweep
        labels = list(self.observed.groups)
        outcome = compare(self.observed.groups, asked.shared, runner, progress)
        fitted = zip(labels, outcome.parameters, strict=True)
        verdicts = runner.map([partial(self.observed.assessment, *x) for x in fitted], progress)
        groups = {}
        warnings = list(self._general_warnings())
        for index, (label, (facts, notes)) in enumerate(zip(labels, verdicts, strict=True)):
            group, earlier = self._group_report(outcome, index)
            groups[label] = group | facts
            warnings += [f"{label}: {each}" if label else each for each in (*earlier, *notes)]
        report: dict[str, Any] = {
            "groups": groups,
            "comparison": outcome.test,
            "shared": list(asked.shared),
        }
        if asked.by is None:
            report = {key: value for key, value in groups[""].items() if key != "to_first"}
        report["log_likelihood"] = sum(group["log_likelihood"] for group in groups.values())
        report |= self.observed.summary() | {
            "read": self.observed.account,
            "geometry": sweep.geometries[0],
            "dimension": GEOMETRIES[sweep.geometries[0]].dimension,
            "start": "point"
            if sweep.has_start
            else str(np.ravel(sweep.axes.get("start", "uniform"))[0]),
            "time_unit": sweep.scaling.time_units(1),
            "warnings": warnings,
        }
        if self.table is not None:
            write_estimates(report, Path(self.table))
        if self.figure is not None and self.finish is not None:
            from workflows.plots.fit import draw_fit

            draw_fit(self.observed, outcome.parameters, report, Path(self.figure), self.finish)
        return report


def fit(
    file: Address | Sweep,
    *,
    figure: Address | None = None,
    table: Address | None = None,
    client: "Client | None" = None,
    size: "Size" = None,
    dpi: float | None = None,
    title: bool = True,
    caption: bool = True,
    workers: int | None = None,
    times: Any = None,
    curves: Any = None,
    **keys: Any,
) -> dict[str, Any]:
    """Fit a workflow's ``[fit]`` table to exit times or to curves.

    Parameters
    ----------
    file
        A workflow file, or the name of a bundled recipe; or a `Sweep`, with ``free`` and the data.
    figure
        Where to draw the data with the model, as .png, .pdf or .svg.
    table
        Where to write the estimates, as .csv or .xlsx.
    client
        A ``distributed.Client``, over which the groups, the intervals and costly solves are spread.
    size, dpi, title, caption
        Of the figure, as in `plot`.
    workers
        How many processes to start on this machine, in place of a client.
    times
        Exit times, in place of the file's: an array, a mapping of columns, or a table.
    curves
        Curves, in place of the file's: a table, a mapping of columns, or a pair of the times and
        the signals [curve, time], in which NaN is a gap.
    **keys
        Others of ``[fit]``, in place of the file's: ``free``, ``of``, ``by``, ``shared``, ``frame``
        and ``bleach``.

    Returns
    -------
    dict
        What ``escape fit --json`` prints: ``estimates``, with ``value``, ``low``, ``high``,
        ``units`` and ``determined`` for each free axis; ``log_likelihood``; ``goodness_of_fit``;
        what was ``read``; the ``geometry`` and its ``dimension``; and ``warnings``. Where the data
        do not determine an axis, its interval runs to the range's ends. With ``by``, ``groups`` has
        each label's estimates, its goodness of fit and its ratios ``to_first``, and ``comparison``
        has the test of their being alike. Curves add ``mobile_fraction``, ``half_time`` and
        ``by_curve``.

    Examples
    --------
    >>> import workflows
    >>> width = workflows.fit("fit-pore")["estimates"]["width"]
    >>> print("{value:.0f} {units}, from {low:.0f} to {high:.0f}".format(**width))
    87 nm, from 44 to 158
    """
    check_workers(client, workers)
    keys = {key: list(x) if isinstance(x, tuple) else x for key, x in keys.items() if x is not None}
    if times is not None:
        keys["times"] = times_table(times)
    if curves is not None:
        keys["curves"] = curves_table(curves)
    job = FitJob.of(file, figure, table, keys, size=size, dpi=dpi, title=title, caption=caption)
    with runner_for(client, workers) as runner:
        return job.run(runner)
