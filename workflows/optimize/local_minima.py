"""Every local minimum on a segment: bracketing on a scan, then polynomial interpolation.

1. Three neighbouring samples with the lowest in the middle bracket a minimum.
2. A finer stencil narrows each bracket, until a quintic fits it and gives the minimum.
3. A minimum between an end and the next sample has no such bracket. The slope at that end shows it.

Polynomials only suggest where to solve: every value that is reported is the solver's. Positions
here are offsets along the `Segment`, on which the objective is smooth.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from escape_core.numerics.arrays import Array
from sweeps.storage.results import Status
from workflows.optimize.objective import Objective
from workflows.optimize.segments import Segment
from workflows.optimize.survey import Points, Survey

JITTER = 4e-15  # relative, of the solver's values
_STENCIL = np.linspace(-1, 1, 9)
_SMOOTH_ROUNDS = 3  # each narrows a bracket by 4; a polynomial does the rest
_NOISY_ROUNDS = 2  # a narrower bracket would only show a mesh's noise
_KINK_ROUNDS = 16  # where no polynomial fits
_END_STEPS = np.arange(6.0)
_TO_QUINTIC = np.linalg.inv(polynomial.polyvander(_END_STEPS, 5))


@dataclass(frozen=True)
class LocalMinima:
    points: Points
    # As [row, end]: the downward slope into the segment, in units of its own error. Above 1, the
    # end is certainly no minimum.
    end_slopes: Array


def find_local_minima(
    objective: Objective, segment: Segment, survey: Survey, margin: float = 0.0
) -> LocalMinima:
    """``margin`` leaves out the minima within that many half steps of an end."""
    minima, end_slopes = _beside_ends(objective, segment, survey, margin)
    left = survey.samples[:-2]
    middle = survey.samples[1:-1]
    right = survey.samples[2:]
    is_bracket = (middle.value < left.value) & (middle.value <= right.value)
    is_bracket &= (left.rows == right.rows) & left.is_valid & right.is_valid
    brackets = segment.offset(np.column_stack([left.x[is_bracket], right.x[is_bracket]]))
    minima.append(_within_brackets(objective, segment, middle.rows[is_bracket], brackets))
    return LocalMinima(Points.joined(minima), end_slopes)


def _within_brackets(
    objective: Objective, segment: Segment, rows: Array, brackets: Array
) -> Points:
    """The minimum in each of brackets[i, end]."""
    brackets = brackets.copy()
    best = np.empty(rows.size)
    meets_invalid = np.zeros(rows.size, bool)  # a stretch that the scan has missed
    is_open = np.ones(rows.size, bool)
    for rounds in range(1, _KINK_ROUNDS + 1):
        active = np.flatnonzero(is_open)
        low, high = brackets[active].T
        offsets = (low + high)[:, None] / 2 + np.outer(high - low, _STENCIL) / 2
        values, errors, _ = objective(rows[active, None], segment.x(offsets))
        lowest = np.argmin(values, axis=1, keepdims=True)
        middles = np.clip(lowest, 1, _STENCIL.size - 2)
        best[active] = np.take_along_axis(offsets, lowest, 1)[:, 0]
        brackets[active] = np.take_along_axis(offsets, middles + np.array([-1, 1]), 1)
        if rounds < (_NOISY_ROUNDS if objective.is_noisy else _SMOOTH_ROUNDS):
            continue
        meets_invalid[active] = ~np.isfinite(values).all(axis=1)
        for i, bracket in enumerate(active):
            if (fitted := _minimum_of_quintic(values[i], errors[i], middles[i, 0])) is not None:
                best[bracket] = np.interp(fitted, _STENCIL, offsets[i])
                is_open[bracket] = False
        if not is_open.any():
            break
    points = Points.solved(objective, rows, segment.x(best))
    points.status[meets_invalid] = Status.UNCONVERGED
    return points


def _minimum_of_quintic(values: Array, errors: Array, middle: int) -> float | None:
    """On the stencil, beside its ``middle`` point; None if no quintic fits, as at a kink."""
    if not np.isfinite(values).all():
        return None
    rise = values - values.min()
    fit = polynomial.polyfit(_STENCIL, rise, 5)
    misfit = np.abs(polynomial.polyval(_STENCIL, fit) - rise).max()
    if misfit > 1e-3 * rise.max() + errors.max():
        return None
    return _argmin(fit, _STENCIL[middle - 1], _STENCIL[middle + 1])


def _argmin(coefficients: Array, low: float, high: float) -> float:
    """Where a polynomial is least on [low, high]."""
    roots = polynomial.polyroots(polynomial.polyder(coefficients))
    candidates = np.append(np.clip(roots.real, low, high), [low, high])
    return float(candidates[np.argmin(polynomial.polyval(candidates, coefficients))])


def _beside_ends(
    objective: Objective, segment: Segment, survey: Survey, margin: float
) -> tuple[list[Points], Array]:
    """The minima between an end and the scan's next sample, and the `LocalMinima.end_slopes`."""
    offsets = survey.offsets
    values = survey.scanned.value.reshape(offsets.shape)
    errors = survey.scanned.error.reshape(offsets.shape)
    slopes = np.zeros((len(objective), 2))
    minima = []
    for side, (end, inner) in enumerate(((0, 1), (-1, -2))):
        noise = objective.noise(errors[:, end] + errors[:, inner]) + 1e-10 * np.abs(values[:, end])
        is_plainly_lower = values[:, inner] < values[:, end] - noise
        slopes[is_plainly_lower, side] = np.inf
        rows = np.flatnonzero(~is_plainly_lower & np.isfinite(values[:, end]))
        if side == 0 and segment.centre_probe:
            slopes[rows, 0] = _slope_at_centre(objective, rows, segment.centre_probe)
            rows = np.flatnonzero((slopes[:, 0] > 1) & (values[:, 0] <= values[:, 1]))
            minima.append(_within_brackets(objective, segment, rows, offsets[rows, 0:3:2]))
        else:
            first = offsets[rows, end]
            step = (offsets[rows, inner] - first) / 2
            slopes[rows, side], steps = _slope_at_end(objective, segment, rows, first, step)
            is_kept = steps > margin
            x = segment.x((first + step * steps)[is_kept])
            minima.append(Points.solved(objective, rows[is_kept], x))
    return minima, slopes


