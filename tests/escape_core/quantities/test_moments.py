from fractions import Fraction
from math import factorial

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from escape_core import Annulus, Disk, Rectangle, Sector, Shell, solve


def test_high_moments_of_an_open_slab():
    """Each solves m_n'' = -n m_(n-1), and so is a polynomial."""
    moment, solution = Polynomial([Fraction(1)]), solve(Rectangle(np.pi, 2))
    for n in range(1, 9):
        moment = -n * moment.integ(2)
        moment -= moment(2)
        assert solution.moment(n, 0.5, 1) == pytest.approx(float(moment(0.5)), rel=1e-10)
        assert solution.moment(n) == pytest.approx(float(moment.integ()(2) / 2), rel=1e-10)


def test_a_narrow_exit_gives_an_exponential():
    solution = solve(Disk(1e-5))
    for n in (2, 8):
        assert solution.moment(n) == pytest.approx(factorial(n) * solution.gmfpt() ** n, rel=0.03)
    assert solution.skewness() == pytest.approx(2, abs=1e-3)
    assert solution.excess_kurtosis() == pytest.approx(6, abs=1e-2)


@pytest.mark.parametrize(
    "geometry", [Sector(0.2, 1), Annulus(2.5, 0.6), Rectangle(0.5, 0.7), Annulus(1, 1)]
)
def test_area_mean_of_the_squared_mean_is_half_the_second_moment(geometry):
    solution = solve(geometry)
    assert solution.mean_variance() == pytest.approx(solution.moment(2) / 2, rel=1e-8)
    assert solution.variance() == pytest.approx(
        solution.moment(2) - solution.gmfpt() ** 2, rel=1e-8
    )
    assert solution.variance() > solution.mean_variance()


def test_mean_variance_with_drift():
    """For an open disk, T = (1 - r²)/8 and the variance is (1 - r⁴)/192 at μ = 2."""
    solution = solve(Disk(np.pi, 2))
    assert solution.variance(0.5, 0) == pytest.approx((1 - 0.5**4) / 192, rel=1e-10)
    assert solution.mean_variance() == pytest.approx(1 / 288, rel=1e-9)


def test_shape_survives_where_raw_moments_overflow():
    solution = solve(Annulus(1, 0.02, -100))
    assert solution.gmfpt() > 1e160
    assert solution.std(0.02, 0) == pytest.approx(solution.mfpt(0.02, 0), rel=1e-8)
    assert solution.skewness(0.02, 0) == pytest.approx(2, rel=1e-8)


def test_on_the_exit():
    solution = solve(Disk(1))
    assert solution.std(1, np.pi) == solution.moment(4, 1, np.pi) == 0
    assert np.isnan(solution.skewness(1, np.pi))


@pytest.mark.parametrize("r_c", [0.9992, 0.9999])
def test_a_very_thin_annulus_has_nearly_the_rings_spread(r_c):
    thin, ring = solve(Annulus(0.1, r_c)), solve(Annulus(0.1, 1))
    assert thin.std() == pytest.approx(ring.std(), rel=2 * (1 - r_c))
    flat = solve(Rectangle(0.1, (1 - r_c) * 0.625))
    assert flat.moment(3) == pytest.approx(ring.moment(3), rel=2 * (1 - r_c))


def test_the_mean_variance_is_continuous_in_the_drift():
    """Without drift it is an identity, and with one a sum over modes."""
    for shape in (Annulus, Shell):
        plain, drifting = (solve(shape(0.7, 0.4, mu)).mean_variance() for mu in (0, 1e-9))
        assert plain == pytest.approx(drifting, rel=3e-8)
