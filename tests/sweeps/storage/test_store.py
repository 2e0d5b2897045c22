"""Damage, repair, export, object storage and the format's version."""

import json
import shutil
import zipfile
from dataclasses import replace

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import REFERENCE, SMALL, escape, files, files_of_at_most, loaded, start

from escape_core import Annulus, solve
from sweeps import InputError, Sweep, run_sweep
from sweeps.reading.tables import TEXT

DAMAGE = {
    "flip": lambda path: path.write_bytes(
        (data := path.read_bytes())[:9] + bytes([data[9] ^ 4]) + data[10:]
    ),
    "truncate": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "empty": lambda path: path.write_bytes(b""),
    "delete": lambda path: path.unlink(),
}


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.parametrize(
    "key", ["gmfpt/c/1/0", "mfpt_error/c/2/0/0", "status/c/0/0", "reasons/reason/c/3/0"]
)
def test_damage_is_found_and_only_its_block_recomputed(store, finished, workflow, kind, key):
    escape("verify", store)
    DAMAGE[kind](store / key)
    assert key in escape("verify", store, code=1)
    escape("verify", store, "--repair", code=1)
    data = loaded(store)
    assert (data.status == 0).sum() == 11 and data.gmfpt.where(data.status == 0).isnull().all()
    assert "11 computed" in escape("run", workflow, "-o", store)
    assert files(store) == files(finished)


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.parametrize("key", ["eps/c/0", "r/c", "gmfpt/zarr.json"])
def test_damaged_axes_and_metadata_are_found_and_restored(store, finished, workflow, kind, key):
    DAMAGE[kind](store / key)
    assert key in escape("verify", store, code=1)
    assert "0 computed" in escape("run", workflow, "-o", store)
    assert files(store) == files(finished)


def test_a_damaged_optimum_is_found_and_computed_again(tmp_path):
    grid = '[grid]\ngeometry = "annulus"\neps = 0.1\nr_c = [0, 1]\n[optimize]\nover = "r_c"'
    (tmp_path / "w.toml").write_text(grid)
    escape("run", tmp_path / "w.toml", "-o", tmp_path / "s")
    whole = files(tmp_path / "s")
    for repair in ((), ("--repair",)):
        DAMAGE["flip"](tmp_path / "s/optimum/gain/c")
        assert "optimum/gain/c" in escape("verify", tmp_path / "s", *repair, code=1)
        escape("run", tmp_path / "w.toml", "-o", tmp_path / "s")
        assert files(tmp_path / "s") == whole


