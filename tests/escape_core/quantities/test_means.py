"""Mean exit times against closed forms, and their error estimates."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import log_uniform, random_geometry

from escape_core import Annulus, ConvergenceWarning, Disk, Rectangle, Sector, solve
from escape_core.batch import Batch
from escape_core.geometry.parameter_sets import ParameterSets
from escape_core.geometry.starts import PointStarts
from escape_core.numerics.error_control import Estimate
from escape_core.settings import METHODS, Settings
from escape_core.solvers.modes.arcs import ExitArcs
from escape_core.thickness_interpolation import solve_crowded


def sector_time(eps, phi, r, theta):
    """The closed form that a conformal map gives, in 40 digits."""
    with mpmath.workdps(40):
        eps, phi, r, theta = map(mpmath.mpf, (eps, phi, r, theta))
        z = r ** (mpmath.pi / phi) * mpmath.expj((theta - phi) * mpmath.pi / phi)
        turn = mpmath.expj(eps * mpmath.pi / phi)
        root = mpmath.sqrt(1 - z * turn) * mpmath.sqrt(1 - z / turn)
        ratio = abs(1 - z + root) / (2 * mpmath.sin(eps * mpmath.pi / phi / 2))
        return float((1 - r**2) / 4 + phi / mpmath.pi * mpmath.log(ratio))


@pytest.mark.parametrize("phi", [np.pi, 1.0, 0.05])
@pytest.mark.parametrize("share", [1e-5, 0.01, 0.3, 0.5, 0.51, 0.9, 1 - 1e-5])
def test_sector_everywhere(phi, share):
    eps = share * phi
    edge, arc = phi - eps, min(eps, phi - eps)
    solution = solve(Sector(eps, phi))
    starts = [(r, theta) for r in (0, 0.5, 0.999, 1 - 1e-9) for theta in (0, edge, phi, 1.7 * phi)]
    starts += [(1, 0), (1, edge - 0.3 * arc), (1, edge - 1e-4 * arc)]
    r, theta = np.array(starts).T
    truth = [sector_time(eps, phi, *start) for start in starts]
    assert_allclose(solution.mfpt(r, theta), truth, rtol=1e-8)
    assert np.all(np.abs(solution.mfpt(r, theta) - truth) <= solution.error("mfpt", r, theta))
    gmfpt = 1 / 8 - phi / np.pi * np.log(np.sin(share * np.pi / 2))
    assert solution.gmfpt() == pytest.approx(gmfpt, rel=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("eps", [0.3, 2.9])
def test_time_is_zero_on_the_exit_and_its_edge(eps, method):
    times = solve(Annulus(eps, 0.4, 2), method).mfpt(1, [np.pi - eps, np.pi, np.pi + eps])
    assert not times.any()


@pytest.mark.parametrize("mu", [-100, -4, -2, -2 + 1e-9, 0, 1e-9, 2, 100])
@pytest.mark.parametrize("r_c", [0.1, 0.999, 1.001, 30])
def test_wall_that_is_all_exit(r_c, mu):
    with mpmath.workdps(60):
        m, far = mpmath.mpf(mu) + mpmath.mpf("1e-25"), mpmath.mpf(r_c)

        def time(r):
            return ((1 - r**2) / 2 + far ** (2 + m) * (1 - r**-m) / m) / (2 + m)

        def moment(r):
            return r**2 / 4 - r**4 / 8 + far ** (2 + m) * (r**2 / 2 - r ** (2 - m) / (2 - m)) / m

        mean = 2 * (moment(mpmath.mpf(1)) - moment(far)) / (2 + m) / (1 - far**2)
        middle = time(mpmath.mpf((1 + r_c) / 2))
    solution = solve(Annulus(1.0, r_c, mu, phi=1.0))
    assert solution.gmfpt() == pytest.approx(float(mean), rel=1e-12)
    assert solution.mfpt((1 + r_c) / 2, 0.3) == pytest.approx(float(middle), rel=1e-12)


def test_open_rectangle():
    solution = solve(Rectangle(np.pi, 3))
    assert solution.gmfpt() == pytest.approx(3, rel=1e-14)
    assert solution.mfpt(1, 2) == pytest.approx(4, rel=1e-14)


@pytest.mark.parametrize("method", ["exact", "matrix"])
def test_ring(method):
    solution, theta = solve(Annulus(0.5, 1, mu=3), method), np.linspace(0, np.pi - 0.5, 5)
    assert solution.gmfpt() == pytest.approx((np.pi - 0.5) ** 3 / (3 * np.pi), rel=1e-14)
    assert_allclose(solution.mfpt(1, theta), ((np.pi - 0.5) ** 2 - theta**2) / 2, atol=1e-14)


def test_narrow_exit_asymptotics():
    eps, n = 1e-5, np.arange(1, 400)
    echo = 0.6 ** (2 * n)
    constant = 2 * np.log(2 / eps) + np.sum(4 * echo / (1 - echo) / n)
    annulus = 0.32 * constant + solve(Annulus(np.pi, 0.6)).gmfpt()
    assert solve(Annulus(eps, 0.6)).gmfpt() == pytest.approx(annulus, rel=1e-9)
    rectangle = 2 * (2 * np.log(2 / eps) + np.sum(2 * (1 / np.tanh(2 * n) - 1) / n)) + 4 / 3
    assert solve(Rectangle(eps, 2)).gmfpt() == pytest.approx(rectangle, rel=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_gmfpt_converges_over_the_range_and_its_error_is_a_bound(seed):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        geometry = random_geometry(rng)
        truth = solve(geometry, rtol=1e-13)._estimate("gmfpt")
        for rtol in (1e-3, 1e-8):
            solution = solve(geometry, rtol=rtol)
            error = solution.error("gmfpt")
            assert abs(solution.gmfpt() - truth.value) <= error + truth.error, geometry
            assert error <= rtol * solution.gmfpt()


@pytest.mark.parametrize("seed", range(4))
def test_mfpt_converges_over_the_range_and_its_error_is_a_bound(seed):
    rng = np.random.default_rng(100 + seed)
    for _ in range(5):
        geometry = random_geometry(rng)
        given = vars(geometry)
        far, wall, phi = given.get("r_c", 0), given.get("depth", 1), given.get("phi", np.pi)
        r = np.array(
            [far, (far + wall) / 2, wall + (far - wall) * log_uniform(rng, 1e-2, 0.1), wall]
        )
        starts = r[:, None], np.array([0, rng.uniform(0, phi), phi - geometry.eps, phi])
        solution, truth = solve(geometry), solve(geometry, rtol=1e-11)._estimate("mfpt", *starts)
        gap = np.abs(solution.mfpt(*starts) - truth.value)
        assert np.all(gap <= solution.error("mfpt", *starts) + truth.error), geometry


@pytest.mark.parametrize(
    "geometry", [Annulus(1.4, 0.999), Annulus(1.4, 0.3, 40), Rectangle(1.4, 0.01)]
)
def test_the_two_forms_of_the_solver_agree(geometry, monkeypatch):
    """They have different unknowns, and bound the GMFPT from opposite sides."""
    half = type(geometry)(**vars(geometry) | {"eps": np.pi / 2})
    r = vars(half).get("depth", 1) * 0.9995
    narrow = solve(half).gmfpt(), solve(half).mfpt(r, 1.5)
    monkeypatch.setattr(ExitArcs, "wide", True)
    assert_allclose((solve(half).gmfpt(), solve(half).mfpt(r, 1.5)), narrow, rtol=1e-8)


def test_a_missed_tolerance_warns_and_the_error_covers_it():
    solution = solve(Sector(0.3, 1.0), rtol=1e-14)
    with pytest.warns(ConvergenceWarning, match="rtol"):
        value = solution.mfpt(0.999, 1.0)
    error = solution.error("mfpt", 0.999, 1.0)
    assert abs(value - sector_time(0.3, 1.0, 0.999, 1.0)) <= error < 1e-13


@pytest.mark.parametrize("thickness", [1e-9, 1e-12])
def test_the_thinnest_annulus_is_a_ring(thickness):
    ring = (np.pi - 1.5) ** 3 / (3 * np.pi)
    assert solve(Annulus(1.5, 1 - thickness)).gmfpt() == pytest.approx(ring, rel=1e-8)


def test_overflow_is_not_passed_off():
    solution = solve(Annulus(1, 1e-6, -100))
    for ask in (solution.gmfpt, solution.std, lambda: solution.survival(1.0), solution.decay_rates):
        with pytest.warns(ConvergenceWarning):
            assert not np.isfinite(ask())


@pytest.mark.parametrize("method", METHODS)
def test_batches_equal_single_solves(method):
    rng = np.random.default_rng(0)
    cells = {
        "eps": rng.choice([0.2, 0.9], 24),
        "r_c": rng.choice([0, 0.4, 0.95, 1, 3], 24),
        "mu": rng.choice([0, -1, 5.0], 24),
        "phi": rng.choice([1, np.pi], 24),
    }
    batch = Batch(Annulus, ParameterSets(cells), Settings(method))
    gmfpt, mfpt = (
        batch.gmfpt(),
        batch.mfpt(PointStarts.grid(r_frac=np.array([[0.3, 1]]), theta=np.array([[0.05]]))),
    )
    for i in range(24):
        geometry = Annulus(**{name: values[i] for name, values in cells.items()})
        solution = solve(geometry, method)
        assert gmfpt.value[i].item() == pytest.approx(solution.gmfpt(), rel=1e-8)
        assert_allclose(mfpt.value[i, 0], solution.mfpt([0.3 + 0.7 * geometry.r_c, 1], 0.05), 1e-8)


@pytest.mark.parametrize("eps", [1e-4, 1.4, 3.1])
@pytest.mark.parametrize(
    ("geometry", "axis", "values", "others"),
    [
        (Annulus, "r_c", np.linspace(0, 2, 1801), {"mu": 0.0, "phi": np.pi}),
        (Annulus, "r_c", np.linspace(0.2, 0.9, 900), {"mu": -60.0, "phi": 3.1}),
        (Rectangle, "depth", np.geomspace(0.05, 50, 900), {}),
    ],
)
def test_crowded_cells_are_as_accurate_as_lone_ones(geometry, axis, values, others, eps):
    cells = {name: np.full(values.size, x) for name, x in (others | {"eps": eps}).items()}
    batch = Batch(geometry, ParameterSets(cells | {axis: values}), Settings())
    found, some = batch.gmfpt(), slice(None, None, 23)
    truth = Batch(geometry, batch.take(some).sets, Settings(rtol=1e-11)).gmfpt()
    assert found.converged.all() and np.all(found.error <= 1e-8 * found.value)
    assert np.all(np.abs(found.value[some] - truth.value) <= found.error[some] + truth.error)


def test_crowded_cells_need_few_solves_unless_they_cannot_be_interpolated():
    depth, solved = np.linspace(1, 2.7, 500), []

    def evaluate(shape):
        def each(cells, rtol):
            solved.append(cells["depth"].size)
            return Estimate.certain(shape(cells["depth"]))

        found = solve_crowded(
            Rectangle, ParameterSets({"eps": np.ones(500), "depth": depth}), 1e-8, each
        )
        assert_allclose(found.value, shape(depth), rtol=1e-10)

    evaluate(np.sqrt)
    evaluate(lambda x: 1 + np.abs(x - 2))
    assert solved == [24, 24, 500]


def test_broadcasting_and_starts_outside():
    solution = solve(Annulus(0.4, 0.5))
    assert isinstance(solution.mfpt(0.7, 1), float)
    assert solution.mfpt(np.full((2, 1), 0.7), np.ones(3)).shape == (2, 3)
    assert solution.mfpt([], []).shape == (0,)
    assert np.isnan(solution.mfpt([0.4, 1.1, -0.7], 0)).all()
    assert solution.mfpt(0.7, -1) == pytest.approx(solution.mfpt(0.7, 1 + 2 * np.pi), rel=1e-12)
    assert np.isnan(solve(Sector(0.4, 1)).mfpt(0.5, 2.1))


def test_many_scattered_starts():
    r, theta = np.random.default_rng(0).uniform(0, 1, (2, 700)) * [[1], [2 * np.pi]]
    truth = [sector_time(0.4, np.pi, *start) for start in zip(r, theta, strict=True)]
    assert_allclose(solve(Disk(0.4)).mfpt(r, theta), truth, rtol=1e-8)


def test_more_digits_never_give_a_worse_value():
    for rtol in (1e-10, 1e-11, 1e-12, 1e-14):
        found = solve(Disk(3, 5), rtol=rtol)._estimate("mfpt", 0.5, np.pi - 3)
        assert found.value == pytest.approx(0.05835194, abs=5e-9) and found.error < 1e-11
