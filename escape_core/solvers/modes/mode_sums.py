"""Sums over all modes of two `Wave`s times a smooth function, as quadrature rules.

    Σ_n g(n) left_k(ν) right_l(ν) / ν

The sum fades into an integral, which Poisson's formula makes exact as long as the summand's
frequencies keep clear of 2π. The integral's oscillating part is taken by Filon's rule. Since g is
known at a few `Nodes`, a rule folds into one small matrix for each of them.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import erfc

from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import Endless, Panels
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.waves import SLOW, ArcBasis, Wave

# A fade is erfc over 11.7 of its widths w, which leaves 1e-16 at both ends. It passes a wave of
# frequency ω by exp(-(ωw/2)²), so it needs a length of 132/ω. The frequency that must not pass
# is 2π less the summand's: π for an arc with itself, and π/2 otherwise.
_FADE_WIDTHS = 11.7
_FADE_PHASE = 132.0
_FADE_ALONE = 42
_FADE_IN_PAIRS = 84
_FADE_PACE = 63.0  # the frequency that panels must allow for a fade, times its length
_PANEL_PHASE = 18.0  # radians that one 32-point panel interpolates to rounding
_LARGEST_SHARED = 48  # basis size; larger tails would hold too much memory outside the cache
_ENDLESS = 2.0**72  # in νa: past every scale that a start point in double precision can set


@dataclass(frozen=True)
class Rule:
    """The sum as Σ_q g(n_q) left_qk right_ql. Odd k take ``odd_right``, if there is one."""

    n: Array  # ascending
    left: Array
    right: Array
    odd_right: Array | None = None

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in vars(self).values() if each is not None)

    def _by_parity(self, count: int) -> tuple[Array, list[tuple[Array, Array, Array]]]:
        total = np.zeros((count, self.left.shape[1], self.right.shape[1]))
        if self.odd_right is None:
            return total, [(total, self.left, self.right)]
        rights = (self.right, self.odd_right)
        return total, [(total[:, k::2], self.left[:, k::2], rights[k]) for k in (0, 1)]

    def folded(self, nodes: Nodes) -> Array:
        """The weight of g at each node, as [node, k, l]."""
        total, parts = self._by_parity(nodes.n.size)
        for points, columns, matrix in nodes.blocks(self.n):
            for target, left, right in parts:
                rows = _trimmed(left[points])
                loads = _trimmed(right[points])
                spread = matrix[:, None] * np.ascontiguousarray(loads.T)
                product = (spread.reshape(-1, len(rows)) @ rows).reshape(
                    len(matrix), -1, rows.shape[1]
                )
                target[columns, : rows.shape[1], : loads.shape[1]] = product.transpose(0, 2, 1)
        return total

    def applied(self, samples: Array) -> Array:
        """The sum for each row of g at the rule's own points, as [row, k, l]."""
        total, parts = self._by_parity(len(samples))
        for target, left, right in parts:
            for row, g in zip(target, samples, strict=True):
                row[:] = left.T @ (g[:, None] * right)
        return total


def _trimmed(rows: Array) -> Array:
    """Without the high orders that have not yet risen from zero at these points."""
    if rows.shape[1] <= 12 or abs(rows[-1, -1]) > 1e-8 * abs(rows[-1, 0]):
        return rows
    sizes = np.abs(rows).max(axis=0)
    return rows[:, : np.flatnonzero(~(sizes < 1e-20 * sizes.max()))[-1] + 1]


def _fade(n: Array, start: float, length: float) -> Array:
    """From 1 at ``start`` to 0."""
    return np.asarray(erfc(((n - start) / length - 0.5) * _FADE_WIDTHS) / 2)


def _longest_panel(start: float, short_until: float) -> float:
    return start if start < short_until else 3 * start


def _interleaved(first: Array, second: Array) -> Array:
    """Row by row: an envelope point stands twice, for its real and its imaginary part."""
    return np.stack([first, second], axis=1).reshape(-1, *first.shape[1:])