def test_a_damaged_store_is_neither_exported_nor_drawn(store, tmp_path):
    (store / "gmfpt/c/1/0").unlink()
    assert "verify" in escape("export", store, tmp_path / "out.csv", code=1)
    assert "verify" in escape("plot", store, "-o", tmp_path / "figures", code=1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["small.zarr"]


@pytest.mark.parametrize("kept", range(0, 16, 3))
def test_a_store_whose_creation_was_cut_short_resumes(store, finished, workflow, kept):
    names = [name for name in files(store) if name != "zarr.json"]
    names.sort(key=lambda name: name.split("/")[0] in ("gmfpt", "mfpt", "status"))
    for name in names[kept:]:
        (store / name).unlink()
    (store / "zarr.0123.partial").write_text("{")
    escape("run", workflow, "-o", store)
    assert files(store) == files(finished)


def test_exports_hold_the_same_numbers(tmp_path):
    store, text = tmp_path / "s.zarr", SMALL.replace("0.1, 0.5, 1.4, 4", "0.5, 0.51, 0.52, -1")
    (tmp_path / "w.toml").write_text(text)
    escape("run", tmp_path / "w.toml", "-o", store)
    escape("optimize", store, "--over", "r_c", "--of", "gmfpt", "--workers", 1)
    data, optimum = loaded(store), loaded(store, "optimum")
    for name in ("a.zarr.zip", "a.nc", "a.csv"):
        escape("export", store, tmp_path / name)
        assert "--overwrite" in escape("export", store, tmp_path / name, code=2)
    zipped = tmp_path / "a.zarr.zip"
    xr.testing.assert_identical(loaded(f"zip::{zipped}"), data)
    xr.testing.assert_identical(loaded(f"zip::{zipped}", "optimum"), optimum)
    assert sorted(zipfile.ZipFile(zipped).namelist()) == sorted(files(store))
    netcdf = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_equal(netcdf.mfpt.reset_coords(drop=True), data.mfpt.reset_coords(drop=True))
    assert netcdf.attrs["workflow"] == text
    reasons = xr.load_dataset(tmp_path / "a.nc", group="reasons").reason.values.tolist()
    assert reasons == loaded(store, "reasons").reason.values.tolist() and reasons[3][0]
    assert_allclose(xr.load_dataset(tmp_path / "a.nc", group="optimum").gain, optimum.gain, rtol=0)
    table = pd.read_csv(tmp_path / "a.csv")
    assert_allclose(
        table.set_index(["eps", "r_c", "theta"]).mfpt.to_xarray(),
        data.mfpt.sortby("eps"),
        rtol=1e-15,
    )
    assert set(table.status) == {"ok", "invalid"} and set(table.geometry) == {"annulus"}

    before = zipped.read_bytes()
    escape("status", zipped)
    escape("verify", zipped)
    escape("plot", zipped, "-o", tmp_path / "figures")
    escape("export", zipped, tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_bytes() == (tmp_path / "a.csv").read_bytes()
    assert "0.50878" in escape("optimize", zipped, "--over", "r_c", "--workers", 1)
    assert "33 reused" in escape(
        "run", zipped, "-o", tmp_path / "again", "--reuse", zipped, "--workers", 1
    )
    assert files(tmp_path / "again") == files(store) and zipped.read_bytes() == before


@pytest.mark.parametrize("name", ["one.nc", "one.csv"])
def test_a_single_cell_exports(tmp_path, name):
    (tmp_path / "one.toml").write_text('[grid]\ngeometry = "disk"\neps = "pi"')
    escape("run", tmp_path / "one.toml", "-o", tmp_path / "one.zarr")
    escape("export", tmp_path / "one.zarr", tmp_path / name)
    table = (xr.load_dataset if name == "one.nc" else pd.read_csv)(tmp_path / name)
    assert table.gmfpt.item() == 0.125


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("chunks", [None, {}, "auto"])
def test_the_whole_dataset_takes_xarrays_everyday_operations(finished, chunks):
    data, plain = xr.open_zarr(finished, chunks=chunks), loaded(finished)
    valid = data.isel(eps=slice(3))
    assert data.where(data.status == 1).status.count() == 33
    assert_allclose(valid.min("r_c").gmfpt, plain.gmfpt.values[:3].min(axis=1))
    assert_allclose((valid - valid).gmfpt, 0)
    assert data.reindex(eps=[0.1, 0.2]).gmfpt.count() == 11
    halves = [data.isel(eps=[0, 1]), data.isel(eps=[2, 3])]
    assert_allclose(xr.merge(halves, join="outer", compat="no_conflicts").gmfpt, plain.gmfpt)
    assert_allclose(xr.concat([halves[0].compute(), halves[1]], "eps").gmfpt, plain.gmfpt)
    tree = xr.open_datatree(finished, engine="zarr")
    assert "phi" in tree["reasons"].reason.sel(eps=4, r_c=0.5).values.item()


def test_a_newer_format_is_refused(store, workflow):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 5
    (store / "zarr.json").write_text(json.dumps(root))
    before = files(store)
    assert "upgrade" in escape("status", store, code=2)
    assert "upgrade" in escape("run", workflow, "-o", store, code=2)
    assert files(store) == before


def test_a_version_1_store_opens_whole_and_resumes(tmp_path):
    zipfile.ZipFile(REFERENCE / "format-1.zarr.zip").extractall(tmp_path / "old")
    old = tmp_path / "old"
    escape("verify", old)
    data = loaded(old)
    assert data.gmfpt.units == "s" and np.unique(data.status).tolist() == [1, 2]
    assert data.gmfpt.sel(eps=0.13, r_c=0.5) == pytest.approx(8 * solve(Annulus(0.13, 0.5)).gmfpt())
    assert loaded(old, "optimum").eps_c == pytest.approx(0.5087756, abs=1e-6)
    (tmp_path / "old.toml").write_text(data.attrs["workflow"], encoding="utf-8")
    (old / "status/c/0/0").unlink()
    assert "2 computed" in escape("run", tmp_path / "old.toml", "-o", old)
    xr.testing.assert_allclose(loaded(old).survival, data.survival, atol=1e-8)


@pytest.mark.slow
def test_s3(finished, workflow, tmp_path, monkeypatch):
    import boto3
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        endpoint = "http://{}:{}".format(*server.get_host_and_port())
        for name, value in {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ENDPOINT_URL_S3": endpoint,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }.items():
            monkeypatch.setenv(name, value)
        bucket = boto3.client("s3", endpoint_url=endpoint)
        bucket.create_bucket(Bucket="results")
        url = "s3://results/runs/small.zarr"
        escape("run", workflow, "-o", url, "--part", "0/2")
        assert "22 computed" in escape("run", workflow, "-o", url, "--workers", 2)
        xr.testing.assert_identical(loaded(url), loaded(finished))
        bucket.delete_object(Bucket="results", Key="runs/small.zarr/gmfpt/c/0/0")
        escape("verify", url, "--repair", code=1)
        assert "11 computed" in escape("run", workflow, "-o", url)
        escape("export", url, tmp_path / "copy.zarr.zip")
        xr.testing.assert_identical(loaded(f"zip::{tmp_path}/copy.zarr.zip"), loaded(finished))
        assert "44 computed" in escape("run", workflow, "-o", url, "--overwrite")
        folder = "s3://results/runs"
        assert "not empty" in escape("run", workflow, "-o", folder, "--overwrite", code=2)
        assert "s3://absent" in escape("run", workflow, "-o", "s3://absent/a.zarr", code=1)
    finally:
        server.stop()


def test_netcdf_is_what_the_c_library_expects(tmp_path):
    title = "µ\\u0000" + "x" * 70_000
    (tmp_path / "w.toml").write_text(SMALL.replace("Small", title), encoding="utf-8")
    escape("run", tmp_path / "w.toml", "-o", tmp_path / "s")
    escape("export", tmp_path / "s", tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert "Conventions" not in file.ncattrs() and file.title == "µ\ufffd" + "x" * 70_000
        assert np.isnan(file["gmfpt"]._FillValue) and file["gmfpt"].filters()["zlib"]
        assert file["gmfpt"][:].count() == 33 and "_FillValue" not in file["eps"].ncattrs()
    with h5py.File(tmp_path / "a.nc") as file:  # NC_CHAR is a string of fixed length
        for owner, name in ((file, "title"), (file["gmfpt"], "units"), (file["eps"], "long_name")):
            assert owner.attrs.get_id(name).dtype.kind == "S"
    for engine in ("netcdf4", "h5netcdf"):
        assert xr.load_dataset(tmp_path / "a.nc", engine=engine).title.startswith("µ")


@pytest.mark.parametrize("name", ["a.nc", "a.zarr.zip", "a.csv"])
@pytest.mark.parametrize("limit", [100, 5000])
def test_an_export_that_does_not_fit_leaves_nothing(finished, tmp_path, name, limit):
    process = start("export", finished, tmp_path / name, **files_of_at_most(limit))
    output = process.communicate()[0]
    assert process.returncode == 1 and "File too large" in output and "Traceback" not in output
    assert not list(tmp_path.iterdir())


def test_zips_are_readable_by_all_and_read_however_they_were_made(finished, tmp_path):
    ours = tmp_path / "ours.zarr.zip"
    escape("export", finished, ours)
    assert {member.external_attr >> 16 for member in zipfile.ZipFile(ours).infolist()} == {0o100644}
    for name, place in (("outer", (finished.parent, finished.name)), ("flat", (finished,))):
        theirs = shutil.make_archive(tmp_path / name, "zip", *place)
        escape("verify", theirs)
        escape("export", theirs, tmp_path / f"{name}.zarr.zip")
        assert (tmp_path / f"{name}.zarr.zip").read_bytes() == ours.read_bytes()
    escape("plot", tmp_path / "outer.zip", "-o", tmp_path / "figures")
    ours.write_bytes(ours.read_bytes()[:-200])
    assert "damaged" in escape("status", ours, code=1)


def test_a_half_finished_version_1_store_resumes(tmp_path):
    for name in ("units", "units-half"):
        zipfile.ZipFile(REFERENCE / f"format-1-{name}.zarr.zip").extractall(tmp_path / name)
    half, whole = tmp_path / "units-half", loaded(tmp_path / "units")
    (tmp_path / "w.toml").write_text(whole.attrs["workflow"], encoding="utf-8")
    assert "8 computed, 0 reused, 4 already done" in escape("run", tmp_path / "w.toml", "-o", half)
    assert loaded(half).format_version == 1
    for name in ("gmfpt", "global_std", "survival"):
        xr.testing.assert_allclose(loaded(half)[name], whole[name], rtol=2e-8, atol=2e-8)
    assert "12 reused" in escape(
        "run", tmp_path / "w.toml", "-o", tmp_path / "new", "--reuse", half
    )


def test_a_version_2_store_opens_whole_and_resumes(tmp_path):
    zipfile.ZipFile(REFERENCE / "format-2.zarr.zip").extractall(old := tmp_path / "old")
    escape("verify", old)
    data, found = loaded(old), loaded(old, "found")
    assert data.format_version == 2 and data["label"].values.tolist() == ["a", "=b", "c"]
    truth = 12.5 * solve(Annulus(0.01, 0.6, kappa=25)).gmfpt()
    assert data.gmfpt.isel(case=0).sel(width=100, kappa=10).item() == pytest.approx(truth)
    assert found.width_found.isel(case=0).sel(kappa=np.inf).item() == pytest.approx(
        44.1331, abs=1e-4
    )
    min(path for path in (old / "status" / "c").rglob("*") if path.is_file()).unlink()
    assert "0 computed" not in escape("run", old, "-o", old)
    resumed = loaded(old).gmfpt  # some xarray versions fail to compare text within a tolerance
    xr.testing.assert_equal(resumed.coords.to_dataset(), data.gmfpt.coords.to_dataset())
    xr.testing.assert_allclose(resumed.variable, data.gmfpt.variable, rtol=2e-8)


def test_a_store_resumes_after_a_release_has_reworded_why_a_row_is_unusable(tmp_path):
    def sweep(eps):
        return Sweep({"geometry": "disk"}, cases=pd.DataFrame({"eps": eps}))

    earlier = sweep(["0.1", "wide"])
    earlier.cases = replace(earlier.cases, problems=np.array(["", "in other words"], TEXT))
    first = run_sweep(earlier, tmp_path / "s.zarr").load()
    assert sweep(["0.1", "wide"]).fingerprint != earlier.fingerprint
    xr.testing.assert_identical(run_sweep(sweep(["0.1", "wide"]), tmp_path / "s.zarr"), first)
    with pytest.raises(InputError, match="different sweep"):
        run_sweep(sweep(["0.1", "0.2"]), tmp_path / "s.zarr")
