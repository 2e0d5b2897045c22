"""The Galerkin basis on each arc, and the order of its functions in G."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.error_control import truncations
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.edge_layers import LayeredBasis
from escape_core.solvers.modes.waves import ArcBasis

_SMALLEST_TABLE = 12
ALWAYS_FOLDED = 24  # unknowns; such a table takes a millisecond, and is likely to be used again


@dataclass(frozen=True)
class Unknowns:
    """The same for all parameter sets of one form. Each of the `truncations` is a leading part."""

    size: int  # polynomials on each arc
    sharpness: tuple[float, ...]  # for each arc, that of its `LayeredBasis`, or 0 for none
    reactive: tuple[bool, ...]
    wide: bool
    dimension: int

    @staticmethod
    def of(
        exits: ExitArcs, dimension: int, size: int, sharpness: tuple[float, ...] | None = None
    ) -> "Unknowns":
        sharpness = sharpness or (0.0,) * exits.count
        return _shared(size, sharpness, exits.reactive, exits.wide, dimension)

    @property
    def shift(self) -> float:
        return (self.dimension - 2) / 2

    def basis(self, exit_: int, arc: float = 1.0, centre: float = 0.0) -> ArcBasis:
        gamma = self.reactive[exit_] / 2
        stride = 2 if len(self.reactive) == 1 else 1
        form = (arc, self.shift + gamma + self.wide, gamma, self.size, stride)
        if self.sharpness[exit_]:
            return LayeredBasis(*form, centre=centre, sharpness=self.sharpness[exit_])
        return ArcBasis(*form, centre=centre)

    @cached_property
    def _counts(self) -> list[int]:
        return [self.basis(exit_).count for exit_ in range(len(self.reactive))]

    @cached_property
    def cuts(self) -> tuple[int, ...]:
        return tuple(np.sum([truncations(count) for count in self._counts], axis=0).tolist())

    @property
    def count(self) -> int:
        return self.cuts[0]

    @property
    def entries(self) -> int:
        """Of the packed G."""
        return self.count * (self.count + 1) // 2

    @cached_property
    def exits(self) -> Array:
        """For each unknown, the arc that it belongs to, counted from 0."""
        arcs = np.repeat(np.arange(len(self._counts)), self._counts)
        functions = np.concatenate([np.arange(count) for count in self._counts])
        cuts = np.array([truncations(count) for count in self._counts])
        dropped_by = np.sum(functions[:, None] >= cuts[arcs], axis=1)
        return arcs[np.lexsort([arcs, functions, dropped_by])]

    @cached_property
    def places(self) -> list[Array]:
        """For each arc, where its functions stand."""
        return [np.flatnonzero(self.exits == exit_) for exit_ in range(len(self._counts))]

    @cached_property
    def rounding_samples(self) -> Array:
        """Of what cancellation adds to the coefficients, as [sample, unknown].

        They are in units of `NOISE` times the right-hand side, and together some times what was
        measured. A function that a truncation drops needs none: its rounding shows as a difference.
        """
        sizes = np.empty(self.count)
        for exit_, places in enumerate(self.places):
            sizes[places] = self.basis(exit_).cancellation() / 512
        sizes[self.cuts[-1] :] = 0
        return sizes * np.random.default_rng(0).normal(size=(3, self.count))

    @cached_property
    def tabled(self) -> "Unknowns":
        """Those of the table that serves these, as its leading part."""
        if any(self.sharpness) or self.count > 2 * ALWAYS_FOLDED:
            return self
        least = min(_SMALLEST_TABLE, 2 * ALWAYS_FOLDED // len(self.reactive))
        return replace(self, size=max(3 * 2 ** math.ceil(math.log2(self.size / 3)), least))

    def means(self, arcs: Array) -> Array:
        """b(0) for the given arcs[set, exit], as [set, unknown].

        The rules hold b times ν^((d-2)/2), or ν^(d/2) for a wide exit.
        """
        means = np.empty((len(arcs), self.count))
        for exit_, places in enumerate(self.places):
            basis = self.basis(exit_)
            if self.dimension == 2:
                means[:, places] = basis.at_rest() * arcs[:, exit_, None] ** self.wide
            else:
                distinct, back = np.unique(arcs[:, exit_], return_inverse=True)
                means[:, places] = basis.resolved(distinct / 2)[back] * 2 ** (0.5 + self.wide)
        return means


_shared = lru_cache(maxsize=256)(Unknowns)
