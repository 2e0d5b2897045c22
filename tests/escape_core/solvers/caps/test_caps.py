"""Many caps: against reference values, the single cap, their own symmetries and known limits."""

import json
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special
from scipy.spatial.transform import Rotation
from support import ROOT

from escape_core import Annulus, Ball, Disk, Exit, Rectangle, Revolved, Sector, Shell, Trap, solve
from escape_core.checks.walkers import times_and_exits
from escape_core.numerics.cache import CACHE
from escape_core.solvers.caps import basis, neighbours

CASES = json.loads((ROOT / "tests/reference/caps.json").read_text(encoding="utf-8"))
THREE = Ball(0.3, more_exits=[Exit(2.2, 0.4, azimuth=0.5), Exit(1, 0.2, kappa=5, azimuth=2.5)])


def shape_of(case):
    exits = [
        Exit(each["at"], each["eps"], kappa=each["kappa"] or np.inf, azimuth=each["azimuth"])
        for each in case.get("more_exits", ())
    ]
    options = {name: case[name] for name in ("kappa", "pores") if name in case}
    return Shell(case["eps"], float(case.get("r_c", 0)), more_exits=exits, **options)


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['eps']}-{c.get('pores')}-{c.get('r_c')}")
def test_reference_values(case):
    solution = solve(shape_of(case))
    for row in case["values"]:
        start = {name: row[name] for name in ("r", "theta", "azimuth") if row.get(name) is not None}
        arguments = [row[name] for name in ("exit", "p", "t") if name in row]
        value = getattr(solution, row["quantity"].replace("moment1", "mfpt"))(*arguments, **start)
        assert value == pytest.approx(row["value"], rel=1e-8, abs=row["error"])


@pytest.mark.parametrize("cap", [basis.Cap(0.3, False), basis.Cap(1.5, True)])
def test_points_have_the_coefficients_of_their_functions(cap):
    points = basis.points_on(cap, 6, 60)
    functions = basis.functions_to(6)
    x, y, z = points.places.T
    for n in (0, 3, 7, 20):
        legendre = special.sph_legendre_p(n, functions.k, np.arccos(z)[:, None]).squeeze()
        harmonics = legendre * (-1.0) ** functions.k * functions.angular(np.arctan2(y, x))
        summed = np.sqrt(2 * np.pi) * np.sum(points.weights * harmonics, axis=0)
        assert_allclose(summed, cap.spectrum(6, np.array([n]))[0], atol=1e-12)


@pytest.mark.parametrize(
    "single",
    [
        Ball(0.3),
        Ball(0.02, 2, kappa=40),
        pytest.param(Shell(1.2, 0.5, kappa_far=2), marks=pytest.mark.slow),
        Shell(0.1, 3, -1, kappa=1),
    ],
    ids=repr,
)
def test_one_cap_anywhere_is_the_single_cap(single):
    turn = Rotation.random(rng=1)
    moved = solve(replace(single, centres=[turn.apply([0, 0, -7.0])]), rtol=1e-7)
    usual = solve(single, rtol=1e-9)
    r = 1 + (getattr(single, "r_c", 0) - 1) * np.array([1, 0.4, 0.02, 0])
    theta = np.pi - single.eps * np.array([1.5, 0.2, 0.9, 1.1])
    x, y, z = turn.apply(np.column_stack([r * np.sin(theta), 0 * r, r * np.cos(theta)])).T
    start = {"x": x, "y": y, "z": z}
    assert_allclose(moved.mfpt(**start), usual.mfpt(r, theta), rtol=1e-7)
    assert_allclose(moved.splitting(1, **start), usual.splitting(1, r, theta), atol=1e-7)
    for question in [
        ("gmfpt",),
        ("std",),
        ("decay_rates",),
        ("tail_prefactor",),
        ("conditional_mfpt", 1),
        ("reset_mfpt", 0.5),
        ("survival", [0.05, 1]),
        ("density", [0, 0.3]),
    ]:
        ours, theirs = (getattr(each, question[0])(*question[1:]) for each in (moved, usual))
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7, err_msg=question[0])


def test_two_opposite_caps_are_one_on_a_hemisphere():
    """Through the mesh, on a polygon that comes within 1e-5 of the arc."""
    angles = np.linspace(np.pi / 2, np.pi, 201)
    profile = [(0, 0), *zip(np.sin(angles), np.cos(angles), strict=True)]
    half = solve(Revolved(0.5, profile), rtol=1e-4).gmfpt()
    assert solve(Ball(0.5, more_exits=[Exit(0, 0.5)])).gmfpt() == pytest.approx(half, rel=1e-4)


