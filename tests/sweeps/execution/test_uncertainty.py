"""Uncertain inputs. With a bare eps the time is length²/diffusivity, and so log-normal."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import escape, files, loaded, sheet_of

from escape_core import Disk, solve
from escape_core.numerics.surrogate import GOOD_FIT
from escape_core.solvers.mesh.problem import MeshProblem
from sweeps import InputError, Sweep, Units, run_sweep
from sweeps.storage.spreads import stored_spreads
from sweeps.storage.store import Store

DISK = {"geometry": "disk", "eps": 0.1}
UNITS = Units("5 ± 0.5 µm", "2 ± 0.3 µm²/s")


def lognormal(mean, sd):
    variance = np.log1p((sd / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def test_inputs_that_only_rescale_give_a_log_normal_time():
    data = run_sweep(Sweep(DISK, units=UNITS))
    length = lognormal(5, 0.5)
    diffusivity = lognormal(2, 0.3)
    parts = np.array([4 * length.args[0] ** 2, diffusivity.args[0] ** 2])
    unit = solve(Disk(0.1)).gmfpt()
    time = stats.lognorm(
        np.sqrt(parts.sum()), scale=unit * length.median() ** 2 / diffusivity.median()
    )
    expected = {
        "mean": time.mean(),
        "sd": time.std(),
        "low": time.ppf(0.025),
        "high": time.ppf(0.975),
        "share": np.expm1(parts) / np.expm1(parts.sum()),
    }
    assert float(data.gmfpt) == pytest.approx(12.5 * unit)
    assert data.input.values.tolist() == ["length", "diffusivity"]
    for name, value in expected.items():
        error = data[f"gmfpt_{name}_error"]
        assert np.all(np.abs(data[f"gmfpt_{name}"] - value) < 4 * error), name
        assert np.all(error < 0.02 * value), name


def test_sampling_agrees_with_the_closed_form():
    """A drift that is all but certain makes it solve at every draw."""
    exact = run_sweep(Sweep(DISK, units=UNITS))
    data = run_sweep(Sweep(DISK | {"mu": "0 ± 1e-9"}, units=UNITS)).sel(input=exact.input)
    for name in ("mean", "sd", "low", "high", "share"):
        error = data[f"gmfpt_{name}_error"]
        assert np.all(np.abs(data[f"gmfpt_{name}"] - exact[f"gmfpt_{name}"]) < 4 * error), name
        assert np.all(error < 0.02 * exact[f"gmfpt_{name}"]), name


@pytest.fixture
def meshes(monkeypatch):
    """The exit of each problem that is solved on a mesh."""
    seen, usual = set(), MeshProblem.transform

    def transform(problem, *arguments):
        seen.add(problem.shape.eps)
        return usual(problem, *arguments)

    monkeypatch.setattr(MeshProblem, "transform", transform)
    return seen


def test_an_uncertain_diffusivity_on_a_mesh_needs_no_further_solve(meshes):
    grid = DISK | {"mu": 1, "diffusivity": "5 ± 1 µm²/s"}
    data = run_sweep(
        Sweep(grid | {"length": "5 µm", "trap_radius": "0.5 µm", "trap_x": "2 µm"}, rtol=1e-3)
    )
    limits = 5 * float(data.gmfpt) / lognormal(5, 1).ppf([0.975, 0.025])
    assert_allclose([data.gmfpt_low, data.gmfpt_high], limits, rtol=1e-12)
    assert len(meshes) == 1


def test_a_surrogate_on_a_mesh_agrees_with_the_modes_at_every_draw(meshes):
    """A spheroid of aspect 1 is a ball. The two diffusivities share their nodes' meshes."""
    units = Units("5 µm", ["1 µm²/s", "2 µm²/s"])
    grid = {"eps": "0.4 ± 0.1", "x": 0.2}
    ball = run_sweep(Sweep(grid | {"geometry": "ball"}, ["mfpt"], units=units))
    data = run_sweep(
        Sweep(grid | {"geometry": "spheroid", "aspect": 1}, ["mfpt"], units=units, rtol=1e-3)
    )
    assert len(meshes) == 1 + 16 and (data.surrogate_error < 0.01).all()
    for name in ("mfpt_mean", "mfpt_sd", "mfpt_low", "mfpt_high"):
        assert_allclose(data[name], ball[name], rtol=1e-3)


