"""Searches over ranges with invalid stretches, and over axes that limit each other."""

import uuid

import numpy as np
import pytest
from scipy import optimize
from support import add_search, filled

import workflows
from escape_core import Annulus, solve
from sweeps import Sweep, run_sweep
from sweeps.storage.results import Status
from sweeps.storage.store import Store
from workflows.files.goal import Goal, Target
from workflows.optimize.crossings import find_crossings
from workflows.optimize.objective import Objective

TWO_EXITS = {"geometry": "disk", "eps": 0.2, "eps_2": 0.2, "r": 0.8, "theta": 2}


def searched(grid, of, over, equals=None, goal="min"):
    sweep = Sweep(grid, [of])
    store = Store.create(f"memory://{uuid.uuid4().hex}", sweep)
    filled(store)
    if equals is None:
        add_search(store, Goal.checked(sweep, over, of, goal))
        return store.dataset("optimum").load()
    add_search(store, Target.checked(sweep, over, of, equals))
    return store.dataset("found").load()


def brute(grid, of):
    return run_sweep(Sweep(grid, [of], rtol=1e-6))[of]


def test_a_jump_across_overlapping_exits_is_no_root():
    none = searched(TWO_EXITS | {"at_2": [2, 3.7]}, "mfpt", "at_2", 1.55)
    assert none.status == Status.NO_ROOT and "jump" in none.reason.item()
    one = searched(TWO_EXITS | {"at_2": [2, 4.2]}, "mfpt", "at_2", 1.55)
    assert one.status == Status.OK
    assert brute(TWO_EXITS | {"at_2": one.at_2_found.item()}, "mfpt") == pytest.approx(1.55, 1e-6)


class Stepped(Objective):
    """Falls through 0 at 1.9 by a jump, behind ``level`` of invalid values, and rises through 3."""

    def solved(self, rows, x):
        values = np.where(x < 1.9, 1.0, x - 3)
        is_invalid = np.abs(x - 1.9) < self.level
        return np.where(is_invalid, np.nan, values), 0 * x, np.where(is_invalid, 2, 1)


@pytest.mark.parametrize("half_gap", [0, 1e-4, 0.3])
def test_nor_is_a_bare_jump_or_one_that_the_scan_steps_over(half_gap):
    sweep = Sweep(TWO_EXITS | {"at_2": [1, 4]})
    stepped = Stepped(sweep, "gmfpt", "at_2", sweep.parameter_values({}), 1, (1, 4), level=half_gap)
    roots = [each.x for each in find_crossings(stepped)[0] if each.is_root]
    assert roots == [pytest.approx(3)]


def test_two_roots_beside_an_end():
    grid = {"geometry": "annulus", "eps": 0.1, "r_c": [0, 0.755]}
    assert searched(grid, "gmfpt", "r_c", 2.7458).status == Status.SEVERAL_ROOTS


@pytest.mark.parametrize(
    "over", [pytest.param(["eps", "phi"], marks=pytest.mark.slow), ["phi", "eps"]]
)
def test_two_axes_do_not_cut_each_other_short(over):
    grid = {"geometry": "sector", "eps": [0.1, 1], "phi": [0.3, 1], "r": 0.95, "theta": 1}
    best = searched(grid, "mfpt", over)
    assert best.status == 1 and best.mfpt_opt == pytest.approx((1 - 0.95**2) / 4, 1e-9)


@pytest.mark.parametrize(
    "seed", [*(pytest.param(s, marks=pytest.mark.slow) for s in range(4)), 4, 5]
)
def test_coupled_axes_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    spans = {"eps": rng.uniform([0.05, 0.8], [0.5, 2]), "phi": rng.uniform([0.2, 0.6], [0.5, 1.5])}
    grid = {"geometry": "sector", "r": rng.uniform(0.3, 0.9), "theta": rng.uniform(0, 1.1)}
    goal, sign = (("min", 1), ("max", -1))[seed % 2]
    listed = {name: rng.permutation(ends) for name, ends in spans.items()}
    best = searched(grid | listed, "mfpt", rng.permutation(list(spans)).tolist(), goal=goal)
    fine = brute(grid | {name: np.linspace(*ends, 30) for name, ends in spans.items()}, "mfpt")
    assert best.status == 1 and sign * best.mfpt_opt <= (sign * fine).min() + 1e-6
    there = brute(grid | {name: best[f"{name}_opt"].item() for name in spans}, "mfpt")
    assert there == pytest.approx(best.mfpt_opt.item(), 1e-6)


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2))])
def test_invalid_stretches_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    grid = TWO_EXITS | {"eps": rng.uniform(0.05, 0.6), "theta": rng.uniform(1, 5)}
    span = rng.uniform([0.5, 3.2], [2.2, 5.5])
    x = np.linspace(*span, 300)
    fine = brute(grid | {"at_2": x}, "mfpt").values
    best = searched(grid | {"at_2": span}, "mfpt", "at_2")
    assert best.mfpt_opt <= np.nanmin(fine) + 1e-6
    target = np.nanquantile(fine, rng.uniform(0.02, 0.9))
    crossings = np.flatnonzero((fine[1:] - target) * (fine[:-1] - target) < 0)
    found = searched(grid | {"at_2": span}, "mfpt", "at_2", target)
    assert found.status == (Status.OK if crossings.size == 1 else Status.SEVERAL_ROOTS)
    if crossings.size == 1:
        assert x[crossings[0]] <= found.at_2_found <= x[crossings[0] + 1]


def fit_file(folder, grid, free):
    draws = (np.arange(1500) + 0.5) / 1500
    times = solve(Annulus(0.3, 0.7), rtol=1e-6).quantile(draws, 0.9, 2.6)
    np.savetxt(folder / "t.txt", times, header="time")
    (folder / "w.toml").write_text(
        f'[grid]\ngeometry = "annulus"\neps = 0.3\ntheta = 2.6\n{grid}\n'
        f'[fit]\ntimes = "t.txt"\nfree = {free}\n'
    )
    return folder / "w.toml"


@pytest.mark.slow
def test_a_fit_of_the_wall_and_the_start(tmp_path):
    path = fit_file(tmp_path, "r_c = [0.1, 0.95]\nr = [0.5, 1]", ["r_c", "r"])
    estimates = workflows.fit(path)["estimates"]
    assert estimates["r_c"]["value"] == pytest.approx(0.7, abs=0.02)
    assert estimates["r"]["value"] == pytest.approx(0.9, abs=0.02)


def test_a_fit_whose_optimiser_fails_says_so(tmp_path, monkeypatch):
    minimize = optimize.minimize

    def hasty(*arguments, options, **more):
        return minimize(*arguments, options=options | {"maxiter": 1}, **more)

    monkeypatch.setattr(optimize, "minimize", hasty)
    monkeypatch.setattr("workflows.optimize.newton._MOST_STEPS", 1)
    report = workflows.fit(fit_file(tmp_path, "r_c = [0.1, 0.85]\nr = 0.9", ["r_c"]))
    assert not report["estimates"]["r_c"]["determined"] and "converge" in report["warnings"][0]
