"""The two independent methods, against the reference and against the solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import FEM_CASES, case_geometry, case_name, expected, random_geometry

from escape_core import Annulus, Ball, Channel, Disk, Exit, Rectangle, Sector, Shell, solve
from escape_core.checks.fem import FiniteElements
from escape_core.checks.walkers import times_and_exits
from escape_core.numerics.quadrature import Panels
from sweeps.execution.runner import InProcess
from workflows.single.crosscheck import walk

slow = pytest.mark.slow
QUICK_CASES = (16, 21)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(c, marks=() if i in QUICK_CASES else slow, id=case_name(c))
        for i, c in enumerate(FEM_CASES)
    ],
)
def test_finite_elements_against_the_reference(case):
    fem = FiniteElements(case_geometry(case))
    times = sorted({row["t"] for row in case["values"] if "t" in row})
    rates = fem.decay_rates(3)
    for row in case["values"]:
        quantity, start = row["quantity"], (row["r"], row["theta"])
        if quantity.startswith("moment"):
            found = fem.moment(int(quantity[-1]), *start)
        elif quantity.startswith("eigenvalue"):
            found = rates[int(quantity[-1]) - 1]
        elif quantity == "laplace_survival":
            found = fem.laplace_survival(complex(*row["p"]), *start)
        else:
            found = getattr(fem, quantity)(times, *start)[times.index(row["t"])]
        value, scale = expected(row)
        assert abs(found - value) <= row["error"] + 1e-6 * scale, row


@pytest.mark.parametrize("seed", [1, *(pytest.param(s, marks=slow) for s in (0, *range(2, 24)))])
def test_solver_against_finite_elements_on_random_problems(seed):
    geometry = random_geometry(np.random.default_rng(500 + seed), gentle=True)
    fem, solution = FiniteElements(geometry), solve(geometry)
    assert_allclose(solution.decay_rates(6), fem.decay_rates(6), rtol=1e-6)
    assert_allclose([solution.moment(n) for n in (1, 6)], [fem.moment(n)[0] for n in (1, 6)], 1e-6)


def test_finite_elements_on_a_ring():
    assert FiniteElements(Annulus(0.5, 1)).moment(1)[0] == pytest.approx(
        (np.pi - 0.5) ** 3 / (3 * np.pi)
    )


@pytest.mark.parametrize("geometry", [Annulus(0.5, 0.4, 3), Rectangle(1, 1), Disk(2, -1)])
def test_propagator_integrates_to_the_survival(geometry):
    far, start, t = vars(geometry).get("r_c", 0), (0.7, 2.0), [0.1, 1]
    radial, angular = Panels(np.linspace(far, 1, 13), 6), Panels(np.linspace(0, 2 * np.pi, 41), 6)
    area = radial.weights * (1 if isinstance(geometry, Rectangle) else radial.points)
    density = FiniteElements(geometry, 4, 1e-4).propagator(
        t, start, radial.points[:, None], angular.points
    )
    mass = density @ np.outer(area, angular.weights).ravel()
    assert_allclose(mass, solve(geometry).survival(t, *start), atol=3e-4)


def test_propagator_begins_as_a_gaussian_that_crosses_the_seam():
    theta = np.array([0.1, 0.3, 2 * np.pi - 0.2])
    density = FiniteElements(Disk(0.5), 6, 1e-3).propagator(0.01, (0.3, 0.1), 0.3, theta)[0]
    squared = (0.6 * np.sin((theta - 0.1) / 2)) ** 2
    assert_allclose(density, np.exp(-squared / 0.04) / (0.04 * np.pi), rtol=1e-3)


WALKS = [
    (Disk(0.1), None),
    (Disk(np.pi / 4, 2), (0, 0)),
    (Disk(np.pi / 4, -1), None),
    (Sector(0.2, 1), (0.95, 1)),
    (Annulus(0.5, 0.6), (0.8, 1)),
    (Annulus(0.5, 2, -3), None),
    (Annulus(0.5, 0.99), None),
    (Annulus(0.5, 1), (1, 1)),
    (Rectangle(1, 1), None),
    (Channel(1, 1), (0.7, 2)),
    (Annulus(0.5, 0.4, 1, kappa=3, kappa_far=1), None),
    (Disk(0.3, more_exits=[Exit(1, 0.2, kappa=5)]), (0.5, 0.5)),
    (Ball(0.8), (0, 0)),
    (Ball(0.8, -1), None),
    (Shell(0.8, 2, kappa=4), None),
    (Shell(0.8, 1), (1, 1)),
]


@pytest.mark.parametrize("count", [8000, pytest.param(100_000, marks=slow)])
@pytest.mark.parametrize(("geometry", "start"), WALKS, ids=str)
def test_walkers_against_the_solver(geometry, start, count):
    times = walk(geometry, start, count, 0, InProcess())
    solution, at = solve(geometry, rtol=1e-6), start or ()
    assert abs(times.mean() - solution.mfpt(*at)) < 3 * times.std() / np.sqrt(count)
    assert stats.kstest(solution.survival(times, *at), "uniform").pvalue > 0.01


def test_walkers_refuse_what_would_take_too_long():
    with pytest.raises(ValueError, match="finite elements"):
        times_and_exits(Annulus(0.5, 0.1, -30), None, 100, np.random.SeedSequence(0))


@pytest.mark.parametrize(
    "geometry",
    [
        Annulus(2.6, 1.7, -1, kappa=2, kappa_far=0.7),
        pytest.param(Rectangle(0.8, 0.6, kappa=20, kappa_far=np.inf), marks=slow),
        Shell(2.2, 0.5, 2, kappa_far=3),
        pytest.param(Shell(0.4, 3, kappa=7, kappa_far=np.inf), marks=slow),
        pytest.param(Annulus(0.4, 0.5, more_exits=[Exit(np.pi + 0.7, 0.3, kappa=4)]), marks=slow),
    ],
    ids=str,
)
def test_each_way_out_against_finite_elements(geometry):
    fem, solution = FiniteElements(geometry), solve(geometry)
    start = (getattr(geometry, "r_c", 0) + getattr(geometry, "depth", 1)) / 2, 2.0
    for exit_ in (1, 2 if geometry.more_exits else 0):
        for name, arguments in [
            ("splitting", ()),
            ("conditional_mfpt", ()),
            ("exit_density", (0.3,)),
        ]:
            for at in ((), start):
                found, truth = (
                    getattr(own, name)(exit_, *arguments, *at) for own in (solution, fem)
                )
                assert found == pytest.approx(truth.item(), rel=2e-7, abs=2e-8), (name, exit_, at)
    assert solution.decay_rates(3) == pytest.approx(fem.decay_rates(3), rel=2e-7)