@pytest.mark.parametrize(
    "grid",
    [
        {"eps": "0.3 ± 0.05", "r_c": "0.8 ± 0.1", "r": "0.9 ± 0.05"},  # draws are lost in two ways
        {"eps": 0.05, "r_c": 0.2, "r": 0.9, "pores": "4 ± 1"},
        {"eps": 0.3, "r_c": 0.2, "r": 0.9},  # only the time changes
    ],
    ids=["lost", "whole numbers", "time"],
)
@pytest.mark.filterwarnings("ignore:.*draws")
def test_a_surrogate_agrees_with_a_solve_at_every_draw(grid, monkeypatch):
    grid = grid | {"geometry": "annulus", "theta": 0, "p": "0.05 /s"}
    sweep = Sweep(
        grid, ["mfpt", "laplace_survival"], units=Units("5 µm", "2 ± 0.3 µm²/s"), rtol=1e-5
    )
    monkeypatch.setattr("sweeps.execution.uncertainty.sample_size", lambda sweep: 256)
    solved = run_sweep(sweep)
    monkeypatch.setattr("sweeps.grid.draws._COSTLY_QUANTITIES", 0)
    data = run_sweep(sweep)
    assert data.invalid_draws == solved.invalid_draws
    # Even and odd numbers of pores make a zigzag, so that interval is widened by its error.
    is_widened = bool(data.surrogate_error > GOOD_FIT)
    assert is_widened or "pores" not in grid
    for statistic, side in {"mean": 0, "sd": 0, "low": -1, "high": 1}.items():
        for name in (f"{quantity}_{statistic}" for quantity in sweep.quantities):
            gap, error = data[name] - solved[name], data[f"{name}_error"]
            assert min(abs(gap), abs(gap - is_widened * side * error)) <= error, name


@pytest.mark.filterwarnings("ignore:.*draws")
def test_a_surrogate_seeks_valid_nodes_where_most_draws_are_lost(monkeypatch):
    """From a start at x, a disk that is all exit takes (1 - x²)/4."""
    monkeypatch.setattr("sweeps.grid.draws._COSTLY_QUANTITIES", 0)
    data = run_sweep(Sweep({"geometry": "disk", "eps": "pi", "x": "0.2 ± 8"}, ["mfpt"]))
    inside = stats.truncnorm(-1.2 / 8, 0.8 / 8, 0.2, 8)
    assert float(data.mfpt_mean) == pytest.approx((1 - inside.moment(2)) / 4, rel=0.01)
    assert float(data.mfpt_sd) == pytest.approx(np.sqrt(4 / 45) / 4, rel=0.02)


def test_values_that_no_solver_declares_have_spreads_too():
    data = run_sweep(Sweep({"geometry": "rectangle", "eps": 0.3, "depth": "2 ± 0.1"}, ["area"]))
    assert_allclose([data.area_mean, data.area_sd], 2 * np.pi * np.array([2, 0.1]), rtol=3e-3)
    grid = {"geometry": "ball", "eps": "0.1 ± 0.01", "pores": 3, "mode": [1, 2]}
    data = run_sweep(Sweep(grid, ["decay_rates"], rtol=1e-2))
    assert float(data.decay_rates_sd[0] / data.decay_rates[0]) == pytest.approx(0.1, rel=0.15)


