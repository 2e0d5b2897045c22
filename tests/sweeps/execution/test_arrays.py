"""`evaluate`, on a user's own arrays."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import L_SHAPE

from escape_core import Annulus, Ball, Disk, solve
from sweeps import InputError, Sweep, Units, evaluate, run_sweep

EPS = xr.DataArray([0.1, 0.2, np.nan, 4], {"cell": list("abcd")})
R_C = xr.DataArray(np.linspace(0.1, 0.8, 8).reshape(2, 4), {"frame": [5, 6], "cell": EPS.cell})
ANNULI = {"geometry": "annulus", "eps": EPS, "r_c": R_C}


def test_arrays_are_paired_by_dimension():
    data = evaluate(ANNULI)
    assert data.gmfpt.dims == ("cell", "frame") and data.frame.values.tolist() == [5, 6]
    assert data.status.sel(frame=5).values.tolist() == [1, 1, 2, 2]
    assert data.gmfpt.sel(cell="b", frame=6) == pytest.approx(solve(Annulus(0.2, 0.6)).gmfpt())
    assert data.gmfpt[2:].isnull().all() and (data.gmfpt_error[:2] < 1e-7).all()
    xr.testing.assert_equal(data.r_c.variable, R_C.variable)


def test_it_is_lazy_if_an_input_is():
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it was computed")):
        lazy = evaluate(ANNULI | {"r_c": R_C.chunk(cell=2), "t": [1, 2]}, ["global_survival"])
    assert lazy.global_survival.chunks == ((2, 2), (2,), (2,))
    eager = evaluate(ANNULI | {"t": [1, 2]}, ["global_survival"])
    xr.testing.assert_allclose(lazy.compute(), eager)
    expected = solve(Annulus(0.1, 0.1)).survival([1, 2])
    assert_allclose(eager.global_survival.sel(cell="a", frame=5), expected, rtol=1e-7)


def test_a_dataset_with_units_and_labels():
    cells = xr.Dataset(
        {
            "radius": ("cell", [4, 5, -1], {"units": "µm"}),
            "width": ("cell", [400, 1000, 400], {"units": "nm"}),
            "brightness": ("cell", [1, 2, 3]),
            "geometry": ("cell", ["disk", "Sphere", "disk"]),
        },
        {"t": ("t", [1000.0, 2000.0], {"units": "ms"}), "day": ("cell", [1, 1, 2])},
    )
    with pytest.warns(UserWarning, match="brightness"):
        data = evaluate(cells, ["gmfpt", "global_survival"], units=Units(diffusivity="2 µm²/s"))
    assert data.gmfpt.units == "s" and data.day.values.tolist() == [1, 1, 2]
    assert data.t.units == "ms" and data.status[2].values.tolist() == [2, 2]
    assert_allclose(data.gmfpt[0], 8 * solve(Disk(0.05)).gmfpt())
    expected = solve(Ball(0.1)).survival([0.08, 0.16])
    assert_allclose(data.global_survival[1], expected, rtol=1e-7)


def test_a_stores_own_axes_give_its_values():
    grid = {"geometry": "annulus", "eps": [0.1, 1], "r_c": [0.2, 0.5], "r": [0.3, 1], "theta": 1}
    swept = run_sweep(Sweep(grid, ["mfpt"]))
    data = evaluate(xr.Dataset(coords=swept.coords), ["mfpt"])
    assert_allclose(data.mfpt.transpose(*swept.mfpt.dims), swept.mfpt, rtol=1e-8)
    xr.testing.assert_allclose(evaluate(grid, ["mfpt"]).mfpt, swept.mfpt)


def test_angles_outlines_pores_and_nothing_valid():
    degrees = xr.DataArray([180], dims="i", attrs={"units": "deg"})
    assert evaluate({"geometry": "disk", "eps": degrees}).gmfpt == pytest.approx(0.125)
    grid = {"geometry": "outline", "outline": {"L": L_SHAPE}, "at": 1}
    data = evaluate(grid | {"eps": xr.DataArray([0.3], dims="i").chunk()}, rtol=1e-3)
    assert_allclose(data.gmfpt[0], run_sweep(Sweep(grid | {"eps": 0.3}, rtol=1e-3)).gmfpt)
    pores = xr.DataArray([2, 4, np.inf], dims="i").chunk()
    shares = evaluate({"geometry": "disk", "eps": 0.1, "pores": pores}, ["global_splitting"])
    assert_allclose(shares.global_splitting[:2], [[0.5, 0.5, 0, 0], [0.25] * 4], atol=1e-8)
    assert shares.status[2] == 2
    with pytest.warns(UserWarning, match="no point is valid: .*cannot exceed"):
        assert (evaluate({"geometry": "disk", "eps": EPS[2:]}).status == 2).all()
    assert evaluate({"geometry": "disk", "eps": EPS[:0]}).gmfpt.shape == (0,)


def test_dask_arrays_and_series_are_paired_too():
    eps, r_c = np.array([0.1, 0.2]), np.array([0.3, 0.6])
    expected = [solve(Annulus(*pair)).gmfpt() for pair in zip(eps, r_c, strict=True)]
    for kind in (pd.Series, dask.array.from_array, xr.DataArray):
        data = evaluate({"geometry": "annulus", "eps": kind(eps), "r_c": kind(r_c)})
        assert_allclose(data.gmfpt, expected)
        assert bool(data.chunks) == (kind is dask.array.from_array)
    with pytest.warns(UserWarning, match="eps and r_c are crossed"):
        assert evaluate({"geometry": "annulus", "eps": eps, "r_c": r_c}).gmfpt.shape == (2, 2)


def test_a_bare_length_beside_units_is_pointed_out():
    with pytest.warns(UserWarning, match='width has no attribute "units"'):
        evaluate({"geometry": "disk", "width": EPS[:1]}, units=Units("5 µm", "2 µm²/s"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"epsilom": EPS}, "epsilom"),
        ({"mu": "1 ± 0.1"}, "takes no ±"),
        ({"mu": EPS.assign_coords(cell=list("wxyz"))}, "do not match"),
        ({"mu": EPS.assign_attrs(units="kg")}, "mu"),
        ({"mu": EPS.astype(str)}, "real numbers"),
        ({"r_c": R_C.assign_attrs(units="µm")}, "needs radius"),
        ({"geometry": xr.DataArray(["disc", "blob"], dims="i")}, "blob"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(ANNULI | change)