def test_a_turned_and_shuffled_layout_is_the_same():
    rng = np.random.default_rng(3)
    centres = Ball(0.06, pores=40, seed=5).caps().centres
    order = rng.permutation(40)
    turn = Rotation.random(rng=rng)
    first = solve(Ball(0.04, kappa=30, centres=centres))
    second = solve(
        Ball(0.04, kappa=30, centres=turn.apply(centres[order]) * rng.uniform(1, 2, (40, 1)))
    )
    point = np.array([0.3, -0.5, 0.7])
    starts = [dict(zip("xyz", each, strict=True)) for each in (point, turn.apply(point))]
    assert first.mfpt(**starts[0]) == pytest.approx(second.mfpt(**starts[1]), rel=1e-8)
    shares = first.splitting(np.arange(40) + 1, **starts[0])
    assert_allclose(second.splitting(np.arange(40) + 1, **starts[1]), shares[order], atol=1e-8)
    assert shares.sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    "shape",
    [
        pytest.param(Ball(0.12, pores=90), marks=pytest.mark.slow),
        Shell(0.05, 0.8, kappa=9, pores=60, seed=2),
    ],
)
def test_the_far_field_equals_all_pairs(shape):
    def answers():
        CACHE.clear()
        solution = solve(shape, rtol=1e-7)
        return solution.mfpt(0.9, 1, azimuth=2), solution.laplace_survival(-20 + 30j)

    paired = answers()
    with patch.object(neighbours, "_ALL_PAIRS", 0):
        assert_allclose(answers(), paired, rtol=1e-7)
    CACHE.clear()


def test_many_starts_share_one_solve_for_an_exit():
    theta = np.linspace(0, 3, 12)
    solution = solve(THREE, rtol=1e-6)
    together = solution.splitting(2, 0.6, theta, azimuth=1.0)
    assert_allclose(
        together[::5], [solution.splitting(2, 0.6, x, azimuth=1) for x in theta[::5]], atol=2e-6
    )


def test_the_quantities_agree_with_each_other():
    solution = solve(THREE, rtol=1e-6)
    exits = np.array([1, 2, 3])
    mean = solution.gmfpt()
    assert solution.splitting(exits) @ solution.conditional_mfpt(exits) == pytest.approx(mean, 1e-5)
    t = np.geomspace(1e-3, 20, 300) * mean
    survival = solution.survival(t)
    assert integrate.simpson(survival * t, x=np.log(t)) + t[0] == pytest.approx(mean, 1e-5)
    tail = solution.tail_prefactor() * np.exp(-solution.decay_rates()[0] * t[-40])
    assert survival[-40] == pytest.approx(tail, rel=1e-4)
    assert solution.exit_density(exits, 0.5).sum() == pytest.approx(solution.density(0.5), 1e-5)


def test_the_first_rate_lies_past_a_reflecting_walls_second():
    """With many pores it exceeds 4.33, where 1/Λ_1 has a pole. A leaky wall comes close."""
    solution = solve(Ball(0.12, pores=80), rtol=1e-5)
    leaky = solve(Ball(np.pi, kappa=1 / (3 * (solution.gmfpt() - 1 / 15))))
    assert solution.decay_rates()[0] > 6
    assert solution.decay_rates()[0] == pytest.approx(leaky.decay_rates()[0], rel=0.01)


@pytest.mark.parametrize("shape", [THREE, Shell(0.08, 0.5, 1, pores=100, seed=1, kappa_far=0.5)])
def test_walkers_agree(shape):
    start = (0.8, 2.0, 1.0)
    times, exits = times_and_exits(shape, start, 6000, np.random.SeedSequence(0))
    solution = solve(shape, rtol=1e-4)
    assert abs(times.mean() - solution.mfpt(0.8, 2, azimuth=1)) < 3.5 * times.std() / np.sqrt(6000)
    for number in np.argsort(np.bincount(exits.astype(int)))[-2:]:
        share = solution.splitting(number, 0.8, 2, azimuth=1)
        assert abs(np.mean(exits == number) - share) < 3.5 * np.sqrt(share / 6000)


def test_starts_on_caps_and_outside():
    solution = solve(THREE, rtol=1e-5)
    assert solution.mfpt(1, 2.3, azimuth=0.5) == 0
    assert solution.splitting([1, 2], 1, 2.3, azimuth=0.5).tolist() == [0, 1]
    assert solution.mfpt(1, 1, azimuth=2.5) > 0
    assert np.isnan(solution.mfpt(1.01, 1))


@pytest.mark.parametrize("shape", [THREE, Shell(0.02, 1.5, pores=310)], ids=["three", "many"])
def test_the_mean_variance_under_a_vanishing_drift_is_greens(shape):
    drifting = solve(replace(shape, mu=1e-9), rtol=1e-5).mean_variance()
    assert drifting == pytest.approx(solve(shape, rtol=1e-5).mean_variance(), rel=2e-5)


