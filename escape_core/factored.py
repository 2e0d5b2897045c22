"""M in factored form: sums over all modes of Bessel functions times a smooth function.

The unknown on an arc of half-width a is expanded in Chebyshev functions, whose Fourier
coefficients are J_m(na). Both sums that the solver needs,

    Σ_n g(n) J_k(na) J_l(na) / n    and    Σ_n h(n) J_k(na) cos(nx) / n,

become weights on a few `Nodes`. The sum fades into an integral (exact, by Poisson's formula,
because a <= π/2), and the integral's oscillating tail is taken by Filon's rule.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erfc

from escape_core.cache import CACHE
from escape_core.domain import Exit
from escape_core.estimate import Array
from escape_core.nodes import Nodes
from escape_core.quadrature import Panels
from escape_core.special import HANKEL_FROM, bessel_orders, hankel_envelopes

# The fade must outlast the beat between the summand's frequency and 2π: at least π/2 with
# cos(nx), and π without.
_FADE_AT_POINTS, _FADE_ALONE = 84, 42
_FADE_WIDTHS = 11.7
_PANEL_PHASE = 18.0  # radians that one 32-point panel interpolates to rounding
_SMALLEST_TABLE = 12
_FOLDED_BYTES = 64 * 2**20
_ENDLESS = 2.0**72  # in na: past every scale that a start point in double precision can set


@dataclass(frozen=True)
class _Grid:
    """Where the sums are sampled: whole modes, then two ranges of panels."""

    arc: float
    nodes: Nodes
    waves: Panels  # here J itself is resolved
    envelopes: Panels  # here only its envelope is
    n: Array  # ascending; an envelope point stands twice, for its real and imaginary part
    share: Array
    rank: Array
    bessel: Array
    hankel: Array

    def rows(self, hankel: Array) -> Array:
        parts = np.stack([hankel.real, hankel.imag], axis=1).reshape(-1, hankel.shape[1])
        rows: Array = np.concatenate([self.bessel, parts])[self.rank]
        return rows

    def weights(self, waves: Array, real: Array, imaginary: Array, whole: Array) -> Array:
        parts = np.stack([real, imaginary], axis=-1).reshape(*real.shape[:-1], -1)
        joined: Array = np.concatenate([whole, waves, parts], axis=-1)[..., self.rank]
        return joined * self.share


def _grid(exit_: Exit, size: int, nodes: Nodes, end: float, fade: int) -> _Grid:
    arc, highest = exit_.arc, 2 * size
    faded = nodes.direct + fade
    # Complex p brings singularities closer to the axis, so the panels stay shorter.
    short_until = nodes.top if nodes.direct > 16 else 0.0

    def longest(n: float) -> float:
        return n if n < short_until else 3 * n

    edges = list(np.linspace(nodes.direct, faded, 9 if fade == _FADE_AT_POINTS else 4))
    turn = max(highest + 4, HANKEL_FROM) / arc
    while edges[-1] < min(turn, end):
        edges.append(edges[-1] + min(longest(edges[-1]), _PANEL_PHASE / arc))
    waves = Panels(np.array(edges))
    edges = edges[-1:]
    while edges[-1] < end or len(edges) < 2:
        steepness = min(highest / (edges[-1] * arc), 1.0) ** 2
        pace = 2 * arc * steepness / (1 + np.sqrt(1 - steepness))
        edges.append(edges[-1] + min(longest(edges[-1]), _PANEL_PHASE / pace))
    envelopes = Panels(np.array(edges))

    whole = np.arange(1.0, faded + 1)
    near = np.concatenate([whole, waves.points])
    n = np.concatenate([near, np.repeat(envelopes.points, 2)])
    past_middle = ((n - nodes.direct) / fade - 0.5) * _FADE_WIDTHS
    past_middle[whole.size :] *= -1
    rank = np.argsort(n, kind="stable")
    orders = slice(int(exit_.wide), None, 2)
    return _Grid(
        arc,
        nodes,
        waves,
        envelopes,
        n[rank],
        (erfc(past_middle) / (2 * n))[rank],
        rank,
        bessel_orders(highest, near * arc)[orders].T,
        hankel_envelopes(highest, np.maximum(envelopes.points * arc, HANKEL_FROM))[orders].T,
    )


@dataclass(frozen=True)
class _Factor:
    """Σ_n g(n) J_k J_l / n as Σ_q weights_q g(n_q) rows_qk rows_ql."""

    n: Array
    rows: Array
    weights: Array

    @property
    def nbytes(self) -> int:
        return self.n.nbytes + self.rows.nbytes + self.weights.nbytes


def _factor(exit_: Exit, size: int, nodes: Nodes) -> _Factor:
    end = max(2.0**24, 2.0**12 * size**2, 2.0**10 * nodes.top * exit_.arc) / exit_.arc
    grid = _grid(exit_, size, nodes, end, _FADE_ALONE)
    plain = grid.envelopes.weights / 2
    beating = grid.envelopes.oscillating_weights(np.array([2 * grid.arc]))[0] / 2
    # Turning each envelope by half the Filon weight's phase leaves two real squares.
    rows = grid.rows(grid.hankel * np.exp(0.5j * np.angle(beating))[:, None])
    whole = np.ones(nodes.direct + _FADE_ALONE)
    weights = grid.weights(
        grid.waves.weights, plain + np.abs(beating), plain - np.abs(beating), whole
    )
    # Past the last panel J_k J_l averages to ±1/(π na): one midpoint in 1/n closes the sum.
    end = grid.envelopes.edges[-1]
    return _Factor(
        np.append(grid.n, 2 * end),
        np.vstack([rows, (-1.0) ** np.arange(size)]),
        np.append(weights, 1 / (np.pi * end * grid.arc)),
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
        grid = _grid(
            exit_, size, nodes, _ENDLESS / exit_.arc if endless else nodes.top, _FADE_AT_POINTS
        )
        both = grid.envelopes.oscillating_weights(np.concatenate([angles + grid.arc, -past_edge]))
        far = (both[: angles.size] + both[angles.size :]) / 2
        whole = np.cos(np.outer(angles, np.arange(1.0, nodes.direct + _FADE_AT_POINTS + 1)))
        near = grid.waves.oscillating_weights(angles).real
        weights = grid.weights(near, far.real, -far.imag, whole)
        rows = grid.rows(grid.hankel)
        folded = np.zeros((angles.size, nodes.n.size, size))
        for points, columns, matrix in nodes.blocks(grid.n):
            if matrix is None:
                folded[:, columns] = weights[:, points, None] * rows[points]
            else:
                spread = (weights[:, None, points] * matrix.T).reshape(-1, len(matrix))
                folded[:, columns] = (spread @ rows[points]).reshape(angles.size, -1, size)
        return folded

    key = ("angles", size, nodes, endless, angles.tobytes(), past_edge.tobytes())
    return CACHE.get(exit_.size, key, build)
