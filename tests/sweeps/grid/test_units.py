"""Lengths, times and rates typed with units."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import escape

from escape_core import Annulus, Disk, Exit, solve
from sweeps import InputError, Sweep, Units, run_sweep
from sweeps.grid.quantities import QUANTITIES

UNITS = Units("5 µm", "2 µm²/s")
GRID = {"geometry": "annulus", "width": "100 nm", "r_c": "3 µm"}
FLAGS = ["--length", "5 µm", "--diffusivity", "2 µm²/s", "--width", "100 nm"]


@pytest.mark.parametrize("length", ["5 um", "5 μm", "5µm", "0.005 mm", "5000 nm"])
@pytest.mark.parametrize("diffusivity", ["2 um^2/s", "2 um2/s", "2e-12 m²/s", "2e-8 cm^2/s"])
def test_the_compartment(length, diffusivity):
    data = run_sweep(Sweep(GRID, ["gmfpt", "median"], units=Units(length, diffusivity)))
    assert_allclose([data.gmfpt, data.global_median_time], [53.456, 35.859], atol=5e-4)
    assert (data.gmfpt.units, data.width.units, float(data.width)) == ("s", "nm", 100)


def test_solve_prints_seconds_and_warns_of_a_bare_length():
    assert "53.4556108969 s" in escape("solve", *FLAGS, "--r-c", "3 µm")
    said = escape("solve", *FLAGS, "--r-c", "3")
    assert "reflecting wall 15 µm, outside it" in said and "Warning" in said
    assert json.loads(escape("solve", *FLAGS, "--json"))["gmfpt"] == pytest.approx(
        12.5 * solve(Disk(0.01)).gmfpt()
    )


@pytest.mark.parametrize(
    ("axis", "typed"), [("width", "3 s"), ("t", "2 µm"), ("mu", "1 µm"), ("kappa", "1 µm")]
)
def test_a_wrong_dimension_is_refused_by_name(axis, typed):
    with pytest.raises(InputError, match=axis):
        Sweep(GRID | {"t": 1, axis: typed}, ["global_survival"], units=UNITS)


def test_lists_ranges_times_and_speeds():
    grid = GRID | {
        "width": {"start": "20 nm", "stop": "2 µm", "num": 3, "spacing": "log"},
        "kappa": ["10 µm/s", "inf"],
        "t": ["10 s", "2 min"],
    }
    data = run_sweep(Sweep(grid, ["global_survival"], units=UNITS))
    found = data.global_survival.sel(width=200, kappa=10)
    assert_allclose(found, solve(Annulus(0.02, 0.6, kappa=25)).survival([0.8, 9.6]), atol=2e-8)
    perfect = data.global_survival.sel(width=200, kappa=np.inf, t=120)
    assert perfect == pytest.approx(solve(Annulus(0.02, 0.6)).survival(9.6), abs=2e-8)


def test_further_exits_as_axes():
    grid = {"geometry": "disk", "width": "1 µm", "width_2": "2 µm", "at_2": ["90 deg", 3.0]}
    data = run_sweep(Sweep(grid | {"exit": [1, 2]}, ["global_splitting"], units=UNITS))
    truth = solve(Disk(0.1, more_exits=[Exit(np.pi / 2, 0.2)])).splitting([1, 2])
    assert_allclose(data.global_splitting[0], truth, atol=2e-8)
    assert data.status.values.tolist() == [1, 2]


def test_scales_are_axes_that_share_one_solve(monkeypatch):
    from dataclasses import replace

    sizes, own = [], QUANTITIES["gmfpt"]
    counted = replace(own, compute=lambda batch, _: sizes.append(len(batch)) or batch.gmfpt())
    monkeypatch.setitem(QUANTITIES, "gmfpt", counted)
    units = Units(["1 µm", "2 µm"], ["1 µm²/s", "4 µm²/s", "8 µm²/s"])
    data = run_sweep(Sweep({"geometry": "disk", "eps": 0.1}, units=units))
    assert sizes == [1]
    assert_allclose(data.gmfpt, solve(Disk(0.1)).gmfpt() * data.length**2 / data.diffusivity)


def test_a_sweep_gains_no_coordinate_that_it_does_not_name():
    data = run_sweep(Sweep({"geometry": "annulus", "eps": 0.1, "r_c": 0.5}))
    assert {*data.coords} == {"geometry", "eps", "r_c", "mu", "phi", "method"}
    assert "units" not in data.geometry.attrs


def test_csv_names_its_unit_after_the_released_columns(tmp_path):
    run_sweep(Sweep({"geometry": "disk", "eps": [0.1]}, units=UNITS), tmp_path / "s")
    escape("export", tmp_path / "s", tmp_path / "s.csv")
    table = pd.read_csv(tmp_path / "s.csv")
    released = ["geometry", "eps", "mu", "method", "gmfpt", "gmfpt_error", "status", "reason"]
    assert list(table)[:8] == released
    assert (table.time_unit[0], table.length[0], table.length_unit[0]) == ("s", 5, "µm")


def test_combining_seconds_with_milliseconds_fails():
    def part(eps, unit):
        units = Units("5 µm", "2 µm²/s", time_unit=unit)
        return run_sweep(Sweep({"geometry": "disk", "eps": [eps]}, units=units))

    def combined(*parts):
        bare = [each.drop_attrs(deep=False) for each in parts]
        return xr.merge(bare, join="outer", compat="no_conflicts", combine_attrs="identical")

    assert combined(part(0.1, "s"), part(0.2, "s")).gmfpt.units == "s"
    with pytest.raises(xr.MergeError):
        combined(part(0.1, "s"), part(0.2, "ms"))


def test_pint_is_imported_only_for_a_unit():
    code = "import sweeps, sys; sweeps.run_sweep(sweeps.Sweep({'geometry': 'disk', 'eps': 1}));"
    subprocess.run([sys.executable, "-c", f"{code} assert 'pint' not in sys.modules"], check=True)


def test_any_text_gives_a_sweep_or_an_input_error():
    rng, outcomes = np.random.default_rng(0), set()
    parts = [
        *"0139.e-+*/^()[] ,²µ°%_\\'\0",
        "m",
        "nm",
        "s",
        "pi",
        "inf",
        "nan",
        "**",
        "1e999",
        "deg",
    ]
    for _ in range(1500):
        text = "".join(rng.choice(parts, rng.integers(1, 7)))
        try:
            Sweep(GRID | {"width": rng.choice(["", "2 "]) + text}, units=UNITS)
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
