"""Samples of an objective, out to the edges of the intervals of invalid parameters."""

from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from sweeps.storage.results import Status
from workflows.optimize.objective import Objective
from workflows.optimize.segments import Segment, scan

_BISECTIONS = 20
_UPHILL_BISECTIONS = 2
_LOOKS_IN_A_GAP = 7  # an invalid parameter set costs next to nothing
_SETTLED = 1e-6  # the relative fall, over the last bisection, of a value that has a limit


@dataclass(frozen=True)
class Points:
    """Flat arrays over samples. The value is infinite where there is no such problem."""

    rows: Array
    x: Array
    value: Array
    error: Array
    status: Array

    @classmethod
    def solved(cls, objective: Objective, rows: Array, x: Array) -> "Points":
        rows, x = (each.ravel() for each in np.broadcast_arrays(rows, x))
        return cls(rows, x, *objective(rows, x))

    @classmethod
    def joined(cls, parts: list["Points"]) -> "Points":
        return cls(*(np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])))

    def __getitem__(self, index: Array | slice) -> "Points":
        return Points(*(column[index] for column in vars(self).values()))

    @property
    def is_valid(self) -> Array:
        return np.isfinite(self.value)

    def ordered(self) -> "Points":
        """By row, then by x, with each place once."""
        points = self[np.lexsort([self.x, self.rows])]
        is_new = (np.diff(points.x, prepend=np.nan) != 0) | (np.diff(points.rows, prepend=-1) != 0)
        return points[is_new]

    def neighbours(self) -> tuple["Points", "Points"]:
        """The left and the right one of each pair in a row, if the points are ordered."""
        left = np.flatnonzero(np.diff(self.rows) == 0)
        return self[left], self[left + 1]


def _with_islands(objective: Objective, points: Points) -> Points:
    """Between two invalid samples there may be room, as for an exit between two others."""
    left, right = points.neighbours()
    in_gap = (left.status == Status.INVALID) & (right.status == Status.INVALID)
    looks = np.linspace(left.x[in_gap], right.x[in_gap], _LOOKS_IN_A_GAP + 2, axis=1)[:, 1:-1]
    return Points.joined(
        [points, Points.solved(objective, left.rows[in_gap, None], looks)]
    ).ordered()


def with_edges(
    objective: Objective, points: Points, *, only_downhill: bool = False
) -> tuple[Points, Points]:
    """All the samples in order, with more towards each edge; and the last one at each edge.

    ``only_downhill`` soon leaves an edge towards which the values rise: near it, solves are slow.
    """
    points = _with_islands(objective, points.ordered())
    left, right = points.neighbours()
    ends_here = left.is_valid & ~right.is_valid
    begins_here = right.is_valid & ~left.is_valid
    edges = Points.joined([left[ends_here], right[begins_here]])
    outside = np.concatenate([right.x[ends_here], left.x[begins_here]])
    last_drop = np.zeros(outside.size)
    rises = np.zeros(outside.size, bool)
    parts = [points]
    for step in range(_BISECTIONS):
        is_left = rises & (only_downhill and step >= _UPHILL_BISECTIONS)
        if not (i := np.flatnonzero(~is_left)).size:
            break
        middle = Points.solved(objective, edges.rows[i], (edges.x[i] + outside[i]) / 2)
        parts.append(middle)
        is_valid = middle.is_valid
        drop = edges.value[i] - middle.value
        outside[i[~is_valid]] = middle.x[~is_valid]
        last_drop[i] = np.where(is_valid, np.maximum(drop, 0), last_drop[i] / 2)
        rises[i[is_valid]] = (drop < -edges.error[i] - middle.error)[is_valid]
        for name, column in vars(edges).items():
            column[i[is_valid]] = getattr(middle, name)[is_valid]
    # A value that still falls may go lower before the edge itself.
    edges.status[last_drop > _SETTLED * np.abs(edges.value)] = Status.UNCONVERGED
    edges.error[:] += 2 * last_drop
    return Points.joined(parts).ordered(), edges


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
        samples = with_edges(objective, scanned, only_downhill=objective.is_noisy)
        return cls(offsets, scanned, *samples)
