"""Regions, membranes, binding and spread starts, against reference values and closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.linalg import expm
from support import L_SHAPE, REFERENCE

from escape_core import (
    Annulus,
    Ball,
    Cylinder,
    Disk,
    Ellipse,
    Exit,
    Outline,
    Region,
    Revolved,
    Spheroid,
    Spot,
    Trap,
    solve,
)
from escape_core.geometry.base import GEOMETRIES
from sweeps.execution.runner import InProcess
from workflows.single.crosscheck import walk

slow = pytest.mark.slow
CASES = json.loads((REFERENCE / "inside.json").read_text())
SQUARE = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
NUCLEUS = Region(radius=0.35, x=0.3, y=0.1, diffusivity=0.3, partition=4, permeability=2)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=f"{i}-{case['geometry']}", marks=slow if i in (1, 2, 7) else ())
        for i, case in enumerate(CASES)
    ],
)
def test_reference_values(case):
    own = {k: x for k, x in case.items() if k in ("eps", "aspect", "points", "at", "k_on", "k_off")}
    regions = [
        Region(**each | {"permeability": each["permeability"] or np.inf})
        for each in case.get("regions", [])
    ]
    shape = GEOMETRIES[case["geometry"]](**own, kappa=case["kappa"] or np.inf, regions=regions)
    solution = solve(shape)
    for row in case["values"]:
        asked = {name: row[name] for name in ("t", *"xyz", "start", "watch") if name in row}
        asked |= {name: Spot(**case["spot"]) for name, x in asked.items() if x == "spot"}
        found = getattr(solution, row["quantity"].replace("moment1", "mfpt"))(**asked)
        scale = max(1, abs(row["value"])) if "t" in row else row["value"]
        assert abs(found - row["value"]) <= row["error"] + 1e-8 * scale, row


@pytest.mark.parametrize("diffusivity", [1e-3, 30])
@pytest.mark.parametrize("shape", [Disk("all"), Ellipse("all", 1)], ids=["modes", "mesh"])
def test_a_core_in_an_absorbing_disk(shape, diffusivity):
    core = Region(radius=0.4, diffusivity=diffusivity)
    x = np.array([0, 0.3])
    found = solve(replace(shape, regions=[core])).mfpt(x=x, y=0)
    assert_allclose(found, (0.16 - x**2) / (4 * diffusivity) + 0.84 / 4, rtol=1e-8)


def soumpasis(t, radius):
    x = radius**2 / (2 * t)
    return special.i0e(x) + special.i1e(x)


@pytest.mark.parametrize(
    ("shape", "spot"),
    [
        (Disk(0), Spot(radius=0.1)),
        (Disk(0), Spot(radius=0.1, x=0.1, y=-0.05)),
        # A straight wall mirrors the half of a spot that lies inside; a corner mirrors a quarter.
        (Outline(0, SQUARE), Spot(radius=0.1, x=1, y=0.1)),
        (Outline(0, SQUARE), Spot(radius=0.1, x=1, y=-1)),
        (Cylinder(0, 0.5), Spot(radius=0.1, column=True)),
    ],
    ids=["modes", "mesh", "on a wall", "in a corner", "column"],
)
def test_early_recovery_of_a_flat_spot_is_soumpasis(shape, spot):
    t = np.array([3e-4, 3e-3, 0.02])
    assert_allclose(solve(shape, rtol=1e-6).recovery(t, start=spot), soumpasis(t, 0.1), atol=1e-6)


@pytest.mark.parametrize(("shape", "power"), [(Disk(0), 1), (Ball(0), 1.5)])
def test_a_gaussian_spot_spreads_as_a_gaussian(shape, power):
    t = np.array([0, 1e-3, 0.01])
    spot = Spot(radius=0.1, profile="gaussian")
    solution = solve(shape, rtol=1e-6)
    assert_allclose(solution.recovery(t, start=spot), 1 - (1 + 400 * t) ** -power, atol=1e-6)
    at_centre = (2 * np.pi * (0.0025 + 2 * t)) ** -power
    assert_allclose(solution.concentration(t, x=0, y=0, start=spot), at_centre, rtol=1e-5)


def test_a_closed_cell_ends_at_equilibrium_and_has_no_exit_time():
    solution = solve(Ellipse(0, 0.7, regions=[NUCLEUS], k_on=2, k_off=5), rtol=1e-6)
    inside = 4 * 0.35**2
    total = 0.7 - 0.35**2 + inside
    assert solution.occupancy(1e4, watch="region") == pytest.approx(inside / total, abs=1e-6)
    late = solution.concentration(1e4, x=[0.3, -0.5], y=0)
    assert_allclose(late, np.array([4, 1]) / (np.pi * total), rtol=1e-6)
    for ask in (solution.gmfpt, solution.std, lambda: solution.quantile(0.5)):
        with pytest.raises(ValueError, match="no way out, so the exit time is infinite"):
            ask()


@pytest.mark.parametrize(
    ("shape", "solver"),
    [
        (Annulus(0.3, 0.4, 1.5), "modes"),
        (Ball(0.1, pores=3), "caps"),
        (Ellipse(0.2, 0.7), "boundary integral"),
        (Outline(0.2, L_SHAPE), "mesh"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_binding_through_every_solver(shape, solver):
    free = solve(shape, rtol=1e-6)
    bound = solve(replace(shape, k_on=3, k_off=2), rtol=1e-6)
    mean = free.gmfpt()
    assert bound.solver("gmfpt") == solver
    assert bound.gmfpt() == pytest.approx(2.5 * mean, rel=2e-6)
    # The rests are a compound Poisson sum over the free time.
    assert bound.variance() == pytest.approx(2.5**2 * free.variance() + 1.5 * mean, rel=1e-5)
    (rate,) = bound.decay_rates(1)
    assert rate * (1 + 3 / (2 - rate)) == pytest.approx(free.decay_rates(1)[0], rel=1e-5)
    if not getattr(shape, "mu", 0):
        assert bound.gmfpt(start="equilibrium") == pytest.approx(2.5 * mean + 0.6 / 2, rel=2e-6)


@pytest.mark.parametrize(("k_on", "k_off"), [(3, 2), (0.01, 1e-3), (500, 40)])
def test_survival_with_binding_against_two_species_in_each_mode(k_on, k_off):
    zeros = special.jn_zeros(0, 2000)
    t = np.array([0.05, 1, 300])
    # A mode's free and bound amounts. Those beyond the last are free for no time.
    rates = np.array([[[-(z**2) - k_on, k_off], [k_on, -k_off]] for z in zeros])
    bound = k_on / (k_on + k_off)
    left = expm(rates * t[:, None, None, None]).sum(axis=2) @ [1 - bound, bound]
    weights = 4 / zeros**2
    truth = left @ weights + (1 - weights.sum()) * bound * np.exp(-k_off * t)
    found = solve(Disk("all", k_on=k_on, k_off=k_off)).survival(t, start="equilibrium")
    assert_allclose(found, truth, atol=2e-8)


@pytest.mark.parametrize("pores", [40, pytest.param(2000, marks=slow)])
def test_a_nucleolus_stays_with_the_caps(pores):
    """Within a layer of the main medium, a slow core only adds its own time to the mean."""
    bare = Ball(0.01, pores=pores)
    solution = solve(replace(bare, regions=[Region(radius=0.3, diffusivity=0.01)]), rtol=1e-5)
    assert solution.solver("gmfpt") == "caps"
    added = 0.3**5 / 15 * (1 / 0.01 - 1)
    assert solution.gmfpt() == pytest.approx(solve(bare, rtol=1e-5).gmfpt() + added, rel=1e-4)


def test_a_hard_core_is_the_limit_of_a_soft_one():
    soft = Disk(0.2, regions=[Region(radius=0.5, partition=1e-6)])
    hard = solve(Annulus(0.2, 0.5))
    assert solve(soft).gmfpt(start="equilibrium") == pytest.approx(hard.gmfpt(), rel=1e-6)


def test_a_polygon_in_a_body_of_revolution_tends_to_the_round_region():
    angles = np.linspace(0, np.pi, 61)
    profile = 0.5 * np.column_stack([np.sin(angles).round(12), np.cos(angles)])
    medium = {"partition": 3, "permeability": 0.5}
    found, truth = (
        solve(shape, rtol=1e-4).gmfpt(start="region")
        for shape in (
            Spheroid(0.4, 1, regions=[Region(points=profile, **medium)]),
            Ball(0.4, regions=[Region(radius=0.5, **medium)]),
        )
    )
    assert found == pytest.approx(truth, rel=1e-3)


def test_permeability_of_pores():
    assert solve(Ball("all", kappa=3)).permeability() == pytest.approx(3, rel=1e-7)
    pores = solve(Ball(0.01, pores=100), rtol=1e-6)
    kappa = pores.permeability()
    assert kappa == pytest.approx(100 * 0.01 / np.pi, rel=0.1)  # Berg and Purcell's
    assert solve(Ball("all", kappa=kappa)).decay_rates(1) == pytest.approx(
        pores.decay_rates(1), rel=2e-6
    )


def test_kappa_stands_for_a_pore_with_a_channel():
    """A vessel drains through a tube into a wide, absorbing chamber, or through a leaky pore."""
    a, length = 0.02, 0.04
    vessel = [(0, -1), (1, -1), (1, 0)]
    chamber = [(a, 0), (a, length), (1, length), (1, 1 + length), (0, 1 + length)]
    with_tube = solve(Revolved(1.9, vessel + chamber), rtol=1e-4).mfpt(x=0, y=0, z=-0.5)
    leaky, ideal = (
        solve(Revolved(a, [*vessel, (0, 0)], kappa=kappa), rtol=1e-4).mfpt(x=0, y=0, z=-0.5)
        for kappa in (1 / (length + 0.82 * a), np.inf)
    )
    assert leaky == pytest.approx(with_tube, rel=0.01)
    assert leaky > 4 * ideal


@pytest.mark.parametrize(
    ("shape", "reason"),
    [
        (lambda: Disk(0.1, regions=[Region(radius=1.2)]), "crosses or touches a wall|outside"),
        (lambda: Disk(0.1, regions=[Region(radius=0.5, x=0.6)]), "crosses or touches a wall"),
        (lambda: Disk(0.1, regions=[Region(radius=0.2, x=3)]), "lies outside the domain"),
        (lambda: Disk(0.1, regions=[NUCLEUS, Region(radius=0.3)]), "regions 1 and 2 cross"),
        (
            lambda: Disk(0.1, regions=[NUCLEUS], traps=[Trap(radius=0.2)]),
            "crosses or touches a wall",
        ),
        (lambda: Disk(0.1, 1, regions=[NUCLEUS]), "drift"),
        (lambda: Cylinder(0.1, 1, regions=[NUCLEUS]), "lies on the axis"),
        (lambda: Disk(0.1, regions=[Region(radius=0.2, partition=0)]), "partition"),
        (lambda: Disk(0.1, k_on=1), "k_off"),
        (lambda: solve(Disk(0.1)).gmfpt(start=Spot(radius=0.1, x=2)), "spot lies outside"),
        (lambda: solve(Disk(0.1)).gmfpt(start="region"), "region 1, which is absent"),
        (lambda: solve(Disk(0.1)).mfpt(0.5, 0, start="equilibrium"), "start"),
    ],
)
def test_impossible_input_is_refused_by_name(shape, reason):
    with pytest.raises(ValueError, match=reason):
        shape()


@pytest.mark.parametrize("count", [1500, pytest.param(60_000, marks=slow)])
@pytest.mark.parametrize(
    ("shape", "start"),
    [
        (Disk(1, regions=[NUCLEUS]), "region"),
        (Disk(1, k_on=3, k_off=1, more_exits=[Exit(0.5, 0.3)]), "equilibrium"),
        (Ball(1.5, regions=[Region(radius=0.6, diffusivity=3, partition=0.2)]), Spot(radius=0.7)),
        pytest.param(
            Disk(1, regions=[Region(radius=0.7, diffusivity=0.1, partition=5)], k_on=1, k_off=4),
            Spot(radius=0.5, x=0.8, profile="gaussian"),
            marks=slow,
        ),
    ],
    ids=["membrane", "binding", "ball", "all"],
)
def test_walkers_against_the_solver(shape, start, count):
    times = np.sort(walk(shape, start, count, 0, InProcess()))
    solution = solve(shape, rtol=1e-4)
    assert abs(times.mean() - solution.gmfpt(start=start)) < 3 * times.std() / np.sqrt(count)
    edges = times[count // 10 :: count // 10]
    expected = -count * np.diff([1, *solution.survival(edges, start=start), 0])
    assert stats.chisquare(np.full(10, count // 10), expected).pvalue > 0.01


def test_a_small_concentration_on_a_mesh_is_refined_to_its_own_tolerance():
    times = np.geomspace(0.01, 10, 7)[:, None]
    where = {"x": np.array([0, 0.5, -0.95]), "y": 0, "start": Spot(radius=0.3)}
    meshed = solve(Ellipse(0, 1), rtol=1e-6)._estimate("concentration", times, **where)
    exact = solve(Disk(0))._estimate("concentration", times, **where)
    assert meshed.converged.all()
    assert np.all(np.abs(meshed.value - exact.value) <= meshed.error + exact.error)