def _tail(
    basis: ArcBasis, start: float, short_until: float, end: float
) -> tuple[Array, Array, Array]:
    """Points, rows and weights past the turning point, in x = νa, and so the same for every arc."""
    edges = [start]
    while edges[-1] < end or len(edges) < 2:
        step = _PANEL_PHASE / (2 * basis.pace(edges[-1] / basis.arc) / basis.arc)
        edges.append(edges[-1] + min(_longest_panel(edges[-1], short_until), step))
    panels = Panels(np.array(edges))
    last = Endless(edges[-1])
    x = np.concatenate([panels.points, last.points])
    plain = np.concatenate([panels.weights, last.weights]) / 2
    beating = (
        np.append(panels.oscillating_weights(np.array([[2.0]])), last.oscillating_weights(2)) / 2
    )
    # Turning each envelope by half the Filon weight's phase leaves two real squares.
    turned = basis.envelopes(x) * np.exp(0.5j * np.angle(beating))[:, None]
    weights = _interleaved((plain + np.abs(beating)) / x, (plain - np.abs(beating)) / x)
    return np.repeat(x, 2), _interleaved(turned.real, turned.imag), weights


_shared_tail = lru_cache(maxsize=48)(_tail)


def _round_up(value: float) -> float:
    return 2.0 ** math.ceil(math.log2(value)) if value else 0.0


def self_rule(basis: ArcBasis, nodes: Nodes, shift: float) -> Rule:
    """For a basis with itself, where ν = n + ``shift``."""
    arc = basis.arc
    faded = nodes.direct + _FADE_ALONE
    if arc > np.pi / 2:
        return pair_rule(basis, basis, nodes, shift)
    # The tail's bounds are rounded, so that arcs of different sizes share it.
    unit = replace(basis, arc=SLOW)
    start = max(unit.turning_x, 32.0 * math.ceil((faded + shift) * arc / 32))
    end = _round_up(max(512, basis.highest**2, nodes.top * arc))  # all is smooth in 1/x from here
    make_tail = _shared_tail if basis.size <= _LARGEST_SHARED else _tail
    x, tail_rows, tail_weights = make_tail(unit, start, _round_up(nodes.short_until * arc), end)
    edges = [nodes.direct + _FADE_ALONE * third / 3 for third in range(4)]
    while edges[-1] < (last := start / arc - shift):
        step = min(_longest_panel(edges[-1], nodes.short_until), _PANEL_PHASE / arc)
        edges.append(min(edges[-1] + step, last))
    whole = np.arange(1.0, faded + 1)
    panels = Panels(np.array(edges))
    n = np.concatenate([whole, panels.points])
    fade = _fade(n, nodes.direct, _FADE_ALONE)
    weights = np.append(fade[: whole.size], (1 - fade[whole.size :]) * panels.weights) / (n + shift)
    rank = np.argsort(n, kind="stable")
    left = np.concatenate([basis.resolved((n[rank] + shift) * arc), tail_rows])
    right = left * np.append(weights[rank], tail_weights)[:, None]
    n = np.append(n[rank], x / arc - shift)
    if basis.stride == 2:
        return Rule(n, left, right)
    odd = np.arange(basis.size) % 2
    return Rule(n, left, right * (1 - odd), right * odd)


def _pair_panels(
    left: Wave, right: Wave, start: float, slowest: float, short_until: float
) -> tuple[Panels, float]:
    """From ν = ``start`` to where a second fade, of the integral itself, may begin and has ended.

    That is once even the ``slowest`` beat of the two waves is fast enough for it, and at
    least three times as fast as their amplitudes.
    """
    edges = [start]
    closing = np.inf
    end = _ENDLESS / float(left.arcs[0])
    while (nu := edges[-1]) < min(2 * closing, end):
        pace = left.pace(nu) + right.pace(nu)
        if nu < start + _FADE_IN_PAIRS:
            pace += _FADE_PACE / _FADE_IN_PAIRS
        elif closing == np.inf and nu * slowest >= 1.5 * _FADE_PHASE and 3 * pace <= slowest:
            closing = nu
        step = _PANEL_PHASE / (pace + _FADE_PACE / closing + 1e-300)
        edges.append(nu + min(step, _longest_panel(nu, short_until)))
    return Panels(np.array(edges)), closing


