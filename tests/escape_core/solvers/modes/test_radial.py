"""The marched radial functions against Bessel functions in many digits, and their cache."""

import mpmath
import numpy as np
import pytest

from escape_core.numerics.cache import CACHE
from escape_core.solvers.modes.radial.polar import Polar
from escape_core.solvers.modes.radial.radial_ode import integrate


def bessel_mode(k, p, mu, r_c):
    # Whole orders are a slow limit in mpmath.
    k, mu = k and k + mpmath.mpf("1e-20"), mu + mpmath.mpf("1e-20")
    nu = mpmath.sqrt(k**2 + mu**2 / 4) if k or r_c else mu / 2
    z = mpmath.sqrt(mpmath.mpc(p))

    def parts(r):
        x, weight = z * r, mpmath.mpf(r) ** (-mu / 2)
        i, second = mpmath.besseli(nu, x), mpmath.besselk(nu, x)
        rising = x * mpmath.besseli(nu + 1, x) + (nu - mu / 2) * i
        falling = -x * mpmath.besselk(nu + 1, x) + (nu - mu / 2) * second
        return np.array([[i, second], [rising, falling]]) * weight

    mix = [1, 0] if r_c == 0 else [parts(r_c)[1, 1], -parts(r_c)[1, 0]]
    wall, slope = parts(1) @ mix
    return complex(slope / wall) * (1 if r_c < 1 else -1), lambda r: (parts(r) @ mix)[0] / wall


@pytest.mark.parametrize(
    ("r_c", "mu"), [(0, 0), (0, -1.5), (0, 100), (0.999, 3), (0.2, -20), (1.5, 0), (100, -100)]
)
@pytest.mark.parametrize("k", [0, 1, 200.5])
def test_against_mpmath(r_c, mu, k):
    p = np.array([1e-12, 3 + 20j, -400 + 900j])
    r = np.array([1 + 1e-9 * (r_c - 1), 1 + 0.03 * (r_c - 1)])
    far = np.log(r_c) if r_c else -np.inf
    cell = np.array([float(mu)]), np.array([far]), np.zeros(1), np.log(r)[None]
    found = integrate(np.array([[k * k]], complex), p[None], *cell, 0 if k else 2, 36.0)
    slopes, profiles, deficits = (each[0] for each in found[:3])
    with mpmath.workdps(60):
        for i in range(p.size):
            slope, mode = bessel_mode(k, p[i], mu, r_c)
            assert slopes[i, 0] == pytest.approx(slope, rel=1e-12, abs=0)
            assert profiles[i, 1, 0] == pytest.approx(complex(mode(r[1])), rel=1e-12, abs=1e-14)
            assert deficits[i, 0, 0] == pytest.approx(complex(1 - mode(r[0])), rel=1e-12, abs=0)


@pytest.mark.parametrize("r_c", [0, 0.3, 0.45, 2.5])
@pytest.mark.parametrize("k", [0, 1, 90.5])
def test_a_faint_function_keeps_its_digits_if_asked(r_c, k):
    p, r = np.array([900, 2e4 + 1e4j]), 0.45 if r_c < 1 else 2.0
    cell = np.array([1.5]), np.array([np.log(r_c) if r_c else -np.inf]), np.zeros(1), np.log([[r]])
    profiles = integrate(np.array([[k * k]], complex), p[None], *cell, 0 if k else 2, 300.0)[1]
    with mpmath.workdps(60):
        truth = [complex(bessel_mode(k, each, 1.5, r_c)[1](r)) for each in p]
    assert profiles.ravel() == pytest.approx(truth, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "change",
    [
        {"far": np.array([0.6])},
        {"mu": np.array([2.0])},
        {"phi": np.array([1.0])},
        {"kappa_far": np.array([3.0])},
        {"dimension": 3},
        {"n": np.array([1.0, 3.0])},
        {"p": np.array([[2 + 4j]])},
        {"p": np.array([[5 + 3j]])},
    ],
)
def test_cached_radial_functions_serve_only_their_own_problem(change):
    def slopes(*, n, p, **domain):
        return Polar(wall=np.ones(1), **domain).modes(n, np.empty((1, 0)), p).slope

    usual = {"far": np.array([0.5]), "mu": np.zeros(1), "phi": np.array([np.pi])}
    usual |= {"n": np.array([1.0, 2.0]), "p": np.array([[2 + 3j]])}
    CACHE.clear()
    alone = slopes(**usual | change)
    CACHE.clear()
    first = slopes(**usual)
    assert slopes(**usual) is first and not np.allclose(first, alone)
    assert np.array_equal(slopes(**usual | change), alone)
