"""Exit times as an `ObservationModel`."""

from typing import Any

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.grid.sweep import Sweep
from sweeps.grid.workload import seconds_per_set
from workflows.files.goal import Fit
from workflows.fitting.exit_times.frames import rounding_warnings
from workflows.fitting.exit_times.goodness import goodness_of_fit
from workflows.fitting.exit_times.likelihood import ExitTimeLikelihood
from workflows.fitting.exit_times.table import MeasuredTimes, read_times
from workflows.fitting.model import ForwardModel
from workflows.fitting.observation import ObservationModel, Report


def _counts(data: MeasuredTimes) -> dict[str, int]:
    return {"times": data.size, "censored": int(data.counts[data.censored].sum())}


class ExitTimes(ObservationModel):
    groups: dict[str, ExitTimeLikelihood]

    def __init__(self, asked: Fit, sweep: Sweep) -> None:
        self._data = data = read_times(asked.source, sweep, by=asked.by, frame=asked.frame)
        self.model = model = ForwardModel(sweep, asked.free, ("density", "survival"))
        self.groups = {name: ExitTimeLikelihood(model, x) for name, x in data.by_group().items()}
        self.account = data.account
        self.warnings = data.warnings
        sets = max(np.unique(each.sets).size for each in self.groups.values())
        self.seconds = sets * seconds_per_set(model.sweep)

    def assessment(self, label: str, best: Array) -> Report:
        group = self.groups[label]
        value, warnings = group.exactly(best)
        goodness = goodness_of_fit(group, best)
        if goodness and goodness["p_value"] < 0.01:
            warnings.append(
                "The model does not describe the data, so do not rely on the intervals."
            )
        facts = {"log_likelihood": value, **_counts(group.data), "goodness_of_fit": goodness}
        return facts, [*warnings, *rounding_warnings(group, best)]

    def summary(self) -> dict[str, Any]:
        return _counts(self._data) | {"frame": self._data.frame or None}
