"""Round traps and obstacles within a smooth wall, as multipoles against its Neumann function.

The time is continued into each trap. What bends it at the rim is a layer of sinks, expanded in
1, √2 cos nθ and √2 sin nθ. With t_n the time's own coefficient there, a trap of radius a demands

    2π (κa - n) t_n = y_n - πa² δ_n0.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Self

import numpy as np
from numpy import fft

from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.traps import trap_columns
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import distinct_rows
from escape_core.solvers.wall.neumann import Neumann

_ON_THE_RIM = 1e-9  # of a radius
_WEAK_EDGE = 1.6  # an exit's edge excites the high orders only weakly


@dataclass(frozen=True)
class Traps:
    """Each is [set, trap]."""

    centres: Array  # as x + iy
    radii: Array
    kappas: Array

    @classmethod
    def of(cls, sets: ParameterSets, is_present: Array) -> Self:
        x, y, *rest = (trap_columns(sets, n)[:, is_present] for n in ("x", "y", "radius", "kappa"))
        return cls(x + 1j * y, *rest)

    @property
    def count(self) -> int:
        return int(self.radii.shape[1])

    def take(self, rows: Array | slice) -> Self:
        return type(self)(self.centres[rows], self.radii[rows], self.kappas[rows])

    def within(self, neumann: Neumann) -> Self:
        """In its coordinates."""
        unit = np.sqrt(neumann.area)
        return type(self)(neumann.scaled(self.centres), self.radii / unit, self.kappas * unit)

    def hold(self, points: Array) -> tuple[Array, Array]:
        """Which points[set, i] lie inside one, and which on a rim."""
        depths = 1 - np.abs(points[:, :, None] - self.centres[:, None]) / self.radii[:, None]
        return (depths > _ON_THE_RIM).any(axis=2), (np.abs(depths) <= _ON_THE_RIM).any(axis=2)

    def needs(self, neumann: Neumann, edges: Array, folds: float) -> tuple[Array, Array]:
        """For each set, about the order and the nodes at which errors are down by ``folds``.

        ``edges[set, i]`` are the nodes at which exits end.
        """
        own = self.within(neumann)
        radii = own.radii[:, :, None]
        to_wall = np.maximum(np.abs(own.centres[:, :, None] - neumann.z) / radii, 1 + 1e-9)
        apart = np.abs(own.centres[:, :, None] - own.centres[:, None])
        gaps = np.where(apart > 0, apart - radii - radii.mT, np.inf)
        # A trap's images close in on a point, whose bipolar coordinate each order gains twice.
        gains = [np.arccosh(to_wall), np.arccosh(1 + gaps / (radii + np.minimum(radii, gaps)))]
        gains.append(np.log(np.take_along_axis(to_wall, edges[:, None], 2)) * _WEAK_EDGE)
        orders = 0.75 * max(folds - 3, 2) / np.concatenate(gains, axis=2).min(axis=(1, 2))
        # The nodes must resolve that point, and each multipole that reaches the wall.
        reaching = np.minimum(orders[:, None, None], 2 / np.log(to_wall))
        per_length = np.maximum(folds / np.sqrt(to_wall**2 - 1), 2.2 * reaching / to_wall) / radii
        return orders, np.max(per_length * np.abs(neumann.velocity), axis=(1, 2))


class Multipoles:
    """Up to an order, for each of the distinct layouts. The unknowns are [function, trap]."""

    def __init__(self, traps: Traps, neumann: Neumann, order: int) -> None:
        self.traps = traps = traps.within(neumann)
        self._neumann = neumann
        self._order = order
        self._n = (np.arange(2 * order + 1) + 1) // 2
        table = np.hstack([traps.centres.real, traps.centres.imag, traps.radii])
        firsts, self.layouts = distinct_rows(table)
        self._distinct = traps.take(firsts)

    def _powers(self, traps: Traps, points: Array) -> tuple[Array, Array]:
        """Outside its trap, each function's free potential is the real part of the first over
        2πn. As [set, function, trap, point], for points[set, i]; and the offsets to those."""
        offsets = points[:, None] - traps.centres[:, :, None]
        ratios = (traps.radii[:, :, None] / offsets)[:, None]
        powers = np.ones((len(offsets), self._n.size, *offsets.shape[1:]), complex)
        powers[:, 1::2] = np.cumprod(ratios.repeat(self._order, axis=1), axis=1) / np.sqrt(2)
        powers[:, 2::2] = 1j * powers[:, 1::2]
        return powers, offsets

    def _free(self, powers: Array, offsets: Array) -> Array:
        free = powers.real / (2 * np.pi * np.maximum(self._n, 1)[:, None, None])
        free[:, 0] = -np.log(np.abs(offsets)) / (2 * np.pi)
        return np.asarray(free)

    @cached_property
    def _at_wall(self) -> tuple[Array, Array, Array]:
        """As [layout, unknown, node]: the free potentials' outflows, and the whole fields. Also
        the free potentials' means."""
        traps, neumann = self._distinct, self._neumann
        powers, offsets = self._powers(traps, neumann.z[None])
        turning = neumann.velocity / offsets * (neumann.step / (2 * np.pi))
        shape = len(offsets), -1, neumann.z.size
        shares = (powers * turning[:, None]).imag.reshape(shape)
        bowls = np.zeros(powers.shape[:3])
        bowls[:, 0] = -(np.abs(traps.centres) ** 2 + traps.radii**2) / 4
        for function, part in ((1, traps.centres.real), (2, traps.centres.imag)):
            bowls[:, function] = -traps.radii * part / np.sqrt(8)
        free = self._free(powers, offsets).reshape(shape)
        return shares, *neumann.from_sources(free, shares, bowls.reshape(shape[:2]))

    @property
    def fields(self) -> Array:
        return self._at_wall[1]

    @cached_property
    def blocks(self) -> Array:
        """The Neumann function between two unknowns, as [layout, unknown, unknown]."""
        traps, size = self._distinct, self._n.size
        free = np.zeros((len(traps.radii), size, traps.count, size, traps.count))
        for trap in range(traps.count):
            own = np.diag(1 / (4 * np.pi * np.maximum(self._n, 1)))
            free[:, :, trap, :, trap] = own
            free[:, 0, trap, 0, trap] = -np.log(traps.radii[:, trap]) / (2 * np.pi)
        turn = np.exp(2j * np.pi * np.arange(count := 4 * self._order + 8) / count)
        for trap, other in permutations(range(traps.count), 2):
            rim = traps.centres[:, trap, None] + traps.radii[:, trap, None] * turn
            source = Traps(*(each[:, other, None] for each in vars(traps).values()))
            series = fft.rfft(self._free(*self._powers(source, rim))[:, :, 0], norm="forward").mT
            block = free[:, :, trap, :, other]
            block[:, 0] = series[:, 0].real
            block[:, 1::2] = np.sqrt(2) * series[:, 1 : self._order + 1].real
            block[:, 2::2] = -np.sqrt(2) * series[:, 1 : self._order + 1].imag
        shares, fields, means = self._at_wall
        blocks = free.reshape(len(free), *[size * traps.count] * 2) + shares @ fields.mT
        blocks[:, :, : traps.count] -= means[:, :, None]
        return np.asarray(blocks)

    def at(self, points: Array, inside: Array) -> Array:
        """The fields at points[set, i], as [set, i, unknown]. ``inside`` has their own fields."""
        shares, _, means = (each[self.layouts] for each in self._at_wall)
        free = self._free(*self._powers(self.traps, self._neumann.scaled(points)))
        return np.asarray(free.reshape(*means.shape, -1).mT - means[:, None] + inside @ shares.mT)

    def conditions(self) -> tuple[Array, Array]:
        """α and γ in α t = γ (y - πa² δ), as [set, unknown]. The larger has the size 1."""
        rates = 2 * np.pi * ((self.traps.kappas * self.traps.radii)[:, None] - self._n[:, None])
        rates = rates.reshape(len(rates), -1)
        return np.clip(rates, -1, 1), 1 / np.maximum(np.abs(rates), 1)


