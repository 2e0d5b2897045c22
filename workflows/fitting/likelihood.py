"""The likelihood of exit times, as a function of the free axes."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from escape_core.numerics.arrays import Array
from sweeps.execution.solving import solve_cells
from sweeps.grid.axes import AXES, QUESTION_AXES
from sweeps.grid.sweep import Sweep
from sweeps.reading.errors import InputError
from workflows.fitting.counts import CountLattice
from workflows.fitting.times import Data
from workflows.optimize.objective import valid_span

IMPOSSIBLE = -1e12  # a log-likelihood that optimisers can still work with
_RTOL = 1e-6  # for each time; the sum over all of them is still far below an interval's drop
# An exit before this share of the median is rare, and needs a large basis for each further digit.
_EARLY = 1e-3
_EARLY_RTOL = 1e-3
# A mesh, or many caps, follow the earliest density only at great cost. Exits before this share
# of the median count as "by then", which is as true and loses little.
_LUMPED = 1e-2
_SLOW_RTOL = 1e-5
_RESOLVED = 100  # how many times its error a value must be for its logarithm to count as known
_PER_DECADE = 64  # a cubic in ln t then follows ln(density) to 1e-7 × rate × t
_LEAVING, _INSIDE, _GONE = range(3)  # what is known of a particle at its time


def _with_complement(solved: Array) -> Array:
    """To [value or error, quantity, ...], add one less the last quantity."""
    values, errors = solved[:, -1:]
    return np.concatenate([solved, [1 - values, errors]], axis=1)


class _TimeGrid:
    """Nodes, even in ln t, from which a cubic through four of them gives each of many times."""

    def __init__(self, times: Array) -> None:
        step = np.log(10) / _PER_DECADE
        first = np.log(times.min())
        steps, shares = np.divmod((np.log(times) - first) / step, 1)
        stencil = np.arange(-1, 3)
        used, neighbours = np.unique(steps[:, None] + stencil, return_inverse=True)
        self.nodes = np.exp(first + step * used)
        self._neighbours = neighbours.reshape(-1, stencil.size)  # [time, 4]
        self._weights = BarycentricInterpolator(stencil, np.eye(stencil.size))(shares)

    def at_times(self, logs: Array) -> Array:
        """From [place, node] to [place, time]. At a jump, the cubic must not overshoot."""
        around = logs[:, self._neighbours]
        cubic = np.einsum("pdi,di->pd", around, self._weights)
        nearest = around[:, :, 1:3]
        return np.clip(cubic, nearest.min(axis=2) - 0.01, nearest.max(axis=2) + 0.01)


class Likelihood:
    """Places are in the unit cube, whose sides are the axes' ranges, logarithmic if positive."""

    def __init__(self, sweep: Sweep, free: Sequence[str], data: Data) -> None:
        self.free = tuple(free)
        self.data = data
        prefix = "" if sweep.has_start else "global_"
        self._density = f"{prefix}density"
        self._survival = f"{prefix}survival"
        self.sweep = sweep.asking([self._density, self._survival])
        self._values = sweep.cell_values({dim: np.zeros(1, int) for dim in sweep.sizes})
        self._rtol = _SLOW_RTOL if sweep.is_slow else _RTOL
        soonest = _LUMPED * np.median(data.times) if sweep.is_slow else 0.0
        is_lumped = ~data.censored & (data.times < soonest)
        self._read_times = np.where(is_lumped, soonest, data.times)
        self._times = _TimeGrid(self._read_times)
        self._terms = np.select([data.censored, is_lumped], [_INSIDE, _GONE], _LEAVING)
        spans = [valid_span(sweep, axis, self._values, self._density, free) for axis in free]
        self.bounds: Array = np.array(spans)[:, :, 0]  # [axis, end]
        for axis, (low, high) in zip(free, self.bounds, strict=True):
            if low >= high:
                raise InputError(f"the range of {axis} has no valid part")
        self.count_side = next((i for i, axis in enumerate(free) if AXES[axis].whole), None)
        self._lattice = None
        if self.count_side is not None:
            self._lattice = CountLattice(self.count_side, *self.bounds[self.count_side])

    def typed(self, places: Array) -> Array:
        """The axes' values at places[..., axis]."""
        low, high = self.bounds.T
        is_positive = low > 0
        ratio = np.divide(high, low, out=np.ones(low.size), where=is_positive)
        inner = np.where(is_positive, low * ratio**places, low + places * (high - low))
        values = np.where(places >= 1, high, inner)
        is_whole = np.abs(values - np.round(values)) < 1e-9
        is_count = np.arange(low.size) == self.count_side
        return np.where(is_whole & is_count, np.round(values), values)

    def place_of_count(self, count: float) -> float:
        low, high = self.bounds[self.count_side]
        return float(np.log(count / low) / np.log(high / low))

    def _solved(self, places: Array, t: Array, quantities: Sequence[str], rtol: float) -> Array:
        """Values and errors, as [2, quantity, place, t]."""
        solve = partial(self._solved_at, t=t, quantities=quantities, rtol=rtol)
        if self._lattice is None:
            return solve(self.typed(places))
        return self._lattice.solved(self.typed(places), (t.tobytes(), *quantities, rtol), solve)

    def _solved_at(self, typed: Array, t: Array, quantities: Sequence[str], rtol: float) -> Array:
        free = {
            axis: values[:, None] if axis in QUESTION_AXES else values
            for axis, values in zip(self.free, typed.T, strict=True)
        }
        question = self.sweep.asking(quantities, max(self.sweep.rtol, rtol))
        numbers = solve_cells(question, self._values | free | {"t": t[None]}, len(typed)).numbers
        return np.array([[numbers[name + end] for name in quantities] for end in ("", "_error")])

    def _graded(self, places: Array, t: Array, quantities: Sequence[str]) -> Array:
        """The same for ascending times, each as accurate as the likelihood needs it."""
        early = t < _EARLY * np.median(self.data.times)
        parts = [
            self._solved(places, t[chosen], quantities, rtol)
            for chosen, rtol in ((early, _EARLY_RTOL), (~early, self._rtol))
            if chosen.any()
        ]
        return np.concatenate(parts, axis=-1)

    def survival(self, places: Array, t: Array) -> Array:
        return np.asarray(self._graded(places, t, [self._survival])[0, 0])

    def hazards(self, places: Array) -> Array:
        """-ln(survival) at the data's times."""
        grid = _TimeGrid(self.data.times)
        return -grid.at_times(np.log(np.maximum(self.survival(places, grid.nodes), 1e-300)))

    def __call__(self, places: Array) -> Array:
        """The log-likelihood at each of places[i, axis]."""
        total = np.zeros(len(places))
        quantities = [self._density, self._survival] if self._terms.any() else [self._density]
        values, errors = _with_complement(self._graded(places, self._times.nodes, quantities))
        for term in np.unique(self._terms):
            value = values[term]
            error = errors[term]
            chosen = self._terms == term
            # A value below its own error is only known to be small.
            logs = np.log(
                np.maximum(
                    np.where(error < 1e-3 * value.max(), np.maximum(value, error), value), 1e-300
                )
            )
            total += [self._times.at_times(row[None])[0, chosen].sum() for row in logs]
        return np.where(np.isfinite(total), total, IMPOSSIBLE)

    def exactly(self, place: Array) -> tuple[float, list[str]]:
        """The log-likelihood without interpolation, and any doubts about it."""
        if self._lattice is not None:
            self._lattice.add(float(self.typed(place)[self.count_side]))
        times, back = np.unique(self._read_times, return_inverse=True)
        quantities = [self._density, self._survival]
        solved = self._graded(place[None], times, quantities)
        value, error = _with_complement(solved)[:, self._terms, 0, back]
        # The tolerance is absolute for a small value, which may need all the solver's digits.
        if (again := np.unique(back[~(value > _RESOLVED * error)])).size:
            solved[..., again] = self._solved(place[None], times[again], quantities, 0)
            value, error = _with_complement(solved)[:, self._terms, 0, back]
        doubts = []
        if unresolved := int(np.sum(~(value > _RESOLVED * error))):
            doubts.append(
                f"{unresolved} of the times are all but impossible under the fitted model."
            )
        elif (doubt := np.sum(error / value)) > 0.2:
            doubts.append(f"The solver leaves the log-likelihood in doubt by {doubt:.2g}.")
        return float(np.log(np.maximum(value, 1e-300)).sum()), doubts
