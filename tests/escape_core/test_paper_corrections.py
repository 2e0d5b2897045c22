"""One test for each row of docs/corrections.md: the right form holds, the printed one fails."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import eval_legendre, iv, ivp

from escape_core import Annulus, Channel, Disk, Rectangle, Sector, solve, solve_flow
from escape_core.solvers.modes.dense import dense_m
from escape_core.solvers.modes.radial.families import domains_of

N = np.arange(1, 4001)


def alphas(e):
    pairs = eval_legendre(N, np.cos(e)) + eval_legendre(N - 1, np.cos(e))
    return -2 * np.log(np.sin(e / 2)), (-1.0) ** (N - 1) * pairs / (2 * N)


def only_right(value, right, printed, rel=1e-7):
    assert value == pytest.approx(right, rel=rel, abs=0)
    assert value != pytest.approx(printed, rel=max(1e-3, 10 * rel), abs=0)


def test_moments_from_the_transform():
    solution = solve(Disk(1))
    slope = solution.laplace_survival(1e-20j).imag / 1e-20
    only_right(solution.moment(2), -2 * slope, -slope)


def test_m_for_a_narrow_exit():
    eps = 0.01
    only_right(dense_m(eps, np.pi, 4).matrix[1, 2], 18 * eps**4 / 16, -18 * eps**4 / 8, 1e-3)


def test_sector_moments():
    phi, eps = np.pi / 3, 0.2
    solution, (alpha_0, alpha) = solve(Sector(eps, phi)), alphas(eps * np.pi / phi)

    def formulas(scale):
        a, tail = alpha_0 * scale, np.sum((alpha * scale) ** 2 / (N * np.pi / phi + 1))
        centre = a**2 / 2 + 3 * a / 8 + 3 / 32 + tail
        return centre, a**2 / 4 + a / 8 + 1 / 48 + tail / 2, a**2 / 4 + a / 8 + 5 / 192 + tail

    found = solution.moment(2, 0, 0), solution.mean_variance(), solution.variance()
    for each in zip(found, formulas(phi / np.pi), formulas(np.pi / phi), strict=True):
        only_right(*each)
    assert found[1] == pytest.approx(0.300106, abs=1e-6)


def test_sector_moments_from_any_start():
    phi, eps, r, theta = np.pi / 3, 0.2, 0.8, 0.5
    scale, (alpha_0, alpha) = phi / np.pi, alphas(eps * np.pi / phi)
    a, order = alpha_0 * scale, N / scale
    waves = scale * r**order * np.cos(order * theta)
    solution = solve(Sector(eps, phi))
    assert solution.mfpt(r, theta) == pytest.approx(
        (1 - r**2) / 4 + a / 2 + alpha @ waves, rel=1e-10
    )
    coupled = dense_m(eps, phi, 1000).matrix[:100] @ (alpha / (order * (order + 1)))[:1000]
    second = a**2 / 2 + a * (3 - 2 * r**2) / 8 + (3 - 4 * r**2 + r**4) / 32
    second += np.sum((alpha * scale) ** 2 / (order + 1)) + coupled @ waves[:100]
    second += (alpha * (1 / 4 + a + (1 - r**2) / (2 * (order + 1)))) @ waves
    assert solution.moment(2, r, theta) == pytest.approx(second, rel=1e-7)


def test_distance_to_the_exit():
    """Early on, the density from (0.9, π) is that of a wall 0.1 away, and not 1.9."""
    t = 1e-3

    def half_line(x):
        return x / np.sqrt(4 * np.pi * t**3) * np.exp(-(x**2) / (4 * t))

    only_right(solve(Disk(1)).density(t, 0.9, np.pi), half_line(0.1), half_line(1.9), 0.06)


@np.errstate(divide="ignore")  # the centre lies at ln r = -inf
def test_radial_table():
    def slope(geometry, n):
        ((_, domain),) = domains_of(type(geometry), geometry.parameter_sets())
        return domain.modes(np.array([n]), np.empty((1, 0)), np.array([[2.0]])).slope.item().real

    z = np.sqrt(2)
    plain = z * ivp(3, z) / iv(3, z)
    only_right(slope(Sector(0.1, np.pi / 3), 1.0), plain / 3, plain)
    only_right(slope(Rectangle(1, 0.5), 2.0), 6**0.5 * np.tanh(6**0.5 / 2), 6**0.5 * np.tanh(z / 2))
    signed, unsigned = ((1 - 0.5**0.5 * iv(nu, z / 2) / iv(nu, z)) / 2 for nu in (-0.5, 0.5))
    only_right(solve(Disk(np.pi, -1)).laplace_survival(2, 0.5, 0), signed, unsigned)


def test_approximate_annulus():
    r_c, (alpha_0, alpha) = 0.7, alphas(np.pi / 24)
    echo, rest = r_c ** (2.0 * N), solve(Annulus(np.pi, r_c)).gmfpt()
    series = np.sum(4 * N * alpha**2 * echo / (1 - echo))
    right, printed = ((1 - r_c**2) / 2 * (alpha_0 + sign * series) + rest for sign in (1, -1))
    only_right(solve(Annulus(np.pi / 24, r_c), "approximate").gmfpt(), right, printed)
    assert (right, printed) == pytest.approx((2.606, 0.226), abs=1e-3)


def test_first_threshold():
    def root(power):
        return brentq(
            lambda e: -2 * np.log(np.sin(e / 2)) - 4 * np.cos(e / 2) ** (2 * power) + 0.75, 0.2, 0.8
        )

    def obstacle_helps(eps):
        return solve(Annulus(eps, 0.002), rtol=1e-12).gmfpt() < solve(Disk(eps), rtol=1e-12).gmfpt()

    assert obstacle_helps(root(2) - 1e-3) and not obstacle_helps(root(2) + 1e-3)
    assert (root(2), root(1)) == pytest.approx((0.50878, 0.436), abs=5e-4)


def test_approximate_rectangle():
    alpha_0, alpha = alphas(1.0)
    series = np.sum(N * alpha**2 * (1 / np.tanh(N) - 1))
    solution = solve(Rectangle(1, 1), "approximate")
    only_right(solution.gmfpt(), alpha_0 + 2 * series + 1 / 3, alpha_0 + 4 * series + 1 / 3)
    n, mean = N[:40], 0.5 + alpha_0 + 2 * series
    right, printed = (mean + 2 * np.sum(alpha[:40] * np.tanh(n) ** k / np.cosh(n)) for k in (-1, 1))
    only_right(solution.mfpt(0, 0), right, printed)


def test_approximate_drift():
    mu, (alpha_0, alpha) = 2.0, alphas(1.0)
    excess = 2 * N * alpha**2 * (mu / (2 * N) + np.sqrt(1 + (mu / (2 * N)) ** 2) - 1)
    explicit = (alpha_0 + excess.sum() + 1 / 4) / (2 + mu)
    assert solve(Disk(1, mu), "approximate").gmfpt() == pytest.approx(explicit, rel=1e-7)


def test_no_bounds_on_skewness_and_kurtosis():
    solution = solve(Disk(np.pi / 4))
    assert solution.skewness(1, 0) == pytest.approx(1.953, abs=1e-3)
    assert solution.excess_kurtosis(1, 0) == pytest.approx(5.800, abs=2e-3)


def test_an_inner_optimum_returns():
    disk, inside, ring = (solve(Annulus(1.3887, r_c)).gmfpt() for r_c in (0, 0.7, 1))
    assert 1 - inside / min(disk, ring) == pytest.approx(0.032, abs=1e-3)


def test_there_is_a_best_drift():
    times = [solve(Disk(np.pi / 4, mu)).mfpt(0, 0) for mu in (0, 1.079, 20)]
    assert times == pytest.approx([1.2105, 1.12945, 1.3363], abs=1e-4)


def test_eps_is_the_no_slip_strip():
    narrow, wide = (solve_flow(Channel(eps, 1)).slip_length() for eps in (0.1, 3))
    assert narrow > 100 * wide