def pair_rule(left: ArcBasis, right: Wave, nodes: Nodes, shift: float) -> Rule:
    """For the real part of the sum, with ``left`` centred on 0."""
    # Waves too fast to be sampled are summed mode by mode until they are envelopes.
    fast = [wave.arcs > SLOW for wave in (left, right)]
    turned = [
        np.max(w.turning, where=own, initial=0) for w, own in zip((left, right), fast, strict=True)
    ]
    first = math.ceil(max(nodes.direct, *turned))
    # Axes: the sign of the left carrier, that of the right, the function, the panel.
    signs = np.array([1, -1])
    own = signs[:, None, None, None] * left.arcs[:, None]
    other = signs[: 1 + right.arcs.any(), None, None] * right.arcs[:, None]
    centres = right.centres[:, None]
    circle = np.longdouble(2 * np.pi)
    laps = np.round((centres + own * fast[0][:, None] + other * fast[1][:, None]) / circle)
    centres = centres - laps * circle
    slowest = float(np.abs(centres + own + other).min())
    panels, closing = _pair_panels(left, right, first + shift, slowest, nodes.short_until)

    past = [panels.edges[:-1] >= wave.turning[:, None] for wave in (left, right)]
    frequencies = (centres + own * past[0] + other * past[1]).astype(float)
    weights = panels.oscillating_weights(frequencies.reshape(-1, frequencies.shape[-1]))
    weights = weights.reshape(*frequencies.shape[:-1], -1) * (-1.0) ** (
        2 * shift * laps.astype(float)
    )
    nu = panels.points
    (enveloped, others) = (np.repeat(each, panels.order, axis=1) for each in past)
    share = (1 - _fade(nu, first + shift, _FADE_IN_PAIRS)) / nu
    if closing < np.inf:
        share *= _fade(nu, closing, closing)
    amplitudes = right.amplitudes(nu, others.T).T * (share / weights.shape[1] / 2)
    up, down = weights[:, 0] * amplitudes
    if weights.shape[1] == 2:
        up = up + weights[0, 1] * amplitudes.conj()
        down = down + weights[1, 1] * amplitudes.conj()
    rows = left.amplitudes(nu, enveloped[0])
    late = enveloped[0]

    whole = np.arange(1.0, first + _FADE_IN_PAIRS + 1) + shift
    summed = right.values(whole) * (_fade(whole, first + shift, _FADE_IN_PAIRS) / whole)[:, None]
    n = np.concatenate([whole, nu, nu[late]]) - shift
    rank = np.argsort(n, kind="stable")
    lefts = np.concatenate([left.resolved(whole * left.arc), rows.real, rows[late].imag])[rank]
    loads = np.concatenate([summed, (up + down).T, 1j * (up - down).T[late]])[rank] * right.parities
    odd = np.ascontiguousarray(loads.imag) if left.stride == 1 else None
    return Rule(n[rank], lefts, np.ascontiguousarray(loads.real), odd)


def distant_rule(bases: list[ArcBasis], nodes: Nodes, gap: float) -> Rule:
    """For all pairs of exits on a circle at once, but right only where they are ``gap`` apart.

    Such sums have no slow beat, so they can simply be faded out. The order is (function, exit).
    """
    length = math.ceil(_FADE_PHASE / gap)
    first = nodes.direct + min(math.ceil(nodes.short_until), length)
    n = np.arange(1.0, first + length + 1)
    waves = np.stack([basis.values(n) * basis.parities for basis in bases], axis=2).reshape(
        n.size, -1
    )
    rows = _interleaved(waves.real, waves.imag)
    return Rule(np.repeat(n, 2), rows, rows * np.repeat(_fade(n, first, length) / n, 2)[:, None])
