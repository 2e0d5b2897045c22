"""Local refinement of a triangulation, at scales below those that Netgen can mesh."""

from dataclasses import dataclass, field

import numpy as np

from escape_core.numerics.arrays import Array

_LAYER = 0.4
_OFF_CENTRE = 0.2  # of a side: the nearest to its end that it is split


@dataclass
class Triangles:
    """Triangles run anticlockwise, and the domain lies to the left of each boundary segment."""

    points: Array  # [vertex, (x, y)]
    triangles: Array  # [i, corner]
    segments: Array  # [i, end]
    twins: dict[int, int] = field(default_factory=dict)  # vertices one period apart

    def areas(self) -> Array:
        corners = self.points[self.triangles] @ [1, 1j]
        return ((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag / 2

    def _fan(self, vertex: int) -> tuple[Array, Array]:
        """The triangles around a vertex, and their other two corners in order."""
        rows, corner = np.nonzero(self.triangles == vertex)
        return rows, self.triangles[rows[:, None], (corner[:, None] + np.arange(1, 3)) % 3]

    def longest_side(self, vertex: int) -> float:
        return float(np.hypot(*(self.points[self._fan(vertex)[1]] - self.points[vertex]).T).max())

    def _split_segment(self, row: int, middle: int) -> None:
        self.segments = np.vstack([self.segments, [middle, self.segments[row, 1]]])
        self.segments[row, 1] = middle

    def add_layer(self, vertex: int, ratio: float) -> None:
        """Shrink the triangles around a vertex by ``ratio``, and fill the ring that this leaves."""
        for centre in {vertex, self.twins.get(vertex, vertex)}:
            rows, outer = self._fan(centre)
            ring, index = np.unique(outer, return_inverse=True)
            inner = len(self.points) + index.reshape(outer.shape)
            for row in np.flatnonzero((self.segments == centre).any(axis=1)).tolist():
                neighbour = self.segments[row].sum() - centre
                self._split_segment(row, len(self.points) + np.searchsorted(ring, neighbour))
            shrunk = self.points[centre] + ratio * (self.points[ring] - self.points[centre])
            self.points = np.vstack([self.points, shrunk])
            self.triangles[rows] = np.column_stack([np.full(rows.size, centre), inner])
            halves = [[inner[:, 0], *outer.T], [inner[:, 0], outer[:, 1], inner[:, 1]]]
            self.triangles = np.vstack([self.triangles, *map(np.column_stack, halves)])

    def _segment_under(self, point: Array, vertex: int, forwards: bool) -> tuple[int, float]:
        """The segment that holds a point, and its share of the way from that segment's start."""
        near, far = (0, 1) if forwards else (1, 0)
        origin = self.points[vertex]
        reach = np.hypot(*(point - origin))
        while True:
            row = int(np.argmax(self.segments[:, near] == vertex))
            vertex = self.segments[row, far]
            if np.hypot(*(self.points[vertex] - origin)) > reach:
                to_ends = np.hypot(*(self.points[self.segments[row]] - point).T)
                return row, to_ends[0] / to_ends.sum()

    def insert(self, point: Array, vertex: int, *, forwards: bool) -> int:
        """Make a vertex of a point that lies on the boundary just after ``vertex``, or before it.

        Layers come first, until the point is well inside a segment. Returns its number.
        """
        while True:
            row, share = self._segment_under(point, vertex, forwards)
            first, last = self.segments[row].tolist()
            if _OFF_CENTRE < share < 1 - _OFF_CENTRE:
                break
            self.add_layer(first if share < 0.5 else last, _LAYER)
        new = len(self.points)
        self.points = np.vstack([self.points, point])
        self._split_segment(row, new)
        rows, others = self._fan(first)
        owner = np.argmax(others[:, 0] == last)
        apex = others[owner, 1]
        self.triangles[rows[owner]] = first, new, apex
        self.triangles = np.vstack([self.triangles, [new, last, apex]])
        return new
