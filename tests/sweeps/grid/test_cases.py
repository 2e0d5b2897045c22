"""Tables of cases, as people save them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import escape, loaded

from escape_core import Annulus, solve
from sweeps import InputError, Sweep, Units, run_sweep

ROWS = [
    ["name", "Radius (µm)", "width [nm]", "R_C (µm)"],
    ["=1+1", "5", "100", "3"],
    ["$x$ é", "2.5", "50.5", "0.5"],
    ["=1+1", "5", "100", "3"],
]
TRUTH = [53.4556108969, 2.5**2 / 2 * solve(Annulus(0.0101, 0.2)).gmfpt(), 53.4556108969]
WORKFLOW = 'cases = "{}"\n[units]\ndiffusivity = "2 µm²/s"\n[grid]\ngeometry = "annulus"\n'


def text(separator=",", rows=ROWS, ending="\n"):
    return "".join(separator.join(row) + ending for row in rows)


def sweep(cases):
    return Sweep({"geometry": "annulus"}, cases=cases, units=Units(diffusivity="2 µm²/s"))


def workflow_for(folder, table):
    (folder / "cells.csv").write_text(table, encoding="utf-8")
    (folder / "w.toml").write_text(WORKFLOW.format("cells.csv"), encoding="utf-8")
    return folder / "w.toml"


@pytest.mark.parametrize(
    "saved",
    [
        text().encode(),
        text(ending="\r\n").encode("utf-8-sig"),
        text("\t").encode("utf-16"),
        text(";").replace(".", ",").encode("cp1252"),
        text(", ", ending="\r").encode(),
        ("My cells, March\n\n" + text(ending="\n,,,\n")).encode(),
        ("sep=;\n" + text(";")).encode(),
        text().encode("cp850"),
        text().replace("µ", "μ").encode("gbk"),
        (text() + "# measured twice, in March\n" + text(rows=ROWS[:1])).encode(),
    ],
)
def test_a_table_however_it_was_saved(tmp_path, saved):
    (tmp_path / "t.csv").write_bytes(saved)
    data = run_sweep(sweep(tmp_path / "t.csv"))
    assert_allclose(data.gmfpt, TRUTH, rtol=1e-9)
    assert data["name"].values.tolist() == [row[0] for row in ROWS[1:]]


def test_a_workbook_and_a_frame(tmp_path):
    frame = pd.DataFrame([["a", *map(float, row[1:])] for row in ROWS[1:]], columns=ROWS[0])
    frame.to_excel(tmp_path / "t.xlsx", index=False, startrow=2, startcol=1)
    for cases in (frame, tmp_path / "t.xlsx"):
        assert_allclose(run_sweep(sweep(cases)).gmfpt, TRUTH, rtol=1e-9)


def test_a_bad_row_is_an_invalid_cell(tmp_path):
    bad = [
        ["a", "5", "", "3"],
        ["b", "-5", "100", "3"],
        ["c", "5", "1e6", "3"],
        ["d", "5", "?", "3"],
    ]
    escape("run", workflow_for(tmp_path, text(rows=ROWS + bad)), "-o", tmp_path / "s")
    assert loaded(tmp_path / "s").status.values.tolist() == [1, 1, 1, 2, 2, 2, 2]
    reasons = loaded(tmp_path / "s", "reasons").reason.values[3:]
    assert "width" in reasons[0] and "positive" in reasons[1] and "exceed" in reasons[2]


def test_an_ambiguous_number_is_refused_with_its_place(tmp_path):
    (tmp_path / "t.csv").write_text(text("\t", [ROWS[0], ["a", "5", "1,000", "3"]]), "utf-8")
    with pytest.raises(InputError, match=r"(?s)(?=.*row 2)(?=.*width)"):
        sweep(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("separator", "row"),
    [
        (";", ["b", "5", "1.200", "3"]),
        (";", ["b", "5", "1,200", "3"]),
        (",", ["name", "Radius (µm)", "width [µm]", "R_C (µm)"]),
        (",", ["name", "Radius (µm)", "R_C (µm)", "width [nm]"]),
        (",", ["", "µm", "µm", "µm"]),
    ],
)
def test_a_row_that_would_be_misread_is_refused(tmp_path, separator, row):
    (tmp_path / "t.csv").write_text(text(separator, [*ROWS[:2], row, ROWS[1]]), "utf-8")
    with pytest.raises(InputError, match="row 3, column 'width"):
        sweep(tmp_path / "t.csv")


def test_a_row_of_means_warns(tmp_path):
    path = workflow_for(tmp_path, text(rows=[*ROWS, ["Mean", "4", "80", "2"]]))
    assert "row 5, column 'name': 'Mean'" in escape("run", path, "-o", tmp_path / "s")


def test_a_header_that_is_nearly_an_axis_warns(tmp_path):
    rows = [[*ROWS[0], "kapa"], [*ROWS[1], "2"]]
    assert "kappa" in escape("run", workflow_for(tmp_path, text(rows=rows)), "-o", tmp_path / "s")


def test_the_store_holds_its_table_and_exports_it(tmp_path):
    path = workflow_for(tmp_path, text())
    escape("run", path, "-o", tmp_path / "s", "--part", "1/2")
    (tmp_path / "cells.csv").unlink()
    escape("run", tmp_path / "s", "-o", tmp_path / "s")
    for ending in ("csv", "xlsx", "nc"):
        escape("export", tmp_path / "s", tmp_path / f"out.{ending}")
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table)[:4] == ROWS[0] and table["name"][0] == "'=1+1"
    assert_allclose(table.gmfpt, TRUTH, rtol=1e-9)
    label = openpyxl.load_workbook(tmp_path / "out.xlsx")["values"]["A2"]
    assert (label.value, label.data_type) == ("=1+1", "s")
    escape("plot", tmp_path / "s", "-o", tmp_path / "f", "--format", "svg")
    more = workflow_for(tmp_path, text(rows=[*ROWS, ["new", "4", "10", "1"]]))
    assert "1 computed, 3 reused" in escape(
        "run", more, "-o", tmp_path / "t", "--reuse", tmp_path / "s"
    )


def test_labels_are_text_in_plots(tmp_path):
    escape(
        "run",
        workflow_for(tmp_path, text(rows=ROWS[:3]).replace("$x$", "$x^^$")),
        "-o",
        tmp_path / "s",
    )
    escape("plot", tmp_path / "s", "-o", tmp_path / "f", "--format", "svg")
    assert "x^^" in (tmp_path / "f" / "gmfpt.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_any_bytes_give_a_sweep_or_an_input_error(tmp_path, ending):
    rng, path, outcomes = np.random.default_rng(0), tmp_path / f"t.{ending}", set()
    if ending == "xlsx":
        pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_excel(path, index=False)
    clean = path.read_bytes() if ending == "xlsx" else text().encode()
    for _ in range(600 if ending == "csv" else 150):
        data = bytearray(clean[: rng.choice([len(clean)] * 3 + [rng.integers(len(clean))])])
        for at in rng.integers(0, len(data) + 1, rng.integers(0, 5)):
            data[at : at + 1] = bytes([rng.choice([rng.integers(256), *b',;\t\n"\0.('])])
        path.write_bytes(data)
        try:
            outcomes.add(bool(sweep(path).cells))
        except InputError:
            outcomes.add(False)
    assert outcomes == {True, False}
