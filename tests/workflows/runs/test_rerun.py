"""Running a changed file into its old store, and naming an export as the output."""

import openpyxl
import pandas as pd
import pytest
import xarray as xr
from support import escape, files, loaded

import workflows
from sweeps import Sweep, run_sweep

WORKFLOW = """\
[units]
length = "5 um"
diffusivity = "2 um2/s"
[find]  # the pore
over = "eps"
equals = "40 s"
[grid]
geometry = "disk"
eps = [0.01, 1]
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(text=WORKFLOW, out="s", code=0):
        (tmp_path / "w.toml").write_text(text)
        return escape("run", "w.toml", "-o", out, "--workers", 1, code=code)

    return command


def test_the_same_size_in_other_units_keeps_the_stores_labels(run):
    run()
    before = files("s")
    in_nm = WORKFLOW.replace("5 um", "5000 nm")
    run(in_nm)
    assert files("s") == before
    run(in_nm.replace("40 s", "30 s"))
    escape("verify", "s")
    for group in (None, "found"):
        length = loaded("s", group).length
        assert (length.item(), length.units) == (5, "um")


def test_another_size_with_the_same_time_scale_is_another_sweep(run):
    run()
    before = files("s")
    assert "different" in run(WORKFLOW.replace("5 um", "10 um").replace("2 um2", "8 um2"), code=2)
    assert files("s") == before


def test_a_damaged_length_is_not_restored_in_other_units(run, tmp_path):
    run()
    (tmp_path / "s/length/c").unlink()
    run(WORKFLOW.replace("5 um", "5000 nm"), code=1)
    run()
    assert loaded("s").length == 5


def test_the_stored_text_follows_the_question(run):
    run()
    changed = WORKFLOW.replace("40 s", "30 s") + '[Optimise]\nover = "eps"\ngoal = "min"\n'
    run(changed)
    assert loaded("s").workflow == changed and loaded("s", "found").attrs["equals"] == 30
    escape("export", "s", "b.xlsx")
    about = str(list(openpyxl.load_workbook("b.xlsx")["about"].values))
    assert "30 s" in about and "40 s" not in about
    escape("optimize", "s", "--over", "eps", "--goal", "max")
    text = loaded("s").workflow
    assert "# the pore" in text and '"max"' in text and '"min"' not in text
    run(text, "t")
    xr.testing.assert_identical(loaded("t", "optimum"), loaded("s", "optimum"))


def test_an_export_as_the_output(run, tmp_path):
    assert "Store: out.zarr" in run(out="out.xlsx")
    assert "found" in openpyxl.load_workbook("out.xlsx").sheetnames
    assert "0 computed" in run(out="out.xlsx")
    means = workflows.run("w.toml", "out.nc").gmfpt
    assert (xr.load_dataset("out.nc").gmfpt == means).all()
    run_sweep(Sweep({"geometry": "disk", "eps": [0.1, 0.2]}), tmp_path / "other.csv")
    assert len(pd.read_csv("other.csv")) == loaded("other.zarr").gmfpt.size


def test_an_export_replaces_no_file_of_the_users(run, tmp_path):
    (tmp_path / "cells.csv").write_text("eps\n0.1\n")
    assert "exists" in run(out="cells.csv", code=2)
    text = 'cases = "cells.csv"\n[grid]\ngeometry = "disk"\n'
    run(text, "cells.zarr")
    assert "table of cases" in run(text, "cells.csv", code=2)
    assert (tmp_path / "cells.csv").read_text() == "eps\n0.1\n"


def test_a_store_that_is_named_like_an_export_stays_one(run, tmp_path):
    run()
    (tmp_path / "s").rename("old.xlsx")
    assert "0 computed" in run(out="old.xlsx") and not (tmp_path / "old.zarr").exists()


def disk(folder, eps):
    (folder / "w.toml").write_text(f'[grid]\ngeometry = "disk"\neps = {eps}')
    return folder / "w.toml"


def test_overwrite_replaces_a_store_whole(store_with_optimum, tmp_path):
    store = store_with_optimum
    (store / ".DS_Store").write_text("")
    assert "--overwrite" in escape("run", disk(tmp_path, [1, 2]), "-o", store, code=2)
    escape("run", disk(tmp_path, [1, 2]), "-o", store, "--overwrite")
    escape("run", disk(tmp_path, [1, 2]), "-o", tmp_path / "new", "--overwrite")
    assert files(store) == files(tmp_path / "new")
    assert "2 computed" in escape("run", store, "-o", store, "--overwrite")


@pytest.mark.parametrize("name", ["notes.txt", "gmfpt/notes.txt", "mine/zarr.json"])
def test_overwrite_spares_a_store_that_holds_other_files(store, tmp_path, name):
    (store / name).parent.mkdir(exist_ok=True)
    (store / name).write_text("mine")
    before = files(store)
    assert name in escape("run", disk(tmp_path, 1), "-o", store, "--overwrite", code=2)
    assert files(store) == before


@pytest.mark.parametrize("name", ["notes.txt", "zarr.json"])
def test_overwrite_spares_what_is_no_store(tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text('{"attributes": {}}')
    for out in (tmp_path / "out", tmp_path / "out" / name):
        escape("run", disk(tmp_path, 1), "-o", out, "--overwrite", code=2)
    assert (tmp_path / "out" / name).read_text() == '{"attributes": {}}'


def test_overwrite_waits_until_the_input_is_known_to_be_good(store, tmp_path):
    before = files(store)
    escape("run", disk(tmp_path, 9), "-o", store, "--overwrite", code=2)
    for options in (("--reuse", tmp_path / "absent"), ("--reuse", store), ("--part", "0/2")):
        escape("run", disk(tmp_path, 1), "-o", store, "--overwrite", *options, code=2)
    escape("run", disk(tmp_path, 1), "-o", store, "--overwrite", "--dry-run")
    assert files(store) == before