def test_the_mean_variance_under_drift_is_the_single_caps():
    single = Shell(0.2, 0.4, 2, kappa=10, kappa_far=1)
    moved = solve(replace(single, centres=[[1, 2, 3]]), rtol=1e-6)
    assert moved.mean_variance() == pytest.approx(solve(single, rtol=1e-6).mean_variance(), 1e-6)


def test_a_closed_cap_is_wall():
    closed = Ball(0.3, more_exits=[Exit(1, 0.5, kappa=0), Exit(2, 0.1, kappa=0)])
    assert solve(closed).gmfpt() == pytest.approx(solve(Ball(0.3)).gmfpt(), rel=1e-8)
    assert_allclose(solve(closed).splitting([1, 2, 3]), [1, 0, 0], atol=1e-9)


def test_a_sweep_of_the_radial_parameters_builds_the_layout_once():
    CACHE.clear()
    with patch.object(neighbours, "_build", wraps=neighbours._build) as build:
        for r_c, mu, kappa in [(0.2, 0, 1), (0.5, 2, 7), (3, 0, 20)]:
            solve(Shell(0.1, r_c, mu, kappa=kappa, pores=20), rtol=1e-4).gmfpt()
    assert build.call_count == 1


def test_random_pores_are_seeded_apart_and_nested():
    many = Ball(0.05, pores=400, seed=7).caps().centres
    assert_allclose(Ball(0.05, pores=100, seed=7).caps().centres, many[:100])
    assert np.sort(many @ many.T, axis=1)[:, -2].max() <= np.cos(0.1)
    assert np.abs(many.mean(axis=0)).max() < 0.1
    assert not np.allclose(Ball(0.05, pores=400, seed=8).caps().centres, many)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Ball(0.2, centres=[[0, 0, 1], [1, 0, 0], [1, 0.3, 0]]), "pores 2 and 3.*0.1457"),
        (lambda: Ball(0.3, more_exits=[Exit(2.7, 0.2)]), "pores 1 and 2 overlap"),
        (lambda: Ball(0.001, pores=100_001), "100000"),
        (lambda: Ball(0.1, pores=2.5), "whole number"),
        (lambda: Ball(0.1, pores=300, seed=0), "no room"),
        (lambda: Ball(0.1, centres=[[0, 0, 0]]), "origin"),
        (lambda: Ball(0.1, centres=[[1, 2]]), r"\[n, 3\]"),
        (lambda: Ball(0.1, pores=3, centres=[[1, 2, 3]]), "leave out"),
        (lambda: Shell(0.1, 0.5, pores=3, traps=[Trap(radius=0.1)]), "traps"),
        (lambda: Shell(0.1, 1, pores=3), "volume"),
        (lambda: Shell(0.1, 0.5, pores=5, kappa=0, kappa_far=1), "one must be open"),
        (lambda: Disk(0.1, pores=32), "overlap"),
        (lambda: Disk(0.1, more_exits=[Exit(0, 0.1, azimuth=1)]), "azimuth"),
        (lambda: Annulus(0.1, np.inf), "finite in 2D"),
        (lambda: solve(THREE).decay_rates(2), "only the first"),
        (lambda: solve(Shell(0.1, np.inf)).gmfpt(), "infinite"),
        (lambda: solve(Shell(0.1, np.inf, pores=3)).mfpt(2, 0), "infinite"),
        (lambda: solve(Shell(0.1, np.inf)).splitting(1), "from a start"),
        (lambda: solve(Ball(0.1)).capture_rate(), "far wall"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_centres_beside_the_origin_get_a_warning():
    with pytest.warns(UserWarning, match="do not surround"):
        Ball(0.001, centres=Ball(0.01, pores=30).caps().centres + np.array([2, 2, 2]))


@pytest.mark.parametrize(
    ("shape", "rate"),
    [
        (Shell(np.pi, np.inf), 4 * np.pi),
        (Shell(np.pi, np.inf, kappa=3), 4 * np.pi * 3 / 4),  # Collins and Kimball
        (Shell(np.pi, 2), 8 * np.pi),
        (Shell(np.pi, 0.5, kappa_far=3), 4 * np.pi),
        (Annulus(np.pi, 3), 2 * np.pi / np.log(3)),
        (Annulus(1, 3, phi=1), 2 / np.log(3)),
        (Annulus(np.pi, 3, 2), 2 * np.pi * 2 / (3**2 - 1)),  # c = (r² - 1)/8
        (Rectangle(np.pi, 4), 2 * np.pi / 4),
    ],
    ids=repr,
)
def test_capture_by_a_whole_wall(shape, rate):
    assert solve(shape).capture_rate() == pytest.approx(rate, rel=1e-11)


@pytest.mark.parametrize("shape", [Annulus(0.3, 0.5, 1, kappa=4), Shell(0.4, 2), Rectangle(1, 2)])
def test_capture_through_a_mesh(shape):
    """A trap too small to matter sends it there."""
    place = {"z": 1.5} if shape.dimension == 3 else {"x": 0.7, "y": 0.2}
    meshed = replace(shape, traps=[Trap(radius=1e-3, kappa=0, **place)])
    assert solve(meshed, rtol=1e-6).capture_rate() == pytest.approx(
        solve(shape).capture_rate(), 1e-5
    )


def test_capture_in_open_space():
    pores = 200
    sparse = solve(Shell(1e-6, np.inf, pores=pores)).capture_rate()
    assert sparse == pytest.approx(4 * np.pi * pores * 1e-6 / (pores * 1e-6 + np.pi), rel=1e-4)
    for shape in (Shell(0.3, np.inf), Shell(0.2, np.inf, pores=7, kappa=6)):
        solution = solve(shape)
        caught = 1 - solution.splitting(0, 1e4, 1.0)
        assert caught == pytest.approx(solution.capture_rate() / (4 * np.pi * 1e4), rel=2e-4)
        bounded = solve(replace(shape, r_c=1e6, kappa_far=np.inf))
        assert solution.splitting(1, 1.2, 2.8) == pytest.approx(
            bounded.splitting(1, 1.2, 2.8), 1e-5
        )


@pytest.mark.parametrize(
    "shape", [Disk(0.2, 1), Annulus(0.1, 0.4, kappa=5, kappa_far=1), Annulus(0.3, 1)]
)
def test_even_exits_in_2d_are_those_listed(shape):
    listed = [Exit(np.pi + 2 * np.pi * j / 3, shape.eps, kappa=shape.kappa) for j in (1, 2)]
    even = solve(replace(shape, pores=3))
    apart = solve(replace(shape, more_exits=listed))
    start = np.array([1, 1, max(getattr(shape, "r_c", 0), 0.7)]), np.array([np.pi / 3, 6, -2])
    exits = np.arange(4)[:, None]
    for name, arguments in [
        ("mfpt", start),
        ("splitting", (exits,)),
        ("splitting", (exits, *start)),
        ("conditional_mfpt", (2,)),
        ("exit_density", (3, 0.4, *start)),
    ]:
        assert_allclose(
            getattr(even, name)(*arguments), getattr(apart, name)(*arguments), 1e-7, 1e-8
        )


def test_even_exits_in_2d_capture_as_those_listed():
    listed = Annulus(0.1, 2, more_exits=[Exit(np.pi / 3, 0.1), Exit(5 * np.pi / 3, 0.1)])
    rate = solve(Annulus(0.1, 2, pores=3)).capture_rate()
    assert rate == pytest.approx(solve(listed).capture_rate(), rel=1e-8)


def test_a_disk_with_thousands_of_exits_is_a_sector():
    solution = solve(Disk(1e-4, pores=5000))
    assert solution.gmfpt() == pytest.approx(solve(Sector(1e-4, np.pi / 5000)).gmfpt(), rel=1e-12)
    assert solution.splitting(4321) == pytest.approx(1 / 5000)


def test_two_levels_that_agree_by_chance_are_not_trusted():
    exits = [Exit(3.113050475246335, 0.007401092519031493)]
    exits += [Exit(3.1215328403766245, 0.005297923951168052, azimuth=2.1)]
    shape = Ball(0.013207980391548486, 3, kappa=1.1137914277190923, more_exits=exits)
    start = 1, np.pi - 1.04 * shape.eps
    solution = solve(shape)
    gap = solution.mfpt(*start) - solve(shape, rtol=3e-10).mfpt(*start)
    assert abs(gap) < solution.error("mfpt", *start)


@pytest.mark.parametrize("kappa", [4e7, 1e10, 1e300])
def test_an_all_but_perfect_cap_is_the_single_cap(kappa):
    single = Shell(0.3, 0.5, kappa=kappa)
    capped = solve(replace(single, centres=[[0, 0, -1]]))
    truth = solve(single, rtol=1e-11)
    for question in (("gmfpt",), ("mfpt", 0.9, 2.7)):
        value = capped._estimate(*question)
        exact = truth._estimate(*question)
        assert value.converged and abs(value.value - exact.value) <= value.error + exact.error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::escape_core.ConvergenceWarning")
def test_many_caps_at_a_tolerance_that_finufft_cannot_reach():
    mean = solve(Ball(0.005, pores=2000), rtol=1e-12).gmfpt()
    assert mean == pytest.approx(0.15530482753, abs=1e-11)
