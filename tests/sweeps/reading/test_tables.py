"""The layouts, headers and entries of real tables."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from numpy.testing import assert_allclose
from support import escape

from sweeps import InputError, Sweep, Units, run_sweep
from sweeps.grid.cases import read_cases
from sweeps.reading.unit_names import conversion


def cases_in(folder, text, **more):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return read_cases({"file": folder / "t.csv", **more})


def values(cases, axis, unit):
    return (cases.columns[axis] * float(conversion(cases.units[axis], unit))).tolist()


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets:
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize(
    ("header", "axis", "unit"),
    [
        ("kappa..µm.s.", "kappa", "um/s"),
        ("kappa_um_s", "kappa", "um/s"),
        ("kappa_2..nm.ms.", "kappa_2", "nm/ms"),
        ("kappa_um_per_s", "kappa", "um/s"),
        ("D..um.2.s.", "diffusivity", "um^2/s"),
        ("D..µm..s.", "diffusivity", "um^2/s"),
        ("D_um2s", "diffusivity", "um^2/s"),
        ("D (µm)²/s", "diffusivity", "um^2/s"),
        ("D [µm²s⁻¹]", "diffusivity", "um^2/s"),
        ("r_c..nm.", "r_c", "nm"),
        ("width（nm）", "width", "nm"),
        ("width.nm", "width", "nm"),
        ("death_rate (mHz)", "death_rate", "1/ks"),
    ],
)
def test_a_header_gives_its_unit(tmp_path, header, axis, unit):
    assert values(cases_in(tmp_path, f"name,{header}\na,3\n"), axis, unit) == [3]


@pytest.mark.parametrize("header", ["radius...m.", "eps....", "kappa_um", "width (s)", "r_c (deg)"])
def test_a_unit_that_is_lost_or_wrong_is_refused(tmp_path, header):
    (tmp_path / "t.csv").write_text(f"name,{header}\na,3\n", encoding="utf-8")
    with pytest.raises(InputError, match="unit"):
        grid = {"geometry": "disk"} | ({} if header[0] in "ew" else {"eps": 0.1})
        Sweep(grid, cases=tmp_path / "t.csv", units=Units("5 µm", "2 µm²/s"))


@pytest.mark.parametrize("header", ["radius_in", "width_min", "width_sd", "t_min", "width.1"])
def test_other_endings_are_no_units(tmp_path, header):
    assert list(cases_in(tmp_path, f"eps,{header}\n0.1,3\n").axes) == ["eps"]


@pytest.mark.parametrize(
    "text",
    [
        '"r_c","eps","note"\n"1",0.5,0.1,\n"2",0.7,0.2,\n',
        '"r_c"\t"eps"\t"note"\n"4"\t0.5\t0.1\t""\n"9"\t0.7\t0.2\t""\n',
        '"r_c" "eps"\n"1" 0.5 0.1\n"2" 0.7 0.2\n',
        "r_c\teps\n1\t0.5\t0.1\n2\t0.7\t0.2\n",
        "r_c,eps,note\na,0.5,0.1,\nb,0.7,0.2,\n",
        "r_c,eps\n0.5,0.1,\n0.7,0.2,\n",
        "id,r_c,eps\n1,0.5,0.1,\n2,0.7,0.2,\n",
        '"name","r_c","eps"\n"a",0.5,0.1,\n"b",0.7,0.2,\n',
        "  r_c   eps\n  0.5   0.1\n  0.7   0.2\n",
        "# r_c eps\n5.0e-01 1.0e-01\n7.0e-01 2.0e-01\n# 2 cells\n",
        "# r_c, eps\n0.5 0.1\n0.7 0.2\n",
        "# r_c eps\n0.5,0.1\n0.7,0.2\n",
        "r_c,eps\n0.5,0.1\n0.7,0.2\n# measured on Monday, 3 March, at 20 degrees\n",
        "name,r_c,eps\n#1,0.5,0.1\n# 2,0.7,0.2\n#from the lab, room 2\n",
    ],
)
def test_layouts(tmp_path, text):
    cases = cases_in(tmp_path, text)
    assert cases.columns["r_c"].tolist() == [0.5, 0.7]
    assert cases.columns["eps"].tolist() == [0.1, 0.2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("r_c,eps,note\n1,0.5,0.1,\n2,0.7,0.2,\n", "one field more"),
        ("r_c,eps,note\n7,0.5,0.1,\n8,0.7,0.2,\n", "one field more"),
        ("r_c,eps,mu\n7,0.5,0.1,\n3,0.7,0.2,\n", "one field more"),
        ("r_c,eps,note\n1.1,0.5,0.1,\n1.2,0.7,0.2,\n", "one field more"),
        ("cell,eps,note\nx,3,0.1,\ny,4,0.2,\n", "one field more"),
        ("name,eps\na,0,1\nb,0,2\n", "decimal commas"),
        ("name r_c eps\na 0.5 0.1\nb 0.2\n", "row 3"),
        ("width (nm),mu\n(um),\n5,1\n", "two units"),
        ("width_nm,mu\nµm,\n5,1\n", "two units"),
        ("width,mu\n(counts/),\n5,1\n", "unit"),
        ("# width(nm) mu\n5 1\n# width(um) mu\n5 1\n", "second table"),
    ],
)
def test_layouts_that_could_be_misread(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        cases_in(tmp_path, text)


@pytest.mark.parametrize("entry", ["5.2(3", "5.2 (0.3)", "5/2/2024", "120-80", "(5)", "5²", "5+3"])
def test_an_entry_that_is_not_one_number_names_its_row(tmp_path, entry):
    cases = cases_in(tmp_path, f"radius (µm)\n5\n{entry}\n")
    assert np.isnan(cases.columns["length"][1]) and entry in cases.problems[1]


def test_columns_choose_and_the_run_says_what_it_read(tmp_path):
    rows = [["Cell", "Width", "Pore width (nm)", "Size"], ["a", 31, 100, 5], ["b", 44, 1000, 5]]
    workbook(tmp_path / "R.xlsx", ("day 1", [["eps"], [0.3]]), ("day 2", rows))
    (tmp_path / "w.toml").write_text(
        'cases = { file = "R.xlsx", sheet = "Day 2", columns = '
        '{ width = "pore width", radius = "Size (µm)" } }\n'
        '[units]\ndiffusivity = "2 µm²/s"\n[grid]\ngeometry = "disk"\n',
        encoding="utf-8",
    )
    printed = escape("run", tmp_path / "w.toml", "-o", tmp_path / "s")
    assert "sheet 'day 2'" in printed and "width from 'Pore width (nm)' in nm" in printed
    assert "radius from 'Size' in µm" in printed and "labels: 'Cell', 'Width'" in printed
    expected = Sweep({"geometry": "disk", "eps": [0.01, 0.1]}, units=Units("5 µm", "2 µm²/s"))
    stored = pd.read_csv(
        escape("export", tmp_path / "s", tmp_path / "o.csv") and tmp_path / "o.csv"
    )
    assert_allclose(stored.gmfpt, run_sweep(expected).gmfpt)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"width": "Pore (µm)"}, "no column"),
        ({"width": "Pore", "r_c": "Core"}, "no column 'Core'"),
        ({"width": "Pore", "r_c": "Pore"}, "twice"),
        ({"widht": "Pore"}, "did you mean"),
    ],
)
def test_columns_that_do_not_match(tmp_path, columns, cause):
    with pytest.raises(InputError, match=cause):
        cases_in(tmp_path, "name,Pore (nm)\na,5\n", columns=columns)


def test_a_hidden_sheet_is_skipped_and_a_damaged_one_refused(tmp_path):
    path = tmp_path / "t.xlsx"
    book = workbook(path, ("old", [["eps"], [0.3]]), ("new", [["eps"], [0.1]]))
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    book["old"].sheet_state = "hidden"
    book.save(path)
    assert read_cases(path).columns["eps"].tolist() == [0.1]
    first = "xl/worksheets/sheet1.xml"
    shared = (
        parts[first].replace(b'"A1" t="s"><v>0', b'"A1" t="s"><v>9').replace(b"inlineStr", b"x")
    )
    for damaged in (None, parts[first][:-40], shared.replace(b"</sheetData>", b"")):
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in (parts | {first: damaged}).items():
                if data:
                    archive.writestr(name, data)
        with pytest.raises(InputError, match="damaged"):
            read_cases(path)


def test_formulas_need_stored_values(tmp_path):
    path = tmp_path / "t.xlsx"
    workbook(path, ("a", [["eps", "mu", "note"], [0.1, "=A2*2", None]]))
    with pytest.raises(InputError, match=r"row 2, column 'mu'.*formula"):
        read_cases(path)
    for stored in (0, 0.2):
        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["eps", "mu"])
            sheet.write(1, 0, 0.1)
            sheet.write_formula(1, 1, "=A2*2", None, stored)
        if stored:
            assert read_cases(path).columns["mu"].tolist() == [0.2]
        else:
            with pytest.raises(InputError, match="formula"):
                read_cases(path)
    workbook(path, ("a", [["eps", "note"], [0.1, "=A2*2"]]))
    assert read_cases(path).columns["eps"].tolist() == [0.1]


def test_merged_cells_and_durations(tmp_path):
    path = tmp_path / "t.xlsx"
    times = [datetime.timedelta(hours=25, seconds=1.5), datetime.time(0, 1, 5), 7]
    rows = [["Results"], ["mu", "t (s)"], *([2, time] for time in times)]
    book = workbook(path, ("a", rows))
    book["a"].merge_cells("A1:B1")
    book["a"].merge_cells("A3:A5")
    book.save(path)
    cases = read_cases(path)
    assert cases.columns["mu"].tolist() == [2, 2, 2]
    assert values(cases, "t", "s") == [90001.5, 65, 7]
    frame = pd.DataFrame({"t": pd.to_timedelta([1.5, 120], "ms")})
    assert_allclose(values(read_cases(frame), "t", "ms"), [1.5, 120])


def written_somehow(rng, path, rows):
    """Rows of a name, a radius in µm and a width in nm, in one of the supported ways."""
    style = rng.choice(["{} ({})", "{} [{}]", "{}_{}", "{}..{}.", "{}（{}）", "below", "beside"])
    units = {"radius": "µm", "width": "nm"}
    header = ["name", *(style.format(*each) if "{" in style else each[0] for each in units.items())]
    top = [header]
    if style == "below":
        top.append(["-", "(µm)", "(nm)"])
    delimiter = rng.choice([",", ";", "\t", "|", "  ", "xlsx"])
    if style == "beside":
        gap = "" if delimiter == "  " else " "
        rows = [[name, f"{radius}{gap}µm", f"{width}{gap}nm"] for name, radius, width in rows]
    if delimiter in ";\t" and rng.random() < 0.5:
        rows = [[entry.replace(".", ",") for entry in row] for row in rows]
    order = rng.permutation(3)
    lines = [[row[j] for j in order] for row in top + rows]
    if delimiter == "xlsx":
        workbook(path, ("a", lines))
        return
    text = "".join(delimiter.join(line) + rng.choice(["\n", "\r\n"]) for line in lines)
    text = rng.choice(["", "# ", "March\n\n"]) + text + rng.choice(["", "# by us, 3 May, ok\n"])
    path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))


def random_rows(rng):
    numbers = np.exp(rng.uniform(-3, 6, (rng.integers(2, 7), 2)))
    form = rng.choice(["{:.2f}", "{:.5e}", "{!r}"])
    return [[f"c{i}", *map(form.format, row)] for i, row in enumerate(numbers.tolist())]


def test_a_table_written_in_any_way_reads_back_equal(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(400):
        rows = random_rows(rng)
        written_somehow(rng, tmp_path / "t", rows)
        cases = read_cases(tmp_path / "t")
        assert cases.columns["name"].tolist() == [row[0] for row in rows]
        assert values(cases, "length", "um") == [float(row[1]) for row in rows]
        assert values(cases, "width", "nm") == [float(row[2]) for row in rows]


def test_a_damaged_entry_is_never_another_number(tmp_path):
    rng = np.random.default_rng(1)
    damages = ["{}(3", "{} (0.3)", "{}+-", "{} ± x", "{}-900", "<{}", "~{}", "{}?", "{}*"]
    damages += ["5/2/2024", "2024-11-12", "{}.5.1", "#REF!", "", "{} {}", "{}%", "1e", "({})"]
    outcomes = set()
    for _ in range(600):
        rows = random_rows(rng)
        truth = np.array([row[1:] for row in rows], float)
        row, column = rng.integers(len(rows)), rng.integers(2)
        rows[row][1 + column] = rng.choice(damages).replace("{}", rows[row][1 + column])
        truth[row, column] = np.nan
        written_somehow(rng, tmp_path / "t", rows)
        try:
            cases = read_cases(tmp_path / "t")
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("invalid row")
        read = np.transpose([cases.columns["length"], cases.columns["width"]])
        assert np.array_equal(read, truth, equal_nan=True), (tmp_path / "t").read_bytes()
        assert cases.problems[row]
    assert len(outcomes) == 2
