"""The Galerkin blocks between neighbouring caps, by Gauss quadrature of the Green's function.

Where many pairs have similar gaps, the blocks are a Chebyshev series in the gap.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import pieces
from escape_core.solvers.caps.basis import Points, functions_to, points_on
from escape_core.solvers.caps.kernel import Kernel
from escape_core.solvers.caps.neighbours import Band, Neighbours
from escape_core.solvers.caps.resolution import Resolution

_VALUES_AT_ONCE = 2**20


def _orders(band: Band, resolution: Resolution) -> list[int]:
    return [resolution.order(stretch) for stretch in band.stretches]


def _entries(orders: list[int]) -> int:
    first, second = (np.bincount(functions_to(each).is_sine, minlength=2) for each in orders)
    return int(first @ second)


def count_entries(neighbours: Neighbours, resolution: Resolution) -> int:
    return sum(
        (band.pairs.stop - band.pairs.start) * _entries(_orders(band, resolution))
        for band in neighbours.bands
    )


def _points(band: Band, resolution: Resolution) -> list[Points]:
    return [
        points_on(cap, order, order + resolution.field_degree(cap, order, band.gaps[0]))
        for cap, order in zip(band.caps, _orders(band, resolution), strict=True)
    ]


def _block(kernel: Kernel, here: Points, there: Points, angle: float) -> Array:
    """In frames whose x axes point at each other. Only half of the first cap is summed."""
    from escape_core.solvers.caps.loops import squared_distances

    cosine = np.cos(angle)
    sine = np.sin(angle)
    moved = there.places @ np.array([[-cosine, 0, sine], [0, -1, 0], [sine, 0, cosine]])
    total: Array = np.zeros(())
    half = len(here.places) // 2
    for part in pieces(len(moved), _VALUES_AT_ONCE // half):
        values = kernel(squared_distances(here.places[:half], moved[part]))
        # As pairs of real numbers, since the weights are real.
        tested = here.tested_on_half(values.view(float)).view(values.dtype)
        total = total + 2 * tested @ there.weights[part]
    return total


@dataclass(frozen=True)
class LowModes:
    """What the far field already does between the first functions of any two caps."""

    kernel: Kernel
    points: Points


def _band_blocks(
    band: Band,
    gaps: Array,
    kernel: Kernel,
    counted: LowModes | None,
    resolution: Resolution,
    target: Array,
) -> None:
    here, there = _points(band, resolution)
    left, right = (functions_to(order).is_sine for order in _orders(band, resolution))
    chosen = np.append(
        np.flatnonzero(~left[:, None] & ~right), np.flatnonzero(left[:, None] & right)
    )
    touching = band.caps[0].eps + band.caps[1].eps

    def block_at(gap: float) -> Array:
        block = _block(kernel, here, there, touching + gap)
        if counted is not None:
            part = _block(counted.kernel, counted.points, counted.points, touching + gap)
            block[: len(part), : len(part)] -= part
        return block.ravel()[chosen]

    count = resolution.digits // 2 + 2
    low, high = band.gaps
    if gaps.size <= count:
        target[:] = [block_at(gap) for gap in gaps]
        return
    middle = (low + high) / 2
    radius = max(high - low, 1e-12 * touching) / 2
    unit = chebyshev.chebpts1(count)
    samples = np.array([block_at(middle + radius * x) for x in unit])
    series = np.linalg.solve(chebyshev.chebvander(unit, count - 1), samples)
    terms = chebyshev.chebvander((gaps - middle) / radius, count - 1)
    np.matmul(terms, np.ascontiguousarray(series).view(float), out=target.view(float))


@dataclass(frozen=True)
class PairBlocks:
    firsts: Array  # [pair, side]: where that cap's functions begin among the unknowns
    turns: Array
    entries: Array
    bands: Array  # [band, (its number of pairs, and their two orders)]

    @classmethod
    def of(
        cls,
        neighbours: Neighbours,
        firsts: Array,
        kernel: Kernel,
        counted: LowModes | None,
        resolution: Resolution,
    ) -> "PairBlocks":
        entries = np.empty(count_entries(neighbours, resolution), kernel.series.dtype)
        bands = np.empty((len(neighbours.bands), 3), int)
        end = 0
        for band, row in zip(neighbours.bands, bands, strict=True):
            gaps = neighbours.gaps[band.pairs]
            row[:] = gaps.size, *_orders(band, resolution)
            size = gaps.size * _entries(_orders(band, resolution))
            target = entries[end : end + size].reshape(gaps.size, -1)
            _band_blocks(band, gaps, kernel, counted, resolution, target)
            end += size
        return cls(firsts.astype(np.int32)[neighbours.members], neighbours.turns, entries, bands)

    def add(self, amplitudes: Array, total: Array) -> None:
        from escape_core.solvers.caps.loops import add_pairs

        k = functions_to(int(self.bands[:, 1:].max(initial=0))).k
        add_pairs(amplitudes, total, self.firsts, self.turns, self.entries, self.bands, k)
