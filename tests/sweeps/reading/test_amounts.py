"""Numbers and units, as they are typed or passed from Python."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from escape_core import Disk, solve
from escape_core.geometry.parameters import Parameter
from sweeps import InputError, Sweep, Units, run_sweep
from sweeps.grid.axes import read_axis
from sweeps.reading.unit_names import conversion

QUANTITY = pint.UnitRegistry().Quantity
DISK = solve(Disk(0.1))
UNITS = Units("5 µm", "2 µm²/s")


def mean(units, **grid):
    return run_sweep(Sweep({"geometry": "disk", "eps": 0.1} | grid, units=units)).gmfpt


@pytest.mark.parametrize(
    "typed",
    ["5.2(3)", "5.2 (0.3)", "5.2(3) µm", "5+-0.5 um", "5 +/- 0.5", "5±1", "120-80 nm", "80-120"],
)
def test_what_only_looks_like_arithmetic_is_refused(typed):
    with pytest.raises(InputError, match="r_c"):
        read_axis("r_c", typed)


@pytest.mark.parametrize(
    ("typed", "value", "unit"),
    [
        ("pi-0.1", np.pi - 0.1, ""),
        ("1-1e-6", 1 - 1e-6, ""),
        ("2*50 nm", 100, "nm"),
        ("2(pi-1)", 2 * (np.pi - 1), ""),
        ("50 pixels", 50, "pixels"),
        ("50pixels", 50, "pixels"),
        ("1.5×10⁻² µm", 0.015, "µm"),
    ],
)
def test_arithmetic_stays(typed, value, unit):
    assert read_axis("eps", typed) == (pytest.approx(value, rel=1e-15), unit)


def test_a_pixel_is_a_unit_of_its_own():
    result = mean(Units("50 pixels", "2 pixels²/frame"))
    assert_allclose(result, 50**2 / 2 * DISK.gmfpt())
    assert result.attrs["units"] == "frame"
    assert_allclose(mean(Units("50 px", "2 pixels²/frame")), result)
    with pytest.raises(InputError, match="no size"):
        Units("50 px", "2 µm²/s")
    with pytest.raises(InputError, match="no size"):
        mean(UNITS, eps="3 px")


@pytest.mark.parametrize(
    ("unit", "target", "factor"),
    [
        ("µm²s⁻¹", "um^2/s", 1),
        ("um2s-1", "um^2/s", 1),
        ("(µm)²/s", "um^2/s", 1),
        ("cSt", "m^2/s", 1e-6),
        ("mHz", "1/s", 1e-3),
        ("MHz", "1/s", 1e6),
    ],
)
def test_spellings_of_units(unit, target, factor):
    assert float(conversion(unit, target)) == factor
    axis = "diffusivity" if "^2" in target else "death_rate"
    assert read_axis(axis, f"2 {unit}") == (2, unit)


@pytest.mark.parametrize(
    "times",
    [
        QUANTITY([500.0, 9000.0], "ms"),
        [QUANTITY(0.5, "s"), QUANTITY(0.15, "min")],
        np.array([500, 9000], "timedelta64[ms]"),
        [datetime.timedelta(seconds=0.5), np.timedelta64(9, "s")],
        pd.to_timedelta([0.5, 9], "s"),
        xr.DataArray([500.0, 9000.0], attrs={"units": "ms"}),
    ],
)
def test_times_from_python_keep_their_unit(times):
    sweep = Sweep({"geometry": "disk", "eps": 0.1, "t": times}, ["global_survival"], units=UNITS)
    assert_allclose(run_sweep(sweep).global_survival, DISK.survival(np.array([0.5, 9]) / 12.5))


def test_lengths_from_python_keep_their_unit():
    units = Units(QUANTITY(5, "µm"), QUANTITY(2e-12, "m^2/s"))
    assert_allclose(mean(units, eps=QUANTITY(500, "nm")), 12.5 * DISK.gmfpt())
    assert_allclose(mean(units, eps=QUANTITY(np.degrees(0.1), "deg")), 12.5 * DISK.gmfpt())
    with pytest.raises(ValueError, match="real number"):
        solve(Disk(QUANTITY(500, "nm")))
    with pytest.raises(ValueError, match="real number"):
        DISK.survival(np.timedelta64(5, "s"))


def test_a_broken_pint_is_not_a_bad_unit():
    code = (
        "import sys; sys.modules['pint'] = None; from workflows.cli import main; main()",
        *("solve", "--eps", "1 nm", "--length", "5 um", "--diffusivity", "2 um2/s"),
    )
    done = subprocess.run([sys.executable, "-c", *code], capture_output=True, text=True)
    assert done.returncode == 1 and "Pint" in done.stderr and "Traceback" not in done.stderr


def test_both_limits_of_a_parameter_hold():
    rules = list(Parameter(name="share", meaning="", limits=(0, 1)).rules())
    values = np.array([-1, 0, 0.5, 1, 5])
    wrong = np.any([is_wrong(values) for is_wrong, _ in rules], axis=0)
    assert wrong.tolist() == [True, False, False, False, True]
