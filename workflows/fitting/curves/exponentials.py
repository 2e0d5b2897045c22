"""A fit's curves from a few solves, as sums of exponentials.

The diffusivity only rescales time, and binding has a closed form for each exponential. So one curve
without binding serves all their values. One further axis is interpolated between such curves.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from escape_core.geometry.parameters import BINDING
from escape_core.numerics.arrays import Array
from sweeps.grid.axes import AXES, QUESTION_AXES
from sweeps.grid.units import SCALES
from sweeps.reading.errors import InputError
from workflows.fitting.model import ForwardModel, Times

_RATES_PER_DECADE = 6
_TIMES_PER_DECADE = 12
_EXTRAPOLATED = 3  # decades before the first solved time, in which the curve is a power law
_LEAST_SINGULAR = 1e-7
_RTOL = {True: 1e-5, False: 2e-4}  # a mesh overstates its error a hundredfold
# A curve is solved back to when it has made this share of its change: in any case, and if the data
# may reach back so far.
_BEGUN = (0.05, 0.005)
_MOST_DECADES = 16
_STENCIL = 6
_STEPS = {True: 0.15, False: 0.45}  # in ln x, by whether the solver is vectorised
_NODES = {True: 120, False: 20}  # at least


def _moving_axes(model: ForwardModel) -> list[str]:
    """The free axes that change the problem itself."""
    free = model.bounds.free
    moving = [axis for axis in free if axis not in ("diffusivity", *BINDING)]
    speeds = [
        axis
        for axis in model.sweep.scaling.typed.keys() - {*free, *SCALES, *BINDING, *QUESTION_AXES}
        if AXES[axis].time_power and np.any(np.isfinite(x := model.values[axis]) & (x != 0))
    ]
    return [*moving, "diffusivity"] if speeds and "diffusivity" in free else moving


def with_binding(rates: Array, k_on: Array, k_off: Array, moving: Array, t: Array) -> Array:
    """What each exp(-rate t) becomes, as [row, rate, time], if a share is ``moving`` at first."""
    k_on, k_off, moving = (each[:, None] for each in (k_on, k_off, moving))
    root = np.hypot(rates + k_on - k_off, 2 * np.sqrt(k_on * k_off)) + 1e-300
    fast = (rates + k_on + k_off + root) / 2
    share = np.clip((fast - rates * moving) / root, 0, 1)[..., None]
    slow = rates * k_off / fast
    late, early = (np.exp(-np.minimum(x[..., None] * t[:, None], 60)) for x in (slow, fast))
    return np.asarray(early + share * (late - early))


@dataclass(frozen=True)
class Lattice:
    """The values of the one axis that changes the problem, at which it is solved."""

    index: int | None  # among the free axes
    nodes: Array
    is_log: bool = False

    @classmethod
    def of(cls, model: ForwardModel) -> Self | None:
        """None if several axes change it."""
        if len(moving := _moving_axes(model)) != 1:
            return None if moving else cls(None, np.ones(1))
        bounds = model.bounds
        index = bounds.free.index(moving[0])
        corners = bounds.typed(np.array(list(product((0.0, 1.0), repeat=len(bounds.free)))))
        ends = cls(index, np.ones(1)).places(model, corners)
        low, high = ends.min(), ends.max()
        if low <= 0:
            return cls(index, np.linspace(low, high, 2 * _NODES[model.is_vectorised]))
        steps = int(np.ceil(np.log(high / low) / _STEPS[model.is_vectorised]))
        nodes = np.geomspace(low, high, max(steps + 1, _NODES[model.is_vectorised]))
        return cls(index, np.unique(nodes.round()) if bounds.is_count[index] else nodes, True)

    def _scales_with_d(self, model: ForwardModel) -> int:
        """The power of the diffusivity that leaves the problem as it is."""
        axis = model.bounds.free[self.index or 0]
        is_typed = axis in model.sweep.scaling.typed and axis != "diffusivity"
        return AXES[axis].time_power if is_typed and "diffusivity" in model.bounds.free else 0

    def places(self, model: ForwardModel, typed: Array) -> Array:
        """Of typed[candidate, axis]: its value at the least diffusivity, for the same problem."""
        if self.index is None:
            return np.ones(len(typed))
        if power := self._scales_with_d(model):
            index = model.bounds.free.index("diffusivity")
            return typed[:, self.index] * (typed[:, index] / model.bounds.ranges[index, 0]) ** power
        return typed[:, self.index]

    def typed(self, model: ForwardModel) -> Array:
        """The free axes at each node."""
        typed = np.tile(model.bounds.ranges[:, 0], (self.nodes.size, 1))
        if self.index is not None:
            typed[:, self.index] = self.nodes
        return typed

    def weights(self, places: Array) -> Array:
        """Lagrange's, as [candidate, node]. NaN beyond the ends."""
        nodes, x = (np.log(each) if self.is_log else each for each in (self.nodes, places))
        count = min(_STENCIL, nodes.size)
        first = np.clip(np.searchsorted(nodes, x) - count // 2, 0, nodes.size - count)
        near = first[:, None] + np.arange(count)
        apart = nodes[near][:, :, None] - nodes[near][:, None]
        is_other = ~np.eye(count, dtype=bool)
        factors = np.divide(
            (x[:, None] - nodes[near])[:, None], apart, np.ones(apart.shape), where=is_other
        )
        weights = np.zeros((x.size, nodes.size))
        np.put_along_axis(weights, near, factors.prod(axis=2), axis=1)
        slack = 1e-9 * max(np.ptp(nodes), 1)
        weights[(x < nodes[0] - slack) | (x > nodes[-1] + slack)] = np.nan
        return weights


@dataclass(frozen=True)
class ExponentialSums:
    """Times and rates are in the solver's units."""

    lattice: Lattice
    sets: Array
    rates: Array
    amplitudes: Array  # [node, set, rate]

    def at(self, model: ForwardModel, candidates: Array, times: Times) -> Array:
        """As [candidate, set, node]."""
        scaling = model.sweep.scaling
        typed = model.bounds.typed(candidates)
        values = model.values_at(typed, times.sets)
        rows = len(typed) * times.sets.size
        t = np.tile(times.nodes, (len(typed), 1)) / scaling.time_scale(values)[:, None]
        weights = self.lattice.weights(self.lattice.places(model, typed))
        own = self.amplitudes[:, np.searchsorted(self.sets, times.sets)]
        amplitudes = np.tensordot(weights, own, 1).reshape(rows, 1, -1)
        if "k_on" in values:
            k_on, k_off = (
                np.broadcast_to(values[x] / scaling.size(x, values), rows) for x in BINDING
            )
            rests = (values.get("start", "uniform") != "uniform") & (not model.sweep.has_start)
            moving = np.where(rests & (k_on > 0), k_off / np.maximum(k_on + k_off, 1e-300), 1)
            terms = with_binding(self.rates, k_on, k_off, moving, t)
        else:
            terms = np.exp(-np.minimum(self.rates[:, None] * t[:, None], 60))
        return np.asarray((amplitudes @ terms).reshape(len(typed), *times.nodes.shape))


def _solved(model: ForwardModel, quantity: str, typed: Array, sets: Array, t: Array) -> Array:
    """Without binding, at times in the solver's unit; as [node, set, time]."""
    values = model.values_at(typed, sets)
    values |= {name: np.zeros(1) for name in BINDING if name in values}
    values["t"] = model.sweep.scaling.time_scale(values)[:, None] * t
    solved = model.solved_for(values, len(typed) * sets.size, quantity, _RTOL[model.is_vectorised])[
        0
    ]
    return np.asarray(solved.reshape(len(typed), sets.size, t.size))


def _decades(model: ForwardModel, quantity: str, typed: Array, sets: Array, span: Array) -> int:
    """How far back one problem must be solved, from the end of the data's span of times."""
    largest = 0.0
    for decades in range(_MOST_DECADES):
        t = span[1] / 10.0**decades
        change = abs(np.diff(_solved(model, quantity, typed, sets, np.array([0, t]))).item())
        largest = max(largest, change)
        if not change > largest * _BEGUN[int(t > 3 * span[0])]:
            break
    return decades


def tabulated(
    model: ForwardModel, quantity: str, lattice: Lattice, sets: Array, times: Array
) -> ExponentialSums:
    """For these sets, and the positive times of the data."""
    bounds = model.bounds
    corners = bounds.typed(np.array(list(product((0.0, 1.0), repeat=len(bounds.free)))))
    scales = model.sweep.scaling.time_scale(model.values_at(corners, sets))
    span = np.array([times.min() / scales.max(), times.max() / scales.min()])
    typed = lattice.typed(model)
    probed = np.unique(np.linspace(0, len(typed) - 1, 3).astype(int))[:, None]
    decades = max(_decades(model, quantity, typed[row], sets[:1], span) for row in probed)
    steps = np.arange(-(max(decades, 2) + _EXTRAPOLATED) * _TIMES_PER_DECADE, 2)
    t = np.append(0, span[1] * 10 ** (steps / _TIMES_PER_DECADE))
    first = 1 + _EXTRAPOLATED * _TIMES_PER_DECADE
    solved = _solved(model, quantity, typed, sets, np.append(0, t[first:]))
    is_valid = np.isfinite(solved).all(axis=(1, 2))
    if is_valid.sum() < min(2, is_valid.size):
        raise InputError(f"this model cannot be solved for every curve: {model.last_reason}")
    at_first, later = np.split(solved[is_valid], [1], axis=2)
    changes = later[..., :2] - at_first
    with np.errstate(all="ignore"):
        powers = np.log(changes[..., 1:] / changes[..., :1]) / np.log(t[2] / t[1])
    powers = np.clip(np.nan_to_num(powers, nan=1.0), 0.5, 8)
    early = at_first + changes[..., :1] * (t[1:first] / t[first]) ** powers
    count = round(np.log10(t[-1] / t[1]) + 1.5) * _RATES_PER_DECADE
    rates = np.append(0, np.geomspace(0.1 / t[-1], 3 / t[1], count))
    to_amplitudes = np.linalg.pinv(np.exp(-np.outer(t, rates)), _LEAST_SINGULAR)
    amplitudes = np.concatenate([at_first, early, later], axis=2) @ to_amplitudes.T
    return ExponentialSums(replace(lattice, nodes=lattice.nodes[is_valid]), sets, rates, amplitudes)
