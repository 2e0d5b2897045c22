"""Exits as the arcs that carry the solver's unknowns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from escape_core.geometry.exits import Exits
from escape_core.numerics.arrays import Array
from escape_core.numerics.rows import equal_rows

_CLOSED = 1e-150  # of another exit's kappa: nothing that double precision can see gets through


@dataclass(frozen=True)
class ExitArcs(Exits):
    """Arcs, offsets and margins are on the wall scaled to half-width π.

    The properties that describe the form of the unknowns hold for a batch that `by_form` has made.
    """

    def perfect(self) -> "ExitArcs":
        """Closed ones stay closed."""
        return replace(self, kappa=np.where(self.kappa > 0, np.inf, 0.0))

    def open_ones(self) -> "ExitArcs":
        """Of a batch that is `perfect`, in which all parameter sets have the same ones."""
        is_open = self.kappa[0] > 0
        return ExitArcs(self.eps[:, is_open], self.at[:, is_open], self.kappa[:, is_open], self.phi)

    def _forms(self) -> tuple[Array, Array, Array]:
        reactive = np.isfinite(self.kappa)
        eps = self.eps[:, 0]
        wide = (2 * eps > self.phi) & ~reactive[:, 0] & (self.count == 1)
        return reactive, wide, eps == self.phi

    def by_form(self) -> Iterator[Array]:
        """Rows with the same kind of unknowns, ordered so that equal layouts are neighbours."""
        for rows in equal_rows(np.column_stack([*self._forms(), self.kappa.any(axis=1)])):
            group = self.take(rows)
            yield rows[np.lexsort([group.phi, *group.at.T, *group.arcs.T])]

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
        """For angles [set, i]: offsets from each arc's centre, and distances past its edge.

        Both are [set, exit, i]. The second is taken before scaling, to keep its digits.
        """
        phi = self.phi[:, None, None]
        theta = theta[:, None]
        edge = self.eps[:, :, None]
        if self.wide:
            offset = np.minimum(theta, 2 * phi - theta)
            edge = phi - edge
        else:
            offset = theta - self.at[:, :, None]
            offset = np.where(
                np.abs(offset) > np.pi, offset - np.copysign(2 * np.pi, offset), offset
            )
        return offset * (np.pi / phi), (np.abs(offset) - edge) * (np.pi / phi)

    def margins(self, theta: Array) -> Array:
        """The distance from each exit's edge, positive in front of it, as [set, exit, i]."""
        past_edge = self.locate(theta)[1]
        return past_edge if self.wide else -past_edge

    def reactivity_below(self, theta: Array) -> Array:
        """The `scaled_kappa` of the exit that each angle [set, i] lies most in front of."""
        return np.take_along_axis(self.scaled_kappa, self.margins(theta).argmax(axis=1), axis=1)

    def perfect_margin(self, theta: Array) -> Array:
        """The same for the nearest perfect exit, as [set, i]."""
        perfect = np.isinf(self.kappa)[:, :, None]
        return np.asarray(np.where(perfect, self.margins(theta), -np.inf).max(axis=1))
