"""Piecewise Chebyshev interpolation in the mode number, so that few radial functions are needed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from escape_core.interfaces.transform import POLE_ANGLE
from escape_core.numerics.arrays import Array
from escape_core.solvers.modes.radial.domain import Domain

FEWEST_DIRECT = 16
MOST_RESONANT = 2048
_ROOMY = 16384.0  # a top that serves all but the thinnest domains
GENTLE = 4.0  # a p at which no mode above this can oscillate is, for the nodes, as good as 0
# The angle of p beyond which poles in n come too close to the axis to interpolate across. A
# contour's arms, at 138°, may be closer than `POLE_ANGLE`: exp(pt) damps them.
_CONTOUR_ANGLE = np.radians(145)


@dataclass(frozen=True)
class Nodes:
    """Modes 1 to ``direct``, then ``order`` Chebyshev nodes an octave up to ``top``.

    A last panel, polynomial in 1/n, reaches from ``top`` to infinity.
    """

    direct: int
    top: float
    order: int

    @property
    def short_until(self) -> float:
        """A large complex p brings singularities close to the axis, up to this mode number."""
        return self.top if self.direct > FEWEST_DIRECT else 0.0

    @cached_property
    def _edges(self) -> Array:
        octaves = round(np.log2(self.top / self.direct))
        return self.direct * 2.0 ** np.arange(octaves + 1)

    @cached_property
    def _angles(self) -> Array:
        return np.pi * (np.arange(self.order, 0, -1) - 0.5) / self.order

    @cached_property
    def n(self) -> Array:
        unit = (1 + np.cos(self._angles)) / 2
        octaves = np.outer(self._edges[:-1], 2**unit).ravel()
        return np.concatenate([np.arange(1.0, self.direct + 1), octaves, self.top / (1 - unit)])

    def blocks(self, points: Array) -> Iterator[tuple[slice, slice, Array]]:
        """Interpolation onto ascending ``points``, in blocks (points, nodes, matrix[node, point]).

        Points up to ``direct`` must be whole modes.
        """
        whole = int(np.searchsorted(points, self.direct, side="right"))
        for first in range(0, self.direct, FEWEST_DIRECT):
            block = slice(first, first + FEWEST_DIRECT)
            rows = slice(*np.searchsorted(points, [block.start, block.stop], side="right"))
            if rows.stop > rows.start and whole:
                yield rows, block, (self.n[block, None] == points[rows]).astype(float)
        rest = points[whole:]
        panel = np.maximum(np.searchsorted(self._edges, rest, side="right") - 1, 0)
        last = self._edges.size - 1
        unit = np.where(panel == last, 1 - self.top / rest, np.log2(rest / self._edges[panel]))
        gaps = (2 * unit - 1) - np.cos(self._angles)[:, None] + 1e-300
        matrix = (np.sin(self._angles) * (-1.0) ** np.arange(self.order))[:, None] / gaps
        matrix /= matrix.sum(axis=0)
        bounds = np.searchsorted(panel, np.arange(last + 2))
        for index in range(last + 1):
            low, high = bounds[index : index + 2]
            first = self.direct + index * self.order
            if high > low:
                rows = slice(whole + low, whole + high)
                yield rows, slice(first, first + self.order), matrix[:, low:high]

    def gather(self, points: Array, values: Array, table: Array) -> None:
        """The transpose of `sample`: add values[point, i] to their nodes' rows of ``table``."""
        for within, nodes, matrix in self.blocks(points):
            table[nodes] += matrix @ values[within]

    def sample(self, values: Array, points: Array) -> Array:
        """Rows of ``values`` at the nodes, interpolated onto ``points``."""
        sampled = np.empty((len(values), points.size))
        for within, nodes, matrix in self.blocks(points):
            sampled[:, within] = values[:, nodes] @ matrix
        return sampled


_shared = lru_cache(maxsize=256)(Nodes)


def nodes_for(resonant: float, smooth: float, *, gentle: bool, uniform: bool = True) -> Nodes:
    """Nodes for functions with poles near the axis below ``resonant``, plain past ``smooth``.

    At a ``gentle`` p the singularities lie near the imaginary axis, and 14 nodes an octave
    interpolate to 1e-14. A start's f_n needs more, and most on the arms of a contour. Sizes are
    rounded up, so that similar problems share their tables.
    """
    direct = int(2 ** np.ceil(np.log2(max(2 * resonant, FEWEST_DIRECT * (1 if gentle else 2)))))
    top = direct * 4.0 ** np.ceil(np.log2(max(smooth / direct, 1)) / 2)
    order = 18 if gentle or uniform else 20
    if gentle and uniform:
        order = 14
    return _shared(direct, float(top), order)


def resonant_modes(domain: Domain, p: Array | None, *, near_poles: bool) -> Array:
    """For each parameter set, the mode number below which 1/Λ_n may have poles near the axis."""
    if p is None:
        return np.zeros(len(domain))
    near = np.abs(np.angle(p)) > (POLE_ANGLE if near_poles else _CONTOUR_ANGLE)
    return domain.resonant_below(np.max(np.abs(p) * near, axis=1))


def nodes_in(
    domain: Domain, r: Array | None, p_size: Array, resonant: float, *, roomy: bool = False
) -> Nodes:
    """Nodes that resolve Λ_n in every parameter set, and f_n at the radii r[set, radius]."""
    smooth = max(float(domain.smooth_beyond(p_size).max()), _ROOMY * roomy)
    if r is not None:
        depth = domain.depth(r)
        smooth += 37 / np.min(depth, where=depth > 0, initial=np.inf)  # f_n is exp(-37) there
    return nodes_for(resonant, smooth, gentle=is_gentle(domain, p_size), uniform=r is None)


def is_gentle(domain: Domain, p_size: Array) -> bool:
    return not p_size.any() or bool(domain.resonant_below(p_size).max() <= GENTLE)
