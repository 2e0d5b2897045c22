"""The likelihood of exit times, as a function of the free axes."""

from collections.abc import Sequence

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.execution.solving import solve_cells
from sweeps.grid.axes import QUESTION_AXES
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError
from workflows.fitting.times import Data
from workflows.optimize.objective import valid_span

IMPOSSIBLE = -1e12  # a log-likelihood that optimisers can still work with
_RTOL = 1e-6  # for each time; the sum over all of them is still far below an interval's drop
# An exit before this share of the median is rare, and needs a large basis for each further digit.
_EARLY, _EARLY_RTOL = 1e-3, 1e-3
_RESOLVED = 100  # how many times its error a value must be for its logarithm to count as known
_PER_DECADE = 64  # a cubic in ln t then follows ln(density) to 1e-7 × rate × t


class Likelihood:
    """Places are in the unit cube, whose sides are the axes' ranges, logarithmic if positive."""

    def __init__(self, sweep: Sweep, free: Sequence[str], data: Data) -> None:
        self.free, self.data = tuple(free), data
        prefix = "" if "theta" in sweep.axes else "global_"
        self._density, self._survival = f"{prefix}density", f"{prefix}survival"
        self.sweep = sweep.asking([self._density, self._survival])
        self._values = sweep.cell_values({dim: np.zeros(1, int) for dim in sweep.sizes})
        spans = [valid_span(sweep, axis, self._values, self._density, free) for axis in free]
        self.bounds: Array = np.array(spans)[:, :, 0]  # [axis, end]
        if (empty := self.bounds[:, 0] >= self.bounds[:, 1]).any():
            raise InputError(f"the range of {free[int(np.argmax(empty))]} has no valid part")
        self._log = self.bounds[:, 0] > 0
        self._ends = np.where(
            self._log[:, None], np.log(np.where(self._log[:, None], self.bounds, 1)), self.bounds
        )
        log_t = np.log(data.times)
        step = np.log(10) / _PER_DECADE
        place = (log_t - log_t.min()) / step + 1
        self._nodes, row = np.unique(
            np.floor(place)[:, None] + np.arange(-1, 3), return_inverse=True
        )
        self._nodes, self._row = np.exp(log_t.min() + step * (self._nodes - 1)), row.reshape(-1, 4)
        x = place % 1
        self._weights = (
            np.stack(
                [
                    -x * (x - 1) * (x - 2) / 3,
                    (x * x - 1) * (x - 2),
                    -(x + 1) * x * (x - 2),
                    x * (x * x - 1) / 3,
                ],
                1,
            )
            / 2
        )

    def typed(self, places: Array) -> Array:
        spread = self._ends[:, 0] + places * (self._ends[:, 1] - self._ends[:, 0])
        inner = np.where(self._log, np.exp(np.where(self._log, spread, 0)), spread)
        return np.where(
            places <= 0, self.bounds[:, 0], np.where(places >= 1, self.bounds[:, 1], inner)
        )

    def _solved(self, places: Array, t: Array, quantities: Sequence[str], rtol: float) -> Array:
        """Values and errors, as [2, quantity, place, t]."""
        free = {
            axis: values[:, None] if axis in QUESTION_AXES else values
            for axis, values in zip(self.free, self.typed(places).T, strict=True)
        }
        asked = self.sweep.asking(quantities, max(self.sweep.rtol, rtol))
        found = solve_cells(asked, self._values | free | {"t": t[None]}, len(places)).numbers
        return np.array([[found[name + end] for name in quantities] for end in ("", "_error")])

    def _graded(self, places: Array, t: Array, quantities: Sequence[str]) -> Array:
        """The same for ascending times, each as accurate as the likelihood needs it."""
        early = t < _EARLY * np.median(self.data.times)
        parts = [
            self._solved(places, t[own], quantities, rtol)
            for own, rtol in ((early, _EARLY_RTOL), (~early, _RTOL))
            if own.any()
        ]
        return np.concatenate(parts, axis=-1)

    def survival(self, places: Array, t: Array) -> Array:
        return np.asarray(self._graded(places, t, [self._survival])[0, 0])

    def _at_data(self, logs: Array) -> Array:
        """From the nodes, as [place, datum]. At a jump, the cubic must not overshoot."""
        around = logs[:, self._row]
        middle = around[:, :, 1:3]
        return np.asarray(
            np.clip(
                np.einsum("pdi,di->pd", around, self._weights),
                middle.min(2) - 0.01,
                middle.max(2) + 0.01,
            )
        )

    def hazards(self, places: Array) -> Array:
        """-ln(survival) at the data's times."""
        return -self._at_data(np.log(np.maximum(self.survival(places, self._nodes), 1e-300)))

    def __call__(self, places: Array) -> Array:
        """The log-likelihood at each of places[i, axis]."""
        censored, total = self.data.censored, np.zeros(len(places))
        quantities = [self._density, self._survival][: 1 + censored.any()]
        values, errors = self._graded(places, self._nodes, quantities)
        for value, error, own in zip(values, errors, (~censored, censored), strict=False):
            # A value below its own error is only known to be small.
            logs = np.log(
                np.maximum(
                    np.where(error < 1e-3 * value.max(), np.maximum(value, error), value), 1e-300
                )
            )
            total += [self._at_data(row[None])[0, own].sum() for row in logs]
        return np.where(np.isfinite(total), total, IMPOSSIBLE)

    def exactly(self, place: Array) -> tuple[float, list[str]]:
        """The log-likelihood without interpolation, and any doubts about it."""
        times, back = np.unique(self.data.times, return_inverse=True)
        quantities, term = [self._density, self._survival], self.data.censored.astype(int)
        found = self._graded(place[None], times, quantities)
        value, error = found[:, term, 0, back]
        # The tolerance is absolute for a small value, which may need all the solver's digits.
        if (again := np.unique(back[~(value > _RESOLVED * error)])).size:
            found[..., again] = self._solved(place[None], times[again], quantities, 0)
            value, error = found[:, term, 0, back]
        doubts = []
        if unresolved := int(np.sum(~(value > _RESOLVED * error))):
            doubts.append(
                f"{unresolved} of the times are all but impossible under the fitted model."
            )
        elif (doubt := np.sum(error / value)) > 0.2:
            doubts.append(f"The solver leaves the log-likelihood in doubt by {doubt:.2g}.")
        return float(np.log(np.maximum(value, 1e-300)).sum()), doubts