@pytest.mark.filterwarnings("ignore:.*draws")
def test_draws_that_another_quantity_lost_are_not_reused(tmp_path):
    def sweep(*quantities):
        cases = pd.DataFrame({"radius (µm)": ["5 ± 1"], "r (µm)": [4.5]})
        grid = {"geometry": "disk", "width": "100 nm", "theta": 0, "diffusivity": "2 µm²/s"}
        return Sweep(grid, quantities, cases=cases)

    run_sweep(sweep("gmfpt", "mfpt"), tmp_path / "old")
    with pytest.warns(UserWarning, match="nothing in this sweep depends"):
        xr.testing.assert_allclose(
            *(run_sweep(sweep("gmfpt"), reuse=x) for x in (tmp_path / "old", None))
        )


def test_the_few_draws_of_an_earlier_release_are_replaced(tmp_path):
    run_sweep(Sweep(DISK, units=UNITS), tmp_path / "s")
    before = files(tmp_path / "s")
    store = Store.open(tmp_path / "s", writable=True)
    store.write_group("uncertainty", replace(stored_spreads(store), attrs={"draws": 128}))
    assert "only 128 draws" in escape("status", tmp_path / "s")
    escape("run", tmp_path / "s", "-o", tmp_path / "s")
    assert files(tmp_path / "s") == before


def test_a_column_reads_as_its_entries_do_alone():
    rng = np.random.default_rng(0)
    forms = [
        "{} ± {} µm",
        "{} µm ± {} µm",
        "{}+-{} µm",
        "{} µm ± {} nm",
        "{} µm ± {} %",
        "{} +/- {} nm",
    ]
    texts = [form.format(*rng.uniform(0.1, 9, 2).round(3)) for form in forms * 4]
    units = Units("50 µm", "2 µm²/s")

    def read(entries):
        cases = pd.DataFrame({"width (µm)": entries})
        sweep = Sweep({"geometry": "disk"}, cases=cases, units=units)
        return np.column_stack([sweep.axes["width"], sweep.deviations["width"]])

    assert np.array_equal(read(texts), np.vstack([read([each]) for each in texts]))


def test_a_signed_input_is_normal():
    data = run_sweep(Sweep({"geometry": "disk", "eps": "pi", "mu": "1 ± 0.2"}))
    law = stats.norm(1, 0.2)
    mean = integrate.quad(lambda mu: law.pdf(mu) / (4 * (2 + mu)), -1, 3)[0]
    assert float(data.gmfpt_mean) == pytest.approx(mean, rel=1e-4)
    assert float(data.gmfpt_low) == pytest.approx(1 / (4 * (2 + law.ppf(0.975))), rel=1e-3)
    assert data.gmfpt_share.values.tolist() == [1]


@pytest.mark.parametrize(
    "typed",
    [
        "5.2 ± 0.3 µm",
        "5.2+-0.3um",
        "5.2 +/- 0.3 µm",
        "5.2 µm ± 300 nm",
        "5.2 µm ± 0.3",
        "(5.2 ± 0.3) µm",
        "5.2(3) µm",
        "5.20(30) µm",
        "5.2(0.3) µm",
        "52(3)e-1 µm",
        "(52 ± 3)e-1 µm",
        "5.2 µm ± 5.76923 %",
    ],
)
def test_ways_to_write_it(typed):
    sweep = Sweep(DISK | {"length": typed, "diffusivity": "2 µm²/s"})
    assert float(sweep.axes["length"]) == 5.2
    assert float(sweep.deviations["length"]) == pytest.approx(0.3)


def test_angles_take_their_factor():
    assert Sweep(DISK | {"eps": "15 ± 1 deg"}).deviations["eps"] == pytest.approx(np.pi / 180)
    cases = pd.DataFrame({"eps (deg)": ["15 ± 1", "20"]})
    assert_allclose(Sweep({"geometry": "disk"}, cases=cases).deviations["eps"], [np.pi / 180, 0])


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        (["1 ± 0.1", "2"], "one value"),
        ("0 ± 0.1", "above 0"),
        ("1 ± -0.1", "r_c"),
        ("1 ± 0.1 ± 0.2", "r_c"),
        ("1 µm ± 2 s", "cannot be converted"),
        ("5 ± 1 × 10^-1", "two ways"),
        ("5.2 (0.3)", "r_c"),
    ],
)
def test_refusals(typed, cause):
    with pytest.raises(InputError, match=cause):
        Sweep({"geometry": "annulus", "eps": 0.1, "r_c": typed})


