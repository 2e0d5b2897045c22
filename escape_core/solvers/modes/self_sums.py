"""The `Rule` for an arc with itself: a faded sum, an integral, and a tail of envelopes."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import Endless, Panels
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.mode_sums import (
    PANEL_PHASE,
    Rule,
    fade,
    interleaved,
    longest_panel,
)
from escape_core.solvers.modes.pair_sums import pair_rule
from escape_core.solvers.modes.waves import SLOW, ArcBasis

_FADE_ALONE = 42  # modes
_LARGEST_SHARED = 48  # basis size; larger tails would hold too much memory outside the cache


def _tail(
    basis: ArcBasis, start: float, short_until: float, end: float
) -> tuple[Array, Array, Array]:
    """Points, rows and weights past the turning point, in x = νa, and so the same for every arc."""
    edges = [start]
    while edges[-1] < end or len(edges) < 2:
        step = PANEL_PHASE / (2 * basis.pace(edges[-1] / basis.arc) / basis.arc)
        edges.append(edges[-1] + min(longest_panel(edges[-1], short_until), step))
    panels = Panels(np.array(edges))
    last = Endless(edges[-1])
    x = np.concatenate([panels.points, last.points])
    plain = np.concatenate([panels.weights, last.weights]) / 2
    beating = (
        np.append(panels.oscillating_weights(np.array([[2.0]])), last.oscillating_weights(2)) / 2
    )
    # Turning each envelope by half the Filon weight's phase leaves two real squares.
    turned = basis.envelopes(x) * np.exp(0.5j * np.angle(beating))[:, None]
    weights = interleaved((plain + np.abs(beating)) / x, (plain - np.abs(beating)) / x)
    return np.repeat(x, 2), interleaved(turned.real, turned.imag), weights


_shared_tail = lru_cache(maxsize=48)(_tail)


def _round_up(value: float) -> float:
    return 2.0 ** math.ceil(math.log2(value)) if value else 0.0


def _head(basis: ArcBasis, nodes: Nodes, shift: float, last: float) -> tuple[Array, Array]:
    """Ascending mode numbers up to ``last``, and their weights, as the sum fades to an integral."""
    edges = [nodes.direct + _FADE_ALONE * third / 3 for third in range(4)]
    while edges[-1] < last:
        step = min(longest_panel(edges[-1], nodes.short_until), PANEL_PHASE / basis.arc)
        edges.append(min(edges[-1] + step, last))
    panels = Panels(np.array(edges))
    whole = np.arange(1.0, nodes.direct + _FADE_ALONE + 1)
    of_sum = fade(whole, nodes.direct, _FADE_ALONE)
    of_integral = (1 - fade(panels.points, nodes.direct, _FADE_ALONE)) * panels.weights
    n = np.concatenate([whole, panels.points])
    weights = np.concatenate([of_sum, of_integral]) / (n + shift)
    ascending = np.argsort(n, kind="stable")
    return n[ascending], weights[ascending]


def self_rule(basis: ArcBasis, nodes: Nodes, shift: float) -> Rule:
    """For a basis with itself, where ν = n + ``shift``."""
    arc = basis.arc
    if arc > np.pi / 2:
        return pair_rule(basis, basis, nodes, shift)
    # The tail's bounds in x = νa are rounded, so that arcs of different sizes share it.
    unit = replace(basis, arc=SLOW)
    faded = nodes.direct + _FADE_ALONE
    start = max(unit.turning_x, 32.0 * math.ceil((faded + shift) * arc / 32))
    end = _round_up(max(512, basis.highest**2, nodes.top * arc))  # all is smooth in 1/x from here
    make_tail = _shared_tail if basis.size <= _LARGEST_SHARED else _tail
    tail_x, tail_rows, tail_weights = make_tail(
        unit, start, _round_up(nodes.short_until * arc), end
    )
    head_n, head_weights = _head(basis, nodes, shift, start / arc - shift)

    n = np.append(head_n, tail_x / arc - shift)
    left = np.concatenate([basis.resolved((head_n + shift) * arc), tail_rows])
    right = left * np.append(head_weights, tail_weights)[:, None]
    if basis.stride == 2:
        return Rule(n, left, right)
    is_odd = np.arange(basis.size) % 2 == 1  # even and odd functions do not mix
    return Rule(n, left, np.where(is_odd, 0, right), np.where(is_odd, right, 0))
