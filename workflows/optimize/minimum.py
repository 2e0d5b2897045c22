"""The global minimum over a range, for many rows at once.

A scan of its own, which does not depend on the sweep's grid, finds every valley, and each is
refined. Polynomials only suggest where to solve: every value reported is the solver's.
"""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
from numpy.polynomial import polynomial

from escape_core.numerics.error_control import Array
from sweeps.storage.block import Status
from workflows.optimize.objective import Objective
from workflows.optimize.segments import Segment, scan, segments_of

_ROUNDING = 4e-15  # the relative jitter of the solver's values
_STENCIL = np.linspace(-1, 1, 9)
_END_STEPS = np.arange(6.0)
_TO_QUINTIC = np.linalg.inv(polynomial.polyvander(_END_STEPS, 5))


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
    # The rest serves the search along ε. The gain vanishes quadratically as a minimum merges
    # with an end, so the slope there tells the regime long after the values have stopped to.
    regime_by_slope: Array
    firm: Array  # whether an inner minimum stands well clear of the errors
    place: Array  # from 0 to 1 along the range
    end_gap: Array  # the value at the lower end less that at the upper

    def __getitem__(self, rows: Array) -> "Minimum":
        return Minimum(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Points:
    """Places that may be the minimum, as flat arrays."""

    rows: Array
    x: Array
    value: Array
    error: Array
    status: Array

    @classmethod
    def solved(cls, objective: Objective, rows: Array, x: Array) -> "Points":
        return cls(rows, x, *objective(rows, x))

    @classmethod
    def joined(cls, parts: list["Points"]) -> "Points":
        return cls(*(np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])))

    def __getitem__(self, index: Array | slice) -> "Points":
        return Points(*(column[index] for column in vars(self).values()))


def _lowest_point(coefficients: Array, low: float, high: float) -> float:
    """Where a polynomial is least on [low, high]."""
    roots = polynomial.polyroots(polynomial.polyder(coefficients))
    places = np.append(np.clip(roots.real, low, high), [low, high])
    return float(places[np.argmin(polynomial.polyval(places, coefficients))])


