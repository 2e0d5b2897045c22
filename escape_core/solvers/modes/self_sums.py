"""The sum for an arc with itself: a head of modes that fades into an integral, and its tail.

In x = νa the tail is the same for arcs of any size. A small basis has it folded once, onto
octaves in x, so that each arc has only its head to add up.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE
from escape_core.numerics.nested_solve import lower_triangle, pack
from escape_core.numerics.quadrature import Endless, Panels
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.mode_sums import FADE_PHASE, PANEL_PHASE, Rule, fade, interleaved
from escape_core.solvers.modes.pair_sums import pair_rule
from escape_core.solvers.modes.waves import SLOW, ArcBasis

_WIDEST = 3.0  # arc; a wider one all but touches its own image, and would take too long to fade
_GAUSS_PHASE = 60.0  # radians that one 32-point panel integrates to rounding
_LARGEST_FOLDED = 64  # functions; the folded tail of more would hold too much memory


def _round_up(value: float, base: int = 2) -> float:
    return float(base) ** math.ceil(math.log2(value) / math.log2(base))


def _tail_edges(basis: ArcBasis, start: float, octaves_until: float) -> Array:
    """Of panels in x. Every power of 2 from ``start`` to ``octaves_until`` is among them."""
    edges = [start]
    end = max(512, basis.smooth_from, octaves_until, 2 * start)
    while (x := edges[-1]) < end:
        is_envelope = x >= basis.turning_x
        step = PANEL_PHASE * basis.arc / basis.pace(x / basis.arc) if is_envelope else _GAUSS_PHASE
        limit = 2.0 ** math.floor(math.log2(x) + 1) if x < octaves_until else 4 * x
        edges.append(min(x + step / 2, limit))
    return np.array(edges)


def _tail(basis: ArcBasis, start: float, octaves_until: float) -> tuple[Array, Array, Array]:
    """Points x from ``start`` on, their rows and their weights."""
    basis = replace(basis, arc=SLOW)
    edges = _tail_edges(basis, start, octaves_until)
    turn = int(np.searchsorted(edges, basis.turning_x))
    near = Panels(edges[: turn + 1])
    far = Panels(edges[turn:])
    last = Endless(edges[-1])
    x = np.concatenate([far.points, last.points])
    plain = np.concatenate([far.weights, last.weights]) / 2
    beating = np.append(far.oscillating_weights(np.array([[2.0]])), last.oscillating_weights(2)) / 2
    # Turning each envelope by half the Filon weight's phase leaves two real squares.
    turned = basis.envelopes(x) * np.exp(0.5j * np.angle(beating))[:, None]
    weights = interleaved(plain + np.abs(beating), plain - np.abs(beating))
    points = np.append(near.points, np.repeat(x, 2))
    rows = np.vstack([basis.resolved(near.points), interleaved(turned.real, turned.imag)])
    return points, rows, np.append(near.weights, weights) / points


def _head(basis: ArcBasis, nodes: Nodes, shift: float) -> tuple[Array, Array, Array, float]:
    """Ascending mode numbers, their rows and their weights; and the x where the tail begins."""
    arc = basis.arc
    length = math.ceil(FADE_PHASE / (2 * np.pi - 2 * arc))
    faded = nodes.direct + length
    end = _round_up((faded + shift) * arc)
    edges = [float(nodes.direct)]
    for last, fading in ((faded, FADE_PHASE), (end / arc - shift, 0)):
        first = edges[-1]
        count = math.ceil((fading + 2 * arc * (last - first)) / _GAUSS_PHASE)
        edges += [first + (last - first) * (i + 1) / count for i in range(count)]
    panels = Panels(np.array(edges))
    n = np.append(np.arange(1.0, faded + 1), panels.points)
    weights = fade(n, nodes.direct, length)
    weights[faded:] = (1 - weights[faded:]) * panels.weights
    ascending = np.argsort(n, kind="stable")
    nu = n[ascending] + shift
    return n[ascending], basis.resolved(nu * arc), weights[ascending] / nu, end


def _rule(basis: ArcBasis, n: Array, rows: Array, weights: Array) -> Rule:
    loads = rows * weights[:, None]
    if basis.stride == 2:
        return Rule(n, rows, loads)
    is_odd = np.arange(basis.count) % 2 == 1  # even and odd functions do not mix
    return Rule(n, rows, np.where(is_odd, 0, loads), np.where(is_odd, loads, 0))


def self_rule(basis: ArcBasis, nodes: Nodes, shift: float) -> Rule:
    """For a basis with itself, where ν = n + ``shift``."""
    if basis.arc > _WIDEST:
        return pair_rule(basis, basis, nodes, shift)
    head_n, head_rows, head_weights, start = _head(basis, nodes, shift)
    tail_x, tail_rows, tail_weights = _tail(basis, start, nodes.top * basis.arc)
    n = np.append(head_n, tail_x / basis.arc - shift)
    return _rule(basis, n, np.vstack([head_rows, tail_rows]), np.append(head_weights, tail_weights))


@dataclass(frozen=True)
class _FoldedTail:
    x: Array  # the nodes
    sums: Array  # their packed weights
    squares: Array  # the packed sum for g = x, from each octave on

    @property
    def nbytes(self) -> int:
        return self.sums.nbytes + self.squares.nbytes

    @classmethod
    def of(cls, basis: ArcBasis, first: float, top: float, order: int) -> "_FoldedTail":
        x, rows, weights = _tail(basis, first, top)
        nodes = Nodes(1, top / first, order)
        rule = _rule(basis, x / first, rows, weights)
        sums = pack(rule.folded(nodes))[1:]
        node_x = first * nodes.n[1:]
        squares = (node_x.reshape(-1, 1, order) @ sums.reshape(-1, order, sums.shape[1]))[:, 0]
        squares[-1] = pack(rule.applied((x * (x > top))[None]))[0]  # no polynomial in 1/x
        return cls(node_x, sums, np.triu(np.ones((len(squares),) * 2)) @ squares)


def has_quick_table(basis: ArcBasis) -> bool:
    return basis.count <= _LARGEST_FOLDED and basis.arc <= _WIDEST


def self_table(basis: ArcBasis, nodes: Nodes, shift: float) -> Array:
    """The packed weight of g at each node, and then the sum for g = ν."""
    if not has_quick_table(basis):
        rule = self_rule(basis, nodes, shift)
        return pack(np.vstack([rule.folded(nodes), rule.applied(rule.n[None] + shift)]))
    n, rows, weights, start = _head(basis, nodes, shift)
    left, right = lower_triangle(basis.count)
    head = (rows * weights[:, None])[:, left] * rows[:, right]
    if basis.stride == 1:
        head *= (left + right + 1) % 2

    # The bounds are rounded so coarsely that most arcs share them.
    first = min(_round_up(16 * start, 256) / 2048, 1 / 8)
    top = max(_round_up(nodes.top * _round_up(basis.arc / 4, 256), 4) * 4, 1024.0, 2 * start)
    form = (replace(basis, arc=SLOW), first, top, nodes.order)
    tail = CACHE.part(form, partial(_FoldedTail.of, *form))
    octave = round(math.log2(start / first))
    later = slice(octave * nodes.order, None)

    table = np.zeros((nodes.n.size + 1, left.size))
    nodes.gather(n, head, table)
    nodes.gather(tail.x[later] / basis.arc - shift, tail.sums[later], table)
    table[-1] = (n + shift) @ head + tail.squares[octave] / basis.arc
    return table
