"""Every local minimum on a segment, those just beside its ends included.

Polynomials only suggest where to solve: every value reported is the solver's.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from escape_core.numerics.arrays import Array
from sweeps.storage.results import Status
from workflows.optimize.objective import Objective
from workflows.optimize.segments import Segment, scan
from workflows.optimize.survey import Points, with_edges

JITTER = 4e-15  # relative, of the solver's values
_STENCIL = np.linspace(-1, 1, 9)
_SMOOTH_ROUNDS = 3  # each narrows a bracket by 4; a polynomial does the rest
_SLOW_ROUNDS = 2  # a narrower bracket would only show a mesh's noise
_CORNER_ROUNDS = 16
_END_STEPS = np.arange(6.0)
_TO_QUINTIC = np.linalg.inv(polynomial.polyvander(_END_STEPS, 5))


@dataclass(frozen=True)
class Survey:
    offsets: Array  # [row, i], of the scan
    scanned: Points  # at those
    samples: Points  # in order, with those towards the edges of invalid stretches
    edges: Points

    @classmethod
    def of(cls, objective: Objective, segment: Segment) -> "Survey":
        offsets = scan(objective, segment)
        scanned = Points.solved(objective, np.arange(len(objective))[:, None], segment.x(offsets))
        return cls(offsets, scanned, *with_edges(objective, scanned))


@dataclass(frozen=True)
class Valleys:
    floors: Points
    falls: Array  # [row, end]: how steeply the objective falls inwards, in units of its error


def _lowest_point(coefficients: Array, low: float, high: float) -> float:
    """Where a polynomial is least on [low, high]."""
    roots = polynomial.polyroots(polynomial.polyder(coefficients))
    places = np.append(np.clip(roots.real, low, high), [low, high])
    return float(places[np.argmin(polynomial.polyval(places, coefficients))])


def _smooth_floor(values: Array, errors: Array, middle: int) -> float | None:
    """The place on the stencil at which a quintic is least; None at a corner."""
    if not np.isfinite(values).all():
        return None
    rise = values - values.min()
    fit = polynomial.polyfit(_STENCIL, rise, 5)
    misfit = np.abs(polynomial.polyval(_STENCIL, fit) - rise).max()
    if misfit > 1e-3 * rise.max() + errors.max():
        return None
    return _lowest_point(fit, _STENCIL[middle - 1], _STENCIL[middle + 1])


def _refined(objective: Objective, segment: Segment, rows: Array, brackets: Array) -> Points:
    """The floor of the valley in each of brackets[i, end], which are offsets."""
    brackets = brackets.copy()
    floors = np.empty(rows.size)
    is_leaning = np.zeros(rows.size, bool)  # against an invalid stretch that the scan missed
    is_open = np.ones(rows.size, bool)
    for done in range(1, _CORNER_ROUNDS + 1):
        active = np.flatnonzero(is_open)
        low, high = brackets[active].T
        offsets = (low + high)[:, None] / 2 + np.outer(high - low, _STENCIL) / 2
        values, errors, _ = objective(rows[active, None], segment.x(offsets))
        lowest = np.argmin(values, axis=1, keepdims=True)
        middles = np.clip(lowest, 1, _STENCIL.size - 2)
        floors[active] = np.take_along_axis(offsets, lowest, 1)[:, 0]
        brackets[active] = np.take_along_axis(offsets, middles + np.array([-1, 1]), 1)
        if done < (_SLOW_ROUNDS if objective.is_noisy else _SMOOTH_ROUNDS):
            continue
        is_leaning[active] = ~np.isfinite(values).all(axis=1)
        for i, valley in enumerate(active):
            place = _smooth_floor(values[i], errors[i], middles[i, 0])
            if place is not None:
                floors[valley] = np.interp(place, _STENCIL, offsets[i])
                is_open[valley] = False
        if not is_open.any():
            break
    points = Points.solved(objective, rows, segment.x(floors))
    points.status[is_leaning] = Status.UNCONVERGED
    return points


def _fall_from_centre(objective: Objective, rows: Array, probe: float) -> Array:
    """The term in r_c², in units of its noise. The weights cancel r_c⁴ and r_c⁴ ln r_c."""
    values, errors, _ = objective(rows[:, None], probe * 2.0 ** np.arange(4))
    noise = errors.sum(axis=1) if objective.is_noisy else JITTER * np.abs(values[:, 0])
    return -np.diff(values) @ [1, -1 / 8, 1 / 256] / noise


def _fall_from_end(
    objective: Objective, segment: Segment, rows: Array, end: Array, step: Array
) -> tuple[Array, Array]:
    """From a quintic through a regular end: its slope, in units of its error, and its dip.

    The dip is in steps from the end. The slope's error is the last term of Newton's series,
    Δ⁵/5, plus the values' own errors; the weights of those sum to 17, and are rarely in step.
    """
    offsets = end[:, None] + np.outer(step, _END_STEPS)
    values, errors, _ = objective(rows[:, None], segment.x(offsets))
    fits = (values - values[:, :1]) @ _TO_QUINTIC.T
    noise = objective.noise(errors.max(axis=1)) + JITTER * np.abs(values).max(axis=1)
    falls = -fits[:, 1] / (np.abs(np.diff(values, 5)[:, 0]) / 5 + 8 * noise)
    dips = np.zeros(rows.size)
    for i in np.flatnonzero(falls > 1):
        dips[i] = _lowest_point(fits[i], 0, 2)
    return falls, dips


def _beside_ends(
    objective: Objective, segment: Segment, survey: Survey, nearest_dip: float
) -> tuple[list[Points], Array]:
    """The minima between an end and the scan's next sample, and the fall from each [row, end]."""
    offsets = survey.offsets
    values = survey.scanned.value.reshape(offsets.shape)
    errors = survey.scanned.error.reshape(offsets.shape)
    falls = np.zeros((len(objective), 2))
    floors = []
    for side, (end, inner) in enumerate(((0, 1), (-1, -2))):
        noise = objective.noise(errors[:, end] + errors[:, inner]) + 1e-10 * np.abs(values[:, end])
        plainly_falls = values[:, inner] < values[:, end] - noise
        falls[plainly_falls, side] = np.inf
        rows = np.flatnonzero(~plainly_falls & np.isfinite(values[:, end]))
        if side == 0 and segment.centre_probe:
            falls[rows, 0] = _fall_from_centre(objective, rows, segment.centre_probe)
            rows = np.flatnonzero((falls[:, 0] > 1) & (values[:, 0] <= values[:, 1]))
            floors.append(_refined(objective, segment, rows, offsets[rows, 0:3:2]))
        else:
            start = offsets[rows, end]
            step = (offsets[rows, inner] - start) / 2
            falls[rows, side], dips = _fall_from_end(objective, segment, rows, start, step)
            has_dip = dips > nearest_dip
            places = segment.x((start + step * dips)[has_dip])
            floors.append(Points.solved(objective, rows[has_dip], places))
    return floors, falls


def find_valleys(
    objective: Objective, segment: Segment, survey: Survey, nearest_dip: float = 0.0
) -> Valleys:
    """``nearest_dip`` leaves out minima within that many half steps of an end."""
    floors, falls = _beside_ends(objective, segment, survey, nearest_dip)
    left = survey.samples[:-2]
    middle = survey.samples[1:-1]
    right = survey.samples[2:]
    is_valley = (middle.value < left.value) & (middle.value <= right.value)
    is_valley &= (left.rows == right.rows) & left.is_valid & right.is_valid
    brackets = segment.offset(np.column_stack([left.x[is_valley], right.x[is_valley]]))
    floors.append(_refined(objective, segment, middle.rows[is_valley], brackets))
    return Valleys(Points.joined(floors), falls)