def test_a_core_wider_than_the_cell_is_counted():
    sweep = Sweep(
        {"geometry": "annulus", "eps": 0.1, "r_c": "4.5 µm"}, units=Units("5 ± 0.5 µm", "2 µm²/s")
    )
    with pytest.warns(UserWarning, match="changed places"):
        data = run_sweep(sweep)
    assert float(data.invalid_draws) / 4096 == pytest.approx(lognormal(5, 0.5).cdf(4.5), abs=2e-3)
    assert np.isnan(data.gmfpt_share).all() and np.isfinite(data.gmfpt_sd)


def test_a_start_that_falls_outside_is_counted():
    sweep = Sweep(DISK | {"r": "0.9 ± 0.1", "theta": [0, 1]}, ["mfpt"])
    with pytest.warns(UserWarning, match="start lies outside"):
        data = run_sweep(sweep)
    assert float(data.invalid_draws) / 4096 == pytest.approx(stats.norm.sf(1), abs=2e-3)


def test_a_table_through_a_store_and_its_exports(tmp_path):
    text = "name;radius (µm);width (nm)\nA;5,2 ± 0,3;100\nB;5,2(3);100\nC;5,2;100\nD;?;100\n"
    (tmp_path / "c.csv").write_text(text, encoding="utf-8")
    (tmp_path / "w.toml").write_text(
        'cases = "c.csv"\nquantities = ["gmfpt", "global_survival"]\n[units]\n'
        'diffusivity = "2 µm²/s"\n[grid]\ngeometry = "disk"\nt = [10, 100]\n',
        encoding="utf-8",
    )
    store = tmp_path / "s"
    assert "numerical error" in escape("run", tmp_path / "w.toml", "-o", store, "--workers", 1)
    group = loaded(store, "uncertainty")
    sd = group.gmfpt_sd.values
    assert sd[0] == sd[1] > 5 and sd[2] < 1e-9 and np.isnan(sd[3])
    assert group.global_survival_share.dims == ("case", "t", "input")
    assert loaded(store).format_version == 3
    assert loaded(store).length_sd.values.tolist() == [0.3, 0.3, 0, 0]
    for name in ("s.csv", "s.xlsx", "s.nc"):
        escape("export", store, tmp_path / name)
    assert_allclose(pd.read_csv(tmp_path / "s.csv").gmfpt_sd[::2], sd)
    assert_allclose(sheet_of(tmp_path / "s.xlsx")["gmfpt_sd (s)"][::2], sd)
    assert_allclose(xr.load_dataset(tmp_path / "s.nc", group="uncertainty").gmfpt_sd, sd)
    escape("plot", store, "-o", tmp_path / "figures")

    (store / "uncertainty" / "gmfpt_sd" / "c" / "0").write_bytes(b"damaged")
    (tmp_path / "c.csv").unlink()
    escape("run", store, "-o", store, "--workers", 1)
    xr.testing.assert_identical(loaded(store, "uncertainty"), group)


def test_another_deviation_is_another_sweep():
    sweeps = [
        Sweep(DISK, units=Units(each, "2 µm²/s")) for each in ("5 µm", "5 ± 1 µm", "5 ± 2 µm")
    ]
    assert len({each.fingerprint for each in sweeps}) == 3


def test_solve_says_what_causes_the_variance():
    options = ("--eps", 0.1, "--length", "5+-0.5 µm", "--diffusivity", "2+-0.3 µm²/s")
    row = json.loads(escape("solve", *options, "--json"))["uncertainty"]
    share = row["gmfpt_share"]["length"]
    assert share == pytest.approx((1.01**4 - 1) / (1.01**4 * 1.0225 - 1), rel=1e-12)
    assert f"the radius causes {100 * share:.0f} % of the variance" in escape("solve", *options)
    assert row["invalid_draws"] == 0
