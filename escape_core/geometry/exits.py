"""The exits in a wall: one for the user, and those of a batch of cells for the solver."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import ROUNDING
from escape_core.numerics.rows import equal_rows

Cells = Mapping[str, Array]

_CLOSED = 1e-150  # of another exit's kappa: nothing that double precision can see gets through


@dataclass(frozen=True)
class Exit:
    """A further exit of a full disk or annulus. The first one is centred on θ = π.

    Parameters
    ----------
    at
        The angle of its centre.
    eps
        Its half-width.
    kappa
        Its reactivity; the default is a perfect exit.
    """

    at: float
    eps: float
    kappa: float = field(default=math.inf, kw_only=True)


def count_exits(cells: Cells) -> int:
    count = 1
    while f"at_{count + 1}" in cells:
        count += 1
    return count


@dataclass(frozen=True)
class Exits:
    """Indexed [cell, exit], in a wall of half-width ``phi[cell]``.

    Arcs, offsets and margins are on that wall scaled to half-width π. The properties that
    describe the form of the unknowns hold for a batch that `by_form` has made.
    """

    eps: Array
    at: Array
    kappa: Array
    phi: Array

    @classmethod
    def of(cls, cells: Cells, phi: Array) -> "Exits":
        def columns(name: str, first: Array, default: float) -> Array:
            others = range(2, count_exits(cells) + 1)
            further = (cells.get(f"{name}_{j}", np.full(phi.size, default)) for j in others)
            return np.stack([first, *further], axis=1)

        eps = np.where(cells["eps"] >= phi * (1 - 2 * ROUNDING), phi, cells["eps"])
        kappa = columns("kappa", cells.get("kappa", np.full(phi.size, np.inf)), np.inf)
        at = columns("at", phi, np.nan) % (2 * np.pi)
        return cls(columns("eps", eps, np.nan), at, kappa, phi)

    def take(self, rows: Array | slice) -> "Exits":
        return Exits(self.eps[rows], self.at[rows], self.kappa[rows], self.phi[rows])

    def perfect(self) -> "Exits":
        """Closed ones stay closed."""
        return replace(self, kappa=np.where(self.kappa > 0, np.inf, 0.0))

    def open_ones(self) -> "Exits":
        """Of a batch that is `perfect`, in which all cells have the same ones."""
        is_open = self.kappa[0] > 0
        return Exits(self.eps[:, is_open], self.at[:, is_open], self.kappa[:, is_open], self.phi)

    @property
    def count(self) -> int:
        return int(self.eps.shape[1])

    def _forms(self) -> tuple[Array, Array, Array]:
        reactive, eps = np.isfinite(self.kappa), self.eps[:, 0]
        wide = (2 * eps > self.phi) & ~reactive[:, 0] & (self.count == 1)
        return reactive, wide, eps == self.phi

    def by_form(self) -> Iterator[Array]:
        """Rows with the same kind of unknowns, ordered so that equal layouts are neighbours."""
        for rows in equal_rows(np.column_stack([*self._forms(), self.kappa.any(axis=1)])):
            own = self.take(rows)
            yield rows[np.lexsort([own.phi, *own.at.T, *own.arcs.T])]

    @cached_property
    def reactive(self) -> tuple[bool, ...]:
        return tuple(np.isfinite(self.kappa[0]).tolist())

    @cached_property
    def wide(self) -> bool:
        """Whether the reflecting arc is the shorter one, and carries the unknowns."""
        return bool(self.take(slice(1))._forms()[1][0])

    @property
    def whole(self) -> bool:
        """Whether the wall is all one exit."""
        return bool(self.eps[0, 0] == self.phi[0])

    @property
    def sealed(self) -> bool:
        """Whether every exit is closed."""
        return not self.kappa[0].any()

    @property
    def plain(self) -> bool:
        """Whether there is one exit, and a perfect one."""
        return self.reactive == (False,)

    @cached_property
    def arcs(self) -> Array:
        """The half-widths of the arcs that carry the unknowns."""
        phi = self.phi[:, None]
        return np.pi * ((phi - self.eps if self.wide else self.eps) / phi)

    @property
    def scaled_kappa(self) -> Array:
        """A closed exit beside open ones counts as all but closed."""
        least = _CLOSED * np.clip(self.kappa.max(axis=1, keepdims=True), _CLOSED, 1)
        return np.maximum(self.kappa, least) * (self.phi[:, None] / np.pi)

    def locate(self, theta: Array) -> tuple[Array, Array]:
        """For angles [cell, i]: offsets from each arc's centre, and distances past its edge.

        Both are [cell, exit, i]. The second is taken before scaling, to keep its digits.
        """
        phi, theta, edge = self.phi[:, None, None], theta[:, None], self.eps[:, :, None]
        if self.wide:
            offset, edge = np.minimum(theta, 2 * phi - theta), phi - edge
        else:
            offset = theta - self.at[:, :, None]
            offset = np.where(
                np.abs(offset) > np.pi, offset - np.copysign(2 * np.pi, offset), offset
            )
        return offset * (np.pi / phi), (np.abs(offset) - edge) * (np.pi / phi)

    def margins(self, theta: Array) -> Array:
        """The distance from each exit's edge, positive in front of it, as [cell, exit, i]."""
        past_edge = self.locate(theta)[1]
        return past_edge if self.wide else -past_edge

    def perfect_margin(self, theta: Array) -> Array:
        """The same for the nearest perfect exit, as [cell, i]."""
        perfect = np.isinf(self.kappa)[:, :, None]
        return np.asarray(np.where(perfect, self.margins(theta), -np.inf).max(axis=1))

    def gaps(self) -> tuple[Array, Array]:
        """The exits by ascending angle, and the length of wall after each."""
        order = np.argsort(self.at, axis=1)
        at, eps = (np.take_along_axis(each, order, axis=1) for each in (self.at, self.eps))
        spacing = np.diff(at, axis=1, append=at[:, :1] + 2 * np.pi)
        if self.count == 1:
            spacing = 2 * self.phi[:, None]
        return order, spacing - eps - np.roll(eps, -1, axis=1)
