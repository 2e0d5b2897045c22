"""The Galerkin matrix G = Σ_n g(n) b(n) b(n)ᵀ/ν of a layout of exits, and its cached tables.

A table holds G's weight on each of the `Nodes`, and is the paper's M in factored form. It
depends on the arcs alone, so one matrix product gives G for all the sets and p that share them.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
from numpy.polynomial import chebyshev

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE
from escape_core.numerics.nested_solve import pack, packed_index
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.mode_sums import Rule
from escape_core.solvers.modes.pair_sums import distant_rule, pair_rule
from escape_core.solvers.modes.self_sums import has_quick_table, self_rule, self_table
from escape_core.solvers.modes.unknowns import ALWAYS_FOLDED, Unknowns
from escape_core.solvers.modes.waves import ArcBasis, Circular, Zonal

Matrices = Callable[[Array, Array], Array]  # from rows of g, and their arcs, to packed matrices

_LARGEST_TABLE = 2**25  # entries, 256 MiB
_MANY_EXITS = 8  # from here the pairs are too many to treat one by one
# The gap from which a pair is summed mode by mode, among many exits and among few.
_DISTANT_AMONG_MANY = 0.05
_DISTANT = 0.4

# G is analytic in ln a within π/2 of the real axis, and up to a = π. Over a factor 4 in a, and
# up to a = π/2, interpolation therefore gains a factor 3.7 or more with each node.
ARC_STEP = 4.0
ARC_NODES = chebyshev.chebpts1(24)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(ARC_NODES, ARC_NODES.size - 1))


@dataclass(frozen=True)
class Layout:
    """All that the tables depend on."""

    arcs: tuple[float, ...]
    centres: tuple[float, ...]
    unknowns: Unknowns

    @classmethod
    def of(cls, exits: ExitArcs, unknowns: Unknowns, row: int) -> "Layout":
        centres = (exits.at[row] - exits.at[row, 0]).tolist()
        return cls(tuple(exits.arcs[row].tolist()), tuple(centres), unknowns)

    @property
    def exit_size(self) -> Hashable:
        """What the cache counts its builds by."""
        unknowns = self.unknowns
        return self.arcs, self.centres, unknowns.reactive, unknowns.wide, unknowns.dimension

    @property
    def _tabled(self) -> "Layout":
        return replace(self, unknowns=self.unknowns.tabled)

    def _basis(self, exit_: int, centre: float = 0.0) -> ArcBasis:
        return self.unknowns.basis(exit_, self.arcs[exit_], centre)

    def _apart(self, j: int, k: int) -> float:
        return math.remainder(self.centres[k] - self.centres[j], 2 * np.pi)

    def _own_block(self, exit_: int, nodes: Nodes, symbols: Array | None) -> tuple[Array, Array]:
        """An arc with itself, packed; and its sum for g = ν."""
        form = (self._basis(exit_), nodes, self.unknowns.shift)
        if symbols is None or has_quick_table(form[0]):
            if len(self.arcs) == 1 and symbols is None:
                table = self_table(*form)
            else:  # other layouts and parameter sets may have this arc too
                table = CACHE.part(form, partial(self_table, *form))
            return table[:-1] if symbols is None else symbols[:, : nodes.n.size] @ table[
                :-1
            ], table[-1]
        # A large basis, for a few parameter sets at a time.
        rule = CACHE.get(self.exit_size, ("rule", *form), partial(self_rule, *form), len(symbols))
        samples = nodes.sample(symbols, rule.n)
        if self.unknowns.reactive[exit_]:
            samples = np.vstack([samples, rule.n + self.unknowns.shift])
        sums = pack(rule.applied(samples))
        return sums[: len(symbols)], sums[-1]

    def assembled(self, nodes: Nodes, symbols: Array | None) -> Array:
        """Packed G for each row of ``symbols``, or else the table whose rows they weight.

        After the nodes, a symbol has 1/κ for each reactive exit: the weight of its mass matrix.
        """
        unknowns = self.unknowns
        places = unknowns.places
        index = packed_index(unknowns.count)
        width = nodes.n.size
        weights = np.eye(width + sum(unknowns.reactive)) if symbols is None else symbols
        packed = np.zeros((len(weights), unknowns.entries))
        node_rows = packed[:width] if symbols is None else packed

        gaps = {
            (j, k): abs(self._apart(j, k)) - self.arcs[j] - self.arcs[k]
            for j, k in combinations(range(len(places)), 2)
        }
        limit = _DISTANT_AMONG_MANY if len(places) >= _MANY_EXITS else _DISTANT
        if distant := [gap for gap in gaps.values() if gap >= limit]:
            bases = [self._basis(j, centre) for j, centre in enumerate(self.centres)]
            rule = distant_rule(bases, places, nodes, min(distant))
            node_rows[:] = pack(_contracted(rule, nodes, symbols))
        for j, k in (pair for pair, gap in gaps.items() if gap < limit):
            rule = pair_rule(self._basis(j), self._basis(k, self._apart(j, k)), nodes, 0.0)
            node_rows[:, index[np.ix_(places[j], places[k])]] = _contracted(rule, nodes, symbols)

        for j, own in enumerate(places):
            entries = pack(index[np.ix_(own, own)])
            node_rows[:, entries], squares = self._own_block(j, nodes, symbols)
            if unknowns.reactive[j]:
                means = unknowns.means(np.array([self.arcs]))[0, own]
                mass = squares + pack(np.outer(means, means)) / 2
                column = width + sum(unknowns.reactive[:j])
                rows = np.flatnonzero(weights[:, column])
                packed[np.ix_(rows, entries)] += np.outer(weights[rows, column], mass)
        return packed

    def matrices(self, nodes: Nodes, rows: int, solves: int) -> Matrices:
        """The way to G for so many rows of symbols."""
        tabled = self._tabled
        # Folding costs as much as one matrix for each node of a panel.
        repays = rows > nodes.order or self.unknowns.count <= ALWAYS_FOLDED
        repays |= len(self.arcs) == 1 and has_quick_table(tabled._basis(0))
        if not repays or nodes.n.size * tabled.unknowns.count**2 > _LARGEST_TABLE:
            return lambda symbols, _: self.assembled(nodes, symbols)
        build = partial(tabled.assembled, nodes, None)
        table = CACHE.get(self.exit_size, (tabled.unknowns, nodes), build, solves)
        return lambda symbols, _: symbols @ table[:, : self.unknowns.entries]

    def matrices_between(self, step: int, nodes: Nodes, solves: int) -> Matrices:
        """The same for every single arc of this form within a `arc_step`, from a few tables."""
        widest = np.pi / 2 / ARC_STEP**step
        tabled = replace(self._tabled, arcs=(widest,))

        def build() -> Array:
            arcs = widest * ARC_STEP ** ((ARC_NODES - 1) / 2)
            tables = [replace(tabled, arcs=(arc,)).assembled(nodes, None) for arc in arcs.tolist()]
            return np.tensordot(_TO_SERIES, tables, 1)

        series = CACHE.get((tabled.exit_size, "step"), (tabled.unknowns, nodes), build, solves)
        table = series.reshape(-1, series.shape[2])[:, : self.unknowns.entries]

        def matrices(symbols: Array, arcs: Array) -> Array:
            place = np.clip(1 + 2 * np.log(arcs / widest) / np.log(ARC_STEP), -1, 1)
            terms = np.cos(np.outer(np.arccos(place), np.arange(ARC_NODES.size)))
            return np.asarray((terms[:, :, None] * symbols[:, None]).reshape(len(arcs), -1) @ table)

        return matrices

    def _angular_table(self, nodes: Nodes, offsets: Array, past_edge: Array) -> Array:
        unknowns = self.unknowns
        table = np.zeros((offsets.shape[1], nodes.n.size + 1, unknowns.count))
        for j, arc in enumerate(self.arcs):
            # Summed in extended precision, so that a small distance past the edge survives.
            exact = np.longdouble(arc) + past_edge[j]
            theta = np.where(np.abs(past_edge[j]) < arc / 2, exact, np.abs(offsets[j]))
            is_flat = unknowns.dimension == 2
            wave = Circular(np.copysign(theta, offsets[j])) if is_flat else Zonal(theta)
            rule = pair_rule(self._basis(j), wave, nodes, unknowns.shift)
            table[:, :-1, unknowns.places[j]] = rule.folded(nodes).transpose(2, 0, 1)
            if any(unknowns.reactive):
                table[:, -1, unknowns.places[j]] = rule.applied(rule.n[None] + unknowns.shift)[0].T
        return table

    def angular_table(self, nodes: Nodes, offsets: Array, past_edge: Array) -> Array:
        """Weights [angle, node, unknown] for Σ_n h(n) b(n) Y_n(θ)/ν, from `ExitArcs.locate`.

        After the nodes comes the sum for h = ν, if an exit is reactive.
        """
        tabled = self._tabled
        key = ("angles", tabled.unknowns, nodes, offsets.tobytes(), past_edge.tobytes())
        build = partial(tabled._angular_table, nodes, offsets, past_edge)
        table = CACHE.get(self.exit_size, key, build)
        return np.ascontiguousarray(table[:, :, : self.unknowns.count])


def _contracted(rule: Rule, nodes: Nodes, symbols: Array | None) -> Array:
    return rule.folded(nodes) if symbols is None else rule.applied(nodes.sample(symbols, rule.n))


def arc_step(arcs: Array) -> Array:
    """Which factor of 4 below π/2 each arc lies in; negative for a wider one."""
    return np.floor(np.log(np.pi / 2 / arcs) / np.log(ARC_STEP)).astype(int)
