"""M, its cache, and the paper's two schemes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import eval_legendre, jv

from escape_core import Annulus, Disk, Rectangle, Sector, solve
from escape_core.numerics.cache import CACHE, MatrixCache
from escape_core.numerics.nested_solve import pack
from escape_core.solvers.modes.dense import dense_m
from escape_core.solvers.modes.galerkin import Layout
from escape_core.solvers.modes.mode_nodes import nodes_for
from escape_core.solvers.modes.unknowns import Unknowns


@pytest.mark.parametrize("eps", [0.3, 1.5, 2.8])
def test_identities_of_m(eps):
    m, n = dense_m(eps, np.pi, 1500), np.arange(1, 1501)
    symmetric = np.sqrt(n)[:, None] * m.matrix / np.sqrt(n)
    assert_allclose(symmetric, symmetric.T, atol=1e-11)
    # Both sums have tails in 1/n.
    assert_allclose((m.matrix @ m.alpha)[:5], m.alpha[:5], atol=2e-3)
    assert 2 * np.sum(n * m.alpha**2) == pytest.approx(m.alpha_0, abs=4e-3)
    spectrum = np.linalg.eigvalsh(symmetric[:200, :200])
    assert spectrum.min() > -1e-11 and spectrum.max() < 1 + 1e-11


@pytest.mark.parametrize("eps", [0.05, 1.2, 2.5])
def test_folded_sums_equal_direct_ones(eps):
    wide, nodes, n = eps > np.pi / 2, nodes_for(0, 4000, gentle=False), np.arange(1.0, 20000)
    arc = np.pi - eps if wide else eps
    table = jv(2 * np.arange(24)[:, None] + wide, n * arc)
    layout = Layout((arc,), (0.0,), Unknowns(24, (0.0,), (False,), wide, 2))
    folded = np.exp(-nodes.n / 90) @ layout.assembled(nodes, None)
    direct = (table * np.exp(-n / 90) / n) @ table.T
    assert_allclose(folded, pack(direct[None])[0], atol=1e-13)


@pytest.mark.parametrize("eps", [0.2, 2.5])
def test_approximate_is_the_explicit_sum(eps):
    n = np.arange(1, 300)
    alpha = (
        (-1.0) ** (n - 1)
        * (eval_legendre(n, np.cos(eps)) + eval_legendre(n - 1, np.cos(eps)))
        / (2 * n)
    )
    constant = -2 * np.log(np.sin(eps / 2)) + np.sum(2 * n * alpha**2 * (1 / np.tanh(0.4 * n) - 1))
    series = np.sum(2 * alpha * np.cosh(0.1 * n) / np.sinh(0.4 * n) * np.cos(n))
    solution = solve(Rectangle(eps, 0.4), "approximate")
    assert solution.gmfpt() == pytest.approx(0.4 * constant + 0.16 / 3, rel=1e-12)
    assert solution.mfpt(0.1, 1) == pytest.approx(0.075 + 0.4 * (constant + series), rel=1e-11)


@pytest.mark.parametrize(("method", "rtol"), [("matrix", 2e-5), ("approximate", 2e-3)])
@pytest.mark.parametrize("geometry", [Annulus(0.1, 0.5, 0.5), Sector(0.1, 2), Rectangle(0.1, 1)])
def test_schemes_give_every_quantity(geometry, method, rtol):
    scheme, exact = solve(geometry, method), solve(geometry)
    for name, arguments in [
        ("gmfpt", ()),
        ("moment", (3, 0.6, 1)),
        ("std", ()),
        ("mean_variance", ()),
        ("survival", (2, 0.6, 1)),
        ("density", (2,)),
        ("laplace_survival", (1 + 1j, 0.6, 1)),
        ("quantile", (0.5, 0.6, 1)),
        ("decay_rates", (2,)),
        ("tail_prefactor", ()),
    ]:
        found, truth = getattr(scheme, name)(*arguments), getattr(exact, name)(*arguments)
        assert_allclose(found, truth, rtol=10 * rtol if method == "matrix" else rtol, err_msg=name)
        assert np.all(scheme.error(name, *arguments) >= np.abs(found - truth))


def test_matrix_error_reveals_its_truncation():
    thin = Annulus(np.pi / 6, 0.999)
    assert 1e-3 < solve(thin, "matrix").error("gmfpt") / solve(thin).gmfpt() < 1e-2


def test_approximate_is_continuous_at_the_ring():
    ring, near = (solve(Annulus(0.5, r_c), "approximate").gmfpt() for r_c in (1, 1 - 1e-7))
    assert ring == pytest.approx(near, rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "matrix", "approximate"])
def test_m_is_built_once_for_each_exit_size(method):
    CACHE.clear()
    before = CACHE.counts.copy()
    for geometry in (Annulus(0.3, 0.5), Annulus(0.3, 0.5, 0.1), Disk(0.3), Sector(0.15, np.pi / 2)):
        solve(geometry, method).gmfpt()
    assert (CACHE.counts - before)["builds"] == 1
    assert (CACHE.counts - before)["hits"] > 0


def test_cache_is_bounded_and_drops_the_least_recent():
    cache = MatrixCache(limit=2000)
    for key in (1, 2, 1, 3, 1, 2):
        cache.get(key, None, lambda: np.zeros(100))
        assert cache.nbytes <= 2000
    assert cache.counts == {"builds": 4, "hits": 2}
    assert cache.get(9, None, lambda: np.zeros(1000)).size == 1000
    assert cache.nbytes == 1600
