"""Tables of measured times, and their marks for censoring."""

import numpy as np
import openpyxl
import pytest
from support import escape

from sweeps import InputError, Sweep, Units
from sweeps.reading.sources import table_source
from workflows.fitting.exit_times.table import read_times

SWEEP = Sweep({"geometry": "disk", "eps": 0.1}, units=Units("5 µm", "2 µm²/s"))
TIMES = [1.5, 2.5, 4.0, 8.0]
CENSORED = [False, False, False, True]


def read(folder, text, **more):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return read_times(table_source("times", {"file": "t.csv", **more}, folder), SWEEP)


def table(header, left, inside):
    flags = [inside if each else left for each in CENSORED]
    return f'time_s,"{header}"\n' + "".join(map("{},{}\n".format, TIMES, flags))


@pytest.mark.parametrize(
    ("header", "left", "inside"),
    [
        ("event", 1, 0),
        ("Event (1 = left)", 1, 0),
        ("status", 1, 0),
        ("status", 2, 1),
        ("status (1=censored, 2=dead)", 2, 1),
        ("status", "exited", "censored"),
        ("observed", "TRUE", "FALSE"),
        ("E", "1.0", "0.0"),
        ("uncensored", 1, 0),
        ("is_censored", "False", "True"),
        ("Censored?", "", "yes"),
        ("censored (0/1)", "0.0e+00", "1.0e+00"),
        ("censored (1 = yes, 0 = no)", 0, 1),
        ("censored (1 = still inside; 0 = not censored)", 0, 1),
    ],
)
def test_marks_of_censoring(tmp_path, header, left, inside):
    data = read(tmp_path, table(header, left, inside))
    assert data.censored.tolist() == CENSORED and data.times.tolist() == TIMES
    assert not data.warnings and header in data.account


@pytest.mark.parametrize(
    ("header", "left", "inside"),
    [
        ("censor (0=censored; 1=exit)", 1, 0),
        ("censored (exit is 1)", 1, 0),
        ("censored (1=no)", 1, 0),
        ("censored: 1 = gone", 1, 0),
        ("cens_0_means_censored", 1, 0),
        ("event (0=exit, 1=censored)", 0, 1),
        ("status (1=censored)", 0, 1),
        ("event", 1, ""),
        ("status", 2, 0),
    ],
)
def test_marks_that_could_be_misread(tmp_path, header, left, inside):
    with pytest.raises(InputError, match=header[:4]):
        read(tmp_path, table(header, left, inside))


@pytest.mark.parametrize("header", ["cens", "Censor", "censoring", "cens_flag", "CNSR"])
@pytest.mark.parametrize(("left", "inside"), [(1, 0), (0, 1), (2, 1), ("TRUE", "FALSE")])
def test_a_header_that_does_not_say_its_coding(tmp_path, header, left, inside):
    at_the_end = table(header, left, inside)
    assert read(tmp_path, at_the_end).censored.tolist() == CENSORED
    early = f"{at_the_end}3,{inside}\n"
    with pytest.raises(InputError, match=f'which way it is coded.*event = "{header}"'):
        read(tmp_path, early)
    named = {"censored" if left == 0 else "event": header}
    assert read(tmp_path, early, columns=named).censored.tolist() == [*CENSORED, True]


def test_exits_that_all_fall_at_the_largest_time(tmp_path):
    data = read(tmp_path, "time,censored\n1,1\n2,1\n9,0\n9,0\n9,0\n")
    assert "Every exit in t.csv falls at the largest time" in data.warnings[0]


def test_columns_settle_a_doubtful_header(tmp_path):
    header = "censor (0=censored; 1=exit)"
    data = read(tmp_path, table(header, 1, 0), columns={"event": header})
    assert data.censored.tolist() == CENSORED
    with pytest.raises(InputError, match="wrong way"):
        read(tmp_path, table("event", 1, 0), columns={"censored": "event"})


def test_an_unused_column_warns(tmp_path):
    (warning,) = read(tmp_path, table("gone", 1, 0)).warnings
    assert "'gone'" in warning
    assert "'status'" in read(tmp_path, table("status", "fine", "dim")).warnings[0]


@pytest.mark.parametrize("header", ["time censored", "time (s),censored", "time (s) censored"])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_savetxt(tmp_path, header, delimiter):
    np.savetxt(tmp_path / "n", np.c_[TIMES, CENSORED], header=header, delimiter=delimiter)
    data = read(tmp_path, (tmp_path / "n").read_text())
    assert data.censored.tolist() == CENSORED and data.times.tolist() == TIMES


@pytest.mark.parametrize("columns", [{}, {"time": "TRACK_DURATION"}, {"time": "Duration"}])
def test_trackmate(tmp_path, columns):
    text = (
        "LABEL,TRACK_ID,TRACK_DURATION,TRACK_X_LOCATION\n"
        "Label,Track ID,Track duration,Track mean X\n"
        "Label,ID,Duration,Track X\n"
        ",,(min),(micron)\n"
    ) + "".join(f"Track_{i},{i},{time},3.2\n" for i, time in enumerate(TIMES))
    data = read(tmp_path, text, columns=columns)
    assert data.times.tolist() == [60 * time for time in TIMES] and "in min" in data.account


def test_flags_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["time", "censored"], *zip([*TIMES, 8.0], [0, 0, 0, 1, None], strict=True)]:
        book.active.append(row)
    book.active.merge_cells("B5:B6")
    book.save(tmp_path / "t.xlsx")
    source = table_source("times", "t.xlsx", tmp_path)
    assert read_times(source, SWEEP).censored.tolist() == [*CENSORED, True]
    book.active["B2"] = "=IF(A2>=8,1,0)"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="formula"):
        read_times(source, SWEEP)


def test_a_fit_says_what_it_read(tmp_path):
    (tmp_path / "t.csv").write_text("Life,event,cell\n30,1,a\n50,1,a\n9,1,b\n70,0,b\n")
    (tmp_path / "w.toml").write_text(
        '[units]\nlength = "5 um"\ndiffusivity = "2 um2/s"\n[grid]\ngeometry = "disk"\n'
        'eps = [0.01, 1]\n[fit]\nfree = "eps"\n'
        'times = { file = "t.csv", columns = { time = "Life (s)" } }\n'
    )
    printed = escape("fit", tmp_path / "w.toml", "-o", tmp_path / "f.png")
    assert "time from 'Life' in s, event from 'event'. Left out: 'cell'" in printed
    assert "1 are censored" in printed
