"""`escape merge`."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import L_SHAPE, REFERENCE, assert_close, escape, files, loaded

from sweeps import Sweep, Units, run_sweep

ANNULUS = {"geometry": "annulus", "eps": [0.1, 4], "r_c": [0.2, 0.5]}
TRAP = {"geometry": "disk", "eps": 0.3, "trap_radius": 0.2, "trap_x": 0.3}
UNITS = Units("5 µm", "2 µm²/s")


@pytest.fixture
def merged(tmp_path):
    """Runs and merges some sweeps. The points that it gives must be those of a fresh run."""

    def merge(*sweeps, code=0):
        stores = [tmp_path / f"{i}.zarr" for i in range(len(sweeps))]
        for sweep, store in zip(sweeps, stores, strict=True):
            run_sweep(sweep, store)
        before = list(map(files, stores))
        said = escape("merge", *stores, "-o", tmp_path / "c.zarr", code=code)
        assert list(map(files, stores)) == before
        if code:
            assert not (tmp_path / "c.zarr").exists()
            return said
        data = loaded(tmp_path / "c.zarr")
        escape("run", tmp_path / "c.zarr", "-o", tmp_path / "fresh.zarr", "--workers", 1)
        fresh = loaded(tmp_path / "fresh.zarr")
        names = [name for name in data.data_vars if not name.endswith("_error")]
        is_done = data.status != 0
        assert_close(data[names].where(is_done), fresh[names].where(is_done), rtol=1e-7)
        assert data[names[0]].where(~is_done).isnull().all()
        return data

    return merge


def test_the_union_leaves_pending_what_no_store_has(merged, tmp_path):
    data = merged(Sweep(ANNULUS), Sweep(ANNULUS | {"eps": 0.3, "r_c": [0.7, 0.5]}))
    assert data.eps.values.tolist() == [0.1, 0.3, 4] and data.r_c.values.tolist() == [0.2, 0.5, 0.7]
    assert data.status.values.tolist() == [[1, 1, 0], [0, 1, 1], [2, 2, 0]]
    store = tmp_path / "c.zarr"
    assert json.loads(escape("status", store, "--json", code=1))["reasons"]
    escape("verify", store, code=1)
    assert "3 computed" in escape("run", store, "-o", store)
    escape("verify", store)


@pytest.mark.parametrize(
    ("first", "second", "pending"),
    [
        ({"geometry": "disk", "eps": [0.1, 4]}, ANNULUS, 0),
        (ANNULUS, ANNULUS | {"kappa": 3}, 0),
        (ANNULUS, ANNULUS | {"kappa_far": [1, 2], "eps": 0.1}, 4),
        (ANNULUS, ANNULUS | {"pores": 2}, 0),
        (TRAP, TRAP | {"trap_kappa": 5}, 0),
        (TRAP, TRAP | {"trap_y": 0.1}, 0),
        ({"geometry": "disk", "eps": 0.3}, TRAP | {"trap_kappa": 5}, 0),
        (ANNULUS | {"r_c": 0.1 + 0.2}, ANNULUS | {"r_c": [0.3, 0.4]}, 0),
    ],
)
def test_an_axis_that_a_store_lacks_stands_at_its_default(merged, first, second, pending):
    assert (merged(Sweep(first, rtol=1e-3), Sweep(second, rtol=1e-3)).status == 0).sum() == pending


def test_times_and_quantities_join_where_a_point_gets_them_all(merged):
    data = merged(
        Sweep(ANNULUS | {"t": [1, 3]}, ["global_survival"]),
        Sweep(ANNULUS | {"t": 2, "r_c": 0.5}, ["global_survival", "gmfpt"], rtol=1e-9),
    )
    assert data.t.values.tolist() == [1, 2, 3] and data.status.values.tolist() == [[0, 1], [0, 2]]


def test_starts_and_times_may_be_columns(merged):
    def sweep(r):
        cases = pd.DataFrame({"eps": 0.2, "r": r, "t": 1})
        return Sweep({"geometry": "disk", "theta": [0, 1]}, ["survival"], cases=cases)

    assert merged(sweep([0.1, 0.2]), sweep([0.3])).status.values.tolist() == [1, 1, 1]


def test_an_uncertain_time_cannot_become_a_dimension(merged):
    sweeps = (Sweep(ANNULUS | {"t": f"{t} ± 0.1"}, ["global_survival"]) for t in (1, 2))
    assert "only if it has one value" in merged(*sweeps, code=2)


def test_units_are_converted(merged):
    disk = {"geometry": "disk", "t": 2}
    other = Units("5000 nm", "2e-8 cm²/s")
    data = merged(
        Sweep(disk | {"width": ["1 µm", "2 µm"]}, ["global_survival", "area"], units=UNITS),
        Sweep(
            disk | {"width": ["2000 nm", "500 nm"], "t": "2000 ms"},
            ["global_survival", "area"],
            units=other,
        ),
    )
    assert data.width.values.tolist() == [0.5, 1, 2] and (data.status == 1).all()
    assert data.area.values == pytest.approx(25 * np.pi)


def test_tables_may_differ_in_their_order_units_labels_and_deviations(merged):
    first = pd.DataFrame({"cell": ["a"], "radius (µm)": [5], "width (nm)": [100]})
    second = pd.DataFrame({"width (µm)": ["0.2 ± 0.01"], "radius (um)": [4], "day": [3]})
    data = merged(
        Sweep({"geometry": "disk"}, cases=first, units=Units(diffusivity="2 ± 0.2 µm²/s")),
        Sweep({"geometry": "disk"}, cases=second, units=Units(diffusivity="2e-8 ± 2e-9 cm²/s")),
    )
    assert (data.status == 1).all() and data.cell.values.tolist() == ["a", ""]
    assert data.width.values.tolist() == [100, 200] and data.width_sd.values.tolist() == [0, 10]


def test_tables_are_joined_and_their_spreads_come_along(merged, tmp_path):
    def sweep(*rows):
        return Sweep({"geometry": "disk"}, cases=pd.DataFrame(rows, columns=["cell", "eps"]))

    a, b, c = ("a", "0.1 ± 0.01"), ("b", "0.2 ± 0.01"), ("c", "0.2 ± 0.03")
    data = merged(sweep(a, b, b), sweep(c, b, ("d", "?")))
    assert data.cell.values.tolist() == list("abbcd")
    escape("status", tmp_path / "c.zarr")
    spreads = (loaded(tmp_path / name, "uncertainty") for name in ("c.zarr", "fresh.zarr"))
    assert_close(*spreads)


def test_outlines_of_one_name_stay_apart(merged):
    def sweep(scale):
        outlines = {"cell": scale * np.array(L_SHAPE)}
        return Sweep({"geometry": "outline", "outline": outlines, "eps": 0.3}, rtol=1e-2)

    data = merged(sweep(1), sweep(2))
    assert data.outline.values.tolist() == ["cell", "cell (2)"]
    assert data.area.values == pytest.approx([3, 12])


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (Sweep(ANNULUS, units=UNITS), "unit of time: store 1 has none, and store 2 has s"),
        (Sweep({"geometry": "disk", "width": 0.2}), "as a width"),
        (Sweep(ANNULUS | {"mu": "1 ± 0.1", "eps": 0.1}), "store 2 has mu ± 0.1"),
        (Sweep(ANNULUS | {"eps_2": 0.1, "at_2": 1}), "having the axis"),
        (Sweep({"geometry": "disk"}, cases=pd.DataFrame({"eps": [1]})), "their cases"),
    ],
)
def test_refusals(merged, other, cause):
    assert cause in merged(Sweep(ANNULUS), other, code=2)


def test_points_that_an_earlier_release_got_wrong_stay_behind(tmp_path):
    old = shutil.copy(REFERENCE / "format-3-ignored.zarr.zip", tmp_path)
    assert "may be wrong" in escape("merge", old, old, "-o", tmp_path / "c")
    data = loaded(tmp_path / "c")
    is_ignored = (data.geometry != "disk") & ((data.mu > 0) | (data.pores > 1))
    assert ((data.status == 0) == is_ignored).all()
    assert "untouched" in escape("merge", old, tmp_path / "c", "-o", tmp_path / "c", code=2)