def refine_valleys(
    objective: Objective, segment: Segment, rows: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Narrow the brackets, then take the minimum of a polynomial through the last samples.

    Also says which of them only lean against a part of the range where there is no problem.
    """
    each = np.arange(rows.size)
    for _ in range(3):
        offsets = (low + high)[:, None] / 2 + np.outer(high - low, _STENCIL) / 2
        values, errors, _ = objective(rows[:, None], segment.x(offsets))
        best = np.clip(np.argmin(values, axis=1), 1, _STENCIL.size - 2)
        low, high = offsets[each, best - 1], offsets[each, best + 1]
    found: Array = offsets[each, np.argmin(values, axis=1)]
    for i in np.flatnonzero(np.isfinite(values).all(axis=1)):
        rise = values[i] - values[i].min()
        fit = polynomial.polyfit(_STENCIL, rise, 5)
        misfit = np.abs(polynomial.polyval(_STENCIL, fit) - rise).max()
        if misfit <= 1e-3 * rise.max() + errors[i].max():  # not at a corner
            place = _lowest_point(fit, _STENCIL[best[i] - 1], _STENCIL[best[i] + 1])
            found[i] = np.interp(place, _STENCIL, offsets[i])
    return found, np.asarray(~np.isfinite(values).all(axis=1))


def _fall_from_centre(objective: Objective, rows: Array, probe: float) -> Array:
    """The term in r_c², in units of its noise. The weights cancel r_c⁴ and r_c⁴ ln r_c."""
    values = objective(rows[:, None], probe * 2.0 ** np.arange(4))[0]
    fall: Array = -np.diff(values) @ [1, -1 / 8, 1 / 256] / (_ROUNDING * np.abs(values[:, 0]))
    return fall


def _fall_from_end(
    objective: Objective, segment: Segment, rows: Array, end: Array, step: Array
) -> tuple[Array, Array]:
    """From a quintic through a regular end: its slope, in units of its error, and its dip.

    The dip is in steps from the end. The slope's error is the last term of Newton's series,
    Δ⁵/5, plus the values' own errors; the weights of those sum to 17, and are rarely in step.
    """
    values, errors, _ = objective(rows[:, None], segment.x(end + step * _END_STEPS))
    fits = (values - values[:, :1]) @ _TO_QUINTIC.T
    noise = errors.max(axis=1) * objective.is_exact + _ROUNDING * np.abs(values).max(axis=1)
    fall = -fits[:, 1] / (np.abs(np.diff(values, 5)[:, 0]) / 5 + 8 * noise)
    dips = [_lowest_point(fit, 0, 2) if f > 1 else 0 for fit, f in zip(fits, fall, strict=True)]
    return fall, np.array(dips)


def _valleys(
    objective: Objective, segment: Segment, nearest_dip: float
) -> tuple[Points, Array, Array]:
    """The local minima; the fall from each [row, end], as above; and which rows failed."""
    everyone = np.arange(len(objective))
    offsets = scan(objective, segment)
    values, errors, statuses = objective(everyone[:, None], segment.x(offsets))
    lowest = (values[:, 1:-1] < values[:, :-2]) & (values[:, 1:-1] <= values[:, 2:])
    falls, owners, places = np.zeros((len(objective), 2)), [], []
    for side, (end, inward) in enumerate(((0, 1), (-1, -1))):
        own, first = values[:, end], values[:, end + inward]
        noise = (errors[:, end] + errors[:, end + inward]) * objective.is_exact
        plain = first < own - noise - 1e-10 * np.abs(own)
        falls[plain, side] = np.inf
        rows = np.flatnonzero(~plain & np.isfinite(own))
        if side == 0 and segment.centre_probe:
            falls[rows, 0] = _fall_from_centre(objective, rows, segment.centre_probe)
            lowest[:, 0] |= (falls[:, 0] > 1) & (own <= first)
        else:
            start = offsets[rows, end, None]
            step = (offsets[rows, end + inward, None] - start) / 2
            falls[rows, side], dips = _fall_from_end(objective, segment, rows, start, step)
            owners.append(rows[dips > nearest_dip])
            places.append((start[:, 0] + step[:, 0] * dips)[dips > nearest_dip])
    rows, at = np.nonzero(lowest)
    owners.append(rows)
    refined, leaning = refine_valleys(
        objective, segment, rows, offsets[rows, at], offsets[rows, at + 2]
    )
    found = Points.solved(
        objective, np.concatenate(owners), segment.x(np.concatenate([*places, refined]))
    )
    found.status[found.x.size - rows.size + np.flatnonzero(leaning)] = Status.UNCONVERGED
    # A doubtful value of the scan may hide a valley, so it stays as a rival.
    rows, at = np.nonzero((statuses == Status.UNCONVERGED) & np.isfinite(values))
    doubtful = Points(
        rows, segment.x(offsets[rows, at]), values[rows, at], errors[rows, at], statuses[rows, at]
    )
    found = Points.joined([found, doubtful])
    return found, falls, (statuses == Status.FAILED).any(axis=1)


@np.errstate(all="ignore")  # values are infinite where there is no such problem
def minimise(objective: Objective, *, probing: bool = False) -> Minimum:
    """``probing`` leaves out dips next to an end, which are slow to solve beside the ring."""
    count, (low, high) = len(objective), objective.span
    everyone, segments = np.arange(count), segments_of(objective)
    scans = [_valleys(objective, segment, 0.2 * probing) for segment in segments]
    corners = [low, high, *(segment.low for segment in segments[1:])]
    fixed = Points.solved(objective, np.tile(everyone, len(corners)), np.repeat(corners, count))
    points = Points.joined([fixed, *(valleys for valleys, _, _ in scans)])
    value, error = points.value, points.error
    noise = _ROUNDING * np.abs(value) + np.nan_to_num(error) * objective.is_exact
    noise[~np.isfinite(value)] = 0

    ends = value[: 2 * count].reshape(2, count)
    better_end = np.argmin(ends, axis=0)
    end, fall = better_end * count + everyone, np.zeros(count)
    if scans:
        fall = np.where(better_end == 0, scans[0][1][:, 0], scans[-1][1][:, 1])
    chosen = end.copy()
    for i in 2 * count + np.argsort(-value[2 * count :], kind="stable"):  # the lowest comes last
        row = points.rows[i]
        # Below an end that falls there is a minimum, however shallow. Elsewhere it may be noise.
        if value[i] < value[end[row]] - (0 if fall[row] > 1 else noise[i] + noise[end[row]]):
            chosen[row] = i

    best, inside = value[chosen], chosen != end
    doubtful = (points.status[end] == Status.UNCONVERGED) | (np.isinf(fall) & (fall > 0) & ~inside)
    if objective.method == "matrix":  # its truncation makes false valleys in thin domains
        doubtful |= error[chosen] > 1e-5 * np.abs(best)
    # A rival whose error reaches below the winner may be the true minimum.
    rivals = (points.status == Status.UNCONVERGED) & ~(value > best[points.rows] + error)
    doubtful[points.rows[rivals]] = True
    status = points.status[chosen].astype(np.int8)
    status[(status == Status.OK) & (doubtful | ~np.isfinite(best))] = Status.UNCONVERGED
    status[points.rows[points.status == Status.FAILED]] = Status.FAILED
    for _, _, failed in scans:
        status[failed] = Status.FAILED
    if low > high and objective.varies:
        status[:] = Status.INVALID
    known = np.isfinite(best) & np.isin(status, (Status.OK, Status.UNCONVERGED))
    saved = np.where(inside, value[end] - best, 0.0)
    gain = np.where(inside, np.where(np.isinf(saved), 1, saved / np.abs(value[end])), 0.0)
    regime, by_slope = (
        np.where(known, np.where(each, Regime.INSIDE, 2 * better_end), Regime.UNKNOWN)
        for each in (inside, inside | (fall > 1))
    )
    x, best, error, gain = np.where(known, [points.x[chosen], best, error[chosen], gain], np.nan)
    x[np.isinf(x)] = np.nan  # the range is empty, and does not matter
    place = sum(segment.offset(x) for segment in segments) + 0 * x
    return Minimum(
        x,
        best,
        error,
        gain,
        regime.astype(np.int8),
        status,
        regime_by_slope=by_slope.astype(np.int8),
        firm=(fall > 2) | (saved > 2 * (noise[chosen] + noise[end])),
        place=place / (sum(segment.length for segment in segments) or 1),
        end_gap=ends[0] - ends[1],
    )
