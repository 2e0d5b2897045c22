"""Survival, density, quantiles, samples and decay rates."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import erf, j1, jn_zeros, jnp_zeros
from support import random_geometry

from escape_core import Annulus, ConvergenceWarning, Disk, Rectangle, Sector, Shell, solve
from escape_core.numerics.quadrature import Panels


def inner_start(geometry):
    given = vars(geometry)
    far, wall, phi = given.get("r_c", 0), given.get("depth", 1), given.get("phi", np.pi)
    return 0.4 * far + 0.6 * wall, 0.7 * phi, phi


def test_open_disk_keeps_its_relative_accuracy():
    density = solve(Disk(np.pi)).density([0.01, 0.1, 10, 100], 0, 0)
    assert density[0] == pytest.approx(6.8745e-8, rel=1e-5)
    assert_allclose(density[1:3], [3.6904699111, 7.0919439486e-25], rtol=1e-8)
    root = jn_zeros(0, 1)[0]
    assert_allclose(density[3], 2 * root / j1(root) * np.exp(-100 * root**2), rtol=1e-8)


def test_tail_of_a_finite_exit():
    solution = solve(Annulus(0.7, 0.4, 1))
    tail = solution.tail_prefactor(0.6, 1) * np.exp(-300 * solution.decay_rates(1)[0])
    assert_allclose(solution.survival(300, 0.6, 1), tail, rtol=1e-5)


@pytest.mark.parametrize("mu", [-1.5, 5, 100])
def test_drift_from_the_centre_against_its_series(mu):
    """A strong drift is nearly a pure delay, the hardest case for a contour."""
    t = np.array([0.3, 0.6, 1, 1.5, 2.5, 6]) / (4 + 2 * mu)
    with mpmath.workdps(50):
        nu, series = mpmath.mpf(mu) / 2, np.zeros(t.size, object)
        guesses = np.arange(0.5, 420, 0.5)
        signs = np.sign([float(mpmath.besselj(nu, x)) for x in guesses])
        for x in guesses[np.flatnonzero(np.diff(signs))]:
            root = mpmath.findroot(lambda z: mpmath.besselj(nu, z), (x, x + 0.5), solver="anderson")
            weight = (
                2 * root * (root / 2) ** nu / mpmath.gamma(nu + 1) / mpmath.besselj(nu + 1, root)
            )
            series += [weight * mpmath.exp(-(root**2) * each) for each in t]
    assert_allclose(solve(Disk(np.pi, mu)).density(t, 0, 0), series.astype(float), 1e-8, 1e-8)


def test_short_times_are_those_of_a_half_plane():
    t = np.array([1e-8, 1e-6, 1e-4, 1e-3])
    solution = solve(Rectangle(1, 2))
    assert_allclose(solution.survival(t, 1.999, np.pi), erf(0.001 / np.sqrt(4 * t)), atol=1e-8)


@pytest.mark.parametrize("method", ["exact", "matrix", "approximate"])
def test_ends_of_time(method):
    solution = solve(Disk(0.5), method)
    assert solution.survival([0, 1e9, np.inf], 0.5, 1).tolist() == [1, 0, 0]
    assert solution.density([0, 1e9, np.inf], 0.5, 1).tolist() == [0, 0, 0]
    assert solution.survival([0, 1], 1, np.pi).tolist() == [0, 0]
    assert solution.survival(0) == 1
    assert solution.quantile([0, 1], 0.5, 1).tolist() == [0, np.inf]


def test_times_too_short_are_flagged():
    with pytest.warns(ConvergenceWarning):
        solve(Disk(0.5)).density(1e-40)


def test_a_value_does_not_depend_on_the_other_times():
    solution = solve(Annulus(0.4, 0.5))
    alone = solution.density(0.02, 0.9, 2.9)
    for others in ([1e-4, 500], [1e-3], [0.019, 3]):
        assert solve(solution.geometry).density([0.02, *others], 0.9, 2.9)[0] == pytest.approx(
            alone, rel=1e-8
        )


@pytest.mark.parametrize(
    "geometry",
    [Disk(1e-4), Annulus(0.01, 100, 100, 0.05), Annulus(0.01, 100, -100, 0.05), Disk(0.3, 100)],
)
def test_extremes_stay_finite_and_in_bounds(geometry):
    r, _, phi = inner_start(geometry)
    near = 1 + 0.02 * np.sign(r - 1)
    starts = np.array([r, near, near, 1]), np.array([0, 0, phi, 0])
    t = np.array([[1e-4], [2e-3], [1]])
    solution = solve(geometry)
    survival, density = solution.survival(t, *starts), solution.density(t, *starts)
    assert np.all((survival >= 0) & (survival <= 1) & (density >= 0) & np.isfinite(density))
    assert survival[0, 0] == 1 and survival[0, 2] < 1
    assert solution.laplace_survival(1e12, r, 0) == pytest.approx(1e-12, rel=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_properties(seed):
    geometry = random_geometry(np.random.default_rng(seed), gentle=True)
    solution, (r, theta, phi) = solve(geometry), inner_start(geometry)
    rule = Panels(np.log(np.geomspace(1e-5, 70 / solution.decay_rates(1)[0], 24)), 16)
    t = np.exp(rule.points)
    density, survival = solution.density(t, r, theta), solution.survival(t, r, theta)
    assert np.all(np.diff(survival) <= 1e-9)
    for n in range(4):
        integral = rule.weights @ (t ** (n + 1) * density)
        assert integral == pytest.approx(solution.moment(n, r, theta), rel=2e-8)
    laplace = 1e-5 + rule.weights @ (t * np.exp(-(1 + 0.3j) * t) * survival)
    assert laplace == pytest.approx(solution.laplace_survival(1 + 0.3j, r, theta), rel=1e-7)
    assert_allclose(solution.survival(t[::40], r, 2 * phi - theta), survival[::40], atol=1e-8)
    q = np.array([0.01, 0.5, 0.999])
    assert_allclose(solution.survival(solution.quantile(q, r, theta), r, theta), 1 - q, atol=1e-8)


@pytest.mark.parametrize(
    ("near", "limit", "rtol"),
    [
        (Annulus(0.6, 1e-6), Disk(0.6), 1e-8),
        (Annulus(0.6, 0.5, 1e-9), Annulus(0.6, 0.5), 1e-8),
        (Annulus(0.6, 0.5, -1e-9), Annulus(0.6, 0.5), 1e-8),
        (Annulus(0.6, 0.999), Annulus(0.6, 1), 5e-3),
        (Annulus(0.6, 1.001), Annulus(0.6, 1), 5e-3),
    ],
)
def test_continuity(near, limit, rtol):
    def values(s):
        return [s.gmfpt(), s.std(1, 1), s.survival(1, 1, 1), s.density(2), *s.decay_rates(2)]

    assert_allclose(values(solve(near)), values(solve(limit)), rtol=rtol)


def test_transform_left_of_the_origin():
    solution, p = solve(Disk(np.pi)), np.array([-3, -20, -50 + 1j])
    truth = [complex((1 - 1 / mpmath.besseli(0, mpmath.sqrt(z))) / z) for z in p]
    assert_allclose(solution.laplace_survival(p, 0, 0), truth, rtol=1e-10)
    assert solve(Disk(1)).laplace_survival(0, 0.5, 1) == solve(Disk(1)).mfpt(0.5, 1)
    assert isinstance(solution.laplace_survival(2), float)


def test_decay_rates_at_both_ends_of_the_exit_size():
    absorbing = np.sort(np.concatenate([jn_zeros(n, 4) for n in range(9)]))[:8] ** 2
    assert_allclose(solve(Disk(np.pi)).decay_rates(8), absorbing, rtol=1e-10)
    reflecting = np.sort(np.concatenate([[0], *(jnp_zeros(n, 4) for n in range(9))]))[:9] ** 2
    rates = solve(Disk(1e-5)).decay_rates(8)
    assert np.all((reflecting[:-1] < rates) & (rates < reflecting[1:]))


def test_modes_trapped_far_from_the_exit_are_not_skipped():
    """Around a tiny inner wall, high angular modes are those of a plain reflecting disk."""
    rates = solve(Annulus(0.5, 100)).decay_rates(30)
    for n in range(4, 12):
        assert np.abs(rates / (jnp_zeros(n, 1)[0] / 100) ** 2 - 1).min() < 1e-8


def test_cheap_rate_estimates():
    narrow = solve(Annulus(1e-5, 0.3))
    rate = narrow.decay_rate_estimate("narrow")
    assert rate == pytest.approx(2 / (0.91 * -2 * np.log(np.sin(5e-6))), rel=1e-13)
    assert narrow.decay_rate_estimate() == pytest.approx(narrow.decay_rates(1)[0], rel=0.03)
    assert solve(Disk(np.pi)).decay_rate_estimate() == pytest.approx(jn_zeros(0, 1)[0] ** 2)
    root = np.sqrt(solve(Rectangle(1, 2)).decay_rate_estimate())
    assert -2 * np.log(np.sin(0.5)) * root * np.tan(2 * root) == pytest.approx(1, rel=1e-11)


@pytest.mark.parametrize("start", [(), (0.9, 0.8)])
def test_a_million_samples(start):
    solution = solve(Sector(0.3, 1.0, 1.0))
    times = solution.sample(10**6, *start, rng=0)
    assert abs(times.mean() - solution.mfpt(*start)) < 4 * solution.std(*start) / 1e3
    assert stats.kstest(solution.survival(times[:20000], *start), "uniform").pvalue > 0.01
    assert_allclose(solution.sample(5, *start, rng=0), times[:5], rtol=1e-6)


def test_a_uniform_start_on_a_ring_may_be_on_the_exit():
    solution = solve(Annulus(np.pi / 4, 1))
    assert np.mean(solution.sample(10**5, rng=1) == 0) == pytest.approx(0.25, abs=0.005)
    assert solution.survival(1e-14) == pytest.approx(0.75, abs=1e-6)


@pytest.mark.parametrize("geometry", [Disk(0.5), Annulus(0.5, 2), Annulus(0.5, 0.4, kappa_far=1)])
def test_very_early_times_in_one_call(geometry):
    """The wall is then flat, and takes 2√(t/π) for each unit of the exit's length."""
    t, area = np.geomspace(1e-16, 1e-10, 7), np.pi * abs(1 - getattr(geometry, "r_c", 0) ** 2)
    assert_allclose(1 - solve(geometry).survival(t), 2 * np.sqrt(t / np.pi) / area, rtol=5e-3)


@pytest.mark.parametrize("shape", [Annulus(0.9, 1), Shell(1.5, 1)], ids=repr)
def test_an_early_quantile_on_a_ring_is_zero_only_from_a_uniform_start(shape):
    solution = solve(shape)
    assert solution.quantile(0.05) == 0  # more than that start on the exit
    time = solution.quantile(0.05, 1, 0.2)
    assert solution.survival(time, 1, 0.2) == pytest.approx(0.95, abs=1e-8)
