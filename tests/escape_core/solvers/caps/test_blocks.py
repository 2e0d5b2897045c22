"""The near and the far field, against sums over all pairs of points."""

import sys

import numpy as np
import pytest
from numpy.polynomial.legendre import legval
from numpy.testing import assert_allclose

from escape_core import Ball, Exit, solve
from escape_core.errors import MissingExtraError
from escape_core.solvers.caps.basis import Cap, count_functions, points_on
from escape_core.solvers.caps.far_field import FarField, Window
from escape_core.solvers.caps.kernel import Kernel, Symbol
from escape_core.solvers.caps.neighbours import neighbours_of
from escape_core.solvers.caps.pair_blocks import PairBlocks
from escape_core.solvers.caps.resolution import Resolution
from escape_core.solvers.caps.system import Unknowns
from escape_core.solvers.modes.mode_nodes import nodes_for


def in_space(points, frame):
    return points.places @ frame


def neumann_function(chord):
    """Of the unit ball, between two points of its wall: the sum for g(n) = 1/n."""
    return (2 / chord - 2 - np.log(chord / 2 * (1 + chord / 2))) / (4 * np.pi)


@pytest.mark.parametrize(
    "ball",
    [Ball(0.2, more_exits=[Exit(2.3, 0.3, azimuth=1), Exit(0.5, 0.1)]), Ball(0.1, pores=20)],
    ids=["unequal", "interpolated in the gap"],
)
def test_pair_blocks_integrate_the_neumann_function(ball):
    caps = ball.caps()
    neighbours = neighbours_of(caps)
    resolution = Resolution(2, 1e-8)
    unknowns = Unknowns(caps, neighbours, resolution)
    nodes = nodes_for(0, 16, gentle=True)
    kernel = Kernel.of(Symbol(nodes, 1 / nodes.n), neighbours.gaps.min() / 2)
    blocks = PairBlocks.of(neighbours, unknowns.firsts, kernel, None, resolution)
    amplitudes = np.zeros(unknowns.firsts[-1])
    count = count_functions(resolution.order())  # which every cap has
    own = unknowns.firsts[:-1, None] + np.arange(count)
    amplitudes[own] = np.random.default_rng(0).normal(size=own.shape)
    loads = np.zeros(amplitudes.size)
    blocks.add(amplitudes, loads)

    rules = [points_on(Cap(eps, False), resolution.order(), 24) for eps in caps.eps]
    places = list(map(in_space, rules, neighbours.frames))
    expected = 0
    for j in range(1, len(caps)):
        chords = np.linalg.norm(places[0][:, None] - places[j], axis=2)
        field = neumann_function(chords) @ rules[j].weights @ amplitudes[own[j]]
        expected = expected + field @ rules[0].weights
    assert_allclose(loads[own[0]], expected, atol=1e-6 * np.abs(expected).max())


def test_the_far_field_sums_the_low_harmonics():
    frames = neighbours_of(Ball(0.05, pores=15, seed=1).caps()).frames
    window = Window(flat=4, length=20, digits=24)
    far = FarField(frames, Cap(0.05, False), Resolution(1, 1e-8), window)
    n = np.arange(window.highest + 1)
    terms = window.values / (n + 1)
    weights = far.points.weights
    amplitudes = np.random.default_rng(0).normal(size=(15, weights.shape[1]))
    places = np.vstack([in_space(far.points, frame) for frame in frames])
    kernel = legval(places @ places.T, (2 * n + 1) / (4 * np.pi) * terms)
    expected = (kernel @ (amplitudes @ weights.T).ravel()).reshape(15, -1) @ weights
    assert_allclose(far.applied(amplitudes, terms), expected, atol=1e-8 * np.abs(expected).max())
    size = len(weights)
    own = weights.T @ kernel[:size, :size] @ weights
    assert_allclose(far.own_part(terms), own, atol=1e-8 * own.max())


def test_the_window_falls_smoothly_from_one_to_nothing():
    values = Window(flat=5, length=30, digits=20).values
    assert values[0] == 0 and np.all(values[1:6] == 1)
    assert np.all(np.diff(values[5:]) <= 1e-15) and values[-1] < 1e-8


def test_only_many_pores_need_finufft(monkeypatch):
    monkeypatch.setitem(sys.modules, "finufft", None)
    assert solve(Ball(0.02, pores=300), rtol=1e-2).gmfpt() > 0
    with pytest.raises(MissingExtraError, match=r"over 300 pores needs the 'pores' extra"):
        solve(Ball(0.02, pores=301), rtol=1e-2).gmfpt()
