"""Neighbour lists from a k-d tree: which caps act on each other directly, and at what bearing."""

from dataclasses import dataclass

import numpy as np

from escape_core.geometry.caps import Caps, angle_between, chord
from escape_core.numerics.arrays import Array
from escape_core.numerics.cache import CACHE
from escape_core.numerics.rows import equal_rows
from escape_core.solvers.caps.basis import Cap, needs_reactive_basis
from escape_core.solvers.caps.resolution import stretch_between

MOST_PAIRS = 4 * 10**6
_ALL_PAIRS = 300  # up to so many caps, that is cheaper than a far field
_NEIGHBOURS = 30
_SHORTEST_REACH = 0.03
_TOUCHING = 0.02  # of eps; closer pairs share one band
_WIDENING = 1.5


@dataclass(frozen=True)
class Band:
    """Pairs of the same two kinds of cap, whose blocks are a smooth function of their gap."""

    pairs: slice
    caps: tuple[Cap, Cap]
    gaps: tuple[float, float]  # the least and the largest
    is_crowded: bool  # whether any pair of the layout is closer than its caps' radius

    @property
    def stretches(self) -> tuple[float, float]:
        first, second = (cap.eps for cap in self.caps)
        where = self.gaps[0], self.is_crowded
        return stretch_between(first, second, *where), stretch_between(second, first, *where)


@dataclass(frozen=True)
class Neighbours:
    reach: float  # the widest gap of a pair; inf if all caps are paired
    frames: Array  # [cap, axis, 3]; the third axis is the cap's centre
    members: Array  # [pair, side]
    gaps: Array  # [pair]
    turns: Array  # [pair, side]: exp(i × the bearing of the other cap)
    bands: list[Band]
    stretches: Array  # [cap]: the largest that any of its pairs asks for

    @property
    def nbytes(self) -> int:
        return self.frames.nbytes + self.members.nbytes + self.gaps.nbytes + self.turns.nbytes


def _frames(centres: Array) -> Array:
    first = np.cross(np.eye(3)[np.argmin(np.abs(centres), axis=1)], centres)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(centres, first), centres], axis=1)


def bearings(frames: Array, towards: Array) -> Array:
    """exp(i × the angle of a vector about each cap's centre); 1 where there is none."""
    x, y = np.einsum("cai,ci->ac", frames[:, :2], np.broadcast_to(towards, (len(frames), 3)))
    return np.exp(1j * np.arctan2(y, x))


def _turns(frames: Array, members: Array, angles: Array) -> Array:
    turns = np.empty(members.shape, complex)
    for first in range(0, len(members), 2**16):
        part = slice(first, first + 2**16)
        here, there = frames[members[part].T]
        turns[part, 0] = out = bearings(here, there[:, 2] - here[:, 2])
        # Back along the same great circle, which opposite caps leave undetermined.
        tangent = out.real[:, None] * here[:, 0] + out.imag[:, None] * here[:, 1]
        angle = angles[part, None]
        turns[part, 1] = bearings(there, np.sin(angle) * here[:, 2] - np.cos(angle) * tangent)
    return turns


def reach_of(caps: Caps) -> float:
    if len(caps) <= _ALL_PAIRS:
        return np.inf
    distances = caps.tree.query(caps.centres, [_NEIGHBOURS + 1])[0]
    return max(float(np.median(distances)), _SHORTEST_REACH)


def longest_chord(caps: Caps, reach: float) -> float:
    """Between the centres of a pair."""
    return float(chord(reach + 2 * caps.eps.max())) * (1 + 1e-12)


def count_pairs(caps: Caps) -> int:
    within = caps.tree.count_neighbors(caps.tree, longest_chord(caps, reach_of(caps)))
    return int(within - len(caps)) // 2


def _band_numbers(gaps: Array, smallest: Array, reach: float) -> Array:
    """Bands widen with the gap, as far as the kernel's oscillation allows."""
    widening = np.log1p(np.maximum(gaps, 0) / (_TOUCHING * smallest)) // np.log(_WIDENING)
    return np.asarray(widening + np.maximum(gaps, 0) // (min(reach, np.pi) / 6))


def _build(caps: Caps) -> Neighbours:
    reach = reach_of(caps)
    members = caps.tree.query_pairs(longest_chord(caps, reach), output_type="ndarray")
    angles = angle_between(*caps.centres[members.T])
    gaps = angles - caps.eps[members].sum(axis=1)
    shapes, kind = np.unique(
        np.column_stack([caps.eps, needs_reactive_basis(caps.eps, caps.kappa)]),
        axis=0,
        return_inverse=True,
    )
    kinds = [Cap(eps, bool(is_reactive)) for eps, is_reactive in shapes.tolist()]
    numbers = _band_numbers(gaps, caps.eps[members].min(axis=1), reach)
    codes = (numbers * len(kinds) + kind[members[:, 0]]) * len(kinds) + kind[members[:, 1]]
    groups = list(equal_rows(codes[:, None])) if gaps.size else []

    is_crowded = bool(np.any(gaps < caps.eps[members].min(axis=1)))
    bands = []
    stretches = np.ones(len(caps))
    end = 0
    for rows in groups:
        first, second = (kinds[number] for number in kind[members[rows[0]]])
        limits = float(gaps[rows].min()), float(gaps[rows].max())
        band = Band(slice(end, end + rows.size), (first, second), limits, is_crowded)
        end += rows.size
        bands.append(band)
        for side, stretch in enumerate(band.stretches):
            np.maximum.at(stretches, members[rows, side], stretch)
    order = np.concatenate([np.zeros(0, int), *groups])
    frames = _frames(caps.centres)
    turns = _turns(frames, members[order], angles[order])
    members = members[order].astype(np.int32)
    return Neighbours(reach, frames, members, gaps[order], turns, bands, stretches)


def neighbours_of(caps: Caps) -> Neighbours:
    return CACHE.get(
        caps.digest, needs_reactive_basis(caps.eps, caps.kappa).tobytes(), lambda: _build(caps)
    )