def times_among(
    multipoles: Multipoles, exits: Array, sums: Array, between: Array, at_starts: Array | None
) -> tuple[Array, Array]:
    """The GMFPT as [set], and the times [set, point] at the starts, for a wall of area 1.

    ``exits`` is the exits' own matrix, ``sums`` their functions' integrals, and ``between`` is
    [set, trap's unknown, exit's]: its size says how many of each are used. ``at_starts`` has the
    fields of those, the traps' first.
    """
    sets, count, _ = between.shape
    radii = multipoles.traps.radii
    areas = np.pi * radii**2
    traps = radii.shape[1]
    alpha, gamma = (each[:, :count] for each in multipoles.conditions())
    totals = np.append(np.arange(count) < traps, sums)
    # The last unknown is the time's mean over the wall's whole inside, and its row the balance.
    matrices = np.zeros((sets, totals.size + 1, totals.size + 1))
    matrices[:, :count, :count] = multipoles.blocks[multipoles.layouts, :count, :count]
    matrices[:, :count, count:-1] = between
    matrices[:, count:-1, :count] = between.mT
    matrices[:, count:-1, count:-1] = exits
    matrices[:, :-1, -1] = matrices[:, -1, :-1] = -totals
    on_rims = -matrices[:, :traps].copy()
    matrices[:, :count] *= alpha[:, :, None]
    matrices[:, range(count), range(count)] += gamma
    sides = np.zeros(matrices.shape[:2])
    sides[:, :traps] = gamma[:, :traps] * areas
    sides[:, -1] = -1
    solved = np.linalg.solve(matrices, sides[:, :, None])
    in_traps = areas * ((on_rims @ solved)[:, :, 0] + radii**2 / 8)
    means = (solved[:, -1, 0] - in_traps.sum(axis=1)) / (1 - areas.sum(axis=1))
    if at_starts is None:
        return means, means[:, None]
    return means, solved[:, -1] - (at_starts @ solved[:, :-1])[:, :, 0]
