"""The global minimum over a range, for many rows at once.

A scan of its own, which does not depend on the sweep's grid, finds every valley, and each is
refined. Whether an end of the range is itself a minimum is read from the leading term there,
because the gain vanishes quadratically as a minimum merges with an end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.polynomial import polynomial

from escape_core.numerics.error_control import Array
from sweeps.grid.sweep import parameters
from sweeps.storage.block import Status
from workflows.optimize.objective import Objective

CENTRE_PROBE = 5e-4  # r_c at which the term in r_c² stands clear of rounding
_ROUNDING = 4e-15
_UNIFORM = 28
_STENCIL = np.linspace(-1, 1, 9)
_TO_QUARTIC = np.linalg.inv(polynomial.polyvander(np.arange(5.0), 4))


class Regime(IntEnum):
    UNKNOWN = -1
    LOWER_END = 0
    INSIDE = 1
    UPPER_END = 2


@dataclass(frozen=True)
class Minimum:
    """One entry for each row."""

    x: Array
    value: Array
    error: Array
    gain: Array
    regime: Array
    status: Array
    end_gap: Array  # the value at the lower end less that at the upper


@dataclass(frozen=True)
class _Segment:
    """A part of the range on which the objective is smooth, in a coordinate that evens it out."""

    low: float
    high: float
    warp: Callable[[Array], Array]
    unwarp: Callable[[Array], Array]

    @property
    def length(self) -> float:
        return float(np.diff(self.warp(np.array([self.low, self.high])))[0])

    def x(self, offset: Array) -> Array:
        inner = np.clip(self.unwarp(self.warp(np.array(self.low)) + offset), self.low, self.high)
        return np.where(offset <= 0, self.low, np.where(offset >= self.length, self.high, inner))


def _segments(over: str, low: float, high: float) -> list[_Segment]:
    if over == "mu":
        return [_Segment(low, high, np.arcsinh, np.sinh)]
    if over == "depth":
        return [_Segment(low, high, np.log, np.exp)]
    below = _Segment(low, min(high, 1), np.positive, np.positive)
    above = _Segment(max(low, 1), high, np.log, np.exp)
    return [segment for segment in (below, above) if segment.low < segment.high]


def _closest(objective: Objective, segment: _Segment, end: float) -> Array:
    """For each row, how near to an end the scan must go to see every feature."""
    closest = np.full(len(objective), min(0.01, segment.length / 60))
    if objective.goal.over == "r_c" and end == 0:
        return np.minimum(closest, CENTRE_PROBE)
    if objective.goal.over == "r_c" and end > 0.9:
        eps, phi, mu = (objective.cells[name] for name in ("eps", "phi", "mu"))
        feature = np.minimum(np.minimum(eps, np.abs(phi - eps)), 1 / (1e-9 + np.abs(mu)))
        return np.minimum(closest, np.maximum(feature + abs(end - 1), 1e-6) / 10)
    return closest


def _scan(objective: Objective, segment: _Segment) -> Array:
    """Offsets [row, i]: even steps, which shrink geometrically towards both ends."""
    step = segment.length / _UNIFORM

    def ladder(end: float) -> Array:
        closest = _closest(objective, segment, end)
        count = int(np.ceil(np.log2(step / closest.min())))
        return np.geomspace(closest, step, count + 1, axis=1)[:, :-1]

    even = np.broadcast_to(
        np.linspace(0, segment.length, _UNIFORM + 1), (len(objective), _UNIFORM + 1)
    )
    return np.sort(np.hstack([even, ladder(segment.low), segment.length - ladder(segment.high)]))


def _lowest_point(coefficients: Array, low: float, high: float) -> float:
    """Where a polynomial is least on [low, high]."""
    roots = polynomial.polyroots(polynomial.polyder(coefficients))
    places = np.append(np.clip(roots.real, low, high), [low, high])
    return float(places[np.argmin(polynomial.polyval(places, coefficients))])


def _refine(objective: Objective, segment: _Segment, rows: Array, low: Array, high: Array) -> Array:
    """Narrow the brackets, then take the minimum of a polynomial through the last samples."""
    each = np.arange(rows.size)
    for _ in range(3):
        offsets = (low + high)[:, None] / 2 + np.outer(high - low, _STENCIL) / 2
        values = objective(rows[:, None], segment.x(offsets))[0]
        best = np.clip(np.argmin(values, axis=1), 1, _STENCIL.size - 2)
        low, high = offsets[each, best - 1], offsets[each, best + 1]
    found: Array = offsets[each, np.argmin(values, axis=1)]
    for i in np.flatnonzero(np.isfinite(values).all(axis=1)):
        fit = polynomial.polyfit(_STENCIL, values[i] - values[i].min(), 5)
        place = _lowest_point(fit, _STENCIL[best[i] - 1], _STENCIL[best[i] + 1])
        found[i] = np.interp(place, _STENCIL, offsets[i])
    return found


@dataclass(frozen=True)
class _Points:
    """Places that may be the minimum, as flat arrays."""

    rows: Array
    x: Array
    value: Array
    error: Array
    status: Array

    @classmethod
    def solved(cls, objective: Objective, rows: Array, x: Array) -> "_Points":
        return cls(rows, x, *objective(rows, x))

    @classmethod
    def joined(cls, parts: list["_Points"]) -> "_Points":
        return cls(*(np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])))


def _centre_falls(objective: Objective, rows: Array, probe: float) -> Array:
    """Whether the term in r_c² is negative. The weights cancel r_c⁴ and r_c⁴ ln r_c."""
    values = objective(rows[:, None], probe * 2.0 ** np.arange(4))[0]
    with np.errstate(invalid="ignore"):
        falls: Array = np.diff(values) @ [1, -1 / 8, 1 / 256] < -_ROUNDING * values[:, 0]
    return falls


def _dips_at_end(
    objective: Objective, segment: _Segment, rows: Array, end: Array, step: Array
) -> _Points:
    """Minima within two steps of a regular end, from a quartic through the end."""
    values, errors, statuses = objective(rows[:, None], segment.x(end + step * np.arange(5)))
    with np.errstate(invalid="ignore"):
        fits = (values - values[:, :1]) @ _TO_QUARTIC.T
        dips = np.flatnonzero((fits[:, 1] < -1e-11 * values[:, 0]) & np.isfinite(fits[:, 1]))
    places = np.array([_lowest_point(fit, 0, 2) for fit in fits[dips]])
    x = segment.x(end[dips, 0] + step[dips, 0] * places)
    # The solver is slow, and then unsure, very near the ring. There the quartic is better.
    close = places < 0.2
    near = dips[close]
    value = values[near, 0] + polynomial.polyval(places[close], fits[near].T, tensor=False)
    error = errors[near].max(axis=1) + np.abs(fits[near, 4]) * places[close]
    modelled = _Points(rows[near], x[close], value, error, statuses[near].max(axis=1))
    return _Points.joined([modelled, _Points.solved(objective, rows[dips[~close]], x[~close])])


def _valleys(objective: Objective, segment: _Segment) -> tuple[_Points, Array, Array]:
    """The local minima; which [row, end] the objective falls from; and which rows failed."""
    everyone = np.arange(len(objective))
    offsets = _scan(objective, segment)
    values, _, statuses = objective(everyone[:, None], segment.x(offsets))
    lowest = (values[:, 1:-1] < values[:, :-2]) & (values[:, 1:-1] <= values[:, 2:])
    falls, found = np.zeros((len(objective), 2), bool), []
    for side, (end, inward) in enumerate(((0, 1), (-1, -1))):
        own, first = values[:, end], values[:, end + inward]
        falls[:, side] = first < own * (1 - 1e-10)
        rows = np.flatnonzero(~falls[:, side] & np.isfinite(own))
        if objective.goal.over == "r_c" and segment.low == 0 and side == 0:
            falls[rows, 0] = _centre_falls(objective, rows, float(offsets[0, 1]))
            lowest[:, 0] |= falls[:, 0] & (own <= first)
        else:
            step = (offsets[rows, end + inward, None] - offsets[rows, end, None]) / 2
            found.append(_dips_at_end(objective, segment, rows, offsets[rows, end, None], step))
            falls[found[-1].rows, side] = True
    rows, at = np.nonzero(lowest)
    places = _refine(objective, segment, rows, offsets[rows, at], offsets[rows, at + 2])
    found.append(_Points.solved(objective, rows, segment.x(places)))
    return _Points.joined(found), falls, (statuses == Status.FAILED).any(axis=1)


def minimise(objective: Objective) -> Minimum:
    count, (low, high) = len(objective), objective.span
    everyone = np.arange(count)
    varies = objective.goal.over in parameters(objective.geometry)
    segments = _segments(objective.goal.over, low, high) if varies and low < high else []
    scans = [_valleys(objective, segment) for segment in segments]
    corners = [low, high, *(segment.low for segment in segments[1:])]
    fixed = _Points.solved(objective, np.tile(everyone, len(corners)), np.repeat(corners, count))
    points = _Points.joined([fixed, *(valleys for valleys, _, _ in scans)])
    value, error = points.value, points.error

    ends = value[: 2 * count].reshape(2, count)
    better_end = np.argmin(ends, axis=0)
    end = better_end * count + everyone
    falling = np.zeros(count, bool)
    if scans:
        falling = np.where(better_end == 0, scans[0][1][:, 0], scans[-1][1][:, 1])
    chosen = end.copy()
    for i in 2 * count + np.argsort(-value[2 * count :], kind="stable"):  # the lowest comes last
        if not np.isfinite(value[i]):
            continue
        row = points.rows[i]
        margin = 2 * _ROUNDING * value[i]
        if objective.method == "exact":
            margin += error[i] + np.nan_to_num(error[end[row]])
        # Below an end that falls there is a minimum, even one too shallow to measure.
        if value[i] < value[end[row]] + (10 * margin if falling[row] else -margin):
            chosen[row] = i

    best, inside = value[chosen], chosen != end
    doubtful = (points.status[end] == Status.UNCONVERGED) | (falling & ~inside)
    if objective.method == "matrix":  # its truncation makes false valleys in thin domains
        doubtful |= error[chosen] > 1e-5 * best
    # A rival whose error reaches below the winner may be the true minimum.
    rivals = (points.status == Status.UNCONVERGED) & ~(value > best[points.rows] + error)
    doubtful[points.rows[rivals]] = True
    status = points.status[chosen].astype(np.int8)
    status[(status == Status.OK) & doubtful] = Status.UNCONVERGED
    status[points.rows[points.status == Status.FAILED]] = Status.FAILED
    for _, _, failed in scans:
        status[failed] = Status.FAILED
    if low > high:
        status[:] = Status.INVALID
    known = np.isfinite(best) & np.isin(status, (Status.OK, Status.UNCONVERGED))
    with np.errstate(invalid="ignore", divide="ignore"):
        gain = np.where(best < value[end], 1 - best / value[end], 0.0)
        end_gap = ends[0] - ends[1]
    regime = np.where(known, np.where(inside, Regime.INSIDE, 2 * better_end), Regime.UNKNOWN)
    x, best, error, gain = np.where(known, [points.x[chosen], best, error[chosen], gain], np.nan)
    return Minimum(x, best, error, gain, regime.astype(np.int8), status, end_gap)
