"""The Galerkin matrix G = Σ_n g(n) b(n) b(n)ᵀ/ν of a layout of exits, and its cached tables.

A table holds G's weight on each of the `Nodes`, and is the paper's M in factored form. It
depends on the arcs alone, so one matrix product gives G for all the cells and p that share them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.polynomial import chebyshev

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE
from escape_core.numerics.nested_solve import pack
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.mode_sums import Rule
from escape_core.solvers.modes.pair_sums import distant_rule, pair_rule
from escape_core.solvers.modes.self_sums import self_rule
from escape_core.solvers.modes.waves import ArcBasis, Circular, Zonal

Matrices = Callable[[Array, Array], Array]  # from rows of g, and their arcs, to packed matrices

_SMALLEST_TABLE = 12
_ALWAYS_FOLDED = 24  # unknowns; such a table takes a millisecond, and is likely to be used again
_LARGEST_TABLE = 2**25  # entries, 256 MiB
_MANY_EXITS = 8  # from here the pairs are too many to treat one by one
_DISTANT = 0.05  # the gap from which a pair needs fewer than 3,000 modes

# G is analytic in ln a within π/2 of the real axis, and up to a = π. Over a factor 4 in a, and
# up to a = π/2, interpolation therefore gains a factor 3.7 or more with each node.
ARC_STEP = 4.0
ARC_NODES = chebyshev.chebpts1(24)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(ARC_NODES, ARC_NODES.size - 1))


@dataclass(frozen=True)
class Layout:
    """All that the tables depend on. Unknowns are ordered by (function, exit)."""

    arcs: tuple[float, ...]
    centres: tuple[float, ...]
    reactive: tuple[bool, ...]
    wide: bool
    dimension: int

    @classmethod
    def of(cls, exits: ExitArcs, dimension: int, row: int) -> "Layout":
        centres = (exits.at[row] - exits.at[row, 0]).tolist()
        return cls(
            tuple(exits.arcs[row].tolist()), tuple(centres), exits.reactive, exits.wide, dimension
        )

    @property
    def shift(self) -> float:
        return (self.dimension - 2) / 2

    def basis(self, exit_: int, size: int) -> ArcBasis:
        gamma = self.reactive[exit_] / 2
        stride = 2 if len(self.arcs) == 1 else 1
        return ArcBasis(self.arcs[exit_], self.shift + gamma + self.wide, gamma, size, stride)

    def mean_coefficients(self, arcs: Array, size: int) -> Array:
        """b(0) for the given arcs[cell, exit] of this form, as [cell, unknown].

        The rules hold b times ν^((d-2)/2), or ν^(d/2) for a wide exit.
        """
        means = np.zeros((len(arcs), size, arcs.shape[1]))
        for exit_ in range(arcs.shape[1]):
            basis = self.basis(exit_, size)
            arc = arcs[:, exit_]
            if self.dimension == 2:  # the limit at ν = 0
                narrow = math.sqrt(2 / np.pi) if basis.gamma else 1
                means[:, 0, exit_] = arc / 2 if self.wide else narrow
            else:  # at x <= π/2, later functions are below 1e-25
                distinct, back = np.unique(arc, return_inverse=True)
                values = replace(basis, size=min(size, 12)).resolved(distinct / 2)
                means[:, :12, exit_] = values[back] * 2 ** (0.5 + self.wide)
        return means.reshape(len(arcs), -1)

    def _self_rule(self, exit_: int, size: int, nodes: Nodes) -> Rule:
        return self_rule(self.basis(exit_, size), nodes, self.shift)

    def _pair_rules(self, size: int, nodes: Nodes) -> Iterator[tuple[int, int, Rule]]:
        for j, k in combinations(range(len(self.arcs)), 2):
            apart = math.remainder(self.centres[k] - self.centres[j], 2 * np.pi)
            if len(self.arcs) < _MANY_EXITS or abs(apart) - self.arcs[j] - self.arcs[k] < _DISTANT:
                other = replace(self.basis(k, size), centre=apart)
                yield j, k, pair_rule(self.basis(j, size), other, nodes, 0.0)

    def assembled(self, size: int, nodes: Nodes, symbols: Array | None) -> Array:
        """Packed G for each row of ``symbols``, or else the table whose rows they weight.

        After the nodes, a symbol has 1/κ for each reactive exit: the weight of its mass matrix.
        """
        count = len(self.arcs)
        width = nodes.n.size

        def contracted(rule: Rule) -> Array:
            return (
                rule.folded(nodes)
                if symbols is None
                else rule.applied(nodes.sample(symbols, rule.n))
            )

        shape = (
            width + sum(self.reactive) if symbols is None else len(symbols),
            size,
            count,
            size,
            count,
        )
        blocks = np.zeros(shape)
        node_rows = slice(width if symbols is None else None)
        if count >= _MANY_EXITS:
            bases = [replace(self.basis(j, size), centre=self.centres[j]) for j in range(count)]
            blocks[node_rows] = contracted(distant_rule(bases, nodes, _DISTANT)).reshape(
                -1, *shape[1:]
            )
        for j, k, rule in self._pair_rules(size, nodes):
            blocks[node_rows, :, j, :, k] = block = contracted(rule)
            blocks[node_rows, :, k, :, j] = block.transpose(0, 2, 1)
        means = (
            self.mean_coefficients(np.array([self.arcs]), size).reshape(size, count)
            if any(self.reactive)
            else None
        )
        for j in range(count):
            if symbols is None or count > 1:
                rule = self._self_rule(j, size, nodes)
            else:  # a large basis, for a few cells at a time
                rule = CACHE.get(
                    self,
                    ("rule", size, nodes),
                    lambda: self._self_rule(0, size, nodes),
                    len(symbols),
                )
            blocks[node_rows, :, j, :, j] = contracted(rule)
            if means is not None and self.reactive[j]:
                mass = (
                    rule.applied(rule.n[None] + self.shift)[0]
                    + np.outer(means[:, j], means[:, j]) / 2
                )
                row = width + sum(self.reactive[:j])
                if symbols is None:
                    blocks[row, :, j, :, j] = mass
                else:
                    blocks[:, :, j, :, j] += symbols[:, row, None, None] * mass
        return pack(blocks.reshape(-1, size * count, size * count))

    def _built(self, size: int) -> int:
        """The size of the table that serves this one, as its leading part."""
        if size * len(self.arcs) > 2 * _ALWAYS_FOLDED:
            return size
        least = min(_SMALLEST_TABLE, 2 * _ALWAYS_FOLDED // len(self.arcs))
        return max(3 * 2 ** math.ceil(math.log2(size / 3)), least)

    def _entries(self, size: int) -> int:
        unknowns = size * len(self.arcs)
        return unknowns * (unknowns + 1) // 2

    def matrices(self, size: int, nodes: Nodes, rows: int, solves: int) -> Matrices:
        """The way to G for so many rows of symbols."""
        unknowns = size * len(self.arcs)
        # Folding costs as much as one matrix for each node of a panel.
        repays = rows > nodes.order or unknowns <= _ALWAYS_FOLDED
        built = self._built(size)
        if not repays or nodes.n.size * (built * len(self.arcs)) ** 2 > _LARGEST_TABLE:
            return lambda symbols, _: self.assembled(size, nodes, symbols)
        table = CACHE.get(self, (built, nodes), lambda: self.assembled(built, nodes, None), solves)
        return lambda symbols, _: symbols @ table[:, : self._entries(size)]

    def matrices_between(self, step: int, size: int, nodes: Nodes, solves: int) -> Matrices:
        """The same for every single arc of this form within a `arc_step`, from a few tables."""
        built = self._built(size)
        widest = np.pi / 2 / ARC_STEP**step

        def build() -> Array:
            arcs = widest * ARC_STEP ** ((ARC_NODES - 1) / 2)
            tables = [
                replace(self, arcs=(arc,)).assembled(built, nodes, None) for arc in arcs.tolist()
            ]
            return np.tensordot(_TO_SERIES, tables, 1)

        series = CACHE.get((replace(self, arcs=(widest,)), "step"), (built, nodes), build, solves)
        table = series.reshape(-1, series.shape[2])[:, : self._entries(size)]

        def matrices(symbols: Array, arcs: Array) -> Array:
            place = np.clip(1 + 2 * np.log(arcs / widest) / np.log(ARC_STEP), -1, 1)
            terms = np.cos(np.outer(np.arccos(place), np.arange(ARC_NODES.size)))
            return np.asarray((terms[:, :, None] * symbols[:, None]).reshape(len(arcs), -1) @ table)

        return matrices

    def angular_table(self, size: int, nodes: Nodes, offsets: Array, past_edge: Array) -> Array:
        """Weights [angle, node, unknown] for Σ_n h(n) b(n) Y_n(θ)/ν, from `ExitArcs.locate`."""
        built = self._built(size)

        def build() -> Array:
            tables = []
            for j, arc in enumerate(self.arcs):
                # Summed in extended precision, so that a small distance past the edge survives.
                exact = np.longdouble(arc) + past_edge[j]
                theta = np.where(np.abs(past_edge[j]) < arc / 2, exact, np.abs(offsets[j]))
                wave = (
                    Circular(np.copysign(theta, offsets[j]))
                    if self.dimension == 2
                    else Zonal(theta)
                )
                tables.append(
                    pair_rule(self.basis(j, built), wave, nodes, self.shift).folded(nodes)
                )
            return (
                np.stack(tables, axis=-1)
                .transpose(2, 0, 1, 3)
                .reshape(offsets.shape[1], nodes.n.size, -1)
            )

        table = CACHE.get(
            self, ("angles", built, nodes, offsets.tobytes(), past_edge.tobytes()), build
        )
        return np.ascontiguousarray(table[:, :, : size * len(self.arcs)])


def arc_step(arcs: Array) -> Array:
    """Which factor of 4 below π/2 each arc lies in; negative for a wider one."""
    return np.floor(np.log(np.pi / 2 / arcs) / np.log(ARC_STEP)).astype(int)
