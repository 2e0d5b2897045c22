"""Quadrature `Rule`s for sums over modes of an arc with another arc, or with a start's angle."""

import math
from dataclasses import dataclass
from functools import cached_property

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

# The fade to the integral, in modes, and a `_Closing` at this distance together take up the
# frequency π/2 that the summand leaves free. A shorter closing must end before the integral.
_FADE_IN_PAIRS = 66
_FARTHEST = 0.27
_WORTH_AN_INTEGRAL = 400  # modes; fewer are cheaper to add up one by one
_ENDLESS = 2.0**72  # in νa: past every scale that a start point in double precision can set


@dataclass(frozen=True)
class _Closing:
    """Fades that end sums whose slowest beats are ``distances``: those to the nearest edge.

    That averages the field over such a distance. The true one is smooth there and does not change,
    while the ringing that a finite basis leaves inside an arc is removed.
    """

    distances: Array
    nodes: Nodes

    @cached_property
    def lengths(self) -> Array:
        return FADE_PHASE / np.maximum(self.distances, 1e-200)

    @cached_property
    def starts(self) -> Array:
        """A large complex p makes the true field oscillate, and that must pass."""
        return self.nodes.direct + np.minimum(self.nodes.short_until, 1.3 * self.lengths)

    @cached_property
    def ends(self) -> Array:
        return self.starts + self.lengths

    def shares(self, nu: Array) -> Array:
        """As [ν, fade]."""
        return fade(nu[:, None], self.starts, self.lengths)

    def joined_past(self, nu: float) -> "_Closing":
        """Fades that end later all become the last one, which saves panels."""
        return _Closing(np.where(self.ends > nu, self.distances.min(), self.distances), self.nodes)


def _pair_panels(left: ArcBasis, right: Wave, start: float, closing: _Closing) -> Panels:
    """From ν = ``start`` to where the last fade has ended."""
    edges = [start]
    fades = sorted(set(zip(closing.ends.tolist(), closing.lengths.tolist(), strict=True)))
    end = min(fades[-1][0], max(_ENDLESS, 2**40 * left.smooth_from) / left.arc)
    while (nu := edges[-1]) < end:
        pace = left.pace(nu) + right.pace(nu)
        pace += next(FADE_PACE / length for last, length in fades if nu < last)
        if nu < start + _FADE_IN_PAIRS:
            pace += FADE_PACE / _FADE_IN_PAIRS
        edges.append(nu + min(PANEL_PHASE / pace, longest_panel(nu, closing.nodes.short_until)))
    return Panels(np.array(edges))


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
    def slowest(self) -> Array:
        """For each function on the right."""
        return np.abs(self.centres + self.left + self.right).min(axis=(0, 1, 3)).astype(float)

    def weights(self, panels: Panels, left_past: Array, right_past: Array, shift: float) -> Array:
        """Filon's, with points in place of panels. The masks say where each wave has turned."""
        frequencies = self.centres + np.where(left_past, self.left, 0)
        frequencies = (frequencies + np.where(right_past, self.right, 0)).astype(float)
        weights = panels.oscillating_weights(frequencies.reshape(-1, frequencies.shape[-1]))
        lap_signs = (-1.0) ** (2 * shift * self.laps.astype(float))
        return weights.reshape(*frequencies.shape[:-1], -1) * lap_signs


def _pair_integral(
    left: ArcBasis, right: Wave, start: float, closing: _Closing, shift: float
) -> tuple[Array, Array, Array]:
    """From ν = ``start`` on: the points, the left rows, and the complex loads of the right."""
    panels = _pair_panels(left, right, start, closing)
    nu = panels.points
    left_past = panels.edges[:-1] >= left.turning[:, None]
    right_past = panels.edges[:-1] >= right.turning[:, None]
    weights = _Beats.of(left, right).weights(panels, left_past, right_past, shift)
    right_carriers = weights.shape[1]

    share = closing.shares(nu).T * ((1 - fade(nu, start, _FADE_IN_PAIRS)) / nu)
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
    closing = _Closing(_Beats.of(left, right).slowest, nodes)
    # Waves too fast to be sampled are summed mode by mode until they are envelopes.
    turned = [np.max(wave.turning, where=wave.arcs > SLOW, initial=0) for wave in (left, right)]
    short_fades = closing.ends[closing.distances > _FARTHEST]
    last_direct = math.ceil(max(nodes.direct, *turned, *short_fades))
    has_integral = closing.ends.max() > last_direct + _WORTH_AN_INTEGRAL
    last = closing.ends.max()
    if has_integral:
        closing = closing.joined_past(max(8 * left.turning[0], last_direct))
        last = last_direct + _FADE_IN_PAIRS

    nu = np.arange(1.0, last + 1) + shift
    rows = left.resolved(nu * left.arc)
    loads = right.values(nu) * (closing.shares(nu) / nu[:, None])
    if has_integral:
        loads *= fade(nu, last_direct + shift, _FADE_IN_PAIRS)[:, None]
        integral = _pair_integral(left, right, last_direct + shift, closing, shift)
        nu, rows, loads = map(np.concatenate, zip((nu, rows, loads), integral, strict=True))
    ascending = np.argsort(nu, kind="stable")
    loads = loads[ascending] * right.parities
    odd = np.ascontiguousarray(loads.imag) if left.stride == 1 else None
    return Rule(nu[ascending] - shift, rows[ascending], np.ascontiguousarray(loads.real), odd)


def distant_rule(bases: list[ArcBasis], places: list[Array], nodes: Nodes, gap: float) -> Rule:
    """For all pairs of exits on a circle at once, but right only where they are ``gap`` apart."""
    closing = _Closing(np.array([gap]), nodes)
    n = np.arange(1.0, closing.ends[0] + 1)
    waves = np.empty((n.size, sum(each.size for each in places)), complex)
    for basis, columns in zip(bases, places, strict=True):
        waves[:, columns] = basis.values(n) * basis.parities
    rows = interleaved(waves.real, waves.imag)
    weights = closing.shares(n) / n[:, None]
    return Rule(np.repeat(n, 2), rows, rows * np.repeat(weights, 2, axis=0))
