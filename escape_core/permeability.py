"""The permeability of a wall with pores: the uniform κ that gives the same first decay rate."""

from dataclasses import replace

import numpy as np

from escape_core.batch import Batch
from escape_core.geometry.exits import count_exits, exit_number, half_wall
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.parameters import BINDING
from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import Estimate
from escape_core.requests import REQUESTS
from escape_core.settings import TIGHTEST_RTOL

_MOST_STEPS = 40
_LONGEST_STEP = 3.0  # in ln κ


def _uniform_wall(batch: Batch, rows: Array, kappa: Array) -> Batch:
    """With the whole wall as one leaky exit."""
    sets = batch.sets.take(rows)
    of_pores = ("pores", "seed", "centres")
    kept = {name: x for name, x in sets.items() if name not in of_pores and exit_number(name) == 1}
    whole = {"eps": sets.full(np.inf), "kappa": kappa}
    return replace(batch, sets=ParameterSets(kept | whole, sets.count))


def _matched(batch: Batch, rtol: float) -> Estimate:
    """By the secant method in ln κ, where ln(rate) is concave but for other ways out."""
    tight = replace(batch, settings=replace(batch.settings, rtol=max(rtol, TIGHTEST_RTOL)))
    target = tight.decay_rates(1)[:, 0, 0]

    def excess(rows: Array, x: Array) -> Estimate:
        rate = _uniform_wall(tight, rows, np.exp(x)).decay_rates(1)[:, 0, 0]
        error = rate.error / rate.value + (target.error / target.value)[rows]
        return Estimate(np.log(rate.value / target.value[rows]), error, rate.converged)

    result = Estimate.absent((len(batch),))
    result.put(slice(None), Estimate.failed())
    rows: Array = np.flatnonzero(np.isfinite(target.value))
    x = np.log(target.value[rows] / 2)
    earlier = x - 1
    before = excess(rows, earlier).value
    slope: Array = np.ones(rows.size)
    for _ in range(_MOST_STEPS):
        if not rows.size:
            break
        now = excess(rows, x)
        # A secant over a step that is lost in the rates' errors says nothing.
        is_clear = np.abs(now.value - before) > 10 * now.error
        slope = np.where(is_clear, (now.value - before) / (x - earlier), slope)
        step = -now.value / slope
        is_done = np.abs(now.value) <= np.maximum(now.error, rtol * slope)
        is_done &= np.abs(x - earlier) < 0.1
        kappa = np.exp(x + step)
        error = kappa * (1.2 * now.error / slope + 0.2 * np.abs(step))
        result.put(
            rows[is_done], Estimate.judged(kappa, error, batch.settings.rtol * kappa)[is_done]
        )
        step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        is_open = ~is_done & np.isfinite(step) & (np.abs(x) < 40)
        rows, earlier, x, before, slope = (
            each[is_open] for each in (rows, x, x + step, now.value, slope)
        )
    return result


@np.errstate(all="ignore")
def permeability(batch: Batch) -> Estimate:
    """As [set, 1, 1]. Binding slows both walls alike, and so is left out."""
    rtols = batch.tolerances(REQUESTS["permeability"])
    result = Estimate.absent((len(batch),))
    for rtol in np.unique(rtols).tolist():
        part = replace(batch.take(rtols == rtol), settings=batch.settings.with_usual(rtol))
        result.put(rtols == rtol, _permeability(part))
    return result[:, None, None]


def _permeability(batch: Batch) -> Estimate:
    kept = {name: x for name, x in batch.sets.items() if name not in BINDING}
    batch = replace(batch, sets=ParameterSets(kept, len(batch)))
    sets = batch.sets
    result = Estimate.certain(sets.column("kappa", np.inf).copy())  # if the wall is all one exit
    is_whole = np.isinf(sets["eps"])
    if batch.geometry.is_separable:
        is_whole |= sets["eps"] * sets.column("pores", 1) ** (
            3 - batch.geometry.dimension
        ) >= half_wall(sets)
    is_shut = ((sets["eps"] == 0) | (result.value == 0)) & (count_exits(sets) == 1)
    result.value[is_shut] = 0
    rtol = batch.settings.rtol / 4
    rows = np.flatnonzero(~is_whole & ~is_shut)
    for _ in range(2):
        if rows.size:
            result.put(rows, _matched(batch.take(rows), rtol))
            # A wall that nearly absorbs needs more digits of its rate.
            rows = rows[~result.converged[rows] & np.isfinite(result.error[rows])]
            rtol /= 4 * np.max(
                result.error[rows] / result.value[rows] / batch.settings.rtol, initial=1
            )
    return result
