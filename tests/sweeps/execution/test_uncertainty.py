"""Uncertain inputs. With a bare eps the time is length²/diffusivity, and so log-normal."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import escape, loaded, sheet_of

from escape_core import Disk, solve
from sweeps import InputError, Sweep, Units, run_sweep

DISK = {"geometry": "disk", "eps": 0.1}
UNITS = Units("5 ± 0.5 µm", "2 ± 0.3 µm²/s")


def lognormal(mean, sd):
    variance = np.log1p((sd / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def test_closed_forms_within_the_sampling_error():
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
