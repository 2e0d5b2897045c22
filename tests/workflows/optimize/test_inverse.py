"""[find], and [optimize] beyond one axis and the mean."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import escape, loaded, sheet_of

from escape_core import Annulus, Disk, Shell, solve
from escape_core.checks.fem import FiniteElements
from sweeps import Sweep, run_sweep


def run(folder, text, *flags):
    (folder / "w.toml").write_text(text, encoding="utf-8")
    return escape("run", folder / "w.toml", "-o", folder / "s", "--workers", 1, *flags)


def test_the_pore_that_gives_a_minute(tmp_path):
    assert "44.1331 nm" in escape("run", "find-pore", "-o", tmp_path / "s")
    found = loaded(tmp_path / "s", "found")
    assert found.width_found.units == "nm" and found.status == 1
    mean = 12.5 * solve(Annulus(float(found.width_found) / 1e4, 0.6)).gmfpt()
    assert mean == pytest.approx(60, rel=1e-9)
    assert "found_width.pdf" in escape("plot", tmp_path / "s", "-o", tmp_path, "--format", "pdf")


def test_no_root_or_several_is_a_status(tmp_path):
    grid = '[grid]\ngeometry = "annulus"\neps = [0.01, 0.13, 0.06]\nr_c = [0, 1]\n'
    run(tmp_path, f'{grid}[find]\nover = "r_c"\nequals = 2.62')
    found = loaded(tmp_path / "s", "found")
    meanings = found.status.flag_meanings.split()
    assert [meanings[i] for i in found.status.values] == ["no_root", "several_roots", "no_root"]
    assert found.r_c_found.isnull().all() and "narrow the range" in found.reason.values[1]
    escape("export", tmp_path / "s", tmp_path / "f.csv", "--group", "found")
    assert pd.read_csv(tmp_path / "f.csv").status[1] == "several_roots"
    escape("plot", tmp_path / "s", "-o", tmp_path / "f")


def test_a_root_of_any_quantity_on_any_axis(tmp_path):
    grid = '[grid]\ngeometry = "ball"\neps = [0.3, 0.6]\nkappa = [0.1, 1000]\nt = 5\n'
    run(tmp_path, f'quantities = ["global_survival"]\n{grid}[find]\nover = "kappa"\nequals = 0.5')
    found = loaded(tmp_path / "s", "found")
    for eps, kappa in zip(found.eps.values, found.kappa_found.values, strict=True):
        assert solve(Shell(eps, 0, kappa=kappa)).survival(5) == pytest.approx(0.5, abs=1e-7)


def test_a_range_from_zero_is_searched_below_its_first_valid_value(tmp_path):
    grid = '[grid]\ngeometry = "disk"\neps = [0, 1, 2]\n'
    run(tmp_path, f'{grid}[find]\nover = "eps"\nequals = 6')
    # A disk's mean from a uniform start is close to 1/8 - ln(ε/2) for a small exit.
    found = loaded(tmp_path / "s", "found")
    assert float(found.eps_found) == pytest.approx(2 * np.exp(1 / 8 - 6), rel=1e-5)


def test_a_stretch_of_roots_is_several(tmp_path):
    grid = '[grid]\ngeometry = "disk"\neps = 0.5\nr = 1\ntheta = [0, "pi"]\n'
    said = run(tmp_path, f'quantities = "mfpt"\n{grid}[find]\nover = "theta"\nequals = 0')
    assert "several roots" in said


def test_a_target_may_be_a_temperature(tmp_path):
    grid = '[heat]\ninner = 21\nouter = 5\n[grid]\ngeometry = "disk"\neps = 0.3\nt = [0, 50]\n'
    run(tmp_path, f'quantities = "global_temperature"\n{grid}[find]\nover = "t"\nequals = "13 °C"')
    half = solve(Disk(0.3)).quantile(0.5)
    assert float(loaded(tmp_path / "s", "found").t_found) == pytest.approx(half, rel=1e-7)


@pytest.mark.slow
def test_two_axes_against_brute_force(tmp_path):
    grid = '[grid]\ngeometry = "annulus"\neps = [0.1, 0.3]\nr_c = [0.05, 0.95]\nmu = [0, 8]\n'
    run(tmp_path, grid)
    escape("optimize", tmp_path / "s", "--over", "r_c", "--over", "mu", "--workers", 1)
    best = loaded(tmp_path / "s", "optimum")
    axes = {"r_c": np.linspace(0.05, 0.95, 181), "mu": np.linspace(0, 8, 161)}
    brute = run_sweep(Sweep({"geometry": "annulus", "eps": [0.1, 0.3]} | axes)).gmfpt
    gap = brute.min(["r_c", "mu"]) - best.gmfpt_opt
    assert np.all((gap > -1e-8) & (gap < 1e-4))
    own = best.sel(eps=0.1)
    there = solve(Annulus(0.1, float(own.r_c_opt), float(own.mu_opt))).gmfpt()
    assert there == pytest.approx(float(own.gmfpt_opt), rel=1e-8)
    escape("export", tmp_path / "s", tmp_path / "s.xlsx")
    book = openpyxl.load_workbook(tmp_path / "s.xlsx")
    assert book.sheetnames == ["values", "optimum", "about"]
    sheet = sheet_of(tmp_path / "s.xlsx", "optimum")
    assert sheet.mu_opt.values == pytest.approx(best.mu_opt.values, rel=1e-15)
    assert "optimal_mu.png" in escape("plot", tmp_path / "s", "-o", tmp_path / "f")


@pytest.mark.parametrize(
    ("quantity", "axis", "goal"), [("density", "t", "max"), ("reset_mfpt", "reset_rate", "min")]
)
def test_an_optimum_over_a_question(tmp_path, quantity, axis, goal):
    grid = f'[grid]\ngeometry = "disk"\neps = 0.3\nr = 0.8\ntheta = 3\n{axis} = [0.001, 500]\n'
    run(
        tmp_path, f'quantities = ["{quantity}"]\n{grid}[optimize]\nover = "{axis}"\ngoal = "{goal}"'
    )
    brute = getattr(solve(Disk(0.3)), quantity)(np.geomspace(0.001, 500, 1500), 0.8, 3)
    best = loaded(tmp_path / "s", "optimum")[f"{quantity}_opt"]
    assert float(best) == pytest.approx(getattr(brute, goal)(), rel=2e-5)


def test_the_best_drift_for_a_start_near_the_wall(tmp_path):
    grid = (
        '[grid]\ngeometry = "annulus"\neps = 0.3\nr_c = 0.5\nr = 0.75\ntheta = 2.87\nmu = [0, 20]'
    )
    run(tmp_path, f'quantities = ["mfpt"]\n{grid}\n[optimize]\nover = "mu"')
    best = loaded(tmp_path / "s", "optimum")
    assert (float(best.mu_opt), round(float(best.mfpt_opt), 5)) == (20, 0.17120)


@pytest.mark.slow
def test_the_optimal_shell_by_finite_elements(tmp_path):
    escape("run", "optimal-shell", "-o", tmp_path / "s")
    optimum = loaded(tmp_path / "s", "optimum")
    for eps in (0.4, 0.72, 1.2):
        own = optimum.sel(eps=eps)
        r_c = float(own.r_c_opt)
        best, *rivals = (
            FiniteElements(Shell(eps, x)).moment(1).item()
            for x in (r_c, r_c - 0.01, r_c + 0.01, 0, 1)
        )
        assert best == pytest.approx(float(own.gmfpt_opt), rel=1e-8) and best < min(rivals)
        assert 1 - best / min(rivals[2:]) == pytest.approx(float(own.gain), abs=1e-8)