def _slope_at_end(
    objective: Objective, segment: Segment, rows: Array, end: Array, step: Array
) -> tuple[Array, Array]:
    """From a quintic through six points: the downward slope, and the steps to its minimum.

    The slope's error is the last term of Newton's series, Δ⁵/5, plus the values' own errors. At
    worst those are amplified 17 times, but they rarely line up, so 8 is taken.
    """
    offsets = end[:, None] + np.outer(step, _END_STEPS)
    values, errors, _ = objective(rows[:, None], segment.x(offsets))
    fits = (values - values[:, :1]) @ _TO_QUINTIC.T
    noise = objective.noise(errors.max(axis=1)) + JITTER * np.abs(values).max(axis=1)
    slopes = -fits[:, 1] / (np.abs(np.diff(values, 5)[:, 0]) / 5 + 8 * noise)
    steps = np.zeros(rows.size)
    for i in np.flatnonzero(slopes > 1):
        steps[i] = _argmin(fits[i], 0, 2)
    return slopes, steps


def _slope_at_centre(objective: Objective, rows: Array, probe: float) -> Array:
    """The slope with respect to r_c², at 0. Richardson's weights cancel r_c⁴ and r_c⁴ ln r_c."""
    values, errors, _ = objective(rows[:, None], probe * 2.0 ** np.arange(4))
    noise = errors.sum(axis=1) if objective.is_noisy else JITTER * np.abs(values[:, 0])
    return -np.diff(values) @ [1, -1 / 8, 1 / 256] / noise
