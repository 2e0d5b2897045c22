"""Fits of curves that closed forms give, and of synthetic experiments."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import escape

import workflows
from escape_core import Ball, Disk, Region, Spot, solve
from sweeps import InputError, Sweep, Units
from workflows.fitting.curves.synthetic import Camera

T = np.arange(-4, 60) * 0.05
SPOT = """\
[units]
radius = "100 µm"
diffusivity = ["0.05 µm²/s", "50 µm²/s"]
[grid]
geometry = "disk"
eps = 0
spot_radius = "1.5 µm"
[fit]
free = ["diffusivity"]
"""


def soumpasis(diffusivity, radius=1.5, t=T):
    """With 1 before the bleach, which takes 0.6 of it. Nine tenths of that come back."""
    x = radius**2 / (2 * np.asarray(diffusivity)[..., None] * np.maximum(t, 1e-12))
    return np.where(t < 0, 1, 0.4 + 0.54 * (special.i0e(x) + special.i1e(x)))


@pytest.fixture
def spot(tmp_path):
    (tmp_path / "spot.toml").write_text(SPOT + 'curves = "c.csv"\n', "utf-8")
    return tmp_path / "spot.toml"


def noisy(signals, seed=0, **camera):
    return signals + Camera(**camera).noises(np.random.default_rng(seed), signals.shape)


def holds(estimate, truth):
    return estimate["determined"] and estimate["low"] < truth < estimate["high"]


def test_exact_curves_give_back_their_values(spot):
    signals = np.outer([100, 2500, 7], soumpasis(2.0))
    signals[1, 20:25] = np.nan
    report = workflows.fit(spot, curves=(T, signals), figure=spot.with_suffix(".png"))
    assert report["estimates"]["diffusivity"]["value"] == pytest.approx(2, rel=1e-3)
    assert report["mobile_fraction"]["value"] == pytest.approx(0.9, abs=1e-3)
    assert report["half_time"] == pytest.approx(0.2234 * 1.5**2 / 2, rel=3e-3)  # Soumpasis's
    assert (report["curves"], report["times"]) == (3, 175) and not report["warnings"]
    assert spot.with_suffix(".png").stat().st_size > 10_000


def test_double_normalisation_removes_background_and_fading(spot):
    fading = 800 * np.exp(-0.1 * (T - T[0]))
    columns = {"signal": 50 + fading * soumpasis(2.0), "reference": 50 + fading}
    pd.DataFrame({"Time [ms]": 1000 * T, **columns, "BG": 50}).to_csv(
        spot.with_name("c.csv"), index=False
    )
    report = json.loads(escape("fit", spot, "--json", "-o", spot.with_suffix(".svg")))
    assert report["estimates"]["diffusivity"]["value"] == pytest.approx(2, rel=1e-3)
    assert report["mobile_fraction"]["value"] == pytest.approx(0.9, abs=1e-3)
    assert any("One curve cannot show how cells differ" in each for each in report["warnings"])


def test_each_curve_may_have_its_own_geometry(spot):
    spot.write_text('cases = "cells.csv"\n' + spot.read_text("utf-8").replace(
        'spot_radius = "1.5 µm"', 'start = "spot"'), "utf-8")  # fmt: skip
    spot.with_name("cells.csv").write_text("cell,spot_radius (µm)\nwide,3\nnarrow,1\n", "utf-8")
    curves = {"time": T, "narrow": soumpasis(4.0, 1), "wide": soumpasis(4.0, 3)}
    report = workflows.fit(spot, curves=curves)
    assert report["estimates"]["diffusivity"]["value"] == pytest.approx(4, rel=2e-3)
    assert report["estimates"]["diffusivity"]["determined"]
    with pytest.raises(InputError, match="no single case is named for the curves 'third'"):
        workflows.fit(spot, curves=curves | {"third": soumpasis(4.0)})


def test_groups_are_compared_by_the_spread_of_their_curves(spot):
    cells = np.exp(np.random.default_rng(3).normal(0, 0.2, 12)) * np.repeat([1, 3], 6)
    table = {
        "time": np.tile(T, 12),
        "signal": noisy(soumpasis(cells)).ravel(),
        "cell": np.repeat(np.arange(12) % 6, T.size),
        "drug": np.repeat(["none", "some"], 6 * T.size),
    }
    report = workflows.fit(spot, curves=table, by="drug")
    ratio = report["groups"]["some"]["to_first"]["diffusivity"]
    assert holds(ratio, 3) and 1.4 < ratio["high"] / ratio["low"] < 3
    assert report["comparison"]["p_value"] < 0.01


def binding_fit(k_on, k_off):
    t = np.append(0, np.geomspace(0.003, 3, 40))
    curve = solve(Disk(0, k_on=k_on, k_off=k_off)).recovery(t, start=Spot(radius=0.3))
    grid = {"geometry": "disk", "eps": 0, "spot_radius": 0.3, "k_on": [0.1, 1e5], "k_off": k_off}
    sweep = Sweep(grid | {"t": 1}, ["recovery"], units=Units(1, [0.1, 30], "µm", "µm²/s"))
    signals = noisy(np.tile(curve, (8, 1)), noise=0.01)
    return workflows.fit(sweep, curves=(t, signals), free=["diffusivity", "k_on"])


def test_slow_binding_is_determined_and_fast_binding_is_not():
    slow = binding_fit(2, 3)["estimates"]
    assert holds(slow["k_on"], 2) and holds(slow["diffusivity"], 1)
    fast = binding_fit(2e4, 1e4)
    assert not any(each["determined"] for each in fast["estimates"].values())
    assert any("cannot separate diffusivity from k_on" in each for each in fast["warnings"])


@pytest.mark.parametrize("of", ["occupancy", "survival"])
def test_a_permeability_and_a_diffusivity_at_once(of):
    """In units, where a change of the diffusivity changes the membrane's own number too."""
    t = np.append(0, np.geomspace(0.02, 60, 50))
    nucleus = Region(radius=0.4, permeability=0.5 * 10 / 20)
    solution = solve(Ball(0.5, regions=[nucleus]))
    curve = getattr(solution, of)(t * 20 / 10**2, start="region")
    grid = {"geometry": "ball", "eps": 0.5, "region_radius": 0.4, "start": "region"}
    grid["region_permeability"] = ["0.01 µm/s", "30 µm/s"]
    sweep = Sweep(grid, ["gmfpt"], units=Units(10, [1, 100], "µm", "µm²/s"))
    free = ["diffusivity", "region_permeability"]
    found = workflows.fit(sweep, curves=(t, [curve, 3 * curve + 1]), of=of, free=free)["estimates"]
    assert [found[name]["value"] for name in free] == pytest.approx([20, 0.5], rel=0.01)


