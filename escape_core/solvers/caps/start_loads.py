"""The field of each basis function at a start, by quadrature. By reciprocity it is a load, too."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from escape_core.geometry.caps import angle_between
from escape_core.numerics.arrays import Array
from escape_core.numerics.quadrature import Panels, graded
from escape_core.numerics.rows import pieces
from escape_core.solvers.caps.basis import Cap, functions_to, profiles, radial_rule
from escape_core.solvers.caps.kernel import Kernel, Symbol
from escape_core.solvers.caps.neighbours import bearings
from escape_core.solvers.caps.system import Kind, System

LAST_TERMS = 2
# Distances from a cap, in its eps.
_CLOSE = 0.25  # up to here a rule is graded towards the start
_SEES_THE_EDGE = 8.0  # and up to here the eliminated functions count
_PANEL_PHASE = 6.0
_CAPS_AT_ONCE = 4096


@dataclass(frozen=True)
class _Rule:
    """On the half of a cap that lies to one side of the start."""

    theta: Array
    radial: Array  # [k, function, θ]
    turn: Array
    angular: Array  # [turn, k]

    @classmethod
    def of(
        cls, cap: Cap, order: int, count: int, s: tuple[Array, Array], turn: tuple[Array, Array]
    ) -> "_Rule":
        """From nodes and weights in s and in the turn."""
        radial = profiles(cap, order, count, s[0]) * s[1]
        angular = 2 * turn[1][:, None] * np.cos(np.outer(turn[0], np.arange(order + 1)))
        angular /= np.sqrt(np.where(np.arange(order + 1), np.pi, 2 * np.pi))
        return cls(2 * np.arcsin(cap.rim * s[0]), radial, turn[0], angular)

    def squared_chords(self, angles: Array) -> Array:
        """From starts at these angles from the centre, as [start, θ, turn]."""
        along = np.sin((angles[:, None] - self.theta) / 2) ** 2
        across = np.outer(np.sin(angles), np.sin(self.theta))
        return np.asarray(4 * (along[..., None] + across[..., None] * np.sin(self.turn / 2) ** 2))


@lru_cache(maxsize=256)
def _plain_rule(cap: Cap, order: int, count: int, degree: int) -> _Rule:
    turns = (order + max(degree, order)) // 2 + 1
    turn = np.pi * (np.arange(turns) + 0.5) / turns, np.full(turns, np.pi / turns)
    return _Rule.of(cap, order, count, radial_rule(cap, order + 2 * count + degree), turn)


def _panels_around(point: float, end: float, finest: float, pace: int) -> Panels:
    before = point - graded(point, finest).edges
    after = point + graded(end - point, finest).edges
    even = np.linspace(0, end, math.ceil(end * pace / _PANEL_PHASE) + 3)
    return Panels(np.unique(np.clip(np.concatenate([before, after, even]), 0, end)), 12)


@lru_cache(maxsize=32)
def _graded_rule(cap: Cap, order: int, count: int, angle: float, finest: float) -> _Rule:
    """In s = sin ψ, which takes away the edge's singularity."""
    below = math.asin(min(math.sin(angle / 2) / cap.rim, 1))
    psi = _panels_around(below, np.pi / 2, finest, order + 2 * count)
    turn = _panels_around(0.0, np.pi, finest, order)
    s = np.sin(psi.points)
    weights = psi.weights * s * np.cos(psi.points) ** (2 * cap.alpha - 1)
    return _Rule.of(cap, order, count, (s, weights), (turn.points, turn.weights))


def _rules(
    system: System, kind: Kind, count: int, angles: Array, depth: float
) -> list[tuple[Array, _Rule]]:
    """Each with the members of the ``kind`` that it serves."""
    cap = kind.cap
    digits = system.unknowns.resolution.digits
    distances = np.hypot(np.maximum(angles - cap.eps, 0), min(depth, np.pi)) / cap.eps
    rules = []
    for member in np.flatnonzero(distances < _CLOSE):
        finest = max(distances[member] * math.cos(cap.eps / 2) / 2, math.exp(-digits), 1e-12)
        rule = _graded_rule(cap, kind.order, count, float(angles[member]), finest)
        rules.append((np.array([member]), rule))
    octaves = np.floor(np.log2(np.maximum(distances, _CLOSE / 2)))
    for octave in np.unique(octaves[distances >= _CLOSE]):
        degree = min(math.ceil(digits / cap.fall_off(2**octave * cap.eps)), 12 * digits)
        used = count if 2**octave < _SEES_THE_EDGE else kind.order // 2 + 1
        members = np.flatnonzero(octaves == octave)
        rule = _plain_rule(cap, kind.order, used, degree)
        rules += [(members[part], rule) for part in pieces(members.size, _CAPS_AT_ONCE)]
    return rules


def start_load(system: System, symbol: Symbol, towards: Array, depth: float) -> tuple[Array, float]:
    """For a start at ``depth`` = |ln r|, whose ``symbol`` is f_n/Λ_n; and its table's roughness.

    The load is the first row. The others hold the part of each of the last radial functions: over
    a cap their series oscillates, so that two resolutions may agree by chance.
    """
    unknowns = system.unknowns
    angles = angle_between(unknowns.caps.centres, towards)
    turns = bearings(unknowns.neighbours.frames, towards - unknowns.caps.centres)
    eps = unknowns.caps.eps
    closest = max((angles - eps).min() / 2, 1e-7 * min(depth, 1), 1e-12 * eps.min())
    kernel = Kernel.of(symbol, closest)
    load = np.zeros((1 + LAST_TERMS, unknowns.firsts[-1]), system.dtype)
    for kind, own in zip(unknowns.kinds, system.own, strict=True):
        functions = functions_to(kind.order)
        # [k, radial function, kept function]
        extensions = np.zeros((kind.order + 1, *own.extensions[0].shape), system.dtype)
        for target, extension in zip(extensions, own.extensions, strict=True):
            target[: len(extension), : extension.shape[1]] = extension
        count = extensions.shape[1]
        for members, rule in _rules(system, kind, count, angles[kind.members], depth):
            caps = kind.members[members]
            around = kernel(rule.squared_chords(angles[caps])) @ rule.angular  # [cap, θ, k]
            terms = around.transpose(2, 0, 1) @ rule.radial.transpose(0, 2, 1)  # [k, cap, function]
            fields = (terms @ extensions[:, : terms.shape[2]])[functions.k, :, functions.radial].T
            phases = turns[caps, None] ** functions.k
            turned = np.where(functions.is_sine, phases.imag, phases.real)
            load[0, kind.unknowns[members]] = fields * turned
            if terms.shape[2] == count:
                even = kind.unknowns[members][:, functions.k == 0]
                for last in range(1, LAST_TERMS + 1):
                    load[last, even] = np.outer(terms[0, :, -last], extensions[0, -last])
    return load, kernel.roughness
