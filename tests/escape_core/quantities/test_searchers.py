"""The fastest of many, and walkers that restart: both rest on the digits of tiny probabilities."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import erfc, i0
from support import other_numerics, random_geometry, walls

from escape_core import Annulus, Ball, Disk, Exit, Rectangle, Sector, Shell, solve
from escape_core.numerics.quadrature import Panels

IMAGES = 2 * np.arange(60) + 1


def gone_from_an_interval(t):
    return 2 * np.sum((-1.0) ** (IMAGES // 2) * erfc(IMAGES / (2 * np.sqrt(t))))


def gone_from_a_ball(t):
    return 2 / np.sqrt(np.pi * t) * np.sum(np.exp(-(IMAGES**2) / (4 * t)))


@pytest.mark.parametrize("searchers", [1, 30, 10**3, 10**5, 10**6])
@pytest.mark.parametrize(
    ("shape", "gone"),
    [(Rectangle(np.pi, 1), gone_from_an_interval), (Ball(np.pi), gone_from_a_ball)],
)
def test_the_fastest_searcher_by_images(shape, gone, searchers):
    """From r = 0, to a wall that is all exit. Images give 1 - S to full relative accuracy."""

    def survival(t):
        return np.exp(searchers * np.log1p(-min(gone(t), 1 - 1e-16)))

    edges = np.append(0, np.geomspace(0.005, 14, 40))
    truth = sum(quad(survival, *edges[i : i + 2], epsabs=1e-14)[0] for i in range(40))
    assert solve(shape).fastest_mean(searchers, 0, 1) == pytest.approx(truth, rel=1e-8)


@pytest.mark.parametrize(
    ("shape", "r", "theta"),
    [
        (Disk(0.05), 0, 0),
        (Disk(0.05), 1, 0.4),
        (Sector(0.97, 2.54), 0.4, 0.54),
        (Annulus(0.04, 0.48), 0.48, 2.96),
        (Annulus(0.5, 2.3), 1.7, 0.2),
        (Annulus(0.01, 1, more_exits=[Exit(-0.1, 0.06)]), 1, 0.5),
        (Rectangle(0.8, 0.4), 0.38, 0.5),
        (Shell(0.3, 1), 1, 0.4),
    ],
)
def test_the_fastest_searcher_is_the_integral_of_the_survival(shape, r, theta):
    counts, rule = np.array([1, 7, 1000]), Panels(np.append(0, np.geomspace(1e-3, 2e3, 60)), 16)
    survival = solve(shape, rtol=1e-10).survival(rule.points, r, theta)
    truth = survival ** counts[:, None] @ rule.weights
    assert_allclose(solve(shape).fastest_mean(counts, r, theta), truth, rtol=1e-8)


def test_a_million_searchers_meet_the_tolerance():
    times = solve(Disk(0.3)).fastest_mean([1, 1000, 10**6], [[0], [0.9]], 3)
    assert_allclose(times[:, 0], solve(Disk(0.3)).mfpt([0, 0.9], 3), rtol=2e-8)
    assert np.all(np.diff(times) < 0)


def test_frequent_restarts_at_the_centre():
    rates, solution = np.array([1, 1e3, 2e3, 1e5]), solve(Disk(np.pi))
    assert_allclose(solution.reset_mfpt(rates, 0, 0), (i0(np.sqrt(rates)) - 1) / rates, rtol=1e-8)
    assert_allclose(solution.escape_probability(rates, 0, 0), 1 / i0(np.sqrt(rates)), rtol=1e-8)


@pytest.mark.parametrize("rate", [1e3, 4e3, 1e5])
def test_frequent_restarts_at_the_core(rate):
    z, first, second = mpmath.sqrt(rate), mpmath.besseli, mpmath.besselk
    wall = first(0, z) * second(1, z / 2) + second(0, z) * first(1, z / 2)
    truth = float((wall * z / 2 - 1) / rate)  # at the core the same sum is a Wronskian
    assert solve(Annulus(np.pi, 0.5)).reset_mfpt(rate, 0.5, 1) == pytest.approx(truth, rel=1e-8)


def test_the_fastest_searcher_just_below_a_wide_exit():
    """Only the exit is in reach, so this is the half-line, where 1 - S is erfc(depth/2√t)."""
    edges = np.append(0, np.geomspace(1e-6, 1e-2, 20))
    truth = sum(
        quad(lambda t: (1 - erfc(0.01 / np.sqrt(t))) ** 3000, *edges[i : i + 2], epsabs=1e-18)[0]
        for i in range(20)
    )
    found = solve(Rectangle(2.86, 0.21)).fastest_mean(3000, 0.19, np.pi)
    assert found == pytest.approx(truth, rel=1e-8)


def test_restarts_with_a_tiny_chance_for_each():
    """A ball's cap of 1e-4 is found with the probability 1/(1 + k × mean), nearly."""
    solution = solve(Ball(1e-4))
    assert solution.reset_mfpt(100) == pytest.approx(solution.gmfpt(), rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("quantity", "given"), [("fastest_mean", [3, 1e3, 1e6]), ("reset_mfpt", [1, 1e3, 1e4])]
)
def test_the_error_covers_other_numerics(quantity, given, seed):
    rng = np.random.default_rng(seed)
    far, wall, phi = walls(shape := random_geometry(rng, gentle=True))
    question = (quantity, given, rng.choice([far, (far + wall) / 2]), rng.uniform(0.8, 1) * phi)
    found = solve(shape)._estimate(*question)
    with other_numerics():
        other = solve(shape)._estimate(*question)
    apart = np.abs(found.value - other.value) > found.error + other.error
    assert found.converged[0] and not apart[found.converged].any()


def test_many_searchers_opposite_a_small_cap():
    solution = solve(Shell(0.005, 0.6))
    time = solution.fastest_mean(10**5, 1, 0)
    with other_numerics():
        assert solve(Shell(0.005, 0.6)).fastest_mean(10**5, 1, 0) == pytest.approx(time, rel=1e-8)
    assert solution.survival(time, 1, 0) ** 10**5 == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("searchers", [10**4, 10**6])
def test_the_fastest_of_a_crowd_that_fills_a_slab(searchers):
    """Until the far side is felt, 1 - S is 2√(t/π), whose integral is a beta function."""
    truth = np.pi / 2 / ((searchers + 1) * (searchers + 2))
    assert solve(Rectangle(np.pi, 1)).fastest_mean(searchers) == pytest.approx(truth, rel=1e-8)
