"""The workbook."""

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import escape, loaded, sheet_of

from sweeps import Sweep, Units, run_sweep


def test_the_workbook(store_with_optimum, tmp_path):
    store = store_with_optimum
    escape("export", store, tmp_path / "s.xlsx")
    escape("export", store, tmp_path / "o.csv", "--group", "optimum")
    sheets = {name: sheet_of(tmp_path / "s.xlsx", name) for name in ("values", "optimum", "about")}
    data = loaded(store)
    assert_allclose(sheets["values"].mfpt, data.mfpt.values.ravel(), rtol=1e-15)
    assert sheets["values"].status.iloc[-1] == "invalid"
    for table in (sheets["optimum"], pd.read_csv(tmp_path / "o.csv")):
        assert_allclose(table.r_c_opt, loaded(store, "optimum").r_c_opt, rtol=1e-14)
        assert table.eps_c[0] == pytest.approx(0.508775, abs=1e-5)
    assert 'geometry = "annulus"' in sheets["about"].iloc[:, 1].tolist()
    assert "[find]" in escape("export", store, tmp_path / "f.csv", "--group", "found", code=2)


def test_a_workbook_has_units_and_no_formula(tmp_path):
    grid = {"geometry": "disk", "width": "1 µm", "kappa": ["1 µm/s", "inf"]}
    run_sweep(Sweep(grid, title="=1+1\0", units=Units("5 µm", "2 µm²/s")), tmp_path / "s")
    escape("export", tmp_path / "s", tmp_path / "s.xlsx")
    book = openpyxl.load_workbook(tmp_path / "s.xlsx")
    headers = set(sheet_of(tmp_path / "s.xlsx"))
    assert {"gmfpt (s)", "width (µm)", "kappa (µm/s)", "radius (µm)"} <= headers
    assert book["about"]["B1"].value.startswith("=1+1")
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)


def test_a_workbook_has_its_answers_beside_its_labels(tmp_path):
    cases = pd.DataFrame({"width (nm)": [100, 1e-4], "Nucleus": ["A", "B"], "radius (µm)": 5.0})
    sweep = Sweep({"geometry": "ball"}, cases=cases, units=Units(diffusivity="2 µm²/s"))
    data = run_sweep(sweep, tmp_path / "s")
    escape("export", tmp_path / "s", tmp_path / "s.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "s.xlsx")["values"]
    first = ["Nucleus", "Mean exit time, uniform start: gmfpt (s)", "status", "width (nm)"]
    assert [cell.value for cell in header[:4]] == first
    assert [row[1].number_format for row in rows] == ["0", "0.000E+00"]
    assert [row[1].value for row in rows] == pytest.approx(data.gmfpt.values, rel=1e-15)