def test_a_wrong_model_is_noticed(spot):
    rising = np.where(T < 0, 1, 0.3 + 0.6 / (1 + np.exp(-4 * (T - 1.5))))
    report = workflows.fit(spot, curves=(T, noisy(np.tile(rising, (8, 1)))))
    assert any("does not describe the data" in each for each in report["warnings"])


def test_slips_are_named(spot):
    with pytest.raises(InputError, match="frame contradicts"):
        workflows.fit(spot, curves=(T, soumpasis(2.0)), frame=0.5)
    with_background = noisy(np.array([soumpasis(2.0), soumpasis(2.0), 0 * T]))
    assert "hardly follow" in " ".join(workflows.fit(spot, curves=(T, with_background))["warnings"])
    spot.write_text(spot.read_text("utf-8").replace('spot_radius = "1.5 µm"', ""), "utf-8")
    with pytest.raises(InputError, match="Say what is bleached"):
        workflows.fit(spot, curves=(T, soumpasis(2.0)))


def test_a_curve_is_not_taken_for_exit_times():
    with pytest.raises(InputError, match="curves"):
        workflows.fit("fit-pore", times={"time": T[4:] + 0.05, "intensity": soumpasis(2.0)[4:]})


def test_a_drawn_experiment_is_fitted_as_it_is(spot):
    options = ("--set", "diffusivity=3 µm²/s", "--correlation", 0.5, "--variation", 0.1, "-n", 10)
    assert "10 synthetic curves" in escape("sample", spot, *options, "-o", spot.with_name("c.csv"))
    assert holds(workflows.fit(spot)["estimates"]["diffusivity"], 3)


@pytest.mark.slow
def test_intervals_of_a_permeability_cover():
    t = np.arange(0, 400, 10.0)
    covered = 0
    for seed in range(200):
        cells = 0.008 * np.exp(np.random.default_rng([seed, 1]).normal(0, 0.2, 8))
        shapes = (Ball(0, regions=[Region(radius=0.4, permeability=each)]) for each in cells)
        curves = np.array([solve(x, rtol=1e-5).occupancy(t / 10, start="region") for x in shapes])
        table = {"time": np.tile(t, 8), "signal": noisy(curves, seed, correlation=0.5).ravel()}
        table |= {"curve": np.repeat(np.arange(8), t.size), "condition": ["one"] * 8 * t.size}
        report = workflows.fit("nuclear-export", curves=table)
        covered += holds(report["groups"]["one"]["estimates"]["region_permeability"], 0.008)
    print(f"a permeability: {covered} of 200")
    assert 184 <= covered <= 196


@pytest.mark.slow
@pytest.mark.parametrize(("curves", "variation"), [(10, 0.2), (5, 0.0), (1, 0.0)])
def test_intervals_cover_under_correlated_noise(spot, curves, variation):
    covered = 0
    for seed in range(200):
        cells = 2 * np.exp(np.random.default_rng([seed, 1]).normal(0, variation, curves))
        signals = noisy(soumpasis(cells), seed, noise=0.015, correlation=0.7)
        found = workflows.fit(spot, curves=(T, signals))["estimates"]["diffusivity"]
        covered += found["low"] < 2 < found["high"]
    print(f"{curves} curves: {covered} of 200")
    assert 184 <= covered <= 196
