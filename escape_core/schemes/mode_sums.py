"""M in factored form: sums over all modes of Bessel functions times a smooth function.

The unknown on an arc of half-width a is expanded in Chebyshev functions, whose Fourier
coefficients are J_m(na). Both sums that the solver needs,

    Σ_n g(n) J_k(na) J_l(na) / n    and    Σ_n h(n) J_k(na) cos(nx) / n,

become weights on a few `Nodes`. The sum fades into an integral (exact, by Poisson's formula,
because a <= π/2), and the integral's oscillating tail is taken by Filon's rule.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import erfc

from escape_core.geometry.domain import Exit
from escape_core.numerics.cache import CACHE
from escape_core.numerics.error_control import Array
from escape_core.numerics.quadrature import Endless, Panels
from escape_core.numerics.special import HANKEL_FROM, bessel_orders, hankel_envelopes
from escape_core.schemes.mode_nodes import Nodes

# The fade must outlast the beat between the summand's frequency and 2π: at least π/2 with
# cos(nx), and π without.
_FADE_AT_POINTS, _FADE_ALONE = 84, 42
_FADE_WIDTHS = 11.7
_PANEL_PHASE = 18.0  # radians that one 32-point panel interpolates to rounding
_SMALLEST_TABLE = 12
_LARGEST_SHARED = 48  # basis size; larger tails would hold too much memory outside the cache
_FOLDED_BYTES = 64 * 2**20
_ENDLESS = 2.0**72  # in na: past every scale that a start point in double precision can set


@dataclass(frozen=True)
class _Head:
    """The start of a sum, where J itself is resolved: whole modes that fade into panels."""

    whole: Array
    panels: Panels
    n: Array  # ascending
    rows: Array
    share: Array
    rank: Array

    def weights(self, whole: Array, panels: Array) -> Array:
        joined: Array = np.concatenate([whole, panels], axis=-1)[..., self.rank]
        return joined * self.share


def _short_until(nodes: Nodes) -> float:
    """Complex p brings singularities closer to the axis, so the panels stay shorter."""
    return nodes.top if nodes.direct > 16 else 0.0


def _longest_panel(start: float, short_until: float) -> float:
    return start if start < short_until else 3 * start


def _turning_point(size: int) -> float:
    """The na past which every order has a smooth envelope."""
    return max(2 * size + 4, HANKEL_FROM)


def _head(exit_: Exit, size: int, nodes: Nodes, fade: int, end: float) -> _Head:
    faded = nodes.direct + fade
    edges = list(np.linspace(nodes.direct, faded, 9 if fade == _FADE_AT_POINTS else 4))
    while edges[-1] < end:
        step = min(_longest_panel(edges[-1], _short_until(nodes)), _PANEL_PHASE / exit_.arc)
        edges.append(min(edges[-1] + step, end))
    whole, panels = np.arange(1.0, faded + 1), Panels(np.array(edges))
    n = np.concatenate([whole, panels.points])
    past_middle = ((n - nodes.direct) / fade - 0.5) * _FADE_WIDTHS
    past_middle[whole.size :] *= -1
    rank = np.argsort(n, kind="stable")
    rows = bessel_orders(2 * size, n[rank] * exit_.arc)[int(exit_.wide) :: 2].T
    return _Head(whole, panels, n[rank], rows, (erfc(past_middle) / (2 * n))[rank], rank)


def _tail_panels(size: int, arc: float, start: float, short_until: float, end: float) -> Panels:
    """Panels that resolve only the envelope of J(n × arc)."""
    edges = [start]
    while edges[-1] < end or len(edges) < 2:
        steepness = min(2 * size / (edges[-1] * arc), 1.0) ** 2
        pace = 2 * arc * steepness / (1 + np.sqrt(1 - steepness))
        edges.append(edges[-1] + min(_longest_panel(edges[-1], short_until), _PANEL_PHASE / pace))
    return Panels(np.array(edges))


def _envelopes(size: int, wide: bool, na: Array) -> Array:
    return hankel_envelopes(2 * size, np.maximum(na, HANKEL_FROM))[int(wide) :: 2].T


def _interleaved(first: Array, second: Array) -> Array:
    """Row by row: an envelope point stands twice, for its real and its imaginary part."""
    return np.stack([first, second], axis=1).reshape(-1, *first.shape[1:])


@dataclass(frozen=True)
class _Factor:
    """Σ_n g(n) J_k J_l / n as Σ_q weights_q g(n_q) rows_qk rows_ql."""

    n: Array
    rows: Array
    weights: Array

    @property
    def nbytes(self) -> int:
        return self.n.nbytes + self.rows.nbytes + self.weights.nbytes


def _tail(size: int, wide: bool, start: float, short_until: float, end: float) -> _Factor:
    """The rest of the sum, in terms of na, in which it is the same for every exit size."""
    panels = _tail_panels(size, 1.0, start, short_until, end)
    last = Endless(panels.edges[-1])
    na = np.concatenate([panels.points, last.points])
    plain = np.concatenate([panels.weights, last.weights]) / 2
    beating = (
        np.append(panels.oscillating_weights(np.array([2.0])), last.oscillating_weights(2)) / 2
    )
    # Turning each envelope by half the Filon weight's phase leaves two real squares.
    turned = _envelopes(size, wide, na) * np.exp(0.5j * np.angle(beating))[:, None]
    weights = _interleaved((plain + np.abs(beating)) / na, (plain - np.abs(beating)) / na)
    return _Factor(np.repeat(na, 2), _interleaved(turned.real, turned.imag), weights)


_shared_tail = lru_cache(maxsize=32)(_tail)


def _round_up(value: float) -> float:
    return 2.0 ** math.ceil(math.log2(value)) if value else 0.0


def _factor(exit_: Exit, size: int, nodes: Nodes) -> _Factor:
    arc = exit_.arc
    # The tail's bounds are rounded, so that exits of different sizes share it.
    start = max(_turning_point(size), 32.0 * math.ceil((nodes.direct + _FADE_ALONE) * arc / 32))
    end = _round_up(max(512, 4 * size**2, nodes.top * arc))  # all is smooth in 1/n from here
    make_tail = _shared_tail if size <= _LARGEST_SHARED else _tail
    tail = make_tail(size, exit_.wide, start, _round_up(_short_until(nodes) * arc), end)
    head = _head(exit_, size, nodes, _FADE_ALONE, start / arc)
    return _Factor(
        np.concatenate([head.n, tail.n / arc]),
        np.concatenate([head.rows, tail.rows]),
        np.concatenate([head.weights(np.ones(head.whole.size), head.panels.weights), tail.weights]),
    )


def _fold(factor: _Factor, nodes: Nodes, size: int) -> Array:
    folded = np.zeros((nodes.n.size, size, size))
    for points, columns, matrix in nodes.blocks(factor.n):
        rows = np.ascontiguousarray(factor.rows[points, :size])
        weighted = rows * factor.weights[points, None]
        if matrix is None:
            folded[columns] = weighted[:, :, None] * rows[:, None, :]
        else:
            spread = np.ascontiguousarray(matrix.T)[:, None] * np.ascontiguousarray(weighted.T)
            folded[columns] = (spread.reshape(-1, len(rows)) @ rows).reshape(-1, size, size)
    return folded.reshape(nodes.n.size, -1)


def galerkin_matrices(exit_: Exit, size: int, nodes: Nodes, symbol: Array) -> Array:
    """Σ_n g(n) J_k(na) J_l(na) / n for each row g of ``symbol``, given at the nodes."""
    if np.iscomplexobj(symbol):
        parts = galerkin_matrices(exit_, size, nodes, np.concatenate([symbol.real, symbol.imag]))
        matrices = np.empty((len(symbol), size, size), complex)
        matrices.real, matrices.imag = np.split(parts, 2)
        return matrices
    built = max(size, _SMALLEST_TABLE)

    def factor(solves: int) -> _Factor:
        # At p = 0 the samples do not depend on the top, so similar nodes share them.
        alike = nodes if nodes.direct > 16 else replace(nodes, top=max(nodes.top, 2.0**14))
        return CACHE.get(exit_.size, (built, alike), lambda: _factor(exit_, built, alike), solves)

    # Folding costs as much as one matrix for each node of a panel. Small ones get reused.
    repays = len(symbol) > nodes.order or size <= (48 if nodes.direct > 16 else _SMALLEST_TABLE)
    if repays and 8 * nodes.n.size * size**2 <= _FOLDED_BYTES:
        folded = CACHE.get(
            exit_.size, ("folded", size, nodes), lambda: _fold(factor(1), nodes, size), len(symbol)
        )
        product: Array = symbol @ folded
        return product.reshape(-1, size, size)
    table = factor(len(symbol))
    sampled = np.empty((len(symbol), table.n.size))
    for points, columns, matrix in nodes.blocks(table.n):
        sampled[:, points] = symbol[:, columns] if matrix is None else symbol[:, columns] @ matrix.T
    rows = table.rows[:, :size]
    return np.stack([(rows.T * weights) @ rows for weights in sampled * table.weights])


def angular_weights(
    exit_: Exit, size: int, nodes: Nodes, angles: Array, past_edge: Array, *, endless: bool
) -> Array:
    """Weights [angle, node, k] for Σ_n h(n) J_k(na) cos(nx) / n.

    ``past_edge`` is x - a, passed apart so that it keeps its digits. Unless ``endless``,
    h is taken to vanish past the nodes' top.
    """

    def build() -> Array:
        arc = exit_.arc
        end = _ENDLESS / arc if endless else nodes.top
        head = _head(exit_, size, nodes, _FADE_AT_POINTS, min(_turning_point(size) / arc, end))
        near = head.weights(
            np.cos(np.outer(angles, head.whole)), head.panels.oscillating_weights(angles).real
        )
        panels = _tail_panels(size, arc, head.panels.edges[-1], _short_until(nodes), end)
        both = panels.oscillating_weights(np.concatenate([angles + arc, -past_edge]))
        far = ((both[: angles.size] + both[angles.size :]) / (2 * panels.points)).T
        envelopes = _envelopes(size, exit_.wide, panels.points * arc)
        n = np.concatenate([head.n, np.repeat(panels.points, 2)])
        weights = np.concatenate([near, _interleaved(far.real, -far.imag).T], axis=1)
        rows = np.concatenate([head.rows, _interleaved(envelopes.real, envelopes.imag)])
        folded = np.zeros((angles.size, nodes.n.size, size))
        for points, columns, matrix in nodes.blocks(n):
            if matrix is None:
                folded[:, columns] = weights[:, points, None] * rows[points]
            else:
                spread = (weights[:, None, points] * matrix.T).reshape(-1, len(matrix))
                folded[:, columns] = (spread @ rows[points]).reshape(angles.size, -1, size)
        return folded

    key = ("angles", size, nodes, endless, angles.tobytes(), past_edge.tobytes())
    return CACHE.get(exit_.size, key, build)
