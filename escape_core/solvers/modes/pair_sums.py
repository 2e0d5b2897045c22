"""The `Rule`s for an arc with another arc, or with the angles of starts."""

import math
from dataclasses import dataclass

import numpy as np

from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import Panels
from escape_core.solvers.modes.mode_nodes import Nodes
from escape_core.solvers.modes.mode_sums import (
    FADE_PACE,
    FADE_PHASE,
    PANEL_PHASE,
    Rule,
    fade,
    interleaved,
    longest_panel,
)
from escape_core.solvers.modes.waves import SLOW, ArcBasis, Wave

_FADE_IN_PAIRS = 84  # modes
_ENDLESS = 2.0**72  # in νa: past every scale that a start point in double precision can set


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
            pace += FADE_PACE / _FADE_IN_PAIRS
        elif closing == np.inf and nu * slowest >= 1.5 * FADE_PHASE and 3 * pace <= slowest:
            closing = nu
        step = PANEL_PHASE / (pace + FADE_PACE / closing + 1e-300)
        edges.append(nu + min(step, longest_panel(nu, short_until)))
    return Panels(np.array(edges)), closing


@dataclass(frozen=True)
class _Beats:
    """Past its turning point, a wave is an envelope on the carriers exp(±iνa).

    The arrays broadcast to [left carrier, right carrier, right function, panel].
    """

    left: Array
    right: Array
    centres: Array  # less the whole laps that the modes' spacing cannot tell from none
    laps: Array

    @classmethod
    def of(cls, left: Wave, right: Wave) -> "_Beats":
        signs = np.array([1, -1])
        right_signs = signs if right.arcs.any() else signs[:1]
        left_carriers = signs[:, None, None, None] * left.arcs[:, None]
        right_carriers = right_signs[:, None, None] * right.arcs[:, None]
        centres = right.centres[:, None]
        fast_left = np.where(left.arcs[:, None] > SLOW, left_carriers, 0)
        fast_right = np.where(right.arcs[:, None] > SLOW, right_carriers, 0)
        circle = np.longdouble(2 * np.pi)
        laps = np.round((centres + fast_left + fast_right) / circle)
        return cls(left_carriers, right_carriers, centres - laps * circle, laps)

    @property
    def slowest(self) -> float:
        return float(np.abs(self.centres + self.left + self.right).min())

    def weights(self, panels: Panels, left_past: Array, right_past: Array, shift: float) -> Array:
        """Filon's, with points in place of panels. The masks say where each wave has turned."""
        frequencies = self.centres + np.where(left_past, self.left, 0)
        frequencies = (frequencies + np.where(right_past, self.right, 0)).astype(float)
        weights = panels.oscillating_weights(frequencies.reshape(-1, frequencies.shape[-1]))
        lap_signs = (-1.0) ** (2 * shift * self.laps.astype(float))
        return weights.reshape(*frequencies.shape[:-1], -1) * lap_signs


def _pair_integral(
    left: ArcBasis, right: Wave, start: float, nodes: Nodes, shift: float
) -> tuple[Array, Array, Array]:
    """From ν = ``start`` on: the points, the left rows, and the complex loads of the right."""
    beats = _Beats.of(left, right)
    panels, closing = _pair_panels(left, right, start, beats.slowest, nodes.short_until)
    nu = panels.points
    left_past = panels.edges[:-1] >= left.turning[:, None]
    right_past = panels.edges[:-1] >= right.turning[:, None]
    weights = beats.weights(panels, left_past, right_past, shift)
    right_carriers = weights.shape[1]

    share = (1 - fade(nu, start, _FADE_IN_PAIRS)) / nu
    if closing < np.inf:
        share *= fade(nu, closing, closing)
    right_is_envelope = np.repeat(right_past, panels.order, axis=1)
    amplitudes = right.amplitudes(nu, right_is_envelope.T).T * (share / right_carriers / 2)
    loads = weights[:, 0] * amplitudes
    if right_carriers == 2:
        loads = loads + weights[:, 1] * amplitudes.conj()
    rising, falling = loads  # with each of the left carriers

    # An envelope is complex, so its point stands a second time, for its imaginary part.
    is_envelope = np.repeat(left_past[0], panels.order)
    rows = left.amplitudes(nu, is_envelope)
    return (
        np.concatenate([nu, nu[is_envelope]]),
        np.concatenate([rows.real, rows[is_envelope].imag]),
        np.concatenate([(rising + falling).T, 1j * (rising - falling).T[is_envelope]]),
    )


def pair_rule(left: ArcBasis, right: Wave, nodes: Nodes, shift: float) -> Rule:
    """For the real part of the sum, with ``left`` centred on 0."""
    # Waves too fast to be sampled are summed mode by mode until they are envelopes.
    turned = [np.max(wave.turning, where=wave.arcs > SLOW, initial=0) for wave in (left, right)]
    last_direct = math.ceil(max(nodes.direct, *turned))
    whole = np.arange(1.0, last_direct + _FADE_IN_PAIRS + 1) + shift
    whole_weights = fade(whole, last_direct + shift, _FADE_IN_PAIRS) / whole
    nu, rows, loads = _pair_integral(left, right, last_direct + shift, nodes, shift)

    n = np.concatenate([whole, nu]) - shift
    ascending = np.argsort(n, kind="stable")
    rows = np.concatenate([left.resolved(whole * left.arc), rows])[ascending]
    loads = np.concatenate([right.values(whole) * whole_weights[:, None], loads])[ascending]
    loads = loads * right.parities
    odd = np.ascontiguousarray(loads.imag) if left.stride == 1 else None
    return Rule(n[ascending], rows, np.ascontiguousarray(loads.real), odd)


def distant_rule(bases: list[ArcBasis], nodes: Nodes, gap: float) -> Rule:
    """For all pairs of exits on a circle at once, but right only where they are ``gap`` apart.

    Such sums have no slow beat, so they can simply be faded out. The order is (function, exit).
    """
    length = math.ceil(FADE_PHASE / gap)
    first = nodes.direct + min(math.ceil(nodes.short_until), length)
    n = np.arange(1.0, first + length + 1)
    waves = np.stack([basis.values(n) * basis.parities for basis in bases], axis=2).reshape(
        n.size, -1
    )
    rows = interleaved(waves.real, waves.imag)
    return Rule(np.repeat(n, 2), rows, rows * np.repeat(fade(n, first, length) / n, 2)[:, None])
